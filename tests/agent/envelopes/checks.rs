//! `--edi-check` in both directions, and the routes that look at envelopes and headers.

use super::*;

#[test]
fn an_unreadable_envelope_is_delivered_unless_the_pair_says_reject() {
    for options in ["", "--edi-check=off", "--acknowledge=auto"] {
        let trade = Trade::new(options);
        let message = trade.receive("ISA*00*cut");
        assert_eq!((trade.agent.inbox().len(), &message["error"]), (1, &Value::Null));
        assert_eq!(message["warning"].is_string(), options == "--acknowledge=auto");
    }

    let trade = Trade::new("--edi-check=reject");
    assert_has(&trade.receive("ISA*00*cut")["error"], "an ISA, UNA or UNB that cannot be read");
    trade.receive("%PDF-1.7 is no EDI, and is not checked");
    assert_eq!(trade.agent.inbox().len(), 1);
}

#[test]
fn a_document_that_is_set_aside_has_its_reason_and_its_alert_and_uses_no_number() {
    let trade = Trade::new("--edi-check=reject");
    let agent = &trade.agent;
    let flawed = x12(1).replace("GE*1", "GE*2");
    let request = document(&flawed).as2();
    for _ in 0..2 {
        assert_eq!(agent.post(&request).disposition(), "processed");
    }

    assert_eq!(agent.names("error"), ["po.edi", "po.edi.reason.txt"]);
    assert_eq!(agent.read("error/po.edi"), flawed);
    assert_has(agent.read("error/po.edi.reason.txt"), "PO group 1 has 1 transaction set, but its GE says 2");
    trade.wait_for_alert("is set aside: it is not delivered (--edi-check=reject)");

    assert!(trade.receive(x12(1))["error"].is_null());
    assert_eq!(agent.inbox(), [x12(1).into_bytes()]);
    agent.ok("audit");
}

#[test]
fn keep_files_spares_a_document_that_is_set_aside_until_it_is_dismissed() {
    let trade = Trade::new("--edi-check=reject");
    let agent = &trade.agent;
    let [open, dismissed] = [1, 2].map(|control| trade.receive(x12(control).replace("GE*1", "GE*2")));
    agent.ok(&format!("dismiss {}", dismissed["id"]));

    agent.ok("set --keep-files=1s");
    wait_until("the dismissed one to go", || agent.names("error") == ["po.edi", "po.edi.reason.txt"]);
    agent.ok(&format!("dismiss {}", open["id"]));
    wait_until("the other to go", || agent.names("error").is_empty());
}

#[test]
fn of_orders_that_come_at_once_with_one_control_number_one_is_delivered() {
    let trade = Trade::new("--edi-check=reject");
    std::thread::scope(|scope| {
        for _ in 0..8 {
            scope.spawn(|| {
                let request = document(x12(1)).as2();
                wait_until("an answer that is no 503", || trade.agent.post(&request).status() == 200);
            });
        }
    });
    assert_eq!((trade.agent.inbox().len(), trade.agent.messages("").len()), (1, 8));
}

#[test]
fn a_control_number_repeats_only_within_its_own_series() {
    let trade = Trade::new("");
    let others = [x12(1), x12(1).replace("*0*P*", "*0*T*"), x12(1).replace("RETAIL ", "RETAIL2"), edifact(1)];
    for document in others {
        assert_eq!(trade.receive(&document)["warning"], Value::Null, "{document}");
    }
    trade.agent.write("order.edi", x12(1));
    assert_eq!(trade.agent.send("")["warning"], Value::Null);

    let warning = &trade.receive(x12(2) + &x12(1))["warning"];
    assert_eq!(warning, "interchange 000000001 has the control number of an interchange in message 1");
    trade.agent.ok("set --edi-check=off");
    assert_eq!(trade.receive(x12(1))["warning"], Value::Null);
}

