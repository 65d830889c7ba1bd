//! `check`, `addpartner` and the pages, for a partner that has neither certificates nor receipts.

use super::*;
use std::{path::Path, process::Command};

#[test]
fn check_asks_for_a_host_key_and_a_login_and_for_nothing_of_as2() {
    needs!(Sshd::is_installed(), "sshd");
    let sshd = Sshd::start();
    let check = |url: &str, options: &str| {
        Home::new()
            .configured(&format!("set -sC -e -r1\naddpair ACME RETAIL {url} * * * out {options}\n"))
            .run(&["check"])
    };
    let url = sshd.url("in");

    let good = check(&url, &sshd.options());
    assert_eq!(good.code, 0, "{}", good.text);
    assert!(!good.text.contains("ACME -> RETAIL"), "{}", good.text);

    let pin = format!("--ssh-host-key={}", sshd.fingerprint("host"));
    let mistakes = [
        (&*url, "--password=secret".to_owned(), "needs --ssh-host-key="),
        (&url, pin.clone(), "needs --ssh-key= or --password="),
        (&url, format!("{pin} --ssh-key=order.edi"), "holds no Ed25519"),
        (&url, format!("{} -e", sshd.options()), "-e is for AS2"),
        ("sftp://files.example/in", sshd.options(), "expected sftp://USER@HOST"),
        ("sftp://acme:hidden@files.example/in", sshd.options(), "holds no password"),
        ("sftp://acme@files.example/in/../out", sshd.options(), "must not hold .."),
    ];
    for (url, options, complaint) in mistakes {
        let output = check(url, &options);
        assert_ne!(output.code, 0, "{url} {options}");
        assert_has(&output.text, complaint);
        assert!(!output.text.contains("hidden"), "{}", output.text);
    }
}

#[test]
fn a_partner_from_the_console_outlasts_a_restart_and_showconfig() {
    needs!(Sshd::is_installed(), "sshd");
    let sshd = Sshd::start();
    let mut agent = Home::new().configured("set -sC -e -r1").start();
    let key = format!("--ssh-key={}", sshd.own_file("client").display());
    let url = sshd.url("to them").replace(' ', "%20");
    agent.ok(&format!("addpartner RETAIL --as=ACME --url={url} {key} \"--ssh-host-key={}\"", sshd.public_key("host")));

    agent.crash_and_restart();
    assert_eq!(agent.send("")["state"], "sent");
    assert_eq!(agent.ok("listpartners")[0]["url"], url);

    let copy = Home::new().configured(&agent.ctl("showconfig").stdout).start();
    assert_eq!(copy.send("")["state"], "sent");
    assert_eq!(sshd.names("to them").len(), 2);
}

/// The screenshots are left in `target/tmp/screenshots`.
#[test]
fn a_partner_is_added_pinned_and_tested_in_chromium() {
    needs!(peers_bin("playwright").exists() && has_program("chromium"), "Playwright and Chromium");
    needs!(Sshd::is_installed() && Sshd::can_have_password(), "sshd, as root");
    let mut sshd = Sshd::start();
    let password = sshd.make_password();
    sshd.restart_with("PasswordAuthentication yes");
    let console = free_address();
    let configuration = format!("set -sC -e -r1\nstart web://{console}/\nadduser ann admin --password=of-ann-123\n");
    let agent = Home::new().configured(&configuration).start();

    agent.ok(&format!("addpartner DEPOT --as=ACME --pull={} {}", sshd.url("outbound"), sshd.options()));

    let mut browser = Command::new(peers_bin("python"));
    browser.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/browser/sftp_partner.py"));
    browser.args([format!("http://{console}/"), sshd.url("in"), password.clone(), sshd.fingerprint("host")]);
    let output = browser.arg(Path::new(env!("CARGO_TARGET_TMPDIR")).join("screenshots")).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));

    assert_eq!(sshd.names("in"), ["p2pagent-test1-plain.txt"]);
    assert!(!agent.log().contains(&password));
}
