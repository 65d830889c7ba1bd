//! The web console's users and their passwords.

use super::logins::{Account, forget_codes_of};
use crate::{
    base::{
        fault::{Cause, Fault, Result, refuse},
        text,
    },
    model::{Role, Scope},
    store::{
        Store,
        ledger::{Db, User},
    },
};
use argon2::{
    Argon2,
    password_hash::{PasswordHasher, PasswordVerifier, phc::PasswordHash},
};
use std::sync::Arc;

const SHORTEST_PASSWORD: usize = 8;

/// 128 random bits, in hex.
pub fn new_secret() -> Result<String> {
    let mut random = [0; 16];
    openssl::rand::rand_bytes(&mut random)?;
    Ok(text::hex(&random))
}

pub fn check_new_password(password: &str) -> Result<()> {
    if password.chars().count() < SHORTEST_PASSWORD {
        refuse!(BadParameter, "a password has at least {SHORTEST_PASSWORD} characters");
    }
    Ok(())
}

fn hash(password: &str) -> Result<String> {
    match Argon2::default().hash_password(password.as_bytes()) {
        Ok(hashed) => Ok(hashed.to_string()),
        Err(error) => Err(Cause::Busy.because(format!("cannot hash a password: {error}"))),
    }
}

fn is_right(password: &str, hash: &str) -> bool {
    PasswordHash::new(hash).is_ok_and(|hash| Argon2::default().verify_password(password.as_bytes(), &hash).is_ok())
}

/// Whether that is the user's password. It takes as long without a user as for a wrong password.
pub(super) fn verify(user: Option<&User>, password: &str) -> Result<bool> {
    match user {
        Some(user) => Ok(is_right(password, &user.hash)),
        None => hash(password).map(|_| false),
    }
}

/// Whether a change may leave no user who is an admin of all partners.
#[derive(Clone, Copy, PartialEq)]
pub enum LastAdmin {
    Stays,
    MayGo,
}

pub struct UserChange {
    /// The user as they were before.
    pub earlier: Option<User>,
    pub later: Option<User>,
    /// They were the last admin of all partners.
    pub has_left_no_admin: bool,
}

/// Runs `write`, which changes the user of this name. A refusal undoes it. It is for `write_login`, since two nodes
/// could otherwise each remove one of the last two admins.
fn change(db: &Db, name: &str, rule: LastAdmin, write: impl FnOnce() -> Result<()>) -> Result<UserChange> {
    let earlier = db.users().get(name)?;
    write()?;
    if db.users().get(name)? != earlier {
        db.sessions().remove_all_of(name)?;
    }

    let has_all = |user: &User| user.role == Role::Admin && !user.scope.is_confined();
    let has_left_no_admin = earlier.as_ref().is_some_and(has_all) && !db.users().all()?.iter().any(has_all);
    if has_left_no_admin && rule == LastAdmin::Stays {
        refuse!(Stale, "{name} is the last local admin of all partners; add another first");
    }
    Ok(UserChange { earlier, later: db.users().get(name)?, has_left_no_admin })
}

fn no_such_user(name: &str) -> Fault {
    Cause::NotFound.because(format!("there is no user {name}; listusers shows them"))
}

#[derive(Clone)]
pub struct Users {
    store: Arc<Store>,
}

impl Users {
    pub fn new(store: Arc<Store>) -> Users {
        Users { store }
    }

    /// Adds a user, or replaces the one of that name.
    pub fn put(&self, name: &str, role: Role, scope: Scope, password: &str, rule: LastAdmin) -> Result<UserChange> {
        // A new hash of the same password would end the user's sessions at each reload.
        let hash = match self.find(name)? {
            Some(known) if is_right(password, &known.hash) => known.hash,
            _ => hash(password)?,
        };
        let user = User { name: name.to_owned(), role, scope, hash };
        self.store.ledger.write_login(move |db| change(db, &user.name, rule, || db.users().put(&user)))
    }

    /// Gives a user another role or other partners, and leaves their password.
    pub fn change_rights(&self, name: &str, role: Role, scope: Scope, rule: LastAdmin) -> Result<UserChange> {
        let name = name.to_owned();
        self.store.ledger.write_login(move |db| {
            let known = db.users().get(&name)?.ok_or_else(|| no_such_user(&name))?;
            change(db, &name, rule, || db.users().put(&User { role, scope, ..known }))
        })
    }

    pub fn remove(&self, name: &str, rule: LastAdmin) -> Result<UserChange> {
        let name = name.to_owned();
        self.store.ledger.write_login(move |db| {
            change(db, &name, rule, || match db.users().remove(&name)? {
                true => forget_codes_of(db, &name),
                false => Err(no_such_user(&name)),
            })
        })
    }

    pub fn remove_second_factor(&self, name: &str) -> Result<()> {
        let name = name.to_owned();
        self.store.ledger.write_login(move |db| {
            db.users().get(&name)?.ok_or_else(|| no_such_user(&name))?;
            if !db.second_factors().remove(&name)? {
                refuse!(NotFound, "{name} has no second factor");
            }
            db.sessions().remove_all_of(&name)?;
            forget_codes_of(db, &name)
        })
    }

    pub fn all(&self) -> Result<Vec<Account>> {
        self.store.ledger.read(|db| db.users().all()?.into_iter().map(|user| Account::of(db, user)).collect())
    }

    fn find(&self, name: &str) -> Result<Option<User>> {
        self.store.ledger.read(|db| db.users().get(name))
    }
}
