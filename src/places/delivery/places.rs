//! The one interface of all destinations, and those for queues, mail addresses and folders.

use super::hooks::{Program, Webhook};
use crate::{
    base::{
        fault::{Cause, Result},
        text,
    },
    context::Context,
    language::values,
    model::location,
    net::{Trouble, amqp::Producer, mail::Mailer},
    outbound::Outbound,
    protocol::{
        as2::mdn::Wire,
        mime::{self, Headers},
    },
    registry::Config,
    store::{files, ledger::Delivery},
};
use std::{io::Write, path::PathBuf, sync::Arc};

pub trait Destination {
    /// Returns once the other system has it. Blocks, for a bounded time.
    fn deliver(&mut self, config: &Arc<Config>, parcel: &Delivery, body: Vec<u8>) -> Result<(), Trouble>;
}

pub fn open(context: &Arc<Context>, config: &Config, place: &str) -> Result<Box<dyn Destination>> {
    if let Some(queue) = location::queue(place) {
        return Ok(Box::new(Producer::open(context, config, queue)?));
    }
    Ok(match place.split_once(':').unwrap_or_default() {
        ("mailto", address) => Box::new(Mailbox(Mailer::new(config)?, address.to_owned())),
        ("file", folder) => Box::new(Folder(folder.strip_prefix("//").unwrap_or(folder).into())),
        ("run", program) => Box::new(Program(program.into())),
        _ => Box::new(Webhook::new(
            context.clone(),
            crate::model::address::url(place).map_err(|text| Cause::BadUrl.because(text))?,
        )),
    })
}

impl Destination for Producer {
    fn deliver(&mut self, _: &Arc<Config>, parcel: &Delivery, body: Vec<u8>) -> Result<(), Trouble> {
        self.send(parcel, body)
    }
}

struct Folder(PathBuf);

impl Destination for Folder {
    fn deliver(&mut self, _: &Arc<Config>, parcel: &Delivery, body: Vec<u8>) -> Result<(), Trouble> {
        let path = self.0.join(text::file_name(parcel.fact("filename")).unwrap_or_else(|| parcel.uid.clone()));
        if !path.exists() {
            files::write_unique(&path, "again", true, |file| Ok(file.write_all(&body)?))?;
        }
        Ok(())
    }
}

struct Mailbox(Mailer, String);

/// A header's value, folded between its encoded words.
fn words(value: &str) -> String {
    let value = text::printable(text::clip(value, 400));
    // Left as it is, this would be read as an encoded word.
    mime::encode_words(&value.replace("=?", "= ?")).replace("?= =?", "?=\r\n =?")
}

impl Destination for Mailbox {
    /// An alert is the mail's text. Anything else is an attachment, beside its facts.
    fn deliver(&mut self, _: &Arc<Config>, parcel: &Delivery, body: Vec<u8>) -> Result<(), Trouble> {
        let part = |content_type: &str| {
            Headers::default().with("Content-Type", content_type).with("Content-Transfer-Encoding", "base64")
        };
        let (event, name) = (parcel.fact("event"), parcel.fact("filename"));
        let subject = match event {
            "alert" => parcel.fact("subject").to_owned(),
            "document" => format!("{name} from {}", parcel.fact("as2_from")),
            _ => format!("{event}: {name}"),
        };
        let mut headers = Headers::default()
            .with("Subject", words(&subject))
            .with("Message-ID", Outbound::message_id(&parcel.uid))
            .with("Date", jiff::Timestamp::now().strftime("%a, %d %b %Y %H:%M:%S +0000").to_string())
            .with("MIME-Version", "1.0");
        for (header, fact) in
            [("X-AS2-From", "as2_from"), ("X-AS2-To", "as2_to"), ("X-AS2-Message-ID", "as2_message_id")]
        {
            parcel.facts.get(fact).iter().for_each(|value| headers.push(header, words(value)));
        }

        let (text_part, facts) = (part("text/plain; charset=utf-8"), parcel.facts.iter());
        let facts: String = facts.map(|(name, value)| format!("{name}: {value}\r\n")).collect();
        let body = if matches!(event, "alert" | "overflow") {
            headers.extend(text_part);
            let lines = if event == "alert" { text::decode(&body).replace('\n', "\r\n") } else { facts };
            mime::base64_lines(lines.as_bytes()).into_bytes()
        } else {
            // Base64 never has two hyphens.
            headers.push("Content-Type", "multipart/mixed; boundary=p2pagent");
            let attachment = part("application/octet-stream").with("Content-Disposition", mime::attachment(name));
            let (facts, body) = (mime::base64_lines(facts.as_bytes()), mime::base64_lines(&body));
            let first = [b"--p2pagent\r\n", &text_part.to_bytes()[..], facts.as_bytes()].concat();
            [&first[..], b"\r\n--p2pagent\r\n", &attachment.to_bytes(), body.as_bytes(), b"\r\n--p2pagent--\r\n"]
                .concat()
        };
        self.0.send(&self.1, &Wire { headers, body }, false)
    }
}
