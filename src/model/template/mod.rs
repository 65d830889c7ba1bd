//! Text with fields in braces, such as `{from}` and `{date:%Y/%m}`, that are filled in for each message.
//!
//! Braces that hold no field stay as they are, since a header may hold JSON and a folder may be named after a GUID.
//! A template is read once from left to right, so a value that has braces itself is never filled in again.

mod field;
mod folder;
mod hashing;
mod name_pattern;
mod review;
mod url;
mod values;

pub use field::Field;
pub use folder::FolderTemplate;
pub use hashing::{Hashes, Hashing};
pub use name_pattern::{Groups, NamePattern, Naming};
pub use review::Review;
pub use url::UrlTemplate;
pub use values::Values;

use super::address::Parsed;
use crate::{
    base::text,
    protocol::{cms::algorithms::Digest, mime},
};

/// A value is cut to this many bytes, so that no document can make a header or a URL that a server refuses.
const LONGEST_VALUE: usize = 500;

#[derive(Debug, Clone, PartialEq)]
enum Piece {
    Text(String),
    Field(Field),
    /// A group of `--name-pattern` if there is one of this name, and else text with its braces.
    Word(String),
    /// It starts as a field does, but cannot be filled. It stays text.
    Mistake {
        written: String,
        complaint: String,
    },
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Template(Vec<Piece>);

impl Piece {
    /// `None` if `inside`, which stood between braces, is only text.
    fn of(inside: &str) -> Option<Piece> {
        let is_word = !inside.is_empty() && inside.chars().all(|c| c.is_ascii_alphanumeric() || matches!(c, '_' | '-'));
        match Field::parse(inside) {
            Some(Ok(field)) => Some(Piece::Field(field)),
            Some(Err(complaint)) => Some(Piece::Mistake { written: format!("{{{inside}}}"), complaint }),
            None => is_word.then(|| Piece::Word(inside.to_owned())),
        }
    }
}

/// The braces that the text starts with, if nothing between them is a brace: what they hold, and what follows.
fn split_braces(text: &str) -> Option<(&str, &str)> {
    text.strip_prefix('{')?.split_once('}').filter(|(inside, _)| !inside.contains('{'))
}

/// The template that gives this very text, for text that a caller has brought.
pub fn escaped(text: &str) -> String {
    let mut out = String::new();
    let mut rest = text;
    while let Some(start) = rest.find('{') {
        out.push_str(&rest[..start]);
        match split_braces(&rest[start..]).filter(|(inside, _)| Field::parse(inside).is_some()) {
            Some((inside, after)) => {
                out.push_str(&format!("{{{{{inside}}}}}"));
                rest = after;
            }
            None => {
                out.push('{');
                rest = &rest[start + 1..];
            }
        }
    }
    out + rest
}

impl Template {
    pub fn of(text: &str) -> Template {
        let mut template = Template::default();
        let mut rest = text;

        while let Some(start) = rest.find('{') {
            template.push_text(&rest[..start]);
            rest = &rest[start..];

            let doubled = split_braces(&rest[1..]).filter(|(inside, _)| Field::parse(inside).is_some());
            if let Some((inside, after)) = doubled
                && let Some(after) = after.strip_prefix('}')
            {
                template.push_text(&format!("{{{inside}}}"));
                rest = after;
            } else if let Some((inside, after)) = split_braces(rest)
                && let Some(piece) = Piece::of(inside)
            {
                template.0.push(piece);
                rest = after;
            } else {
                template.push_text("{");
                rest = &rest[1..];
            }
        }
        template.push_text(rest);
        template
    }

    /// In the name of a file, a field may be spelled in any case, and with `-` or `_` in it.
    pub fn of_file_name(text: &str) -> Template {
        let respelled = |piece: Piece| match &piece {
            Piece::Word(word) => Field::loosely_named(word).map_or(piece, Piece::Field),
            _ => piece,
        };
        Template(Template::of(text).0.into_iter().map(respelled).collect())
    }

