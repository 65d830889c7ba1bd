//! What the tests share: agents, keys, messages built by `openssl`, a scripted partner and pyas2lib.

mod agent;
mod disk;
mod guide;
mod keys;
mod message;
mod minio;
mod network;
mod office;
mod partner;
mod postgres;
mod python;
mod relay;
mod smime;
mod sshd;

pub use agent::{Agent, BINARY, Home, Output, run};
pub use disk::Disk;
pub use guide::{Guide, Listing};
pub use keys::{key, openssl};
pub use message::Message;
pub use minio::{Bucket, Minio};
pub use network::Network;
pub use office::{Broker, MailServer};
pub use partner::{Gate, Partner};
pub use postgres::{Database, Postgres};
pub use python::{Pyas2, Server, peers_bin};
pub use relay::Relay;
pub use smime::{der, document, mic, receipt};
pub use sshd::Sshd;

use std::{
    fmt::Display,
    io::Write,
    net::SocketAddr,
    path::{Path, PathBuf},
    sync::atomic::{AtomicU32, Ordering::Relaxed},
    time::{Duration, Instant},
};

/// Only a failing test waits this long.
pub const PATIENCE: Duration = Duration::from_secs(90);
pub const ORDER: &[u8] = b"ISA*00*          *00*~ST*850*0001~BEG*00*SA*4711~SE*3*0001~";

/// Ends the test if a condition of the machine is not met: as a failure under CI, else with a note.
macro_rules! needs {
    ($is_there:expr, $what:expr) => {
        if !$is_there {
            return $crate::support::missing($what);
        }
    };
}
pub(crate) use needs;

pub fn missing(what: &str) {
    assert!(std::env::var_os("CI").is_none(), "CI lacks {what}");
    // Straight to the descriptor, since the test harness hides what a passing test prints.
    let test = std::thread::current().name().unwrap_or_default().to_owned();
    std::io::stderr().write_all(format!("SKIPPED {test}: it needs {what}\n").as_bytes()).unwrap();
}

pub fn corpus() -> PathBuf {
    std::env::var_os("P2PAGENT_CORPUS")
        .map_or_else(|| concat!(env!("CARGO_MANIFEST_DIR"), "/../shared/corpus").into(), PathBuf::from)
}

pub fn has_program(name: &str) -> bool {
    std::env::split_paths(&std::env::var_os("PATH").unwrap()).any(|folder| folder.join(name).is_file())
}

#[track_caller]
pub fn wait_for<T>(what: &str, mut look: impl FnMut() -> Option<T>) -> T {
    let began = Instant::now();
    loop {
        let looked = Instant::now();
        if let Some(found) = look() {
            return found;
        }
        assert!(began.elapsed() < PATIENCE, "gave up waiting for {what}");
        // A costly look must not take the processor from what it waits for.
        let longest = (looked.elapsed() * 5).clamp(Duration::from_millis(200), Duration::from_secs(2));
        std::thread::sleep((began.elapsed() / 4).clamp(Duration::from_millis(2), longest));
    }
}

#[track_caller]
pub fn wait_until(what: &str, mut is_so: impl FnMut() -> bool) {
    wait_for(what, || is_so().then_some(()))
}

#[track_caller]
pub fn assert_has(text: impl Display, part: &str) {
    assert!(text.to_string().contains(part), "{part:?} is not in:\n{text}");
}

/// How many documents a test under load takes. The debug build is slow, so it gets two fifths.
pub fn load(full: usize) -> usize {
    if cfg!(debug_assertions) && std::env::var_os("P2PAGENT_BINARY").is_none() { full * 2 / 5 } else { full }
}

pub fn unique() -> u32 {
    static NEXT: AtomicU32 = AtomicU32::new(1);
    NEXT.fetch_add(1, Relaxed)
}

/// A free port on a loopback address of its own, so that it stays free while its agent is down.
pub fn free_address() -> SocketAddr {
    let n = unique();
    let address = [127, (std::process::id() % 250 + 1) as u8, (n / 250) as u8, (n % 250 + 1) as u8];
    // It never listens, so a child that is being forked just now cannot keep the port from its user.
    let socket = socket2::Socket::new(socket2::Domain::IPV4, socket2::Type::STREAM, None).unwrap();
    socket.set_reuse_address(true).and_then(|()| socket.bind(&SocketAddr::from((address, 0)).into())).unwrap();
    socket.local_addr().unwrap().as_socket().unwrap()
}

/// The visible files of a folder, in name order.
pub fn files_in(folder: &Path) -> Vec<PathBuf> {
    let entries = std::fs::read_dir(folder).into_iter().flatten().flatten();
    let visible = entries.filter(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."));
    let mut files: Vec<_> = visible.map(|entry| entry.path()).filter(|path| !path.is_dir()).collect();
    files.sort();
    files
}

/// SplitMix64, so that a seed gives the same run everywhere.
pub struct Random(pub u64);

impl Random {
    pub fn below(&mut self, limit: u64) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let z = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        (z ^ (z >> 31)) % limit
    }

    pub fn bytes(&mut self, len: usize) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(len + 8);
        while bytes.len() < len {
            bytes.extend_from_slice(&self.below(u64::MAX).to_le_bytes());
        }
        bytes.truncate(len);
        bytes
    }
}
