//! The PKI service's rounds, and the commands about keys over time.

use super::{Agent, Caller, Reply, messages::time};
use crate::language::Arguments;
use crate::rollover::{Decision, OfferRequest};
use crate::{
    base::{
        fault::{Cause, Result, refuse},
        log, text,
    },
    context::KeyNews,
    keys::Key,
    language::Change,
    model::{Origin, PartnershipId, settings::Overrides},
    protocol::x509::{self, Certificate, Identity, Subject, Usage},
    registry::{Config, Prepared},
    rollover::{self, Offer},
    store::{
        files,
        ledger::{CemKey, CemStatus, Db},
    },
};
use jiff::Timestamp;
use serde_json::{Value, json};
use std::{
    collections::HashMap,
    path::PathBuf,
    sync::Arc,
    time::{Duration, Instant},
};
use tokio::sync::mpsc::Receiver;

const INTERVAL: Duration = Duration::from_secs(10);
/// Other nodes may have news.
const SHARED_INTERVAL: Duration = Duration::from_secs(1);
const EXPIRY_INTERVAL: Duration = Duration::from_secs(600);

fn key_row(from: &str, to: &str, usage: Usage, certificate: &Certificate, more: Value) -> Value {
    let mut row = json!({
        "from": from,
        "to": to,
        "usage": usage.to_string(),
        "uses": usage.words(),
        "has_key": usage.needs_private_key(),
        "key_type": certificate.key_type.name(),
        "key_bits": certificate.key.bits(),
        "x509_version": certificate.version,
        "not_before": certificate.not_before.to_string(),
        "not_after": certificate.not_after.to_string(),
        "subject": certificate.subject(),
        "issuer": certificate.issuer(),
        "chain": certificate.chain.iter().map(|issuer| issuer.subject()).collect::<Vec<_>>(),
        "serial": text::hex(&certificate.serial),
        "fingerprint": certificate.fingerprint,
    });
    row.as_object_mut().into_iter().for_each(|row| row.extend(more.as_object().cloned().unwrap_or_default()));
    row
}

impl Agent {
    pub(super) fn tend_keys(self: &Arc<Self>, mut news: Receiver<KeyNews>) {
        let (context, mut last_trouble, mut tls_files) = (&self.context, None, HashMap::new());
        let (mut looked, mut asker): (Option<(Instant, std::sync::Weak<_>)>, Option<KeyNews>) = (None, None);
        loop {
            let mut round = || {
                if context.store.ledger.is_shared() {
                    self.follow_edits(false)?;
                }
                self.load_keys(false)?;
                drop(asker.take());
                self.rollover.follow_offers(Timestamp::now()).and_then(|()| self.load_keys(false))?;
                self.rollover.alert_of_offers(Timestamp::now()).and_then(|()| self.load_keys(false))?;
                if looked
                    .as_ref()
                    .is_none_or(|(at, config)| at.elapsed() > EXPIRY_INTERVAL || !context.config.is_still(config))
                {
                    self.rollover.renew(Timestamp::now()).and_then(|()| self.load_keys(false))?;
                    let warnings = self.rollover.expiry_warnings(Timestamp::now());
                    warnings.iter().for_each(|line| log::warning!("PAKC", log::AGENT, "{line}"));
                    self.alert("certificate expiry", warnings)?;
                    looked = Some((Instant::now(), Arc::downgrade(&context.config.get())));
                }
                context.store.traffic.save(&context.store.ledger).and(self.rollover.respond())
            };
            let trouble = if self.node.is_joining() { None } else { round().err() };
            if let Some(fault) =
                trouble.as_ref().filter(|fault| fault.cause != Cause::Database && trouble != last_trouble)
            {
                log::error!("POKC", log::AGENT, "{fault}");
            }
            last_trouble = trouble;
            self.follow_tls_files(&mut tls_files);
            let wait = if context.store.ledger.is_shared() { SHARED_INTERVAL } else { INTERVAL };
            match context.runtime.block_on(
                context.lifecycle.stopping.run_until_cancelled(async { tokio::time::timeout(wait, news.recv()).await }),
            ) {
                Some(told) => asker = told.ok().flatten(),
                None => return,
            }
        }
    }

    pub(super) fn load_keys(&self, afresh: bool) -> Result<()> {
        if self.rollover.load(afresh)? { self.admin.follow() } else { Ok(()) }
    }

