//! A month of 40 partners on a clock that is handed in, through the real ledger, with two nodes that restart.
//!
//! A node looks only when a document has passed or at the time that it has asked for, and both then race.

mod plan;

use crate::{
    base::{clock::Clock, fault::Result, lifecycle::Lifecycle},
    documents::{Bookkeeper, Progress, reports::Report},
    language::plan::Planner,
    model::{Dimension, Message, PartnershipId, Scope, State},
    places::events::Events,
    protocol::edi::{Content, ListedSet},
    scheduler::Scheduler,
    store::{
        self, Store,
        ledger::{Db, MissFilter, Owner, tests::Postgres},
    },
};
use jiff::{SignedDuration, Timestamp, civil::date};
use plan::{Deadline, Document, Fate, Plan, end, march, start};
use std::{ops::Range, path::Path, sync::Arc};

const TICK: SignedDuration = SignedDuration::from_millis(1);

/// No node judges anything.
fn outage() -> Range<Timestamp> {
    march(17, 3) + TICK * 2..march(17, 15) + TICK * 2
}

/// When each of the two nodes is down. It starts afresh after each.
fn downtimes() -> [Vec<Range<Timestamp>>; 2] {
    [vec![march(3, 14)..march(5, 7), outage(), march(27, 0)..march(29, 0)], vec![march(13, 0)..march(15, 16), outage()]]
}

struct Node {
    bookkeeper: Bookkeeper,
    alarm: Option<Timestamp>,
}

impl Node {
    fn start(home: &Path, store: &Arc<Store>, scheduler: &Scheduler, now: Timestamp) -> Node {
        let plan = Planner::for_check(&home.join("p2pagent.cfg")).unwrap().plan;
        assert!(plan.errors.is_empty(), "{}", plan.errors[0].line);

        let registry = Arc::new(plan.registry);
        let bookkeeper = Bookkeeper::new(store.clone(), registry.clone(), Events::new(registry, scheduler.clone()));
        bookkeeper.definitions.change_file(|lines| *lines = plan.expectations);
        bookkeeper.definitions.end_of_file(now);
        Node { bookkeeper, alarm: None }
    }

    fn look(&mut self, now: Timestamp) {
        self.alarm = loop {
            if let Progress::Until(alarm) = self.bookkeeper.round(now).unwrap() {
                break alarm;
            }
        };
    }
}

fn commit(db: &Db, document: &Document) -> Result<()> {
    let Document { at, partner, kind, order, fate } = document;
    let theirs = PartnershipId::new(partner, "ACME");
    let (names, state) =
        if *fate == Fate::Received { (theirs, State::Received) } else { (theirs.reversed(), State::Sending) };
    let uid = store::new_uid(*at)?;
    let mut message = Message { size: 100, ..Message::new(uid.clone(), names, uid, state, *at) };
    db.messages().insert(&mut message)?;

    let set = ListedSet { position: 1, envelope: 1, kind: (*kind).to_owned(), number: None, control: "1".to_owned() };
    let mut rows = vec![Content::Set(set)];
    rows.extend(order.clone().map(|number| Content::Order { set: 1, number }));
    db.documents().add(&Owner::of(&message), &rows)?;

    message.state = match fate {
        Fate::Received => return db.movements().note_arrival(&message),
        Fate::Delivered => State::Delivered,
        Fate::Failed => State::Failed,
    };
    db.movements().note_end_of_send(&message, *at)?;
    db.messages().update(&mut message)
}

/// Each line of the alerts, as "TIME PARTNER: expectation NAME is missed ORDER".
fn take_alerts(store: &Store, now: Timestamp) -> Vec<String> {
    let mut found = Vec::new();
    while store.ledger.read(|db| db.alerts().any_to_come()).unwrap() {
        let all_due = Timestamp::MAX..=Timestamp::MAX;
        let alerts = store.ledger.write(move |db| db.alerts().take_due(&all_due, now)).wait().unwrap();

        for line in alerts.iter().flat_map(|alert| alert.lines.lines()) {
            let (topic, sentence) = line.split_once(' ').unwrap().1.rsplit_once(": ").unwrap();
            let order = sentence.split(' ').find(|word| word.starts_with("PO")).unwrap_or_default();
            found.push(format!("{now} {topic} {order}"));
        }
    }
    found
}

/// A deadline is judged in the millisecond after it, or else as soon as a node is back.
fn expected_alerts(deadline: &Deadline) -> Vec<String> {
    let Deadline { expectation, partner, order, warning, due, met } = deadline;
    let seen = |time: Timestamp| if outage().contains(&(time + TICK)) { outage().end } else { time + TICK };

    let warned = Some(seen(*warning)).filter(|time| time < due && met.is_none_or(|met| met > *time));
    let missed = Some(seen(*due)).filter(|_| met.is_none_or(|met| met > *due));
    let order = order.as_deref().unwrap_or_default();
    [(warned, "is due soon"), (missed, "is missed")]
        .into_iter()
        .filter_map(|(time, verdict)| Some((time.filter(|time| *time < end())?, verdict)))
        .map(|(time, verdict)| format!("{time} {partner}: expectation {expectation} {verdict} {order}"))
        .collect()
}

