//! AS2 Restart.

use super::*;
use std::{
    fs::File,
    io::{self, Read},
    net::{Shutdown, SocketAddr, TcpListener, TcpStream},
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::SeqCst},
    },
};

/// Cuts each connection after `share` bytes, ten times. Gives its URL, and the counts of bytes and cuts.
fn cutting_proxy(target: SocketAddr, share: u64) -> (String, Arc<[AtomicU64; 2]>) {
    let (listener, counts) = (TcpListener::bind(free_address()).unwrap(), Arc::<[AtomicU64; 2]>::default());
    let (url, shared) = (format!("http://{}/", listener.local_addr().unwrap()), counts.clone());
    std::thread::spawn(move || {
        for near in listener.incoming().flatten() {
            let (Ok(far), counts) = (TcpStream::connect(target), shared.clone()) else { continue };
            let (mut answers, mut back) = (far.try_clone().unwrap(), near.try_clone().unwrap());
            std::thread::spawn(move || (io::copy(&mut answers, &mut back), back.shutdown(Shutdown::Both)));
            std::thread::spawn(move || {
                let (mut block, mut passed) = (vec![0; 1 << 16], 0);
                while let Ok(len @ 1..) = (&near).read(&mut block) {
                    counts[0].fetch_add(len as u64, SeqCst);
                    passed += len as u64;
                    if (&far).write_all(&block[..len]).is_err() || (passed > share && counts[1].load(SeqCst) < 10) {
                        counts[1].fetch_add(u64::from(passed > share), SeqCst);
                        break;
                    }
                }
                let _ = (near.shutdown(Shutdown::Both), far.shutdown(Shutdown::Write));
            });
        }
    });
    (url, counts)
}

fn cut_ten_times(mebibytes: u64) {
    let (size, mut retail) = (mebibytes << 20, Home::new().trading("RETAIL", "ACME", "*", "").start());
    let (url, counts) = cutting_proxy(retail.address, size / 12);
    let (mut acme, mut random) = (Agent::acme(&url, ""), Random(5));
    let mut file = File::create(acme.path("order.edi")).unwrap();
    (0..mebibytes).for_each(|_| file.write_all(&random.bytes(1 << 20)).unwrap());
    let id = acme.queue("-sC -e -r1 --restart -n8 --resend-wait=200ms");
    wait_until("three cuts", || counts[1].load(SeqCst) >= 3);

    // Were the partner to come back between an unanswered HEAD and the POST, the transfer would rightly start again.
    acme.ok("hold ACME RETAIL");
    retail.kill();
    acme.wait_state(&id, "queued");
    retail.start();
    acme.ok("release ACME RETAIL");

    wait_until("six cuts", || counts[1].load(SeqCst) >= 6);
    acme.crash_and_restart();
    acme.wait_state(&id, "delivered");
    let same = Command::new("cmp").args([acme.path("order.edi"), retail.path("inbox/order.edi")]).status().unwrap();
    let [on_wire, cuts] = counts.each_ref().map(|count| count.load(SeqCst));
    println!("{size} bytes, {cuts} cuts, {on_wire} on the wire");
    assert!(
        same.success() && cuts == 10 && on_wire < size + (size / 10).max(16 << 20),
        "{cuts} cuts, {on_wire} on the wire"
    );
    retail.ok("audit");
}

#[test]
fn a_transfer_that_is_cut_ten_times_resumes() {
    cut_ten_times(96);
}

#[test]
#[ignore = "writes 4 GiB"]
fn a_transfer_that_is_cut_ten_times_resumes_at_length() {
    cut_ten_times(1024);
}

fn held(agent: &Agent, from: &str, tag: &str) -> String {
    let mut stream = Message::connect(agent.address);
    write!(stream.get_mut(), "HEAD / HTTP/1.0\r\nAS2-From: {from}\r\nAS2-To: ACME\r\nETag: \"{tag}\"\r\n\r\n").unwrap();
    let mut head = Vec::new();
    stream.read_to_end(&mut head).unwrap();
    Message::from_entity(&head).header("Content-Length").to_owned()
}

#[test]
fn the_receiver_keeps_to_the_draft() {
    let agent = Agent::acme("*", "addpair SHOP ACME * * * inbox in");
    let message = document(Random(2).bytes(500_000)).as2().with("ETag", "\"t1\"");
    let rest = |first: usize| {
        Message { body: message.body[first..].to_vec(), ..message.clone() }
            .with("Content-Range", &format!("bytes {first}-499999/500000"))
    };
    let (request, mut stalled) = (message.request(), Message::connect(agent.address));
    // The connection stays open, as it does when a line dies.
    stalled.get_mut().write_all(&request[..request.len() - 200_000]).unwrap();
    let size = || {
        files_in(&agent.path("state/partial"))
            .iter()
            .filter_map(|file| file.metadata().ok())
            .map(|file| file.len())
            .max()
    };
    wait_until("the start", || size() == Some(300_000));
    assert_eq!(
        [("RETAIL", "t1"), ("RETAIL", "t2"), ("SHOP", "t1")].map(|(from, tag)| held(&agent, from, tag)),
        ["300000", "0", "0"]
    );
    for (wrong, held) in
        [(rest(300_001), 300_000), (rest(300_000).with("AS2-From", "SHOP"), 0), (rest(300_000).without("ETag"), 0)]
    {
        let answer = agent.post(&wrong);
        assert_eq!((answer.status(), answer.header("Content-Range")), (416, &*format!("bytes */{held}")));
    }
    let receipt = agent.post(&rest(299_000));
    assert_eq!((receipt.disposition(), held(&agent, "RETAIL", "t1")), ("processed".into(), "500000".into()));
    assert_eq!(agent.post(&rest(499_999)).body, receipt.body);
    // A post with no range replaces what is held, and must leave the archive's copy alone.
    agent.post(&document(vec![b'x'; 200_000]).as2().with("ETag", "\"t1\""));
    assert!(agent.inbox().contains(&message.body) && agent.inbox().len() == 2);
    agent.ok("audit");
}

#[test]
fn partial_uploads_are_bounded_and_expire() {
    let mut agent = Agent::acme("*", "set --max-partial=700000");
    for tag in ["a", "b", "c"] {
        let (request, mut stream) =
            (document(vec![b'x'; 400_000]).as2().with("ETag", tag).request(), Message::connect(agent.address));
        stream
            .get_mut()
            .write_all(&request[..request.len() - 150_000])
            .and_then(|()| stream.get_mut().shutdown(Shutdown::Write))
            .unwrap();
        Message::read(&mut stream);
    }
    assert_eq!(["a", "b", "c"].map(|tag| held(&agent, "RETAIL", tag)), ["0", "250000", "250000"]);
    agent.write("p2pagent.cfg", agent.read("p2pagent.cfg") + "set --partial-life=1s");
    agent.crash_and_restart();
    wait_until("them to expire", || agent.names("state/partial").is_empty());
}
