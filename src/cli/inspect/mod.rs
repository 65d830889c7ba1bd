//! `p2pagent inspect`: the facts of a captured file as JSON, which `tree` shows as text.

mod tree;

use crate::{
    base::{
        fault::{Cause, Result, refuse},
        stream::{self, Scratch},
        text,
    },
    console::write_out,
    diagnosis::{Workshop, explaining},
    language::plan::Planner,
    language::{options::mask, script},
    model::Secret,
    protocol::{
        as2::{
            Mic,
            examine::{Examined, Examiner},
            explain::Explainer,
            headers::{Envelope, id_key},
            mdn::{Disposition, Report},
            open::{Document, Layer, Limits, Unpacking},
        },
        cms::{enveloped::Unlock, signed::Signers},
        edi::Scanner,
        mime::{self, Headers},
        x509::{
            Certificate, Identity,
            formats::{self, Contents},
        },
    },
    registry::{Config, read_key_file},
    store::capture::Capture,
};
use serde_json::{Value, json};
use std::{
    path::{Path, PathBuf},
    process::ExitCode,
    sync::Arc,
};

const EXPLAINED_UP_TO: usize = 16 << 20;

#[derive(clap::Args)]
pub struct Arguments {
    /// A request or answer with its headers, a MIME entity, a bare body, or a file from the error folder
    #[arg(value_name = "FILE")]
    capture: PathBuf,
    /// A private key that may decrypt it [default: the keys of the configuration, if there is one]
    #[arg(long, value_name = "FILE")]
    key: Vec<PathBuf>,
    /// The signer's certificate, or the one that goes with --key
    #[arg(long, value_name = "FILE")]
    cert: Vec<PathBuf>,
    /// The password of those files; also env:NAME or file:PATH
    #[arg(long, value_name = "SECRET")]
    password: Option<String>,
    /// The receipt for this message, whose MIC is then checked and explained
    #[arg(long, value_name = "FILE")]
    receipt: Option<PathBuf>,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

struct Keys {
    own: Vec<Identity>,
    trusted: Vec<Arc<Certificate>>,
    config: std::sync::Arc<Config>,
}

impl Keys {
    fn read(
        configuration: &Path,
        arguments: &Arguments,
        password: Option<&Secret>,
        envelope: &Envelope,
    ) -> Result<Keys> {
        let has_own = !arguments.key.is_empty() || !arguments.cert.is_empty();
        if !has_own && (configuration.is_file() || configuration != Path::new(super::DEFAULT_FILE)) {
            let config = Planner::for_check(&super::locate(configuration)?)?.config();
            let own = config.keys.iter().filter_map(|(.., key)| key.identity()).collect();
            let mut trusted = config.keys.verifiers(&envelope.to, &envelope.from);
            let mut more = config.keys.mdn_verifiers(&envelope.to, &envelope.from);
            more.retain(|other| trusted.iter().all(|own| own.der != other.der));
            trusted.extend(more);
            return Ok(Keys { own, trusted, config });
        }
        let (trusted, mut own) = (super::verify::certificates(&arguments.cert, password)?, Vec::new());
        for path in &arguments.key {
            let contents = read_key_file(path, password)?;
            let certificates = contents.certificates.iter().map(|(certificate, _)| certificate).chain(&trusted);
            let found: Vec<_> =
                certificates.filter_map(|certificate| contents.identity(certificate.clone()).ok()).collect();
            if found.is_empty() {
                refuse!(NotAKey, "{} holds no private key whose certificate is there or in a --cert=", path.display());
            }
            own.extend(found);
        }
        Ok(Keys { own, trusted, config: Config::new(PathBuf::new()).into() })
    }
}

fn headers(headers: &Headers) -> Value {
    let field = |(name, value): (&str, &[u8])| {
        let line = mask(&format!("--header={name}: {}", text::decode(value)));
        Value::from(line.strip_prefix("--header=").unwrap_or(&line))
    };
    headers.iter().map(field).collect()
}

fn certificate(certificate: &Certificate) -> Value {
    json!({ "subject": certificate.subject(), "issuer": certificate.issuer(), "serial": text::hex(&certificate.serial), "not_after": certificate.not_after.to_string(), "fingerprint": certificate.fingerprint })
}

fn signers(signers: &Signers) -> Value {
    let claims = signers.claims();
    claims.map(|(id, digest, value)| json!({ "id": id.to_string(), "digest": digest.map(|digest| digest.name()), "signed_digest": value.as_deref().map(mime::base64) })).collect()
}

fn document(document: &mut Document<Box<dyn Scratch>>) -> Result<Value> {
    let (mut sum, mut scanner) = (openssl::sha::Sha256::new(), Scanner::default());
    stream::pump(&mut document.sink.start()?, |block| {
        sum.update(block);
        scanner.feed(block);
        Ok(())
    })?;
    Ok(
        json!({ "filename": document.file_name, "content_type": document.content_type, "size": document.size, "sha256": text::hex(&sum.finish()), "edi": scanner.finish() }),
    )
}

fn layers(Examined { opened, trace }: &Examined, trusted: &[Arc<Certificate>]) -> Value {
    let layer = |(index, layer): (usize, &Layer)| {
        let (entity, signature) = (
            trace.entities.iter().find(|entity| entity.layer == index),
            trace.signatures.iter().find(|signature| signature.layer == index),
        );
        let mut facts = json!({ "layer": layer.to_string() });
        match layer {
            Layer::Encrypted { .. } => {
                facts["recipients"] = opened.seen.recipients.iter().map(ToString::to_string).collect()
            }
            Layer::Signed { signature: good, .. } => {
                facts["signers"] = signature.map(|signature| signers(&signature.signers)).into();
                facts["verified_with"] = good.as_ref().map(|good| certificate(&good.certificate)).into();
                facts["is_trusted"] =
                    good.as_ref().is_some_and(|good| trusted.iter().any(|own| own.der == good.certificate.der)).into();
            }
            Layer::Compressed => {}
        }
        facts["content_size"] = entity.map(|entity| entity.size).into();
        facts["content_headers"] = entity.map(|entity| headers(&entity.headers)).into();
        facts
    };
    opened.seen.layers.iter().enumerate().map(layer).collect()
}

fn report(examined: &Examined) -> Result<Option<Report>> {
    examined.opened.seen.report.as_ref().map(|(headers, body)| Report::parse(headers, body)).transpose()
}

/// Why a receipt does not confirm this message, its MIC aside.
fn objection(mdn: &Report, message: &Envelope) -> Option<String> {
    let named = mdn.original_message_id.as_deref().unwrap_or("(none)");
    match mdn.outcome() {
        _ if !message.message_id.is_empty() && id_key(named) != id_key(&message.message_id) => {
            Some(format!("the receipt is for Message-ID {named}"))
        }
        Disposition::Refused(words) => Some(format!("the receipt is a refusal: {words}")),
        Disposition::Processed { .. } => None,
    }
}

/// A file that is no message: certificates and keys, or a signature without its content.
fn other_file(path: &Path, password: Option<&Secret>) -> Option<Value> {
    let bytes = crate::base::files::read_small(path, formats::MAX_FILE).ok()?;
    let signature = Signers::detached(&bytes, 64).ok();
    let contents = match Contents::read(&bytes, password.map(Secret::reveal)) {
        Err(fault) if formats::looks_private(&bytes) => {
            return Some(json!({ "result": "unchecked", "needs": format!("a key file: {}", fault.text) }));
        }
        contents => contents.unwrap_or_default(),
    };
    let certificates: Vec<_> = contents.certificates.iter().map(|(own, _)| certificate(own)).collect();
    let needs = signature
        .as_ref()
        .filter(|signature| signature.claims().next().is_some())
        .map(|_| "the content that this signature is for");
    (signature.is_some() || !certificates.is_empty() || !contents.keys.is_empty()).then(|| {
        json!({ "signers": signature.as_ref().map(signers), "certificates": certificates, "private_keys": contents.keys.len(), "result": "unchecked", "needs": needs })
    })
}

fn inspect(configuration: &Path, arguments: &Arguments) -> Result<Value> {
    let password = arguments
        .password
        .as_deref()
        .map(|text| {
            let mut secret = crate::language::values::secret(text, Path::new("."));
            crate::keys::secrets::resolve(&mut secret).map(|()| secret).map_err(|fault| fault.text)
        })
        .transpose()
        .map_err(|text| Cause::BadParameter.because(text))?;
    let (mut capture, workshop) = (Capture::open(&arguments.capture)?, Workshop::new(&std::env::temp_dir())?);
    let (outer, scratch) = (capture.headers.clone(), || workshop.scratch());
    let envelope = Envelope::read(&outer);
    let Keys { own, trusted, config } = Keys::read(configuration, arguments, password.as_ref(), &envelope)?;
    let mic_digests = envelope.mdn.iter().flat_map(|request| &request.digests).map(|(digest, _)| *digest).collect();
    let limits = Limits { size: config.settings().message_limits().size, ..Limits::NONE };
    let examiner = Examiner {
        unlock: Unlock::PrivateKeys(&own),
        trusted: trusted.clone(),
        mic_digests,
        limits,
        unpacking: Unpacking::for_inspection(),
        scratch: &scratch,
    };

    // A certificate that was given only to go with a key says nothing about who should have signed.
    let expects_signer = trusted.iter().any(|trusted| own.iter().all(|own| own.certificate.der != trusted.der));
    let mut examined = if expects_signer {
        examiner.examine(&outer, &mut capture)
    } else {
        examiner.examine_anyones(&outer, &mut capture)
    };
    let is_bare = capture.is_guessed || outer.iter().next().is_none();
    if let Some(other) = other_file(&arguments.capture, password.as_ref())
        .filter(|_| is_bare && examined.trace.entities.is_empty() && !examined.opened.seen.is_encrypted())
    {
        return Ok(other);
    }

    let known = explaining::known(&config);
    let explainer = Explainer { headers: &outer, known: &known, limit: EXPLAINED_UP_TO };
    let (tried, certificates) = (
        if expects_signer { trusted.clone() } else { [trusted.clone(), examined.trace.certificates()].concat() },
        own.iter().map(|own| own.certificate.clone()),
    );
    let mut explanation = explainer.failure(&mut examined, &mut capture, &tried, &certificates.collect::<Vec<_>>());
    let mut error = examined.fault().map(|fault| fault.text.clone());
    let ids = |ids: Vec<String>| Some(ids.join("; or ")).filter(|ids| !ids.is_empty());
    let needs = match examined.fault().map(|fault| fault.cause) {
        Some(Cause::Decrypt) if own.is_empty() => {
            ids(examined.opened.seen.recipients.iter().map(ToString::to_string).collect())
                .map(|ids| format!("--key= for {ids}"))
        }
        Some(Cause::Authentication) if tried.is_empty() => {
            let claims = examined.trace.signatures.iter().flat_map(|signature| signature.signers.claims());
            ids(claims.map(|(id, ..)| id.to_string()).collect()).map(|ids| format!("--cert= for {ids}"))
        }
        _ => None,
    };
    if needs.is_some() {
        (error, explanation) = (None, None);
    }

    if let Some(path) = arguments.receipt.as_ref().filter(|_| examined.fault().is_none()) {
        let mut mdn = Capture::open(path)?;
        let answer = examiner.examine_anyones(&mdn.headers.clone(), &mut mdn);
        let said = report(&answer)?;
        error = said
            .as_ref()
            .and_then(|said| objection(said, &envelope))
            .or_else(|| Some(format!("the receipt: {}", answer.fault()?.text)));
        let theirs = said.and_then(|said| Mic::parse(&said.mic?));
        if error.is_none() {
            let theirs = theirs
                .ok_or_else(|| Cause::BadReceipt.because(format!("{} is no receipt with a MIC", path.display())))?;
            examined =
                Examiner { mic_digests: vec![theirs.digest], ..examiner.clone() }.examine_anyones(&outer, &mut capture);
            if examined.opened.result.as_ref().is_ok_and(|verified| verified.mic != theirs) {
                (error, explanation) = (
                    Some(format!("MIC mismatch: the receipt has {theirs}")),
                    Some(explainer.mic(&mut examined, &mut capture, &theirs)),
                );
            }
        }
    }

    let mdn = report(&examined).unwrap_or_else(|fault| {
        error.get_or_insert(fault.text);
        None
    });
    let layers = layers(&examined, &trusted);
    let verified = examined.opened.result.as_mut().ok();
    let mic = verified.as_ref().filter(|_| mdn.is_none()).map(|verified| verified.mic.to_string());
    let documents =
        verified.into_iter().flat_map(|verified| &mut verified.documents).map(document).collect::<Result<Vec<_>>>()?;
    Ok(json!({
        "line": capture.line,
        "headers": headers(&outer),
        "content_type_is_guessed": capture.is_guessed,
        "body_size": capture.size,
        "layers": layers,
        "documents": documents,
        "receipt": mdn.map(|report| json!({ "original_message_id": report.original_message_id, "disposition": report.disposition, "mic": report.mic, "text": report.words })),
        "mic": mic,
        "result": if error.is_some() { "failed" } else if needs.is_some() { "unchecked" } else { "ok" },
        "needs": needs,
        "error": error,
        "explanation": explanation,
    }))
}

pub fn run(configuration: &Path, arguments: &Arguments) -> Result<ExitCode> {
    let facts = inspect(configuration, arguments)?;
    write_out(&if arguments.json { format!("{facts:#}") } else { tree::show(&facts) });
    Ok(if facts["result"] == "failed" { ExitCode::FAILURE } else { ExitCode::SUCCESS })
}
