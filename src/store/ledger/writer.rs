//! The thread that writes. It runs all the operations that are waiting in one transaction.

use super::{Db, sql::Connection, sqlite};
use crate::base::fault::Result;
use std::sync::mpsc;

const MAX_BATCH: usize = 512;

/// Runs an operation (or is told why not), and gives what is to be done once the commit's result is known.
pub type Operation = Box<dyn FnOnce(Result<&Db>) -> (Result<()>, Reply) + Send>;
type Reply = Box<dyn FnOnce(&Result<()>) + Send>;

pub enum Writer {
    Sqlite(Box<sqlite::Writer>),
    Postgres(Db),
}

impl Writer {
    /// Runs until the queue gives `None`.
    pub fn write_batches(mut self, queue: &mpsc::Receiver<Option<Operation>>) {
        let mut is_open = true;
        while is_open && let Ok(Some(first)) = queue.recv() {
            let mut result = self.begin();
            let mut replies = Vec::new();
            for operation in std::iter::once(Some(first)).chain(queue.try_iter().take(MAX_BATCH)) {
                let Some(operation) = operation else {
                    is_open = false;
                    break;
                };
                let reply;
                (result, reply) = operation(result.map(|()| self.db()));
                replies.push(reply);
            }

            let result = result.and_then(|()| self.commit()).inspect_err(|_| self.roll_back());
            replies.into_iter().for_each(|reply| reply(&result));
        }

        if let Writer::Sqlite(sqlite) = &self {
            // It is the last chance to save a ledger that was removed while the agent was idle.
            let _ = sqlite.check_files();
        }
    }

    fn db(&self) -> &Db {
        match self {
            Writer::Sqlite(sqlite) => &sqlite.db,
            Writer::Postgres(db) => db,
        }
    }

    fn begin(&mut self) -> Result<()> {
        match self {
            Writer::Sqlite(sqlite) => sqlite.begin(),
            Writer::Postgres(db) => postgres(db).begin(),
        }
    }

    fn commit(&self) -> Result<()> {
        match self {
            Writer::Sqlite(sqlite) => sqlite.commit(),
            Writer::Postgres(db) => postgres(db).commit(),
        }
    }

    fn roll_back(&self) {
        match self {
            Writer::Sqlite(sqlite) => sqlite.roll_back(),
            Writer::Postgres(db) => postgres(db).roll_back(),
        }
    }
}

fn postgres(db: &Db) -> &super::postgres::Connection {
    match &db.connection {
        Connection::Postgres(postgres) => postgres,
        Connection::Sqlite(_) => unreachable!("this writer was made with a connection to PostgreSQL"),
    }
}
