//! The pool of connections that only read.

use super::{Db, Server, postgres, sqlite};
use crate::{
    base::fault::{Cause, Result},
    store::encryption::Encryption,
};
use scheduled_thread_pool::ScheduledThreadPool;
use std::{
    convert::Infallible,
    path::Path,
    sync::{Arc, LazyLock},
    time::Duration,
};

const MAX_READERS: u32 = 12;
const WAIT_FOR_A_READER: Duration = Duration::from_secs(30);
const IDLE_LIFE: Duration = Duration::from_secs(60);

/// The one thread on which all pools add and retire connections.
static POOL_THREAD: LazyLock<Arc<ScheduledThreadPool>> = LazyLock::new(|| {
    Arc::new(ScheduledThreadPool::builder().num_threads(1).thread_name_pattern("ledger-pool").build())
});

/// Where a ledger is.
#[derive(Clone)]
pub(super) enum Site {
    File(Arc<sqlite::Shared>),
    Server(Arc<postgres::Shared>),
}

impl Site {
    fn reader(&self) -> Result<Db> {
        match self {
            Site::File(file) => file.reader(),
            Site::Server(server) => server.reader(),
        }
    }
}

/// The pool holds slots, which their first user fills. So a failure to connect goes straight to whoever asked,
/// where the pool would hide it until its time-out.
struct Slots;

impl r2d2::ManageConnection for Slots {
    type Connection = Option<Db>;
    type Error = Infallible;

    fn connect(&self) -> Result<Option<Db>, Infallible> {
        Ok(None)
    }

    fn is_valid(&self, _: &mut Option<Db>) -> Result<(), Infallible> {
        Ok(())
    }

    /// A connection to PostgreSQL connects again by itself.
    fn has_broken(&self, _: &mut Option<Db>) -> bool {
        false
    }
}

pub struct Readers {
    pub(super) site: Site,
    pool: r2d2::Pool<Slots>,
}

impl Readers {
    pub(super) fn new(site: Site) -> Readers {
        let pool = r2d2::Pool::builder()
            .max_size(MAX_READERS)
            .min_idle(Some(0))
            .idle_timeout(Some(IDLE_LIFE))
            .max_lifetime(None)
            .connection_timeout(WAIT_FOR_A_READER)
            .test_on_check_out(false)
            .thread_pool(POOL_THREAD.clone())
            .build_unchecked(Slots);
        Readers { site, pool }
    }

    pub fn of_file(path: &Path, encryption: &Encryption) -> Readers {
        Readers::new(Site::File(sqlite::Shared::new(path, encryption)))
    }

    pub fn of_server(server: Server, encryption: &Encryption) -> Readers {
        Readers::new(Site::Server(postgres::Shared::new(server, encryption)))
    }

    /// Runs `query` on this thread, which must not be one of the async runtime's.
    pub fn read<T>(&self, query: impl FnOnce(&Db) -> Result<T>) -> Result<T> {
        let mut slot =
            self.pool.get().map_err(|_| Cause::Database.because("all connections to the ledger are busy"))?;
        let db = match slot.take() {
            Some(db) => db,
            None => self.site.reader()?,
        };
        query(slot.insert(db))
    }

    /// Closes the connections that are not in use.
    pub(super) fn close_idle(&self) {
        let idle: Vec<_> = std::iter::from_fn(|| self.pool.try_get()).collect();
        for mut slot in idle {
            *slot = None;
        }
    }
}

impl Drop for Readers {
    /// The pool's thread may hold the pool a little longer, and the files should be closed by now.
    fn drop(&mut self) {
        self.close_idle();
    }
}
