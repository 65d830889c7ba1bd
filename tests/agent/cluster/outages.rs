//! PostgreSQL goes away at a bad moment, or hands over to its standby.

use crate::support::*;
use std::{
    io,
    net::{Shutdown, SocketAddr, TcpListener, TcpStream},
    sync::{Arc, Mutex},
};

fn acme_on(database: &Database, hosts: &str, partner_url: &str) -> Agent {
    let home = Home::new().trading("ACME", "RETAIL", partner_url, "");
    let connect = format!("{}\nset -dh{hosts}\ndbconnect\n", database.settings());
    home.write("p2pagent.cfg", connect + &home.read("p2pagent.cfg"));
    home.start()
}

/// One address that leads to whichever server `target` names, as a name in DNS does. Open connections stay.
fn moving_address(target: Arc<Mutex<SocketAddr>>) -> SocketAddr {
    let listener = TcpListener::bind(free_address()).unwrap();
    let address = listener.local_addr().unwrap();
    std::thread::spawn(move || {
        for near in listener.incoming().flatten() {
            let Ok(far) = TcpStream::connect(*target.lock().unwrap()) else { continue };
            for (mut from, mut to) in [(near.try_clone().unwrap(), far.try_clone().unwrap()), (far, near)] {
                std::thread::spawn(move || (io::copy(&mut from, &mut to), to.shutdown(Shutdown::Both)));
            }
        }
    });
    address
}

#[test]
fn a_good_receipt_is_not_blamed_for_an_outage() {
    needs!(Postgres::is_installed(), "PostgreSQL");
    let database = Postgres::start().database();
    let gate = Gate::default();
    let held = gate.clone();
    // Its MIC is in another digest than ours, so checking it takes the archive.
    let partner = Partner::new(move |request, _| {
        held.pass();
        receipt(request, "processed").response(200)
    });
    let agent = acme_on(&database, &database.server.address.to_string(), &partner.url);
    let id = agent.queue("-sC -r --digest=sha512");
    partner.request(0);

    database.server.tell("stop");
    agent.wait_log("trying again");
    gate.open();
    agent.wait_log("waits to be checked");
    database.server.tell("start");

    wait_until("the database", || agent.ctl("listmessages").code == 0);
    agent.wait_state(&id, "delivered");
    assert_eq!(partner.seen().len(), 1);
}

#[test]
fn after_a_switchover_only_the_new_primary_is_read() {
    needs!(Postgres::is_installed(), "PostgreSQL");
    let database = Postgres::start().database();
    let (old, new) = (database.server.address, free_address());
    let target = Arc::new(Mutex::new(old));
    let by_name = acme_on(&database, &moving_address(target.clone()).to_string(), "*");
    let by_list = acme_on(&database, &format!("{old},{new}"), "*");
    assert_eq!(by_name.post(&document("before").as2()).disposition(), "processed");

    // The old primary comes back as a standby that gets no news, while the name still leads to it.
    database.server.tell(&format!("switch-over {} {}", new.ip(), new.port()));
    assert_has(by_name.fails("listmessages"), "does not allow writes");
    *target.lock().unwrap() = new;

    for (agent, count) in [(&by_name, 2), (&by_list, 3)] {
        let message = document(count.to_string()).as2();
        wait_until("the new primary", || agent.post(&message).status() == 200);
        assert_eq!(agent.messages("").len(), count);
    }
}

#[test]
fn a_database_that_has_been_emptied_is_not_begun_afresh() {
    needs!(Postgres::is_installed(), "PostgreSQL");
    let database = Database::new();
    let mut agent = acme_on(&database, &database.server.address.to_string(), "*");
    let message = document(ORDER).as2();
    agent.post(&message);

    database.server.tell(&format!("postgres DROP DATABASE {} WITH (FORCE)", database.name));
    database.server.tell(&format!("postgres CREATE DATABASE {}", database.name));
    agent.wait_log("Restore the database from a backup");
    assert_eq!(agent.post(&message).status(), 503);
    agent.crash_and_restart();
    assert_eq!((agent.post(&message).status(), agent.inbox().len()), (503, 1));

    agent.kill();
    std::fs::remove_file(agent.path("state/shared")).unwrap();
    agent.start();
    assert_eq!(agent.post(&document("next").as2()).disposition(), "processed");
}
