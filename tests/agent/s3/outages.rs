//! A bucket that is away, and an agent that is killed while it writes there.

use super::*;
use rustix::process::Signal;

#[test]
fn while_the_bucket_is_away_large_messages_wait_and_small_ones_go_on() {
    needs!(Minio::is_installed(), "MinIO");
    let bucket = Minio::start().bucket();
    let partner = Partner::answering(200);
    let mut agent = Agent::acme(&partner.url, &(with_archive(&bucket) + "send http ACME RETAIL -fPoutbox -tC1s"));
    agent.ok("hold ACME RETAIL");
    agent.write("order.edi", content(1, LARGE));
    let stored = agent.queue("-n1");

    bucket.server.stop();
    agent.crash_and_restart();
    wait_until("the trouble", || troubles(&agent).contains("the archive's bucket cannot be used"));
    agent.ok("release ACME RETAIL");

    let large = document(content(2, LARGE)).as2();
    assert_eq!(agent.post(&large).status(), 503);
    assert_has(agent.fails("send http ACME RETAIL -fNorder.edi"), "the S3 server");
    assert_has(agent.fails("audit"), "the S3 server");
    receive(&agent, ORDER);
    assert_eq!(agent.inbox(), [ORDER]);

    agent.write("outbox/a-large.edi", content(3, LARGE));
    agent.write("outbox/b-small.edi", ORDER);
    assert_eq!(partner.request(0).body, ORDER);

    bucket.server.start_again();
    wait_until("the trouble to pass", || !troubles(&agent).contains("archive"));
    assert_eq!(agent.post(&large).disposition(), "processed");
    agent.wait_state(&stored, "sent");
    agent.wait_count("sent", 3);
    assert_eq!(partner.seen().len(), 3);
    agent.ok("audit");

    // One that hangs is found out by a time-out, and after that nothing waits for it.
    agent.ok("set --first-receive-timeout=1s");
    bucket.server.signal(Signal::STOP);
    assert_eq!(agent.post(&document(content(4, LARGE)).as2()).status(), 503);
    assert_has(troubles(&agent), "--first-receive-timeout");
    receive(&agent, ORDER);

    agent.ok("set --first-receive-timeout=-");
    bucket.server.signal(Signal::CONT);
    wait_until("the trouble to pass", || !troubles(&agent).contains("archive"));
    wait_for_clean_up(&agent);
    assert_eq!(bucket.keys("").len(), 3);
}

/// Passes everything on, but keeps the answers to such requests until the gate opens.
fn withholding(bucket: &Bucket, gate: &Gate, method: &'static str, part_of_url: &'static str) -> Partner {
    let gate = gate.clone();
    in_front_of(bucket, move |request, pass_on| {
        let answer = pass_on(&request);
        if is(&request, method, part_of_url) {
            gate.pass();
        }
        answer
    })
}

/// Posts a message, and does not wait for its answer.
fn begin_to_receive(agent: &Agent, size: usize) -> TcpStream {
    let mut stream = TcpStream::connect(agent.address).unwrap();
    stream.write_all(&document(content(1, size)).as2().request()).unwrap();
    stream
}

/// The key of the upload in parts that the server has been sent a last part of.
fn key_in_parts(front: &Partner, bucket: &Bucket) -> String {
    let seen = wait_for("a part", || front.seen().into_iter().find(|seen| is(&seen.request, "PUT", "partNumber=3")));
    let (path, _) = seen.request.head.split_once('?').unwrap();
    path.split_once(&format!("{}/", bucket.name)).unwrap().1.to_owned()
}

#[test]
fn an_object_whose_commit_never_came_is_deleted_at_the_next_start() {
    needs!(Minio::is_installed(), "MinIO");
    let bucket = Bucket::new();
    let gate = Gate::default();
    let front = withholding(&bucket, &gate, "PUT", ".as2");
    let mut agent = Agent::acme("*", &(with_archive(&bucket) + &through(&front)));

    let _post = begin_to_receive(&agent, LARGE);
    wait_until("the object", || bucket.keys("archive/2").len() == 1);
    agent.crash_and_restart();
    gate.open();
    wait_until("its deletion", || bucket.keys("").is_empty());
    assert!(agent.messages("").is_empty());
}

