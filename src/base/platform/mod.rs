//! The calls to Linux and OpenSSL that no crate offers safely. All of the project's `unsafe` is here.
#![allow(unsafe_code)]

pub mod kdf;

use std::{fs::File, os::fd::AsRawFd};

/// This machine's name, fit for a Message-ID or a mail address.
pub static HOST: std::sync::LazyLock<String> = std::sync::LazyLock::new(|| {
    let name: String = rustix::system::uname()
        .nodename()
        .to_string_lossy()
        .chars()
        .filter(|c| c.is_ascii_alphanumeric() || ".-".contains(*c))
        .collect();
    if name.is_empty() { "p2pagent".to_owned() } else { name }
});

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
    (std::io::Error::last_os_error().raw_os_error() == Some(libc::EAGAIN)).then_some(true)
}

/// Starts writing a range to disk; a length of 0 is the whole file. Only a hint: fsync still decides,
/// and still reports errors, since this call does not wait.
pub fn start_writeback(file: &File, offset: u64, len: u64) {
    // SAFETY: the call takes only integers, and the descriptor is open for the length of the borrow.
    unsafe { libc::sync_file_range(file.as_raw_fd(), offset as i64, len as i64, libc::SYNC_FILE_RANGE_WRITE) };
}

/// Waits for what [`start_writeback`] began. An error that it gives is not given again by fsync.
pub fn await_writeback(file: &File, offset: u64, len: u64) -> std::io::Result<()> {
    // SAFETY: the call takes only integers, and the descriptor is open for the length of the borrow.
    let result = unsafe {
        libc::sync_file_range(file.as_raw_fd(), offset as i64, len as i64, libc::SYNC_FILE_RANGE_WAIT_BEFORE)
    };
    let error = (result != 0).then(std::io::Error::last_os_error);
    error.filter(|error| error.kind() != std::io::ErrorKind::Unsupported).map_or(Ok(()), Err)
}

/// Whether the file is on a network or FUSE file system, where other machines' writers cannot be seen.
pub fn is_remote(file: &File) -> bool {
    // NFS, SMB, CIFS, SMB2, FUSE, Ceph, 9P, GFS2, OCFS2, Lustre, GPFS, AFS, VirtualBox.
    const REMOTE: [u32; 13] = [
        0x6969,
        0x517b,
        0xff53_4d42,
        0xfe53_4d42,
        0x6573_5546,
        0xc3_6400,
        0x0102_1997,
        0x0116_1970,
        0x7461_636f,
        0x0bd0_0bd0,
        0x4750_4653,
        0x5346_414f,
        0x786f_4256,
    ];
    rustix::fs::fstatfs(file).map_or(true, |stats| REMOTE.contains(&(stats.f_type as u32)))
}

/// Lets a TLS 1.3 server ask for our certificate after the handshake (RFC 8446 section 4.6.2).
pub fn allow_post_handshake_auth(context: &mut openssl::ssl::SslContextBuilder) {
    // SAFETY: the pointer is valid and ours alone for the length of the borrow, and the call only sets a flag.
    unsafe { openssl_sys::SSL_CTX_set_post_handshake_auth(context.as_ptr(), 1) };
}
