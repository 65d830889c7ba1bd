//! Removing the exchanges that have been kept long enough. Work under way is never touched.

use super::{Store, blobs::Pieces, ledger::Pairs};
use crate::{base::fault::Result, model::PartnershipId};
use jiff::Timestamp;
use std::{collections::BTreeMap, time::Duration};

/// So many search filters are built in one commit.
const FILTERS_IN_A_STEP: i64 = 32;

/// How long things are kept.
#[derive(Debug, Default)]
pub struct Periods {
    /// How long an exchange stays in the archive after it has ended.
    pub keep: Duration,
    /// The pairs that have another such period, by that period.
    pub keep_for_pairs: BTreeMap<Duration, Vec<PartnershipId>>,
    /// A message's row stays at least this long, so that a repeat is known.
    pub duplicate_window: Duration,
}

impl Periods {
    pub fn shortest_keep(&self) -> Duration {
        self.keep_for_pairs.keys().copied().fold(self.keep, Duration::min)
    }
}

/// One pass over the ledger and the archive.
pub struct Purge<'a> {
    pub store: &'a Store,
    pub periods: &'a Periods,
    /// The trusted time.
    pub now: Timestamp,
    /// Asked between steps.
    pub should_end: &'a dyn Fn() -> bool,
}

impl Purge<'_> {
    /// Says how many exchanges have left the archive.
    pub fn run(&self) -> Result<u64> {
        let Periods { keep, keep_for_pairs, .. } = self.periods;
        let exceptions: Vec<_> = keep_for_pairs.values().flatten().cloned().collect();

        let mut removed = self.remove_exchanges(Pairs::AllBut(&exceptions), *keep)?;
        for (keep, pairs) in keep_for_pairs {
            removed += self.remove_exchanges(Pairs::Only(pairs), *keep)?;
        }

        self.sweep_documents()?;

        let ledger = &self.store.ledger;
        let before = self.ago(super::record::SHORTEST_LIFE.max(*keep));
        ledger.write(move |db| db.record().remove_before(before)).wait()?;
        let now = self.now;
        ledger.write(move |db| db.acme().remove_abandoned(now)).wait()?;
        ledger.write(move |db| db.invitations().remove_expired(now)).wait()?;
        if ledger.is_shared() {
            Pieces::in_ledger(ledger.backend()).remove_strays(self.now, self.should_end)?;
        }
        Ok(removed)
    }

    /// Removes the rows of transaction sets whose message has gone, or has never come.
    fn sweep_documents(&self) -> Result<()> {
        let ledger = &self.store.ledger;
        let now = self.now;
        let mut has_more = ledger.read(|db| db.loose_documents().any_to_sweep(now))?;
        while has_more && !(self.should_end)() {
            has_more = ledger.write(move |db| db.loose_documents().sweep_some(now)).wait()?;
        }
        Ok(())
    }

    fn ago(&self, period: Duration) -> Timestamp {
        self.now.checked_sub(period).unwrap_or_default()
    }

    fn remove_exchanges(&self, pairs: Pairs, keep: Duration) -> Result<u64> {
        let removed = self.remove_copies(pairs, self.ago(keep))?;
        self.remove_messages(pairs, self.ago(keep.max(self.periods.duplicate_window)))?;
        Ok(removed)
    }

    fn remove_copies(&self, pairs: Pairs, before: Timestamp) -> Result<u64> {
        let store = self.store;
        let mut removed = 0;
        let mut after = 0;
        while !(self.should_end)() {
            let _removing = store.hold_blobs();
            let expired = store.ledger.read(|db| db.retention().expired_copies(pairs, before, after))?;
            let Some(last) = expired.last() else { break };
            after = last.message;

            let blobs: Vec<_> = expired
                .iter()
                .filter_map(|copy| copy.blob.as_deref())
                .map(|name| store.begin_blob_removal(name))
                .collect();
            let ids: Vec<_> = expired.iter().map(|copy| copy.message).collect();
            let committed = store.ledger.write(move |db| db.retention().remove_copies(&ids, before)).wait();
            for blob in &blobs {
                store.finish_blob_removal(blob)?;
            }
            removed += committed?;
        }
        Ok(removed)
    }

    fn remove_messages(&self, pairs: Pairs, before: Timestamp) -> Result<()> {
        let ledger = &self.store.ledger;
        let mut after = 0;
        while !(self.should_end)() {
            let ids = ledger.read(|db| db.retention().expired_messages(pairs, before, after))?;
            let Some(last) = ids.last() else { break };
            after = *last;
            ledger.write(move |db| db.retention().remove_messages(&ids, before)).wait()?;
        }
        Ok(())
    }
}

