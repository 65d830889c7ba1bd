//! What a round of judging writes to the ledger. A miss and its alert are in one commit, so it alerts once.

use super::{
    Surroundings,
    notices::{Case, Finding, Notice, raise_alerts},
};
use crate::{
    base::{fault::Result, log},
    model::Expectation,
    store::ledger::{Db, OrderId, Serial, Watch},
};
use jiff::{SignedDuration, Timestamp};

/// How long an order that was met, and a miss that was cleared, are remembered.
const MEMORY: SignedDuration = SignedDuration::from_hours(90 * 24);

pub(super) enum Change {
    PutWatch(Serial, String, Watch),
    EndWatch(Serial, String),
    Await { id: OrderId, due: Timestamp, look: Timestamp },
    Meet(OrderId, Timestamp),
    Reopen(OrderId),
    SetLook(OrderId, Option<Timestamp>),
    Miss(OrderId, Timestamp),
    Clear(OrderId, Timestamp),
}

impl Change {
    fn apply(&self, db: &Db) -> Result<()> {
        match self {
            Change::PutWatch(serial, partner, watch) => db.expectations().put_watch(*serial, partner, watch),
            Change::EndWatch(serial, partner) => db.expectations().end_watch(*serial, partner),
            Change::Await { id, due, look } => db.awaited_orders().add(id, *due, *look),
            Change::Meet(id, at) => db.awaited_orders().meet(id, *at),
            Change::Reopen(id) => db.awaited_orders().reopen(id),
            Change::SetLook(id, look) => db.awaited_orders().set_look(id, *look),
            Change::Miss(id, due) => db.misses().add(id, *due),
            Change::Clear(id, at) => db.misses().clear(id, *at),
        }
    }
}

/// What a round has found, to be committed as one.
#[derive(Default)]
pub struct Findings {
    pub(super) changes: Vec<Change>,
    notices: Vec<Notice>,
}

impl Findings {
    pub(super) fn of(changes: Vec<Change>) -> Findings {
        Findings { changes, notices: Vec::new() }
    }

    pub(super) fn report(
        &mut self,
        surroundings: &Surroundings,
        expectation: &Expectation,
        id: &OrderId,
        due: Timestamp,
        finding: Finding,
    ) {
        if finding == Finding::Missed {
            self.changes.push(Change::Miss(id.clone(), due));
        }
        let due = due.to_zoned_datetime(surroundings.roster.zone(expectation, &id.partner));
        let case = Case { expectation, partner: &id.partner, order: &id.number, is_test: id.is_test, due };
        self.notices.push(case.notice(finding, surroundings.subscriptions(&id.partner, expectation.direction)));
    }

    pub fn is_empty(&self) -> bool {
        self.changes.is_empty()
    }

    pub fn apply(&self, db: &Db, now: Timestamp) -> Result<()> {
        if self.is_empty() {
            return Ok(());
        }
        self.changes.iter().try_for_each(|change| change.apply(db))?;
        db.expectations().forget_settled(now.checked_sub(MEMORY).unwrap_or(Timestamp::MIN))?;
        raise_alerts(db, &self.notices)
    }

    pub fn log(&self) {
        for notice in &self.notices {
            log::warning!("OUTM", log::AGENT, "{}", notice.line);
        }
    }
}
