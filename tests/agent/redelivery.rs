//! `redeliver`.

use crate::support::*;
use serde_json::{Value, json};

const INTERCHANGE: &str = "ISA*00*          *00*          *ZZ*RETAIL         *ZZ*ACME           *260101*1200*U*00401*\
    000000007*0*T*>~GS*PO*RETAIL*ACME*20260101*1200*7*X*004010~ST*850*0001~BEG*00*SA*4711~SE*3*0001~GE*1*7~\
    IEA*1*000000007~";

#[track_caller]
fn receive(agent: &Agent, message: Message) {
    assert_eq!(agent.post(&message.as2()).disposition(), "processed");
}

fn call_at(hook: &Partner, index: usize) -> Value {
    serde_json::from_slice(&hook.request(index).body).unwrap()
}

fn outcomes(agent: &Agent, id: u64) -> Vec<Value> {
    let message = agent.ok(&format!("showmessage {id}"));
    let all = message["history"].as_array().unwrap().iter().map(|event| event["outcome"].clone());
    all.filter(|outcome| outcome != "passed-on").collect()
}

#[test]
fn a_repeat_is_marked_for_hooks_notices_and_the_history_and_overwrites_nothing() {
    let hook = Partner::answering(200);
    let agent = Agent::acme("*", &format!("set --on-receive={} -npnotice -nf", hook.url));
    receive(&agent, document(ORDER).signed("retail", "").encrypted("acme", ""));
    agent.write("inbox/po.edi", "being worked on");

    let repeats = [agent.ok("redeliver 1"), agent.ok("redeliver 1")];
    assert_eq!(agent.read("inbox/po.edi"), "being worked on");
    assert_eq!(agent.names("inbox").len(), 3);
    assert_eq!(call_at(&hook, 0).get("repeat"), None);

    for (repeat, number) in repeats.iter().zip(1..) {
        let call = call_at(&hook, number);
        assert_eq!(repeat["repeat"], number);
        assert_eq!(call["repeat"], number.to_string());
        assert_eq!(call["path"], repeat["files"][0]);
        assert_ne!(call["delivery_id"], call_at(&hook, number - 1)["delivery_id"]);
        assert_eq!(std::fs::read(call["path"].as_str().unwrap()).unwrap(), ORDER);
    }
    assert_eq!(outcomes(&agent, 1), ["redelivered", "redelivered"]);
    assert_eq!(agent.messages("").len(), 1);

    let is_second = |name: &String| name.ends_with(".redeliver.2.json");
    let name = wait_for("the notice", || agent.names("notice").into_iter().find(is_second));
    wait_until("its content", || agent.read(&format!("notice/{name}")).contains("\"operation\":\"redeliver\""));
    agent.ok("audit");
}

#[test]
fn it_takes_todays_routes_and_the_partner_hears_nothing() {
    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, "addpair RETAIL ACME * * * inbox in --acknowledge=997");
    let message = document(INTERCHANGE).as2().with("Receipt-Delivery-Option", &partner.url).with("X-Depot", "north");
    agent.post(&message);
    agent.wait_count("sent", 1);
    wait_until("the receipt", || outcomes(&agent, 1).contains(&json!("receipt-sent")));
    let rows = || agent.sql("SELECT (SELECT count(*) FROM document), (SELECT count(*) FROM message)");
    let rows_before = rows();

    for (rule, folder) in [("edi-usage test", "inbox/tests"), ("header \"X-Depot: north\"", "inbox/north")] {
        agent.ok(&format!("addroute RETAIL ACME {rule} {folder}"));
        agent.ok("redeliver 1");
        agent.ok("removeroute RETAIL ACME");
        assert_eq!(agent.read(&format!("{folder}/po.edi")), INTERCHANGE);
    }

    // Acknowledgements go in order, so one that was owed for a repeat would come before this one.
    receive(&agent, document(INTERCHANGE.replace("7", "8")));
    assert_has(partner.request(2).text(), "AK1*PO*8");
    assert_eq!(partner.seen().len(), 3);
    assert_eq!([rows_before, rows()], ["2|2", "4|4"]);
}

