//! The table `relationship`.
//!
//! It has no column for a pair's direction, or for whether an operator wrote it. Both go before the options in
//! `sendparams`.

use super::session::{Field, Outcome, Row, Session, Table, number, text, yes_or_no};
use crate::{
    model::PartnershipId,
    store::{ledger::PairRow, rows::Switches},
};

pub(super) const RELATIONSHIP: Table = Table {
    name: "relationship",
    columns: &[
        "fromname",
        "toname",
        "protocol",
        "notifyname",
        "inbox",
        "tourl",
        "rcpturl",
        "sendparams",
        "hashoption",
        "cipheroption",
        "compressionoption",
        "requestreceipt",
        "asyncreceipt",
        "receipthashoption",
        "fromorgid",
        "fromtpid",
        "toorgid",
        "totpid",
        "id",
    ],
};

/// The numbers that beacons have for them.
const HTTP: i64 = 3;
const HTTPS: i64 = 4;

/// Marks the row of a work order or a profile, so that loading it gives it no more rights than its author had.
const UNPRIVILEGED: &str = "unprivileged";
const NONE: &str = "*";

pub(super) fn names_in(row: &Row) -> PartnershipId {
    PartnershipId::new(row.text("fromname"), row.text("toname"))
}

pub(super) fn key_of(names: &PartnershipId) -> Vec<Field> {
    vec![text("fromname", &names.from), text("toname", &names.to)]
}

pub(super) fn all(session: &mut Session) -> Outcome<Vec<PairRow>> {
    let mut rows = session.all(&RELATIONSHIP)?;
    // Of two rows for one pair, the newer is loaded last, and counts.
    rows.sort_by_key(|row| row.number("id"));
    Ok(rows.iter().map(read).collect())
}

fn read(row: &Row) -> PairRow {
    let mut parameters = row.text("sendparams").trim();
    let is_privileged = !take_word(&mut parameters, UNPRIVILEGED);
    let direction = ["in", "out"].into_iter().find(|word| take_word(&mut parameters, word));

    let mut options = switches_in(row);
    options.extend(Some(parameters).filter(|parameters| *parameters != NONE));
    PairRow {
        names: names_in(row),
        protocol: protocol_of(row).to_owned(),
        url: url_in(row),
        mdn_url: optional(row, "rcpturl"),
        notify_name: optional(row, "notifyname"),
        inbox: optional(row, "inbox"),
        direction: direction.unwrap_or("both").to_owned(),
        options: options.join(" "),
        is_privileged,
    }
}

fn take_word(line: &mut &str, word: &str) -> bool {
    let (first, rest) = line.split_once(' ').unwrap_or((*line, ""));
    let is_there = first.eq_ignore_ascii_case(word);
    if is_there {
        *line = rest.trim_start();
    }
    is_there
}

/// The options that the columns stand for. Those of `sendparams` follow, and so overrule them.
fn switches_in(row: &Row) -> Vec<&'static str> {
    let is_set = |column| row.number(column) != 0;
    let wants_mdn = row.is_yes("requestreceipt");
    let switches = [
        (is_set("hashoption"), "-sC"),
        (is_set("cipheroption"), "-e"),
        (is_set("compressionoption"), "-oZ"),
        (wants_mdn, if is_set("receipthashoption") { "-r1" } else { "-r" }),
        (wants_mdn && row.is_yes("asyncreceipt"), "--async"),
    ];
    switches.into_iter().filter(|(is_on, _)| *is_on).map(|(_, option)| option).collect()
}

fn optional(row: &Row, column: &str) -> Option<String> {
    Some(row.text(column).trim()).filter(|value| !value.is_empty() && *value != NONE).map(str::to_owned)
}

/// The column `protocol` counts only for a URL that has no scheme.
fn url_in(row: &Row) -> Option<String> {
    let url = optional(row, "tourl")?;
    Some(if row.number("protocol") == HTTPS && !url.contains("://") { format!("https://{url}") } else { url })
}

fn protocol_of(row: &Row) -> &'static str {
    let is_https = url_in(row).is_some_and(|url| url.to_ascii_lowercase().starts_with("https://"));
    if is_https { "https" } else { "http" }
}

/// The keys of the rows for these names.
fn rows_of(session: &mut Session, names: &PartnershipId, protocol: Option<&str>) -> Outcome<Vec<Vec<Field>>> {
    let mut rows = session.find(&RELATIONSHIP, &key_of(names))?;
    rows.retain(|row| protocol.is_none_or(|protocol| protocol == protocol_of(row)));

    let own_key = |row: &Row| ["protocol", "id"].map(|column| number(column, row.number(column))).to_vec();
    Ok(rows.iter().map(|row| [key_of(names), own_key(row)].concat()).collect())
}

/// A row that is there keeps its ids, its protocol's number, and any column that the site has added.
pub(super) fn put(session: &mut Session, pair: &PairRow, switches: Switches) -> Outcome<()> {
    let mut fields = fields_of(pair, switches);

    let existing = rows_of(session, &pair.names, Some(&pair.protocol))?;
    for key in &existing {
        session.change(&RELATIONSHIP, key, &fields)?;
    }
    if existing.is_empty() {
        fields.extend(key_of(&pair.names));
        fields.push(number("protocol", if pair.protocol == "https" { HTTPS } else { HTTP }));
        fields.extend(["fromorgid", "fromtpid", "toorgid", "totpid"].map(|column| number(column, 0)));
        fields.push(number("id", session.new_id(&RELATIONSHIP, "id")?));
        session.insert(&RELATIONSHIP, &fields)?;
    }
    Ok(())
}

fn fields_of(pair: &PairRow, switches: Switches) -> Vec<Field> {
    let or_none = |column, value: &Option<String>| text(column, value.as_deref().unwrap_or(NONE));
    let parameters = [
        (!pair.is_privileged).then_some(UNPRIVILEGED),
        (pair.direction != "both").then_some(pair.direction.as_str()),
        (!pair.options.is_empty()).then_some(pair.options.as_str()),
    ];
    vec![
        or_none("notifyname", &pair.notify_name),
        or_none("inbox", &pair.inbox),
        or_none("tourl", &pair.url),
        or_none("rcpturl", &pair.mdn_url),
        text("sendparams", &parameters.into_iter().flatten().collect::<Vec<_>>().join(" ")),
        number("hashoption", switches.signs.into()),
        number("cipheroption", switches.encrypts.into()),
        number("compressionoption", switches.compresses.into()),
        yes_or_no("requestreceipt", switches.wants_mdn),
        yes_or_no("asyncreceipt", switches.wants_async_mdn),
        number("receipthashoption", switches.wants_signed_mdn.into()),
    ]
}

pub(super) fn remove(session: &mut Session, names: &PartnershipId, protocol: Option<&str>) -> Outcome<u64> {
    rows_of(session, names, protocol)?.iter().map(|key| session.remove(&RELATIONSHIP, key)).sum()
}
