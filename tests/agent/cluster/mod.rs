//! Routers, beacons and a shared ledger.

mod beacons;
mod deaths;
pub mod ledger;
mod outages;
mod router;

use crate::support::*;
use std::net::UdpSocket;

const SECRET: &str = "set --cluster-secret=0123456789abcdef\n";

/// Settings for agents whose beacons have a UDP port to themselves.
struct Lan(u16);

impl Lan {
    fn new() -> Lan {
        // Below the ports that the kernel hands out, so that no other test comes upon it.
        let ports = std::iter::repeat_with(|| (10_000 + (std::process::id() * 97 + unique()) % 20_000) as u16);
        Lan(ports.take(1000).find(|port| UdpSocket::bind(("127.0.0.1", *port)).is_ok()).unwrap())
    }

    fn settings(&self) -> String {
        format!("set --beacon-port={} --beacon-interval=100ms --beacon-wait=2s\n", self.0)
    }

    fn router(&self, more: &str) -> Agent {
        Home::new().configured(&format!("{}{more}\nstart rURL\nstart router", self.settings())).start()
    }

    fn transport_home(&self, home: Home, more: &str) -> Home {
        home.configured(&format!(
            "{}addpair RETAIL ACME * * * inbox in\n{more}\nstart URL\nstart beacon",
            self.settings()
        ))
    }

    fn transport(&self, more: &str) -> Agent {
        self.transport_home(Home::new(), more).start()
    }
}

fn pool(router: &Agent) -> Vec<String> {
    router
        .ok("listtransports")
        .as_array()
        .unwrap()
        .iter()
        .map(|member| member["url"].as_str().unwrap().to_owned())
        .collect()
}

#[track_caller]
fn wait_pool(router: &Agent, size: usize) {
    wait_until(&format!("a pool of {size}"), || pool(router).len() == size);
}
