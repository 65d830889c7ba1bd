//! File operations that never overwrite and that say when they are durable.

use crate::base::{
    fault::{Cause, OnFile, Result},
    platform, text,
};
use std::{
    fs::{self, File},
    io::{self, ErrorKind, Write},
    os::unix::fs::{MetadataExt, OpenOptionsExt},
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

pub fn sync_folder(folder: &Path) -> Result<()> {
    match File::open(folder).and_then(|folder| folder.sync_all()) {
        // Some shares cannot sync a folder; their server commits each rename itself.
        Err(error) if error.kind() == ErrorKind::InvalidInput => Ok(()),
        other => other.on(Cause::FileWrite, folder),
    }
}

/// Creates a folder and its parents, durably.
pub fn ensure_folder(folder: &Path) -> Result<()> {
    let missing = folder.ancestors().take_while(|folder| !folder.is_dir()).count();
    if missing > 0 {
        fs::create_dir_all(folder).on(Cause::FileCreate, folder)?;
        folder.ancestors().take(missing + 1).try_for_each(sync_folder)?;
    }
    Ok(())
}

pub struct Entry {
    pub path: PathBuf,
    pub name: String,
}

pub fn entries(folder: &Path) -> Result<Vec<Entry>> {
    let mut entries = Vec::new();
    for entry in fs::read_dir(folder).on(Cause::FileRead, folder)? {
        let entry = entry.on(Cause::FileRead, folder)?;
        entries.push(Entry { path: entry.path(), name: entry.file_name().to_string_lossy().into_owned() });
    }
    Ok(entries)
}

pub fn remove_if_present(path: &Path) -> Result<()> {
    match fs::remove_file(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        removed => {
            removed.on(Cause::FileWrite, path).map_err(|fault| fault.with_code(crate::base::fault::Code::FileRemove))
        }
    }
}

/// Whether there is certainly no such entry. An error that leaves it open does not count.
pub fn is_absent(path: &Path) -> bool {
    path.symlink_metadata().is_err_and(|error| error.kind() == ErrorKind::NotFound)
}

/// Renames, failing with `AlreadyExists` rather than replace.
///
/// A file server may do a rename, lose its answer, and refuse the repeated request. So an error is believed
/// only if the file has not left. The target alone would not tell, since a consumer may have taken it already.
pub fn rename_new(from: &Path, to: &Path) -> io::Result<()> {
    from.symlink_metadata()?;
    match platform::rename_new(from, to) {
        Err(_) if is_absent(from) && from.parent().is_some_and(Path::is_dir) => Ok(()),
        result => result,
    }
}

/// `a.edi` with `mark` becomes `a.mark.edi`.
pub fn marked(path: &Path, mark: &str) -> PathBuf {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let (stem, extension) = text::split_extension(&name);
    path.with_file_name(format!("{}.{mark}{extension}", text::clip(stem, 180)))
}

/// Renames to `to`, or to a marked form of it if that is taken. Returns the name used.
pub fn rename_unique(from: &Path, to: &Path, mark: &str) -> io::Result<PathBuf> {
    let others = (1..100).map(|n| marked(to, &if n == 1 { mark.to_owned() } else { format!("{mark}-{n}") }));
    for name in std::iter::once(to.to_owned()).chain(others) {
        match rename_new(from, &name) {
            Err(error) if matches!(error.kind(), ErrorKind::AlreadyExists | ErrorKind::InvalidFilename) => {}
            other => return other.map(|()| name),
        }
    }
    Err(ErrorKind::AlreadyExists.into())
}

/// Writes a file out of sight and then gives it its name, or a marked form of it.
pub fn write_unique(
    path: &Path,
    mark: &str,
    durable: bool,
    write: impl FnOnce(&mut File) -> Result<()>,
) -> Result<PathBuf> {
    let folder = path.parent().unwrap_or(Path::new("."));
    ensure_folder(folder)?;
    let mut temporary = super::spool::TempFile::create(
        folder.join(format!(".p2pagent-{}.tmp", super::new_uid(jiff::Timestamp::now())?)),
    )?;
    write(&mut temporary.file).map_err(|fault| fault.during(path.display()))?;
    if durable {
        temporary.file.sync_data().on(Cause::FileWrite, path)?;
    }
    let name = rename_unique(&temporary.path, path, mark).on(Cause::FileRename, path)?;
    temporary.keep();
    if durable {
        sync_folder(folder)?;
    }
    Ok(name)
}

/// Moves a file to any file system without overwriting. Once it returns, a copy is durable.
pub fn move_unique(from: &Path, to: &Path, mark: &str) -> Result<PathBuf> {
    let folder = to.parent().unwrap_or(Path::new("."));
    ensure_folder(folder)?;
    match rename_unique(from, to, mark) {
        Err(error) if error.kind() == ErrorKind::CrossesDevices => {
            let mut source = crate::base::files::open_regular(from)?;
            let name = write_unique(to, mark, true, |file| Ok(io::copy(&mut source, file).map(drop)?))?;
            fs::remove_file(from).on(Cause::FileWrite, from)?;
            Ok(name)
        }
        other => other.on(Cause::FileRename, to).and_then(|name| sync_folder(folder).map(|()| name)),
    }
}

/// Creates a file that must not exist, with this mode, durably.
pub fn create(path: &Path, mode: u32, bytes: &[u8]) -> Result<()> {
    let folder = path.parent().unwrap_or(Path::new("."));
    ensure_folder(folder)?;
    let mut file = File::options().write(true).create_new(true).mode(mode).open(path).on(Cause::FileCreate, path)?;
    file.write_all(bytes).and_then(|()| file.sync_all()).on(Cause::FileWrite, path)?;
    sync_folder(folder)
}

/// One version of one file. It survives a rename, and changes with the content.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct FileIdentity {
    /// Which file: inode and birth time. Device numbers are left out, as they change across boots.
    pub file: String,
    /// Which version: size and modification time.
    pub version: String,
}

