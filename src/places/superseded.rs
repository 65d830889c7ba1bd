//! Calls that [`Events`] and [`super::records::Records`] replace. They go when their last users have moved.

use super::{
    events::{Events, Subscriptions},
    records::{Notice, reason_path},
};
use crate::{
    base::{fault::Result, log},
    context::Context,
    model::{Message, Partnership, PartnershipId},
    protocol::as2::mdn::Wire,
    registry::Config,
    store::{
        files,
        ledger::{Db, Ledger},
    },
};
use std::{
    fs::File,
    io::Write,
    path::{Path, PathBuf},
};

impl Events {
    pub fn notify_one(&self) {
        self.wake();
    }
}

impl Subscriptions {
    pub fn of(context: &Context, config: &Config, pair: Option<&Partnership>) -> Subscriptions {
        context.events.of_pair(config, pair)
    }

    pub fn of_sends(context: &Context, names: &PartnershipId, https: bool) -> Subscriptions {
        context.events.of_sends(names, https)
    }

    pub fn ended(&self, db: &Db, message: &Message, _: bool) -> Result<()> {
        self.message_ended(db, message)
    }
}

fn logged<T>(result: Result<T>) -> Option<T> {
    result.inspect_err(|fault| log::error!("POPT", log::AGENT, "{fault}")).ok()
}

pub fn write_reason(kept: &Path, reason: &str) {
    logged(files::write_unique(&reason_path(kept), "again", true, |file| Ok(writeln!(file, "{reason}")?)));
}

pub fn keep(
    folder: &Path,
    name: &str,
    message: &Message,
    write: impl FnOnce(&mut File) -> Result<()>,
) -> Option<PathBuf> {
    logged(files::write_unique(&folder.join(name), &message.uid, true, write))
}

pub fn keep_mdn(config: &Config, message: &Message, whose: &str, mdn: &Wire) {
    if let Some(folder) = config.mdn_folder() {
        let path = folder.join(format!("{}.{whose}.mdn", message.uid));
        logged(files::write_unique(&path, "again", false, |file| Ok(file.write_all(&mdn.to_bytes())?)));
    }
}

impl Notice {
    pub fn write(&self, config: &Config, ledger: &Ledger, message: &Message) {
        let record = self.to_json(config, message);
        if let Some(folder) = config.notice_folder() {
            let path = folder.join(format!("{}.{}.{}.json", message.uid, self.operation, self.attempt));
            logged(files::write_unique(&path, "again", false, |file| Ok(writeln!(file, "{record}")?)));
        }
        if config.settings().records.has_notice_rows {
            let operation = self.operation;
            let message = message.clone();
            logged(ledger.write(move |db| db.add_notice(operation, &message, &record)).wait());
        }
    }
}
