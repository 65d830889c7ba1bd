//! Bytes that are altered between us and the bucket, and answers that are lost.

use super::*;
use std::sync::{
    Arc, Mutex,
    atomic::{AtomicBool, Ordering::Relaxed},
};

#[test]
fn the_server_refuses_what_was_altered_on_its_way_there() {
    needs!(Minio::is_installed(), "MinIO");
    let bucket = Bucket::new();
    let front = in_front_of(&bucket, |mut request, pass_on| {
        if is(&request, "PUT", ".as2") {
            request.body = with_last_byte_changed(request.body);
        }
        pass_on(&request)
    });
    let agent = Agent::acme("*", &(with_archive(&bucket) + &through(&front)));

    for size in [LARGE, IN_PARTS] {
        wait_until("the bucket to count as well", || !troubles(&agent).contains("archive"));
        assert_eq!(agent.post(&document(content(1, size)).as2()).status(), 503);
    }
    agent.wait_log("the bytes were altered on their way");
    wait_for_clean_up(&agent);
    assert!(bucket.keys("archive/2").is_empty() && agent.inbox().is_empty());
}

#[test]
fn we_refuse_what_was_altered_on_its_way_back() {
    needs!(Minio::is_installed(), "MinIO");
    let bucket = Bucket::new();
    let alters = Arc::new(AtomicBool::new(true));
    let switch = alters.clone();
    let front = in_front_of(&bucket, move |request, pass_on| {
        let answer = pass_on(&request);
        if is(&request, "GET", ".as2") && switch.load(Relaxed) { with_last_byte_changed(answer) } else { answer }
    });
    let agent = Agent::acme("*", &(with_archive(&bucket) + &through(&front)));
    receive(&agent, &content(1, LARGE));
    receive(&agent, &content(2, IN_PARTS));

    for id in [1, 2] {
        assert_has(agent.fails(&format!("evidence {id} evidence.zip")), "do not have the CRC32 checksum");
    }
    alters.store(false, Relaxed);
    agent.ok("audit");
}

#[test]
fn a_lost_answer_or_a_stumble_costs_one_request() {
    needs!(Minio::is_installed(), "MinIO");
    let bucket = Bucket::new();
    let known = Mutex::new(std::collections::HashSet::new());
    let front = in_front_of(&bucket, move |request, pass_on| {
        let line = request.head.lines().next().unwrap();
        let is_first_try = known.lock().unwrap().insert(format!("{line} {}", request.header("Range")));
        if !is_first_try || !line.contains(".as2") || is(&request, "HEAD", "") {
            return pass_on(&request);
        }
        if is(&request, "POST", "?uploads") {
            return refusal(503, "SlowDown");
        }
        pass_on(&request);
        Vec::new()
    });
    let agent = Agent::acme("*", &(with_archive(&bucket) + &through(&front)));

    receive(&agent, &content(1, LARGE));
    receive(&agent, &content(2, 6 << 20));
    wait_for_clean_up(&agent);
    assert_eq!(bucket.keys("").len(), 2);
    agent.ok("audit");
}

#[test]
fn an_error_inside_a_200_is_no_success() {
    needs!(Minio::is_installed(), "MinIO");
    let bucket = Bucket::new();
    let front = in_front_of(&bucket, |request, pass_on| {
        if is(&request, "POST", "?uploadId") { refusal(200, "InternalError") } else { pass_on(&request) }
    });
    let agent = Agent::acme("*", &(with_archive(&bucket) + &through(&front)));

    assert_eq!(agent.post(&document(content(1, 6 << 20)).as2()).status(), 503);
    assert!(agent.inbox().is_empty());
}
