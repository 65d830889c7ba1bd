//! How a private key is named: by its file, or by a `pkcs11:` URI.

use super::{
    paths,
    syntax::{Form, Kind, Syntax, spell_path},
    values::Parsed,
};
use crate::model::{KeySource, TokenUri};
use std::path::Path;

pub struct FileOrToken;

impl Form for FileOrToken {
    fn kind(&self) -> Kind {
        Kind::Path
    }
}

impl Syntax<KeySource> for FileOrToken {
    fn parse(&self, text: &str, home: &Path) -> Parsed<KeySource> {
        if TokenUri::is_meant(text) {
            TokenUri::parse(text, home).map(|uri| KeySource::Token(Box::new(uri)))
        } else {
            paths::as_meant(text, home).map(KeySource::File)
        }
    }

    fn spell(&self, key: &KeySource, home: &Path) -> Option<String> {
        Some(match key {
            KeySource::File(path) => spell_path(path, home),
            KeySource::Token(uri) => uri.reveal(),
        })
    }
}
