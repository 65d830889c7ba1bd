//! What falls due for a send that its partner fetches: getting its name in the folder, and the alert if it stays there.

use super::{Pickup, end};
use crate::{
    base::{
        clock::later,
        fault::{Fault, Result, refuse},
        log, text,
    },
    model::{Message, PartnershipId, address::Scheme},
    outbound::{
        after_attempt::Ended,
        checking, limits,
        outcome::{Conclusion, Occasion, Outcome, Trace},
        profile,
    },
    places::events::Subscriptions,
    registry::Config,
    scheduler::Next,
    store::ledger::{Attempt, Db, DueOffer, Job, JobKind, Lane, Operation},
};
use jiff::Timestamp;
use std::{sync::Arc, time::Duration};

const PAGE: u32 = 256;
const SHORTEST_REMINDER: Duration = Duration::from_hours(24);
const SHORTEST_WAIT: Duration = Duration::from_secs(1);
/// Another node holds a lane only for the length of a commit.
const AFTER_CONTENTION: Duration = Duration::from_millis(20);
const MOST_CONTENTIONS: u32 = 250;

impl Pickup {
    /// The whole work of the pair's lane.
    pub(in crate::outbound) fn tend(&self, names: &PartnershipId) -> Result<Next> {
        self.catch_up(names)?;
        Ok(self.store.ledger.read(|db| db.offers().next_due(names))?.map_or(Next::Done, Next::At))
    }

    /// Deals with all that is due now, so that a listing has each send that was queued before it.
    pub(super) fn catch_up(&self, names: &PartnershipId) -> Result<()> {
        let now = self.clock.now();
        let mut contentions = 0;

        while let Some(round) = self.next_round(names, now)? {
            match self.store.ledger.commit(round).wait()? {
                Some(stopped) => stopped.iter().for_each(|ended| self.follow_up.run_blocking(ended)),
                None if contentions == MOST_CONTENTIONS => {
                    refuse!(Busy, "another node keeps the queue of {names} busy")
                }
                None => {
                    contentions += 1;
                    std::thread::sleep(AFTER_CONTENTION);
                }
            }
        }
        Ok(())
    }

    fn next_round(&self, names: &PartnershipId, now: Timestamp) -> Result<Option<Round>> {
        let offers = self.store.ledger.read(|db| db.offers().due(names, now, PAGE))?;
        if offers.is_empty() {
            return Ok(None);
        }

        let config = self.config.get();
        let mut due = Vec::new();
        for offer in offers {
            let message = self.store.ledger.read(|db| db.messages().get(offer.job.message))?;
            let objection = message.filter(|_| offer.name.is_none()).and_then(|new| objection_to(&config, &new));
            due.push(Due { offer, objection });
        }

        Ok(Some(Round {
            names: names.clone(),
            now,
            fetch_within: limits::lane_settings(&config, names).sftp.fetch_within.max(SHORTEST_WAIT),
            subscriptions: self.events.of_sends(names, Scheme::Http),
            due,
        }))
    }
}

/// Why a send must not leave.
fn objection_to(config: &Config, message: &Message) -> Option<Fault> {
    let flaws = message.terms.edi_flaws.as_deref()?;
    let overrides = profile::order_of(config, message).ok().map(|order| order.overrides);
    checking::refuse_flawed(&profile::settings_of(config, message, overrides.as_ref()), Some(flaws)).err()
}

struct Due {
    offer: DueOffer,
    objection: Option<Fault>,
}

struct Round {
    names: PartnershipId,
    now: Timestamp,
    fetch_within: Duration,
    subscriptions: Subscriptions,
    due: Vec<Due>,
}

impl Operation for Round {
    /// The sends that were stopped. `None` if another node is at work on the lane.
    type Output = Option<Vec<Ended>>;

    fn apply(self, db: &Db) -> Result<Self::Output> {
        if !db.jobs().enter(&Lane::new(JobKind::Send, &self.names))? {
            return Ok(None);
        }
        let is_held = db.pair_holds().of(&self.names, self.now)?.is_some();

        let mut stopped = Vec::new();
        for Due { offer, objection } in &self.due {
            let Some(message) = db.messages().get(offer.job.message)? else {
                db.jobs().end(&offer.job)?;
                continue;
            };
            match (&offer.name, objection) {
                (None, Some(fault)) => stopped.extend(self.stop(db, &offer.job, message, fault)?),
                (None, None) => self.offer(db, &offer.job, &message)?,
                (Some(_), _) if is_held || self.is_young(&message) => {
                    self.put_off(db, offer.job.clone(), self.fetch_within)?;
                }
                (Some(name), _) => self.report_overdue(db, offer, name, message)?,
            }
        }
        Ok(Some(stopped))
    }
}

impl Round {
    /// `resend` makes a queued job due at once.
    fn is_young(&self, message: &Message) -> bool {
        later(message.created, self.fetch_within) > self.now
    }

    /// False if another has dealt with the job meanwhile.
    ///
    /// The job is left with no wait of its own. So if the partner gets a URL, the lane finds it too far ahead, and sends
    /// it at once.
    fn put_off(&self, db: &Db, job: Job, wait: Duration) -> Result<bool> {
        Ok(db.jobs().update(Job { due: later(self.now, wait), waited: Duration::ZERO, ..job })?.is_some())
    }

    fn stop(&self, db: &Db, job: &Job, message: Message, fault: &Fault) -> Result<Option<Ended>> {
        if !db.jobs().end(job)? {
            return Ok(None);
        }
        let outcome = Outcome {
            judgement: Conclusion::GiveUp.because(fault.clone()),
            trace: Trace::begin(Occasion::Job(JobKind::Send), 1, self.now),
            subscriptions: self.subscriptions.clone(),
        };
        end(db, message, Arc::new(outcome)).map(Some)
    }

    fn offer(&self, db: &Db, job: &Job, message: &Message) -> Result<()> {
        if !self.put_off(db, Job { attempts: 0, ..job.clone() }, self.fetch_within)? {
            return Ok(());
        }

        let mut name = message.filename.as_deref().and_then(text::file_name).unwrap_or_else(|| message.uid.clone());
        while db.offers().is_taken(&self.names, &name)? {
            let (stem, extension) = text::split_extension(&name);
            name = format!("{stem}-{}{extension}", message.id);
        }
        db.offers().give_name(job, &name)?;

        let detail = format!("as /out/{name}");
        db.attempts().add(message.id, &Attempt::ending_now(self.now, "offered", Some(detail)))
    }

    fn report_overdue(&self, db: &Db, offer: &DueOffer, name: &str, mut message: Message) -> Result<()> {
        let job = Job { attempts: offer.job.attempts + 1, ..offer.job.clone() };
        if !self.put_off(db, job, self.fetch_within.max(SHORTEST_REMINDER))? {
            return Ok(());
        }

        let PartnershipId { to: partner, .. } = &self.names;
        let lack = if offer.is_fetched { "has fetched, but not removed," } else { "has not fetched" };
        let warning = format!("{partner} {lack} /out/{name}, which has waited since {:.0}", message.created);
        if offer.job.attempts == 0 {
            db.attempts().add(message.id, &Attempt::ending_now(self.now, "fetch-overdue", Some(warning.clone())))?;
        }

        let line = format!("message {}, {}: {warning} (--sftp-fetch-within)", message.id, self.names);
        log::warning!("OUTM", log::AGENT, "{line}");
        self.subscriptions.alert(db, &format!("{}: not fetched", self.names), &line)?;

        message.warning = Some(warning);
        db.messages().update(&mut message)
    }
}
