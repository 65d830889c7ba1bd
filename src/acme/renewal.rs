//! Which certificates the listeners want, and the two things that are done with a CA: ordering, and asking its advice.

use super::{
    TAG,
    account::Account,
    advice,
    failure::Failure,
    order::Ordering,
    server::{Server, Session},
    slot::{Slot, identity_of},
    standing,
    task::Task,
    timing::{self, Life, Occasions},
};
use crate::{
    access::ChangeRecord,
    base::{clock::Clock, fault::Result, log},
    model::{
        Actor, Difference, RecordEntry, Service,
        settings::{AcmeChallengeKind, AcmeSettings, EntryKind},
    },
    net::{issued::ServerIdentity, listeners::Listeners},
    registry::Registry,
    scheduler::{AtStop, Class, Key, Scheduler, Turn, Work, health::Health},
    store::{
        Store,
        ledger::{AcmeCertificate, AcmeClaim},
    },
};
use jiff::Timestamp;
use std::sync::Arc;
use tokio::runtime::Handle;

pub const RENEWAL: Key = Key::only("the renewal of TLS certificates");

#[derive(Clone)]
pub struct Renewal {
    pub store: Arc<Store>,
    pub config: Arc<Registry>,
    pub listeners: Arc<Listeners>,
    pub health: Health,
    pub record: ChangeRecord,
    pub runtime: Handle,
    pub clock: Clock,
    /// Whether the ledger in use is the one that the agent will stay with.
    pub is_ledger_ready: Arc<dyn Fn() -> bool + Send + Sync>,
}

/// A certificate that a listener asks for.
pub(super) struct Wanted {
    pub settings: Arc<AcmeSettings>,
    /// The challenges that our listeners can answer, the likelier one first.
    kinds: Vec<AcmeChallengeKind>,
}

impl Renewal {
    pub fn start(self, scheduler: &Scheduler) {
        let listeners = self.listeners.clone();
        scheduler.on_demand(RENEWAL.kind(), move |_| {
            let mut task = Task::new(self.clone());
            Work::blocking(Class::Upkeep, move |turn| task.run(turn)).logged_as(TAG).at_stop(AtStop::Abandon)
        });
        listeners.issued.follow_listeners();
    }

    pub(super) fn wanted(&self) -> Vec<Wanted> {
        use AcmeChallengeKind::{Http, TlsAlpn};

        let listeners = self.listeners.all();
        let plain = listeners.iter().filter(|listener| {
            listener.tls().is_none() && !matches!(listener.service(), Service::Control | Service::Sftp)
        });
        let plain_ports: Vec<_> = plain.map(|listener| listener.address.port()).collect();

        let mut wanted = Vec::<Wanted>::new();
        for listener in &listeners {
            let Some(settings) = listener.listen().acme() else { continue };
            let kinds = match settings.challenge {
                Some(kind) => vec![kind],
                None if plain_ports.is_empty() => vec![TlsAlpn],
                None if plain_ports.contains(&80) && listener.address.port() != 443 => vec![Http, TlsAlpn],
                None => vec![TlsAlpn, Http],
            };
            if wanted.iter().all(|other| other.settings.certificate_name() != settings.certificate_name()) {
                wanted.push(Wanted { settings, kinds });
            }
        }
        wanted
    }

    fn server(&self, wanted: &Wanted) -> Server {
        Server {
            settings: wanted.settings.clone(),
            config: self.config.get(),
            runtime: self.runtime.clone(),
            clock: self.clock.clone(),
        }
    }

