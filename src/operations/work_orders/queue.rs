//! The work orders of a broker's queue. One that fails is acknowledged too, once the error location has a copy.

use super::{OrderOutcome, Runner, read_and_run};
use crate::{
    base::{
        fault::{Fault, Result},
        log,
    },
    places::source::{
        Item, Keep, Settlement, Source, Taker, Trouble,
        queue::{Queue, QueueItem},
    },
    registry::Registry,
};
use std::sync::Arc;

pub struct QueuedOrders {
    pub config: Arc<Registry>,
    pub runner: Arc<dyn Runner>,
    /// The queue, as `mq://MANAGER/QUEUE`.
    pub place: String,
    pub trouble: Arc<Trouble>,
}

pub enum Handled {
    Ran(OrderOutcome),
    Unreadable(Fault),
}

fn name_of(item: &QueueItem) -> String {
    item.file_name().unwrap_or_else(|| format!("{}.wo", item.uid()))
}

impl Taker<Queue> for QueuedOrders {
    type Outcome = Handled;

    fn check_ready(&self) -> Result<()> {
        self.runner.check_ready()
    }

    /// Its sends stay on record under its identity, since the broker may repeat it at any time.
    fn store(&mut self, item: &QueueItem) -> Result<Handled> {
        let identity = format!("{} {}", self.place, item.identity());
        match item.open() {
            Ok(content) => read_and_run(&*self.runner, &name_of(item), content, &identity).map(Handled::Ran),
            Err(fault) => Ok(Handled::Unreadable(fault)),
        }
    }

    fn settle(&mut self, queue: &mut Queue, item: QueueItem, handled: Handled) -> Result<()> {
        let config = self.config.get();
        let name = name_of(&item);
        let order = format!("work order {name} from {}", self.place);

        match handled {
            Handled::Unreadable(fault) => queue.reject(item, &fault, &config, &self.trouble)?,
            Handled::Ran(OrderOutcome::Done) => {
                log::ok!("POPT", log::AGENT, "{order} is done");
                queue.settle(item, &Settlement::Taken)?;
            }
            Handled::Ran(OrderOutcome::Failed { reason }) => {
                let keep = Keep { path: config.failed_order_folder().join(&name), reason };
                if let Some(kept) = queue.settle(item, &Settlement::Failed(keep))? {
                    let kept = config.show_path(&kept);
                    log::error!("POPT", log::AGENT, "{order} failed; it is kept as {kept}, with the reason");
                }
            }
        }
        Ok(())
    }
}
