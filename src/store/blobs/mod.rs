//! Where the bodies are that are too large for a ledger row.
//!
//! A blob never changes, and its name is never used again. It is durable before the row that names it is committed,
//! and is deleted only after that row has gone. So a crash can leave a blob without a row, which each store clears
//! away in its own manner, but never a row without its blob.

mod bucket;
mod folder;
mod pieces;

pub use bucket::{Buckets, Claim, InBuckets, LOCAL_COPY_LIFE, Uploaded, is_in_bucket, url_in};
pub use folder::Folder;
pub use pieces::Pieces;

use super::spool::TempFile;
use crate::base::fault::{Cause, OnFile, Result};
use std::{
    fs::File,
    io::{self, Read, Seek},
    ops::Range,
    path::Path,
};

/// All methods may wait for a disk or a server, so none is for the async runtime.
pub trait BlobSource: Send + Sync {
    /// The bytes of a range. The stream ends early if the blob does.
    fn get(&self, name: &str, range: Range<u64>) -> Result<Box<dyn Read + '_>>;

    /// `None` if there is no such blob.
    fn size(&self, name: &str) -> Result<Option<u64>>;

    /// The first `size` bytes as a local file. If that takes a copy, it is made in `scratch` and has no name.
    fn open(&self, name: &str, size: u64, scratch: &Path) -> Result<File> {
        local_copy(self.get(name, 0..size)?, scratch)
    }
}

/// Where a ledger keeps blobs by itself. Those in a bucket come and go by steps of their own.
pub trait BlobStore: BlobSource {
    /// Stores a stream durably. After a failure it can be given again under the same name.
    fn put(&self, name: &str, body: &mut dyn Read) -> Result<()>;

    /// It is no error if the blob has gone already.
    fn delete(&self, name: &str) -> Result<()>;

    /// Stores a synced spool file under its own name. A store that can take the file itself, without a copy, gives it
    /// back. The caller then drops it if the row is not committed, and calls [`BlobStore::keep`] if it is.
    fn put_spooled(&self, mut spooled: TempFile) -> Result<Option<TempFile>> {
        spooled.file.rewind().on(Cause::FileRead, &spooled.path)?;
        self.put(&spooled.name(), &mut spooled.file)?;
        Ok(None)
    }

    /// The blob's row is about to go. Either [`BlobStore::delete`] or [`BlobStore::keep`] follows, unless we crash.
    fn prepare_to_delete(&self, _name: &str) {}

    /// A committed row names the blob.
    fn keep(&self, _name: &str) -> Result<()> {
        Ok(())
    }
}

fn local_copy(body: impl Read, scratch: &Path) -> Result<File> {
    let mut copy = tempfile::tempfile_in(scratch).on(Cause::FileCreate, scratch)?;
    let mut body = io::BufReader::with_capacity(super::spool::WRITE_BLOCK, body);
    io::copy(&mut body, &mut copy).on(Cause::FileWrite, scratch)?;
    Ok(copy)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::ledger::Backend;

    fn keeps_the_contract(blobs: &dyn BlobStore) {
        let name = "20260131235731751-0123456789abcdef.as2";
        let body: Vec<u8> = (0..2_500_000u32).map(|n| (n.wrapping_mul(2_654_435_761) >> 24) as u8).collect();
        let end = body.len() as u64;
        assert_eq!(blobs.size(name).unwrap(), None);

        blobs.put(name, &mut body.as_slice()).unwrap();
        blobs.put(name, &mut body.as_slice()).unwrap();
        assert_eq!(blobs.size(name).unwrap(), Some(end));

        for range in
            [0..end, 0..0, 5..6, 1_048_575..1_048_577, 1_048_576..2_097_152, end - 1..end + 9, end + 1..end + 2]
        {
            let mut read = Vec::new();
            blobs.get(name, range.clone()).unwrap().read_to_end(&mut read).unwrap();
            assert!(read == body[range.start.min(end) as usize..range.end.min(end) as usize], "{range:?}");
        }

        blobs.prepare_to_delete(name);
        assert_eq!(blobs.size(name).unwrap(), Some(end), "its row may yet stay");
        blobs.keep(name).unwrap();
        blobs.prepare_to_delete(name);
        blobs.delete(name).unwrap();
        blobs.delete(name).unwrap();
        assert_eq!(blobs.size(name).unwrap(), None);
        assert!(blobs.get(name, 0..end).is_err());
    }

    #[test]
    fn a_folder_keeps_the_contract() {
        let state = tempfile::tempdir().unwrap();
        std::fs::create_dir(state.path().join("spool")).unwrap();
        keeps_the_contract(&Folder::in_state(state.path()));
    }

    #[test]
    fn pieces_keep_the_contract() {
        let state = tempfile::tempdir().unwrap();
        keeps_the_contract(&Pieces::in_ledger(
            Backend::sqlite(&state.path().join("ledger.db"), &Default::default()).unwrap(),
        ));
    }
}
