//! Commerce Suite's `workorder` table: each new row runs once, and gets its status written back.
//!
//! Only the ledger that has a row's sends can run it again without doubling them. So a row whose agent has died waits
//! for that agent, unless another shares its ledger.

use super::{OrderOutcome, Runner};
use crate::{
    base::{
        fault::{Cause, Result},
        log,
    },
    registry::Registry,
    scheduler::{
        Next,
        health::{Health, Impact, Part},
    },
    store::{
        Store,
        suite::{OpenOrder, Suite, TakenOrder},
    },
};
use std::{collections::VecDeque, sync::Arc};

const PART: Part = Part::only("tables");

/// An order that has run, and whose row does not say so yet.
struct Ran {
    order: TakenOrder,
    has_failed: bool,
}

pub struct SuiteOrders {
    config: Arc<Registry>,
    store: Arc<Store>,
    health: Health,
    runner: Arc<dyn Runner>,
    /// What the last reading of the table has found for this node.
    waiting: VecDeque<OpenOrder>,
    /// Whether a row has run since that reading, so that more may have come.
    is_busy: bool,
    unsettled: Option<Ran>,
}

impl SuiteOrders {
    pub fn new(config: Arc<Registry>, store: Arc<Store>, health: Health, runner: Arc<dyn Runner>) -> SuiteOrders {
        SuiteOrders { config, store, health, runner, waiting: VecDeque::new(), is_busy: false, unsettled: None }
    }

    /// Runs one row.
    pub fn run(&mut self) -> Next {
        let Some(suite) = self.store.suite.get() else {
            self.health.clear(&PART);
            return Next::Done;
        };
        match self.run_next_row(&suite) {
            Ok(next) => {
                self.health.clear(&PART);
                next
            }
            Err(fault) => {
                self.waiting.clear();
                self.health.report(PART, Impact::Partial, format!("work orders wait: {}", fault.text));
                Next::Retry(fault)
            }
        }
    }

    fn run_next_row(&mut self, suite: &Suite) -> Result<Next> {
        self.runner.check_ready()?;
        self.settle(suite)?;

        let node = self.store.node()?;
        if self.waiting.is_empty() {
            self.waiting = self.orders_for(suite, &node)?;
            self.is_busy = false;
        }
        if let Some(open) = self.waiting.pop_front() {
            self.take_and_run(suite, open, &node)?;
        }

        let has_more = self.is_busy || !self.waiting.is_empty();
        Ok(if has_more { Next::Again } else { Next::After(self.config.get().settings().work_orders.interval) })
    }

    /// The new rows, after those that this node or a dead one of its ledger has begun.
    fn orders_for(&self, suite: &Suite, node: &str) -> Result<VecDeque<OpenOrder>> {
        let mut orders = suite.open_orders()?;
        let mut owners = vec![node.to_owned()];
        if orders.iter().any(|order| !order.is_new()) {
            let nodes = self.store.ledger.read(|db| db.nodes().all())?;
            owners.extend(nodes.into_iter().filter(|other| !other.is_alive).map(|other| other.id));
        }

        orders.retain(|order| order.is_new() || owners.iter().any(|owner| order.is_run_by(owner)));
        Ok(orders.into())
    }

    fn take_and_run(&mut self, suite: &Suite, open: OpenOrder, node: &str) -> Result<()> {
        let id = open.id;
        let order = match suite.take_order(open, node) {
            Ok(Some(order)) => order,
            Ok(None) => return Ok(()),
            // A row that the database will not give us must not hold up those behind it.
            Err(fault) if fault.cause != Cause::Database && !self.waiting.is_empty() => {
                log::debug!("POPT", log::AGENT, "work order {id} of the table waits: {fault}");
                return Ok(());
            }
            Err(fault) => return Err(fault.during(format_args!("work order {id}"))),
        };

        let mut has_failed = false;
        for row in &order.rows {
            let name = format!("workorder {id}");
            has_failed |=
                self.runner.run_order(&name, row.command.as_bytes(), &row.label.identity())? != OrderOutcome::Done;
        }
        self.is_busy = true;
        self.unsettled = Some(Ran { order, has_failed });
        self.settle(suite)
    }

    fn settle(&mut self, suite: &Suite) -> Result<()> {
        let Some(Ran { order, has_failed }) = &self.unsettled else { return Ok(()) };
        suite.end_order(order, *has_failed)?;

        if *has_failed {
            log::error!("POPT", log::AGENT, "work order {} of the table failed", order.id);
        } else {
            log::ok!("POPT", log::AGENT, "work order {} of the table is done", order.id);
        }
        self.unsettled = None;
        Ok(())
    }
}
