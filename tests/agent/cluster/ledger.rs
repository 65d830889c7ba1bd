//! Nodes that share PostgreSQL.

use super::*;
use std::{
    io::{Read, Write},
    net::{Shutdown, TcpListener, TcpStream},
    sync::{Arc, Mutex},
};

pub fn node(database: &Database, partner_url: &str, more: &str) -> Home {
    let home = Home::new().trading("ACME", "RETAIL", partner_url, more);
    home.write("p2pagent.cfg", database.connect() + &home.read("p2pagent.cfg"));
    home
}

#[test]
fn agents_that_start_together_migrate_once_and_see_each_others_duplicates() {
    needs!(Postgres::is_installed(), "PostgreSQL");
    let database = Database::new();
    let mut nodes = [(); 4].map(|()| node(&database, "*", "").unstarted(&[]));
    nodes.iter_mut().for_each(Agent::spawn);
    nodes.iter().for_each(|node| drop(node.wait_log("is ready")));
    assert_eq!(database.sql("SELECT version FROM format"), "1 2");
    for len in [10, 10, 10, 10, 300_000] {
        let message = document(vec![b'x'; len]).as2();
        let receipts = std::thread::scope(|scope| {
            nodes.each_ref().map(|node| scope.spawn(|| node.post(&message))).map(|post| post.join().unwrap())
        });
        assert!(
            receipts.iter().all(|receipt| receipt.disposition() == "processed" && receipt.body == receipts[0].body)
        );
    }
    assert_eq!(nodes.iter().map(|node| node.inbox().len()).sum::<usize>(), 5);
    assert_eq!(nodes[3].ok("audit")["archive_files"], 1);

    database.sql("INSERT INTO format VALUES (99)");
    assert_has(node(&database, "*", "").start().log(), "format version 99");
}

#[test]
fn a_receipt_may_land_on_any_node() {
    needs!(Postgres::is_installed(), "PostgreSQL");
    let (database, partner) = (Database::new(), Partner::answering(200));
    let [first, second] = [(); 2].map(|()| node(&database, &partner.url, "").start());
    let id = first.queue("-r --async");
    first.wait_state(&id, "awaiting-receipt");
    assert_eq!(second.post(&receipt(&partner.last(), "processed").addressed()).status(), 200);
    assert_eq!(first.ok(&format!("showmessage {id}"))["state"], "delivered");
}

#[test]
fn nodes_that_watch_one_outbox_and_one_table_take_each_item_once() {
    needs!(Postgres::is_installed(), "PostgreSQL");
    let (database, partner, shared) = (Database::new(), Partner::answering(200), Home::new());
    let watch = format!("send http ACME RETAIL -fP{} -tC1s", shared.path("outbox").display());
    let nodes = [(); 3].map(|()| node(&database, &partner.url, &watch).start());
    (0..200).for_each(|n| shared.write(&format!("outbox/{n}.edi"), n.to_string()));
    database
        .sql("INSERT INTO workorder (command) SELECT 'send http ACME RETAIL -fNorder.edi' FROM generate_series(1, 50)");
    wait_until("both to be empty", || {
        shared.names("outbox").is_empty() && database.sql("SELECT DISTINCT status FROM workorder") == "done"
    });
    nodes[0].wait_count("sent", 250);
    assert_eq!((partner.seen().len(), nodes[0].messages("").len()), (250, 250));
}

#[test]
fn without_its_database_an_agent_answers_503_and_then_catches_up() {
    needs!(Postgres::is_installed(), "PostgreSQL");
    let database = Postgres::start().database();
    let home = Home::new().configured(&format!("{}getpairs\nstart URL", database.connect()));
    let mut agent = home.start();
    agent.ok("insertpair RETAIL ACME * * * inbox in");
    database.server.tell("stop");
    agent.crash_and_restart();
    let message = document(ORDER).as2();
    assert_eq!(agent.post(&message).status(), 503);
    assert_has(&agent.ok("status")["data_source"], "not connected");
    database.server.tell("start");
    assert_eq!(
        wait_for("an answer", || Some(agent.post(&message)).filter(|answer| answer.status() != 503)).disposition(),
        "processed"
    );
    ["crash", "start"].iter().for_each(|word| drop(database.server.tell(word)));
    assert_eq!((agent.post(&message).disposition(), agent.inbox().len()), ("processed".into(), 1));
    assert!(!agent.log().contains("sesame"));
}

