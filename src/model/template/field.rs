//! What can stand between the braces of a template.

use crate::{model::address::Parsed, protocol::cms::algorithms::Digest};
use jiff::{Timestamp, fmt::strtime, tz::TimeZone};

const MOST_RANDOM_DIGITS: usize = 30;

#[derive(Debug, Clone, PartialEq)]
pub enum Field {
    From,
    To,
    FileName,
    /// The file's name without its extension.
    Stem,
    Extension,
    MessageId,
    /// Our own id of the message.
    Id,
    Subject,
    /// In the manner of `strftime`.
    Date(String),
    Header(String),
    Edi(EdiField),
    /// So many hexadecimal digits of the document's digest.
    Hash {
        digest: Digest,
        digits: usize,
    },
    Random {
        digits: usize,
    },
    Uuid,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum EdiField {
    Type,
    Standard,
    Sender,
    Receiver,
    Control,
    Number,
}

impl Field {
    pub(super) const PLAIN_NAMES: [&str; 11] =
        ["from", "to", "filename", "name", "ext", "messageid", "id", "subject", "date", "time", "uuid"];
    pub(super) const ALL_IN_WORDS: &str = "{from} {to} {filename} {name} {ext} {messageid} {id} {subject} {date} {time} \
        {date:%Y/%m} {edi.type} {header.NAME} {hash.sha256} {random:5} {uuid}";

    /// `None` if the text does not even start as a field does.
    pub(super) fn parse(text: &str) -> Option<Parsed<Field>> {
        if let Some(format) = text.strip_prefix("date:").filter(|format| format.contains('%')) {
            return Some(date(format));
        }
        if text.strip_prefix("date:").is_some_and(is_java_format) {
            return Some(
                Err("a date's format is written as %Y-%m-%d or %H%M%S, and not with letters alone".to_owned()),
            );
        }
        if let Some(digits) = text.strip_prefix("random:") {
            return Some(count(digits, MOST_RANDOM_DIGITS).map(|digits| Field::Random { digits }));
        }
        match text.split_once('.') {
            Some(("edi", name)) => Some(edi(name).map(Field::Edi)),
            Some(("hash", algorithm)) => Some(hash(algorithm)),
            Some(("header", name)) => Some(header(name)),
            _ => Field::named(text).map(Ok),
        }
    }

    fn named(name: &str) -> Option<Field> {
        Some(match name {
            "from" => Field::From,
            "to" => Field::To,
            "filename" => Field::FileName,
            "name" => Field::Stem,
            "ext" => Field::Extension,
            "messageid" => Field::MessageId,
            "id" => Field::Id,
            "subject" => Field::Subject,
            "date" => Field::Date("%Y%m%d".to_owned()),
            "time" => Field::Date("%H%M%S".to_owned()),
            "uuid" => Field::Uuid,
            _ => return None,
        })
    }

    /// Letter case, `-` and `_` do not matter.
    pub fn loosely_named(name: &str) -> Option<Field> {
        Field::named(&name.replace(['-', '_'], "").to_ascii_lowercase())
    }

    /// Whether it is known only once the whole document has been read.
    pub fn needs_whole_document(&self) -> bool {
        matches!(self, Field::Edi(_) | Field::Hash { .. } | Field::Subject)
    }
}

fn date(format: &str) -> Parsed<Field> {
    match strtime::format(format, &Timestamp::UNIX_EPOCH.to_zoned_datetime(TimeZone::UTC)) {
        Ok(_) => Ok(Field::Date(format.to_owned())),
        Err(_) => Err("expected a date's format such as %Y/%m/%d or %H%M%S".to_owned()),
    }
}

/// Such as `yyyy-MM-dd`, which is how OpenAS2 and much else write it.
fn is_java_format(format: &str) -> bool {
    let is_unit = |c: char| "yYMmdDHhsS".contains(c);
    format.starts_with(is_unit) && format.chars().all(|c| is_unit(c) || "-_/.: T".contains(c))
}

fn count(text: &str, most: usize) -> Parsed<usize> {
    let count = text.parse().ok().filter(|count| (1..=most).contains(count));
    count.ok_or_else(|| format!("expected a number of digits from 1 to {most} after the colon"))
}

fn edi(name: &str) -> Parsed<EdiField> {
    match name {
        "type" => Ok(EdiField::Type),
        "standard" => Ok(EdiField::Standard),
        "sender" => Ok(EdiField::Sender),
        "receiver" => Ok(EdiField::Receiver),
        "control" => Ok(EdiField::Control),
        "number" => Ok(EdiField::Number),
        _ => Err("expected edi.type, edi.standard, edi.sender, edi.receiver, edi.control or edi.number".to_owned()),
    }
}

fn hash(text: &str) -> Parsed<Field> {
    let (algorithm, digits) = text.split_once(':').map_or((text, None), |(name, digits)| (name, Some(digits)));
    let digest = Digest::from_name(algorithm).ok_or("expected hash.md5, hash.sha1, hash.sha256 or hash.sha512")?;

    let all = 2 * digest.md().size();
    Ok(Field::Hash { digest, digits: digits.map_or(Ok(all), |digits| count(digits, all))? })
}

fn header(name: &str) -> Parsed<Field> {
    if name.is_empty() || !name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte)) {
        return Err("expected a header's name, as in {header.X-Plant}".to_owned());
    }
    if name.to_ascii_lowercase().ends_with("authorization") {
        return Err("that header holds a login, which must not end up in a name".to_owned());
    }
    Ok(Field::Header(name.to_owned()))
}
