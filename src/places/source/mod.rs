//! Where documents and work orders come from.
//!
//! A [`Source`] offers one complete [`Item`] after another, and keeps each until it is settled. An item is settled
//! only once it is durable here, so a crash in between makes the source offer it again, under the same identity.
//!
//! All of it may block on the place, so it runs as the scheduler's blocking work. A source that is being watched
//! never waits for an item to arrive: it says when to ask again.

pub mod folder;
mod intake;
pub mod queue;
mod trouble;

pub use intake::{Intake, Taker};
pub use trouble::Trouble;

use crate::{base::fault::Result, scheduler};
use std::{io::BufRead, path::PathBuf, sync::Arc, time::Duration};

/// Tells whoever watches a source that it may have an item. It is called from any thread, and must not block.
pub type Wake = Arc<dyn Fn() + Send + Sync>;

pub trait Source: Send + 'static {
    type Item: Item;

    /// Learns what is new, as by connecting or by listing. Until the next call, no item is offered twice unless it
    /// has been put back.
    fn refresh(&mut self) -> Result<()>;

    fn next(&mut self) -> Result<Offer<Self::Item>>;

    /// Takes back an item that is not durable here yet, to offer it again.
    fn put_back(&mut self, item: Self::Item);

    /// Lets the item go. If it is to be kept, this gives the file that it is now in.
    fn settle(&mut self, item: Self::Item, settlement: &Settlement) -> Result<Option<PathBuf>>;

    /// Ends any connection, once all that has been settled is known at the other end.
    fn close(&mut self) {}
}

pub trait Item: Send {
    /// A name that is safe to give a file, if the item has one.
    fn file_name(&self) -> Option<String>;

    /// What a repeat of this item shares with it, and no other item does.
    fn identity(&self) -> String;

    /// It fails only for a reason that lies in this item, which waiting would not cure.
    fn open(&self) -> Result<Content<'_>>;

    /// Fails with `Busy` if the item has changed since it was offered, so that what was read may be torn.
    fn check_unchanged(&self) -> Result<()> {
        Ok(())
    }
}

pub struct Content<'a> {
    pub size: u64,
    pub reader: Box<dyn BufRead + 'a>,
}

pub enum Offer<I> {
    Item(I),
    Nothing(Pause),
}

/// When it is worth asking a source again. A [`Wake`] cuts any pause short.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Pause {
    For(Duration),
    UntilWoken,
    /// A single pass has been through all that the source holds.
    PassIsOver,
}

impl Pause {
    pub const NONE: Pause = Pause::For(Duration::ZERO);
}

impl From<Pause> for scheduler::Next {
    fn from(pause: Pause) -> scheduler::Next {
        match pause {
            Pause::NONE => scheduler::Next::Again,
            Pause::For(time) => scheduler::Next::After(time),
            Pause::UntilWoken | Pause::PassIsOver => scheduler::Next::Done,
        }
    }
}

/// What has become of an item.
#[derive(Clone)]
pub enum Settlement {
    /// It is durable here.
    Taken,
    /// It was acted on, and that has failed. The source lets it go once a copy is durable.
    Failed(Keep),
    /// It can never be taken. This is like `Failed`, but a source that can be told why is told.
    Rejected(Keep),
}

/// Where the copy of an item goes, and the reason that is written beside it.
#[derive(Clone)]
pub struct Keep {
    /// A file that is already there is not replaced: the copy gets a marked name.
    pub path: PathBuf,
    pub reason: String,
}
