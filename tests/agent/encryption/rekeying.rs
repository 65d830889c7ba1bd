//! `rekey`, while documents come and go and the agent is killed.

use super::*;
use std::{
    collections::HashMap,
    io::{BufReader, Write},
    net::TcpStream,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    time::Duration,
};

/// How everything starts that is encrypted under the ledger's present data key.
pub fn present_header(agent: &Agent) -> Vec<u8> {
    let id = u64::from_str_radix(agent.sql("SELECT current_key FROM storage").trim(), 16).unwrap();
    [&b"\x89P2PENC\x01"[..], &id.to_be_bytes()].concat()
}

fn numbered(kind: &str, number: usize) -> Vec<u8> {
    marked(&format!("{kind}-{number}"), if number.is_multiple_of(3) { LARGE } else { SMALL })
}

fn try_post(address: SocketAddr, message: &Message) -> Option<Message> {
    let mut stream = TcpStream::connect(address).ok()?;
    stream.write_all(&message.request()).ok()?;
    Message::read(&mut BufReader::new(stream))
}

/// Posts each document until it has its receipt, as a partner does. Gives those that it has posted.
fn post_until(address: SocketAddr, is_over: &AtomicBool) -> Vec<Vec<u8>> {
    let mut posted = Vec::new();
    while !is_over.load(Relaxed) {
        let message = document(numbered("received", posted.len())).as2();
        let receipt = wait_for("a receipt", || try_post(address, &message).filter(|answer| answer.status() == 200));
        assert_eq!(receipt.disposition(), "processed");
        posted.push(message.body);
        std::thread::sleep(Duration::from_millis(40));
    }
    posted
}

/// Ends the traffic also when the test fails.
struct Ending<'a>(&'a AtomicBool);

impl Drop for Ending<'_> {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
    }
}

fn opens(home: &Home, key: &str) -> bool {
    home.write(KEY_FILE, key);
    home.run(&["check"]).code == 0
}

/// Kills the agent some time after `rekey` was given, and starts it with the one key that then opens its ledger.
fn rekey_and_kill(agent: &mut Agent, old: &str, new: &str, delay: Option<Duration>) -> String {
    let folder = agent.path("");
    let line = format!("rekey {new}");
    let rekey = std::thread::spawn(move || run(&folder, &["ctl", &line]).code == 0);
    match delay {
        Some(delay) => std::thread::sleep(delay),
        None => wait_until("the answer", || rekey.is_finished()),
    }
    agent.kill();
    let was_confirmed = rekey.join().unwrap();

    let has_changed = opens(agent, new);
    assert_ne!(opens(agent, old), has_changed, "exactly one key must open the ledger");
    assert!(has_changed || !was_confirmed);
    assert!(was_confirmed || delay.is_some());

    let key = if has_changed { new } else { old };
    agent.write(KEY_FILE, key);
    agent.start();
    key.to_owned()
}

#[test]
fn kills_during_rekey_under_traffic_lose_and_double_nothing() {
    let partner = Partner::answering(200);
    let (mut agent, api) = acme(&partner.url, WITH_KEY);
    let address = agent.address;
    let is_over = AtomicBool::new(false);
    let mut random = Random(16);
    let mut queued = Vec::new();

    let posted = std::thread::scope(|scope| {
        let posting = scope.spawn(|| post_until(address, &is_over));
        let ending = Ending(&is_over);
        let mut key = KEY.to_owned();
        for round in 0..6 {
            agent.ok("hold ACME RETAIL");
            for _ in 0..3 {
                let content = numbered("queued", queued.len());
                queue(&agent, &content, "");
                queued.push(content);
            }
            agent.ok("release ACME RETAIL");

            let delay = (round % 2 == 0).then(|| Duration::from_millis(random.below(400)));
            key = rekey_and_kill(&mut agent, &key, &format!("the-storage-key-of-round-{round}"), delay);
        }
        drop(ending);
        posting.join().unwrap()
    });

    agent.wait_count("sent", queued.len());
    wait_for_conversion(&agent);
    agent.ok("audit");
    assert_eq!(agent.sql("SELECT DISTINCT storage_key FROM archive"), agent.sql("SELECT current_key FROM storage"));

    // A send that a kill has cut short goes again under its Message-ID.
    let requests = partner.seen().into_iter().map(|seen| seen.request);
    let by_id: HashMap<_, _> =
        requests.map(|request| (request.header("Message-ID").to_owned(), request.body)).collect();
    assert!(sorted(by_id.into_values().collect()) == sorted(queued.clone()));
    assert!(sorted(agent.inbox()) == sorted(posted.clone()));
    assert!(api.payloads(&agent) == sorted([posted, queued].concat()));
}

#[test]
fn the_old_key_opens_nothing_afterwards() {
    let (mut agent, api) = acme("*", WITH_KEY);
    let documents = sorted(vec![marked("small", SMALL), marked("large", LARGE)]);
    documents.iter().for_each(|content| receive(&agent, content));
    agent.post(&document(marked("resumable", LARGE)).as2().with("ETag", "\"one\""));

    let old_header = present_header(&agent);
    let in_hex = if agent.database.is_some() { "encode(wrapped, 'hex')" } else { "hex(wrapped)" };
    let wrapped = agent.sql(&format!("SELECT {in_hex} FROM wrapped_key WHERE opener = 'storage-key'"));
    let wrapped = openssl::bn::BigNum::from_hex_str(wrapped.trim()).unwrap().to_vec();
    Kept::by(&agent).assert_shows(&[&old_header, &wrapped]);

    let changed = agent.ok(&format!("rekey {NEXT_KEY}"));
    assert_eq!(changed["data_key"], agent.sql("SELECT current_key FROM storage").trim());
    wait_for_conversion(&agent);

    // Whoever has the old key and an old backup has the old data key too.
    let kept = Kept::by(&agent);
    kept.assert_hides(&[&old_header, &wrapped]);
    kept.assert_hides(&[NEXT_KEY]);
    assert_has(agent.ok("listchanges"), "rekey ***");
    assert!(!agent.log().contains(NEXT_KEY));

    assert_has(refused_start(&mut agent), "the storage key is wrong");
    agent.write(KEY_FILE, NEXT_KEY);
    agent.start();
    let payloads = api.payloads(&agent);
    assert!(documents.iter().all(|content| payloads.contains(content)));
}
