//! A mail address as a destination.

use super::destination::{Destination, Item};
use crate::{
    base::{
        fault::{Fault, Result},
        text,
    },
    model::{Event, campaign::Letter, new_message_id},
    net::{Trouble, mail::Mailer},
    protocol::{
        as2::mdn::Wire,
        mime::{self, Headers},
    },
    registry::Config,
    store::ledger::Facts,
};
use jiff::Timestamp;

const PLAIN_TEXT: &str = "text/plain; charset=utf-8";
const FACTS_IN_HEADERS: [(&str, &str); 3] =
    [("X-AS2-From", "as2_from"), ("X-AS2-To", "as2_to"), ("X-AS2-Message-ID", "as2_message_id")];

pub struct Mailbox {
    mailer: Mailer,
    address: String,
}

impl Mailbox {
    pub fn new(config: &Config, address: String) -> Result<Mailbox> {
        Ok(Mailbox { mailer: Mailer::new(config)?, address })
    }
}

impl Destination for Mailbox {
    /// An alert is the mail's text. A document or a record is an attachment, beside its facts.
    fn put(&mut self, item: Item) -> Result<(), Trouble> {
        let headers = headers_of(&item);
        let facts = list(item.facts);

        let mail = if item.is(Event::Overflow) {
            text_mail(headers, &facts)
        } else if item.is(Event::Letter) {
            let letter = serde_json::from_slice(&item.into_bytes()?).map_err(Fault::internal)?;
            letter_mail(headers, &letter)
        } else if item.is(Event::Alert) {
            text_mail(headers, &text::decode(&item.into_bytes()?).replace('\n', "\r\n"))
        } else {
            let name = item.fact("filename").to_owned();
            mail_with_attachment(headers, &facts, &name, &item.into_bytes()?)
        };
        self.mailer.send(&self.address, &mail, false)
    }
}

fn headers_of(item: &Item) -> Headers {
    let name = item.fact("filename");
    let subject = if item.is(Event::Alert) || item.is(Event::Letter) {
        item.fact("subject").to_owned()
    } else if item.is(Event::Document) {
        format!("{name} from {}", item.fact("as2_from"))
    } else {
        format!("{}: {name}", item.fact("event"))
    };

    let mut headers = Headers::default()
        .with("Subject", header_value(&subject))
        .with("Message-ID", new_message_id(item.id, None))
        .with("Date", Timestamp::now().strftime("%a, %d %b %Y %H:%M:%S +0000").to_string())
        .with("MIME-Version", "1.0");
    for (header, fact) in FACTS_IN_HEADERS {
        if let Some(value) = item.facts.get(fact) {
            headers.push(header, header_value(value));
        }
    }
    headers
}

/// Encodes a value, and folds it between its encoded words.
fn header_value(value: &str) -> String {
    let value = text::printable(text::clip(value, 400));
    // Left as it is, this would be read as an encoded word.
    let value = value.replace("=?", "= ?");
    mime::encode_words(&value).replace("?= =?", "?=\r\n =?")
}

fn list(facts: &Facts) -> String {
    facts.iter().map(|(name, value)| format!("{name}: {value}\r\n")).collect()
}

fn part_headers(content_type: &str) -> Headers {
    Headers::default().with("Content-Type", content_type).with("Content-Transfer-Encoding", "base64")
}

fn text_mail(mut headers: Headers, text: &str) -> Wire {
    headers.extend(part_headers(PLAIN_TEXT));
    Wire { headers, body: mime::base64_lines(text.as_bytes()).into_bytes() }
}

fn letter_mail(headers: Headers, letter: &Letter) -> Wire {
    let text = letter.text.replace('\n', "\r\n");
    match &letter.certificate {
        Some(certificate) => mail_with_attachment(headers, &text, &letter.file_name, certificate.as_bytes()),
        None => text_mail(headers, &text),
    }
}

fn mail_with_attachment(headers: Headers, text: &str, name: &str, content: &[u8]) -> Wire {
    let attachment = part_headers("application/octet-stream").with("Content-Disposition", mime::attachment(name));

    // A fixed boundary is safe, since base64 never has two hyphens.
    let mut body = Vec::new();
    for (headers, content) in [(part_headers(PLAIN_TEXT), text.as_bytes()), (attachment, content)] {
        body.extend_from_slice(b"--p2pagent\r\n");
        body.extend_from_slice(&headers.to_bytes());
        body.extend_from_slice(mime::base64_lines(content).as_bytes());
        body.extend_from_slice(b"\r\n");
    }
    body.extend_from_slice(b"--p2pagent--\r\n");
    Wire { headers: headers.with("Content-Type", "multipart/mixed; boundary=p2pagent"), body }
}
