//! What a password does in a Java key store: it checks the store, and it decrypts private keys.
//!
//! The two ways of protecting a key are Sun's own, so OpenSSL has only their digests and their cipher.

use crate::{
    base::fault::{Result, refuse},
    protocol::{
        cms::{ber::Node, oid::Oid},
        x509::java_store::JavaStore,
    },
};
use openssl::{
    hash::{Hasher, MessageDigest},
    pkey::{PKey, Private},
    sha::Sha1,
    symm::{self, Cipher},
};
use zeroize::Zeroizing;

const JKS_PROTECTION: Oid = Oid::new_unwrap("1.3.6.1.4.1.42.2.17.1.1");
const JCEKS_PROTECTION: Oid = Oid::new_unwrap("1.3.6.1.4.1.42.2.19.1");

/// Java puts these words between the password and the store when it takes the checksum.
const CHECKSUM_WORDS: &[u8] = b"Mighty Aphrodite";
const SHA1_LEN: usize = 20;
/// Java's own limit.
const MOST_ITERATIONS: u32 = 5_000_000;

type Plain = Zeroizing<Vec<u8>>;

pub fn is_store_password(store: &JavaStore, password: &str) -> bool {
    sha1(&[&utf16(password), CHECKSUM_WORDS, &store.checked_bytes])[..] == store.checksum
}

/// `None` if the key has another password.
pub fn decrypt_key(encrypted_key: &[u8], password: &str) -> Result<Option<PKey<Private>>> {
    let info = Node::parse(encrypted_key)?;
    let protection = info.child(0)?;
    let encrypted = info.child(1)?.octets();

    let plain = match protection.child(0)?.oid()? {
        JKS_PROTECTION => decrypt_jks(&encrypted, &utf16(password)),
        JCEKS_PROTECTION => decrypt_jceks(&encrypted, &protection.child(1)?, password)?,
        other => refuse!(NotAKey, "its private key is protected by {other}, which we do not support"),
    };
    Ok(plain.and_then(|pkcs8| PKey::private_key_from_pkcs8(&pkcs8).ok()))
}

fn utf16(password: &str) -> Plain {
    Zeroizing::new(password.encode_utf16().flat_map(u16::to_be_bytes).collect())
}

fn sha1(parts: &[&[u8]]) -> [u8; SHA1_LEN] {
    let mut hasher = Sha1::new();
    for part in parts {
        hasher.update(part);
    }
    hasher.finish()
}

/// The bytes are a salt, the key under a stream of chained digests, and a digest of the password and the key.
fn decrypt_jks(encrypted: &[u8], password: &[u8]) -> Option<Plain> {
    let (salt, rest) = encrypted.split_first_chunk::<SHA1_LEN>()?;
    let (masked, check) = rest.split_last_chunk::<SHA1_LEN>()?;

    let mut plain = Zeroizing::new(Vec::with_capacity(masked.len()));
    let mut mask = *salt;
    for block in masked.chunks(SHA1_LEN) {
        mask = sha1(&[password, &mask]);
        plain.extend(block.iter().zip(mask).map(|(byte, mask)| byte ^ mask));
    }
    (sha1(&[password, &plain]) == *check).then_some(plain)
}

/// Triple DES, whose key and IV come from running each half of the salt through MD5 with the password.
fn decrypt_jceks(encrypted: &[u8], parameters: &Node, password: &str) -> Result<Option<Plain>> {
    let mut salt = parameters.child(0)?.octets();
    let iterations = parameters.child(1)?.number()?;
    if salt.len() != 8 || !(1..=MOST_ITERATIONS).contains(&iterations) {
        refuse!(NotAKey, "it is a JCEKS store whose private key is damaged");
    }
    if salt[..4] == salt[4..] {
        salt[..4].reverse();
    }

    let mut hasher = Hasher::new(MessageDigest::md5())?;
    let mut derived = Zeroizing::new(Vec::new());
    for half in salt.chunks(4) {
        let mut state = half.to_vec();
        for _ in 0..iterations {
            hasher.update(&state)?;
            hasher.update(password.as_bytes())?;
            state = hasher.finish()?.to_vec();
        }
        derived.extend(state);
    }

    let (key, iv) = derived.split_at(24);
    Ok(symm::decrypt(Cipher::des_ede3_cbc(), key, Some(iv), encrypted).ok().map(Zeroizing::new))
}