    /// Has the PKI service look now.
    pub(super) fn ring_keys(&self) {
        let _ = self.context.key_news.try_send(tokio::sync::oneshot::channel().0);
    }

    /// Applies a change, and gives what an operator should know of it if it adds or removes a key.
    /// The lines of the configuration file are judged together instead, once all have been read.
    pub(super) fn apply_with_warnings(&self, change: Prepared, caller: &Caller) -> Result<Vec<String>> {
        let now = Timestamp::now();
        let apply = |change| self.context.config.apply(change, &caller.provenance());

        match &change {
            _ if caller.origin == Origin::Configuration => apply(change).map(|()| Vec::new()),
            Prepared::Key(names, key) => {
                apply(change.clone())?;
                let warnings = self.context.config.get().keys.warnings_for_new(&names.from, &names.to, key, now);
                for warning in &warnings {
                    log::warning!("PAKC", log::AGENT, "{warning}");
                }
                Ok(warnings)
            }
            Prepared::Plain(Change::RemoveKey { names, usage, fingerprint }) => {
                let is_doomed = |key: &Key| key.is_named(*usage, fingerprint.as_deref());
                let warning =
                    self.context.config.get().keys.warning_for_removal(&names.from, &names.to, is_doomed, now);
                apply(change)?;
                if let Some(warning) = &warning {
                    self.warn_of_removal(warning);
                }
                Ok(Vec::from_iter(warning))
            }
            Prepared::Plain(_) => apply(change).map(|()| Vec::new()),
        }
    }

    /// Logs and alerts what has stopped working with the removal of a key.
    pub(super) fn warn_of_removal(&self, warning: &str) {
        log::warning!("PAKC", log::AGENT, "{warning}");
        // The key is gone by now, so the command must not be reported as failed.
        if let Err(fault) = self.alert("certificate removed", vec![warning.to_owned()]) {
            log::error!("PAKC", log::AGENT, "no alert of that could be raised: {fault}");
        }
    }

    pub(super) fn offer_key(&self, names: &PartnershipId, request: &OfferRequest) -> Result<Reply> {
        let listener = self.inbound.listeners().into_iter().find(|listener| !listener.address.ip().is_unspecified());
        let listener = listener.map(|listener| listener.url().trim_start_matches('r').to_owned());
        let Offer { fingerprints, message, needs_answer } = self.rollover.offer(names, request, listener)?;
        self.admin.follow()?;

        let otherwise = if needs_answer {
            "or you run acceptkey with --ours".to_owned()
        } else {
            let wait = crate::base::text::show_time(request.respond_by);
            format!("or has had the offer and not answered in {wait}")
        };
        let note = format!(
            "key {} is offered in message {}; it signs once {} accepts it, {otherwise}",
            fingerprints.join(", "),
            message.id,
            names.to
        );
        log::ok!("POKC", log::AGENT, "{note}");
        Ok(Reply::note(note, json!({ "id": message.id, "fingerprints": fingerprints })))
    }

    pub(super) fn decide_key(&self, names: &PartnershipId, decision: &Decision) -> Result<Reply> {
        let accepts = decision.accepts;
        let fingerprints = self.rollover.decide(names, decision)?;
        self.admin.follow()?;
        self.ring_keys();
        let note = format!("key {} is {}", fingerprints.join(", "), if accepts { "accepted" } else { "rejected" });
        log::ok!("PAKC", log::AGENT, "{note}");
        Ok(Reply::note(note, json!({ "fingerprints": fingerprints })))
    }

