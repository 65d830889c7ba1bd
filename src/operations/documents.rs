//! What a message carried: its documents, and the evidence of the exchange.

use super::{Call, Lookup, MessageName};
use crate::{
    base::{
        fault::{Result, refuse},
        log,
        stream::{self, Scratch},
        text,
    },
    diagnosis::{Workshop, evidence},
    model::Message,
    protocol::{
        as2::{
            examine::Examiner,
            open::{Document, Limits},
        },
        cms::enveloped::Unlock,
    },
    registry::{Registry, explaining},
    store::{
        Store,
        archive::{Archived, unpacking_of},
        encryption::StoredFile,
    },
};
use serde::Serialize;
use std::{io::Write, path::PathBuf, sync::Arc};
use utoipa::ToSchema;

/// This unpacks the whole message.
pub struct ListDocuments(pub MessageName);

#[derive(Serialize, ToSchema)]
pub struct Attachment {
    pub filename: Option<String>,
    pub content_type: Option<String>,
    pub size: u64,
}

pub struct DownloadDocument {
    pub message: MessageName,
    /// Which of the message's documents. The first is 1.
    pub number: usize,
}

pub struct DownloadEvidence(pub MessageName);

/// A file that has no place on the disk, and is gone once it is closed.
pub struct Download {
    pub name: String,
    pub size: u64,
    pub file: StoredFile,
}

pub struct ExportEvidence {
    pub message: MessageName,
    pub path: PathBuf,
}

#[derive(Serialize)]
pub struct ExportedEvidence {
    #[serde(skip)]
    pub message: i64,
    pub path: String,
    /// As the operator knows it.
    #[serde(skip)]
    pub shown_path: String,
    /// The last is the conclusion.
    pub findings: Vec<String>,
}

pub struct Documents {
    pub store: Arc<Store>,
    pub config: Arc<Registry>,
    pub lookup: Lookup,
}

impl Documents {
    pub(super) fn list(&self, call: &Call, ListDocuments(name): ListDocuments) -> Result<Vec<Attachment>> {
        let message = self.lookup.message(&call.permit, &name)?;
        let describe = |document: &Document<_>| Attachment {
            filename: document.file_name.clone(),
            content_type: document.content_type.clone(),
            size: document.size,
        };
        self.unpack(&message, &self.archived(&message)?, |documents| Ok(documents.iter().map(describe).collect()))
    }

    pub(super) fn download(&self, call: &Call, request: DownloadDocument) -> Result<Download> {
        let message = self.lookup.message(&call.permit, &request.message)?;
        let mut spool = self.store.scratches()?.spool();

        let name = self.extract(&message, request.number, &mut spool)?;
        let name = name.as_deref().and_then(text::file_name).unwrap_or_else(|| format!("message-{}", message.id));
        Ok(Download { name, size: spool.size(), file: spool.into_nameless()? })
    }

    pub(super) fn download_evidence(&self, call: &Call, DownloadEvidence(name): DownloadEvidence) -> Result<Download> {
        let message = self.lookup.message(&call.permit, &name)?;
        let (file, size) = evidence::export_nameless(&self.config.get(), &self.store, &message)?;
        log::ok!("POPT", log::AGENT, "the evidence of message {} is downloaded", message.id);
        Ok(Download { name: format!("evidence-{}.zip", message.id), size, file })
    }

    pub(super) fn export_evidence(&self, call: &Call, request: ExportEvidence) -> Result<ExportedEvidence> {
        let message = self.lookup.message(&call.permit, &request.message)?;
        let config = self.config.get();
        let findings = evidence::export(&config, &self.store, &message, &request.path)?;

        let shown_path = config.show_path(&request.path);
        log::ok!("POPT", log::AGENT, "the evidence of message {} is in {shown_path}", message.id);
        Ok(ExportedEvidence { message: message.id, path: request.path.display().to_string(), shown_path, findings })
    }

    fn archived(&self, message: &Message) -> Result<Archived> {
        match self.store.ledger.read(|db| db.archive().get(message.id))? {
            Some(archived) => Ok(archived),
            None => refuse!(
                NotFound,
                "message {} has no payload: it was rejected, or has left the archive (--keep)",
                message.id
            ),
        }
    }

    /// Writes one of a message's documents, and gives its name.
    fn extract(&self, message: &Message, number: usize, out: &mut dyn Write) -> Result<Option<String>> {
        let archived = self.archived(message)?;

        // This way takes no copy of each layer, but does not tell documents apart.
        let is_only_document = !message.state.is_inbound() && message.terms.bundle.is_none() && number == 1;
        if is_only_document {
            self.store.extract(&archived, out)?;
            return Ok(message.filename.clone());
        }

        self.unpack(message, &archived, |documents| {
            let count = documents.len();
            let Some(document) = number.checked_sub(1).and_then(|index| documents.get_mut(index)) else {
                refuse!(NotFound, "message {} has {count} document(s)", message.id);
            };
            stream::pump(&mut document.sink.start()?, |block| out.write_all(block))?;
            Ok(document.file_name.clone())
        })
    }

    /// Unpacks a message's documents for as long as `look` takes.
    fn unpack<T>(
        &self,
        message: &Message,
        archived: &Archived,
        look: impl FnOnce(&mut [Document<Box<dyn Scratch>>]) -> Result<T>,
    ) -> Result<T> {
        let workshop = Workshop::in_store(&self.store)?;
        let config = self.config.get();
        let own_keys = config.keys.decrypters(&message.names.to, &message.names.from);

        // An envelope that was delivered unopened has no content key in the archive.
        let is_unopened = message.state.is_inbound() && archived.content_key.is_none();
        let examiner = Examiner {
            unlock: if is_unopened { Unlock::PrivateKeys(&own_keys) } else { archived.unlock() },
            trusted: explaining::known(&config).into_iter().map(|known| known.certificate).collect(),
            mic_digests: Vec::new(),
            limits: Limits::NONE,
            unpacking: unpacking_of(message),
            scratch: &|| workshop.scratch(),
        };
        let opened = examiner.examine_anyones(&archived.headers, &mut *self.store.open_body(archived)?).opened;
        look(&mut opened.result?.documents)
    }
}