impl Store {
    /// Builds the search filters that the ledger lacks, a few to a commit.
    pub fn complete_search_index(&self, should_end: &dyn Fn() -> bool) -> Result<()> {
        let missing = self.ledger.read(|db| db.search_index().missing_blocks())?;
        for first in missing.clone().step_by(FILTERS_IN_A_STEP as usize).take_while(|_| !should_end()) {
            let blocks = first..missing.end.min(first + FILTERS_IN_A_STEP);
            self.ledger.write(move |db| db.search_index().build_all(blocks)).wait()?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        model::{Message, State},
        protocol::mime::Headers,
        store::{ClockJump, archive::Archived, ledger::Filter, new_uid},
    };
    use jiff::SignedDuration;

    const DAY: Duration = Duration::from_hours(24);

    /// An agent's store, with 90 days of retention, that is started and run at any time of day.
    struct Site {
        store: Store,
        today: Timestamp,
        _home: tempfile::TempDir,
    }

    impl Site {
        fn new() -> Site {
            let home = tempfile::tempdir().unwrap();
            Site { store: Store::open(&home.path().join("state")).unwrap(), today: Timestamp::now(), _home: home }
        }

        fn day(&self, number: i64) -> Timestamp {
            self.today + SignedDuration::from_hours(24 * number)
        }

        fn receive(&self, day: i64) {
            let now = self.day(day);
            let names = PartnershipId::new("RETAIL", "ACME");
            let mut message = Message::new(new_uid(now).unwrap(), names, format!("<{day}>"), State::Received, now);
            let stored = self.store.ledger.write(move |db| {
                db.messages().insert(&mut message)?;
                db.archive().put(message.id, &Archived::inline(Headers::default(), b"order".to_vec()))
            });
            stored.wait().unwrap();
        }

        fn start(&self, day: i64, confirmed_day: Option<i64>) {
            let Store { trusted_time, ledger, .. } = &self.store;
            let now = self.day(day);
            trusted_time.begin(ledger, now).unwrap();
            trusted_time.check(ledger, now, confirmed_day.map(|day| self.day(day))).unwrap();

            let periods = Periods { keep: DAY * 90, duplicate_window: DAY * 30, ..Periods::default() };
            Purge { store: &self.store, periods: &periods, now: trusted_time.at(now), should_end: &|| false }
                .run()
                .unwrap();
        }

        fn kept(&self) -> Vec<String> {
            let all = self.store.ledger.read(|db| db.search().find(&Filter { limit: 100, ..Filter::default() }));
            all.unwrap().into_iter().rev().map(|message| message.message_id).collect()
        }
    }

    #[test]
    fn a_clock_that_is_a_year_ahead_purges_nothing_early_until_it_is_confirmed() {
        let site = Site::new();
        site.receive(-100);
        site.receive(-10);

        for confirmed_day in [None, Some(0)] {
            site.start(365, confirmed_day);
            assert!(matches!(site.store.trusted_time.jump(), Some(ClockJump::Ahead(_))));
            assert_eq!(site.kept(), ["<-10>"]);
        }

        site.start(0, None);
        assert_eq!(site.store.trusted_time.jump(), None);

        site.start(365, Some(365));
        assert_eq!(site.store.trusted_time.jump(), None);
        assert!(site.kept().is_empty());
    }

    #[test]
    fn what_came_while_the_clock_was_behind_is_kept_for_its_whole_time() {
        let site = Site::new();
        site.receive(-80);
        site.start(1, Some(1));

        site.start(-3650, None);
        assert!(matches!(site.store.trusted_time.jump(), Some(ClockJump::Back(_))));
        site.receive(-3650);

        for day in 1..=90 {
            site.start(day, Some(day));
            let expected: &[&str] = if day <= 10 { &["<-80>", "<-3650>"] } else { &["<-3650>"] };
            assert_eq!(site.kept(), expected, "on day {day}");
        }
        site.start(92, Some(92));
        assert!(site.kept().is_empty());
    }
}
