//! The web console's users and their passwords, and the record of what they did.

use super::{Agent, Caller, Reply, messages::time};
use crate::model::Secret;
use crate::{
    base::{
        fault::{Cause, Result, refuse},
        log,
    },
    model::{Origin, Role, settings::Overrides},
    store::ledger::{Db, User},
};
use argon2::{
    Argon2,
    password_hash::{PasswordHasher, PasswordVerifier, phc::PasswordHash},
};
use serde_json::{Value, json};

const SHORTEST_PASSWORD: usize = 8;

/// 128 random bits.
pub fn new_secret() -> Result<String> {
    let mut random = [0; 16];
    openssl::rand::rand_bytes(&mut random)?;
    Ok(crate::base::text::hex(&random))
}

fn hash(password: &str) -> Result<String> {
    let hashed = Argon2::default().hash_password(password.as_bytes());
    Ok(hashed.map_err(|error| Cause::Busy.because(format!("cannot hash a password: {error}")))?.to_string())
}

fn is_right(password: &str, hash: &str) -> bool {
    PasswordHash::new(hash).is_ok_and(|hash| Argon2::default().verify_password(password.as_bytes(), &hash).is_ok())
}

/// The password of an `adduser`. `None` if one is to be made, which needs somebody to show it to.
pub(super) fn given_password(password: Option<&Secret>, is_watched: bool) -> Result<Option<&str>> {
    match password.map(|secret| secret.reveal()) {
        Some(password) if password.chars().count() < SHORTEST_PASSWORD => {
            refuse!(BadParameter, "a password has at least {SHORTEST_PASSWORD} characters")
        }
        None if !is_watched => refuse!(
            BadParameter,
            "at start-up, adduser needs --password=env:NAME or file:PATH; or give it once with ctl, as users are stored"
        ),
        password => Ok(password),
    }
}

impl Agent {
    pub(super) fn add_user(&self, name: &str, role: Role, password: Option<&Secret>, caller: &Caller) -> Result<Reply> {
        let ledger = &self.context.store.ledger;
        let given = given_password(
            password,
            caller.origin == Origin::Operator && self.context.lifecycle.started.is_cancelled(),
        )?;
        let made = given.is_none().then(new_secret).transpose()?;
        let password = given.or(made.as_deref()).unwrap_or_default();
        // A new hash would end the user's logins at each reload.
        let known = ledger.read(|db| db.user(name))?.map(|user| user.hash).filter(|hash| is_right(password, hash));
        let user = User { name: name.to_owned(), role, hash: known.map_or_else(|| hash(password), Ok)? };
        ledger.write(move |tx| tx.put_user(&user)).wait()?;
        log::ok!("WEBS", log::AGENT, "the web user {name} is {}", role.name());
        let note = made.as_ref().map(|made| format!("the password of {name} is {made}; it is not shown again"));
        Ok(Reply::note(note.unwrap_or_default(), json!({ "ok": true, "password": made })))
    }

    pub(super) fn remove_user(&self, name: &str) -> Result<Reply> {
        let stored = name.to_owned();
        if !self.context.store.ledger.write(move |tx| tx.drop_user(&stored)).wait()? {
            refuse!(BadParameter, "there is no user {name}; listusers shows them");
        }
        log::ok!("WEBS", log::AGENT, "the web user {name} is removed");
        Ok(Reply::done())
    }

    pub(super) fn list_users(&self) -> Result<Reply> {
        let users = self.context.store.ledger.read(Db::users)?;
        Ok(Reply::list(
            "user",
            "name role",
            users.iter().map(|user| json!({ "name": user.name, "role": user.role.name() })),
        ))
    }

    /// Takes as long for an unknown name as for a wrong password. Blocks.
    pub fn check_password(&self, name: &str, password: &str) -> Result<Option<User>> {
        match self.context.store.ledger.read(|db| db.user(name))? {
            Some(user) => Ok(is_right(password, &user.hash).then_some(user)),
            None => hash(password).map(|_| None),
        }
    }

    /// Those before an id, newest first.
    pub fn changes(&self, before: i64, limit: u64) -> Result<Vec<Value>> {
        let actions = self.context.store.ledger.read(|db| db.actions(before, limit))?.into_iter();
        Ok(actions.map(|(id, it)| json!({ "id": id, "time": time(it.at), "who": it.who, "address": it.address, "action": it.action, "error": it.error })).collect())
    }
}
