//! The message layer against itself, the protocol's test values and a strict DER decoder.
//! Other implementations are in `corpus` and in the black-box tests.

use crate::{
    base::{fault::Cause, stream::Source},
    protocol::{
        as2::{
            open::{self, Limits, Opened, Policy, Requirement, Trust},
            seal::{self, Compression, Encryption, Payload, Plan},
        },
        cms::{
            algorithms::{Cipher, Digest},
            enveloped::Unlock,
            signed::Signing,
        },
        mime::Headers,
        x509::{Identity, Subject},
    },
};
use der::{Decode, Encode};
use proptest::prelude::*;
use std::{io, slice, sync::LazyLock};

static KEY: LazyLock<Identity> =
    LazyLock::new(|| crate::keys::generate(1024, &Subject::parse("CN=test").unwrap(), jiff::Timestamp::now()).unwrap());

fn signing() -> Signing<'static> {
    Signing { identity: &KEY, digest: Digest::Sha256, pss: false, time: jiff::Timestamp::now() }
}

fn sealed(
    bytes: &[u8],
    sign: bool,
    cipher: Option<Cipher>,
    compression: Option<Compression>,
) -> (seal::Sealed, Vec<u8>) {
    let encryption = cipher.map(|cipher| Encryption { recipient: &KEY.certificate, cipher, oaep: false, sender: None });
    let plan = Plan { signing: sign.then(|| (signing(), "sha-256")), encryption, compression, digest: Digest::Sha256 };
    let headers = Headers::default()
        .with("Content-Type", "application/edi-x12")
        .with("Content-Transfer-Encoding", "binary")
        .with("Content-Disposition", "attachment; filename=\"po.edi\"");
    let mut body = Vec::new();
    let payload = Payload { headers, len: bytes.len() as u64, body: &mut &*bytes };
    (seal::seal(payload, &plan, &|| Box::new(Vec::new()), &mut body).unwrap(), body)
}

struct Blocks<'a>(&'a [u8], usize);

impl Source for Blocks<'_> {
    fn start(&mut self) -> io::Result<Box<dyn io::BufRead + '_>> {
        Ok(Box::new(io::BufReader::with_capacity(self.1, self.0)))
    }
}

fn opened(headers: &Headers, body: &[u8], block: usize, require: Requirement) -> Opened<Vec<u8>> {
    let (unlock, trust) = (Unlock::PrivateKeys(slice::from_ref(&KEY)), Trust::Only(slice::from_ref(&KEY.certificate)));
    let policy = Policy { unlock, trust, require, mic_digests: vec![Digest::Sha256], limits: Limits::NONE };
    open::open(headers, &mut Blocks(body, block), &policy, &mut Vec::new)
}

#[test]
fn mics_match_the_protocols_test_values() {
    let mic = |sign| sealed(b"ST*850*0001~SE*2*0001~", sign, None, None).0.mic.to_string();
    assert_eq!(mic(true), "voCwVmJmG7ZcAxko+aiu5+5DXDrlzRYjNWsd0a0ou7A=, sha-256");
    assert_eq!(mic(false), "rs5d8WqBGIq/nDyaRBtF4MLNyqoGbfkImtyTKpHFU8k=, sha-256");
}

#[test]
fn what_we_write_is_strict_der() {
    let content = |der: &[u8]| cms::content_info::ContentInfo::from_der(der).unwrap().content;
    let signature = signing().sign(&[7; 32]).unwrap();
    let signed: cms::signed_data::SignedData = content(&signature).decode_as().unwrap();
    assert_eq!(signed.to_der().unwrap(), content(&signature).to_der().unwrap(), "decoding sorts the attributes");
    let signer = &signed.signer_infos.0.as_slice()[0];
    assert_eq!(signer.signed_attrs.as_ref().unwrap().len(), 3);
    let certificate = x509_cert::Certificate::from_der(&KEY.certificate.der).unwrap().tbs_certificate;
    assert_eq!(certificate.version, x509_cert::Version::V3);
    let enveloped: cms::enveloped_data::EnvelopedData =
        content(&sealed(b"x", true, Some(Cipher::Aes256Cbc), None).1).decode_as().unwrap();
    assert_eq!(enveloped.recip_infos.0.len(), 1);
    let compressed: cms::compressed_data::CompressedData =
        content(&sealed(b"x", false, None, Some(Compression::BeforeSigning)).1).decode_as().unwrap();
    assert!(compressed.encap_content_info.econtent.is_some());
}

