//! A certificate that is itself the value of a setting, so that no file has to be named.

use super::value::Value;
use crate::protocol::{mime, x509::Certificate};
use serde::{Deserialize, Serialize};
use std::{fmt, str::FromStr, sync::Arc};

/// It is written as the base64 of its DER.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct TrustedCertificate(pub Arc<Certificate>);

impl Value for TrustedCertificate {}

impl TrustedCertificate {
    /// For listings, which have no room for the whole.
    pub fn summary(&self) -> String {
        let TrustedCertificate(certificate) = self;
        let until = certificate.not_after.strftime("%F");
        format!("{}, until {until}, SHA-256 {}", certificate.subject(), certificate.fingerprint)
    }
}

impl PartialEq for TrustedCertificate {
    fn eq(&self, other: &TrustedCertificate) -> bool {
        self.0.der == other.0.der
    }
}

impl FromStr for TrustedCertificate {
    type Err = String;

    fn from_str(text: &str) -> Result<TrustedCertificate, String> {
        let certificate = mime::unbase64(text.as_bytes()).and_then(|der| Certificate::from_der(&der).ok());
        let certificate = certificate.ok_or("expected a certificate in base64, as between the lines of a PEM file")?;
        Ok(TrustedCertificate(Arc::new(certificate)))
    }
}

impl fmt::Display for TrustedCertificate {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&mime::base64(&self.0.der))
    }
}

impl TryFrom<String> for TrustedCertificate {
    type Error = String;

    fn try_from(text: String) -> Result<TrustedCertificate, String> {
        text.parse()
    }
}

impl From<TrustedCertificate> for String {
    fn from(certificate: TrustedCertificate) -> String {
        certificate.to_string()
    }
}
