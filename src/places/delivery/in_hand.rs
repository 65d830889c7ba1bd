//! Keeps `cancel` and a place's worker from both having a document, which would then be in two places.

use crate::base::log::lock;
use std::{
    collections::HashSet,
    sync::{Arc, Condvar, Mutex, PoisonError},
    time::Duration,
};

#[derive(Default)]
pub struct InHand {
    deliveries: Mutex<HashSet<i64>>,
    put_down: Condvar,
}

/// Nobody else has the delivery until this is dropped.
pub(super) struct Grip {
    in_hand: Arc<InHand>,
    delivery: i64,
}

impl InHand {
    /// `None` if another still has the delivery after `patience`.
    pub(super) fn take(self: &Arc<Self>, delivery: i64, patience: Duration) -> Option<Grip> {
        let waited = self.put_down.wait_timeout_while(lock(&self.deliveries), patience, |all| all.contains(&delivery));
        let (mut deliveries, _) = waited.unwrap_or_else(PoisonError::into_inner);
        deliveries.insert(delivery).then(|| Grip { in_hand: self.clone(), delivery })
    }
}

impl Drop for Grip {
    fn drop(&mut self) {
        lock(&self.in_hand.deliveries).remove(&self.delivery);
        self.in_hand.put_down.notify_all();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_delivery_is_in_one_hand_at_a_time() {
        let in_hand = Arc::<InHand>::default();
        let first = in_hand.take(7, Duration::ZERO).unwrap();
        assert!(in_hand.take(7, Duration::ZERO).is_none());
        assert!(in_hand.take(8, Duration::ZERO).is_some());

        std::thread::scope(|scope| {
            let waiting = scope.spawn(|| in_hand.take(7, Duration::from_secs(90)).is_some());
            drop(first);
            assert!(waiting.join().unwrap());
        });
    }
}
