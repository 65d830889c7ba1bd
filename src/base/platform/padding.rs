//! OpenSSL's constant-time removal of RSA paddings, for a block that a token has decrypted.

use openssl::{error::ErrorStack, hash::MessageDigest};
use std::ffi::{c_int, c_void};

unsafe extern "C" {
    fn RSA_padding_check_PKCS1_type_2(
        out: *mut u8,
        out_len: c_int,
        block: *const u8,
        block_len: c_int,
        modulus_len: c_int,
    ) -> c_int;

    fn RSA_padding_check_PKCS1_OAEP_mgf1(
        out: *mut u8,
        out_len: c_int,
        block: *const u8,
        block_len: c_int,
        modulus_len: c_int,
        label: *const u8,
        label_len: c_int,
        hash: *const c_void,
        mask: *const c_void,
    ) -> c_int;
}

/// The message in a block of PKCS#1 v1.5 encryption. The block is as long as the modulus.
pub fn remove_pkcs1(block: &[u8]) -> Option<Vec<u8>> {
    let len = c_int::try_from(block.len()).ok()?;
    let mut message = vec![0; block.len()];

    // SAFETY: both buffers have `len` bytes, and OpenSSL keeps neither.
    let found = unsafe { RSA_padding_check_PKCS1_type_2(message.as_mut_ptr(), len, block.as_ptr(), len, len) };
    cut(message, found)
}

pub fn remove_oaep(block: &[u8], hash: MessageDigest, mask: MessageDigest, label: &[u8]) -> Option<Vec<u8>> {
    let len = c_int::try_from(block.len()).ok()?;
    let label_len = c_int::try_from(label.len()).ok()?;
    let mut message = vec![0; block.len()];

    // SAFETY: each pointer comes with the length of its slice, and OpenSSL keeps none of them.
    let found = unsafe {
        RSA_padding_check_PKCS1_OAEP_mgf1(
            message.as_mut_ptr(),
            len,
            block.as_ptr(),
            len,
            len,
            label.as_ptr(),
            label_len,
            hash.as_ptr().cast(),
            mask.as_ptr().cast(),
        )
    };
    cut(message, found)
}

fn cut(mut message: Vec<u8>, found: c_int) -> Option<Vec<u8>> {
    // An error that stayed in this thread's queue would be blamed on the next call.
    drop(ErrorStack::get());
    message.truncate(usize::try_from(found).ok()?);
    Some(message)
}
