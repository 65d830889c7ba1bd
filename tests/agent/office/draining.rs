//! A quorum queue destroys a message that has come back too often, so draining one must give nothing back.

use super::*;
use serde_json::json;
use std::{
    io::{Read, Write},
    net::{Shutdown, SocketAddr, TcpListener, TcpStream},
    time::Duration,
};

const PASS: &str = "send http MAILBOX MAILBOX -de -dsMAILBOXID=OUT";

fn pair(partner: &Partner, options: &str) -> String {
    format!("addpair ACME RETAIL {} * OUT * out {options}\n", partner.url)
}

fn put_orders(broker: &Broker, numbers: std::ops::Range<usize>) {
    // Every other one has no message-id, so that a redelivery would be sent twice.
    let order = |n| json!({ "id": (n % 2 == 1).then(|| format!("m{n}")), "body": format!("order {n}") });
    broker.put("OUT", numbers.map(order));
}

fn sorted_bodies(partner: &Partner) -> Vec<String> {
    let mut bodies = partner.bodies();
    bodies.sort();
    bodies
}

fn orders(count: usize) -> Vec<String> {
    (0..count).map(|n| format!("order {n}")).collect()
}

/// `queues` are `OUT` and `WO`, with their delivery limits.
fn outlast_the_ledger(queues: &[&str], outage: Duration) {
    needs!(Broker::is_installed() && Postgres::is_installed(), "RabbitMQ, Qpid Proton and PostgreSQL");
    let broker = Broker::start(queues);
    let database = Postgres::start().database();
    let partner = Partner::answering(200);
    let settings = [database.connect(), broker.settings(), pair(&partner, "")].concat();
    let mut agent = Home::new().configured(&format!("{settings}set -opmq://QM/WO\n{PASS} -tC10s")).start();

    let put_work_orders = |numbers: std::ops::Range<usize>| {
        for n in numbers.clone() {
            agent.write(&format!("{n}.edi"), format!("order {n}"));
        }
        broker.put("WO", numbers.map(|n| json!({ "body": format!("send http ACME RETAIL -fN{n}.edi") })));
    };
    put_orders(&broker, 0..1);
    put_work_orders(1..2);
    agent.wait_count("sent", 2);

    database.server.tell("stop");
    put_orders(&broker, 2..6);
    put_work_orders(6..10);
    agent.wait_log("repeating send s1 waits: queue OUT");
    agent.wait_log("work orders wait in mq://QM/WO");
    std::thread::sleep(outage);
    let refusal = agent.fails(PASS);
    assert!(refusal.contains("after 0 message(s)") && !refusal.contains("is held"), "{refusal}");

    // A stop gives back what is held, and an agent that starts without its ledger must take nothing.
    for _ in 0..2 {
        agent.crash_and_restart();
        agent.ctl(PASS);
    }
    database.server.tell("start");

    wait_until("all the orders", || partner.seen().len() >= 10);
    agent.wait_count("sent", 10);
    assert_eq!(sorted_bodies(&partner), orders(10));
    agent.kill();
    assert_eq!([broker.take_all("OUT").len(), broker.take_all("WO").len()], [0, 0]);
}

#[test]
fn no_order_is_lost_while_the_ledger_is_away() {
    outlast_the_ledger(&["OUT:1", "WO:1"], Duration::from_secs(6));
}

#[test]
#[ignore = "it takes over three minutes"]
fn no_order_is_lost_while_the_ledger_is_away_for_three_minutes() {
    outlast_the_ledger(&["OUT", "WO"], Duration::from_secs(180));
}

/// One test, since the broker is slow to start. `OUT` and `WO` drop a message the first time that it comes back.
#[test]
fn nothing_is_given_back_or_left_behind() {
    needs!(Broker::is_installed(), "RabbitMQ and Qpid Proton");
    let mut broker = Broker::start(&["OUT:0", "WO:0", "BACK"]);
    orders_wait_for_a_missing_certificate(&broker);
    a_pass_holds_what_it_cannot_store(&broker);
    a_rejected_message_is_kept(&broker);
    a_repeat_that_cannot_be_resent_holds_nothing_up(&broker);
    a_pass_ends_only_when_the_broker_says_so(&broker);
    a_held_message_that_the_broker_takes_back_is_sent_once(&mut broker);
}

fn orders_wait_for_a_missing_certificate(broker: &Broker) {
    let retail = Home::new().trading("RETAIL", "ACME", "*", "").start();
    let more = format!("{}addpair ACME RETAIL {} * OUT * out -e\n{PASS} -tC20ms", broker.settings(), retail.url());
    let agent = Agent::acme("*", &more);
    put_orders(broker, 0..1);
    agent.wait_count("sent", 1);

    agent.ok("removekey ACME RETAIL J");
    put_orders(broker, 1..4);
    agent.wait_log("waits: queue OUT: ACME -> RETAIL encrypts (-e) but has no partner certificate");
    assert_has(agent.fails(PASS), "no partner certificate");

    agent.ok("importkey ACME RETAIL J -fCretail.crt");
    agent.wait_count("sent", 4);
    let mut arrived: Vec<_> = retail.inbox().into_iter().map(|body| String::from_utf8(body).unwrap()).collect();
    arrived.sort();
    assert_eq!(arrived, orders(4));
}

/// Only a large message needs the spool folder.
fn break_spool(agent: &Agent) {
    std::fs::rename(agent.path("state/spool"), agent.path("state/spool.away")).unwrap();
    agent.write("state/spool", "");
}

fn mend_spool(agent: &Agent) {
    std::fs::remove_file(agent.path("state/spool")).unwrap();
    std::fs::rename(agent.path("state/spool.away"), agent.path("state/spool")).unwrap();
}

