//! The table `server`.

use super::session::{Outcome, Row, Session, Setback, Table, number, text};
use crate::store::ledger::ServerRow;

pub(super) const SERVER: Table =
    Table { name: "server", columns: &["agentname", "peergroup", "agentrole", "url", "controlurl", "orgid"] };

/// An Admin is nobody's server, so its row is left out.
const ADMIN: &str = "A";

pub(super) fn all(session: &mut Session) -> Outcome<Vec<ServerRow>> {
    let rows = session.all(&SERVER)?;
    Ok(rows.iter().filter(|row| !row.text("agentrole").eq_ignore_ascii_case(ADMIN)).map(read).collect())
}

fn read(row: &Row) -> ServerRow {
    ServerRow {
        name: row.text("agentname").to_owned(),
        group: row.number("peergroup").unsigned_abs(),
        role: row.text("agentrole").to_owned(),
        url: row.text("url").to_owned(),
        control_url: row.text("controlurl").to_owned(),
        options: String::new(),
    }
}

pub(super) fn put(session: &mut Session, server: &ServerRow) -> Outcome<()> {
    if !server.options.is_empty() {
        let reason = "server has no column for options; add this one in the configuration, before any set -df";
        return Err(Setback::Unfit(reason.to_owned()));
    }
    let key = [text("agentname", &server.name)];
    let fields = [
        text("peergroup", &server.group.to_string()),
        text("agentrole", &server.role),
        text("url", &server.url),
        text("controlurl", &server.control_url),
    ];

    if !session.change(&SERVER, &key, &fields)? {
        session.insert(&SERVER, &[&key[..], &fields[..], &[number("orgid", 0)]].concat())?;
    }
    Ok(())
}

pub(super) fn remove(session: &mut Session, name: &str) -> Outcome<u64> {
    session.remove(&SERVER, &[text("agentname", name)])
}
