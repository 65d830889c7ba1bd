//! The `workorder` table: each row runs once, on one node, and gets its status written back.

use super::Agent;
use crate::{
    base::{fault::Result, log, text},
    store::{self, ledger::Db},
};
use std::{sync::Arc, time::Duration};

/// A shared ledger is asked this often anyway.
const SHARED_INTERVAL: Duration = Duration::from_secs(1);
const LONGEST_RESULT: usize = 64 * 1024;

impl Agent {
    pub(super) fn watch_order_table(self: &Arc<Self>) {
        let (context, mut is_cut_short) = (&self.context, false);
        loop {
            // Trouble with the ledger is logged where it is noticed first.
            while !context.lifecycle.stopping.is_cancelled() && self.run_next_row(&mut is_cut_short) == Ok(true) {}
            let interval = context.config.get().settings().work_orders.interval;
            let wait = if context.store.ledger.is_shared() { interval.min(SHARED_INTERVAL) } else { interval };
            if !context.pause(wait, &context.lifecycle.stopping) {
                return;
            }
        }
    }

    /// False if there was none.
    fn run_next_row(self: &Arc<Self>, is_cut_short: &mut bool) -> Result<bool> {
        let ledger = &self.context.store.ledger;
        if *is_cut_short {
            *is_cut_short = ledger.write(Db::return_order).wait().map(|_| false)?;
        }
        if self.node.is_joining() || !ledger.read(Db::has_new_order)? {
            return Ok(false);
        }
        let (fresh, _running) =
            (format!("row {}", store::new_uid(jiff::Timestamp::now())?), self.outbound.tasks.token());
        let Some((id, commands, run)) = ledger.write(move |tx| tx.take_order(&fresh)).wait()? else { return Ok(false) };
        *is_cut_short = true;
        let reason = self.run_work_order(&format!("workorder {id}"), commands.as_bytes(), &run)?.err();
        match reason {
            None => log::ok!("POPT", log::AGENT, "work order {id} of the table is done"),
            Some(_) => log::error!("POPT", log::AGENT, "work order {id} of the table failed; its row has the reason"),
        }
        let status = if reason.is_some() { "failed" } else { "done" };
        ledger
            .write(move |tx| {
                tx.end_order(id, status, reason.as_deref().map(|reason| text::clip(reason, LONGEST_RESULT)))
            })
            .wait()?;
        *is_cut_short = false;
        Ok(true)
    }
}
