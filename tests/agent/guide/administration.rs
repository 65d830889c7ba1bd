//! Chapters 10 to 12, which give the form of each command for servers, pairs and keys. Each form is filled in and run.

use super::*;
use serde_json::Value;

const SECRETS: &str = "set --cluster-secret=0123456789abcdef --key-secret=fedcba9876543210";
const SERVER: &str = "addserver T1 1 T http://10.78.10.2:5080 p2p://10.78.10.2:3501";

const VALUES: [(&str, &str); 23] = [
    ("<name>", "T1"),
    ("<group>", "1"),
    ("<role>", "T"),
    ("<url>", "http://10.78.10.2:5080"),
    ("<control-URL>", "p2p://10.78.10.2:3501"),
    ("<ctrlurl>", "p2p://10.78.10.2:3501"),
    ("<from>", "ACME"),
    ("<to>", "RETAIL"),
    ("<to-URL>", "http://10.78.10.9:4080/"),
    ("<rcpt-URL>", "http://10.78.10.2:5080/"),
    ("<notify-name>", "orders"),
    ("<inbox>", "inbox"),
    ("[<send-parameters>]", "-r"),
    ("<protocol>", "http"),
    ("<usage>", "E"),
    ("<keyusage>", "E"),
    ("<key-bits> <issuer> <subject>", "1024 self C=US;CN=made"),
    ("<pending>", "N"),
    ("<certificate-file>", "made.cer"),
    ("<private-key-file>", "made.prv"),
    ("[<option> [...] ]", "-fCmade.cer -fKmade.prv"),
    ("<certfile> <keyfile>", "made.cer made.prv"),
    ("[<encrypt> [-p]]", "Y"),
];

/// Runs the chapter's next form of this command. `rest` has the arguments of one that the guide prints without any.
#[track_caller]
fn run(chapter: &Chapter, agent: &Agent, command: &str, rest: &str) -> Value {
    let form = chapter.example(command).command();
    let filled = VALUES.iter().fold(form, |form, (placeholder, value)| form.replace(placeholder, value));
    agent.ok(&format!("{filled} {rest}"))
}

fn count(rows: Value) -> usize {
    rows.as_array().unwrap().len()
}

fn start_transport(host: &Host) -> Agent {
    host.start(home_with(&format!("{SECRETS}\nstart p2p://{}", host.at(3501))))
}

#[test]
fn chapter_10_keeps_servers_in_memory_and_in_the_database() {
    let lan = new_lan!();
    let chapter = Chapter::new(10);
    let [inner, outer] = ["10.78.10.1", "10.78.10.2"].map(|address| lan.host(address));
    let transport = start_transport(&outer);
    let admin = inner.start(home_with(SECRETS));

    run(&chapter, &admin, "addserver", "");
    run(&chapter, &admin, "remoteserver", "T1");
    assert_eq!(transport.ok("listinbound")[0]["url"], "http://10.78.10.2:5080/");
    assert_eq!(run(&chapter, &admin, "listservers", "")[0]["state"], "up");
    run(&chapter, &admin, "removeserver", "T1");
    wait_until("its listener to go", || count(transport.ok("listinbound")) == 0);

    run(&chapter, &admin, "insertserver", "");
    assert_eq!(count(admin.ok("listservers")), 0);
    run(&chapter, &admin, "getservers", "");
    wait_until("its listener", || count(transport.ok("listinbound")) == 1);
    run(&chapter, &admin, "deleteserver", "T1");
    admin.ok("getservers");
    assert_eq!(count(admin.ok("listservers")), 0);
    chapter.finish();
}

#[test]
fn chapter_11_keeps_pairs_in_memory_and_in_the_database() {
    let lan = new_lan!();
    let chapter = Chapter::new(11);
    let [here, there] = ["10.78.10.1", "10.78.10.9"].map(|address| lan.host(address));
    let partner = there.start(home_with("addpair ACME RETAIL * * * inbox in\nstart http://10.78.10.9:4080/"));
    let agent = here.start(Home::new().configured(""));
    let assert_is_unknown = || assert_has(agent.fails("send http ACME RETAIL -fNorder.edi"), "error 8450");

    run(&chapter, &agent, "addpair", "");
    assert_eq!(run(&chapter, &agent, "listpairs", "")[0]["notify_name"], "orders");
    assert_eq!(agent.send("")["state"], "delivered");
    run(&chapter, &agent, "removepair", "ACME RETAIL");
    assert_is_unknown();

    run(&chapter, &agent, "insertpair", "ACME RETAIL http://10.78.10.9:4080/ * orders inbox");
    assert_is_unknown();
    agent.ok("getpairs");
    assert_eq!(agent.send("")["state"], "sent");
    run(&chapter, &agent, "deletepair", "");
    agent.ok("getpairs");
    assert_is_unknown();
    assert_eq!(partner.inbox(), [ORDER, ORDER]);
    chapter.finish();
}

#[test]
fn chapter_12_takes_a_key_through_files_the_database_and_a_transport() {
    let lan = new_lan!();
    let chapter = Chapter::new(12);
    let [inner, outer] = ["10.78.10.1", "10.78.10.2"].map(|address| lan.host(address));
    let transport = start_transport(&outer);
    let admin = inner.start(home_with(&format!("{SECRETS}\n{SERVER}")));
    let key_of = |agent: &Agent| agent.ok("listkeys")[0]["fingerprint"].clone();

    let made = run(&chapter, &admin, "addkey", "")["fingerprint"].clone();
    assert!(made.is_string());
    assert_eq!(run(&chapter, &admin, "listkeys", "")[0]["key_bits"], 1024);
    run(&chapter, &admin, "exportkey", "");
    run(&chapter, &admin, "removekey", "ACME RETAIL E");
    assert_eq!(key_of(&admin), Value::Null);

    run(&chapter, &admin, "importkey", "");
    run(&chapter, &admin, "remotekey", "");
    assert_eq!(key_of(&transport), made);
    admin.ok("removekey ACME RETAIL E");
    wait_until("the Transport to drop it", || key_of(&transport).is_null());

    run(&chapter, &admin, "insertkey", "");
    run(&chapter, &admin, "getkeys", "");
    run(&chapter, &admin, "remotekey", "");
    assert_eq!(key_of(&transport), made);
    run(&chapter, &admin, "deletekey", "");
    admin.ok("getkeys");
    assert_eq!(key_of(&admin), Value::Null);
    chapter.finish();
}
