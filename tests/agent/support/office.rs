//! A real RabbitMQ with Qpid Proton as its other client, and a real Mailpit.

use super::{Server, free_address, key, openssl, unique, wait_for};
use serde_json::Value;
use std::{
    io::{BufRead, BufReader, Read, Write},
    net::{SocketAddr, TcpListener, TcpStream},
    path::{Path, PathBuf},
    process::{Child, ChildStdout, Command, Stdio},
};

fn project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

pub struct Broker {
    pub address: SocketAddr,
    pub tls_address: SocketAddr,
    script: Child,
    output: BufReader<ChildStdout>,
}

impl Broker {
    pub fn is_installed() -> bool {
        let has_proton = Command::new("/usr/bin/python3")
            .args(["-c", "import proton"])
            .output()
            .is_ok_and(|output| output.status.success());
        has_proton && project("target/servers/bin/rabbitmq-server").exists()
    }

    pub fn start(queues: &[&str]) -> Broker {
        let address = free_address();
        // Below the range that clients get theirs from, so that they stay free while the broker starts.
        let candidate = || (10_000 + (std::process::id() + unique()) % 20_000) as u16;
        let ports = [(); 3].map(|()| {
            std::iter::repeat_with(candidate).find(|port| TcpListener::bind(("127.0.0.1", *port)).is_ok()).unwrap()
        });
        let mut script = Command::new(project("tests/peers/rabbitmq"));
        script.args([address.ip().to_string(), address.port().to_string()]).args(ports.map(|port| port.to_string()));
        script.args([key("stranger.crt"), key("stranger.key")]).args(queues);
        let mut script = script.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let mut output = BufReader::new(script.stdout.take().unwrap());
        assert!(output.read_line(&mut String::new()).unwrap() > 0, "RabbitMQ did not start");
        Broker { address, tls_address: (address.ip(), ports[0]).into(), script, output }
    }

    /// It is `QM`.
    pub fn settings(&self) -> String {
        format!("set --broker=QM=amqp://p2pagent:sesame@{}/queues/\n", self.address)
    }

    /// `crash` or `start`.
    pub fn tell(&mut self, line: &str) {
        writeln!(self.script.stdin.as_ref().unwrap(), "{line}").unwrap();
        assert!(self.output.read_line(&mut String::new()).unwrap() > 0, "RabbitMQ failed at {line}");
    }

    fn client(&self, verb: &str, queue: &str, input: &str) -> Vec<Value> {
        let mut client = Command::new("/usr/bin/python3");
        client.arg("-B").arg(project("tests/peers/amqp_client.py")).args([verb, &self.address.to_string(), queue]);
        let mut client = client.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        client.stdin.take().unwrap().write_all(input.as_bytes()).unwrap();
        let output = client.wait_with_output().unwrap();
        assert!(output.status.success());
        output.stdout.lines().map(|line| serde_json::from_str(&line.unwrap()).unwrap()).collect()
    }

    pub fn put(&self, queue: &str, messages: impl IntoIterator<Item = Value>) {
        self.client("put", queue, &messages.into_iter().map(|message| format!("{message}\n")).collect::<String>());
    }

    /// What is there now. A message's properties are beside its `id` and `body`.
    pub fn take_all(&self, queue: &str) -> Vec<Value> {
        self.client("take", queue, "")
    }

    #[track_caller]
    pub fn take(&self, queue: &str, count: usize) -> Vec<Value> {
        let mut taken = Vec::new();
        super::wait_until(&format!("{count} in {queue}"), || {
            taken.extend(self.take_all(queue));
            taken.len() >= count
        });
        taken
    }
}

impl Drop for Broker {
    fn drop(&mut self) {
        let _ = self.script.wait();
    }
}

/// It demands STARTTLS and a login.
pub struct MailServer {
    address: SocketAddr,
    api: SocketAddr,
    name: String,
    running: Option<(Server, tempfile::TempDir)>,
}

impl MailServer {
    pub fn is_installed() -> bool {
        project("target/servers/bin/mailpit").exists()
    }

    pub fn unstarted() -> MailServer {
        let (address, name) = (free_address(), format!("mail{}.pem", unique()));
        let words =
            format!("req -x509 -days 400 -key stranger.key -subj /CN=mail -addext subjectAltName=IP:{}", address.ip());
        std::fs::write(
            Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("{}-{name}", std::process::id())),
            openssl(&words, b""),
        )
        .unwrap();
        MailServer { address, api: free_address(), name, running: None }
    }

    fn certificate(&self) -> PathBuf {
        Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("{}-{}", std::process::id(), self.name))
    }

    pub fn start(mut self) -> MailServer {
        let (mut command, folder) = (Command::new(project("target/servers/bin/mailpit")), tempfile::tempdir().unwrap());
        command.args(["--quiet", "--disable-version-check", "--smtp-disable-rdns", "--smtp-require-starttls"]);
        command.args(["--smtp", &self.address.to_string(), "--listen", &self.api.to_string()]);
        command.arg("--smtp-tls-cert").arg(self.certificate()).arg("--smtp-tls-key").arg(key("stranger.key"));
        command.arg("--database").arg(folder.path().join("mail.db")).env("MP_SMTP_AUTH", "edi:sesame");
        self.running = Some((Server::start(&mut command, self.api), folder));
        self
    }

    pub fn settings(&self) -> String {
        let ca = self.certificate();
        format!(
            "set --smtp=smtp://edi@{} --smtp-password=sesame --smtp-ca={} --smtp-from=as2@acme.test\n",
            self.address,
            ca.display()
        )
    }

    pub fn get(&self, path: &str) -> Vec<u8> {
        let (mut stream, mut answer) = (TcpStream::connect(self.api).unwrap(), Vec::new());
        write!(stream, "GET /api/v1/{path} HTTP/1.0\r\nHost: {}\r\n\r\n", self.api)
            .and_then(|()| stream.read_to_end(&mut answer))
            .unwrap();
        super::Message::from_entity(&answer).body
    }

    /// Waits for this many mails, and gives all as Mailpit reads them, oldest first.
    #[track_caller]
    pub fn mails(&self, count: usize) -> Vec<Value> {
        let json = |path: &str| serde_json::from_slice::<Value>(&self.get(path)).unwrap();
        let list =
            wait_for("mails", || json("messages")["messages"].as_array().filter(|list| list.len() >= count).cloned());
        list.iter().rev().map(|mail| json(&format!("message/{}", mail["ID"].as_str().unwrap()))).collect()
    }
}
