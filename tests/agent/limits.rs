//! Input past a limit is refused by name, and no client starves the others.

use crate::support::*;
use std::io::{Read, Write};

#[track_caller]
fn refused(agent: &Agent, message: Message, status: u16, option: &str) {
    let answer = agent.post(&message.addressed());
    assert_eq!(answer.status(), status, "{}", answer.text());
    assert_has(answer.text(), option);
}

/// A zlib stream of this many MiB of zeros after a header block, with no end.
fn bomb(mebibytes: usize) -> Message {
    let mut encoder = flate2::write::ZlibEncoder::new(Vec::new(), flate2::Compression::best());
    let mut piece = |bytes: &[u8]| {
        encoder.write_all(bytes).and_then(|()| encoder.flush()).unwrap();
        std::mem::take(encoder.get_mut())
    };
    let start = piece(&document(vec![0; 1 << 20]).entity());
    Message::compressed_data(&[start, piece(&[0; 1 << 20]).repeat(mebibytes)].concat())
}

#[test]
fn abuse_leaves_a_capped_agent_serving() {
    needs!(has_program("prlimit"), "prlimit");
    let home = Home::new().trading("ACME", "RETAIL", "*", "set --max-size=20MiB");
    let agent = home.start_under(&["prlimit", "--data=268435456", "--cpu=60"]);
    let files = rustix::process::getrlimit(rustix::process::Resource::Nofile).maximum;
    rustix::process::setrlimit(
        rustix::process::Resource::Nofile,
        rustix::process::Rlimit { current: files, maximum: files },
    )
    .unwrap();
    let idle: Vec<_> = (0..2000).map(|_| std::net::TcpStream::connect(agent.address).unwrap()).collect();

    refused(&agent, bomb(10_000), 413, "--max-size");
    let start = b"\x30\x80\x06\x09\x2a\x86\x48\x86\xf7\x0d\x01\x07\x02\xa0\x80\x30\x80";
    let deep = [&start[..], &b"\x30\x80".repeat(500_000)].concat();
    refused(&agent, Message::new("application/pkcs7-mime", deep), 400, "--max-asn1-depth");
    let nested = (0..300).fold(document(ORDER), |inner, _| Message::multipart_signed(&inner.entity(), b""));
    assert_eq!(agent.post(&nested.addressed()).status(), 400);
    refused(&agent, document(ORDER).with("X-Long", &"x".repeat(5 << 20)), 431, "--max-header-size");
    let long = document(ORDER).with("Content-Description", &"x".repeat(5 << 20));
    refused(&agent, long.compressed(), 431, "--max-header-size");
    let parts = "--b\r\n\r\nx\r\n".repeat(5000) + "--b--";
    refused(&agent, Message::new("multipart/related; boundary=b", parts), 413, "--max-attachments");

    assert_eq!(agent.post(&document(ORDER).as2()).disposition(), "processed");
    assert_eq!(agent.inbox().len(), 1);
    assert!(agent.peak_memory() < 100, "{} MiB with {} idle connections", agent.peak_memory(), idle.len());
    agent.ok("audit");
}

#[test]
fn too_many_layers_are_refused_by_name() {
    let agent = Agent::acme("*", "set --max-mime-depth=2");
    let twice = document(ORDER).signed("retail", "").signed("retail", "");
    refused(&agent, twice.signed("retail", ""), 400, "--max-mime-depth");
    assert_eq!(agent.post(&twice.addressed()).status(), 200);
}

#[test]
fn a_stated_length_past_the_limit_is_refused_before_the_body_comes() {
    let agent = Agent::acme("*", "set --max-size=1MiB");
    let request = document(vec![0; 2 << 20]).addressed().request();
    assert_eq!(Message::exchange(agent.address, &request[..1000]).status(), 413);
}

#[test]
fn silent_and_slow_clients_are_timed_out_by_name() {
    let agent = Agent::acme("*", "set -tr300ms --next-receive-timeout=300ms");
    let request = document(ORDER).addressed().request();
    for (len, option) in [(30, "--first-receive-timeout"), (request.len() - 5, "--next-receive-timeout")] {
        let answer = Message::exchange(agent.address, &request[..len]);
        assert_eq!(answer.status(), 408);
        assert_has(answer.text(), option);
    }
    assert_eq!(Message::connect(agent.address).read(&mut [0]).unwrap(), 0);

    agent.ok("set --next-receive-timeout=2s --min-rate=1MiB -tr90s");
    let (request, mut stream) = (document(vec![0; 100_000]).addressed().request(), Message::connect(agent.address));
    stream.get_mut().write_all(&request[..1000]).unwrap();
    wait_until("a trickle to be cut off", || {
        stream.get_mut().write_all(b"x").is_err() || agent.log().contains("--min-rate")
    });
    assert_has(agent.log(), "--min-rate");
}

#[test]
fn at_the_connection_limit_the_longest_idle_makes_room() {
    let agent = Agent::acme("*", "set --max-connections=5");
    let mut idle: Vec<_> = (0..5).map(|_| Message::connect(agent.address)).collect();
    assert_eq!(agent.post(&document(ORDER).as2()).disposition(), "processed");
    assert_eq!(idle[0].read(&mut [0]).unwrap(), 0);
    agent.wait_log("--max-connections");
}

#[test]
fn stalled_large_messages_leave_room_for_small_ones() {
    let agent = Agent::acme("*", "set --max-large-transfers=4");
    let large = || document(vec![0; 1 << 20]).addressed().request();
    let _stalled = [(); 4].map(|()| {
        let mut stream = Message::connect(agent.address);
        stream.get_mut().write_all(&large()[..900_000]).map(|()| stream).unwrap()
    });
    wait_until("four transfers", || agent.ok("status")["transfers"].as_array().unwrap().len() == 4);
    assert_eq!(Message::exchange(agent.address, &large()).status(), 503);
    agent.wait_log("--max-large-transfers");
    assert_eq!(agent.post(&document(ORDER).as2()).disposition(), "processed");
}

#[test]
fn a_partner_that_takes_nothing_is_timed_out_by_name() {
    let deaf = std::net::TcpListener::bind(free_address()).unwrap();
    let agent = Agent::acme(&deaf.local_addr().unwrap().to_string(), "set -n1");
    agent.write("order.edi", vec![0; 40 << 20]);
    let message = agent.send("--next-send-timeout=200ms");
    assert_eq!(message["state"], "failed");
    assert_has(&message["error"], "--next-send-timeout");
    agent.ok(&format!("addpair ACME RETAIL https://{}/ * * * out", deaf.local_addr().unwrap()));
    assert_has(
        &agent.ctl("send https ACME RETAIL -fNp2pagent.cfg --connect-timeout=200ms --wait").text,
        "--connect-timeout",
    );
}
