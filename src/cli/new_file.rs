//! A file that a subcommand writes into a new home.

use crate::{base::fault::Result, store::files};
use std::path::Path;

pub struct NewFile {
    /// Its path within the home.
    pub name: String,
    mode: u32,
    content: Vec<u8>,
}

impl NewFile {
    pub fn public(name: impl Into<String>, content: impl Into<Vec<u8>>) -> NewFile {
        NewFile { name: name.into(), mode: 0o644, content: content.into() }
    }

    /// One that only its owner may read.
    pub fn secret(name: impl Into<String>, content: impl Into<Vec<u8>>) -> NewFile {
        NewFile { mode: 0o600, ..NewFile::public(name, content) }
    }

    pub fn create_in(&self, home: &Path) -> Result<()> {
        files::create(&home.join(&self.name), self.mode, &self.content)
    }
}
