//! `audit`: every difference between the ledger, the archive and the spool. It changes nothing.
//!
//! Traffic and clean-up go on meanwhile. What looks wrong is looked at again, with clean-up held off for that moment.

use super::{
    Store,
    archive::{Archived, Body},
    blobs::Folder,
    files::{self, Entry},
    ledger::{Position, ProtectedColumn},
};
use crate::base::{
    fault::{Cause, Result},
    log::lock,
    platform, stream,
};

const MAX_DIFFERENCES: usize = 100;

#[derive(Default)]
pub struct Audit {
    pub messages: u64,
    pub archive_files: u64,
    pub differences: Vec<String>,
}

struct Auditor<'a> {
    store: &'a Store,
    audit: Audit,
}

impl Store {
    pub fn audit(&self) -> Result<Audit> {
        let mut auditor = Auditor { store: self, audit: Audit::default() };
        auditor.check_ledger()?;
        auditor.check_archive_copies()?;
        auditor.check_deliveries()?;
        auditor.check_encrypted_values()?;
        // Beside a shared ledger, the folder has only what the embedded one left.
        if !self.ledger.is_shared() {
            auditor.check_archive_folder()?;
        }
        auditor.check_staged_files()?;
        Ok(auditor.audit)
    }
}

impl Auditor<'_> {
    fn report(&mut self, difference: String) {
        if self.audit.differences.len() < MAX_DIFFERENCES {
            self.audit.differences.push(difference);
        }
    }

    fn check_ledger(&mut self) -> Result<()> {
        let ledger = &self.store.ledger;
        let damage = ledger.read(|db| db.checks().damage())?;
        let contradictions = ledger.read(|db| db.checks().contradictions(MAX_DIFFERENCES))?;
        self.audit.messages = ledger.read(|db| db.checks().count_messages())?;

        for difference in damage.into_iter().chain(contradictions) {
            self.report(difference);
        }
        Ok(())
    }

    fn check_archive_copies(&mut self) -> Result<()> {
        let store = self.store;
        let mut after = 0;
        while let page @ [.., (last, _)] = &store.ledger.read(|db| db.archive().page_after(after))?[..] {
            after = *last;
            for (id, archived) in page {
                self.audit.archive_files += u64::from(matches!(archived, Ok(Archived { body: Body::File(_), .. })));
                let flaw = match archived {
                    Ok(archived) => self.lasting_flaw(*id, archived)?,
                    Err(fault) => Some(fault.text.clone()),
                };
                if let Some(flaw) = flaw {
                    self.report(format!("message {id}: {flaw}"));
                }
            }
        }
        Ok(())
    }

    /// A copy may be sealed again or cleaned up while it is read. Its row changes before its blob goes, so a flaw
    /// counts only if the row is still the same afterwards.
    fn lasting_flaw(&self, id: i64, archived: &Archived) -> Result<Option<String>> {
        if self.flaw_of(archived)?.is_none() {
            return Ok(None);
        }
        // The file may also have been on its way to the spool and back.
        let flaw = self.flaw_of(archived)?;
        let present = self.store.ledger.read(|db| db.archive().get(id))?;
        Ok(flaw.filter(|_| present.is_some_and(|present| present.body == archived.body)))
    }

    fn flaw_of(&self, archived: &Archived) -> Result<Option<String>> {
        match self.size_flaw_of(archived).and_then(|flaw| match flaw {
            None => self.read_through(archived).map(|()| None),
            flaw => Ok(flaw),
        }) {
            Err(fault) if matches!(fault.cause, Cause::Damaged | Cause::FileOpen | Cause::FileRead) => {
                Ok(Some(fault.text))
            }
            result => result,
        }
    }

    /// Opening a blob checks its checksum, which someone who alters it can forge. Its encryption shows that too.
    fn read_through(&self, archived: &Archived) -> Result<()> {
        if archived.storage_key.is_none() {
            return self.store.check_body(archived);
        }
        stream::drain(&mut self.store.open_body(archived)?.start()?)?;
        Ok(())
    }

    fn size_flaw_of(&self, archived: &Archived) -> Result<Option<String>> {
        let Body::File(name) = &archived.body else { return Ok(None) };
        Ok(match self.store.source_of(name).size(name)? {
            None => Some(format!("archive file {name} is missing")),
            Some(size) if size != archived.stored_size() => {
                Some(format!("archive file {name} has {size} bytes, not {}", archived.stored_size()))
            }
            Some(_) => None,
        })
    }

    fn check_deliveries(&mut self) -> Result<()> {
        for id in self.store.ledger.read(|db| db.deliveries().damaged())? {
            self.report(format!("delivery d{id}: its stored copy is damaged"));
        }
        Ok(())
    }

    fn check_encrypted_values(&mut self) -> Result<()> {
        let store = self.store;
        for column in ProtectedColumn::all() {
            let mut after = Position::default();
            while let page @ [.., last] = &store.ledger.read(|db| db.protected(&column).page_after(&after))?[..] {
                after = last.position();
                for value in page {
                    if let Err(fault) = column.check(&store.encryption, value) {
                        self.report(format!("{}: {}", column.describe(value), fault.text));
                    }
                }
            }
        }
        Ok(())
    }

    fn check_archive_folder(&mut self) -> Result<()> {
        for day in files::entries(&Folder::in_state(&self.store.folder).root)? {
            let entries = match files::entries(&day.path) {
                Ok(entries) => entries,
                // Clean-up removes a day's folder with its last file.
                Err(fault) if fault.is_not_found() => continue,
                Err(_) if !day.path.is_dir() => vec![Entry { name: String::new(), ..day }],
                Err(fault) => return Err(fault),
            };
            for Entry { path, name } in entries {
                if !self.store.ledger.read(|db| db.archive().has_file(&name))? && path.exists() {
                    self.report(format!("{} is in the archive but not in the ledger", path.display()));
                }
            }
        }
        Ok(())
    }

    fn check_staged_files(&mut self) -> Result<()> {
        let store = self.store;
        // A stage is in an inbox, which may hang, so no lock is held while it is listed.
        for stage in store.ledger.read(|db| db.stage_folders().own())?.iter().filter(|stage| stage.is_dir()) {
            for entry in files::entries(stage)? {
                self.check_staged_file(&entry)?;
            }
        }

        let spooled = {
            let _removing = lock(&store.removing_blobs);
            store.spool_at_rest()?
        };
        spooled.iter().try_for_each(|entry| self.check_staged_file(entry))
    }

    fn check_staged_file(&mut self, Entry { path, name }: &Entry) -> Result<()> {
        let is_in_transfer = platform::open_files().any(|open| open.ends_with(name));
        if is_in_transfer || !path.exists() {
            return Ok(());
        }
        let difference = match self.store.ledger.read(|db| db.messages().staged_document(name))? {
            Some((id, target)) => format!("message {id} is stored but not yet in its inbox, as {}", target.display()),
            None => format!("{} is in the spool but belongs to no transfer", path.display()),
        };
        self.report(difference);
        Ok(())
    }
}
