//! Who may do what.
//!
//! A face says who is asking, as a [`Principal`]. An operation says what it is, as an [`Action`] on a [`Resource`].
//! [`authorize`] judges the three, and nothing else can make the [`Permit`] that an operation needs. A query takes the
//! permit's scope, so a principal that is confined to some partners sees nothing of the others.
//!
//! The web console's users, their sessions, and the record of changes are here too.

mod action;
mod changes;
mod files;
mod logins;
mod policy;
mod principal;
mod rights;
mod tokens;
pub mod trail;
mod users;
mod work_orders;

pub use action::{Action, Resource};
pub use changes::ChangeRecord;
pub use files::{FileGuard, FileUse, InboxGuard, OutboxGuard};
pub use logins::{Account, Confirmation, Credentials, Denial, Logins, NewLogin, SftpThrottle, SftpTry, Visitor};
pub use policy::{Permit, Site, authorize};
pub use principal::{Principal, Proof, WebUser};
pub use rights::Right;
pub use tokens::{NewToken, TokenState, Tokens};
pub use users::{LastAdmin, UserChange, Users, check_new_password, new_secret};
