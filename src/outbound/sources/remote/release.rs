//! What becomes of a remote outbox file once its send has ended: it is marked, removed, kept as sent or recycled.
//!
//! Each folder has a task of its own, so a server that is away holds up no other. The claim is dropped only after the
//! file has gone, and each step may be taken again after a crash.

use super::{
    ended::EndedFile,
    stuck::{StuckFile, StuckFiles, StuckReport},
};
use crate::{
    base::fault::Result,
    model::RemoteAddress,
    outbound::{profile::order_of, sources::Outboxes},
    places::remote::{Connections, in_parallel},
    scheduler::{AtStop, Class, Key, Next, Scheduler, Turn, Work},
    store::ledger::{HeldClaim, Phase, Release},
};
use std::{
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    time::{Duration, Instant},
};

/// These three look in the ledger, and wake the task of each folder that has work.
pub const RELEASE_REMOTE_FILES: Key = Key::only("remote outbox release");
pub const ADOPT_REMOTE_FILES: Key = Key::only("remote outbox adoption");
pub const FORGET_REMOTE_FILES: Key = Key::only("remote outbox clean-up");

const RELEASING: &str = "releasing files in";
const FORGETTING: &str = "forgetting files in";

const MOST_AT_ONCE: usize = 8;
/// So many files are dealt with before a commit drops their claims.
const MOST_IN_A_COMMIT: usize = 64;
/// A connection is kept for this long, since sends end one after another.
const LINGER: Duration = Duration::from_secs(5);
/// How long a file that could not be moved waits, unless another send from its folder ends first.
const AFTER_A_STUCK_FILE: Duration = Duration::from_secs(5);

/// A handle that is cheap to clone.
#[derive(Clone)]
pub struct RemoteClaims {
    pub outboxes: Outboxes,
    pub scheduler: Scheduler,
}

impl RemoteClaims {
    pub fn schedule(&self) {
        self.on_demand(RELEASE_REMOTE_FILES, |claims| claims.wake_folders(Phase::Ended, RELEASING));
        self.on_demand(FORGET_REMOTE_FILES, |claims| claims.wake_folders(Phase::Parked, FORGETTING));
        self.on_demand(ADOPT_REMOTE_FILES, RemoteClaims::adopt);
        self.for_each_folder(RELEASING, Phase::Ended);
        self.for_each_folder(FORGETTING, Phase::Parked);
    }

    fn on_demand(&self, key: Key, look: fn(&RemoteClaims) -> Result<()>) {
        let claims = self.clone();
        self.scheduler.on_demand(key.kind(), move |_| {
            let claims = claims.clone();
            let work = Work::blocking(Class::Upkeep, move |_| look(&claims).map_or_else(Next::Retry, |()| Next::Done));
            work.at_stop(AtStop::Abandon)
        });
    }

    fn for_each_folder(&self, kind: &'static str, phase: Phase) {
        let outboxes = self.outboxes.clone();
        self.scheduler.on_demand(kind, move |key| {
            let Some(Ok(address)) = RemoteAddress::parse(key.name()) else {
                return Work::blocking(Class::Upkeep, |_| Next::Done);
            };
            let report = (phase == Phase::Ended).then(|| StuckReport::new(&outboxes.health, &address));
            let connections = Connections::new(outboxes.remote.clone(), address);
            let mut tending =
                Tending { outboxes: outboxes.clone(), connections, phase, report, last_used: Instant::now() };
            Work::blocking(Class::Place, move |turn| tending.run(turn)).at_stop(AtStop::Abandon).logged_as("OUTM")
        });
    }

    fn wake_folders(&self, phase: Phase, kind: &'static str) -> Result<()> {
        for folder in self.outboxes.store.ledger.read(|db| db.claims().own_remote_folders(phase))? {
            self.scheduler.wake(&Key::new(kind, folder));
        }
        Ok(())
    }

    fn adopt(&self) -> Result<()> {
        let ledger = &self.outboxes.store.ledger;
        if ledger.is_shared() && ledger.read(|db| db.claims().has_remote_orphans())? {
            ledger.write(|db| db.claims().adopt_remote_orphans()).wait()?;
            self.scheduler.wake(&RELEASE_REMOTE_FILES);
        }
        Ok(())
    }
}

/// The task for the claims in one folder and one phase.
struct Tending {
    outboxes: Outboxes,
    connections: Connections,
    phase: Phase,
    /// No work waits for a parked file, so those have none.
    report: Option<StuckReport>,
    last_used: Instant,
}

