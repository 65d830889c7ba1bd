//! One store, with its writer and its readers.

use super::{
    Ailment, Commit, Db, Readers, Server,
    condition::Condition,
    postgres,
    queue::Queue,
    readers::Site,
    sqlite::{self, Goal, Shrinking},
    writer::{self, Writer},
};
use crate::{
    base::{
        fault::{Cause, Result},
        log::lock,
    },
    store::encryption::Encryption,
};
use std::{
    path::Path,
    sync::{Arc, Mutex, mpsc},
    time::Duration,
};

/// Folding a large write-ahead log into the file can take this long.
const PATIENCE_WITH_A_SOUND_FILE: Duration = Duration::from_secs(600);
const PATIENCE_OTHERWISE: Duration = Duration::from_secs(2);

pub struct Backend {
    queue: Arc<Queue>,
    /// Its sender is dropped when the writer has ended.
    has_closed: Mutex<mpsc::Receiver<()>>,
    pub readers: Readers,
}

impl Backend {
    pub fn sqlite(path: &Path, encryption: &Encryption) -> Result<Arc<Backend>> {
        let file = sqlite::Shared::new(path, encryption);
        Backend::start(sqlite::Writer::open(&file)?, Site::File(file))
    }

    /// The first write connects, and creates or migrates the schema.
    pub fn postgres(server: Server, encryption: &Encryption) -> Result<Arc<Backend>> {
        let server = postgres::Shared::new(server, encryption);
        Backend::start(postgres::Writer::new(&server)?, Site::Server(server))
    }

    fn start(writer: impl Writer + Send + 'static, site: Site) -> Result<Arc<Backend>> {
        let queue = Arc::new(Queue::default());
        let (closing, has_closed) = mpsc::channel();

        let served = queue.clone();
        std::thread::Builder::new().name("ledger".to_owned()).spawn(move || {
            writer::serve(writer, &served);
            drop(closing);
        })?;
        Ok(Arc::new(Backend { queue, has_closed: Mutex::new(has_closed), readers: Readers::new(site) }))
    }

    pub(super) fn server(&self) -> Option<&postgres::Shared> {
        match &self.readers.site {
            Site::Server(server) => Some(server),
            Site::File(_) => None,
        }
    }

    pub(super) fn condition(&self) -> &Condition {
        match &self.readers.site {
            Site::Server(server) => &server.condition,
            Site::File(file) => &file.condition,
        }
    }

    /// The server's address. `None` for the embedded ledger.
    pub fn shown(&self) -> Option<&str> {
        self.server().map(|shared| &*shared.server.shown)
    }

    /// New connections use this server's password and TLS settings.
    pub fn renew_login(&self, server: Server) {
        if let Some(shared) = self.server() {
            shared.renew_login(server);
        }
    }

    /// Queues `operation` for the next transaction. It takes effect whole or not at all, whatever the others do.
    pub fn write<T: Send + 'static>(&self, operation: impl FnOnce(&Db) -> Result<T> + Send + 'static) -> Commit<T> {
        match self.check() {
            Ok(()) => self.queue.push(operation),
            Err(fault) => Commit::refused(fault),
        }
    }

    /// One short step of giving the embedded ledger's unused space back to the file system.
    pub fn shrink(&self, goal: Goal) -> Result<Shrinking> {
        self.check()?;
        self.queue.push_shrink(goal).wait()
    }

    /// Fails while a write would not get its turn. Those that are waiting then fail too, since the writer may be
    /// stuck and unable to tell them.
    pub(super) fn check(&self) -> Result<()> {
        let fault = match self.condition().ailment().filter(Ailment::stops_writes) {
            None => return Ok(()),
            Some(Ailment::Removed(fault) | Ailment::CommitInDoubt(fault)) => fault,
            Some(ailment) => Cause::Database.because(ailment.to_string()),
        };
        self.queue.refuse_all(&fault);
        Err(fault)
    }

    /// Commits what is queued and closes the connections, which folds SQLite's write-ahead log into
    /// its file. A commit in doubt is left as a crash would leave it.
    pub fn close(&self) {
        self.readers.close_idle();
        self.queue.close();

        let is_sound_file = self.server().is_none() && self.check().is_ok();
        let patience = if is_sound_file { PATIENCE_WITH_A_SOUND_FILE } else { PATIENCE_OTHERWISE };
        let _ = lock(&self.has_closed).recv_timeout(patience);
    }
}

impl Drop for Backend {
    fn drop(&mut self) {
        self.queue.close();
    }
}
