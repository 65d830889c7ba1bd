//! Files that are fetched from a partner's server are documents that it has sent.

use super::{pool::is_full_size, *};
use std::collections::BTreeMap;

#[test]
fn a_pulled_order_is_routed_and_acknowledged_like_any_other() {
    needs!(Server::are_installed(), "MinIO and OpenSSH");
    for server in Server::both() {
        let partner = Partner::answering(200);
        let acme = Agent::acme(&partner.url, &(server.settings() + "addroute RETAIL ACME edi-type 850 orders"));
        server.put("theirs/po.edi", order(7));
        server.put("theirs/po.edi.part", "half an order");
        server.put("theirs/readme.txt", "no order");

        let pull = format!("--pull={} --pull-every=250ms --pull-pattern=edi", server.url("theirs"));
        acme.ok(&format!("addpair RETAIL ACME * * * inbox in {pull} --acknowledge=997"));

        assert_has(partner.request(0).text(), "AK1*PO*7~");
        assert_eq!(acme.read("orders/po.edi"), order(7));
        assert_eq!(server.wait_for_names("theirs", 2), ["po.edi.part", "readme.txt"]);

        let received = &acme.messages("--state=received")[0];
        assert_eq!([&received["direction"], &received["from"], &received["filename"]], ["in", "RETAIL", "po.edi"]);
        assert_has(acme.ok("showorder 7"), "850");
    }
}

#[test]
fn a_file_that_cannot_be_taken_stays_is_reported_and_stops_no_other() {
    needs!(Sshd::is_installed(), "OpenSSH");
    let server = Server::sftp();
    server.put("theirs/a.bin", vec![0; 5000]);
    server.put("theirs/b.edi", ORDER);
    let pull = format!("--pull={} --pull-every=250ms --max-size=4KiB", server.url("theirs"));
    let acme = Agent::acme("*", &format!("{}addpair RETAIL ACME * * * inbox in {pull}", server.settings()));

    wait_until("the trouble", || acme.ok("status").to_string().contains("a.bin: it is larger than"));
    assert_eq!(acme.inbox(), [ORDER]);
    assert_eq!(server.names("theirs"), ["a.bin"]);

    server.remove("theirs/a.bin");
    wait_until("the trouble to end", || !acme.ok("status").to_string().contains("a.bin"));
}

#[test]
fn a_file_that_may_not_be_removed_is_received_once_even_after_the_duplicate_window() {
    needs!(Sshd::is_installed(), "OpenSSH");
    let mut sshd = Sshd::with("ForceCommand internal-sftp -R\n");
    let pull = format!("--pull={} --pull-every=250ms {}", sshd.url("theirs"), sshd.options());
    fs::write(sshd.path("theirs/po.edi"), ORDER).unwrap();
    let mut acme = Agent::acme("*", &format!("set --duplicate-window=1ms\naddpair RETAIL ACME * * * inbox in {pull}"));

    acme.wait_log("it has been received");
    acme.crash_and_restart();

    sshd.restart_with("");
    wait_until("the removal", || sshd.names("theirs").is_empty());
    assert_eq!(acme.inbox(), [ORDER]);
    wait_until("the ledger to forget it", || acme.sql("SELECT count(*) FROM unremoved_file") == "0");
}

#[test]
fn the_password_of_set_is_not_offered_to_a_partner_that_we_have_a_key_for() {
    needs!(Sshd::is_installed() && Sshd::can_have_password(), "OpenSSH, as root");
    let mut sshd = Sshd::start();
    let password = sshd.make_password();
    sshd.restart_with("PasswordAuthentication yes");
    let pull = format!("--pull={} --ssh-host-key={}", sshd.url("theirs"), sshd.fingerprint("host"));
    let pair = format!("addpair RETAIL ACME * * * inbox in {pull} --pull-every=250ms");
    fs::write(sshd.path("theirs/po.edi"), ORDER).unwrap();

    let refused_key = sshd.make_key("stranger", &["-t", "ed25519"]);
    let acme = Agent::acme("*", &format!("set --ssh-password={password}\n{pair} --ssh-key={}", refused_key.display()));
    acme.wait_log("has refused the login");
    assert!(!sshd.log().contains("Accepted"), "{}", sshd.log());

    acme.ok(&pair);
    wait_until("the order", || acme.inbox() == [ORDER]);
}

/// Our agent fetches from one folder of the server and delivers to another.
#[test]
fn files_pass_whole_and_once_while_the_agent_is_killed_and_its_connections_are_cut() {
    needs!(Sshd::is_installed(), "OpenSSH");
    let count = if is_full_size() { 2000 } else { 120 };
    let sshd = Sshd::start();
    let relay = Relay::to(sshd.address);
    let theirs = sshd.url_at(relay.address, "theirs");
    let inbox = sshd.url_at(relay.address, "ours");

    let size_of = |number: usize| if number.is_multiple_of(40) { 200_000 } else { 500 };
    let files: BTreeMap<_, _> =
        (0..count).map(|number| (format!("{number:04}.bin"), Random(number as u64).bytes(size_of(number)))).collect();
    for (name, content) in &files {
        fs::write(sshd.path("theirs").join(name), content).unwrap();
    }

    relay.cut_every(400_000);
    let pair = format!("addpair RETAIL ACME * * * {inbox} in --pull={theirs} --pull-every=250ms {}", sshd.options());
    let mut acme = Agent::acme("*", &pair);
    let kills = if is_full_size() { 20 } else { 3 };
    for kill in 1..=kills {
        wait_until("more files", || sshd.names("ours").len() >= count * kill / (kills + 1));
        acme.crash_and_restart();
    }
    wait_until("the last file", || sshd.names("theirs").is_empty());
    wait_until_all_is_done(&acme);

    assert!(sshd.names("ours").iter().eq(files.keys()), "{:?}", sshd.names("ours"));
    assert!(files.iter().all(|(name, content)| fs::read(sshd.path("ours").join(name)).unwrap() == *content));
    assert_eq!(acme.messages("").len(), count);
    assert!(relay.cuts() > 0);
}
