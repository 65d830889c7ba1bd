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
    standing: Mutex<Standing>,
    followers: Mutex<Vec<Follower>>,
}

/// How long this node has been able to renew its lease.
#[derive(Default)]
struct Standing {
    steady_since: Option<Instant>,
    may_take_over: bool,
}

impl Standing {
    /// After an outage of the database all leases have run out, so the living get one lease's time to renew theirs.
    fn renewed(&mut self, now: Instant, length: Duration) {
        let since = *self.steady_since.get_or_insert(now);
        self.may_take_over = now.duration_since(since) >= length;
    }
}

impl Lease {
    pub fn new(store: Arc<Store>) -> Lease {
        Lease(Arc::new(Shared { store, standing: Mutex::default(), followers: Mutex::default() }))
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
        lock(&self.0.standing).may_take_over
    }

    /// One round: renews the lease, and takes over from the dead. It waits for the ledger.
    pub fn renew(&self, length: Duration) -> Result<()> {
        let result = self.renew_and_take_over(length);
        if result.is_err() {
            *lock(&self.0.standing) = Standing::default();
        }
        result?;

        let followers = lock(&self.0.followers).clone();
        followers.iter().try_for_each(|follow| follow())
    }

    fn renew_and_take_over(&self, length: Duration) -> Result<()> {
        let ledger = &self.0.store.ledger;
        ledger.write(|_| Ok(())).wait()?;
        lock(&self.0.standing).renewed(Instant::now(), length);
        if !self.may_take_over() {
            return Ok(());
        }

        for node in ledger.read(|db| db.nodes().silent())? {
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

    #[test]
    fn nobody_is_taken_for_dead_until_we_have_held_our_own_lease_for_its_length() {
        let length = Duration::from_secs(10);
        let start = Instant::now();
        let mut standing = Standing::default();

        let mut may_at = |second| {
            standing.renewed(start + Duration::from_secs(second), length);
            standing.may_take_over
        };
        assert_eq!([may_at(60), may_at(69), may_at(70)], [false, false, true]);
    }
}
