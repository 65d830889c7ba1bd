//! A fault sweep. Each scenario is first traced. It then runs again for each call in the trace that writes, syncs
//! or renames, with a fault at that call, and with a restart after it. Its document must get through exactly once.

mod receiving;
mod sending;
pub mod supervisor;

use crate::support::*;
use rustix::process::Signal;
use std::{
    collections::BTreeMap,
    panic::{AssertUnwindSafe, catch_unwind},
    path::{Path, PathBuf},
    process::Command,
    sync::{Arc, Mutex},
};
use supervisor::{Call, Kind, Ruling, start_supervised};

/// Most of a run is spent waiting for the agent's own retries.
const RUNS_AT_ONCE: usize = 6;

/// One document's way through one agent, with the partner and the back office that it meets.
trait Scenario {
    fn home(&self) -> Home;
    fn begin(&mut self, _agent: &Agent) {}
    /// Does what the others would do now, such as a retry. True once they have all that they wait for.
    fn step(&mut self, agent: &Agent) -> bool;
    /// After the restart, once the document is through.
    fn check(&mut self, agent: &Agent);
}

#[derive(Clone, Copy, PartialEq)]
enum Depth {
    /// Of the writes to one file, only the last.
    Short,
    Whole,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Fault {
    Error,
    Kill,
    /// The agent may clean up and answer after the error, and dies when it next stores anything.
    ErrorThenKill,
    ErrorThenKillAtOnce,
    /// A rename is done, but reports that its file is missing, as NFS may.
    DoneButError,
}

/// One call of a trace: what it does to which file, and which of those that is.
#[derive(Debug, Clone)]
struct Site {
    label: String,
    kind: Kind,
    nth: usize,
}

/// What one run has seen, and the fault that it is to have.
#[derive(Default)]
struct Run {
    home: PathBuf,
    plan: Option<(Site, Fault)>,
    is_armed: bool,
    counts: BTreeMap<String, usize>,
    trace: Vec<Site>,
    has_struck: bool,
    has_killed: bool,
}

/// A path without what differs from run to run.
fn pattern_of(path: &Path) -> String {
    let text = path.to_string_lossy();
    let pieces = text.split_inclusive(|c: char| !c.is_ascii_hexdigit());
    let without_id = |piece: &str| match piece.trim_start_matches(|c: char| c.is_ascii_hexdigit()) {
        rest if piece.len() - rest.len() >= 8 => format!("*{rest}"),
        _ => piece.to_owned(),
    };
    pieces.map(without_id).collect()
}

impl Run {
    /// `None` for the log, for `ctl`, and for what threads wake each other with.
    fn label(&self, call: &Call) -> Option<String> {
        if call.is_on_network {
            return Some(format!("{} a socket, on the thread {}", call.name, call.thread_name()));
        }
        let inside = |path: &PathBuf| path.strip_prefix(&self.home).ok().map(pattern_of);
        let files = call.paths.iter().map(inside).collect::<Option<Vec<_>>>()?.join(" to ");
        (files != "output.txt").then(|| format!("{} {files}", call.name))
    }

