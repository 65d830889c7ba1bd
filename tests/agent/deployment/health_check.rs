//! `p2pagent health`.

use crate::support::{Home, assert_has, free_address, wait_until};
use rustix::process::Signal;

#[test]
fn health_passes_with_a_warning_and_fails_without_an_agent() {
    let mut agent = Home::new().configured("set --min-free=900000GiB").start();
    wait_until("the warning", || agent.run(&["health"]).stdout.contains("\nwarning: "));

    let health = agent.run(&["health"]);
    assert_eq!(health.code, 0);
    assert_has(health.stdout, "The agent takes messages.");

    agent.kill();
    for arguments in [&["health"][..], &["health", "--live"]] {
        let health = agent.run(arguments);
        assert_eq!(health.code, 1);
        assert_has(health.text, "no agent answers");
    }
}

#[test]
fn an_agent_whose_database_is_away_is_live_but_not_healthy() {
    let agent =
        Home::new().configured(&format!("set -ddpostgres -dh{} -dnas2 -duas2\ndbconnect", free_address())).start();

    let health = agent.run(&["health"]);
    assert_eq!(health.code, 1);
    assert_has(health.stdout, "takes no messages.\noutage: ");
    assert_eq!(agent.run(&["health", "--live"]).code, 0);
}

#[test]
fn a_frozen_agent_is_not_live() {
    let agent = Home::new().configured("").start();
    agent.signal(Signal::STOP);

    let health = agent.run(&["health", "--live"]);
    assert_eq!(health.code, 1);
    assert_has(health.text, "has not answered within 10 s");
}
