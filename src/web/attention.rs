//! What needs an operator, for the dashboard and for the metrics alike.

use super::{
    problem::Answer,
    shaped,
    shapes::{Key, Message, word},
};
use crate::{
    agent::{Agent, messages::summary},
    base::fault::Result,
    registry::risks::EXPIRY_WARNING,
    store::ledger::{Db, Filter, JobKind},
};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use utoipa::ToSchema;

/// Counting stops here.
const MANY: u64 = 1000;
const SHOWN: usize = 5;

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Trouble {
    Failed,
    Unconfirmed,
    Rejected,
    AckRejected,
    AckOverdue,
    /// Queued again after an attempt that failed.
    Retrying,
}

#[derive(Serialize, ToSchema)]
pub struct Attention {
    pub kind: Trouble,
    /// 1000 stands for that many or more.
    pub count: usize,
    newest: Vec<Message>,
}

#[derive(Serialize, ToSchema)]
pub struct Queue {
    /// `send`, `receipt` (ours, to post) or `wait` (for the partner's).
    pub kind: String,
    pub depth: u64,
    pub oldest_seconds: u64,
}

impl Trouble {
    /// The option of `listmessages` that finds it, and its value.
    pub fn option(self) -> (&'static str, String) {
        match self {
            Trouble::AckRejected => ("ack", "rejected".to_owned()),
            Trouble::AckOverdue => ("ack", "overdue".to_owned()),
            Trouble::Retrying => ("state", "queued".to_owned()),
            state => ("state", word(&state)),
        }
    }

    fn find(self, db: &Db) -> Result<(usize, serde_json::Value)> {
        let (name, value) = self.option();
        let (state, acknowledgement) = if name == "state" { (Some(value), None) } else { (None, Some(value)) };
        let has_error = self == Trouble::Retrying;
        let found = db.messages(&Filter {
            state,
            acknowledgement,
            has_error,
            is_open: true,
            limit: MANY,
            ..Filter::default()
        })?;
        Ok((found.len(), found.iter().take(SHOWN).map(summary).collect()))
    }
}

/// `None` while the ledger does not answer. Blocks.
pub fn troubles(agent: &Agent) -> Option<Vec<Attention>> {
    use Trouble::*;
    let kinds = [Failed, Unconfirmed, Rejected, AckRejected, AckOverdue, Retrying];
    let found = agent.context.read_with_timeout(move |store| {
        store.ledger.read(|db| kinds.iter().map(|kind| kind.find(db)).collect::<Result<Vec<_>>>())
    })?;
    kinds
        .into_iter()
        .zip(found)
        .map(|(kind, (count, newest))| Some(Attention { kind, count, newest: shaped(newest).ok()? }))
        .collect()
}

/// The same.
pub fn queues(agent: &Agent) -> Option<Vec<Queue>> {
    let queue = |db: &Db, kind: JobKind| {
        let (depth, oldest) = db.backlog(kind)?;
        let age = oldest.map_or(0, |oldest| Timestamp::now().duration_since(oldest).as_secs().max(0));
        Ok(Queue { kind: kind.name().to_owned(), depth, oldest_seconds: age as u64 })
    };
    let kinds = [JobKind::Send, JobKind::Mdn, JobKind::Wait];
    agent
        .context
        .read_with_timeout(move |store| store.ledger.read(|db| kinds.into_iter().map(|kind| queue(db, kind)).collect()))
}

/// The offers that wait for an answer, and the `limit` certificates in use that expire first. Blocks.
pub fn certificates(agent: &Agent, limit: usize) -> Answer<(Vec<Key>, Vec<Key>)> {
    Ok(shaped::<Vec<Key>>(agent.keys_to_watch(limit).into())?.into_iter().partition(|key| key.state == "waiting"))
}

pub fn expiry(key: &Key) -> Timestamp {
    key.not_after.parse().unwrap_or(Timestamp::MAX)
}

pub fn is_soon(key: &Key) -> bool {
    expiry(key).duration_since(Timestamp::now()) < EXPIRY_WARNING
}
