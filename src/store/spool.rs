//! Bytes on their way: in memory while small, else in a file that a thread of its own writes.
//!
//! Under a storage key that thread also encrypts them, so no plain byte reaches the disk.

use super::{
    blobs::Uploaded,
    encryption::{DataKey, Encryptor, KeyId, StoredFile, Subkey, file::reader},
};
use crate::base::{
    checksum::{Checksum, RunningChecksum},
    fault::{Cause, Fault, OnFile, Result},
    offload::Worker,
    platform,
    stream::Source,
};
use std::{
    cell::Cell,
    fs::File,
    io::{self, BufRead, Seek, Write},
    path::{Path, PathBuf},
    sync::Arc,
};

/// A message up to this size stays in memory, and its archive copy rides in the ledger.
pub const SMALL: usize = 128 * 1024;
pub(super) const WRITE_BLOCK: usize = 256 * 1024;

/// Writing to disk starts this often, so that the final sync has little left to do.
const WRITEBACK: u64 = 4 << 20;

/// A file that is removed on drop, unless kept.
pub struct TempFile {
    pub path: PathBuf,
    pub file: File,
    /// It is encrypted under this.
    key: Option<Arc<Subkey>>,
    kept: bool,
    /// A bucket has a copy, which stays only if the file is given to the archive.
    pub(super) uploaded: Option<Uploaded>,
}

impl TempFile {
    pub fn create(path: PathBuf) -> Result<TempFile> {
        let file = File::options().read(true).write(true).create_new(true).open(&path).on(Cause::FileCreate, &path)?;
        Ok(TempFile { path, file, key: None, kept: false, uploaded: None })
    }

    pub fn keep(&mut self) {
        self.kept = true;
    }

    pub fn name(&self) -> String {
        self.path.file_name().unwrap_or_default().to_string_lossy().into_owned()
    }
}

impl Drop for TempFile {
    fn drop(&mut self) {
        if !self.kept {
            // One that cannot be removed now is removed at the next start.
            let _ = std::fs::remove_file(&self.path);
        }
    }
}

/// What an encrypted file is bound to: the start of its name, which for a blob is a uid.
pub(super) fn purpose_of(path: &Path) -> String {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    format!("file {}", name.split('.').next().unwrap_or_default())
}

/// What is to become of a spool's bytes.
#[derive(Clone, Copy, PartialEq)]
enum Fate {
    /// They are only read back, so they need never reach the disk.
    Scratch,
    Durable,
    /// They are not likely to be read soon, so their pages in the cache are used again for the next.
    DurableAndUncached,
}

/// The file, as the thread that writes it has it.
struct Writing {
    file: File,
    fate: Fate,
    written: u64,
    /// The kernel has been asked to write this much to the disk.
    started: u64,
    encryptor: Option<Encryptor>,
    /// Of the encrypted bytes.
    checksum: RunningChecksum,
}

impl Writing {
    fn write_block(&mut self, block: &[u8]) -> io::Result<()> {
        let stored = match &mut self.encryptor {
            Some(encryptor) => encryptor.push(block).inspect(|stored| self.checksum.add(stored))?,
            None => block,
        };
        self.file.write_all(stored)?;
        self.written += stored.len() as u64;
        if self.fate == Fate::Scratch || self.written - self.started < WRITEBACK {
            return Ok(());
        }

        let from = std::mem::replace(&mut self.started, self.written);
        platform::start_writeback(&self.file, from, self.written - from);
        // A long queue at the disk would hold up the syncs of small messages.
        if let Some(behind) = from.checked_sub(WRITEBACK) {
            platform::await_writeback(&self.file, behind, WRITEBACK)?;
            if self.fate == Fate::DurableAndUncached {
                platform::forget_cached(&self.file, behind, WRITEBACK);
            }
        }
        Ok(())
    }

    /// Writes the last bytes. Gives the checksum of a file that is encrypted.
    fn finish(mut self, rest: &[u8]) -> io::Result<Option<RunningChecksum>> {
        let Some(mut encryptor) = self.encryptor.take() else { return self.file.write_all(rest).map(|()| None) };
        let mut stored = encryptor.push(rest)?.to_vec();
        stored.extend(encryptor.finish()?);

        self.checksum.add(&stored);
        self.file.write_all(&stored).map(|()| Some(self.checksum))
    }
}

