//! The AS2 fields of the HTTP header: names, Message-ID and the receipt request.

use super::Version;
use crate::{
    base::{
        fault::{Result, refuse},
        text,
    },
    protocol::{
        cms::{algorithms::Digest, spellings},
        mime::{self, Headers},
    },
};
use jiff::Timestamp;

pub const PRODUCT: &str = concat!("p2pagent:", env!("CARGO_PKG_VERSION"));
const MAX_MESSAGE_ID: usize = 998;

pub fn is_valid_name(name: &str) -> bool {
    (1..=128).contains(&name.len()) && text::ascii(name) == name
}

pub fn quote_name(name: &str) -> String {
    if name.contains([' ', '"', '\\', ';']) { mime::quoted(name) } else { name.to_owned() }
}

pub fn unquote_name(value: &str) -> String {
    let Some(inside) = value.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) else { return value.to_owned() };

    let mut name = String::new();
    let mut chars = inside.chars();
    while let Some(c) = chars.next() {
        name.push(if c == '\\' { chars.next().unwrap_or(c) } else { c });
    }
    name
}

/// A Message-ID in the form that is compared: without brackets.
pub fn id_key(message_id: &str) -> &str {
    message_id.trim().trim_start_matches('<').trim_end_matches('>')
}

/// The fields that all our messages and receipts start with.
pub fn common(version: Version, from: &str, to: &str, message_id: &str, now: Timestamp, takes_offers: bool) -> Headers {
    Headers::default()
        .with("AS2-Version", version.number())
        .with("AS2-From", quote_name(from))
        .with("AS2-To", quote_name(to))
        .with("Message-ID", message_id)
        .with("Date", now.strftime("%a, %d %b %Y %H:%M:%S GMT").to_string())
        .with("MIME-Version", "1.0")
        .with("AS2-Product", PRODUCT)
        .with(
            "EDIINT-Features",
            format!("multiple-attachments, {}AS2-Reliability", if takes_offers { "CEM, " } else { "" }),
        )
}

/// Whether AS2, MIME or HTTP gives a header of this name a meaning for a message of ours.
pub fn is_reserved(name: &str) -> bool {
    const STARTS: [&str; 7] =
        ["as2-", "content-", "disposition-notification", "ediint-", "p2p-", "proxy-", "x-forwarded-"];
    #[rustfmt::skip]
    const NAMES: [&str; 18] = [
        "authorization", "connection", "cookie", "date", "etag", "expect", "forwarded", "host", "keep-alive",
        "message-id", "mime-version", "receipt-delivery-option", "subject", "te", "trailer", "transfer-encoding",
        "upgrade", "user-agent",
    ];
    let name = name.to_ascii_lowercase();
    NAMES.contains(&name.as_str()) || STARTS.iter().any(|start| name.starts_with(start))
}

/// Who a request says it is from and for. No signature covers this.
#[derive(Debug, Clone, Default)]
pub struct Envelope {
    pub from: String,
    pub to: String,
    /// As received, for the receipt to repeat.
    pub raw_id: Vec<u8>,
    pub message_id: String,
    pub mdn: Option<MdnRequest>,
}

impl Envelope {
    pub fn read(headers: &Headers) -> Envelope {
        let name = |header| text::clip(&unquote_name(&headers.get(header).unwrap_or_default()), 256).to_owned();
        let raw_id = headers.raw("Message-ID").unwrap_or_default();
        let mut raw_id = raw_id[..raw_id.len().min(MAX_MESSAGE_ID + 1)].to_vec();
        let message_id = text::decode(&raw_id).into_owned();
        if headers.quotes_values() && raw_id.starts_with(b"\"") {
            // The sender looks for the ID as it was before the quotes.
            raw_id = mime::without_quotes(&message_id).into_bytes();
        }

        Envelope { from: name("AS2-From"), to: name("AS2-To"), raw_id, message_id, mdn: MdnRequest::read(headers) }
    }

