//! Certificate Exchange Messaging (draft-meadors-certificate-exchange): the two payloads.

use super::attachments::{self, Bundle, Part};
use crate::{
    base::{
        fault::{Cause, Result, refuse},
        stream::Window,
        text,
        xml::{Element, escaped},
    },
    protocol::{
        cms::signed,
        mime::{self, Head, Headers, MediaType, Multipart},
        x509::{Certificate, Usage, formats::Certificates},
    },
};
use jiff::Timestamp;
use std::{io::Read, sync::Arc};

const TYPE: &str = "application/ediint-cert-exchange+xml";
const NAMESPACES: &str =
    r#"xmlns="urn:ietf:params:xml:ns:ediintcertificateexchange" xmlns:ds="http://www.w3.org/2000/09/xmldsig#""#;
const MAX_CERTIFICATES: usize = 16;
const USAGES: [CertUsage; 2] = [
    CertUsage { name: "digitalSignature", of_sender: Usage::SIGN, of_receiver: Usage::VERIFY },
    CertUsage { name: "keyEncipherment", of_sender: Usage::DECRYPT, of_receiver: Usage::ENCRYPT },
];

/// A value of the `CertUsage` element.
struct CertUsage {
    name: &'static str,
    /// What the sender of the request does with the key.
    of_sender: Usage,
    /// What its receiver does with the certificate.
    of_receiver: Usage,
}

/// How the XML names a certificate.
#[derive(Debug, Clone, PartialEq)]
pub struct Reference {
    pub issuer: String,
    pub serial: String,
}

#[derive(Clone)]
pub struct Offered {
    pub certificate: Arc<Certificate>,
    pub reference: Reference,
    /// Ours for it, or why we cannot take it for all that it is offered for.
    pub usage: Result<Usage, String>,
    pub respond_by: Option<Timestamp>,
    pub response_url: Option<String>,
}

#[derive(Debug, Clone)]
pub struct Answered {
    pub reference: Reference,
    /// `None` for accepted.
    pub rejection: Option<String>,
}

#[derive(Clone)]
pub enum Items {
    Request(Vec<Offered>),
    Response(Vec<Answered>),
}

/// One CEM message.
#[derive(Clone)]
pub struct Exchange {
    pub request_id: Option<String>,
    pub items: Items,
}

pub fn is_exchange(media: &MediaType) -> bool {
    media.essence == TYPE
        || (media.essence == "multipart/related"
            && media.parameter("type").is_some_and(|kind| kind.eq_ignore_ascii_case(TYPE)))
}

/// With their transfer encodings undone. Some send a response as bare XML.
pub fn parts(media: &MediaType, mut whole: &[u8]) -> Result<Vec<(Headers, Vec<u8>)>> {
    if media.essence == TYPE {
        return Ok(vec![(Headers::default(), whole.to_vec())]);
    }

    let mut multipart = Multipart::new(&mut whole, media.parameter("boundary"))?;
    let mut parts = Vec::new();
    while parts.len() <= MAX_CERTIFICATES && multipart.next_part()? {
        let mut part = Window::new(&mut multipart);
        let headers = Head::take(&mut part, 64 * 1024)?;
        let mut content = Vec::new();
        mime::decoded(&mut part, &headers.encoding())?.read_to_end(&mut content)?;
        parts.push((headers, content));
    }
    Ok(parts)
}

impl Reference {
    pub fn of(certificate: &Certificate) -> Reference {
        Reference { issuer: certificate.issuer(), serial: certificate.decimal_serial() }
    }

    fn read(within: &Element) -> Result<Reference> {
        let Some(serial) = within.find("X509SerialNumber") else {
            refuse!(MalformedMime, "a {} has no X509SerialNumber", within.name)
        };
        let issuer = text::clip(within.find("X509IssuerName").unwrap_or_default(), 1000).to_owned();
        Ok(Reference { issuer, serial: text::clip(serial, 200).to_owned() })
    }

    /// Issuers are spelled in too many ways to compare; the sender's signature vouches for the rest.
    pub fn names(&self, certificate: &Certificate) -> bool {
        self.serial.trim_start_matches('0') == certificate.decimal_serial().trim_start_matches('0')
    }

