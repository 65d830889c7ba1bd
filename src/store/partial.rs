//! What has arrived of broken transfers (AS2 Restart), in `state/partial/`.
//!
//! `PAIR-TAG.part` grows. Its `.synced` file has a boot's id and how much was on disk in it, since after a
//! power cut the rest cannot be trusted. Once complete it is `.whole`, never changes, and is linked into the spool.
//!
//! Under a storage key the name ends in the id of the data key, and the file is encrypted. So after a change of key
//! an earlier transfer is not found, and its sender begins again. A whole one is then copied into the spool.

use super::{
    encryption::{
        DataKey, Encryption, Encryptor, StoredFile, Subkey,
        file::header_of,
        format::{CHUNK, chunk_offset},
    },
    files,
    spool::{Spool, purpose_of},
};
use crate::{
    base::{
        fault::{Cause, Fault, OnFile, Result},
        log::lock,
        platform::{self, BOOT_ID},
        stream::{self, Source},
        text,
    },
    model::PartnershipId,
};
use jiff::Timestamp;
use std::{
    collections::HashMap,
    fs::{self, File},
    io::{Seek, SeekFrom, Write},
    path::{Path, PathBuf},
    sync::{Arc, Mutex, Weak},
    time::Duration,
};
use tokio::sync::OwnedMutexGuard;
use tokio_util::sync::CancellationToken;

const MAX_FOR_A_PAIR: usize = 64;
/// A whole one only serves a sender that missed our answer.
const WHOLE_LIFE: Duration = Duration::from_secs(3600);

/// Writing to disk starts this often, so that the final sync has little left to do.
const WRITEBACK: u64 = 4 << 20;

/// A transfer that a request is writing, or was.
struct InUse {
    writer: Weak<tokio::sync::Mutex<()>>,
    /// Tells that request to make way.
    superseded: CancellationToken,
}

impl InUse {
    fn is_busy(&self) -> bool {
        self.writer.strong_count() > 0
    }
}

/// A `.part` or `.whole` file.
struct Stored {
    path: PathBuf,
    size: u64,
    modified: Timestamp,
}

fn has_extension(path: &Path, extension: &str) -> bool {
    path.extension().is_some_and(|own| own == extension)
}

pub struct Partials {
    folder: PathBuf,
    encryption: Encryption,
    in_use: Mutex<HashMap<PathBuf, InUse>>,
}

/// One transfer, which no other request touches while this is held.
pub struct Partial {
    base: PathBuf,
    key: Option<Arc<DataKey>>,
    /// Fires when a later request wants it: the sender has given this connection up.
    pub superseded: CancellationToken,
    _writer: OwnedMutexGuard<()>,
}

fn digest(text: &str) -> String {
    text::hex(&openssl::sha::sha256(text.as_bytes())[..12])
}

impl Partials {
    pub fn new(folder: PathBuf, encryption: Encryption) -> Partials {
        Partials { folder, encryption, in_use: Mutex::default() }
    }

    pub async fn take(&self, names: &PartnershipId, tag: &str) -> Result<Partial> {
        let key = self.encryption.current()?;
        let key_id = key.as_ref().map_or_else(String::new, |key| format!("-{}", key.id));
        let base =
            self.folder.join(format!("{}-{}{key_id}", digest(&names.to_string()), digest(tag.trim_matches('"'))));
        let superseded = CancellationToken::new();
        let writer = {
            let mut in_use = lock(&self.in_use);
            in_use.retain(|_, transfer| transfer.is_busy());
            let writer = in_use.get(&base).and_then(|transfer| transfer.writer.upgrade()).unwrap_or_default();
            let ours = InUse { writer: Arc::downgrade(&writer), superseded: superseded.clone() };
            if let Some(earlier) = in_use.insert(base.clone(), ours) {
                earlier.superseded.cancel();
            }
            writer
        };
        Ok(Partial { base, key, superseded, _writer: writer.lock_owned().await })
    }

