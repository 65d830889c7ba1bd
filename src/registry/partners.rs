//! The pairs, seen as partners.
//!
//! `in` and `out` say which of a pair's names is ours. A pair that has neither does not, so there it is decided
//! by what the rest of the configuration shows of each name.

use super::pairs::Pairs;
use crate::{
    base::{
        fault::{Cause, Result, refuse},
        text,
    },
    keys::KeyRing,
    model::{Direction, Partner, PartnerId, Partnership, PartnershipId, Party},
};
use std::{
    cmp::Ordering,
    collections::{BTreeMap, BTreeSet, HashMap},
};

#[derive(Debug, Default)]
pub struct Partners {
    by_id: BTreeMap<PartnerId, Partner>,
    our_names: BTreeSet<Party>,
}

/// The signs that a name is ours, from the strongest to the weakest.
#[derive(Default, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Signs {
    /// An `in` or `out` pair says so, or it has our key for all partners.
    is_declared: bool,
    has_private_key: bool,
    pairs: usize,
}

struct Evidence<'a> {
    pairs: &'a Pairs,
    signs: HashMap<&'a str, Signs>,
}

impl<'a> Evidence<'a> {
    fn gather(pairs: &'a Pairs, keys: &'a KeyRing) -> Evidence<'a> {
        let mut signs = HashMap::<&str, Signs>::new();
        for pair in pairs.iter() {
            let sender = signs.entry(&pair.names.from).or_default();
            sender.pairs += 1;
            sender.is_declared |= pair.direction == Direction::Out;

            let receiver = signs.entry(&pair.names.to).or_default();
            receiver.pairs += 1;
            receiver.is_declared |= pair.direction == Direction::In;
        }

        for (from, to, _) in keys.iter().filter(|(.., key)| key.private.is_some()) {
            let owner = signs.entry(if from == "*" { to } else { from }).or_default();
            owner.has_private_key = true;
            owner.is_declared |= from == "*" || to == "*";
        }
        Evidence { pairs, signs }
    }

    fn is_outbound(&self, pair: &Partnership) -> bool {
        match pair.direction {
            Direction::Out => true,
            Direction::In => false,
            Direction::Both => self.seems_outbound(&pair.names),
        }
    }

    /// The answer for the reversed names is the opposite one, so that both directions make one partner.
    fn seems_outbound(&self, names: &PartnershipId) -> bool {
        let own = self.pairs.of(names);
        let reverse = self.pairs.of(&names.reversed());
        if let Some(declared) = reverse.iter().find(|pair| pair.direction != Direction::Both) {
            return declared.direction == Direction::In;
        }

        let signs_of = |name: &str| self.signs.get(name).copied().unwrap_or_default();
        let has_url = |pairs: &[std::sync::Arc<Partnership>]| pairs.iter().any(|pair| pair.url.is_some());
        let lead = signs_of(&names.from).cmp(&signs_of(&names.to)).then(has_url(own).cmp(&has_url(reverse)));
        match lead {
            Ordering::Greater => true,
            Ordering::Less => false,
            Ordering::Equal => !reverse.is_empty() && names.from <= names.to,
        }
    }
}

impl Partners {
    pub(super) fn of(pairs: &Pairs, keys: &KeyRing) -> Partners {
        let evidence = Evidence::gather(pairs, keys);
        let mut partners = Partners::default();

        for pair in pairs.iter() {
            let is_outbound = evidence.is_outbound(pair);
            let id = PartnerId::receiver_of(&if is_outbound { pair.names.clone() } else { pair.names.reversed() });
            partners.our_names.insert(id.us.clone());

            let empty = || Partner { id: id.clone(), outbound: Vec::new(), inbound: Vec::new() };
            let partner = partners.by_id.entry(id.clone()).or_insert_with(empty);
            if is_outbound { &mut partner.outbound } else { &mut partner.inbound }.push(pair.clone());
        }

        // Before the first partner, or after the last, only our keys show our names.
        let has_none = partners.our_names.is_empty();
        let ours = evidence.signs.iter().filter(|(_, signs)| signs.is_declared || (has_none && signs.has_private_key));
        partners.our_names.extend(ours.filter_map(|(name, _)| Party::parse(name).ok()));
        partners
    }

    /// In the order of their names.
    pub fn iter(&self) -> impl Iterator<Item = &Partner> {
        self.by_id.values()
    }

    pub fn get(&self, id: &PartnerId) -> Option<&Partner> {
        self.by_id.get(id)
    }

    pub fn our_names(&self) -> impl Iterator<Item = &Party> {
        self.our_names.iter()
    }

    pub fn is_our_name(&self, name: &str) -> bool {
        self.our_names.iter().any(|ours| **ours == *name)
    }

    /// Our name, for a command that has left it out.
    pub fn our_only_name(&self) -> Result<Party> {
        let mut names = self.our_names.iter();
        match (names.next(), names.next()) {
            (Some(name), None) => Ok(name.clone()),
            (None, _) => refuse!(BadParameter, "no AS2 name of ours is known yet; give it with --as=OUR-NAME"),
            _ => {
                refuse!(BadParameter, "we have several AS2 names ({}); choose one with --as=", listed(&self.our_names))
            }
        }
    }

    /// The partner of this name. Ours may be left out, unless it knows us by several.
    pub fn find(&self, name: &Party, us: Option<&Party>) -> Result<&Partner> {
        let is_meant = |partner: &&Partner| partner.id.name == *name && us.is_none_or(|us| partner.id.us == *us);
        let found: Vec<_> = self.iter().filter(is_meant).collect();

        match found[..] {
            [partner] => Ok(partner),
            [] => {
                let of_whom = us.map_or(String::new(), |us| format!(" of {us}"));
                let others = self.iter().map(|partner| &*partner.id.name).filter(|other| *other != &**name);
                let hint = match text::nearest(name, others) {
                    Some(nearest) => format!("the nearest is {}", text::quote(nearest)),
                    None => "listpartners shows them".to_owned(),
                };
                Err(Cause::UnknownPair.because(format!("there is no partner {name}{of_whom}; {hint}")))
            }
            _ => {
                let ours = listed(found.iter().map(|partner| &partner.id.us));
                refuse!(BadParameter, "{name} knows us by several names ({ours}); choose one with --as=")
            }
        }
    }
}

fn listed<'a>(names: impl IntoIterator<Item = &'a Party>) -> String {
    const MOST_SHOWN: usize = 10;

    let shown: Vec<_> = names.into_iter().take(MOST_SHOWN).map(Party::to_string).collect();
    shown.join(", ")
}
