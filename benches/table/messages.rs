//! Keys, messages and receipts, made and checked by OpenSSL's own S/MIME code.

use openssl::{
    asn1::Asn1Time,
    base64,
    hash::MessageDigest,
    pkcs7::{Pkcs7, Pkcs7Flags},
    pkey::{PKey, Private},
    rsa::Rsa,
    stack::Stack,
    symm::Cipher,
    x509::{X509, X509Name, store::X509StoreBuilder},
};
use std::path::Path;

pub struct Party {
    pub key: PKey<Private>,
    certificate: X509,
}

/// ACME sends, and RETAIL receives.
pub struct Keys {
    pub acme: Party,
    pub retail: Party,
}

/// A request but for its Message-ID and length.
pub struct Prebuilt {
    pub headers: String,
    pub body: Vec<u8>,
    pub mic: String,
}

pub struct Answer {
    pub content_type: String,
    pub body: Vec<u8>,
}

impl Party {
    fn new(name: &str) -> Party {
        let key = PKey::from_rsa(Rsa::generate(2048).unwrap()).unwrap();
        let mut subject = X509Name::builder().unwrap();
        subject.append_entry_by_text("CN", name).unwrap();
        let (subject, mut builder) = (subject.build(), X509::builder().unwrap());
        builder.set_subject_name(&subject).and(builder.set_issuer_name(&subject)).unwrap();
        builder.set_serial_number(&openssl::bn::BigNum::from_u32(1).unwrap().to_asn1_integer().unwrap()).unwrap();
        builder.set_not_before(&Asn1Time::from_unix(1_700_000_000).unwrap()).unwrap();
        builder.set_not_after(&Asn1Time::days_from_now(400).unwrap()).unwrap();
        builder.set_version(2).and(builder.set_pubkey(&key)).and(builder.sign(&key, MessageDigest::sha256())).unwrap();
        Party { key, certificate: builder.build() }
    }

    fn alone(&self) -> Stack<X509> {
        let mut stack = Stack::new().unwrap();
        stack.push(self.certificate.clone()).unwrap();
        stack
    }

    fn sign(&self, entity: &[u8]) -> Answer {
        let flags = Pkcs7Flags::DETACHED | Pkcs7Flags::BINARY;
        let signature = Pkcs7::sign(&self.certificate, &self.key, &Stack::new().unwrap(), entity, flags).unwrap();
        let lines: Vec<_> = signature.to_der().unwrap().chunks(57).map(base64::encode_block).collect();
        let closing = format!(
            "\r\n--signed\r\nContent-Type: application/pkcs7-signature\r\nContent-Transfer-Encoding: base64\r\n\r\n{}\r\n--signed--\r\n",
            lines.join("\r\n")
        );
        Answer {
            content_type:
                "multipart/signed; protocol=\"application/pkcs7-signature\"; micalg=sha-256; boundary=\"signed\"".into(),
            body: [b"--signed\r\n", entity, closing.as_bytes()].concat(),
        }
    }
}

/// EDI-like text of exactly this size.
pub fn document(number: usize, size: usize) -> Vec<u8> {
    let lines =
        (0..).flat_map(|line| format!("PO1*{line}*{number}*EA*9.25**VP*ITEM-{}~\r\n", line * 7919).into_bytes());
    let mut bytes: Vec<_> = lines.take(size - 3).collect();
    bytes.iter_mut().rev().take(2).for_each(|byte| *byte = b'0');
    [&bytes[..], b"~\r\n"].concat()
}

impl Keys {
    pub fn new() -> Keys {
        Keys { acme: Party::new("acme"), retail: Party::new("retail") }
    }

    pub fn write(&self, folder: &Path) {
        for (name, party) in [("acme", &self.acme), ("retail", &self.retail)] {
            std::fs::write(folder.join(format!("{name}.crt")), party.certificate.to_pem().unwrap()).unwrap();
            std::fs::write(folder.join(format!("{name}.key")), party.key.private_key_to_pem_pkcs8().unwrap()).unwrap();
        }
    }

    /// Signed with SHA-256, encrypted with AES-256-CBC, and asking for a signed receipt.
    pub fn message(&self, document: &[u8]) -> Prebuilt {
        let entity = [b"Content-Type: application/edi-x12\r\n\r\n", document].concat();
        let signed = self.acme.sign(&entity);
        let signed = [format!("Content-Type: {}\r\n\r\n", signed.content_type).as_bytes(), &signed.body].concat();
        let sealed = Pkcs7::encrypt(&self.retail.alone(), &signed, Cipher::aes_256_cbc(), Pkcs7Flags::BINARY).unwrap();
        let headers = "AS2-Version: 1.2\r\nAS2-From: ACME\r\nAS2-To: RETAIL\r\n\
            Content-Type: application/pkcs7-mime; smime-type=enveloped-data; name=smime.p7m\r\n\
            Disposition-Notification-To: edi@acme.test\r\n\
            Disposition-Notification-Options: signed-receipt-protocol=required, pkcs7-signature; signed-receipt-micalg=optional, sha256\r\n";
        let mic = base64::encode_block(&openssl::sha::sha256(&entity));
        Prebuilt { headers: headers.into(), body: sealed.to_der().unwrap(), mic }
    }

    /// RETAIL's whole HTTP answer to a message.
    pub fn receipt(&self, message_id: &str, mic: &str) -> Vec<u8> {
        let report = format!(
            "Content-Type: multipart/report; report-type=disposition-notification; boundary=\"report\"\r\n\r\n\
            --report\r\nContent-Type: text/plain\r\n\r\nReceived.\r\n\
            --report\r\nContent-Type: message/disposition-notification\r\n\r\n\
            Final-Recipient: rfc822; RETAIL\r\nOriginal-Message-ID: {message_id}\r\n\
            Disposition: automatic-action/MDN-sent-automatically; processed\r\nReceived-content-MIC: {mic}\r\n\r\n--report--\r\n"
        );
        let Answer { content_type, body } = self.retail.sign(report.as_bytes());
        let head = format!("HTTP/1.1 200 OK\r\nContent-Type: {content_type}\r\nContent-Length: {}\r\n\r\n", body.len());
        [head.into_bytes(), body].concat()
    }

    /// Panics unless RETAIL signed this as the receipt of that message.
    pub fn check_receipt(&self, answer: &Answer, message_id: &str, mic: &str) {
        let entity = [format!("Content-Type: {}\r\n\r\n", answer.content_type).as_bytes(), &answer.body].concat();
        let (signature, content) = Pkcs7::from_smime(&entity).expect("a signed receipt");
        let (flags, store) = (Pkcs7Flags::NOINTERN | Pkcs7Flags::NOVERIFY, X509StoreBuilder::new().unwrap().build());
        signature.verify(&self.retail.alone(), &store, content.as_deref(), None, flags).expect("a good signature");
        let report = String::from_utf8(content.unwrap()).unwrap();
        for part in ["MDN-sent-automatically; processed\r\n", message_id, mic] {
            assert!(report.contains(part), "{part} is not in the receipt:\n{report}");
        }
    }
}
