//! Which of several keys does a job, and what an operator should know when that changes.

use super::{Key, KeyRing, ring::outbound_places};
use crate::protocol::x509::{Fitness, Usage};
use jiff::Timestamp;

impl Key {
    /// As for its certificate, but key usage is overruled where the job was named on purpose: by an
    /// operator who imported the key for that job alone, or by the partner in its offer.
    pub fn fitness(&self, job: Usage) -> Fitness {
        let is_offered_by_partner = self.is_learned() && self.private.is_none();
        match self.certificate.fitness(job) {
            Fitness::Discouraged if self.usage == job || is_offered_by_partner => Fitness::Fit,
            fitness => fitness,
        }
    }

    /// The jobs of its own side: signing and decrypting for a key of ours, else the other two.
    pub fn jobs(&self) -> impl Iterator<Item = Usage> + use<> {
        let usage = if self.private.is_some() { self.usage.own() } else { self.usage };
        usage.jobs()
    }

    pub fn has_job(&self, job: Usage) -> bool {
        self.jobs().any(|own| own == job)
    }

    /// Whether it has a job of `other`'s, and suits it as well as `other` suits any.
    pub fn can_succeed(&self, other: &Key) -> bool {
        let best = other.jobs().map(|job| other.fitness(job)).max();
        let mut main_jobs = other.jobs().filter(|&job| Some(other.fitness(job)) == best);

        self.private.is_some() == other.private.is_some()
            && main_jobs.any(|job| self.usage.has(job) && Some(self.fitness(job)) >= best)
    }
}

/// Of keys that come newest first: the fittest; of those, one whose dates hold; of those, the newest.
pub(super) fn best<'a>(keys: impl IntoIterator<Item = &'a Key>, job: Usage, now: Timestamp) -> Option<&'a Key> {
    keys.into_iter().min_by_key(|key| std::cmp::Reverse(rank(key, job, now)))
}

/// A higher rank is preferred. A certificate that is meant for this job alone keeps it beyond its dates,
/// since the other one beside it is no successor. One for all jobs then gives way to any that is current.
fn rank(key: &Key, job: Usage, now: Timestamp) -> (Fitness, bool) {
    let is_current = key.certificate.is_valid_at(now);
    let is_for_all_jobs = Usage::JOBS.into_iter().all(|any| key.certificate.fitness(any) == Fitness::Fit);

    let mut fitness = key.fitness(job);
    if !is_current && is_for_all_jobs && key.usage != job {
        fitness = Fitness::Discouraged;
    }
    (fitness, is_current)
}

fn day(time: Timestamp) -> String {
    time.strftime("%Y-%m-%d %H:%M UTC").to_string()
}

/// Whether the key would do the job now. One that is not active yet decrypts and verifies all the same.
fn serves(key: &Key, job: Usage, now: Timestamp) -> bool {
    let waits = key.active_from > now && job.has(Usage::SIGN.and(Usage::ENCRYPT));
    key.has_job(job) && key.fitness(job) != Fitness::Unable && !waits
}

impl Key {
    /// When it starts to sign or encrypt, unless it is pending without a date.
    fn start_date(&self) -> Option<Timestamp> {
        // A stored date has lost the last digits of `PENDING`.
        Some(self.active_from).filter(|date| date.as_second() < Key::PENDING.as_second())
    }

    /// What is wrong if it waits for a date by which it will have expired.
    pub fn start_problem(&self, now: Timestamp) -> Option<String> {
        let expiry = self.certificate.not_after;
        let start = self.start_date().filter(|&start| start > now && start > expiry)?;

        Some(format!(
            "the certificate of {} expires on {}, before its start on {}; give an earlier date",
            self.certificate.subject(),
            day(expiry),
            day(start)
        ))
    }
}

impl KeyRing {
    /// For a pair with no active key to sign or encrypt with: when the next one starts, and how to start it now.
    pub fn wait_for_next(&self, us: &str, partner: &str, job: Usage, now: Timestamp) -> Option<String> {
        let keys = outbound_places(us, partner)
            .into_iter()
            .flat_map(|(from, to)| self.of(from, to).iter().map(move |key| ((from, to), key)));
        let imported = keys.filter(|(_, key)| key.has_job(job) && !key.is_learned() && !key.is_rejected);
        let ((from, to), next) =
            imported.filter(|(_, key)| key.active_from > now).min_by_key(|(_, key)| key.active_from)?;

        let (whose, by_console) = match next.private {
            Some(_) => ("our next key", ""),
            None => ("the partner's next certificate", ", or upload it again with no date"),
        };
        let when = match next.start_date() {
            Some(date) => format!("starts on {}", day(date)),
            None => "is pending with no date".to_owned(),
        };
        Some(format!(
            "{whose} ({}) {when}; to start it now, repeat importkey {} {} {} without --activate{by_console}",
            next.certificate.subject(),
            crate::base::text::quote(from),
            crate::base::text::quote(to),
            next.usage
        ))
    }

