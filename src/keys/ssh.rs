//! Reading an SSH private key: OpenSSH's format, PEM, PKCS #8 or PuTTY's, with or without a password.

use crate::{
    base::{
        fault::{Cause, Fault, Result},
        files,
        log::lock,
        text,
    },
    model::{Secret, ssh::HostKey},
};
use openssl::{pkey::PKey, sha::Sha256};
use russh::keys::{PrivateKey, decode_secret_key};
use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
    sync::{Arc, Mutex},
};

const LARGEST_FILE: usize = 64 * 1024;

/// A password is slow to try on purpose, so each file's key is kept for as long as the file stays the same.
static OPENED: Mutex<BTreeMap<PathBuf, Opened>> = Mutex::new(BTreeMap::new());

struct Opened {
    /// Of the file's content and the password.
    digest: [u8; 32],
    key: Arc<PrivateKey>,
}

/// It reads the file, so it is not for the async runtime.
pub fn load(path: &Path, password: Option<&Secret>) -> Result<Arc<PrivateKey>> {
    let content = files::read_small(path, LARGEST_FILE)?;
    let password = password.map(Secret::reveal);

    let mut hasher = Sha256::new();
    hasher.update(&content);
    hasher.update(password.unwrap_or_default().as_bytes());
    let digest = hasher.finish();
    if let Some(opened) = lock(&OPENED).get(path).filter(|opened| opened.digest == digest) {
        return Ok(opened.key.clone());
    }

    let key = Arc::new(decode(&text::decode_file(&content), password).map_err(|fault| fault.in_file(path))?);
    lock(&OPENED).insert(path.to_owned(), Opened { digest, key: key.clone() });
    Ok(key)
}

fn decode(content: &str, password: Option<&str>) -> Result<PrivateKey> {
    // A password that other keys need does no harm to one that has none.
    let error = match decode_secret_key(content, None) {
        Ok(key) => return Ok(key),
        Err(error) => error,
    };
    let is_encrypted = matches!(error, russh::keys::Error::KeyIsEncrypted)
        || content.contains("ENCRYPTED")
        || content.contains("Encryption: aes");

    match password {
        _ if !is_encrypted => by_openssl(content, "").ok_or_else(|| not_a_private_key(content)),
        None => Err(Cause::NotAKey.because("the SSH key is encrypted; give its password with --ssh-key-password=")),
        Some(password) => {
            let key = decode_secret_key(content, Some(password)).ok().or_else(|| by_openssl(content, password));
            key.ok_or_else(|| Cause::NotAKey.because("--ssh-key-password does not open this SSH key"))
        }
    }
}

/// OpenSSL reads more kinds of PEM than the SSH library does.
fn by_openssl(content: &str, password: &str) -> Option<PrivateKey> {
    if password.contains('\0') {
        return None;
    }
    let key = PKey::private_key_from_pem_passphrase(content.as_bytes(), password.as_bytes()).ok()?;
    let pkcs8 = zeroize::Zeroizing::new(key.private_key_to_pem_pkcs8().ok()?);
    decode_secret_key(str::from_utf8(&pkcs8).ok()?, None).ok()
}

fn not_a_private_key(content: &str) -> Fault {
    let is_public = content.parse::<HostKey>().is_ok() || content.contains("PUBLIC KEY");
    Cause::NotAKey.because(if is_public {
        "this is a public key; give the private one, which is usually the file without .pub"
    } else {
        "it holds no Ed25519, ECDSA or RSA private key in the format of OpenSSH, PEM or PuTTY"
    })
}
