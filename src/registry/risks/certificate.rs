//! What speaks against a partner's certificate, as sentences for whoever has uploaded it.

use super::{EXPIRY_WARNING, is_short};
use crate::protocol::{
    cms::algorithms::KeyType,
    x509::{Certificate, Usage},
};
use jiff::Timestamp;

/// `start` is when it is to be used from.
pub fn doubt_about_dates(certificate: &Certificate, start: Timestamp) -> Option<String> {
    let subject = certificate.subject();
    let last_day = certificate.not_after.strftime("%Y-%m-%d");

    if certificate.not_after < start {
        Some(format!("The certificate of {subject} expired on {last_day}. Ask the partner for its current one."))
    } else if certificate.not_before > start {
        let first_day = certificate.not_before.strftime("%Y-%m-%d");
        Some(format!("The certificate of {subject} is not valid before {first_day}."))
    } else if certificate.not_after.duration_since(start) < EXPIRY_WARNING {
        Some(format!("The certificate of {subject} expires soon, on {last_day}. Ask the partner for its next one."))
    } else {
        None
    }
}

/// For one that is to verify the partner's signatures, and that we are to encrypt for.
pub fn doubts_about(certificate: &Certificate, start: Timestamp) -> Vec<String> {
    let mut doubts = Vec::from_iter(doubt_about_dates(certificate, start));

    for objection in [Usage::ENCRYPT, Usage::SIGN].into_iter().filter_map(|job| certificate.objection(job)) {
        doubts.push(format!("It may not work, since {objection}."));
    }
    if is_short(certificate) {
        doubts.push(format!("Its key has only {} bits, which is weak.", certificate.key.bits()));
    }
    if certificate.key_type == KeyType::Ec {
        doubts.push("It has an elliptic-curve key, with which many AS2 products cannot decrypt.".to_owned());
    }
    doubts
}
