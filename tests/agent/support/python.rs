//! The peers that `tests/peers/install` provides.

use super::{files_in, free_address, keys, wait_until};
use base64::{Engine, engine::general_purpose::STANDARD};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};
use std::{
    net::{SocketAddr, TcpStream},
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
};

pub fn peers_bin(program: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("target/peers/bin").join(program)
}

/// A program that listens for as long as the test runs.
pub struct Server(Child);

impl Server {
    pub fn start(command: &mut Command, address: SocketAddr) -> Server {
        let mut server = Server(command.stdin(Stdio::piped()).stdout(Stdio::null()).spawn().unwrap());
        wait_until("a test server to listen", || {
            assert_eq!(server.0.try_wait().unwrap(), None, "{command:?} has exited");
            TcpStream::connect(address).is_ok()
        });
        server
    }

    /// A script of `tests/peers`, which gets the address and then `arguments`.
    pub fn python(script: &str, address: SocketAddr, arguments: &[&Path]) -> Server {
        let mut command = Command::new(peers_bin("python"));
        let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/peers");
        command.env("OPENSSL_CONF", folder.join("legacy.cnf")).arg("-B").arg(folder.join(script));
        Server::start(command.arg(address.to_string()).args(arguments), address)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        // Not SIGKILL, so that a server can end its own workers.
        let _ = kill_process(Pid::from_child(&self.0), Signal::TERM);
        self.0.wait().unwrap();
    }
}

/// pyas2lib as RETAIL.
pub struct Pyas2 {
    address: SocketAddr,
    pub url: String,
    inbox: tempfile::TempDir,
    _server: Server,
}

impl Pyas2 {
    pub fn is_installed() -> bool {
        peers_bin("../requirements.txt").exists()
    }

    pub fn start() -> Pyas2 {
        Pyas2::start_as(free_address(), &keys::FOLDER, ["RETAIL", "ACME"])
    }

    /// Under another name, with another partner. `keys` has its `retail.*` and the partner's `acme.crt`.
    pub fn start_as(address: SocketAddr, keys: &Path, names: [&str; 2]) -> Pyas2 {
        let inbox = tempfile::tempdir().unwrap();
        let server =
            Server::python("pyas2_peer.py", address, &[keys, inbox.path(), names[0].as_ref(), names[1].as_ref()]);
        Pyas2 { address, url: format!("http://{address}/as2"), inbox, _server: server }
    }

    /// Has it send `payload`. `partner` holds the arguments of its `Partner` class.
    #[track_caller]
    pub fn send(&self, url: &str, payload: &[u8], content_type: &str, partner: Value) -> Value {
        let order = json!({ "url": url, "payload": STANDARD.encode(payload), "content_type": content_type, "partner": partner });
        self.call("/send", &order)
    }

    /// What it made of the asynchronous receipts so far, by Message-ID.
    pub fn receipts(&self) -> Value {
        self.call("/receipts", &json!({}))
    }

    #[track_caller]
    fn call(&self, path: &str, order: &Value) -> Value {
        let order = order.to_string();
        let request = format!("POST {path} HTTP/1.0\r\nContent-Length: {}\r\n\r\n{order}", order.len());
        let answer = super::Message::exchange(self.address, request.as_bytes());
        serde_json::from_slice(&answer.body).unwrap_or_else(|_| panic!("pyas2lib failed: {}", answer.text()))
    }

    /// Takes the one document in its inbox.
    #[track_caller]
    pub fn take(&self) -> Vec<u8> {
        let [file] = &files_in(self.inbox.path())[..] else { panic!("pyas2lib should hold one document") };
        let bytes = std::fs::read(file).unwrap();
        std::fs::remove_file(file).unwrap();
        bytes
    }
}
