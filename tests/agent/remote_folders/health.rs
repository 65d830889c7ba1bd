//! A remote place that is stuck shows in the agent's health until it works again, and is alerted of once.

use super::*;
use serde_json::{Value, json};
use std::io::Write;

/// A bucket that the server does not have yet.
fn missing_beside(bucket: &Bucket) -> Bucket {
    Bucket { server: bucket.server.clone(), name: format!("{}-missing", bucket.name) }
}

fn troubles(agent: &Agent) -> Vec<Value> {
    agent.ok("status")["troubles"].as_array().unwrap().clone()
}

/// Waits for a trouble with these words, which must be a partial one and stop no traffic.
#[track_caller]
fn wait_for_trouble(agent: &Agent, words: &str) {
    let has_words = |trouble: &Value| trouble["text"].as_str().unwrap().contains(words);
    let trouble = wait_for(words, || troubles(agent).into_iter().find(has_words));
    assert_eq!(trouble["impact"], "partial");

    let health = agent.run(&["health"]);
    assert_eq!(health.code, 0, "{}", health.text);
    assert_has(&health.stdout, words);
}

#[track_caller]
fn wait_until_well(agent: &Agent) {
    wait_until("the troubles to end", || troubles(agent).is_empty());
}

fn alerts(agent: &Agent) -> Vec<String> {
    agent.names("alerts").iter().map(|name| agent.read(&format!("alerts/{name}"))).collect()
}

/// Raises a trouble of another kind and waits for its alert, so that any earlier one has come too.
fn alerts_so_far(agent: &Agent) -> Vec<String> {
    agent.ok("set --min-free=1000000GiB");
    wait_until("the alert about the disk", || alerts(agent).concat().contains("--min-free"));
    agent.ok("set --min-free=-");
    alerts(agent).into_iter().filter(|alert| !alert.contains("--min-free")).collect()
}

#[test]
fn an_inbox_in_a_missing_bucket_is_no_outage_even_if_all_partners_share_it() {
    needs!(Minio::is_installed(), "MinIO");
    let bucket = missing_beside(&Bucket::new());
    let inbox = bucket.url("in");
    let console = free_address();
    let configuration = format!(
        "{}addpair RETAIL ACME * * * {inbox} in\naddpair DEPOT ACME * * * {inbox} in\nstart URL\nstart web://{console}/\n",
        bucket.settings()
    );
    let mut acme = Home::new().configured(&configuration).start();

    assert_eq!(acme.post(&document(ORDER).addressed()).status(), 200);
    wait_for_trouble(&acme, "there is no bucket");
    acme.crash_and_restart();
    wait_for_trouble(&acme, &format!("received documents wait for {inbox}"));

    let mut stream = std::net::TcpStream::connect(console).unwrap();
    write!(stream, "GET /healthz HTTP/1.1\r\nHost: {console}\r\nConnection: close\r\n\r\n").unwrap();
    let answer = std::io::read_to_string(stream).unwrap();
    let body: Value = serde_json::from_str(answer.split_once("\r\n\r\n").unwrap().1).unwrap();
    assert_eq!(body, json!({ "status": "ok", "troubles": [{ "part": "inbox", "impact": "partial" }] }));

    bucket.call("create_bucket", json!({}));
    wait_until_well(&acme);
    wait_until_all_is_done(&acme);
    assert_eq!(bucket.keys("in/"), ["in/po.edi"]);
}

#[test]
fn the_trouble_of_an_inbox_ends_when_its_last_document_is_cancelled() {
    needs!(Sshd::is_installed(), "OpenSSH");
    let mut server = Server::sftp();
    let acme = Agent::acme("*", &format!("{}addpair RETAIL ACME * * * {} in", server.settings(), server.url("in")));
    server.stop();

    acme.post(&named("large.bin", Random(1).bytes(9 << 20)));
    wait_for_trouble(&acme, &format!("received documents wait for {}", server.url("in")));
    wait_until("the cancel", || acme.ctl("cancel d1").code == 0);
    wait_until_well(&acme);
}

