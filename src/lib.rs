//! p2pagent is an AS2 agent. The product is its binary, so this library offers only [`run`].
//! `docs/architecture.md` describes the modules.
#![deny(unsafe_code)]

mod access;
mod acme;
mod agent;
mod base;
mod cli;
mod cluster;
mod console;
mod diagnosis;
mod documents;
mod housekeeping;
mod inbound;
mod keys;
mod language;
mod model;
mod net;
mod operations;
mod outbound;
mod places;
mod protocol;
mod registry;
mod revocation;
mod rollover;
mod scheduler;
mod sftp_server;
mod store;
mod web;

// Compiled with the tests too, so that it keeps up with what it calls.
#[cfg(any(fuzzing, test))]
pub mod fuzzing;

#[cfg(test)]
mod protocol_tests;

/// Runs p2pagent with the process's arguments, as the binary does.
pub fn run() -> std::process::ExitCode {
    let code = cli::main();
    // A token's library or an ODBC driver could hang in its destructors, or free what a call that is still under way uses.
    if keys::token::has_loaded_library() || base::platform::odbc::is_loaded() {
        base::platform::exit_at_once(code);
    }
    code
}

/// Property tests run the same cases every time.
#[cfg(test)]
fn seeded() -> proptest::test_runner::Config {
    use proptest::test_runner::{Config, RngSeed};
    Config { rng_seed: RngSeed::Fixed(4130), failure_persistence: None, ..Config::default() }
}
