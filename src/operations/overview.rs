//! What needs an operator, for the dashboard and for the metrics alike.

use super::{Call, MessageFilter, views::MessageSummary};
use crate::{
    base::{clock::Clock, fault::Result},
    model::{State, settings::AckState},
    store::{
        ledger::{Db, Filter, JobKind, Tally},
        timed::TimedReader,
    },
};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// Counting stops here.
const MANY: u64 = 1000;
const NEWEST_SHOWN: usize = 5;
const BARS: i64 = 24;
const HOUR: i64 = 3600;

/// The answer is `None` while the ledger does not answer.
pub struct ShowBacklog;

#[derive(Default, Serialize)]
pub struct Backlog {
    pub attention: Vec<Attention>,
    pub queues: Vec<QueueDepth>,
}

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
    /// Received, but kept from its inbox by the check of its envelopes.
    SetAside,
}

impl Trouble {
    const ALL: [Trouble; 7] = [
        Trouble::Failed,
        Trouble::Unconfirmed,
        Trouble::Rejected,
        Trouble::AckRejected,
        Trouble::AckOverdue,
        Trouble::Retrying,
        Trouble::SetAside,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Trouble::Failed => "failed",
            Trouble::Unconfirmed => "unconfirmed",
            Trouble::Rejected => "rejected",
            Trouble::AckRejected => "ack-rejected",
            Trouble::AckOverdue => "ack-overdue",
            Trouble::Retrying => "retrying",
            Trouble::SetAside => "set-aside",
        }
    }

    /// Finds the open messages that can have this trouble.
    pub fn filter(self) -> MessageFilter {
        let open = MessageFilter { is_open: true, ..MessageFilter::default() };
        match self {
            Trouble::Failed => MessageFilter { state: Some(State::Failed), ..open },
            Trouble::Unconfirmed => MessageFilter { state: Some(State::Unconfirmed), ..open },
            Trouble::Rejected => MessageFilter { state: Some(State::Rejected), ..open },
            Trouble::AckRejected => MessageFilter { ack: Some(AckState::Rejected), ..open },
            Trouble::AckOverdue => MessageFilter { ack: Some(AckState::Overdue), ..open },
            Trouble::Retrying => MessageFilter { state: Some(State::Queued), needs_attention: true, ..open },
            Trouble::SetAside => MessageFilter { state: Some(State::Received), needs_attention: true, ..open },
        }
    }
}

#[derive(Serialize, ToSchema)]
pub struct Attention {
    pub kind: Trouble,
    /// 1000 stands for that many or more.
    pub count: usize,
    /// Of all that are counted, so that just these can be dismissed.
    pub ids: Vec<i64>,
    pub newest: Vec<MessageSummary>,
}

impl Attention {
    fn read(db: &Db, kind: Trouble, filter: &Filter) -> Result<Attention> {
        let found = db.search().find(filter)?;
        let ids: Vec<_> = found.iter().map(|message| message.id).collect();
        let newest = found.into_iter().take(NEWEST_SHOWN).map(|message| filter.discretion.message(message));
        let newest = newest.map(|message| MessageSummary::read(db, message)).collect::<Result<_>>()?;
        Ok(Attention { kind, count: ids.len(), ids, newest })
    }
}

#[derive(Serialize, ToSchema)]
#[schema(as = Queue)]
pub struct QueueDepth {
    /// `send`, `receipt` (ours, to post) or `wait` (for the partner's).
    pub kind: &'static str,
    pub depth: u64,
    pub oldest_seconds: u64,
}

/// 24 bars that end with the present hour; none while the ledger does not answer.
pub struct ShowTraffic {
    pub hours_in_a_bar: i64,
}

/// The messages that were made from `start` on, by their state now.
#[derive(Serialize, ToSchema)]
pub struct Bar {
    pub start: String,
    pub received: u64,
    pub sent: u64,
    pub failed: u64,
}

pub struct Overview {
    pub reader: TimedReader,
    pub clock: Clock,
}

impl Overview {
    pub(super) fn backlog(&self, call: &Call, _: ShowBacklog) -> Result<Option<Backlog>> {
        let now = self.clock.now();
        let scope = call.permit.scope().clone();
        let filters = Trouble::ALL.map(|kind| (kind, Filter { limit: MANY, ..kind.filter().within(&call.permit) }));

        Ok(self.reader.read(move |db| {
            let mut backlog = Backlog::default();
            for (kind, filter) in &filters {
                backlog.attention.push(Attention::read(db, *kind, filter)?);
            }
            for kind in [JobKind::Send, JobKind::Mdn, JobKind::Wait] {
                let (depth, oldest) = db.jobs().backlog(kind, &scope)?;
                let age = oldest.map_or(0, |oldest| now.duration_since(oldest).as_secs().max(0));
                backlog.queues.push(QueueDepth { kind: kind.name(), depth, oldest_seconds: age as u64 });
            }
            Ok(backlog)
        }))
    }

    pub(super) fn traffic(&self, call: &Call, ShowTraffic { hours_in_a_bar }: ShowTraffic) -> Result<Vec<Bar>> {
        let end = (self.clock.now().as_second() / HOUR + 1) * HOUR;
        let start_of = |bars_back| Timestamp::from_second(end - bars_back * hours_in_a_bar * HOUR).ok();
        let starts: Vec<_> = (1..=BARS).rev().filter_map(start_of).collect();
        let scope = call.permit.scope().clone();

        let bars = self.reader.read(move |db| {
            let bar = |(start, Tally { received, sent, failed }): (&Timestamp, Tally)| Bar {
                start: start.to_string(),
                received,
                sent,
                failed,
            };
            Ok(starts.iter().zip(db.search().traffic(&scope, &starts)?).map(bar).collect())
        });
        Ok(bars.unwrap_or_default())
    }
}
