//! A partner whose URL is `sftp://`, with OpenSSH as its server.

mod doctor;
mod doubts;
mod faces;
mod logins;
mod sending;
mod storm;
mod trading;

use crate::support::*;
use serde_json::Value;
use std::fs;

/// ACME, whose `set` is that of a site with AS2 partners, and whose pair to RETAIL has this URL and these options.
fn acme(url: &str, options: &str, more: &str) -> Agent {
    let mut home = Home::new();
    home.database = Database::if_asked_for();
    let connect = home.database.as_ref().map_or_else(String::new, Database::connect);
    let configuration = format!(
        "{connect}set -sC -e -r1 --require=sign,encrypt --resend-wait=20ms --settle=200ms
         addpair ACME RETAIL {url} * * * out {options}
         {more}\n"
    );
    home.configured(&configuration).start()
}

/// ACME, sending into the server's folder `in`.
fn acme_for(sshd: &Sshd, more_options: &str) -> Agent {
    acme(&sshd.url("in"), &format!("{} {more_options}", sshd.options()), "")
}

/// All the names in the folder `in`, hidden ones too.
fn all_names(sshd: &Sshd) -> Vec<String> {
    let entries = fs::read_dir(sshd.path("in")).unwrap();
    let mut names: Vec<_> = entries.map(|entry| entry.unwrap().file_name().to_string_lossy().into_owned()).collect();
    names.sort();
    names
}

/// A server behind `tests/peers/sftp_meddler.py`.
fn meddled_with(meddling: &str) -> Sshd {
    let project = env!("CARGO_MANIFEST_DIR");
    let python = peers_bin("python");
    let sshd = Sshd::with(&format!(
        "Subsystem sftp {} {project}/tests/peers/sftp_meddler.py {project}/target/openssh/usr/lib/openssh/sftp-server HERE",
        python.display()
    ));
    fs::write(sshd.own_file("meddling"), meddling).unwrap();
    sshd
}

#[track_caller]
fn assert_fails_as(agent: &Agent, message: &Value, kind: &str) -> Value {
    let shown = agent.ok(&format!("showmessage {}", message["id"]));
    assert_eq!(shown["state"], "failed", "{shown}");
    assert_eq!(shown["explanation"]["kind"], kind, "{shown}");
    shown
}
