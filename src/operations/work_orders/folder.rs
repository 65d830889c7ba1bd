//! The work orders of a folder. A file is deleted once it has run, or goes to the error location with the reason.

use super::{OrderOutcome, Runner, read_and_run};
use crate::{
    access::{FileUse, Site},
    base::{
        fault::Result,
        log::{self, lock},
    },
    places::source::{
        Intake, Item, Keep, Settlement, Source, Taker, Trouble,
        folder::{Folder, FolderItem},
    },
    registry::Registry,
    scheduler::{Next, Turn},
    store::Store,
};
use std::{
    collections::HashMap,
    sync::{Arc, Mutex},
};

/// The scheduler's task for the folder.
pub struct OrderFolder {
    intake: Intake<Folder, OrderFiles>,
    trouble: Trouble,
    has_recovered: bool,
}

impl OrderFolder {
    pub fn new(intake: Intake<Folder, OrderFiles>, trouble: Trouble) -> OrderFolder {
        OrderFolder { intake, trouble, has_recovered: false }
    }

    pub fn run(&mut self, turn: &Turn) -> Next {
        let _busy = self.intake.source.locate().busy();
        if !self.has_recovered {
            self.intake.source.recover();
            self.has_recovered = true;
        }
        self.intake.run(turn, &self.trouble)
    }
}

/// A work order that has run.
#[derive(Clone)]
pub struct Run {
    /// What its sends are recorded under.
    key: String,
    outcome: OrderOutcome,
}

/// The orders that have run but could not be removed, by their identity. It outlasts a change of the settings.
pub type Unsettled = Arc<Mutex<HashMap<String, Run>>>;

pub struct OrderFiles {
    pub config: Arc<Registry>,
    pub store: Arc<Store>,
    pub runner: Arc<dyn Runner>,
    pub unsettled: Unsettled,
}

impl OrderFiles {
    fn run(&self, item: &FolderItem) -> Result<Run> {
        let config = self.config.get();
        let name = config.show_path(&item.path);
        let key = self.store.ledger.read(|db| db.home().key_of_order_file(&item.path, &item.identity))?;

        // A link to a private file would otherwise be quoted in the reason.
        let content = item
            .inspect(|file| config.file_guard().check(file, &item.path, FileUse::Commands))
            .and_then(|()| item.open());
        let outcome = match content {
            Ok(content) => read_and_run(&*self.runner, &name, content, &key)?,
            Err(fault) => OrderOutcome::Failed { reason: format!("error: {fault}") },
        };

        match outcome {
            OrderOutcome::Done => log::ok!("POPT", log::AGENT, "work order {name} is done"),
            OrderOutcome::Failed { .. } => {
                let errors = config.show_path(&config.failed_order_folder());
                log::error!("POPT", log::AGENT, "work order {name} failed; it goes to {errors} with the reason");
            }
        }
        Ok(Run { key, outcome })
    }

    /// The order's sends are forgotten only once its file has gone.
    fn put_away(&self, folder: &mut Folder, item: FolderItem, run: &Run) -> Result<()> {
        let settlement = match &run.outcome {
            OrderOutcome::Done => Settlement::Taken,
            OrderOutcome::Failed { reason } => {
                let path = self.config.get().failed_order_folder().join(item.path.file_name().unwrap_or_default());
                Settlement::Failed(Keep { path, reason: reason.clone() })
            }
        };
        folder.settle(item, &settlement)?;

        let key = run.key.clone();
        self.store.ledger.write(move |db| db.order_steps().forget(&key)).wait()
    }
}

impl Taker<Folder> for OrderFiles {
    type Outcome = Run;

    fn check_ready(&self) -> Result<()> {
        // A file loses nothing by being looked at too early.
        Ok(())
    }

    fn store(&mut self, item: &FolderItem) -> Result<Run> {
        let earlier = lock(&self.unsettled).get(&item.identity()).cloned();
        earlier.map_or_else(|| self.run(item), Ok)
    }

    fn settle(&mut self, folder: &mut Folder, item: FolderItem, run: Run) -> Result<()> {
        let identity = item.identity();
        let Err(fault) = self.put_away(folder, item, &run) else {
            lock(&self.unsettled).remove(&identity);
            return Ok(());
        };

        // Only the first failure is reported. Another must not hold up the orders behind it.
        if lock(&self.unsettled).insert(identity, run).is_some() {
            return Ok(());
        }
        folder.start_over();
        Err(fault)
    }
}
