//! The row of each transaction set, its acknowledgement, and the thread of an order.

mod answers;
mod long_files;
mod orders;
mod upkeep;

use crate::support::*;
use serde_json::{Value, json};

#[derive(Clone, Copy)]
enum Sender {
    Acme,
    Retail,
}

use Sender::{Acme, Retail};

impl Sender {
    fn and_receiver(self) -> [&'static str; 2] {
        match self {
            Acme => ["ACME", "RETAIL"],
            Retail => ["RETAIL", "ACME"],
        }
    }

    fn interchange(self, control: u32, groups: usize, content: &str) -> String {
        let [from, to] = self.and_receiver();
        let header =
            format!("ISA*00*{0:10}*00*{0:10}*ZZ*{from:15}*ZZ*{to:15}*260101*1200*U*00401*{control:09}*0*P*>~", "");
        format!("{header}{content}IEA*{groups}*{control:09}~")
    }

    /// One group, which has the interchange's control number. Each body is that of a set, and they count from 0001.
    fn x12(self, kind: &str, control: u32, bodies: impl IntoIterator<Item = impl AsRef<str>>) -> String {
        let [from, to] = self.and_receiver();
        let set = |(body, number): (&str, usize)| {
            format!("ST*{kind}*{number:04}~{body}SE*{}*{number:04}~", body.matches('~').count() + 2)
        };
        let sets: Vec<_> = bodies.into_iter().zip(1..).map(|(body, number)| set((body.as_ref(), number))).collect();
        let function = match kind {
            "850" => "PO",
            "810" => "IN",
            "997" | "999" => "FA",
            _ => "XX",
        };
        let header = format!("GS*{function}*{from}*{to}*20260101*1200*{control}*X*004010~");
        self.interchange(control, 1, &format!("{header}{}GE*{}*{control}~", sets.concat(), sets.len()))
    }

    /// The messages count from 1.
    fn edifact(self, kind: &str, control: &str, bodies: &[&str]) -> String {
        let [from, to] = self.and_receiver();
        let message = |(body, number): (&&str, usize)| {
            format!("UNH+{number}+{kind}:D:96A:UN'{body}UNT+{}+{number}'", body.matches('\'').count() + 2)
        };
        let messages: String = bodies.iter().zip(1..).map(message).collect();
        format!("UNB+UNOA:3+{from}+{to}+260101:1200+{control}'{messages}UNZ+{}+{control}'", bodies.len())
    }
}

fn order(number: impl std::fmt::Display) -> String {
    format!("BEG*00*SA*{number}**20260101~")
}

fn invoice(number: impl std::fmt::Display, order: &str) -> String {
    format!("BIG*20260105*{number}*20260101*{order}~")
}

/// ACME, and a RETAIL that takes everything.
struct Trade {
    agent: Agent,
    _partner: Partner,
}

impl Trade {
    fn new(more: &str) -> Trade {
        let partner = Partner::answering(200);
        Trade { agent: Agent::acme(&partner.url, more), _partner: partner }
    }

    /// Gives the message's id.
    #[track_caller]
    fn send(&self, text: impl AsRef<[u8]>) -> Value {
        self.agent.write("order.edi", text);
        let message = self.agent.send("");
        assert_eq!(message["state"], "sent");
        message["id"].clone()
    }

    #[track_caller]
    fn receive(&self, text: impl AsRef<[u8]>) {
        assert_eq!(self.agent.post(&document(text.as_ref()).as2()).disposition(), "processed");
    }
}

/// These fields of each row, with a space between them.
fn fields(rows: &Value, names: &str) -> Vec<String> {
    let text = |value: &Value| match value {
        Value::String(text) => text.clone(),
        Value::Null => "-".to_owned(),
        other => other.to_string().replace('"', ""),
    };
    let line = |row: &Value| names.split(' ').map(|name| text(&row[name])).collect::<Vec<_>>().join(" ");
    rows.as_array().unwrap().iter().map(line).collect()
}

/// Oldest first.
#[track_caller]
fn listed(agent: &Agent, filters: &str, names: &str) -> Vec<String> {
    let mut lines = fields(&agent.ok(&format!("listdocuments {filters}")), names);
    lines.reverse();
    lines
}

#[test]
fn each_set_has_a_row_and_each_filter_finds_it() {
    let trade = Trade::new("");
    let agent = &trade.agent;
    trade.receive(Retail.x12("850", 7, [order(4711), order(4712)]).replace("*P*>", "*T*>"));
    trade.receive("no EDI at all");
    trade.send(Acme.edifact("INVOIC", "X9", &["BGM+380+R1+9'RFF+ON:4711'LIN+1'RFF+ON:4712'LIN+2'RFF+ON:4711'"]));

    assert_eq!(
        listed(agent, "", "id message direction partner type number orders control group interchange test state ack"),
        [
            "1.1 1 in RETAIL 850 4711 [4711] 0001 7 000000007 true received awaited",
            "1.2 1 in RETAIL 850 4712 [4712] 0002 7 000000007 true received awaited",
            "3.1 3 out RETAIL INVOIC R1 [4711,4712] 1 - X9 false sent awaited",
        ]
    );
    let filters: [(&str, &[&str]); 12] = [
        ("--type=810,invoic", &["3.1"]),
        ("--direction=in", &["1.1", "1.2"]),
        ("--number=4712", &["1.2"]),
        ("--order=4712", &["1.2", "3.1"]),
        ("--order=4712 --number=R1", &["3.1"]),
        ("--partner=RETAIL --type=855,856", &[]),
        ("--partner=RETAIL --message=1 --ack=awaited", &["1.1", "1.2"]),
        ("--ack=rejected", &[]),
        ("--since=1h --limit=2", &["1.2", "3.1"]),
        ("--before=1.2", &["1.1"]),
        ("--until=1h", &[]),
        ("--until=2999-01-01 --before=3", &["1.1", "1.2"]),
    ];
    for (filter, ids) in filters {
        assert_eq!(listed(agent, filter, "id"), ids, "{filter}");
    }
    assert_has(agent.ctl("listdocuments --limit=1").text, "1 document(s); --before=3.1 shows older ones");
    for command in ["listdocuments", "showorder 4711"] {
        assert_has(agent.fails(&format!("{command} --partner=retail")), "did you mean RETAIL?");
    }
    assert_has(agent.fails("listdocuments --ack=fine"), "accepted-with-errors");
}