#[test]
fn a_wrong_micalg_is_only_a_hint() {
    let (sealed, body) = sealed(b"document", true, None, None);
    let headers =
        Headers::default().with("Content-Type", sealed.headers.get("Content-Type").unwrap().replace("sha-256", "md5"));
    let policy = Policy {
        unlock: Unlock::PrivateKeys(&[]),
        trust: Trust::Only(slice::from_ref(&KEY.certificate)),
        require: Requirement::default(),
        mic_digests: vec![],
        limits: Limits::NONE,
    };
    assert_eq!(open::open(&headers, &mut body.as_slice(), &policy, &mut Vec::new).result.unwrap().mic, sealed.mic);
}

#[test]
fn cbc_padding_does_not_change_the_answer_where_a_signature_is_required() {
    let require = Requirement { signed: true, encrypted: false };
    let (sealed, mut body) = sealed(&[b'x'; 600], false, Some(Cipher::Aes128Cbc), None);
    let steering = body.len() - 17;
    for byte in 0..=255 {
        body[steering] = byte;
        assert_eq!(
            opened(&sealed.headers, &body, 4096, require).result.err().unwrap().cause,
            Cause::InsufficientSecurity
        );
    }
}

fn cipher() -> impl Strategy<Value = Option<Cipher>> {
    prop::option::of(prop::sample::select(
        &[Cipher::Aes256Cbc, Cipher::Aes128Gcm, Cipher::Aes192GcmEnveloped, Cipher::TripleDes, Cipher::Rc2][..],
    ))
}

fn compression() -> impl Strategy<Value = Option<Compression>> {
    prop::option::of(prop::sample::select(&[Compression::BeforeSigning, Compression::AfterSigning][..]))
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn any_payload_survives_any_layers(bytes: Vec<u8>, sign: bool, cipher in cipher(), compression in compression(), block in 1..3000usize) {
        let (sealed, body) = sealed(&bytes, sign, cipher, compression);
        let verified = opened(&sealed.headers, &body, block, Requirement::default()).result.unwrap();
        prop_assert_eq!(&verified.documents[0].sink, &bytes);
        prop_assert_eq!(verified.documents[0].file_name.as_deref(), Some("po.edi"));
        prop_assert_eq!((verified.mic, verified.content_key), (sealed.mic, sealed.content_key));
    }

    #[test]
    fn a_lost_content_type_changes_neither_document_nor_mic(bytes: Vec<u8>, sign: bool, cipher in cipher(), compression in compression(), block in 1..3000usize) {
        let (sealed, body) = sealed(&bytes, sign, cipher, compression);
        let headers = Headers::default().with("Content-Type", "text/plain");
        let verified = opened(&headers, &body, block, Requirement::default()).result.unwrap();
        prop_assert_eq!(&verified.documents[0].sink, &bytes);
        prop_assert_eq!(verified.mic, sealed.mic);
    }

    #[test]
    fn text_that_only_resembles_mime_stays_whole(text in "(--b|--|\r\n|\n|Content-Type: a/b|MI|0|x{1,900}){0,16}", sign: bool, block in 1..3000usize) {
        let (sealed, body) = sealed(text.as_bytes(), sign, None, None);
        let verified = opened(&sealed.headers, &body, block, Requirement::default()).result.unwrap();
        prop_assert_eq!(&verified.documents[0].sink, text.as_bytes());
    }

    #[test]
    fn a_changed_byte_never_changes_a_signed_document(cipher in cipher(), compression in compression(), at: prop::sample::Index, flip in 1..=255u8) {
        let (sealed, mut body) = sealed(b"pay 100 to ACME", true, cipher, compression);
        *at.get_mut(&mut body) ^= flip;
        if let Ok(verified) = opened(&sealed.headers, &body, 512, Requirement { signed: true, encrypted: false }).result {
            prop_assert_eq!(&verified.documents[0].sink, b"pay 100 to ACME");
        }
    }

    #[test]
    fn a_cut_message_is_refused(cipher in cipher(), compression in compression(), at: prop::sample::Index) {
        let (sealed, body) = sealed(b"document", true, cipher, compression);
        prop_assert!(opened(&sealed.headers, &body[..at.index(body.len() - 2)], 512, Requirement::default()).result.is_err());
    }
}
