//! Outboxes in a bucket or on an SFTP server: each complete file becomes one message.
//!
//! As in a local outbox, a file stays where it is until its send has ended. Its claim, by name and version, is committed
//! with its message, so neither a crash nor another node sends it again.

mod ended;
mod release;
mod stuck;

pub use release::{ADOPT_REMOTE_FILES, FORGET_REMOTE_FILES, RELEASE_REMOTE_FILES, RemoteClaims};

use super::{Outboxes, outbox::OutboxPass, routing, seal_item};
use crate::{
    base::{
        fault::{Cause, Fault, Result},
        log::{self, lock},
        text,
    },
    model::{Message, PartnershipId, RemoteAddress, SendOrder, settings::Settings},
    net::remote::{RemoteFile, RemoteFolder},
    outbound::{profile::SendProfile, sealing::Sealed},
    places::{
        remote::{
            Connections, LeftAlone, Opening, Order, Polling, RemoteSource, Rules, Taker, in_parallel, settle_time,
            spares_other_files,
        },
        source::{Content, Item, Pause, Trouble, folder::Pattern},
    },
    registry::Config,
    scheduler::{AtStop, Class, Work},
    store::ledger::Claim,
};
use std::{
    collections::{BTreeMap, HashMap},
    path::Path,
    sync::{Arc, Mutex, Weak},
    time::{Duration, Instant},
};

const MOST_AT_ONCE: usize = 8;
/// A single pass that waits for a writer looks this often whether the agent is stopping.
const LONGEST_SLEEP: Duration = Duration::from_millis(100);

/// A claim guards against other nodes. This node's own sends take from one folder one after another.
#[derive(Clone, Default)]
pub struct FolderLocks(Arc<Mutex<HashMap<RemoteAddress, Weak<Mutex<()>>>>>);

impl FolderLocks {
    fn of(&self, address: &RemoteAddress) -> Arc<Mutex<()>> {
        let mut locks = lock(&self.0);
        if let Some(known) = locks.get(address).and_then(Weak::upgrade) {
            return known;
        }
        let new = Arc::default();
        locks.retain(|_, other| other.strong_count() > 0);
        locks.insert(address.clone(), Arc::downgrade(&new));
        new
    }
}

impl Outboxes {
    /// `send -fP` without `-tC`.
    pub fn send_remote_once(&self, order: &SendOrder, address: &RemoteAddress) -> Result<OutboxPass> {
        let mut source = self.remote_source(order, address, Polling::OnePass);
        let mut outbox = self.remote_outbox(order, address);
        let mut ids = Vec::new();

        let mut ended = Ok(());
        while !self.lifecycle.stopping.is_cancelled() && ended.is_ok() {
            let pause = source.step(&mut outbox);
            let queued = std::mem::take(&mut outbox.just_queued);
            self.outbound.queue.promise(&queued);
            ids.extend(queued.iter().map(|message| message.id));

            match pause {
                Ok(Pause::For(time)) => self.sleep_unless_stopping(time),
                Ok(Pause::UntilWoken | Pause::PassIsOver) => break,
                Err(fault) => ended = Err(fault),
            }
        }

        match ended.err().or_else(|| source.take_file_fault()) {
            Some(fault) if ids.is_empty() => Err(fault),
            Some(fault) => Err(fault.and(format_args!("{} other file(s) of {address} are queued", ids.len()))),
            None => Ok(OutboxPass { ids, still_being_written: source.still_being_written() }),
        }
    }

    /// Refuses an outbox whose login is incomplete. It does not connect, so a server that is away holds up no start.
    pub(super) fn prepare_remote(&self, order: &SendOrder, address: &RemoteAddress) -> Result<()> {
        self.remote.open(address, &self.remote_outbox(order, address).settings()?).map(drop)
    }

