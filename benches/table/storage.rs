//! What `--storage-key` costs. Each kind of work runs without it and with it, in turns.

use crate::{
    Bench, GIB,
    large::Large,
    load::Load,
    server::Server,
    small,
    table::{Figures, Table},
};

const ROUNDS: usize = 5;
const FILES: usize = 3000;
const SETTINGS: [&str; 2] = ["", "set --storage-key=the-storage-key-of-the-benchmark"];

/// The runs without a key, and those with one.
type Runs = [Vec<Figures>; 2];

fn report(table: &mut Table, work: &str, runs: Runs) {
    let [plain, encrypted] = runs.map(Figures::median);
    table.row(work, "without a storage key", &plain);
    table.row(work, "with a storage key", &encrypted);

    let loss = 100.0 * (1.0 - encrypted.rate() / plain.rate());
    table.at_most(&format!("{work}: % of throughput that the storage key costs"), loss, 15.0);
}

/// Neither always goes first, since the second of two runs meets the first one's writes.
fn turns() -> impl Iterator<Item = usize> {
    (0..ROUNDS).flat_map(|round| [round % 2, 1 - round % 2])
}

pub fn run(Bench { keys, table, disk }: &mut Bench) {
    let load = Load::new(keys);
    let receivers = SETTINGS.map(|settings| Server::receiver(keys, disk, settings));
    for receiver in &receivers {
        load.run_count(receiver, 500);
    }

    let mut receives = Runs::default();
    let mut sends = Runs::default();
    for turn in turns() {
        receives[turn].push(load.run_count(&receivers[turn], 6000));
        sends[turn].push(small::send_from_outbox(keys, disk, FILES, SETTINGS[turn]));
    }
    drop(receivers);
    report(table, "Receive 4 KiB", receives);
    report(table, "Send 4 KiB from an outbox", sends);

    // Only an archive without a key has the message as it travels.
    let message = Large::send(keys, disk, GIB);
    let mut receives = Runs::default();
    let mut sends = Runs::default();
    for turn in turns() {
        receives[turn].push(message.receive(keys, &Server::receiver(keys, disk, SETTINGS[turn])));
        sends[turn].push(Large::send_under(keys, disk, GIB, SETTINGS[turn]).sent);
    }
    report(table, "Receive 1 GiB, disk", receives);
    report(table, "Send 1 GiB, disk", sends);
}
