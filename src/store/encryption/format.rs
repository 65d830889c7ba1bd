//! The one encrypted form, for a value in a column and for a file of any size. `docs/encryption.md` specifies it.
//!
//! A header names the data key and has a salt, from which HKDF makes a key for this one value and its purpose.
//! Numbered chunks of AES-256-GCM follow. The last is the only short one, and may be empty, so a cut is noticed.
//! Each chunk has a random nonce, since a resumed transfer writes a chunk's place a second time.

use crate::base::{
    fault::{Cause, Fault, Result},
    text,
};
use openssl::{
    cipher::Cipher,
    cipher_ctx::CipherCtx,
    md::Md,
    pkey::Id,
    pkey_ctx::PkeyCtx,
    rand::{rand_bytes, rand_priv_bytes},
};
use std::fmt;
use zeroize::Zeroizing;

const MAGIC: &[u8; 8] = b"\x89P2PENC\x01";
const ID: usize = 8;
const SALT: usize = 32;
const NONCE: usize = 12;
const TAG: usize = 16;

pub const KEY: usize = 32;
pub const HEADER: usize = MAGIC.len() + ID + SALT;
pub const CHUNK: usize = 64 * 1024;
pub const OVERHEAD: usize = NONCE + TAG;
pub const STORED_CHUNK: usize = CHUNK + OVERHEAD;

pub type KeyBytes = Zeroizing<[u8; KEY]>;

pub fn damaged() -> Fault {
    Cause::Damaged.because("the stored copy is damaged: it no longer passes the check of its encryption")
}

/// How many bytes are stored for so many of plain text.
pub fn stored_size(plain: u64) -> u64 {
    HEADER as u64 + plain + (plain / CHUNK as u64 + 1) * OVERHEAD as u64
}

/// Where the chunk with this number starts.
pub fn chunk_offset(number: u64) -> u64 {
    HEADER as u64 + number * STORED_CHUNK as u64
}

/// Names a data key, and says nothing about it. It is written as 16 hexadecimal digits.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct KeyId(u64);

impl KeyId {
    pub fn parse(text: &str) -> Option<KeyId> {
        u64::from_str_radix(text, 16).ok().map(KeyId)
    }

    /// The key that these bytes are encrypted under. `None` if they do not start with a header.
    pub fn in_header(stored: &[u8]) -> Option<KeyId> {
        let id = stored.strip_prefix(MAGIC)?.first_chunk()?;
        Some(KeyId(u64::from_be_bytes(*id)))
    }
}

impl fmt::Display for KeyId {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(&text::hex(&self.0.to_be_bytes()))
    }
}

/// A key from which the keys of single values are derived. It encrypts nothing itself.
pub struct DataKey {
    pub id: KeyId,
    bytes: KeyBytes,
}

impl DataKey {
    pub fn new(bytes: KeyBytes) -> Result<DataKey> {
        let mut id = [0; ID];
        hkdf(&*bytes, &[0; SALT], "key id", &mut id)?;
        Ok(DataKey { id: KeyId(u64::from_be_bytes(id)), bytes })
    }

    pub fn random() -> Result<DataKey> {
        let mut bytes = KeyBytes::default();
        rand_priv_bytes(&mut *bytes)?;
        DataKey::new(bytes)
    }

    pub fn from_slice(slice: &[u8]) -> Result<DataKey> {
        DataKey::new(Zeroizing::new(slice.try_into().map_err(|_| damaged())?))
    }

    pub fn bytes(&self) -> &[u8] {
        &*self.bytes
    }

    /// The key of a new value or file.
    pub fn new_subkey(&self, purpose: &str) -> Result<Subkey> {
        let mut salt = [0; SALT];
        rand_bytes(&mut salt)?;
        self.subkey(&salt, purpose, Nonces::Random)
    }

    /// The key of what is stored and starts with these bytes.
    pub fn subkey_of(&self, stored: &[u8], purpose: &str) -> Result<Subkey> {
        let salt = stored.get(HEADER - SALT..HEADER).filter(|_| KeyId::in_header(stored) == Some(self.id));
        self.subkey(salt.ok_or_else(damaged)?, purpose, Nonces::Random)
    }

    fn subkey(&self, salt: &[u8], purpose: &str, nonces: Nonces) -> Result<Subkey> {
        let mut bytes = KeyBytes::default();
        hkdf(&*self.bytes, salt, &format!("p2pagent {purpose}"), &mut *bytes)?;
        Ok(Subkey { header: [&MAGIC[..], &self.id.0.to_be_bytes(), salt].concat(), bytes, nonces })
    }

    pub fn encrypt(&self, purpose: &str, plain: &[u8]) -> Result<Vec<u8>> {
        self.new_subkey(purpose)?.encrypt_whole(plain)
    }

