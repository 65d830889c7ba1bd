//! Which keys belong to which pair, and which of them serves each use.

use super::choice::best;
use crate::{
    model::KeyFiles,
    protocol::x509::{Certificate, Fitness, Identity, PrivateKey, Usage},
};
use jiff::{SignedDuration, Timestamp};
use std::{
    collections::{BTreeMap, HashSet},
    path::{Path, PathBuf},
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

#[derive(Debug, Clone)]
pub struct Key {
    pub usage: Usage,
    pub certificate: Arc<Certificate>,
    pub private: Option<Arc<dyn PrivateKey>>,
    /// Where it came from. A generated key has no files.
    pub files: Vec<PathBuf>,
    /// What `importkey` was given, if that has made it.
    pub read_from: Option<Arc<KeyFiles>>,
    /// Before this it only decrypts and verifies. [`Key::PENDING`] has no date.
    pub active_from: Timestamp,
    /// It was offered, and then withdrawn or rejected. It is kept only to decrypt.
    pub is_rejected: bool,
    /// It is a partner's copy of the new key of a rollover that is under way.
    pub watch: Option<Watch>,
    /// A key that was made or read later has a higher number.
    pub sequence: u64,
}

/// What follows when a partner's traffic shows that it has our new certificate.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Watch {
    NotesUse,
    /// The key also starts to sign, beginning with the MDN for that message.
    SignsOnceUsed,
}

impl Key {
    pub const PENDING: Timestamp = Timestamp::MAX;

    /// The file that its private key was read from.
    pub fn private_file(&self) -> Option<&Path> {
        let is_in_memory = self.private.as_ref().is_some_and(|key| key.token().is_none());
        self.files.last().filter(|_| is_in_memory).map(PathBuf::as_path)
    }

    pub fn new(
        usage: Usage,
        certificate: Arc<Certificate>,
        private: Option<Arc<dyn PrivateKey>>,
        files: Vec<PathBuf>,
    ) -> Key {
        static NEXT_SEQUENCE: AtomicU64 = AtomicU64::new(0);

        Key {
            usage,
            certificate,
            private: private.filter(|_| usage.needs_private_key()),
            files,
            read_from: None,
            active_from: Timestamp::UNIX_EPOCH,
            is_rejected: false,
            watch: None,
            sequence: NEXT_SEQUENCE.fetch_add(1, Relaxed),
        }
    }

    pub const LEARNED: &str = "(ledger)";

    pub fn is_learned(&self) -> bool {
        self.files.first().is_some_and(|file| file.as_os_str() == Self::LEARNED)
    }

    pub fn identity(&self) -> Option<Identity> {
        Some(Identity { certificate: self.certificate.clone(), key: self.private.clone()? })
    }

    /// Whether `removekey` means it: by its usage, and by the start of its fingerprint if that is given.
    pub fn is_named(&self, usage: Usage, fingerprint: Option<&str>) -> bool {
        let start = fingerprint.unwrap_or_default().replace(':', "").to_ascii_lowercase();
        self.usage == usage && self.certificate.fingerprint.starts_with(&start)
    }

    pub(super) fn is(&self, other: &Key) -> bool {
        self.usage == other.usage && self.certificate.fingerprint == other.certificate.fingerprint
    }

    /// Whether its `--activate` date is later than the start of `other`, which it therefore succeeds.
    fn is_dated_after(&self, other: &Key) -> bool {
        let other_start = other.active_from.max(other.certificate.not_before);
        // The date of a learned key is the agent's own guess, which must not overrule an operator.
        let has_date =
            !self.is_learned() && self.active_from != Timestamp::UNIX_EPOCH && self.active_from != Key::PENDING;

        has_date && self.active_from > other_start
    }

    /// For keys with different FROM and TO, which have no order in the ring.
    fn is_newer_than(&self, other: &Key, now: Timestamp) -> bool {
        /// Certificates are backdated by up to this much, so a smaller difference tells nothing.
        const BACKDATING: SignedDuration = SignedDuration::from_hours(24);

        let is_pending = self.active_from > now;
        let lead = self.certificate.not_before.duration_since(other.certificate.not_before);
        if is_pending != (other.active_from > now) {
            is_pending
        } else if lead.abs() > BACKDATING {
            lead.is_positive()
        } else {
            self.sequence > other.sequence
        }
    }
}

