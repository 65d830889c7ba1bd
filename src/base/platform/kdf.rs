//! OpenSSL's ANSI X9.63 key derivation, which the `openssl` crate does not wrap.

use openssl::{error::ErrorStack, hash::MessageDigest};
use std::ffi::{c_int, c_void};

unsafe extern "C" {
    fn ECDH_KDF_X9_62(
        out: *mut u8,
        out_len: usize,
        secret: *const u8,
        secret_len: usize,
        shared_info: *const u8,
        shared_info_len: usize,
        digest: *const c_void,
    ) -> c_int;
}

/// Derives a key of `len` bytes from an agreed secret.
pub fn x963(digest: MessageDigest, secret: &[u8], shared_info: &[u8], len: usize) -> Result<Vec<u8>, ErrorStack> {
    let mut key = vec![0; len];

    // SAFETY: each pointer comes with the length of its slice, and OpenSSL keeps none of them.
    let status = unsafe {
        ECDH_KDF_X9_62(
            key.as_mut_ptr(),
            key.len(),
            secret.as_ptr(),
            secret.len(),
            shared_info.as_ptr(),
            shared_info.len(),
            digest.as_ptr().cast(),
        )
    };
    if status == 1 { Ok(key) } else { Err(ErrorStack::get()) }
}
