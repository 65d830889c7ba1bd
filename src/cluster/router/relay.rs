//! A request that is passed on unread: its headers, and a body that can be sent again.

use super::Load;
use crate::{
    base::{
        fault::{Cause, Code, Fault, OnFile, Result, refuse},
        transfers::{Transfer, Transfers},
        workers::joined,
    },
    model::settings::Settings,
    net::{
        arriving::{self, Arriving, Gathered},
        client::{Growth, Outgoing},
        spelling,
    },
    protocol::mime::Headers,
    store::encryption::{Encryption, Encryptor, StoredFile},
};
use bytes::Bytes;
use hyper::body::Incoming;
use std::{io::Write, net::SocketAddr, path::PathBuf, sync::Arc};
use tokio::{sync::watch, task::spawn_blocking};
use tokio_util::task::AbortOnDropHandle;

/// Fields that concern one connection.
const HOP_BY_HOP: [&str; 10] = [
    "connection",
    "content-length",
    "expect",
    "keep-alive",
    "proxy-authorization",
    "proxy-connection",
    "te",
    "trailer",
    "transfer-encoding",
    "upgrade",
];

/// The headers without those that concern one connection, and without the `P2P-` fields in which agents speak to each other.
pub fn passed_on(headers: &Headers) -> Headers {
    let is_ours = |name: &str| name.get(..4).is_some_and(|start| start.eq_ignore_ascii_case("P2P-"));
    let kept = headers
        .iter()
        .filter(|(name, _)| !is_ours(name) && !HOP_BY_HOP.iter().any(|field| field.eq_ignore_ascii_case(name)));
    kept.fold(Headers::default(), |headers, (name, value)| headers.with(&spelling::usual(name), value))
}

/// What becomes of a body that is too large to keep in memory.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum LargeBody {
    Spool,
    /// It is not encrypted, and must not reach the disk.
    Refuse,
}

/// Takes in bodies so that they can be sent again.
pub(super) struct Spooler {
    folder: PathBuf,
    encryption: Encryption,
    transfers: Transfers,
    /// Each large body holds a clone.
    slots: Arc<()>,
}

pub(super) struct Relayed {
    pub body: Outgoing,
    large: Option<Large>,
}

struct Large {
    growth: watch::Receiver<Growth>,
    _spooling: AbortOnDropHandle<()>,
    _slot: Arc<()>,
    _progress: Arc<Transfer>,
}

impl Spooler {
    pub fn new(folder: PathBuf, encryption: Encryption, transfers: Transfers) -> Spooler {
        Spooler { folder, encryption, transfers, slots: Arc::default() }
    }

    /// A small body is read now. A large one goes on into a file with no name, at the partner's pace.
    pub async fn begin(
        &self,
        incoming: Incoming,
        settings: &Settings,
        large: LargeBody,
        from: SocketAddr,
    ) -> Result<Relayed> {
        let Gathered { start, rest, failure, expected, received } = arriving::gather(incoming, settings).await;
        if let Some(fault) = failure {
            return Err(fault);
        }
        let Some(rest) = rest else { return Ok(Relayed { body: Outgoing::bytes(start), large: None }) };
        if large == LargeBody::Refuse {
            refuse!(InsufficientSecurity, "the message is not encrypted, which we demand");
        }

        let slot = self.take_slot(settings.limits.large_transfers)?;
        let file = SpoolFile::create(self.folder.clone(), &self.encryption).await?;
        let growth = file.growth.subscribe();
        let body = Outgoing::growing(file.file.clone(), expected, growth.clone());
        let large = Large {
            growth,
            _spooling: AbortOnDropHandle::new(tokio::spawn(file.fill(start.into(), rest))),
            _slot: slot,
            _progress: self.transfers.track("", format!("routing from {from}"), expected, received),
        };
        Ok(Relayed { body, large: Some(large) })
    }

    fn take_slot(&self, limit: u64) -> Result<Arc<()>> {
        let slot = self.slots.clone();
        if Arc::strong_count(&slot) as u64 > limit + 1 {
            refuse!(Busy, "{limit} large messages are already arriving (--max-large-transfers)");
        }
        Ok(slot)
    }
}

impl Relayed {
    pub fn load(&self) -> Load {
        if self.large.is_some() { Load::Large } else { Load::Small }
    }

    /// Why the body will never be whole.
    pub fn failure(&self) -> Option<Fault> {
        self.large.as_ref()?.growth.borrow().end.clone()?.err()
    }
}

struct SpoolFile {
    file: Arc<StoredFile>,
    folder: PathBuf,
    encryptor: Option<Encryptor>,
    received: u64,
    growth: watch::Sender<Growth>,
}

impl SpoolFile {
    async fn create(folder: PathBuf, encryption: &Encryption) -> Result<SpoolFile> {
        let key = encryption.transient()?.map(|key| key.new_subkey("relayed body")).transpose()?.map(Arc::new);
        joined(spawn_blocking(move || {
            let file = tempfile::tempfile_in(&folder).on(Cause::FileCreate, &folder);
            let file = file.map_err(|fault| fault.with_code(Code::TemporaryFile))?;
            let encryptor = key.clone().map(Encryptor::new);
            let file = Arc::new(StoredFile::new(file, key));
            Ok(SpoolFile { file, folder, encryptor, received: 0, growth: watch::Sender::default() })
        }))
        .await
    }

    async fn fill(self, start: Bytes, mut rest: Arriving) {
        let growth = self.growth.clone();
        let copy = async {
            let mut file = joined(spawn_blocking(move || self.append(&start))).await?;
            while let Some(block) = rest.next().await? {
                file = joined(spawn_blocking(move || file.append(&block))).await?;
            }
            joined(spawn_blocking(move || file.finish())).await
        };
        let end = copy.await;
        growth.send_modify(|growth| growth.end = Some(end));
    }

    /// What is encrypted can be read only once its chunk is full.
    fn append(mut self, block: &[u8]) -> Result<SpoolFile> {
        let stored = self.encryptor.as_mut().map_or(Ok(block), |encryptor| encryptor.push(block))?;
        (&self.file.file).write_all(stored).on(Cause::FileWrite, &self.folder)?;
        self.received += block.len() as u64;

        let readable = self.encryptor.as_ref().map_or(self.received, Encryptor::covered);
        self.growth.send_modify(|growth| growth.written = readable);
        Ok(self)
    }

    fn finish(self) -> Result<()> {
        if let Some(encryptor) = self.encryptor {
            (&self.file.file).write_all(&encryptor.finish()?).on(Cause::FileWrite, &self.folder)?;
        }
        self.growth.send_modify(|growth| growth.written = self.received);
        Ok(())
    }
}
