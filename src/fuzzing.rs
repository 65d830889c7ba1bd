//! Entry points for the targets in `fuzz/`. Only `cargo fuzz` compiles this, so it is no public API.

use crate::{
    base::{stream::Source, text},
    language::{self, script},
    protocol::{
        as2::{
            Mic,
            headers::Envelope,
            mdn::{
                Answer, Report, Wire,
                verify::{Expectation, ParsedMdn},
            },
            open::{self, CompressedMic, Limits, Multiparts, Policy, Requirement, Trust, Unpacking},
            seal::{self, Compression, Encryption, Payload, Plan},
        },
        cms::{
            algorithms::{Cipher, Digest},
            enveloped::Unlock,
            signed::Signing,
        },
        edi::{
            self,
            reply::{Fate, Replier, ReplyKind, ReplyTerms, Stamp},
        },
        mime::Headers,
        x509::{Certificate, Identity, Subject},
    },
};
use jiff::Timestamp;
use openssl::{
    asn1::Asn1Time,
    ec::{EcGroup, EcKey},
    error::ErrorStack,
    hash::MessageDigest,
    nid::Nid,
    pkey::PKey,
    x509::{X509, X509Name},
};
use std::{
    io,
    path::Path,
    sync::{Arc, LazyLock},
};

const DOCUMENT: &[u8] = b"ISA*00*fuzz~\r\nIEA*1~\n";
const LIMITS: Limits = Limits { size: 1 << 20, header_size: 4096, mime_depth: 8, asn1_depth: 32, attachments: 10 };

static KEYS: LazyLock<[Identity; 2]> = LazyLock::new(|| {
    let rsa = crate::keys::generate(1024, &Subject::parse("CN=fuzz").unwrap(), Timestamp::now()).unwrap();
    [rsa, elliptic_curve_key().unwrap()]
});

fn certificates() -> [Arc<Certificate>; 2] {
    KEYS.each_ref().map(|identity| identity.certificate.clone())
}

fn elliptic_curve_key() -> Result<Identity, ErrorStack> {
    let curve = EcGroup::from_curve_name(Nid::X9_62_PRIME256V1)?;
    let key = PKey::from_ec_key(EcKey::generate(&curve)?)?;
    let mut name = X509Name::builder()?;
    name.append_entry_by_text("CN", "fuzz-ec")?;
    let name = name.build();

    let mut builder = X509::builder()?;
    builder.set_subject_name(&name)?;
    builder.set_issuer_name(&name)?;
    builder.set_not_before(&*Asn1Time::days_from_now(0)?)?;
    builder.set_not_after(&*Asn1Time::days_from_now(365)?)?;
    builder.set_pubkey(&key)?;
    builder.sign(&key, MessageDigest::sha256())?;

    let certificate = Certificate::from_der(&builder.build().to_der()?).unwrap();
    Ok(crate::keys::SoftwareKey::identity(certificate, key))
}

fn sealed(identity: &Identity, cipher: Option<Cipher>, compression: Option<Compression>) -> Wire {
    let is_gcm = cipher.is_some_and(Cipher::is_gcm);
    let digest = if is_gcm { Digest::Sha3_256 } else { Digest::Sha256 };
    let signing = Signing { identity, digest, pss: cipher.is_none(), time: Timestamp::now() };
    let encryption =
        cipher.map(|cipher| Encryption { recipient: &identity.certificate, cipher, oaep: is_gcm, sender: None });
    let plan = Plan { signing: Some((signing, digest.hyphenated())), encryption, compression, digest };

    let mut headers = seal::document_headers("application/edi-x12", "po.edi");
    if compression == Some(Compression::AfterSigning) {
        headers = seal::in_base64(headers);
    }
    let payload = Payload { headers, len: DOCUMENT.len() as u64, body: &mut &*DOCUMENT };
    let mut body = Vec::new();
    let headers = seal::seal(payload, &plan, &|| Box::new(Vec::new()), &mut body).unwrap().headers;
    Wire { headers, body }
}

