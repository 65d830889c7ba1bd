//! The clean-up of the ledger, the archive and the broken transfers.

use crate::{
    base::{fault::Result, log, text},
    model::{PartnershipId, settings::Key},
    registry::{Config, Registry},
    scheduler::{Next, Turn},
    store::{ClockJump, Periods, Purge, Store, ledger::Shrinking},
};
use std::{
    collections::HashMap,
    sync::Arc,
    time::{Duration, Instant},
};

const SHORTEST_INTERVAL: Duration = Duration::from_secs(1);
const LONGEST_INTERVAL: Duration = Duration::from_secs(600);
/// A lasting state of affairs is logged this often.
const REMINDER_INTERVAL: Duration = Duration::from_hours(24);

/// What an operator should know about a jump, and can do about it.
pub fn describe_jump(jump: ClockJump) -> String {
    let (how_far, relation) = match jump {
        ClockJump::Ahead(by) => (by, "ahead of"),
        ClockJump::Back(by) => (by, "behind"),
    };
    format!(
        "the clock has jumped: it is {} day(s) {relation} the time at which this agent last ran, so clean-up does not \
         go by it. If it is wrong, set it. If it is right, say so with set --confirm-clock=YYYY-MM-DD and today's date",
        how_far.as_hours() / 24
    )
}

/// `--keep` on a pair is for the partner, so it also holds for the other direction unless that has its own.
/// Where the pairs of two protocols differ, the longer holds.
fn periods(config: &Config) -> Periods {
    let mut own: HashMap<&PartnershipId, Duration> = HashMap::new();
    for pair in config.pairs().filter(|pair| pair.overrides.has(Key::Keep)) {
        let keep = config.settings_for(Some(pair), None).retention.keep;
        own.entry(&pair.names).and_modify(|longest| *longest = keep.max(*longest)).or_insert(keep);
    }

    let retention = &config.settings().retention;
    let mut periods =
        Periods { keep: retention.keep, duplicate_window: retention.duplicate_window, ..Periods::default() };
    for (names, keep) in &own {
        let pairs = periods.keep_for_pairs.entry(*keep).or_default();
        pairs.push((*names).clone());
        if !own.contains_key(&names.reversed()) {
            pairs.push(names.reversed());
        }
    }
    periods
}

/// Keeps a warning from being logged at every pass.
#[derive(Default)]
struct Reminder(Option<Instant>);

impl Reminder {
    fn is_due(&mut self) -> bool {
        let is_due = self.0.is_none_or(|last| last.elapsed() > REMINDER_INTERVAL);
        if is_due {
            self.0 = Some(Instant::now());
        }
        is_due
    }
}

pub struct LedgerCleaner {
    store: Arc<Store>,
    config: Arc<Registry>,
    has_indexed: bool,
    of_jump: Reminder,
    of_unused_space: Reminder,
}

impl LedgerCleaner {
    pub fn new(store: Arc<Store>, config: Arc<Registry>) -> LedgerCleaner {
        LedgerCleaner {
            store,
            config,
            has_indexed: false,
            of_jump: Reminder::default(),
            of_unused_space: Reminder::default(),
        }
    }

    pub fn clean_up(&mut self, turn: &Turn) -> Result<Next> {
        let config = self.config.get();
        let periods = &periods(&config);
        let store = self.store.clone();
        let retention = &config.settings().retention;
        let should_end = &|| turn.should_end();

        store.ledger.recheck_damage()?;
        store.trusted_time.check(&store.ledger, turn.now(), retention.confirmed_time)?;
        self.report_jump();
        let now = store.trusted_time.at(turn.now());

        store.partials.expire(now, retention.partial_life);
        let removed = Purge { store: &store, periods, now, should_end }.run()?;
        if removed > 0 {
            log::ok!("DBCO", log::AGENT, "{removed} exchange(s) older than --keep have left the archive");
        }
        self.give_space_back(turn)?;

        if !self.has_indexed {
            store.complete_search_index(should_end)?;
            self.has_indexed = true;
        }

        let shortest = periods.shortest_keep().min(retention.partial_life);
        Ok(Next::After(shortest.clamp(SHORTEST_INTERVAL, LONGEST_INTERVAL)))
    }

    fn report_jump(&mut self) {
        match self.store.trusted_time.jump() {
            Some(jump) if self.of_jump.is_due() => log::warning!("DBCO", log::AGENT, "{}", describe_jump(jump)),
            Some(_) => {}
            None => {
                if self.of_jump.0.take().is_some() {
                    log::ok!("DBCO", log::AGENT, "clean-up goes by the clock again");
                }
            }
        }
    }

    fn give_space_back(&mut self, turn: &Turn) -> Result<()> {
        while !turn.should_end() {
            match self.store.ledger.shrink()? {
                Shrinking::Unfinished => continue,
                Shrinking::AwaitsRestart { unused } if self.of_unused_space.is_due() => log::warning!(
                    "DBCO",
                    log::AGENT,
                    "state/ledger.db has {} unused, which it can give back only when the agent next starts with enough free space",
                    text::byte_size(unused)
                ),
                Shrinking::AwaitsRestart { .. } | Shrinking::Done => {}
            }
            break;
        }
        Ok(())
    }
}
