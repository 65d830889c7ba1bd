//! How many requests a client may make of the portal: a burst, and then a steady few.

use crate::base::log::lock;
use std::{
    collections::HashMap,
    net::{IpAddr, Ipv6Addr},
    sync::Mutex,
    time::Duration,
};
use tokio::time::Instant;

/// Each request puts its client into debt by some time, which passes as time does. This much debt is allowed.
const CREDIT: Duration = Duration::from_secs(60);
const MOST_CLIENTS: usize = 10_000;

#[derive(Clone, Copy)]
pub enum Cost {
    Look,
    Change,
    /// It comes on top of the request's own cost.
    WrongLink,
}

impl Cost {
    fn time(self) -> Duration {
        match self {
            Cost::Look => Duration::from_millis(250),
            Cost::Change => Duration::from_secs(1),
            Cost::WrongLink => Duration::from_secs(2),
        }
    }
}

/// When each client will be free of debt.
#[derive(Default)]
pub struct Throttle(Mutex<HashMap<IpAddr, Instant>>);

/// One customer of an IPv6 provider has a whole /64.
fn network_of(client: IpAddr) -> IpAddr {
    match client.to_canonical() {
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
        address => address,
    }
}

impl Throttle {
    /// A request that is turned away costs nothing, so a client that slows down gets through again.
    pub fn admits(&self, client: IpAddr, cost: Cost, now: Instant) -> bool {
        let is_within_credit = lock(&self.0).get(&network_of(client)).is_none_or(|free| *free < now + CREDIT);
        if is_within_credit {
            self.charge(client, cost, now);
        }
        is_within_credit
    }

    pub fn charge(&self, client: IpAddr, cost: Cost, now: Instant) {
        let mut clients = lock(&self.0);
        if clients.len() >= MOST_CLIENTS {
            forget_the_lighter_half(&mut clients);
        }
        let free = clients.entry(network_of(client)).or_insert(now);
        *free = (*free).max(now) + cost.time();
    }
}

/// A crowd of new addresses must not wipe out the debt of those that owe most.
fn forget_the_lighter_half(clients: &mut HashMap<IpAddr, Instant>) {
    let mut times: Vec<_> = clients.values().copied().collect();
    let middle = times.len() / 2;
    let median = *times.select_nth_unstable(middle).1;
    clients.retain(|_, free| *free > median);
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::net::Ipv4Addr;

    fn burst(throttle: &Throttle, client: &str, now: Instant) -> usize {
        (0..1000).take_while(|_| throttle.admits(client.parse().unwrap(), Cost::Look, now)).count()
    }

    #[test]
    fn a_client_gets_a_burst_and_then_four_requests_a_second() {
        let throttle = Throttle::default();
        let start = Instant::now();

        assert_eq!(burst(&throttle, "2001:db8::1", start), 240);
        assert_eq!(burst(&throttle, "2001:db8::2", start), 0);
        assert_eq!(burst(&throttle, "2001:db8:0:1::1", start), 240);
        assert_eq!(burst(&throttle, "2001:db8::1", start + Duration::from_secs(1)), 4);
    }

    #[test]
    fn a_crowd_neither_fills_the_memory_nor_frees_a_debtor() {
        let throttle = Throttle::default();
        let now = Instant::now();
        burst(&throttle, "192.0.2.1", now);

        for number in 0..3 * MOST_CLIENTS as u32 {
            assert!(throttle.admits(Ipv4Addr::from_bits(number).into(), Cost::Look, now));
        }
        assert!(lock(&throttle.0).len() <= MOST_CLIENTS);
        assert_eq!(burst(&throttle, "192.0.2.1", now), 0);
    }
}
