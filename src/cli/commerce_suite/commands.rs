//! Which words of a command are paths, and what each path is for.

use crate::language::{
    catalog,
    options::{Kind, Spec},
    script::Statement,
    values,
};

const FILE_SCHEME: &str = "file://";

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Purpose {
    Key,
    /// A file that a send names.
    Document,
    Batch,
    /// A file that the command writes.
    NewFile,
    Inbox,
    Outbox,
    WorkOrders,
    Pki,
    OtherFolder,
}

pub struct PathWord {
    /// Which word of the statement it is.
    pub index: usize,
    pub purpose: Purpose,
    /// What comes before the path in the word, such as the option's name.
    pub lead: String,
    pub path: String,
}

/// The command's first spelling, or nothing if it is unknown.
pub fn name_of(statement: &Statement) -> &'static str {
    entry_of(statement).map_or("", |entry| entry.names[0])
}

fn entry_of(statement: &Statement) -> Option<&'static catalog::Entry> {
    catalog::find(&statement.words.first()?.text).ok()
}

/// The value that the statement last gives to the option with this first spelling.
pub fn option<'s>(statement: &'s Statement, name: &str) -> Option<&'s str> {
    let scope = entry_of(statement)?.scope;
    let mut options = statement.words.iter().filter_map(|word| Spec::find(&word.text, scope));
    options.rfind(|(spec, _)| spec.name() == name).map(|(_, value)| value)
}

/// Joins each option that a line break has parted from its dash. Says whether there was one.
pub fn mend_wrapped_options(statement: &mut Statement) -> bool {
    let Some(entry) = entry_of(statement) else { return false };
    let count = statement.words.len();
    statement.words.dedup_by(|word, before| {
        let joined = format!("-{}", word.text);
        let is_parted = before.text == "-" && before.line < word.line && Spec::find(&joined, entry.scope).is_some();
        if is_parted {
            before.text = joined;
            before.line = word.line;
        }
        is_parted
    });
    statement.words.len() < count
}

pub fn path_words(statement: &Statement) -> Vec<PathWord> {
    let Some(entry) = entry_of(statement) else { return Vec::new() };

    let path_word = |index: usize| {
        let word = statement.words[index].text.as_str();
        let (purpose, value) = match Spec::find(word, entry.scope) {
            Some((spec, value)) => (purpose_of_option(spec)?, value),
            None => (purpose_of_argument(entry.names[0], index, statement.words.len())?, word),
        };
        if matches!(value, "" | "-" | "*") || values::is_url(value) || value.starts_with("pkcs11:") {
            return None;
        }

        let has_scheme = value.to_ascii_lowercase().starts_with(FILE_SCHEME);
        let path = if has_scheme { &value[FILE_SCHEME.len()..] } else { value };
        Some(PathWord { index, purpose, lead: word[..word.len() - path.len()].to_owned(), path: path.to_owned() })
    };
    (1..statement.words.len()).filter_map(path_word).collect()
}

fn purpose_of_option(spec: &Spec) -> Option<Purpose> {
    Some(match spec.name() {
        "-fN" => Purpose::Document,
        "-fP" => Purpose::Outbox,
        "-op" => Purpose::WorkOrders,
        "-pp" => Purpose::Pki,
        _ if spec.kind() != Kind::Path => return None,
        _ if spec.placeholder == "FILE" => Purpose::Key,
        _ => Purpose::OtherFolder,
    })
}

fn purpose_of_argument(command: &str, index: usize, word_count: usize) -> Option<Purpose> {
    match (command, index) {
        ("batch", 1) => Some(Purpose::Batch),
        ("addpair" | "insertpair", 6) | ("remotepair", 7) | ("addroute", 5) => Some(Purpose::Inbox),
        ("insertkey", 4 | 5) => Some(Purpose::Key),
        ("exportkey", 3..) if index + 2 >= word_count => Some(Purpose::NewFile),
        _ => None,
    }
}
