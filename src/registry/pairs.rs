//! The pairs, and which of them a message takes.

use crate::{
    base::{
        fault::{Cause, Circumstance, Fault, Result, refuse},
        text,
    },
    model::{Direction, Partnership, PartnershipId, address::Scheme},
};
use std::{collections::BTreeMap, sync::Arc};

/// How many pairs are searched, and how many of them compared, for the one that an unknown pair resembles.
const MOST_SEARCHED: usize = 20_000;
const MOST_COMPARED: usize = 200;

/// Each two names have at most one http and one https pair.
#[derive(Debug, Clone, Default)]
pub(super) struct Pairs(BTreeMap<PartnershipId, Vec<Arc<Partnership>>>);

impl Pairs {
    pub fn iter(&self) -> impl Iterator<Item = &Arc<Partnership>> {
        self.0.values().flatten()
    }

    pub fn of(&self, names: &PartnershipId) -> &[Arc<Partnership>] {
        self.0.get(names).map_or(&[], Vec::as_slice)
    }

    /// Adds a pair in place of the one with the same names and protocol.
    pub fn put(&mut self, pair: Arc<Partnership>) {
        let pairs = self.0.entry(pair.names.clone()).or_insert_with(|| Vec::with_capacity(1));
        pairs.retain(|other| other.scheme() != pair.scheme());
        pairs.push(pair);
    }

    pub fn replace(&mut self, names: &PartnershipId, pairs: &[Arc<Partnership>]) {
        if pairs.is_empty() {
            self.0.remove(names);
        } else {
            self.0.insert(names.clone(), pairs.to_vec());
        }
    }

    pub fn retain(&mut self, keep: impl Fn(&Partnership) -> bool) {
        self.0.retain(|_, pairs| {
            pairs.retain(|pair| keep(pair));
            !pairs.is_empty()
        });
    }

    /// Takes the pairs that have changed. One that has only moved to another line is taken too, unless something
    /// else has replaced it here.
    pub fn follow(&mut self, before: &Pairs, after: &Pairs) {
        for names in before.0.keys().chain(after.0.keys()) {
            let earlier = before.of(names);
            let is_untouched = self.of(names).iter().map(Arc::as_ptr).eq(earlier.iter().map(Arc::as_ptr));
            if is_untouched || earlier != after.of(names) {
                self.replace(names, after.of(names));
            }
        }
    }

    pub fn unknown(&self, names: &PartnershipId) -> Fault {
        let reversed = names.reversed();
        let related =
            self.0.keys().take(MOST_SEARCHED).filter(|other| other.from == names.from || other.to == names.to);
        let candidates: Vec<_> = related.take(MOST_COMPARED).map(PartnershipId::to_string).collect();

        let hint = match text::nearest(&names.to_string(), candidates.iter().map(String::as_str)) {
            _ if self.0.contains_key(&reversed) => format!("a pair is one direction, and only {reversed} exists"),
            Some(nearest) => format!("the nearest is {nearest}"),
            None => "add it with addpair".to_owned(),
        };
        Cause::UnknownPair.because(format!("unknown pair {names}; {hint}"))
    }

    /// An http send may go by https, but never the reverse.
    pub fn find_sending(&self, names: &PartnershipId, scheme: Scheme) -> Option<&Arc<Partnership>> {
        let usable = || self.of(names).iter().filter(|pair| pair.sends());
        usable().find(|pair| pair.scheme() == scheme).or_else(|| usable().find(|pair| pair.scheme().uses_tls()))
    }

    pub fn find_receiving(&self, names: &PartnershipId, scheme: Scheme) -> Option<&Arc<Partnership>> {
        self.of(names).iter().filter(|pair| pair.receives()).max_by_key(|pair| pair.scheme() == scheme)
    }

    pub fn for_sending(&self, names: &PartnershipId, scheme: Scheme) -> Result<&Arc<Partnership>> {
        let pairs = self.of(names);

        match self.find_sending(names, scheme) {
            Some(pair) => Ok(pair),
            None if pairs.is_empty() => Err(self.unknown(names)),
            None if pairs.iter().any(|pair| pair.sends()) => {
                refuse!(BadUrl, "{names} has no https URL, and send https never uses a plain one")
            }
            None if pairs.iter().all(|pair| pair.direction == Direction::In) => {
                refuse!(UnknownPair, "{names} is an `in` pair, which refuses sends")
            }
            None => refuse!(BadUrl, "{names} has no TO-URL to send to"),
        }
    }

    pub fn for_receiving(&self, names: &PartnershipId, scheme: Scheme) -> Result<&Arc<Partnership>> {
        match self.find_receiving(names, scheme) {
            Some(pair) => Ok(pair),
            None if self.of(names).is_empty() => Err(self.unknown(names)),
            None => {
                let text = format!("{names} is an `out` pair, which refuses inbound messages");
                Err(Cause::UnknownPair.because(text).with_circumstance(Circumstance::OnlySentTo))
            }
        }
    }
}
