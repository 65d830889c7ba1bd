//! `doctor FROM TO` for a partner whose files are pulled, or that fetches ours.

use super::*;
use serde_json::Value;

fn examine(agent: &Agent, words: &str) -> Value {
    serde_json::from_str(&agent.run(&["ctl", "--json", &format!("doctor {words}")]).stdout).unwrap()
}

fn last_step(diagnosis: &Value) -> String {
    let step = diagnosis["steps"].as_array().unwrap().last().unwrap();
    format!("{} {}", step["step"].as_str().unwrap(), step["result"].as_str().unwrap())
}

#[test]
fn the_folder_that_is_pulled_from_is_tested_after_the_url() {
    needs!(Sshd::is_installed(), "OpenSSH");
    let mut sshd = Sshd::start();
    let agent = Home::new().configured(&format!("set {}\n", sshd.options())).start();
    let theirs = sshd.url("theirs");
    let add = |name: &str, options: String| agent.ok(&format!("addpartner {name} --as=ACME --inbox={name} {options}"));
    add("RETAIL", format!("--url={} --pull={theirs} {}", sshd.url("in"), sshd.options()));
    add("DEPOT", format!("--url={} --pull={theirs}-typo {}", sshd.url("in"), sshd.options()));
    add("HARBOR", format!("--pull={}", sshd.url("harbor")));

    for names in ["ACME RETAIL", "RETAIL ACME", "ACME HARBOR"] {
        let diagnosis = examine(&agent, names);
        assert_eq!(diagnosis["ok"], true, "{diagnosis}");
        assert_eq!(last_step(&diagnosis), "pull folder ok");
    }

    let mistyped = examine(&agent, "ACME DEPOT");
    assert_eq!(mistyped["failed"], "pull folder");
    assert_has(&mistyped["summary"], "theirs-typo, and the login starts in");
    assert_has(&mistyped["cure"], "Correct the path");

    // A folder that takes files need not be listed, but this one must be.
    sshd.restart_with("ForceCommand internal-sftp -P opendir\n");
    assert_eq!(examine(&agent, "ACME RETAIL")["failed"], "pull folder");
}

#[test]
fn a_bucket_that_is_pulled_from_is_listed() {
    needs!(Minio::is_installed(), "MinIO");
    let bucket = Bucket::new();
    bucket.put("theirs/readme.txt", "no order");
    let agent = Agent::acme("*", &bucket.settings());

    let cases = [(bucket.url("theirs"), "ok"), (bucket.url("typo"), "note"), ("s3://typo/theirs".to_owned(), "failed")];
    for (address, result) in cases {
        agent.ok(&format!("addpair RETAIL ACME * * * inbox in --pull={address} --pull-pattern=edi"));
        assert_eq!(last_step(&examine(&agent, "ACME RETAIL")), format!("pull folder {result}"));
    }
}

#[test]
fn a_partner_that_fetches_needs_our_server_and_a_login() {
    needs!(crate::sftp_server::has_clients(), "OpenSSH");
    let configuration = "set -sC -e -r1
        addpartner HARBOR --as=ACME --sftp-user=harbor --sftp-password=harbor-knows-this-one
        addpair ACME DEPOT * * * * out --sftp-user=depot\n";
    let agent = Home::new().configured(configuration).start();
    assert_eq!(examine(&agent, "ACME HARBOR")["failed"], "our server");

    crate::sftp_server::make_key(&agent, "host_key", "ed25519");
    agent.ok(&format!("start sftp://{} --ssh-key=host_key", free_address()));
    let ready = examine(&agent, "ACME HARBOR");
    assert_eq!(ready["ok"], true, "{ready}");
    assert_has(&ready["summary"], "the user harbor has 0 key(s) and a password");

    assert_eq!(examine(&agent, "ACME DEPOT")["failed"], "account");
    assert_has(agent.fails("doctor ACME HARBOR --send"), "send it a file");
}