    pub fn check_names(&self) -> Result<()> {
        if self.from.is_empty() {
            refuse!(NoFrom, "the request has no AS2-From header");
        }
        if self.to.is_empty() {
            refuse!(NoTo, "the request has no AS2-To header");
        }
        Ok(())
    }

    pub fn check_id(&self) -> Result<()> {
        if id_key(&self.message_id).is_empty() {
            refuse!(MalformedMime, "the request has no Message-ID header, so a repeat of it could not be told");
        }
        if self.raw_id.len().max(self.message_id.chars().count()) > MAX_MESSAGE_ID {
            refuse!(MalformedMime, "the Message-ID is longer than {MAX_MESSAGE_ID} characters");
        }
        Ok(())
    }
}

#[derive(Debug, Clone, Default)]
pub struct MdnRequest {
    pub signed: bool,
    /// The listed digests that we know, in order, each with the requester's spelling.
    pub digests: Vec<(Digest, String)>,
    /// Where an asynchronous receipt goes.
    pub url: Option<String>,
    pub signature_required: bool,
    digest_required: bool,
    /// The value of `signed-receipt-micalg`, for a refusal to quote.
    digests_as_written: String,
}

impl MdnRequest {
    fn read(headers: &Headers) -> Option<MdnRequest> {
        headers.raw("Disposition-Notification-To")?;
        let url = headers.get("Receipt-Delivery-Option").map(|url| url.trim_matches(['<', '>', '"']).to_owned());
        let mut request = MdnRequest { url: url.filter(|url| !url.is_empty()), ..Default::default() };
        let options = headers.get("Disposition-Notification-Options").unwrap_or_default().replace('"', "");
        for (name, values) in options.split(';').filter_map(|item| item.split_once('=')) {
            let mut values = values.split(',').map(str::trim);
            let required = values.clone().next().is_some_and(|importance| importance.eq_ignore_ascii_case("required"));
            if name.trim().eq_ignore_ascii_case("signed-receipt-protocol") {
                request.signed = values.any(spellings::is_pkcs7_signature);
                request.signature_required = required;
            } else if name.trim().eq_ignore_ascii_case("signed-receipt-micalg") {
                request.digests_as_written = text::excerpt(values.clone().collect::<Vec<_>>().join(", ").as_bytes());
                request.digests =
                    values.filter_map(|value| Some((Digest::from_name(value)?, text::ascii(value)))).take(8).collect();
                request.digest_required = required;
            }
        }
        Some(request)
    }

    /// Under AS2 1.3 we take no weak digest, and choose none that the requester has not listed.
    pub fn confine_to(&mut self, version: Version) {
        if version == Version::V1_3 {
            self.digests.retain(|(digest, _)| version.has_digest(*digest));
            for (digest, spelling) in &mut self.digests {
                digest.hyphenated().clone_into(spelling);
            }
            self.digest_required |= !self.digests_as_written.is_empty();
        }
    }

    /// Refuses a `required` item that we cannot meet.
    pub fn check(&self, can_sign: bool) -> Result<()> {
        if self.signature_required && !self.signed {
            refuse!(ReceiptFormat, "the required signed-receipt-protocol is not pkcs7-signature");
        }
        if self.signature_required && !can_sign {
            refuse!(
                ReceiptFormat,
                "a signed receipt is required, but the pair has no signing key; import one with usage E"
            );
        }
        if self.digest_required && self.digests.is_empty() {
            refuse!(
                ReceiptDigest,
                "we support none of the digests in signed-receipt-micalg={}; ask the partner for sha-256",
                self.digests_as_written
            );
        }
        Ok(())
    }

    pub fn spelling(&self, digest: Digest) -> &str {
        self.digests.iter().find(|(other, _)| *other == digest).map_or(digest.hyphenated(), |(_, spelling)| spelling)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn names_survive_quoting(name in "[ -~]{1,128}") {
            prop_assert_eq!(unquote_name(&quote_name(&name)), name);
        }
    }
}
