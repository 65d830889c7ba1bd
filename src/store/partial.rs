//! What has arrived of broken transfers (AS2 Restart), in `state/partial/`.
//!
//! `PAIR-TAG.part` grows. Its `.synced` file has a boot's id and how much was on disk in it, since after a
//! power cut the rest cannot be trusted. Once complete it is `.whole`, never changes, and is linked into the spool.

use super::files;
use crate::{
    base::{
        fault::{Cause, OnFile, Result},
        log::lock,
        text,
    },
    model::PartnershipId,
};
use std::{
    collections::HashMap,
    fs::{self, File},
    io::{Seek, SeekFrom},
    path::PathBuf,
    sync::{Arc, LazyLock, Mutex, Weak},
    time::{Duration, SystemTime},
};
use tokio::sync::OwnedMutexGuard;
use tokio_util::sync::CancellationToken;

const MAX_FOR_A_PAIR: usize = 64;
/// A whole one only serves a sender that missed our answer.
const WHOLE_LIFE: Duration = Duration::from_secs(3600);

static BOOT: LazyLock<String> =
    LazyLock::new(|| fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap_or_default().trim().to_owned());

/// Who writes a transfer now, and what tells it to make way.
type ClaimResult = (Weak<tokio::sync::Mutex<()>>, CancellationToken);

pub struct Partials {
    folder: PathBuf,
    turns: Mutex<HashMap<PathBuf, ClaimResult>>,
}

/// One transfer, which no other request touches while this is held.
pub struct Partial {
    base: PathBuf,
    /// Fires when a later request wants it: the sender has given this connection up.
    pub superseded: CancellationToken,
    _turn: OwnedMutexGuard<()>,
}

fn digest(text: &str) -> String {
    text::hex(&openssl::sha::sha256(text.as_bytes())[..12])
}

impl Partials {
    pub fn new(folder: PathBuf) -> Partials {
        Partials { folder, turns: Mutex::default() }
    }

    pub async fn take(&self, names: &PartnershipId, tag: &str) -> Partial {
        let base = self.folder.join(format!("{}-{}", digest(&names.to_string()), digest(tag.trim_matches('"'))));
        let superseded = CancellationToken::new();
        let turn = {
            let mut turns = lock(&self.turns);
            turns.retain(|_, (turn, _)| turn.strong_count() > 0);
            let turn = turns.get(&base).and_then(|(turn, _)| turn.upgrade()).unwrap_or_default();
            turns
                .insert(base.clone(), (Arc::downgrade(&turn), superseded.clone()))
                .inspect(|(_, earlier)| earlier.cancel());
            turn
        };
        Partial { base, superseded, _turn: turn.lock_owned().await }
    }

    /// Newest first, with their sizes and ages.
    fn list(&self) -> Vec<(PathBuf, u64, Duration)> {
        let entry = |entry: fs::DirEntry| {
            let metadata = entry.metadata().ok()?;
            Some((
                entry.path(),
                metadata.len(),
                SystemTime::now().duration_since(metadata.modified().ok()?).unwrap_or_default(),
            ))
        };
        let mut all: Vec<_> = fs::read_dir(&self.folder).into_iter().flatten().flatten().filter_map(entry).collect();
        all.retain(|(path, ..)| path.extension().is_some_and(|extension| extension != "synced"));
        all.sort_by_key(|(.., age)| *age);
        all
    }

    fn remove_unless_busy(&self, path: &std::path::Path) {
        let turns = lock(&self.turns);
        if turns.get(&path.with_extension("")).is_none_or(|(turn, _)| turn.strong_count() == 0) {
            [path.to_owned(), path.with_extension("synced")].iter().for_each(|path| drop(fs::remove_file(path)));
        }
    }

    /// Blocks.
    pub fn expire(&self, life: Duration) {
        for (path, _, age) in self.list() {
            if age
                > if path.extension().is_some_and(|extension| extension == "whole") {
                    life.min(WHOLE_LIFE)
                } else {
                    life
                }
            {
                self.remove_unless_busy(&path);
            }
        }
    }

    /// Drops the pair's oldest, so that the others fit into `room`. Blocks.
    pub fn make_room(&self, names: &PartnershipId, mut room: u64) {
        let pair = digest(&names.to_string());
        let is_pairs =
            |path: &PathBuf| path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(pair.as_bytes()));
        for (index, (path, size, _)) in self.list().into_iter().filter(|(path, ..)| is_pairs(path)).enumerate() {
            match room.checked_sub(size).filter(|_| index + 1 < MAX_FOR_A_PAIR) {
                Some(left) => room = left,
                None => self.remove_unless_busy(&path),
            }
        }
    }
}

/// All of these block.
impl Partial {
    pub fn whole_path(&self) -> PathBuf {
        self.base.with_extension("whole")
    }

    pub fn whole(&self) -> Option<u64> {
        self.whole_path().metadata().ok().map(|metadata| metadata.len())
    }

    pub fn held(&self) -> u64 {
        let part = || {
            let (len, note) = (
                self.base.with_extension("part").metadata().ok()?.len(),
                fs::read_to_string(self.base.with_extension("synced")).ok()?,
            );
            let (boot, synced) = note.trim().split_once(' ')?;
            Some(if boot == *BOOT && !boot.is_empty() { len } else { len.min(synced.parse().ok()?) })
        };
        self.whole().or_else(part).unwrap_or(0)
    }

    pub fn discard(&self) {
        ["whole", "part", "synced"]
            .iter()
            .for_each(|extension| drop(fs::remove_file(self.base.with_extension(extension))));
    }

    /// Syncs what has been written, and notes how much that is.
    pub fn sync(&self, file: &File) -> Result<()> {
        let (note, len) = (self.base.with_extension("synced"), file.metadata()?.len());
        file.sync_data().on(Cause::FileWrite, &self.base)?;
        let _ = fs::remove_file(&note);
        files::create(&note, 0o600, format!("{} {len}\n", *BOOT).as_bytes())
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
        self.sync(&file).map(|()| file)
    }

    pub fn complete(&self, file: &File) -> Result<()> {
        file.sync_data()
            .and_then(|()| fs::rename(self.base.with_extension("part"), self.whole_path()))
            .on(Cause::FileWrite, &self.base)?;
        let _ = fs::remove_file(self.base.with_extension("synced"));
        Ok(())
    }
}
