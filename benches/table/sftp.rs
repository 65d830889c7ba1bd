//! 1 GiB to OpenSSH's server and from it, by its own `sftp` and by the agent in turn. Each syncs what it has written.

#[allow(dead_code, reason = "the tests use the rest")]
#[path = "../../tests/agent/support/sshd.rs"]
mod sshd;

use crate::{
    Bench, GIB,
    messages::{Keys, document},
    server::{self, Server},
    table::{Figures, Table},
};
use sshd::Sshd;
use std::{
    fs::{self, File},
    io::Write,
    net::{SocketAddr, TcpListener},
    path::{Path, PathBuf},
    process::{Command, Stdio},
    time::{Duration, Instant},
};

const MIB: usize = 1 << 20;
const PAUSE: Duration = Duration::from_millis(10);

// `sshd` asks these three of the module above it.

fn free_address() -> SocketAddr {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap()
}

fn wait_until(what: &str, is_so: impl FnMut() -> bool) {
    server::wait_until(what, PAUSE, is_so);
}

fn files_in(folder: &Path) -> Vec<PathBuf> {
    fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect()
}

struct Site<'a> {
    keys: &'a Keys,
    sshd: Sshd,
    /// On the disk that is measured. It has the document, and the server's folder.
    folder: tempfile::TempDir,
}

impl<'a> Site<'a> {
    fn new(keys: &'a Keys, disk: &Path) -> Site<'a> {
        let site = Site { keys, sshd: Sshd::start(), folder: tempfile::tempdir_in(disk).unwrap() };
        fs::create_dir(site.path("server")).unwrap();

        let block = document(0, MIB);
        let mut file = File::create(site.path("large.edi")).unwrap();
        for _ in 0..GIB / MIB as u64 {
            file.write_all(&block).unwrap();
        }
        file.sync_all().unwrap();
        site
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().canonicalize().unwrap().join(name)
    }

    fn url(&self) -> String {
        format!("sftp://{}@{}{}", self.sshd.user, self.sshd.address, self.path("server").display())
    }

    /// Runs one command of `sftp`, with its own defaults.
    fn plain_client(&self, command: &str, from: &str, to: &str) -> Figures {
        let address = self.sshd.address;
        let known_host = format!("[{}]:{} {}\n", address.ip(), address.port(), self.sshd.public_key("host"));
        fs::write(self.path("known_hosts"), known_host).unwrap();
        let batch = format!("{command} -f \"{}\" \"{}\"\n", self.path(from).display(), self.path(to).display());
        fs::write(self.path("batch"), batch).unwrap();

        let mut sftp = Command::new("sftp");
        sftp.args(["-F", "none", "-o", "IdentitiesOnly=yes", "-i"]).arg(self.sshd.own_file("client"));
        sftp.arg("-o").arg(format!("UserKnownHostsFile={}", self.path("known_hosts").display()));
        sftp.args(["-P", &address.port().to_string(), "-b"]).arg(self.path("batch"));
        sftp.arg(format!("{}@{}", self.sshd.user, address.ip())).stdout(Stdio::null());

        let began = Instant::now();
        assert!(sftp.status().unwrap().success());
        let wall = began.elapsed();
        take(&self.path(to));
        Figures { count: 1, bytes: GIB, wall, ..Figures::default() }
    }

    /// The agent first stores the document in its archive, which `sftp` does not.
    fn send(&self) -> Sent {
        let configuration = format!("addpair ACME RETAIL {} * * * out {}", self.url(), self.sshd.options());
        let agent = Server::agent(self.keys, self.folder.path(), &configuration);
        agent.ctl("hold ACME RETAIL");

        let command = format!("send https ACME RETAIL \"-fN{}\"", self.path("large.edi").display());
        let storing = agent.measure(|| agent.ctl(&command)).1;
        let release = || {
            agent.ctl("release ACME RETAIL");
            wait_until("the upload", || self.path("server/large.edi").exists());
        };
        let upload = Figures { bytes: GIB, ..agent.measure(release).1 };
        wait_until("the send to end", || agent.ctl("showmessage 1")["state"] == "sent");
        take(&self.path("server/large.edi"));

        let whole = Figures { wall: storing.wall + upload.wall, cpu: storing.cpu + upload.cpu, ..upload.clone() };
        Sent { upload, whole }
    }

    /// The agent writes the document twice, to the inbox and to its archive.
    fn pull(&self) -> Figures {
        let options = format!("--pull={} --pull-every=100ms --settle=100ms {}", self.url(), self.sshd.options());
        let agent =
            Server::agent(self.keys, self.folder.path(), &format!("addpair RETAIL ACME * * * inbox in {options}"));
        let offer = || {
            fs::hard_link(self.path("large.edi"), self.path("server/large.edi")).unwrap();
            wait_until("the download", || agent.path("inbox/large.edi").exists());
        };
        let figures = Figures { bytes: GIB, ..agent.measure(offer).1 };
        wait_until("the removal", || !self.path("server/large.edi").exists());
        take(&agent.path("inbox/large.edi"));
        figures
    }
}

struct Sent {
    upload: Figures,
    /// From the command on.
    whole: Figures,
}

fn take(arrived: &Path) {
    assert_eq!(arrived.metadata().unwrap().len(), GIB, "{}", arrived.display());
    fs::remove_file(arrived).unwrap();
}

fn speed_ratio(ours: &Figures, plain: &Figures) -> f64 {
    plain.wall.as_secs_f64() / ours.wall.as_secs_f64()
}

fn sending(site: &Site, table: &mut Table) {
    let mut plain = Vec::new();
    let mut uploads = Vec::new();
    let mut wholes = Vec::new();
    for _ in 0..3 {
        plain.push(site.plain_client("put", "large.edi", "server/large.edi"));
        let sent = site.send();
        uploads.push(sent.upload);
        wholes.push(sent.whole);
    }
    let plain = Figures::median(plain);
    let upload = Figures::median(uploads);
    let whole = Figures::median(wholes);

    let work = "Send 1 GiB by SFTP";
    table.row(work, "OpenSSH's sftp", &plain);
    table.row(work, "p2pagent, from its queue", &upload);
    table.row(work, "p2pagent, with storing it first", &whole);
    table.at_least(&format!("{work}: speed from the queue ÷ sftp's"), speed_ratio(&upload, &plain), 0.7);
    table.fact(&format!("{work}: speed with storing ÷ sftp's"), speed_ratio(&whole, &plain));
    table.at_most(&format!("{work}: peak MiB"), whole.peak_mib.unwrap(), 64.0);
}

fn pulling(site: &Site, table: &mut Table) {
    let mut plain = Vec::new();
    let mut ours = Vec::new();
    for _ in 0..3 {
        plain.push(site.plain_client("get", "large.edi", "fetched.edi"));
        ours.push(site.pull());
    }
    let plain = Figures::median(plain);
    let ours = Figures::median(ours);

    let work = "Pull 1 GiB by SFTP";
    table.row(work, "OpenSSH's sftp", &plain);
    table.row(work, "p2pagent, to its inbox and its archive", &ours);
    table.at_least(&format!("{work}: speed ÷ sftp's"), speed_ratio(&ours, &plain), 0.7);
    table.at_most(&format!("{work}: peak MiB"), ours.peak_mib.unwrap(), 64.0);
}

pub fn run(Bench { keys, table, disk }: &mut Bench) {
    let site = Site::new(keys, disk);
    sending(&site, table);
    pulling(&site, table);
}