    fn xml(&self) -> String {
        format!(
            "<ds:X509IssuerName>{}</ds:X509IssuerName><ds:X509SerialNumber>{}</ds:X509SerialNumber>",
            escaped(&self.issuer),
            escaped(&self.serial)
        )
    }
}

fn read_offer(request: &Element, parts: &[(Headers, Vec<u8>)]) -> Result<Offered> {
    let reference = Reference::read(request)?;
    let bytes = part_with_id(parts, request.find("CertificateContentID").unwrap_or_default())?;
    let certificate = named_certificate(bytes, &reference)?;

    let usages = request.all("CertUsage").map(|usage| our_usage(usage.text(), &certificate));
    let usage = usages.reduce(|one, other| Ok(one?.and(other?)));
    // A date without a zone is taken for UTC.
    let read_date = |date: &str| date.parse().or_else(|_| format!("{date}Z").parse()).ok();

    Ok(Offered {
        usage: usage.unwrap_or_else(|| Err("it names no CertUsage".to_owned())),
        respond_by: request.find("RespondByDate").and_then(read_date),
        response_url: request.find("ResponseURL").map(|url| text::clip(url, 2000).to_owned()),
        certificate,
        reference,
    })
}

/// The first part is the XML, and so is never the one.
fn part_with_id<'a>(parts: &'a [(Headers, Vec<u8>)], content_id: &str) -> Result<&'a [u8]> {
    let bare = |id: &str| id.trim().trim_start_matches("cid:").trim_matches(['<', '>']).to_owned();
    let wanted = bare(content_id);
    for (headers, bytes) in parts.iter().skip(1) {
        if headers.get("Content-ID").is_some_and(|id| bare(&id) == wanted) {
            return Ok(bytes);
        }
    }
    refuse!(MalformedMime, "no part has the Content-ID {}", text::excerpt(wanted.as_bytes()))
}

fn named_certificate(bytes: &[u8], reference: &Reference) -> Result<Arc<Certificate>> {
    let all = Certificates::read(bytes)
        .map_err(|fault| fault.with_cause(Cause::MalformedMime).during("an offered certificate"))?;

    // A CA may have the same serial as a certificate that it has issued, so the end certificate comes first.
    if let Ok(leaf) = all.leaf()
        && reference.names(&leaf)
    {
        return Ok(leaf);
    }
    match all.iter().find(|certificate| reference.names(certificate)) {
        Some(certificate) => Ok(all.chained(certificate)),
        None => refuse!(MalformedMime, "no offered certificate has the serial number {}", reference.serial),
    }
}

/// What we would do with a certificate that is offered for this `CertUsage`, or why we cannot.
fn our_usage(name: &str, certificate: &Certificate) -> Result<Usage, String> {
    let Some(usage) = USAGES.iter().find(|usage| usage.name.eq_ignore_ascii_case(name)) else {
        return Err(format!("we take no certificates for {} in this way", text::clip(name, 40)));
    };
    if usage.of_receiver == Usage::ENCRYPT && !certificate.key_type.can_encrypt() {
        return Err(format!("a key of type {} cannot encrypt", certificate.key_type.title()));
    }
    Ok(usage.of_receiver)
}

fn read_answer(response: &Element) -> Result<Answered> {
    let rejection = match response.find("CertStatus").map(str::to_ascii_lowercase).as_deref() {
        Some("accepted") => None,
        Some("rejected") => {
            Some(text::clip(response.find("ReasonForRejection").unwrap_or("no reason was given"), 500).to_owned())
        }
        _ => refuse!(MalformedMime, "a CertStatus is neither Accepted nor Rejected"),
    };
    Ok(Answered { reference: Reference::read(response)?, rejection })
}