    /// The work of a repeating send.
    pub(super) fn watch_remote(
        &self,
        order: &SendOrder,
        address: &RemoteAddress,
        polling: Polling,
        trouble: Arc<Trouble>,
    ) -> Work {
        let mut source = self.remote_source(order, address, polling);
        let mut outbox = self.remote_outbox(order, address);
        Work::blocking(Class::Place, move |turn| source.run(&mut outbox, turn, &trouble)).at_stop(AtStop::Abandon)
    }

    fn sleep_unless_stopping(&self, time: Duration) {
        let began = Instant::now();
        while began.elapsed() < time && !self.lifecycle.stopping.is_cancelled() {
            std::thread::sleep(time.min(LONGEST_SLEEP));
        }
    }

    fn remote_source(&self, order: &SendOrder, address: &RemoteAddress, polling: Polling) -> RemoteSource {
        let config = self.config.get();
        let pair = config.find_sending_pair(&order.names, order.scheme).map(|pair| &**pair);
        let source = config.settings_for(pair, Some(&order.overrides)).source;
        let rules = Rules {
            pattern: Pattern::of(&source),
            settle: settle_time(address, &source),
            order: Order::ByName,
            polling,
        };
        RemoteSource::new(self.store.clone(), Connections::new(self.remote.clone(), address.clone()), rules)
    }

    fn remote_outbox(&self, order: &SendOrder, address: &RemoteAddress) -> RemoteOutbox {
        RemoteOutbox {
            shared: self.clone(),
            order: order.clone(),
            address: address.clone(),
            folder_lock: self.remote_locks.of(address),
            just_queued: Vec::new(),
        }
    }
}

/// One folder, as one send takes files from it.
struct RemoteOutbox {
    shared: Outboxes,
    order: SendOrder,
    address: RemoteAddress,
    folder_lock: Arc<Mutex<()>>,
    /// The messages that the last batch has become.
    just_queued: Vec<Message>,
}

enum Fetched {
    Sealed(Box<Sealed>),
    /// It has gone, changed or been claimed since it was listed.
    PassedOver,
    /// It cannot be sent, which must not stop the others.
    Left(Fault),
}

impl Taker for RemoteOutbox {
    fn settings(&self) -> Result<Settings> {
        let SendOrder { names, overrides, .. } = &self.order;
        Ok(self.shared.config.get().remote_settings(&self.address, Some(names), Some(overrides)))
    }

    fn left_alone(&mut self) -> Result<LeftAlone> {
        let address = self.address.clone();
        let source = self.order.overrides.over_defaults().source;
        let marks = self.shared.marks_of_sent_files(Path::new(&address.to_string()), &source)?;
        let claimed = self.shared.store.ledger.read(|db| db.claims().in_remote_folder(&address))?;

        Ok(Box::new(move |file| {
            marks.iter().any(|mark| file.name.ends_with(mark))
                || claimed.includes(&Claim::remote(&address, &file.name, &file.version))
        }))
    }

    fn take(&mut self, folder: &dyn RemoteFolder, files: Vec<RemoteFile>) -> Result<Vec<Fault>> {
        let folder_lock = self.folder_lock.clone();
        let _alone = lock(&folder_lock);
        let config = self.shared.config.get();
        let mut left = Vec::new();
        let mut by_pair: BTreeMap<PartnershipId, Vec<RemoteFile>> = BTreeMap::new();
        for file in files {
            match self.pair_of(&config, &file) {
                Ok(names) => by_pair.entry(names).or_default().push(file),
                Err(fault) => left.push(self.left_because(&file, fault)),
            }
        }

        self.just_queued.clear();
        for (names, files) in by_pair {
            let order = SendOrder { names, ..self.order.clone() };
            match SendProfile::new(&config, &order) {
                Ok(profile) => left.extend(self.queue(folder, &profile, files)?),
                Err(fault) if routing::is_routed(&self.order) => {
                    left.push(fault.during(format_args!("the files for {} wait", order.names)));
                }
                Err(fault) => return Err(fault),
            }
        }
        Ok(left)
    }
}

