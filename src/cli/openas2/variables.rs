//! OpenAS2's variables, such as `$msg.attributes.filename$`, as the fields of our templates.

use super::{names, partnership::Partnership};
use crate::model::template::{Template, escaped};

/// OpenAS2 drops these from the path of each file that it stores.
const RESERVED: [char; 7] = ['<', '>', ':', '"', '|', '?', '*'];

/// The variable that has no counterpart here.
pub type Unknown = String;

#[derive(Clone, Copy, PartialEq)]
pub enum Flow {
    Sending,
    Receiving,
}

/// What the variables of one setting can refer to.
#[derive(Clone, Copy)]
pub struct Variables<'a> {
    pub flow: Flow,
    /// `None` where each file's name decides it.
    pub partnership: Option<&'a Partnership>,
    /// The attributes that are taken from a file's name.
    pub attributes: &'a [String],
}

impl Variables<'_> {
    pub fn text(&self, text: &str) -> Result<String, Unknown> {
        self.translate(text, &|literal| literal.to_owned())
    }

    pub fn stored_path(&self, text: &str) -> Result<String, Unknown> {
        self.translate(text, &|literal| literal.replace(RESERVED, ""))
    }

    fn translate(&self, text: &str, clean: &dyn Fn(&str) -> String) -> Result<String, Unknown> {
        let mut template = String::new();
        let mut rest = text;

        while let Some((before, after)) = rest.split_once('$') {
            let (name, after) = after.split_once('$').ok_or_else(|| format!("${after}"))?;
            let field = self.field(name, clean).filter(|field| Template::of(field).check().is_ok());
            template.push_str(&escaped(&clean(before)));
            template.push_str(&field.ok_or_else(|| format!("${name}$"))?);
            rest = after;
        }
        Ok(template + &escaped(&clean(rest)))
    }

    fn field(&self, name: &str, clean: &dyn Fn(&str) -> String) -> Option<String> {
        if name.is_empty() {
            return Some("$".to_owned());
        }

        // A subject names these without `msg.`.
        match name.strip_prefix("msg.").unwrap_or(name).split_once('.')? {
            ("date", pattern) => date(pattern, clean),
            ("rand", kind) => Some(random(kind)),
            ("hash", kind) => Some(format!("{{hash.{}}}", kind.to_ascii_lowercase().replace('_', ":"))),
            (side @ ("sender" | "receiver"), field) => self.of_partner(side, field, clean),
            ("content-disposition", "filename") => Some("{filename}".to_owned()),
            ("attributes", attribute) => self.attribute(attribute),
            ("headers", header) => self.header(header, clean),
            _ => None,
        }
    }

    fn of_partner(&self, side: &str, field: &str, clean: &dyn Fn(&str) -> String) -> Option<String> {
        let is_sender = side == "sender";
        let Some(partnership) = self.partnership else {
            return (field == "as2_id").then(|| if is_sender { "{from}" } else { "{to}" }.to_owned());
        };
        let partner = if is_sender { &partnership.sender } else { &partnership.receiver };
        partner.take(field).map(|value| escaped(&clean(value)))
    }

    /// A received message has none of these when OpenAS2 stores it.
    fn attribute(&self, name: &str) -> Option<String> {
        let is_renamed = self.attributes.iter().any(|attribute| attribute == "filename");
        match name {
            _ if self.flow == Flow::Receiving => None,
            "filename" => Some("{filename}".to_owned()),
            "original_filename" if !is_renamed => Some("{filename}".to_owned()),
            "filename_extension" => Some("{ext}".to_owned()),
            _ => self.attributes.iter().any(|known| known == name).then(|| format!("{{{}}}", names::group_for(name))),
        }
    }

    fn header(&self, name: &str, clean: &dyn Fn(&str) -> String) -> Option<String> {
        match &*name.to_ascii_lowercase() {
            "message-id" => Some(clean("<{messageid}>")),
            "subject" => Some("{subject}".to_owned()),
            "as2-from" => Some("{from}".to_owned()),
            "as2-to" => Some("{to}".to_owned()),
            // By then OpenAS2 has put the payload's own in their place.
            "content-type" | "content-disposition" => None,
            _ => (self.flow == Flow::Receiving).then(|| format!("{{header.{name}}}")),
        }
    }
}

