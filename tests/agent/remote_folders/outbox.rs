//! Files are sent from a bucket or an SFTP folder.

use super::*;
use std::{collections::BTreeSet, io::Write};

#[test]
fn a_single_pass_sends_the_documents_and_leaves_the_rest() {
    needs!(Server::are_installed(), "MinIO and OpenSSH");
    for server in Server::both() {
        let (acme, retail) = Agent::both(&server.settings());
        let large = Random(1).bytes(700_000);
        server.put("out/a b+ü.edi", ORDER);
        server.put("out/large.edi", &large);
        for name in ["c.edi.part", "draft.edi", "d.xml", "below/e.edi"] {
            server.put(&format!("out/{name}"), "not this");
        }

        acme.ok(&format!("send http ACME RETAIL -fP{} -fSedi --exclude=draft.* -sC -e -r1 --wait", server.url("out")));
        assert_eq!(retail.names("inbox"), ["a b+ü.edi", "large.edi"]);
        assert!(retail.inbox() == [ORDER.to_vec(), large]);
        assert_eq!(server.names("out"), ["c.edi.part", "d.xml", "draft.edi"]);
        acme.ok("audit");
    }
}

#[test]
fn sent_files_are_marked_or_kept_and_failed_ones_are_recycled() {
    needs!(Server::are_installed(), "MinIO and OpenSSH");
    for server in Server::both() {
        let partner = Partner::new(|request, _| {
            Message::new("text/plain", "").response(if request.text().contains("bad") { 403 } else { 200 })
        });
        let acme = Agent::acme(&partner.url, &format!("{}set -n1 -yp{}", server.settings(), server.url("recycle")));
        let send =
            |options: &str| acme.ctl(&format!("send http ACME RETAIL -fP{} --wait {options}", server.url("out")));

        for content in ["first", "second"] {
            server.put("out/a.edi", content);
            assert_eq!(send("-fE.sent").code, 0);
        }
        assert_eq!(server.text("out/a.edi.sent"), "first");
        assert_eq!(server.names("out").len(), 2);

        server.put("out/b.edi", "third");
        assert_eq!(send(&format!("--sent={}/{{to}}", server.url("sent"))).code, 0);
        assert_eq!(server.text("sent/RETAIL/b.edi"), "third");

        server.put("out/c.edi", "fourth");
        assert_eq!(send("--sent=sent").code, 0);
        assert_eq!(acme.read("sent/c.edi"), "fourth");

        server.put("out/d.edi", "bad");
        assert_ne!(send("").code, 0);
        assert_eq!(server.wait_for_names("recycle", 2), ["d.edi", "d.edi.reason.txt"]);
        assert_has(server.text("recycle/d.edi.reason.txt"), "403");

        assert!(server.names("out").iter().all(|name| name.ends_with(".sent")));
        assert_eq!(partner.bodies(), ["first", "second", "third", "fourth", "bad"]);
    }
}

#[test]
fn a_claimed_file_goes_once_over_a_crash_and_one_that_replaces_it_is_a_new_document() {
    needs!(Server::are_installed(), "MinIO and OpenSSH");
    for server in Server::both() {
        let more = format!("{}send http ACME RETAIL -fP{} -tC250ms -r1 -sC", server.settings(), server.url("out"));
        let retail = Home::new().trading("RETAIL", "ACME", "*", "").start();
        let mut acme = Agent::acme(&retail.url(), &more);
        acme.ok("hold ACME RETAIL");

        server.put("out/a.edi", "first");
        acme.wait_count("queued", 1);
        acme.crash_and_restart();
        server.put("out/a.edi", "the second");
        acme.wait_count("queued", 2);

        acme.ok("release ACME RETAIL");
        server.wait_for_names("out", 0);
        wait_until_all_is_done(&acme);
        assert_eq!(acme.messages("").len(), 2);
        assert_eq!(BTreeSet::from_iter(retail.inbox()), [b"first".to_vec(), b"the second".to_vec()].into());
    }
}

