//! The parts of a message, as the JSON that `inspect` gives.

use crate::{
    base::{
        fault::Result,
        files,
        stream::{self, Scratch},
        text,
    },
    keys::KeyFile,
    language::options::mask,
    protocol::{
        as2::{
            examine::Examined,
            mdn::Report,
            open::{Document, Layer},
        },
        cms::signed::{Claim, Signers},
        edi::Scanner,
        mime::{self, Headers},
        x509::{Certificate, formats},
    },
};
use serde_json::{Value, json};
use std::{path::Path, sync::Arc};

/// Logins are masked, as they are in `--header`.
pub fn headers(headers: &Headers) -> Value {
    let field = |(name, value): (&str, &[u8])| {
        let line = mask(&format!("--header={name}: {}", text::decode(value)));
        Value::from(line.strip_prefix("--header=").unwrap_or(&line))
    };
    headers.iter().map(field).collect()
}

fn certificate(certificate: &Certificate) -> Value {
    json!({
        "subject": certificate.subject(),
        "issuer": certificate.issuer(),
        "serial": text::hex(&certificate.serial),
        "not_after": certificate.not_after.to_string(),
        "fingerprint": certificate.fingerprint,
    })
}

fn signers(signers: &Signers) -> Value {
    let signer = |claim: Claim| {
        json!({
            "id": claim.signer.to_string(),
            "digest": claim.digest.map(|digest| digest.name()),
            "signed_digest": claim.signed_value.as_deref().map(mime::base64),
        })
    };
    signers.claims().map(signer).collect()
}

pub fn document(document: &mut Document<Box<dyn Scratch>>) -> Result<Value> {
    let mut sum = openssl::sha::Sha256::new();
    let mut scanner = Scanner::default();
    stream::pump(&mut document.sink.start()?, |block| {
        sum.update(block);
        scanner.feed(block);
        Ok(())
    })?;

    Ok(json!({
        "filename": document.file_name,
        "content_type": document.content_type,
        "size": document.size,
        "sha256": text::hex(&sum.finish()),
        "edi": scanner.finish(),
    }))
}

pub fn mdn(report: &Report) -> Value {
    json!({
        "original_message_id": report.original_message_id,
        "disposition": report.disposition,
        "mic": report.mic,
        "text": report.words,
    })
}

pub fn layers(examined: &Examined, trusted: &[Arc<Certificate>]) -> Value {
    (0..examined.opened.seen.layers.len()).map(|index| layer(examined, index, trusted)).collect()
}

fn layer(Examined { opened, trace }: &Examined, index: usize, trusted: &[Arc<Certificate>]) -> Value {
    let layer = &opened.seen.layers[index];
    let mut facts = json!({ "layer": layer.to_string() });
    match layer {
        Layer::Encrypted { .. } => {
            facts["recipients"] = opened.seen.recipients.iter().map(ToString::to_string).collect()
        }
        Layer::Signed { signature: good, .. } => {
            let signature = trace.signatures.iter().find(|signature| signature.layer == index);
            let signer = good.as_ref().map(|good| &*good.certificate);
            facts["signers"] = signature.map(|signature| signers(&signature.signers)).into();
            facts["verified_with"] = signer.map(certificate).into();
            facts["is_trusted"] =
                signer.is_some_and(|signer| trusted.iter().any(|known| known.der == signer.der)).into();
        }
        Layer::Compressed => {}
    }

    let entity = trace.entities.iter().find(|entity| entity.layer == index);
    facts["content_size"] = entity.map(|entity| entity.size).into();
    facts["content_headers"] = entity.map(|entity| headers(&entity.headers)).into();
    facts
}

/// A file that is no message: certificates and keys, or a signature without its content.
pub fn other_file(path: &Path, password: Option<&str>) -> Option<Value> {
    let bytes = files::read_small(path, formats::MAX_FILE).ok()?;
    let signature = Signers::detached(&bytes, 64).ok();
    let contents = match KeyFile::read(&bytes, password) {
        Err(fault) if formats::looks_private(&bytes) => {
            return Some(json!({ "result": "unchecked", "needs": format!("a key file: {}", fault.text) }));
        }
        contents => contents.unwrap_or_default(),
    };
    if signature.is_none() && contents.certificates.is_empty() && contents.keys.is_empty() {
        return None;
    }

    let has_signer = signature.as_ref().is_some_and(|signature| signature.claims().next().is_some());
    Some(json!({
        "signers": signature.as_ref().map(signers),
        "certificates": contents.certificates.iter().map(|found| certificate(found)).collect::<Value>(),
        "private_keys": contents.keys.len(),
        "result": "unchecked",
        "needs": has_signer.then_some("the content that this signature is for"),
    }))
}
