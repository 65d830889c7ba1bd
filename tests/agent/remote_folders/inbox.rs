//! Received documents go to a bucket or an SFTP folder.

use super::*;
use std::{collections::BTreeSet, os::unix::fs::PermissionsExt};

fn receiving_into(server: &Server, inbox: &str, options: &str) -> Home {
    let more = format!("{}addpair RETAIL ACME * * * {inbox} in {options}", server.settings());
    Home::new().trading("ACME", "RETAIL", "*", &more)
}

#[test]
fn documents_of_one_name_all_arrive_and_replace_nothing() {
    needs!(Server::are_installed(), "MinIO and OpenSSH");
    for server in Server::both() {
        server.put("in/po.edi", "the same");
        let acme = receiving_into(&server, &server.url("in"), "").start();

        let large = Random(1).bytes(300_000);
        for content in [b"the same".as_slice(), b"the same", b"another", &large] {
            let message = named("po.edi", content);
            assert_eq!(acme.post(&message).disposition(), "processed");
            assert_eq!(acme.post(&message).disposition(), "processed", "the partner repeats it");
        }
        wait_until_all_is_done(&acme);

        let mut contents: Vec<_> = server.names("in").iter().map(|name| server.get(&format!("in/{name}"))).collect();
        contents.sort_by_key(Vec::len);
        assert!(contents == [b"another".as_slice(), b"the same", b"the same", b"the same", &large]);
        assert_eq!(server.text("in/po.edi"), "the same");

        let shown = acme.ok("showmessage 3").to_string();
        let holds_it = |name: &String| server.get(&format!("in/{name}")) == b"another";
        assert_has(shown, &format!("{}/{}", server.url("in"), server.names("in").into_iter().find(holds_it).unwrap()));
        acme.ok("audit");
    }
}

#[test]
fn a_place_that_is_away_holds_up_no_other_and_gets_its_documents_from_the_archive() {
    needs!(Server::are_installed(), "MinIO and OpenSSH");
    let [mut bucket, mut sftp] = Server::both_of_its_own();
    for round in 0..2 {
        let (away, other) = if round == 0 { (&mut bucket, &sftp) } else { (&mut sftp, &bucket) };
        let folder = format!("in{round}");
        let more = format!(
            "{}{}addpair RETAIL ACME * * * {} in --on-receive=hook\naddroute RETAIL ACME filename *.xml {}",
            away.settings(),
            other.settings(),
            away.url(&folder),
            other.url(&folder)
        );
        let home = Home::new().trading("ACME", "RETAIL", "*", &more);
        home.write("hook", "#!/bin/sh\necho \"$P2P_PATH\" >> called\n");
        fs::set_permissions(home.path("hook"), fs::Permissions::from_mode(0o755)).unwrap();
        let mut acme = home.start();
        away.stop();

        let large = Random(2).bytes(9 << 20);
        assert_eq!(acme.post(&named("large.bin", &large)).disposition(), "processed");
        assert_eq!(acme.post(&named("small.edi", ORDER)).disposition(), "processed");
        assert_eq!(acme.post(&named("routed.xml", "<a/>")).disposition(), "processed");

        acme.wait_log(&format!("waits for {}", away.url(&folder)));
        wait_until("the hook", || !acme.read("called").is_empty());
        assert_eq!(acme.read("called"), format!("{}/routed.xml\n", other.url(&folder)));
        assert_has(acme.ok("listsends"), &away.url(&folder));

        // With the process go the files that the documents were opened into.
        acme.kill();
        away.start_again();
        acme.start();
        wait_until_all_is_done(&acme);

        assert_eq!(away.names(&folder), ["large.bin", "small.edi"]);
        assert!(away.get(&format!("{folder}/large.bin")) == large);
        let called: BTreeSet<_> = acme.read("called").lines().map(str::to_owned).collect();
        assert!(called.len() == 3 && called.contains(&format!("{}/large.bin", away.url(&folder))), "{called:?}");
    }
}

#[test]
fn a_repeat_after_a_crash_has_the_same_name_and_makes_no_second_file() {
    needs!(Server::are_installed(), "MinIO and OpenSSH");
    for server in Server::both() {
        server.put("in/po.edi", "in the way");
        let mut acme = receiving_into(&server, &server.url("in"), "").start();
        // The row is kept as it was just before its end, which is what a crash at that moment leaves.
        acme.sql("CREATE TABLE kept AS SELECT * FROM delivery");
        if acme.database.is_some() {
            acme.sql("CREATE RULE keep AS ON DELETE TO delivery DO ALSO INSERT INTO kept SELECT old.*");
        } else {
            acme.sql("CREATE TRIGGER keep BEFORE DELETE ON delivery BEGIN INSERT INTO kept SELECT * FROM delivery WHERE id = old.id; END");
        }
        acme.post(&named("po.edi", ORDER));
        wait_until_all_is_done(&acme);
        let names = server.names("in");
        assert_eq!(names.len(), 2);

        // A consumer may have taken the file that was in the way, and then this one too.
        server.remove("in/po.edi");
        let ours = names.into_iter().find(|name| name != "po.edi").unwrap();
        for is_taken in [false, true] {
            acme.kill();
            if is_taken {
                server.remove(&format!("in/{ours}"));
            }
            acme.sql("INSERT INTO delivery SELECT * FROM kept LIMIT 1");
            acme.start();
            wait_until_all_is_done(&acme);
            assert_eq!(server.names("in"), [ours.as_str()]);
            assert_eq!(server.get(&format!("in/{ours}")), ORDER);
        }
    }
}

