//! Encryption at rest: what a copy of the store gives away, and the life of the storage key.

mod bucket;
mod cluster;
mod conversion;
mod documents;
mod files;
mod rekeying;
mod search;
mod secrets;
mod starting;

use crate::support::*;
use search::Kept;
use serde_json::Value;
use std::net::SocketAddr;

const KEY: &str = "the-first-storage-key-of-acme";
const NEXT_KEY: &str = "the-second-storage-key-of-acme";
const KEY_FILE: &str = "storage.key";
const WITH_KEY: &str = "set --storage-key=file:storage.key";
const TOKEN: &str = "0123456789abcdef-admin";

/// The ledger itself holds a body of this size.
const SMALL: usize = 2_000;
/// A body of this size is a file, or pieces in PostgreSQL, and has several chunks.
const LARGE: usize = 300_000;

/// A document that repeats its marker, so that no page or piece of a store can split all of them.
fn marked(marker: &str, size: usize) -> Vec<u8> {
    format!("{marker}~").into_bytes().into_iter().cycle().take(size).collect()
}

/// ACME's web console.
#[derive(Clone, Copy)]
struct Api(SocketAddr);

impl Api {
    fn request(self, line: &str, content: Message) -> Vec<u8> {
        let length = content.body.len().to_string();
        let content = content.with("Host", "acme.test").with("Content-Length", &length);
        let content = content.with("Authorization", &format!("Bearer {TOKEN}"));
        [format!("{line} HTTP/1.1\r\n").into_bytes(), content.entity()].concat()
    }

    fn call(self, line: &str, content: Message) -> Message {
        Message::exchange(self.0, &self.request(line, content))
    }

    #[track_caller]
    fn payload(self, id: &Value) -> Vec<u8> {
        let answer = self.call(&format!("GET /api/messages/{id}/payload"), Message::default());
        assert_eq!(answer.status(), 200, "{}", answer.text());
        answer.body
    }

    /// Of all the agent's messages, sorted.
    #[track_caller]
    fn payloads(self, agent: &Agent) -> Vec<Vec<u8>> {
        sorted(agent.messages("").iter().map(|message| self.payload(&message["id"])).collect())
    }

    fn settings(self) -> String {
        format!("set --api-token={TOKEN}\nstart web://{}/", self.0)
    }
}

fn sorted(mut documents: Vec<Vec<u8>>) -> Vec<Vec<u8>> {
    documents.sort();
    documents
}

/// A home that has the first key in its file, whether or not its configuration names that.
fn home_with_key_file() -> Home {
    let home = Home::new();
    home.write(KEY_FILE, format!("{KEY}\n"));
    home
}

/// ACME with a web console, on the ledger of this run.
fn acme(partner_url: &str, more: &str) -> (Agent, Api) {
    let api = Api(free_address());
    let home = home_with_key_file().trading("ACME", "RETAIL", partner_url, &format!("{}\n{more}", api.settings()));
    (home.start(), api)
}

fn add_to_configuration(home: &Home, line: &str) {
    home.write("p2pagent.cfg", format!("{}\n{line}\n", home.read("p2pagent.cfg")));
}

#[track_caller]
fn receive(agent: &Agent, content: &[u8]) {
    assert_eq!(agent.post(&document(content).as2()).disposition(), "processed");
}

#[track_caller]
fn queue(agent: &Agent, content: &[u8], options: &str) -> Value {
    agent.write("order.edi", content);
    agent.queue(options)
}

#[track_caller]
fn wait_for_conversion(agent: &Agent) {
    let is_done = |storage: &Value| storage["conversion"] == "done";
    let storage = wait_for("the conversion", || Some(agent.ok("status")["storage"].take()).filter(is_done));
    assert_eq!(storage["unconverted"], 0);
}

/// Starts an agent that must exit, and gives what it has said.
#[track_caller]
fn refused_start(agent: &mut Agent) -> String {
    agent.kill();
    agent.write("output.txt", "");
    agent.spawn();
    assert_ne!(agent.exit_code(), Some(0));
    agent.log()
}
