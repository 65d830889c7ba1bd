//! Digests, and taking several of one stream.

use super::signature_algorithm;
use crate::{
    base::{
        fault::{AlgorithmUse, Fault, Problem, Result},
        offload::Offloaded,
    },
    protocol::cms::{
        ber::Node,
        names,
        oid::{Oid, oid},
        spellings,
    },
};
use openssl::{
    md::{Md, MdRef},
    md_ctx::MdCtx,
};
use std::sync::OnceLock;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Digest {
    Md5,
    Sha1,
    Sha224,
    Sha256,
    Sha384,
    Sha512,
    Sha3_224,
    Sha3_256,
    Sha3_384,
    Sha3_512,
}

struct DigestRow {
    digest: Digest,
    name: &'static str,
    hyphenated: &'static str,
    oid: Oid,
    built_in: fn() -> &'static MdRef,
}

const fn digest_row(
    digest: Digest,
    name: &'static str,
    hyphenated: &'static str,
    dotted: &str,
    built_in: fn() -> &'static MdRef,
) -> DigestRow {
    DigestRow { digest, name, hyphenated, oid: oid(dotted), built_in }
}

/// In the order of the variants.
static DIGESTS: [DigestRow; 10] = [
    digest_row(Digest::Md5, "md5", "md5", "1.2.840.113549.2.5", Md::md5),
    digest_row(Digest::Sha1, "sha1", "sha1", "1.3.14.3.2.26", Md::sha1),
    digest_row(Digest::Sha224, "sha224", "sha-224", "2.16.840.1.101.3.4.2.4", Md::sha224),
    digest_row(Digest::Sha256, "sha256", "sha-256", "2.16.840.1.101.3.4.2.1", Md::sha256),
    digest_row(Digest::Sha384, "sha384", "sha-384", "2.16.840.1.101.3.4.2.2", Md::sha384),
    digest_row(Digest::Sha512, "sha512", "sha-512", "2.16.840.1.101.3.4.2.3", Md::sha512),
    digest_row(Digest::Sha3_224, "sha3-224", "sha3-224", "2.16.840.1.101.3.4.2.7", Md::sha3_224),
    digest_row(Digest::Sha3_256, "sha3-256", "sha3-256", "2.16.840.1.101.3.4.2.8", Md::sha3_256),
    digest_row(Digest::Sha3_384, "sha3-384", "sha3-384", "2.16.840.1.101.3.4.2.9", Md::sha3_384),
    digest_row(Digest::Sha3_512, "sha3-512", "sha3-512", "2.16.840.1.101.3.4.2.10", Md::sha3_512),
];

impl Digest {
    /// SHA-2 comes before SHA-3, so that it is the one taken where only a value's length is known.
    pub const ALL: [Digest; DIGESTS.len()] = column!(DIGESTS, digest);

    /// The name that options take, and that RFC 3851 has for SHA-2.
    pub fn name(self) -> &'static str {
        DIGESTS[self as usize].name
    }

    /// The name that we write by default (RFC 5751, but `sha1` as RFC 4130 has it).
    pub fn hyphenated(self) -> &'static str {
        DIGESTS[self as usize].hyphenated
    }

    /// Takes every spelling that [`spellings`] has.
    pub fn from_name(name: &str) -> Option<Digest> {
        spellings::digest(name)
    }

    pub fn oid(self) -> Oid {
        DIGESTS[self as usize].oid
    }

    /// `spelling` if an RFC has it for this digest, else the name that we write by default.
    pub fn standard_spelling(self, spelling: &str) -> &str {
        if spelling.replace('-', "").eq_ignore_ascii_case(&self.name().replace('-', "")) {
            spelling
        } else {
            self.hyphenated()
        }
    }

    pub fn is_sha3(self) -> bool {
        matches!(self, Digest::Sha3_224 | Digest::Sha3_256 | Digest::Sha3_384 | Digest::Sha3_512)
    }

    /// Reads an AlgorithmIdentifier. Some signers name the whole signature algorithm here.
    pub fn read(node: &Node) -> Result<Digest> {
        let (id, _) = node.algorithm()?;
        let found = Self::ALL.into_iter().find(|digest| digest.oid() == id);
        let found = found.or_else(|| signature_algorithm(id)?.1);
        found.ok_or_else(|| Problem::Unsupported { purpose: AlgorithmUse::Digest, name: names::of(id) }.into())
    }

    pub fn md(self) -> &'static MdRef {
        // Fetching once spares a provider look-up for each use.
        static FETCHED: [OnceLock<Option<Md>>; DIGESTS.len()] = [const { OnceLock::new() }; DIGESTS.len()];
        let fetched = FETCHED[self as usize].get_or_init(|| Md::fetch(None, self.name(), None).ok());
        fetched.as_deref().unwrap_or_else(DIGESTS[self as usize].built_in)
    }

    pub fn of(self, bytes: &[u8]) -> Result<Vec<u8>> {
        let mut context = self.start()?;
        context.digest_update(bytes)?;
        finish(context)
    }

    fn start(self) -> Result<MdCtx> {
        let mut context = MdCtx::new()?;
        context.digest_init(self.md())?;
        Ok(context)
    }
}

fn finish(mut context: MdCtx) -> Result<Vec<u8>> {
    let mut value = vec![0; context.size()];
    context.digest_final(&mut value)?;
    Ok(value)
}

/// Several digests of one stream. A long stream is digested on a thread of its own.
pub struct Hashers(Offloaded<Vec<(Digest, MdCtx)>>);

#[derive(Debug, Clone, Default)]
pub struct Hashes(Vec<(Digest, Vec<u8>)>);

impl Hashers {
    pub fn new(digests: impl IntoIterator<Item = Digest>) -> Result<Hashers> {
        let mut hashers: Vec<(Digest, MdCtx)> = Vec::new();
        for digest in digests {
            if hashers.iter().all(|(other, _)| *other != digest) {
                hashers.push((digest, digest.start()?));
            }
        }
        Ok(Hashers(Offloaded::new(hashers, |hashers, bytes| {
            for (_, context) in hashers {
                context.digest_update(bytes).map_err(Fault::from)?;
            }
            Ok(())
        })))
    }

    pub fn update(&mut self, bytes: &[u8]) -> Result<()> {
        Ok(self.0.feed(bytes)?)
    }

    pub fn finish(self) -> Result<Hashes> {
        let mut values = Vec::new();
        for (digest, context) in self.0.finish()? {
            values.push((digest, finish(context)?));
        }
        Ok(Hashes(values))
    }
}

impl Hashes {
    pub fn get(&self, digest: Digest) -> Option<&[u8]> {
        self.0.iter().find(|(other, _)| *other == digest).map(|(_, value)| value.as_slice())
    }
}
