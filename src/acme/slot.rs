//! One certificate's row in the ledger, as this node has read it.

use crate::{
    base::{
        clock::{Clock, later},
        fault::{Result, refuse},
    },
    net::issued::ServerIdentity,
    store::{
        Store,
        ledger::{AcmeCertificate, AcmeClaim},
    },
};
use std::time::Duration;

/// A node that is alive keeps its claim for this long after each of its steps.
const CLAIM: Duration = Duration::from_mins(10);
/// How long a row is kept after its certificate has expired and its last change was made.
const KEPT: Duration = Duration::from_hours(30 * 24);

pub(super) fn identity_of(stored: &AcmeCertificate) -> Option<ServerIdentity> {
    ServerIdentity::new(stored.record.chain.as_ref()?, stored.private_key.as_ref()?).ok()
}

pub(super) struct Slot<'a> {
    pub store: &'a Store,
    pub clock: &'a Clock,
    pub stored: AcmeCertificate,
}

impl Slot<'_> {
    /// Stores what has been changed, and has other nodes leave the certificate to this one.
    pub fn save_claimed(&mut self) -> Result<()> {
        let claim = AcmeClaim { node: self.store.ledger.node(), until: later(self.clock.now(), CLAIM) };
        self.save(Some(claim))
    }

    pub fn save_released(&mut self) -> Result<()> {
        self.save(None)
    }

    /// The cause is `Stale` if another node has changed the row since it was read.
    fn save(&mut self, claim: Option<AcmeClaim>) -> Result<()> {
        let is_contested =
            self.stored.record.claim.as_ref().is_none_or(|earlier| earlier.node != self.store.ledger.node());
        self.stored.record.claim = claim;

        let now = self.clock.now();
        let expiry = identity_of(&self.stored).map_or(now, |identity| identity.certificate.not_after);
        let keep_until = later(expiry.max(now), KEPT);

        // All nodes find a certificate due at one moment, and none may wait for another's transaction.
        let row = self.stored.clone();
        let saving = self.store.ledger.write(move |db| {
            let may_try = !is_contested || db.try_lock(&format!("acme {}", row.name))?;
            Ok(may_try && db.acme().save(&row, keep_until)?)
        });
        if !saving.wait()? {
            refuse!(Stale, "another node is seeing to the certificate");
        }
        self.stored.revision += 1;
        Ok(())
    }
}
