//! Other products' messages, keys and documents, read in place from the shared corpus.

use crate::{
    base::{
        fault::{Cause, Fault},
        text,
    },
    keys::{KeyFile, openssl_key},
    protocol::{
        as2::{
            mdn::Report,
            open::{self, Layer, Limits, Policy, Requirement, Trust},
        },
        cms::{
            algorithms::{Digest, Hashers},
            enveloped::Unlock,
            signed::Signers,
        },
        mime::{self, Headers},
    },
};
use serde_json::Value;
use std::path::PathBuf;

/// Messages that break the protocol, or verify only after a conversion that it does not allow,
/// with the refusal that each must get.
const REFUSED: &[(&str, Cause, &str)] = &[
    ("phpas2-base64-zlib-bare", Cause::Decompress, "base64 text"),
    ("phpas2-base64-zlib-xml", Cause::Decompress, "base64 text"),
    ("phpas2-signed-needs-crlf", Cause::Integrity, "bare LF"),
    ("phpas2-signed-broken-certificate", Cause::Integrity, "bare LF"),
    ("rssbus-signed-stored-lf", Cause::Integrity, "bare LF"),
];

fn folder() -> PathBuf {
    std::env::var_os("P2PAGENT_CORPUS")
        .map_or_else(|| PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("../shared/corpus"), PathBuf::from)
}

fn file(name: &Value) -> Vec<u8> {
    std::fs::read(folder().join(name.as_str().unwrap())).unwrap()
}

fn each(list: &str, check: impl Fn(&Value) + std::panic::RefUnwindSafe) {
    let Ok(manifest) = std::fs::read(folder().join("manifest.json")) else {
        assert!(std::env::var_os("CI").is_none(), "the corpus is missing");
        return println!("SKIPPED: no corpus at {}; set P2PAGENT_CORPUS", folder().display());
    };
    let manifest: Value = serde_json::from_slice(&manifest).unwrap();
    let cases = manifest[list].as_array().unwrap();
    let failed = cases.iter().filter(|case| std::panic::catch_unwind(|| check(case)).is_err());
    let failed: Vec<_> = failed.map(|case| case["id"].as_str().or(case["file"].as_str())).collect();
    assert!(!cases.is_empty() && failed.is_empty(), "{failed:?}");
}

fn sha256(bytes: &[u8]) -> String {
    text::hex(&Digest::Sha256.of(bytes).unwrap())
}

#[test]
fn messages_give_their_stated_results() {
    each("messages", |case| [Digest::Sha1, Digest::Sha256].into_iter().for_each(|digest| check_message(case, digest)));
}

