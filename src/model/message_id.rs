//! The Message-IDs that we make.

use crate::base::platform::HOST;

/// Without a `--domain`, the part after the @ is this host's name.
pub fn new_message_id(uid: &str, domain: Option<&str>) -> String {
    format!("<{uid}@{}>", domain.unwrap_or(&HOST))
}
