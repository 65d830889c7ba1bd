//! The scheduler with real threads: adding, waking, replacing and stopping.

use super::*;
use crate::base::fault::Cause;
use std::sync::mpsc::{self, Receiver, Sender};
use tokio::runtime::{Builder, Runtime};

const KEY: Key = Key::only("test");
/// Only a failing test waits this long.
const PATIENCE: Duration = Duration::from_secs(60);

struct Bench {
    runtime: Runtime,
    lifecycle: Lifecycle,
    scheduler: Scheduler,
}

impl Bench {
    fn started() -> Bench {
        let runtime = Builder::new_multi_thread().worker_threads(1).enable_time().build().unwrap();
        let lifecycle = Lifecycle::default();
        let scheduler = Scheduler::new(runtime.handle().clone(), Clock::system(), lifecycle.clone());
        lifecycle.started.cancel();
        Bench { runtime, lifecycle, scheduler }
    }

    fn wait(&self, event: impl Future<Output = ()>) {
        self.runtime.block_on(async { tokio::time::timeout(PATIENCE, event).await }).unwrap();
    }
}

/// The test's end of a task whose runs last until the test gives their answer.
struct Puppet {
    began: Receiver<()>,
    answers: Sender<Next>,
}

impl Puppet {
    fn new() -> (Puppet, Work) {
        let (has_begun, began) = mpsc::channel();
        let (answers, answer) = mpsc::channel();
        let work = Work::blocking(Class::Place, move |_| {
            let _ = has_begun.send(());
            answer.recv().unwrap_or(Next::Done)
        });
        (Puppet { began, answers }, work)
    }

    fn wait_for_run(&self) {
        self.began.recv_timeout(PATIENCE).unwrap();
    }

    fn answer(&self, next: Next) {
        self.answers.send(next).unwrap();
    }

    fn wait_until_dropped(&self) {
        assert_eq!(self.began.recv_timeout(PATIENCE), Err(mpsc::RecvTimeoutError::Disconnected));
    }
}

#[test]
fn a_wake_up_during_a_run_brings_another_and_a_timer_a_third() {
    let bench = Bench::started();
    let (puppet, work) = Puppet::new();
    bench.scheduler.add(KEY, work);
    puppet.wait_for_run();

    bench.scheduler.wake(&KEY);
    puppet.answer(Next::Done);
    puppet.wait_for_run();
    puppet.answer(Next::After(Duration::from_millis(5)));
    puppet.wait_for_run();

    bench.scheduler.remove(&KEY);
    puppet.answer(Next::Again);
    puppet.wait_until_dropped();
}

#[test]
fn a_replacement_waits_for_the_run_that_hangs_which_is_reported() {
    let bench = Bench::started();
    let (old, work) = Puppet::new();
    bench.scheduler.add(KEY, work);
    old.wait_for_run();

    let (new, work) = Puppet::new();
    bench.scheduler.add(KEY, work);
    let running = bench.scheduler.running_longer_than(Duration::ZERO);
    assert_eq!(Vec::from_iter(running.iter().map(|running| &running.key)), [&KEY]);

    old.answer(Next::Done);
    new.wait_for_run();
    old.wait_until_dropped();
}

#[test]
fn a_failure_is_listed_and_only_hurrying_ends_its_back_off() {
    let bench = Bench::started();
    let (puppet, work) = Puppet::new();
    bench.scheduler.add(KEY, work.with_backoff(Backoff::every(10 * PATIENCE)));
    puppet.wait_for_run();
    puppet.answer(Next::Retry(Cause::FileRead.because("it is gone")));
    bench.wait(bench.scheduler.wait_until_idle(&KEY));

    bench.scheduler.wake(&KEY);
    assert!(bench.scheduler.running_longer_than(Duration::ZERO).is_empty());
    assert_eq!(bench.scheduler.failing()[0].fault.cause, Cause::FileRead);

    bench.scheduler.hurry(&KEY);
    puppet.wait_for_run();
    puppet.answer(Next::Done);
    bench.wait(bench.scheduler.wait_until_idle(&KEY));
    assert!(bench.scheduler.failing().is_empty());
}

#[test]
fn a_task_on_demand_is_made_by_a_wake_up_and_dropped_when_it_is_done() {
    let bench = Bench::started();
    let (made, puppets) = mpsc::channel();
    bench.scheduler.on_demand(KEY.kind(), move |_| {
        let (puppet, work) = Puppet::new();
        made.send(puppet).unwrap();
        work
    });

    for _ in 0..2 {
        bench.scheduler.wake(&KEY);
        let puppet = puppets.try_recv().unwrap();
        puppet.wait_for_run();
        puppet.answer(Next::Done);
        puppet.wait_until_dropped();
    }
}

#[test]
fn a_stop_waits_for_what_must_finish_and_runs_only_what_continues() {
    let bench = Bench::started();
    let [_abandoned, finishing, continuing] = [AtStop::Abandon, AtStop::Finish, AtStop::Continue].map(|at_stop| {
        let (puppet, work) = Puppet::new();
        bench.scheduler.add(Key::new("test", format!("{at_stop:?}")), work.at_stop(at_stop));
        puppet.wait_for_run();
        puppet
    });

    bench.lifecycle.stopping.cancel();
    finishing.answer(Next::Again);
    continuing.answer(Next::Again);
    continuing.wait_for_run();
    assert_eq!(futures_util::FutureExt::now_or_never(bench.scheduler.drained()), None);

    continuing.answer(Next::Done);
    bench.wait(bench.scheduler.drained());
    assert!(finishing.began.try_recv().is_err());
}

/// The process that is to end is this test program, run again with only this test.
#[test]
fn a_panic_in_a_task_ends_the_process() {
    const IS_CHILD: &str = "P2PAGENT_TEST_PANICS";

    if std::env::var_os(IS_CHILD).is_some() {
        let bench = Bench::started();
        bench.scheduler.add(KEY, Work::blocking(Class::Upkeep, |_| panic!("a mistake of ours")));
        return bench.wait(std::future::pending());
    }

    let mut child = std::process::Command::new(std::env::current_exe().unwrap());
    child.args(["--exact", "scheduler::tests::a_panic_in_a_task_ends_the_process"]).env(IS_CHILD, "1");
    assert_eq!(child.output().unwrap().status.code(), Some(70));
}
