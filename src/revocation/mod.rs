//! Whether partners' and servers' certificates have been revoked.
//!
//! Each certificate that has somebody to ask gets an [`Entry`]. A message only reads entries; [`look`] fills them, one
//! fetch at a time for each, and [`upkeep`] has that done before an answer runs out.
//!
//! A certificate names the addresses that are fetched. So callers hand in only those that an operator has trusted, or
//! whose chain has verified.

mod asking;
mod entry;
mod look;
mod upkeep;

pub use entry::Status;
pub use upkeep::rule_between;

use crate::{
    base::{
        clock::Clock,
        fault::{Cause, Result},
        log::lock,
        text,
        workers::joined,
    },
    model::settings::RevocationRule,
    net::tls::{PeerChain, PeerCheck},
    places::events::Events,
    protocol::x509::{Certificate, revocation::Revocation},
    registry::Registry,
    scheduler::{Scheduler, health::Health},
    store::Store,
};
use asking::Asker;
use entry::Entry;
use futures_util::future::{BoxFuture, join_all};
use std::{
    collections::HashMap,
    sync::{Arc, Mutex},
};
use tokio::{runtime::Handle, sync::Semaphore, task::spawn_blocking};

/// All partners' certificates are looked at together, and each read holds a thread and one of the ledger's readers.
const READS_AT_ONCE: usize = 2;

/// What revocation checks need from the rest of the agent.
pub struct Parts {
    pub config: Arc<Registry>,
    pub store: Arc<Store>,
    pub runtime: Handle,
    pub clock: Clock,
    pub scheduler: Scheduler,
    pub health: Health,
    pub events: Events,
}

/// A handle that is cheap to clone.
#[derive(Clone)]
pub struct Revocations(Arc<Shared>);

struct Shared {
    parts: Parts,
    asker: Asker,
    reads: Semaphore,
    /// By fingerprint.
    entries: Mutex<HashMap<String, Arc<Entry>>>,
}

/// The entries of one certificate and of its issuers. It has none if there is nothing to check.
struct Chain(Vec<Arc<Entry>>);

impl Revocations {
    pub fn new(parts: Parts) -> Revocations {
        Revocations(Arc::new(Shared {
            parts,
            asker: Asker::default(),
            reads: Semaphore::new(READS_AT_ONCE),
            entries: Mutex::default(),
        }))
    }

    /// What is known now of a partner's certificate. It does not wait.
    pub fn status(&self, certificate: &Certificate) -> Status {
        self.status_of(&self.of_partner(certificate))
    }

    /// Under `reject`, waits a while for the first answers about these. [`Revocations::judge`] can then tell.
    pub async fn prepare(&self, rule: RevocationRule, certificates: &[Arc<Certificate>]) {
        if rule == RevocationRule::Reject {
            let chains: Vec<_> = certificates.iter().map(|certificate| self.of_partner(certificate)).collect();
            join_all(chains.iter().map(|chain| self.settle(chain))).await;
        }
    }

    /// As [`Revocations::prepare`], for a thread that may block.
    pub fn prepare_blocking(&self, rule: RevocationRule, certificate: &Arc<Certificate>) {
        if rule == RevocationRule::Reject {
            self.0.parts.runtime.block_on(self.prepare(rule, std::slice::from_ref(certificate)));
        }
    }

    /// Gives a warning or nothing if the certificate may be used. The fault is a local one if no answer can be had.
    /// It does not wait.
    pub fn judge(&self, rule: RevocationRule, certificate: &Certificate) -> Result<Option<String>> {
        if rule == RevocationRule::Off {
            return Ok(None);
        }
        self.judge_chain(rule, &self.of_partner(certificate))
    }

    /// For a certificate that has left the configuration, of which only a known revocation counts.
    pub async fn judge_removed(&self, rule: RevocationRule, fingerprint: &str) -> Result<Option<String>> {
        if rule == RevocationRule::Off {
            return Ok(None);
        }

        let entry = lock(&self.0.entries).get(fingerprint).cloned();
        if let Some(status @ Status::Revoked(_)) = entry.map(|entry| entry.status(self.0.parts.clock.now())) {
            return apply(rule, status);
        }
        let stored = self.stored(fingerprint).await?;
        stored.map_or(Ok(None), |revocation| apply(rule, Status::Revoked(Box::new(revocation))))
    }

    /// Asks now, whatever is known, and waits for the answer. It is for a thread that may block.
    pub fn ask_afresh(&self, certificate: &Certificate) -> Status {
        let chain = self.of_partner(certificate);
        self.0.parts.runtime.block_on(self.refresh(&chain));
        self.status_of(&chain)
    }

    /// What judges the other end of a TLS connection, unless the rule is `off`.
    pub fn for_tls(&self, rule: RevocationRule) -> Option<Arc<dyn PeerCheck>> {
        self.tls_check(rule, Purpose::Traffic)
    }

    pub fn for_testing_tls(&self, rule: RevocationRule) -> Option<Arc<dyn PeerCheck>> {
        self.tls_check(rule, Purpose::Test)
    }

