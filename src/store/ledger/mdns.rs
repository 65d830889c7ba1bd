//! The MDN of each message: ours for one that we received, and the partner's for one that we sent.

use super::{Db, sql::params};
use crate::{
    base::fault::Result,
    protocol::as2::{headers::Envelope, mdn::Wire},
};

/// The stored MDNs, exactly as they travelled.
pub struct Mdns<'a> {
    db: &'a Db,
}

impl Db {
    pub fn mdns(&self) -> Mdns<'_> {
        Mdns { db: self }
    }
}

impl Mdns<'_> {
    pub fn put(&self, message: i64, mdn: &Wire) -> Result<()> {
        self.db.run(
            "INSERT INTO receipt (message, content) VALUES (?1, ?2) ON CONFLICT (message) DO UPDATE SET content = ?2",
            params![message, mdn.to_bytes()],
        )
    }

    pub fn get(&self, message: i64) -> Result<Option<Wire>> {
        self.db.one("SELECT content FROM receipt WHERE message = ?1", params![message], |row| {
            Ok(Wire::from_bytes(&row.get::<Vec<u8>>(0)?))
        })
    }

    pub fn remove(&self, message: i64) -> Result<()> {
        self.db.run("DELETE FROM receipt WHERE message = ?1", params![message])
    }

    /// Where the partner asked for our asynchronous receipt, if it did.
    pub fn url(&self, message: i64) -> Result<Option<String>> {
        match self.db.scalar("SELECT url FROM receipt WHERE message = ?1", params![message])? {
            Some(url) => Ok(Some(url)),
            // Format 1 kept it only in the request.
            None => Ok(self.db.archive().get(message)?.and_then(|request| Envelope::read(&request.headers).mdn?.url)),
        }
    }
}
