//! What is handed to the scheduler: a task, the key that it goes by, and how it is to be run.

use super::{Backoff, Turn};
use crate::{
    base::{fault::Fault, log::lock},
    model::{Pause, Rate},
    store::ledger::Lane,
};
use futures_util::future::BoxFuture;
use jiff::Timestamp;
use std::{
    fmt,
    sync::{Arc, Mutex},
    time::Duration,
};

/// The name of a task. Whoever knows the key can wake the task, from any layer.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Key {
    /// The ledger's jobs of one kind for one pair.
    Lane(Lane),
    Named {
        kind: &'static str,
        /// Empty if there is only one task of its kind.
        name: String,
    },
}

impl Key {
    /// The kind of every [`Key::Lane`].
    pub const LANE: &'static str = "lane";

    /// One of many, such as `Key::new("outbox", path)`.
    pub fn new(kind: &'static str, name: impl Into<String>) -> Key {
        Key::Named { kind, name: name.into() }
    }

    /// The only one of its kind, such as `Key::only("clean-up")`.
    pub const fn only(kind: &'static str) -> Key {
        Key::Named { kind, name: String::new() }
    }

    pub fn kind(&self) -> &'static str {
        match self {
            Key::Lane(_) => Key::LANE,
            Key::Named { kind, .. } => kind,
        }
    }

    /// Empty for a lane.
    pub fn name(&self) -> &str {
        match self {
            Key::Lane(_) => "",
            Key::Named { name, .. } => name,
        }
    }
}

impl fmt::Display for Key {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Key::Lane(lane) => write!(out, "the {} queue of {}", lane.kind.name(), lane.names),
            Key::Named { kind, name } if name.is_empty() => out.write_str(kind),
            Key::Named { kind, name } => write!(out, "{kind} {name}"),
        }
    }
}

/// When a task wants to run again. A wake-up brings it forward, except after `Retry`.
#[derive(Debug, Clone, PartialEq)]
pub enum Next {
    /// Not until it is woken.
    Done,
    /// It has more to do, and goes to the back of the line.
    Again,
    /// After this long, whatever is done to the time of day meanwhile.
    After(Duration),
    /// At this time of day. It also runs if the clock is set back, to reconsider.
    At(Timestamp),
    /// It has failed, and runs again when its [`Backoff`] has passed.
    Retry(Fault),
}

/// Which cap a task runs under. Classes never wait for each other.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Class {
    /// It holds a connection to a partner. `--max-sends` is the cap.
    Transfer,
    /// It works on a folder, queue, table, mail server or program, any of which may hang. Few such runs start at
    /// once, but one that is slow no longer counts among those.
    Place,
    /// One of the agent's few own duties, such as its lease. It never waits for a turn.
    Upkeep,
}

/// What becomes of a task when the agent stops.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum AtStop {
    /// No run starts, and the agent waits for one that is under way.
    Finish,
    /// No run starts, and the agent does not wait for one that is under way.
    Abandon,
    /// Runs still start, and the agent waits for those that are due or under way.
    Continue,
}

/// What bounds the pieces of work, such as sends, that a task begins.
#[derive(Debug, Clone, Default)]
pub struct Limits {
    pub rate: Option<Rate>,
    pub pause: Option<Pause>,
}

/// Work that runs on the async runtime, and so must not block.
pub trait Task: Send + Sync + 'static {
    fn run<'a>(&'a self, turn: &'a Turn) -> BoxFuture<'a, Next>;
}

type BlockingTask = Mutex<Box<dyn FnMut(&Turn) -> Next + Send>>;

#[derive(Clone)]
pub(super) enum Body {
    Async(Arc<dyn Task>),
    Blocking(Arc<BlockingTask>),
}

impl Body {
    pub async fn run(self, turn: Turn) -> Next {
        match self {
            Body::Async(task) => task.run(&turn).await,
            Body::Blocking(task) => match tokio::task::spawn_blocking(move || lock(&task)(&turn)).await {
                Ok(next) => next,
                Err(error) if error.is_panic() => std::panic::resume_unwind(error.into_panic()),
                // The runtime is shutting down.
                Err(_) => Next::Done,
            },
        }
    }
}

/// How a task takes its turns.
#[derive(Debug, Clone)]
pub(super) struct Rules {
    pub class: Class,
    pub group: Option<Arc<str>>,
    pub backoff: Backoff,
    pub at_stop: AtStop,
}

impl Rules {
    pub fn of(class: Class) -> Rules {
        Rules { class, group: None, backoff: Backoff::DEFAULT, at_stop: AtStop::Finish }
    }
}

/// A task, and how it is to be run.
pub struct Work {
    pub(super) body: Body,
    pub(super) rules: Rules,
    pub(super) log_tag: Option<&'static str>,
}

impl Work {
    pub fn new(class: Class, task: impl Task) -> Work {
        Work { body: Body::Async(Arc::new(task)), rules: Rules::of(class), log_tag: None }
    }

    /// Work that may block. It has a thread only while it runs, and may keep state between its runs.
    pub fn blocking(class: Class, task: impl FnMut(&Turn) -> Next + Send + 'static) -> Work {
        Work { body: Body::Blocking(Arc::new(Mutex::new(Box::new(task)))), rules: Rules::of(class), log_tag: None }
    }

    /// Tasks that would hang together, such as those on one file system, share a small cap.
    pub fn in_group(mut self, group: &str) -> Work {
        self.rules.group = Some(group.into());
        self
    }

    pub fn with_backoff(mut self, backoff: Backoff) -> Work {
        self.rules.backoff = backoff;
        self
    }

    pub fn at_stop(mut self, at_stop: AtStop) -> Work {
        self.rules.at_stop = at_stop;
        self
    }

    /// Has the scheduler log each new reason for a `Retry`, and the recovery, under this tag.
    pub fn logged_as(mut self, tag: &'static str) -> Work {
        self.log_tag = Some(tag);
        self
    }
}
