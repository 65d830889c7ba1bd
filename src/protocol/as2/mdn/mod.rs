//! MDNs, which the manual calls receipts: writing ours and reading a partner's fields.

pub mod verify;

use super::{
    Mic, Version,
    headers::{self, Envelope, MdnRequest, quote_name},
    seal::{self, Payload, Plan},
};
use crate::{
    base::{
        fault::{Cause, Fault, Result, refuse},
        stream::{self, Window},
        text,
    },
    protocol::{
        cms::{algorithms::Digest, signed::Signing},
        mime::{self, Head, Headers, Multipart, without_comments},
        x509::Identity,
    },
};
use jiff::Timestamp;

/// A small message as it travels: HTTP headers and body.
#[derive(Debug, Clone, Default)]
pub struct Wire {
    pub headers: Headers,
    pub body: Vec<u8>,
}

impl Wire {
    pub fn to_bytes(&self) -> Vec<u8> {
        [&self.headers.to_bytes()[..], &self.body].concat()
    }

    pub fn from_bytes(bytes: &[u8]) -> Wire {
        let (head, body) = match memchr::memmem::find(bytes, b"\r\n\r\n") {
            Some(at) if !bytes.starts_with(b"\r\n") => (&bytes[..at], &bytes[at + 4..]),
            _ => (&[][..], bytes.strip_prefix(b"\r\n").unwrap_or(bytes)),
        };
        Wire { headers: Headers::parse(head), body: body.to_vec() }
    }
}

/// What the sender may be told. A failed decryption reads the same whatever its cause, and
/// this machine's paths and keys stay out of it.
pub fn public_reason(fault: &Fault) -> String {
    match fault.cause {
        Cause::Decrypt => {
            "The message could not be decrypted. Check that it is encrypted for our current certificate.".to_owned()
        }
        Cause::Integrity => "The content does not match its signature: it was altered after signing.".to_owned(),
        Cause::Authentication => {
            "The signature could not be verified with the certificate that we hold for you.".to_owned()
        }
        Cause::UnknownPair => {
            "We take no messages for this pair of AS2-From and AS2-To. Check both names, and their case.".to_owned()
        }
        Cause::Forbidden | Cause::Unauthorized => "Access is refused.".to_owned(),
        Cause::RevocationUnknown => {
            "We cannot find out just now whether your certificate is revoked. Send the message again later.".to_owned()
        }
        cause if cause.is_local() => "The message could not be stored. Send it again later.".to_owned(),
        _ => text::ascii(text::clip(&fault.text, 800)),
    }
}

pub struct Answer<'a> {
    pub version: Version,
    pub to: &'a Envelope,
    pub outcome: Result<&'a Mic, &'a Fault>,
    pub signer: Option<&'a Identity>,
    pub pss: bool,
    /// The pair can take part in certificate exchange.
    pub takes_offers: bool,
    pub message_id: &'a str,
    pub now: Timestamp,
}

