//! Nodes are killed and frozen.

use super::{ledger::node, *};
use rustix::process::Signal;
use std::{
    collections::BTreeSet,
    fs,
    sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst},
};

#[test]
fn a_pool_delivers_each_document_once_whatever_dies() {
    needs!(Postgres::is_installed(), "PostgreSQL");
    let documents = crate::support::load(5000) as u64;
    let share = documents / 20;
    let (lan, database, shared) = (Lan::new(), Postgres::start().database(), Home::new());
    let more = format!("{SECRET}{}addpair RETAIL ACME * * * {} in", database.connect(), shared.path("inbox").display());
    let (router, mut transports) = (lan.router(SECRET), [(); 3].map(|()| lan.transport(&more)));
    wait_pool(&router, 3);

    let (next, allowed, done, outages) = (AtomicU64::new(0), AtomicU64::new(0), AtomicU64::new(0), AtomicU64::new(0));
    let (is_over, mut taken) = (AtomicBool::new(false), Vec::new());
    let send = || {
        while let Some(number) = Some(next.fetch_add(1, SeqCst)).filter(|number| *number < documents) {
            wait_until("the next fault", || number < allowed.load(SeqCst));
            let padding = if number % 100 == 0 { 300_000 } else { 100 };
            let message = document(format!("{number}\n{}", "x".repeat(padding))).as2();
            let answer = wait_for("an answer", || {
                // The count is odd while the database is away.
                let (before, answer) = (outages.load(SeqCst), router.post(&message));
                let met_outage = before % 2 == 1 || before != outages.load(SeqCst);
                assert!(answer.status() == 200 || (met_outage && answer.status() == 503), "{}", answer.head);
                (answer.status() == 200).then_some(answer)
            });
            assert_eq!(answer.disposition(), "processed");
            done.fetch_add(1, SeqCst);
        }
    };
    let consume = || {
        let mut is_last = false;
        while !std::mem::replace(&mut is_last, is_over.load(SeqCst)) {
            for file in files_in(&shared.path("inbox")) {
                taken.push(fs::read_to_string(&file).unwrap().lines().next().unwrap().parse::<u64>().unwrap());
                fs::remove_file(file).unwrap();
            }
            std::thread::sleep(std::time::Duration::from_millis(5));
        }
    };
    std::thread::scope(|scope| {
        struct EndsConsumer<'a>(&'a AtomicBool);
        impl Drop for EndsConsumer<'_> {
            fn drop(&mut self) {
                self.0.store(true, SeqCst);
            }
        }
        let _at_end = (scope.spawn(consume), EndsConsumer(&is_over));
        let senders = [(); 12].map(|()| scope.spawn(send));
        let reach = |count| {
            wait_until("documents", || done.load(SeqCst) >= count || senders.iter().any(|sender| sender.is_finished()))
        };
        // Each fault comes in the middle of a share of the documents.
        for round in 0..20 {
            allowed.store((round + 1) * share, SeqCst);
            reach(round * share + share / 4);
            let [victim, other, _] = transports.get_disjoint_mut([0, 1, 2].map(|n| (round as usize + n) % 3)).unwrap();
            if round == 10 {
                outages.fetch_add(1, SeqCst);
                ["crash", "start"].iter().for_each(|word| drop(database.server.tell(word)));
                reach(round * share + share * 4 / 5);
                outages.fetch_add(1, SeqCst);
            } else if round % 5 == 2 {
                victim.signal(Signal::STOP);
                reach((round + 1) * share);
                victim.signal(Signal::CONT);
            } else {
                let mut dead = if round % 5 == 4 { vec![victim, other] } else { vec![victim] };
                dead.iter_mut().for_each(|agent| agent.kill());
                reach(round * share + share * 2 / 3);
                dead.iter_mut().for_each(|agent| agent.start());
            }
            wait_pool(&router, 3);
        }
        senders.into_iter().for_each(|sender| sender.join().unwrap());
        transports.iter().for_each(|transport| wait_until("a clean audit", || transport.ctl("audit").code == 0));
    });
    taken.sort();
    assert!(taken.iter().copied().eq(0..documents), "{} arrived of {documents}", taken.len());
    assert!(router.log().matches("goes elsewhere").count() >= 19, "the faults should have met traffic");
}

#[test]
fn a_document_that_a_dead_node_stored_is_published_by_the_one_that_gets_the_repeat() {
    needs!(Postgres::is_installed(), "PostgreSQL");
    let (database, shared) = (Database::new(), Home::new());
    let more = format!("addpair RETAIL ACME * * * {} in", shared.path("inbox").display());
    let [mut dead, alive] = [(); 2].map(|()| node(&database, "*", &more).start());
    let (message, stage) =
        (document(ORDER).as2(), format!("inbox/.p2pagent-{}", dead.ok("status")["node"].as_str().unwrap()));
    dead.post(&message);
    dead.kill();
    // As it would be, had it died between its commit and its rename.
    let staged = database.sql("SELECT files::json->0->>'staged' FROM message");
    fs::rename(shared.path("inbox/po.edi"), shared.path(&stage).join(staged)).unwrap();
    assert_eq!((alive.post(&message).disposition(), shared.inbox()), ("processed".into(), vec![ORDER.to_vec()]));
    dead.start();
    assert_eq!(shared.inbox().len(), 1);
}

#[test]
fn another_node_delivers_what_a_dead_or_frozen_one_had_queued() {
    needs!(Postgres::is_installed(), "PostgreSQL");
    for signal in [Signal::KILL, Signal::STOP] {
        let (database, retail, gate) =
            (Database::new(), Home::new().trading("RETAIL", "ACME", "*", "").start(), Gate::default());
        let stalling = gate.partner();
        let doomed = node(&database, &stalling.url, "").start();
        let documents: BTreeSet<_> =
            (0..12).map(|n| Random(n).bytes(if n % 4 == 0 { 2_500_000 } else { 50 })).collect();
        documents.iter().enumerate().for_each(|(n, bytes)| doomed.write(&format!("outbox/{n}.edi"), bytes));
        doomed.ok("send http ACME RETAIL -fPoutbox -sC -e -r1");
        stalling.request(3);
        doomed.signal(signal);

        let heir = node(&database, &retail.url(), "").start();
        heir.wait_count("delivered", 12);
        heir.wait_log("4 job(s) of its are free again");
        // The frozen one now gets answers with no receipt, which must count for nothing.
        gate.open();
        if signal == Signal::STOP {
            doomed.signal(Signal::CONT);
            wait_until("its late answers", || database.sql("SELECT count(*) FROM attempt") == "16");
        }
        wait_until("an empty outbox", || doomed.names("outbox").is_empty());
        assert_eq!((heir.messages("--state=delivered").len(), retail.inbox().len()), (12, 12));
        assert!(retail.inbox().into_iter().collect::<BTreeSet<_>>() == documents);
        heir.ok("audit");
    }
}
