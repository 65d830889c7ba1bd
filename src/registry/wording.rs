//! What the registry needs of the command language, which lies above it.
//!
//! Three things are still made of option words: messages to operators, the tables that other programs share, and
//! what an earlier release has stored or sends.

use super::Change;
use crate::{
    base::fault::{Result, refuse},
    model::{
        Expectation,
        settings::{Assignment, Given, Key, Overrides, StoredOverrides},
    },
};
use std::path::Path;

pub trait Wording: Send + Sync {
    /// The option that gives this setting.
    fn option(&self, given: &Given) -> &'static str;

    /// Its value as operators write it, or `on` or `off`. Secrets are not masked here.
    fn value(&self, given: &Given, home: &Path) -> String;

    /// Whether a pair can be given this setting.
    fn is_for_pairs(&self, key: Key) -> bool;

    /// The words that give it again, secrets included.
    fn words(&self, given: &Given, home: &Path) -> Vec<String>;

    /// What an option word of a setting means. No secret is read.
    fn read_word(&self, word: &str, home: &Path) -> Option<Assignment>;

    /// The change that a command and its arguments make, with a line of options behind them.
    fn read_change(&self, command: Vec<String>, options: &str, home: &Path) -> Result<Change>;

    /// The settings as one line of options, with their secrets masked.
    fn show(&self, overrides: &Overrides, home: &Path) -> String;

    /// As `show`, for settings in the ledger. `None` if they cannot be read.
    fn show_stored(&self, stored: &StoredOverrides, home: &Path) -> Option<String>;

    /// The arguments and options of the `addexpectation` that gives it.
    fn show_expectation(&self, expectation: &Expectation) -> String;

    /// A word or a URL with any secret in it replaced.
    fn mask(&self, word: &str) -> String;

    /// The settings as one line of options, secrets included.
    fn line(&self, overrides: &Overrides, home: &Path) -> String {
        let words = overrides.iter().flat_map(|given| self.words(given, home));
        words.map(|word| crate::base::text::quote(&word)).collect::<Vec<_>>().join(" ")
    }
}

/// For a configuration that nobody has given anything.
pub(super) struct NoWords;

impl Wording for NoWords {
    fn option(&self, _: &Given) -> &'static str {
        "a setting"
    }

    fn value(&self, _: &Given, _: &Path) -> String {
        String::new()
    }

    fn is_for_pairs(&self, _: Key) -> bool {
        false
    }

    fn words(&self, _: &Given, _: &Path) -> Vec<String> {
        Vec::new()
    }

    fn show(&self, _: &Overrides, _: &Path) -> String {
        String::new()
    }

    fn show_stored(&self, _: &StoredOverrides, _: &Path) -> Option<String> {
        None
    }

    fn show_expectation(&self, _: &Expectation) -> String {
        String::new()
    }

    fn mask(&self, _: &str) -> String {
        "***".to_owned()
    }

    fn read_word(&self, _: &str, _: &Path) -> Option<Assignment> {
        None
    }

    fn read_change(&self, _: Vec<String>, _: &str, _: &Path) -> Result<Change> {
        refuse!(BadParameter, "there is no command language here")
    }
}

impl super::Config {
    /// For listings and the log.
    pub fn show_options(&self, overrides: &Overrides) -> String {
        self.wording.show(overrides, &self.home)
    }
}
