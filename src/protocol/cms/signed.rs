//! SignedData: making a detached signature, and checking one against configured certificates.
//! Certificates inside a message are skipped unread.

use super::{
    CertificateId,
    algorithms::{Digest, KeyType, Pss, RsaParameters, signature_algorithm, signature_oid},
    ber::{Node, Reader, tag},
    encode, list, names,
    oid::{self, Oid},
};
use crate::{
    base::fault::{Result, refuse},
    protocol::x509::{Certificate, Identity},
};
use jiff::Timestamp;
use openssl::{error::ErrorStack, pkey_ctx::PkeyCtx, rsa::Padding, sign::RsaPssSaltlen};
use std::sync::Arc;

const MAX_SIGNERS: usize = 16;
/// RSA_PSS_SALTLEN_AUTO.
const ANY_SALT_LENGTH: i32 = -2;

#[derive(Clone, Copy)]
pub struct Signing<'a> {
    pub identity: &'a Identity,
    pub digest: Digest,
    /// PSS padding, where the key is RSA.
    pub pss: bool,
    pub time: Timestamp,
}

impl Signing<'_> {
    /// A detached SignedData for content with this digest value.
    pub fn sign(&self, content_digest: &[u8]) -> Result<Vec<u8>> {
        self.check()?;

        let attributes = self.attributes(content_digest);
        let mut context = PkeyCtx::new(&self.identity.key)?;
        context.sign_init()?;
        if let Some(pss) = self.pss_parameters() {
            set_pss(&mut context, pss.mask, RsaPssSaltlen::custom(pss.salt_len.into()))?;
        }
        context.set_signature_md(self.digest.md())?;
        let mut signature = Vec::new();
        context.sign_to_vec(&self.digest.of(&attributes)?, &mut signature)?;
        Ok(self.assemble(attributes, &signature))
    }

    /// The length that [`Self::sign`] will give. Only RSA signatures have a fixed one.
    pub fn predict_len(&self) -> Result<Option<usize>> {
        self.check()?;

        let blank = vec![0; self.identity.key.size()];
        let len = self.assemble(self.attributes(&vec![0; self.digest.md().size()]), &blank).len();
        Ok(self.identity.certificate.key_type.is_rsa().then_some(len))
    }

    /// Refuses a digest that the key cannot sign with.
    pub fn check(&self) -> Result<()> {
        let certificate = &self.identity.certificate;
        if !certificate.can_sign_with(self.digest) {
            refuse!(
                BadParameter,
                "our {} key of {} cannot sign with {}; use --digest={}",
                certificate.key_type.title(),
                certificate.subject(),
                self.digest.name(),
                certificate.usual_digest().name()
            );
        }
        Ok(())
    }

    /// `None` where the signature is not RSASSA-PSS.
    pub fn pss_parameters(&self) -> Option<Pss> {
        let certificate = &self.identity.certificate;
        let usual = Pss::usual(self.digest);
        match (certificate.key_type, certificate.pss_limits) {
            (KeyType::RsaPss, Some(limits)) => Some(Pss { salt_len: limits.salt_len.max(usual.salt_len), ..limits }),
            (KeyType::RsaPss, None) => Some(usual),
            (KeyType::Rsa, _) if self.pss => Some(usual),
            _ => None,
        }
    }

    fn algorithm(&self) -> Vec<u8> {
        if let Some(pss) = self.pss_parameters() {
            return pss.to_der();
        }
        let key_type = self.identity.certificate.key_type;
        match signature_oid(key_type, self.digest) {
            Some(id) if key_type != KeyType::Rsa => encode::algorithm(id, &[]),
            // RFC 9688 names the digest along with RSA, where RFC 3370 has RSA alone.
            Some(id) if self.digest.is_sha3() => encode::algorithm(id, encode::NULL),
            _ => encode::algorithm(oid::RSA, encode::NULL),
        }
    }

    fn attributes(&self, content_digest: &[u8]) -> Vec<u8> {
        let attribute = |id, value: Vec<u8>| encode::sequence(&[&encode::oid(id), &encode::value(tag::SET, &value)]);
        let time = self.time.strftime("%Y%m%d%H%M%SZ").to_string();
        let time = if time.as_str() < "2050" {
            encode::value(tag::UTC_TIME, &time.as_bytes()[2..])
        } else {
            encode::value(tag::GENERALIZED_TIME, time.as_bytes())
        };
        encode::sorted_set(vec![
            attribute(oid::CONTENT_TYPE, encode::oid(oid::DATA)),
            attribute(oid::SIGNING_TIME, time),
            attribute(oid::MESSAGE_DIGEST, encode::value(tag::OCTET_STRING, content_digest)),
        ])
    }

    fn assemble(&self, mut attributes: Vec<u8>, signature: &[u8]) -> Vec<u8> {
        let certificate = &self.identity.certificate;
        attributes[0] = tag::explicit(0);
        // RFC 3370 section 2.2 wants NULL parameters for MD5 alone.
        let digest = encode::algorithm(self.digest.oid(), if self.digest == Digest::Md5 { encode::NULL } else { &[] });
        let signer = encode::sequence(&[
            &encode::integer(1),
            &CertificateId::encode(certificate),
            &digest,
            &attributes,
            &self.algorithm(),
            &encode::value(tag::OCTET_STRING, signature),
        ]);
        let fields = [
            encode::integer(1),
            encode::value(tag::SET, &digest),
            encode::sequence(&[&encode::oid(oid::DATA)]),
            certificate_set(certificate),
            encode::value(tag::SET, &signer),
        ];
        super::content_info(oid::SIGNED_DATA, &fields.concat(), 0)
    }
}

