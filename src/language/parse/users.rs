//! The commands for the web console's users.

use super::{Outcome, Words};
use crate::{
    language::values::Parsed,
    operations::{AddUser, RemoveUser},
};

impl Words<'_> {
    pub(super) fn add_user(&mut self) -> Outcome<AddUser> {
        let name = self.take("NAME", user_name)?;
        let role = self.take("the role", str::parse)?;
        let arguments = self.arguments()?;
        Ok(AddUser { name, role, scope: arguments.partners.unwrap_or_default(), password: arguments.password })
    }

    pub(super) fn remove_user(&mut self) -> Outcome<RemoveUser> {
        self.take("NAME", user_name).map(RemoveUser)
    }
}

fn user_name(word: &str) -> Parsed<String> {
    let fits = (1..=64).contains(&word.len()) && word.chars().all(|c| c.is_ascii_alphanumeric() || "._-@".contains(c));
    fits.then(|| word.to_ascii_lowercase()).ok_or_else(|| "expected up to 64 letters, digits and ._-@".to_owned())
}
