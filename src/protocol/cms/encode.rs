//! DER output. Lengths are always definite, so a value that streams is opened with its length.

use super::{ber::tag, oid::Oid};

pub const NULL: &[u8] = &[5, 0];

/// A value that holds `parts` and then `rest` more bytes, which the caller writes.
pub fn open(tag: u8, parts: &[&[u8]], rest: u64) -> Vec<u8> {
    let held: usize = parts.iter().map(|part| part.len()).sum();
    let len = held as u64 + rest;
    let mut out = Vec::with_capacity(held + 10);
    out.push(tag);
    if len < 0x80 {
        out.push(len as u8);
    } else {
        let digits = &len.to_be_bytes()[len.leading_zeros() as usize / 8..];
        out.push(0x80 | digits.len() as u8);
        out.extend_from_slice(digits);
    }
    for part in parts {
        out.extend_from_slice(part);
    }
    out
}

pub fn value(tag: u8, content: &[u8]) -> Vec<u8> {
    open(tag, &[content], 0)
}

pub fn sequence(parts: &[&[u8]]) -> Vec<u8> {
    open(tag::SEQUENCE, parts, 0)
}

pub fn sorted_set(mut members: Vec<Vec<u8>>) -> Vec<u8> {
    members.sort();
    value(tag::SET, &members.concat())
}

pub fn oid(oid: Oid) -> Vec<u8> {
    value(tag::OID, oid.as_bytes())
}

pub fn integer(n: u16) -> Vec<u8> {
    let [high, low] = n.to_be_bytes();
    // A first bit that is set would make the number negative.
    match n {
        ..0x80 => value(tag::INTEGER, &[low]),
        0x80..0x8000 => value(tag::INTEGER, &[high, low]),
        _ => value(tag::INTEGER, &[0, high, low]),
    }
}

pub fn algorithm(id: Oid, parameters: &[u8]) -> Vec<u8> {
    sequence(&[&oid(id), parameters])
}