#[test]
fn a_flawed_send_leaves_with_a_warning_or_is_refused_with_the_cause() {
    let Trade { agent, partner } = Trade::new("");
    agent.ok(&format!("addpair ACME RETAIL {} * * * out --edi-id=ZZ:RETAIL --edi-usage=production", partner.url));
    agent.write("order.edi", outgoing(&x12(1)));
    let first = agent.send("--edi-check=reject");

    let cases = [
        (outgoing(&x12(2)).replace("SE*3", "SE*2"), "850 transaction set 0001 has 3 segments, but its SE says 2"),
        (outgoing(&x12(1)), "interchange 000000001 has the control number of an interchange in message 1"),
        (x12(3), "interchange 000000003 is addressed to ZZ:ACME, not to ZZ:RETAIL"),
        (outgoing(&x12(4)).replace("*0*P*", "*0*T*"), "interchange 000000004 is marked as a test"),
    ];
    for (sent, (text, words)) in cases.iter().enumerate() {
        agent.write("order.edi", text);
        assert_has(agent.fails("send http ACME RETAIL -fNorder.edi --edi-check=reject"), words);
        assert_eq!(partner.seen().len(), 1 + sent);

        let message = agent.send("");
        assert_eq!(message["state"], "sent");
        assert_has(&message["warning"], words);
    }

    agent.write("good.edi", outgoing(&x12(5)));
    let attached = "send http ACME RETAIL -fNgood.edi -fNorder.edi --force --edi-check=reject";
    assert_has(agent.fails(attached), "is marked as a test");

    // An operator who sends a document again means its control number.
    agent.ok(&format!("resubmit {}", first["id"]));
    agent.wait_count("sent", 2 + cases.len());
}

#[test]
fn a_flawed_outbox_file_fails_without_leaving_and_goes_once_the_setting_is_mended() {
    let trade = Trade::new("");
    let Trade { agent, partner } = &trade;
    let pair = |id| format!("addpair ACME RETAIL {} * * * out --edi-check=reject --edi-id={id}", partner.url);
    agent.ok(&pair("ZZ:SHOP"));
    agent.write("outbox/1.edi", outgoing(&x12(1)));
    agent.write("outbox/2.edi", outgoing(&x12(2)).replace("ZZ*RETAIL", "ZZ*SHOP  "));
    agent.ok("send http ACME RETAIL -fPoutbox -tC1s");

    agent.wait_count("failed", 1);
    agent.wait_count("sent", 1);
    trade.wait_for_alert("it is not sent (--edi-check=reject): interchange 000000001 is addressed to ZZ:RETAIL");
    assert_eq!(partner.seen().len(), 1);

    agent.ok(&pair("ZZ:SHOP,ZZ:RETAIL"));
    let id = agent.messages("--state=failed")[0]["id"].clone();
    agent.ok(&format!("resend {id}"));
    assert_eq!(agent.wait_state(&id, "sent")["warning"], Value::Null);
}

#[test]
fn routes_pick_by_usage_by_id_and_by_header() {
    let Trade { agent, .. } = Trade::new("");
    for route in ["edi-usage test tests", "edi-sender 01:1234* duns", "edi-receiver plant? plants"] {
        agent.ok(&format!("addroute RETAIL ACME {route}"));
    }
    agent.ok("addroute * * header \"x-priority: high*\" urgent");

    let cases = [
        (document(x12(1).replace("*0*P*", "*0*T*")).as2(), "tests"),
        (document(edifact(2).replace("1200+2'", "1200+2++++++1'")).as2(), "tests"),
        (document(x12(3).replace("ZZ*RETAIL", "01*123456")).as2(), "duns"),
        (document(x12(4).replace("ZZ*RETAIL", "ZZ*123456")).as2(), "inbox"),
        (document(edifact(5).replace("ACME", "PLANT7")).as2(), "plants"),
        (document("text").as2().with("X-Priority", "Highest"), "urgent"),
        (document("text").as2().with("X-Priority", "low").with("X-Other", "high"), "inbox"),
    ];
    for (request, folder) in cases {
        assert_eq!(agent.post(&request).disposition(), "processed");
        assert_has(&agent.messages("")[0]["files"][0], &format!("/{folder}/"));
    }

    assert_has(agent.fails("addroute * * edi-usage T tests"), "expected production or test");
    assert_has(agent.fails("addroute * * header X-Priority urgent"), "NAME: GLOB");
    agent.ok("removeroute * * header \"x-priority: high*\"");
}
