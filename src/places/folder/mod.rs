//! Folders that the operator has named. Any of them may be on a share that hangs.

mod bulkhead;
mod file;

pub use bulkhead::{Bulkhead, Bulkheads, on_own_thread};
pub use file::GuardedFile;

use super::destination::{Destination, Item};
use crate::{
    base::{
        fault::{Cause, OnFile, Result},
        stream, text,
    },
    net::Trouble,
    store::{self, files},
};
use jiff::Timestamp;
use std::{
    io::Write,
    path::{Path, PathBuf},
    sync::Arc,
};

/// Its methods wait for at most `--folder-timeout` at each step.
pub struct Folder {
    path: PathBuf,
    bulkhead: Arc<Bulkhead>,
}

impl Folder {
    pub fn new(bulkheads: &Bulkheads, path: PathBuf) -> Folder {
        Folder { bulkhead: bulkheads.of(&path), path }
    }

    pub fn contains(&self, name: impl AsRef<Path>) -> Result<bool> {
        let path = self.path.join(name);
        self.bulkhead.call(move || Ok(path.exists()))
    }

    /// Writes a file out of sight, and durably gives it its name. If that is taken, `mark` becomes part of it.
    pub fn add(
        &self,
        name: impl AsRef<Path>,
        mark: &str,
        write: impl FnOnce(&mut dyn Write) -> Result<()>,
    ) -> Result<PathBuf> {
        let folder = self.path.clone();
        self.bulkhead.call(move || files::ensure_folder(&folder))?;

        let wanted = self.path.join(name);
        let hidden = self.path.join(format!(".p2pagent-{}.tmp", store::new_uid(Timestamp::now())?));
        let mut file = GuardedFile::create(self.bulkhead.clone(), hidden)?;
        write(&mut file).map_err(|fault| fault.during(wanted.display()))?;
        file.sync()?;

        let folder = self.path.clone();
        let mark = mark.to_owned();
        file.call(move |file| {
            let path = files::rename_unique(&file.path, &wanted, &mark).on(Cause::FileRename, &wanted)?;
            file.keep();
            files::sync_folder(&folder)?;
            Ok(path)
        })
    }
}

impl Destination for Folder {
    /// Only alerts and reports go this way. Each has a file name of its own, so a repeat finds its file there.
    fn put(&mut self, mut item: Item) -> Result<(), Trouble> {
        let name = text::file_name(item.fact("filename")).unwrap_or_else(|| item.id.to_owned());
        if !self.contains(&name)? {
            self.add(
                &name,
                "again",
                |file| Ok(stream::pump(&mut item.body, |block| file.write_all(block)).map(drop)?),
            )?;
        }
        Ok(())
    }
}
