//! The processes that are measured, each in a home of its own.

use crate::{messages::Keys, table::Figures};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use std::{
    fs::{self, File},
    net::{SocketAddr, TcpListener, TcpStream},
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
    sync::LazyLock,
    time::{Duration, Instant},
};

/// `P2PAGENT_BINARY` names another build, to compare with.
static BINARY: LazyLock<PathBuf> =
    LazyLock::new(|| std::env::var_os("P2PAGENT_BINARY").unwrap_or(env!("CARGO_BIN_EXE_p2pagent").into()).into());
const PROJECT: &str = env!("CARGO_MANIFEST_DIR");
/// The unit of /proc/PID/stat.
const TICK: Duration = Duration::from_millis(10);

pub const RETAIL: &str = "addpair ACME RETAIL * * * inbox in --require=sign,encrypt
    importkey ACME RETAIL E -fCretail.crt -fKretail.key
    importkey ACME RETAIL J -fCacme.crt";

pub struct Server {
    home: tempfile::TempDir,
    pub address: SocketAddr,
    /// What an agent is started with.
    pub binary: PathBuf,
    child: Option<Child>,
}

pub fn wait_until(what: &str, pause: Duration, mut is_so: impl FnMut() -> bool) {
    let began = Instant::now();
    while !is_so() {
        assert!(began.elapsed() < Duration::from_secs(600), "gave up waiting for {what}");
        std::thread::sleep(pause);
    }
}

impl Server {
    fn new(keys: &Keys, under: &Path) -> Server {
        let home = tempfile::tempdir_in(under).unwrap();
        keys.write(home.path());
        fs::create_dir(home.path().join("inbox")).unwrap();
        let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
        Server { home, address, binary: BINARY.clone(), child: None }
    }

    /// `ADDRESS` in the configuration stands for a free one.
    pub fn agent(keys: &Keys, under: &Path, configuration: &str) -> Server {
        let mut server = Server::new(keys, under);
        fs::write(server.path("p2pagent.cfg"), configuration.replace("ADDRESS", &server.address.to_string())).unwrap();
        server.start();
        server
    }

    pub fn receiver(keys: &Keys, under: &Path, more: &str) -> Server {
        Server::agent(keys, under, &format!("{RETAIL}\nstart http://ADDRESS/\n{more}"))
    }

    pub fn pyas2lib(keys: &Keys, under: &Path) -> Server {
        let mut server = Server::new(keys, under);
        let mut command = Command::new(format!("{PROJECT}/target/peers/bin/gunicorn"));
        command.args(["--workers", &crate::cores().to_string(), "--bind", &server.address.to_string()]);
        command.args(["--timeout", "600", "--pythonpath", &format!("{PROJECT}/tests/peers")]);
        server.spawn(command.arg("pyas2_peer:Peer('.', 'inbox')").env("PYTHONDONTWRITEBYTECODE", "1"));
        wait_until("gunicorn", TICK, || TcpStream::connect(server.address).is_ok());
        server
    }

    fn spawn(&mut self, command: &mut Command) {
        let output = File::create(self.path("output.txt")).unwrap();
        command.current_dir(self.home.path()).stdin(Stdio::null()).stderr(output.try_clone().unwrap()).stdout(output);
        self.child = Some(command.spawn().unwrap());
    }

    /// The time from the process's start until the agent is ready.
    pub fn start(&mut self) -> Duration {
        let began = Instant::now();
        self.spawn(Command::new(&self.binary).arg("-e"));
        wait_until("the agent", Duration::from_millis(1), || {
            let has_exited = self.child.as_mut().unwrap().try_wait().unwrap().is_some();
            assert!(!has_exited, "{}", fs::read_to_string(self.path("output.txt")).unwrap());
            self.path("state/ctl.sock").exists()
        });
        began.elapsed()
    }

    pub fn stop(&mut self) {
        if let Some(mut child) = self.child.take() {
            kill_process(Pid::from_child(&child), Signal::TERM).unwrap();
            child.wait().unwrap();
        }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.home.path().join(name)
    }

    pub fn ctl(&self, line: &str) -> Value {
        let output =
            Command::new(&self.binary).args(["ctl", "--json", line]).current_dir(self.home.path()).output().unwrap();
        assert!(output.status.success(), "{line}: {}", String::from_utf8_lossy(&output.stderr));
        serde_json::from_slice(&output.stdout).unwrap()
    }

    pub fn files(&self, folder: &str) -> impl Iterator<Item = PathBuf> {
        fs::read_dir(self.path(folder)).unwrap().map(|entry| entry.unwrap().path())
    }

    /// Without the hidden folder that documents are staged in.
    pub fn inbox(&self) -> impl Iterator<Item = PathBuf> {
        self.files("inbox").filter(|file| !file.file_name().unwrap().as_encoded_bytes().starts_with(b"."))
    }

    pub fn count_inbox(&self) -> usize {
        self.inbox().count()
    }

    /// The process's folder in /proc.
    pub fn proc(&self) -> PathBuf {
        format!("/proc/{}", self.child.as_ref().unwrap().id()).into()
    }

    /// It, and its workers.
    fn family(&self) -> Vec<PathBuf> {
        let parent = u64::from(self.child.as_ref().unwrap().id());
        let all = fs::read_dir("/proc").unwrap().flatten().map(|entry| entry.path());
        all.filter(|process| stat_field(process, 4) == parent).chain([self.proc()]).collect()
    }

    pub fn mib(&self, field: &str) -> f64 {
        self.family().iter().map(|process| status_field(process, field) as f64 / 1024.0).sum()
    }

    pub fn measure<T>(&self, work: impl FnOnce() -> T) -> (T, Figures) {
        let cpu = || self.family().iter().map(|process| cpu_of(process)).sum::<Duration>();
        let (before, began) = (cpu(), Instant::now());
        let result = work();
        let (wall, peak_mib) = (began.elapsed(), Some(self.mib("VmHWM")));
        (result, Figures { count: 1, wall, cpu: cpu() - before, peak_mib, ..Figures::default() })
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.stop();
    }
}

/// Fields are numbered as in proc(5).
pub fn stat_field(process: &Path, number: usize) -> u64 {
    let stat = fs::read_to_string(process.join("stat")).unwrap_or_default();
    stat.rsplit_once(") ").and_then(|(_, rest)| rest.split(' ').nth(number - 3)?.parse().ok()).unwrap_or(0)
}

pub fn cpu_of(process: &Path) -> Duration {
    TICK * (stat_field(process, 14) + stat_field(process, 15)) as u32
}

pub fn status_field(process: &Path, name: &str) -> u64 {
    let status = fs::read_to_string(process.join("status")).unwrap_or_default();
    let value = status.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':')?.split_whitespace().next());
    value.map_or(0, |value| value.parse().unwrap())
}
