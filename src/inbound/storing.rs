//! From an accepted message to the one commit that stores it.

use super::{body::Body, naming, opening::Accepted, request::InboundRequest};
use crate::{
    base::fault::Result,
    model::Message,
    places::{
        dispatch::{Dispatch, Postings},
        events::Subscriptions,
        inbox::{Also, Arrival, Record, Reply, Stage},
    },
};
use jiff::Timestamp;
use std::path::Path;

impl InboundRequest {
    /// Routes the documents and hands them to the inbox's thread, which replies. They were written into
    /// `first_stage`, which is that of the pair's own inbox.
    pub(super) fn submit(
        &self,
        accepted: Accepted,
        body: Body,
        pair_inbox: &Path,
        first_stage: &Stage,
        reply: Reply,
    ) -> Result<()> {
        let Accepted { mut message, verified, cem } = accepted;
        let mdn = self.mdn(Ok(&verified.mic))?;
        let content_key = verified.content_key.clone();

        let is_held = pair_inbox == self.config.held_folder();
        let inbox = self.config.routed_inbox(&message).filter(|_| !is_held).unwrap_or(pair_inbox);
        let template = self.settings().receiving.file_name.as_str();
        let name = |given: Option<&str>, message: &Message| naming::inbox_name(template, given, message);
        let Dispatch { stage, staged: documents, postings } =
            Dispatch::new((&self.config, &self.inbound.inboxes), verified, (first_stage, inbox), &mut message, name)?;

        let also = self.consequences(&message, cem, postings);
        let store = &self.inbound.context.store;
        let (archived, body_file) = store.prepare(self.headers.clone(), body.into_spool()?, content_key)?;
        let record = Record {
            message,
            archived,
            mdn,
            later: self.mdn_job(),
            repeats_since: self.repeats_since(),
            is_held,
            is_acknowledged: self.handover.is_some(),
            also: (!is_held).then_some(also),
        };
        self.inbound.inboxes.submit(&stage, Arrival { documents, body_file, record }, reply);
        Ok(())
    }

    /// What else the commit does: keys, deliveries to other systems, and the sends that this message acknowledges.
    fn consequences(&self, message: &Message, cem: Option<Also>, postings: Postings) -> Also {
        let followers = self.followers();
        let acknowledges = message.edi.as_ref().is_some_and(|edi| !edi.acknowledges.is_empty());
        let of_sends =
            acknowledges.then(|| Subscriptions::of_sends(&self.inbound.context, &self.names.reversed(), false));

        Box::new(move |tx, message| {
            if let Some(cem) = cem {
                cem(tx, message)?;
            }
            postings.add(tx, &followers, message)?;
            followers.received(tx, message)?;
            if let Some(of_sends) = of_sends {
                of_sends.or_alerts_of(&followers).acknowledged(tx, message)?;
            }
            Ok(())
        })
    }

    /// From when on a message under the same Message-ID makes this one a repeat.
    fn repeats_since(&self) -> Timestamp {
        if self.is_replay {
            return Timestamp::default();
        }
        self.first_arrived().checked_sub(self.settings().retention.duplicate_window).unwrap_or_default()
    }
}