    /// Newest first.
    fn list(&self) -> Vec<Stored> {
        let stored = |entry: fs::DirEntry| {
            let metadata = entry.metadata().ok()?;
            let modified = Timestamp::try_from(metadata.modified().ok()?).ok()?;
            Some(Stored { path: entry.path(), size: metadata.len(), modified })
        };
        let mut all: Vec<_> = fs::read_dir(&self.folder).into_iter().flatten().flatten().filter_map(stored).collect();
        all.retain(|file| has_extension(&file.path, "part") || has_extension(&file.path, "whole"));
        all.sort_by_key(|file| std::cmp::Reverse(file.modified));
        all
    }

    fn remove_unless_busy(&self, path: &Path) {
        let in_use = lock(&self.in_use);
        if !in_use.get(&path.with_extension("")).is_some_and(InUse::is_busy) {
            let _ = fs::remove_file(path);
            let _ = fs::remove_file(path.with_extension("synced"));
        }
    }

    /// Removes those that are plain or under an earlier key, which no request would find.
    pub(super) fn remove_those_of_other_keys(&self) {
        let Ok(Some(key)) = self.encryption.current() else { return };
        let ending = format!("-{}", key.id);
        for file in self.list() {
            if !file.path.with_extension("").to_string_lossy().ends_with(&ending) {
                self.remove_unless_busy(&file.path);
            }
        }
    }

    /// Removes those that have not grown for `life`.
    pub fn expire(&self, now: Timestamp, life: Duration) {
        self.remove_those_of_other_keys();
        for file in self.list() {
            let life = if has_extension(&file.path, "whole") { life.min(WHOLE_LIFE) } else { life };
            if file.modified < now.checked_sub(life).unwrap_or_default() {
                self.remove_unless_busy(&file.path);
            }
        }
    }

    /// Drops the pair's oldest, so that the others fit into `room`.
    pub fn make_room(&self, names: &PartnershipId, mut room: u64) {
        let pair = digest(&names.to_string());
        let is_of_pair = |file: &Stored| {
            file.path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(pair.as_bytes()))
        };
        for (index, file) in self.list().into_iter().filter(is_of_pair).enumerate() {
            match room.checked_sub(file.size).filter(|_| index + 1 < MAX_FOR_A_PAIR) {
                Some(left) => room = left,
                None => self.remove_unless_busy(&file.path),
            }
        }
    }
}

/// These work on files, so none is for the async runtime.
impl Partial {
    fn whole_path(&self) -> PathBuf {
        self.base.with_extension("whole")
    }

    fn subkey_of(&self, file: &File) -> Result<Option<Arc<Subkey>>> {
        let Some(key) = &self.key else { return Ok(None) };
        let header = header_of(file).on(Cause::FileRead, &self.base)?;
        Ok(Some(Arc::new(key.subkey_of(&header, &purpose_of(&self.base))?)))
    }

    fn read(&self, path: &Path) -> Result<StoredFile> {
        let file = File::open(path).on(Cause::FileOpen, path)?;
        let key = self.subkey_of(&file)?;
        Ok(StoredFile::new(file, key))
    }

    /// How much of the transfer is in one of its files, of which only `trusted` bytes count.
    fn size_of(&self, path: &Path, trusted: u64) -> Option<u64> {
        let stored = self.read(path).ok()?;
        Some(stored.sound_size(stored.file.metadata().ok()?.len().min(trusted)))
    }

    pub fn whole(&self) -> Option<u64> {
        self.size_of(&self.whole_path(), u64::MAX)
    }

    /// How many bytes of the transfer we have.
    pub fn held(&self) -> u64 {
        self.whole().or_else(|| self.trusted_part()).unwrap_or(0)
    }

    fn trusted_part(&self) -> Option<u64> {
        let note = fs::read_to_string(self.base.with_extension("synced")).ok()?;
        let (boot, synced) = note.trim().split_once(' ')?;
        let is_same_boot = boot == *BOOT_ID && !boot.is_empty();
        self.size_of(&self.base.with_extension("part"), if is_same_boot { u64::MAX } else { synced.parse().ok()? })
    }

    pub fn discard(&self) {
        for extension in ["whole", "part", "synced"] {
            let _ = fs::remove_file(self.base.with_extension(extension));
        }
    }

