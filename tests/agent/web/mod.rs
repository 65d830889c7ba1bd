//! The web console: access, the API, stored changes, and the tools that check them from outside.

mod access;
mod certificates;
mod daily;
mod demo;
mod edits;
mod expectations;
mod health;
mod holds;
mod login;
mod message_page;
mod messages;
mod partner_forms;
mod partner_sheet;
mod partners;
mod portal;
mod record;
mod record_words;
mod redelivery;
mod rights;
mod rollover;
mod sftp_login;
mod tools;
mod transaction_sets;
mod upload;

use crate::support::{Agent, Home, Message, free_address};
use serde_json::{Value, json};
use std::net::SocketAddr;

const TOKEN: &str = "0123456789abcdef-admin";
const VIEWER_TOKEN: &str = "0123456789abcdef-viewer";

/// Somebody at the console, with the headers that they send.
#[derive(Clone)]
struct Client {
    address: SocketAddr,
    headers: Message,
}

/// ACME with a console, and its token's holder.
fn console(partner_url: &str, more: &str) -> (Agent, Client) {
    console_in(Home::new(), partner_url, more)
}

fn console_in(home: Home, partner_url: &str, more: &str) -> (Agent, Client) {
    let address = free_address();
    let more = format!("set --api-token={TOKEN} --viewer-token={VIEWER_TOKEN}\nstart web://{address}/\n{more}");
    (
        home.trading("ACME", "RETAIL", partner_url, &more).start(),
        Client { address, headers: Message::default() }.bearing(TOKEN),
    )
}

impl Client {
    fn with(&self, name: &str, value: &str) -> Client {
        Client { headers: self.headers.clone().with(name, value), ..*self }
    }

    fn bearing(&self, token: &str) -> Client {
        self.with("Authorization", &format!("Bearer {token}"))
    }

    fn stranger(&self) -> Client {
        Client { headers: Message::default(), ..*self }
    }

    /// `line` is a method and a path.
    fn send(&self, line: &str, body: impl AsRef<[u8]>) -> Message {
        let body = body.as_ref().to_vec();
        let request = self.headers.clone().with("Host", "acme.test").with("Content-Length", &body.len().to_string());
        Message::exchange(
            self.address,
            &[format!("{line} HTTP/1.1\r\n").into_bytes(), Message { body, ..request }.entity()].concat(),
        )
    }

    fn json(&self, line: &str, body: Value) -> Message {
        self.with("Content-Type", "application/json").send(line, body.to_string())
    }

    #[track_caller]
    fn ok(&self, line: &str, body: Value) -> Value {
        let answer = if body.is_null() { self.send(line, "") } else { self.json(line, body) };
        assert_eq!(answer.status() / 100, 2, "{line}: {}", answer.text());
        serde_json::from_slice(&answer.body).unwrap_or_default()
    }

    #[track_caller]
    fn get(&self, path: &str) -> Value {
        self.ok(&format!("GET {path}"), Value::Null)
    }

    fn try_login(&self, name: &str, password: &str) -> Message {
        self.stranger().json("POST /api/session", json!({ "name": name, "password": password }))
    }

    /// Without the CSRF token, and with it.
    #[track_caller]
    fn log_in(&self, name: &str, password: &str) -> (Client, Client) {
        let answer = self.try_login(name, password);
        let session: Value = serde_json::from_slice(&answer.body).unwrap();
        let browser = self.stranger().with("Cookie", answer.header("Set-Cookie").split(';').next().unwrap());
        (browser.clone(), browser.with("X-CSRF-Token", session["csrf"].as_str().expect("a login")))
    }
}
