//! The `ctl` socket in `state/`: one JSON line in, then progress lines and one reply out.

use crate::{
    access::Principal,
    agent::Agent,
    base::{
        fault::{Cause, OnFile, Result},
        log,
    },
    language::{Reply, script::Statement},
    operations::Caller,
};
use serde::{Deserialize, Serialize};
use std::{
    fs::{File, Permissions},
    io::{self, BufRead, Write},
    os::{
        fd::AsRawFd,
        unix::{fs::PermissionsExt, net},
    },
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};
use tokio::{
    io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader},
    net::{UnixListener, UnixStream},
    sync::Semaphore,
    time::{sleep, timeout},
};
use tokio_util::sync::CancellationToken;

const NAME: &str = "ctl.sock";
const LONGEST_REQUEST: u64 = 1 << 20;
const PATIENCE: Duration = Duration::from_secs(60);
const PROGRESS_INTERVAL: Duration = Duration::from_millis(500);
/// Each holds a thread while it runs. More wait their turn.
const MAX_CALLS: usize = 192;

#[derive(Serialize, Deserialize)]
enum Line {
    Progress(Vec<String>),
    Reply(Reply),
    /// The connection closes when the agent has exited.
    LastReply(Reply),
}

/// A socket's path may have only 107 bytes, so a longer one is reached through its open folder.
fn address(state: &Path) -> io::Result<(PathBuf, File)> {
    let folder = File::open(state)?;
    let base = if state.as_os_str().len() < 90 {
        state.to_owned()
    } else {
        format!("/proc/self/fd/{}", folder.as_raw_fd()).into()
    };
    Ok((base.join(NAME), folder))
}

pub fn remove(state: &Path) {
    let _ = std::fs::remove_file(state.join(NAME));
}

pub fn serve(agent: &Arc<Agent>) -> Result<()> {
    let state = &agent.context.store.folder;
    remove(state);
    let _in_runtime = agent.context.runtime.enter();
    let listener =
        address(state).and_then(|(path, _folder)| UnixListener::bind(path)).on(Cause::FileCreate, &state.join(NAME))?;
    std::fs::set_permissions(state.join(NAME), Permissions::from_mode(0o600)).on(Cause::FileCreate, state)?;
    let (agent, calls) = (agent.clone(), Arc::new(Semaphore::new(MAX_CALLS)));
    tokio::spawn(async move {
        while let Ok(permit) = calls.clone().acquire_owned().await {
            match agent.context.lifecycle.stopping.run_until_cancelled(listener.accept()).await {
                Some(Ok((stream, _))) => {
                    let call = answer(agent.clone(), stream);
                    tokio::spawn(async move { (call.await, permit) });
                }
                Some(Err(_)) => sleep(Duration::from_millis(200)).await,
                None => return,
            }
        }
    });
    Ok(())
}

async fn answer(agent: Arc<Agent>, mut stream: UnixStream) -> io::Result<()> {
    let user = stream.peer_cred()?.uid();
    if user != 0 && user != rustix::process::geteuid().as_raw() {
        log::warning!("CTLS", log::AGENT, "refused a ctl call from user {user}, who does not own the agent");
        return Ok(());
    }
    let (answering, mut request) = (agent.answering.token(), String::new());
    timeout(PATIENCE, BufReader::new((&mut stream).take(LONGEST_REQUEST)).read_line(&mut request)).await??;
    let statement = match serde_json::from_str::<Vec<String>>(&request)? {
        words if words.len() == 1 => Statement::from_line(&words[0]),
        words => Statement::from_words(words),
    };
    let (gone, runner) = (CancellationToken::new(), agent.clone());
    let _on_leaving = gone.clone().drop_guard();
    let is_shutdown = ["shutdown", "exit", "quit"].iter().any(|name| statement.starts_with(name));
    let mut running = tokio::task::spawn_blocking(move || {
        let caller = Caller { is_waiting: &|| !gone.is_cancelled(), ..Caller::new(Principal::Operator) };
        runner.interpreter.run(&statement, &caller)
    });
    let mut send = async |line: Line| {
        timeout(PATIENCE, stream.write_all((serde_json::to_string(&line)? + "\n").as_bytes())).await?
    };
    loop {
        match timeout(PROGRESS_INTERVAL, &mut running).await {
            Err(_) => send(Line::Progress(agent.context.transfers.progress())).await?,
            Ok(Ok(reply)) if is_shutdown && reply.error.is_none() => {
                send(Line::LastReply(reply)).await?;
                drop(answering);
                return std::future::pending().await;
            }
            Ok(reply) => return send(Line::Reply(reply?)).await,
        }
    }
}

pub enum CallError {
    NoAgent(io::Error),
    /// The agent went away before it answered.
    Broken(io::Error),
}

/// Runs one command in the agent that owns `state`. A single word is read as a whole line.
pub fn call(state: &Path, words: &[String], mut progress: impl FnMut(&[String])) -> Result<Reply, CallError> {
    let mut stream =
        address(state).and_then(|(path, _folder)| net::UnixStream::connect(path)).map_err(CallError::NoAgent)?;
    let mut exchange = || {
        stream.write_all((serde_json::to_string(words)? + "\n").as_bytes())?;
        let mut lines = io::BufReader::new(&stream).lines();
        while let Some(line) = lines.next() {
            match serde_json::from_str(&line?)? {
                Line::Progress(lines) => progress(&lines),
                Line::Reply(reply) => return Ok(reply),
                Line::LastReply(reply) => {
                    lines.next();
                    return Ok(reply);
                }
            }
        }
        Err(io::Error::other("the connection closed"))
    };
    exchange().map_err(CallError::Broken)
}