#[test]
fn an_abandoned_upload_is_aborted_and_another_programs_is_not() {
    needs!(Minio::is_installed(), "MinIO");
    let bucket = Bucket::new();
    let gate = Gate::default();
    let front = withholding(&bucket, &gate, "PUT", "partNumber");
    let mut agent = Agent::acme("*", &(with_archive(&bucket) + &through(&front)));

    let _post = begin_to_receive(&agent, IN_PARTS);
    let key = key_in_parts(&front, &bucket);
    let theirs = bucket.call("create_multipart_upload", json!({ "Key": key }))["UploadId"].clone();
    assert_eq!(bucket.open_uploads(&key), 2);

    agent.crash_and_restart();
    gate.open();
    wait_for_clean_up(&agent);
    assert_eq!(bucket.open_uploads(&key), 1);
    bucket.call("list_parts", json!({ "Key": key, "UploadId": theirs }));
}

fn node(database: &Database, more: &str) -> Agent {
    Home::new()
        .configured(&format!("{}{more}addpair RETAIL ACME * * * inbox in\nstart URL", database.connect()))
        .start()
}

const AN_HOUR_AGO: &str = "UPDATE loose_object SET noted = noted - 3601000";

#[test]
fn another_node_aborts_an_upload_only_once_its_node_has_long_been_silent() {
    needs!(Minio::is_installed() && Postgres::is_installed(), "MinIO and PostgreSQL");
    let bucket = Bucket::new();
    let database = Database::new();
    let gate = Gate::default();
    let front = withholding(&bucket, &gate, "PUT", "partNumber");
    let first = node(&database, &(with_archive(&bucket) + &through(&front)));

    let _post = begin_to_receive(&first, IN_PARTS);
    let key = key_in_parts(&front, &bucket);
    drop(first);
    gate.open();

    // The deletion of a repeat's object shows that it has made a whole pass.
    let mut second = node(&database, &with_archive(&bucket));
    let repeated = document(content(2, LARGE)).as2();
    second.post(&repeated);
    second.post(&repeated);
    wait_until("a pass", || database.sql("SELECT count(*) FROM loose_object") == "2");
    assert_eq!(bucket.open_uploads(&key), 1);

    database.sql(AN_HOUR_AGO);
    second.crash_and_restart();
    wait_until("the clean-up", || database.sql("SELECT count(*) FROM loose_object") == "0");
    assert_eq!(bucket.open_uploads(&key), 0);
    assert_eq!(bucket.keys("").len(), 1);
}

#[test]
fn a_node_that_was_taken_for_gone_cannot_commit_a_body_that_has_been_deleted() {
    needs!(Minio::is_installed() && Postgres::is_installed(), "MinIO and PostgreSQL");
    let bucket = Bucket::new();
    let database = Database::new();
    let gate = Gate::default();
    let front = withholding(&bucket, &gate, "PUT", ".as2");
    let slow = node(&database, &(with_archive(&bucket) + &through(&front)));

    let post = begin_to_receive(&slow, LARGE);
    wait_until("the object", || bucket.keys("archive/2").len() == 1);
    wait_until("its test object to go", || database.sql("SELECT count(*) FROM loose_object") == "1");
    slow.signal(Signal::STOP);
    database.sql(AN_HOUR_AGO);
    let _other = node(&database, &with_archive(&bucket));
    wait_until("the deletion", || bucket.keys("archive/2").is_empty());

    slow.signal(Signal::CONT);
    gate.open();
    assert_eq!(Message::read(&mut std::io::BufReader::new(post)).unwrap().status(), 503);
    assert!(slow.inbox().is_empty());
    assert_eq!(database.sql("SELECT count(*) FROM archive"), "0");
}
