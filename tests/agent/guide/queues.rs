//! Chapter 9: queues for documents, records and work orders. RabbitMQ stands where the guide has MQSeries.

use super::*;
use serde_json::{Value, json};

const QUEUES: [&str; 10] =
    ["notices", "workorders", "receipts", "recycle", "misroute", "isoft_ibm", "isoft_IBM", "isoft", "user1_ibm", "B_A"];
const PARTNER: &str = "10.78.9.9";

struct Site<'a> {
    chapter: &'a Chapter,
    broker: Broker,
    agent: Agent,
    partner: Agent,
}

fn partner_home() -> Home {
    let senders = ["ibm isoft", "isoft ibm", "sndr rcvr", "HG012 MERCFDI", "A B", "user1 ibm", "mailbox ibm"];
    let pairs = senders.map(|names| format!("addpair {names} * * * from-{} in\n", names.split(' ').next().unwrap()));
    let keys = ["isoft ibm", "rcvr sndr", "MERCFDI HG012"]
        .map(|names| format!("importkey {names} E -fCretail.crt -fKretail.key\nimportkey {names} J -fCacme.crt\n"));
    let listeners = [80, 4080, 8080].map(|port| format!("start http://{PARTNER}:{port}\n"));
    Home::new().configured(&[pairs.concat(), keys.concat(), listeners.concat()].concat())
}

fn configuration(chapter: &Chapter, broker: &Broker) -> String {
    let mut lines = vec![broker.settings().replace("=QM=", "=QM_polaris=")];
    lines.extend(
        ["set -bhmq", "set -npmq", "set -opmq", "set -epmq", "set -ypmq"].map(|start| chapter.example(start).command()),
    );
    lines.push(chapter.example("set -rpmq").corrected("</command>", "").command());

    let two_pairs = chapter.example("addpair ibm").fill("127.0.0.1", PARTNER).command();
    lines.push(two_pairs.replace(" addpair", "\naddpair"));
    lines.push(chapter.example("addpair HG012").fill("hg.com/", &format!("{PARTNER}/")).command());
    lines.extend(chapter.example("<command>addpair A B").fill("as2.b.com", PARTNER).listing.commands());
    lines.extend(chapter.example("<command>addpair B A").fill("as2.A.com", "10.78.9.1").listing.commands());

    for (names, queue) in [("sndr rcvr", "*"), ("mailbox ibm", "isoft"), ("user1 ibm", "user1_ibm")] {
        lines.push(format!("addpair {names} http://{PARTNER}:4080 * {queue} * out"));
    }
    for names in ["ibm isoft", "sndr rcvr", "HG012 MERCFDI"] {
        lines.push(format!("importkey {names} E -fCacme.crt -fKacme.key\nimportkey {names} J -fCretail.crt"));
    }
    lines.push("start http://10.78.9.1:80".to_owned());
    lines.join("\n")
}

#[test]
fn chapter_9_takes_documents_and_orders_from_queues_and_puts_records_into_them() {
    needs!(Broker::is_installed(), "RabbitMQ and Qpid Proton");
    let lan = new_lan!();
    let chapter = Chapter::new(9);
    let [here, there] = ["10.78.9.1", PARTNER].map(|address| lan.host(address));
    let partner = there.start(partner_home());

    here.network.inside(|| {
        let broker = Broker::start(&QUEUES);
        let old = Home::new();
        old.write("p2pagent.cfg", configuration(&chapter, &broker));
        let agent = here.import(&old, &[]).start();
        assert_has_started_well(&agent);

        let site = Site { chapter: &chapter, broker, agent, partner };
        site.receives_into_queues();
        site.runs_orders_and_tells_how_they_ended();
        site.sends_files();
        site.sends_from_queues();
        site.keeps_what_fails();
    });

    for form in ["set -bh[", "set -np<", "set -op<", "set -rp<", "set -ep<", "set -yp<", "addpair<"] {
        chapter.example(form).syntax();
    }
    for form in ["addpair <", "addpair <", "send <", "send <", "send <"] {
        chapter.example(form).syntax();
    }
    chapter.finish();
}