impl Answer<'_> {
    /// Signed if that was asked for and there is a signer.
    pub fn build(&self) -> Result<Wire> {
        let request = self.to.mdn.clone().unwrap_or_default();
        let report = self.report(&request)?;
        let payload =
            Payload { headers: report.headers, len: report.body.len() as u64, body: &mut report.body.as_slice() };
        let plan =
            Plan { signing: self.signing(&request), encryption: None, compression: None, digest: Digest::Sha256 };

        let mut body = Vec::with_capacity(4096);
        let sealed = seal::seal(payload, &plan, &|| Box::new(Vec::new()), &mut body)?;

        let us = text::ascii(&self.to.to);
        let partner = text::ascii(&self.to.from);
        let mut headers = headers::common(self.version, &us, &partner, self.message_id, self.now, self.takes_offers);
        headers.push("Subject", "Message Disposition Notification");
        headers.extend(sealed.headers);
        Ok(Wire { headers, body })
    }

    /// The `multipart/report`: a sentence for people, and then the fields.
    fn report(&self, request: &MdnRequest) -> Result<Wire> {
        let words = match self.outcome {
            Ok(_) => "The message was received, passed every check and is stored.".to_owned(),
            Err(fault) => public_reason(fault),
        };
        let boundary = seal::boundary()?;
        let mut body = format!(
            "--{boundary}\r\nContent-Type: text/plain; charset=us-ascii\r\nContent-Transfer-Encoding: 7bit\r\n\r\n\
             {words}\r\n\r\n\
             --{boundary}\r\nContent-Type: message/disposition-notification\r\nContent-Transfer-Encoding: 7bit\r\n\r\n"
        )
        .into_bytes();
        body.extend(self.fields(request).to_bytes());
        body.extend(format!("--{boundary}--\r\n").as_bytes());

        let content_type = format!("multipart/report; report-type=disposition-notification; boundary=\"{boundary}\"");
        Ok(Wire { headers: Headers::default().with("Content-Type", content_type), body })
    }

    fn fields(&self, request: &MdnRequest) -> Headers {
        let recipient = quote_name(&text::ascii(&self.to.to));
        let disposition = match self.outcome {
            Ok(_) => "processed",
            Err(fault) => self.version.disposition(fault, self.to),
        };

        let mut fields = Headers::default()
            .with("Reporting-UA", "p2pagent")
            .with("Original-Recipient", format!("rfc822; {recipient}"))
            .with("Final-Recipient", format!("rfc822; {recipient}"))
            .with("Original-Message-ID", &self.to.raw_id)
            .with("Disposition", format!("automatic-action/MDN-sent-automatically; {disposition}"));
        if let Ok(mic) = self.outcome {
            let value = format!("{}, {}", mime::base64(&mic.value), request.spelling(mic.digest));
            fields.push("Received-content-MIC", value);
        }
        if let Err(fault) = self.outcome
            && self.version == Version::V1_3
        {
            fields.push("Explanation", public_reason(fault));
        }
        fields
    }

    /// The signature, with the first digest of the request that our key can use, and that digest's spelling.
    fn signing<'s>(&'s self, request: &'s MdnRequest) -> Option<(Signing<'s>, &'s str)> {
        let identity = self.signer.filter(|_| request.signed)?;
        let certificate = &identity.certificate;
        let mut asked_for = request.digests.iter().map(|(digest, _)| *digest);
        let digest = asked_for.find(|&digest| certificate.can_sign_with(digest)).unwrap_or(certificate.usual_digest());

        let micalg = digest.standard_spelling(request.spelling(digest));
        Some((Signing { identity, digest, pss: self.pss, time: self.now }, micalg))
    }
}

/// A receipt's fields, as written.
#[derive(Debug, Clone, Default)]
pub struct Report {
    pub original_message_id: Option<String>,
    pub disposition: String,
    pub mic: Option<String>,
    /// The `Error`, `Failure` and `Warning` fields.
    remarks: Vec<(String, String)>,
    /// The part for people to read.
    pub words: String,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Disposition {
    Processed { warning: Option<String> },
    Refused(String),
}

impl Report {
    /// Reads the body of a `multipart/report`, or of its `message/disposition-notification` sent alone.
    pub fn parse(headers: &Headers, mut body: &[u8]) -> Result<Report> {
        let media = headers.media_type();
        if media.as_ref().is_some_and(|media| media.essence == "message/disposition-notification") {
            return Report::from_fields(&Headers::parse(body), String::new());
        }

        let mut parts = Multipart::new(&mut body, media.as_ref().and_then(|media| media.parameter("boundary")))?;
        let mut words = String::new();
        while parts.next_part()? {
            let mut part = Window::new(&mut parts);
            let headers = Head::take(&mut part, 64 * 1024)?;
            let content =
                stream::read_bounded(&mut mime::decoded(&mut part, &headers.encoding())?, 1 << 20)?.unwrap_or_default();
            if headers.media_type().is_some_and(|media| media.essence.ends_with("disposition-notification")) {
                return Report::from_fields(&Headers::parse(&content), words);
            } else if words.is_empty() {
                words = text::clip(&text::decode(&content).split_whitespace().collect::<Vec<_>>().join(" "), 500)
                    .to_owned();
            }
        }
        refuse!(BadReceipt, "the receipt has no message/disposition-notification part{}", in_brackets(&words))
    }