/// The FROM and TO under which a key for what we send is looked for, in order.
pub(super) fn outbound_places<'a>(us: &'a str, partner: &'a str) -> [(&'a str, &'a str); 4] {
    [(us, partner), (partner, us), (us, "*"), ("*", us)]
}

/// The FROM and TO under which a key for what we receive is looked for, in order.
pub(super) fn inbound_places<'a>(us: &'a str, partner: &'a str) -> [(&'a str, &'a str); 4] {
    [(partner, us), (us, partner), (us, "*"), ("*", us)]
}

/// Keys by FROM and TO, oldest first: each succeeds those before it.
#[derive(Debug, Clone, Default)]
pub struct KeyRing(BTreeMap<String, BTreeMap<String, Vec<Key>>>);

impl KeyRing {
    fn place(&mut self, from: &str, to: &str) -> &mut Vec<Key> {
        self.0.entry(from.to_owned()).or_default().entry(to.to_owned()).or_insert_with(|| Vec::with_capacity(1))
    }

    /// Adds a key as the newest, unless another has a later `--activate` date. A key that is there
    /// already also stays behind those that came to succeed it by renewal or by an offer.
    pub fn add(&mut self, from: &str, to: &str, key: Key) {
        let keys = self.place(from, to);
        let earlier = keys.iter().position(|other| other.is(&key));
        if let Some(earlier) = earlier {
            keys.remove(earlier);
        }

        let succeeds_it = |(index, other): (usize, &Key)| {
            let came_after = earlier.is_some_and(|earlier| index >= earlier) && other.is_learned();
            other.usage.has(key.usage) && (came_after || other.is_dated_after(&key))
        };
        let index = keys.iter().enumerate().position(succeeds_it).unwrap_or(keys.len());
        keys.insert(index, key);
    }

    /// Adds a key as the newest whatever its dates, to copy a ring in the order of [`Self::iter`].
    pub fn append(&mut self, from: &str, to: &str, key: Key) {
        let keys = self.place(from, to);
        keys.retain(|other| !other.is(&key));
        keys.push(key);
    }

    /// Returns how many were removed.
    pub fn remove(&mut self, from: &str, to: &str, doomed: impl Fn(&Key) -> bool) -> usize {
        let keys = self.0.get_mut(from).and_then(|by_to| by_to.get_mut(to));
        keys.map_or(0, |keys| keys.extract_if(.., |key| doomed(key)).count())
    }

    pub fn of(&self, from: &str, to: &str) -> &[Key] {
        self.0.get(from).and_then(|by_to| by_to.get(to)).map_or(&[], Vec::as_slice)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, &str, &Key)> {
        self.0.iter().flat_map(|(from, by_to)| {
            by_to.iter().flat_map(move |(to, keys)| keys.iter().map(move |key| (&**from, &**to, key)))
        })
    }

    /// Applies what changed between two readings of a file, and leaves other keys alone.
    pub fn merge(&mut self, before: &KeyRing, after: &KeyRing) {
        for (from, to, key) in before.iter() {
            let is_gone = after.of(from, to).iter().all(|other| !other.is(key));
            if is_gone && !key.files.is_empty() {
                self.remove(from, to, |other| other.is(key));
            }
        }

        for (from, to, key) in after.iter() {
            let is_unchanged = |other: &Key| other.is(key) && other.active_from == key.active_from;
            match before.of(from, to).iter().find(|other| is_unchanged(other)) {
                None => self.add(from, to, key.clone()),
                // It may have moved to a token or off one, or have another PIN. It keeps its place.
                Some(earlier) if earlier.token().or(key.token()).is_some() => {
                    for own in self.place(from, to).iter_mut().filter(|own| own.is(key)) {
                        *own = Key { active_from: own.active_from, sequence: own.sequence, ..key.clone() };
                    }
                }
                Some(_) => {}
            }
        }
    }

    /// Adds a key that the ledger holds, after those that it `succeeds`. One that has been configured
    /// since then outranks it.
    pub fn add_learned(&mut self, from: &str, to: &str, key: Key, succeeds: &[String]) {
        let keys = self.place(from, to);
        match keys
            .iter_mut()
            .find(|other| other.certificate.fingerprint == key.certificate.fingerprint && other.usage.has(key.usage))
        {
            Some(known) => {
                known.active_from = key.active_from;
                known.is_rejected = key.is_rejected;
                known.watch = key.watch;
            }
            None => {
                let is_older = |other: &Key| succeeds.contains(&other.certificate.fingerprint);
                keys.insert(keys.iter().rposition(is_older).map_or(0, |at| at + 1), key);
            }
        }
    }

