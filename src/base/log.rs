//! The log: `tracing` events as Commerce Suite lines or JSON, to the terminal and a daily file.
//!
//! Logging never blocks. Each outlet has a bounded buffer and a thread; if one stalls, its lines
//! are counted and dropped, and the other is not affected.

use crate::base::text;
use jiff::{Timestamp, tz::TimeZone};
use std::{
    fmt::{self, Write as _},
    fs::File,
    io::Write,
    path::PathBuf,
    sync::{
        Condvar, LazyLock, Mutex, MutexGuard, PoisonError,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};
use tracing::{
    Level,
    field::{Field, Visit},
};
use tracing_subscriber::{Layer, layer::SubscriberExt};

const BUFFER: usize = 4 << 20;
const LONGEST_LINE: usize = 4000;
/// Under load, lines gather for this long, so that they do not cost a write each.
const GATHER: Duration = Duration::from_millis(20);

macro_rules! event {
    ($level:ident, $tag:expr, $session:expr, $($text:tt)+) => {
        if $crate::base::log::is_enabled(tracing::Level::$level) {
            tracing::event!(tracing::Level::$level, tag = $tag, session = $session, $($text)+)
        }
    };
}
macro_rules! ok { ($($all:tt)+) => { $crate::base::log::event!(INFO, $($all)+) }; }
macro_rules! warning { ($($all:tt)+) => { $crate::base::log::event!(WARN, $($all)+) }; }
macro_rules! error { ($($all:tt)+) => { $crate::base::log::event!(ERROR, $($all)+) }; }
macro_rules! debug { ($($all:tt)+) => { $crate::base::log::event!(DEBUG, $($all)+) }; }
/// A line in Commerce Suite's words, which is written under `--session-log` and under `-m6`.
macro_rules! suite {
    ($($all:tt)+) => {
        if $crate::base::log::has_session_lines() {
            $crate::base::log::event!(INFO, $($all)+)
        }
    };
}
pub(crate) use {debug, error, event, ok, suite, warning};

/// The session of lines that belong to no transfer.
pub const AGENT: u64 = 0;

static TRACE_LEVEL: AtomicU64 = AtomicU64::new(3);
static JSON: AtomicBool = AtomicBool::new(false);
static SESSION_LOG: AtomicBool = AtomicBool::new(false);
static TO_FILE: AtomicBool = AtomicBool::new(false);
static FOLDER: Mutex<Option<PathBuf>> = Mutex::new(None);
static PRINTER: Mutex<Option<Printer>> = Mutex::new(None);
static ZONE: LazyLock<TimeZone> = LazyLock::new(TimeZone::system);
static TERMINAL: Outlet = Outlet::new();
static FILE: Outlet = Outlet::new();

/// Prints whole lines without tearing the one being typed.
pub type Printer = Box<dyn FnMut(String) + Send>;

/// Locks a mutex whose data stays usable after a panic elsewhere.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn new_session() -> u64 {
    static NEXT: AtomicU64 = AtomicU64::new(1);
    NEXT.fetch_add(1, Relaxed)
}

pub fn local(time: Timestamp) -> jiff::civil::DateTime {
    ZONE.to_datetime(time)
}

pub fn is_enabled(level: Level) -> bool {
    let least = match level {
        Level::ERROR => 0,
        Level::WARN => 2,
        Level::INFO => 3,
        _ => 6,
    };
    TRACE_LEVEL.load(Relaxed) >= least
}

pub fn has_session_lines() -> bool {
    SESSION_LOG.load(Relaxed) || is_enabled(Level::DEBUG)
}

pub fn set_session_log(is_on: bool) {
    SESSION_LOG.store(is_on, Relaxed);
}

/// Writes a session's last line when it is dropped, so that the line comes however the session ends.
pub struct LastLine {
    pub tag: &'static str,
    pub session: u64,
    pub text: &'static str,
}

impl Drop for LastLine {
    fn drop(&mut self) {
        suite!(self.tag, self.session, "{}", self.text);
    }
}

pub fn start() {
    if tracing::subscriber::set_global_default(tracing_subscriber::registry().with(Lines)).is_err() {
        return;
    }
    std::thread::spawn(|| {
        TERMINAL.run(|lines| match &mut *lock(&PRINTER) {
            Some(print) => print(lines),
            // Nobody may be reading any more; the file has the same lines.
            None => drop(std::io::stdout().write_all(lines.as_bytes())),
        })
    });
    std::thread::spawn(|| {
        let mut daily_file = DailyFile::default();
        FILE.run(|lines| daily_file.write(&lines))
    });
}

/// The log file of the day, which is opened again when the day or the folder changes, or when it has been removed.
#[derive(Default)]
struct DailyFile {
    path: PathBuf,
    file: Option<File>,
    /// The last write failed, and the terminal has been told so.
    is_failing: bool,
}

impl DailyFile {
    fn write(&mut self, lines: &str) {
        let result = self.append(lines);
        if let Err(error) = &result
            && !self.is_failing
        {
            TERMINAL.push(&line("POPT", AGENT, Level::ERROR, &format!("cannot write the log file: {error}")));
        }
        self.is_failing = result.is_err();
    }

    fn append(&mut self, lines: &str) -> std::io::Result<()> {
        let Some(folder) = lock(&FOLDER).clone() else { return Ok(()) };
        let path = folder.join(local(Timestamp::now()).strftime("P2P%Y%m%d.log").to_string());

        let file = match self.file.take() {
            Some(file) if self.path == path && path.exists() => file,
            _ => {
                std::fs::create_dir_all(&folder)?;
                File::options().create(true).append(true).open(&path)?
            }
        };
        self.path = path;
        self.file.insert(file).write_all(lines.as_bytes())
    }
}

