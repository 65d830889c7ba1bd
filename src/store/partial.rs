//! What has arrived of broken transfers (AS2 Restart), in `state/partial/`.
//!
//! `PAIR-TAG.part` grows. Its `.synced` file has a boot's id and how much was on disk in it, since after a
//! power cut the rest cannot be trusted. Once complete it is `.whole`, never changes, and is linked into the spool.

use super::files;
use crate::{
    base::{
        fault::{Cause, OnFile, Result},
        log::lock,
        platform::BOOT_ID,
        text,
    },
    model::PartnershipId,
};
use jiff::Timestamp;
use std::{
    collections::HashMap,
    fs::{self, File},
    io::{Seek, SeekFrom},
    path::{Path, PathBuf},
    sync::{Arc, Mutex, Weak},
    time::Duration,
};
use tokio::sync::OwnedMutexGuard;
use tokio_util::sync::CancellationToken;

const MAX_FOR_A_PAIR: usize = 64;
/// A whole one only serves a sender that missed our answer.
const WHOLE_LIFE: Duration = Duration::from_secs(3600);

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
    in_use: Mutex<HashMap<PathBuf, InUse>>,
}

/// One transfer, which no other request touches while this is held.
pub struct Partial {
    base: PathBuf,
    /// Fires when a later request wants it: the sender has given this connection up.
    pub superseded: CancellationToken,
    _writer: OwnedMutexGuard<()>,
}

fn digest(text: &str) -> String {
    text::hex(&openssl::sha::sha256(text.as_bytes())[..12])
}

impl Partials {
    pub fn new(folder: PathBuf) -> Partials {
        Partials { folder, in_use: Mutex::default() }
    }

    pub async fn take(&self, names: &PartnershipId, tag: &str) -> Partial {
        let base = self.folder.join(format!("{}-{}", digest(&names.to_string()), digest(tag.trim_matches('"'))));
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
        Partial { base, superseded, _writer: writer.lock_owned().await }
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

    /// Removes those that have not grown for `life`.
    pub fn expire(&self, now: Timestamp, life: Duration) {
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
    pub fn whole_path(&self) -> PathBuf {
        self.base.with_extension("whole")
    }

    pub fn whole(&self) -> Option<u64> {
        self.whole_path().metadata().ok().map(|metadata| metadata.len())
    }

    /// How many bytes of the transfer we have.
    pub fn held(&self) -> u64 {
        self.whole().or_else(|| self.trusted_part()).unwrap_or(0)
    }

    fn trusted_part(&self) -> Option<u64> {
        let size = self.base.with_extension("part").metadata().ok()?.len();
        let note = fs::read_to_string(self.base.with_extension("synced")).ok()?;
        let (boot, synced) = note.trim().split_once(' ')?;
        let is_same_boot = boot == *BOOT_ID && !boot.is_empty();
        Some(if is_same_boot { size } else { size.min(synced.parse().ok()?) })
    }

    pub fn discard(&self) {
        for extension in ["whole", "part", "synced"] {
            let _ = fs::remove_file(self.base.with_extension(extension));
        }
    }

    /// Syncs what has been written, and notes how much that is.
    pub fn sync(&self, file: &File) -> Result<()> {
        let size = file.metadata()?.len();
        file.sync_data().on(Cause::FileWrite, &self.base)?;

        let note = self.base.with_extension("synced");
        let _ = fs::remove_file(&note);
        files::create(&note, 0o600, format!("{} {size}\n", *BOOT_ID).as_bytes())
    }

    /// The file, cut at `start`, to write on from there.
    pub fn open(&self, start: u64) -> Result<File> {
        let path = self.base.with_extension("part");
        if start == 0 {
            self.discard();
        }
        files::ensure_folder(path.parent().unwrap_or(&path))?;
        let mut file =
            File::options().create(true).write(true).truncate(false).open(&path).on(Cause::FileCreate, &path)?;
        file.set_len(start).and_then(|()| file.seek(SeekFrom::Start(start))).on(Cause::FileWrite, &path)?;
        self.sync(&file)?;
        Ok(file)
    }

    pub fn complete(&self, file: &File) -> Result<()> {
        file.sync_data()
            .and_then(|()| fs::rename(self.base.with_extension("part"), self.whole_path()))
            .on(Cause::FileWrite, &self.base)?;
        let _ = fs::remove_file(self.base.with_extension("synced"));
        Ok(())
    }
}
