//! The public key that a partner logs in to our SFTP server with.

use super::value::Value;
use crate::{base::text, model::address::Parsed, protocol::mime};
use russh::keys::{Algorithm, PublicKey};
use serde::{Deserialize, Serialize};
use std::path::PathBuf;

const FEWEST_RSA_BITS: u32 = 2048;
const EXPECTED: &str = "expected a public key, such as ssh-ed25519 AAAA...";

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum AuthorizedKey {
    /// Its type and its base64, as in `authorized_keys`.
    Key(String),
    /// The command that names a file puts the file's keys in its place. Until then it lets nobody in.
    File(PathBuf),
}

impl Value for AuthorizedKey {}

impl AuthorizedKey {
    /// Whether the text is meant as a key, and not as the name of a file.
    pub fn is_written_out(text: &str) -> bool {
        text.split_whitespace().any(|word| word.starts_with("AAAA"))
    }

    /// A line of `authorized_keys`, or its base64 alone. The comment is dropped.
    pub fn from_line(line: &str) -> Parsed<AuthorizedKey> {
        let words: Vec<_> = line.split_whitespace().collect();
        match words.iter().position(|word| word.starts_with("AAAA")) {
            Some(at @ (0 | 1)) => AuthorizedKey::from_base64(words[at]),
            Some(_) => Err("options before a key, such as from= or command=, would be ignored; remove them".to_owned()),
            None => Err(EXPECTED.to_owned()),
        }
    }

    /// The keys of a `.pub` or `authorized_keys` file, or the one of a file that PuTTY has saved (RFC 4716).
    pub fn all_in(content: &str) -> Parsed<Vec<AuthorizedKey>> {
        if content.contains("PRIVATE KEY") || content.starts_with("PuTTY-User-Key-File") {
            return Err("it holds a private key, which only the partner should have; ask for the public one".to_owned());
        }
        if content.contains("BEGIN SSH2 PUBLIC KEY") {
            let unfolded = content.replace("\\\n", "");
            let body: String = unfolded.lines().filter(|line| !line.starts_with("--") && !line.contains(':')).collect();
            return Ok(vec![AuthorizedKey::from_base64(&body)?]);
        }

        let lines = content.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with('#'));
        let keys = lines.map(AuthorizedKey::from_line).collect::<Parsed<Vec<_>>>()?;
        if keys.is_empty() { Err(EXPECTED.to_owned()) } else { Ok(keys) }
    }

    fn from_base64(base64: &str) -> Parsed<AuthorizedKey> {
        let key = mime::unbase64(base64.as_bytes()).and_then(|bytes| PublicKey::from_bytes(&bytes).ok());
        let key = key.ok_or("the key is damaged, or has been cut short")?;

        let algorithm = key.algorithm();
        if !matches!(algorithm, Algorithm::Ed25519 | Algorithm::Ecdsa { .. } | Algorithm::Rsa { .. }) {
            let name = text::excerpt(algorithm.as_str().as_bytes());
            return Err(format!("keys of the type {name} are not supported; ask for Ed25519, ECDSA or RSA"));
        }
        if key.key_data().rsa().is_some_and(|rsa| rsa.key_size() < FEWEST_RSA_BITS) {
            return Err(format!("an RSA key needs {FEWEST_RSA_BITS} bits or more"));
        }
        AuthorizedKey::of(&key).ok_or_else(|| EXPECTED.to_owned())
    }

    pub fn of(key: &PublicKey) -> Option<AuthorizedKey> {
        PublicKey::new(key.key_data().clone(), "").to_openssh().ok().map(AuthorizedKey::Key)
    }

    pub fn file(&self) -> Option<&PathBuf> {
        match self {
            AuthorizedKey::Key(_) => None,
            AuthorizedKey::File(path) => Some(path),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const BASE64: &str = "AAAAC3NzaC1lZDI1NTE5AAAAIAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8g";

    #[test]
    fn a_key_is_the_same_in_each_of_its_forms() {
        let key = AuthorizedKey::Key(format!("ssh-ed25519 {BASE64}"));
        let (start, end) = BASE64.split_at(40);
        for content in [
            BASE64.to_owned(),
            format!("# from Ann\n\nssh-ed25519 {BASE64} ann@retail, 2027\n"),
            format!(
                "---- BEGIN SSH2 PUBLIC KEY ----\nComment: \"a \\\nb\"\n{start}\n{end}\n---- END SSH2 PUBLIC KEY ----"
            ),
        ] {
            assert_eq!(AuthorizedKey::all_in(&content), Ok(vec![key.clone()]), "{content}");
        }
    }

    #[test]
    fn a_key_that_is_cut_anywhere_is_refused() {
        for len in 0..BASE64.len() {
            assert!(AuthorizedKey::from_line(&BASE64[..len]).is_err(), "{len}");
        }
        assert!(AuthorizedKey::from_line(&format!("from=\"10.0.0.1\" ssh-ed25519 {BASE64}")).is_err());
    }
}