pub struct Spool {
    path: PathBuf,
    fate: Fate,
    block: Vec<u8>,
    len: u64,
    writer: Option<Worker<Writing>>,
    file: Option<TempFile>,
    /// A write has failed, so the file has a hole and must never be taken for whole.
    failure: Option<Fault>,
    checksum: Option<RunningChecksum>,
    key: Option<Arc<DataKey>>,
    /// The file has all the bytes.
    is_written_out: bool,
    will_be_read_soon: bool,
}

/// Gives any number of spools for bytes that are only read back. Each file goes when its spool is dropped.
pub struct Scratches {
    stem: PathBuf,
    key: Option<Arc<DataKey>>,
    count: Cell<u64>,
}

impl Scratches {
    /// The files' names start with `stem`.
    pub fn new(stem: PathBuf, key: Option<Arc<DataKey>>) -> Scratches {
        Scratches { stem, key, count: Cell::new(0) }
    }

    pub fn spool(&self) -> Spool {
        let number = self.count.replace(self.count.get() + 1);
        Spool::scratch(self.stem.with_added_extension(number.to_string()), self.key.clone())
    }
}

/// A finished spool.
pub enum Spooled {
    Memory(Vec<u8>),
    /// Its data is synced; its directory entry is not.
    File(TempFile),
}

impl Spool {
    /// For bytes that will be made durable. The file is created only if it is needed.
    pub fn new(path: PathBuf, key: Option<Arc<DataKey>>) -> Spool {
        Spool {
            path,
            fate: Fate::Durable,
            block: Vec::new(),
            len: 0,
            writer: None,
            file: None,
            failure: None,
            checksum: None,
            key,
            is_written_out: false,
            will_be_read_soon: true,
        }
    }

    /// Takes a checksum of the bytes as they are stored.
    pub fn checksummed(self) -> Spool {
        Spool { checksum: self.key.is_none().then(RunningChecksum::default), ..self }
    }

    /// Nothing may be written after this. One that is encrypted and has no file has none.
    pub fn checksum(&mut self) -> Result<Option<Checksum>> {
        if self.len > SMALL as u64 {
            self.write_out()?;
        }
        Ok(self.checksum.as_ref().map(RunningChecksum::so_far))
    }

    pub fn key(&self) -> Option<KeyId> {
        self.key.as_ref().map(|key| key.id)
    }

    /// For bytes that are not likely to be read soon.
    pub fn uncached(self) -> Spool {
        let fate = if self.fate == Fate::Scratch { Fate::Scratch } else { Fate::DurableAndUncached };
        Spool { fate, will_be_read_soon: false, ..self }
    }

    pub(super) fn will_be_read_soon(&self) -> bool {
        self.will_be_read_soon
    }

    /// Takes the bytes of a plain file, which must never change, as its own. Nothing may be written after this.
    pub(super) fn link(mut self, other: &Path) -> Result<Spool> {
        std::fs::hard_link(other, &self.path).on(Cause::FileCreate, &self.path)?;
        let file = File::options().read(true).append(true).open(&self.path).on(Cause::FileOpen, &self.path)?;
        let mut file = TempFile { path: self.path.clone(), file, key: None, kept: false, uploaded: None };
        self.len = file.file.metadata()?.len();
        if let Some(checksum) = &mut self.checksum {
            crate::base::stream::pump(&mut file.file.start()?, |block| {
                checksum.add(block);
                Ok(())
            })?;
            file.file.rewind()?;
        }
        if self.len <= SMALL as u64 {
            io::Read::read_to_end(&mut file.file, &mut self.block)?;
        } else {
            self.file = Some(file);
        }
        Ok(self)
    }

    /// For bytes that are only read back.
    pub fn scratch(path: PathBuf, key: Option<Arc<DataKey>>) -> Spool {
        Spool { fate: Fate::Scratch, ..Spool::new(path, key) }
    }

    pub fn size(&self) -> u64 {
        self.len
    }

