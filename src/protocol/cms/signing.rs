//! Making a detached SignedData.

use super::{
    CertificateId,
    algorithms::{Digest, KeyType, Pss, signature_oid},
    ber::tag,
    encode, oid,
};
use crate::{
    base::fault::{Result, refuse},
    protocol::x509::{Certificate, Identity},
};
use jiff::Timestamp;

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
        let signature = self.identity.key.sign(self.digest, self.pss_parameters(), &self.digest.of(&attributes)?)?;
        Ok(self.assemble(attributes, &signature))
    }

    /// The length that [`Self::sign`] will give. Only RSA signatures have a fixed one.
    pub fn predict_len(&self) -> Result<Option<usize>> {
        self.check()?;

        let blank = vec![0; self.identity.certificate.key.size()];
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

    /// `content` with its signature, as X.509 has them in a certificate or a request.
    pub fn sign_x509(&self, content: &[u8]) -> Result<Vec<u8>> {
        self.check()?;
        let key_type = self.identity.certificate.key_type;
        let algorithm = match signature_oid(key_type, self.digest) {
            Some(id) if key_type == KeyType::Rsa && !self.pss => encode::algorithm(id, encode::NULL),
            _ => self.algorithm(),
        };

        let signature = self.identity.key.sign(self.digest, self.pss_parameters(), &self.digest.of(content)?)?;
        Ok(encode::sequence(&[content, &algorithm, &encode::open(tag::BIT_STRING, &[&[0], &signature], 0)]))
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
    let none = encode::value(tag::SET, &[]);
    let content = encode::sequence(&[&encode::oid(oid::DATA)]);
    super::content_info(
        oid::SIGNED_DATA,
        &[encode::integer(1), none.clone(), content, certificate_set(certificate), none].concat(),
        0,
    )
}
