//! Finding the storage key in the configuration before any of that runs, since the store opens first.

use super::{
    Command,
    interpreter::check_depth,
    options::{Spec, scope},
    parse,
    script::{self, Statement},
};
use crate::{
    base::{
        fault::{Cause, Result},
        files,
    },
    keys::secrets,
    model::settings::{Assignment, Key, Setting},
    store::Unlocking,
};
use std::path::Path;

/// Reads the file, those that it runs with `batch`, and the process's own commands. The last key counts.
pub fn find(file: &Path, commands: &[String]) -> Result<Unlocking> {
    let mut finder = Finder { home: file.parent().unwrap_or(file), found: Unlocking::default() };
    finder.read_file(file, 0)?;
    for command in commands {
        finder.read(&Statement::from_line(command), 0)?;
    }

    let mut found = finder.found;
    if let Some(key) = &mut found.storage_key {
        secrets::resolve(key).map_err(|fault| fault.during("--storage-key"))?;
    }
    Ok(found)
}

struct Finder<'a> {
    home: &'a Path,
    found: Unlocking,
}

impl Finder<'_> {
    /// A file that cannot be read is reported when it is run.
    fn read_file(&mut self, path: &Path, depth: usize) -> Result<()> {
        let Ok(bytes) = check_depth(path, depth).and_then(|()| files::read_small(path, script::MAX_SCRIPT)) else {
            return Ok(());
        };
        script::statements(&bytes).iter().try_for_each(|statement| self.read(statement, depth + 1))
    }

    fn read(&mut self, statement: &Statement, depth: usize) -> Result<()> {
        self.found.will_connect |= statement.starts_with("dbconnect") || statement.starts_with("dbmigrate");
        if statement.starts_with("set") {
            statement.words.iter().try_for_each(|word| self.read_option(&word.text))?;
        } else if statement.starts_with("batch")
            && let Ok(Command::Batch(path)) = parse(statement, self.home)
        {
            self.read_file(&path, depth)?;
        }
        Ok(())
    }

    fn read_option(&mut self, word: &str) -> Result<()> {
        let option = Spec::find(word, scope::SET).filter(|(spec, _)| spec.key() == Some(Key::StorageKey));
        let Some((spec, text)) = option else { return Ok(()) };

        self.found.storage_key =
            match spec.assignment(text, self.home).map_err(|why| Cause::BadParameter.because(why))? {
                Assignment::Set(Setting::StorageKey(key)) => Some(key),
                _ => None,
            };
        Ok(())
    }
}
