//! p2pagent is an AS2 agent. The product is its binary, so this library offers only [`run`].
//! `docs/architecture.md` describes the modules.
#![deny(unsafe_code)]

// The message layer: no sockets, database, async or clock.
mod as2;
mod beside;
mod cms;
mod edi;
mod fault;
mod mime;
mod pki;
mod stream;
mod text;
mod xml;

// What the services stand on.
mod command;
mod config;
mod context;
mod counters;
mod delivery;
mod diagnosis;
mod locked_files;
mod log;
mod net;
mod store;
mod sys;
mod watch;

// The services, and the agent that owns them.
mod admin;
mod agent;
mod beacon;
mod control;
mod inbound;
mod office;
mod outbound;
mod rollover;
mod router;
mod workorder;

// The faces.
mod cli;
mod console;
mod web;

// Compiled with the tests too, so that it keeps up with what it calls.
#[cfg(any(fuzzing, test))]
pub mod fuzzing;

/// Runs p2pagent with the process's arguments, as the binary does.
pub fn run() -> std::process::ExitCode {
    cli::main()
}

/// Property tests run the same cases every time.
#[cfg(test)]
fn seeded() -> proptest::test_runner::Config {
    use proptest::test_runner::{Config, RngSeed};
    Config { rng_seed: RngSeed::Fixed(4130), failure_persistence: None, ..Config::default() }
}
