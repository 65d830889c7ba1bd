//! The composition root: it builds the services and wires them together, starts them and stops them.

mod cluster;
mod foundation;
mod node;
mod receiving;
mod role;
mod sftp;
mod sources;
#[cfg(test)]
mod tests;
mod upkeep;
mod wiring;

use crate::{
    access::Logins,
    agent::foundation::Foundation,
    base::{
        fault::{Result, refuse},
        log,
        workers::Threads,
    },
    cluster::node::{Node, NodeParts},
    documents::Bookkeeper,
    inbound::Inbound,
    language::{Interpreter, Ran, Reply},
    operations::{Operations, work_orders::WorkOrders},
    outbound::{Outbound, sources::Sources},
    registry::Registry,
    rollover::{Rollover, Rows},
    store::Store,
};
use jiff::Timestamp;
use std::{
    path::Path,
    sync::{Arc, atomic::AtomicBool},
    time::Duration,
};
use tokio_util::{sync::CancellationToken, task::TaskTracker};
use wiring::{Parts, Root};

const LAST_ANSWERS: Duration = Duration::from_secs(1);

pub struct Agent {
    pub foundation: Arc<Foundation>,
    pub config: Arc<Registry>,
    pub operations: Arc<Operations>,
    pub interpreter: Arc<Interpreter>,
    pub logins: Logins,
    inbound: Arc<Inbound>,
    outbound: Arc<Outbound>,
    sources: Arc<Sources>,
    orders: WorkOrders,
    node: Arc<Node>,
    deferred: node::Deferred,
    /// It has been given `addserver` or `getservers`.
    has_named_servers: AtomicBool,
    cluster: Arc<crate::cluster::Cluster>,
    pub listeners: Arc<crate::net::listeners::Listeners>,
    rollover: Arc<Rollover>,
    acknowledger: Arc<crate::documents::acknowledging::Acknowledger>,

    /// Fired by `shutdown`, a signal, or the end of console input.
    pub quit: CancellationToken,
    /// Commands whose answers should still get out before the agent exits.
    pub answering: TaskTracker,
    pub has_console: Arc<AtomicBool>,
}

impl Agent {
    /// Opens the state beside `file`, and recovers what was under way. No traffic flows yet.
    /// `commands` are the process's own, which may give the storage key.
    pub fn open(file: &Path, commands: &[String], threads: &Threads) -> Result<Arc<Agent>> {
        let registry = Registry::in_force(file.parent().unwrap_or(file).to_owned(), &crate::language::OptionWords);
        let store =
            Store::open_with(&registry.get().state_folder(), crate::language::unlocking::find(file, commands)?)?;
        crate::language::upgrade::convert_stored_words(&store.ledger, &registry.get().home)?;
        let foundation = Arc::new(Foundation::new(registry, store, threads));
        let outbound = foundation.outbound()?;
        let rollover = Arc::new(Rollover::new(
            foundation.store.clone(),
            foundation.config.clone(),
            foundation.events.clone(),
            foundation.scheduler.clone(),
            outbound.clone(),
        ));
        let (inbound, deliveries) = receiving::open(&foundation, &outbound, &rollover)?;
        let acknowledger = receiving::acknowledger(&foundation, &outbound)?;
        let folders = sources::folders(&foundation);
        let sources = sources::sources(&foundation, &outbound, &folders);

        let listeners = cluster::listeners(&foundation);
        let cluster = cluster::open(&foundation, &listeners, &inbound)?;
        sftp::serve(&foundation, &listeners, &inbound, &outbound, &cluster);
        let follower = cluster.admin.clone();
        rollover.on_change(move || follower.follow());
        rollover.use_listeners(listeners.clone());
        let bookkeeper =
            Arc::new(Bookkeeper::new(foundation.store.clone(), foundation.config.clone(), foundation.events.clone()));
        let quit = CancellationToken::new();
        let has_console = Arc::default();

        Ok(Arc::new_cyclic(|agent| {
            let root = Arc::new(Root(agent.clone()));
            cluster::serve_control(&foundation, &listeners, &cluster, root.clone());
            let parts = Parts {
                file,
                foundation: &foundation,
                inbound: &inbound,
                outbound: &outbound,
                sources: &sources,
                deliveries: &deliveries,
                bookkeeper: &bookkeeper,
                rollover: &rollover,
                cluster: &cluster,
                ports: &listeners,
                quit: &quit,
                has_console: &has_console,
                services: root.clone(),
            };
            let operations = Arc::new(parts.operations());
            let interpreter = Arc::new(Interpreter {
                operations: operations.clone(),
                config: foundation.config.clone(),
                configuration_file: file.to_owned(),
                lifecycle: foundation.lifecycle.clone(),
                quit: quit.clone(),
                joining: root.clone(),
            });

            Agent {
                logins: parts.logins(&operations.record),
                orders: sources::work_orders(&foundation, &folders),
                config: foundation.config.clone(),
                node: Node::new(NodeParts {
                    store: foundation.store.clone(),
                    config: foundation.config.clone(),
                    lifecycle: foundation.lifecycle.clone(),
                    scheduler: foundation.scheduler.clone(),
                    lease: foundation.lease.clone(),
                    lacks_database: inbound.lacks_database.clone(),
                    users: root,
                }),
                deferred: node::Deferred::default(),
                has_named_servers: false.into(),
                answering: TaskTracker::new(),
                foundation,
                operations,
                interpreter,
                inbound,
                outbound,
                sources,
                cluster,
                listeners,
                rollover,
                acknowledger,
                quit,
                has_console,
            }
        }))
    }

