//! The option words, for the layers below the language that still meet some.

use super::{
    options::{self, Spec, scope},
    parse,
    script::Statement,
    syntax::spell_path,
};
use crate::{
    base::fault::{Result, refuse},
    model::{
        Direction, Location, Partnership,
        settings::{Assignment, Given, Key, Overrides, StoredOverrides},
    },
    registry::{Change, Wording},
};
use std::path::Path;

/// The words of the `addpair` that gives this pair, secrets included.
pub fn pair_words(pair: &Partnership, home: &Path) -> Vec<String> {
    let places = [
        pair.url.as_ref().map(ToString::to_string),
        pair.mdn_url.as_ref().map(ToString::to_string),
        pair.notify_name.clone(),
        pair.inbox.as_ref().map(|inbox| spell_inbox(inbox, home)),
    ];

    let mut words = vec!["addpair".to_owned(), pair.names.from.clone(), pair.names.to.clone()];
    words.extend(places.map(|place| place.unwrap_or_else(|| "*".to_owned())));
    if pair.direction != Direction::Both {
        words.push(pair.direction.name().to_owned());
    }
    words.extend(options::words(&pair.overrides, home));
    words
}

pub fn spell_inbox(inbox: &Location, home: &Path) -> String {
    inbox.as_folder().map_or_else(|| inbox.to_string(), |folder| spell_path(folder, home))
}

pub struct OptionWords;

impl Wording for OptionWords {
    fn option(&self, given: &Given) -> &'static str {
        options::name_of(given)
    }

    fn value(&self, given: &Given, home: &Path) -> String {
        match Spec::spelling(&given.assignment, home) {
            Some((spec, texts)) if spec.kind() == options::Kind::Flag => {
                if texts.iter().all(String::is_empty) { "on" } else { "off" }.to_owned()
            }
            Some((_, texts)) => texts.join(", "),
            None => String::new(),
        }
    }

    fn is_for_pairs(&self, key: Key) -> bool {
        super::table::ALL.iter().any(|spec| spec.key() == Some(key) && spec.is(scope::PAIR))
    }

    fn words(&self, given: &Given, home: &Path) -> Vec<String> {
        options::words_of(given, home)
    }

    fn show(&self, overrides: &Overrides, home: &Path) -> String {
        options::show(overrides, home)
    }

    fn show_stored(&self, stored: &StoredOverrides, home: &Path) -> Option<String> {
        options::show_stored(stored, home)
    }

    fn mask(&self, word: &str) -> String {
        options::mask(word)
    }

    fn read_word(&self, word: &str, home: &Path) -> Option<Assignment> {
        let (spec, text) = Spec::find(word, scope::SET | scope::PAIR | scope::START)?;
        spec.assignment(text, home).ok()
    }

    fn read_change(&self, command: Vec<String>, options: &str, home: &Path) -> Result<Change> {
        let options = Statement::from_line(options);
        let words = command.into_iter().chain(options.words.into_iter().map(|word| word.text));
        let statement = Statement { flaw: options.flaw, ..Statement::from_words(words) };

        match parse(&statement, home).map_err(|mistake| mistake.fault)?.into_change() {
            Some(change) => Ok(change),
            None => refuse!(BadParameter, "it is no change"),
        }
    }
}
