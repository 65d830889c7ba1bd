//! `doctor` for an SFTP partner or address.

use super::*;

fn examine(agent: &Agent, words: &str) -> Value {
    let output = agent.run(&["ctl", "--json", &format!("doctor {words}")]);
    let diagnosis: Value = serde_json::from_str(&output.stdout).unwrap();
    assert_eq!(output.code == 0, diagnosis["ok"] == true, "{}", output.text);
    diagnosis
}

fn steps(diagnosis: &Value) -> String {
    let step = |step: &Value| format!("{} {}", step["step"].as_str().unwrap(), step["result"].as_str().unwrap());
    diagnosis["steps"].as_array().unwrap().iter().map(step).collect::<Vec<_>>().join(", ")
}

#[test]
fn it_shows_the_host_key_that_is_not_pinned_and_goes_no_further() {
    needs!(Sshd::is_installed(), "sshd");
    let sshd = Sshd::start();
    let agent = acme(&sshd.url("in"), &format!("--ssh-key={}", sshd.own_file("client").display()), "");
    assert_has(agent.log(), "nothing can be sent without --ssh-host-key=");

    for target in ["ACME RETAIL".to_owned(), sshd.url("in")] {
        let diagnosis = examine(&agent, &target);
        assert_eq!(steps(&diagnosis), "DNS ok, TCP ok, host key failed");
        assert_has(&diagnosis["summary"], &format!("{} (ssh-ed25519)", sshd.fingerprint("host")));
        assert_has(&diagnosis["cure"], "--ssh-host-key=");
    }
    assert!(!sshd.log().contains("Accepted"));
}

#[test]
fn it_walks_each_step_and_sends_only_when_asked() {
    needs!(Sshd::is_installed(), "sshd");
    let mut sshd = Sshd::start();
    let agent = acme_for(&sshd, "");
    let address = format!("sftp://{}@{}/~/in {}", sshd.user, sshd.address, sshd.options());
    let all_well = "DNS ok, TCP ok, host key ok, login ok, SFTP ok, folder ok";

    assert_eq!(steps(&examine(&agent, "ACME RETAIL")), all_well);
    assert_eq!(steps(&examine(&agent, &format!("{address} --send"))), format!("{all_well}, write ok"));
    assert_eq!(all_names(&sshd), [""; 0]);
    assert_eq!(steps(&examine(&agent, "ACME RETAIL --send")), format!("{all_well}, test 1-plain ok"));
    assert_eq!(all_names(&sshd), ["p2pagent-test1-plain.txt"]);

    let elsewhere = examine(&agent, &address.replace("/~/in", "/in"));
    assert_eq!(elsewhere["failed"], "folder");
    assert_has(&elsewhere["summary"], "the server has no folder /in, and the login starts in /");
    assert_has(agent.fails(&format!("doctor ACME RETAIL {}", sshd.options())), "for an sftp:// address");

    sshd.restart_with("Subsystem other internal-sftp");
    assert_eq!(examine(&agent, "ACME RETAIL")["explanation"]["kind"], "sftp_not_offered");
    sshd.restart_with("PubkeyAuthentication no\nPasswordAuthentication yes");
    assert_eq!(examine(&agent, "ACME RETAIL")["failed"], "login");
    sshd.stop();
    assert_eq!(examine(&agent, "ACME RETAIL")["failed"], "TCP");
}
