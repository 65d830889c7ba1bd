//! What arrives, under which name, and what is said when nothing does.

use super::*;
use std::time::{Duration, SystemTime};

#[test]
fn documents_arrive_as_they_are_over_a_kept_connection() {
    needs!(Sshd::is_installed(), "sshd");
    let sshd = Sshd::start();
    let agent = acme_for(&sshd, "--on-delivered=hook");
    agent.write("hook", "#!/bin/sh\necho called >> called.txt\n");
    fs::set_permissions(agent.path("hook"), std::os::unix::fs::PermissionsExt::from_mode(0o755)).unwrap();

    let message = agent.send("");
    assert_eq!(message["state"], "sent", "{message}");
    assert_eq!(message["layers"], "plain, by SFTP");
    assert_eq!(fs::read(sshd.path("in/order.edi")).unwrap(), ORDER);
    wait_until("the hook", || agent.read("called.txt") == "called\n");

    for size in [0, 1, 255 * 1024, 3_000_001] {
        let content = Random(size as u64).bytes(size);
        agent.write(&format!("größe {size}.bin"), &content);
        agent.ok(&format!("send https ACME RETAIL \"-fNgröße {size}.bin\" --wait"));
        assert!(fs::read(sshd.path(&format!("in/größe {size}.bin"))).unwrap() == content, "{size} bytes");
    }
    assert_eq!(all_names(&sshd).len(), 5, "{:?}", all_names(&sshd));
    // The sweep for broken uploads may take a second one.
    assert!(sshd.log().matches("Accepted publickey").count() <= 2, "{}", sshd.log());
    assert_eq!(agent.ctl("audit").code, 0);
}

#[test]
fn a_file_is_synced_before_it_gets_its_name() {
    needs!(Sshd::is_installed(), "sshd");
    let server = concat!(env!("CARGO_MANIFEST_DIR"), "/target/openssh/usr/lib/openssh/sftp-server");
    let sshd = Sshd::with(&format!("Subsystem sftp {server} -e -l VERBOSE 2>>HERE/requests"));
    assert_eq!(acme_for(&sshd, "").send("")["state"], "sent");

    let requests = fs::read_to_string(sshd.own_file("requests")).unwrap();
    let verbs = requests.lines().filter(|line| line.contains(".part")).filter_map(|line| line.split(' ').next());
    assert_eq!(verbs.filter(|verb| *verb != "lstat").collect::<Vec<_>>(), ["open", "fsync", "close", "rename"]);
}

#[test]
fn no_file_is_replaced_even_where_a_rename_would() {
    needs!(Sshd::is_installed(), "sshd");
    let sshd = meddled_with("odd");
    let agent = acme_for(&sshd, "");
    fs::write(sshd.path("in/order.edi"), "the partner's own").unwrap();

    let message = agent.send("");
    assert_eq!(message["state"], "sent", "{message}");
    let other_name = sshd.names("in").into_iter().find(|name| name.starts_with("order-")).unwrap();
    assert!(other_name.ends_with(".edi"));
    assert_has(&message["warning"], &other_name);
    assert_eq!(fs::read(sshd.path("in").join(other_name)).unwrap(), ORDER);
    assert_eq!(fs::read_to_string(sshd.path("in/order.edi")).unwrap(), "the partner's own");

    // Each send is a document of its own, even with the same name and content, and at the same moment.
    fs::remove_file(sshd.path("in/order.edi")).unwrap();
    agent.ok("hold ACME RETAIL");
    for _ in 0..4 {
        agent.queue("");
    }
    agent.ok("release ACME RETAIL");
    agent.wait_count("sent", 5);
    assert_eq!(all_names(&sshd).len(), 5);
}

#[test]
fn a_resend_adds_no_second_file_beside_the_first() {
    needs!(Sshd::is_installed(), "sshd");
    let sshd = meddled_with("odd");
    let agent = acme_for(&sshd, "");
    let content = Random(1).bytes(700_000);
    agent.write("order.edi", &content);
    let id = agent.send("")["id"].clone();
    let resend = |attempts: u64| {
        agent.ok(&format!("resend {id}"));
        let message = agent.wait_state(&id, "sent");
        assert_eq!(message["attempts"], attempts);
        message
    };

    resend(2);
    assert_eq!(all_names(&sshd), ["order.edi"]);

    fs::remove_file(sshd.path("in/order.edi")).unwrap();
    assert_has(&resend(3)["warning"], "it is a repeat of order.edi");
    assert!(fs::read(sshd.path("in/order.edi")).unwrap() == content);
}

