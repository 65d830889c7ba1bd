//! A Router in front of a Transport whose ledger is in PostgreSQL.

use crate::{
    Bench, GIB,
    large::Large,
    load::{CONNECTIONS, Load, with_exchanges},
    postgres::Postgres,
    server::{Server, cpu_of, stat_field, wait_until},
    table::{Figures, millis},
};
use std::{net::UdpSocket, path::PathBuf, time::Duration};

const COUNT: usize = 15_000;

/// The server's, with that of its sessions, ended or not.
fn cpu_of_server(pid: u64) -> Duration {
    let own = PathBuf::from(format!("/proc/{pid}"));
    let sessions = std::fs::read_dir("/proc")
        .unwrap()
        .flatten()
        .map(|entry| entry.path())
        .filter(|other| stat_field(other, 4) == pid);
    let ended = Duration::from_millis(10 * (stat_field(&own, 16) + stat_field(&own, 17)));
    sessions.map(|session| cpu_of(&session)).sum::<Duration>() + cpu_of(&own) + ended
}

pub fn run(Bench { keys, table, disk }: &mut Bench) {
    let postgres = Postgres::start();

    let beacons = UdpSocket::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let cluster = format!("set --cluster-secret=0123456789abcdef --beacon-port={beacons}");
    let router = Server::agent(keys, disk, &format!("{cluster}\nstart rhttp://ADDRESS/\nstart router"));
    let database = postgres.connect();
    let transport = Server::receiver(keys, disk, &format!("{cluster}\n{database}\nstart beacon"));
    wait_until("the beacon", Duration::from_millis(10), || router.ctl("status")["counts"]["transports"] == 1);

    let load = Load::new(keys);
    load.post(router.address, CONNECTIONS, |n| n < 500);
    let trips = || transport.ctl("status")["counts"]["database_round_trips"].as_f64().unwrap();
    let before = (trips(), cpu_of_server(postgres.pid));
    let ((exchanges, routing), receiving) =
        transport.measure(|| router.measure(|| load.post(router.address, CONNECTIONS, |n| n < COUNT)));
    let (trips, database) = (trips() - before.0, cpu_of_server(postgres.pid) - before.1);
    load.check(&exchanges);
    assert_eq!(transport.count_inbox(), 500 + COUNT, "documents in the inbox");
    let (routing, receiving) = (with_exchanges(routing, &exchanges), Figures { count: COUNT, ..receiving });
    table.row("Receive 4 KiB, cluster", "Router", &routing);
    table.row("Receive 4 KiB, cluster", "Transport", &receiving);
    table.at_most("Cluster: the Router's CPU ÷ the Transport's", routing.cpu_each() / receiving.cpu_each(), 0.15);
    table.fact("Cluster: database round trips for each message", trips / COUNT as f64);
    table.fact("Cluster: PostgreSQL's CPU ms for each message", millis(database) / COUNT as f64);

    let large = Large::send(keys, disk, GIB);
    let (((), routing), receiving) = transport.measure(|| router.measure(|| large.post(keys, router.address)));
    assert_eq!(transport.count_inbox(), 500 + COUNT + 1, "documents in the inbox");
    table.row("Receive 1 GiB, cluster", "Router", &Figures { bytes: GIB, ..routing.clone() });
    table.row("Receive 1 GiB, cluster", "Transport", &Figures { bytes: GIB, ..receiving });
    table.at_most("Cluster: 1 GiB through the Router, peak MiB", routing.peak_mib.unwrap(), 32.0);
}