    fn tls_check(&self, rule: RevocationRule, purpose: Purpose) -> Option<Arc<dyn PeerCheck>> {
        (rule != RevocationRule::Off).then(|| Arc::new(TlsCheck { revocations: self.clone(), rule, purpose }) as _)
    }

    async fn stored(&self, fingerprint: &str) -> Result<Option<Revocation>> {
        let _turn = self.0.reads.acquire().await;
        let store = self.0.parts.store.clone();
        let fingerprint = fingerprint.to_owned();
        joined(spawn_blocking(move || store.ledger.read(|db| db.revocations().of(&fingerprint)))).await
    }

    fn of_partner(&self, certificate: &Certificate) -> Chain {
        if certificate.issuer_der == certificate.subject_der {
            return Chain(Vec::new());
        }
        let certificates: Vec<_> = certificate.with_chain().map(|link| link.der.as_slice()).collect();
        self.track(&certificates, certificates.len())
    }

    /// Of `certificates`, each followed by its issuer, the first `trusted` are checked.
    fn track(&self, certificates: &[&[u8]], trusted: usize) -> Chain {
        let now = self.0.parts.clock.now();
        let mut chain = Vec::new();
        for (depth, der) in certificates.iter().enumerate().take(trusted) {
            let entry = self.entry(der);
            entry.note_use(certificates.get(depth + 1).copied(), now);

            // The last of a chain is trusted for its own sake, and often comes without its root.
            if entry.can_be_asked_about() && (depth == 0 || entry.can_have_issuer()) {
                if entry.enlist() {
                    self.start_look(&entry);
                }
                chain.push(entry);
            }
        }
        Chain(chain)
    }

    fn entry(&self, der: &[u8]) -> Arc<Entry> {
        let fingerprint = text::hex(&openssl::sha::sha256(der));
        if let Some(entry) = lock(&self.0.entries).get(&fingerprint) {
            return entry.clone();
        }

        let entry = Arc::new(Entry::new(fingerprint.clone(), der));
        let entry = lock(&self.0.entries).entry(fingerprint).or_insert(entry).clone();
        self.wake_upkeep();
        entry
    }

    async fn settle(&self, chain: &Chain) {
        let now = self.0.parts.clock.now();
        let unasked = chain.0.iter().filter(|entry| entry.lacks_answer_and_failure(now));
        join_all(unasked.map(|entry| async {
            self.start_look(entry);
            entry.first_news().await;
        }))
        .await;
    }

    /// A look that is under way may have begun before whatever the caller wants to learn of.
    async fn refresh(&self, chain: &Chain) {
        join_all(chain.0.iter().map(|entry| async {
            entry.end_of_look().await;
            self.start_look(entry);
            entry.end_of_look().await;
        }))
        .await;
    }

    /// The worst of its links.
    fn status_of(&self, chain: &Chain) -> Status {
        let now = self.0.parts.clock.now();
        chain.0.iter().map(|entry| entry.status(now)).min_by_key(Status::rank).unwrap_or(Status::Unchecked)
    }

    fn judge_chain(&self, rule: RevocationRule, chain: &Chain) -> Result<Option<String>> {
        let status = self.status_of(chain);
        if rule == RevocationRule::Reject && matches!(status, Status::Unknown(_)) {
            let now = self.0.parts.clock.now();
            if chain.0.iter().filter(|entry| entry.note_holding_up(now)).count() > 0 {
                self.wake_upkeep();
            }
        }
        apply(rule, status)
    }
}

fn apply(rule: RevocationRule, status: Status) -> Result<Option<String>> {
    let rejects = rule == RevocationRule::Reject;
    match status {
        Status::Revoked(revocation) if rejects => Err(Cause::Revoked.because(revocation.to_string())),
        Status::Revoked(revocation) => Ok(Some(revocation.to_string())),
        Status::Unknown(why) if rejects => {
            Err(Cause::RevocationUnknown.because(format!("{why} (--revocation=reject)")))
        }
        Status::Unknown(_) | Status::Good { .. } | Status::Unchecked => Ok(None),
    }
}

#[derive(Clone, Copy)]
enum Purpose {
    Traffic,
    /// The CA is asked afresh, and a revocation fails the test even under `warn`.
    Test,
}

struct TlsCheck {
    revocations: Revocations,
    purpose: Purpose,
    rule: RevocationRule,
}

impl PeerCheck for TlsCheck {
    fn check<'a>(&'a self, peer: &'a PeerChain) -> BoxFuture<'a, Result<()>> {
        Box::pin(async move {
            let certificates: Vec<_> = peer.certificates.iter().map(Vec::as_slice).collect();
            let chain = self.revocations.track(&certificates, if peer.is_pinned { 1 } else { certificates.len() });

            let mut rule = self.rule;
            match self.purpose {
                Purpose::Traffic if rule == RevocationRule::Reject => self.revocations.settle(&chain).await,
                Purpose::Traffic => {}
                Purpose::Test => {
                    self.revocations.refresh(&chain).await;
                    rule = self.revocations.status_of(&chain).rule_in_a_test(rule);
                }
            }
            // Under `warn`, the alert and the log have said it already.
            self.revocations.judge_chain(rule, &chain).map(drop).map_err(|fault| fault.during("TLS"))
        })
    }
}
