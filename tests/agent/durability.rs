//! What SIGKILL cannot show: the order of syncs, and a disk that fails.

mod damage;
mod moving;
mod power_cut;
mod sweep;

use crate::support::*;
use std::{fs, process::Command};

/// A system call: its text, and the lines of the trace on which it began and returned.
struct Call {
    text: String,
    began: usize,
    returned: usize,
}

/// Attaches `strace` to the agent for the length of `work`.
fn traced(agent: &Agent, options: &[&str], work: impl FnOnce()) -> Vec<Call> {
    let mut strace = Command::new("strace");
    strace.args(["-qq", "-f", "-y", "-s", "60", "-o"]).arg(agent.path("trace.txt")).args(options);
    let mut strace = strace.args(["-p", &agent.pid().to_string()]).spawn().unwrap();
    wait_until("strace to attach", || {
        let threads = fs::read_dir(format!("/proc/{}/task", agent.pid())).unwrap().flatten();
        threads
            .map(|thread| fs::read_to_string(thread.path().join("status")).unwrap_or_default())
            .all(|status| !status.contains("TracerPid:\t0"))
    });
    work();
    rustix::process::kill_process(rustix::process::Pid::from_child(&strace), rustix::process::Signal::TERM).unwrap();
    strace.wait().unwrap();

    let trace = agent.read("trace.txt");
    let lines: Vec<_> = trace.lines().filter_map(|line| line.split_once(' ')).collect();
    let call = |(began, &(thread, text)): (usize, &(&str, &str))| {
        let resumed =
            || lines[began + 1..].iter().position(|(other, _)| *other == thread).map_or(lines.len(), |n| began + 1 + n);
        let returned = if text.ends_with("<unfinished ...>") { resumed() } else { began };
        Call { text: text.trim().to_owned(), began, returned }
    };
    lines.iter().enumerate().map(call).collect()
}

/// Each step is a call with all of these texts, which began only after the step before had returned.
#[track_caller]
fn assert_in_order(calls: &[Call], steps: &[&[&str]]) {
    let mut after = None;
    for step in steps {
        let fits = |call: &&Call| Some(call.began) > after && step.iter().all(|part| call.text.contains(part));
        let trace = || calls.iter().map(|call| call.text.as_str()).collect::<Vec<_>>().join("\n");
        after =
            Some(calls.iter().find(fits).unwrap_or_else(|| panic!("no {step:?} in its turn:\n{}", trace())).returned);
    }
}

const WATCHED: [&str; 2] = ["-e", "trace=fsync,fdatasync,syncfs,renameat2,rename,unlink,write,writev,sendto"];
const LEDGER: &[&str] = &["sync(", "ledger.db-wal>"];

#[test]
fn data_entry_and_ledger_are_synced_before_the_answer() {
    needs!(has_program("strace"), "strace");
    let agent = Agent::acme("*", "");
    agent.post(&document(ORDER).as2());
    for len in [100, 1_000_000] {
        let calls = traced(&agent, &WATCHED, || drop(agent.post(&document(vec![b'x'; len]).as2())));
        let (spool, answer): (&[_], &[_]) = (&["fsync(", "state/spool>"], &["HTTP/1.1 200"]);
        let publish: [&[_]; 2] = [&["renameat2(", "/inbox/po.", "RENAME_NOREPLACE"], &["fsync(", "/inbox>"]];
        assert_in_order(
            &calls,
            &[&["write(", ".1>"], &["sync(", ".1>"], spool, LEDGER, publish[0], publish[1], answer],
        );
        if len > 100 {
            assert_in_order(&calls, &[&["sync(", ".as2>"], spool, LEDGER, answer]);
        }
    }
}

#[test]
fn a_send_is_synced_before_it_leaves_and_its_file_goes_last() {
    needs!(has_program("strace"), "strace");
    let agent = Agent::acme(&Partner::answering(200).url, "");
    agent.write("outbox/big.edi", vec![b'x'; 1_000_000]);
    let calls = traced(&agent, &WATCHED, || drop(agent.ok("send http ACME RETAIL -fPoutbox --wait")));
    let sealed: [&[_]; 2] = [&["sync(", ".as2>"], &["fsync(", "state/spool>"]];
    let released: [&[_]; 2] = [&["renameat2(", "outbox/big.edi"], &["fsync(", "/outbox>"]];
    assert_in_order(&calls, &[sealed[0], sealed[1], LEDGER, &["POST /as2"], LEDGER, released[0], released[1], LEDGER]);
}

