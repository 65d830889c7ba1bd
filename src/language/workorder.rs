//! The watched work-order folder or queue. A file runs once, and is deleted when its sends are queued.
//!
//! Each send is recorded under the file's identity, so a crash before the deletion makes the order
//! run again without sending again.

use crate::{
    base::{
        fault::{Cause, Fault, OnFile, Result},
        log::{self, lock},
    },
    context::Context,
    language::script,
    model::location,
    net::amqp::Queued,
    outbound::Outbound,
    places::{
        delivery::intake::{self, Intake, Queue, Stored, Taker},
        events::Subscriptions,
        records,
        watch::{Folder, Pattern, Ready, Rules, take},
    },
    store::files::{self, FileIdentity},
};
use std::{
    collections::HashMap,
    path::{Path, PathBuf},
    sync::{Arc, Mutex},
    time::Duration,
};
use tokio_util::sync::CancellationToken;

const AFTER_TROUBLE: Duration = Duration::from_secs(2);
const HIDDEN: &str = ".p2pagent-order";

/// What runs the commands of work orders.
pub trait Runner: Send + Sync {
    /// Fails while no work order could run.
    fn check_ready(&self) -> Result<()>;

    /// The inner error is the reason that the order failed. The outer one is trouble on this machine,
    /// after which it is tried again under the same `identity`.
    fn run_order(&self, name: &str, content: &[u8], identity: &str) -> Result<Result<(), String>>;
}

type Stop = Box<dyn Fn() + Send>;

#[derive(Clone, PartialEq)]
struct Watched {
    folder: PathBuf,
    extension: String,
    interval: Duration,
    settle: (Duration, bool),
}

#[derive(Default)]
pub struct WorkOrders {
    watching: Mutex<Option<(Watched, Stop)>>,
    /// Held while an order runs, by one thread even when the settings have just changed. It has the
    /// orders that have run but could not be removed.
    done: Arc<Mutex<HashMap<PathBuf, RunOrder>>>,
}

/// A work order that has run.
struct RunOrder {
    identity: FileIdentity,
    /// What its sends are recorded under.
    key: String,
    failure: Option<String>,
}

impl WorkOrders {
    /// Starts, moves or ends the watch, to match the settings.
    pub fn follow_settings(&self, context: &Arc<Context>, outbound: &Outbound, runner: Box<dyn Runner>) -> Result<()> {
        let config = context.config.get();
        let options = config.settings();
        let wanted =
            config.order_folder().filter(|_| !context.lifecycle.stopping.is_cancelled()).map(|folder| Watched {
                folder,
                extension: options.work_orders.pattern.as_str().to_owned(),
                interval: options.work_orders.interval,
                settle: (options.source.settle, options.source.always_settle),
            });
        let mut watching = lock(&self.watching);
        if watching.as_ref().map(|(watched, _)| watched) == wanted.as_ref() {
            return Ok(());
        }
        watching.take().inspect(|(_, stop)| stop());
        let Some(watched) = wanted else { return Ok(()) };
        let (service, tracked) =
            (Service { context: context.clone(), done: self.done.clone(), runner }, outbound.tasks.token());
        let thread = std::thread::Builder::new().name("orders".to_owned());
        if let Some(place) = location::remote(&watched.folder) {
            let stop = context.lifecycle.stopping.child_token();
            let token = stop.clone();
            *watching = Some((watched, Box::new(move || token.cancel())));
            return Ok(thread.spawn(move || (service.watch_queue(&place, &stop), tracked).0).map(drop)?);
        }
        files::ensure_folder(&watched.folder)?;
        let rules = Rules {
            pattern: Pattern::new(Some(&watched.extension), None),
            settle: watched.settle.0,
            always_settle: watched.settle.1,
            interval: Some(watched.interval),
        };
        let folder = Folder::new(&outbound.watcher, &watched.folder, rules);
        let stopper = folder.stopper();
        *watching = Some((watched, Box::new(move || stopper.stop())));
        thread.spawn(move || {
            service.watch(folder);
            drop(tracked);
        })?;
        Ok(())
    }
}

struct Service {
    context: Arc<Context>,
    done: Arc<Mutex<HashMap<PathBuf, RunOrder>>>,
    runner: Box<dyn Runner>,
}

impl Service {
    fn watch(&self, mut folder: Folder) {
        if !self.context.wait_for_start() {
            return;
        }
        {
            let _alone = lock(&self.done);
            restore_hidden(folder.path());
        }
        let mut last_trouble = None;
        loop {
            match folder.wait().and_then(|goes_on| goes_on.then(|| self.run_next(&mut folder)).transpose()) {
                Ok(None) => return,
                Ok(Some(())) => last_trouble = None,
                Err(fault) => {
                    if last_trouble.replace(fault.cause) != Some(fault.cause) {
                        log::error!("POPT", log::AGENT, "work orders wait in {}: {fault}", folder.path().display());
                    }
                    folder.back_off(AFTER_TROUBLE);
                }
            }
        }
    }

