//! Keys over time: exporting one, asking a CA for a certificate, and offers by CEM.

mod list;
mod search;
mod tls;

pub use list::{KeyRow, KeysToWatch, ListKeys, ShowCertificate, WatchKeys};
pub use search::{CertificateKind, CertificatePage, ChangeActivation, SearchCertificates};
pub use tls::TlsCertificateRow;

use super::{Call, Dependents, Listeners};
use crate::{
    access::Action,
    base::{
        clock::Clock,
        fault::{Result, refuse},
        files::read_small,
        log, text,
    },
    model::PartnershipId,
    protocol::x509::{Subject, Usage},
    registry::Registry,
    rollover::{self, Decision, Offer, OfferRequest},
    store::{files, timed::TimedReader},
};
use serde::Serialize;
use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

const PUBLIC: u32 = 0o644;
const PRIVATE: u32 = 0o600;

pub struct ExportKey {
    pub names: PartnershipId,
    pub usage: Option<Usage>,
    pub certificate: PathBuf,
    /// Where the private key goes, if it is wanted. It may be the certificate's file.
    pub key: Option<PathBuf>,
}

#[derive(Serialize)]
pub struct ExportedKey {
    #[serde(skip)]
    pub shown_path: String,
    #[serde(skip)]
    pub usage: Usage,
    pub subject: String,
    pub fingerprint: String,
}

struct KeyFile<'a> {
    path: &'a Path,
    mode: u32,
    content: Vec<u8>,
}

/// Writes a PKCS#10 request for our key.
pub struct RequestCertificate {
    pub names: PartnershipId,
    /// Without it, the request goes into the PKI folder.
    pub file: Option<PathBuf>,
    pub subject: Option<Subject>,
    pub wants_new_key: bool,
}

#[derive(Serialize)]
pub struct CertificateRequest {
    pub request: String,
    /// Where its key has been saved, if it was in no file.
    pub key: Option<String>,
    /// The two as the operator knows them.
    #[serde(skip)]
    pub shown_request: String,
    #[serde(skip)]
    pub shown_key: Option<String>,
}

pub struct OfferKey {
    pub names: PartnershipId,
    pub request: OfferRequest,
}

#[derive(Serialize)]
pub struct OfferedKey {
    /// The message that carries the offer.
    pub id: i64,
    pub fingerprints: Vec<String>,
    /// What happens next, as it was logged.
    #[serde(skip)]
    pub outlook: String,
}

pub struct AnswerOffer {
    pub names: PartnershipId,
    pub decision: Decision,
}

impl AnswerOffer {
    /// Answering our own offer in the partner's place changes the key that we sign with.
    pub(super) fn action(&self) -> Action {
        if self.decision.is_our_offer { Action::ChangeOwnKeys } else { Action::AnswerOffer }
    }

    pub(super) fn verb(&self) -> &'static str {
        if self.decision.accepts { "acceptkey" } else { "rejectkey" }
    }
}

#[derive(Serialize)]
pub struct AnsweredOffer {
    pub fingerprints: Vec<String>,
    #[serde(skip)]
    pub is_accepted: bool,
}

impl std::fmt::Display for AnsweredOffer {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "key {} is {}", self.fingerprints.join(", "), if self.is_accepted { "accepted" } else { "rejected" })
    }
}

pub struct Keys {
    pub config: Arc<Registry>,
    pub reader: TimedReader,
    pub revocations: crate::revocation::Revocations,
    pub dependents: Arc<Dependents>,
    pub listeners: Arc<Listeners>,
    pub tls: crate::diagnosis::tls_expiry::TlsCertificates,
    pub clock: Clock,
}

