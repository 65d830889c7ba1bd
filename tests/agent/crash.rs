//! Two agents exchange documents while they are killed and their network misbehaves.
//!
//! `CRASH_SEED` picks the documents, the victims and the faults. Scheduling is the machine's.

use crate::support::*;
use std::{
    collections::BTreeMap,
    fs,
    io::{BufReader, Write},
    net::{SocketAddr, TcpListener, TcpStream},
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering::SeqCst},
    },
    thread::sleep,
    time::Duration,
};

#[test]
fn nothing_is_lost_or_doubled() {
    exchange(300, 20);
}

#[test]
#[ignore = "takes minutes"]
fn nothing_is_lost_or_doubled_at_length() {
    exchange(10_000, 250);
}

type Tally = Arc<Mutex<BTreeMap<&'static str, u64>>>;

/// Passes one connection's requests on, but cuts, stalls or repeats some.
fn relay(client: TcpStream, target: SocketAddr, random: &mut Random, tally: &Tally) -> Option<()> {
    let forward = |bytes: &[u8]| {
        let mut server = TcpStream::connect(target).ok()?;
        server.write_all(bytes).ok().map(|()| BufReader::new(server))
    };
    let mut client = BufReader::new(client);
    loop {
        let request = Message::read(&mut client)?.request();
        let faults = ["request cut", "answer lost", "answer cut", "stalled", "repeated at once", "repeated later"];
        let fault = faults.get(random.below(40) as usize).copied().unwrap_or("passed");
        *tally.lock().unwrap().entry(fault).or_default() += 1;
        let _twin = match fault {
            "request cut" => return forward(&request[..random.below(request.len() as u64) as usize]).map(drop),
            "stalled" => {
                sleep(Duration::from_millis(random.below(1500)));
                None
            }
            "repeated at once" => forward(&request),
            _ => None,
        };
        let answer = Message::read(&mut forward(&request)?)?;
        let bytes = answer.response(answer.status());
        match fault {
            "answer lost" => return None,
            "answer cut" => {
                return client.get_mut().write_all(&bytes[..random.below(bytes.len() as u64) as usize]).ok();
            }
            _ => client.get_mut().write_all(&bytes).ok()?,
        }
        if fault == "repeated later" {
            Message::read(&mut forward(&request)?);
        }
    }
}

fn unreliable_proxy(target: SocketAddr, mut random: Random, tally: Tally) -> String {
    let listener = TcpListener::bind(free_address()).unwrap();
    let url = format!("http://{}/", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        for client in listener.incoming().flatten() {
            let (mut random, tally) = (Random(random.below(u64::MAX)), tally.clone());
            std::thread::spawn(move || relay(client, target, &mut random, &tally));
        }
    });
    url
}

/// Its first line is its number. One in fifty is too large to stay in memory.
fn content(seed: u64, number: u64) -> Vec<u8> {
    let mut random = Random(seed ^ (number << 20));
    let len = if random.below(50) == 0 { 130_000 + random.below(500_000) } else { random.below(6000) };
    [format!("{number}\n").into_bytes(), random.bytes(len as usize)].concat()
}

fn start(home: Home, (us, partner): (&str, &str), own_url: &str, partner_url: &str) -> Agent {
    let more = format!(
        "addpair {us} {partner} {partner_url} {own_url} * * out -sC -e -r1 -n1000 -tr1s --parallel=8
         send http {us} {partner} -fPoutbox/0 -tC1s
         send http {us} {partner} -fPoutbox/1 -tC1s -oZ --async"
    );
    home.trading(us, partner, partner_url, &more).start()
}

fn exchange(documents: u64, kills: u64) {
    let seed = std::env::var("CRASH_SEED").map_or(4130, |seed| seed.parse().unwrap());
    let (mut random, tally, homes) = (Random(seed), Tally::default(), [Home::new(), Home::new()]);
    let urls =
        homes.each_ref().map(|home| unreliable_proxy(home.address, Random(random.below(1 << 60)), tally.clone()));
    let (inboxes, [acme, retail]) = (homes.each_ref().map(|home| home.path("inbox")), homes);
    let mut agents =
        [start(acme, ("ACME", "RETAIL"), &urls[0], &urls[1]), start(retail, ("RETAIL", "ACME"), &urls[1], &urls[0])];

    let (taken, is_over) = (Arc::new(Mutex::new(Vec::new())), Arc::new(AtomicBool::new(false)));
    let consumer = std::thread::spawn({
        let (taken, is_over) = (taken.clone(), is_over.clone());
        move || {
            let mut is_last = false;
            while !std::mem::replace(&mut is_last, is_over.load(SeqCst)) {
                for (side, file) in
                    (0..2).flat_map(|side| files_in(&inboxes[side]).into_iter().map(move |file| (side, file)))
                {
                    let bytes = fs::read(&file).unwrap();
                    fs::remove_file(file).unwrap();
                    let number: u64 =
                        str::from_utf8(bytes.split(|&byte| byte == b'\n').next().unwrap()).unwrap().parse().unwrap();
                    assert!(bytes == content(seed, number) && side as u64 != number % 2, "document {number} is wrong");
                    taken.lock().unwrap().push(number);
                }
                sleep(Duration::from_millis(3));
            }
        }
    });

    // Each kill comes after a share of the documents has arrived, so the kills meet live traffic.
    for round in 0..kills {
        let (first, last) = (documents * round / kills, documents * (round + 1) / kills);
        for number in first..last {
            agents[number as usize % 2]
                .write(&format!("outbox/{}/{number}.edi", number / 2 % 2), content(seed, number));
        }
        let wanted = (first + random.below(last - first)) * 9 / 10;
        wait_until("documents to arrive", || consumer.is_finished() || taken.lock().unwrap().len() as u64 >= wanted);
        sleep(Duration::from_millis(random.below(80)));
        let victim = &mut agents[random.below(2) as usize];
        victim.kill();
        victim.spawn();
    }
    for (agent, name) in agents.iter().zip(["ACME", "RETAIL"]) {
        wait_until("the agent to start", || agent.ctl("status").code == 0);
        wait_until("empty outboxes", || agent.names("outbox/0").is_empty() && agent.names("outbox/1").is_empty());
        let sends = agent.messages(&format!("--from={name}"));
        assert_eq!(sends.iter().find(|send| send["state"] != "delivered"), None);
        assert_eq!(sends.len() as u64, documents / 2);
    }
    for agent in &agents {
        wait_until("the last receipts", || agent.ok("status")["counts"]["outbound_transactions"] == 0);
        agent.ok("audit");
        assert!(agent.names("recycle").is_empty());
    }
    is_over.store(true, SeqCst);
    consumer.join().unwrap();
    let mut taken = taken.lock().unwrap();
    taken.sort();
    assert!(taken.iter().copied().eq(0..documents), "{} arrived of {documents}", taken.len());
    let tally = tally.lock().unwrap();
    assert_eq!(tally.len(), 7, "every kind of fault should have happened: {tally:?}");
    println!("seed {seed}: {documents} documents, {kills} kills, requests {tally:?}");
}
