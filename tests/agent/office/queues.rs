use super::*;
use serde_json::{Value, json};
use std::collections::{BTreeMap, BTreeSet};

#[test]
fn queue_to_queue_loses_nothing_while_the_broker_and_both_agents_are_killed() {
    needs!(Broker::is_installed(), "RabbitMQ and Qpid Proton");
    let documents = crate::support::load(2000);
    let mut broker = Broker::start(&["OUT", "IN"]);
    broker.put("OUT", (0..documents).map(|n| json!({ "id": format!("m{n}"), "body": format!("order {n}"), "properties": { "filename": format!("{n}.edi") } })));

    let (acme, retail) = (Home::new(), Home::new());
    let sending = format!(
        "addpair ACME RETAIL {} * OUT * out -sC -e -r1 -n1000\nsend http MAILBOX MAILBOX -de -ds MAILBOXID=OUT -tC200ms",
        retail.url()
    );
    let mut acme = acme.trading("ACME", "RETAIL", &retail.url(), &(broker.settings() + &sending)).start();
    let mut retail = retail
        .trading("RETAIL", "ACME", &acme.url(), &(broker.settings() + "addpair ACME RETAIL * * * mq://QM/IN in"))
        .start();
    let count =
        |agent: &Agent| agent.messages("--limit=1").first().map_or(0, |message| message["id"].as_u64().unwrap());
    for step in 1..=8 {
        wait_until("headway", || count(&retail) >= step * documents as u64 / 10);
        match step {
            3 | 6 => ["crash", "start"].into_iter().for_each(|line| broker.tell(line)),
            1 | 4 | 7 => acme.crash_and_restart(),
            _ => retail.crash_and_restart(),
        }
    }
    acme.wait_count("delivered", documents);
    wait_none_waiting(&retail);

    let mut ids = BTreeMap::<String, BTreeSet<String>>::new();
    for message in broker.take("IN", documents) {
        let text = |name: &str| message[name].as_str().unwrap().to_owned();
        assert_eq!(text("body"), format!("order {}", text("filename").trim_end_matches(".edi")));
        assert_eq!(
            (text("as2_from"), text("as2_to"), &message["durable"]),
            ("ACME".into(), "RETAIL".into(), &true.into())
        );
        ids.entry(text("body")).or_default().insert(text("id"));
    }
    assert_eq!((ids.len(), ids.values().flatten().collect::<BTreeSet<_>>().len()), (documents, documents));
    assert_eq!((acme.messages("").len(), broker.take_all("OUT").len()), (documents, 0));
    for agent in [&acme, &retail] {
        agent.ok("audit");
    }
}

fn events(messages: &[Value]) -> BTreeSet<&str> {
    messages.iter().map(|message| message["event"].as_str().unwrap()).collect()
}

/// One test, since the broker is slow to start.
#[test]
fn a_queue_serves_as_each_location() {
    needs!(Broker::is_installed(), "RabbitMQ and Qpid Proton");
    let (mut broker, partner) =
        (Broker::start(&["IN", "ERR", "NOTE", "MDN", "BIN", "WO", "OUT", "LAST"]), Partner::answering(400));
    let settings = format!(
        "set --broker=QM=amqps://p2pagent@{}/queues/ --broker-password=sesame --broker-ca=stranger.crt
        set --broker=OTHER=amqp://p2pagent:wrong@{} --max-queued-size=200KiB
        set -epmq://QM/ERR -npmq://QM/NOTE -rpmq://QM/MDN -ypmq://QM/BIN -opmq://QM/WO
        addpair ACME RETAIL {} * OUT * out
        addpair RETAIL ACME * * * mq://QM/IN in
        addroute RETAIL ACME subject lost mq://OTHER/IN
        addroute RETAIL ACME subject missing mq://QM/MISSING",
        broker.tls_address, broker.address, partner.url
    );
    // A queue that is killed while it is being made never takes a message.
    broker.put("LAST", [json!({ "body": "x" })]);
    broker.tell("crash");
    let mut agent = Agent::acme(&partner.url, &settings);

    let (message, large) = (nasty(), vec![b'x'; 150_000]);
    for message in [&message, &message, &document(&large).as2(), &document(vec![b'y'; 300_000]).as2()] {
        assert_eq!(agent.post(message).disposition(), "processed");
    }
    agent.wait_log("the document of message 1 waits for mq://QM/IN");
    agent.crash_and_restart();
    assert_has(&agent.ok("showmessage 1")["deliveries"], "cannot connect");
    assert_has(&agent.ok("status")["deliveries"], r#"{"to":"mq://QM/IN","waiting":3"#);
    broker.tell("start");
    let [small, big, notice] = &broker.take("IN", 3)[..] else { panic!("a repeat was delivered") };
    assert_eq!(
        [&small["filename"], &small["subject"], &small["as2_message_id"]],
        [SAFE_NAME, SAFE_SUBJECT, message.header("Message-ID")]
    );
    assert_eq!([&small["body"], &big["body"]].map(|body| body.as_str().unwrap().as_bytes()), [ORDER, &large]);
    assert_eq!(
        (&notice["event"], std::fs::read(notice["path"].as_str().unwrap()).unwrap().len()),
        (&"overflow".into(), 300_000)
    );

    agent.write("outbox/a.edi", "refused");
    let orders = [
        json!({ "id": 1, "body": "send http ACME RETAIL -fPoutbox", "as_value": true }),
        json!({ "body": "shutdown now" }),
    ];
    broker.put("WO", orders);
    let (recycled, errors) = (broker.take("BIN", 2), broker.take("ERR", 2));
    assert_eq!((events(&recycled), events(&errors)), (["reason", "recycled"].into(), ["error", "reason"].into()));
    assert!(
        recycled.iter().any(|message| message["body"] == "refused")
            && errors.iter().any(|message| message["body"] == "shutdown now")
    );
    assert_eq!(
        (events(&broker.take("NOTE", 5)), events(&broker.take("MDN", 4))),
        (["notice"].into(), ["receipt"].into())
    );

    let twice = json!({ "id": "same", "body": "once" });
    agent.ok("hold ACME RETAIL");
    broker.put("OUT", [twice.clone(), json!({ "body": 1, "as_value": true }), twice.clone()]);
    let drain = || agent.ok("send http MAILBOX1 MAILBOX2 -de -dsMAILBOXID=OUT").as_array().unwrap().clone();
    let [first] = &drain()[..] else { panic!("a repeat was sent") };
    agent.ok("release ACME RETAIL");
    agent.wait_state(&first["id"], "failed");
    broker.put("OUT", [twice]);
    assert_eq!(drain()[0]["message_id"], first["message_id"]);
    assert!(broker.take_all("OUT").is_empty());

    for (subject, said) in [("lost", "check the user and password"), ("missing", "no queue 'MISSING'")] {
        agent.post(&document(ORDER).as2().with("Subject", subject));
        agent.wait_log(said);
    }
    let stuck =
        agent.ok("listsends").as_array().unwrap().iter().find(|row| row["to"] == "mq://OTHER/IN").unwrap()["id"]
            .clone();
    agent.ok(&format!("cancel {}", stuck.as_str().unwrap()));
    assert_eq!(agent.names("overflow").len(), 2);
    assert!(!(agent.log() + &agent.ctl("status").text).contains("wrong@") && !agent.log().contains("sesame"));
}
