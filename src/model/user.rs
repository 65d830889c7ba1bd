//! The web console's users.

use super::settings::Choice;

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
