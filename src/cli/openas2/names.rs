//! OpenAS2's ways of taking a file's name apart, as patterns of ours.

use crate::model::{
    address::Parsed,
    name_filter::NameFilter,
    template::{Field, NamePattern},
};

/// What the group for one of OpenAS2's attributes or headers is called.
pub fn group_for(name: &str) -> String {
    let group: String = name.chars().map(|c| if c.is_ascii_alphanumeric() { c } else { '_' }).collect();
    let is_taken = name != "filename" && Field::loosely_named(&group).is_some();
    if is_taken || !group.starts_with(|c: char| c.is_ascii_alphabetic()) { format!("part_{group}") } else { group }
}

/// The items of a list with commas.
pub fn list(text: &str) -> Vec<&str> {
    text.split(',').map(str::trim).filter(|item| !item.is_empty()).collect()
}

fn group(name: Option<&str>, content: &str) -> String {
    name.map_or_else(|| content.to_owned(), |name| format!("(?<{name}>{content})"))
}

/// For a poller's `format`: one part of the name for each group, with one delimiter between two.
pub fn of_format(groups: &[Option<String>], delimiters: &str, takes_the_rest: bool) -> String {
    let delimiters = regex::escape(delimiters);
    let part = |(index, name): (usize, &Option<String>)| {
        let is_rest = takes_the_rest && index + 1 == groups.len();
        group(name.as_deref(), &format!("[^{delimiters}]{}", if is_rest { ".*" } else { "+" }))
    };
    format!("^{}", groups.iter().enumerate().map(part).collect::<Vec<_>>().join(&format!("[{delimiters}]")))
}

/// For a name of exactly `count` parts, between which any number of delimiters stand. The groups take the first.
pub fn of_parts(groups: &[String], count: usize, delimiters: &str) -> String {
    let delimiters = regex::escape(delimiters);
    let part = |index: usize| group(groups.get(index).map(String::as_str), &format!("[^{delimiters}]+"));
    let parts = (0..count).map(part).collect::<Vec<_>>().join(&format!("[{delimiters}]+"));
    format!("^[{delimiters}]*{parts}[{delimiters}]*$")
}

/// Java's expression, with a name for each of its groups.
pub fn with_group_names(expression: &str, groups: &[String]) -> Parsed<String> {
    check_quantifiers(expression)?;
    let mut names = groups.iter();
    let mut named = String::new();
    let mut class_depth = 0;
    let mut letters = expression.chars().peekable();

    while let Some(letter) = letters.next() {
        named.push(letter);
        match letter {
            '\\' => named.extend(letters.next()),
            '[' => class_depth += 1,
            ']' if class_depth > 0 => class_depth -= 1,
            '(' if class_depth == 0 && letters.peek() != Some(&'?') => {
                named.push_str(&format!("?<{}>", names.next().ok_or("it has more groups than there are names")?));
            }
            _ => {}
        }
    }

    if names.next().is_some() {
        return Err("it has fewer plain groups than there are names".to_owned());
    }
    named.parse::<NamePattern>().map(|_| named)
}

/// The value of `-fS` or `--exclude` for an expression of Java's that the whole name must match.
pub fn filter(expression: &str) -> Parsed<String> {
    check_quantifiers(expression)?;
    let filter = format!("regex:{expression}");
    NameFilter::parse(&filter).map(|_| filter)
}

/// The same for names with one of these extensions, in this very case. A name without a dot is its own extension.
pub fn extension_filter(extensions: &[String]) -> String {
    let choices: Vec<_> = extensions.iter().map(|extension| regex::escape(extension)).collect();
    format!(r"regex:(.*\.)?({})", choices.join("|"))
}

/// Ours would read a possessive quantifier as two plain ones, and match other names.
fn check_quantifiers(expression: &str) -> Parsed<()> {
    let bytes = expression.as_bytes();
    let is_possessive = |at: usize| {
        let is_escaped = at > 0 && bytes[at - 1] == b'\\';
        !is_escaped && b"*+?}".contains(&bytes[at]) && bytes.get(at + 1) == Some(&b'+')
    };
    if (0..bytes.len()).any(is_possessive) { Err("it has a possessive quantifier".to_owned()) } else { Ok(()) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_plain_groups_get_names() {
        let names = ["a".to_owned(), "b".to_owned()];
        assert_eq!(with_group_names(r"(?:x)\(([(]+)-(\d)", &names).unwrap(), r"(?:x)\((?<a>[(]+)-(?<b>\d)");
        for wrong in ["(a)", "(a)(b)(c)", "(a)(?!x)(b)", "(a*+)(b)"] {
            assert!(with_group_names(wrong, &names).is_err(), "{wrong}");
        }
    }
}
