//! Running the agent: start-up, signals and exit.

use crate::{
    access::Principal,
    agent::Agent,
    base::{fault::Result, log, platform::systemd, workers::Threads},
    console::{self, Console, render, socket},
    language::Reply,
    operations::{Caller, Reload, Reloaded},
};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use std::{path::Path, process::ExitCode, sync::Arc};
use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;

/// What the agent offers on its own terminal.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Face {
    Console,
    None,
}

pub fn run(file: &Path, face: Face, commands: &[String]) -> Result<ExitCode> {
    // The usual 1024 descriptors are fewer than --max-connections.
    let maximum = getrlimit(Resource::Nofile).maximum;
    let _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });

    log::start();
    let threads = Threads::new()?;
    let opening = systemd::LongStep::begin("Opening the ledger");
    let opened = Agent::open(file, commands, &threads);
    drop(opening);

    let result = opened.and_then(|agent| {
        agent.listeners.serve(crate::model::Service::Web, Arc::new(crate::web::WebServer::new(&agent)));
        agent.listeners.serve(crate::model::Service::Portal, Arc::new(crate::web::WebServer::portal(&agent)));
        let hurry = CancellationToken::new();
        let served = listen_for_signals(&agent, hurry.clone()).and_then(|()| serve(&agent, file, face, commands));
        systemd::report_stopping(agent.config.get().settings().agent.stop_timeout);
        agent.stop(&hurry);
        socket::remove(&agent.foundation.store.folder);
        // `ctl shutdown` returns when its connection closes, and the next agent may start at once.
        agent.foundation.store.unlock();
        served
    });
    log::flush();
    threads.abandon();
    result.map(|()| ExitCode::SUCCESS)
}

fn serve(agent: &Arc<Agent>, file: &Path, face: Face, commands: &[String]) -> Result<()> {
    let show = |reply: &Reply| {
        // Where the output is JSON lines, the log alone tells of errors.
        let text = render::without_ok(reply);
        if !text.is_empty() && !log::is_json() {
            log::flush();
            console::write_out(&text);
        }
    };
    agent.start_up(commands, &show)?;
    if !file.exists() {
        log::warning!("POPT", log::AGENT, "there is no {}; p2pagent init writes one", file.display());
    }

    agent.start()?;
    socket::serve(agent)?;
    log::ok!("POPT", log::AGENT, "p2pagent {} is ready", env!("CARGO_PKG_VERSION"));
    systemd::report_ready();

    let _console = (face == Face::Console && !agent.quit.is_cancelled()).then(|| Console::start(agent));
    agent.foundation.runtime.block_on(agent.quit.cancelled());
    Ok(())
}

/// SIGHUP reloads. The first SIGTERM or SIGINT stops the agent, and a second stops it now.
fn listen_for_signals(agent: &Arc<Agent>, hurry: CancellationToken) -> Result<()> {
    let _in_runtime = agent.foundation.runtime.enter();
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut hang_up = signal(SignalKind::hangup())?;
    // Past a file size limit, a write should fail like any other, not end the process.
    let _ = signal(SignalKind::from_raw(libc::SIGXFSZ))?;
    let agent = agent.clone();
    tokio::spawn(async move {
        loop {
            tokio::select! {
                _ = terminate.recv() => {}
                _ = interrupt.recv() => {}
                _ = hang_up.recv() => {
                    let agent = agent.clone();
                    tokio::task::spawn_blocking(move || match agent.operations.perform(&Caller::new(Principal::Operator).named("SIGHUP"), Reload) {
                        Ok(Reloaded::Done { .. }) => {}
                        Ok(Reloaded::Refused { .. }) => log::error!("POPT", log::AGENT, "nothing was reloaded"),
                        Err(fault) => log::error!("POPT", log::AGENT, "reload: {fault}"),
                    });
                    continue;
                }
            }
            if agent.quit.is_cancelled() { hurry.cancel() } else { agent.quit.cancel() }
        }
    });
    Ok(())
}
