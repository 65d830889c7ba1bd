//! The S3 client and the archive in a bucket, against MinIO.

mod archive;
mod doctor;
mod outages;
mod outbox;
mod roles;
mod transit;

use crate::support::*;
use serde_json::{Value, json};
use std::{
    io::{Read, Write},
    net::TcpStream,
};

/// Too large for the ledger, and small enough for one request.
const LARGE: usize = 300_000;
/// It goes in three parts.
const IN_PARTS: usize = 11 << 20;

fn content(seed: u64, size: usize) -> Vec<u8> {
    let block = Random(seed).bytes(size.min(100_003));
    let mut bytes = block.repeat(size.div_ceil(block.len()));
    bytes.truncate(size);
    bytes
}

fn with_archive(bucket: &Bucket) -> String {
    format!("{}set --archive={}\n", bucket.settings(), bucket.url("archive"))
}

#[track_caller]
fn receive(agent: &Agent, content: &[u8]) {
    assert_eq!(agent.post(&document(content).as2()).disposition(), "processed");
}

#[track_caller]
fn queue(agent: &Agent, content: &[u8]) -> Value {
    agent.write("order.edi", content);
    agent.queue("")
}

/// Where the agent says that the message's body is.
#[track_caller]
fn place_of(agent: &Agent, id: impl std::fmt::Display) -> String {
    agent.ok(&format!("showmessage {id}"))["archive"].as_str().unwrap().to_owned()
}

#[track_caller]
fn key_of(agent: &Agent, bucket: &Bucket, id: impl std::fmt::Display) -> String {
    place_of(agent, id).strip_prefix(&bucket.url("")).expect("a place in the bucket").to_owned()
}

#[track_caller]
fn wait_for_clean_up(agent: &Agent) {
    wait_until("the clean-up of the bucket", || agent.sql("SELECT count(*) FROM loose_object") == "0");
}

fn troubles(agent: &Agent) -> String {
    agent.ok("status")["troubles"].to_string()
}

fn is(request: &Message, method: &str, part_of_url: &str) -> bool {
    let line = request.head.lines().next().unwrap();
    line.starts_with(method) && line.contains(part_of_url)
}

/// A server in front of the bucket's. `answer` gets each request, and a way to pass one on.
fn in_front_of(
    bucket: &Bucket,
    answer: impl Fn(Message, &dyn Fn(&Message) -> Vec<u8>) -> Vec<u8> + Send + Sync + 'static,
) -> Partner {
    let address = bucket.server.address;
    let pass_on = move |request: &Message| {
        let line = request.head.lines().next().unwrap();
        let entity = request.clone().with("Connection", "close").entity();

        let mut stream = TcpStream::connect(address).unwrap();
        let mut answer = Vec::new();
        // MinIO may answer and close before it has read all.
        let _ = stream.write_all(&[line.as_bytes(), b"\r\n", &entity].concat());
        let _ = stream.read_to_end(&mut answer);
        answer
    };
    Partner::new(move |request, _| answer(request.clone(), &pass_on))
}

fn with_last_byte_changed(mut bytes: Vec<u8>) -> Vec<u8> {
    *bytes.last_mut().unwrap() ^= 1;
    bytes
}

fn through(front: &Partner) -> String {
    format!("set --s3-endpoint=http://{}\n", front.address)
}

fn refusal(status: u16, code: &str) -> Vec<u8> {
    Message::new("application/xml", format!("<Error><Code>{code}</Code><Message>No</Message></Error>")).response(status)
}
