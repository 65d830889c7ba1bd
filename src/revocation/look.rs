//! One look at one certificate: the ledger first, then its CA, and what is new goes back into the ledger.

use super::{Revocations, entry::Entry};
use crate::{
    base::{fault::Result, log},
    protocol::x509::revocation::Revocation,
};
use std::{collections::BTreeSet, sync::Arc};

impl Revocations {
    /// Does nothing if a look is under way, so all who wait share one.
    pub(super) fn start_look(&self, entry: &Arc<Entry>) {
        if !entry.begin_look() {
            return;
        }

        let revocations = self.clone();
        let entry = entry.clone();
        self.0.parts.runtime.spawn(async move {
            let looked = revocations.look(&entry).await;
            entry.end_look(looked.err().map(|fault| fault.text), revocations.0.parts.clock.now());
            revocations.wake_upkeep();
        });
    }

    async fn look(&self, entry: &Entry) -> Result<()> {
        let stored = self.stored(&entry.fingerprint).await?;
        if let Some(stored) = &stored {
            entry.recall(stored.clone());
        }

        let is_settled = entry.state().revocation.is_some_and(|known| known.is_final());
        let asked = if is_settled { Ok(()) } else { self.ask(entry).await };

        match (entry.state().revocation, stored) {
            (Some(known), Some(stored)) if known.is_final() == stored.is_final() => {}
            (Some(known), _) => self.record(entry, known).await?,
            (None, Some(held)) => self.record_release(entry, &held).await?,
            (None, None) => {}
        }
        asked
    }

    async fn ask(&self, entry: &Entry) -> Result<()> {
        let config = self.0.parts.config.get();
        let asker = &self.0.asker;

        let issued = match entry.state().issued {
            Some(issued) => issued,
            None => asker.fetch_issuer(&config, entry).await?,
        };
        entry.note_issuer(issued.clone());
        entry.take(asker.ask(&config, &self.0.parts.clock, &issued, &entry.pointers).await?);
        Ok(())
    }

    /// The row and its alert are one commit, so there is one alert among all nodes and restarts.
    async fn record(&self, entry: &Entry, revocation: Revocation) -> Result<()> {
        let line = format!("{revocation}; {}", self.whose(&entry.fingerprint));
        log::error!("VRFY", log::AGENT, "{line}");

        let subscriptions = self.0.parts.events.of_agent();
        let fingerprint = entry.fingerprint.clone();
        let written = self.0.parts.store.ledger.write(move |db| {
            if db.revocations().add(&fingerprint, &revocation)? {
                subscriptions.alert(db, "certificate revoked", &line)?;
            }
            Ok(())
        });
        written.done().await
    }

    async fn record_release(&self, entry: &Entry, held: &Revocation) -> Result<()> {
        log::ok!("VRFY", log::AGENT, "{} has released the certificate of {} from its hold", held.issuer, held.subject);
        let fingerprint = entry.fingerprint.clone();
        self.0.parts.store.ledger.write(move |db| db.revocations().release_hold(&fingerprint)).done().await
    }

    fn whose(&self, fingerprint: &str) -> String {
        const NAMED: usize = 5;

        let config = self.0.parts.config.get();
        let users = config
            .keys
            .iter()
            .filter(|(.., key)| key.certificate.with_chain().any(|link| link.fingerprint == fingerprint));
        let pairs: BTreeSet<_> = users.take(NAMED).map(|(from, to, _)| format!("{from} and {to}")).collect();
        if pairs.is_empty() {
            return "it was shown in TLS; tell whoever runs that server or client".to_owned();
        }
        format!("it is used between {}; ask the partner for a new one", Vec::from_iter(pairs).join(", and between "))
    }
}
