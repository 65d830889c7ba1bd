//! What the record of changes says of logins. The record itself bounds how many failures it takes.

use super::throttle::Try;
use crate::{
    access::{ChangeRecord, WebUser},
    base::fault::Cause,
    model::{Role, Scope},
};
use std::net::IpAddr;

/// No user can have this name.
const NOBODY: &str = "(unknown)";

pub struct Report(pub ChangeRecord);

impl Report {
    pub fn done(&self, user: &WebUser, deed: &str) {
        self.0.add(user, deed, None);
    }

    /// `name` is given only if it is somebody's, since it may otherwise be a password in the wrong field.
    pub fn failed(&self, name: Option<&str>, address: IpAddr, why: &str, counted: &Try) {
        let name = name.unwrap_or(NOBODY).to_owned();
        let actor =
            WebUser { name, address, role: Role::Metrics, scope: Scope::All, proof: crate::access::Proof::Login };
        let note = |deed: &str, why: &str| {
            let fault = Cause::Unauthorized.because(why);
            self.0.add(&actor, deed, Some(&fault));
        };

        note("log in", why);
        for suspect in &counted.locks_out {
            note("lock out", &suspect.describe());
        }
    }
}
