//! `redeliver`: which received messages go to their inboxes once more.

use super::{Call, MessageFilter, Messages, Selection};
use crate::{
    access::Principal,
    base::fault::{Cause, Fault, Result, refuse},
    inbound,
    model::{Message, State},
};
use serde::Serialize;
use utoipa::ToSchema;

pub struct Redeliver(pub Selection);

impl Redeliver {
    pub fn refusal_in_configuration() -> Fault {
        Cause::BadParameter.because("in the configuration it would deliver again at each start; use ctl")
    }
}

#[derive(Default, Serialize, ToSchema)]
pub struct Redelivered {
    /// The messages that have been delivered again, oldest first.
    pub ids: Vec<i64>,
    /// A filter passes over those that are set aside. Each is released by its id.
    pub skipped: Vec<i64>,
    pub failed: Vec<i64>,
    /// Why the first of `failed` has.
    pub first_error: Option<String>,
    /// Only for a message that was named by its id.
    #[serde(flatten)]
    #[schema(ignore)]
    pub one: Option<RedeliveredMessage>,
}

#[derive(Serialize)]
pub struct RedeliveredMessage {
    pub id: i64,
    /// Which repeat this was. Null for the release of a message that was set aside.
    pub repeat: Option<u64>,
    /// Where its documents are now.
    pub files: Vec<String>,
}

impl Messages {
    pub(super) fn redeliver(&self, call: &Call, Redeliver(selection): Redeliver) -> Result<Redelivered> {
        if *call.permit.principal() == Principal::Configuration {
            return Err(Redeliver::refusal_in_configuration());
        }
        match selection {
            Selection::One(name) => self.redeliver_one(call, self.lookup.message(&call.permit, &name)?),
            Selection::Matching(filter) => self.redeliver_matching(call, filter),
        }
    }

    fn redeliver_one(&self, call: &Call, message: Message) -> Result<Redelivered> {
        let (message, redelivery) = self.inbound.redeliver(message, call.by())?;
        let files = message.files.into_iter().map(|file| file.path).collect();

        let one = RedeliveredMessage { id: message.id, repeat: redelivery.repeat(), files };
        Ok(Redelivered { ids: vec![message.id], one: Some(one), ..Redelivered::default() })
    }

    fn redeliver_matching(&self, call: &Call, filter: MessageFilter) -> Result<Redelivered> {
        if filter == MessageFilter::default() {
            refuse!(BadParameter, "give a filter, since without one all messages would be delivered again");
        }
        if filter.ack.is_some() || filter.state.is_some_and(|state| state != State::Received) {
            refuse!(BadParameter, "only received messages can be delivered again, and that filter finds none of them");
        }
        let received = MessageFilter { state: Some(State::Received), ..filter }.within(&call.permit);

        let ids = self.lookup.ids(&received, inbound::has_documents)?;
        if let Some(partner) = received.partner.as_ref().filter(|_| ids.is_empty()) {
            self.store
                .ledger
                .read(|db| super::known_partner::check_partner(&self.config.get(), db, &received.scope, partner))?;
        }

        let mut done = Redelivered::default();
        for id in ids {
            // An operator who sees that the filter was too wide can stop it by leaving.
            if !(call.is_waiting)() {
                break;
            }
            if let Err(fault) = self.redeliver_found(call, id, &mut done) {
                done.failed.push(id);
                done.first_error.get_or_insert_with(|| call.permit.discretion().fault(fault).to_string());
            }
        }
        Ok(done)
    }

    fn redeliver_found(&self, call: &Call, id: i64, done: &mut Redelivered) -> Result<()> {
        match self.lookup.by_ids(&[id])?.pop() {
            None => refuse!(NotFound, "message {id} has just left the ledger"),
            Some(message) if message.is_set_aside() => done.skipped.push(id),
            Some(message) => done.ids.push(self.inbound.redeliver(message, call.by())?.0.id),
        }
        Ok(())
    }
}
