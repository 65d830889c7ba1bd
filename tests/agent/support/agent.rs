//! The binary under test, in a home of its own.

use super::{Message, ORDER, files_in, free_address, keys, wait_for, wait_until};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use std::{
    fs::{self, File},
    net::SocketAddr,
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
};

/// `P2PAGENT_BINARY` names another, such as an installed one.
pub static BINARY: std::sync::LazyLock<String> = std::sync::LazyLock::new(|| {
    std::env::var("P2PAGENT_BINARY").unwrap_or_else(|_| env!("CARGO_BIN_EXE_p2pagent").to_owned())
});

/// The last line of each configuration, for the run in which every agent has a storage key.
fn storage_key() -> &'static str {
    let is_asked = std::env::var_os("P2PAGENT_TEST_STORAGE_KEY").is_some_and(|value| value == "1");
    if is_asked { "\nset --storage-key=the-storage-key-of-all-tests\n" } else { "" }
}

pub struct Output {
    pub code: i32,
    pub stdout: String,
    /// Both streams.
    pub text: String,
}

/// The program gets none of this machine's AWS variables, and never asks a metadata service for a role.
fn without_aws(program: &str) -> Command {
    let mut command = Command::new(program);
    for (name, _) in std::env::vars_os().filter(|(name, _)| name.as_encoded_bytes().starts_with(b"AWS_")) {
        command.env_remove(name);
    }
    command.env("AWS_EC2_METADATA_DISABLED", "true");
    command
}

/// Runs the binary to its end, with no input.
pub fn run(folder: &Path, arguments: &[&str]) -> Output {
    let output = without_aws(&BINARY).args(arguments).current_dir(folder).env("TMPDIR", folder).output().unwrap();
    let stdout = String::from_utf8_lossy(&output.stdout).into_owned();
    let text = stdout.clone() + &String::from_utf8_lossy(&output.stderr);
    Output { code: output.status.code().unwrap_or(-1), stdout, text }
}

/// A folder with all the test keys in `pki/`, an `order.edi`, and an address to listen on.
pub struct Home {
    folder: tempfile::TempDir,
    pub address: SocketAddr,
    /// Its ledger, in the run on PostgreSQL.
    pub database: Option<super::Database>,
}

impl Home {
    pub fn new() -> Home {
        let home = Home { folder: tempfile::tempdir().unwrap(), address: free_address(), database: None };
        fs::create_dir(home.path("pki")).unwrap();
        for file in files_in(&keys::FOLDER) {
            fs::copy(&file, home.path("pki").join(file.file_name().unwrap())).unwrap();
        }
        home.write("order.edi", ORDER);
        home
    }

    pub fn url(&self) -> String {
        format!("http://{}/", self.address)
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().canonicalize().unwrap().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        String::from_utf8_lossy(&fs::read(self.path(name)).unwrap_or_default()).into_owned()
    }

    pub fn names(&self, folder: &str) -> Vec<String> {
        files_in(&self.path(folder)).iter().map(|path| path.file_name().unwrap().to_string_lossy().into()).collect()
    }

    pub fn inbox(&self) -> Vec<Vec<u8>> {
        files_in(&self.path("inbox")).iter().map(|path| fs::read(path).unwrap()).collect()
    }

    pub fn run(&self, arguments: &[&str]) -> Output {
        run(self.folder.path(), arguments)
    }

    /// Both directions between two names whose key files are named after them, and then `more`.
    pub fn trading(mut self, us: &str, partner: &str, partner_url: &str, more: &str) -> Home {
        let (url, ours, theirs) = (self.url(), us.to_lowercase(), partner.to_lowercase());
        let configuration = format!(
            "addpair {us} {partner} {partner_url} {url} * * out
             addpair {partner} {us} * * * inbox in
             importkey {us} {partner} E -fC{ours}.crt -fK{ours}.key
             importkey {us} {partner} J -fC{theirs}.crt
             set --resend-wait=20ms --settle=200ms
             start {url}
             {more}\n"
        );
        self.database = super::Database::if_asked_for();
        self.write(
            "p2pagent.cfg",
            self.database.as_ref().map_or_else(String::new, super::Database::connect) + &configuration + storage_key(),
        );
        self
    }