pub fn configure(trace_level: u64, json: bool, folder: Option<PathBuf>) {
    TRACE_LEVEL.store(trace_level, Relaxed);
    JSON.store(json, Relaxed);
    if *lock(&FOLDER) != folder {
        FILE.flush();
        TO_FILE.store(folder.is_some(), Relaxed);
        *lock(&FOLDER) = folder;
    }
}

/// The log folder, if a write to it has been under way for this long.
pub fn folder_if_stalled_for(time: Duration) -> Option<PathBuf> {
    let since = lock(&FILE.queue).writing_since?;
    lock(&FOLDER).clone().filter(|_| since.elapsed() >= time)
}

pub fn is_json() -> bool {
    JSON.load(Relaxed)
}

pub fn set_printer(printer: Option<Printer>) {
    *lock(&PRINTER) = printer;
}

/// Shows text on the terminal, in order with the log's lines.
pub fn print(text: &str) {
    TERMINAL.push(&format!("{text}\n"));
}

/// Waits, briefly, until all lines so far have been written.
pub fn flush() {
    TERMINAL.flush();
    FILE.flush();
}

fn line(tag: &str, session: u64, level: Level, message: &str) -> String {
    let level = match level {
        Level::ERROR => "ERR",
        Level::WARN => "WRN",
        _ => "OK",
    };
    let now = Timestamp::now();
    let message = text::printable(text::clip(message, LONGEST_LINE));

    if is_json() {
        let time = format!("{now:.3}");
        let line = serde_json::json!({ "time": time, "session": session, "tag": tag, "level": level, "text": message });
        return format!("{line}\n");
    }

    let time = local(now).strftime("%Y.%m.%d %H:%M:%S.%3f");
    if !SESSION_LOG.load(Relaxed) {
        return format!("{time} {session} {tag} {level} {message}\n");
    }
    // Commerce Suite's columns have a fixed width.
    let session = if session == AGENT { String::new() } else { format!("{:05}", session % 100_000) };
    format!("{time} {session:5} {tag} {level:3} {message}\n")
}

/// Turns `tracing` events into lines, and hands them to the outlets.
struct Lines;

#[derive(Default)]
struct Fields {
    tag: String,
    session: u64,
    message: String,
}

impl Visit for Fields {
    fn record_u64(&mut self, _: &Field, value: u64) {
        self.session = value;
    }

    fn record_str(&mut self, _: &Field, value: &str) {
        value.clone_into(&mut self.tag);
    }

    fn record_debug(&mut self, _: &Field, value: &dyn fmt::Debug) {
        let _ = write!(self.message, "{value:?}");
    }
}

impl<S: tracing::Subscriber> Layer<S> for Lines {
    fn enabled(&self, metadata: &tracing::Metadata, _: tracing_subscriber::layer::Context<S>) -> bool {
        metadata.target().starts_with(env!("CARGO_CRATE_NAME"))
    }

    fn on_event(&self, event: &tracing::Event, _: tracing_subscriber::layer::Context<S>) {
        let mut fields = Fields { message: String::with_capacity(200), ..Fields::default() };
        event.record(&mut fields);
        let line = line(&fields.tag, fields.session, *event.metadata().level(), &fields.message);
        TERMINAL.push(&line);
        if TO_FILE.load(Relaxed) {
            FILE.push(&line);
        }
    }
}

struct Outlet {
    queue: Mutex<Queue>,
    changed: Condvar,
}

struct Queue {
    lines: String,
    dropped: u64,
    /// The outlet's thread waits for a first line.
    asleep: bool,
    writing_since: Option<Instant>,
    /// Someone waits for the lines, so they are not left to gather.
    urgent: bool,
}

impl Outlet {
    const fn new() -> Outlet {
        Outlet {
            queue: Mutex::new(Queue {
                lines: String::new(),
                dropped: 0,
                asleep: false,
                writing_since: None,
                urgent: false,
            }),
            changed: Condvar::new(),
        }
    }

    fn push(&self, line: &str) {
        let mut queue = lock(&self.queue);
        if queue.lines.len() > BUFFER {
            queue.dropped += 1
        } else {
            queue.lines.push_str(line)
        }
        if std::mem::take(&mut queue.asleep) {
            self.changed.notify_all();
        }
    }

    fn flush(&self) {
        let mut queue = lock(&self.queue);
        queue.urgent = !queue.lines.is_empty();
        self.changed.notify_all();
        drop(
            self.changed.wait_timeout_while(queue, Duration::from_secs(1), |queue| {
                queue.urgent || queue.writing_since.is_some()
            }),
        );
    }

    fn run(&self, mut write: impl FnMut(String)) {
        loop {
            let is_idle = |queue: &mut Queue| {
                queue.asleep = queue.lines.is_empty();
                queue.asleep
            };
            let mut queue = self.changed.wait_while(lock(&self.queue), is_idle).unwrap_or_else(PoisonError::into_inner);
            let mut lines = std::mem::take(&mut queue.lines);
            let dropped = std::mem::take(&mut queue.dropped);
            if dropped > 0 {
                let warning = format!("{dropped} log line(s) were dropped, since the output did not keep up");
                lines += &line("POPT", AGENT, Level::WARN, &warning);
            }
            queue.writing_since = Some(Instant::now());
            queue.urgent = false;
            drop(queue);

            write(lines);

            let mut queue = lock(&self.queue);
            queue.writing_since = None;
            self.changed.notify_all();
            drop(self.changed.wait_timeout_while(queue, GATHER, |queue| !queue.urgent));
        }
    }
}