impl Site<'_> {
    fn post(&self, from: &str, to: &str, message: Message) -> Message {
        let message = message.with("AS2-From", from).with("AS2-To", to);
        Message::exchange("10.78.9.1:80".parse().unwrap(), &message.request())
    }

    #[track_caller]
    fn wait_for_documents(&self, sender: &str, count: usize) {
        wait_until(sender, || contents(&self.partner, &format!("from-{sender}")) == vec![ORDER; count]);
    }

    fn put_document(&self, queue: &str) {
        self.broker.put(queue, [json!({ "id": format!("m{}", unique()), "body": str::from_utf8(ORDER).unwrap() })]);
    }

    /// Takes the queue's messages until one has this text.
    #[track_caller]
    fn wait_for_message(&self, queue: &str, part: &str) -> String {
        let body_of = |message: Value| message["body"].as_str().map(str::to_owned);
        wait_for(part, || self.broker.take_all(queue).into_iter().filter_map(body_of).find(|body| body.contains(part)))
    }

    fn receives_into_queues(&self) {
        for (from, to, queue) in [("isoft", "ibm", "isoft_ibm"), ("ibm", "isoft", "misroute"), ("B", "A", "B_A")] {
            assert_eq!(self.post(from, to, document(ORDER).addressed()).status(), 200);
            assert_eq!(self.broker.take(queue, 1)[0]["body"].as_str().unwrap().as_bytes(), ORDER);
        }
        assert_eq!(self.post("A", "B", document(ORDER).addressed()).status(), 403);
        self.wait_for_message("notices", r#""operation":"receive""#);
    }

    fn runs_orders_and_tells_how_they_ended(&self) {
        let notice_of = |order: &str| {
            self.broker.put("workorders", [json!({ "id": format!("m{}", unique()), "body": order })]);
            serde_json::from_str::<Value>(&self.wait_for_message("notices", r#""operation":"work-order""#)).unwrap()
        };

        let done = notice_of("<command>addpair NEW ibm * * * * in</command>");
        assert_eq!([&done["state"], &done["error_code"]], [&json!("done"), &json!(0)]);
        assert_eq!(done["commands"], json!(["addpair NEW ibm * * * * in"]));
        assert_has(self.agent.ctl("listpairs").text, "NEW");

        let failed = notice_of("<command>send http nobody ibm -fNorder.edi</command>");
        assert_eq!([&failed["state"], &failed["error_code"]], [&json!("failed"), &json!(8450)]);
    }

    fn sends_files(&self) {
        self.agent.write("outbox/datafile", ORDER);
        self.agent.write("outbox/edix12.txt", ORDER);

        self.agent.ok(&self.chapter.example("send http ibm").corrected("-tE2003", "-tE2093").command());
        self.wait_for_documents("ibm", 1);
        self.wait_for_message("receipts", "processed");
        self.agent.ok("cancel s1");

        self.agent.ok(&self.chapter.example("send http sndr").command());
        self.wait_for_documents("sndr", 1);
        for (names, sender) in [("HG012 MERCFDI", "HG012"), ("A B", "A")] {
            self.agent.ok(&format!("send http {names} -fNoutbox/datafile"));
            self.wait_for_documents(sender, 1);
        }
        let layers: Vec<_> = self.partner.messages("").iter().map(|message| message["layers"].clone()).collect();
        assert_eq!(layers, ["plain", "signed (sha1)", "signed (sha1), compressed", "encrypted (3des), signed (sha1)"]);
    }

    fn sends_from_queues(&self) {
        for count in [1, 2] {
            self.put_document("isoft");
            self.agent.ok(&self.chapter.example("send http MAILBOX1").command());
            self.wait_for_documents("mailbox", count);
        }

        self.put_document("isoft_IBM");
        self.agent.ok(&self.chapter.example("send http MAILBOX MAILBOX -de -dsMAILBOXID=isoft").command());
        self.wait_for_documents("isoft", 1);

        for (queue, sender, count) in [("isoft_IBM", "isoft", 2), ("user1_ibm", "user1", 1)] {
            let polling = self.chapter.example(&format!("send http MAILBOX MAILBOX -de -dsMAILBOXID={queue}"));
            self.agent.ok(&polling.corrected("-tE2003", "-tE2093").command());
            self.put_document(queue);
            self.wait_for_documents(sender, count);
        }
    }

    fn keeps_what_fails(&self) {
        self.post("stranger", "ibm", document(b"from a stranger").addressed());
        self.wait_for_message("notices", "from a stranger");

        self.agent.ok(&format!("addpair lost ibm http://{PARTNER}:9 * * * out"));
        self.agent.write("lost/order.edi", "not taken");
        self.agent.ok("send http lost ibm -fPlost -n1 -tC1s");
        self.wait_for_message("recycle", "not taken");
    }
}
