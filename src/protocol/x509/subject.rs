//! The subject of a certificate that is still to be made.

use super::AlternativeNames;
use crate::base::fault::openssl_reason;
use openssl::{error::ErrorStack, x509::X509Name};

/// A subject written `C=US;O=Acme;CN=acme`.
#[derive(Debug, Clone)]
pub struct Subject {
    fields: Vec<Field>,
    pub alternative_names: AlternativeNames,
}

#[derive(Debug, Clone)]
struct Field {
    /// As OpenSSL names it.
    key: &'static str,
    value: String,
}

impl Field {
    fn parse(part: &str) -> Result<Field, String> {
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
        Ok(Field { key, value: value.trim().to_owned() })
    }
}

impl Subject {
    pub fn parse(text: &str) -> Result<Subject, String> {
        let parts = text.split(';').filter(|part| !part.trim().is_empty());
        let mut fields = parts.map(Field::parse).collect::<Result<Vec<_>, _>>()?;
        fields.retain(|field| !field.value.is_empty());
        if fields.is_empty() {
            return Err("the subject is empty; write it like O=Acme;CN=acme".to_owned());
        }

        let subject = Subject { fields, alternative_names: AlternativeNames::default() };
        if let Err(error) = subject.to_name() {
            let reason = openssl_reason(&error);
            return Err(format!("not a valid subject ({reason}); C takes two letters, the others up to 64"));
        }
        Ok(subject)
    }

    /// The same subject, which is also known by the host of this URL.
    pub fn at(mut self, url: &url::Url) -> Subject {
        self.alternative_names.add_host(url.host_str().unwrap_or_default());
        self
    }

    pub fn to_name(&self) -> Result<X509Name, ErrorStack> {
        let mut name = X509Name::builder()?;
        for field in &self.fields {
            name.append_entry_by_text(field.key, &field.value)?;
        }
        Ok(name.build())
    }
}
