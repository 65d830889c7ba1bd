//! The settings of a partner as people meet them outside the console: as the controls of a form, and as the columns of
//! a spreadsheet.
//!
//! A control names its row of the option table, which parses its value and knows its choices and its help. Only what
//! that table lacks is said here.

mod choices;
mod rows;

pub use rows::CONTROLS;

use super::{
    spec::{Spec, scope},
    table::ALL,
};
use crate::model::settings::{Choice, Key, MdnRequest};
use serde::Serialize;
use utoipa::ToSchema;

/// The part of a partner that a setting belongs to.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = ControlSide)]
pub enum Side {
    Partner,
    Sending,
    Receiving,
}

/// What a value is entered with.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Widget {
    Switch,
    Choice,
    Text,
    Url,
    Secret,
    Number,
    /// Seconds.
    Time,
    /// Bytes.
    Size,
    /// A date with its time.
    Moment,
    /// Texts.
    List,
    /// Texts that may hold commas, each on a line.
    Lines,
    Headers,
    Logins,
    Requirement,
    Rate,
    Zone,
    /// Hours of the day or the week.
    Windows,
    Certificates,
}

/// Controls that are shown together.
pub struct Group {
    pub title: &'static str,
    pub side: Side,
    /// Most partners need it, so it is not folded away.
    pub is_common: bool,
    pub controls: &'static [Control],
}

pub struct Control {
    pub key: Key,
    /// Its name within its side.
    name: &'static str,
    pub widget: Widget,
    pub label: &'static str,
    /// In place of the option's help, where that is too short for a form or speaks of other options.
    own_help: Option<&'static str>,
}

/// A value that a control offers.
#[derive(Serialize, ToSchema)]
pub struct Offered {
    pub value: &'static str,
    pub label: String,
}

impl Group {
    /// What the API and a spreadsheet call one of its controls, such as `sending.cipher`.
    pub fn field(&self, control: &Control) -> String {
        match self.side {
            Side::Partner => control.name.to_owned(),
            Side::Sending => format!("sending.{}", control.name),
            Side::Receiving => format!("receiving.{}", control.name),
        }
    }
}

impl Control {
    pub fn spec(&self) -> &'static Spec {
        let is_it = |spec: &&Spec| spec.key() == Some(self.key) && spec.is(scope::PAIR);
        ALL.iter().find(is_it).expect("each control has an option")
    }

    pub fn help(&self) -> String {
        match self.own_help {
            Some(help) => help.to_owned(),
            None => format!("{}.", capitalized(self.spec().help)),
        }
    }

    pub fn choices(&self) -> Vec<Offered> {
        let names = match self.key {
            // Each of these has a flag of its own.
            Key::Mdn => MdnRequest::CHOICES.iter().map(|(_, name)| *name).collect(),
            _ => (self.spec().choices)(),
        };
        names.into_iter().map(|value| Offered { value, label: choices::label(self.key, value) }).collect()
    }
}

fn capitalized(text: &str) -> String {
    let mut letters = text.chars();
    letters.next().map_or_else(String::new, |first| first.to_uppercase().chain(letters).collect())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::registry::{OAUTH_KEYS, is_for_web_users};
    use std::collections::BTreeSet;

    fn controls() -> impl Iterator<Item = &'static Control> {
        CONTROLS.iter().flat_map(|group| group.controls)
    }

    #[test]
    fn the_controls_are_the_settings_that_the_web_may_give_to_a_partner() {
        let of_pairs = ALL.iter().filter(|spec| spec.is(scope::PAIR)).filter_map(Spec::key);
        let allowed: BTreeSet<_> = of_pairs.filter(|key| is_for_web_users(*key) || OAUTH_KEYS.contains(key)).collect();

        assert_eq!(controls().map(|control| control.key).collect::<BTreeSet<_>>(), allowed);
    }

    #[test]
    fn a_setting_with_choices_offers_them() {
        for control in controls() {
            assert_eq!(control.widget == Widget::Choice, !control.choices().is_empty(), "{}", control.label);
        }
    }

    #[test]
    fn no_label_or_help_names_an_option() {
        for control in controls() {
            let choices = control.choices().into_iter().map(|choice| choice.label);
            for text in choices.chain([control.label.to_owned(), control.help()]) {
                let is_option = |word: &str| Spec::find(word.trim_end_matches([',', '.', ';']), u64::MAX).is_some();
                assert!(!text.split([' ', '(']).any(is_option), "{text}");
            }
        }
    }
}
