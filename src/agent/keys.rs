//! The PKI service's rounds.

use super::Agent;
use crate::{
    base::{fault::Cause, log},
    context::KeyNews,
};
use jiff::Timestamp;
use std::{
    sync::Arc,
    time::{Duration, Instant},
};
use tokio::sync::mpsc::Receiver;

const INTERVAL: Duration = Duration::from_secs(10);
/// Other nodes may have news.
const SHARED_INTERVAL: Duration = Duration::from_secs(1);
const EXPIRY_INTERVAL: Duration = Duration::from_secs(600);

impl Agent {
    pub(super) fn tend_keys(self: &Arc<Self>, mut news: Receiver<KeyNews>) {
        let (context, mut last_trouble) = (&self.context, None);
        let (mut looked, mut asker): (Option<(Instant, std::sync::Weak<_>)>, Option<KeyNews>) = (None, None);
        let dependents = &self.operations.edits.dependents;
        loop {
            let mut round = || {
                if context.store.ledger.is_shared() {
                    self.operations.edits.follow()?;
                }
                dependents.load_keys(false)?;
                drop(asker.take());
                self.rollover.follow_offers(Timestamp::now()).and_then(|()| dependents.load_keys(false))?;
                self.rollover.alert_of_offers(Timestamp::now()).and_then(|()| dependents.load_keys(false))?;
                if looked
                    .as_ref()
                    .is_none_or(|(at, config)| at.elapsed() > EXPIRY_INTERVAL || !context.config.is_still(config))
                {
                    self.rollover.renew(Timestamp::now()).and_then(|()| dependents.load_keys(false))?;
                    let warnings = self.rollover.expiry_warnings(Timestamp::now());
                    warnings.iter().for_each(|line| log::warning!("PAKC", log::AGENT, "{line}"));
                    dependents.alert("certificate expiry", warnings)?;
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
            self.listeners.follow_tls_files();
            let wait = if context.store.ledger.is_shared() { SHARED_INTERVAL } else { INTERVAL };
            match context.runtime.block_on(
                context.lifecycle.stopping.run_until_cancelled(async { tokio::time::timeout(wait, news.recv()).await }),
            ) {
                Some(told) => asker = told.ok().flatten(),
                None => return,
            }
        }
    }
}
