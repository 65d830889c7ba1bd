//! A message, as the ledger knows it.

use super::{
    PartnershipId,
    settings::{Charset, Choice, StoredOverrides},
    template::{Groups, Hashes},
};
use crate::{
    base::fault::{Fault, FaultFields},
    model::address::Scheme,
};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use std::path::PathBuf;

/// The ledger has this, so it must stay as it is.
const FILE_LAYERS: &str = "plain, by ";

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum State {
    #[default]
    Queued,
    Sending,
    AwaitingMdn,
    Sent,
    Delivered,
    Unconfirmed,
    Failed,
    Cancelled,
    Received,
    Rejected,
}

impl Choice for State {
    const CHOICES: &[(State, &str)] = &[
        (State::Queued, "queued"),
        (State::Sending, "sending"),
        (State::AwaitingMdn, "awaiting-receipt"),
        (State::Sent, "sent"),
        (State::Delivered, "delivered"),
        (State::Unconfirmed, "unconfirmed"),
        (State::Failed, "failed"),
        (State::Cancelled, "cancelled"),
        (State::Received, "received"),
        (State::Rejected, "rejected"),
    ];
}

impl State {
    pub fn name(self) -> &'static str {
        self.choice_name()
    }

    pub fn is_under_way(self) -> bool {
        matches!(self, State::Queued | State::Sending | State::AwaitingMdn)
    }

    pub fn is_success(self) -> bool {
        matches!(self, State::Sent | State::Delivered)
    }

    pub fn is_inbound(self) -> bool {
        matches!(self, State::Received | State::Rejected)
    }
}

/// A file of a message: in the inbox, the error or recycle folder, or where it was sent from.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Placed {
    pub path: String,
    /// Its name in the staging folder, which it leaves when it is published.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub staged: Option<String>,
    /// How many folders of a template lie between it and its inbox.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub depth: usize,
}

fn is_zero(count: &usize) -> bool {
    *count == 0
}

impl Placed {
    /// One that is not staged.
    pub fn at(path: impl Into<String>) -> Placed {
        Placed { path: path.into(), staged: None, depth: 0 }
    }
}

/// Where an outbox file goes once its send has ended. A relative path starts at the home.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Departure {
    /// The file that it becomes on success.
    pub sent: Option<PathBuf>,
    /// The folder that takes the place of the recycle folder.
    pub failed: Option<PathBuf>,
    /// A whole copy has been durable beside `sent`, so no other is ever made.
    pub is_staged: bool,
}

impl Departure {
    pub fn is_empty(&self) -> bool {
        self.sent.is_none() && self.failed.is_none()
    }
}

/// What an outbound message was sealed and queued with.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct SealedWith {
    #[serde(rename = "https")]
    pub scheme: Scheme,
    /// The settings of the `send` itself. The pair's and `set`'s are read at each attempt.
    #[serde(alias = "words")]
    pub settings: StoredOverrides,
    #[serde(rename = "receipt")]
    pub mdn: bool,
    #[serde(rename = "signed_receipt")]
    pub signed_mdn: bool,
    pub asynchronous: bool,
    /// Fingerprints of the certificates that it was signed with and encrypted for.
    pub signer: Option<String>,
    pub recipient: Option<String>,
    /// The other choices that shaped the sealed bytes, for `resend` to see a change.
    pub recipe: String,
    /// What an outbox file gets on success.
    pub suffix: Option<String>,
    pub from_outbox: bool,
    /// It had a good receipt when `resend` queued it again.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub was_delivered: bool,
    /// The Content-Type of a payload that has several parts.
    pub bundle: Option<String>,
    /// Where the answer to a partner's offer goes, in place of the pair's URL.
    pub url: Option<String>,
    /// How often `--resend` has sent it again.
    pub resends: u64,
    /// The code page that its file was in.
    pub charset: Option<Charset>,
    /// In milliseconds.
    pub ack_wait: Option<u64>,
    /// What `--edi-check` has found wrong with its envelopes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub edi_flaws: Option<String>,
    /// The archive has the document itself, which goes as a file and not by AS2.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub is_plain_file: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub placement: Option<Box<super::ssh::Placement>>,
    /// What `--name-pattern` has found in its file's name.
    #[serde(skip_serializing_if = "Groups::is_empty")]
    pub groups: Groups,
    /// The digests of its document that templates have asked for.
    #[serde(skip_serializing_if = "Hashes::is_empty")]
    pub hashes: Hashes,
    #[serde(skip_serializing_if = "Departure::is_empty")]
    pub departure: Departure,
}

#[derive(Debug, Clone)]
pub struct Message {
    pub id: i64,
    pub uid: String,
    pub names: PartnershipId,
    pub message_id: String,
    pub state: State,
    pub created: Timestamp,
    pub updated: Timestamp,
    pub filename: Option<String>,
    pub size: u64,
    pub checksum: Option<String>,
    pub content_type: Option<String>,
    pub subject: Option<String>,
    pub mic: Option<String>,
    pub layers: String,
    pub attempts: u64,
    pub error: Option<String>,
    pub error_code: Option<u16>,
    /// The fields of the error, from which it is explained. Release 1 stored none.
    pub fault: Option<Box<FaultFields>>,
    pub warning: Option<String>,
    pub address: Option<String>,
    /// An attempt may have reached the partner, and the partner has not refused that attempt.
    pub in_doubt: bool,
    /// That holds for an attempt before the latest, so a refusal may be only that of a repeat.
    pub earlier_in_doubt: bool,
    /// The message that has carried the same document since.
    pub replaced_by: Option<i64>,
    pub files: Vec<Placed>,
    pub terms: SealedWith,
    pub edi: Option<crate::protocol::edi::Envelope>,
}

impl Message {
    pub fn new(uid: String, names: PartnershipId, message_id: String, state: State, now: Timestamp) -> Message {
        Message {
            id: 0,
            uid,
            names,
            message_id,
            state,
            created: now,
            updated: now,
            filename: None,
            size: 0,
            checksum: None,
            content_type: None,
            subject: None,
            mic: None,
            layers: String::new(),
            attempts: 0,
            error: None,
            error_code: None,
            fault: None,
            warning: None,
            address: None,
            in_doubt: false,
            earlier_in_doubt: false,
            replaced_by: None,
            files: Vec::new(),
            terms: SealedWith::default(),
            edi: None,
        }
    }

    /// The `layers` of a file that travels as it is, by another protocol than AS2.
    pub fn layers_of_file(protocol: &str) -> String {
        format!("{FILE_LAYERS}{protocol}")
    }

    /// That protocol. `None` for an AS2 message.
    pub fn file_protocol(&self) -> Option<&str> {
        self.layers.strip_prefix(FILE_LAYERS)
    }

    pub fn direction(&self) -> &'static str {
        if self.state.is_inbound() { "in" } else { "out" }
    }

    /// The AS2 name of the far side.
    pub fn partner(&self) -> &str {
        if self.state.is_inbound() { &self.names.from } else { &self.names.to }
    }

    /// `--edi-check=reject` has put it into the error location. It has its MDN, but is not delivered.
    pub fn is_set_aside(&self) -> bool {
        self.state == State::Received && self.error.is_some()
    }

    pub fn set_error(&mut self, fault: Option<&Fault>) {
        self.error = fault.map(|fault| fault.text.clone());
        self.error_code = fault.map(Fault::code);
        self.fault = fault.map(|fault| Box::new(fault.fields()));
    }
}
