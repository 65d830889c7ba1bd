//! `showorder`.

use super::*;

fn thread(agent: &Agent, words: &str) -> (Vec<String>, Value) {
    let order = agent.ok(&format!("showorder {words}"));
    (fields(&order["documents"], "direction type"), order["missing"].clone())
}

#[test]
fn an_order_is_followed_from_its_850_to_its_payment() {
    let trade = Trade::new("");
    let agent = &trade.agent;
    let missing = |number| thread(agent, number).1;

    trade.receive(Retail.x12("850", 1, [order(4711), order(4712), order(4713) + "REF*PO*4711~"]));
    assert_eq!(missing("4711"), json!(["997", "855", "856", "810"]));
    trade.send(Acme.x12("997", 1, ["AK1*PO*1~AK9*A*3*3*3~"]));
    trade.send(Acme.x12("855", 2, ["BAK*00*AC*4711*20260101~"]));
    trade.receive(Retail.x12("860", 2, ["BCH*04*SA*4711***20260101~"]));
    assert_eq!(missing("4711"), json!(["856", "810"]));

    trade.send(Acme.x12("856", 3, ["BSN*00*S1*20260104*1200~HL*1**S~HL*2*1*O~PRF*4711~HL*3*1*O~PRF*4712~"]));
    trade.send(Acme.x12("810", 4, [invoice("INV1", "4711") + "IT1*1~REF*PO*4712~"]));
    trade.receive(Retail.x12("997", 3, ["AK1*IN*4~AK9*A*1*1*1~"]));
    trade.receive(Retail.x12("820", 4, ["BPR*I*9*C*ACH~TRN*1*PAY1~RMR*IV*INV1**9~RMR*IV*UNKNOWN**0~"]));

    let whole = ["in 850", "out 997", "out 855", "in 860", "out 856", "out 810", "in 997", "in 820"];
    assert_eq!(thread(agent, "4711"), (whole.map(String::from).into(), json!([])));
    assert_eq!(thread(agent, "4712").0, ["in 850", "out 997", "out 856", "out 810", "in 997", "in 820"]);
    assert_eq!(missing("4712"), json!(["855"]));
    assert_eq!(listed(agent, "--type=820", "number orders"), ["PAY1 [4711,4712]"]);

    let shown = agent.ctl("showorder 4713").text;
    assert_has(&shown, "order 4713 with RETAIL; missing: 855, 856, 810");
    assert_has(&shown, "1.3 ");
}

#[test]
fn a_thread_crosses_the_standards_and_counts_only_what_stands() {
    let trade = Trade::new("");
    let agent = &trade.agent;
    trade.send(Acme.edifact("ORDERS", "X1", &["BGM+220+PO?+1+9'"]));
    trade.receive(Retail.edifact("CONTRL", "Y1", &["UCI+X1+ACME+RETAIL+7'"]));
    trade.receive(Retail.edifact("ORDRSP", "Y2", &["BGM+231+PO?+1+29'"]));
    trade.receive(Retail.x12("856", 1, ["BSN*00*S1~PRF*PO+1~"]).replace("*P*>", "*T*>"));
    trade.receive(Retail.x12("810", 2, [invoice("R1", "PO+1")]));

    let documents = ["out ORDERS", "in CONTRL", "in ORDRSP", "in 856", "in 810"];
    assert_eq!(thread(agent, "PO+1"), (documents.map(String::from).into(), json!(["DESADV"])));
    trade.send(Acme.x12("997", 1, ["AK1*IN*2~AK9*R*1*1*0*1~"]));
    assert_eq!(thread(agent, "PO+1").1, json!(["DESADV", "INVOIC"]));
}

#[test]
fn a_partners_expectations_say_what_its_orders_lack() {
    let trade = Trade::new(
        "addexpectation asn out RETAIL 856 --after=850 --within=48h
         addexpectation paid in * 820 --after=810 --within=30d",
    );
    let agent = &trade.agent;
    assert_eq!(agent.ok("listexpectations").as_array().unwrap().len(), 2);
    trade.receive(Retail.x12("850", 1, [order(4711)]));
    assert_eq!(thread(agent, "4711").1, json!(["997", "856"]));

    trade.send(Acme.x12("997", 1, ["AK1*PO*1~AK9*A*1*1*1~"]));
    trade.send(Acme.x12("856", 2, ["BSN*00*S1~PRF*4711~"]));
    assert_eq!(thread(agent, "4711").1, json!([]));
    trade.send(Acme.x12("810", 3, [invoice("A", "4711")]));
    assert_eq!(thread(agent, "4711").1, json!(["820"]));
}

#[test]
fn an_order_that_is_set_aside_counts_once_it_is_released() {
    let trade = Trade::new("addpair RETAIL ACME * * * inbox in --edi-check=reject --acknowledge=997");
    let agent = &trade.agent;
    trade.receive(Retail.x12("850", 1, [order(1), order(2)]).replace("SE*3*0002", "SE*9*0002"));
    agent.wait_count("sent", 1);
    assert_eq!(
        listed(agent, "--type=850", "set_aside ack ack_reason"),
        [
            "true rejected we set its whole file aside (--edi-check=reject)",
            "true rejected its SE counts the segments wrongly",
        ]
    );
    assert_has(agent.ctl("showorder 1").text, "SET ASIDE");
    assert_eq!(thread(agent, "1").1[0], "850");

    agent.ok("redeliver 1");
    assert_eq!(listed(agent, "--order=1", "set_aside ack"), ["false rejected"]);
    assert_eq!(thread(agent, "1").1, json!(["855", "856", "810"]));
}

#[test]
fn one_answer_serves_an_order_that_came_twice_and_a_ta1_shows_as_a_reason() {
    let trade = Trade::new("");
    let agent = &trade.agent;
    trade.receive(Retail.x12("850", 1, [order(4711)]));
    trade.receive(Retail.x12("850", 2, [order(4711)]));
    trade.send(Acme.x12("997", 1, ["AK1*PO*2~AK9*A*1*1*1~"]));
    trade.send(Acme.x12("810", 2, [invoice("A", "4711")]));
    trade.receive(Retail.interchange(3, 0, "TA1*000000002*260101*1200*R*006~"));

    assert_eq!(thread(agent, "4711").1, json!(["855", "856", "810"]));
    assert_has(agent.ctl("showorder 4711").text, "a TA1 rejects its whole interchange");
}

#[test]
fn two_partners_orders_with_one_number_are_two_orders() {
    let trade = Trade::new("addpair HARBOR ACME * * * inbox in");
    let agent = &trade.agent;
    trade.receive(Retail.x12("850", 1, [order(4711)]));
    agent.post(&document(Retail.x12("810", 1, [invoice("H1", "4711")])).as2().with("AS2-From", "HARBOR"));

    assert_has(agent.fails("showorder 4711"), "name the partner: HARBOR, RETAIL");
    assert_eq!(thread(agent, "4711 --partner=RETAIL").0, ["in 850"]);
    assert_eq!(thread(agent, "4711 --partner=HARBOR"), (vec!["in 810".into()], json!(["850", "855", "856"])));
    assert_has(agent.fails("showorder 4712"), "there is no document of order 4712");
}