#[test]
fn tls_to_the_database_is_verified_on_request() {
    needs!(Postgres::is_installed(), "PostgreSQL");
    let (database, agent) = (Database::new(), Home::new().configured("").start());
    agent.ok(&format!("{} --db-ca=pki/ca.crt", database.settings()));
    assert_has(agent.fails("dbconnect"), "certificate verify failed");
    agent.ok(&format!("set --db-ca={} -dwwrong", database.server.certificate));
    assert_has(agent.fails("dbconnect"), "password authentication failed");
    agent.ok("set -dwsesame");
    agent.ok("dbconnect");
    let sql = "SELECT DISTINCT ssl FROM pg_stat_ssl JOIN pg_stat_activity USING (pid) WHERE application_name LIKE 'p2pagent %' AND datname = current_database()";
    assert_eq!(database.sql(sql), "t");
}

/// Passes bytes on, but breaks the connection that carries `marker` before or after the server gets it.
fn cutting_proxy(
    server: std::net::SocketAddr,
    marker: &'static [u8],
    cut: Arc<Mutex<Option<bool>>>,
) -> std::net::SocketAddr {
    let listener = TcpListener::bind(free_address()).unwrap();
    let address = listener.local_addr().unwrap();
    std::thread::spawn(move || {
        for client in listener.incoming().flatten() {
            let (server, cut) = (TcpStream::connect(server).unwrap(), cut.clone());
            let (mut back, mut answers) = (client.try_clone().unwrap(), server.try_clone().unwrap());
            std::thread::spawn(move || {
                let _ = std::io::copy(&mut answers, &mut back);
                std::io::copy(&mut answers, &mut std::io::sink())
            });
            std::thread::spawn(move || {
                let mut bytes = vec![0; 1 << 16];
                while let Ok(len @ 1..) = (&client).read(&mut bytes) {
                    let passes = memchr::memmem::find(&bytes[..len], marker).and_then(|_| cut.lock().unwrap().take());
                    passes.iter().for_each(|_| client.shutdown(Shutdown::Both).unwrap());
                    if passes == Some(false) || (&server).write_all(&bytes[..len]).is_err() {
                        break;
                    }
                }
                let _ = server.shutdown(Shutdown::Write);
            });
        }
    });
    address
}

#[test]
fn a_commit_whose_answer_is_lost_neither_loses_nor_doubles() {
    needs!(Postgres::is_installed(), "PostgreSQL");
    let (database, cut) = (Database::new(), Arc::new(Mutex::new(None)));
    // The archive copy travels with the COMMIT.
    let proxy = cutting_proxy(database.server.address, b"in doubt", cut.clone());
    let connect = format!("{} -dh{proxy} --db-tls=off\ndbconnect", database.settings());
    let agent = Home::new().configured(&format!("{connect}\naddpair RETAIL ACME * * * inbox in\nstart URL")).start();
    for (count, (passes, status, said)) in
        [(true, 200, "took effect"), (false, 503, "was undone")].into_iter().enumerate()
    {
        let message = document("in doubt").as2();
        // Where other work shares the transaction, the cut comes before the commit, and leaves no doubt.
        let answer = wait_for("a commit in doubt", || {
            *cut.lock().unwrap() = Some(passes);
            Some(agent.post(&message)).filter(|answer| {
                let is_in_doubt = || agent.log().matches("a commit is in doubt").count() > count;
                answer.status() == 200 || (!passes && is_in_doubt())
            })
        });
        assert_eq!(answer.status(), status);
        agent.wait_log(said);
        assert_eq!((agent.post(&message).disposition(), agent.inbox().len()), ("processed".into(), count + 1));
    }
    agent.ok("audit");
}

#[test]
fn dbmigrate_moves_the_queue_the_archive_and_the_duplicates() {
    needs!(Postgres::is_installed(), "PostgreSQL");
    let (database, partner) = (Database::new(), Partner::answering(200));
    let other = node(&database, "*", "").start();
    other.post(&document("takes the first id").as2());
    drop(other);

    let mut agent = Agent::acme(&partner.url, "");
    let received = document(vec![b'y'; 200_000]).as2();
    let first = agent.post(&received);
    agent.ok("hold ACME RETAIL");
    agent.ok("insertpair A B * * * * in");
    agent.write("outbox/big.edi", vec![b'x'; 3_000_000]);
    let id = agent.ok("send http ACME RETAIL -fPoutbox")[0]["id"].clone();
    let plain = agent.read("p2pagent.cfg");
    agent.write("p2pagent.cfg", database.connect() + &plain);
    agent.crash_and_restart();
    assert_has(agent.log(), "dbmigrate in place of dbconnect");
    assert_eq!(agent.post(&received).status(), 503);

    agent.write("p2pagent.cfg", format!("{}\ndbmigrate\n{plain}", database.settings()));
    agent.crash_and_restart();
    agent.wait_log("2 message(s) moved; 1 of them have new ids");
    agent.crash_and_restart();
    assert_eq!((agent.post(&received).body, agent.inbox().len()), (first.body, 1));
    agent.ok("release ACME RETAIL");
    agent.wait_state(&id, "sent");
    wait_until("an empty outbox", || agent.names("outbox").is_empty());
    assert_eq!((partner.seen().len(), partner.last().body.len()), (1, 3_000_000));
    assert_eq!((&agent.ok("audit")["messages"], &agent.ok("getpairs")["loaded"]), (&3.into(), &1.into()));
}

