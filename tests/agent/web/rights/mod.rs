//! Roles, confinement to partners, and named tokens.

mod confinement;
mod credentials;
mod discretion;
mod edits;
mod pages;
mod probes;
mod roles;

use super::*;
use crate::{
    support::{Partner, assert_has, document, openssl, receipt, unique, wait_until},
    watch::x12,
};

const ROLES: [&str; 5] = ["admin", "operator", "viewer", "auditor", "metrics"];
/// It is in every document, and in what the partner quotes of one.
const PRICE: &str = "PRICE-9931";

/// ACME, whose one key serves all its partners. At first, it has only RETAIL.
struct Site {
    agent: Agent,
    admin: Client,
    /// It answers for every partner, as the name of each file asks.
    far_end: Partner,
}

fn answer_by_file_name(request: &Message) -> Vec<u8> {
    let asks_for = |word: &str| request.header("Content-Disposition").contains(word);
    let quoting =
        |disposition: &str| receipt(request, disposition).replacing(b"words.", PRICE.as_bytes()).response(200);

    if asks_for("http-error") {
        Message::new("text/plain", format!("cannot take {PRICE}")).response(400)
    } else if asks_for("no-mdn") {
        Message::new("text/plain", format!("thanks for {PRICE}")).response(200)
    } else if asks_for("mdn-error") {
        quoting(&format!("processed/error: unexpected-processing-error: {PRICE}"))
    } else if asks_for("mdn-warning") {
        quoting(&format!("processed/warning\r\nWarning: {PRICE} is high"))
    } else {
        quoting("processed")
    }
}

fn fingerprint(certificate: &str) -> String {
    let line =
        String::from_utf8(openssl(&format!("x509 -noout -fingerprint -sha256 -in {certificate}.crt"), b"")).unwrap();
    line.trim().split_once('=').unwrap().1.replace(':', "").to_lowercase()
}

impl Site {
    fn new(more: &str) -> Site {
        let far_end = Partner::new(|request, _| answer_by_file_name(request));
        let shared = "importkey ACME * E -fCacme.crt -fKacme.key\naddpair RETAIL ACME * * * inbox/retail in";
        let (agent, admin) = console(&far_end.url, &format!("{shared}\n{more}"));
        Site { agent, admin, far_end }
    }

    fn add_harbor(&self) {
        let url = &self.far_end.url;
        self.agent.ok(&format!("addpartner HARBOR --url={url} --cert=pki/stranger.crt --inbox=inbox/harbor"));
    }

    /// `words` are those of `addtoken`.
    #[track_caller]
    fn token(&self, words: &str) -> Client {
        self.admin.bearing(self.agent.ok(&format!("addtoken {words}"))["token"].as_str().unwrap())
    }

    /// `words` are those of `adduser`, after the name.
    #[track_caller]
    fn user(&self, name: &str, words: &str) -> Client {
        self.agent.ok(&format!("adduser {name} {words} --password=of-{name}-123"));
        self.admin.log_in(name, &format!("of-{name}-123")).1
    }

    fn post_from(&self, partner: &str, message: Message) -> Message {
        self.agent.post(&message.as2().with("AS2-From", partner))
    }

    /// Sends an invoice, and gives the message once its send has ended.
    fn send(&self, partner: &str, file_name: &str) -> Value {
        let invoice = format!("BIG*20260101*{partner}-INV*20260101*{partner}-PO~IT1*{PRICE}~");
        self.agent.write(file_name, x12("ACME", partner, unique(), &[("810", invoice)]));
        let line = format!("send http ACME {partner} -fN{file_name} -r -n1 --wait");
        serde_json::from_str(&self.agent.run(&["ctl", "--json", &line]).stdout).unwrap()
    }

    /// Gives a partner something of each kind that the API shows: seven messages, two misses and a hold.
    fn trade_with(&self, partner: &str) {
        let short = partner.to_lowercase();
        self.agent.ok(&format!("addexpectation {short}-asn out {partner} 856 --after=850 --within=1s"));
        let order = |number: &str| ("850", format!("BEG*00*SA*{number}**20260101~PO1*{PRICE}~"));
        let orders = x12(partner, "ACME", unique(), &[order("4711"), order(&format!("{partner}-PO"))]);
        let signer = if partner == "RETAIL" { "retail" } else { "stranger" };
        assert_eq!(self.post_from(partner, document(orders).signed(signer, "")).disposition(), "processed");

        // Its headers run on into the document.
        let entity = format!("Content-Type: application/edi-x12\r\nPO1 {PRICE}~\r\n\r\n").into_bytes();
        let malformed = Message::multipart_signed(&entity, &Message::signature(&entity, signer, ""));
        assert_has(self.post_from(partner, malformed).disposition(), "error");
        for (ending, state) in
            [("http-error", "failed"), ("mdn-error", "failed"), ("no-mdn", "unconfirmed"), ("mdn-warning", "delivered")]
        {
            assert_eq!(self.send(partner, &format!("{short}-{ending}.edi"))["state"], state);
        }

        self.agent.ok(&format!("hold ACME {partner} --reason={short}-moves"));
        self.agent.ok(&format!("send http ACME {partner} -fNorder.edi"));
        wait_until("the misses", || {
            let missed = self.agent.ok(&format!("listmissed {short}-asn"));
            missed["missed"].as_array().or(missed.as_array()).unwrap().len() == 2
        });
    }
}

/// An answer's status, and the text of its refusal if it is one.
fn verdict(answer: &Message) -> (u16, String) {
    let body: Value = serde_json::from_slice(&answer.body).unwrap_or_default();
    (answer.status(), body["error"].as_str().unwrap_or_default().to_owned())
}