#[test]
fn a_fault_at_any_write_step_gives_503_and_the_retry_is_delivered_once() {
    needs!(has_program("strace"), "strace");
    let mut agent = Agent::acme("*", "");
    let mut faults = 0;
    for (call, len) in
        ["fdatasync", "fsync", "renameat2", "pwrite64"].into_iter().flat_map(|call| [(call, 10), (call, 400_000)])
    {
        // strace counts the calls of each thread apart.
        for nth in 1..=4 {
            // The totals are written a while after a message, and that commit must not be the one that is hit.
            agent.crash_and_restart();
            agent.ok("report");
            agent.post(&document("first").as2());

            let (message, before) = (document(vec![b'x'; len]).as2(), agent.inbox().len());
            let inject = format!("inject={call}:error=EIO:when={nth}");
            let mut status = 0;
            let calls = traced(&agent, &["-e", &format!("trace={call}"), "-e", &inject], || {
                status = agent.post(&message).status()
            });
            // The archive's copy is already durable in the spool when it is moved.
            let was_hit = calls.iter().any(|call| call.text.contains("INJECTED") && !call.text.contains("/archive"));
            assert_eq!(status, if was_hit { 503 } else { 200 }, "{inject}, {len} bytes");
            faults += usize::from(was_hit);
            assert_eq!(agent.post(&message).disposition(), "processed", "{inject}, {len} bytes");
            assert_eq!(agent.inbox().len(), before + 1, "{inject}, {len} bytes");
        }
    }
    assert!(faults >= 16, "only {faults} faults took effect");
    agent.ok("audit");
}

#[test]
fn an_unusable_inbox_gives_503_until_it_is_mended() {
    let (agent, message) = (Agent::acme("*", ""), document(ORDER).as2());
    agent.post(&document("first").as2());
    fs::remove_dir_all(agent.path("inbox")).unwrap();
    agent.write("inbox", "a file in the folder's place");
    let answer = agent.post(&message);
    assert_eq!((answer.status(), answer.header("Retry-After")), (503, "5"));
    assert_has(agent.wait_log("answered 503"), "/inbox");
    fs::remove_file(agent.path("inbox")).unwrap();
    assert_eq!((agent.post(&message).disposition(), agent.inbox()), ("processed".into(), vec![ORDER.to_vec()]));
}

#[test]
fn a_full_disk_gives_503_until_there_is_room() {
    const PRIVATE: [&str; 3] = ["unshare", "--map-root-user", "--mount"];
    let can_mount =
        Command::new(PRIVATE[0]).args(&PRIVATE[1..]).args(["mount", "-t", "tmpfs", "none", "/tmp"]).output();
    needs!(can_mount.is_ok_and(|output| output.status.success()), "a mount namespace of its own");
    for full in ["state", "inbox"] {
        // Only the agent sees the small file system, so the test reaches it through /proc.
        let home = Home::new().trading("ACME", "RETAIL", "*", "");
        let script = format!("mkdir {full} && mount -t tmpfs -o size=8m none {full} && exec \"$@\"");
        let mut agent = home.unstarted(&[&PRIVATE[..], &["sh", "-c", &script, "sh"]].concat());
        agent.spawn();
        agent.wait_log("is ready");
        let inside = |name: &str| format!("/proc/{}/root{}", agent.pid(), agent.path(name).display());
        assert!(fs::write(inside(&format!("{full}/.filler")), vec![0; 9 << 20]).is_err());

        let messages = [10, 1_000_000].map(|len| document(vec![b'x'; len]).as2());
        assert_eq!(messages.each_ref().map(|message| agent.post(message).status()), [503, 503], "{full}");
        agent.wait_log(if full == "state" { "disk is full" } else { "No space left" });
        fs::remove_file(inside(&format!("{full}/.filler"))).unwrap();
        assert_eq!(messages.each_ref().map(|message| agent.post(message).disposition()), ["processed"; 2], "{full}");
        assert_eq!(files_in(inside("inbox").as_ref()).len(), 2);
        assert_eq!(agent.run(&["ctl", "-f", &inside("p2pagent.cfg"), "audit"]).code, 0);
    }
}
