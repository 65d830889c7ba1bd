//! The checksums that S3 keeps with an object, and checking a download against one.

use super::Object;
use crate::{
    base::{fault::Result, text},
    protocol::mime,
};
use crc_fast::CrcAlgorithm;
use openssl::hash::{Hasher, MessageDigest};
use std::collections::VecDeque;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Algorithm {
    Crc32,
    Crc32c,
    Crc64,
    Sha1,
    Sha256,
    /// The ETag of an object that was written at once and is not encrypted.
    Md5,
}

enum Running {
    Crc { digest: Box<crc_fast::Digest>, width: usize },
    Hash(Hasher),
}

/// What `x-amz-checksum-crc32` says of these bytes.
pub(super) fn crc32(bytes: &[u8]) -> String {
    mime::base64(&(crc_fast::checksum(CrcAlgorithm::Crc32IsoHdlc, bytes) as u32).to_be_bytes())
}

impl Algorithm {
    const IN_HEADERS: [Algorithm; 5] =
        [Algorithm::Crc32, Algorithm::Crc32c, Algorithm::Crc64, Algorithm::Sha1, Algorithm::Sha256];

    pub fn name(self) -> &'static str {
        match self {
            Algorithm::Crc32 => "CRC32",
            Algorithm::Crc32c => "CRC32C",
            Algorithm::Crc64 => "CRC64NVME",
            Algorithm::Sha1 => "SHA1",
            Algorithm::Sha256 => "SHA256",
            Algorithm::Md5 => "MD5",
        }
    }

    fn begin(self) -> Result<Running> {
        let crc = |algorithm, width| Running::Crc { digest: Box::new(crc_fast::Digest::new(algorithm)), width };
        Ok(match self {
            Algorithm::Crc32 => crc(CrcAlgorithm::Crc32IsoHdlc, 4),
            Algorithm::Crc32c => crc(CrcAlgorithm::Crc32Iscsi, 4),
            Algorithm::Crc64 => crc(CrcAlgorithm::Crc64Nvme, 8),
            Algorithm::Sha1 => Running::Hash(Hasher::new(MessageDigest::sha1())?),
            Algorithm::Sha256 => Running::Hash(Hasher::new(MessageDigest::sha256())?),
            Algorithm::Md5 => Running::Hash(Hasher::new(MessageDigest::md5())?),
        })
    }
}

impl Running {
    fn add(&mut self, bytes: &[u8]) -> Result<()> {
        match self {
            Running::Crc { digest, .. } => digest.update(bytes),
            Running::Hash(hasher) => hasher.update(bytes)?,
        }
        Ok(())
    }

    /// Gives the checksum, and begins anew.
    fn finish(&mut self) -> Result<Vec<u8>> {
        Ok(match self {
            Running::Crc { digest, width } => digest.finalize_reset().to_be_bytes()[8 - *width..].to_vec(),
            Running::Hash(hasher) => hasher.finish()?.to_vec(),
        })
    }
}

/// The checksum that the server keeps for an object.
pub(super) struct Kept {
    pub algorithm: Algorithm,
    value: String,
    /// If it is the checksum of the checksums of so many parts.
    pub parts: Option<usize>,
}

impl Kept {
    pub fn of(object: &Object) -> Option<Kept> {
        let headers = &object.headers;
        let in_header = |algorithm: Algorithm| {
            let value = headers.get(&format!("x-amz-checksum-{}", algorithm.name()))?;
            if let Some((value, parts)) = value.split_once('-') {
                return Some(Kept { algorithm, value: value.to_owned(), parts: Some(parts.parse().ok()?) });
            }
            let is_said_to_be_whole = headers.get("x-amz-checksum-type").is_some_and(|kind| kind == "FULL_OBJECT");
            (is_said_to_be_whole || !object.etag.contains('-')).then_some(Kept { algorithm, value, parts: None })
        };
        let in_etag = || {
            let is_encrypted = headers.iter().any(|(name, _)| name.starts_with("x-amz-server-side-encryption"));
            let is_md5 = object.etag.len() == 32 && object.etag.bytes().all(|byte| byte.is_ascii_hexdigit());
            let value = object.etag.to_ascii_lowercase();
            (is_md5 && !is_encrypted).then_some(Kept { algorithm: Algorithm::Md5, value, parts: None })
        };
        Algorithm::IN_HEADERS.into_iter().find_map(in_header).or_else(in_etag)
    }
}

/// Takes an object's bytes in order.
pub(super) struct Verifier {
    pub kept: Kept,
    running: Running,
    /// How much is left of each part that has not ended.
    parts: VecDeque<u64>,
    of_parts: Vec<u8>,
}

impl Verifier {
    /// `parts` has their sizes, or the one size of an object whose checksum covers it whole.
    pub fn new(kept: Kept, parts: Vec<u64>) -> Result<Verifier> {
        Ok(Verifier { running: kept.algorithm.begin()?, kept, parts: parts.into(), of_parts: Vec::new() })
    }

    pub fn add(&mut self, mut bytes: &[u8]) -> Result<()> {
        while let Some(left) = self.parts.front_mut() {
            let (in_part, rest) = bytes.split_at((*left).min(bytes.len() as u64) as usize);
            self.running.add(in_part)?;
            *left -= in_part.len() as u64;
            if *left > 0 {
                break;
            }
            self.of_parts.extend(self.running.finish()?);
            self.parts.pop_front();
            bytes = rest;
        }
        Ok(())
    }

    /// It is asked once, after the last byte.
    pub fn matches(&mut self) -> Result<bool> {
        let mut found = std::mem::take(&mut self.of_parts);
        if self.kept.parts.is_some() {
            self.running.add(&found)?;
            found = self.running.finish()?;
        }
        let shown = if self.kept.algorithm == Algorithm::Md5 { text::hex(&found) } else { mime::base64(&found) };
        Ok(shown == self.kept.value)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn matches(algorithm: Algorithm, value: &str, parts: &[u64], bytes: &[u8]) -> bool {
        let kept = Kept { algorithm, value: value.to_owned(), parts: (parts.len() > 1).then_some(parts.len()) };
        let mut verifier = Verifier::new(kept, parts.to_vec()).unwrap();
        bytes.chunks(2).for_each(|piece| verifier.add(piece).unwrap());
        verifier.matches().unwrap()
    }

    #[test]
    fn each_crc_gives_its_published_check_value() {
        let check_values: [(Algorithm, &[u8]); 3] = [
            (Algorithm::Crc32, &0xcbf4_3926_u32.to_be_bytes()),
            (Algorithm::Crc32c, &0xe306_9283_u32.to_be_bytes()),
            (Algorithm::Crc64, &0xae8b_1486_0a79_9888_u64.to_be_bytes()),
        ];
        for (algorithm, value) in check_values {
            assert!(matches(algorithm, &mime::base64(value), &[9], b"123456789"), "{algorithm:?}");
            assert!(!matches(algorithm, &mime::base64(value), &[9], b"123456780"), "{algorithm:?}");
        }
    }

    #[test]
    fn the_checksum_of_parts_depends_on_where_they_end() {
        use openssl::sha::sha256;
        let value = mime::base64(&sha256(&[sha256(b"12345"), sha256(b"6789")].concat()));

        assert!(matches(Algorithm::Sha256, &value, &[5, 4], b"123456789"));
        assert!(!matches(Algorithm::Sha256, &value, &[4, 5], b"123456789"));
    }
}
