//! Changes to partners that are saved, and so outlast a restart.

use super::{Call, Dependents};
use crate::{
    base::{
        fault::{Cause, Result},
        lifecycle::Lifecycle,
    },
    model::{Partnership, PartnershipId, Provenance},
    protocol::x509::{Certificate, Usage},
    registry::{Draft, Editor},
    rollover::Rows,
};
use jiff::Timestamp;
use std::sync::Arc;

pub enum PartnerEdit {
    Pair(Box<Partnership>),
    RemovePair(PartnershipId),
    Certificate {
        names: PartnershipId,
        certificate: Arc<Certificate>,
        active_from: Timestamp,
    },
    RemoveCertificate {
        names: PartnershipId,
        fingerprint: String,
    },
    /// Our keys for these names are those that we have for that partner.
    KeysLike {
        names: PartnershipId,
        partner: String,
    },
}

impl PartnerEdit {
    /// The pairs that it changes or reads.
    pub(super) fn pairs(&self) -> Vec<PartnershipId> {
        match self {
            PartnerEdit::Pair(pair) => vec![pair.names.clone()],
            PartnerEdit::RemovePair(names)
            | PartnerEdit::Certificate { names, .. }
            | PartnerEdit::RemoveCertificate { names, .. } => vec![names.clone()],
            PartnerEdit::KeysLike { names, partner } => vec![names.clone(), PartnershipId::new(&names.from, partner)],
        }
    }

    pub(super) fn add_to(self, draft: &mut Draft) -> Result<()> {
        match self {
            PartnerEdit::Pair(pair) => draft.amend_pair(*pair),
            PartnerEdit::RemovePair(names) => draft.remove_pair(&names),
            PartnerEdit::Certificate { names, certificate, active_from } => {
                draft.add_certificate(&names, certificate, active_from).map_err(|fault| match fault.cause {
                    Cause::BadParameter => fault.with_field("activate"),
                    _ => fault.with_field("certificate"),
                })
            }
            PartnerEdit::RemoveCertificate { names, fingerprint } => draft.remove_certificate(&names, &fingerprint),
            PartnerEdit::KeysLike { names, partner } => draft.share_keys(&names, &partner),
        }
    }
}

/// Makes all of the edits, or none.
pub struct EditPartners {
    edits: Vec<PartnerEdit>,
    pub(super) pairs: Vec<PartnershipId>,
    pub(super) description: String,
}

impl EditPartners {
    /// `description` goes into the record of changes, so it holds no secret.
    pub fn new(edits: Vec<PartnerEdit>, description: String) -> EditPartners {
        EditPartners { pairs: edits.iter().flat_map(PartnerEdit::pairs).collect(), edits, description }
    }
}

pub struct Edits {
    pub editor: Editor,
    pub dependents: Arc<Dependents>,
    pub lifecycle: Lifecycle,
}

impl Edits {
    pub(super) fn edit(&self, call: &Call, request: EditPartners) -> Result<()> {
        self.save(call.provenance.clone(), |draft| {
            draft.confine_to(call.permit.scope());
            request.edits.into_iter().try_for_each(|edit| edit.add_to(draft))
        })
    }

    /// Saves all that `fill` puts into a draft or none of it, and brings it into force.
    pub(super) fn save(&self, author: Provenance, fill: impl FnOnce(&mut Draft) -> Result<()>) -> Result<()> {
        let mut draft = self.editor.begin(author)?;
        fill(&mut draft)?;
        self.commit(draft)
    }

    pub(super) fn commit(&self, draft: Draft) -> Result<()> {
        let committed = draft.commit()?;

        for removed in committed.removed_certificates {
            self.dependents.rollover.forget_removed(&removed.names, Usage::PARTNERS, removed.fingerprint)?;
        }
        self.dependents.rollover.load_and_pass_on(Rows::Changed)?;
        self.dependents.wake_key_service();
        for warning in &committed.warnings {
            self.dependents.warn_of_removal(warning);
        }
        self.dependents.admin.follow()
    }

    /// Applies the edits that are new, which another node may have made.
    pub fn follow(&self) -> Result<()> {
        if self.editor.follow()? { self.tell_fleet() } else { Ok(()) }
    }

    /// Reads all the edits again, as from another ledger.
    pub fn refresh(&self) -> Result<()> {
        self.editor.refresh()?;
        self.tell_fleet()
    }

    fn tell_fleet(&self) -> Result<()> {
        if self.lifecycle.started.is_cancelled() { self.dependents.admin.follow() } else { Ok(()) }
    }
}
