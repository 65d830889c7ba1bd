//! One SignerInfo, and its check against one certificate.

use super::{
    CertificateId,
    algorithms::{Digest, Hashes, KeyType, Pss, RsaParameters, set_pss, signature_algorithm},
    ber::{Node, tag},
    encode, names,
    oid::{self, Oid},
};
use crate::{
    base::fault::{AlgorithmUse, Problem, Result, refuse},
    protocol::{mime, x509::Certificate},
};
use openssl::{error::ErrorStack, pkey_ctx::PkeyCtx};

/// RSA_PSS_SALTLEN_AUTO.
const ANY_SALT_LENGTH: i32 = -2;
const LONGEST_DIGEST: usize = 64;

#[derive(Clone)]
pub(super) struct Signer {
    pub whole: Node,
    pub id: CertificateId,
    pub digest: Node,
    attributes: Option<Node>,
    algorithm: Node,
    signature: Vec<u8>,
}

/// What a signer says of itself. None of it is verified.
pub struct Claim<'a> {
    pub signer: &'a CertificateId,
    /// `None` for one that we do not support.
    pub digest: Option<Digest>,
    /// The digest value of the content. A signature without signed attributes does not show it.
    pub signed_value: Option<Vec<u8>>,
}

/// How a signature is made.
pub(super) struct Scheme {
    pub digest: Digest,
    pss: Option<PssPadding>,
}

struct PssPadding {
    mask: Digest,
    salt_len: i32,
}

impl Scheme {
    pub fn is_pss(&self) -> bool {
        self.pss.is_some()
    }

    fn verifies(&self, signature: &[u8], value: &[u8], certificate: &Certificate) -> bool {
        let verify = || -> Result<bool, ErrorStack> {
            let mut context = PkeyCtx::new(&certificate.key)?;
            context.verify_init()?;
            if let Some(pss) = &self.pss {
                set_pss(&mut context, pss.mask, pss.salt_len)?;
            }
            context.set_signature_md(self.digest.md())?;
            context.verify(value, signature)
        };
        verify().unwrap_or(false)
    }

    /// An RSASSA-PSS certificate binds its key to that padding, and may bind it to one digest.
    fn check_allowed(&self, certificate: &Certificate) -> Result<()> {
        if certificate.key_type == KeyType::RsaPss && !self.is_pss() {
            refuse!(
                Authentication,
                "the signature is labelled PKCS#1 v1.5, but the certificate [{certificate}] allows only RSASSA-PSS; \
                 ask the partner to sign with RSASSA-PSS"
            );
        }
        if let Some(limits) = certificate.pss_limits
            && limits.hash != self.digest
        {
            refuse!(
                Authentication,
                "the signature uses {}, but the certificate [{certificate}] allows only {}",
                self.digest.name(),
                limits.hash.name()
            );
        }
        Ok(())
    }
}

impl Signer {
    pub fn read(node: &Node) -> Result<Signer> {
        let mut fields = node.expect(tag::SEQUENCE, "SignerInfo")?.children()?;
        let has_attributes = fields.get(3).is_some_and(|field| field.tag == tag::explicit(0));
        let attributes = has_attributes.then(|| fields.remove(3));
        let [_version, id, digest, algorithm, signature, ..] = &fields[..] else {
            refuse!(MalformedCms, "a CMS SignerInfo lacks a required field");
        };

        Ok(Signer {
            whole: node.clone(),
            id: CertificateId::read(id)?,
            digest: digest.clone(),
            attributes,
            algorithm: algorithm.clone(),
            signature: signature.octets(),
        })
    }

