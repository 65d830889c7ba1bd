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
        x509::{Certificate, Usage, formats::Contents},
    },
};
use jiff::Timestamp;
use std::{
    io::{BufRead, Read},
    sync::Arc,
};

const TYPE: &str = "application/ediint-cert-exchange+xml";
const NAMESPACES: &str =
    r#"xmlns="urn:ietf:params:xml:ns:ediintcertificateexchange" xmlns:ds="http://www.w3.org/2000/09/xmldsig#""#;
const MAX_CERTIFICATES: usize = 16;
/// Each with what the offerer does with the key, and what the partner does with the certificate.
const USAGES: [(&str, Usage, Usage); 2] =
    [("digitalSignature", Usage::SIGN, Usage::VERIFY), ("keyEncipherment", Usage::DECRYPT, Usage::ENCRYPT)];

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
    let (mut multipart, mut parts) = (Multipart::new(&mut whole, media.parameter("boundary"))?, Vec::new());
    while parts.len() <= MAX_CERTIFICATES && multipart.next_part()? {
        let (mut part, mut content) = (Window::new(&mut multipart), Vec::new());
        let Head { headers, len } =
            Head::peek(&mut part, 64 * 1024)?.unwrap_or(Head { headers: Headers::default(), len: 0 });
        part.consume(len);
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
    let bare = |id: &str| id.trim().trim_start_matches("cid:").trim_matches(['<', '>']).to_owned();
    let (reference, wanted) =
        (Reference::read(request)?, bare(request.find("CertificateContentID").unwrap_or_default()));
    let Some((_, bytes)) =
        parts.iter().skip(1).find(|(headers, _)| headers.get("Content-ID").is_some_and(|id| bare(&id) == wanted))
    else {
        refuse!(MalformedMime, "no part has the Content-ID {}", text::excerpt(wanted.as_bytes()));
    };
    let contents = Contents::read(bytes, None)
        .map_err(|fault| Cause::MalformedMime.because(fault.text).during("an offered certificate"))?;
    // A CA may have the same serial as a certificate that it has issued.
    let leaf = contents.certificate(None, false).ok().filter(|leaf| reference.names(leaf));
    let named = || {
        contents.certificates.iter().find(|(other, _)| reference.names(other)).map(|(other, _)| contents.chained(other))
    };
    let Some(certificate) = leaf.or_else(named) else {
        refuse!(MalformedMime, "no offered certificate has the serial number {}", reference.serial)
    };
    let ours = |usage: &Element| match USAGES.iter().find(|(name, ..)| name.eq_ignore_ascii_case(usage.text())) {
        Some((.., Usage::ENCRYPT)) if !certificate.key_type.can_encrypt() => {
            Err(format!("a key of type {} cannot encrypt", certificate.key_type.title()))
        }
        Some((.., ours)) => Ok(*ours),
        None => Err(format!("we take no certificates for {} in this way", text::clip(usage.text(), 40))),
    };
    let usage = request.all("CertUsage").map(ours).reduce(|one, other| Ok(one?.and(other?)));
    Ok(Offered {
        usage: usage.unwrap_or_else(|| Err("it names no CertUsage".to_owned())),
        respond_by: request
            .find("RespondByDate")
            .and_then(|date| date.parse().or_else(|_| format!("{date}Z").parse()).ok()),
        response_url: request.find("ResponseURL").map(|url| text::clip(url, 2000).to_owned()),
        certificate,
        reference,
    })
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
        let date = |time: Timestamp| time.strftime("%Y-%m-%dT%H:%M:%S+00:00").to_string();
        let (unique, mut certificates) = (super::seal::boundary()?, Vec::new());
        let mut offer = |Offered { certificate, reference, usage, respond_by, response_url }: &Offered| {
            let id = format!("{}.{unique}@p2pagent", certificates.len() + 1);
            let headers = Headers::default()
                .with("Content-Type", "application/pkcs7-mime; smime-type=certs-only; name=smime.p7c")
                .with("Content-Transfer-Encoding", "base64")
                .with("Content-ID", format!("<{id}>"));
            certificates.push(Part::bytes(headers, signed::certificates_only(certificate)));
            let usages = USAGES.iter().filter(|(_, own, _)| usage.as_ref().is_ok_and(|usage| usage.has(*own)));
            format!(
                "<TrustRequest>{}{}<ResponseURL>{}</ResponseURL><EndEntity><CertificateIdentifier>{}</CertificateIdentifier>\
                <CertificateContentID>{id}</CertificateContentID></EndEntity></TrustRequest>\r\n",
                usages.map(|(name, ..)| format!("<CertUsage>{name}</CertUsage>")).collect::<String>(),
                respond_by.map_or(String::new(), |time| format!("<RespondByDate>{}</RespondByDate>", date(time))),
                escaped(response_url.as_deref().unwrap_or_default()),
                reference.xml()
            )
        };
        let answer = |Answered { reference, rejection }: &Answered| {
            let status = rejection.as_ref().map_or_else(
                || "Accepted</CertStatus>".to_owned(),
                |reason| format!("Rejected</CertStatus><ReasonForRejection>{}</ReasonForRejection>", escaped(reason)),
            );
            format!(
                "<TrustResponse><CertStatus>{status}<CertificateReference>{}</CertificateReference></TrustResponse>\r\n",
                reference.xml()
            )
        };
        let (kind, items): (_, String) = match &self.items {
            Items::Request(offers) => ("Request", offers.iter().map(&mut offer).collect()),
            Items::Response(answers) => ("Response", answers.iter().map(answer).collect()),
        };
        let xml = format!(
            "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\r\n<EDIINTCertificateExchange{kind} {NAMESPACES}{}>\r\n\
            <TradingPartnerInfo><Name qualifier=\"AS2\">{}</Name><MessageOriginated>{}</MessageOriginated></TradingPartnerInfo>\r\n\
            {items}</EDIINTCertificateExchange{kind}>\r\n",
            self.request_id.as_ref().map_or(String::new(), |id| format!(" requestId=\"{}\"", escaped(id))),
            escaped(from),
            date(now)
        );
        let headers = Headers::default().with("Content-Type", TYPE).with("Content-Transfer-Encoding", "binary");
        certificates
            .insert(0, Part::bytes(headers.with("Content-ID", format!("<0.{unique}@p2pagent>")), xml.into_bytes()));
        attachments::bundle(certificates)
    }
}