#[test]
fn attachments_are_read_in_both_directions_however_they_are_encoded() {
    let (acme, retail) = Agent::both("");
    acme.write("order.edi", Random(1).bytes(9000));
    acme.write("one.edi", Acme.x12("810", 1, [invoice("A", "1"), invoice("B", "2")]));
    acme.write("two.edi", Acme.edifact("DESADV", "X2", &["BGM+351+C'RFF+ON:3'"]));
    let expected = ["1.1 A [1] 000000001", "1.2 B [2] 000000001", "1.3 C [3] X2"];

    let sent = acme.send("-fNone.edi -fNtwo.edi -oZ -sC -e -r1");
    for agent in [&acme, &retail] {
        assert_eq!(listed(agent, "", "id number orders interchange"), expected);
    }
    let awaited = &acme.ok(&format!("showmessage {}", sent["id"]))["acknowledgements"];
    assert_eq!(fields(awaited, "for"), ["IN group 1", "interchange X2"]);

    // Each answer is booked with its own parts, though both are the first of their attachment.
    retail.write("997.edi", Retail.x12("997", 5, ["AK1*IN*1~AK2*810*0002~AK5*R*4~AK9*P*2*2*1~"]));
    retail.write("contrl.edi", Retail.edifact("CONTRL", "Y1", &["UCI+X2+ACME+RETAIL+7'UCM+1+DESADV:D:96A:UN+4+26'"]));
    retail.ok("send http RETAIL ACME -fN997.edi -fNcontrl.edi -sC -r1 --wait");
    for agent in [&acme, &retail] {
        assert_eq!(listed(agent, "--message=1", "number ack"), ["A accepted", "B rejected", "C rejected"]);
        assert_eq!(fields(&agent.ok("showorder 3")["documents"], "id type"), ["1.3 DESADV", "2.2 CONTRL"]);
    }
}

#[test]
fn a_repeat_and_a_resubmitted_send_are_one_document_and_a_failed_send_is_not_sent() {
    let partner = Partner::new(|_, count| Message::default().response(if count == 0 { 403 } else { 200 }));
    let agent = Agent::acme(&partner.url, "");
    let message = document(Retail.x12("850", 1, [order(4711)])).as2();
    agent.post(&message);
    agent.post(&message);

    agent.write("order.edi", Acme.x12("810", 1, [invoice("A", "4711")]));
    let failed = agent.send("-n1");
    assert_eq!(listed(&agent, "", "type state ack"), ["850 received awaited", "810 failed -"]);
    assert_eq!(agent.ok("showorder 4711")["missing"], json!(["997", "855", "856", "810"]));

    agent.ok(&format!("resubmit {}", failed["id"]));
    agent.wait_count("sent", 1);
    agent.ok("resend 3");
    partner.request(2);
    agent.wait_count("sent", 1);
    assert_eq!(listed(&agent, "", "id state ack"), ["1.1 received awaited", "3.1 sent awaited"]);
    assert_eq!(agent.ok("showorder 4711")["missing"], json!(["997", "855", "856"]));
}

#[test]
fn the_corpus_has_its_numbers_where_they_are_looked_for() {
    needs!(corpus().is_dir(), "the corpus");
    let trade = Trade::new("");
    let files = [
        ("gozer/po850.txt", "850 08292233294 [08292233294] false"),
        ("gozer/asn856.txt", "856 829716 [99999817] false"),
        ("libas2/sample_edi.edi", "940 a0j1G003203rcqTACO [33070,a0j1G003203rcqTACO] false"),
        ("staedi/x12/simple810.edi", "810 00001 [A99999-01] true"),
        ("staedi/x12/ts210_80char.edi", "210 699751522 [109483,721295] false"),
        ("staedi/x12/ts214_ellipses_segterm.edi", "214 0542550913 [900169] false"),
        ("staedi/x12/simple999.edi", "999 - [] false"),
        ("staedi/edifact/orders-with-group.edi", "ORDERS C1441747 [C1441747] true"),
        ("staedi/edifact/invoic_d93a_una.edi", "INVOIC 9908001 [O0010001] false"),
        ("staedi/edifact/wrapped_invoic_d97b_una.edi", "INVOIC 342459 [521052] false"),
    ];
    for (id, (file, expected)) in (1..).zip(files) {
        trade.receive(std::fs::read(corpus().join(file)).unwrap());
        assert_eq!(listed(&trade.agent, &format!("--message={id}"), "type number orders test")[0], expected, "{file}");
    }
}
