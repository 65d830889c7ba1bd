//! What the services do when this agent joins a shared ledger, and for as long as it is a node of it.

use super::{Agent, wiring::Root};
use crate::{
    access::Principal,
    base::{
        fault::{Cause, Result},
        log::{self, lock},
    },
    cluster::node::LedgerUsers,
    language::{Joining, check::INBOXES_TESTED, script::Statement, upgrade},
    operations::Caller,
    outbound::sources::RELEASE_FILES,
    rollover::{self, Rows},
    scheduler::{AtStop, Class, Key, Next, Work},
};
use std::{
    collections::VecDeque,
    sync::{Arc, Mutex},
    time::Duration,
};

const STAGE_INTERVAL: Duration = Duration::from_secs(10);

/// The commands of the configuration that need the database, and wait until it answers.
#[derive(Default)]
pub(super) struct Deferred(Mutex<VecDeque<(Statement, Principal)>>);

impl Agent {
    fn take_up_work(&self) -> Result<()> {
        upgrade::convert_stored_words(&self.foundation.store.ledger, &self.config.get().home)?;
        self.outbound.lanes.recover()?;
        self.inbound.inboxes.recover()?;
        self.acknowledger.recover()
    }

    fn catch_up(&self) -> Result<()> {
        let has_started = self.foundation.lifecycle.started.is_cancelled();
        if has_started {
            // A send that has waited may be for a pair of the web console's.
            self.operations.edits.refresh()?;
        }
        self.run_deferred()?;
        if has_started {
            self.operations.edits.refresh()?;
            upgrade::bind_stored_credentials(&self.foundation.store.ledger, self.config.get())?;
            self.rollover.load_and_pass_on(Rows::All)?;
            self.sources.repeating.resume()?;
        }

        self.operations.expectations.bookkeeper.definitions.note_new_ledger();
        self.foundation.events.wake();
        self.foundation.events.wake_indexer();
        if self.foundation.store.ledger.is_shared() {
            self.keep_showing_stages();
        }
        self.orders.look_at_tables();
        Ok(())
    }

    /// A command that fails for want of the database stays first in line.
    fn run_deferred(&self) -> Result<()> {
        loop {
            let next = lock(&self.deferred.0).front().cloned();
            let Some((statement, principal)) = next else { return Ok(()) };

            if let Err(failure) = self.interpreter.try_run(&statement, &Caller::new(principal)) {
                let fault = &failure.mistake().fault;
                if fault.cause == Cause::Database {
                    return Err(fault.clone());
                }
                log::error!("POPT", log::AGENT, "{}: {fault}", statement.show());
            }
            lock(&self.deferred.0).pop_front();
        }
    }

    /// Makes this node's stage in each inbox, by which `check` on another node sees that they share it.
    fn keep_showing_stages(&self) {
        let config = self.config.clone();
        let inboxes = self.inbound.inboxes.clone();

        let work = Work::blocking(Class::Upkeep, move |_| {
            for inbox in config.get().inboxes().into_iter().take(INBOXES_TESTED) {
                inboxes.prepare(&inbox);
            }
            Next::After(STAGE_INTERVAL)
        });
        self.foundation.scheduler.add(Key::only("inbox stages"), work.at_stop(AtStop::Abandon));
    }

    /// Nodes hear of each other only through the ledger: of sends that were queued, and of changed pairs and keys.
    pub(super) fn follow_other_nodes(self: &Arc<Self>) {
        let root = Root(Arc::downgrade(self));
        self.foundation.lease.after_each_renewal(move || {
            let agent = root.agent()?;
            agent.foundation.storage_keys().follow()?;
            agent.outbound.lanes.look_for_work()?;
            agent.acknowledger.look_for_work()?;
            agent.look_for_unbooked_answers()?;
            agent.foundation.scheduler.wake(&RELEASE_FILES);
            agent.operations.edits.follow()?;
            agent.operations.record.catch_up();
            agent.logins.follow_ledger();
            agent.foundation.scheduler.wake(&rollover::UPKEEP);
            agent.foundation.events.wake_bookkeeping();
            Ok(())
        });
    }

    /// A long acknowledgement is booked after its commit, and its node may end before that. While older messages wait
    /// to be indexed, every node's task is at work already, and must keep its rests.
    fn look_for_unbooked_answers(&self) -> Result<()> {
        let oldest = self.foundation.store.ledger.read(|db| db.document_backlog().oldest(1))?;
        if oldest.first().is_some_and(|unindexed| unindexed.has_rows) {
            self.foundation.events.wake_indexer();
        }
        Ok(())
    }
}

impl LedgerUsers for Root {
    fn has_repeating_sends(&self) -> bool {
        self.agent().is_ok_and(|agent| !agent.sources.repeating.is_empty())
    }

    fn is_receiving(&self) -> bool {
        self.agent().is_ok_and(|agent| !agent.inbound.is_idle())
    }

    fn has_unpublished_documents(&self) -> bool {
        self.agent().is_ok_and(|agent| agent.inbound.inboxes.has_unfinished_work())
    }

    fn take_up_work(&self) -> Result<()> {
        self.agent()?.take_up_work()
    }

    fn catch_up(&self) -> Result<()> {
        self.agent()?.catch_up()
    }
}

impl Joining for Root {
    fn is_joining(&self) -> bool {
        self.agent().is_ok_and(|agent| agent.node.is_joining())
    }

    fn defer(&self, statement: &Statement, principal: &Principal) {
        if let Ok(agent) = self.agent() {
            lock(&agent.deferred.0).push_back((statement.clone(), principal.clone()));
        }
    }

    fn note_failed_connect(&self) {
        if let Ok(agent) = self.agent() {
            agent.node.note_failed_connect();
        }
    }
}