/// What has come of one claim.
enum Tended {
    Released(Release),
    /// There is nothing to do for it now.
    Left,
    /// The server answers, but this file could not be dealt with.
    Stuck(StuckFile),
}

impl Tending {
    fn run(&mut self, turn: &Turn) -> Next {
        let tended = self.tend_all(turn);
        let tended = tended.map_err(|fault| fault.and("its sent files stay there for now, and are not sent again"));
        if let Some(report) = &mut self.report {
            match &tended {
                Ok(stuck) => report.note(stuck),
                Err(fault) => report.note_outage(fault),
            }
        }

        match tended {
            Ok(stuck) if !stuck.is_empty() => Next::After(AFTER_A_STUCK_FILE),
            Ok(_) if self.connections.is_open() && self.last_used.elapsed() < LINGER => Next::After(LINGER),
            Ok(_) => {
                self.connections.close();
                Next::Done
            }
            Err(fault) => Next::Retry(fault),
        }
    }

    fn tend_all(&mut self, turn: &Turn) -> Result<StuckFiles> {
        let ledger = &self.outboxes.store.ledger;
        let mut stuck = StuckFiles::default();
        let mut after = 0;
        loop {
            let page =
                ledger.read(|db| db.claims().own_in_remote_folder(&self.connections.address, self.phase, after))?;
            let Some(last) = page.last() else { return Ok(stuck) };
            after = last.message;

            for some in page.chunks(MOST_IN_A_COMMIT).take_while(|_| !turn.should_end()) {
                self.tend_some(some, &mut stuck)?;
            }
            self.last_used = Instant::now();
        }
    }

    fn tend_some(&self, claims: &[HeldClaim], stuck: &mut StuckFiles) -> Result<()> {
        let is_down = AtomicBool::new(false);
        let tended = in_parallel(claims.iter().collect(), MOST_AT_ONCE, |held| {
            if is_down.load(Relaxed) {
                return Ok(Tended::Left);
            }
            self.tend(held).inspect_err(|_| is_down.store(true, Relaxed))
        });

        let mut released = Vec::new();
        let mut ended = Ok(());
        for (held, tended) in claims.iter().zip(tended) {
            match tended {
                Ok(Tended::Released(how)) => released.push((held.clone(), how)),
                Ok(Tended::Left) => {}
                Ok(Tended::Stuck(file)) => stuck.add(file),
                Err(fault) => ended = Err(fault),
            }
        }

        if !released.is_empty() {
            let ledger = &self.outboxes.store.ledger;
            ledger
                .write(move |db| released.iter().try_for_each(|(held, how)| db.claims().release(held, *how)))
                .wait()?;
            self.outboxes.outbound.endings.announce();
        }
        ended
    }

    fn tend(&self, held: &HeldClaim) -> Result<Tended> {
        // It may have been resent since the page was read.
        let message = self.outboxes.store.ledger.read(|db| db.messages().get(held.message))?;
        let Some(message) = message.filter(|now| now.state == held.state && !now.state.is_under_way()) else {
            return Ok(Tended::Left);
        };

        let config = self.outboxes.config.get();
        let order = order_of(&config, &message)?;
        let settings = config.remote_settings(&self.connections.address, Some(&order.names), Some(&order.overrides));
        let folder = self.connections.folder(settings)?;

        let present = folder.stat(held.claim.remote_name())?;
        let is_replaced = present.as_ref().is_some_and(|file| file.version != held.claim.identity.version);
        let file = present.filter(|_| !is_replaced);

        let ended =
            EndedFile { outboxes: &self.outboxes, config: &config, order: &order, message: &message, folder: &*folder };
        let released = match (self.phase, file) {
            (Phase::Parked, Some(_)) => return Ok(Tended::Left),
            (Phase::Parked, None) => Ok(Release::Done),
            (_, file) if !message.state.is_success() => ended.recycle(file),
            (_, Some(file)) => ended.keep_as_sent().and_then(|()| ended.mark_or_remove(&file)).map(|()| Release::Done),
            (_, None) if is_replaced => ended.keep_as_sent().map(|()| Release::Done),
            // The sent copy is made before the file is removed, so a try that was cut short has made it. On an SFTP
            // server, the file may also be on a disk that is not mounted just now.
            (_, None) if self.connections.address.as_sftp().is_some() => Ok(Release::Missing),
            (_, None) => Ok(Release::Done),
        };
        Ok(released.map_or_else(|fault| Tended::Stuck(StuckFile { message: message.id, fault }), Tended::Released))
    }
}
