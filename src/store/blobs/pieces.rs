//! Blobs in a shared ledger, in pieces, where every node can reach them.

use super::{BlobSource, BlobStore};
use crate::{
    base::fault::{Cause, OnFile, Result, refuse},
    store::ledger::{Backend, Commit},
};
use jiff::{SignedDuration, Timestamp};
use std::{
    io::{self, Cursor, Read},
    ops::Range,
    path::Path,
    sync::Arc,
};

const PIECE: u64 = 1 << 20;
/// A blob's first piece may be this much older than its message's row.
const LONGEST_UPLOAD: SignedDuration = SignedDuration::from_hours(24);

pub struct Pieces {
    backend: Arc<Backend>,
}

impl Pieces {
    pub fn in_ledger(backend: Arc<Backend>) -> Pieces {
        Pieces { backend }
    }

    /// Deletes the pieces that a crash or a failed commit has left without a row.
    pub fn remove_strays(&self, now: Timestamp, should_end: &dyn Fn() -> bool) -> Result<()> {
        let before = now.checked_sub(LONGEST_UPLOAD).unwrap_or_default();
        while !should_end() && self.backend.write(move |db| db.pieces().remove_some_strays(before)).wait()? > 0 {}
        Ok(())
    }

    /// From `position` to the end of the piece that holds it. It is empty beyond the blob's end.
    fn rest_of_piece(&self, name: &str, position: u64) -> Result<Cursor<Vec<u8>>> {
        let Some(piece) = self.backend.readers.read(|db| db.pieces().at_or_before(name, position))? else {
            refuse!(FileRead, "the database lacks {name} from byte {position} on");
        };
        let mut rest = Cursor::new(piece.bytes);
        rest.set_position(position - piece.start);
        Ok(rest)
    }
}

struct Reader<'a> {
    pieces: &'a Pieces,
    name: String,
    position: u64,
    piece: Cursor<Vec<u8>>,
}

impl Read for Reader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.piece.position() == self.piece.get_ref().len() as u64 {
            self.piece = self.pieces.rest_of_piece(&self.name, self.position)?;
        }
        let count = self.piece.read(buffer)?;
        self.position += count as u64;
        Ok(count)
    }
}

impl BlobSource for Pieces {
    fn get(&self, name: &str, range: Range<u64>) -> Result<Box<dyn Read + '_>> {
        let piece = self.rest_of_piece(name, range.start)?;
        let reader = Reader { pieces: self, name: name.to_owned(), position: range.start, piece };
        Ok(Box::new(reader.take(range.end.saturating_sub(range.start))))
    }

    fn size(&self, name: &str) -> Result<Option<u64>> {
        self.backend.readers.read(|db| db.pieces().total_size(name))
    }
}

impl BlobStore for Pieces {
    /// Reads the next piece while the last is being committed.
    fn put(&self, name: &str, body: &mut dyn Read) -> Result<()> {
        let mut start = 0;
        let mut committing: Option<Commit<()>> = None;
        loop {
            let mut piece = Vec::with_capacity(PIECE as usize);
            let size = body.take(PIECE).read_to_end(&mut piece).on(Cause::FileRead, Path::new(name))? as u64;
            if size == 0 {
                return committing.map_or(Ok(()), Commit::wait);
            }

            let name = name.to_owned();
            let next = self.backend.write(move |db| db.pieces().put(&name, start, &piece));
            if let Some(earlier) = committing.replace(next) {
                earlier.wait()?;
            }
            start += size;
        }
    }

    fn delete(&self, name: &str) -> Result<()> {
        loop {
            let name = name.to_owned();
            if self.backend.write(move |db| db.pieces().remove_some(&name)).wait()?.is_finished {
                return Ok(());
            }
        }
    }
}
