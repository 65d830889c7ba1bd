//! What a certificate's key can do, by its type, and what it may do, by its key usage extension.

use super::Certificate;
use crate::protocol::{cms::algorithms::Digest, x509::Usage};

/// The first byte of the key usage extension (RFC 5280 section 4.2.1.3), which has all that matters here.
#[derive(Debug, Clone, Copy)]
pub struct KeyUsage(pub(super) u8);

impl KeyUsage {
    const DIGITAL_SIGNATURE: u8 = 0x80;
    const NON_REPUDIATION: u8 = 0x40;
    const KEY_ENCIPHERMENT: u8 = 0x20;
    const DATA_ENCIPHERMENT: u8 = 0x10;
    const KEY_AGREEMENT: u8 = 0x08;

    fn allows_signing(self) -> bool {
        self.0 & (Self::DIGITAL_SIGNATURE | Self::NON_REPUDIATION) != 0
    }

    /// Makers of certificates mix these three up, and each tells that the key is meant for encryption.
    fn allows_encryption(self) -> bool {
        self.0 & (Self::KEY_ENCIPHERMENT | Self::DATA_ENCIPHERMENT | Self::KEY_AGREEMENT) != 0
    }
}

/// How well a key suits a job, from the worst to the best.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fitness {
    /// No key of its type can do the job.
    Unable,
    /// Its key usage leaves the job out. Many partners do not mind, so it serves if no other key does.
    Discouraged,
    Fit,
}

fn is_encryption(job: Usage) -> bool {
    job.has(Usage::ENCRYPT.and(Usage::DECRYPT))
}

impl Certificate {
    /// `job` is one of [`Usage::JOBS`].
    pub fn fitness(&self, job: Usage) -> Fitness {
        let is_allowed = if is_encryption(job) { KeyUsage::allows_encryption } else { KeyUsage::allows_signing };

        if is_encryption(job) && !self.key_type.can_encrypt() {
            Fitness::Unable
        } else if self.key_usage.is_none_or(is_allowed) {
            Fitness::Fit
        } else {
            Fitness::Discouraged
        }
    }

    /// Why it is not fit for the job, if it is not.
    pub fn objection(&self, job: Usage) -> Option<String> {
        let why = match self.fitness(job) {
            Fitness::Fit => return None,
            Fitness::Unable => format!("has a key of type {}, which cannot encrypt", self.key_type.title()),
            Fitness::Discouraged if is_encryption(job) => "is not meant for encryption, by its key usage".to_owned(),
            Fitness::Discouraged => "is not meant for signing, by its key usage".to_owned(),
        };
        Some(format!("the certificate of {} {why}", self.subject()))
    }

    pub fn can_sign_with(&self, digest: Digest) -> bool {
        self.key_type.can_sign_with(digest) && self.pss_limits.is_none_or(|limits| limits.hash == digest)
    }

    /// The digest to sign with where nobody has asked for one that the key can use.
    pub fn usual_digest(&self) -> Digest {
        self.pss_limits.map_or(Digest::Sha256, |limits| limits.hash)
    }
}
