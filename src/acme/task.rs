//! The task that keeps the listeners supplied with certificates. It exists only while a listener has `--acme`.

use super::{
    TAG,
    renewal::{Renewal, Wanted},
    slot::identity_of,
    standing,
    timing::{self, Occasions},
};
use crate::{
    base::{
        clock::later,
        fault::{Cause, Fault, Result},
        log,
    },
    model::settings::AcmeSettings,
    net::issued::ServerIdentity,
    scheduler::{Next, Turn, health::Part},
    store::ledger::AcmeCertificate,
};
use jiff::Timestamp;
use std::{collections::HashMap, sync::Arc, time::Duration};

/// How often a node looks at a certificate that another is ordering.
const WHILE_CLAIMED: Duration = Duration::from_millis(500);
/// How often it looks otherwise, since another node may have been reloaded.
const WHILE_FAILING: Duration = Duration::from_secs(5);
const WHILE_SHARED: Duration = Duration::from_secs(60);

/// What the task remembers between its runs.
pub(super) struct Task {
    renewal: Renewal,
    occasions: Occasions,
    /// Those that it has told health about.
    parts: Vec<Part>,
}

impl Task {
    pub fn new(renewal: Renewal) -> Task {
        let occasions = Occasions { started: renewal.clock.now(), reloaded: None };
        Task { renewal, occasions, parts: Vec::new() }
    }

    pub fn run(&mut self, turn: &Turn) -> Next {
        if self.renewal.listeners.issued.take_reload() {
            self.occasions.reloaded = Some(turn.now());
        }
        let wanted = self.renewal.wanted();
        let parts: Vec<_> = wanted.iter().map(|wanted| standing::part(&wanted.settings)).collect();
        for gone in self.parts.iter().filter(|part| !parts.contains(part)) {
            self.renewal.health.clear(gone);
        }
        self.parts = parts;

        if wanted.is_empty() {
            self.renewal.listeners.issued.present(HashMap::new());
            return Next::Done;
        }
        if !(self.renewal.is_ledger_ready)() {
            return Next::After(WHILE_CLAIMED);
        }
        match self.round(&wanted, turn) {
            Ok(next) => next,
            Err(fault) if fault.cause == Cause::Stale => Next::After(WHILE_CLAIMED),
            Err(fault) => {
                self.report_fault(&wanted, &fault, turn.now());
                Next::Retry(fault)
            }
        }
    }

    /// All listeners get what the ledger has before any CA is called, since that may take long.
    fn round(&self, wanted: &[Wanted], turn: &Turn) -> Result<Next> {
        let all = self.renewal.store.ledger.read(|db| db.acme().certificates())?;
        let stored_for = |wanted: &Wanted| {
            let name = wanted.settings.certificate_name();
            let found = all.iter().find(|stored| stored.name == name).cloned();
            found.unwrap_or(AcmeCertificate { name, ..AcmeCertificate::default() })
        };

        let presented = wanted.iter().map(|wanted| {
            let stored = stored_for(wanted);
            let identity = self.present(&wanted.settings, &stored, &all, turn.now());
            (stored.name, identity)
        });
        self.renewal.listeners.issued.present(presented.collect());

        let mut next = Timestamp::MAX;
        for wanted in wanted {
            match self.see_to(wanted, stored_for(wanted), turn)? {
                Some(time) => next = next.min(time),
                None => return Ok(Next::Again),
            }
        }
        Ok(Next::At(next))
    }

    /// Tells health and the log how one certificate stands, and gives what its listeners are to present.
    fn present(
        &self,
        settings: &AcmeSettings,
        stored: &AcmeCertificate,
        all: &[AcmeCertificate],
        now: Timestamp,
    ) -> Option<Arc<ServerIdentity>> {
        let own = identity_of(stored);
        let expiry = own.as_ref().map(|identity| identity.certificate.not_after);
        let failure = stored.record.setback.as_ref().map(|setback| standing::explain(setback, self.occasions));
        self.report(settings, expiry, failure, now);

        let identity = own.or_else(|| standing::stand_in(settings, all, now))?;
        let certificate = &identity.certificate;
        let earlier = self.renewal.listeners.issued.get(&stored.name);
        if let Some(same) = earlier.filter(|earlier| earlier.certificate.der == certificate.der) {
            return Some(same);
        }
        log::ok!(
            TAG,
            log::AGENT,
            "for {} we present the certificate with SHA-256 {}, which expires at {:.0}",
            settings.sorted_hosts().join(", "),
            certificate.fingerprint,
            certificate.not_after
        );
        Some(Arc::new(identity))
    }

    fn report(&self, settings: &AcmeSettings, expiry: Option<Timestamp>, failure: Option<String>, now: Timestamp) {
        let part = standing::part(settings);
        match standing::trouble(settings, expiry, failure, now) {
            Some(trouble) => self.renewal.health.report(part, trouble.impact, trouble.text),
            None => self.renewal.health.clear(&part),
        };
    }

    /// The listeners keep the certificates that they have.
    fn report_fault(&self, wanted: &[Wanted], fault: &Fault, now: Timestamp) {
        for Wanted { settings, .. } in wanted {
            let presented = self.renewal.listeners.issued.get(&settings.certificate_name());
            let expiry = presented.map(|identity| identity.certificate.not_after);
            self.report(settings, expiry, Some(fault.text.clone()), now);
        }
    }

    /// Does what is due for one certificate. Gives when to look at it again, or `None` if it has changed its row.
    fn see_to(&self, wanted: &Wanted, mut stored: AcmeCertificate, turn: &Turn) -> Result<Option<Timestamp>> {
        let now = turn.now();
        let identity = identity_of(&stored);
        if identity.is_none() {
            stored.record.chain = None;
        }
        let record = &stored.record;
        if let Some(claim) = &record.claim
            && self.renewal.is_anothers(claim, now)?
        {
            return Ok(Some(later(now, WHILE_CLAIMED)));
        }

        let order_at = timing::next_order(record, self.occasions);
        if order_at <= now {
            return self.renewal.order(wanted, stored, turn, self.occasions).map(|()| None);
        }
        if let Some(identity) = &identity
            && record.ask_at.is_some_and(|time| time <= now)
        {
            return self.renewal.ask_advice(wanted, stored, identity).map(|()| None);
        }

        let expiry = identity.map(|identity| identity.certificate.not_after);
        let interval = if record.setback.is_some() { WHILE_FAILING } else { WHILE_SHARED };
        let look = self.renewal.store.ledger.is_shared().then(|| later(now, interval));
        let times = [record.ask_at, expiry, look].into_iter().flatten().filter(|time| *time > now);
        Ok(Some(times.fold(order_at, Timestamp::min)))
    }
}
