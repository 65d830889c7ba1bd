//! The table `notice`.
//!
//! A notice waits in the ledger until this table has it, so it may be brought twice. Its id tells, but asking for an id
//! reads the whole table unless the site has indexed it. So that is left out for the first try of a notice that this
//! process has made.

use super::{
    Suite, random,
    session::{Condition, Field, Outcome, Session, Table, Value, number, text},
    utc_time,
};
use crate::base::{
    fault::{Cause, Result},
    log::lock,
    text::{ascii, clip, printable},
};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use std::{collections::HashSet, sync::Mutex};

pub(super) const NOTICE: Table = Table {
    name: "notice",
    columns: &[
        "noticeid",
        "opcode",
        "fromname",
        "toname",
        "notifyname",
        "msgid",
        "subject",
        "msgdigest",
        "begintime",
        "endtime",
        "agentrole",
        "batchnumber",
        "bytesincount",
        "bytesoutcount",
        "errcode",
        "filesize",
        "srcipaddress",
        "destipaddress",
        "srcipport",
        "destipport",
        "attemptcount",
        "attemptlimit",
        "origfilename",
        "agentname",
        "sendparams",
        "errtext",
    ],
};

/// A part of an address would be another address.
const WHOLE_OR_BLANK: [&str; 2] = ["srcipaddress", "destipaddress"];
const MOST_UNTRIED: usize = 100_000;

/// The ids of the notices that this process has made, and that cannot be in the table yet.
#[derive(Default)]
pub(super) struct Untried(Mutex<HashSet<String>>);

/// A notice with its values whole. The ledger keeps it in this form while it waits.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct NoticeRow {
    pub id: String,
    pub opcode: String,
    pub from: String,
    pub to: String,
    pub notify_name: String,
    pub message_id: String,
    pub subject: String,
    pub digest: String,
    pub began: String,
    pub ended: String,
    pub agent_role: String,
    pub batch_number: i64,
    pub bytes_in: u64,
    pub bytes_out: u64,
    pub error_code: u16,
    pub file_size: u64,
    pub source: Option<std::net::SocketAddr>,
    pub destination: Option<std::net::SocketAddr>,
    pub attempt: u64,
    pub attempt_limit: u64,
    pub filename: String,
    pub agent_name: String,
    pub options: String,
    pub error: String,
}

impl NoticeRow {
    /// 22 characters: 14 digits of a time, and 8 that stand for the bytes.
    pub fn id_of(time: &str, bytes: [u8; 8]) -> String {
        const ALPHABET: &[u8; 32] = b"0123456789ABCDEFGHJKMNPQRSTVWXYZ";
        let letters: String = bytes.iter().map(|byte| char::from(ALPHABET[usize::from(byte % 32)])).collect();
        format!("{time:0>14.14}{letters}")
    }

    fn fields(&self) -> Vec<Field> {
        let count = |column, count: u64| number(column, i64::try_from(count).unwrap_or(i64::MAX));
        let mut fields = vec![
            text("noticeid", &self.id),
            text("opcode", &self.opcode),
            text("fromname", &self.from),
            text("toname", &self.to),
            text("notifyname", &self.notify_name),
            text("msgid", &self.message_id),
            text("subject", &self.subject),
            text("msgdigest", &self.digest),
            text("begintime", &self.began),
            text("endtime", &self.ended),
            text("agentrole", &self.agent_role),
            number("batchnumber", self.batch_number),
            count("bytesincount", self.bytes_in),
            count("bytesoutcount", self.bytes_out),
            number("errcode", self.error_code.into()),
            count("filesize", self.file_size),
            count("attemptcount", self.attempt),
            count("attemptlimit", self.attempt_limit),
            text("origfilename", &self.filename),
            text("agentname", &self.agent_name),
            text("sendparams", &self.options),
            text("errtext", &self.error),
        ];
        let ends = [("srcipaddress", "srcipport", self.source), ("destipaddress", "destipport", self.destination)];
        for (address_column, port_column, end) in ends {
            fields.push(text(address_column, &end.map(|end| end.ip().to_canonical().to_string()).unwrap_or_default()));
            fields.push(number(port_column, end.map_or(0, |end| end.port().into())));
        }
        fields
    }
}

/// Which characters a database is given.
#[derive(Clone, Copy)]
enum Repertoire {
    Any,
    Ascii,
}

impl Suite {
    pub fn new_notice_id(&self, now: Timestamp) -> Result<String> {
        let id = NoticeRow::id_of(&utc_time(now), random()?);

        let mut untried = lock(&self.untried.0);
        if untried.len() >= MOST_UNTRIED {
            untried.clear();
        }
        untried.insert(id.clone());
        Ok(id)
    }

    /// One that is there already stays as it is.
    pub fn add_notice(&self, notice: &NoticeRow) -> Result<()> {
        match self.insert_notice(notice, Repertoire::Any) {
            // The database's character set may lack a letter of the partner's.
            Err(fault) if fault.cause != Cause::Database => self.insert_notice(notice, Repertoire::Ascii),
            result => result,
        }
    }

    fn insert_notice(&self, notice: &NoticeRow, repertoire: Repertoire) -> Result<()> {
        let may_be_there = !lock(&self.untried.0).remove(&notice.id);
        let notice = notice.clone();

        self.pool.transact(move |session| {
            if may_be_there && has_notice(session, &notice.id)? {
                return Ok(());
            }
            let fields = notice.fields().into_iter().map(|field| fitted(session, field, repertoire));
            let fields = fields.collect::<Outcome<Vec<_>>>()?;
            session.insert(&NOTICE, &fields)
        })
    }
}

/// An id that fills its column has no padding, so it is compared as it is, and an index can be used.
fn has_notice(session: &mut Session, id: &str) -> Outcome<bool> {
    let which = match session.width(&NOTICE, "noticeid")? == id.len() {
        true => Condition::default().and("noticeid = ?", [Value::Text(id.to_owned())]),
        false => session.having(&NOTICE, &[text("noticeid", id)])?,
    };
    Ok(!session.select_first(&NOTICE, &["noticeid"], &which, None, 1)?.is_empty())
}

/// A text is cut to its column in bytes, since that is how some databases count.
fn fitted(session: &Session, field: Field, repertoire: Repertoire) -> Outcome<Field> {
    let Value::Text(whole) = &field.value else { return Ok(field) };
    let whole = match repertoire {
        Repertoire::Any => printable(whole).into_owned(),
        Repertoire::Ascii => ascii(whole),
    };

    let width = session.width(&NOTICE, field.column)?;
    Ok(match field.column {
        // A cut id could be another notice's, so the insert is left to fail.
        "noticeid" => field,
        column if WHOLE_OR_BLANK.contains(&column) && whole.len() > width => text(column, ""),
        column => text(column, clip(&whole, width).trim_end()),
    })
}
