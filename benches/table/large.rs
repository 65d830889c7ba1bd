//! Messages of a gigabyte and more. The one that the agent sends is the one that it is then given.

use crate::{
    Bench, GIB, bare,
    load::{CONNECTIONS, Connection, Load, new_message_id, request_head, with_exchanges},
    messages::{Keys, document},
    partner::Sender,
    server::Server,
    table::{Figures, Table},
};
use std::{
    fs::{self, File},
    io::{self, Write},
    net::SocketAddr,
    path::{Path, PathBuf},
    sync::atomic::{AtomicBool, Ordering::Relaxed},
};

const MIB: usize = 1 << 20;

pub struct Large {
    pub sent: Figures,
    headers: String,
    body: PathBuf,
    mic: String,
    _sender: Sender,
}

impl Large {
    pub fn send(keys: &Keys, under: &Path, bytes: u64) -> Large {
        Large::send_under(keys, under, bytes, "")
    }

    pub fn send_under(keys: &Keys, under: &Path, bytes: u64, settings: &str) -> Large {
        let sender = Sender::with_settings(keys, under, settings);
        let (path, block) = (sender.agent.path("large.edi"), document(0, MIB));
        let mut file = File::create(&path).unwrap();
        (0..bytes / MIB as u64).for_each(|_| file.write_all(&block).unwrap());
        file.sync_all().unwrap();
        let sent = sender.send(keys, "-fNlarge.edi", 1, || true);
        fs::remove_file(path).unwrap();
        let message = sender.agent.ctl("showmessage 1");
        let (body, mic) = (message["archive"].as_str().unwrap(), message["mic"].as_str().unwrap());
        let mic = mic.split(',').next().unwrap().to_owned();
        Large { sent, headers: sender.last_headers(), body: sender.agent.path(body), mic, _sender: sender }
    }

    pub fn post(&self, keys: &Keys, to: SocketAddr) {
        let (id, mut body) = (new_message_id(), File::open(&self.body).unwrap());
        let answer = Connection::new(to).post(|stream| {
            stream.write_all(&request_head(&self.headers, &id, body.metadata()?.len()))?;
            let mut left = body.metadata()?.len() as usize;
            while left > 0 {
                left -= rustix::fs::sendfile(&*stream, &mut body, None, left)?;
            }
            io::Result::Ok(())
        });
        keys.check_receipt(&answer, &id, &self.mic);
    }

    pub fn receive(&self, keys: &Keys, server: &Server) -> Figures {
        let ((), figures) = server.measure(|| self.post(keys, server.address));
        let sizes: Vec<_> = server.inbox().map(|file| file.metadata().unwrap().len()).collect();
        assert_eq!(sizes, [self.sent.bytes], "the inbox");
        Figures { bytes: self.sent.bytes, ..figures }
    }
}

fn report(table: &mut Table, work: &str, copies: &str, runs: [Vec<Figures>; 3]) {
    let [crypto, writing, ours] = runs.map(Figures::median);
    table.row(work, "bare SHA-256 and AES", &crypto);
    table.row(work, &format!("bare writing of {copies}"), &writing);
    table.row(work, "p2pagent", &ours);
    let share = crypto.wall.max(writing.wall).as_secs_f64() / ours.wall.as_secs_f64();
    table.at_least(&format!("{work}: speed ÷ the slower bare run"), share, 0.7);
    table.at_most(&format!("{work}: peak MiB"), ours.peak_mib.unwrap(), 32.0);
}

pub fn run(Bench { keys, table, .. }: &mut Bench, bytes: u64, under: &Path, place: &str) {
    let (mut sends, mut receives): ([Vec<Figures>; 3], [Vec<Figures>; 3]) = Default::default();
    for _ in 0..if bytes > GIB { 1 } else { 3 } {
        sends[0].push(bare::digest_and_cipher(bytes, true));
        sends[1].push(bare::write(under, bytes, 1));
        let large = Large::send(keys, under, bytes);
        sends[2].push(large.sent.clone());
        receives[0].push(bare::digest_and_cipher(bytes, false));
        receives[1].push(bare::write(under, bytes, 2));
        receives[2].push(large.receive(keys, &Server::receiver(keys, under, "")));
    }
    report(table, &format!("Receive {} GiB, {place}", bytes / GIB), "two copies", receives);
    report(table, &format!("Send {} GiB, {place}", bytes / GIB), "one copy", sends);
}

pub fn beside_small(Bench { keys, table, disk }: &mut Bench) {
    let (load, large, agent) = (Load::new(keys), Large::send(keys, disk, GIB), Server::receiver(keys, disk, ""));
    load.run_count(&agent, 500);
    let alone = load.run_count(&agent, 6000);
    let is_through = AtomicBool::new(false);
    let (exchanges, figures) = agent.measure(|| {
        std::thread::scope(|scope| {
            scope.spawn(|| {
                large.post(keys, agent.address);
                is_through.store(true, Relaxed);
            });
            load.post(agent.address, CONNECTIONS, |_| !is_through.load(Relaxed))
        })
    });
    load.check(&exchanges);
    assert_eq!(agent.count_inbox(), 500 + alone.count + exchanges.len() + 1, "documents in the inbox");
    let beside = with_exchanges(Figures { cpu: Default::default(), ..figures }, &exchanges);
    table.row("Receive 4 KiB, alone", "p2pagent", &alone);
    table.row("Receive 4 KiB, beside 1 GiB", "p2pagent", &beside);
    table.at_most("4 KiB beside 1 GiB: p99 ÷ p99 alone", beside.percentile(99) / alone.percentile(99), 3.0);
}
