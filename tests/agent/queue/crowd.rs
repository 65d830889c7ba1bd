//! Thousands of partners with a backlog, few descriptors, and folders that hang.

use crate::support::*;
use std::{collections::HashSet, fs, thread};

const PARTNERS: usize = 2000;
/// The first so many partners have a second send, which must wait until the others have had their turn.
const WITH_TWO_SENDS: usize = 200;
const DESCRIPTORS: usize = 1024;
/// What `--max-sends` comes to with that many descriptors.
const MAX_SENDS: usize = 128;
/// The partner whose inbox hangs, and the one whose outbox does.
const FROZEN_INBOX: usize = 0;
const FROZEN_OUTBOX: usize = 1;

fn name(number: usize) -> String {
    format!("P{number}")
}

/// Each partner has a host of its own, so no two can share a connection. The proxy answers for them all.
fn configuration(proxy: &Partner) -> String {
    let mut lines = format!("set --proxy=http://{}/ -n1 --folder-timeout=5s\n", proxy.address);
    for number in 0..PARTNERS {
        let name = name(number);
        lines += &format!("addpair ACME {name} http://p{number}.test/ * * * out\n");
        lines += &format!("addpair {name} ACME * * * in/{name} in\n");
    }
    for number in 0..PARTNERS {
        lines += &format!("send http ACME {} -fNorder.edi\n", name(number)).repeat(if number < WITH_TWO_SENDS {
            2
        } else {
            1
        });
    }
    for number in [FROZEN_OUTBOX, PARTNERS - 1] {
        let name = name(number);
        lines += &format!("send http ACME {name} -fPout/{name} -fE.sent -tC100ms\n");
    }
    lines
}

/// The most that the agent has been seen to have at once.
#[derive(Debug, Default)]
struct Peaks {
    descriptors: usize,
    threads: usize,
}

impl Peaks {
    fn note(&mut self, agent: &Agent) {
        let count = |folder| fs::read_dir(format!("/proc/{}/{folder}", agent.pid())).unwrap().count();
        self.descriptors = self.descriptors.max(count("fd"));
        self.threads = self.threads.max(count("task"));
    }
}

fn post_from(agent: &Agent, number: usize) -> u16 {
    agent.post(&document(name(number)).addressed().with("AS2-From", &name(number))).status()
}

fn post_from_all_others(agent: &Agent, peaks: &mut Peaks) {
    const AT_ONCE: usize = 8;

    thread::scope(|scope| {
        let post_share = |first| {
            for number in (first..PARTNERS).step_by(AT_ONCE).filter(|number| *number != FROZEN_INBOX) {
                assert_eq!(post_from(agent, number), 200, "{}", name(number));
            }
        };
        let posters: Vec<_> = (0..AT_ONCE).map(|first| scope.spawn(move || post_share(first))).collect();
        wait_until("all the others to be received from", || {
            peaks.note(agent);
            posters.iter().all(|poster| poster.is_finished())
        });
    });
}

#[test]
fn two_thousand_partners_are_served_with_few_descriptors_while_two_folders_hang() {
    needs!(has_program("prlimit"), "prlimit");
    let gate = Gate::default();
    let proxy = gate.partner();
    let home = Home::new().trading("ACME", "RETAIL", "*", &configuration(&proxy));
    let healthy_outbox = format!("out/{}", name(PARTNERS - 1));
    fs::create_dir_all(home.path(&healthy_outbox)).unwrap();

    let inbox = Disk::at(&home.path(&format!("in/{}", name(FROZEN_INBOX))));
    let outbox = Disk::at(&home.path(&format!("out/{}", name(FROZEN_OUTBOX))));
    let (Some(inbox), Some(outbox)) = (inbox, outbox) else { return missing(Disk::NEEDS) };
    let agent = home.start_under(&["prlimit", &format!("--nofile={DESCRIPTORS}")]);
    let _frozen = inbox.freeze();
    let Some(_dead) = outbox.cut_off() else { return missing("FUSE") };

    // No partner answers yet, so sending takes all that it may. Receiving and commands still have room.
    let mut peaks = Peaks::default();
    proxy.request(MAX_SENDS - 1);
    thread::scope(|scope| {
        scope.spawn(|| assert_eq!(post_from(&agent, FROZEN_INBOX), 503));
        post_from_all_others(&agent, &mut peaks);
    });
    assert_eq!(agent.ok("status")["max_sends"], MAX_SENDS);
    let first_served: HashSet<_> = proxy.seen().iter().map(|seen| seen.request.header("AS2-To").to_owned()).collect();
    assert_eq!((proxy.seen().len(), first_served.len()), (MAX_SENDS, MAX_SENDS));

    agent.write(&format!("{healthy_outbox}/late.edi"), "late");
    gate.open();
    let sends = PARTNERS + WITH_TWO_SENDS + 1;
    wait_until("the backlog to go", || {
        peaks.note(&agent);
        agent.path(&format!("{healthy_outbox}/late.edi.sent")).exists() && agent.sql("SELECT count(*) FROM job") == "0"
    });

    // With -n1, an attempt spent on a fault of ours would have failed its send.
    let sent =
        agent.sql("SELECT state, attempts, count(*) FROM message WHERE direction = 'out' GROUP BY state, attempts");
    assert_eq!(sent, format!("sent|1|{sends}"));
    assert_eq!(proxy.seen().len(), sends);
    for number in (0..PARTNERS).filter(|number| *number != FROZEN_INBOX) {
        assert_eq!(agent.names(&format!("in/{}", name(number))).len(), 1);
    }

    let memory = agent.peak_memory();
    println!("peak: {memory} MiB, {peaks:?}");
    assert!(memory < 128, "{memory} MiB");
    assert!(peaks.descriptors < DESCRIPTORS / 2 && peaks.threads < 100, "{peaks:?}");
    assert!(!agent.log().contains("Too many open files"));
}
