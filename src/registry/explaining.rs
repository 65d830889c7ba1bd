//! The explainer, with the certificates that the configuration has. It works in memory, on small messages only,
//! and takes many passes over one, so it is not for the async runtime.

use super::Config;
use crate::{
    base::{
        fault::{Cause, Circumstance, Fault},
        stream::{Scratch, Source},
    },
    model::PartnershipId,
    protocol::{
        as2::{
            Mic,
            examine::Examiner,
            explain::{self, Explainer, Finding, Known},
            open::{Limits, Multiparts, Unpacking},
        },
        cms::enveloped::Unlock,
        mime::Headers,
        x509::{Certificate, Identity},
    },
    store::{Store, archive::Archived},
};
use std::sync::Arc;

const LIMIT: usize = 1 << 20;
const TOO_LARGE: &str = "it is over 1 MiB, so the known causes were not tried; p2pagent inspect tries them";

fn in_memory() -> Box<dyn Scratch> {
    Box::new(Vec::new())
}

fn examiner<'a>(config: &Config, unlock: Unlock<'a>, trusted: &[Arc<Certificate>]) -> Examiner<'a> {
    let limits = Limits { size: 2 * LIMIT as u64, ..config.settings().message_limits() };
    let unpacking = Unpacking::for_inspection();
    Examiner { unlock, trusted: trusted.to_vec(), mic_digests: Vec::new(), limits, unpacking, scratch: &in_memory }
}

pub fn known(config: &Config) -> Vec<Known> {
    let mut seen = std::collections::HashSet::new();
    let keys = config.keys.iter().filter(|(.., key)| seen.insert(&key.certificate.fingerprint));
    keys.map(|(from, to, key)| Known {
        certificate: key.certificate.clone(),
        usage: key.usage,
        place: format!("key {} of {}", key.usage, PartnershipId::new(from, to)),
    })
    .collect()
}

pub fn with(fault: &Fault, finding: Option<Finding>) -> Fault {
    let Some(Finding { words, slip }) = finding else { return fault.clone() };
    let explained = fault.clone().with_text(format!("{}{}{words}", fault.text, explain::INTRODUCTION));
    match slip {
        Some(slip) => explained.with_circumstance(Circumstance::Slip(slip)),
        None => explained,
    }
}

/// Why a message or a receipt did not verify or decrypt.
pub fn failure(
    config: &Config,
    headers: &Headers,
    (body, size): (&mut dyn Source, u64),
    keys: &[Identity],
    trusted: &[Arc<Certificate>],
) -> Option<Finding> {
    if size > LIMIT as u64 {
        return Some(TOO_LARGE.to_owned().into());
    }
    let mut examined = examiner(config, Unlock::PrivateKeys(keys), trusted).examine(headers, body);
    if examined.fault()?.cause == Cause::TooLarge {
        return Some(TOO_LARGE.to_owned().into());
    }
    let own: Vec<_> = keys.iter().map(|key| key.certificate.clone()).collect();
    Explainer { headers, known: &known(config), limit: LIMIT }.failure(&mut examined, body, trusted, &own)
}

/// Why the partner has another MIC for a message of ours.
pub fn mic(config: &Config, store: &Store, archived: &Archived, theirs: &Mic) -> Option<Finding> {
    let too_large = || Some("it is over 1 MiB, so the known causes were not tried".to_owned().into());
    let mut body = store.open_body(archived).ok()?;
    if archived.size > LIMIT as u64 {
        let is_encrypted = archived.content_key.is_some();
        let undecrypted = is_encrypted.then(|| explain::undecrypted(&archived.headers, &mut *body, theirs));
        return undecrypted.flatten().or_else(too_large);
    }

    let unpacking = Unpacking::as_sent(Multiparts::Keep);
    let examiner = Examiner { unpacking, ..examiner(config, archived.unlock(), &[]) };
    let mut examined = examiner.examine_anyones(&archived.headers, &mut *body);
    if let Some(fault) = examined.fault() {
        return if fault.cause == Cause::TooLarge { too_large() } else { None };
    }
    Some(Explainer { headers: &archived.headers, known: &[], limit: LIMIT }.mic(&mut examined, &mut *body, theirs))
}
