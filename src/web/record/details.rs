//! An entry's values before and after, with labels in place of option words.

use crate::{
    language::{
        catalog,
        controls::{CONTROLS, Control},
        options::Spec,
        script::Statement,
    },
    model::Difference,
};
use serde::Serialize;
use utoipa::ToSchema;

const EVERY_SCOPE: u64 = u64::MAX;
const FINGERPRINT_SHOWN: usize = 16;

/// The labels of what is no option, and of the options of an expectation.
const LABELS: &[[&str; 2]] = &[
    ["url", "URL"],
    ["receipt url", "URL for receipts"],
    ["control url", "Control URL"],
    ["hold", "Held"],
    ["-r", "Ask for an unsigned receipt"],
    ["-r1", "Ask for a signed receipt"],
    ["--by", "Due by"],
    ["--not-before", "Counts from"],
    ["--every", "Longest silence"],
    ["--after", "Starts with"],
    ["--within", "Time allowed"],
    ["--warn-before", "Early warning"],
    ["--days", "Working days"],
    ["--zone", "Time zone"],
    ["--except", "Holiday file"],
    ["--holidays", "Holidays"],
];

#[derive(Serialize, ToSchema)]
#[schema(as = ChangeDetail)]
pub struct Detail {
    /// Such as `ACME → RETAIL` or `User ann`.
    subject: String,
    /// Such as `Cipher`.
    label: String,
    before: Option<String>,
    after: Option<String>,
}

pub fn capitalised(text: &str) -> String {
    let mut letters = text.chars();
    letters.next().map_or_else(String::new, |first| first.to_uppercase().chain(letters).collect())
}

fn words_of(text: &str) -> Vec<String> {
    Statement::from_line(text).words.into_iter().map(|word| word.text).collect()
}

/// `ErrorPlace` becomes "Error place".
fn spaced(name: &str) -> String {
    let mut words = String::new();
    for letter in name.chars() {
        if letter.is_ascii_uppercase() && !words.is_empty() {
            words.push(' ');
        }
        words.push(letter.to_ascii_lowercase());
    }
    capitalised(&words)
}

/// What the partner's form has for this option.
fn control_of(spec: &Spec) -> Option<&'static Control> {
    CONTROLS.iter().flat_map(|group| group.controls).find(|control| Some(control.key) == spec.key())
}

/// A choice is shown as the form offers it.
fn value_in_words(setting: &str, value: &str) -> String {
    let control = Spec::find(setting, EVERY_SCOPE).and_then(|(spec, _)| control_of(spec));
    let choice = control.into_iter().flat_map(Control::choices).find(|choice| choice.value == value);
    choice.map_or_else(|| value.to_owned(), |choice| choice.label)
}

fn label_of_option(spec: &Spec) -> String {
    if let Some(control) = control_of(spec) {
        return control.label.to_owned();
    }
    match spec.key() {
        Some(key) => spaced(&format!("{key:?}")),
        None => capitalised(&spec.name().trim_start_matches('-').replace('-', " ")),
    }
}

fn label(setting: &str) -> String {
    if let Some([_, label]) = LABELS.iter().find(|[name, _]| *name == setting) {
        return (*label).to_owned();
    }
    match Spec::find(setting, EVERY_SCOPE) {
        Some((spec, _)) => label_of_option(spec),
        None => capitalised(setting.trim_start_matches('-')),
    }
}

/// The setting is a fingerprint, after the key's usage if the configuration gave it.
fn label_of_key(setting: &str) -> String {
    let (usage, fingerprint) = setting.split_once(' ').unwrap_or(("", setting));
    let kind = match usage {
        "E" => "Our key",
        "J" => "Their certificate",
        _ => "Certificate",
    };
    format!("{kind} {}", fingerprint.get(..FINGERPRINT_SHOWN).unwrap_or(fingerprint))
}

fn subject(stored: &str) -> String {
    let words = words_of(stored);
    let words: Vec<_> = words.iter().map(|word| if word == "*" { "all partners" } else { word }).collect();
    match words[..] {
        ["set"] => "Settings".to_owned(),
        ["pair", from, to, ref rest @ ..] => [&[from, "→", to], rest].concat().join(" "),
        ["keys", one, other] => format!("Certificates of {one} and {other}"),
        ["routes", from, to] => format!("Inbox rules of {from} → {to}"),
        _ => capitalised(&words.join(" ")),
    }
}

/// One part of an expectation.
struct Term {
    label: String,
    value: String,
}

/// `rule` is such as `out * 856 --after=850 --within=2d`. The partner is in the subject.
fn terms(rule: Option<&str>) -> Vec<Term> {
    let words = words_of(rule.unwrap_or_default());
    let [direction, _partner, pattern, options @ ..] = &words[..] else { return Vec::new() };
    let way = if direction == "in" { "received" } else { "sent" };

    let mut terms = vec![Term { label: "Document".to_owned(), value: format!("{pattern}, {way}") }];
    for (option, value) in options.iter().filter_map(|word| word.split_once('=')) {
        terms.push(Term { label: label(option), value: value.to_owned() });
    }
    terms
}

fn changed_terms(difference: &Difference) -> Vec<Detail> {
    let before = terms(difference.before.as_deref());
    let after = terms(difference.after.as_deref());
    let value =
        |terms: &[Term], label: &str| terms.iter().find(|term| term.label == label).map(|term| term.value.clone());

    let added = after.iter().filter(|term| value(&before, &term.label).is_none());
    let detail = |Term { label, .. }: &Term| Detail {
        subject: subject(&difference.subject),
        label: label.clone(),
        before: value(&before, label),
        after: value(&after, label),
    };
    before.iter().chain(added).map(detail).filter(|detail| detail.before != detail.after).collect()
}

pub fn details(difference: &Difference) -> Vec<Detail> {
    let label = match difference.subject.split(' ').next() {
        Some("expectation") => return changed_terms(difference),
        Some("keys") => label_of_key(&difference.setting),
        _ => label(&difference.setting),
    };
    let in_words = |value: &str| value_in_words(&difference.setting, value);
    let before = difference.before.as_deref().map(in_words);
    let after = difference.after.as_deref().map(in_words);
    vec![Detail { subject: subject(&difference.subject), label, before, after }]
}

fn option_in(word: &str) -> Option<(&'static Spec, &str)> {
    Spec::find(word.trim_matches(['"', '(', ')', ',', '.', ':', ';']), EVERY_SCOPE)
}

/// A command whose name, unlike `send` or `release`, is no plain word.
fn is_command(word: &str) -> bool {
    const STARTS: [&str; 9] = ["add", "list", "show", "remove", "import", "insert", "delete", "get", "db"];
    word == "ctl" || (STARTS.iter().any(|start| word.starts_with(start)) && catalog::find(word).is_ok())
}

/// A refusal without the advice that is for the console, and with labels in place of its options.
pub fn without_syntax(text: &str) -> String {
    let has_syntax = |clause: &&str| clause.split(' ').any(|word| is_command(word) || option_in(word).is_some());
    let mut clauses = text.split("; ");
    let cause = clauses.next().unwrap_or_default();

    let in_words = |word: &str| match option_in(word) {
        Some((spec, "")) => format!("“{}”", label_of_option(spec)),
        Some((spec, value)) => format!("“{}: {value}”", label_of_option(spec)),
        None => word.to_owned(),
    };
    let cause = cause.split(' ').map(in_words).collect::<Vec<_>>().join(" ");
    [cause.as_str()].into_iter().chain(clauses.filter(|clause| !has_syntax(clause))).collect::<Vec<_>>().join("; ")
}