    /// The active key that is preferred for the job among those with this FROM and TO.
    fn preferred(&self, (from, to): (&str, &str), job: Usage, now: Timestamp) -> Option<&Key> {
        let keys = self.of(from, to).iter().rev();
        best(keys.filter(|key| key.active_from <= now && key.has_job(job)), job, now)
    }

    /// Whether a key of this place is active, but others have taken over all of its jobs.
    pub fn is_replaced(&self, place: (&str, &str), key: &Key, now: Timestamp) -> bool {
        let is_preferred = |job| self.preferred(place, job, now).is_some_and(|used| std::ptr::eq(used, key));
        key.active_from <= now && !key.jobs().any(is_preferred)
    }

    /// The keys that may serve the two names, in either direction.
    fn around<'a>(&'a self, from: &'a str, to: &'a str) -> impl Iterator<Item = &'a Key> {
        let for_all_partners = [(from, "*"), ("*", from), (to, "*"), ("*", to)];
        let ours = for_all_partners.into_iter().flat_map(|(from, to)| self.of(from, to));

        self.of(from, to).iter().chain(self.of(to, from)).chain(ours.filter(|key| key.private.is_some()))
    }

    /// What an operator should know of a key that has just been added, where it will not work as expected.
    pub fn warnings_for_new(&self, from: &str, to: &str, key: &Key, now: Timestamp) -> Vec<String> {
        let certificate = &key.certificate;
        let mut warnings = Vec::from_iter(certificate.date_problem(now));
        warnings.extend(key.start_problem(now));

        for job in key.jobs() {
            let Some(objection) = certificate.objection(job) else { continue };
            let is_fit = |other: &&Key| {
                other.has_job(job)
                    && other.certificate.fitness(job) == Fitness::Fit
                    && rank(other, job, now) > rank(key, job, now)
            };
            let consequence = match (key.fitness(job), self.around(from, to).find(is_fit)) {
                (Fitness::Fit, _) => format!("it is used all the same, since its usage is {job}"),
                (_, Some(other)) => format!("that of {} does that job", other.certificate.subject()),
                (Fitness::Discouraged, None) => "it is used for that until one that is meant for it is imported".into(),
                (Fitness::Unable, None) => "import an RSA or elliptic-curve one for encryption too".into(),
            };
            warnings.push(format!("{objection}; {consequence}"));
        }

        let later = self.of(from, to).iter().skip_while(|other| !other.is(key)).skip(1);
        if let Some(later) = later.filter(|other| other.active_from <= now && other.can_succeed(key)).last() {
            warnings.push(format!(
                "the certificate of {} has taken over from this one, and stays in use; \
                 to go back, remove it (SHA-256 {})",
                later.certificate.subject(),
                later.certificate.fingerprint
            ));
        }
        warnings
    }

    /// What would stop working if the `doomed` keys of this FROM and TO were removed.
    pub fn warning_for_removal(
        &self,
        from: &str,
        to: &str,
        doomed: impl Fn(&Key) -> bool,
        now: Timestamp,
    ) -> Option<String> {
        let removed: Vec<&Key> = self.of(from, to).iter().filter(|key| doomed(key)).collect();
        let is_removed = |key: &Key| removed.iter().any(|other| std::ptr::eq(*other, key));
        let remaining = || self.around(from, to).filter(|key| !is_removed(key));

        let loss = |job: Usage| {
            let used = best(removed.iter().copied().filter(|key| serves(key, job, now)), job, now)?;
            let stand_in = best(remaining().filter(|key| serves(key, job, now)), job, now);
            let what = match stand_in {
                Some(key) if rank(key, job, now) >= rank(used, job, now) => return None,
                Some(key) => {
                    let flaw = key.certificate.objection(job).or_else(|| key.certificate.date_problem(now))?;
                    format!("only a poor one is left to {} with: {flaw}", job.words())
                }
                None if job == Usage::ENCRYPT => "nothing can be encrypted, so encrypted sends stop".to_owned(),
                None if job == Usage::SIGN => "nothing can be signed, so signed sends stop".to_owned(),
                None if job == Usage::DECRYPT => "every encrypted message is refused".to_owned(),
                None => "every signed message and receipt is refused".to_owned(),
            };

            let waiting = remaining().filter(|key| key.has_job(job) && key.active_from > now);
            Some(match waiting.map(|key| key.active_from).min() {
                Some(date) if date < Key::PENDING => {
                    format!("{what} until the next certificate starts on {}", day(date))
                }
                Some(_) => format!("{what} until the pending certificate is activated"),
                None => what,
            })
        };

        let losses: Vec<String> = Usage::JOBS.into_iter().filter_map(loss).collect();
        let whom = match (from, to) {
            (us, "*") | ("*", us) => format!("for the pairs of {us} that have no key of their own"),
            _ => format!("between {from} and {to}"),
        };
        (!losses.is_empty()).then(|| format!("without that certificate, {whom}, {}", losses.join(", and ")))
    }
}