/// Good messages under this process's keys, for inputs to alter: no fuzzer finds a signature by itself.
/// Each also comes with a document's Content-Type, so that its layers must be found by their bytes.
static GOOD: LazyLock<Vec<Wire>> = LazyLock::new(|| {
    let ciphers = [Cipher::Aes128Cbc, Cipher::Aes256Gcm, Cipher::Aes128GcmEnveloped, Cipher::Rc2];
    let mut good = Vec::new();
    for identity in &*KEYS {
        for cipher in [None].into_iter().chain(ciphers.map(Some)) {
            for compression in [None, Some(Compression::BeforeSigning), Some(Compression::AfterSigning)] {
                let wire = sealed(identity, cipher, compression);
                let headers = Headers::default().with("Content-Type", "application/edi-x12");
                good.push(Wire { headers, body: wire.body.clone() });
                good.push(wire);
            }
        }
    }
    good
});

struct Blocks<'a>(&'a [u8], usize);

impl Source for Blocks<'_> {
    fn start(&mut self) -> io::Result<Box<dyn io::BufRead + '_>> {
        Ok(Box::new(io::BufReader::with_capacity(self.1, self.0)))
    }
}

fn documents(wire: &Wire, block: usize, signed: bool, unpacking: Unpacking) -> Option<Vec<Vec<u8>>> {
    let policy = Policy {
        unlock: Unlock::PrivateKeys(&*KEYS),
        trust: Trust::Only(&certificates()),
        require: Requirement { signed, encrypted: false },
        mic_digests: vec![],
        limits: LIMITS,
    };
    let mut source = Blocks(&wire.body, block);
    let verified = open::open_as(&wire.headers, &mut source, &policy, unpacking, &mut Vec::new).result.ok()?;
    for name in verified.documents.iter().filter_map(|document| text::file_name(document.file_name.as_ref()?)) {
        assert!(!name.starts_with('.') && !name.contains(['/', '\0']) && name.len() <= 255, "{name}");
    }
    Some(verified.documents.into_iter().map(|document| document.sink).collect())
}

/// The input as a CMS object and as a certificate; then as edits to a good message, which must not
/// change the document that it delivers.
pub fn ber(input: &[u8]) {
    let headers = Headers::default().with("Content-Type", "application/pkcs7-mime");
    documents(&Wire { headers, body: input.to_vec() }, 7, false, Unpacking::default());
    drop(Certificate::from_der(input).map(|certificate| certificate.to_string()));

    let [choice, edits @ ..] = input else { return };
    let mut wire = GOOD[usize::from(*choice) % GOOD.len()].clone();
    for edit in edits.chunks_exact(3).take(4) {
        let at = usize::from(u16::from_be_bytes([edit[0], edit[1]])) % wire.body.len();
        wire.body[at] ^= edit[2];
    }
    if let Some(documents) = documents(&wire, 1 + usize::from(*choice), true, Unpacking::default()) {
        assert_eq!(documents, [DOCUMENT]);
    }
}

/// The input as a request. What it delivers must not depend on how the network cuts it.
pub fn mime(input: &[u8]) {
    let wire = Wire::from_bytes(input);
    let unusual = Unpacking { compressed_mic: CompressedMic::OpenAs2, ..Unpacking::as_received(Multiparts::Keep) };
    for unpacking in [Unpacking::default(), unusual] {
        let whole = documents(&wire, 1 << 16, false, unpacking);
        if let (Some(whole), Some(cut)) = (whole, documents(&wire, 3, false, unpacking)) {
            assert_eq!(whole, cut);
        }
    }
    assert_eq!(edi_envelope(&wire.body, 1 << 16), edi_envelope(&wire.body, 3));
    drop(wire.headers.words("Subject"));
}

/// The input as an EDI document. Neither what is found nor our reply may depend on how it is cut.
pub fn edi(input: &[u8]) {
    assert_eq!(edi_envelope(input, 1 << 16), edi_envelope(input, 3));
    for fate in [Fate::Delivered, Fate::SetAside] {
        let (survey, reply) = edi_reply(input, 1 << 16, fate);
        assert_eq!(survey.series.iter().any(|series| series.is_due_reply), !reply.is_empty());
        assert_eq!((survey, reply), edi_reply(input, 3, fate));
    }
}

