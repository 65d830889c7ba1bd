//! The subject alternative name of a certificate that we make.

use crate::protocol::cms::{ber::tag, encode};
use openssl::{
    asn1::{Asn1Object, Asn1OctetString},
    error::ErrorStack,
    nid::Nid,
    x509::{GeneralNameRef, X509, X509Extension, X509NameRef},
};
use std::net::IpAddr;

const SUBJECT_ALTERNATIVE_NAME: &str = "2.5.29.17";

/// The tags of GeneralName (RFC 5280 section 4.2.1.6).
const MAIL_ADDRESS: u8 = tag::IMPLICIT_0 | 1;
const DNS_NAME: u8 = tag::IMPLICIT_0 | 2;
const DIRECTORY_NAME: u8 = tag::explicit(4);
const URI: u8 = tag::IMPLICIT_0 | 6;
const IP_ADDRESS: u8 = tag::IMPLICIT_0 | 7;

/// Each is a GeneralName in DER.
#[derive(Debug, Clone, Default)]
pub struct AlternativeNames(Vec<Vec<u8>>);

impl AlternativeNames {
    /// The hosts, mail addresses and URIs that a certificate names.
    pub fn of_certificate(der: &[u8]) -> Result<AlternativeNames, ErrorStack> {
        let encoded = |name: &GeneralNameRef| {
            let texts = [(DNS_NAME, name.dnsname()), (MAIL_ADDRESS, name.email()), (URI, name.uri())];
            let text = texts.into_iter().find_map(|(tag, text)| Some(encode::value(tag, text?.as_bytes())));
            text.or_else(|| Some(encode::value(IP_ADDRESS, name.ipaddress()?)))
        };
        let names = X509::from_der(der)?.subject_alt_names();
        Ok(AlternativeNames(names.iter().flatten().filter_map(encoded).collect()))
    }

    /// Text that is neither a host's name nor its address is left out.
    pub fn add_host(&mut self, host: &str) {
        match host.trim_matches(['[', ']']).parse() {
            Ok(IpAddr::V4(address)) if !address.is_unspecified() => self.add(IP_ADDRESS, &address.octets()),
            Ok(IpAddr::V6(address)) if !address.is_unspecified() => self.add(IP_ADDRESS, &address.octets()),
            Err(_) if is_host_name(host) => self.add(DNS_NAME, host.to_ascii_lowercase().as_bytes()),
            _ => {}
        }
    }

    fn add(&mut self, tag: u8, content: &[u8]) {
        let name = encode::value(tag, content);
        if !self.0.contains(&name) {
            self.0.push(name);
        }
    }

    /// The extension, which is not critical. It also has the host and the mail address that the subject names.
    /// Where there is no name at all, it repeats the subject.
    pub fn extension(mut self, subject: &X509NameRef) -> Result<X509Extension, ErrorStack> {
        let texts =
            |field| subject.entries_by_nid(field).filter_map(|entry| str::from_utf8(entry.data().as_slice()).ok());
        for common_name in texts(Nid::COMMONNAME) {
            self.add_host(common_name);
        }
        for address in texts(Nid::PKCS9_EMAILADDRESS).filter(|address| address.is_ascii() && address.contains('@')) {
            self.add(MAIL_ADDRESS, address.as_bytes());
        }
        if self.0.is_empty() {
            self.add(DIRECTORY_NAME, &subject.to_der()?);
        }

        let value = Asn1OctetString::new_from_bytes(&encode::value(tag::SEQUENCE, &self.0.concat()))?;
        X509Extension::new_from_der(&*Asn1Object::from_str(SUBJECT_ALTERNATIVE_NAME)?, false, &value)
    }
}

/// A name that ends in a number, as many AS2 names do, would be read as an address.
fn is_host_name(text: &str) -> bool {
    let is_label = |label: &str| {
        (1..=63).contains(&label.len())
            && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
            && label.trim_matches('-') == label
    };
    let ends_in_number = text.rsplit('.').next().is_some_and(|last| last.bytes().all(|byte| byte.is_ascii_digit()));
    text.strip_prefix("*.").unwrap_or(text).split('.').all(is_label) && !ends_in_number
}
