//! What the fields of a template are for one document.
//!
//! All of it follows from what is stored of the message, so each attempt of a send gets the same URL and headers.

use super::{Field, Groups, Hashes, NamePattern, Naming, field::EdiField};
use crate::{
    base::text,
    model::Message,
    protocol::{as2::headers::id_key, edi::Envelope, mime::Headers},
};
use jiff::{fmt::strtime, tz::TimeZone};

pub struct Values<'a> {
    message: &'a Message,
    file_name: String,
    groups: Groups,
    hashes: &'a Hashes,
    headers: Option<&'a Headers>,
}

impl<'a> Values<'a> {
    /// A message that was not named by `patterns`, such as a 997 of ours, gets what they make of its name.
    pub fn of_send(message: &'a Message, patterns: &[NamePattern]) -> Values<'a> {
        let file_name = message.filename.clone().unwrap_or_default();
        let mut groups = Naming::as_far_as_possible(patterns, &file_name).groups;
        groups.extend(message.terms.groups.clone());
        Values { message, file_name, groups, hashes: &message.terms.hashes, headers: None }
    }

    /// For one document of a message that has come with these headers. `given` is the partner's name for it.
    pub fn of_arrival(
        message: &'a Message,
        headers: &'a Headers,
        given: Option<&str>,
        hashes: &'a Hashes,
        patterns: &[NamePattern],
    ) -> Values<'a> {
        let own = given.and_then(text::file_name).or_else(|| text::file_name(id_key(&message.message_id)));
        let Naming { file_name, groups } = Naming::as_far_as_possible(patterns, own.as_ref().unwrap_or(&message.uid));
        Values { message, file_name, groups, hashes, headers: Some(headers) }
    }

    pub fn file_name(&self) -> &str {
        &self.file_name
    }

    /// `None` if there is no such group.
    pub fn group(&self, name: &str) -> Option<&str> {
        self.groups.get(name).map(String::as_str)
    }

    /// It is empty where the message has no such thing.
    pub(super) fn of(&self, field: &Field) -> String {
        let message = self.message;
        match field {
            Field::From => message.names.from.clone(),
            Field::To => message.names.to.clone(),
            Field::FileName => self.file_name.clone(),
            Field::Stem => text::split_extension(&self.file_name).0.to_owned(),
            Field::Extension => text::split_extension(&self.file_name).1.trim_start_matches('.').to_owned(),
            Field::MessageId => id_key(&message.message_id).to_owned(),
            Field::Id => message.uid.clone(),
            Field::Subject => message.subject.clone().unwrap_or_default(),
            Field::Date(format) => {
                strtime::format(format, &message.created.to_zoned_datetime(TimeZone::system())).unwrap_or_default()
            }
            Field::Header(name) => self.headers.and_then(|headers| headers.words(name)).unwrap_or_default(),
            Field::Edi(part) => {
                message.edi.as_ref().and_then(|edi| of_envelope(edi, *part)).cloned().unwrap_or_default()
            }
            Field::Hash { digest, digits } => {
                self.hashes.get(digest.name()).map_or("", |hash| text::clip(hash, *digits)).to_owned()
            }
            Field::Random { digits } => self.random_digits(*digits),
            Field::Uuid => self.uuid(),
        }
    }

    /// The message's id is random, so these bytes are too.
    fn random_bytes(&self) -> [u8; 16] {
        twox_hash::XxHash3_128::oneshot(self.message.uid.as_bytes()).to_be_bytes()
    }

    fn random_digits(&self, digits: usize) -> String {
        let number = u128::from_be_bytes(self.random_bytes()) % 10u128.pow(digits as u32);
        format!("{number:0digits$}")
    }

    /// Of version 4.
    fn uuid(&self) -> String {
        let mut bytes = self.random_bytes();
        bytes[6] = bytes[6] & 0x0f | 0x40;
        bytes[8] = bytes[8] & 0x3f | 0x80;
        [&bytes[..4], &bytes[4..6], &bytes[6..8], &bytes[8..10], &bytes[10..]].map(text::hex).join("-")
    }
}

/// Of several, it is the first.
fn of_envelope(envelope: &Envelope, field: EdiField) -> Option<&String> {
    match field {
        EdiField::Type => envelope.types.first(),
        EdiField::Standard => Some(&envelope.standard),
        EdiField::Sender => Some(&envelope.sender),
        EdiField::Receiver => Some(&envelope.receiver),
        EdiField::Control => envelope.interchanges.first(),
        EdiField::Number => envelope.references.first(),
    }
}