    /// Syncs what has been written, and notes how much that is.
    fn sync(&self, file: &File) -> Result<()> {
        let size = file.metadata()?.len();
        file.sync_data().on(Cause::FileWrite, &self.base)?;

        let note = self.base.with_extension("synced");
        let _ = fs::remove_file(&note);
        files::create(&note, 0o600, format!("{} {size}\n", *BOOT_ID).as_bytes())
    }

    /// Where in the file the bytes from `start` on are to be written, and what encrypts them.
    fn resume_at(&self, start: u64, path: &Path) -> Result<(u64, Option<Encryptor>)> {
        let Some(key) = &self.key else { return Ok((start, None)) };
        if start == 0 {
            return Ok((0, Some(Encryptor::new(Arc::new(key.new_subkey(&purpose_of(path))?)))));
        }

        let stored = self.read(path)?;
        let chunks = start / CHUNK as u64;
        let pending = stored.read_range(chunks * CHUNK as u64, start as usize % CHUNK).on(Cause::FileRead, path)?;
        Ok((chunk_offset(chunks), self.subkey_of(&stored.file)?.map(|key| Encryptor::resuming(key, chunks, pending))))
    }

    /// The file, cut at `start`, to write on from there.
    pub fn open(&self, start: u64) -> Result<Appender> {
        let path = self.base.with_extension("part");
        if start == 0 {
            self.discard();
        }
        let (end, encryptor) = self.resume_at(start, &path).inspect_err(|fault| self.discard_if_damaged(fault))?;

        files::ensure_folder(path.parent().unwrap_or(&path))?;
        let mut file =
            File::options().create(true).write(true).truncate(false).open(&path).on(Cause::FileCreate, &path)?;
        file.set_len(end).and_then(|()| file.seek(SeekFrom::Start(end))).on(Cause::FileWrite, &path)?;
        self.sync(&file)?;
        Ok(Appender { path, file, encryptor, end, started: end })
    }

    /// The sender then begins again, rather than meet the same damage.
    fn discard_if_damaged(&self, fault: &Fault) {
        if fault.cause == Cause::Damaged {
            self.discard();
        }
    }

    /// Keeps what has come, for the sender to resume.
    pub fn pause(&self, appender: Appender) -> Result<()> {
        self.sync(&appender.finish()?)
    }

    pub fn complete(&self, appender: Appender) -> Result<()> {
        let file = appender.finish()?;
        file.sync_data()
            .and_then(|()| fs::rename(self.base.with_extension("part"), self.whole_path()))
            .on(Cause::FileWrite, &self.base)?;
        let _ = fs::remove_file(self.base.with_extension("synced"));
        Ok(())
    }

    /// Makes the whole transfer the content of `spool`.
    pub fn fill(&self, mut spool: Spool) -> Result<Spool> {
        let path = self.whole_path();
        if self.key.is_none() && spool.key().is_none() {
            return spool.link(&path);
        }
        let copied = stream::pump(&mut self.read(&path)?.start()?, |block| spool.write_all(block));
        copied.on(Cause::FileRead, &path).inspect_err(|fault| self.discard_if_damaged(fault))?;
        Ok(spool)
    }
}

/// Adds to a transfer's file.
pub struct Appender {
    path: PathBuf,
    file: File,
    encryptor: Option<Encryptor>,
    end: u64,
    /// Writing to disk has been started up to here.
    started: u64,
}

impl Appender {
    pub fn append(&mut self, block: &[u8]) -> Result<()> {
        let stored = self.encryptor.as_mut().map_or(Ok(block), |encryptor| encryptor.push(block))?;
        self.file.write_all(stored).on(Cause::FileWrite, &self.path)?;
        self.end += stored.len() as u64;

        if self.end - self.started >= WRITEBACK {
            platform::start_writeback(&self.file, self.started, self.end - self.started);
            self.started = self.end;
        }
        Ok(())
    }

    fn finish(mut self) -> Result<File> {
        if let Some(encryptor) = self.encryptor {
            self.file.write_all(&encryptor.finish()?).on(Cause::FileWrite, &self.path)?;
        }
        Ok(self.file)
    }
}