    pub fn at(mut self, address: &str) -> Home {
        self.address = address.parse().unwrap();
        self
    }

    /// `URL` in the text stands for this home's.
    pub fn configured(self, configuration: &str) -> Home {
        self.write("p2pagent.cfg", configuration.replace("URL", &self.url()) + storage_key());
        self
    }

    /// Runs a statement on the ledger as another program would, and gives its rows as `a|b c|d`.
    pub fn sql(&self, statement: &str) -> String {
        let embedded = || {
            let ledger = rusqlite::Connection::open(self.path("state/ledger.db")).unwrap();
            let mut statement = ledger.prepare(statement).unwrap();
            let columns = statement.column_count();
            let cell = |value| match value {
                rusqlite::types::Value::Text(text) => text.replace('\n', " "),
                rusqlite::types::Value::Integer(number) => number.to_string(),
                _ => String::new(),
            };
            let row =
                |row: &rusqlite::Row| Ok((0..columns).map(|n| cell(row.get_unwrap(n))).collect::<Vec<_>>().join("|"));
            statement.query_map([], row).unwrap().map(Result::unwrap).collect::<Vec<_>>().join(" ")
        };
        self.database.as_ref().map_or_else(embedded, |database| database.sql(statement))
    }

    pub fn start(self) -> Agent {
        self.start_under(&[])
    }

    /// `wrapper` is a program that runs the agent in its own process, such as `env` or `prlimit`.
    pub fn unstarted(self, wrapper: &[&str]) -> Agent {
        Agent { home: self, child: None, wrapper: wrapper.iter().map(ToString::to_string).collect() }
    }

    pub fn start_under(self, wrapper: &[&str]) -> Agent {
        let mut agent = self.unstarted(wrapper);
        agent.start();
        agent
    }
}

pub struct Agent {
    pub home: Home,
    child: Option<Child>,
    wrapper: Vec<String>,
}

impl std::ops::Deref for Agent {
    type Target = Home;

    fn deref(&self) -> &Home {
        &self.home
    }
}

impl Agent {
    /// ACME, trading with RETAIL at `partner_url`.
    pub fn acme(partner_url: &str, more: &str) -> Agent {
        Home::new().trading("ACME", "RETAIL", partner_url, more).start()
    }

    /// ACME and RETAIL, each with `more` in its configuration.
    pub fn both(more: &str) -> (Agent, Agent) {
        let (acme, retail) = (Home::new(), Home::new());
        let acme = acme.trading("ACME", "RETAIL", &retail.url(), more);
        let retail = retail.trading("RETAIL", "ACME", &acme.url(), more);
        (acme.start(), retail.start())
    }

    /// Does not wait until it is ready.
    pub fn spawn(&mut self) {
        let output = File::options().create(true).append(true).open(self.path("output.txt")).unwrap();
        let words: Vec<_> = self.wrapper.iter().map(String::as_str).chain([&**BINARY, "-e"]).collect();
        let mut command = without_aws(words[0]);
        command.args(&words[1..]).current_dir(self.path("")).stdin(Stdio::null());
        self.child = Some(command.stderr(output.try_clone().unwrap()).stdout(output).spawn().unwrap());
    }

    pub fn start(&mut self) {
        self.spawn();
        wait_until("the agent to start", || {
            assert_eq!(self.child.as_mut().unwrap().try_wait().unwrap(), None, "the agent has exited");
            self.ctl("status").code == 0
        });
    }

