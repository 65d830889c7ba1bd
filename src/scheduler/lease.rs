//! This node's lease on its work in a shared ledger, and the one take-over from nodes whose lease has run out.
//!
//! Every commit renews the lease, by the database's clock. Whatever a node has claimed (a job, a work order's row,
//! a delivery) names that node. A take-over frees all of it in one transaction, and fencing by generation keeps a
//! node that was only frozen from finishing what it has lost.

use crate::{
    base::{
        fault::Result,
        log::{self, lock},
    },
    store::Store,
};
use std::{
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

type Follower = Arc<dyn Fn() -> Result<()> + Send + Sync>;

/// A handle that is cheap to clone.
#[derive(Clone)]
pub struct Lease(Arc<Shared>);

struct Shared {
    store: Arc<Store>,
    renewals: Mutex<Option<Renewals>>,
    followers: Mutex<Vec<Follower>>,
}

/// This node's latest renewals that have followed each other without a failure or a long gap.
///
/// After an outage or a stall of the database all leases have run out, so the living get one lease's time to renew
/// theirs. A stall brings no error, and shows only as a gap.
#[derive(Clone, Copy)]
struct Renewals {
    first: Instant,
    latest: Instant,
    length: Duration,
}

impl Renewals {
    fn with_one_more(earlier: Option<Renewals>, now: Instant, length: Duration) -> Renewals {
        let first = earlier.filter(|earlier| !earlier.has_gap_until(now)).map_or(now, |earlier| earlier.first);
        Renewals { first, latest: now, length }
    }

    /// Whether it is so long since the latest that the lease of a node which renews as often may have run out.
    fn has_gap_until(self, now: Instant) -> bool {
        now.duration_since(self.latest) + Lease::interval(self.length) >= self.length
    }

    fn allow_take_over(self, now: Instant) -> bool {
        self.latest.duration_since(self.first) >= self.length && !self.has_gap_until(now)
    }
}

impl Lease {
    pub fn new(store: Arc<Store>) -> Lease {
        Lease(Arc::new(Shared { store, renewals: Mutex::default(), followers: Mutex::default() }))
    }

    /// How often a lease of this length is renewed.
    pub fn interval(length: Duration) -> Duration {
        (length / 4).clamp(Duration::from_millis(250), Duration::from_secs(1))
    }

    /// Has `follow` called after each renewal, to look for what other nodes have queued or left. It may read the
    /// ledger. For anything that can hang, such as a folder, it should only wake a task.
    pub fn after_each_renewal(&self, follow: impl Fn() -> Result<()> + Send + Sync + 'static) {
        lock(&self.0.followers).push(Arc::new(follow));
    }

    /// Whether a node without a lease may be taken for dead. Never with the embedded ledger.
    pub fn may_take_over(&self) -> bool {
        lock(&self.0.renewals).is_some_and(|renewals| renewals.allow_take_over(Instant::now()))
    }

    /// One round: renews the lease, and takes over from the dead. It waits for the ledger.
    pub fn renew(&self, length: Duration) -> Result<()> {
        let result = self.renew_and_take_over(length);
        if result.is_err() {
            *lock(&self.0.renewals) = None;
        }
        result?;

        let followers = lock(&self.0.followers).clone();
        followers.iter().try_for_each(|follow| follow())
    }

    fn note_renewal(&self, length: Duration) {
        let mut renewals = lock(&self.0.renewals);
        *renewals = Some(Renewals::with_one_more(*renewals, Instant::now(), length));
    }

    fn renew_and_take_over(&self, length: Duration) -> Result<()> {
        let ledger = &self.0.store.ledger;
        ledger.write(|_| Ok(())).wait()?;
        self.note_renewal(length);
        if !self.may_take_over() {
            return Ok(());
        }

        for node in ledger.read(|db| db.nodes().silent())? {
            // The database may have stalled since the renewal.
            if !self.may_take_over() {
                break;
            }
            ledger.read(|db| db.nodes().disconnect(&node.id))?;

            let id = node.id.clone();
            let freed = ledger.write(move |db| db.nodes().take_over(&id)).wait()?;
            if freed > 0 {
                let (name, id) = (node.name, node.id);
                log::warning!("DBCO", log::AGENT, "node {name} ({id}) is silent; {freed} job(s) of its are free again");
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LENGTH: Duration = Duration::from_secs(10);

    /// Whether a node that has renewed at each of these seconds may take over at the second `asked`.
    fn may_take_over(renewed: impl IntoIterator<Item = u64>, asked: u64) -> bool {
        let start = Instant::now();
        let at = |second| start + Duration::from_secs(second);

        let mut renewals = None;
        for second in renewed {
            renewals = Some(Renewals::with_one_more(renewals, at(second), LENGTH));
        }
        renewals.is_some_and(|renewals| renewals.allow_take_over(at(asked)))
    }

    #[test]
    fn nobody_is_taken_for_dead_until_we_have_held_our_own_lease_for_its_length() {
        assert!(!may_take_over(60..=69, 69));
        assert!(may_take_over(60..=70, 70));
        assert!(may_take_over([60, 68, 70], 70), "a short stall has cost no node its lease");
    }

    #[test]
    fn after_a_stall_of_the_database_the_others_get_a_lease_to_renew_theirs() {
        assert!(!may_take_over(0..=60, 72), "it has stalled after our renewal");
        assert!(!may_take_over((0..=60).chain(72..=72), 72), "it has stalled during our renewal");
        assert!(!may_take_over((0..=60).chain(72..=81), 81));
        assert!(may_take_over((0..=60).chain(72..=82), 82));
    }
}
