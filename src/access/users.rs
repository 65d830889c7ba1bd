//! The web console's users and their passwords.

use crate::{
    base::{
        fault::{Cause, Result, refuse},
        text,
    },
    model::{Role, Scope},
    store::{Store, ledger::User},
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

#[derive(Clone)]
pub struct Users {
    store: Arc<Store>,
}

impl Users {
    pub fn new(store: Arc<Store>) -> Users {
        Users { store }
    }

    /// Adds a user, or replaces the one of that name.
    pub fn put(&self, name: &str, role: Role, scope: Scope, password: &str) -> Result<()> {
        // A new hash of the same password would end the user's sessions at each reload.
        let hash = match self.find(name)? {
            Some(known) if is_right(password, &known.hash) => known.hash,
            _ => hash(password)?,
        };
        let user = User { name: name.to_owned(), role, scope, hash };
        self.store.ledger.write(move |db| db.users().put(&user)).wait()
    }

    pub fn remove(&self, name: &str) -> Result<()> {
        let stored = name.to_owned();
        if !self.store.ledger.write(move |db| db.users().remove(&stored)).wait()? {
            refuse!(BadParameter, "there is no user {name}; listusers shows them");
        }
        Ok(())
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
