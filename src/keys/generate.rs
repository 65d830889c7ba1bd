//! New key pairs with X.509 v3 certificates, and requests for a CA.

use super::software::{SoftwareKey, openssl_key};
use crate::{
    base::fault::{Cause, Fault, Result, openssl_reason},
    protocol::{
        cms::{algorithms::KeyType, ber::tag, encode, signed::Signing},
        x509::{AlternativeNames, Certificate, Fitness, Identity, Subject, Usage},
    },
};
use jiff::Timestamp;
use openssl::{
    asn1::Asn1Time,
    bn::{BigNum, MsbOption},
    error::ErrorStack,
    hash::MessageDigest,
    pkey::{Id, PKey, Private},
    pkey_ctx::PkeyCtx,
    rsa::Rsa,
    x509::{X509, X509Extension, X509Name, X509Req, extension},
};
use std::sync::Arc;

const LIFETIME_SECONDS: i64 = 5 * 365 * 86_400;
/// A partner whose clock is behind must not find a new certificate "not yet valid".
const BACKDATE_SECONDS: i64 = 3600;

pub fn generate(bits: u32, subject: &Subject, now: Timestamp) -> Result<Identity> {
    issue(bits, subject, None, now)
}

fn failed(error: ErrorStack) -> Fault {
    Cause::KeyGeneration.because(format!("key generation failed: {}", openssl_reason(&error)))
}

/// Without an issuer, it signs its own certificate.
pub fn issue(bits: u32, subject: &Subject, issuer: Option<&Identity>, now: Timestamp) -> Result<Identity> {
    let key = Rsa::generate(bits).and_then(PKey::from_rsa).map_err(failed)?;
    let name = subject.to_name().map_err(failed)?;
    let issuer = issuer.map(Issuer::of).transpose()?;
    let der =
        certify(&key, &name, subject.alternative_names.clone(), Usage::OURS, issuer.as_ref(), now).map_err(failed)?;

    let mut certificate = Certificate::from_der(&der)?;
    if let Some(issuer) = issuer {
        certificate.chain = issuer.certificate.with_chain().cloned().map(Arc::new).collect();
    }
    Ok(SoftwareKey::identity(certificate, key))
}

/// A CA of ours. OpenSSL signs certificates only with a key that is in memory.
struct Issuer<'a> {
    certificate: &'a Certificate,
    key: PKey<Private>,
}

impl Issuer<'_> {
    fn of(identity: &Identity) -> Result<Issuer<'_>> {
        Ok(Issuer { certificate: &identity.certificate, key: openssl_key(&*identity.key)? })
    }
}

/// A new key of the same kind and size, but at least RSA-2048, for the same subject and the same jobs.
pub fn successor(earlier: &Certificate, now: Timestamp) -> Result<Identity> {
    let fit_jobs = Usage::OURS.jobs().filter(|&job| earlier.fitness(job) == Fitness::Fit);
    let jobs = fit_jobs.reduce(Usage::and).unwrap_or(Usage::OURS);
    certify_like(earlier, key_like(earlier).map_err(failed)?, jobs, now)
}

/// As [`successor`], but it both signs and decrypts, whatever the earlier one does.
pub fn successor_for_both_jobs(earlier: &Certificate, now: Timestamp) -> Result<Identity> {
    let key = if earlier.key_type.can_encrypt() {
        key_like(earlier)
    } else {
        Rsa::generate(earlier.key.bits().max(2048)).and_then(PKey::from_rsa)
    };
    certify_like(earlier, key.map_err(failed)?, Usage::OURS, now)
}

fn certify_like(earlier: &Certificate, key: PKey<Private>, jobs: Usage, now: Timestamp) -> Result<Identity> {
    let name = X509Name::from_der(&earlier.subject_der).map_err(failed)?;
    let alternative_names = AlternativeNames::of_certificate(&earlier.der).map_err(failed)?;
    let der = certify(&key, &name, alternative_names, jobs, None, now).map_err(failed)?;
    Ok(SoftwareKey::identity(Certificate::from_der(&der)?, key))
}

