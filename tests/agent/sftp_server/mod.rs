//! The SFTP server, with OpenSSH's clients and paramiko as the partners.

mod crowd;
mod fetching;
mod guards;
mod listener;
mod pool;
mod uploads;

use crate::support::*;
use serde_json::{Value, json};
use std::{
    fs,
    io::{BufRead, BufReader, Write},
    net::SocketAddr,
    process::{Child, ChildStdout, Command, Stdio},
};

/// The flags of an open: to read; to write, create and truncate; to write, create and append.
const READ: u32 = 0x01;
const WRITE: u32 = 0x1a;
const APPEND: u32 = 0x0e;

const PASSWORD: &str = "harbor-knows-this-one";

pub fn has_clients() -> bool {
    has_program("sftp") && has_program("ssh-keygen") && Pyas2::is_installed()
}

pub fn make_key(home: &Home, name: &str, kind: &str) {
    let mut command = Command::new("ssh-keygen");
    command.args(["-q", "-N", "", "-C", "made for a test", "-t", kind, "-f"]).arg(home.path(name));
    assert!(command.status().unwrap().success());
}

/// One order from RETAIL to ACME, whose number is also that of its interchange and its group.
fn order(control: u32) -> String {
    format!(
        "ISA*00*{0:10}*00*{0:10}*ZZ*{1:15}*ZZ*{2:15}*260101*1200*U*00401*{control:09}*0*P*>~\
         GS*PO*RETAIL*ACME*20260101*1200*{control}*X*004010~ST*850*0001~BEG*00*SA*{control}~SE*3*0001~\
         GE*1*{control}~IEA*1*{control:09}~",
        "", "RETAIL", "ACME"
    )
}

/// ACME with an SFTP server. RETAIL logs in with a key, and HARBOR with a password. The clients work in ACME's home.
struct Site {
    agent: Agent,
    sftp: SocketAddr,
}

impl std::ops::Deref for Site {
    type Target = Agent;

    fn deref(&self) -> &Agent {
        &self.agent
    }
}

fn home_with_keys() -> Home {
    let home = Home::new();
    make_key(&home, "host_key", "ed25519");
    make_key(&home, "retail_key", "ed25519");
    home
}

impl Site {
    /// `options` are RETAIL's, and `more` follows the usual configuration.
    fn new(options: &str, more: &str) -> Site {
        let mut home = home_with_keys();
        home.database = Database::if_asked_for();
        let first = home.database.as_ref().map_or_else(String::new, Database::connect);
        Site::in_home(home, &first, options, more)
    }

    fn in_home(home: Home, first: &str, options: &str, more: &str) -> Site {
        let sftp = free_address();
        let configuration = format!(
            "{first}
             set --alert=alerts --settle=200ms --require=sign,encrypt -sC -e -r1
             addpartner RETAIL --as=ACME --inbox=inbox --sftp-user=retail --sftp-authorized-key=retail_key.pub {options}
             addpartner HARBOR --as=ACME --inbox=harbor --sftp-user=harbor --sftp-password={PASSWORD}
             start sftp://{sftp} --ssh-key=host_key
             {more}\n"
        );
        home.write("known_hosts", format!("acme {}", home.read("host_key.pub")));
        Site { agent: home.configured(&configuration).start(), sftp }
    }

    /// `ssh`, `sftp` or `scp`, which uses no file or agent of this machine's user.
    fn openssh(&self, program: &str, server: SocketAddr, key: &str) -> Command {
        let options = [
            "BatchMode=yes",
            "IdentitiesOnly=yes",
            "IdentityAgent=none",
            "StrictHostKeyChecking=yes",
            "HostKeyAlias=acme",
            "UserKnownHostsFile=known_hosts",
            "GlobalKnownHostsFile=/dev/null",
            &format!("IdentityFile={key}"),
            &format!("HostName={}", server.ip()),
            &format!("Port={}", server.port()),
        ];
        let mut command = Command::new(program);
        command.args(["-F", "none"]).args(options.iter().flat_map(|option| ["-o", *option]));
        command.current_dir(self.path("")).stdin(Stdio::null());
        command
    }

    fn batch(&self, server: SocketAddr, key: &str, commands: &str) -> Command {
        let file = format!("batch{}", unique());
        self.write(&file, format!("{commands}\n"));
        let mut command = self.openssh("sftp", server, key);
        command.args(["-b", &file, "retail@acme"]);
        command
    }