#[test]
fn check_tests_what_the_nodes_must_share() {
    needs!(Postgres::is_installed(), "PostgreSQL");
    let database = Database::new();
    let running = node(&database, "*", "").start();
    running.post(&document(ORDER).as2());
    assert_has(node(&database, "*", "").run(&["check"]).text, "is not shared with node");
    let sharing = node(&database, "*", &format!("addpair RETAIL ACME * * * {} in", running.path("inbox").display()));
    let output = sharing.run(&["check"]);
    assert!(
        output.code == 0 && !output.text.contains("not shared") && !sharing.path("state").exists(),
        "{}",
        output.text
    );
    assert_has(Lan::new().transport_home(Home::new(), "").run(&["check"]).text, "cannot see each other's duplicates");
}

#[test]
fn the_example_router_and_transport_run() {
    needs!(Postgres::is_installed(), "PostgreSQL");
    let (database, lan, [router, transport]) = (Database::new(), Lan::new(), [Home::new(), Home::new()]);
    let changes = [
        ("0.0.0.0:4080", router.address.to_string()),
        ("127.0.0.1:5080", transport.address.to_string()),
        ("localhost:5432 -dnp2pagent", format!("{} -dn{}", database.server.address, database.name)),
        ("../shared/inbox", "inbox".to_owned()),
        ("-gp1", format!("-gp1 --beacon-port={}", lan.0)),
    ];
    let [router, transport] = [(router, "router"), (transport, "transport")].map(|(home, name)| {
        let text = std::fs::read_to_string(format!("{}/config/{name}.cfg", env!("CARGO_MANIFEST_DIR"))).unwrap();
        home.write("p2pagent.cfg", changes.iter().fold(text, |text, (old, new)| text.replace(old, new)));
        home.start_under(&["env", "CLUSTER_SECRET=0123456789abcdef", "DB_PASSWORD=sesame"])
    });
    wait_pool(&router, 1);
    let message =
        document(ORDER).signed("retail", "").encrypted("acme", "-aes256").as2().with("AS2-From", "\"Big Retail\"");
    assert_eq!(
        (router.post(&message).verified("acme").disposition(), transport.inbox().len()),
        ("processed".into(), 1)
    );
    assert!(!(router.log() + &transport.log()).contains(" ERR "));
}

#[test]
fn a_configuration_that_forgets_dbconnect_doubles_nothing() {
    needs!(Postgres::is_installed(), "PostgreSQL");
    let (database, mut agent, message) = (Database::new(), Agent::acme("*", ""), document(ORDER).as2());
    agent.post(&message);
    for command in [&*database.settings(), "dbmigrate"] {
        agent.ok(command);
    }
    agent.kill();
    for output in [agent.run(&["-e"]), agent.run(&["check"])] {
        assert_has(output.text, "put dbconnect into the configuration");
    }
    agent.write("p2pagent.cfg", database.connect() + &agent.read("p2pagent.cfg"));
    agent.start();
    assert_eq!((agent.post(&message).disposition(), agent.inbox().len()), ("processed".into(), 1));
}

#[test]
fn a_copied_node_is_reported_and_reload_mends_a_password() {
    needs!(Postgres::is_installed(), "PostgreSQL");
    let database = Database::new();
    let (first, copy) = (node(&database, "*", "").start(), node(&database, "*", ""));
    let right = copy.read("p2pagent.cfg");
    copy.write("state/node", first.read("state/node"));
    copy.write("p2pagent.cfg", right.replace("sesame", "wrong"));
    let copy = copy.start();
    assert!(!first.log().contains("state/node"));
    copy.write("p2pagent.cfg", right);
    copy.ok("reload");
    for agent in [&first, &copy] {
        agent.wait_log("delete its state/node");
    }
}
