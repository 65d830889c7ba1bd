//! `removepartner`: the partner goes, and so does all that waited for it.

use super::{PartnerName, Precondition, Vault};
use crate::{
    base::{fault::Result, log},
    documents::Bookkeeper,
    model::{PartnerId, Provenance, Scope},
    operations::{Call, Edits, recording::noting_expectations},
    outbound::{Outbound, sources::Sources},
    registry::{Config, Draft, Registry},
    store::ledger::MissFilter,
};
use jiff::Timestamp;
use serde::Serialize;
use std::{fmt, path::Path, sync::Arc};
use utoipa::ToSchema;

/// So many open misses end with a partner, in one commit.
const MOST_MISSES: u64 = 100_000;

pub struct RemovePartner {
    pub name: PartnerName,
    pub precondition: Precondition,
}

/// What has become of all that belonged to the partner. Its messages stay in the archive.
#[derive(Default, Serialize, ToSchema)]
pub struct RemovedPartner {
    pub name: String,
    #[serde(rename = "as")]
    pub us: String,
    /// The sends that were queued or awaited a receipt, and the acknowledgements that were not made yet.
    pub cancelled: u64,
    /// Our asynchronous receipts that had not reached it.
    pub receipts_cancelled: u64,
    pub repeating_sends_ended: u64,
    pub routes_removed: u64,
    /// Those that named it, with their misses.
    pub expectations_removed: u64,
    pub hold_released: bool,
    /// The partner's own.
    pub certificates_removed: u64,
    /// The keys of ours that were loaded for it alone. They stay, since one may be the only copy.
    pub own_keys_kept: u64,
    /// The files in which `showconfig` had put its secrets and certificates.
    pub shown_files_removed: u64,
    /// Such files that stay, since the configuration refers to them.
    pub shown_files_kept: Vec<String>,
    /// The configuration file still names it. The removal overrules that.
    pub still_in_file: bool,
}

impl fmt::Display for RemovedPartner {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let RemovedPartner { name, cancelled, repeating_sends_ended, certificates_removed, .. } = self;
        let hold = if self.hold_released { "its hold is released" } else { "it had no hold" };
        write!(
            f,
            "{name} is removed, with {certificates_removed} certificate(s). {cancelled} queued send(s) are cancelled, \
             {repeating_sends_ended} repeating send(s) have ended, and {hold}."
        )?;

        if self.receipts_cancelled > 0 {
            write!(f, " {} receipt(s) of ours had not reached it, and are cancelled.", self.receipts_cancelled)?;
        }
        if self.routes_removed > 0 {
            write!(f, " {} route(s) are removed.", self.routes_removed)?;
        }
        if self.expectations_removed > 0 {
            write!(f, " {} expectation(s) are removed.", self.expectations_removed)?;
        }
        if self.shown_files_removed > 0 {
            write!(f, " {} file(s) that showconfig wrote for it are deleted.", self.shown_files_removed)?;
        }
        if !self.shown_files_kept.is_empty() {
            let files = self.shown_files_kept.join(", ");
            write!(f, " The configuration refers to {files}; delete those once it no longer does.")?;
        }
        if self.own_keys_kept > 0 {
            write!(f, " {} key(s) of ours stay loaded for it; removekey unloads them.", self.own_keys_kept)?;
        }
        if self.still_in_file {
            f.write_str(" The configuration file still names it; take those lines out.")?;
        }
        Ok(())
    }
}

pub struct PartnerRemoval {
    pub registry: Arc<Registry>,
    pub edits: Arc<Edits>,
    pub outbound: Arc<Outbound>,
    pub sources: Arc<Sources>,
    pub bookkeeper: Arc<Bookkeeper>,
}

impl PartnerRemoval {
    pub(in crate::operations) fn remove_named(&self, call: &Call, request: RemovePartner) -> Result<RemovedPartner> {
        let id = request.name.find(call, &self.registry.get())?.id.clone();
        self.remove(&id, &request.precondition, &call.provenance)
    }