fn check_message(case: &Value, digest: Digest) {
    let expected = &case["expected"];
    let mut headers = Headers::default();
    for pair in case["headers"].as_array().unwrap() {
        headers.push(pair[0].as_str().unwrap(), pair[1].as_str().unwrap());
    }
    let whole = file(&case["file"]);
    let mut body = &whole[case["body_offset"].as_u64().unwrap() as usize..];
    let read = |name: &Value| KeyFile::read(&file(name), case["decrypt"]["password"].as_str()).unwrap();
    let trusted: Vec<_> = case["signer_cert"]
        .as_str()
        .map(|_| read(&case["signer_cert"]).certificate(None).unwrap())
        .into_iter()
        .collect();
    let key = case["decrypt"].as_object().map(|key| {
        let certificate =
            read(if key["cert"].is_null() { &key["key"] } else { &key["cert"] }).own_certificate(None).unwrap();
        read(&key["key"]).identity(certificate).unwrap()
    });
    if expected["detached_content"].is_string() {
        let mut hashers = Hashers::new(Digest::ALL).unwrap();
        hashers.update(&file(&expected["detached_content"])).unwrap();
        Signers::detached(body, 32).unwrap().verify(&hashers.finish().unwrap(), &trusted).unwrap();
        return;
    }
    let wrapped;
    if case["kind"] == "entity" {
        // The file is one part of a message, so give it a layer to sit in.
        let mut zlib = Vec::new();
        crate::protocol::cms::compressed::deflate(&mut zlib, |out| Ok(out.write_all(&whole)?)).unwrap();
        wrapped = [crate::protocol::cms::compressed::header(zlib.len() as u64), zlib].concat();
        (headers, body) = (Headers::default().with("Content-Type", "application/pkcs7-mime"), &wrapped);
    }
    let (unlock, trust) = (Unlock::PrivateKeys(key.as_slice()), Trust::Only(&trusted));
    let policy =
        Policy { unlock, trust, require: Requirement::default(), mic_digests: vec![digest], limits: Limits::NONE };
    let opened = open::open(&headers, &mut body, &policy, &mut Vec::new);

    if let Some(mdn) = expected["mdn"].as_object() {
        let (headers, body) = opened.seen.report.as_ref().unwrap();
        let report = Report::parse(headers, body).unwrap();
        assert_eq!(report.original_message_id.as_deref(), mdn["original_message_id"].as_str());
        assert_eq!(Some(&*report.disposition), mdn["disposition"].as_str());
        assert_eq!(report.mic.as_deref(), mdn["received_content_mic"].as_str());
    }
    let listed = REFUSED.iter().find(|(id, ..)| case["id"] == *id).map(|&(_, cause, words)| (cause, words));
    let refusal = listed.or(match expected["error"].as_str().or(expected["signature"].as_str()) {
        // It is signed, and has lost its Content-Type. It passes neither for a good receipt nor for a document.
        Some("not-a-receipt") => Some((Cause::Authentication, "")),
        Some("decryption-failed") => Some((Cause::Decrypt, "encrypted for")),
        Some("unsupported-cms-type") => Some((Cause::MalformedCms, "unsupported CMS type")),
        Some("invalid") => Some((Cause::Integrity, "altered")),
        Some("wrong-signer") => Some((Cause::Authentication, "a certificate that we do not have")),
        Some("malformed") => Some((Cause::Authentication, "malformed")),
        _ => None,
    });
    if let Some((cause, words)) = refusal {
        let fault: Fault = opened.result.err().expect("a refusal");
        return assert!(fault.cause == cause && fault.text.contains(words), "{fault:?}");
    }
    let verified = opened.result.unwrap();
    assert_eq!(verified.line_ends_converted, expected["signature"] == "valid-after-crlf");
    assert_eq!(opened.seen.signature().is_some(), expected["signature"].is_string());
    if case["kind"] != "entity" {
        let kinds = opened.seen.layers.iter().map(|layer| match layer {
            Layer::Encrypted { .. } => "encrypted",
            Layer::Signed { opaque: false, .. } => "signed",
            Layer::Signed { opaque: true, .. } => "signed-opaque",
            Layer::Compressed => "compressed",
        });
        assert!(expected["layers"].as_array().unwrap().iter().map(|layer| &layer["type"]).eq(kinds));
    }
    if let Some(mic) = expected["mic"][digest.name()].as_str() {
        assert_eq!(mime::base64(&verified.mic.value), mic);
    }
    if !expected["mdn"].is_object() {
        let payload = expected.get("payload_after_crlf").unwrap_or(&expected["payload"]);
        let [document] = &verified.documents[..] else { panic!("one document") };
        assert_eq!(
            (payload["size"].as_u64(), payload["sha256"].as_str()),
            (Some(document.size), Some(&*sha256(&document.sink)))
        );
        assert_eq!(document.content_type.as_deref(), expected["payload"]["content_type"].as_str());
        assert_eq!(document.file_name.as_deref(), expected["payload"]["filename"].as_str());
    }
}

#[test]
fn key_files_give_their_stated_results() {
    each("keys", |case| {
        let contents = KeyFile::read(&file(&case["file"]), case["password"].as_str()).unwrap();
        let expected = &case["expected"];
        let Some(certificates) = expected["certificates"].as_array() else {
            assert_eq!(expected["key_bits"], openssl_key(&*contents.keys[0]).unwrap().bits());
            if expected["matches"].is_string() {
                contents
                    .identity(KeyFile::read(&file(&expected["matches"]), None).unwrap().certificate(None).unwrap())
                    .unwrap();
            }
            return;
        };
        assert_eq!(contents.certificates.entries().len(), certificates.len());
        for stated in certificates {
            let by_fingerprint =
                || contents.certificates.iter().find(|found| stated["sha256"] == found.fingerprint).unwrap().clone();
            let found = stated["alias"]
                .as_str()
                .map_or_else(by_fingerprint, |alias| contents.certificate(Some(alias)).unwrap());
            assert_eq!(stated["sha256"], found.fingerprint);
            assert_eq!(stated["x509_version"], found.version);
            assert_eq!(stated["not_after"], found.not_after.to_string());
            assert_eq!(stated["key_type"], found.key_type.name());
            assert_eq!(stated["key_bits"], found.key.bits());
            assert!(stated["has_key"].is_null() || stated["has_key"] == contents.key_for(&found).is_some());
            let subject = stated["subject"].as_str().unwrap();
            assert!(!found.subject().is_ascii() || subject == found.subject(), "{subject} / {}", found.subject());
        }
    });
}

#[test]
fn documents_get_their_stated_content_type() {
    each("edi", |case| {
        let detected =
            crate::protocol::as2::detect_content_type(&file(&case["file"])).unwrap_or("application/octet-stream");
        assert_eq!(case["expected"]["content_type"], detected);
    });
}
