//! Repeating sends (`-tC`). Each is a ledger row, so that it outlasts a restart, and a thread.

use super::Outbound;
use crate::keys::secrets;
use crate::model::settings::StoredOverrides;
use crate::{
    base::{
        fault::{Cause, Fault, Result},
        log::{self, lock},
    },
    language::options::scope,
    model::{Origin, SendOrder, settings::Overrides},
    places::{events::Subscriptions, watch::Folder},
    store::{
        files,
        ledger::{Db, RepeatingSend},
    },
};
use jiff::Timestamp;
use std::{path::Path, sync::Arc, time::Duration};
use tokio_util::sync::{CancellationToken, DropGuard};

const AFTER_TROUBLE: Duration = Duration::from_secs(5);

/// Dropping it ends the thread.
pub(super) struct Running {
    _stop: DropGuard,
    trouble: Option<Fault>,
}

fn time_until(moment: Timestamp) -> Duration {
    Duration::try_from(moment.duration_since(Timestamp::now())).unwrap_or_default()
}

impl Outbound {
    /// Starts a repeating send, in place of one for the same pair and source. Returns its id.
    pub fn repeat(self: &Arc<Self>, order: &SendOrder, source: &Path, origin: Origin) -> Result<i64> {
        let config = self.context.config.get();
        let settings = order.overrides.over_defaults();
        if settings.source.outbox.as_deref().is_some() {
            if origin == Origin::WorkOrder {
                config.guard_outbox(source)?;
            }
            files::ensure_folder(source)?;
        }
        let source = settings
            .source
            .pattern
            .as_deref()
            .map_or_else(|| config.show_path(source), |pattern| format!("{} ({pattern})", config.show_path(source)));
        let source = super::queue_of(order).map_or(source, |queue| format!("queue {queue}"));
        let send = RepeatingSend {
            id: 0,
            names: order.names.clone(),
            source,
            origin,
            https: order.https,
            settings: StoredOverrides::new(&order.overrides, &config.home),
            last_run: Timestamp::UNIX_EPOCH,
        };
        let send = self.context.store.ledger.write(move |tx| tx.put_repeating(send)).wait()?;
        self.start_repeating(&send, order.clone()).map(|()| send.id)
    }

    /// Starts the stored sends. Those that the configuration file gave, and no longer gives, end.
    pub fn resume_repeating(self: &Arc<Self>) -> Result<()> {
        let home = self.context.config.get().home.clone();
        for send in self
            .context
            .store
            .ledger
            .read(Db::repeating_sends)?
            .into_iter()
            .filter(|send| !lock(&self.repeating).contains_key(&send.id))
        {
            if send.origin == Origin::Configuration {
                self.end_repeating(send.id)?;
                continue;
            }
            let overrides = secrets::load(&send.settings, &home);
            if let Err(fault) = overrides.and_then(|overrides| {
                self.start_repeating(&send, SendOrder { https: send.https, names: send.names.clone(), overrides })
            }) {
                log::error!("OUTM", log::AGENT, "repeating send s{} of {} cannot start: {fault}", send.id, send.source);
            }
        }
        Ok(())
    }

    /// False if there is no such send.
    pub fn end_repeating(&self, id: i64) -> Result<bool> {
        lock(&self.repeating).remove(&id);
        self.context.store.ledger.write(move |tx| tx.drop_repeating(id)).wait()
    }

