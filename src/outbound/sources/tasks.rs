//! What the scheduler runs for a repeating send of an outbox or of one file.
//!
//! Each run first joins the group of its volume, so that all the sends on a share that hangs take only a few threads.

use super::{
    Outboxes,
    batch::{End, Sizes},
    outbox::{Outbox, Round},
};
use crate::{
    base::{
        fault::{Cause, OnFile, Result},
        log,
    },
    model::{Origin, SendOrder},
    outbound::Outbound,
    places::{
        source::{Trouble, folder::Scanning},
        volume::{Volume, Volumes},
    },
    scheduler::{Next, Turn},
    store::{Store, ledger::RepeatingSend},
};
use std::{path::PathBuf, sync::Arc, time::Duration};

/// Long work on a volume has a group of its own, so that the ordinary files of other outboxes do not wait for it.
fn group_of(volume: &Volume, sizes: Sizes) -> String {
    match sizes {
        Sizes::Ordinary => format!("device {}", volume.id()),
        Sizes::Any => format!("large files on device {}", volume.id()),
    }
}

pub struct WatchedOutbox {
    pub outboxes: Outboxes,
    pub order: SendOrder,
    pub origin: Origin,
    pub path: PathBuf,
    pub scanning: Scanning,
    pub trouble: Arc<Trouble>,
    /// The first run opens it, since that may hang.
    pub opened: Option<Outbox>,
    pub next_batch: Sizes,
}

impl WatchedOutbox {
    pub fn run(&mut self, turn: &Turn) -> Next {
        let ran = if self.opened.is_some() { self.take_batch(turn) } else { self.open(turn) };
        ran.unwrap_or_else(|fault| {
            if !turn.should_end() {
                self.trouble.note(&fault.clone().and("its files wait there"));
            }
            Next::Retry(fault)
        })
    }

    fn open(&mut self, turn: &Turn) -> Result<Next> {
        let volume = self.outboxes.folders.volumes.of(&self.path);
        let group = if self.origin == Origin::WorkOrder {
            // Checking its rights may hang on any of the agent's own folders.
            format!("outboxes of work orders on device {}", volume.id())
        } else {
            group_of(&volume, Sizes::Ordinary)
        };

        if turn.enter_group(&group) {
            self.opened = Some(self.outboxes.open(&self.order, &self.path, self.origin, self.scanning.clone())?);
        }
        Ok(Next::Again)
    }

    fn take_batch(&mut self, turn: &Turn) -> Result<Next> {
        let Some(outbox) = &mut self.opened else { return Ok(Next::Again) };
        let volume = outbox.locate();
        if !turn.enter_group(&group_of(&volume, self.next_batch)) {
            return Ok(Next::Again);
        }

        // A stop that has found the volume idle must not be followed by more work.
        let _busy = volume.busy();
        if turn.should_end() {
            return Ok(Next::Done);
        }

        let sizes = std::mem::replace(&mut self.next_batch, Sizes::Ordinary);
        let Round { queued, end } = outbox.take_batch(sizes)?;
        let next = match end {
            End::Failed(fault) => return Err(fault),
            End::Pause(pause) => pause.into(),
            End::LargeFile => {
                self.next_batch = Sizes::Any;
                Next::Again
            }
        };

        if !queued.is_empty() || outbox.is_drained() {
            self.trouble.clear();
        }
        Ok(next)
    }
}

pub struct RepeatedFile {
    pub store: Arc<Store>,
    pub outbound: Arc<Outbound>,
    pub volumes: Arc<Volumes>,
    pub send: RepeatingSend,
    pub order: SendOrder,
    pub path: PathBuf,
    pub interval: Duration,
}

impl RepeatedFile {
    pub fn run(&mut self, turn: &Turn) -> Next {
        // A last run in the future means that the clock has been set back.
        let now = turn.now();
        self.send.last_run = self.send.last_run.min(now);
        let waited = Duration::try_from(now.duration_since(self.send.last_run)).unwrap_or_default();
        if waited < self.interval {
            return Next::After(self.interval - waited);
        }

        let volume = self.volumes.of(&self.path);
        if !turn.enter_group(&group_of(&volume, Sizes::Any)) {
            return Next::Again;
        }

        let _busy = volume.busy();
        self.send.last_run = now;
        if let Err(fault) = self.send_once(&volume) {
            log::error!("OUTM", log::AGENT, "repeating send s{} of {}: {fault}", self.send.id, self.send.source);
        }
        Next::Again
    }

    fn send_once(&self, volume: &Volume) -> Result<()> {
        // The turn is recorded first: after a crash, a missed turn is better than a doubled one.
        let RepeatingSend { id, last_run, origin, .. } = self.send;
        self.store.ledger.write(move |db| db.repeating().mark_run(id, last_run)).wait()?;

        // If its share is dead, this is the call that hangs, and is reported.
        let call = volume.calling(&self.path);
        self.path.metadata().on(Cause::FileOpen, &self.path)?;
        drop(call);

        self.outbound.files.send(&self.order, origin, None).map(drop)
    }
}