impl RemoteOutbox {
    fn pair_of(&self, config: &Config, file: &RemoteFile) -> Result<PartnershipId> {
        if !routing::is_routed(&self.order) {
            return Ok(self.order.names.clone());
        }
        Ok(routing::order_for(config, &self.order, &text::file_name(&file.name).unwrap_or_default())?.names)
    }

    fn left_because(&self, file: &RemoteFile, fault: Fault) -> Fault {
        let place = self.address.show_file(&file.name);
        fault.during(format_args!("{} is not sent", text::printable(&place))).and("it stays there")
    }

    /// Seals the files of one pair, and queues them in one commit.
    fn queue(
        &mut self,
        folder: &dyn RemoteFolder,
        profile: &SendProfile,
        files: Vec<RemoteFile>,
    ) -> Result<Vec<Fault>> {
        let mut sealed = Vec::new();
        let mut left = Vec::new();
        let mut ended = Ok(());
        for fetched in in_parallel(files, MOST_AT_ONCE, |file| self.fetch(folder, profile, &file)) {
            match fetched {
                // Files are queued in the order of their names, so none overtakes one that has failed.
                _ if ended.is_err() => {}
                Ok(Fetched::Sealed(file)) => sealed.push(*file),
                Ok(Fetched::PassedOver) => {}
                Ok(Fetched::Left(fault)) => left.push(fault),
                Err(fault) => ended = Err(fault),
            }
        }

        self.just_queued.extend(self.shared.outbound.queue.add(sealed)?);
        ended.map(|()| left)
    }

    fn fetch(&self, folder: &dyn RemoteFolder, profile: &SendProfile, file: &RemoteFile) -> Result<Fetched> {
        if let Err(fault) = profile.naming(&text::file_name(&file.name).unwrap_or_default()) {
            return Ok(Fetched::Left(self.left_because(file, fault)));
        }

        let place = self.address.show_file(&file.name);
        let reader = match Opening::of(folder, file)? {
            Opening::Open(reader) => reader,
            Opening::Gone => return Ok(Fetched::PassedOver),
            Opening::Unreadable(fault) => return Ok(Fetched::Left(self.left_because(file, fault))),
        };

        let content = Content { size: file.size, reader };
        let sealed = match seal_item(&self.shared.outbound, profile, &Listed { folder, file }, content, place.clone()) {
            Ok(sealed) => sealed,
            Err(fault) if fault.cause == Cause::Stale => {
                log::debug!("OUTM", log::AGENT, "{fault}");
                return Ok(Fetched::PassedOver);
            }
            Err(fault) if spares_other_files(&fault, folder) => {
                return Ok(Fetched::Left(self.left_because(file, fault)));
            }
            Err(fault) => return Err(fault.during(text::printable(&place))),
        };

        // A claim is dropped only after its file has gone. So a file that has no claim now, and is then still there, has
        // never had one. The commit sees whether another node has claimed it since.
        let claim = Claim::remote(&self.address, &file.name, &file.version);
        let Some(request) = self.shared.store.ledger.read(|db| db.claims().request_remote(claim.clone()))? else {
            return Ok(Fetched::PassedOver);
        };
        if folder.stat(&file.name)?.is_none_or(|present| present.version != file.version) {
            return Ok(Fetched::PassedOver);
        }
        Ok(Fetched::Sealed(Box::new(Sealed { claim: Some(request), ..sealed })))
    }
}

/// A file of a listing. Its stream fails if it changes while it is read.
struct Listed<'a> {
    folder: &'a dyn RemoteFolder,
    file: &'a RemoteFile,
}

impl Item for Listed<'_> {
    fn file_name(&self) -> Option<String> {
        text::file_name(&self.file.name)
    }

    fn identity(&self) -> String {
        format!("{} {}", self.file.name, self.file.version)
    }

    fn open(&self) -> Result<Content<'_>> {
        Ok(Content { size: self.file.size, reader: self.folder.open(self.file)? })
    }
}
