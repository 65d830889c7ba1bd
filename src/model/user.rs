//! The web console's users.

/// What a web user may do.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Viewer,
    Admin,
}

impl Role {
    pub fn name(self) -> &'static str {
        ["viewer", "admin"][self as usize]
    }

    pub fn from_name(name: &str) -> Option<Role> {
        [Role::Viewer, Role::Admin].into_iter().find(|role| role.name().eq_ignore_ascii_case(name))
    }
}