    pub fn claim(&self) -> Claim<'_> {
        Claim { signer: &self.id, digest: Digest::read(&self.digest).ok(), signed_value: self.signed_value() }
    }

    fn signed_value(&self) -> Option<Vec<u8>> {
        let attributes = self.attributes.as_ref()?.children().ok()?;
        let attribute = attributes.iter().find(|attribute| attribute_type(attribute) == Ok(oid::MESSAGE_DIGEST))?;
        Some(attribute_value(attribute).ok()?.octets())
    }

    /// Succeeds if the certificate's key has signed content with these digests.
    pub fn verify(&self, content_type: Oid, content: &Hashes, certificate: &Certificate) -> Result<Scheme> {
        let scheme = self.scheme(certificate)?;
        scheme.check_allowed(certificate)?;
        let digest = scheme.digest;
        let Some(computed) = content.get(digest) else {
            refuse!(Authentication, "the signer's digest {} was not announced", digest.name());
        };
        let signs = |value: &[u8]| scheme.verifies(&self.signature, value, certificate);

        let Some(attributes) = &self.attributes else {
            if signs(computed) {
                return Ok(scheme);
            }
            refuse!(
                Integrity,
                "the signature of [{certificate}] does not fit the content: it was altered, or another key signed it"
            );
        };

        // Some senders sign their attributes in DER's order, and send them in another.
        let members = attributes.children()?;
        let as_sent = digest.of(&encode::value(tag::SET, &attributes.content))?;
        let sorted = || digest.of(&encode::sorted_set(members.iter().map(Node::to_der).collect()));
        if !signs(&as_sent) && !signs(&sorted()?) {
            return Err(Problem::WrongSigningKey { certificate: certificate.to_string() }.into());
        }

        self.check_attributes(&members, content_type, digest, computed)?;
        Ok(scheme)
    }

    /// Reads the algorithms, which must agree with each other and with the certificate's key.
    fn scheme(&self, certificate: &Certificate) -> Result<Scheme> {
        let digest = Digest::read(&self.digest)?;
        let (id, parameters) = self.algorithm.algorithm()?;
        let Some((key_type, mut named_digest)) = signature_algorithm(id) else {
            return Err(Problem::Unsupported { purpose: AlgorithmUse::Signature, name: names::of(id) }.into());
        };

        let pss = match parameters {
            _ if id != oid::RSA_PSS => None,
            Some(parameters) => {
                let pss = Pss::read(&parameters)?;
                named_digest = Some(pss.hash);
                Some(PssPadding { mask: pss.mask, salt_len: pss.salt_len.into() })
            }
            // RFC 4056 demands parameters. pyas2lib leaves them out, and its salt varies with its OpenSSL.
            None => Some(PssPadding { mask: digest, salt_len: ANY_SALT_LENGTH }),
        };

        let fits_key = key_type == certificate.key_type || (key_type.is_rsa() && certificate.key_type.is_rsa());
        if named_digest.is_some_and(|named| named != digest) || !fits_key {
            refuse!(
                Authentication,
                "signature algorithm {} contradicts the digest {} or the key of [{certificate}]",
                names::of(id),
                digest.name()
            );
        }
        Ok(Scheme { digest, pss })
    }

    fn check_attributes(&self, attributes: &[Node], content_type: Oid, digest: Digest, computed: &[u8]) -> Result<()> {
        let mut signed_value = None;
        let mut signed_type = None;
        for attribute in attributes {
            let value = || attribute_value(attribute);
            match attribute_type(attribute) {
                Ok(oid::MESSAGE_DIGEST) if signed_value.is_none() => signed_value = Some(value()?.octets()),
                Ok(oid::MESSAGE_DIGEST) => refuse!(Authentication, "the signature holds two message digests"),
                Ok(oid::CONTENT_TYPE) => signed_type = Some(value()?.oid()?),
                Ok(oid::ALGORITHM_PROTECTION) => self.check_protection(&value()?, digest)?,
                _ => {}
            }
        }

        if signed_type != Some(content_type) {
            refuse!(Authentication, "the signed contentType attribute is missing or differs from the content's type");
        }
        match signed_value {
            Some(signed) if signed == computed => Ok(()),
            Some(signed) => Err(Problem::Altered {
                digest: digest.name().to_owned(),
                expected: mime::base64(&signed[..signed.len().min(LONGEST_DIGEST)]),
                found: mime::base64(computed),
            }
            .into()),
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

fn attribute_type(attribute: &Node) -> Result<Oid> {
    attribute.child(0)?.oid()
}

fn attribute_value(attribute: &Node) -> Result<Node> {
    attribute.child(1)?.child(0)
}