#[test]
fn attachments_and_large_documents_come_again_whole_without_the_keys_of_that_time() {
    let (acme, retail) = Agent::both("");
    let large = Random(1).bytes(40 << 20);
    acme.write("large.bin", &large);
    acme.write("empty", "");
    acme.send("-fNlarge.bin -fNempty -sC -e -r1");

    retail.ok("removekey RETAIL ACME J");
    retail.ok("removekey RETAIL ACME E");
    retail.ok("addroute ACME RETAIL filename order.edi inbox/again");
    assert_eq!(retail.ok("redeliver 1")["files"].as_array().unwrap().len(), 3);

    for (name, content) in [("order.edi", ORDER), ("large.bin", &large), ("empty", b"")] {
        assert!(std::fs::read(retail.path("inbox/again").join(name)).unwrap() == content, "{name}");
    }
    assert!(retail.peak_data() < 36, "{} MiB", retail.peak_data());
}

#[test]
fn a_repeat_has_the_form_in_which_its_signature_verified() {
    let agent = Agent::acme("*", "");
    let text = document("one\r\ntwo\r\n").with("Content-Transfer-Encoding", "8bit");
    receive(&agent, text.signed("retail", "").replacing(b"one\r\ntwo", b"one\ntwo"));

    agent.ok("redeliver 1");
    assert_eq!(agent.inbox(), [b"one\r\ntwo\r\n"; 2]);
}

#[test]
fn a_queue_gets_a_repeat_under_an_id_of_its_own() {
    needs!(Broker::is_installed(), "RabbitMQ and Qpid Proton");
    let broker = Broker::start(&["IN"]);
    let agent = Agent::acme("*", &(broker.settings() + "addpair RETAIL ACME * * * mq://QM/IN in"));
    receive(&agent, document(ORDER));
    agent.ok("redeliver 1");

    let taken = broker.take("IN", 2);
    assert_eq!([&taken[0]["repeat"], &taken[1]["repeat"]], [&Value::Null, &json!("1")]);
    assert_eq!(taken[0]["body"], taken[1]["body"]);
    assert_ne!(taken[0]["amqp_id"], taken[1]["amqp_id"]);
}

#[test]
fn a_repeat_that_a_crash_kept_from_its_inbox_arrives_once() {
    let mut agent = Agent::acme("*", "");
    receive(&agent, document(ORDER));
    let path = agent.ok("redeliver 1")["files"][0].as_str().unwrap().to_owned();
    agent.kill();

    // As it would be, had the agent died between its commit and its rename.
    let files: Value = serde_json::from_str(&agent.sql("SELECT files FROM message")).unwrap();
    let mut in_inbox = std::fs::read_dir(agent.path("inbox")).unwrap().map(|entry| entry.unwrap().path());
    let stage = in_inbox.find(|path| path.is_dir()).unwrap_or(agent.path("state/spool"));
    std::fs::rename(&path, stage.join(files[0]["staged"].as_str().unwrap())).unwrap();

    agent.start();
    wait_until("the repeat", || agent.inbox().len() == 2);
    agent.crash_and_restart();
    assert_eq!(agent.inbox(), [ORDER; 2]);
}

#[test]
fn a_filter_takes_only_received_documents_and_names_those_that_fail() {
    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, "addpartner NORDIC --inbox=inbox/nordic");
    receive(&agent, document("one"));
    agent.send("");
    agent.post(&document("altered").signed("stranger", "").as2());
    receive(&agent, document("two"));
    agent.post(&document("three").as2().with("AS2-From", "NORDIC"));

    assert_eq!(agent.ok("redeliver --from=RETAIL")["ids"], json!([1, 4]));
    assert_eq!(agent.ok("redeliver --since=1h --limit=1")["ids"], json!([5]));

    agent.sql("DELETE FROM archive WHERE message = 1");
    let output = agent.run(&["ctl", "--json", "redeliver --since=1h"]);
    let result: Value = serde_json::from_str(&output.stdout).unwrap();
    assert_eq!((output.code, &result["ids"], &result["failed"]), (1, &json!([4, 5]), &json!([1])), "{result}");
    assert_eq!(agent.inbox().len(), 5);
}