    /// Runs these commands as RETAIL, and gives what `sftp` prints but for their echo. All must succeed.
    #[track_caller]
    fn sftp(&self, commands: &str) -> String {
        let output = finish(&mut self.batch(self.sftp, "retail_key", commands));
        assert_eq!(output.code, 0, "{commands}: {}", output.text);
        output.stdout.lines().filter(|line| !line.starts_with("sftp>")).collect::<Vec<_>>().join("\n")
    }

    #[track_caller]
    fn sftp_fails(&self, commands: &str) -> String {
        let output = finish(&mut self.batch(self.sftp, "retail_key", commands));
        assert_ne!(output.code, 0, "{commands}: {}", output.text);
        output.text
    }

    /// What waits for RETAIL.
    #[track_caller]
    fn out(&self) -> Vec<String> {
        self.sftp("cd /out\nls -1").lines().map(str::to_owned).collect()
    }

    fn retail(&self) -> Paramiko {
        let mut client = Paramiko::connect(self.sftp);
        client.ok(json!(["log_in_with_key", "retail", self.path("retail_key")]));
        client
    }

    fn harbor(&self) -> Paramiko {
        let mut client = Paramiko::connect(self.sftp);
        client.ok(json!(["log_in_with_password", "harbor", PASSWORD]));
        client
    }

    /// Queues a file for RETAIL, and gives the message's id.
    #[track_caller]
    fn offer(&self, name: &str, content: impl AsRef<[u8]>) -> Value {
        self.write(&format!("ours/{name}"), content);
        self.ok(&format!("send http ACME RETAIL -fNours/{name}"))["id"].clone()
    }

    #[track_caller]
    fn show(&self, id: &Value) -> Value {
        self.ok(&format!("showmessage {id}"))
    }

    fn bytes(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    #[track_caller]
    fn wait_for_alert(&self, part: &str) {
        let has_it = |name: &String| self.read(&format!("alerts/{name}")).contains(part);
        wait_until(part, || self.names("alerts").iter().any(has_it));
    }
}

fn finish(command: &mut Command) -> Output {
    let output = command.output().unwrap();
    let stdout = String::from_utf8_lossy(&output.stdout).into_owned();
    let text = stdout.clone() + &String::from_utf8_lossy(&output.stderr);
    Output { code: output.status.code().unwrap_or(-1), stdout, text }
}

/// One connection of `tests/peers/sftp_client.py`.
struct Paramiko {
    process: Child,
    answers: BufReader<ChildStdout>,
}

impl Paramiko {
    fn connect(server: SocketAddr) -> Paramiko {
        let mut command = Command::new(peers_bin("python"));
        command.arg("-B").arg(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/peers/sftp_client.py"));
        command.args([server.ip().to_string(), server.port().to_string()]);

        let mut process = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
        Paramiko { answers: BufReader::new(process.stdout.take().unwrap()), process }
    }

    #[track_caller]
    fn ask(&mut self, request: &Value) -> Value {
        writeln!(self.process.stdin.as_ref().unwrap(), "{request}").unwrap();
        let mut line = String::new();
        self.answers.read_line(&mut line).unwrap();
        serde_json::from_str(&line).expect("paramiko has ended")
    }

    #[track_caller]
    fn ok(&mut self, request: Value) -> Value {
        let answer = self.ask(&request);
        assert_eq!(answer["error"], Value::Null, "{:.200}", request.to_string());
        answer["ok"].clone()
    }

    #[track_caller]
    fn fails(&mut self, request: Value) -> String {
        let answer = self.ask(&request);
        answer["error"].as_str().unwrap_or_else(|| panic!("{:.200} has succeeded", request.to_string())).to_owned()
    }

    /// Gives the handle, which is still open.
    #[track_caller]
    fn begin(&mut self, path: &str, text: &str) -> Value {
        let handle = self.ok(json!(["open", path, WRITE]));
        self.ok(json!(["write", handle, 0, text]));
        handle
    }

    #[track_caller]
    fn put(&mut self, path: &str, text: &str) {
        let handle = self.begin(path, text);
        self.ok(json!(["close", handle]));
    }
}

impl Drop for Paramiko {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}
