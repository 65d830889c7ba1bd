//! What the record of changes says of logins. The record itself bounds how many failures it takes.

use super::throttle::Try;
use crate::{
    access::{ChangeRecord, WebUser},
    model::{Actor, RecordEntry, settings::EntryKind},
};
use std::net::IpAddr;

pub struct Report(pub ChangeRecord);

impl Report {
    pub fn done(&self, user: &WebUser, deed: &str) {
        self.0.note(RecordEntry::new(EntryKind::Login, user, deed));
    }

    /// `name` is given only if it is somebody's, since it may otherwise be a password in the wrong field.
    pub fn failed(&self, name: Option<&str>, address: IpAddr, why: &str, counted: &Try) {
        let actor = Actor::stranger(name.unwrap_or(Actor::UNKNOWN), address);
        let note = |deed: &str, why: &str| {
            self.0.note(RecordEntry::new(EntryKind::Login, actor.clone(), deed).failed(why));
        };

        note("log in", why);
        for suspect in &counted.locks_out {
            note("lock out", &suspect.describe());
        }
    }
}