impl Keys {
    pub(super) fn export(&self, _: &Call, request: ExportKey) -> Result<ExportedKey> {
        let config = self.config.get();
        let key = config.key_to_export(&request.names, request.usage, request.key.is_some())?;

        let mut outputs = Vec::new();
        let mut certificate =
            KeyFile { path: &request.certificate, mode: PUBLIC, content: key.certificate.chain_pem().into_bytes() };
        if let Some((path, private)) = request.key.as_deref().zip(key.private.as_ref()) {
            let pem = private.to_pem(None)?;
            if path == certificate.path {
                certificate.mode = PRIVATE;
                certificate.content.extend(pem);
            } else {
                outputs.push(KeyFile { path, mode: PRIVATE, content: pem });
            }
        }
        outputs.push(certificate);
        write_new(outputs)?;

        let shown_path = config.show_path(&request.certificate);
        log::suite!("POKC", log::AGENT, "Key-pair exported");
        log::ok!("POKC", log::AGENT, "key {} of {} exported to {shown_path}", key.usage, request.names);
        Ok(ExportedKey {
            shown_path,
            usage: key.usage,
            subject: key.certificate.subject(),
            fingerprint: key.certificate.fingerprint.clone(),
        })
    }

    pub(super) fn request_certificate(&self, _: &Call, request: RequestCertificate) -> Result<CertificateRequest> {
        let RequestCertificate { names, file, subject, wants_new_key } = request;
        let config = self.config.get();
        let Some(key) = config.keys.own(&names.from, &names.to).into_iter().next() else {
            refuse!(NotAKey, "{names} has no key of ours; addkey makes one");
        };
        let identity = match key.identity() {
            Some(identity) if !wants_new_key => identity,
            _ => {
                key.check_successor_can_be_made()?;
                crate::keys::successor(&key.certificate, self.clock.now())?
            }
        };

        let file = match file {
            Some(file) => file,
            None => config.own_key_path(&identity.certificate)?.with_extension("csr"),
        };
        if file.exists() {
            refuse!(FileCreate, "{} exists, and certrequest overwrites nothing", file.display());
        }

        // The CA's answer may come after a restart.
        let is_unsaved = wants_new_key || key.files.is_empty();
        let saved = if is_unsaved { Some(rollover::save_key(&config, &identity)?) } else { None };
        files::create(&file, PUBLIC, &crate::keys::request(&identity, subject.as_ref())?)?;
        Ok(CertificateRequest {
            request: file.display().to_string(),
            key: saved.as_ref().map(|path| path.display().to_string()),
            shown_request: config.show_path(&file),
            shown_key: saved.map(|path| config.show_path(&path)),
        })
    }

    pub(super) fn offer(&self, _: &Call, OfferKey { names, request }: OfferKey) -> Result<OfferedKey> {
        let Offer { fingerprints, message, needs_answer } =
            self.dependents.rollover.offer(&names, &request, self.listeners.own_url())?;
        self.dependents.admin.follow()?;
        self.dependents.wake_key_service();

        let otherwise = if needs_answer {
            "or you run acceptkey with --ours".to_owned()
        } else {
            format!("or has had the offer and not answered in {}", text::show_time(request.respond_by))
        };
        let outlook = format!(
            "key {} is offered in message {}; it signs once {} accepts it, {otherwise}",
            fingerprints.join(", "),
            message.id,
            names.to
        );
        log::ok!("POKC", log::AGENT, "{outlook}");
        Ok(OfferedKey { id: message.id, fingerprints, outlook })
    }

    pub(super) fn answer_offer(&self, _: &Call, AnswerOffer { names, decision }: AnswerOffer) -> Result<AnsweredOffer> {
        let fingerprints = self.dependents.rollover.decide(&names, &decision)?;
        self.dependents.admin.follow()?;
        self.dependents.wake_key_service();

        let answered = AnsweredOffer { fingerprints, is_accepted: decision.accepts };
        log::ok!("PAKC", log::AGENT, "{answered}");
        Ok(answered)
    }
}

/// Writes none if one would overwrite something else. A file that already has its content is left alone.
fn write_new(mut outputs: Vec<KeyFile>) -> Result<()> {
    outputs.retain(|file| !read_small(file.path, file.content.len()).is_ok_and(|present| present == file.content));
    if let Some(taken) = outputs.iter().find(|file| file.path.exists()) {
        refuse!(FileCreate, "{} exists with other content, and exportkey overwrites nothing", taken.path.display());
    }
    outputs.iter().try_for_each(|file| files::create(file.path, file.mode, &file.content))
}
