//! Files and folders as a client is shown them.

use super::paths::Folder;
use jiff::Timestamp;
use russh_sftp::protocol::{File, FileAttributes};

const FOLDER: u32 = 0o040_000;
const FILE: u32 = 0o100_000;

fn attributes(mode: u32, size: u64, changed: Timestamp) -> FileAttributes {
    let time = u32::try_from(changed.as_second()).ok();
    FileAttributes { size: Some(size), permissions: Some(mode), atime: time, mtime: time, ..FileAttributes::empty() }
}

pub fn of_folder(folder: Folder) -> FileAttributes {
    let rights = if folder == Folder::Root { 0o555 } else { 0o755 };
    attributes(FOLDER | rights, 0, Timestamp::now())
}

pub fn of_file(size: u64, changed: Timestamp) -> FileAttributes {
    attributes(FILE | 0o644, size, changed)
}

/// Some clients read the long name, and expect what `ls -l` prints.
pub fn listed(name: &str, attrs: FileAttributes) -> File {
    let kind = if attrs.is_dir() { 'd' } else { '-' };
    let changed = Timestamp::from_second(attrs.mtime.unwrap_or(0).into()).unwrap_or_default();
    let longname = format!(
        "{kind}{}    1 edi      edi      {:>8} {} {name}",
        attrs.permissions(),
        attrs.len(),
        changed.strftime("%b %e %H:%M")
    );
    File { filename: name.to_owned(), longname, attrs }
}