/// Gives the alerts.
fn live_through(plan: &Plan, home: &Path, stores: &[Arc<Store>; 2]) -> Vec<String> {
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    let scheduler = Scheduler::new(runtime.handle().clone(), Clock::system(), Lifecycle::default());
    let downtimes = downtimes();
    let mut nodes = [None, None];
    let mut documents = plan.documents.as_slice();
    let mut alerts = Vec::new();

    let mut now = start();
    while now < end() {
        for ((node, downtimes), store) in nodes.iter_mut().zip(&downtimes).zip(stores) {
            let is_up = !downtimes.iter().any(|downtime| downtime.contains(&now));
            *node = is_up.then(|| node.take().unwrap_or_else(|| Node::start(home, store, &scheduler, now)));
        }

        let passing = documents.split_off(..documents.partition_point(|document| document.at <= now)).unwrap().to_vec();
        if !passing.is_empty() {
            let ledger = &stores[documents.len() % 2].ledger;
            ledger.write(move |db| passing.iter().try_for_each(|document| commit(db, document))).wait().unwrap();
        }
        std::thread::scope(|scope| {
            for node in nodes.iter_mut().flatten() {
                scope.spawn(move || node.look(now));
            }
        });
        alerts.extend(take_alerts(&stores[0], now));

        let alarms = nodes.iter().flatten().filter_map(|node| node.alarm);
        let restarts = downtimes.iter().flatten().map(|downtime| downtime.end).filter(|back| *back > now);
        now = alarms.chain(restarts).chain(documents.first().map(|document| document.at)).min().unwrap();
    }
    alerts
}

#[track_caller]
fn assert_same(mut found: Vec<String>, mut expected: Vec<String>) {
    found.sort();
    expected.sort();
    let first_difference = found.iter().zip(&expected).find(|(found, expected)| found != expected);
    assert_eq!(first_difference, None);
    assert_eq!(found.len(), expected.len());
}

fn check_month(home: &Path, stores: [Arc<Store>; 2]) {
    std::fs::write(home.join("p2pagent.cfg"), plan::configuration()).unwrap();
    std::fs::write(home.join("holidays.txt"), plan::HOLIDAY_FILE).unwrap();
    let plan = Plan::new();
    let ledger = &stores[0].ledger;

    let alerts = live_through(&plan, home, &stores);
    let alert_count = alerts.len();
    assert_same(alerts, plan.deadlines.iter().flat_map(expected_alerts).collect());

    let all = MissFilter { includes_cleared: true, ..MissFilter::default() };
    let misses = ledger.read(|db| db.misses().find(&Scope::All, &all, 10_000)).unwrap();
    let is_missed = |deadline: &&Deadline| deadline.due < end() && deadline.met.is_none_or(|met| met > deadline.due);
    let planted =
        plan.deadlines.iter().filter(is_missed).map(|Deadline { expectation, partner, order, due, met, .. }| {
            let order = order.as_deref().unwrap_or_default();
            format!("{due} {expectation} {partner} {order} {:?}", met.filter(|met| *met < end()))
        });
    let recorded = misses.iter().map(|miss| {
        format!("{} {} {} {} {:?}", miss.due, miss.expectation.name, miss.id.partner, miss.id.number, miss.cleared)
    });
    assert_same(recorded.collect(), planted.collect());
    println!("{} documents, {} misses, {alert_count} alerts", plan.documents.len(), misses.len());
    assert!(misses.len() > 150 && alert_count > 2 * misses.len());

    let days = date(2027, 1, 1)..=date(2027, 12, 31);
    let report = ledger.read(|db| Report::make(db, &Scope::All, None, days, &[Dimension::Direction])).unwrap();
    let count = |fate| plan.documents.iter().filter(|document| document.fate == fate).count() as u64;
    let totals: Vec<_> = report.rows.iter().map(|row| (row.documents, row.failures)).collect();
    assert_eq!(totals, [(count(Fate::Received), 0), (count(Fate::Delivered), count(Fate::Failed))]);
}

fn open_store(home: &Path, name: &str) -> Arc<Store> {
    Arc::new(Store::open(&home.join(name)).unwrap())
}

#[test]
fn each_planted_miss_is_reported_once_and_nothing_else_on_sqlite() {
    let home = tempfile::tempdir().unwrap();
    let store = open_store(home.path(), "both");
    check_month(home.path(), [store.clone(), store]);
}

#[test]
fn each_planted_miss_is_reported_once_and_nothing_else_on_postgres() {
    let Some(postgres) = Postgres::start() else { return };
    let home = tempfile::tempdir().unwrap();
    let join = |node| {
        let store = open_store(home.path(), node);
        store.ledger.switch(postgres.backend_of(node));
        store.ledger.write(|_| Ok(())).wait().unwrap();
        store
    };
    check_month(home.path(), ["north", "south"].map(join));
}
