//! The web console's users and their passwords.

use crate::{
    base::{
        fault::{Cause, Result, refuse},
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

/// Whether a change may leave no user who is an admin of all partners.
#[derive(Clone, Copy, PartialEq)]
pub enum LastAdmin {
    Stays,
    MayGo,
}

pub struct UserChange {
    /// The user as they were before.
    pub earlier: Option<User>,
    /// They were the last admin of all partners.
    pub has_left_no_admin: bool,
}

/// Runs `write`, which changes the user of this name. A refusal undoes it.
fn change(db: &Db, name: &str, rule: LastAdmin, write: impl FnOnce() -> Result<()>) -> Result<UserChange> {
    // Two nodes could otherwise each remove one of the last two.
    if rule == LastAdmin::Stays && !db.try_lock("web users")? {
        refuse!(Busy, "another node is changing the users; try again");
    }
    let earlier = db.users().get(name)?;
    write()?;

    let has_all = |user: &User| user.role == Role::Admin && !user.scope.is_confined();
    let has_left_no_admin = earlier.as_ref().is_some_and(has_all) && !db.users().all()?.iter().any(has_all);
    if has_left_no_admin && rule == LastAdmin::Stays {
        refuse!(Stale, "{name} is the last local admin of all partners; add another first, or use ctl");
    }
    Ok(UserChange { earlier, has_left_no_admin })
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
        self.store.ledger.write(move |db| change(db, &user.name, rule, || db.users().put(&user))).wait()
    }

    pub fn remove(&self, name: &str, rule: LastAdmin) -> Result<UserChange> {
        let name = name.to_owned();
        let removing = self.store.ledger.write(move |db| {
            change(db, &name, rule, || match db.users().remove(&name)? {
                true => Ok(()),
                false => refuse!(NotFound, "there is no user {name}; listusers shows them"),
            })
        });
        removing.wait()
    }

    pub fn all(&self) -> Result<Vec<User>> {
        self.store.ledger.read(|db| db.users().all())
    }

    /// The user, if that is their password. It takes as long for an unknown name as for a wrong password.
    pub(super) fn verify(&self, name: &str, password: &str) -> Result<Option<User>> {
        match self.find(name)? {
            Some(user) => Ok(is_right(password, &user.hash).then_some(user)),
            None => hash(password).map(|_| None),
        }
    }

    fn find(&self, name: &str) -> Result<Option<User>> {
        self.store.ledger.read(|db| db.users().get(name))
    }
}
