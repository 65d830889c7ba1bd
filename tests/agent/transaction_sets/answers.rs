//! Acknowledgements, set by set.

use super::*;

fn three_invoices(control: u32) -> String {
    Acme.x12("810", control, [invoice("A", "1"), invoice("B", "2"), invoice("C", "3")])
}

fn acks(agent: &Agent, message: &Value) -> Vec<String> {
    listed(agent, &format!("--message={message}"), "ack ack_reason")
}

#[test]
fn a_997_says_which_of_three_invoices_it_rejects_and_why() {
    let trade = Trade::new("set --alert=alerts");
    let agent = &trade.agent;
    let sent = trade.send(three_invoices(101));
    trade.receive(Retail.x12(
        "997",
        1,
        ["AK1*IN*101~AK2*810*2~AK3*IT1*7**8~AK4*4*212*1~AK5*R*5~AK2*810*0003~AK3*DTM*4**2~AK5*E*5~AK9*P*3*3*2~"],
    ));

    assert_eq!(
        acks(agent, &sent),
        [
            "accepted -",
            "rejected a mandatory element is missing in segment 7 (IT1)",
            "accepted-with-errors segment 4 (DTM) is not expected",
        ]
    );
    for (state, number) in [("accepted", "A 2"), ("rejected", "B 2"), ("accepted-with-errors", "C 2")] {
        assert_eq!(listed(agent, &format!("--ack={state}"), "number ack_message"), [number]);
    }
    assert_eq!(agent.messages("--ack=rejected").len(), 1);
    let names_it = |name: &String| agent.read(&format!("alerts/{name}")).contains("It has rejected 810 B\n");
    wait_until("the alert", || agent.names("alerts").iter().any(names_it));
}

#[test]
fn what_an_answer_says_of_the_whole_holds_for_the_sets_that_it_does_not_name() {
    let trade = Trade::new("");
    let unsaid = "rejected only 1 of 3 transaction sets accepted, and it is not said which";
    let miscounted = "rejected the group's GE counts the transaction sets wrongly";
    let cases = [
        ("AK9*A*3*3*3~", ["accepted -"; 3]),
        ("AK9*E*3*3*3~", ["accepted-with-errors no reason is given (code E)"; 3]),
        ("AK2*810*0001~AK5*A~AK9*R*3*3*0*5~", [miscounted; 3]),
        ("AK9*P*3*3*1~", [unsaid; 3]),
        ("AK2*810*0002~AK5*A~AK9*P*3*3*1~", [unsaid, "accepted -", unsaid]),
        ("AK2*810*0003~IK5*R*77~AK9*P*3*3*2~", ["accepted -", "accepted -", "rejected error code 77"]),
    ];
    for (control, (answer, expected)) in (1..).zip(cases) {
        let sent = trade.send(three_invoices(control));
        trade.receive(Retail.x12("997", control, [format!("AK1*IN*{control}~{answer}")]));
        assert_eq!(acks(&trade.agent, &sent), expected, "{answer}");
    }
}

#[test]
fn a_ta1_rejects_all_its_interchange_and_a_rejection_overrules_an_acceptance() {
    let trade = Trade::new("");
    let agent = &trade.agent;
    let first = trade.send(three_invoices(1));
    let second = trade.send(three_invoices(2));

    trade.receive(Retail.interchange(1, 0, "TA1*000000002*260101*1200*A*000~TA1*000000001*260101*1200*R*025~"));
    trade.receive(Retail.x12("997", 2, ["AK1*IN*1~AK9*A*3*3*3~"]));
    let reason = "rejected a TA1 rejects its whole interchange: the control number (ISA13) has been used before";
    assert_eq!(acks(agent, &first), [reason; 3]);
    assert_eq!(acks(agent, &second), ["awaited -"; 3]);

    trade.receive(Retail.x12("997", 3, ["AK1*IN*2~AK2*810*0001~AK5*E~AK9*E*3*3*3~"]));
    trade.receive(Retail.x12("999", 4, ["AK1*IN*2~AK2*810*0002~IK3*REF*9**I6~IK5*R*I5~AK9*P*3*3*2~"]));
    let reason = "rejected segment 9 (REF) is missing, though the implementation guide requires it here";
    assert_eq!(acks(agent, &second), ["accepted -", reason, "accepted -"]);
}