fn key_like(earlier: &Certificate) -> Result<PKey<Private>, ErrorStack> {
    let rsa_bits = earlier.key.bits().max(2048);
    match earlier.key_type {
        KeyType::Ec => PKey::from_ec_key(openssl::ec::EcKey::generate(earlier.key.ec_key()?.group())?),
        KeyType::Rsa | KeyType::Dsa => PKey::from_rsa(Rsa::generate(rsa_bits)?),
        KeyType::RsaPss => {
            let mut context = PkeyCtx::new_id(Id::RSA_PSS)?;
            context.keygen_init()?;
            context.set_rsa_keygen_bits(rsa_bits)?;
            context.keygen()
        }
    }
}

/// The digest with which a key of ours signs a certificate.
fn digest_of(certificate: &Certificate) -> MessageDigest {
    MessageDigest::from_name(certificate.usual_digest().name()).unwrap_or_else(MessageDigest::sha256)
}

/// A PKCS#10 request in PEM, for `subject` or else the certificate's.
pub fn request(identity: &Identity, subject: Option<&Subject>) -> Result<Vec<u8>> {
    let certificate = &identity.certificate;
    let name = match subject {
        Some(subject) => subject.to_name()?.to_der()?,
        None => certificate.subject_der.clone(),
    };
    let no_attributes = encode::value(tag::explicit(0), &[]);
    let content =
        encode::sequence(&[&encode::integer(0), &name, &certificate.key.public_key_to_der()?, &no_attributes]);

    // A request holds no time.
    let signing = Signing { identity, digest: certificate.usual_digest(), pss: false, time: Timestamp::UNIX_EPOCH };
    Ok(X509Req::from_der(&signing.sign_x509(&content)?)?.to_pem()?)
}

fn key_usage(key: &PKey<Private>, jobs: Usage) -> Result<X509Extension, ErrorStack> {
    let mut usage = extension::KeyUsage::new();
    if jobs.has(Usage::SIGN) {
        usage.digital_signature().non_repudiation();
    }
    if jobs.has(Usage::DECRYPT) && key.id() == Id::EC {
        usage.key_agreement();
    } else if jobs.has(Usage::DECRYPT) {
        usage.key_encipherment().data_encipherment();
    }
    usage.build()
}

fn certify(
    key: &PKey<Private>,
    name: &X509Name,
    alternative_names: AlternativeNames,
    jobs: Usage,
    issuer: Option<&Issuer>,
    now: Timestamp,
) -> Result<Vec<u8>, ErrorStack> {
    let mut serial = BigNum::new()?;
    serial.rand(127, MsbOption::ONE, false)?;
    let issuer_name = issuer.map(|issuer| X509Name::from_der(&issuer.certificate.subject_der)).transpose()?;
    let mut builder = X509::builder()?;
    builder.set_version(2)?;
    builder.set_serial_number(&*serial.to_asn1_integer()?)?;
    builder.set_subject_name(name)?;
    builder.set_issuer_name(issuer_name.as_ref().unwrap_or(name))?;
    builder.set_not_before(&*Asn1Time::from_unix(now.as_second() - BACKDATE_SECONDS)?)?;
    builder.set_not_after(&*Asn1Time::from_unix(now.as_second() + LIFETIME_SECONDS)?)?;
    builder.set_pubkey(key)?;
    builder.append_extension(extension::BasicConstraints::new().build()?)?;
    builder.append_extension(key_usage(key, jobs)?)?;
    builder.append_extension(alternative_names.extension(name)?)?;
    builder.append_extension(extension::SubjectKeyIdentifier::new().build(&builder.x509v3_context(None, None))?)?;
    match issuer {
        Some(issuer) => builder.sign(&issuer.key, digest_of(issuer.certificate))?,
        None => builder.sign(key, MessageDigest::sha256())?,
    }
    builder.build().to_der()
}
