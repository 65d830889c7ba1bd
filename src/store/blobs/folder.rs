//! Blobs as files in `state/archive/`, in a folder for each day.
//!
//! While a blob's row is being added or removed, its file is in the spool. So after a crash only the spool needs
//! looking through: a file that a row names is moved on, and any other is deleted.

use super::{BlobSource, BlobStore};
use crate::{
    base::fault::{Cause, OnFile, Result},
    store::{files, spool::TempFile},
};
use std::{
    fs::{self, File},
    io::{self, ErrorKind, Read, Seek, SeekFrom},
    ops::Range,
    path::{Path, PathBuf},
};

pub struct Folder {
    pub root: PathBuf,
    spool: PathBuf,
}

impl Folder {
    pub fn in_state(state: &Path) -> Folder {
        Folder { root: state.join("archive"), spool: state.join("spool") }
    }

    /// A name starts with its date.
    fn day_of(&self, name: &str) -> PathBuf {
        self.root.join(name.get(..8).unwrap_or_default())
    }

    pub fn path_of(&self, name: &str) -> PathBuf {
        self.day_of(name).join(name)
    }

    fn open_file(&self, name: &str) -> Result<File> {
        let path = self.path_of(name);
        // It may be moving from the spool just now.
        File::open(&path)
            .or_else(|_| File::open(self.spool.join(name)))
            .or_else(|_| File::open(&path))
            .on(Cause::FileOpen, &path)
    }

    fn move_into_place(&self, from: &Path, name: &str) -> Result<()> {
        let day = self.day_of(name);
        let target = self.path_of(name);
        files::ensure_folder(&day)?;
        fs::rename(from, &target).on(Cause::FileRename, &target)?;
        files::sync_folder(&day)
    }
}

impl BlobSource for Folder {
    fn get(&self, name: &str, range: Range<u64>) -> Result<Box<dyn Read + '_>> {
        let mut file = self.open_file(name)?;
        file.seek(SeekFrom::Start(range.start)).on(Cause::FileRead, &self.path_of(name))?;
        Ok(Box::new(file.take(range.end.saturating_sub(range.start))))
    }

    fn size(&self, name: &str) -> Result<Option<u64>> {
        match self.open_file(name) {
            Ok(file) => Ok(Some(file.metadata().on(Cause::FileRead, &self.path_of(name))?.len())),
            Err(fault) if fault.is_not_found() => Ok(None),
            Err(fault) => Err(fault),
        }
    }

    fn open(&self, name: &str, _size: u64, _scratch: &Path) -> Result<File> {
        self.open_file(name)
    }
}

impl BlobStore for Folder {
    fn put(&self, name: &str, body: &mut dyn Read) -> Result<()> {
        let mut copy = TempFile::create(self.spool.join(format!("{name}.part")))?;
        let mut body = io::BufReader::with_capacity(crate::store::spool::WRITE_BLOCK, body);
        io::copy(&mut body, &mut copy.file).and_then(|_| copy.file.sync_data()).on(Cause::FileWrite, &copy.path)?;
        self.move_into_place(&copy.path, name)?;
        copy.keep();
        Ok(())
    }

    fn delete(&self, name: &str) -> Result<()> {
        for path in [self.spool.join(name), self.path_of(name)] {
            match fs::remove_file(&path) {
                Err(error) if error.kind() == ErrorKind::NotFound => {}
                removed => return removed.on(Cause::FileWrite, &path),
            }
        }
        Ok(())
    }

    fn put_spooled(&self, spooled: TempFile) -> Result<Option<TempFile>> {
        files::sync_folder(&self.spool)?;
        Ok(Some(spooled))
    }

    fn prepare_to_delete(&self, name: &str) {
        if fs::rename(self.path_of(name), self.spool.join(name)).is_ok() {
            // This fails while the day has other files.
            let _ = fs::remove_dir(self.day_of(name));
        }
    }

    fn keep(&self, name: &str) -> Result<()> {
        let spooled = self.spool.join(name);
        if files::is_absent(&spooled) { Ok(()) } else { self.move_into_place(&spooled, name) }
    }
}
