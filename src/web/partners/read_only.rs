//! The fields of a partner that `GET` gives and that no change can set.
//!
//! What was read may be sent back, but some of these fields move by themselves meanwhile. So an answer carries a
//! digest of them, as `reading`. It proves nothing about the sender, and needs to prove only that nobody meant a change.

use crate::{
    base::text,
    web::problem::{Answer, Problem},
};
use serde_json::{Map, Value};

pub const DIGEST_FIELD: &str = "reading";

/// Each field's JSON pointer, and what to do in place of changing it.
const FIELDS: [(&str, &str); 15] = [
    ("/last_received", LEAVE_OUT),
    ("/last_sent", LEAVE_OUT),
    ("/queued", LEAVE_OUT),
    ("/failing", LEAVE_OUT),
    ("/fetches", "a partner fetches if it has receiving.sftp_user and no url"),
    ("/pull", "it is set at the console or in the configuration file"),
    ("/held", "use PUT or DELETE /api/pairs/{from}/{to}/hold"),
    ("/certificates", "add one with certificate, or remove one with DELETE /api/pairs/{from}/{to}/keys/{fingerprint}"),
    ("/hold", LEAVE_OUT),
    ("/paused_until", LEAVE_OUT),
    ("/certificate_expires", LEAVE_OUT),
    ("/risks", LEAVE_OUT),
    ("/warnings", LEAVE_OUT),
    ("/sending/origins", LEAVE_OUT),
    ("/receiving/origins", LEAVE_OUT),
];
const LEAVE_OUT: &str = "leave it out";

pub fn is_read_only(name: &str) -> bool {
    name == DIGEST_FIELD || FIELDS.iter().any(|(pointer, _)| pointer[1..] == *name)
}

/// The read-only fields that one answer or one change has.
pub struct ReadOnly {
    by_pointer: Map<String, Value>,
    /// The digest that came with them.
    reading: Option<String>,
}

impl ReadOnly {
    pub fn of(partner: &Value) -> ReadOnly {
        let field = |(pointer, _): &(&str, &str)| Some((pointer.to_string(), partner.pointer(pointer)?.clone()));
        ReadOnly {
            by_pointer: FIELDS.iter().filter_map(field).collect(),
            reading: partner[DIGEST_FIELD].as_str().map(str::to_owned),
        }
    }

    /// A client may put the members of an object in another order.
    pub fn digest(&self) -> String {
        let mut fields = Value::Object(self.by_pointer.clone());
        fields.sort_all_objects();
        text::hex(&openssl::sha::sha256(fields.to_string().as_bytes())[..8])
    }

    /// Fails unless these fields are as they were read, or as the partner has them now.
    pub fn check_unchanged(&self, present: &ReadOnly) -> Answer<()> {
        if self.reading == Some(self.digest()) {
            return Ok(());
        }
        let differs = |pointer: &str| {
            self.by_pointer.get(pointer).is_some_and(|given| present.by_pointer.get(pointer) != Some(given))
        };
        refuse_any(differs)
    }

    /// A new partner has none of them, so none of them would be copied from another.
    pub fn check_absent(&self) -> Answer<()> {
        refuse_any(|pointer| self.by_pointer.contains_key(pointer))
    }
}

fn refuse_any(is_wrong: impl Fn(&str) -> bool) -> Answer<()> {
    let wrong = FIELDS.iter().filter(|(pointer, _)| is_wrong(pointer));
    let complaints: Vec<_> =
        wrong.map(|(pointer, advice)| format!("{} is read-only; {advice}", pointer[1..].replace('/', "."))).collect();

    if complaints.is_empty() { Ok(()) } else { Err(Problem::bad(complaints.join(". "))) }
}