    fn watch_queue(self, place: &str, stop: &CancellationToken) {
        let context = self.context.clone();
        if !context.wait_for_start() {
            return;
        }

        let (manager, name) = location::queue(place).unwrap_or_default();
        let taker = QueuedOrders { service: self, place: place.to_owned(), trouble: None };
        let queue = Queue { manager: manager.to_owned(), name: name.to_owned() };
        Intake { context, queue, taker, stop: stop.clone(), between_tries: AFTER_TROUBLE }.watch();
    }

    fn run_next(&self, folder: &mut Folder) -> Result<()> {
        let mut done = lock(&self.done);
        let has_run = |path: &Path, identity: &FileIdentity| {
            let Some(order) = done.get(path).filter(|order| order.identity == *identity) else { return Ok(false) };
            // Its first failure was reported. Another must not hold up the orders behind it.
            if self.put_away(path, order).is_ok() {
                done.remove(path);
            }
            Ok(true)
        };
        let Some(Ready { path, identity, file }) = folder.next(has_run)? else { return Ok(()) };
        let config = self.context.config.get();
        let name = config.show_path(&path);
        let key = self.context.store.ledger.read(|db| db.key_of_order_file(&path, &identity))?;
        // A link to a private file would otherwise be quoted in the reason.
        let content = file.and_then(|file| {
            config
                .guard_file(&file, &path, true)
                .and_then(|()| crate::base::files::read_open(&file, &path, script::MAX_SCRIPT))
        });
        let result = match content {
            Ok(bytes) => self.runner.run_order(&name, &bytes, &key)?,
            Err(fault) => Err(format!("error: {fault}")),
        };
        match &result {
            Ok(()) => log::ok!("POPT", log::AGENT, "work order {name} is done"),
            Err(_) => log::error!(
                "POPT",
                log::AGENT,
                "work order {name} failed; it goes to {} with the reason",
                config.show_path(&config.failed_order_folder())
            ),
        }

        let order = RunOrder { identity, key, failure: result.err() };
        let put_away = self.put_away(&path, &order);
        if put_away.is_err() {
            done.insert(path, order);
        }
        put_away
    }

    /// Deletes the order's file, or moves it to the error folder. Only then are its sends forgotten.
    fn put_away(&self, path: &Path, order: &RunOrder) -> Result<()> {
        let folder = path.parent().unwrap_or(path);
        let name = path.file_name().unwrap_or_default();
        let hidden = folder.join(HIDDEN).join(name);
        files::ensure_folder(&folder.join(HIDDEN))?;

        let removed = take::set_aside(path, &order.identity, &hidden).and_then(|is_ours| match &order.failure {
            _ if !is_ours => Ok(()),
            None => std::fs::remove_file(&hidden).on(Cause::FileWrite, path),
            Some(reason) => {
                let target = self.context.config.get().failed_order_folder().join(name);
                let kept = files::move_unique(&hidden, &target, &crate::store::new_uid(jiff::Timestamp::now())?)?;
                records::write_reason(&kept, reason);
                Ok(())
            }
        });
        restore_hidden(folder);
        removed?;
        files::sync_folder(folder)?;

        let key = order.key.clone();
        self.context.store.ledger.write(move |tx| tx.drop_order_steps(&key)).wait()
    }
}

/// The work orders of a queue.
struct QueuedOrders {
    service: Service,
    place: String,
    trouble: Option<Cause>,
}

impl Taker for QueuedOrders {
    fn check_ready(&self) -> Result<()> {
        self.service.runner.check_ready()
    }

    /// Its sends stay on record under its identity, since the broker may repeat it at any time.
    fn store(&mut self, queued: &Queued) -> Result<Stored> {
        let _alone = lock(&self.service.done);
        let place = &self.place;
        let name = queued.file_name.clone().unwrap_or_else(|| format!("{}.wo", queued.uid));

        let key = format!("{place} {}", queued.identity());
        let Err(reason) = self.service.runner.run_order(&name, &queued.body, &key)? else {
            log::ok!("POPT", log::AGENT, "work order {name} from {place} is done");
            return Ok(Stored::Durably);
        };

        let config = self.service.context.config.get();
        let kept = intake::keep_copy(&config, &name, &queued.uid, &queued.body, &reason)?;
        log::error!("POPT", log::AGENT, "work order {name} from {place} failed; it is kept as {kept}, with the reason");
        Ok(Stored::Durably)
    }

    fn note_trouble(&mut self, fault: Option<&Fault>) {
        let earlier = std::mem::replace(&mut self.trouble, fault.map(|fault| fault.cause));
        let Some(fault) = fault.filter(|fault| earlier != Some(fault.cause)) else { return };

        let cause = format!("work orders wait in {}", self.place);
        let line = format!("{cause}: {fault}");
        log::error!("POPT", log::AGENT, "{line}");
        intake::alert(&self.service.context, self.followers(), cause, line);
    }

    fn followers(&self) -> Subscriptions {
        let context = &self.service.context;
        Subscriptions::of(context, &context.config.get(), None)
    }
}

/// Brings back what a crash or an error left set aside, and removes the hidden folder.
fn restore_hidden(folder: &Path) {
    let hidden = folder.join(HIDDEN);
    for entry in std::fs::read_dir(&hidden).into_iter().flatten().flatten() {
        let _ = files::rename_unique(&entry.path(), &folder.join(entry.file_name()), "replaced");
    }
    let _ = std::fs::remove_dir(hidden);
}
