//! `audit`: every difference between the ledger, the archive and the spool. It changes nothing.

use super::{
    Store,
    archive::{Archived, Body},
    maintenance::entries,
};
use crate::base::{
    fault::{Cause, Result},
    log::lock,
};
use std::fs;

const MAX_DIFFERENCES: usize = 100;

#[derive(Default)]
pub struct Audit {
    pub messages: u64,
    pub archive_files: u64,
    pub differences: Vec<String>,
}

impl Audit {
    fn report(&mut self, difference: String) {
        if self.differences.len() < MAX_DIFFERENCES {
            self.differences.push(difference);
        }
    }
}

/// Whether a transfer in progress holds the spool file of this name.
fn is_open(name: &str) -> bool {
    let descriptors = fs::read_dir("/proc/self/fd").into_iter().flatten().flatten();
    descriptors.filter_map(|entry| fs::read_link(entry.path()).ok()).any(|target| target.ends_with(name))
}

impl Store {
    pub fn audit(&self) -> Result<Audit> {
        let _tidying = lock(&self.tidying);
        let mut audit = Audit::default();

        let (messages, differences) = self.ledger.read(|db| db.self_check(MAX_DIFFERENCES))?;
        audit.messages = messages;
        differences.into_iter().for_each(|difference| audit.report(difference));

        self.audit_archive_copies(&mut audit)?;
        for id in self.ledger.read(|db| db.damaged_parcels())? {
            audit.report(format!("delivery d{id}: its stored copy is damaged"));
        }
        // Beside a shared ledger, the folder has only what the embedded one left.
        if !self.ledger.is_shared() {
            self.audit_archive_folder(&mut audit)?;
        }
        self.audit_stages(&mut audit)?;
        Ok(audit)
    }

    fn audit_archive_copies(&self, audit: &mut Audit) -> Result<()> {
        let mut after = 0;
        while let page @ [.., (last, _)] = &self.ledger.read(|db| db.archived_after(after))?[..] {
            after = *last;
            for (id, archived) in page {
                audit.archive_files += u64::from(matches!(archived.body, Body::File(_)));
                if self.flaw_of(archived)?.is_none() {
                    continue;
                }

                // It may have been sealed again, or cleaned up by another node, since it was listed.
                if let Some(present) = self.ledger.read(|db| db.archived(*id))?
                    && let Some(flaw) = self.flaw_of(&present)?
                {
                    audit.report(format!("message {id}: {flaw}"));
                }
            }
        }
        Ok(())
    }

    fn flaw_of(&self, archived: &Archived) -> Result<Option<String>> {
        if let Body::File(name) = &archived.body {
            match self.size_of_file(name)? {
                None => return Ok(Some(format!("archive file {name} is missing"))),
                Some(len) if len != archived.size => {
                    return Ok(Some(format!("archive file {name} has {len} bytes, not {}", archived.size)));
                }
                Some(_) => {}
            }
        }
        match self.open_body(archived) {
            Ok(_) => Ok(None),
            Err(fault) if matches!(fault.cause, Cause::Damaged | Cause::FileOpen | Cause::FileRead) => {
                Ok(Some(fault.text))
            }
            Err(fault) => Err(fault),
        }
    }

    fn size_of_file(&self, name: &str) -> Result<Option<u64>> {
        if self.ledger.is_shared() {
            return self.ledger.read(|db| db.size_of_pieces(name));
        }
        let metadata = self.open_local_body(name).ok().and_then(|file| file.metadata().ok());
        Ok(metadata.map(|metadata| metadata.len()))
    }

    fn audit_archive_folder(&self, audit: &mut Audit) -> Result<()> {
        for (day, _) in entries(&self.folder.join("archive"))? {
            let files = if day.is_dir() { entries(&day)? } else { vec![(day, String::new())] };
            for (path, name) in files {
                if !self.ledger.read(|db| db.has_archive_file(&name))? && path.exists() {
                    audit.report(format!("{} is in the archive but not in the ledger", path.display()));
                }
            }
        }
        Ok(())
    }

    fn audit_stages(&self, audit: &mut Audit) -> Result<()> {
        let stages = self.ledger.read(|db| db.stage_folders())?;
        for folder in stages.iter().filter(|folder| folder.is_dir()).chain([&self.spool]) {
            for (path, name) in self.quiet(|| entries(folder))? {
                if is_open(&name) || !path.exists() {
                    continue;
                }
                audit.report(match self.ledger.read(|db| db.staged_document(&name))? {
                    Some((id, target)) => {
                        format!("message {id} is stored but not yet in its inbox, as {}", target.display())
                    }
                    None => format!("{} is in the spool but belongs to no transfer", path.display()),
                });
            }
        }
        Ok(())
    }
}
