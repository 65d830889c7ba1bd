//! Logging in with a key, a password, or both where the server demands both.

use super::{
    Server, Trusted,
    handshake::{HostKeyCheck, describe},
};
use crate::{
    base::{
        fault::{Result, SftpFailure},
        workers::joined,
    },
    keys,
    model::Secret,
};
use russh::{
    MethodKind,
    client::{AuthResult, Handle, KeyboardInteractiveAuthResponse as Dialogue},
    keys::{HashAlg, PrivateKey, PrivateKeyWithHashAlg},
};
use std::sync::Arc;
use tokio::{task::spawn_blocking, time::timeout};

/// A server may show some notices before and after it asks for the password.
const MOST_QUESTIONS: usize = 5;

type Ssh = Handle<HostKeyCheck>;

enum Method<'a> {
    Key(Arc<PrivateKey>),
    Password(&'a str),
    /// The server asks for the password as it would ask a person.
    Dialogue(&'a str),
}

impl Method<'_> {
    fn kind(&self) -> MethodKind {
        match self {
            Method::Key(_) => MethodKind::PublicKey,
            Method::Password(_) => MethodKind::Password,
            Method::Dialogue(_) => MethodKind::KeyboardInteractive,
        }
    }

    fn in_words(&self) -> String {
        match self {
            Method::Key(key) => format!("the key {}", describe(key.public_key())),
            Method::Password(_) | Method::Dialogue(_) => "the password".to_owned(),
        }
    }
}

impl Server {
    /// Says in words what it has logged in with.
    pub async fn log_in(&self, trusted: &mut Trusted) -> Result<String> {
        self.check_has_login()?;
        let methods = self.methods().await?;

        let limit = self.timeouts.connect;
        let login = timeout(limit, self.try_methods(&mut trusted.ssh, methods)).await;
        login.map_err(|_| self.timed_out("answered the login", limit))?
    }

    async fn methods(&self) -> Result<Vec<Method<'_>>> {
        let mut methods = Vec::new();
        if let Some(path) = self.ssh.key.clone() {
            let password = self.ssh.key_password.clone();
            let key = joined(spawn_blocking(move || keys::ssh::load(&path, password.as_ref()))).await?;
            methods.push(Method::Key(key));
        }
        if let Some(password) = self.password.as_ref().map(Secret::reveal) {
            methods.extend([Method::Password(password), Method::Dialogue(password)]);
        }
        Ok(methods)
    }

    /// Each method is tried once at most, and only while the server offers it.
    async fn try_methods(&self, ssh: &mut Ssh, mut untried: Vec<Method<'_>>) -> Result<String> {
        let user = &self.address.user;
        let mut tried = Vec::new();
        let mut result = ssh.authenticate_none(user).await.map_err(|error| self.cut(error))?;

        while let AuthResult::Failure { remaining_methods: offered, .. } = &result {
            // russh reports a connection that has broken as a refusal that offers nothing.
            if offered.is_empty() && ssh.is_closed() {
                return Err(self.cut("the server has closed it during the login"));
            }
            let Some(next) = untried.iter().position(|method| offered.contains(&method.kind())) else {
                return Err(self.fault(SftpFailure::LoginRefused, refusal(user, &tried, offered)));
            };

            let method = untried.remove(next);
            tried.push(method.in_words());
            tried.dedup();
            result = self.try_method(ssh, method).await.map_err(|error| self.cut(error))?;
        }
        Ok(if tried.is_empty() { format!("as {user}") } else { format!("as {user}, with {}", tried.join(" and ")) })
    }

    async fn try_method(&self, ssh: &mut Ssh, method: Method<'_>) -> Result<AuthResult, russh::Error> {
        let user = &self.address.user;
        match method {
            Method::Key(key) => {
                let hash = if key.algorithm().is_rsa() { self.rsa_hash(ssh).await? } else { None };
                ssh.authenticate_publickey(user, PrivateKeyWithHashAlg::new(key, hash)).await
            }
            Method::Password(password) => ssh.authenticate_password(user, password).await,
            Method::Dialogue(password) => answer_questions(ssh, user, password).await,
        }
    }

    /// `None` is SHA-1, which is all that an old server knows.
    async fn rsa_hash(&self, ssh: &Ssh) -> Result<Option<HashAlg>, russh::Error> {
        let announced = ssh.best_supported_rsa_hash().await?.flatten();
        Ok(if self.ssh.is_legacy { announced } else { announced.or(Some(HashAlg::Sha256)) })
    }
}

/// The password answers the first question that hides its answer. Any other question ends the login.
async fn answer_questions(ssh: &mut Ssh, user: &str, password: &str) -> Result<AuthResult, russh::Error> {
    let mut password = Some(password.to_owned());
    let mut dialogue = ssh.authenticate_keyboard_interactive_start(user, None::<String>).await?;

    for _ in 0..MOST_QUESTIONS {
        let answers = match dialogue {
            Dialogue::Success => return Ok(AuthResult::Success),
            Dialogue::Failure { remaining_methods, partial_success } => {
                return Ok(AuthResult::Failure { remaining_methods, partial_success });
            }
            Dialogue::InfoRequest { prompts, .. } => match &prompts[..] {
                [] => Vec::new(),
                [question] if !question.echo && password.is_some() => Vec::from_iter(password.take()),
                _ => break,
            },
        };
        dialogue = ssh.authenticate_keyboard_interactive_respond(answers).await?;
    }
    let remaining_methods = [MethodKind::KeyboardInteractive].as_slice().into();
    Ok(AuthResult::Failure { remaining_methods, partial_success: false })
}

fn refusal(user: &str, tried: &[String], offered: &[MethodKind]) -> String {
    let mut wanted = Vec::new();
    if offered.contains(&MethodKind::PublicKey) {
        wanted.push("a key");
    }
    if offered.contains(&MethodKind::Password) || offered.contains(&MethodKind::KeyboardInteractive) {
        wanted.push("a password");
    }

    let mut words = format!("the server has refused the login of {user}");
    if !tried.is_empty() {
        words += &format!(" with {}", tried.join(" and "));
    }
    if !wanted.is_empty() {
        words += &format!(", and asks for {}", wanted.join(" or "));
    }
    words
}
