//! The work that cannot be avoided, with the OpenSSL that the agent has.

use crate::{messages::Keys, table::Figures};
use openssl::{cipher::Cipher, cipher_ctx::CipherCtx, md::Md, pkey_ctx::PkeyCtx, sha::Sha256};
use std::{
    fs::File,
    hint::black_box,
    io::Write,
    path::Path,
    time::{Duration, Instant},
};

const BLOCK: usize = 256 * 1024;

/// One decryption and one signature for each message, on every core.
pub fn rsa(keys: &Keys, each_core: usize) -> Figures {
    let key = &keys.retail.key;
    let (mut wrap, mut wrapped) = (PkeyCtx::new(key).unwrap(), Vec::new());
    wrap.encrypt_init().and_then(|()| wrap.encrypt_to_vec(&[7; 32], &mut wrapped)).unwrap();
    let one_core = || {
        let (mut unwrap, mut sign) = (PkeyCtx::new(key).unwrap(), PkeyCtx::new(key).unwrap());
        unwrap.decrypt_init().and(sign.sign_init()).and(sign.set_signature_md(Md::sha256())).unwrap();
        let (mut out, began) = ([0; 256], Instant::now());
        for _ in 0..each_core {
            unwrap.decrypt(&wrapped, Some(&mut out)).unwrap();
            sign.sign(&[7; 32], Some(&mut out)).unwrap();
        }
        began.elapsed()
    };
    let times: Vec<Duration> = std::thread::scope(|scope| {
        let threads: Vec<_> = (0..crate::cores()).map(|_| scope.spawn(one_core)).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    });
    let cpu: Duration = times.iter().sum();
    Figures { count: each_core * times.len(), wall: cpu / times.len() as u32, cpu, ..Figures::default() }
}

/// SHA-256 and AES-256-CBC on one core, over a block that stays in its cache.
pub fn digest_and_cipher(bytes: u64, encrypts: bool) -> Figures {
    let (mut cipher, mut digest) = (CipherCtx::new().unwrap(), Sha256::new());
    let start = if encrypts {
        openssl::cipher_ctx::CipherCtxRef::encrypt_init
    } else {
        openssl::cipher_ctx::CipherCtxRef::decrypt_init
    };
    start(&mut cipher, Some(Cipher::aes_256_cbc()), Some(&[1; 32]), Some(&[2; 16])).unwrap();
    let (block, mut out, began) = (vec![3; BLOCK], vec![0; BLOCK + 32], Instant::now());
    for _ in 0..bytes / BLOCK as u64 {
        cipher.cipher_update(&block, Some(&mut out)).unwrap();
        digest.update(&out[..BLOCK]);
    }
    black_box(digest.finish());
    Figures { count: 1, bytes, wall: began.elapsed(), cpu: began.elapsed(), ..Figures::default() }
}

/// Writes `copies` files side by side, and syncs them.
pub fn write(folder: &Path, bytes: u64, copies: usize) -> Figures {
    let folder = tempfile::tempdir_in(folder).unwrap();
    let mut block = vec![0; BLOCK];
    openssl::rand::rand_bytes(&mut block).unwrap();
    let began = Instant::now();
    let mut files: Vec<_> = (0..copies).map(|n| File::create(folder.path().join(n.to_string())).unwrap()).collect();
    for _ in 0..bytes / BLOCK as u64 {
        files.iter_mut().for_each(|file| file.write_all(&block).unwrap());
    }
    files.iter().for_each(|file| file.sync_data().unwrap());
    Figures { count: 1, bytes, wall: began.elapsed(), ..Figures::default() }
}