/// Any other kind stands for as many digits as it has characters.
fn random(kind: &str) -> String {
    match &*kind.to_ascii_lowercase() {
        "uuid" | "shortuuid" => "{uuid}".to_owned(),
        _ => format!("{{random:{}}}", kind.chars().count()),
    }
}

/// From a pattern of Java's `SimpleDateFormat`. Each slash ends a field, so that a path can be split at any.
fn date(pattern: &str, clean: &dyn Fn(&str) -> String) -> Option<String> {
    let mut format = String::new();
    let mut is_quoted = false;
    let mut letters = pattern.chars().peekable();

    while let Some(letter) = letters.next() {
        match letter {
            '{' | '}' => return None,
            '\'' if letters.next_if_eq(&'\'').is_some() => format.push('\''),
            '\'' => is_quoted = !is_quoted,
            '%' => format.push_str("%%"),
            _ if is_quoted || !letter.is_ascii_alphabetic() => format.push_str(&clean(&letter.to_string())),
            _ => {
                let count = 1 + std::iter::from_fn(|| letters.next_if_eq(&letter)).count();
                format.push_str(directive(letter, count)?);
            }
        }
    }

    let field = |part: &str| if part.contains('%') { format!("{{date:{part}}}") } else { part.to_owned() };
    Some(format.split('/').map(field).collect::<Vec<_>>().join("/"))
}

/// `Y` is the year of the week, which Java counts by its locale. Next to a month it is meant as the calendar's.
fn directive(letter: char, count: usize) -> Option<&'static str> {
    Some(match (letter, count) {
        ('y' | 'Y', 2) => "%y",
        ('y' | 'Y', 1..=4) => "%Y",
        ('M', 1) => "%-m",
        ('M', 2) => "%m",
        ('M', 3) => "%b",
        ('M', _) => "%B",
        ('d', 1) => "%-d",
        ('d', 2) => "%d",
        ('D', 1) => "%-j",
        ('D', 3) => "%j",
        ('E', 1..=3) => "%a",
        ('E', _) => "%A",
        ('u', 1) => "%u",
        ('a', _) => "%p",
        ('H', 1) => "%-H",
        ('H', 2) => "%H",
        ('h', 1) => "%-I",
        ('h', 2) => "%I",
        ('m', 1) => "%-M",
        ('m', 2) => "%M",
        ('s', 1) => "%-S",
        ('s', 2) => "%S",
        ('S', 3) => "%3f",
        ('Z', _) => "%z",
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    const ANY_PAIR: Variables = Variables { flow: Flow::Sending, partnership: None, attributes: &[] };

    #[test]
    fn variables_become_fields() {
        let path =
            ANY_PAIR.stored_path("$msg.receiver.as2_id$/$date.yyyy/MM'T'HH:mm$/$$$rand.123$-$msg.hash.SHA256_16$");
        assert_eq!(path.unwrap(), "{to}/{date:%Y}/{date:%mT%H%M}/${random:3}-{hash.sha256:16}");
        assert_eq!(ANY_PAIR.text("{to}: $attributes.filename$").unwrap(), "{{to}}: {filename}");

        for unknown in ["$date.ww$", "$msg.sender.name$", "$msg.attributes.plant$", "$msg.hash.crc$", "$open"] {
            assert_eq!(ANY_PAIR.text(unknown), Err(unknown.to_owned()));
        }
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn no_text_gives_a_wrong_template(text in r"(\$|date\.|rand\.|msg\.hash\.|md5|_9|yy|M|'|%|/|\{|\}|é){0,12}") {
            if let Ok(template) = ANY_PAIR.text(&text) {
                prop_assert_eq!(Template::of(&template).check(), Ok(()));
            }
        }
    }
}
