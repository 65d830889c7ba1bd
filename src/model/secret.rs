//! Passwords and tokens, and where each was taken from.

use serde::{Deserialize, Serialize};
use std::{
    fmt,
    path::{Path, PathBuf},
};

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum SecretSource {
    Literal(String),
    /// An environment variable, by its name.
    Env(String),
    File(PathBuf),
}

/// A password or token. Only [`Secret::reveal`] gives its text. A reference is serialized without what it refers to.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Secret {
    pub source: SecretSource,
    /// What a reference held when `keys::secrets` read it.
    #[serde(skip)]
    content: String,
}

impl Secret {
    pub fn new(source: SecretSource) -> Secret {
        Secret { source, content: String::new() }
    }

    pub fn literal(text: &str) -> Secret {
        Secret::new(SecretSource::Literal(text.to_owned()))
    }

    pub fn set_content(&mut self, content: String) {
        self.content = content;
    }

    pub fn reveal(&self) -> &str {
        match &self.source {
            SecretSource::Literal(text) => text,
            SecretSource::Env(_) | SecretSource::File(_) => &self.content,
        }
    }

    /// Whether it is too short to be a key for what others may get a copy of.
    pub fn is_guessable(&self) -> bool {
        self.reveal().len() < 16
    }

    pub fn is_reference(&self) -> bool {
        !matches!(self.source, SecretSource::Literal(_))
    }

    pub fn file(&self) -> Option<&Path> {
        match &self.source {
            SecretSource::File(path) => Some(path),
            SecretSource::Literal(_) | SecretSource::Env(_) => None,
        }
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("***")
    }
}

/// A login that we demand. Without a user of its own, the secret holds `USER:PASSWORD`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Login {
    pub user: Option<String>,
    pub secret: Secret,
}

impl Login {
    /// `USER:PASSWORD`.
    pub fn reveal(&self) -> String {
        match &self.user {
            Some(user) => format!("{user}:{}", self.secret.reveal()),
            None => self.secret.reveal().to_owned(),
        }
    }

    pub fn has_password(&self) -> bool {
        self.reveal().split_once(':').is_some_and(|(_, password)| !password.is_empty())
    }
}
