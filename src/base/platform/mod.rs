//! Every call that only Linux has, and the calls to OpenSSL that no crate offers safely.
//!
//! A port to another system replaces this folder. All of the project's `unsafe` is here.
#![allow(unsafe_code)]

mod files;
pub mod kdf;
pub mod odbc;
pub mod padding;
pub mod systemd;
pub mod tls_signer;
mod users;

pub use files::*;
pub use users::{own_person, person_behind};

use std::sync::LazyLock;

/// This machine's name, fit for a Message-ID or a mail address.
pub static HOST: LazyLock<String> = LazyLock::new(|| {
    let mut name = host_name();
    name.retain(|c| c.is_ascii_alphanumeric() || ".-".contains(c));
    if name.is_empty() { "p2pagent".to_owned() } else { name }
});

/// A value that changes whenever the machine starts. It is empty where the kernel does not give one.
pub static BOOT_ID: LazyLock<String> =
    LazyLock::new(|| std::fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap_or_default().trim().to_owned());

/// This machine's name, as the kernel has it.
pub fn host_name() -> String {
    rustix::system::uname().nodename().to_string_lossy().into_owned()
}

/// How many bytes the file system that holds `path` still has for a user other than root.
pub fn free_space(path: &std::path::Path) -> std::io::Result<u64> {
    let file_system = rustix::fs::statvfs(path)?;
    Ok(file_system.f_bavail.saturating_mul(file_system.f_frsize))
}

/// Ends the process without running the destructors of the libraries that it has loaded.
pub fn exit_at_once(code: std::process::ExitCode) -> ! {
    let _ = std::io::Write::flush(&mut std::io::stdout());
    let number = (0..=u8::MAX).find(|number| code == (*number).into()).unwrap_or(1);
    // SAFETY: it takes any number, and does not return.
    unsafe { libc::_exit(number.into()) }
}

/// Lets a TLS 1.3 server ask for our certificate after the handshake (RFC 8446 section 4.6.2).
pub fn allow_post_handshake_auth(context: &mut openssl::ssl::SslContextBuilder) {
    // SAFETY: the pointer is valid and ours alone for the length of the borrow, and the call only sets a flag.
    unsafe { openssl_sys::SSL_CTX_set_post_handshake_auth(context.as_ptr(), 1) };
}
