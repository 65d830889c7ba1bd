//! What a partner, or a stranger, is refused.

use super::*;
use std::{io::ErrorKind, net::TcpListener, os::unix::net::UnixListener};

#[test]
fn a_partner_is_confined_to_its_two_folders() {
    needs!(has_clients(), "OpenSSH and paramiko");
    let site = Site::new("", "");
    site.offer("for-retail.edi", ORDER);
    site.retail().put("/in/from-retail.edi", "theirs");
    let configuration = site.path("p2pagent.cfg");

    let mut harbor = site.harbor();
    assert_eq!(harbor.ok(json!(["call", "listdir", "/out"])), json!([]));
    assert_eq!(harbor.ok(json!(["call", "listdir", "/in"])), json!([]));
    assert_eq!(harbor.ok(json!(["call", "normalize", "/in/../../.."])), "/");
    let paths = ["/out/for-retail.edi", "/in/from-retail.edi", "../p2pagent.cfg", "/out/../../p2pagent.cfg"];
    for path in paths.into_iter().chain(configuration.to_str()) {
        harbor.fails(json!(["open", path, READ]));
        harbor.fails(json!(["size", path]));
        harbor.fails(json!(["call", "remove", path]));
        harbor.fails(json!(["call", "rename", path, "/in/taken"]));
    }
    for path in ["/in/../escaped", "../escaped", "/escaped", "/out/escaped", "/in/a/b", "/in/..\\escaped", "/in/a\nb"] {
        harbor.fails(json!(["open", path, WRITE]));
    }
    harbor.fails(json!(["call", "listdir", "/in/.."]));
    harbor.fails(json!(["call", "symlink", "/out/for-retail.edi", "/in/link"]));
    harbor.fails(json!(["call", "mkdir", "/in/folder"]));
    harbor.fails(json!(["call", "rmdir", "/in"]));
    harbor.fails(json!(["read", "1", 0, 100]));

    assert_has(site.sftp_fails("put order.edi /in/../order.edi"), "Permission denied");
    assert_eq!(site.messages("--state=received").len(), 1);
    assert_eq!(site.out(), ["for-retail.edi"]);
}

#[test]
fn shells_commands_and_forwarding_are_refused() {
    needs!(has_clients(), "OpenSSH and paramiko");
    let site = Site::new("", "");
    let port = TcpListener::bind(free_address()).unwrap();
    let socket = UnixListener::bind(site.path("ours.sock")).unwrap();
    let target = port.local_addr().unwrap().to_string();
    let socket_path = site.path("ours.sock").display().to_string();
    let refusal = |options: &[&str], command: &[&str]| {
        let mut ssh = site.openssh("ssh", site.sftp, "retail_key");
        let output =
            finish(ssh.args(["-o", "ExitOnForwardFailure=yes"]).args(options).arg("retail@acme").args(command));
        assert_eq!(output.code, 255, "{options:?}: {}", output.text);
        output.text
    };

    assert_has(refusal(&[], &[]), "shell request failed");
    assert_has(refusal(&["-tt"], &[]), "PTY allocation request failed");
    assert_has(refusal(&[], &["touch", "ran"]), "exec request failed");
    assert_has(refusal(&["-s"], &["netconf"]), "subsystem request failed");
    assert_has(refusal(&["-W", &target], &[]), "administratively prohibited");
    assert_has(refusal(&["-N", "-R", &format!("{}:{target}", free_address())], &[]), "forwarding failed");
    let theirs = site.path("theirs.sock");
    assert_has(refusal(&["-N", "-R", &format!("{}:{socket_path}", theirs.display())], &[]), "forwarding failed");

    let local = site.path("local.sock");
    let mut ssh = site.openssh("ssh", site.sftp, "retail_key");
    ssh.args(["-N", "-L", &format!("{}:{socket_path}", local.display()), "retail@acme"]);
    let mut forwarding = ssh.stderr(Stdio::null()).spawn().unwrap();
    let _through = wait_for("ssh to listen", || std::os::unix::net::UnixStream::connect(&local).ok());
    site.wait_log("has asked for forwarding to a socket");
    forwarding.kill().and_then(|()| forwarding.wait()).unwrap();

    let mut client = site.retail();
    client.fails(json!(["ask_for", "request_x11"]));
    client.ok(json!(["ask_for", "request_forward_agent", null]));
    site.wait_log("has asked for agent forwarding");

    port.set_nonblocking(true).and_then(|()| socket.set_nonblocking(true)).unwrap();
    assert_eq!(port.accept().unwrap_err().kind(), ErrorKind::WouldBlock);
    assert_eq!(socket.accept().unwrap_err().kind(), ErrorKind::WouldBlock);
    assert!(!theirs.exists() && !site.path("ran").exists());
}

