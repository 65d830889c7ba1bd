//! The rows of the archive.
//!
//! A plain row has one checksum, which covers its body, its headers and its content key. In an encrypted row each of
//! the three has the check of its encryption, and the body and the key open only beside those headers. Its checksum
//! is that of its blob as it is stored, so it tells nothing of the plain text.

use super::{
    Db,
    sql::{Row, params},
};
use crate::{
    base::{
        checksum::Checksum,
        fault::{Cause, Result},
        text,
    },
    protocol::mime::Headers,
    store::{
        archive::{Archived, Body},
        blobs::is_in_bucket,
        encryption::{DataKey, Encryption, KeyId},
    },
};
use std::borrow::Cow;

const SELECT: &str = "SELECT message, size, file, content_key, headers, body, checksum, storage_key FROM archive";
const HEADERS: &str = "headers";

/// The columns that may be encrypted.
struct Parts<'a> {
    headers: Vec<u8>,
    content_key: Option<Cow<'a, [u8]>>,
    body: Option<Cow<'a, [u8]>>,
}

fn purpose(part: &str, headers: &[u8]) -> String {
    format!("{part} {}", text::hex(&openssl::sha::sha256(headers)))
}

impl Parts<'_> {
    fn checksum_of_head(&self) -> Checksum {
        Checksum::of(&[&self.headers[..], self.content_key.as_deref().unwrap_or_default()].concat())
    }

    fn encrypted(&self, key: &DataKey) -> Result<Parts<'static>> {
        let encrypt = |part, bytes: &[u8]| key.encrypt(&purpose(part, &self.headers), bytes).map(Cow::Owned);
        Ok(Parts {
            headers: key.encrypt(HEADERS, &self.headers)?,
            content_key: self.content_key.as_deref().map(|bytes| encrypt("content key", bytes)).transpose()?,
            body: self.body.as_deref().map(|bytes| encrypt("body", bytes)).transpose()?,
        })
    }

    fn decrypted(&self, encryption: &Encryption, id: KeyId) -> Result<Parts<'static>> {
        let key = encryption.key(id)?;
        let headers = key.decrypt(HEADERS, &self.headers)?;
        let decrypt = |part, bytes: &[u8]| key.decrypt(&purpose(part, &headers), bytes).map(Cow::Owned);
        Ok(Parts {
            content_key: self.content_key.as_deref().map(|bytes| decrypt("content key", bytes)).transpose()?,
            body: self.body.as_deref().map(|bytes| decrypt("body", bytes)).transpose()?,
            headers,
        })
    }
}

/// A row that is damaged is still given, with a checksum that fits no body.
fn read(row: &Row, encryption: &Encryption) -> Result<Archived> {
    let bytes = |column| row.get::<Option<Vec<u8>>>(column).map(|bytes| bytes.map(Cow::Owned));
    let mut parts = Parts { headers: row.get(4)?, content_key: bytes(3)?, body: bytes(5)? };
    let storage_key = row.get::<Option<String>>(7)?.as_deref().and_then(KeyId::parse);

    let head = parts.checksum_of_head();
    let stored = row.get::<Option<String>>(6)?.map(|text| Checksum::parse(&text).unwrap_or(head));
    let checksum = match storage_key.map(|id| parts.decrypted(encryption, id)) {
        None => stored.map(|stored| stored.mixed_with(head)),
        Some(Ok(decrypted)) => {
            parts = decrypted;
            stored
        }
        Some(Err(fault)) if fault.cause == Cause::Damaged => {
            parts = Parts { headers: Vec::new(), content_key: None, body: None };
            Some(head)
        }
        Some(Err(fault)) => return Err(fault),
    };

    let inline = || Body::Inline(parts.body.map(Cow::into_owned).unwrap_or_default());
    Ok(Archived {
        message: Some(row.get(0)?),
        size: row.get(1)?,
        body: row.get::<Option<String>>(2)?.map_or_else(inline, Body::File),
        content_key: parts.content_key.map(Cow::into_owned),
        headers: Headers::parse(&parts.headers),
        checksum,
        storage_key,
    })
}

/// Each message's headers and content key, and its body or the name of its blob.
pub struct ArchiveRows<'a> {
    db: &'a Db,
}