    /// The new key of a rollover that this partner is part of.
    pub fn watched(&self, us: &str, partner: &str) -> Option<&Key> {
        self.of(us, partner).iter().chain(self.of(partner, us)).find(|key| key.watch.is_some())
    }

    /// The fingerprints of all the keys between two names.
    pub fn between(&self, one: &str, other: &str) -> Vec<String> {
        self.of(one, other).iter().chain(self.of(other, one)).map(|key| key.certificate.fingerprint.clone()).collect()
    }

    pub fn remove_all(&mut self, doomed: impl Fn(&Key) -> bool) {
        for keys in self.0.values_mut().flat_map(BTreeMap::values_mut) {
            keys.retain(|key| !doomed(key));
        }
    }

    /// Our own keys towards a partner, newest first; its own before those for all partners.
    pub fn own(&self, us: &str, partner: &str) -> Vec<&Key> {
        self.own_by_place(us, partner, |_| true).concat()
    }

    /// The new key of a rollover is loaded for all partners while it waits, and even once it is withdrawn.
    pub fn has_own_in_use(&self, us: &str, partner: &str, now: Timestamp) -> bool {
        self.own(us, partner).iter().any(|key| key.active_from <= now && !key.is_rejected)
    }

    /// The `wanted` keys of ours in each place that may serve a partner, newest first and each once.
    fn own_by_place(&self, us: &str, partner: &str, wanted: impl Fn(&Key) -> bool) -> Vec<Vec<&Key>> {
        let mut places = outbound_places(us, partner).to_vec();
        if self.plays_both(us, partner) {
            places.remove(1);
        }

        let mut seen = HashSet::new();
        let keys_of = |(from, to)| {
            let keys = self.of(from, to).iter().rev().filter(|key| key.private.is_some() && wanted(key));
            keys.filter(|key| seen.insert(&key.certificate.fingerprint)).collect()
        };
        places.into_iter().map(keys_of).collect()
    }

    /// Those of our `wanted` keys towards a partner that suit the job best. The first is the newest,
    /// even if it is one for all partners; the others follow in the order in which they would be used.
    pub fn succession(
        &self,
        (us, partner): (&str, &str),
        job: Usage,
        wanted: impl Fn(&Key) -> bool,
        now: Timestamp,
    ) -> Vec<&Key> {
        let mut places = self.own_by_place(us, partner, |key| key.usage.has(job) && wanted(key));
        let fittest = places.iter().flatten().map(|key| key.fitness(job)).max();
        for keys in &mut places {
            keys.retain(|key| Some(key.fitness(job)) == fittest && fittest != Some(Fitness::Unable));
        }

        let newest = places.iter().filter_map(|keys| keys.first().copied()).reduce(|newest, other| {
            if other.certificate.not_after > now && other.is_newer_than(newest, now) { other } else { newest }
        });
        let mut keys = places.concat();
        keys.sort_by_key(|key| newest.is_none_or(|newest| !std::ptr::eq(*key, newest)));
        keys
    }

    /// The keys of the first place that has any for this use, newest first. With a time, only those
    /// that are active then; one that is not, in an earlier place, is not in a later one either.
    fn find(&self, places: &[(&str, &str)], usage: Usage, now: Option<Timestamp>) -> Vec<&Key> {
        let is_early = |key: &Key| now.is_some_and(|now| key.active_from > now);
        let is_active = |key: &Key| {
            let mut copies = places.iter().flat_map(|(from, to)| self.of(from, to));
            now.is_none()
                || copies
                    .find(|copy| copy.certificate.fingerprint == key.certificate.fingerprint && copy.usage.has(usage))
                    .is_none_or(|copy| !is_early(copy))
        };
        let first = |fits: &dyn Fn(&Key) -> bool| {
            let mut found = places.iter().map(|(from, to)| {
                self.of(from, to).iter().rev().filter(|key| fits(key) && is_active(key)).collect::<Vec<_>>()
            });
            found.find(|keys| !keys.is_empty())
        };
        // Our own key stands in for the partner's only while the partner has none.
        let exact = first(&|key| key.usage.has(usage) && key.usage.needs_private_key() == usage.needs_private_key());
        exact.or_else(|| first(&|key| key.usage.has(usage))).unwrap_or_default()
    }