#[test]
fn a_wrong_login_is_refused_and_says_nothing_of_which_users_exist() {
    needs!(has_clients(), "OpenSSH and paramiko");
    let site = Site::new("", "");
    make_key(&site, "stranger_key", "ed25519");

    assert_has(finish(&mut site.batch(site.sftp, "stranger_key", "ls")).text, "Permission denied");
    assert_has(site.wait_log("is not that of the user retail"), "the key SHA256:");

    let answers = ["retail", "harbor", "typed-in-the-wrong-field"].map(|user| {
        let mut client = Paramiko::connect(site.sftp);
        [
            client.ok(json!(["methods", user])),
            client.fails(json!(["log_in_with_password", user, "a-wrong-guess"])).into(),
        ]
    });
    assert!(answers.iter().all(|answer| *answer == answers[0]), "{answers:?}");

    // One partner's key is not another's.
    Paramiko::connect(site.sftp).fails(json!(["log_in_with_key", "harbor", site.path("retail_key")]));
    site.wait_log("no partner has that user");
    let log = site.log();
    assert!(["a-wrong-guess", "typed-in-the-wrong-field", PASSWORD].iter().all(|secret| !log.contains(secret)));
    assert!(!site.ctl("showpartner HARBOR").text.contains(PASSWORD));
}

#[test]
fn guessing_locks_out_only_that_user_at_that_address() {
    needs!(has_clients(), "OpenSSH and paramiko");
    let mut site = Site::new("", "");
    let mut guesser = Paramiko::connect(site.sftp);
    for guess in 0..5 {
        guesser.fails(json!(["log_in_with_password", "harbor", format!("guess {guess}")]));
    }

    site.agent.crash_and_restart();
    Paramiko::connect(site.sftp).fails(json!(["log_in_with_password", "harbor", PASSWORD]));
    site.wait_log("too many logins have failed");
    site.sftp("ls");

    let mut moved = site.openssh("ssh", site.sftp, "none");
    site.write("askpass", format!("#!/bin/sh\necho {PASSWORD}\n"));
    fs::set_permissions(site.path("askpass"), std::os::unix::fs::PermissionsExt::from_mode(0o700)).unwrap();
    let arguments: Vec<_> =
        moved.get_args().map(|word| word.to_str().unwrap().replace("BatchMode=yes", "BatchMode=no")).collect();
    moved = Command::new("ssh");
    moved.args(arguments).args(["-b", "127.0.0.2", "-s", "harbor@acme", "sftp"]).current_dir(site.path(""));
    let output = finish(moved.env("SSH_ASKPASS", site.path("askpass")).env("SSH_ASKPASS_REQUIRE", "force"));
    assert_eq!(output.code, 0, "{}", output.text);
}

#[test]
fn a_login_that_is_taken_away_ends_its_session() {
    needs!(has_clients(), "OpenSSH and paramiko");
    let site = Site::new("", "");
    let mut harbor = site.harbor();
    let mut retail = site.retail();
    let handle = harbor.begin("/in/late", "too late");

    site.ok("addpartner HARBOR --as=ACME --inbox=harbor --sftp-user=harbor --sftp-password=another-long-password");
    harbor.fails(json!(["close", handle]));
    assert_eq!(site.names("harbor"), [] as [&str; 0]);
    retail.put("/in/unaffected", "fine");

    site.ok(
        "addpartner RETAIL --as=ACME --sftp-user=retail --sftp-authorized-key=retail_key.pub --allow-from=10.0.0.0/8",
    );
    retail.fails(json!(["call", "listdir", "/"]));
    site.sftp_fails("ls");
    site.wait_log("not in the --allow-from of the user retail");
}
