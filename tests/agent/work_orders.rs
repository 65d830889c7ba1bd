//! The watched work-order folder, and what a dropped order may do.

use crate::support::*;
use std::io::Write;

const WATCH: &str = "set -opworkorder -oswo --workorder-interval=1h --parallel=1";

fn order(subject: &str) -> String {
    format!("<command>send http ACME RETAIL -fNorder.edi --subject={subject}</command>")
}

fn subjects(partner: &Partner) -> Vec<String> {
    partner.seen().iter().map(|seen| seen.request.header("Subject").to_owned()).collect()
}

#[test]
fn orders_run_once_in_name_order_and_only_when_whole() {
    let partner = Partner::answering(200);
    let home = Home::new().trading("ACME", "RETAIL", &partner.url, WATCH);
    ["c.wo", "b.wo", "b.txt"].iter().for_each(|name| home.write(&format!("workorder/{name}"), order(name)));
    let mut slow = std::fs::File::create(home.path("workorder/a.wo")).unwrap();
    slow.write_all(order("a1").as_bytes()).unwrap();
    let agent = home.start();
    agent.wait_count("sent", 2);
    slow.write_all(order("a2").as_bytes()).unwrap();
    drop(slow);
    agent.wait_count("sent", 4);
    wait_until("the orders to go", || agent.names("workorder") == ["b.txt"]);
    assert_eq!(subjects(&partner), ["b.wo", "c.wo", "a1", "a2"]);
}

#[test]
fn a_crash_in_the_middle_of_an_order_repeats_no_send() {
    let partner = Partner::answering(200);
    let mut agent = Agent::acme(&partner.url, WATCH);
    agent.ok("hold ACME RETAIL");
    agent.write("workorder/long.wo", (0..500).map(|n| order(&n.to_string())).collect::<String>());
    wait_until("the first send", || !agent.messages("").is_empty());
    agent.crash_and_restart();
    agent.wait_log("work order workorder/long.wo is done");
    assert_eq!(agent.messages("").len(), 500);
}

#[test]
fn a_failed_order_goes_to_the_error_folder_with_the_reason() {
    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, WATCH);
    agent.write(
        "workorder/bad.wo",
        format!("{}\n<command>send http ACME RETAIL -fNorder.edi -xyz</command>", order("x")),
    );
    wait_until("the reason", || agent.names("error") == ["bad.wo", "bad.wo.reason.txt"]);
    assert_has(agent.read("error/bad.wo.reason.txt"), "workorder/bad.wo:2");
    assert_has(agent.read("error/bad.wo.reason.txt"), "-xyz");
    assert!(agent.messages("").is_empty());
}

#[test]
fn a_dropped_order_cannot_reach_keys_secrets_or_other_folders() {
    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, WATCH);
    std::os::unix::fs::symlink(agent.path("pki/acme.key"), agent.path("link.edi")).unwrap();
    std::fs::copy(agent.path("pki/acme.key"), agent.path("copy.edi")).unwrap();
    agent.write("nested.txt", "exportkey ACME RETAIL E a.crt a.key");
    let forbidden = [
        "send http ACME RETAIL -fNpki/acme.key",
        "send http ACME RETAIL -fNlink.edi",
        "send http ACME RETAIL -fNcopy.edi",
        "send http ACME RETAIL -fNstate/ledger.db",
        "send http ACME RETAIL -fNp2pagent.cfg",
        "send http ACME RETAIL -fPpki",
        "send http ACME RETAIL -fNorder.edi --user=a --password=env:PATH",
        "addpair X ACME * * * ../elsewhere in",
        "set -lpelsewhere",
        "set --require=none",
        "backup copy",
        "batch nested.txt",
    ];
    for (n, command) in forbidden.iter().enumerate() {
        agent.write(&format!("workorder/{n}.wo"), command);
        let reason =
            wait_for(command, || Some(agent.read(&format!("error/{n}.wo.reason.txt"))).filter(|text| !text.is_empty()));
        assert_has(reason, "a dropped work order may not");
    }
    assert!(agent.messages("").is_empty());
    agent.ok("batch nested.txt");
}

#[test]
fn nothing_runs_beside_a_misspelled_tag_a_forbidden_file_or_a_weaker_pair() {
    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, "set -opworkorder --require=sign");
    let others = [
        ("<comand>send http ACME RETAIL -fNorder.edi</comand>", "is not <command>"),
        ("<command>send http ACME RETAIL -fNpki/acme.key</command>", "may not use"),
        ("<command>addpair RETAIL ACME * * * inbox in --require=none</command>", "what set refuses"),
        ("<command>set --password:sesame</command>", "--password=***"),
    ];
    for (n, (other, reason)) in others.into_iter().enumerate() {
        agent.write(
            &format!("workorder/{n}.wo"),
            format!("<command>send http ACME RETAIL -fNorder.edi</command>\n{other}"),
        );
        wait_until(reason, || agent.read(&format!("error/{n}.wo.reason.txt")).contains(reason));
    }
    assert!(agent.messages("").is_empty() && !agent.log().contains("sesame"));
}
