//! What Linux can do with files and file systems beyond POSIX.

use rustix::{
    fs::{Advice, AtFlags, CWD, MemfdFlags, RenameFlags, StatxFlags},
    io::Errno,
};
use std::{
    fs::{self, File},
    io,
    num::NonZero,
    os::{fd::AsRawFd, unix::fs::OpenOptionsExt},
    path::{Path, PathBuf},
};

/// Where the kernel lists this process's open files.
const DESCRIPTORS: &str = "/proc/self/fd";

/// The magic numbers that `statfs` gives.
const REMOTE_FILE_SYSTEMS: [u32; 13] = [
    0x0000_6969, // NFS
    0x0000_517b, // SMB
    0xff53_4d42, // CIFS
    0xfe53_4d42, // SMB2
    0x6573_5546, // FUSE
    0x00c3_6400, // Ceph
    0x0102_1997, // 9P
    0x0116_1970, // GFS2
    0x7461_636f, // OCFS2
    0x0bd0_0bd0, // Lustre
    0x4750_4653, // GPFS
    0x5346_414f, // AFS
    0x786f_4256, // VirtualBox
];

/// A handle that only names a file. It wakes no device, and closing it drops no lock.
pub fn open_handle(path: &Path) -> io::Result<File> {
    File::options().read(true).custom_flags(libc::O_PATH).open(path)
}

/// A path that leads to this very file for as long as it is open, whatever becomes of its name.
pub fn descriptor_path(file: &File) -> PathBuf {
    Path::new(DESCRIPTORS).join(file.as_raw_fd().to_string())
}

/// The name that an open file has now, with no links in it.
pub fn path_of(file: &File) -> io::Result<PathBuf> {
    fs::read_link(descriptor_path(file))
}

/// The names of all the files that this process has open.
pub fn open_files() -> impl Iterator<Item = PathBuf> {
    let descriptors = fs::read_dir(DESCRIPTORS).into_iter().flatten().flatten();
    descriptors.filter_map(|entry| fs::read_link(entry.path()).ok())
}

/// A file that is never on a disk.
pub fn memory_file(name: &str) -> io::Result<File> {
    Ok(File::from(rustix::fs::memfd_create(name, MemfdFlags::CLOEXEC)?))
}

/// Renames a file, and fails with `AlreadyExists` rather than replace another.
pub fn rename_new(from: &Path, to: &Path) -> io::Result<()> {
    match rustix::fs::renameat_with(CWD, from, CWD, to, RenameFlags::NOREPLACE) {
        // NFS lacks the flag. Linking and then unlinking would leave two names after a crash, and so
        // deliver twice; looking first leaves only a race with another program that picks this name.
        Err(Errno::INVAL | Errno::NOSYS | Errno::OPNOTSUPP) if to.symlink_metadata().is_ok() => {
            Err(io::ErrorKind::AlreadyExists.into())
        }
        Err(Errno::INVAL | Errno::NOSYS | Errno::OPNOTSUPP) => fs::rename(from, to),
        other => Ok(other?),
    }
}

/// One mount of one device. A file can be renamed only within a mount.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Mount {
    id: u64,
    device_major: u32,
    device_minor: u32,
}

pub fn mount_of(path: &Path) -> io::Result<Mount> {
    let stats = rustix::fs::statx(CWD, path, AtFlags::empty(), StatxFlags::MNT_ID)?;
    Ok(Mount { id: stats.stx_mnt_id, device_major: stats.stx_dev_major, device_minor: stats.stx_dev_minor })
}

/// What this process has mounted, in the format of `/proc/self/mountinfo`. Reading it asks none of the file systems.
pub fn mount_listing() -> io::Result<Vec<u8>> {
    std::fs::read("/proc/self/mountinfo")
}

/// Whether files that are created in the folder get an access control list from it.
pub fn has_default_acl(folder: &Path) -> bool {
    rustix::fs::getxattr(folder, "system.posix_acl_default", &mut [0u8; 0]).is_ok()
}

/// Syncs the whole file system that holds this file.
pub fn sync_file_system(file: &File) -> io::Result<()> {
    Ok(rustix::fs::syncfs(file)?)
}

/// Tells the kernel that a range will not be read again soon. Only a hint.
pub fn forget_cached(file: &File, offset: u64, len: u64) {
    let _ = rustix::fs::fadvise(file, offset, NonZero::new(len), Advice::DontNeed);
}

/// Whether any process has the file open for writing. `None` if the kernel will not say, which is
/// so for another user's file unless we have CAP_LEASE.
pub fn has_writer(file: &File) -> Option<bool> {
    const F_SETSIG: i32 = 10;
    let fd = file.as_raw_fd();
    // SAFETY: these calls take only integers, and `fd` is open for the length of the borrow.
    unsafe {
        // A writer that opens the file while we hold the lease signals us; SIGURG is ignored by default.
        if libc::fcntl(fd, F_SETSIG, libc::SIGURG) != 0 {
            return None;
        }
        if libc::fcntl(fd, libc::F_SETLEASE, libc::F_RDLCK) == 0 {
            libc::fcntl(fd, libc::F_SETLEASE, libc::F_UNLCK);
            return Some(false);
        }
    }
    (io::Error::last_os_error().raw_os_error() == Some(libc::EAGAIN)).then_some(true)
}

/// Starts writing a range to disk; a length of 0 is the whole file. Only a hint: fsync still decides,
/// and still reports errors, since this call does not wait.
pub fn start_writeback(file: &File, offset: u64, len: u64) {
    // SAFETY: the call takes only integers, and the descriptor is open for the length of the borrow.
    unsafe { libc::sync_file_range(file.as_raw_fd(), offset as i64, len as i64, libc::SYNC_FILE_RANGE_WRITE) };
}

/// Waits for what [`start_writeback`] began. An error that it gives is not given again by fsync.
pub fn await_writeback(file: &File, offset: u64, len: u64) -> io::Result<()> {
    // SAFETY: the call takes only integers, and the descriptor is open for the length of the borrow.
    let result = unsafe {
        libc::sync_file_range(file.as_raw_fd(), offset as i64, len as i64, libc::SYNC_FILE_RANGE_WAIT_BEFORE)
    };
    if result == 0 {
        return Ok(());
    }

    match io::Error::last_os_error() {
        error if error.kind() == io::ErrorKind::Unsupported => Ok(()),
        error => Err(error),
    }
}

/// Whether the file is on a network or FUSE file system, where other machines' writers cannot be seen.
pub fn is_remote(file: &File) -> bool {
    rustix::fs::fstatfs(file).map_or(true, |stats| REMOTE_FILE_SYSTEMS.contains(&(stats.f_type as u32)))
}
