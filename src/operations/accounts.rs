//! The web console's users, and the record of what they did.

use super::{Call, views::Time};
use crate::{
    access::{self, ChangeRecord, Principal, Users},
    base::{
        fault::{Result, refuse},
        lifecycle::Lifecycle,
        log,
    },
    model::{Role, Scope, Secret},
};
use serde::Serialize;
use utoipa::ToSchema;

#[derive(Clone)]
pub struct AddUser {
    pub name: String,
    pub role: Role,
    pub scope: Scope,
    /// Without it, one is made.
    pub password: Option<Secret>,
}

impl AddUser {
    /// The password that is given. `None` if one is to be made.
    pub fn checked_password(&self) -> Result<Option<String>> {
        let Some(password) = &self.password else { return Ok(None) };
        access::check_new_password(password.reveal())?;
        Ok(Some(password.reveal().to_owned()))
    }

    /// For where there is nobody to show a made password to.
    pub fn check_unattended(&self) -> Result<()> {
        if self.checked_password()?.is_none() {
            refuse!(
                BadParameter,
                "at start-up, adduser needs --password=env:NAME or file:PATH; or give it once with ctl, as users are stored"
            );
        }
        Ok(())
    }
}

#[derive(Serialize)]
pub struct AddedUser {
    #[serde(skip)]
    pub name: String,
    /// The one that was made, if none was given.
    pub password: Option<String>,
}

pub struct RemoveUser(pub String);

pub struct ListUsers;

#[derive(Serialize)]
pub struct UserRow {
    pub name: String,
    pub role: &'static str,
}

pub struct ListChanges {
    /// Only those with a lower id.
    pub before: Option<i64>,
    pub limit: u64,
}

#[derive(Serialize, ToSchema)]
#[schema(as = Change)]
pub struct ChangeRow {
    pub id: i64,
    pub time: Time,
    pub who: String,
    pub address: String,
    pub action: String,
    /// Why it was not done.
    pub error: Option<String>,
}

pub struct Accounts {
    pub users: Users,
    pub record: ChangeRecord,
    pub lifecycle: Lifecycle,
}

impl Accounts {
    pub(super) fn add(&self, call: &Call, request: AddUser) -> Result<AddedUser> {
        let is_attended = *call.permit.principal() == Principal::Operator && self.lifecycle.started.is_cancelled();
        if !is_attended {
            request.check_unattended()?;
        }

        let given = request.checked_password()?;
        let is_made = given.is_none();
        let password = given.map_or_else(access::new_secret, Ok)?;
        let AddUser { name, role, scope, .. } = request;

        self.users.put(&name, role, scope, &password)?;
        log::ok!("WEBS", log::AGENT, "the web user {name} is {}", role.name());
        Ok(AddedUser { name, password: is_made.then_some(password) })
    }

    pub(super) fn remove(&self, _: &Call, RemoveUser(name): RemoveUser) -> Result<()> {
        self.users.remove(&name)?;
        log::ok!("WEBS", log::AGENT, "the web user {name} is removed");
        Ok(())
    }

    pub(super) fn list(&self, _: &Call, _: ListUsers) -> Result<Vec<UserRow>> {
        Ok(self.users.all()?.into_iter().map(|user| UserRow { name: user.name, role: user.role.name() }).collect())
    }

    /// Newest first.
    pub(super) fn changes(&self, _: &Call, ListChanges { before, limit }: ListChanges) -> Result<Vec<ChangeRow>> {
        let entries = self.record.before(before.unwrap_or(i64::MAX), limit)?.into_iter();
        let rows = entries.map(|(id, entry)| ChangeRow {
            id,
            time: Time(entry.at),
            who: entry.who,
            address: entry.address,
            action: entry.action,
            error: entry.error,
        });
        Ok(rows.collect())
    }
}
