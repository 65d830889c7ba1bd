//! `p2pagent health`: the health check of a container or a monitor. It needs no web listener.

use crate::{
    base::{
        fault::{Cause, Result, refuse},
        text::printable,
    },
    console::socket::{self, CallError},
    scheduler::health::Impact,
};
use serde::Deserialize;
use std::{
    path::{Path, PathBuf},
    process::ExitCode,
    sync::mpsc,
    time::Duration,
};

/// Longer than `status` waits for a ledger that is away.
const PATIENCE: Duration = Duration::from_secs(10);

#[derive(clap::Args)]
pub struct Arguments {
    /// Ask only whether the agent answers, since a restart does not mend a database or a disk
    #[arg(long)]
    live: bool,
}

/// The part of `status` that is read here.
#[derive(Deserialize)]
struct Status {
    troubles: Vec<Trouble>,
}

#[derive(Deserialize)]
struct Trouble {
    impact: String,
    text: String,
}

pub fn run(file: &Path, arguments: &Arguments) -> Result<ExitCode> {
    let status = ask_in_time(file.with_file_name("state"))?;
    let has_outage = status.troubles.iter().any(|trouble| trouble.impact == Impact::Outage.name());

    println!("{}", if has_outage { "The agent runs, but takes no messages." } else { "The agent takes messages." });
    for trouble in &status.troubles {
        println!("{}: {}", trouble.impact, printable(&trouble.text));
    }
    Ok(if has_outage && !arguments.live { ExitCode::FAILURE } else { ExitCode::SUCCESS })
}

/// A frozen agent's socket still accepts a connection, so the question is asked on a thread that can be left behind.
fn ask_in_time(state: PathBuf) -> Result<Status> {
    let (answer, answered) = mpsc::channel();
    std::thread::spawn(move || answer.send(ask(&state)).is_ok());

    match answered.recv_timeout(PATIENCE) {
        Ok(status) => status,
        Err(_) => refuse!(Busy, "the agent has not answered within {} s", PATIENCE.as_secs()),
    }
}

fn ask(state: &Path) -> Result<Status> {
    let reply = match socket::call(state, &["status".to_owned()], |_| {}) {
        Ok(reply) => reply,
        Err(CallError::NoAgent(error)) => {
            refuse!(Busy, "no agent answers at {} ({error}); it is not running, or is still starting", state.display())
        }
        Err(CallError::Broken(error)) => refuse!(Busy, "the agent went away before it answered ({error})"),
    };
    if let Some(error) = reply.error {
        refuse!(Busy, "the agent cannot give its status: {error}");
    }
    serde_json::from_value(reply.data)
        .map_err(|error| Cause::Busy.because(format!("the agent's status cannot be read: {error}")))
}
