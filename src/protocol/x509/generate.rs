//! New key pairs with X.509 v3 certificates, and requests for a CA.

use super::{Certificate, Fitness, Identity};
use crate::{
    base::fault::{Cause, Result, openssl_reason},
    protocol::{cms::algorithms::KeyType, x509::Usage},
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
    x509::{X509, X509Extension, X509Name, extension},
};
use std::sync::Arc;

const LIFETIME_SECONDS: i64 = 5 * 365 * 86_400;
/// A partner whose clock is behind must not find a new certificate "not yet valid".
const BACKDATE_SECONDS: i64 = 3600;

/// A subject written `C=US;O=Acme;CN=acme`.
#[derive(Debug, Clone)]
pub struct Subject(Vec<(&'static str, String)>);

impl Subject {
    pub fn parse(text: &str) -> Result<Subject, String> {
        let field = |part: &str| {
            let (key, value) = part.split_once('=').ok_or_else(|| format!("\"{part}\" is not KEY=VALUE"))?;
            let key = match key.trim().to_ascii_uppercase().as_str() {
                "C" => "C",
                "S" | "ST" => "ST",
                "L" => "L",
                "O" => "O",
                "OU" => "OU",
                "CN" => "CN",
                "E" | "EMAIL" | "EMAILADDRESS" => "emailAddress",
                _ => return Err(format!("unknown subject field \"{key}\"; use C, S, L, O, OU, CN and E")),
            };
            Ok((key, value.trim().to_owned()))
        };
        let mut fields =
            text.split(';').filter(|part| !part.trim().is_empty()).map(field).collect::<Result<Vec<_>, _>>()?;
        fields.retain(|(_, value)| !value.is_empty());
        let subject = Subject(fields);
        match subject.name() {
            _ if subject.0.is_empty() => Err("the subject is empty; write it like O=Acme;CN=acme".to_owned()),
            Ok(_) => Ok(subject),
            Err(error) => Err(format!(
                "not a valid subject ({}); C takes two letters, the others up to 64",
                openssl_reason(&error)
            )),
        }
    }

    fn name(&self) -> Result<X509Name, ErrorStack> {
        let mut name = X509Name::builder()?;
        self.0.iter().try_for_each(|(key, value)| name.append_entry_by_text(key, value))?;
        Ok(name.build())
    }
}

pub fn generate(bits: u32, subject: &Subject, now: Timestamp) -> Result<Identity> {
    issue(bits, subject, None, now)
}

fn failed(error: ErrorStack) -> crate::base::fault::Fault {
    Cause::KeyGeneration.because(format!("key generation failed: {}", openssl_reason(&error)))
}

/// Without an issuer, it signs its own certificate.
pub fn issue(bits: u32, subject: &Subject, issuer: Option<&Identity>, now: Timestamp) -> Result<Identity> {
    let key = Rsa::generate(bits).and_then(PKey::from_rsa).map_err(failed)?;
    let name = subject.name().map_err(failed)?;
    let mut certificate = Certificate::from_der(&certify(&key, &name, Usage::OURS, issuer, now).map_err(failed)?)?;
    certificate.chain = issuer
        .iter()
        .flat_map(|issuer| issuer.certificate.with_chain())
        .map(|issuer| Arc::new(issuer.clone()))
        .collect();
    Ok(Identity { certificate: Arc::new(certificate), key })
}

/// A new key of the same kind and size, but at least RSA-2048, for the same subject and the same jobs.
pub fn successor(earlier: &Certificate, now: Timestamp) -> Result<Identity> {
    let fit_jobs = Usage::OURS.jobs().filter(|&job| earlier.fitness(job) == Fitness::Fit);
    let jobs = fit_jobs.reduce(Usage::and).unwrap_or(Usage::OURS);

    let make = || {
        let key = key_like(earlier)?;
        Ok((certify(&key, &X509Name::from_der(&earlier.subject_der)?, jobs, None, now)?, key))
    };
    let (der, key) = make().map_err(failed)?;
    Ok(Identity { certificate: Arc::new(Certificate::from_der(&der)?), key })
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

/// The digest with which a key of ours signs a certificate or a request.
fn digest_of(certificate: &Certificate) -> MessageDigest {
    MessageDigest::from_name(certificate.usual_digest().name()).unwrap_or_else(MessageDigest::sha256)
}

/// A PKCS#10 request in PEM, for `subject` or else the certificate's.
pub fn request(identity: &Identity, subject: Option<&Subject>) -> Result<Vec<u8>> {
    let mut builder = openssl::x509::X509Req::builder()?;
    builder.set_subject_name(
        &*subject.map_or_else(|| X509Name::from_der(&identity.certificate.subject_der), Subject::name)?,
    )?;
    builder.set_pubkey(&identity.key)?;
    builder.sign(&identity.key, digest_of(&identity.certificate))?;
    Ok(builder.build().to_pem()?)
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
    jobs: Usage,
    issuer: Option<&Identity>,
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
    builder.append_extension(extension::SubjectKeyIdentifier::new().build(&builder.x509v3_context(None, None))?)?;
    match issuer {
        Some(issuer) => builder.sign(&issuer.key, digest_of(&issuer.certificate))?,
        None => builder.sign(key, MessageDigest::sha256())?,
    }
    builder.build().to_der()
}