    pub fn pid(&self) -> u32 {
        self.child.as_ref().unwrap().id()
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_raw(self.pid() as i32).unwrap(), signal).unwrap();
    }

    pub fn kill(&mut self) {
        if let Some(mut child) = self.child.take() {
            child.kill().and_then(|()| child.wait()).unwrap();
        }
    }

    pub fn crash_and_restart(&mut self) {
        self.kill();
        self.start();
    }

    pub fn exit_code(&mut self) -> Option<i32> {
        let status = wait_for("the agent to exit", || self.child.as_mut().unwrap().try_wait().unwrap());
        self.child = None;
        status.code()
    }

    fn memory(&self, field: &str) -> u64 {
        let status = fs::read_to_string(format!("/proc/{}/status", self.pid())).unwrap();
        status.split(field).nth(1).unwrap().split_whitespace().next().unwrap().parse::<u64>().unwrap() / 1024
    }

    /// The most that was ever resident, in MiB.
    pub fn peak_memory(&self) -> u64 {
        self.memory("VmHWM:")
    }

    /// The same without the program's own code, of which a debug build has over 40 MiB resident.
    pub fn peak_data(&self) -> u64 {
        self.peak_memory().saturating_sub(self.memory("RssFile:"))
    }

    pub fn ctl(&self, line: &str) -> Output {
        self.run(&["ctl", line])
    }

    /// Runs a command that must succeed.
    #[track_caller]
    pub fn ok(&self, line: &str) -> Value {
        let output = self.run(&["ctl", "--json", line]);
        assert_eq!(output.code, 0, "{line}: {}", output.text);
        serde_json::from_str(&output.stdout).unwrap()
    }

    /// Runs a command that must fail, and gives what it says.
    #[track_caller]
    pub fn fails(&self, line: &str) -> String {
        let output = self.ctl(line);
        assert!(matches!(output.code, 1 | 2), "{line}: {}", output.text);
        output.text
    }

    /// Queues `order.edi` from ACME, and gives the id.
    #[track_caller]
    pub fn queue(&self, options: &str) -> Value {
        self.ok(&format!("send http ACME RETAIL -fNorder.edi {options}"))["id"].clone()
    }

    /// Sends `order.edi` from ACME, and gives the message once its send has ended.
    #[track_caller]
    pub fn send(&self, options: &str) -> Value {
        let output = self.run(&["ctl", "--json", &format!("send http ACME RETAIL -fNorder.edi --wait {options}")]);
        let message: Value = serde_json::from_str(&output.stdout).unwrap();
        assert!(message["state"].is_string(), "{options}: {}", output.text);
        assert_eq!(output.code == 0, message["state"] == "sent" || message["state"] == "delivered");
        message
    }

    #[track_caller]
    pub fn messages(&self, filters: &str) -> Vec<Value> {
        self.ok(&format!("listmessages --limit=1000000 {filters}")).as_array().unwrap().clone()
    }

    #[track_caller]
    pub fn wait_state(&self, id: &Value, state: &str) -> Value {
        wait_for(state, || Some(self.ok(&format!("showmessage {id}"))).filter(|message| message["state"] == state))
    }

    #[track_caller]
    pub fn wait_count(&self, state: &str, count: usize) {
        wait_until(&format!("{count} {state}"), || self.messages(&format!("--state={state}")).len() == count);
    }

    pub fn log(&self) -> String {
        self.read("output.txt")
    }

    #[track_caller]
    pub fn wait_log(&self, part: &str) -> String {
        wait_for(part, || self.log().lines().rfind(|line| line.contains(part)).map(str::to_owned))
    }

    pub fn post(&self, message: &Message) -> Message {
        Message::exchange(self.address, &message.request())
    }
}

impl Drop for Agent {
    fn drop(&mut self) {
        self.kill();
        let log = self.log();
        if std::thread::panicking() {
            let lines: Vec<_> = log.lines().collect();
            println!("--- the log of {}\n{}", self.address, lines[lines.len().saturating_sub(25)..].join("\n"));
        } else {
            assert!(!log.contains("panicked"), "{log}");
        }
    }
}