fn edi_reply(document: &[u8], block: usize, fate: Fate) -> (edi::Survey, Vec<u8>) {
    let terms = ReplyTerms { kind: ReplyKind::Auto, fate, expected: Default::default(), repeats: Default::default() };
    let stamp = Stamp { now: Default::default(), next: Default::default(), first: 1 };
    let mut reply = Vec::new();

    let mut scanner = edi::Scanner::new(Replier::new(&terms, stamp, &mut reply, &|| Box::new(Vec::new())));
    for bytes in document.chunks(block) {
        scanner.feed(bytes);
    }
    let survey = scanner.survey();
    scanner.end().1.finish().unwrap();
    (survey, reply)
}

fn edi_envelope(document: &[u8], block: usize) -> Option<edi::Envelope> {
    let mut scanner = edi::Scanner::default();
    for bytes in document.chunks(block) {
        scanner.feed(bytes);
    }
    scanner.finish()
}

/// The input as a receipt, and as a request whose error receipt must read as a refusal.
pub fn mdn(input: &[u8]) {
    let (wire, mic) = (Wire::from_bytes(input), Mic { digest: Digest::Sha1, value: vec![0; 20] });
    if let Some(Ok(received)) = ParsedMdn::read(&wire, &certificates(), LIMITS) {
        let expected = Expectation { message_id: "<a@b>", mic: &mic, signed: true, signed_mdn: false };
        drop(expected.judge(&received, |_| None));
    }
    let fault = crate::base::fault::Cause::MalformedMime.because(text::decode(&wire.body));
    let to = &Envelope::read(&wire.headers);
    let answer = Answer {
        version: crate::protocol::as2::Version::V1_3,
        to,
        outcome: Err(&fault),
        signer: None,
        pss: false,
        takes_offers: false,
        message_id: "<c@d>",
        now: Timestamp::now(),
    };
    let ours = answer.build().unwrap();
    let outcome = Report::parse(&ours.headers, &ours.body).unwrap().outcome();
    assert!(matches!(outcome, crate::protocol::as2::mdn::Disposition::Refused(_)));
}

/// The input as a configuration. Nothing runs, and `file:` secrets are left out so that nothing is read.
pub fn commands(input: &[u8]) {
    for statement in script::statements(input) {
        if statement.words.iter().any(|word| word.text.contains("file:")) {
            continue;
        }
        match language::parse(&statement, Path::new("/home")) {
            Ok(command) => {
                let change = command.into_change();
                drop(
                    change
                        .as_ref()
                        .and_then(|change| change.overrides())
                        .map(|given| language::options::show(given, "".as_ref())),
                );
            }
            Err(mistake) => drop((statement.explain(Some("p2pagent.cfg"), &mistake), statement.guards_security())),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::{collection::vec, prelude::*, sample::select};

    /// Were one refused as it is, altering it would test nothing.
    #[test]
    fn every_good_message_opens() {
        for (index, wire) in GOOD.iter().enumerate() {
            assert_eq!(documents(wire, 5, true, Unpacking::default()), Some(vec![DOCUMENT.to_vec()]), "{index}");
        }
    }

    const PIECES: &[&str] = &[
        "Content-Type: multipart/mixed; boundary=b\r\n\r\n--b\r\n",
        "Content-Type: multipart/related; boundary=c; start=x\r\n\r\n--c\r\n",
        "Content-Type: application/pkcs7-signature\r\n",
        "Content-Type: message/disposition-notification\r\n",
        "Content-Type: text/plain\r\n",
        "Content-ID: <x>\r\n",
        "\r\n",
        "\r\n--b\r\n",
        "\r\n--b--\r\n",
        "\r\n--c--\r\n",
        "UNB+UNOA:1+A+B+1:1+7'",
        "UNH+1+ORDERS?'",
    ];

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn an_altered_message_never_delivers_another_document(input in vec(any::<u8>(), 4..8)) {
            ber(&input);
        }

        #[test]
        fn any_edi_document_is_answered_the_same_however_it_is_cut(
            document in "(UNB\\+UNOA:3\\+A\\+B\\+1:1\\+[12]'|ISA(\\*1){15}\\*>~|(GS|ST|SE|GE|IEA)(\\*1|\\*997|\\*FA){0,3}~|UN[GHTEZ](\\+1|\\+CONTRL){0,3}'){0,25}",
        ) {
            edi(document.as_bytes());
        }

        #[test]
        fn a_request_reads_the_same_however_it_is_cut(pieces in vec(select(PIECES), 0..12)) {
            mime(pieces.concat().as_bytes());
        }
    }
}