#[test]
fn a_missing_folder_and_a_denied_write_or_rename_are_told_apart() {
    needs!(Sshd::is_installed(), "sshd");
    let mut sshd = Sshd::start();
    let agent = acme_for(&sshd, "-n1");

    fs::remove_dir(sshd.path("in")).unwrap();
    let shown = assert_fails_as(&agent, &agent.send(""), "sftp_no_folder");
    assert_has(&shown["error"], &format!("cannot create a file in {}: no such file", sshd.path("in").display()));
    fs::create_dir(sshd.path("in")).unwrap();

    sshd.restart_with("Subsystem sftp internal-sftp -R");
    assert_has(&assert_fails_as(&agent, &agent.send(""), "sftp_denied")["error"], "permission denied");

    sshd.restart_with("Subsystem sftp internal-sftp -P rename,posix-rename");
    let refused = assert_fails_as(&agent, &agent.send(""), "sftp_denied");
    assert_has(&refused["error"], "cannot rename");
    assert_eq!(all_names(&sshd), [""; 0]);

    assert_eq!(agent.send("--sftp-direct")["state"], "sent");
    assert_eq!(fs::read(sshd.path("in/order.edi")).unwrap(), ORDER);

    // The refused rename is not taken for one that was done.
    fs::remove_file(sshd.path("in/order.edi")).unwrap();
    sshd.restart_with("");
    agent.ok(&format!("resend {}", refused["id"]));
    agent.wait_state(&refused["id"], "sent");
    assert_eq!(all_names(&sshd), ["order.edi"]);

    sshd.stop();
    assert_fails_as(&agent, &agent.send(""), "sftp_unreachable");
}

#[test]
fn a_full_disk_is_named_and_keeps_nothing() {
    needs!(Sshd::is_installed(), "sshd");
    let folder = tempfile::tempdir().unwrap();
    let Some(disk) = Disk::with_size(folder.path(), 4 << 20) else { return missing(Disk::NEEDS) };
    let sshd = Sshd::start();
    let url = format!("sftp://{}@{}{}", sshd.user, sshd.address, disk.mount_point().display());
    let agent = acme(&url, &format!("{} -n1", sshd.options()), "");
    agent.write("order.edi", vec![b'x'; 6 << 20]);

    assert_has(&assert_fails_as(&agent, &agent.send(""), "sftp_disk_full")["error"], "the server's disk is full");
    assert_eq!(fs::read_dir(disk.mount_point()).unwrap().count(), 0);
}

#[test]
fn a_server_that_falls_silent_is_given_up_on() {
    needs!(Sshd::is_installed(), "sshd");
    let sshd = Sshd::with("Subsystem sftp cat >/dev/null; true");
    let agent = acme_for(&sshd, "-n1");
    assert_fails_as(&agent, &agent.send("--connect-timeout=1s"), "sftp_no_answer");
}

#[test]
fn only_our_own_abandoned_uploads_are_cleared_away() {
    needs!(Sshd::is_installed(), "sshd");
    let sshd = Sshd::start();
    let agent = acme_for(&sshd, "");
    let long_ago = SystemTime::now() - Duration::from_hours(8 * 24);
    for name in [".p2pagent-old.part", ".theirs.part"] {
        fs::File::create(sshd.path("in").join(name)).unwrap().set_modified(long_ago).unwrap();
    }
    fs::write(sshd.path("in/.p2pagent-recent.part"), "").unwrap();

    agent.send("");
    wait_until("the sweep", || !sshd.path("in/.p2pagent-old.part").exists());
    assert_eq!(all_names(&sshd), [".p2pagent-recent.part", ".theirs.part", "order.edi"]);
}

#[test]
fn what_only_as2_has_is_refused_and_nothing_sealed_for_it_goes_as_a_file() {
    needs!(Sshd::is_installed(), "sshd");
    let sshd = Sshd::start();
    let agent = Agent::acme("https://127.0.0.1:1/", "hold ACME RETAIL");
    let sealed = agent.queue("-sC -e");
    agent.ok(&format!("addpair ACME RETAIL {} * * * out {}", sshd.url("in"), sshd.options()));
    agent.ok("release ACME RETAIL");
    assert_has(&agent.wait_state(&sealed, "failed")["error"], "it was sealed for AS2");

    for option in ["-e", "-sC", "-r1", "-oZ", "--payload-encoding=base64"] {
        assert_has(agent.fails(&format!("send http ACME RETAIL -fNorder.edi {option}")), "sends plain files by SFTP");
    }
    agent.write("terms.pdf", "terms");
    assert_has(agent.fails("send http ACME RETAIL -fNorder.edi -fNterms.pdf"), "send each file by itself");
    assert_eq!(all_names(&sshd), [""; 0]);
}

#[test]
fn a_queued_document_follows_its_pair_from_as2_to_sftp_by_a_resend() {
    needs!(Sshd::is_installed(), "sshd");
    let sshd = Sshd::start();
    let agent = Agent::acme("https://127.0.0.1:1/", "set -sC -e -r1\nhold ACME RETAIL");
    let id = agent.queue("");
    agent.ok(&format!("addpair ACME RETAIL {} * * * out {}", sshd.url("in"), sshd.options()));

    agent.ok(&format!("resend {id}"));
    agent.ok("release ACME RETAIL");
    agent.wait_state(&id, "sent");
    assert_eq!(fs::read(sshd.path("in/order.edi")).unwrap(), ORDER);
}
