//! Which send a TA1, 997, 999 or CONTRL is booked on.

use super::*;
use serde_json::Value;

/// Who an interchange is from and to: the ISA's ids, and then the GS's.
#[derive(Clone, Copy)]
struct Ids([&'static str; 4]);

const NORTH: Ids = Ids(["ACME", "NORTH", "ACME", "NORTH"]);
const SOUTH: Ids = Ids(["ACME", "SOUTH", "ACME", "SOUTH"]);

impl Ids {
    fn reversed(self) -> Ids {
        let Ids([sender, receiver, group_sender, group_receiver]) = self;
        Ids([receiver, sender, group_receiver, group_sender])
    }

    fn interchange(self, control: u32, content: &str) -> String {
        let Ids([sender, receiver, ..]) = self;
        let ids = format!("ZZ*{sender:15}*ZZ*{receiver:15}");
        format!("ISA*00*{0:10}*00*{0:10}*{ids}*260101*1200*U*00401*{control:09}*0*P*>~{content}IEA*1*{control:09}~", "")
    }

    fn group(self, function: &str, control: u32, content: &str) -> String {
        let Ids([.., sender, receiver]) = self;
        format!("GS*{function}*{sender}*{receiver}*20260101*1200*{control}*X*004010~{content}GE*1*{control}~")
    }

    fn orders(self, interchange: u32, groups: impl IntoIterator<Item = u32>) -> String {
        let groups = groups.into_iter().map(|control| self.group("PO", control, "ST*850*0001~SE*2*0001~"));
        self.interchange(interchange, &groups.collect::<String>())
    }

    /// The answer to an interchange with these ids. `codes` has AK9's code for each group.
    fn answer(self, codes: impl IntoIterator<Item = (u32, &'static str)>) -> String {
        let sets = codes.into_iter().map(|(group, code)| format!("ST*997*1~AK1*PO*{group}~AK9*{code}~SE*4*1~"));
        self.reversed().interchange(900, &self.reversed().group("FA", 900, &sets.collect::<String>()))
    }

    fn ta1(self, interchange: u32, code: &str) -> String {
        self.reversed().interchange(901, &format!("TA1*{interchange:09}*260101*1200*{code}*000~"))
    }
}

struct Trade {
    agent: Agent,
    _partner: Partner,
}

impl Trade {
    fn new() -> Trade {
        let partner = Partner::answering(200);
        Trade { agent: Agent::acme(&partner.url, "set --alert=alerts"), _partner: partner }
    }

    fn send(&self, text: impl AsRef<[u8]>) -> Value {
        self.agent.write("order.edi", text);
        self.agent.send("")["id"].clone()
    }

    fn receive(&self, text: impl AsRef<[u8]>) {
        assert_eq!(self.agent.post(&document(text.as_ref()).as2()).disposition(), "processed");
    }

    /// The states of a send's acknowledgements, in the order of their names.
    fn states(&self, id: &Value) -> Vec<String> {
        let message = self.agent.ok(&format!("showmessage {id}"));
        let all = message["acknowledgements"].as_array().unwrap();
        all.iter().map(|one| one["state"].as_str().unwrap().to_owned()).collect()
    }

    fn wait_for_alert(&self, part: &str) {
        let has_it = |name: &String| self.agent.read(&format!("alerts/{name}")).contains(part);
        wait_until(part, || self.agent.names("alerts").iter().any(has_it));
    }
}

#[test]
fn a_ta1_rejects_every_group_of_its_interchange_and_no_other() {
    let trade = Trade::new();
    let north = trade.send(NORTH.orders(41, [1, 2]) + &NORTH.orders(42, [3]));
    let south = trade.send(SOUTH.orders(41, [1]));

    trade.receive(NORTH.ta1(42, "A"));
    trade.receive(NORTH.ta1(41, "R"));
    assert_eq!(trade.states(&north), ["rejected", "rejected", "awaited"]);
    assert_eq!(trade.states(&south), ["awaited"]);
    trade.wait_for_alert("rejected interchange 000000041 (code R in a TA1");

    trade.receive(NORTH.answer([(1, "A"), (3, "A")]));
    assert_eq!(trade.states(&north), ["rejected", "rejected", "accepted"]);
    assert_eq!(trade.states(&south), ["awaited"]);
}

#[test]
fn a_rejection_counts_however_deep_in_the_file_it_is() {
    let trade = Trade::new();
    let many = trade.send(NORTH.orders(1, 101..=250));
    let noted = trade.send(NORTH.orders(2, [7]));
    let edifact = trade.send("UNB+UNOA:3+ACME+NORTH+260101:1200+X7'UNH+1+ORDERS:D:96A'UNT+2+1'UNZ+1+X7'");

    let long = NORTH.answer((101..=250).map(|group| (group, if group == 250 { "R" } else { "A" })));
    let set_rejected = NORTH.answer([(7, "E")]).replace("AK9", "AK2*850*0001~AK5*R*5~AK9");
    let other_separators = set_rejected.replace('*', "|").replace('~', "\n");
    let contrl = "UNA:+,? 'UNB+UNOA:3+NORTH+ACME+260101:1200+1'UNH+1+CONTRL:D:3'UCI+X7+ACME+NORTH+6'UNT+3+1'UNZ+1+1'";
    trade.receive(format!("DOC+01=a record of the sender's own'{contrl}{long}{other_separators}"));

    assert_eq!(trade.states(&many), [vec!["accepted"; 149], vec!["rejected"]].concat());
    assert_eq!(trade.states(&noted), ["rejected"]);
    assert_eq!(trade.states(&edifact), ["rejected"]);
    trade.wait_for_alert("rejected PO group 7 (code R for transaction set 0001)");
}

#[test]
fn receivers_behind_one_partner_may_use_the_same_numbers() {
    let behind_van = |receiver| Ids(["ACME", "VAN", "ACME", receiver]);
    let from = |sender| Ids([sender, "NORTH", sender, "NORTH"]);

    for (one, other) in [(NORTH, SOUTH), (behind_van("NORTH"), behind_van("SOUTH")), (from("TOYS"), from("TOOLS"))] {
        let trade = Trade::new();
        let first = trade.send(one.orders(1, [7]));
        let second = trade.send(other.orders(2, [7]));

        // The repeat must not spill over onto the send that still waits.
        trade.receive(one.answer([(7, "R")]));
        trade.receive(one.answer([(7, "R")]));
        assert_eq!([trade.states(&first), trade.states(&second)], [["rejected"], ["awaited"]]);

        let both = trade.send(one.orders(3, [8]) + &other.orders(4, [8]));
        trade.receive(other.answer([(7, "A"), (8, "R")]));
        assert_eq!(trade.states(&second), ["accepted"]);
        assert_eq!(trade.states(&both), ["awaited", "rejected"]);
    }
}

#[test]
fn a_contrl_is_matched_by_the_ids_that_it_quotes() {
    let trade = Trade::new();
    let receivers = ["NORTH:14", "VAN:14:EAST", "VAN:14:WEST"];
    let sends = receivers.map(|to| trade.send(format!("UNB+UNOA:3+ACME:14+{to}+260101:1200+7'UNH+1+ORDERS:D:96A'")));

    for (receiver, code) in [("NORTH:14", 4), ("VAN:14:EAST", 7)] {
        trade.receive(format!("UNB+UNOA:3+VAN+ACME+260101:1200+1'UNH+1+CONTRL:D:3'UCI+7+ACME:14+{receiver}+{code}'"));
    }
    assert_eq!(sends.map(|id| trade.states(&id)), [["rejected"], ["accepted"], ["awaited"]]);
}

#[test]
fn an_answer_under_another_id_counts_only_where_it_can_mean_one_receiver() {
    let trade = Trade::new();
    let alias = Ids(["ACME", "HEADOFFICE", "ACME", "HEADOFFICE"]);
    let north = trade.send(NORTH.orders(1, [7, 8]));
    let south = trade.send(SOUTH.orders(2, [7]));

    trade.receive(alias.answer([(7, "R"), (8, "A")]));
    assert_eq!(trade.states(&north), ["awaited", "accepted"]);
    assert_eq!(trade.states(&south), ["awaited"]);
    trade.wait_for_alert("but no send awaits that from HEADOFFICE");
}

#[test]
fn other_products_acknowledgements_are_read() {
    needs!(corpus().is_dir(), "the corpus");
    let trade = Trade::new();
    let claims = |ids: Ids, group| ids.interchange(group, &ids.group("HC", group, "ST*837*0001~"));
    let edifact = "UNB+UNOC:3+4012345000023:14+9900357000004:14+230101:0000+1'UNH+1+UTILMD:D:11A'".to_owned();

    for (sent, answer, state) in [
        (
            claims(Ids(["Sender", "ReceiverID", "SenderDept", "ReceiverDept"]), 1),
            "staedi/x12/simple997.edi",
            "rejected",
        ),
        (claims(Ids(["987654321", "123456789", "SNDR", "RCVR"]), 17456), "staedi/x12/simple999.edi", "rejected"),
        (edifact.clone(), "mako/contrl_action_4.edi", "rejected"),
        (edifact, "mako/contrl_action_7.edi", "accepted"),
    ] {
        let id = trade.send(sent);
        trade.receive(std::fs::read(corpus().join(answer)).unwrap());
        assert_eq!(trade.states(&id), [state], "{answer}");
    }
}

#[test]
fn a_rejection_in_a_later_attachment_counts() {
    let trade = Trade::new();
    let sent = trade.send(NORTH.orders(1, [7, 8]));

    let part = |content: String| format!("--part\r\nContent-Type: application/edi-x12\r\n\r\n{content}\r\n");
    let body = part(NORTH.answer([(7, "A")])) + &part(NORTH.answer([(8, "R")])) + "--part--\r\n";
    let related = document(body).with("Content-Type", "multipart/related; type=\"application/edi-x12\"; boundary=part");
    assert_eq!(trade.agent.post(&related.as2()).disposition(), "processed");
    assert_eq!(trade.states(&sent), ["accepted", "rejected"]);
}

#[test]
fn rows_without_ids_go_by_their_messages_envelope() {
    let trade = Trade::new();
    let north = trade.send(NORTH.orders(41, [7, 8]));
    let south = trade.send(SOUTH.orders(41, [7]));
    let unset = ["interchange", "sender_id", "receiver_id", "inner_sender_id", "inner_receiver_id"];
    trade.agent.sql(&format!("UPDATE acknowledgement SET {} = NULL", unset.join(" = NULL, ")));

    trade.receive(NORTH.answer([(7, "A")]));
    assert_eq!(trade.states(&north), ["accepted", "awaited"]);

    trade.receive(NORTH.ta1(41, "R"));
    assert_eq!(trade.states(&north), ["rejected", "rejected"]);
    assert_eq!(trade.states(&south), ["awaited"]);
}