#[test]
fn an_outbox_and_a_pull_whose_server_is_away_each_raise_one_alert() {
    needs!(Sshd::is_installed(), "OpenSSH");
    let mut server = Server::sftp();
    let [outbox, theirs] = ["out", "theirs"].map(|folder| server.url(folder));
    server.stop();
    let more = format!(
        "{}set --alert=alerts
         addpair RETAIL ACME * * * inbox in --pull={theirs} --pull-every=250ms
         send http ACME RETAIL -fP{outbox} -tC250ms",
        server.settings()
    );
    let acme = Agent::acme("http://127.0.0.1:9/", &more);

    wait_for_trouble(&acme, &format!("outbox {outbox}"));
    wait_for_trouble(&acme, &format!("files wait in {theirs}"));
    let alerts = alerts_so_far(&acme);
    for folder in [&outbox, &theirs] {
        assert_eq!(alerts.iter().filter(|alert| alert.contains(folder.as_str())).count(), 1, "{alerts:?}");
    }

    server.start_again();
    wait_until_well(&acme);

    server.stop();
    wait_for_trouble(&acme, &format!("outbox {outbox}"));
    wait_for_trouble(&acme, &format!("files wait in {theirs}"));
    acme.ok("cancel s1");
    acme.ok("addpair RETAIL ACME * * * inbox in");
    wait_until_well(&acme);
}

#[test]
fn files_that_cannot_be_kept_as_sent_are_one_trouble_one_error_and_one_alert() {
    needs!(Minio::is_installed(), "MinIO");
    let bucket = Bucket::new();
    let sent = missing_beside(&bucket);
    let partner = Partner::answering(200);
    let acme = Agent::acme(&partner.url, &format!("{}set --alert=alerts", bucket.settings()));
    acme.ok(&format!("send http ACME RETAIL -fP{} --sent={} -tC250ms", bucket.url("out"), sent.url("sent")));

    // Each send that ends has the earlier files tried again.
    for count in 1..=3 {
        bucket.put(&format!("out/{count}.edi"), ORDER);
        wait_for_trouble(&acme, &format!("{count} file(s) whose sends have ended stay in the outbox"));
    }
    let alerts = alerts_so_far(&acme);
    assert_eq!(alerts.len(), 1, "{alerts:?}");
    assert_has(&alerts[0], &format!("cannot write {}", sent.url("sent/1.edi")));

    sent.call("create_bucket", json!({}));
    acme.wait_log("no file is stuck in the outbox");
    wait_until_well(&acme);
    assert_eq!(acme.log().matches("and are not sent again").count(), 1, "{}", acme.log());
    assert_eq!(sent.keys("sent/").len(), 3);
    assert_eq!(partner.bodies().len(), 3);
}

#[test]
fn the_sent_files_of_a_local_outbox_show_while_their_bucket_is_missing() {
    needs!(Minio::is_installed(), "MinIO");
    let sent = missing_beside(&Bucket::new());
    let partner = Partner::answering(200);
    let acme = Agent::acme(&partner.url, &format!("{}set --max-queued-size=64KiB", sent.settings()));
    acme.write("outbox/small.edi", ORDER);
    acme.write("outbox/large.edi", Random(1).bytes(200_000));
    acme.ok(&format!("send http ACME RETAIL -fPoutbox --sent={} --wait", sent.url("sent")));

    wait_for_trouble(&acme, &format!("files wait for {}", sent.url("sent")));
    wait_for_trouble(&acme, "large files wait on this node's disk");
    sent.call("create_bucket", json!({}));
    wait_until("both files", || sent.keys("sent/").len() == 2);
    wait_until_well(&acme);
}

#[test]
fn an_error_of_a_bucket_says_what_was_tried_and_where() {
    needs!(Minio::is_installed(), "MinIO");
    let bucket = Bucket::new();
    let more = format!("{}addpair RETAIL ACME * * * {} in", bucket.settings(), bucket.url("in"));
    let acme = Agent::acme("*", &more);
    let cannot_list = format!("cannot list {}/: ", bucket.url("to/retail"));

    for mistake in ["--s3-secret=another-secret".to_owned(), format!("--s3-endpoint=http://{}", free_address())] {
        acme.ok(&format!("set {mistake}"));
        assert_has(acme.fails(&format!("doctor {}", bucket.url("to/retail"))), &cannot_list);
    }
    acme.post(&named("po.edi", ORDER));
    wait_for_trouble(&acme, &format!("cannot write {}: ", bucket.url("in/po.edi")));
}
