//! Reading a SignedData, and checking it against configured certificates. Certificates inside it are skipped unread.

pub use super::{
    signer::Claim,
    signing::{Signing, certificates_only},
};

use super::{
    algorithms::{Digest, Hashes},
    ber::{Node, Reader, tag},
    encode, first_few,
    oid::{self, Oid},
    signer::Signer,
};
use crate::{
    base::fault::{Problem, Result, refuse},
    protocol::x509::Certificate,
};
use std::sync::Arc;

const MAX_SIGNERS: usize = 16;

/// The fields of a SignedData that come before its content.
pub struct Preamble {
    pub digests: Vec<Digest>,
    content_type: Oid,
    /// The reader now stands at the content's octets.
    pub has_content: bool,
}

impl Preamble {
    pub fn read(reader: &mut Reader) -> Result<Preamble> {
        let digests = reader.element()?.children()?.iter().filter_map(|node| Digest::read(node).ok()).collect();
        reader.enter(tag::SEQUENCE, "encapContentInfo")?;
        let content_type = reader.element()?.oid()?;
        let has_content = reader.peek()?.is_some();
        if has_content {
            reader.enter(tag::explicit(0), "eContent")?;
        }
        Ok(Preamble { digests, content_type, has_content })
    }

    /// Reads on from the content to the end of the object.
    pub fn signers(self, reader: &mut Reader) -> Result<Signers> {
        if self.has_content {
            reader.leave()?;
        }
        reader.leave()?;
        while reader.peek()?.is_some_and(|tag| tag != tag::SET) {
            reader.skip()?;
        }
        let infos = reader.element()?.children()?;
        reader.finish()?;
        if infos.len() > MAX_SIGNERS {
            refuse!(MalformedCms, "a signature has more than {MAX_SIGNERS} signers");
        }
        Ok(Signers { content_type: self.content_type, signers: infos.iter().map(Signer::read).collect::<Result<_>>()? })
    }
}

#[derive(Clone)]
pub struct Signers {
    content_type: Oid,
    signers: Vec<Signer>,
}

/// Only [`Signers::verify`] makes one.
#[derive(Debug, Clone)]
pub struct GoodSignature {
    pub certificate: Arc<Certificate>,
    pub digest: Digest,
    pub pss: bool,
    _proof: (),
}

impl Signers {
    pub fn detached(mut bytes: &[u8], max_depth: usize) -> Result<Signers> {
        let mut reader = Reader::new(&mut bytes, max_depth);
        if super::enter(&mut reader)? != super::ContentType::Signed {
            refuse!(MalformedCms, "the signature part is not a CMS SignedData");
        }
        Preamble::read(&mut reader)?.signers(&mut reader)
    }

    fn matches<'a>(
        &'a self,
        trusted: &'a [Arc<Certificate>],
    ) -> impl Iterator<Item = (&'a Signer, &'a Arc<Certificate>)> {
        let pairs = self.signers.iter().flat_map(move |signer| trusted.iter().map(move |trusted| (signer, trusted)));
        pairs.filter(|(signer, certificate)| signer.id.names(certificate))
    }

    pub fn claims(&self) -> impl Iterator<Item = Claim<'_>> {
        self.signers.iter().map(Signer::claim)
    }

    /// A SignedData with these signers, and with no content and no certificates.
    pub fn to_detached(&self) -> Vec<u8> {
        let set = |part: fn(&Signer) -> &Node| {
            encode::sorted_set(self.signers.iter().map(|signer| part(signer).to_der()).collect())
        };
        let content = encode::sequence(&[&encode::oid(self.content_type)]);
        let fields = [encode::integer(1), set(|signer| &signer.digest), content, set(|signer| &signer.whole)];
        super::content_info(oid::SIGNED_DATA, &fields.concat(), 0)
    }

    /// The digests of the content that [`Self::verify`] will ask for.
    pub fn digests(&self, trusted: &[Arc<Certificate>]) -> Vec<Digest> {
        self.matches(trusted).filter_map(|(signer, _)| Digest::read(&signer.digest).ok()).collect()
    }

    /// Succeeds if one signer is a trusted certificate and signed this content.
    pub fn verify(&self, content: &Hashes, trusted: &[Arc<Certificate>]) -> Result<GoodSignature> {
        let mut first_failure = None;
        for (signer, certificate) in self.matches(trusted) {
            match signer.verify(self.content_type, content, certificate) {
                Ok(scheme) => {
                    return Ok(GoodSignature {
                        certificate: certificate.clone(),
                        digest: scheme.digest,
                        pss: scheme.is_pss(),
                        _proof: (),
                    });
                }
                Err(fault) => first_failure = first_failure.or(Some(fault)),
            }
        }

        Err(first_failure.unwrap_or_else(|| {
            let found = first_few(self.signers.iter().map(|signer| &signer.id));
            Problem::UnknownSigner { expected: first_few(trusted), found }.into()
        }))
    }
}