    /// Runs the configuration file if there is one, and then the process's own commands. `show` gets each reply.
    /// An error means that going on would leave the agent less protected than meant.
    pub fn start_up(&self, commands: &[String], show: &dyn Fn(&Reply)) -> Result<()> {
        let go_on_after = |ran: Ran| -> Result<()> {
            show(&ran.reply);
            if ran.is_unprotected {
                refuse!(
                    BadParameter,
                    "start-up stops, since going on without that command would leave the agent less protected"
                );
            }
            Ok(())
        };

        if self.interpreter.configuration_file.symlink_metadata().is_ok() {
            go_on_after(self.interpreter.run_configuration()?)?;
        }
        self.operations.reloader.note_end_of_file();
        if !self.node.is_joining() {
            self.operations.edits.refresh()?;
            self.rollover.load(Rows::All)?;
            for conflict in self.config.conflicts() {
                log::warning!("POPT", log::AGENT, "{conflict}");
            }
        }
        self.record_start();
        go_on_after(self.interpreter.run_arguments(commands)?)
    }

    fn record_start(&self) {
        let history = &self.operations.reloader.history;
        let file = self.config.get().show_path(&self.interpreter.configuration_file);
        if self.node.is_joining() {
            history.note_start_without_ledger(&file);
        } else {
            history.note_start(&file, &self.operations.listeners.all());
        }
    }

    /// Lets traffic flow.
    pub fn start(self: &Arc<Self>) -> Result<()> {
        if self.foundation.lifecycle.started.is_cancelled() {
            return Ok(());
        }
        self.node.check_no_ledger_is_forgotten()?;
        self.settle_role_at_start();
        self.warn_of_risks();
        self.cluster.admin.follow()?;
        if !self.node.is_joining() {
            // A secret that the nodes have in common may have been set after `dbconnect`.
            self.foundation.storage_keys().share()?;
            crate::language::upgrade::bind_stored_credentials(&self.foundation.store.ledger, self.config.get())?;
            self.sources.repeating.resume()?;
        }
        self.foundation.lifecycle.started.cancel();
        self.follow_settings()?;
        self.schedule_upkeep();
        log::suite!("OUTM", log::AGENT, "Outbound service started");
        self.orders.watch_table(self.interpreter.clone());
        self.orders.watch_suite_table(self.interpreter.clone(), self.foundation.health.clone());

        Ok(())
    }

    fn warn_of_risks(&self) {
        const SHOWN: usize = 50;
        let config = self.foundation.config.get();
        let mut listeners = self.operations.listeners.all();
        listeners.retain(|listen| listen.service != crate::model::Service::Control);
        let of_expectations = self.operations.expectations.bookkeeper.definitions.risks(&config);
        let risks = [config.risks(Timestamp::now()), config.listener_risks(listeners.iter()), of_expectations].concat();
        risks.iter().take(SHOWN).for_each(|risk| log::warning!("POPT", log::AGENT, "{risk}"));
        if risks.len() > SHOWN {
            log::warning!("POPT", log::AGENT, "{} more risks; p2pagent check lists them", risks.len() - SHOWN);
        }
    }

    /// Brings the log and the work-order service into line with the settings.
    fn follow_settings(self: &Arc<Self>) -> Result<()> {
        let config = self.foundation.config.get();
        log::set_session_log(config.settings().log.has_session_lines);
        log::configure(
            config.settings().log.level,
            config.settings().log.format == crate::model::settings::LogFormat::Json,
            config.log_folder(),
        );
        if !self.foundation.lifecycle.started.is_cancelled() {
            return Ok(());
        }

        crate::housekeeping::follow_settings(&self.foundation.scheduler);
        self.foundation.archive_buckets.follow_settings();
        self.cluster.duties.refresh();
        self.foundation.events.wake();
        self.cluster.admin.follow()?;
        self.orders.follow_settings(self.interpreter.clone())
    }

    /// Stops accepting, and gives transfers the stop time-out, or until `hurry`, to finish.
    pub fn stop(self: &Arc<Self>, hurry: &CancellationToken) {
        let foundation = &self.foundation;
        foundation.lifecycle.stopping.cancel();
        let _ = self.follow_settings();
        self.listeners.log_stopping();
        log::suite!("OUTM", log::AGENT, "Outbound service stopping");
        self.sources.repeating.stop();
        self.orders.stop();
        let connections = &self.cluster.connections.tasks;
        let patience = foundation.config.get().settings().agent.stop_timeout;
        let finish = async {
            connections.close();
            connections.wait().await;
            self.sources.wait_until_idle().await;

            foundation.scheduler.drained().await;
        };
        if foundation.lifecycle.started.is_cancelled() {
            let in_time = async { tokio::time::timeout(patience, finish).await.is_ok() };
            let has_finished = foundation.runtime.block_on(hurry.run_until_cancelled(in_time)) == Some(true);
            if !has_finished {
                log::warning!(
                    "POPT",
                    log::AGENT,
                    "transfers were cut off (--stop-timeout); sends go on at the next start, and partners will retry"
                );
            } else if let Err(fault) = self.sources.release_last_files() {
                log::error!("OUTM", log::AGENT, "{fault}");
            }
        }
        self.outbound.endings.stop();
        self.answering.close();
        let _ = foundation.runtime.block_on(async { tokio::time::timeout(LAST_ANSWERS, self.answering.wait()).await });
        if foundation.store.ledger.is_shared() {
            drop(foundation.store.ledger.write(|db| db.nodes().leave()));
        } else {
            let _ = foundation.store.traffic.save(&foundation.store.ledger);
        }
        foundation.store.ledger.close();
        log::ok!("POPT", log::AGENT, "stopped");
    }
}