fn certificate_set(certificate: &Certificate) -> Vec<u8> {
    let mut set = encode::sorted_set(certificate.with_chain().map(|member| member.der.clone()).collect());
    set[0] = tag::explicit(0);
    set
}

/// A SignedData that only carries a certificate and its chain (RFC 8551 section 3.8).
pub fn certificates_only(certificate: &Certificate) -> Vec<u8> {
    let (none, content) = (encode::value(tag::SET, &[]), encode::sequence(&[&encode::oid(oid::DATA)]));
    super::content_info(
        oid::SIGNED_DATA,
        &[encode::integer(1), none.clone(), content, certificate_set(certificate), none].concat(),
        0,
    )
}

fn set_pss<T>(context: &mut PkeyCtx<T>, mask: Digest, salt: RsaPssSaltlen) -> Result<(), ErrorStack> {
    context.set_rsa_padding(Padding::PKCS1_PSS)?;
    context.set_rsa_mgf1_md(mask.md())?;
    context.set_rsa_pss_saltlen(salt)
}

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

    /// Each signer, with the digest that it names and the digest value that it has signed.
    pub fn claims(&self) -> impl Iterator<Item = (&CertificateId, Option<Digest>, Option<Vec<u8>>)> {
        let value = |signer: &Signer| {
            let is_it = |attribute: &Node| attribute.child(0).and_then(|id| id.oid()) == Ok(oid::MESSAGE_DIGEST);
            Some(
                signer
                    .attributes
                    .as_ref()?
                    .children()
                    .ok()?
                    .into_iter()
                    .find(is_it)?
                    .child(1)
                    .ok()?
                    .child(0)
                    .ok()?
                    .octets(),
            )
        };
        self.signers.iter().map(move |signer| (&signer.id, Digest::read(&signer.digest).ok(), value(signer)))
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
    pub fn verify(&self, content: &super::algorithms::Hashes, trusted: &[Arc<Certificate>]) -> Result<GoodSignature> {
        let mut failure = None;
        for (signer, certificate) in self.matches(trusted) {
            match signer.verify(self.content_type, content, certificate) {
                Ok(good) => return Ok(good),
                Err(fault) => failure = failure.or(Some(fault)),
            }
        }
        let signers = list(self.signers.iter().map(|signer| &signer.id));
        match failure {
            Some(fault) => Err(fault),
            None if trusted.is_empty() => refuse!(
                Authentication,
                "signed by [{signers}], but no certificate is configured to verify it; import the partner's with usage J"
            ),
            None => refuse!(
                Authentication,
                "signed by [{signers}], which is not the partner's configured certificate [{}]; \
                 if the partner has changed it, import the new one with usage J",
                list(trusted)
            ),
        }
    }
}

#[derive(Clone)]
struct Signer {
    whole: Node,
    id: CertificateId,
    digest: Node,
    attributes: Option<Node>,
    algorithm: Node,
    signature: Vec<u8>,
}

impl Signer {
    fn read(node: &Node) -> Result<Signer> {
        let mut fields = node.expect(tag::SEQUENCE, "SignerInfo")?.children()?;
        let has_attributes = fields.get(3).is_some_and(|field| field.tag == tag::explicit(0));
        let attributes = has_attributes.then(|| fields.remove(3));
        let [_version, id, digest, algorithm, signature, ..] = &fields[..] else {
            refuse!(MalformedCms, "a CMS SignerInfo lacks a required field");
        };
        let (digest, algorithm, signature) = (digest.clone(), algorithm.clone(), signature.octets());
        Ok(Signer { whole: node.clone(), id: CertificateId::read(id)?, digest, attributes, algorithm, signature })
    }

