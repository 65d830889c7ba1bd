//! The MDN of each message: ours for one that we received, and the partner's for one that we sent.

use super::{Db, secrets::URL, sql::params};
use crate::{
    base::fault::{Cause, Result},
    protocol::as2::{headers::Envelope, mdn::Wire},
};

pub(super) const CONTENT: &str = "mdn";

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
    pub(super) fn to_stored(&self, mdn: &Wire) -> Result<Vec<u8>> {
        let bytes = mdn.to_bytes();
        Ok(self.db.encryption.encrypt_content(CONTENT, &bytes)?.unwrap_or(bytes))
    }

    /// One that is damaged counts as missing, and `audit` names it.
    pub(super) fn read_stored(&self, stored: Vec<u8>) -> Result<Option<Wire>> {
        match self.db.encryption.decrypt_content(CONTENT, stored) {
            Err(fault) if fault.cause == Cause::Damaged => Ok(None),
            bytes => Ok(Some(Wire::from_bytes(&bytes?))),
        }
    }

    pub fn put(&self, message: i64, mdn: &Wire) -> Result<()> {
        self.db.run(
            "INSERT INTO receipt (message, content) VALUES (?1, ?2) ON CONFLICT (message) DO UPDATE SET content = ?2",
            params![message, self.to_stored(mdn)?],
        )
    }

    pub fn get(&self, message: i64) -> Result<Option<Wire>> {
        let stored = self.db.scalar("SELECT content FROM receipt WHERE message = ?1", params![message])?;
        stored.map_or(Ok(None), |stored| self.read_stored(stored))
    }

    pub fn remove(&self, message: i64) -> Result<()> {
        self.db.run("DELETE FROM receipt WHERE message = ?1", params![message])
    }

    /// Where the partner asked for our asynchronous receipt, if it did.
    pub fn url(&self, message: i64) -> Result<Option<String>> {
        match self.db.scalar::<String>("SELECT url FROM receipt WHERE message = ?1", params![message])? {
            Some(url) => self.db.encryption.decrypt_text(URL, &url).map(Some),
            // Format 1 kept it only in the request.
            None => Ok(self.db.archive().get(message)?.and_then(|request| Envelope::read(&request.headers).mdn?.url)),
        }
    }
}
