//! The web console's users, and the API's named tokens.

use super::{address::Parsed, settings::Choice};

/// Every named token starts so, which lets a scanner find one that has strayed.
pub const TOKEN_PREFIX: &str = "p2pa_";

/// The name of a user or a token. A token itself is too long for one.
pub fn parse_account_name(word: &str) -> Parsed<String> {
    let fits = (1..=64).contains(&word.len()) && word.chars().all(|c| c.is_ascii_alphanumeric() || "._-@".contains(c));
    fits.then(|| word.to_ascii_lowercase()).ok_or_else(|| {
        "expected up to 64 letters and digits, with no space; dots, dashes, _ and @ are allowed".to_owned()
    })
}

/// The text up to the end of a token's prefix, if a token or most of one is in it.
pub fn before_token(text: &str) -> Option<&str> {
    const TELLING_DIGITS: usize = 16;

    let mut ends = text.match_indices(TOKEN_PREFIX).map(|(at, prefix)| at + prefix.len());
    let end = ends.find(|end| text[*end..].bytes().take_while(u8::is_ascii_hexdigit).count() >= TELLING_DIGITS)?;
    Some(&text[..end])
}

/// What a web user or a token may do. `access/rights.rs` has the rights of each.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    Admin,
    Operator,
    Viewer,
    Auditor,
    Metrics,
}

impl Choice for Role {
    const CHOICES: &[(Role, &str)] = &[
        (Role::Admin, "admin"),
        (Role::Operator, "operator"),
        (Role::Viewer, "viewer"),
        (Role::Auditor, "auditor"),
        (Role::Metrics, "metrics"),
    ];
}

impl Role {
    pub fn name(self) -> &'static str {
        self.choice_name()
    }

    pub fn from_name(name: &str) -> Option<Role> {
        Role::named(&name.to_ascii_lowercase())
    }
}

impl std::str::FromStr for Role {
    type Err = String;

    fn from_str(name: &str) -> Result<Role, String> {
        Role::from_name(name).ok_or_else(|| "expected admin, operator, viewer, auditor or metrics".to_owned())
    }
}