    fn start_repeating(self: &Arc<Self>, send: &RepeatingSend, order: SendOrder) -> Result<()> {
        let settings = order.overrides.over_defaults();
        let outbox = settings.source.outbox.as_deref().filter(|_| settings.source.files.first().is_none());
        let folder =
            outbox.map(|path| self.outbox(&self.context.config.get(), &order, path, send.origin)).transpose()?;
        let stop = self.context.lifecycle.stopping.child_token();
        lock(&self.repeating).insert(send.id, Running { _stop: stop.clone().drop_guard(), trouble: None });

        let (until, stopper, outbound, token, id) =
            (settings.source.until, folder.as_ref().map(Folder::stopper), self.clone(), stop.clone(), send.id);
        if until.is_some_and(|until| time_until(until).is_zero()) {
            return self.end_repeating(id).map(drop);
        }
        self.context.runtime.spawn(async move {
            let end = tokio::time::sleep(until.map_or(Duration::MAX, time_until));
            let has_ended = token.run_until_cancelled(end).await.is_some();
            stopper.iter().for_each(crate::places::watch::Stopper::stop);
            if has_ended {
                log::ok!("OUTM", log::AGENT, "repeating send s{id} has reached its end time");
                tokio::task::spawn_blocking(move || outbound.end_repeating(id));
            }
        });
        let (outbound, send, tracked) = (self.clone(), send.clone(), self.tasks.token());
        std::thread::Builder::new().name("outbox".to_owned()).spawn(move || {
            let _tracked = tracked;
            match folder {
                _ if !outbound.context.wait_for_start() => {}
                Some(folder) => outbound.watch_outbox(folder, &send, &order),
                None if super::queue_of(&order).is_some() => outbound.watch_mailbox(send.id, &order, &stop),
                None => outbound.repeat_file(&send, &order, &stop),
            }
        })?;
        Ok(())
    }

    /// Why a repeating send gets nowhere just now.
    pub fn trouble_of(&self, id: i64) -> Option<String> {
        Some(lock(&self.repeating).get(&id)?.trouble.as_ref()?.text.clone())
    }

    /// Trouble of a new kind is logged and alerted. Blocks.
    pub(super) fn note_trouble(&self, id: i64, order: &SendOrder, fault: Option<&Fault>) {
        let earlier = lock(&self.repeating)
            .get_mut(&id)
            .and_then(|running| std::mem::replace(&mut running.trouble, fault.cloned()));
        let Some(fault) = fault.filter(|fault| {
            earlier.is_none_or(|earlier| earlier.cause != fault.cause)
                && !self.context.lifecycle.stopping.is_cancelled()
        }) else {
            return;
        };
        let (cause, followers) = (
            format!("{}: repeating send s{id} waits", order.names),
            Subscriptions::of_sends(&self.context, &order.names, order.https),
        );
        let line = format!("{cause}: {fault}");
        log::error!("OUTM", log::AGENT, "{line}");
        if followers.has_alerts() {
            let _ = self.context.store.ledger.write(move |tx| followers.alert(tx, &cause, &line)).wait();
        }
    }

    fn watch_outbox(self: &Arc<Self>, mut folder: Folder, send: &RepeatingSend, order: &SendOrder) {
        loop {
            match folder
                .wait()
                .and_then(|goes_on| goes_on.then(|| self.take_batch(&mut folder, order, send.origin)).transpose())
            {
                Ok(None) => return,
                Ok(Some(queued)) if queued.is_empty() => {}
                Ok(Some(_)) => self.note_trouble(send.id, order, None),
                Err(fault) => {
                    let text = format!("outbox {}: {}; its files wait there", send.source, fault.text);
                    self.note_trouble(send.id, order, Some(&fault.cause.because(text)));
                    folder
                        .back_off(AFTER_TROUBLE.min(order.overrides.over_defaults().source.repeat.unwrap_or_default()));
                }
            }
        }
    }

    fn repeat_file(self: &Arc<Self>, send: &RepeatingSend, order: &SendOrder, stop: &CancellationToken) {
        let settings = order.overrides.over_defaults();
        let (interval, id, mut last_run) = (settings.source.repeat.unwrap_or_default(), send.id, send.last_run);
        while self.context.pause(last_run.checked_add(interval).map_or(interval, time_until).min(interval), stop) {
            last_run = Timestamp::now();
            // Marked first: after a crash, a missed turn is better than a doubled one.
            let marked = self.context.store.ledger.write(move |tx| tx.mark_repeating_run(id, last_run)).wait();
            if let Err(fault) = marked.and_then(|()| self.send_file(order, send.origin, None)) {
                log::error!("OUTM", log::AGENT, "repeating send s{id} of {}: {fault}", send.source);
            }
        }
    }
}
