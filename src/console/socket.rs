//! The `ctl` socket in `state/`: one JSON line in, then progress lines and one reply out.

use crate::{
    access::Principal,
    agent::Agent,
    base::{
        fault::{Cause, OnFile, Result},
        log, platform,
    },
    language::{Reply, script::Statement},
    operations::Caller,
};
use serde::{Deserialize, Serialize};
use std::{
    fs::{File, Permissions},
    io::{self, BufRead, Write},
    os::unix::{fs::PermissionsExt, net},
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
const AFTER_FAILED_ACCEPT: Duration = Duration::from_millis(200);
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
    let base = if state.as_os_str().len() < 90 { state.to_owned() } else { platform::descriptor_path(&folder) };
    Ok((base.join(NAME), folder))
}

pub fn remove(state: &Path) {
    let _ = std::fs::remove_file(state.join(NAME));
}

pub fn serve(agent: &Arc<Agent>) -> Result<()> {
    let state = &agent.foundation.store.folder;
    let path = state.join(NAME);
    remove(state);

    let _in_runtime = agent.foundation.runtime.enter();
    let listener = address(state).and_then(|(path, _folder)| UnixListener::bind(path)).on(Cause::FileCreate, &path)?;
    std::fs::set_permissions(&path, Permissions::from_mode(0o600)).on(Cause::FileCreate, state)?;
    tokio::spawn(accept(agent.clone(), listener));
    Ok(())
}

async fn accept(agent: Arc<Agent>, listener: UnixListener) {
    let calls = Arc::new(Semaphore::new(MAX_CALLS));
    while let Ok(turn) = calls.clone().acquire_owned().await {
        match agent.foundation.lifecycle.stopping.run_until_cancelled(listener.accept()).await {
            Some(Ok((stream, _))) => {
                let agent = agent.clone();
                tokio::spawn(async move {
                    let _turn = turn;
                    answer(agent, stream).await
                });
            }
            Some(Err(_)) => sleep(AFTER_FAILED_ACCEPT).await,
            None => return,
        }
    }
}

/// A single word is a whole line.
async fn read_statement(stream: &mut UnixStream) -> io::Result<Statement> {
    let mut request = String::new();
    timeout(PATIENCE, BufReader::new(stream.take(LONGEST_REQUEST)).read_line(&mut request)).await??;

    let words: Vec<String> = serde_json::from_str(&request)?;
    Ok(if let [line] = &words[..] { Statement::from_line(line) } else { Statement::from_words(words) })
}

async fn send(stream: &mut UnixStream, line: Line) -> io::Result<()> {
    let text = serde_json::to_string(&line)? + "\n";
    timeout(PATIENCE, stream.write_all(text.as_bytes())).await?
}

async fn answer(agent: Arc<Agent>, mut stream: UnixStream) -> io::Result<()> {
    let peer = stream.peer_cred()?;
    let user = peer.uid();
    if user != 0 && user != rustix::process::geteuid().as_raw() {
        log::warning!("CTLS", log::AGENT, "refused a ctl call from user {user}, who does not own the agent");
        return Ok(());
    }
    let answering = agent.answering.token();
    let statement = read_statement(&mut stream).await?;
    let is_shutdown = ["shutdown", "exit", "quit"].iter().any(|name| statement.starts_with(name));

    let gone = CancellationToken::new();
    let _on_leaving = gone.clone().drop_guard();
    let interpreter = agent.interpreter.clone();
    let mut running = tokio::task::spawn_blocking(move || {
        let person = platform::person_behind(user, peer.pid());
        let caller = Caller { is_waiting: &|| !gone.is_cancelled(), ..Caller::new(Principal::Operator).named(&person) };
        interpreter.run(&statement, &caller)
    });

    let reply = loop {
        match timeout(PROGRESS_INTERVAL, &mut running).await {
            Ok(reply) => break reply?,
            Err(_) => send(&mut stream, Line::Progress(agent.foundation.transfers.progress())).await?,
        }
    };
    if !is_shutdown || reply.error.is_some() {
        return send(&mut stream, Line::Reply(reply)).await;
    }

    // The connection stays open until the process ends, which is how `ctl` knows that it has.
    send(&mut stream, Line::LastReply(reply)).await?;
    drop(answering);
    std::future::pending().await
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
