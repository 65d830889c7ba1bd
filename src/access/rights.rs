//! What each role of the web console may do. `policy.rs` says which right an action needs.

use super::{Proof, WebUser};
use crate::{
    base::fault::{Result, refuse},
    model::{Role, settings::Choice},
};
use serde::Serialize;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Right {
    /// Scrape `/metrics`.
    Metrics,
    /// See messages, partners, certificates, reports, the status and the record of changes.
    Look,
    /// Read what messages carried.
    Documents,
    /// Send, and act on messages and on the queue.
    Act,
    /// Change partners, their certificates and what is expected of them.
    ChangePartners,
    /// Start, steer and end a rollover.
    RollOver,
    /// List users and tokens.
    ListCredentials,
    /// Check the ledger against the archive.
    Audit,
    /// Make and remove users and tokens.
    ChangeCredentials,
}

impl Right {
    const ALL: [Right; 9] = [
        Right::Metrics,
        Right::Look,
        Right::Documents,
        Right::Act,
        Right::ChangePartners,
        Right::RollOver,
        Right::ListCredentials,
        Right::Audit,
        Right::ChangeCredentials,
    ];

    /// The roles that have it.
    #[rustfmt::skip]
    pub fn roles(self) -> &'static [Role] {
        use Role::{Admin, Auditor, Metrics, Operator, Viewer};

        match self {
            Right::Metrics           => &[Admin, Operator, Viewer, Auditor, Metrics],
            Right::Look              => &[Admin, Operator, Viewer, Auditor],
            Right::Documents         => &[Admin, Operator, Viewer],
            Right::Act               => &[Admin, Operator],
            Right::ChangePartners    => &[Admin],
            Right::RollOver          => &[Admin],
            Right::ListCredentials   => &[Admin, Auditor],
            Right::Audit             => &[Admin, Auditor],
            Right::ChangeCredentials => &[Admin],
        }
    }

    /// The other rights keep to the user's partners. These cannot.
    fn needs_all_partners(self) -> bool {
        matches!(self, Right::RollOver | Right::Audit | Right::ChangeCredentials)
    }

    /// A token that could make credentials could outlive its own expiry.
    fn needs_login(self) -> bool {
        self == Right::ChangeCredentials
    }

    pub(super) fn is_change(self) -> bool {
        matches!(self, Right::Act | Right::ChangePartners | Right::RollOver | Right::ChangeCredentials)
    }

    /// It ends "may not".
    fn deed(self) -> &'static str {
        match self {
            Right::Metrics => "read metrics",
            Right::Look => "see anything but /metrics",
            Right::Documents => "read documents",
            Right::Act => "send, or act on messages",
            Right::ChangePartners => "change partners",
            Right::RollOver => "change our certificate",
            Right::ListCredentials => "list users and tokens",
            Right::Audit => "run an audit",
            Right::ChangeCredentials => "make or remove users and tokens",
        }
    }
}

impl WebUser {
    /// A face may ask this before it reads a request. [`authorize`](super::authorize) still judges those that pass.
    pub fn check(&self, right: Right) -> Result<()> {
        let deed = right.deed();
        if !right.roles().contains(&self.role) {
            if self.role == Role::Viewer && right.is_change() {
                refuse!(Forbidden, "a viewer may look, but change nothing");
            }
            refuse!(Forbidden, "the role {} may not {deed}", self.role.choice_name());
        }
        if right.needs_all_partners() && self.scope.is_confined() {
            refuse!(Forbidden, "{} is confined to some partners, and so may not {deed}", self.name);
        }
        if right.needs_login() && self.proof == Proof::Token {
            refuse!(Forbidden, "a token may not {deed}; log in as an admin, or use ctl");
        }
        Ok(())
    }

    pub fn has(&self, right: Right) -> bool {
        self.check(right).is_ok()
    }

    pub fn rights(&self) -> Vec<Right> {
        Right::ALL.into_iter().filter(|right| self.has(*right)).collect()
    }
}