    /// One agent may be both partners; then each direction's keys are its sender's.
    fn plays_both(&self, us: &str, partner: &str) -> bool {
        let is_ours = |key: &Key| {
            self.of(us, partner).iter().any(|own| own.private.is_some() && own.certificate.der == key.certificate.der)
        };
        self.of(partner, us).iter().any(|key| !key.usage.needs_private_key() && is_ours(key))
    }

    fn outbound(&self, us: &str, partner: &str, usage: Usage, now: Timestamp) -> Option<&Key> {
        let keys = self.find(&outbound_places(us, partner), usage, Some(now));
        self.choose(us, partner, keys, usage, now)
    }

    /// The best of `keys`. If that is not fit for the job, one that is may have been imported with the
    /// names the other way round.
    fn choose<'a>(
        &'a self,
        us: &str,
        partner: &str,
        keys: Vec<&'a Key>,
        job: Usage,
        now: Timestamp,
    ) -> Option<&'a Key> {
        let chosen = best(keys, job, now)?;
        if chosen.fitness(job) == Fitness::Fit || self.plays_both(us, partner) {
            return Some(chosen);
        }

        let both = [(us, partner), (partner, us)].into_iter().flat_map(|place| self.find(&[place], job, Some(now)));
        let fit = both.filter(|key| key.fitness(job) == Fitness::Fit && key.has_job(job));
        best([chosen].into_iter().chain(fit), job, now)
    }

    fn inbound(&self, us: &str, partner: &str, usage: Usage, now: Option<Timestamp>) -> Vec<&Key> {
        let places = inbound_places(us, partner);
        let places = if self.plays_both(us, partner) { &places[1..] } else { &places[..] };
        self.find(places, usage, now)
    }

    /// Signs what we send: of the active keys that suit best, the newest whose dates hold, else the newest.
    pub fn signer(&self, us: &str, partner: &str, now: Timestamp) -> Option<Identity> {
        self.outbound(us, partner, Usage::SIGN, now)?.identity()
    }

    pub fn recipient(&self, us: &str, partner: &str, now: Timestamp) -> Option<Arc<Certificate>> {
        self.outbound(us, partner, Usage::ENCRYPT, now).map(|key| key.certificate.clone())
    }

    /// Signs our MDNs for what the partner sends.
    pub fn mdn_signer(&self, us: &str, partner: &str, now: Timestamp) -> Option<Identity> {
        let keys = self.inbound(us, partner, Usage::SIGN, Some(now));
        self.choose(us, partner, keys, Usage::SIGN, now)?.identity()
    }

    /// Every key of ours that the partner may have encrypted for.
    pub fn decrypters(&self, us: &str, partner: &str) -> Vec<Identity> {
        let places = inbound_places(us, partner);
        let keys = places.into_iter().flat_map(|(from, to)| self.of(from, to).iter().rev());
        keys.filter(|key| key.usage.has(Usage::DECRYPT)).filter_map(Key::identity).collect()
    }

    /// The certificates that the partner's messages may be signed with.
    pub fn verifiers(&self, us: &str, partner: &str) -> Vec<Arc<Certificate>> {
        self.with_others(us, partner, self.inbound(us, partner, Usage::VERIFY, None))
    }

    /// The certificates that the partner's MDNs may be signed with.
    pub fn mdn_verifiers(&self, us: &str, partner: &str) -> Vec<Arc<Certificate>> {
        let keys = self.find(&outbound_places(us, partner), Usage::VERIFY, None);
        self.with_others(us, partner, keys)
    }

    /// Adds the partner's certificates that were imported with the names the other way round.
    fn with_others<'a>(&'a self, us: &str, partner: &str, mut keys: Vec<&'a Key>) -> Vec<Arc<Certificate>> {
        let both = self.of(us, partner).iter().chain(self.of(partner, us)).filter(|_| !self.plays_both(us, partner));
        for key in both.filter(|key| key.usage.has(Usage::VERIFY) && !key.usage.needs_private_key()) {
            if keys.iter().all(|other| other.certificate.der != key.certificate.der) {
                keys.push(key);
            }
        }
        keys.into_iter().map(|key| key.certificate.clone()).collect()
    }
}
