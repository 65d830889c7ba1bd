//! Repeating sends (`-tC`). Each is a row of the ledger, so that it outlasts a restart, and a task of the scheduler's.

use super::{
    Mailboxes, Outboxes,
    batch::Sizes,
    queue_of,
    tasks::{RepeatedFile, WatchedOutbox},
};
use crate::{
    base::{
        clock::Clock,
        fault::{Result, refuse},
        log::{self, lock},
    },
    keys::secrets,
    model::{Location, Origin, PartnershipId, RemoteAddress, SendOrder, settings::StoredOverrides},
    places::{
        remote::Polling,
        source::{Trouble, Wake, folder::Scanning},
    },
    registry::{Config, Registry},
    scheduler::{AtStop, Backoff, Class, Key, Next, Scheduler, Work, health::Part},
    store::{Store, ledger::RepeatingSend},
};
use jiff::Timestamp;
use std::{
    collections::HashMap,
    path::PathBuf,
    sync::{Arc, Mutex},
    time::Duration,
};

const REPEATING: &str = "repeating send";
const END_TIME: &str = "end time of repeating send";
/// A send with a shorter interval waits only that long.
const AFTER_TROUBLE: Duration = Duration::from_secs(5);

/// What a repeating send takes its documents from.
enum Subject {
    /// The same file, at each interval.
    File(PathBuf),
    Outbox(PathBuf),
    RemoteOutbox(RemoteAddress),
    Queue(String),
}

impl Subject {
    fn of(order: &SendOrder) -> Result<Subject> {
        let settings = order.overrides.over_defaults();
        Ok(match (queue_of(order), settings.source.files.first(), &settings.source.outbox) {
            (Some(queue), _, _) => Subject::Queue(queue.to_owned()),
            (None, Some(file), _) => Subject::File(file.clone()),
            (None, None, Some(Location::Folder(outbox))) => Subject::Outbox(outbox.clone()),
            (None, None, Some(Location::Remote(outbox))) => Subject::RemoteOutbox(outbox.clone()),
            (None, None, _) => refuse!(BadParameter, "a repeating send needs a file, an outbox or a queue"),
        })
    }

    /// What `listsends` shows, and what tells the repeating sends of one pair apart.
    fn describe(&self, config: &Config, order: &SendOrder) -> String {
        let path = match self {
            Subject::Queue(queue) => return format!("queue {queue}"),
            Subject::File(path) | Subject::Outbox(path) => config.show_path(path),
            Subject::RemoteOutbox(address) => address.to_string(),
        };
        match &order.overrides.over_defaults().source.pattern {
            Some(pattern) => format!("{path} ({pattern})"),
            None => path,
        }
    }
}

struct Running {
    subject: Subject,
    trouble: Arc<Trouble>,
}

/// A handle that is cheap to clone.
#[derive(Clone)]
pub struct RepeatingSends {
    config: Arc<Registry>,
    store: Arc<Store>,
    scheduler: Scheduler,
    clock: Clock,
    outboxes: Outboxes,
    mailboxes: Mailboxes,
    running: Arc<Mutex<HashMap<i64, Running>>>,
}

fn key_of(kind: &'static str, id: i64) -> Key {
    Key::new(kind, format!("s{id}"))
}

impl RepeatingSends {
    pub fn new(outboxes: Outboxes, mailboxes: Mailboxes, scheduler: Scheduler, clock: Clock) -> RepeatingSends {
        let config = outboxes.config.clone();
        let store = outboxes.store.clone();
        RepeatingSends { config, store, scheduler, clock, outboxes, mailboxes, running: Arc::default() }
    }

    /// Starts a repeating send, in place of any for the same pair and source, and gives its id.
    pub fn start(&self, order: &SendOrder, origin: Origin) -> Result<i64> {
        let subject = Subject::of(order)?;
        match &subject {
            Subject::Outbox(path) => self.outboxes.prepare(path, origin)?,
            Subject::RemoteOutbox(address) => self.outboxes.prepare_remote(order, address)?,
            Subject::File(_) | Subject::Queue(_) => {}
        }

        let config = self.config.get();
        let send = RepeatingSend {
            id: 0,
            names: order.names.clone(),
            source: subject.describe(&config, order),
            origin,
            scheme: order.scheme,
            settings: StoredOverrides::new(&order.overrides, &config.home),
            last_run: Timestamp::UNIX_EPOCH,
        };
        let send = self.store.ledger.write(move |db| db.repeating().put(send)).wait()?;
        self.schedule(&send, order.clone())?;
        Ok(send.id)
    }

    /// Starts the stored sends. Those that the configuration file gave, and no longer gives, end.
    pub fn resume(&self) -> Result<()> {
        for send in self.store.ledger.read(|db| db.repeating().all())? {
            if lock(&self.running).contains_key(&send.id) {
                continue;
            }
            if send.origin == Origin::Configuration {
                self.end(send.id)?;
            } else if let Err(fault) = self.resume_one(&send) {
                log::error!("OUTM", log::AGENT, "repeating send s{} of {} cannot start: {fault}", send.id, send.source);
            }
        }
        Ok(())
    }

    fn resume_one(&self, send: &RepeatingSend) -> Result<()> {
        let overrides = secrets::load(&send.settings, &self.config.get().home)?;
        self.schedule(send, SendOrder { scheme: send.scheme, names: send.names.clone(), overrides })
    }

