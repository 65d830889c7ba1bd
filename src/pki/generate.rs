//! New RSA key pairs with X.509 v3 certificates.

use super::{Certificate, Identity};
use crate::fault::{Cause, Result, openssl_reason};
use jiff::Timestamp;
use openssl::{
    asn1::Asn1Time,
    bn::{BigNum, MsbOption},
    error::ErrorStack,
    hash::MessageDigest,
    pkey::{PKey, Private},
    rsa::Rsa,
    x509::{X509, X509Name, extension},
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
    let made = Rsa::generate(bits).and_then(PKey::from_rsa).and_then(|key| Ok((certify(&key, subject, now)?, key)));
    let (der, key) = made
        .map_err(|error| Cause::KeyGeneration.because(format!("key generation failed: {}", openssl_reason(&error))))?;
    Ok(Identity { certificate: Arc::new(Certificate::from_der(&der)?), key })
}

fn certify(key: &PKey<Private>, subject: &Subject, now: Timestamp) -> Result<Vec<u8>, ErrorStack> {
    let (name, mut serial) = (subject.name()?, BigNum::new()?);
    serial.rand(127, MsbOption::ONE, false)?;
    let mut builder = X509::builder()?;
    builder.set_version(2)?;
    builder.set_serial_number(&*serial.to_asn1_integer()?)?;
    builder.set_subject_name(&name)?;
    builder.set_issuer_name(&name)?;
    builder.set_not_before(&*Asn1Time::from_unix(now.as_second() - BACKDATE_SECONDS)?)?;
    builder.set_not_after(&*Asn1Time::from_unix(now.as_second() + LIFETIME_SECONDS)?)?;
    builder.set_pubkey(key)?;
    builder.append_extension(extension::BasicConstraints::new().build()?)?;
    builder.append_extension(
        extension::KeyUsage::new()
            .digital_signature()
            .non_repudiation()
            .key_encipherment()
            .data_encipherment()
            .build()?,
    )?;
    builder.append_extension(extension::SubjectKeyIdentifier::new().build(&builder.x509v3_context(None, None))?)?;
    builder.sign(key, MessageDigest::sha256())?;
    builder.build().to_der()
}