    fn verify(
        &self,
        content_type: Oid,
        content: &super::algorithms::Hashes,
        by: &Arc<Certificate>,
    ) -> Result<GoodSignature> {
        let digest = Digest::read(&self.digest)?;
        let (id, parameters) = self.algorithm.algorithm()?;
        let Some((key_type, mut named)) = signature_algorithm(id) else {
            refuse!(
                Authentication,
                "the message is signed with {}, which we do not support; ask the partner for RSA or ECDSA with SHA-256",
                names::of(id)
            );
        };
        let pss = match parameters {
            _ if id != oid::RSA_PSS => None,
            Some(parameters) => {
                let pss = Pss::read(&parameters)?;
                named = Some(pss.hash);
                Some((pss.mask, pss.salt_len.into()))
            }
            // RFC 4056 demands parameters. pyas2lib leaves them out, and its salt varies with its OpenSSL.
            None => Some((digest, ANY_SALT_LENGTH)),
        };
        let fits_key = key_type == by.key_type || (key_type.is_rsa() && by.key_type.is_rsa());
        if named.is_some_and(|named| named != digest) || !fits_key {
            refuse!(
                Authentication,
                "signature algorithm {} contradicts the digest {} or the key of [{by}]",
                names::of(id),
                digest.name()
            );
        }
        if by.key_type == KeyType::RsaPss && pss.is_none() {
            refuse!(
                Authentication,
                "the signature is labelled PKCS#1 v1.5, but the certificate [{by}] allows only RSASSA-PSS; \
                 ask the partner to sign with RSASSA-PSS"
            );
        }
        if let Some(limits) = by.pss_limits.filter(|limits| limits.hash != digest) {
            refuse!(
                Authentication,
                "the signature uses {}, but the certificate [{by}] allows only {}",
                digest.name(),
                limits.hash.name()
            );
        }
        let Some(computed) = content.get(digest) else {
            refuse!(Authentication, "the signer's digest {} was not announced", digest.name());
        };
        let key = &by.key;
        let signs = |hash: &[u8]| {
            let check = || {
                let mut context = PkeyCtx::new(key)?;
                context.verify_init()?;
                if let Some((mask, salt)) = pss {
                    set_pss(&mut context, mask, RsaPssSaltlen::custom(salt))?;
                }
                context.set_signature_md(digest.md())?;
                context.verify(hash, &self.signature)
            };
            check().unwrap_or(false)
        };
        match &self.attributes {
            None if signs(computed) => {}
            None => refuse!(
                Integrity,
                "the signature of [{by}] does not fit the content: it was altered, or another key signed it"
            ),
            Some(attributes) => {
                let members = attributes.children()?;
                let sorted = || digest.of(&encode::sorted_set(members.iter().map(Node::to_der).collect()));
                if !signs(&digest.of(&encode::value(tag::SET, &attributes.content))?) && !signs(&sorted()?) {
                    refuse!(Authentication, "the signature names [{by}] but was not made with that certificate's key");
                }
                self.check_attributes(&members, content_type, digest, computed)?;
            }
        }
        Ok(GoodSignature { certificate: by.clone(), digest, pss: pss.is_some(), _proof: () })
    }

    fn check_attributes(&self, attributes: &[Node], content_type: Oid, digest: Digest, computed: &[u8]) -> Result<()> {
        let (mut signed_digest, mut signed_type) = (None, None);
        for attribute in attributes {
            let value = || attribute.child(1)?.child(0);
            match attribute.child(0).and_then(|id| id.oid()) {
                Ok(oid::MESSAGE_DIGEST) if signed_digest.is_none() => signed_digest = Some(value()?.octets()),
                Ok(oid::MESSAGE_DIGEST) => refuse!(Authentication, "the signature holds two message digests"),
                Ok(oid::CONTENT_TYPE) => signed_type = Some(value()?.oid()?),
                Ok(oid::ALGORITHM_PROTECTION) => self.check_protection(&value()?, digest)?,
                _ => {}
            }
        }
        if signed_type != Some(content_type) {
            refuse!(Authentication, "the signed contentType attribute is missing or differs from the content's type");
        }
        match signed_digest {
            Some(signed) if signed == computed => Ok(()),
            Some(signed) => refuse!(
                Integrity,
                "the content was altered after signing: its {} digest is {}, but {} was signed",
                digest.name(),
                crate::protocol::mime::base64(computed),
                crate::protocol::mime::base64(&signed[..signed.len().min(64)])
            ),
            None => refuse!(Authentication, "the signature lacks the messageDigest attribute"),
        }
    }

    /// RFC 6211: the signed copy of the algorithms must equal the SignerInfo's, by value.
    fn check_protection(&self, protection: &Node, digest: Digest) -> Result<()> {
        let by_value = |algorithm: &Node| -> Result<_> {
            let (id, parameters) = algorithm.algorithm()?;
            Ok((id, (id == oid::RSA_PSS).then(|| RsaParameters::read(parameters.as_ref())).transpose()?))
        };
        if Digest::read(&protection.child(0)?)? != digest
            || by_value(&protection.child(1)?)? != by_value(&self.algorithm)?
        {
            refuse!(
                Authentication,
                "the signed algorithm protection attribute differs from the signature's algorithms"
            );
        }
        Ok(())
    }
}