    /// The same text always gives the same bytes, so a column can be searched for it. The salt is a keyed digest
    /// of the text, so no two texts share a subkey.
    pub fn encrypt_repeatably(&self, purpose: &str, plain: &[u8]) -> Result<Vec<u8>> {
        let mut salt = [0; SALT];
        hkdf(&*self.bytes, &openssl::sha::sha256(plain), "repeatable salt", &mut salt)?;
        self.subkey(&salt, purpose, Nonces::Zero)?.encrypt_whole(plain)
    }

    pub fn decrypt(&self, purpose: &str, stored: &[u8]) -> Result<Vec<u8>> {
        let subkey = self.subkey_of(stored, purpose)?;
        let mut plain = Vec::with_capacity(stored.len());
        match subkey.decrypt(0, &stored[HEADER..], &mut plain)? {
            Run::Last => Ok(plain),
            Run::Inner => Err(damaged()),
        }
    }
}

fn hkdf(key: &[u8], salt: &[u8], info: &str, out: &mut [u8]) -> Result<()> {
    let mut context = PkeyCtx::new_id(Id::HKDF)?;
    context.derive_init()?;
    context.set_hkdf_md(Md::sha256())?;
    context.set_hkdf_key(key)?;
    context.set_hkdf_salt(salt)?;
    context.add_hkdf_info(info.as_bytes())?;
    context.derive(Some(out))?;
    Ok(())
}

#[derive(Clone, Copy, PartialEq)]
enum Nonces {
    Random,
    /// Only for a subkey that is made from its one text. They count the chunks from zero.
    Zero,
}

/// Whether some chunks in a row include the last.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Run {
    Inner,
    Last,
}

/// The key of one value or file.
pub struct Subkey {
    pub header: Vec<u8>,
    bytes: KeyBytes,
    nonces: Nonces,
}

/// What a chunk is bound to: its number, and whether it is the last.
fn place_of(number: u64, size: usize) -> [u8; 9] {
    let mut place = [u8::from(size < CHUNK); 9];
    place[..8].copy_from_slice(&number.to_be_bytes());
    place
}

impl Subkey {
    fn encrypt_whole(&self, plain: &[u8]) -> Result<Vec<u8>> {
        let mut stored = Vec::with_capacity(stored_size(plain.len() as u64) as usize);
        stored.extend_from_slice(&self.header);
        self.encrypt(0, plain, Run::Last, &mut stored)?;
        Ok(stored)
    }

    /// Adds the chunks from number `first` on to `stored`. An inner run must be of whole chunks.
    pub fn encrypt(&self, first: u64, plain: &[u8], run: Run, stored: &mut Vec<u8>) -> Result<()> {
        let mut context = CipherCtx::new()?;
        context.encrypt_init(Some(Cipher::aes_256_gcm()), Some(&*self.bytes), None)?;

        let whole = plain.chunks_exact(CHUNK);
        let last = (run == Run::Last).then_some(whole.remainder());
        for (chunk, number) in whole.chain(last).zip(first..) {
            let mut nonce = [0; NONCE];
            match self.nonces {
                Nonces::Random => rand_bytes(&mut nonce)?,
                Nonces::Zero => nonce[..8].copy_from_slice(&number.to_be_bytes()),
            }
            context.encrypt_init(None, None, Some(&nonce))?;
            context.cipher_update(&place_of(number, chunk.len()), None)?;

            stored.extend_from_slice(&nonce);
            context.cipher_update_vec(chunk, stored)?;
            context.cipher_final_vec(stored)?;

            let mut tag = [0; TAG];
            context.tag(&mut tag)?;
            stored.extend_from_slice(&tag);
        }
        Ok(())
    }

    /// Adds the text of the chunks from number `first` on to `plain`, which must not be used after an error.
    pub fn decrypt(&self, first: u64, stored: &[u8], plain: &mut Vec<u8>) -> Result<Run> {
        let mut context = CipherCtx::new()?;
        context.decrypt_init(Some(Cipher::aes_256_gcm()), Some(&*self.bytes), None)?;

        for (chunk, number) in stored.chunks(STORED_CHUNK).zip(first..) {
            let (nonce, rest) = chunk.split_first_chunk::<NONCE>().ok_or_else(damaged)?;
            let (text, tag) = rest.split_last_chunk::<TAG>().ok_or_else(damaged)?;

            context.decrypt_init(None, None, Some(nonce))?;
            context.cipher_update(&place_of(number, text.len()), None)?;
            context.cipher_update_vec(text, plain)?;
            context.set_tag(tag)?;
            context.cipher_final_vec(plain).map_err(|_| damaged())?;
        }
        Ok(if stored.len().is_multiple_of(STORED_CHUNK) { Run::Inner } else { Run::Last })
    }
}