    pub(super) fn request_certificate(
        &self,
        names: &PartnershipId,
        file: Option<PathBuf>,
        arguments: &Arguments,
    ) -> Result<Reply> {
        let config = self.context.config.get();
        let Some(key) = config.keys.own(&names.from, &names.to).into_iter().next() else {
            refuse!(NotAKey, "{names} has no key of ours; addkey makes one");
        };
        let is_fresh = arguments.wants_new_key == Some(true);
        let identity: Identity = key
            .identity()
            .filter(|_| !is_fresh)
            .map_or_else(|| x509::successor(&key.certificate, Timestamp::now()), Ok)?;
        let subject = arguments.subject.clone();
        let file =
            file.map_or_else(|| config.own_key_path(&identity.certificate).map(|path| path.with_extension("csr")), Ok)?;
        if file.exists() {
            refuse!(FileCreate, "{} exists, and certrequest overwrites nothing", file.display());
        }
        // The CA's answer may come after a restart.
        let saved = (is_fresh || key.files.is_empty()).then(|| rollover::save_key(&config, &identity)).transpose()?;
        files::create(&file, 0o644, &x509::request(&identity, subject.as_ref())?)?;
        let kept = saved.as_ref().map_or(String::new(), |path| format!(", and its key in {}", config.show_path(path)));
        let note = format!(
            "the request is in {}{kept}; give the CA's answer to importkey with -fC alone",
            config.show_path(&file)
        );
        Ok(Reply::note(
            note,
            json!({ "request": file.to_string_lossy(), "key": saved.map(|path| path.to_string_lossy().into_owned()) }),
        ))
    }

    pub(super) fn list_keys(&self) -> Reply {
        let config = self.context.config.get();
        Reply::list(
            "key",
            "from to usage state active_from last_used files not_before not_after subject issuer serial fingerprint",
            self.key_rows(&config, config.keys.iter()),
        )
    }

    /// As `listkeys`, but of the loaded keys only the `limit` in use that expire first, each once and in that order.
    pub fn keys_to_watch(&self, limit: usize) -> Vec<Value> {
        let (config, now, mut seen) = (self.context.config.get(), Timestamp::now(), std::collections::HashSet::new());
        let in_use = config
            .keys
            .iter()
            .filter(|(from, to, key)| key.active_from <= now && !config.keys.is_replaced((from, to), key, now));
        let has_pair = |names: PartnershipId| {
            names.from == "*"
                || names.to == "*"
                || [names.reversed(), names].iter().any(|names| !config.pairs_of(names).is_empty())
        };
        let mut keys: Vec<_> = in_use
            .filter(|(from, to, _)| has_pair(PartnershipId::new(from, to)))
            .filter(|(.., key)| seen.insert(&key.certificate.fingerprint))
            .collect();
        keys.sort_by_key(|(.., key)| key.certificate.not_after);
        self.key_rows(&config, keys.into_iter().take(limit))
    }

    /// The offers that wait for an answer follow them.
    fn key_rows<'a>(&self, config: &Config, keys: impl Iterator<Item = (&'a str, &'a str, &'a Key)>) -> Vec<Value> {
        let now = Timestamp::now();
        let found = self.context.read_with_timeout(|store| {
            store
                .traffic
                .save(&store.ledger)
                .and_then(|()| store.ledger.read(|db| Ok((db.key_uses()?, Db::learned_keys(db)?))))
        });
        let (uses, learned) = found.unwrap_or_default();
        let standing = |row: &CemKey| serde_json::to_value(row.standing).unwrap_or_default();
        let loaded = keys.map(|(from, to, key)| {
            let is_its = |row: &&CemKey| row.fingerprint == key.certificate.fingerprint && [(from, to), (to, from)].contains(&(&row.us, &row.partner));
            let row = learned.iter().find(is_its);
            let more = json!({
                "state": if key.active_from <= now { "active".into() } else { row.filter(|row| row.standing != CemStatus::Renewed).map_or("pending".into(), standing) },
                "active_from": (now < key.active_from && key.active_from.as_second() < Key::PENDING.as_second()).then(|| time(key.active_from)),
                "last_used": uses.get(&key.certificate.fingerprint).copied().map(time),
                "files": key.files.iter().map(|file| config.show_path(file)).collect::<Vec<_>>(),
                "is_replaced": config.keys.is_replaced((from, to), key, now),
                "removal_warning": config.keys.warning_for_removal(from, to, |other| other.certificate.der == key.certificate.der, now),
                "reason": row.and_then(|row| row.reason.as_ref()),
            });
            key_row(from, to, key.usage, &key.certificate, more)
        });
        let offer = |row: &CemKey| {
            let respond_by = row.due().map(time);
            let more = json!({ "state": standing(row), "respond_by": respond_by, "last_used": null, "files": [], "is_replaced": false });
            Some(key_row(&row.us, &row.partner, Usage::parse(&row.usage)?, &*rollover::certificate_of(row).ok()?, more))
        };
        let offers = learned.iter().filter(|row| row.standing == CemStatus::Waiting).filter_map(offer);
        loaded.chain(offers).collect()
    }
}
