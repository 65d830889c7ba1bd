//! Entry points for the targets in `fuzz/`. Only `cargo fuzz` compiles this, so it is no public API.

use crate::{
    as2::{
        Mic,
        headers::Envelope,
        open::{self, Limits, Policy, Requirement, Trust},
        receipt::{Answer, Report, Wire},
        seal::{self, Compression, Encryption, Payload, Plan},
        verdict::{Expectation, Received},
    },
    cms::{
        algorithms::{Cipher, Digest},
        enveloped::Unlock,
        signed::Signing,
    },
    command::{self, script},
    mime::Headers,
    pki::{self, Certificate, Identity, Subject},
    stream::Source,
    text,
};
use jiff::Timestamp;
use std::{io, path::Path, slice, sync::LazyLock};

const DOCUMENT: &[u8] = b"ISA*00*fuzz~\r\nIEA*1~\n";
const LIMITS: Limits = Limits { size: 1 << 20, header_size: 4096, mime_depth: 8, asn1_depth: 32, attachments: 10 };

static KEY: LazyLock<Identity> =
    LazyLock::new(|| pki::generate(1024, &Subject::parse("CN=fuzz").unwrap(), Timestamp::now()).unwrap());

/// Good messages under this process's key, for inputs to alter: no fuzzer finds a signature by itself.
static GOOD: LazyLock<Vec<Wire>> = LazyLock::new(|| {
    let mut good = Vec::new();
    for cipher in [None, Some(Cipher::Aes128Cbc), Some(Cipher::Aes256Gcm), Some(Cipher::Rc2)] {
        for compression in [None, Some(Compression::BeforeSigning), Some(Compression::AfterSigning)] {
            let signing =
                Signing { identity: &KEY, digest: Digest::Sha256, pss: cipher.is_none(), time: Timestamp::now() };
            let encryption =
                cipher.map(|cipher| Encryption { recipient: &KEY.certificate, cipher, oaep: cipher.is_gcm() });
            let plan = Plan { signing: Some((signing, "sha-256")), encryption, compression, digest: Digest::Sha256 };
            let headers = seal::document_headers("application/edi-x12", "po.edi");
            let (payload, mut body) =
                (Payload { headers, len: DOCUMENT.len() as u64, body: &mut &*DOCUMENT }, Vec::new());
            let headers = seal::seal(payload, &plan, &|| Box::new(Vec::new()), &mut body).unwrap().headers;
            good.push(Wire { headers, body });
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

fn documents(wire: &Wire, block: usize, signed: bool) -> Option<Vec<Vec<u8>>> {
    let (unlock, trust) = (Unlock::PrivateKeys(slice::from_ref(&KEY)), Trust::Only(slice::from_ref(&KEY.certificate)));
    let policy = Policy {
        unlock,
        trust,
        require: Requirement { signed, encrypted: false },
        mic_digests: vec![],
        limits: LIMITS,
    };
    let verified = open::open(&wire.headers, &mut Blocks(&wire.body, block), &policy, &mut Vec::new).result.ok()?;
    for name in verified.documents.iter().filter_map(|document| text::file_name(document.file_name.as_ref()?)) {
        assert!(!name.starts_with('.') && !name.contains(['/', '\0']) && name.len() <= 255, "{name}");
    }
    Some(verified.documents.into_iter().map(|document| document.sink).collect())
}

/// The input as a CMS object and as a certificate; then as edits to a good message, which must not
/// change the document that it delivers.
pub fn ber(input: &[u8]) {
    let headers = Headers::default().with("Content-Type", "application/pkcs7-mime");
    documents(&Wire { headers, body: input.to_vec() }, 7, false);
    drop(Certificate::from_der(input).map(|certificate| certificate.to_string()));

    let [choice, edits @ ..] = input else { return };
    let mut wire = GOOD[usize::from(*choice) % GOOD.len()].clone();
    for edit in edits.chunks_exact(3).take(4) {
        let at = usize::from(u16::from_be_bytes([edit[0], edit[1]])) % wire.body.len();
        wire.body[at] ^= edit[2];
    }
    if let Some(documents) = documents(&wire, 1 + usize::from(*choice), true) {
        assert_eq!(documents, [DOCUMENT]);
    }
}

/// The input as a request. What it delivers must not depend on how the network cuts it.
pub fn mime(input: &[u8]) {
    let wire = Wire::from_bytes(input);
    if let (Some(whole), Some(cut)) = (documents(&wire, 1 << 16, false), documents(&wire, 3, false)) {
        assert_eq!(whole, cut);
    }
    drop(wire.headers.words("Subject"));
}

/// The input as a receipt, and as a request whose error receipt must read as a refusal.
pub fn mdn(input: &[u8]) {
    let (wire, mic) = (Wire::from_bytes(input), Mic { digest: Digest::Sha1, value: vec![0; 20] });
    if let Some(Ok(received)) = Received::read(&wire, slice::from_ref(&KEY.certificate), LIMITS) {
        let expected = Expectation { message_id: "<a@b>", mic: &mic, signed: true, signed_receipt: false };
        drop(expected.judge(&received, |_| None));
    }
    let fault = crate::fault::Cause::MalformedMime.because(text::decode(&wire.body));
    let to = &Envelope::read(&wire.headers);
    let answer = Answer {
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
    assert!(matches!(outcome, crate::as2::receipt::Disposition::Refused(_)));
}

/// The input as a configuration. Nothing runs, and `file:` secrets are left out so that nothing is read.
pub fn commands(input: &[u8]) {
    for statement in script::statements(input) {
        if statement.words.iter().any(|word| word.text.contains("file:")) {
            continue;
        }
        match command::parse(&statement, Path::new("/home")) {
            Ok(command) => drop(command.options().map(command::Options::show)),
            Err(mistake) => drop((statement.explain(Some("p2pagent.cfg"), &mistake), statement.guards_security())),
        }
    }
}