    fn push_text(&mut self, more: &str) {
        match self.0.last_mut() {
            _ if more.is_empty() => {}
            Some(Piece::Text(text)) => text.push_str(more),
            _ => self.0.push(Piece::Text(more.to_owned())),
        }
    }

    /// Complains of the first field that is written wrongly.
    pub fn check(&self) -> Parsed<()> {
        let mistake = self.0.iter().find_map(|piece| match piece {
            Piece::Mistake { written, complaint } => Some(format!("{written}: {complaint}")),
            _ => None,
        });
        mistake.map_or(Ok(()), Err)
    }

    /// The same for what goes with a document that we send.
    pub fn check_for_sending(&self) -> Parsed<()> {
        if self.fields().any(|field| matches!(field, Field::Header(_))) {
            return Err("only a message that we receive has {header.NAME}".to_owned());
        }
        self.check()
    }

    /// Complains of the first word in braces that none of the patterns has as a group.
    pub fn check_words(&self, patterns: &[NamePattern]) -> Parsed<()> {
        let Some(word) = self.words().find(|word| !patterns.iter().any(|pattern| pattern.has_group(word))) else {
            return Ok(());
        };
        let hint = match text::nearest(word, Field::PLAIN_NAMES) {
            Some(name) => format!("did you mean {{{name}}}?"),
            None => format!("the fields are {}", Field::ALL_IN_WORDS),
        };
        Err(format!("unknown field {{{word}}}, which is no group of a name pattern either; {hint}"))
    }

    pub fn fields(&self) -> impl Iterator<Item = &Field> {
        self.0.iter().filter_map(|piece| if let Piece::Field(field) = piece { Some(field) } else { None })
    }

    fn words(&self) -> impl Iterator<Item = &str> {
        self.0.iter().filter_map(|piece| if let Piece::Word(word) = piece { Some(word.as_str()) } else { None })
    }

    /// Whether it has a field, or a group of one of the patterns.
    pub fn varies(&self, patterns: &[NamePattern]) -> bool {
        let is_group = |word: &str| patterns.iter().any(|pattern| pattern.has_group(word));
        self.fields().next().is_some() || self.words().any(is_group)
    }

    /// The digests that must be taken of a document to fill it.
    pub fn digests(&self) -> Vec<Digest> {
        let digest = |field: &Field| if let Field::Hash { digest, .. } = field { Some(*digest) } else { None };
        self.fields().filter_map(digest).collect()
    }

    /// `encode` makes a value fit for its place. A date is the operator's own, so its slashes stay.
    fn fill(&self, values: &Values, encode: impl Fn(&str) -> String) -> String {
        let encoded = |value: &str| encode(text::clip(value, LONGEST_VALUE));
        let filled = |piece: &Piece| match piece {
            Piece::Text(text) | Piece::Mistake { written: text, .. } => text.clone(),
            Piece::Field(date @ Field::Date(_)) => {
                values.of(date).split('/').map(encoded).collect::<Vec<_>>().join("/")
            }
            Piece::Field(field) => encoded(&values.of(field)),
            Piece::Word(word) => values.group(word).map_or_else(|| format!("{{{word}}}"), encoded),
        };
        self.0.iter().map(filled).collect()
    }

    /// No value can break the line.
    pub fn as_line(&self, values: &Values) -> String {
        self.fill(values, |value| value.replace(char::is_control, " "))
    }

    /// Printable ASCII, or else the encoded words of RFC 2047.
    pub fn as_header_value(&self, values: &Values) -> String {
        let line = self.as_line(values);
        if line.is_ascii() { line } else { mime::encode_words(&line) }
    }

    /// One visible path component. `None` if nothing of it is left.
    pub fn as_file_name(&self, values: &Values) -> Option<String> {
        text::file_name(&self.fill(values, str::to_owned))
    }
}

#[cfg(test)]
mod tests;