    fn slot(&self, stored: AcmeCertificate) -> Slot<'_> {
        Slot { store: &self.store, clock: &self.clock, stored }
    }

    /// A claim ends with its node's lease. This node's own is left from before a crash.
    pub(super) fn is_anothers(&self, claim: &AcmeClaim, now: Timestamp) -> Result<bool> {
        if claim.until <= now || claim.node == self.store.ledger.node() {
            return Ok(false);
        }
        let nodes = self.store.ledger.read(|db| db.nodes().all())?;
        Ok(nodes.iter().any(|node| node.is_alive && Some(&node.id) == claim.node.as_ref()))
    }

    /// A failure with the CA is noted in the ledger. An error is one of the ledger itself.
    pub(super) fn order(
        &self,
        wanted: &Wanted,
        stored: AcmeCertificate,
        turn: &Turn,
        occasions: Occasions,
    ) -> Result<()> {
        let hosts = wanted.settings.sorted_hosts().join(", ");
        let mut kinds = wanted.kinds.clone();
        kinds.sort_by_key(|kind| Some(*kind) != stored.record.preferred);

        let earlier = identity_of(&stored);
        let mut slot = self.slot(stored);
        slot.save_claimed()?;
        let failure = match self.try_order(wanted, &kinds, &mut slot, turn) {
            Ok(identity) => {
                slot.save_released()?;
                let certificate = &identity.certificate;
                let renewal = slot.stored.record.renew_at.unwrap_or(certificate.not_after);
                let issuer = certificate.issuer();
                log::ok!(
                    TAG,
                    log::AGENT,
                    "{issuer} has issued a certificate for {hosts}; it is renewed at {renewal:.0}"
                );
                self.note_in_record(&hosts, earlier.as_ref(), &identity);
                return Ok(());
            }
            Err(_) if turn.should_end() => return Ok(()),
            Err(failure) => failure,
        };

        let record = &mut slot.stored.record;
        timing::note_failure(record, &failure, kinds.len() > 1, self.clock.now());
        let Some(setback) = record.setback.clone() else { return Ok(()) };
        if setback.has_lost_order {
            record.preferred = kinds.get(1).copied();
        }
        slot.save_released()?;
        log::error!(TAG, log::AGENT, "no certificate for {hosts}: {}", standing::explain(&setback, occasions));
        Ok(())
    }

    fn note_in_record(&self, hosts: &str, earlier: Option<&ServerIdentity>, issued: &ServerIdentity) {
        let describe = |ServerIdentity { certificate, .. }: &ServerIdentity| {
            format!("SHA-256 {}, until {:.0}", certificate.fingerprint, certificate.not_after)
        };
        let difference =
            Difference::new(&format!("TLS for {hosts}"), "certificate", earlier.map(describe), Some(describe(issued)));

        let entry = RecordEntry::new(EntryKind::Change, Actor::agent(), format!("get a TLS certificate for {hosts}"));
        self.record.note(entry.with_difference(difference));
    }

    fn try_order(
        &self,
        wanted: &Wanted,
        kinds: &[AcmeChallengeKind],
        slot: &mut Slot,
        turn: &Turn,
    ) -> Result<ServerIdentity, Failure> {
        let directory = wanted.settings.directory.to_string();
        let fresh = Account::generate_key()?;
        let key = self.store.ledger.write(move |db| db.acme().account_key(&directory, &fresh)).wait()?;

        let session = Session::open(self.server(wanted), Account::new(&key)?)?;
        Ordering { session, slot, kinds, should_end: &|| turn.should_end() }.run()
    }

    /// Without an answer, the time of renewal stays as it is.
    pub(super) fn ask_advice(&self, wanted: &Wanted, stored: AcmeCertificate, identity: &ServerIdentity) -> Result<()> {
        let hosts = wanted.settings.sorted_hosts().join(", ");
        let life = Life::of(&identity.certificate);
        let asked = advice::ask(&self.server(wanted), identity);

        let now = self.clock.now();
        let mut slot = self.slot(stored);
        let record = &mut slot.stored.record;
        record.ask_at = match asked {
            Ok(None) => None,
            Ok(Some(advice)) => {
                let renewal = life.advised_renewal(advice.renew_at);
                if record.renew_at.replace(renewal) != Some(renewal) {
                    log::ok!(TAG, log::AGENT, "the CA wants the certificate for {hosts} renewed at {renewal:.0}");
                }
                Some(life.next_question(now, advice.ask_again_at))
            }
            Err(Failure { fault, not_before, .. }) => {
                log::warning!(
                    TAG,
                    log::AGENT,
                    "the CA does not say when to renew the certificate for {hosts}: {fault}"
                );
                Some(life.next_question(now, not_before))
            }
        };
        slot.save_released()
    }
}
