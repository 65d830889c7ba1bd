//! What the API promises of the commands' data. Each answer is read into one of these on its way out,
//! so the description cannot drift from the truth. Times are RFC 3339, in UTC.

use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use utoipa::ToSchema;

macro_rules! shapes {
    ($($item:item)*) => { $(#[derive(Serialize, Deserialize, ToSchema)] $item)* };
}

/// A body that is not JSON.
#[derive(ToSchema)]
#[schema(value_type = String, format = Binary)]
pub struct Bytes(#[expect(dead_code, reason = "only the description reads it")] Vec<u8>);

shapes! {
    #[serde(rename_all = "kebab-case")]
    pub enum State {
        Queued,
        Sending,
        AwaitingReceipt,
        Sent,
        Delivered,
        Unconfirmed,
        Failed,
        Cancelled,
        Received,
        Rejected,
    }

    /// Of a 997, 999 or CONTRL.
    #[serde(rename_all = "kebab-case")]
    pub enum AckState {
        Awaited,
        Overdue,
        Accepted,
        Rejected,
    }

    #[derive(Default)]
    #[serde(rename_all = "kebab-case")]
    pub enum Direction {
        #[default]
        Both,
        In,
        Out,
    }

    /// What the X12 or EDIFACT envelope says.
    pub struct Edi {
        standard: String,
        sender: String,
        receiver: String,
        types: Vec<String>,
        /// Control numbers, as are `groups` and `documents`.
        interchanges: Vec<String>,
        groups: Vec<String>,
        documents: Vec<String>,
        /// Order, invoice and shipment numbers.
        references: Vec<String>,
    }

    pub struct Message {
        pub id: i64,
        message_id: String,
        /// `in` or `out`.
        direction: String,
        from: String,
        to: String,
        state: State,
        filename: Option<String>,
        size: u64,
        content_type: Option<String>,
        subject: Option<String>,
        /// Outermost first.
        layers: String,
        edi: Option<Edi>,
        mic: Option<String>,
        attempts: u64,
        /// With the explainer's finding, if it has one.
        error: Option<String>,
        error_code: Option<u16>,
        warning: Option<String>,
        /// The message that has carried the same document since.
        replaced_by: Option<i64>,
        address: Option<String>,
        created: String,
        updated: String,
        files: Vec<String>,
    }

    pub struct Receipt {
        disposition: Option<String>,
        mic: Option<String>,
        signed: Option<bool>,
        text: Option<String>,
        /// The start of what came in place of one.
        not_a_receipt: Option<String>,
    }

    pub struct Acknowledgement {
        r#for: String,
        state: AckState,
        in_message: Option<i64>,
    }

    /// What waits for a queue, an address or a hook.
    pub struct Delivery {
        id: String,
        to: String,
        attempts: u64,
        error: Option<String>,
    }

    pub struct Event {
        began: String,
        ms: i64,
        outcome: String,
        detail: Option<String>,
    }

    pub struct Details {
        #[serde(flatten)]
        message: Message,
        options: Option<String>,
        /// A certificate's fingerprint, as is `encrypted_for`.
        signed_with: Option<String>,
        encrypted_for: Option<String>,
        /// The next attempt, or the end of the wait for a receipt.
        due: Option<String>,
        /// It is queued, and its pair is held.
        held: Option<bool>,
        hold: Option<Hold>,
        /// It is queued, and its partner is in a maintenance window until then.
        paused_until: Option<String>,
        /// Null if there is no payload to download.
        archive: Option<String>,
        receipt: Option<Receipt>,
        /// Where the partner asked for our asynchronous receipt.
        receipt_url: Option<String>,
        acknowledgements: Vec<Acknowledgement>,
        deliveries: Vec<Delivery>,
        history: Vec<Event>,
    }

    pub struct Hold {
        from: String,
        to: String,
        /// Null if it lasts until it is released.
        until: Option<String>,
        reason: Option<String>,
    }

    pub struct Pair {
        from: String,
        to: String,
        url: Option<String>,
        receipt_url: Option<String>,
        notify_name: Option<String>,
        inbox: Option<String>,
        direction: Direction,
        /// As typed at the console, with secrets masked.
        options: String,
        held: bool,
        hold: Option<Hold>,
        /// The end of the maintenance window that the partner is in.
        paused_until: Option<String>,
        /// What `check` warns of.
        risks: Vec<String>,
        partner_version: Option<String>,
        partner_product: Option<String>,
        partner_features: Option<String>,
    }

    #[derive(Clone)]
    pub struct Key {
        pub from: String,
        pub to: String,
        /// `E` is ours, `J` the partner's.
        pub usage: String,
        uses: String,
        has_key: bool,
        key_type: String,
        key_bits: u32,
        not_before: String,
        pub not_after: String,
        subject: String,
        issuer: String,
        serial: String,
        /// SHA-256.
        pub fingerprint: String,
        /// `active`, `pending`, `waiting` for our answer to an offer, or the partner's answer to ours.
        pub state: String,
        /// A later one is in use.
        is_replaced: bool,
        /// What would stop working without it.
        removal_warning: Option<String>,
        active_from: Option<String>,
        last_used: Option<String>,
    }

    /// An agent of an Admin's fleet.
    pub struct Server {
        name: String,
        group: u64,
        role: String,
        url: String,
        control_url: String,
        /// `up`, `failing`, `unreachable` or `unknown`.
        pub state: String,
        last_contact: Option<String>,
        held: Option<u64>,
        error: Option<String>,
    }

    /// A member of a Router's pool.
    pub struct Transport {
        url: String,
        /// `up` or `failing`.
        pub state: String,
        heard: String,
        active: u64,
        requests: u64,
    }

    /// An agent that shares the ledger.
    pub struct Node {
        id: String,
        name: String,
        /// `up` or `gone`.
        pub state: String,
    }

    pub struct Waiting {
        to: String,
        pub waiting: u64,
        error: Option<String>,
    }

    pub struct Status {
        build: String,
        name: String,
        host: String,
        started: String,
        data_source: String,
        roles: Vec<String>,
        services: BTreeMap<String, String>,
        /// Null while the ledger does not answer.
        counts: BTreeMap<String, Option<u64>>,
        settings: String,
        /// The pairs whose sends are paused.
        held: Vec<String>,
        holds: Vec<Hold>,
        /// How many transfers to partners may be under way at once.
        max_sends: u64,
        transfers: Vec<String>,
        pub deliveries: Vec<Waiting>,
        pub pool: Vec<Transport>,
        pub nodes: Vec<Node>,
    }

    pub struct Step {
        step: String,
        /// `ok`, `failed`, `note` or `skipped`.
        result: String,
        ms: u64,
        detail: String,
    }

    pub struct Diagnosis {
        ok: bool,
        steps: Vec<Step>,
        cure: Option<String>,
        /// Fit to mail to the partner.
        summary: String,
    }

    pub struct Change {
        id: i64,
        time: String,
        who: String,
        address: String,
        action: String,
        /// Why it was not done.
        error: Option<String>,
    }
}

/// A variant as the console spells it.
pub fn word(variant: &impl Serialize) -> String {
    serde_json::json!(variant).as_str().unwrap_or_default().to_owned()
}
