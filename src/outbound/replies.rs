//! Sending the 997s, 999s, TA1s and CONTRLs that we have written.

use super::{
    profile::SendProfile,
    queueing::SendQueue,
    sealing::{Sealed, Sealer},
};
use crate::{
    base::fault::Result,
    model::{
        PartnershipId, SendOrder,
        address::Scheme,
        settings::{EdiCheck, Setting},
    },
    registry::Config,
    store::ledger::Settlement,
};
use std::io::BufRead;

/// A reply as it goes on the wire.
pub struct Reply<'a> {
    /// The id of the message that it answers.
    pub answers: i64,
    pub file_name: String,
    pub content_type: &'static str,
    pub size: u64,
    pub content: &'a mut dyn BufRead,
}

#[derive(Clone)]
pub struct ReplySender {
    pub(super) sealer: Sealer,
    pub(super) queue: SendQueue,
}

/// The replies to one partner that go into one commit.
pub struct ReplyBatch<'a> {
    sender: &'a ReplySender,
    config: &'a Config,
    names: PartnershipId,
    sealed: Vec<Sealed>,
}

impl ReplySender {
    /// Drops what we owe for the messages that have come under these names, and says how many they were.
    pub fn cancel_all_for(&self, names: &PartnershipId) -> Result<u64> {
        let names = names.clone();
        self.queue.store.ledger.write(move |db| db.replies().cancel_all(&names)).wait()
    }

    /// `names` are those that the replies go under.
    pub fn batch<'a>(&'a self, config: &'a Config, names: PartnershipId) -> ReplyBatch<'a> {
        ReplyBatch { sender: self, config, names, sealed: Vec::new() }
    }
}

impl ReplyBatch<'_> {
    pub fn seal(&mut self, reply: Reply) -> Result<()> {
        let order = self.order(reply.content_type);
        let profile = SendProfile::new(self.config, &order)?;
        let sealer = &self.sender.sealer;

        let message = sealer.new_message(&profile, Some(reply.file_name), reply.size)?;
        let mut sealed = sealer.seal(&profile, message, reply.content)?;
        sealed.contents.answers_to = Some(reply.answers);
        self.sealed.push(sealed);
        Ok(())
    }

    /// Queues them all in the commit that settles their debts. False, and none is queued, if another node was quicker.
    pub fn queue(self, settlement: Settlement) -> Result<bool> {
        if self.sealed.is_empty() {
            let ledger = &self.sender.queue.store.ledger;
            return ledger.write(move |db| db.replies().settle(&settlement)).wait();
        }
        self.sender.queue.add_settling(self.sealed, Some(settlement)).map(|queued| !queued.is_empty())
    }

    /// A reply mirrors the ids and the test flag of what it answers, right or wrong, so it is not checked.
    fn order(&self, content_type: &str) -> SendOrder {
        let pair = self.config.sending_pair(&self.names, Scheme::Https);
        let scheme = if pair.is_ok() { Scheme::Https } else { Scheme::Http };
        let pair = self.config.find_sending_pair(&self.names, scheme);

        let mut settings = vec![Setting::EdiCheck(EdiCheck::Off)];
        if self.config.settings_for(pair.map(|pair| &**pair), None).document.content_type.is_none() {
            settings.push(Setting::ContentType(content_type.to_owned()));
        }
        SendOrder { scheme, names: self.names.clone(), overrides: settings.into_iter().collect() }
    }
}
