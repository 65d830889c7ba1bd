//! A rename whose fate is not known.

use super::*;

/// Queues the order, and returns once the meddler has struck at its rename.
fn struck(meddling: &str) -> (Sshd, Agent, Value) {
    let sshd = meddled_with(meddling);
    let agent = acme_for(&sshd, "--retry-for=1h");
    let id = agent.queue("");
    wait_until("the meddling", || sshd.own_file("away").exists());
    (sshd, agent, id)
}

fn come_back(sshd: &Sshd, agent: &Agent, id: &Value) -> Value {
    fs::remove_file(sshd.own_file("away")).unwrap();
    agent.wait_state(id, "sent")
}

#[test]
fn a_rename_that_was_lost_is_made_by_the_next_attempt() {
    needs!(Sshd::is_installed(), "sshd");
    let (sshd, agent, id) = struck("lose-request");
    assert_eq!(sshd.names("in"), [""; 0]);

    assert_eq!(come_back(&sshd, &agent, &id)["warning"], Value::Null);
    assert_eq!(all_names(&sshd), ["order.edi"]);
    assert_eq!(fs::read(sshd.path("in/order.edi")).unwrap(), ORDER);
}

#[test]
fn after_a_lost_answer_the_file_is_found_and_not_written_again() {
    needs!(Sshd::is_installed(), "sshd");
    let (sshd, agent, id) = struck("lose-answer");

    assert_eq!(come_back(&sshd, &agent, &id)["warning"], Value::Null);
    assert_eq!(all_names(&sshd), ["order.edi"]);
}

#[test]
fn a_file_that_the_partner_took_while_we_were_down_is_not_sent_again() {
    needs!(Sshd::is_installed(), "sshd");
    let (sshd, mut agent, id) = struck("stall-answer");
    agent.kill();
    assert_eq!(fs::read(sshd.path("in/order.edi")).unwrap(), ORDER);
    // Another document has its name by now.
    fs::write(sshd.path("in/order.edi"), "another").unwrap();
    agent.start();

    assert_has(&come_back(&sshd, &agent, &id)["warning"], "it has arrived as order.edi and was taken");
    assert_eq!(all_names(&sshd), ["order.edi"]);
    assert_eq!(fs::read_to_string(sshd.path("in/order.edi")).unwrap(), "another");
}

#[test]
fn a_send_that_ends_in_doubt_is_unconfirmed_and_its_resend_finds_out() {
    needs!(Sshd::is_installed(), "sshd");
    let sshd = meddled_with("lose-answer");
    let agent = acme_for(&sshd, "-n1");
    let message = agent.send("");
    assert_eq!(message["state"], "unconfirmed", "{message}");

    fs::remove_file(sshd.path("in/order.edi")).unwrap();
    fs::remove_file(sshd.own_file("away")).unwrap();
    agent.ok(&format!("resend {}", message["id"]));
    agent.wait_state(&message["id"], "sent");
    assert_eq!(all_names(&sshd), [""; 0]);
}

#[test]
fn a_server_that_takes_the_temporary_file_gets_it_once() {
    needs!(Sshd::is_installed(), "sshd");
    let sshd = meddled_with("take-at-once");
    let agent = acme_for(&sshd, "");

    let message = agent.send("");
    assert_eq!(message["state"], "unconfirmed", "{message}");
    assert_eq!(message["attempts"], 1);
    assert_has(&message["error"], "--sftp-direct");
    assert_eq!(fs::read(sshd.own_file("taken")).unwrap(), ORDER);
}

#[test]
fn an_upload_that_is_cut_is_failed_and_never_seen() {
    needs!(Sshd::is_installed(), "sshd");
    let sshd = Sshd::start();
    let relay = Relay::to(sshd.address);
    let agent = acme(&sshd.url_at(relay.address, "in"), &format!("{} -n1", sshd.options()), "");
    let content = Random(2).bytes(4 << 20);
    agent.write("order.edi", &content);
    let resend = |message: &Value| {
        relay.cut_every(0);
        agent.ok(&format!("resend {}", message["id"]));
        agent.wait_state(&message["id"], "sent");
        assert_eq!(all_names(&sshd), ["order.edi"]);
        assert!(fs::read(sshd.path("in/order.edi")).unwrap() == content);
        fs::remove_file(sshd.path("in/order.edi")).unwrap();
    };

    relay.cut_every(3 << 20);
    let message = assert_fails_as(&agent, &agent.send(""), "sftp_cut");
    assert_eq!(sshd.names("in"), [""; 0]);
    resend(&message);

    // Under its final name the partner may have seen the start, which the repeat replaces.
    relay.cut_every(3 << 20);
    let message = agent.send("--sftp-direct");
    assert_eq!(message["state"], "unconfirmed", "{message}");
    resend(&message);
}
