//! The work orders of a bucket or an SFTP folder. A file is removed once it has run, or once the error location has a
//! copy of it with the reason.

use super::{OrderOutcome, Runner, read_order};
use crate::{
    base::{
        fault::{Cause, Fault, Result},
        log, stream, text,
    },
    model::{RemoteAddress, settings::Settings},
    net::remote::{RemoteFile, RemoteFolder},
    places::{
        records::Records,
        remote::{Opening, Taker, Unremoved, spares_other_files},
        source::Content,
    },
    registry::Registry,
    store::{self, Store},
};
use jiff::Timestamp;
use std::sync::Arc;

pub struct RemoteOrders {
    pub config: Arc<Registry>,
    pub store: Arc<Store>,
    pub records: Records,
    pub runner: Arc<dyn Runner>,
    pub address: RemoteAddress,
    /// The orders that have run, and must not run again while their files stay.
    pub unremoved: Unremoved,
}

impl Taker for RemoteOrders {
    fn settings(&self) -> Result<Settings> {
        self.runner.check_ready()?;
        Ok(self.config.get().remote_settings(&self.address, None, None))
    }

    fn take(&mut self, folder: &dyn RemoteFolder, files: Vec<RemoteFile>) -> Result<Vec<Fault>> {
        let mut faults = Vec::new();
        for file in &files {
            faults.extend(self.take_one(folder, file)?);
        }
        Ok(faults)
    }
}

impl RemoteOrders {
    fn take_one(&self, folder: &dyn RemoteFolder, file: &RemoteFile) -> Result<Option<Fault>> {
        let name = text::printable(&self.address.show_file(&file.name)).into_owned();
        let identity = format!("{name} {}", file.version);

        if !self.unremoved.includes(file)? {
            let reader = match Opening::of(folder, file)? {
                Opening::Open(reader) => reader,
                Opening::Gone => return Ok(None),
                Opening::Unreadable(fault) => return Ok(Some(fault)),
            };
            let outcome = match read_order(&name, Content { size: file.size, reader }) {
                Ok(commands) => self.runner.run_order(&name, &commands, &identity)?,
                Err(fault) if fault.cause == Cause::TooLarge => {
                    OrderOutcome::Failed { reason: format!("error: {fault}") }
                }
                Err(fault) if fault.cause == Cause::Stale => return Ok(None),
                Err(fault) if spares_other_files(&fault, folder) => return Ok(Some(fault)),
                Err(fault) => return Err(fault),
            };
            match outcome {
                OrderOutcome::Done => log::ok!("POPT", log::AGENT, "work order {name} is done"),
                OrderOutcome::Failed { reason } => self.keep_copy(folder, file, &name, &reason)?,
            }
        }

        if let Some(fault) = self.unremoved.remove(folder, file)? {
            return Ok(Some(fault.and("the order has run, and stays there")));
        }
        // The order's sends are forgotten only once its file has gone.
        self.store.ledger.write(move |db| db.order_steps().forget(&identity)).wait()?;
        Ok(None)
    }

    fn keep_copy(&self, folder: &dyn RemoteFolder, file: &RemoteFile, name: &str, reason: &str) -> Result<()> {
        let config = self.config.get();
        let mark = store::new_uid(Timestamp::now())?;
        let kept_name = text::file_name(&file.name).unwrap_or_else(|| format!("{mark}.wo"));

        let mut content = folder.open(file)?;
        let errors = self.records.folder(&config.failed_order_folder());
        let kept = errors.add(kept_name, &mark, |copy| {
            stream::pump(&mut content, |block| copy.write_all(block))?;
            Ok(())
        })?;
        self.records.write_reason(&kept, reason);

        let kept = config.show_path(&kept);
        log::error!("POPT", log::AGENT, "work order {name} failed; it is kept as {kept}, with the reason");
        Ok(())
    }
}
