//! S/MIME layers and receipts, with `openssl` doing the CMS. None of the agent's code is used.

use super::{Message, openssl, unique};
use base64::{Engine, engine::general_purpose::STANDARD};
use std::io::Write;

pub fn document(bytes: impl AsRef<[u8]>) -> Message {
    let message = Message::new("application/edi-x12", bytes).with("Content-Transfer-Encoding", "binary");
    message.with("Content-Disposition", "attachment; filename=po.edi")
}

/// The base64 of a digest, as a receipt has it.
pub fn mic(digest: &str, bytes: &[u8]) -> String {
    STANDARD.encode(openssl::hash::hash(openssl::hash::MessageDigest::from_name(digest).unwrap(), bytes).unwrap())
}

pub fn der(tag: u8, parts: &[&[u8]]) -> Vec<u8> {
    let content = parts.concat();
    let digits: Vec<_> = content.len().to_be_bytes().into_iter().skip_while(|&byte| byte == 0).collect();
    let len =
        if content.len() < 128 { vec![content.len() as u8] } else { [&[0x80 | digits.len() as u8], &*digits].concat() };
    [&[tag], &*len, &content].concat()
}

/// RETAIL's unsigned receipt for `request`. Its MIC is right for a request that is not encrypted.
pub fn receipt(request: &Message, disposition: &str) -> Message {
    let is_signed = request.header("Content-Type").starts_with("multipart/signed");
    let body = format!(
        "--r\r\nContent-Type: text/plain\r\n\r\nThe partner's words.\r\n\
         --r\r\nContent-Type: message/disposition-notification\r\n\r\n\
         Original-Recipient: rfc822; RETAIL\r\nFinal-Recipient: rfc822; RETAIL\r\nOriginal-Message-ID: {}\r\n\
         Disposition: automatic-action/MDN-sent-automatically; {disposition}\r\n\
         Received-content-MIC: {}, sha-256\r\n\r\n--r--\r\n",
        request.header("Message-ID"),
        mic("sha256", &if is_signed { request.parts().remove(0) } else { request.body.clone() })
    );
    Message::new("multipart/report; report-type=disposition-notification; boundary=r", body)
}

fn cms(kind: &str, body: Vec<u8>) -> Message {
    Message::new(&format!("application/pkcs7-mime; smime-type={kind}"), body)
        .with("Content-Transfer-Encoding", "binary")
}

impl Message {
    /// A detached signature over `content`, in DER.
    pub fn signature(content: &[u8], signer: &str, options: &str) -> Vec<u8> {
        openssl(&format!("cms -sign -binary -outform DER -signer {signer}.crt -inkey {signer}.key {options}"), content)
    }

    pub fn multipart_signed(content: &[u8], signature: &[u8]) -> Message {
        let boundary = format!("s{}", unique());
        let lines: Vec<_> = signature.chunks(48).map(|line| STANDARD.encode(line)).collect();
        let closing = format!(
            "\r\n--{boundary}\r\nContent-Type: application/pkcs7-signature\r\nContent-Transfer-Encoding: base64\r\n\r\n\
             {}\r\n--{boundary}--\r\n",
            lines.join("\r\n")
        );
        Message::new(
            &format!(
                "multipart/signed; protocol=\"application/pkcs7-signature\"; micalg=sha-256; boundary=\"{boundary}\""
            ),
            [format!("--{boundary}\r\n").as_bytes(), content, closing.as_bytes()].concat(),
        )
    }

    pub fn signed(&self, signer: &str, options: &str) -> Message {
        let signature = Message::signature(&self.entity(), signer, options);
        if options.contains("-nodetach") {
            return cms("signed-data", signature);
        }
        Message::multipart_signed(&self.entity(), &signature)
    }

    pub fn encrypted(&self, recipient: &str, options: &str) -> Message {
        let words = format!("cms -encrypt -binary -outform DER -recip {recipient}.crt {options}");
        cms("enveloped-data", openssl(&words, &self.entity()))
    }

    /// RFC 3274, written out, since `openssl` is often built without zlib.
    pub fn compressed_data(stream: &[u8]) -> Message {
        let oid = |last: &[u8]| der(6, &[b"\x2a\x86\x48\x86\xf7\x0d\x01", last]);
        let content = der(0x30, &[&oid(b"\x07\x01"), &der(0xa0, &[&der(4, &[stream])])]);
        let data = der(0x30, &[b"\x02\x01\x00", &der(0x30, &[&oid(b"\x09\x10\x03\x08")]), &content]);
        cms("compressed-data", der(0x30, &[&oid(b"\x09\x10\x01\x09"), &der(0xa0, &[&data])]))
    }

    pub fn compressed(&self) -> Message {
        let mut encoder = flate2::write::ZlibEncoder::new(Vec::new(), flate2::Compression::fast());
        encoder.write_all(&self.entity()).unwrap();
        Message::compressed_data(&encoder.finish().unwrap())
    }

    /// The parts of a multipart that has CRLF throughout and a quoted boundary.
    pub fn parts(&self) -> Vec<Vec<u8>> {
        let boundary = self.header("Content-Type").split("boundary=\"").nth(1).unwrap().split('"').next().unwrap();
        let (body, delimiter) = ([b"\r\n", &*self.body].concat(), format!("\r\n--{boundary}"));
        let starts: Vec<_> = memchr::memmem::find_iter(&body, &delimiter).collect();
        starts.windows(2).map(|at| body[at[0] + delimiter.len() + 2..at[1]].to_vec()).collect()
    }

    pub fn signature_der(&self) -> Vec<u8> {
        STANDARD.decode(Message::from_entity(&self.parts()[1]).text().replace("\r\n", "")).unwrap()
    }

    /// The signed entity, once `openssl` has verified it with the signer's certificate alone.
    #[track_caller]
    pub fn verified(&self, signer: &str) -> Message {
        let (content, mut file) = (self.parts().remove(0), tempfile::NamedTempFile::new().unwrap());
        file.write_all(&content).unwrap();
        let words = format!("cms -verify -binary -inform DER -nointern -noverify -certfile {signer}.crt -content");
        openssl(&format!("{words} {}", file.path().display()), &self.signature_der());
        Message::from_entity(&content)
    }

    #[track_caller]
    pub fn decrypted(&self, recipient: &str) -> Message {
        let words = format!("cms -decrypt -binary -inform DER -recip {recipient}.crt -inkey {recipient}.key");
        Message::from_entity(&openssl(&format!("{words} -provider default -provider legacy"), &self.body))
    }
}
