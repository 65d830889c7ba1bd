//! The tables `keypair`, which says whose a key is, and `certkey`, which holds it.
//!
//! Each `keypair` row that we write has a `certkey` row of its own. Those of other programs may share one.

use super::{
    TIME_FORMAT,
    pairs::{key_of, names_in},
    session::{Field, Outcome, Row, Session, Setback, Table, number, text, yes_or_no},
    utc_time,
};
use crate::{
    base::text::{ascii, clip, hex},
    model::PartnershipId,
    protocol::x509::{Certificate, formats::Certificates},
    store::{
        ledger::{KeyFileNames, KeyRow},
        rows::KeySelection,
    },
};
use base64::{Engine, engine::general_purpose::STANDARD};
use jiff::{Timestamp, civil::DateTime, tz::TimeZone};
use std::collections::BTreeMap;

pub(super) const KEYPAIR: Table = Table {
    name: "keypair",
    columns: &["fromname", "toname", "keyusage", "pending", "encrypted", "status", "certkeyid", "certfile", "keyfile"],
};

pub(super) const CERTKEY: Table = Table {
    name: "certkey",
    columns: &[
        "certkeyid",
        "validfrom",
        "validto",
        "keyusage",
        "subjectname",
        "issuername",
        "serialnbr",
        "certdata",
        "keydata",
    ],
};

const ACTIVE: &str = "A";
/// The key starts at `certkey.validfrom`.
const DATED: &str = "D";
const INACTIVE: &str = "I";

pub(super) fn all(session: &mut Session) -> Outcome<Vec<KeyRow>> {
    let mut owners = session.all(&KEYPAIR)?;
    owners.retain(|owner| !owner.text("status").eq_ignore_ascii_case(INACTIVE));
    owners.sort_by_key(|owner| owner.number("certkeyid"));

    let mut materials = BTreeMap::<i64, Vec<Row>>::new();
    for material in session.all(&CERTKEY)? {
        materials.entry(material.number("certkeyid")).or_default().push(material);
    }
    let material_of = |owner: &Row| materials.get(&owner.number("certkeyid")).map_or(&[][..], Vec::as_slice);
    Ok(owners.iter().map(|owner| read(owner, material_of(owner))).collect())
}

/// `materials` are the rows that have its id. Of several, none is taken, since it might be another partner's.
fn read(owner: &Row, materials: &[Row]) -> KeyRow {
    let material = materials.first().filter(|_| materials.len() == 1);
    let data = |column| material.map(|material| without_hex(material.text(column))).filter(|data| !data.is_empty());
    let file = |column| Some(owner.text(column).to_owned()).filter(|name| !name.is_empty() && name != "*");

    let certificate = data("certdata").unwrap_or_default();
    let leaf = Certificates::read(certificate.as_bytes()).and_then(|certificates| certificates.leaf());
    let start = material.filter(|_| owner.text("status") == DATED).and_then(|row| read_time(row.text("validfrom")));
    KeyRow {
        names: names_in(owner),
        usage: owner.text("keyusage").to_ascii_uppercase(),
        is_pending: owner.is_yes("pending"),
        active_from: start.unwrap_or(Timestamp::UNIX_EPOCH),
        fingerprint: leaf.map(|leaf| leaf.fingerprint.clone()).unwrap_or_default(),
        certificate,
        private_key: data("keydata"),
        files: Some(KeyFileNames { certificate: file("certfile"), key: file("keyfile") }),
    }
}

/// Key files may be PEM or base64, so only DER in hexadecimal needs converting. Its first byte is 30.
fn without_hex(data: &str) -> String {
    let digits: Option<Vec<u32>> =
        data.split_whitespace().flat_map(str::chars).map(|digit| digit.to_digit(16)).collect();
    match digits {
        Some(digits) if digits.starts_with(&[3, 0]) && digits.len().is_multiple_of(2) => {
            STANDARD.encode(digits.chunks(2).map(|pair| (pair[0] * 16 + pair[1]) as u8).collect::<Vec<_>>())
        }
        _ => data.trim().to_owned(),
    }
}

