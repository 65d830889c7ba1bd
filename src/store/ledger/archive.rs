//! The rows of the archive. A row's one checksum covers its body, its headers and its content key.

use super::{
    Db,
    sql::{Row, params},
};
use crate::{
    base::{checksum::Checksum, fault::Result},
    protocol::mime::Headers,
    store::archive::{Archived, Body},
};

const SELECT: &str = "SELECT message, size, file, content_key, headers, body, checksum FROM archive";

fn checksum_of_head(headers: &[u8], content_key: Option<&[u8]>) -> Checksum {
    Checksum::of(&[headers, content_key.unwrap_or_default()].concat())
}

fn read(row: &Row) -> Result<Archived> {
    let body = match row.get::<Option<String>>(2)? {
        Some(name) => Body::File(name),
        None => Body::Inline(row.get::<Option<Vec<u8>>>(5)?.unwrap_or_default()),
    };
    let content_key: Option<Vec<u8>> = row.get(3)?;
    let headers: Vec<u8> = row.get(4)?;

    // If the head or the checksum itself has changed, what is left here fits no body.
    let head = checksum_of_head(&headers, content_key.as_deref());
    let stored = row.get::<Option<String>>(6)?.map(|text| Checksum::parse(&text).unwrap_or(head));
    let checksum = stored.map(|stored| stored.mixed_with(head));

    Ok(Archived { size: row.get(1)?, body, content_key, headers: Headers::parse(&headers), checksum })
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
        let (file, body) = match &archived.body {
            Body::File(name) => (Some(name), None),
            Body::Inline(bytes) => (None, Some(bytes)),
        };
        let headers = archived.headers.to_bytes();
        let head = checksum_of_head(&headers, archived.content_key.as_deref());
        let checksum = archived.checksum.map(|body| body.mixed_with(head).to_string());

        let sql = "INSERT INTO archive (message, size, file, content_key, headers, body, checksum) \
            VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7) ON CONFLICT (message) \
            DO UPDATE SET size = ?2, file = ?3, content_key = ?4, headers = ?5, body = ?6, checksum = ?7";
        self.db.run(sql, params![message, archived.size, file, archived.content_key, headers, body, checksum])
    }

    pub fn get(&self, message: i64) -> Result<Option<Archived>> {
        self.db.one(&format!("{SELECT} WHERE message = ?1"), params![message], read)
    }

    /// A page of the archive, each copy with its message's id.
    pub fn page_after(&self, message: i64) -> Result<Vec<(i64, Archived)>> {
        let sql = format!("{SELECT} WHERE message > ?1 ORDER BY message LIMIT 64");
        self.db.all(&sql, params![message], |row| Ok((row.get(0)?, read(row)?)))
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