impl Exchange {
    pub fn read(parts: &[(Headers, Vec<u8>)]) -> Result<Exchange> {
        let root = Element::parse(parts.first().map_or(&[], |(_, xml)| xml))?;
        let items = match &*root.name {
            "EDIINTCertificateExchangeRequest" if root.all("TrustRequest").count() > 0 => Items::Request(
                root.all("TrustRequest")
                    .take(MAX_CERTIFICATES)
                    .map(|request| read_offer(request, parts))
                    .collect::<Result<_>>()?,
            ),
            "EDIINTCertificateExchangeResponse" if root.all("TrustResponse").count() > 0 => Items::Response(
                root.all("TrustResponse").take(MAX_CERTIFICATES).map(read_answer).collect::<Result<_>>()?,
            ),
            name => refuse!(
                MalformedMime,
                "{} with no TrustRequest or TrustResponse is no certificate exchange",
                text::excerpt(name.as_bytes())
            ),
        };
        Ok(Exchange { request_id: root.attribute("requestId").map(|id| text::clip(id, 200).to_owned()), items })
    }

    /// In a request of ours, each `usage` is what we do with the key.
    pub fn write(&self, from: &str, now: Timestamp) -> Result<Bundle<'static>> {
        let unique = super::seal::boundary()?;
        let content_id = |number: usize| format!("{number}.{unique}@p2pagent");

        let mut parts = Vec::new();
        let mut items = String::new();
        let kind = match &self.items {
            Items::Request(offers) => {
                for (index, offer) in offers.iter().enumerate() {
                    let id = content_id(index + 1);
                    items += &offer.xml(&id);
                    parts.push(certificate_part(&offer.certificate, &id));
                }
                "Request"
            }
            Items::Response(answers) => {
                items.extend(answers.iter().map(Answered::xml));
                "Response"
            }
        };

        let request_id = self.request_id.as_ref().map(|id| format!(" requestId=\"{}\"", escaped(id)));
        let xml = format!(
            "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\r\n<EDIINTCertificateExchange{kind} {NAMESPACES}{}>\r\n\
             <TradingPartnerInfo><Name qualifier=\"AS2\">{}</Name>\
             <MessageOriginated>{}</MessageOriginated></TradingPartnerInfo>\r\n\
             {items}</EDIINTCertificateExchange{kind}>\r\n",
            request_id.unwrap_or_default(),
            escaped(from),
            xml_date(now)
        );
        let headers = Headers::default()
            .with("Content-Type", TYPE)
            .with("Content-Transfer-Encoding", "binary")
            .with("Content-ID", format!("<{}>", content_id(0)));
        parts.insert(0, Part::bytes(headers, xml.into_bytes()));
        attachments::bundle(parts)
    }
}

impl Offered {
    fn xml(&self, content_id: &str) -> String {
        let mut xml = "<TrustRequest>".to_owned();
        for usage in &USAGES {
            if self.usage.as_ref().is_ok_and(|offered| offered.has(usage.of_sender)) {
                xml += &format!("<CertUsage>{}</CertUsage>", usage.name);
            }
        }
        if let Some(time) = self.respond_by {
            xml += &format!("<RespondByDate>{}</RespondByDate>", xml_date(time));
        }

        xml + &format!(
            "<ResponseURL>{}</ResponseURL><EndEntity><CertificateIdentifier>{}</CertificateIdentifier>\
             <CertificateContentID>{content_id}</CertificateContentID></EndEntity></TrustRequest>\r\n",
            escaped(self.response_url.as_deref().unwrap_or_default()),
            self.reference.xml()
        )
    }
}

impl Answered {
    fn xml(&self) -> String {
        let status = match &self.rejection {
            None => "<CertStatus>Accepted</CertStatus>".to_owned(),
            Some(reason) => {
                format!("<CertStatus>Rejected</CertStatus><ReasonForRejection>{}</ReasonForRejection>", escaped(reason))
            }
        };
        let reference = self.reference.xml();
        format!("<TrustResponse>{status}<CertificateReference>{reference}</CertificateReference></TrustResponse>\r\n")
    }
}

fn certificate_part(certificate: &Certificate, content_id: &str) -> Part<'static> {
    let headers = Headers::default()
        .with("Content-Type", "application/pkcs7-mime; smime-type=certs-only; name=smime.p7c")
        .with("Content-Transfer-Encoding", "base64")
        .with("Content-ID", format!("<{content_id}>"));
    Part::bytes(headers, signed::certificates_only(certificate))
}

fn xml_date(time: Timestamp) -> String {
    time.strftime("%Y-%m-%dT%H:%M:%S+00:00").to_string()
}
