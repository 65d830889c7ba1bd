//! Opening the file that a `send` or a `batch` names, which on Windows may have been written in any letter case.

use super::{Config, letter_case};
use crate::base::{fault::Result, files};
use std::{
    fs::File,
    path::{Path, PathBuf},
};

pub struct NamedFile {
    pub file: File,
    /// As it is spelled on the disk.
    pub path: PathBuf,
}

impl Config {
    /// The path itself, unless it is missing and `--ignore-case` finds one other spelling of it.
    pub fn as_on_disk(&self, path: &Path) -> PathBuf {
        let may_differ = self.settings().agent.ignores_case && !path.exists();
        let others = if may_differ { letter_case::other_spellings(path) } else { Vec::new() };
        match &others[..] {
            [other] => other.clone(),
            _ => path.to_owned(),
        }
    }

    /// Under `--ignore-case`, a missing file's one other spelling takes its place.
    pub fn open_named(&self, path: &Path) -> Result<NamedFile> {
        let missing = match files::open_regular(path) {
            Ok(file) => return Ok(NamedFile { file, path: path.to_owned() }),
            Err(fault) if fault.is_not_found() => fault,
            Err(fault) => return Err(fault),
        };

        match &letter_case::other_spellings(path)[..] {
            [] => Err(missing),
            [other] if self.settings().agent.ignores_case => {
                Ok(NamedFile { file: files::open_regular(other)?, path: other.clone() })
            }
            [_] => Err(missing.and("correct the name, or add the line set --ignore-case")),
            several => {
                Err(missing.and(format!("{} files fit in some letter case, so name one exactly", several.len())))
            }
        }
    }
}
