//! The public keys by which SSH servers are known, and how far a file has come on its way into one.

use base64::{Engine, prelude::BASE64_STANDARD_NO_PAD};
use jiff::Timestamp;
use russh::keys::{Algorithm, HashAlg, PublicKey};
use serde::{Deserialize, Serialize};
use std::{fmt, str::FromStr};

const SHA256_PREFIX: &str = "SHA256:";

/// A public key that we trust.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub enum HostKey {
    Whole(Box<PublicKey>),
    /// As [`fingerprint`] gives it.
    Fingerprint(String),
}

/// As `ssh-keygen -l` shows it.
pub fn fingerprint(key: &PublicKey) -> String {
    key.fingerprint(HashAlg::Sha256).to_string()
}

impl HostKey {
    pub fn matches(&self, key: &PublicKey) -> bool {
        self.fingerprint() == fingerprint(key)
    }

    pub fn fingerprint(&self) -> String {
        match self {
            HostKey::Whole(key) => fingerprint(key),
            HostKey::Fingerprint(fingerprint) => fingerprint.clone(),
        }
    }

    /// A fingerprint does not tell it.
    pub fn algorithm(&self) -> Option<Algorithm> {
        match self {
            HostKey::Whole(key) => Some(key.algorithm()),
            HostKey::Fingerprint(_) => None,
        }
    }

    fn of_fingerprint(digest: &str) -> Result<HostKey, String> {
        let digest = digest.trim_end_matches('=');
        match BASE64_STANDARD_NO_PAD.decode(digest) {
            Ok(bytes) if bytes.len() == 32 => Ok(HostKey::Fingerprint(format!("{SHA256_PREFIX}{digest}"))),
            _ => Err("a SHA256 fingerprint has 43 characters of base64 after the colon".to_owned()),
        }
    }
}

/// It takes a line of a `.pub` file, of `known_hosts`, of `ssh-keyscan` or of `ssh-keygen -l`, or just the key or
/// the fingerprint in it.
impl FromStr for HostKey {
    type Err = String;

    fn from_str(text: &str) -> Result<HostKey, String> {
        if text.contains("PRIVATE KEY") {
            return Err("this is a private key; give the public one".to_owned());
        }
        if text.trim().contains('\n') {
            return Err("expected one key; give each by itself".to_owned());
        }
        if text.trim_start().starts_with('@') {
            return Err("a line with @revoked or @cert-authority names no key to trust".to_owned());
        }

        for word in text.split_whitespace() {
            if let Some(digest) = word.strip_prefix(SHA256_PREFIX) {
                return HostKey::of_fingerprint(digest);
            }
            if let Ok(key) = russh::keys::parse_public_key_base64(word)
                && key.to_openssh().is_ok_and(|line| line.ends_with(word))
            {
                return match key.algorithm() {
                    Algorithm::Ed25519 | Algorithm::Ecdsa { .. } | Algorithm::Rsa { .. } => {
                        Ok(HostKey::Whole(Box::new(key)))
                    }
                    _ => Err("expected an Ed25519, ECDSA or RSA key".to_owned()),
                };
            }
        }

        if text.contains("MD5:") || text.matches(':').count() == 15 {
            return Err("an MD5 fingerprint is too weak; give the one that starts with SHA256:".to_owned());
        }
        Err("expected a fingerprint such as SHA256:uNiV..., or a public key such as \"ssh-ed25519 AAAA...\"".to_owned())
    }
}

impl fmt::Display for HostKey {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            HostKey::Whole(key) => f.write_str(&key.to_openssh().unwrap_or_else(|_| fingerprint(key))),
            HostKey::Fingerprint(fingerprint) => f.write_str(fingerprint),
        }
    }
}

impl TryFrom<String> for HostKey {
    type Error = String;

    fn try_from(text: String) -> Result<HostKey, String> {
        text.parse()
    }
}

impl From<HostKey> for String {
    fn from(key: HostKey) -> String {
        key.to_string()
    }
}

/// The note that a send makes just before its file can become visible on the partner's server.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Placement {
    /// The address of the folder.
    pub folder: String,
    pub name: String,
    pub at: Timestamp,
    /// The whole file lies under its temporary name until the rename. Otherwise it is written under its own name, or
    /// the send has ended once and is being repeated.
    pub awaits_rename: bool,
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    const KEY: &str = "AAAAC3NzaC1lZDI1NTE5AAAAIOMqqnkVzrm0SdG6UOoqKLsabgH5C9okWi0dh2l9GKJl";
    const FINGERPRINT: &str = "SHA256:+DiY3wvvV6TuJJhbpZisF/zLDA0zPMSvHdkr4UvCOqU";

    #[test]
    fn each_form_that_openssh_prints_names_the_same_key() {
        let forms = [
            KEY.to_owned(),
            format!("ssh-ed25519 {KEY} root@files"),
            format!("[files.example]:2222 ssh-ed25519 {KEY}\n"),
            FINGERPRINT.to_owned(),
            format!("256 {FINGERPRINT}= root@files (ED25519)"),
        ];
        for form in forms {
            let key: HostKey = form.parse().unwrap();
            assert_eq!(key.fingerprint(), FINGERPRINT, "{form}");
            assert_eq!(key.to_string().parse(), Ok(key));
        }
    }

    #[test]
    fn what_names_no_single_key_to_trust_is_refused() {
        let mistakes = [
            String::new(),
            "ssh-ed25519".to_owned(),
            FINGERPRINT[..40].to_owned(),
            format!("ssh-ed25519 {}", &KEY[..60]),
            format!("@revoked files.example ssh-ed25519 {KEY}"),
            format!("ssh-ed25519 {KEY}\nssh-ed25519 {KEY}"),
            "MD5:16:27:ac:a5:76:28:2d:36:63:1b:56:4d:eb:df:a6:48".to_owned(),
        ];
        for mistake in mistakes {
            assert!(mistake.parse::<HostKey>().is_err(), "{mistake}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(22), ..ProptestConfig::default() })]

        #[test]
        fn whatever_is_accepted_is_read_back(at in 0..KEY.len(), piece in "[A-Za-z0-9+/= ]{1,2}") {
            let text = format!("{}{piece}{}", &KEY[..at], &KEY[at + 1..]);
            if let Ok(key) = text.parse::<HostKey>() {
                prop_assert_eq!(key.to_string().parse(), Ok(key));
            }
        }
    }
}
