//! Sending a Certificate Exchange Message: our offer of a certificate, or our answer to the partner's.

use super::{
    mdn::check_host,
    profile::{SendProfile, check_send},
    queueing::SendQueue,
    sealing::Sealer,
};
use crate::{
    base::{
        clock::later,
        fault::{Cause, Result},
        log,
    },
    model::{
        Message, PartnershipId, SendOrder, address,
        address::Scheme,
        cem,
        settings::{MdnRequest, Setting},
    },
    protocol::as2::cem::{Exchange, Items},
    registry::{Config, Registry},
};
use std::{sync::Arc, time::Duration};

/// The time that a key gets to reach the other nodes of a cluster, before the partner hears of it.
const TIME_TO_SPREAD: Duration = Duration::from_secs(3);

#[derive(Clone)]
pub struct CemSender {
    pub(super) config: Arc<Registry>,
    pub(super) sealer: Sealer,
    pub(super) queue: SendQueue,
}

impl CemSender {
    /// Fails if a message to this partner could not be sealed.
    pub fn check(&self, names: &PartnershipId) -> Result<()> {
        let config = self.config.get();
        if config.find_sending_pair(names, Scheme::Http).is_some_and(|pair| pair.sends_plain()) {
            return Err(
                Cause::BadParameter.because(format!("{names} sends plain files by SFTP, and uses no certificate"))
            );
        }
        check_send(&config, &order(names))
    }

    /// `url` is where the partner wants an answer; the pair's URL serves if it is on no host of the partner's.
    pub fn send(&self, names: &PartnershipId, exchange: &Exchange, url: Option<String>) -> Result<Message> {
        let config = self.config.get();
        let order = order(names);
        let profile = SendProfile::new(&config, &order)?;
        let now = self.sealer.clock.now();

        let is_offer = matches!(exchange.items, Items::Request(_));
        let name = if is_offer { "certificate offer" } else { "answer to a certificate offer" };
        let mut bundle = exchange.write(&names.from, now)?;
        let mut message = self.sealer.new_message(&profile, Some(name.to_owned()), bundle.len)?;
        message.terms.bundle = Some(bundle.content_type);
        message.terms.url = url.filter(|url| may_answer_at(&config, names, url));

        let mut sealed = self.sealer.seal(&profile, message, &mut bundle.body)?;
        if config.is_admin() || self.sealer.store.ledger.is_shared() {
            sealed.job.due = later(now, TIME_TO_SPREAD);
        }
        self.queue.add(vec![sealed])?.pop().ok_or_else(|| Cause::Busy.because("the message was not queued"))
    }
}

fn order(names: &PartnershipId) -> SendOrder {
    let settings = [
        Setting::Sign(true),
        Setting::Mdn(MdnRequest::Signed),
        Setting::Compress(false),
        Setting::Subject(cem::SUBJECT.to_owned()),
    ];
    SendOrder { scheme: Scheme::Http, names: names.clone(), overrides: settings.into_iter().collect() }
}

fn may_answer_at(config: &Config, names: &PartnershipId, url: &str) -> bool {
    let url = address::url(url).map_err(|text| Cause::BadUrl.because(text));
    let checked = url.and_then(|url| check_host(config, names, &url));
    if let Err(fault) = &checked {
        log::warning!("POKC", log::AGENT, "the answer goes to the pair's URL: {}", fault.text);
    }
    checked.is_ok()
}