impl FileIdentity {
    pub fn of(metadata: &fs::Metadata) -> FileIdentity {
        let born = metadata
            .created()
            .ok()
            .and_then(|time| time.duration_since(std::time::UNIX_EPOCH).ok())
            .unwrap_or_default();
        FileIdentity {
            file: format!("{}:{}", metadata.ino(), born.as_nanos()),
            version: format!("{}:{}.{}", metadata.len(), metadata.mtime(), metadata.mtime_nsec()),
        }
    }

    pub fn is_at(&self, path: &Path) -> bool {
        path.metadata().is_ok_and(|metadata| FileIdentity::of(&metadata) == *self)
    }
}

/// Syncs groups of new files on one file system, in whichever way is cheaper.
///
/// One `syncfs` serves any number of files, but also waits for other programs' writes. So when it
/// has been slow, it is left alone for a while, unless syncing each file is slower still.
#[derive(Default)]
pub struct GroupSync {
    shunned_until: Option<Instant>,
    /// What the last sync of single files took for each.
    each: Duration,
    /// What the last `syncfs` took.
    whole: Duration,
}

impl GroupSync {
    const WORTH_IT: usize = 4;
    const SLOW: Duration = Duration::from_millis(25);

    /// Makes the files' data and the folders' entries durable.
    pub fn sync(&mut self, files: &[(&File, &Path)], folders: &[&Path]) -> Result<()> {
        let began = Instant::now();
        if let [(file, path), ..] = files
            && files.len() >= Self::WORTH_IT
            && (self.each * files.len() as u32 > self.whole || self.shunned_until.is_none_or(|until| until < began))
            && !platform::is_remote(file)
        {
            platform::sync_file_system(file).on(Cause::FileWrite, path)?;
            self.whole = began.elapsed();
            self.shunned_until = (self.whole > Self::SLOW).then(|| began + self.whole * 20);
            // Without a journal, `syncfs` does not flush the disk's cache after its last writes; this does.
            return folders.iter().take(1).try_for_each(|folder| sync_folder(folder));
        }
        if files.len() > 1 {
            for (file, _) in files {
                platform::start_writeback(file, 0, 0);
            }
        }
        files.iter().try_for_each(|(file, path)| file.sync_data().on(Cause::FileWrite, path))?;
        self.each = began.elapsed() / files.len().max(1) as u32;
        folders.iter().try_for_each(|folder| sync_folder(folder))
    }
}