#[test]
fn an_inbox_takes_fields_and_a_message_can_be_delivered_again() {
    needs!(Server::are_installed(), "MinIO and OpenSSH");
    for server in Server::both() {
        let acme = receiving_into(&server, &format!("{}/{{from}}/{{ext}}", server.url("in")), "").start();
        acme.post(&named("po.edi", ORDER));
        assert_eq!(server.wait_for_names("in/RETAIL/edi", 1), ["po.edi"]);
        wait_until_all_is_done(&acme);

        server.remove("in/RETAIL/edi/po.edi");
        acme.ok("redeliver 1");
        assert_eq!(server.wait_for_names("in/RETAIL/edi", 1), ["po.edi"]);
        assert_eq!(server.get("in/RETAIL/edi/po.edi"), ORDER);
    }
}

#[test]
fn a_document_that_is_set_aside_goes_to_the_error_location_with_its_reason() {
    needs!(Server::are_installed(), "MinIO and OpenSSH");
    for server in Server::both() {
        let more = format!("{}set --edi-check=reject -ep{}", server.settings(), server.url("error"));
        let acme = Agent::acme("*", &more);
        let flawed = order(1).replace("GE*1", "GE*2");
        acme.post(&named("po.edi", &flawed));

        assert_eq!(server.wait_for_names("error", 2), ["po.edi", "po.edi.reason.txt"]);
        assert_eq!(server.text("error/po.edi"), flawed);
        assert_has(server.text("error/po.edi.reason.txt"), "its GE says 2");
    }
}

#[test]
fn a_cancelled_upload_leaves_its_document_in_the_overflow_folder() {
    needs!(Sshd::is_installed(), "OpenSSH");
    let mut server = Server::sftp();
    let mut acme = receiving_into(&server, &server.url("in"), "").start();
    server.stop();

    let large = Random(3).bytes(400_000);
    acme.post(&named("large.bin", &large));
    acme.crash_and_restart();
    wait_until("the cancel", || acme.ctl("cancel d1").code == 0);
    assert!(fs::read(acme.path("overflow/large.bin")).unwrap() == large);
}

#[test]
fn a_partner_keeps_its_remote_inbox_and_its_login_over_a_restart() {
    needs!(Sshd::is_installed(), "OpenSSH");
    let sshd = Sshd::start();
    let mut acme = Home::new().configured("start URL\n").start();
    acme.ok(&format!("addpartner RETAIL --as=ACME --inbox={} {}", sshd.url("in"), sshd.options()));
    acme.crash_and_restart();

    assert_eq!(acme.post(&document(ORDER).addressed()).status(), 200);
    wait_until("the document", || sshd.names("in") == ["po.edi"]);
}

#[test]
fn check_names_the_mistakes_in_remote_places() {
    let complaint =
        |line: &str| Home::new().trading("ACME", "RETAIL", "http://127.0.0.1:9/", line).run(&["check"]).text;

    assert_has(complaint("set -eps3://key:hidden@edi/errors"), "expected s3://BUCKET/PREFIX");
    assert_has(complaint("addpair RETAIL ACME * * * sftp://erp.example/in in"), "expected sftp://USER@HOST");
    assert_has(complaint("addpair RETAIL ACME * * * sftp://edi@127.0.0.1/in/../etc in"), "must not hold ..");
    assert_has(complaint("addpair RETAIL ACME * * * sftp://edi@127.0.0.1/in in"), "--ssh-host-key");
    assert_has(complaint("addpair RETAIL ACME * * * * in --pull=sftp://edi@127.0.0.1/out"), "--ssh-host-key");
    assert_has(complaint("addpair RETAIL ACME * * * s3://edi/in in --pull=s3://edi/in"), "for ever");
    assert_has(complaint("addpair RETAIL ACME * * * s3://edi/orders in\nset -ops3://edi/orders"), "run as commands");
    assert_has(complaint("send http ACME RETAIL -fPsftp://edi@127.0.0.1/out -tC1s"), "--ssh-host-key");
    assert_has(complaint("send http ACME RETAIL -fPs3://edi/out --sent=s3://edi/out -tC1s"), "for ever");
}