    fn rule(&mut self, call: &Call) -> Ruling {
        let Some(label) = self.label(call).filter(|_| self.is_armed) else { return Ruling::Allow };
        let count = self.counts.entry(label.clone()).or_default();
        *count += 1;
        let site = Site { label, kind: call.kind, nth: *count };
        self.trace.push(site.clone());

        let Some((planned, fault)) = &self.plan else { return Ruling::Allow };
        let is_planned = planned.label == site.label && planned.nth == site.nth;
        let error = Ruling::Fail(if call.is_on_network { libc::EPIPE } else { libc::EIO });
        let only_tidies_or_answers = call.kind == Kind::Remove || call.is_on_network;
        let ruling = match fault {
            Fault::Kill if is_planned => Ruling::Kill,
            Fault::DoneButError if is_planned => {
                let _ = std::fs::rename(&call.paths[0], &call.paths[1]);
                Ruling::Fail(libc::ENOENT)
            }
            _ if is_planned => error,
            Fault::ErrorThenKill if self.has_struck && !only_tidies_or_answers => Ruling::Kill,
            Fault::ErrorThenKillAtOnce if self.has_struck => Ruling::Kill,
            _ => Ruling::Allow,
        };
        self.has_struck |= is_planned;
        self.has_killed |= matches!(ruling, Ruling::Kill);
        ruling
    }
}

/// Runs a scenario to its end and through a restart. `state` is that of an agent that has run once.
fn run(mut scenario: impl Scenario, state: &Path, plan: Option<(Site, Fault)>) -> Run {
    let mut agent = scenario.home().unstarted(&[]);
    if agent.database.is_none() {
        assert!(Command::new("cp").arg("-a").arg(state).arg(agent.path("state")).status().unwrap().success());
    }
    let shared = Arc::new(Mutex::new(Run { home: agent.path(""), plan, ..Run::default() }));
    let run = shared.clone();
    start_supervised(&mut agent, move |call| run.lock().unwrap().rule(call));
    shared.lock().unwrap().is_armed = true;

    // After a mere error, the agent must get the document through without a restart.
    scenario.begin(&agent);
    wait_until("the document to get through", || shared.lock().unwrap().has_killed || scenario.step(&agent));
    agent.signal(Signal::TERM);
    agent.exit_code();

    agent.start();
    wait_until("the document to get through after the restart", || scenario.step(&agent));
    wait_until("the last of the work", || agent.ok("status")["counts"]["outbound_transactions"] == 0);
    scenario.check(&agent);
    agent.ok("audit");
    std::mem::take(&mut shared.lock().unwrap())
}

fn plans(trace: &Run, depth: Depth) -> Vec<(Site, Fault)> {
    let mut plans = Vec::new();
    for site in &trace.trace {
        let is_last = trace.counts[&site.label] == site.nth;
        if depth == Depth::Short && site.kind == Kind::Write && !is_last {
            continue;
        }
        let mut faults = vec![Fault::Error, Fault::Kill, Fault::ErrorThenKill];
        faults.extend((depth == Depth::Whole).then_some(Fault::ErrorThenKillAtOnce));
        faults.extend((site.kind == Kind::Rename).then_some(Fault::DoneButError));
        plans.extend(faults.into_iter().map(|fault| (site.clone(), fault)));
    }
    plans
}

fn sweep<S: Scenario>(depth: Depth, scenario: impl Fn() -> S + Sync) {
    needs!(supervisor::is_available(), "seccomp's user notification");
    let mut first = Home::new().configured("").start();
    first.ok("shutdown");
    first.exit_code();
    let state = first.path("state");

    let trace = run(scenario(), &state, None);
    for kind in [Kind::Write, Kind::Sync, Kind::Rename] {
        assert!(trace.trace.iter().any(|site| site.kind == kind), "no {kind:?} in {:?}", trace.counts);
    }

    let plans = plans(&trace, depth);
    let waiting = Mutex::new(plans.iter());
    let results = Mutex::new(Vec::new());
    let work = || {
        while let Some(plan) = { waiting.lock().unwrap().next() } {
            let has_struck = catch_unwind(AssertUnwindSafe(|| run(scenario(), &state, Some(plan.clone())).has_struck));
            results.lock().unwrap().push((plan, has_struck.ok()));
        }
    };
    std::thread::scope(|scope| (0..RUNS_AT_ONCE).for_each(|_| drop(scope.spawn(work))));

    let results = results.into_inner().unwrap();
    let failed: Vec<_> = results.iter().filter(|(_, result)| result.is_none()).map(|(plan, _)| plan).collect();
    let struck = results.iter().filter(|(_, result)| *result == Some(true)).count();
    println!("{} calls, {} runs, {struck} with their fault: {:#?}", trace.trace.len(), plans.len(), trace.counts);
    assert!(failed.is_empty(), "{} runs failed: {failed:#?}", failed.len());
    // Commits are grouped as the threads happen to meet, so a run may make fewer calls than the trace did.
    assert!(struck * 3 >= plans.len() * 2, "only {struck} of {} faults took effect", plans.len());
}

/// Makes a short test of each scenario, and a whole one in the module `whole`.
macro_rules! sweeps {
    ($($name:ident: $scenario:expr;)*) => {
        $(#[test]
        fn $name() {
            super::sweep(super::Depth::Short, || $scenario);
        })*

        mod whole {
            use super::*;
            $(#[test]
            #[ignore = "takes minutes"]
            fn $name() {
                crate::durability::sweep::sweep(crate::durability::sweep::Depth::Whole, || $scenario);
            })*
        }
    };
}
use sweeps;