    /// False if there is no such send.
    pub fn end(&self, id: i64) -> Result<bool> {
        lock(&self.running).remove(&id);
        self.scheduler.remove(&key_of(REPEATING, id));
        self.scheduler.remove(&key_of(END_TIME, id));
        self.store.ledger.write(move |db| db.repeating().remove(id)).wait()
    }

    /// Ends this node's repeating sends of one pair, and says how many there were.
    pub fn end_all_of(&self, names: &PartnershipId) -> Result<usize> {
        let mut sends = self.store.ledger.read(|db| db.repeating().all())?;
        sends.retain(|send| send.names == *names);
        for send in &sends {
            self.end(send.id)?;
        }
        Ok(sends.len())
    }

    pub fn is_empty(&self) -> bool {
        lock(&self.running).is_empty()
    }

    /// Why a repeating send gets nowhere just now. No file system that may hang is asked.
    pub fn trouble_of(&self, id: i64) -> Option<String> {
        let running = lock(&self.running);
        let send = running.get(&id)?;
        let latest = send.trouble.latest();
        let path = match &send.subject {
            Subject::File(path) | Subject::Outbox(path) => Some(path.clone()),
            Subject::RemoteOutbox(_) | Subject::Queue(_) => None,
        };
        drop(running);

        let hang = path.and_then(|path| self.outboxes.folders.volumes.of(&path).hang());
        hang.or(latest).map(|fault| fault.text)
    }

    /// Has the sends from queues close their connections, once the agent is stopping.
    pub fn stop(&self) {
        self.scheduler.hurry_all(REPEATING);
    }

    fn schedule(&self, send: &RepeatingSend, order: SendOrder) -> Result<()> {
        let settings = order.overrides.over_defaults();
        let interval = settings.source.repeat.unwrap_or_default();
        let until = settings.source.until;
        if until.is_some_and(|until| until <= self.clock.now()) {
            return self.end(send.id).map(drop);
        }

        let subject = Subject::of(&order)?;
        let trouble = self.mailboxes.trouble(&order, format!("{}: repeating send s{} waits", order.names, send.id));
        let trouble = Arc::new(match &subject {
            Subject::Outbox(_) => trouble.in_source(format!("outbox {}", send.source)),
            Subject::RemoteOutbox(_) => {
                let part = Part::new("outbox", format!("{} of s{}", send.source, send.id));
                trouble.in_source(format!("outbox {}", send.source)).shown_by(self.outboxes.health.indicator(part))
            }
            Subject::File(_) | Subject::Queue(_) => trouble.in_source(send.source.clone()),
        });

        let work = self.work_for(send, order, &subject, interval, trouble.clone());
        lock(&self.running).insert(send.id, Running { subject, trouble });
        self.scheduler.add(key_of(REPEATING, send.id), work.with_backoff(Backoff::every(interval.min(AFTER_TROUBLE))));

        match until {
            Some(until) => self.scheduler.add(key_of(END_TIME, send.id), self.end_at(send.id, until)),
            None => self.scheduler.remove(&key_of(END_TIME, send.id)),
        }
        Ok(())
    }

    fn work_for(
        &self,
        send: &RepeatingSend,
        order: SendOrder,
        subject: &Subject,
        interval: Duration,
        trouble: Arc<Trouble>,
    ) -> Work {
        let scheduler = self.scheduler.clone();
        let key = key_of(REPEATING, send.id);
        let wake: Wake = Arc::new(move || scheduler.wake(&key));

        // A stop waits for work on files by its volume, and so not for one that hangs.
        match subject {
            Subject::Queue(_) => self.mailboxes.watch(&order, wake, trouble),
            Subject::RemoteOutbox(address) => {
                let polling = Polling::Watch { interval, name: format!("{} from {}", send.names, send.source) };
                self.outboxes.watch_remote(&order, address, polling, trouble)
            }
            Subject::Outbox(path) => {
                let mut watched = WatchedOutbox {
                    outboxes: self.outboxes.clone(),
                    order,
                    origin: send.origin,
                    path: path.clone(),
                    scanning: Scanning::Watch { interval, wake },
                    trouble,
                    opened: None,
                    next_batch: Sizes::Ordinary,
                };
                Work::blocking(Class::Place, move |turn| watched.run(turn)).at_stop(AtStop::Abandon)
            }
            Subject::File(path) => {
                let mut repeated = RepeatedFile {
                    store: self.store.clone(),
                    outbound: self.outboxes.outbound.clone(),
                    volumes: self.outboxes.folders.volumes.clone(),
                    send: send.clone(),
                    order,
                    path: path.clone(),
                    interval,
                };
                Work::blocking(Class::Place, move |turn| repeated.run(turn)).at_stop(AtStop::Abandon)
            }
        }
    }

    fn end_at(&self, id: i64, until: Timestamp) -> Work {
        let sends = self.clone();
        Work::blocking(Class::Place, move |turn| {
            if turn.now() < until {
                return Next::At(until);
            }
            log::ok!("OUTM", log::AGENT, "repeating send s{id} has reached its end time");
            // A row that could not be dropped is dropped at the next start.
            if let Err(fault) = sends.end(id) {
                log::error!("OUTM", log::AGENT, "repeating send s{id} has ended, but is still listed: {fault}");
            }
            Next::Done
        })
    }
}