impl Db {
    pub fn archive(&self) -> ArchiveRows<'_> {
        ArchiveRows { db: self }
    }
}

impl ArchiveRows<'_> {
    pub fn put(&self, message: i64, archived: &Archived) -> Result<()> {
        let current = self.db.encryption.current()?.map(|key| key.id);
        let (file, body, storage_key) = match &archived.body {
            Body::File(name) => (Some(name), None, archived.storage_key),
            Body::Inline(bytes) => (None, Some(bytes.into()), current),
        };
        if let Some(url) = file.filter(|name| is_in_bucket(name)) {
            self.db.loose_objects().adopt(url)?;
        }
        if storage_key != current {
            // The key has changed while the blob was being written.
            self.db.storage().ask_for_conversion()?;
        }

        let content_key = archived.content_key.as_deref().map(Cow::Borrowed);
        let plain = Parts { headers: archived.headers.to_bytes(), content_key, body };
        let (checksum, parts) = match storage_key {
            Some(id) => (archived.checksum.filter(|_| file.is_some()), plain.encrypted(&*self.db.encryption.key(id)?)?),
            None => (archived.checksum.map(|body| body.mixed_with(plain.checksum_of_head())), plain),
        };

        let sql = "INSERT INTO archive (message, size, file, content_key, headers, body, checksum, storage_key) \
            VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8) ON CONFLICT (message) \
            DO UPDATE SET size = ?2, file = ?3, content_key = ?4, headers = ?5, body = ?6, checksum = ?7, storage_key = ?8";
        let Parts { headers, content_key, body } = &parts;
        let checksum = checksum.map(|checksum| checksum.to_string());
        let storage_key = storage_key.map(|id| id.to_string());
        self.db.run(
            sql,
            params![
                message,
                archived.size,
                file,
                content_key.as_deref(),
                headers,
                body.as_deref(),
                checksum,
                storage_key
            ],
        )
    }

    pub fn get(&self, message: i64) -> Result<Option<Archived>> {
        self.db.one(&format!("{SELECT} WHERE message = ?1"), params![message], |row| read(row, &self.db.encryption))
    }

    /// In a write, the row stays as it is read until the commit. `None` also if another node is at work on it.
    pub fn get_unless_busy(&self, message: i64) -> Result<Option<Archived>> {
        let locking = if self.db.is_shared() { " FOR UPDATE SKIP LOCKED" } else { "" };
        let sql = format!("{SELECT} WHERE message = ?1{locking}");
        self.db.one(&sql, params![message], |row| read(row, &self.db.encryption))
    }

    /// A page of the archive, each copy with its message's id.
    pub fn page_after(&self, message: i64) -> Result<Vec<(i64, Result<Archived>)>> {
        let sql = format!("{SELECT} WHERE message > ?1 ORDER BY message LIMIT 64");
        self.db.all(&sql, params![message], |row| Ok((row.get(0)?, read(row, &self.db.encryption))))
    }

    /// A page of the messages' ids, each with the data key of its copy.
    pub fn keys_after(&self, message: i64) -> Result<Vec<(i64, Option<KeyId>)>> {
        let sql = "SELECT message, storage_key FROM archive WHERE message > ?1 ORDER BY message LIMIT 64";
        self.db.all(sql, params![message], |row| {
            Ok((row.get(0)?, row.get::<Option<String>>(1)?.as_deref().and_then(KeyId::parse)))
        })
    }

    pub fn last_message(&self) -> Result<i64> {
        Ok(self.db.scalar("SELECT max(message) FROM archive", &[])?.unwrap_or(0))
    }

    pub fn file_of(&self, message: i64) -> Result<Option<String>> {
        self.db.scalar("SELECT file FROM archive WHERE message = ?1", params![message])
    }

    pub fn has_file(&self, name: &str) -> Result<bool> {
        self.db.exists("SELECT 1 FROM archive WHERE file = ?1", params![name])
    }

    /// A page of the archive's file names.
    pub fn files_after(&self, after: &str) -> Result<Vec<String>> {
        let sql = "SELECT file FROM archive WHERE file IS NOT NULL AND file > ?1 ORDER BY file LIMIT 1000";
        self.db.all(sql, params![after], |row| row.get(0))
    }
}