#[test]
fn what_cannot_be_delivered_again_is_refused_with_the_cause() {
    let partner = Partner::answering(200);
    let mut agent = Agent::acme(&partner.url, "addpartner NORDIC --inbox=inbox/nordic\nset -opworkorder");
    agent.send("");
    agent.post(&document("altered").signed("stranger", "").as2());
    for text in ["purged", "changed", "good"] {
        receive(&agent, document(text));
    }
    agent.post(&document("orphan").as2().with("AS2-From", "NORDIC"));
    agent.ok("removepartner NORDIC");
    agent.sql("DELETE FROM archive WHERE message = 3");
    agent.sql("UPDATE message SET checksum = 'of another' WHERE id = 4");
    agent.ok("addroute RETAIL ACME filename * order.edi/in");

    for (words, complaint) in [
        ("1", "is a send of ours"),
        ("2", "was rejected"),
        ("3", "has left the archive"),
        ("4", "no longer gives the documents"),
        ("5", "order.edi"),
        ("6", "no pair receives"),
        ("7", "there is no message 7"),
        ("", "ID is missing"),
        ("--open-", "give a filter"),
        ("--state=failed", "only received messages"),
        ("--from=RETAIL --from=NORDIC", "given twice"),
    ] {
        assert_has(agent.fails(&format!("redeliver {words}")), complaint);
    }
    assert!(outcomes(&agent, 5).is_empty());

    agent.write("workorder/again.wo", "redeliver 5");
    agent.wait_log("may not deliver a received message again");
    agent.write("p2pagent.cfg", agent.read("p2pagent.cfg") + "redeliver 5\n");
    assert_has(agent.run(&["check"]).text, "at each start");
    agent.crash_and_restart();
    assert_eq!(agent.inbox().len(), 3);
}

#[test]
fn a_document_that_is_set_aside_is_released_by_its_id_and_is_no_repeat() {
    let hook = Partner::answering(200);
    let more = format!("addpair RETAIL ACME * * * inbox in --edi-check=reject --on-receive={}", hook.url);
    let agent = Agent::acme("*", &more);
    let miscounted = INTERCHANGE.replace("SE*3", "SE*4");
    receive(&agent, document(&miscounted));

    assert_eq!(agent.ok("redeliver --from=RETAIL")["skipped"], json!([1]));
    assert!(agent.inbox().is_empty());

    assert_has(agent.ctl("redeliver 1").text, "message 1 is released");
    assert_eq!(agent.inbox(), [miscounted.as_bytes()]);
    assert_eq!(call_at(&hook, 0).get("repeat"), None);
    assert_eq!(agent.ok("showmessage 1")["error"], Value::Null);

    assert_eq!(agent.ok("redeliver 1")["repeat"], 1);
    assert_eq!(outcomes(&agent, 1), ["released", "redelivered"]);
}

#[test]
fn an_acknowledgement_that_is_released_answers_our_send() {
    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, "addpair RETAIL ACME * * * inbox in --edi-check=reject\nset --ack-wait=1h");
    let ours = INTERCHANGE.replace("RETAIL         *ZZ*ACME           ", "ACME           *ZZ*RETAIL         ");
    agent.write("order.edi", ours.replace("PO*RETAIL*ACME", "PO*ACME*RETAIL"));
    agent.send("");

    let answer = INTERCHANGE.replace("GS*PO", "GS*FA").replace("ST*850", "ST*997");
    receive(&agent, document(answer.replace("BEG*00*SA*4711", "AK1*PO*7~AK9*A*1*1*1")));
    assert_eq!(agent.messages("--ack=awaited").len(), 1);

    agent.ok("redeliver 2");
    assert_eq!(agent.messages("--ack=accepted").len(), 1);
    wait_until("the set's answer", || agent.sql("SELECT ack FROM envelope WHERE message = 1") == "accepted");
}
