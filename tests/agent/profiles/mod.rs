//! Certificates over time, and the optional AS2 profiles.

mod attachments;
mod exchange;
mod reliability;
mod restart;
mod rollover;

use crate::support::*;
use serde_json::Value;
use std::{
    io::Write,
    process::{Command, Stdio},
};

fn shapes(verb: &str, input: &[u8]) -> Vec<u8> {
    let mut python = Command::new("python3");
    python.args(["-B", concat!(env!("CARGO_MANIFEST_DIR"), "/tests/peers/shapes.py"), verb]);
    let mut python = python.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    python.stdin.take().unwrap().write_all(input).unwrap();
    let output = python.wait_with_output().unwrap();
    assert!(output.status.success());
    output.stdout
}

fn read_by_python(entity: &Message) -> Value {
    serde_json::from_slice(&shapes("read", &entity.entity())).unwrap()
}

fn made_by_python(order: Value) -> Message {
    let entity = String::from_utf8(shapes("write", order.to_string().as_bytes())).unwrap();
    let (head, body) = entity.split_once("\r\n\r\n").unwrap();
    Message::from_entity(format!("{}\r\n\r\n{body}", head.replace("\r\n ", " ")).as_bytes())
}

fn base64(bytes: &[u8]) -> String {
    openssl::base64::encode_block(bytes)
}

fn keys(agent: &Agent, usage: &str) -> Vec<Value> {
    agent.ok("listkeys").as_array().unwrap().iter().filter(|key| key["usage"] == usage).cloned().collect()
}

fn states(agent: &Agent, usage: &str) -> Vec<String> {
    keys(agent, usage).iter().map(|key| key["state"].as_str().unwrap().to_owned()).collect()
}
