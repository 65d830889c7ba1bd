//! Each order gets one 997, and each 997 a number of its own, whatever dies.

use super::*;
use crate::cluster::ledger::node;
use std::{
    collections::{BTreeMap, BTreeSet},
    io::{BufReader, Write},
    net::{SocketAddr, TcpStream},
    sync::atomic::{AtomicU32, Ordering::SeqCst},
};

const SETTINGS: &str = "set --acknowledge=997 --control-start=1000 --lease=2s -n1000";
const KILLS: u32 = 8;

/// False if the node was down, or died before it answered.
fn is_taken(node: SocketAddr, request: &Message) -> bool {
    let Ok(mut stream) = TcpStream::connect(node) else { return false };
    let answer = stream.write_all(&request.request()).ok().and_then(|()| Message::read(&mut BufReader::new(stream)));
    answer.is_some_and(|answer| answer.status() == 200)
}

/// Every fifth order is posted again, to the next node. Each kill comes in the middle of a share of the orders.
fn post_through_kills(nodes: &mut [Agent], orders: u32) {
    let addresses: Vec<_> = nodes.iter().map(|node| node.address).collect();
    let next = AtomicU32::new(1);
    let allowed = AtomicU32::new(0);
    let post = || {
        while let Some(number) = Some(next.fetch_add(1, SeqCst)).filter(|number| *number <= orders) {
            wait_until("the next kill", || number <= allowed.load(SeqCst));
            let request = document(x12(number)).as2();
            let mut turn = addresses.iter().cycle().skip(number as usize % addresses.len());
            for _ in 0..1 + u32::from(number.is_multiple_of(5)) {
                wait_until("an answer", || is_taken(*turn.next().unwrap(), &request));
            }
        }
    };

    std::thread::scope(|scope| {
        for _ in 0..6 {
            scope.spawn(post);
        }
        let share = orders / KILLS;
        for round in 0..KILLS {
            allowed.store((round + 1) * share, SeqCst);
            wait_until("orders", || next.load(SeqCst) > round * share + share / 2);
            nodes[round as usize % addresses.len()].crash_and_restart();
        }
        allowed.store(orders, SeqCst);
    });
}

/// A 997 that is posted again after a kill keeps its Message-ID, by which the partner knows it.
fn assert_each_is_answered_once(partner: &Partner, sql: impl Fn(&str) -> String, orders: u32) {
    wait_until("the 997s", || sql("SELECT count(*) FROM message WHERE state = 'sent'") == orders.to_string());
    assert_eq!(sql("SELECT count(*) FROM owed_reply"), "0");
    assert_eq!(sql("SELECT count(*), count(warning) FROM message"), format!("{}|0", 2 * orders));

    let requests =
        partner.seen().into_iter().map(|seen| (seen.request.header("Message-ID").to_owned(), seen.request.text()));
    let distinct: BTreeSet<_> = requests.collect();
    let replies: BTreeMap<_, _> = distinct.iter().cloned().collect();
    assert_eq!([distinct.len(), replies.len()], [orders as usize; 2]);

    let numbers = |tag: &str, element: usize| -> BTreeSet<u32> {
        let number = |reply: &String| {
            reply.split('~').find(|segment| segment.starts_with(tag))?.split('*').nth(element)?.parse().ok()
        };
        replies.values().map(|reply| number(reply).unwrap()).collect()
    };
    assert!(numbers("AK1", 2).into_iter().eq(1..=orders));
    assert!(numbers("ISA", 13).into_iter().eq(1000..1000 + orders));
    assert!(numbers("GS", 6).into_iter().eq(1000..1000 + orders));
}

#[test]
fn through_kills_and_repeats() {
    let partner = Partner::answering(200);
    let mut nodes = [Agent::acme(&partner.url, SETTINGS)];
    post_through_kills(&mut nodes, 400);
    assert_each_is_answered_once(&partner, |statement| nodes[0].sql(statement), 400);
}

#[test]
fn through_kills_and_repeats_on_two_nodes() {
    needs!(Postgres::is_installed(), "PostgreSQL");
    let database = Database::new();
    let partner = Partner::answering(200);
    let mut nodes = [(); 2].map(|()| node(&database, &partner.url, SETTINGS).start());
    let orders = load(2000) as u32;
    post_through_kills(&mut nodes, orders);
    assert_each_is_answered_once(&partner, |statement| database.sql(statement), orders);
}

#[test]
fn no_control_number_comes_again_after_a_move_into_a_shared_ledger() {
    needs!(Postgres::is_installed(), "PostgreSQL");
    let database = Database::new();
    let partner = Partner::answering(200);
    let answer = |agent: &Agent| {
        let earlier = partner.seen().len();
        assert!(is_taken(agent.address, &document(x12(unique())).as2()));
        let control: u32 = partner.request(earlier).text().split('*').nth(13).unwrap().parse().unwrap();
        wait_until("the 997", || agent.messages("--from=ACME").iter().all(|reply| reply["state"] == "sent"));
        control
    };

    // The shared ledger first has no series, then a lower one, and then a higher one.
    for (command, first, next) in [("dbconnect", 2000, 2001), ("dbmigrate", 3000, 3001), ("dbmigrate", 1000, 3002)] {
        let agent = Agent::acme(&partner.url, &format!("set --acknowledge=997 --control-start={first}"));
        assert_eq!(answer(&agent), first);

        agent.ok(&database.settings());
        agent.ok(command);
        assert_eq!(answer(&agent), next, "{command}");
    }
}

#[test]
fn a_node_makes_the_997s_that_a_dead_one_owed() {
    needs!(Postgres::is_installed(), "PostgreSQL");
    let database = Database::new();
    let partner = Partner::answering(200);
    let mut unable = node(&database, "*", SETTINGS).start();
    let _able = node(&database, &partner.url, SETTINGS).start();

    assert!(is_taken(unable.address, &document(x12(1)).as2()));
    unable.kill();
    assert_each_is_answered_once(&partner, |statement| database.sql(statement), 1);
}
