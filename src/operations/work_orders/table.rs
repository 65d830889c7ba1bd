//! The `workorder` table: each row runs once, on one node, and gets its status written back.
//!
//! A running row is under this node's lease, so the take-over from a dead node makes it new again.

use super::{OrderOutcome, Runner};
use crate::{
    base::{fault::Result, log, text},
    registry::Registry,
    scheduler::Next,
    store::{self, Store},
};
use std::{sync::Arc, time::Duration};

/// A shared ledger is asked this often anyway.
const SHARED_INTERVAL: Duration = Duration::from_secs(1);
const LONGEST_RESULT: usize = 64 * 1024;

pub struct OrderTable {
    config: Arc<Registry>,
    store: Arc<Store>,
    runner: Arc<dyn Runner>,
    /// A fault has cut the last run short, so its row may still be marked as running here.
    may_hold_row: bool,
}

impl OrderTable {
    pub fn new(config: Arc<Registry>, store: Arc<Store>, runner: Arc<dyn Runner>) -> OrderTable {
        OrderTable { config, store, runner, may_hold_row: false }
    }

    /// Runs one row. Trouble with the ledger is logged where it is noticed first.
    pub fn run(&mut self) -> Next {
        self.run_next_row().unwrap_or_else(Next::Retry)
    }

    fn run_next_row(&mut self) -> Result<Next> {
        let ledger = &self.store.ledger;
        self.runner.check_ready()?;
        if self.may_hold_row {
            ledger.write(|db| db.order_rows().free_own()).wait()?;
            self.may_hold_row = false;
        }
        if !ledger.read(|db| db.order_rows().has_new())? {
            return Ok(Next::After(self.interval()));
        }

        let fresh_identity = format!("row {}", store::new_uid(jiff::Timestamp::now())?);
        self.may_hold_row = true;
        let taken = ledger.write(move |db| db.order_rows().take(&fresh_identity)).wait()?;
        let next = match taken {
            Some(store::ledger::TakenOrder { id, commands, identity }) => {
                let outcome = self.runner.run_order(&format!("workorder {id}"), commands.as_bytes(), &identity)?;
                self.end_row(id, outcome)?;
                Next::Again
            }
            // Another node was quicker.
            None => Next::After(self.interval()),
        };
        self.may_hold_row = false;
        Ok(next)
    }

    fn end_row(&self, id: i64, outcome: OrderOutcome) -> Result<()> {
        let ledger = &self.store.ledger;
        match outcome {
            OrderOutcome::Done => {
                log::ok!("POPT", log::AGENT, "work order {id} of the table is done");
                ledger.write(move |db| db.order_rows().mark_done(id)).wait()
            }
            OrderOutcome::Failed { reason } => {
                log::error!("POPT", log::AGENT, "work order {id} of the table failed; its row has the reason");
                ledger.write(move |db| db.order_rows().mark_failed(id, text::clip(&reason, LONGEST_RESULT))).wait()
            }
        }
    }

    fn interval(&self) -> Duration {
        let interval = self.config.get().settings().work_orders.interval;
        if self.store.ledger.is_shared() { interval.min(SHARED_INTERVAL) } else { interval }
    }
}