fn a_held_message_that_the_broker_takes_back_is_sent_once(broker: &mut Broker) {
    let partner = Partner::answering(200);
    let sending = (pair(&partner, "") + PASS + " -tC100ms").replace("OUT", "BACK");
    let agent = Agent::acme("*", &(broker.settings() + &sending));
    let large = "x".repeat(300_000);
    break_spool(&agent);
    broker.put("BACK", [&large, "last"].map(|body| json!({ "body": body })));
    agent.wait_log("waits: queue BACK");

    broker.tell("crash");
    agent.wait_log("has taken its message back");
    mend_spool(&agent);
    broker.tell("start");

    wait_until("the last one", || partner.bodies().iter().any(|body| body == "last"));
    agent.wait_count("sent", 2);
    assert_eq!(agent.messages("").len(), 2);
    assert!(sorted_bodies(&partner) == ["last", &large]);
}

fn a_repeat_that_cannot_be_resent_holds_nothing_up(broker: &Broker) {
    let partner = Partner::answering(400);
    let agent = Agent::acme("*", &(broker.settings() + &pair(&partner, "")));
    let order = json!({ "id": "same", "body": "order", "properties": { "filename": "again.edi" } });
    broker.put("OUT", [order.clone()]);
    agent.ok(&format!("{PASS} -e"));
    agent.wait_count("failed", 1);

    // The first send must encrypt, and this pass need not.
    agent.ok("removekey ACME RETAIL J");
    broker.put("OUT", [order, json!({ "body": "next" })]);
    assert_eq!(agent.ok(PASS).as_array().unwrap().len(), 1);
    assert_has(agent.wait_log("it repeats message 1, which cannot be resent"), "it is kept as error/again");
}

fn a_pass_holds_what_it_cannot_store(broker: &Broker) {
    let partner = Partner::answering(200);
    let agent = Agent::acme("*", &(broker.settings() + &pair(&partner, "")));
    let large = "x".repeat(300_000);
    broker.put("OUT", ["first", &large, "last"].map(|body| json!({ "body": body })));

    break_spool(&agent);
    assert_has(agent.fails(PASS), "has stopped after 1 message(s)");
    assert_has(agent.fails(PASS), "one message of queue OUT is held");

    mend_spool(&agent);
    wait_until("a pass to succeed", || agent.ctl(PASS).code == 0);
    agent.wait_count("sent", 3);
    assert!(sorted_bodies(&partner) == ["first", "last", &large]);
}

fn a_rejected_message_is_kept(broker: &Broker) {
    let partner = Partner::answering(200);
    let settings = broker.settings() + &pair(&partner, "") + "set -opmq://QM/WO --alert=alerts -ef-";
    let agent = Agent::acme("*", &settings);
    let map = json!({ "body": { "order": "PO-4711" }, "as_value": true });
    broker.put("OUT", [map.clone(), json!({ "body": "good" })]);
    broker.put("WO", [map]);

    assert_eq!(agent.ok(PASS).as_array().unwrap().len(), 1);
    wait_until("two alerts", || agent.names("alerts").len() == 2);
    let copies: Vec<_> = agent.names("error").into_iter().filter(|name| name.ends_with(".amqp")).collect();
    assert_eq!(copies.len(), 2);
    for name in copies {
        let decode =
            "import proton, sys; m = proton.Message(); m.decode(open(sys.argv[1], 'rb').read()); print(m.body)";
        let mut proton = std::process::Command::new("/usr/bin/python3");
        let output = proton.args(["-c", decode]).arg(agent.path("error").join(&name)).output().unwrap();
        assert_has(String::from_utf8_lossy(&output.stdout), "{'order': 'PO-4711'}");
        assert_has(agent.read(&format!("error/{name}.reason.txt")), "neither bytes nor text");
    }
}

/// A line to the broker that pauses before each 64 KiB, or less, that comes from it.
fn slow_line(broker: SocketAddr, pause: Duration) -> SocketAddr {
    fn copy(mut from: TcpStream, mut to: TcpStream, pause: Duration) {
        let mut block = vec![0; 64 * 1024];
        while let Ok(len @ 1..) = from.read(&mut block) {
            std::thread::sleep(pause);
            if to.write_all(&block[..len]).is_err() {
                break;
            }
        }
        let _ = to.shutdown(Shutdown::Write);
    }

    let listener = TcpListener::bind(free_address()).unwrap();
    let address = listener.local_addr().unwrap();
    std::thread::spawn(move || {
        for near in listener.incoming().flatten() {
            let far = TcpStream::connect(broker).unwrap();
            let (near_too, far_too) = (near.try_clone().unwrap(), far.try_clone().unwrap());
            std::thread::spawn(move || copy(near, far, Duration::ZERO));
            std::thread::spawn(move || copy(far_too, near_too, pause));
        }
    });
    address
}

fn a_pass_ends_only_when_the_broker_says_so(broker: &Broker) {
    // On the first line one message takes long. On the second, each one crosses with our question.
    let lines = [(30, vec!["x".repeat(4 << 20)]), (350, orders(3))];
    for (pause, bodies) in lines {
        let line = slow_line(broker.address, Duration::from_millis(pause));
        let partner = Partner::answering(200);
        let settings = broker.settings().replace(&broker.address.to_string(), &line.to_string());
        let agent = Agent::acme("*", &(settings + &pair(&partner, "")));
        broker.put("OUT", bodies.iter().map(|body| json!({ "body": body })));

        assert_eq!(agent.ok(&format!("{PASS} --wait")).as_array().unwrap().len(), bodies.len());
        assert!(sorted_bodies(&partner) == bodies);
    }
    assert!(broker.take_all("OUT").is_empty());
}