#[test]
fn a_contrl_is_matched_by_group_and_message() {
    let trade = Trade::new("");
    let message = |number: u32| format!("UNH+{number}+INVOIC:D:96A:UN'BGM+380+R{number}'UNT+3+{number}'");
    let group = |control: &str| {
        format!("UNG+INVOIC+ACME+RETAIL+260101:1200+{control}+UN+D:96A'{}{}UNE+2+{control}'", message(1), message(2))
    };
    let groups = ["G1", "G2", "G3"].map(group).concat();
    let sent = trade.send(format!("UNB+UNOA:3+ACME+RETAIL+260101:1200+X7'{groups}UNZ+3+X7'"));

    let answer = "UCI+X7+ACME+RETAIL+7'UCF+G1+ACME+RETAIL+4+29+UNE'\
        UCF+G2+ACME+RETAIL+7'UCM+2+INVOIC:D:96A:UN+4'UCS+2'UCD+39+3:1'";
    trade.receive(Retail.edifact("CONTRL", "1", &[answer]));
    let miscounted = "rejected a trailer's count is wrong (UNE)";
    let too_long = "rejected an element is too long in segment 2";
    assert_eq!(acks(&trade.agent, &sent), [miscounted, miscounted, "accepted -", too_long, "accepted -", "accepted -"]);
}

#[test]
fn an_answer_is_for_its_own_direction_and_receiver_and_may_come_late() {
    let trade = Trade::new("");
    let agent = &trade.agent;
    let sent = trade.send(Acme.x12("850", 5, [order("ours")]));
    let to_another = trade.send(Acme.x12("850", 5, [order("other")]).replace("RETAIL", "OUTLET"));
    trade.receive(Retail.x12("850", 5, [order("theirs")]));
    trade.receive(Retail.x12("997", 6, ["AK1*PO*5~AK9*A*1*1*1~"]));
    assert_eq!([acks(agent, &sent), acks(agent, &to_another)], [["accepted -"], ["awaited -"]]);
    assert_eq!(listed(agent, "--number=theirs", "ack"), ["awaited"]);

    agent.write("order.edi", three_invoices(8));
    agent.send("--ack-wait=1ms");
    wait_until("it to be overdue", || listed(agent, "--ack=overdue", "number") == ["A", "B", "C"]);
    trade.receive(Retail.x12("997", 7, ["AK1*IN*8~AK9*A*3*3*3~"]));
    assert_eq!(listed(agent, "--type=810", "ack"), ["accepted"; 3]);
}

#[test]
fn our_own_answer_counts_once_it_has_left() {
    let trade = Trade::new("");
    let agent = &trade.agent;
    let states = || listed(agent, "--direction=in", "ack ack_message ack_reason");
    // The older one has the same control numbers, and no answer is for it.
    trade.receive(Retail.x12("850", 5, [order(0)]));
    trade.receive(Retail.x12("850", 5, [order(1), order(2)]));

    agent.ok("hold ACME RETAIL");
    agent.write("order.edi", Acme.x12("997", 1, ["AK1*PO*5~AK2*850*0002~AK5*R*4~AK9*P*2*2*1~"]));
    let id = agent.queue("");
    assert_eq!(states()[1], "awaited 3 the message with its acknowledgement is queued");
    agent.ok(&format!("cancel {id}"));
    assert_eq!(states()[1], "awaited 3 the message with its acknowledgement is cancelled");

    agent.ok(&format!("resubmit {id}"));
    agent.ok("release ACME RETAIL");
    agent.wait_count("sent", 1);
    assert_eq!(states(), ["awaited - -", "accepted 4 -", "rejected 4 its SE counts the segments wrongly"]);
    assert_eq!(listed(agent, "--type=997", "id ack"), ["4.1 -"]);
}
