//! Finding messages within a permit's scope. Every operation on messages starts here, so to a confined
//! principal another partner's message is one that does not exist.

use crate::{
    access::{Permit, Principal, trail},
    base::fault::{Result, refuse},
    model::{
        Concerning, Message, State,
        settings::{AckState, Choice},
    },
    store::{Store, ledger::Filter},
};
use jiff::Timestamp;
use std::{fmt, sync::Arc};

/// So many messages are in memory at once while a filter is searched through.
const PAGE: u64 = 1000;
/// The most that one filter selects, which bounds the list of their ids.
const MOST_SELECTED: u64 = 1_000_000;
const IDS_IN_THE_RECORD: usize = 20;

/// Our id of a message, or its Message-ID.
#[derive(Debug, Clone)]
pub struct MessageName(pub String);

impl From<i64> for MessageName {
    fn from(id: i64) -> MessageName {
        MessageName(id.to_string())
    }
}

impl fmt::Display for MessageName {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// The messages that meet all of the conditions that are given.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct MessageFilter {
    pub from: Option<String>,
    pub to: Option<String>,
    /// The far side, in either direction.
    pub partner: Option<String>,
    pub state: Option<State>,
    pub ack: Option<AckState>,
    pub since: Option<Timestamp>,
    pub until: Option<Timestamp>,
    /// Text in the Message-ID, file name, subject, error or EDI envelope.
    pub search: Option<String>,
    /// The whole number of a document, of an order that it refers to, or of an envelope. It takes the place of `search`.
    pub number: Option<String>,
    /// Only these.
    pub ids: Option<Vec<i64>>,
    /// Only those that the dashboard shows.
    pub needs_attention: bool,
    /// Only those with a lower id.
    pub before: Option<i64>,
    /// Only those that have not been dismissed, resubmitted or replayed.
    pub is_open: bool,
    /// Only the newest so many.
    pub limit: Option<u64>,
}

impl MessageFilter {
    pub(super) fn within(&self, permit: &Permit) -> Filter {
        Filter {
            scope: permit.scope().clone(),
            discretion: permit.discretion(),
            from: self.from.clone(),
            to: self.to.clone(),
            partner: self.partner.clone(),
            state: self.state.map(|state| state.name().to_owned()),
            acknowledgement: self.ack.map(|ack| ack.choice_name().to_owned()),
            since: self.since,
            until: self.until,
            search: self.search.clone(),
            number: self.number.clone(),
            ids: self.ids.clone(),
            needs_attention: self.needs_attention,
            before: self.before,
            is_open: self.is_open,
            limit: self.limit.unwrap_or(MOST_SELECTED),
            ..Filter::default()
        }
    }
}

/// The messages that an operation acts on.
#[derive(Debug, Clone)]
#[expect(clippy::large_enum_variant, reason = "there is one for each request")]
pub enum Selection {
    One(MessageName),
    Matching(MessageFilter),
}

/// For the record of changes.
impl fmt::Display for Selection {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Selection::One(name) => name.fmt(f),
            Selection::Matching(MessageFilter { ids: Some(ids), .. }) => {
                let named: Vec<_> = ids.iter().take(IDS_IN_THE_RECORD).map(i64::to_string).collect();
                f.write_str(&named.join(", "))?;
                match ids.len() - named.len() {
                    0 => Ok(()),
                    more => write!(f, " and {more} more"),
                }
            }
            Selection::Matching(MessageFilter { state: Some(state), .. }) => write!(f, "--state={}", state.name()),
            Selection::Matching(MessageFilter { ack: Some(ack), .. }) => write!(f, "--ack={}", ack.choice_name()),
            Selection::Matching(_) => f.write_str("by a filter"),
        }
    }
}

#[derive(Clone)]
pub struct Lookup {
    store: Arc<Store>,
}

impl Lookup {
    pub fn new(store: Arc<Store>) -> Lookup {
        Lookup { store }
    }

    pub(super) fn message(&self, permit: &Permit, name: &MessageName) -> Result<Message> {
        let found = self.store.ledger.read(|db| db.messages().named(&name.0, false))?;
        visible(permit, name, found)
    }

    /// Where a send and a received message have the same Message-ID, this is the send.
    pub(super) fn send_or_received(&self, permit: &Permit, name: &MessageName) -> Result<Message> {
        match self.store.ledger.read(|db| db.messages().named(&name.0, true))? {
            Some(send) => visible(permit, name, Some(send)),
            None => self.message(permit, name),
        }
    }

    /// The ids of the messages that match and that `select` wants, oldest first.
    pub(super) fn ids(&self, filter: &Filter, mut select: impl FnMut(&Message) -> bool) -> Result<Vec<i64>> {
        let mut ids = Vec::new();
        let mut page = filter.clone();
        let mut left = filter.limit;

        while left > 0 {
            page.limit = left.min(PAGE);
            let found = self.store.ledger.read(|db| db.search().find(&page))?;
            for message in found.iter().filter(|message| select(message)) {
                trail::note_touched(Concerning::partner(message.partner()));
                ids.push(message.id);
            }
            if (found.len() as u64) < page.limit {
                break;
            }
            page.before = found.last().map(|oldest| oldest.id);
            left -= page.limit;
        }
        ids.reverse();
        Ok(ids)
    }

    /// Those that are still there, as they are now.
    pub(super) fn by_ids(&self, ids: &[i64]) -> Result<Vec<Message>> {
        self.store.ledger.read(|db| ids.iter().filter_map(|id| db.messages().get(*id).transpose()).collect())
    }
}

fn visible(permit: &Permit, name: &MessageName, found: Option<Message>) -> Result<Message> {
    match (found.filter(|message| permit.scope().has_message(message)), permit.principal()) {
        (Some(message), _) => {
            trail::note_touched(Concerning::partner(message.partner()));
            Ok(message)
        }
        (None, Principal::Web(_)) => refuse!(NotFound, "there is no message {name}"),
        (None, _) => refuse!(NotFound, "there is no message {name}; listmessages shows the ids"),
    }
}