    /// The queue is emptied before the partner goes, so that after a crash in between it can be removed again. It is
    /// emptied once more afterwards, for a send that came meanwhile.
    pub(in crate::operations) fn remove(
        &self,
        id: &PartnerId,
        precondition: &Precondition,
        author: &Provenance,
    ) -> Result<RemovedPartner> {
        let mut removed = self.count_keys(id);

        self.edits.save(author.clone(), |draft| {
            precondition.check(&self.registry, draft, id)?;
            id.directions().iter().try_for_each(|names| draft.config().check_may_replace(names, author))?;
            self.end_sends(id, &mut removed)?;
            self.end_expectations(draft, id, author, &mut removed)?;
            empty_vault(draft.config(), id, &mut removed)?;

            let routes = draft.config().routes_of_partner(id);
            removed.routes_removed = routes.len() as u64;
            removed.still_in_file = draft.remove_partner(id);
            removed.still_in_file |= draft.remove_routes(&routes);

            let names = id.outbound();
            draft.also_write(Box::new(move |db| db.invitations().forget_partner(&names).map(|()| 0)));
            Ok(())
        })?;
        self.end_sends(id, &mut removed)?;
        self.bookkeeper.wake();

        self.edits.dependents.rollover.forget_member(id.outbound())?;

        log::ok!("POPT", log::AGENT, "{removed}");
        Ok(removed)
    }

    fn count_keys(&self, id: &PartnerId) -> RemovedPartner {
        let config = self.registry.get();
        let mut removed =
            RemovedPartner { name: str::to_owned(&id.name), us: str::to_owned(&id.us), ..Default::default() };

        for key in config.keys.of(&id.us, &id.name).iter().chain(config.keys.of(&id.name, &id.us)) {
            match key.private {
                Some(_) => removed.own_keys_kept += 1,
                None => removed.certificates_removed += 1,
            }
        }
        removed
    }

    /// An expectation has only the partner's name, so it stays while the partner knows us by another.
    fn end_expectations(
        &self,
        draft: &mut Draft,
        id: &PartnerId,
        author: &Provenance,
        removed: &mut RemovedPartner,
    ) -> Result<()> {
        let config = &draft.config().clone();
        if config.partners().iter().any(|other| other.id.name == id.name && other.id.us != id.us) {
            return Ok(());
        }
        let definitions = &self.bookkeeper.definitions;
        let in_force = definitions.all()?.into_iter().filter_map(|stored| stored.in_force);

        for expectation in in_force.filter(|expectation| expectation.partner.as_deref() == Some(&*id.name)) {
            noting_expectations(&self.bookkeeper, config, || {
                definitions.remove(expectation.name, author.clone(), Scope::All)
            })?;
            removed.expectations_removed += 1;
        }

        // It may also have missed expectations that are for all partners.
        let filter = MissFilter { partner: Some(str::to_owned(&id.name)), ..MissFilter::default() };
        draft.also_write(Box::new(move |db| {
            let misses = db.misses().find(&Scope::All, &filter, MOST_MISSES)?;
            db.misses().dismiss(&misses, Timestamp::now()).map(|()| 0)
        }));
        Ok(())
    }

    /// The hold goes last, so that nothing that it has kept back leaves.
    fn end_sends(&self, id: &PartnerId, removed: &mut RemovedPartner) -> Result<()> {
        for names in id.directions() {
            removed.repeating_sends_ended += self.sources.repeating.end_all_of(&names)? as u64;
            removed.cancelled += self.outbound.replies.cancel_all_for(&names.reversed())?;
            removed.cancelled += self.outbound.canceller.cancel_all_of(&names)? as u64;
            removed.receipts_cancelled += self.outbound.canceller.cancel_mdns_of(&names)? as u64;
            removed.hold_released |= self.outbound.holder.release(&names)?.is_some();
        }
        Ok(())
    }
}

/// A file that the configuration reads stays, since the next start would fail on its line.
fn empty_vault(config: &Config, id: &PartnerId, removed: &mut RemovedPartner) -> Result<()> {
    let has_key = |path: &Path| config.keys.iter().any(|(.., key)| key.files.iter().any(|file| file == path));
    let is_needed = |path: &Path| config.private_files.contains(path) || has_key(path);
    let emptied = Vault::of(config).of_partner(&id.outbound()).empty(is_needed)?;

    removed.shown_files_removed = emptied.removed;
    removed.shown_files_kept = emptied.kept.iter().map(|path| config.show_path(path)).collect();
    Ok(())
}
