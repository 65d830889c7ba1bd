//! Messages of 4 KiB.

use crate::{
    Bench, bare,
    load::{Load, SMALL},
    messages::{Keys, document},
    partner::Sender,
    server::Server,
    table::Figures,
};
use std::{fs, path::Path};

const ROUNDS: usize = 3;
const FILES: usize = 10_000;

pub fn run(Bench { keys, table, disk }: &mut Bench) {
    let load = Load::new(keys);
    let (agent, peer) = (Server::receiver(keys, disk, ""), Server::pyas2lib(keys, disk));
    load.run_count(&agent, 500);
    load.run_count(&peer, 50);
    // In turns, so that a machine whose speed drifts treats all alike.
    let mut runs: [Vec<Figures>; 3] = Default::default();
    for _ in 0..ROUNDS {
        runs[0].push(bare::rsa(keys, 1500));
        runs[1].push(load.run_count(&agent, 6000));
        runs[2].push(load.run_count(&peer, 400));
    }
    let [limit, ours, theirs] = runs.map(Figures::median);
    table.row("Receive 4 KiB", "two bare RSA operations", &limit);
    table.row("Receive 4 KiB", "p2pagent", &ours);
    table.row("Receive 4 KiB", "pyas2lib", &theirs);
    table.at_most("Receive 4 KiB: CPU ÷ two bare RSA operations", ours.cpu_each() / limit.cpu_each(), 1.5);
    table.at_least("Receive 4 KiB: rate ÷ pyas2lib's", ours.rate() / theirs.rate(), 10.0);

    let sent = send_from_outbox(keys, disk, FILES, "");
    table.row("Send 4 KiB from an outbox", "p2pagent", &sent);
    table.at_least("Send 4 KiB: rate ÷ the receive rate", sent.rate() / ours.rate(), 0.7);
}

pub fn send_from_outbox(keys: &Keys, under: &Path, files: usize, settings: &str) -> Figures {
    let sender = Sender::with_settings(keys, under, settings);
    let outbox = sender.agent.path("outbox");
    fs::create_dir(&outbox).unwrap();
    (0..files).for_each(|n| fs::write(outbox.join(format!("{n:05}.edi")), document(n, SMALL)).unwrap());
    rustix::fs::sync();
    sender.send(keys, "-fPoutbox -tC30s", files, || sender.agent.files("outbox").next().is_none())
}