fn read_time(digits: &str) -> Option<Timestamp> {
    TimeZone::UTC.to_timestamp(DateTime::strptime(TIME_FORMAT, digits).ok()?).ok()
}

pub(super) fn put(session: &mut Session, key: &KeyRow, replaces: bool) -> Outcome<()> {
    if key.private_key.as_ref().is_some_and(|pem| !pem.contains("ENCRYPTED")) {
        let reason = "private keys there are encrypted, and a storage key does not reach them; add set --key-secret=";
        return Err(Setback::Unfit(reason.to_owned()));
    }
    let is_superseded =
        |other: &KeyRow| other.fingerprint == key.fingerprint || (replaces && other.is_pending == key.is_pending);
    remove_where(session, &key.names, &key.usage, is_superseded)?;

    let id = session.new_id(&CERTKEY, "certkeyid")?;
    let certificate = Certificates::read(key.certificate.as_bytes())?.leaf()?;
    let start = Some(key.active_from).filter(|start| ![Timestamp::UNIX_EPOCH, Timestamp::MAX].contains(start));

    let mut material = material_fields(session, key, &certificate)?;
    material.push(number("certkeyid", id));
    material.push(text("validfrom", &utc_time(start.unwrap_or(certificate.not_before))));
    session.insert(&CERTKEY, &material)?;

    let mut owner = key_of(&key.names);
    owner.extend([
        text("keyusage", &key.usage),
        yes_or_no("pending", key.is_pending || key.active_from == Timestamp::MAX),
        yes_or_no("encrypted", key.private_key.is_some()),
        text("status", if start.is_some() { DATED } else { ACTIVE }),
        number("certkeyid", id),
        text("certfile", ""),
        text("keyfile", ""),
    ]);
    session.insert(&KEYPAIR, &owner)
}

/// The names and the serial number are only for people to read, so they may be cut. The chain goes in if there is room.
fn material_fields(session: &Session, key: &KeyRow, certificate: &Certificate) -> Outcome<Vec<Field>> {
    let cut = |column, value: &str| {
        Outcome::Ok(text(column, clip(&ascii(value), session.width(&CERTKEY, column)?).trim_end()))
    };
    let has_room_for_chain = key.certificate.len() <= session.width(&CERTKEY, "certdata")?;

    let mut fields = vec![
        text("validto", &utc_time(certificate.not_after)),
        text("keyusage", &key.usage),
        cut("subjectname", &certificate.subject())?,
        cut("issuername", &certificate.issuer())?,
        cut("serialnbr", &hex(&certificate.serial).to_ascii_uppercase())?,
        text("certdata", &if has_room_for_chain { key.certificate.clone() } else { certificate.to_pem() }),
    ];
    fields.extend(key.private_key.as_ref().map(|pem| text("keydata", pem)));
    Ok(fields)
}

pub(super) fn remove(session: &mut Session, selection: &KeySelection) -> Outcome<u64> {
    let is_selected = |key: &KeyRow| {
        key.is_pending == selection.is_pending && key.fingerprint.starts_with(&selection.fingerprint_start)
    };
    remove_where(session, &selection.names, &selection.usage, is_selected)
}

/// A `certkey` row goes with the last row that names it.
fn remove_where(
    session: &mut Session,
    names: &PartnershipId,
    usage: &str,
    is_doomed: impl Fn(&KeyRow) -> bool,
) -> Outcome<u64> {
    let mut count = 0;
    for owner in session.find(&KEYPAIR, &key_of(names))? {
        let id = [number("certkeyid", owner.number("certkeyid"))];
        let key = read(&owner, &session.find(&CERTKEY, &id)?);
        if key.usage != usage || !is_doomed(&key) {
            continue;
        }

        let own_key = [key_of(names), id.to_vec(), vec![text("keyusage", owner.text("keyusage"))]].concat();
        count += session.remove(&KEYPAIR, &own_key)?;
        if session.find(&KEYPAIR, &id)?.is_empty() {
            session.remove(&CERTKEY, &id)?;
        }
    }
    Ok(count)
}