    fn from_fields(fields: &Headers, words: String) -> Result<Report> {
        let get =
            |name| fields.get(name).map(|value| text::clip(&value, 1200).to_owned()).filter(|value| !value.is_empty());
        let Some(disposition) = get("Disposition") else {
            refuse!(BadReceipt, "the receipt has no Disposition field{}", in_brackets(&words))
        };
        let remarks = ["error", "failure", "warning"]
            .into_iter()
            .filter_map(|name| Some((name.to_owned(), get(name)?)))
            .collect();
        // A comment may follow the ID; the ID itself may hold parentheses.
        let id =
            get("Original-Message-ID").map(|id| if id.starts_with("\"<") { mime::without_quotes(&id) } else { id });
        let id = id.map(|id| id.rfind('>').map_or(&*id, |end| &id[..=end]).to_owned());
        Ok(Report {
            original_message_id: id,
            disposition,
            mic: get("Received-content-MIC").map(|mic| without_comments(&mic)),
            remarks,
            words,
        })
    }

    /// The message that it is for. A partner that could not read a request puts a placeholder there.
    pub fn message_id(&self) -> Option<&str> {
        let is_placeholder = |id: &&str| {
            ["", "unknown", "null", "none"].iter().any(|word| word.eq_ignore_ascii_case(headers::id_key(id)))
        };
        self.original_message_id.as_deref().filter(|id| !is_placeholder(id))
    }

    /// A clause with the partner's reason if this is a refusal, to follow whatever else is wrong with it.
    pub fn refusal_clause(&self) -> String {
        match self.outcome() {
            Disposition::Refused(reason) => format!("; it reports an error: {reason}"),
            Disposition::Processed { .. } => String::new(),
        }
    }

    /// The kind of error that the Disposition field names, in lower case: `decryption-failed`, say.
    pub fn error(&self) -> Option<String> {
        let disposition = without_comments(&self.disposition);
        let (_, error) = disposition.split_once(':')?;
        let word = error.trim_start().split(|c: char| !c.is_ascii_alphanumeric() && c != '-').next()?;
        (!word.is_empty()).then(|| text::clip(word, 64).to_ascii_lowercase())
    }

    /// Only `processed`, alone or with a warning, is success.
    pub fn outcome(&self) -> Disposition {
        let plain = without_comments(&self.disposition);
        let stated = plain.split_once(';').map_or(&*plain, |(_, stated)| stated).trim();
        let (kind, modifiers) = stated.split_once('/').unwrap_or((stated, ""));
        let modifiers = modifiers.split(':').next().unwrap_or_default().to_ascii_lowercase();
        let remarks = self.remarks.iter().map(|(name, text)| format!("; {name}: {text}"));
        let said = stated.to_owned() + &remarks.collect::<String>();
        let only_warnings = modifiers.split(',').all(|modifier| matches!(modifier.trim(), "" | "warning"))
            && self.remarks.iter().all(|(name, _)| name == "warning");
        if !kind.trim().eq_ignore_ascii_case("processed") || !only_warnings {
            return Disposition::Refused(said + &in_brackets(&self.words));
        }
        Disposition::Processed { warning: (!modifiers.trim().is_empty() || !self.remarks.is_empty()).then_some(said) }
    }
}

/// The partner's own words, to follow ours.
fn in_brackets(words: &str) -> String {
    if words.is_empty() { String::new() } else { format!(" (\"{words}\")") }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn outcome(fields: &str) -> Disposition {
        Report::from_fields(&Headers::parse(fields.as_bytes()), String::new()).unwrap().outcome()
    }

    #[test]
    fn only_processed_is_success() {
        let warned = |text: &str| Disposition::Processed { warning: Some(text.to_owned()) };
        assert_eq!(
            outcome("disposition: manual-action/MDN-sent-manually;\n Processed (all well)"),
            Disposition::Processed { warning: None }
        );
        assert_eq!(
            outcome("Disposition: a/b; processed/Warning: error-prone"),
            warned("processed/Warning: error-prone")
        );
        assert_eq!(
            outcome("Disposition: a/b; processed/warning\nWarning: late"),
            warned("processed/warning; warning: late")
        );
        for refusal in
            ["processed/Error: x", "processed/warning,error", "failed/Failure: x", "deleted", "processed\nError: x"]
        {
            assert!(matches!(outcome(&format!("Disposition: a/b; {refusal}")), Disposition::Refused(_)), "{refusal}");
        }
    }
}
