//! The commands for the web console's users, and for named tokens.

use super::{Outcome, Words};
use crate::{
    access::NewToken,
    model::parse_account_name,
    operations::{AddToken, AddUser, RemoveToken, RemoveUser, ResetTotp},
};

impl Words<'_> {
    pub(super) fn add_user(&mut self) -> Outcome<AddUser> {
        let name = self.take("NAME", parse_account_name)?;
        let role = self.take("the role", str::parse)?;
        let arguments = self.arguments()?;
        let scope = arguments.partners.unwrap_or_default();
        Ok(AddUser { name, role, scope, password: arguments.password, keeps_password: false })
    }

    pub(super) fn remove_user(&mut self) -> Outcome<RemoveUser> {
        self.take("NAME", parse_account_name).map(RemoveUser)
    }

    pub(super) fn reset_totp(&mut self) -> Outcome<ResetTotp> {
        self.take("NAME", parse_account_name).map(ResetTotp)
    }

    pub(super) fn add_token(&mut self) -> Outcome<AddToken> {
        let name = self.take("NAME", parse_account_name)?;
        let role = self.take("the role", str::parse)?;
        let arguments = self.arguments()?;
        Ok(AddToken(NewToken { name, role, scope: arguments.partners.unwrap_or_default(), expires: arguments.expires }))
    }

    pub(super) fn remove_token(&mut self) -> Outcome<RemoveToken> {
        self.take("NAME", parse_account_name).map(RemoveToken)
    }
}