    fn checked(&mut self, step: impl FnOnce(&mut Spool) -> io::Result<()>) -> Result<()> {
        if self.failure.is_none() {
            self.failure = step(self).on(Cause::FileWrite, &self.path).err();
        }
        self.failure.clone().map_or(Ok(()), Err)
    }

    fn file(&mut self) -> io::Result<&mut TempFile> {
        let file = match self.file.take() {
            Some(file) => file,
            None => {
                let mut file = TempFile::create(self.path.clone())?;
                file.key =
                    self.key.as_ref().map(|key| key.new_subkey(&purpose_of(&self.path))).transpose()?.map(Arc::new);
                file
            }
        };
        Ok(self.file.insert(file))
    }

    fn begin_writing(&mut self) -> io::Result<Writing> {
        let fate = self.fate;
        let TempFile { file, key, .. } = self.file()?;
        let encryptor = key.clone().map(Encryptor::new);
        Ok(Writing { file: file.try_clone()?, fate, written: 0, started: 0, encryptor, checksum: Default::default() })
    }

    fn hand_over(&mut self) -> io::Result<()> {
        let writer = match self.writer.take() {
            Some(writer) => writer,
            None => Worker::start("spool", self.begin_writing()?, Writing::write_block)?,
        };
        self.writer = Some(writer.take(&mut self.block)?);
        Ok(())
    }

    /// Brings all the bytes into the file.
    fn write_out(&mut self) -> Result<()> {
        self.checked(|spool| {
            if std::mem::replace(&mut spool.is_written_out, true) {
                return Ok(());
            }
            let writing = match spool.writer.take() {
                Some(writer) => writer.finish()?,
                None => spool.begin_writing()?,
            };
            let of_encrypted = writing.finish(&std::mem::take(&mut spool.block))?;
            spool.checksum = of_encrypted.or(spool.checksum.take());
            Ok(())
        })
    }

    /// The bytes as a file that has no name, and is not synced.
    pub fn into_nameless(mut self) -> Result<StoredFile> {
        self.write_out()?;
        let TempFile { file, key, .. } = self.file()?;
        Ok(StoredFile::new(file.try_clone()?, key.clone()))
    }

    /// The bytes as a file, whatever their size. A large one is synced, a small one is left to a group sync.
    pub fn into_file(mut self) -> Result<TempFile> {
        self.write_out()?;
        if self.len > SMALL as u64 {
            self.checked(|spool| spool.file()?.file.sync_data())?;
        }
        self.file.ok_or_else(|| Cause::FileCreate.because("a spool file is missing"))
    }

    /// For bytes that are made durable elsewhere.
    pub(super) fn finish_unsynced(mut self) -> Result<Spooled> {
        if self.len <= SMALL as u64 {
            return Ok(Spooled::Memory(self.block));
        }
        self.write_out()?;
        self.file.map(Spooled::File).ok_or_else(|| Cause::FileCreate.because("a spool file is missing"))
    }

    pub fn finish(self) -> Result<Spooled> {
        if self.len <= SMALL as u64 { Ok(Spooled::Memory(self.block)) } else { self.into_file().map(Spooled::File) }
    }
}

impl Write for Spool {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.block.len() == WRITE_BLOCK {
            self.checked(Spool::hand_over)?;
        }
        let n = bytes.len().min(WRITE_BLOCK - self.block.len());
        self.block.extend_from_slice(&bytes[..n]);
        self.len += n as u64;
        if let Some(checksum) = &mut self.checksum {
            checksum.add(&bytes[..n]);
        }
        Ok(n)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Source for Spool {
    /// Nothing may be written after this.
    fn start(&mut self) -> io::Result<Box<dyn BufRead + '_>> {
        if self.len <= SMALL as u64 {
            return Ok(Box::new(self.block.as_slice()));
        }
        self.write_out()?;
        let file = self.file()?;
        reader(&file.file, file.key.as_deref())
    }
}

impl Source for Spooled {
    fn start(&mut self) -> io::Result<Box<dyn BufRead + '_>> {
        match self {
            Spooled::Memory(bytes) => bytes.start(),
            Spooled::File(file) => reader(&file.file, file.key.as_deref()),
        }
    }
}

impl Source for File {
    fn start(&mut self) -> io::Result<Box<dyn BufRead + '_>> {
        reader(self, None)
    }
}