#[test]
fn a_file_that_is_still_growing_is_left_alone() {
    needs!(Sshd::is_installed(), "OpenSSH");
    let sshd = Sshd::start();
    let (acme, retail) = Agent::both("");
    let outbox = sshd.url("out");
    let mut growing = fs::File::create(sshd.path("out/growing.edi")).unwrap();
    fs::write(sshd.path("out/whole.edi"), ORDER).unwrap();
    acme.ok(&format!("send http ACME RETAIL -fP{outbox} -tC250ms --settle=3s {}", sshd.options()));

    // Both were first seen by the same listing, so only the growth has held this one back.
    let mut size = 0;
    wait_until("the other file", || {
        size += growing.write(b"more").unwrap();
        sshd.names("out") == ["growing.edi"]
    });
    assert_eq!(retail.names("inbox"), ["whole.edi"]);

    wait_until("the file", || retail.names("inbox").len() == 2);
    assert_eq!(retail.read("inbox/growing.edi").len(), size);
}

#[test]
fn a_watch_outlasts_its_server_and_a_failed_file_may_stay() {
    needs!(Server::are_installed(), "MinIO and OpenSSH");
    for mut server in Server::both_of_its_own() {
        let partner = Partner::answering(403);
        let outbox = server.url("out");
        server.put("out/a.edi", "refused");
        server.stop();
        let more = format!("{}set -yf- -n1\nsend http ACME RETAIL -fP{outbox} -tC250ms", server.settings());
        let acme = Agent::acme(&partner.url, &more);
        wait_until("the trouble to show", || acme.ok("listsends")[0]["error"].is_string());

        server.start_again();
        wait_until("a parked claim", || acme.sql("SELECT phase FROM claim") == "parked");
        server.put("out/b.edi", "also refused");
        acme.wait_count("failed", 2);
        assert_eq!(server.names("out"), ["a.edi", "b.edi"]);
        assert_eq!(partner.bodies(), ["refused", "also refused"]);
        wait_until("the trouble to end", || acme.ok("listsends")[0]["error"].is_null());
    }
}

#[test]
fn an_outbox_takes_its_receivers_from_the_names_and_reports_a_file_that_fits_none() {
    needs!(Minio::is_installed(), "MinIO");
    let bucket = Bucket::new();
    let (acme, retail) = Agent::both(&bucket.settings());
    bucket.put("out/NOBODY-a.edi", "lost");
    bucket.put("out/RETAIL-b.edi", "found");

    let pattern = "--name-pattern=^(?<to>[A-Z]+)-(?<filename>.+)";
    let complaint = acme.fails(&format!("send http ACME * -fP{} {pattern}", bucket.url("out")));
    assert_has(complaint, "NOBODY-a.edi is not sent");
    wait_until("the other file to go", || bucket.keys("out/") == ["out/NOBODY-a.edi"]);
    assert_eq!(retail.read("inbox/b.edi"), "found");
}

#[test]
fn a_password_beside_an_sftp_outbox_does_not_reach_the_partner() {
    needs!(Sshd::is_installed() && Sshd::can_have_password(), "OpenSSH, and the right to make an account");
    let mut sshd = Sshd::start();
    let password = sshd.make_password();
    sshd.restart_with("PasswordAuthentication yes\n");
    let partner = Partner::answering(200);
    let acme = Agent::acme(&partner.url, "");

    let outbox = sshd.url("out");
    fs::write(sshd.path("out/a.edi"), ORDER).unwrap();
    let login = format!("--password={password} --ssh-host-key={}", sshd.fingerprint("host"));
    acme.ok(&format!("send http ACME RETAIL -fP{outbox} {login} --wait"));

    assert_eq!(partner.last().header("Authorization"), "");
    assert!(sshd.names("out").is_empty());
    assert!(!acme.log().contains(&password) && !acme.ok("showmessage 1").to_string().contains(&password));
}
