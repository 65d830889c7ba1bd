//! The checks of EDI envelopes, the acknowledgements that we make, and `p2pagent edi`.

mod checks;
mod command;
mod once;
mod replies;

use crate::support::*;
use serde_json::Value;

/// One order from RETAIL to ACME, whose number is also that of its interchange and its group.
fn x12(control: u32) -> String {
    format!(
        "ISA*00*{0:10}*00*{0:10}*ZZ*{1:15}*ZZ*{2:15}*260101*1200*U*00401*{control:09}*0*P*>~\
         GS*PO*RETAIL*ACME*20260101*1200*{control}*X*004010~ST*850*0001~BEG*00*SA*{control}~SE*3*0001~\
         GE*1*{control}~IEA*1*{control:09}~",
        "", "RETAIL", "ACME"
    )
}

fn edifact(control: u32) -> String {
    format!(
        "UNB+UNOC:3+RETAIL:ZZ+ACME:ZZ+260101:1200+{control}'UNH+1+ORDERS:D:96A:UN'BGM+220+{control}'UNT+3+1'UNZ+1+{control}'"
    )
}

/// The same document, from ACME to RETAIL.
fn outgoing(document: &str) -> String {
    document.replace("RETAIL         *ZZ*ACME           ", "ACME           *ZZ*RETAIL         ")
}

/// The segments of an acknowledgement that give a verdict.
fn verdicts(reply: &str) -> String {
    let is_verdict = |segment: &&str| ["TA1", "AK5", "IK5", "AK9", "UC"].iter().any(|tag| segment.starts_with(tag));
    let all = reply.split(['~', '\'']).filter(is_verdict).collect::<Vec<_>>().join(" ");
    all.replace("*260101*1200", "")
}

/// ACME, with a RETAIL that takes whatever it is sent.
struct Trade {
    agent: Agent,
    partner: Partner,
}

impl Trade {
    /// `options` are those of the pair that receives.
    fn new(options: &str) -> Trade {
        let partner = Partner::answering(200);
        let more = format!("addpair RETAIL ACME * * * inbox in {options}\nset --alert=alerts");
        Trade { agent: Agent::acme(&partner.url, &more), partner }
    }

    /// Gives the message as the ledger has it.
    #[track_caller]
    fn receive(&self, text: impl AsRef<[u8]>) -> Value {
        assert_eq!(self.agent.post(&document(text).as2()).disposition(), "processed");
        self.agent.messages("--state=received").remove(0)
    }

    /// Gives the acknowledgement as the partner gets it.
    #[track_caller]
    fn reply_to(&self, text: impl AsRef<[u8]>) -> String {
        let earlier = self.partner.seen().len();
        self.receive(text);
        self.partner.request(earlier).text()
    }

    fn wait_for_alert(&self, part: &str) {
        let has_it = |name: &String| self.agent.read(&format!("alerts/{name}")).contains(part);
        wait_until(part, || self.agent.names("alerts").iter().any(has_it));
    }
}
