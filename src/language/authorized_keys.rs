//! How a partner's login at our SFTP server is written. A file of keys is replaced by its keys, so every node has them.

use super::{
    paths,
    syntax::{Form, Kind, Syntax, spell_path},
    values::Parsed,
};
use crate::{
    base::{stream, text},
    model::settings::{Assignment, AuthorizedKey, Given, Setting},
};
use std::{fs::File, path::Path};

const LARGEST_FILE: usize = 64 * 1024;

pub fn check_user(name: &str) -> Parsed<()> {
    let is_allowed = |letter: char| letter.is_ascii_alphanumeric() || "._-@".contains(letter);
    if name.len() > 64 || name.starts_with('-') || !name.chars().all(is_allowed) {
        return Err("expected at most 64 letters, digits, dots, hyphens, underscores and @".to_owned());
    }
    Ok(())
}

pub struct KeyOrFile;

impl Form for KeyOrFile {
    fn kind(&self) -> Kind {
        Kind::Other
    }
}

impl Syntax<AuthorizedKey> for KeyOrFile {
    fn parse(&self, text: &str, home: &Path) -> Parsed<AuthorizedKey> {
        if AuthorizedKey::is_written_out(text) {
            AuthorizedKey::from_line(text)
        } else {
            paths::as_meant(text, home).map(AuthorizedKey::File)
        }
    }

    fn spell(&self, key: &AuthorizedKey, home: &Path) -> Option<String> {
        Some(match key {
            AuthorizedKey::Key(text) => text.clone(),
            AuthorizedKey::File(path) => spell_path(path, home),
        })
    }
}

/// For those who may not have us read a file.
pub fn refuse_files(setting: Option<&Setting>) -> Parsed<()> {
    match setting {
        Some(Setting::SftpAuthorizedKeys(keys)) if keys.iter().any(|key| key.file().is_some()) => {
            Err("expected the key itself, such as ssh-ed25519 AAAA..., since no file is read here".to_owned())
        }
        _ => Ok(()),
    }
}

pub fn read_files(given: &mut Given) -> Parsed<()> {
    let Assignment::Set(Setting::SftpAuthorizedKeys(keys)) = &mut given.assignment else { return Ok(()) };

    for key in std::mem::take(keys) {
        match key.file() {
            Some(path) => keys.extend(read(path)?),
            None => keys.push(key),
        }
    }
    given.written = None;
    Ok(())
}

fn read(path: &Path) -> Parsed<Vec<AuthorizedKey>> {
    let unreadable = |error| format!("cannot read {}: {error}", path.display());
    if !path.metadata().map_err(unreadable)?.is_file() {
        return Err(format!("{} is not a file", path.display()));
    }

    let bytes = File::open(path).and_then(|mut file| stream::read_bounded(&mut file, LARGEST_FILE));
    let bytes = bytes.map_err(unreadable)?.ok_or("it is too large for a file of public keys")?;
    AuthorizedKey::all_in(&text::decode_file(&bytes))
}
