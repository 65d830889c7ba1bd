//! Saving, following and reverting changes to partners.

use super::{Agent, Reply};
use crate::{
    base::{fault::Result, log},
    model::{PartnershipId, Provenance},
    protocol::x509::Usage,
    registry::Draft,
};
use std::sync::Arc;

impl Agent {
    /// Saves all that `fill` puts into a draft or none of it, and brings it into force.
    pub fn edit(&self, author: Provenance, fill: impl FnOnce(&mut Draft) -> Result<()>) -> Result<()> {
        let mut draft = self.editor.begin(author)?;
        fill(&mut draft)?;
        let committed = draft.commit()?;

        for removed in committed.removed_certificates {
            self.rollover.forget_removed(&removed.names, Usage::PARTNERS, removed.fingerprint)?;
        }
        self.load_keys(false)?;
        self.ring_keys();
        for warning in &committed.warnings {
            self.warn_of_removal(warning);
        }
        self.admin.follow()
    }

    /// Applies the edits that are new, which another node may have made; or `afresh`, all.
    pub(super) fn follow_edits(&self, afresh: bool) -> Result<()> {
        let has_changed = if afresh { self.editor.refresh().map(|()| true)? } else { self.editor.follow()? };
        if has_changed && self.context.lifecycle.started.is_cancelled() { self.admin.follow() } else { Ok(()) }
    }

    pub(super) fn revert(self: &Arc<Self>, names: &PartnershipId) -> Result<Reply> {
        self.editor.revert(names)?;
        log::ok!("POPT", log::AGENT, "the saved changes to {names} are forgotten");
        self.reload()
    }
}
