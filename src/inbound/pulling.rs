//! `--pull`: files that we fetch from a partner's SFTP server or bucket are documents that the partner has sent.
//!
//! A file is removed there only once it is durable here. After a crash in between it is fetched again, and the ledger
//! knows it as a repeat by its name, its version and its bytes.

use super::{Inbound, PlainFile};
use crate::{
    base::{
        fault::{Cause, Fault, Result},
        log::{self, lock},
        text,
    },
    model::{
        Location, Partnership, PartnershipId, RemoteAddress,
        address::Scheme,
        settings::{self, Settings},
    },
    net::remote::{RemoteFile, RemoteFolder},
    places::{
        events::Events,
        remote::{
            Connections, Opening, Order, Polling, RemoteFolders, RemoteSource, Rules, Taker, Unremoved, in_parallel,
            settle_time, spares_other_files,
        },
        source::{Trouble, folder::Pattern},
    },
    registry::{Config, Registry},
    scheduler::{
        AtStop, Backoff, Class, Key, Next, Scheduler, Work,
        health::{Health, Part},
    },
    store::Store,
};
use jiff::Timestamp;
use std::{
    collections::BTreeMap,
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

/// The task that starts and ends the others when the pairs change.
const ROSTER: Key = Key::only("partners to pull from");
const PULLING: &str = "pulling from";

/// A server that refuses our login may lock the account, so a failure is not followed by another try sooner than this,
/// unless the interval is shorter.
const AFTER_TROUBLE: Duration = Duration::from_secs(60);
const MOST_AT_ONCE: u64 = 16;

/// What a pull was started with.
#[derive(Clone, PartialEq)]
struct Plan {
    address: RemoteAddress,
    pattern: Option<String>,
    interval: Duration,
    settle: Duration,
}

impl Plan {
    fn of(config: &Config, pair: &Partnership) -> Option<Plan> {
        // An Admin pulls for itself, and not through its Transports.
        let is_ours = || config.inbox(pair) != Location::Folder(config.held_folder());
        if !pair.overrides.has(settings::Key::Pull) || !pair.receives() || !is_ours() {
            return None;
        }

        let settings = config.settings_for(Some(pair), None);
        let address = settings.remote.pull.clone()?;
        Some(Plan {
            settle: settle_time(&address, &settings.source),
            address,
            pattern: settings.remote.pull_pattern.clone(),
            interval: settings.remote.pull_interval,
        })
    }
}

pub struct Pulls {
    health: Health,
    config: Arc<Registry>,
    store: Arc<Store>,
    scheduler: Scheduler,
    events: Events,
    inbound: Arc<Inbound>,
    remote: RemoteFolders,
    running: Mutex<BTreeMap<PartnershipId, Plan>>,
}

pub struct PullParts {
    pub health: Health,
    pub config: Arc<Registry>,
    pub store: Arc<Store>,
    pub scheduler: Scheduler,
    pub events: Events,
    pub inbound: Arc<Inbound>,
    pub remote: RemoteFolders,
}

fn key_of(names: &PartnershipId) -> Key {
    Key::new(PULLING, names.to_string())
}

impl Pulls {
    /// From now on, each pair with `--pull` has its task.
    pub fn start(parts: PullParts) {
        let PullParts { health, config, store, scheduler, events, inbound, remote } = parts;
        let pulls =
            Arc::new(Pulls { health, config, store, scheduler, events, inbound, remote, running: Mutex::default() });

        let followed = pulls.clone();
        let roster = Work::blocking(Class::Upkeep, move |_| {
            followed.follow_pairs();
            Next::Done
        });
        pulls.scheduler.add(ROSTER, roster.at_stop(AtStop::Abandon));

        let scheduler = pulls.scheduler.clone();
        pulls.config.after_each_change(move || scheduler.wake(&ROSTER));
    }

    fn follow_pairs(&self) {
        let config = self.config.get();
        let plans = config.pairs().filter_map(|pair| Some((pair.names.clone(), Plan::of(&config, pair)?)));
        let wanted: BTreeMap<_, _> = plans.collect();

        let mut running = lock(&self.running);
        running.retain(|names, plan| {
            let stays = wanted.get(names) == Some(&*plan);
            if !stays {
                self.scheduler.remove(&key_of(names));
            }
            stays
        });
        for (names, plan) in wanted {
            running.entry(names).or_insert_with_key(|names| {
                self.begin(names, &plan);
                plan
            });
        }
    }

    fn begin(&self, names: &PartnershipId, plan: &Plan) {
        let address = &plan.address;
        let rules = Rules {
            pattern: Pattern::new(plan.pattern.as_deref(), None),
            settle: plan.settle,
            order: Order::OldestFirst,
            polling: Polling::Watch { interval: plan.interval, name: format!("pull of {names}") },
        };
        let connections = Connections::new(self.remote.clone(), address.clone());
        let mut source = RemoteSource::new(self.store.clone(), connections, rules);
        let mut pull = Pull {
            config: self.config.clone(),
            inbound: self.inbound.clone(),
            names: names.clone(),
            address: address.clone(),
            unremoved: Unremoved::new(self.store.clone(), format!("pull of {names} from {address}")),
        };

        let indicator = self.health.indicator(Part::new("pulling", format!("{names} from {address}")));
        let trouble = self.trouble(names, address).shown_by(indicator);
        let work = Work::blocking(Class::Place, move |turn| source.run(&mut pull, turn, &trouble));
        let backoff = Backoff::every(plan.interval.clamp(Duration::from_secs(1), AFTER_TROUBLE));
        self.scheduler.add(key_of(names), work.with_backoff(backoff).at_stop(AtStop::Abandon));

        log::ok!(
            "HPIS",
            log::AGENT,
            "{names}: files are pulled from {address} every {}",
            text::show_time(plan.interval)
        );
    }

    fn trouble(&self, names: &PartnershipId, address: &RemoteAddress) -> Trouble {
        let subject = format!("{names}: files wait in {address}");
        let registry = self.config.clone();
        let events = self.events.clone();
        let names = names.clone();

        Trouble::new(self.store.clone(), "HPIS", subject, move || {
            let config = registry.get();
            events.of_pair(&config, config.find_receiving_pair(&names, Scheme::Http).map(|pair| &**pair))
        })
    }
}

/// Takes the files of one partner's folder.
struct Pull {
    config: Arc<Registry>,
    inbound: Arc<Inbound>,
    names: PartnershipId,
    address: RemoteAddress,
    unremoved: Unremoved,
}

impl Taker for Pull {
    fn settings(&self) -> Result<Settings> {
        Ok(self.config.get().remote_settings(&self.address, Some(&self.names), None))
    }

    fn take(&mut self, folder: &dyn RemoteFolder, files: Vec<RemoteFile>) -> Result<Vec<Fault>> {
        let config = self.config.get();
        let settings = config.settings_for(Some(config.receiving_pair(&self.names, Scheme::Http)?), None);
        let at_once = settings.retry.parallel.min(MOST_AT_ONCE) as usize;

        let has_failed = AtomicBool::new(false);
        let taken = in_parallel(files, at_once, |file| {
            if has_failed.load(Relaxed) {
                return Ok(None);
            }
            self.take_one(folder, &file, settings.limits.size).inspect_err(|_| has_failed.store(true, Relaxed))
        });
        taken.into_iter().filter_map(Result::transpose).collect()
    }
}

impl Pull {
    /// Gives what is wrong with this file alone.
    fn take_one(&self, folder: &dyn RemoteFolder, file: &RemoteFile, size_limit: u64) -> Result<Option<Fault>> {
        // Where a server gives no times, only the bytes tell a new file from an old one of its size.
        let has_time = file.modified != Timestamp::UNIX_EPOCH;
        if !(has_time && self.unremoved.includes(file)?) {
            if file.size > size_limit {
                let limit = text::byte_size(size_limit);
                return Ok(left(file, Cause::TooLarge.because(format!("it is larger than {limit} (--max-size)"))));
            }
            let mut content = match Opening::of(folder, file)? {
                Opening::Open(content) => content,
                Opening::Gone => return Ok(None),
                Opening::Unreadable(fault) => return Ok(left(file, fault)),
            };
            match self.inbound.receive_plain(self.describe(file), &mut content) {
                Ok(_) => {}
                Err(fault) if fault.cause == Cause::Stale => return Ok(None),
                Err(fault) if spares_other_files(&fault, folder) => return Ok(left(file, fault)),
                Err(fault) => return Err(fault.during(text::printable(&file.name))),
            }
        }

        let failure = self.unremoved.remove(folder, file)?;
        Ok(failure.map(|fault| fault.and("it has been received, and is not received again while it stays")))
    }

    fn describe(&self, file: &RemoteFile) -> PlainFile {
        PlainFile {
            names: self.names.clone(),
            file_name: file.name.clone(),
            identity: format!("{} {}", self.address.show_file(&file.name), file.version),
            source: self.address.to_string(),
            protocol: match self.address {
                RemoteAddress::S3(_) => "S3",
                RemoteAddress::Sftp(_) => "SFTP",
            },
        }
    }
}

fn left(file: &RemoteFile, fault: Fault) -> Option<Fault> {
    Some(fault.during(text::printable(&file.name)).and("it stays there"))
}
