//! Forty partners change to our next certificate while documents flow both ways.
//!
//! Twenty have CEM, and are another p2pagent. Twenty are pyas2lib, which holds one certificate for us, and so refuses
//! our signature by either key but the one that it has.

use super::*;
use base64::{Engine, engine::general_purpose::STANDARD};
use std::{
    collections::BTreeMap,
    sync::{
        Mutex,
        atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst},
    },
};

const SILENT: &str = "CEM18";
const REJECTING: &str = "CEM19";
/// They have no address.
const TOLD_BY_HAND: &str = "PY18";
const NEVER_TOLD: &str = "PY19";
const CONFIRMING: std::ops::Range<usize> = 0..8;
const JUST_SENDING: std::ops::Range<usize> = 8..15;
const IGNORING: [&str; 3] = ["PY15", "PY16", "PY17"];

fn names(prefix: &'static str) -> impl Iterator<Item = String> {
    (0..20).map(move |number| format!("{prefix}{number:02}"))
}

struct Site {
    acme: Agent,
    console: Client,
    with_cem: Agent,
    pyas2: SocketAddr,
    mail: MailServer,
    /// Held while a document is on its way, since a partner with one certificate cannot change it under one.
    turns: BTreeMap<String, Mutex<()>>,
    exchanges: AtomicUsize,
    _pyas2: Server,
    _inbox: tempfile::TempDir,
}

impl Site {
    fn start() -> Site {
        let home = Home::new();
        let theirs = Home::new();
        let web = free_address();
        let pyas2 = free_address();
        let mail = MailServer::unstarted().start();

        let mut ours = format!(
            "set --api-token={TOKEN} --alert=alerts --public-url=URL\n{ANN}\n{}\
             importkey ACME * E -fCacme.crt -fKacme.key\nstart URL\nstart web://{web}/\nstart portal://{}/\n",
            mail.settings(),
            free_address()
        );
        let mut others = format!("set --api-token={TOKEN}\nstart URL\n");
        for name in names("CEM") {
            let rule = if [SILENT, REJECTING].contains(&&*name) { "ask" } else { "accept" };
            ours += &format!("addpartner {name} --url={} --cert=retail.crt -sC -e -r1\n", theirs.url());
            others += &format!("importkey {name} * E -fCretail.crt -fKretail.key\n");
            others +=
                &format!("addpartner ACME --as={name} --url={} --cert=acme.crt -sC -e -r1 --cem={rule}\n", home.url());
        }
        for name in names("PY") {
            let has_address = ![TOLD_BY_HAND, NEVER_TOLD].contains(&&*name);
            let contact = if has_address { format!("edi@{name}.test") } else { "555-0100".to_owned() };
            ours += &format!(
                "addpartner {name} --url=http://{pyas2}/{name}/as2 --cert=retail.crt -sC -e -r1 --contact={contact}\n"
            );
        }

        let inbox = tempfile::tempdir().unwrap();
        Site {
            _pyas2: Server::python("pyas2_crowd.py", pyas2, &[&key(""), inbox.path()]),
            acme: home.configured(&ours).start(),
            with_cem: theirs.configured(&others).start(),
            console: Client { address: web, headers: Message::default() }.bearing(TOKEN),
            turns: names("CEM").chain(names("PY")).map(|name| (name, Mutex::default())).collect(),
            exchanges: AtomicUsize::new(0),
            _inbox: inbox,
            pyas2,
            mail,
        }
    }

    fn ask_pyas2(&self, name: &str, action: &str, body: &[u8]) -> Value {
        let head = format!("POST /{name}/{action} HTTP/1.0\r\nContent-Length: {}\r\n\r\n", body.len());
        let answer = Message::exchange(self.pyas2, &[head.as_bytes(), body].concat());
        serde_json::from_slice(&answer.body).unwrap_or_else(|_| panic!("{name} failed: {}", answer.text()))
    }

    /// The partner sends a document, signed and encrypted, and checks our signed MDN.
    fn receive_from(&self, name: &str) {
        if name.starts_with("CEM") {
            assert_eq!(self.with_cem.ok(&format!("send http {name} ACME -fNorder.edi --wait"))["state"], "delivered");
            return;
        }
        let partner = json!({ "sign": true, "encrypt": true, "mdn_mode": "SYNC", "mdn_digest_alg": "sha256" });
        let order = json!({
            "url": self.acme.url(), "payload": STANDARD.encode(ORDER), "content_type": "application/edi-x12", "partner": partner,
        });
        let verdict = self.ask_pyas2(name, "send", order.to_string().as_bytes());
        assert_eq!(verdict["receipt"], "processed", "{name}: {verdict}");
    }

    fn exchange_with(&self, name: &str) {
        let _turn = self.turns[name].lock().unwrap();
        assert_eq!(self.acme.ok(&format!("send http ACME {name} -fNorder.edi --wait"))["state"], "delivered");
        self.receive_from(name);
        self.exchanges.fetch_add(1, SeqCst);
    }

    fn exchange_with_all(&self) {
        std::thread::scope(|scope| {
            for prefix in ["CEM", "PY"] {
                scope.spawn(move || names(prefix).for_each(|name| self.exchange_with(&name)));
            }
        });
    }

    /// The partner replaces our certificate, and then does `announce`.
    fn install(&self, name: &str, certificate: &[u8], announce: impl FnOnce()) {
        let _turn = self.turns[name].lock().unwrap();
        self.ask_pyas2(name, "install", certificate);
        announce();
    }

    fn attachment(&self, mail: &Value) -> Vec<u8> {
        let part = mail["Attachments"][0]["PartID"].as_str().unwrap();
        self.mail.get(&format!("message/{}/part/{part}", mail["ID"].as_str().unwrap()))
    }

    fn confirm_by_link(&self, mail: &Value, fingerprint: &Value) {
        let link = mail["Text"].as_str().unwrap().split_whitespace().find(|word| word.starts_with("http://")).unwrap();
        let (address, secret) = link["http://".len()..].split_once("/#").unwrap();
        let visitor = Client { address: address.parse().unwrap(), headers: Message::default() }.bearing(secret);
        visitor.ok("POST /api/installed", json!({ "fingerprint": fingerprint }));
    }

    fn change_certificate(&self) -> Value {
        let acme = &self.acme;
        let started = acme.ok("rollover ACME --activate=30d");
        assert_has(&started["warnings"], "they are not told: PY18, PY19");

        let mails = self.mail.mails(18);
        let mail_to =
            |name: &str| mails.iter().find(|mail| mail["To"][0]["Address"] == format!("edi@{name}.test")).unwrap();
        wait_until("all answers", || {
            let rows = rows(acme, "");
            let count = |wanted: &dyn Fn(&Value) -> bool| rows.iter().filter(|row| wanted(row)).count();
            count(&|row| row["state"] == "told") == 20 && count(&|row| row["state"] == "old") == 2
        });
        assert!(rows(acme, "").iter().all(|row| row["signs_with"] == "old"), "nothing signs before its date");
        self.with_cem.ok(&format!("rejectkey {REJECTING} ACME --reason=Frozen"));

        for name in CONFIRMING.map(|number| format!("PY{number:02}")) {
            let mail = mail_to(&name);
            self.install(&name, &self.attachment(mail), || self.confirm_by_link(mail, &started["fingerprint"]));
        }
        for name in JUST_SENDING.map(|number| format!("PY{number:02}")) {
            self.install(&name, &self.attachment(mail_to(&name)), || self.receive_from(&name));
        }
        let by_hand = acme.ok(&format!("showrollover ACME {TOLD_BY_HAND}"))["certificate"].clone();
        self.install(TOLD_BY_HAND, by_hand.as_str().unwrap().as_bytes(), || {
            acme.ok(&format!("rollover ACME --partner={TOLD_BY_HAND} --accepted --activate=now"));
        });

        acme.ok("rollover ACME --activate=2s");
        wait_for_row(acme, "CEM00", "signs_with", "new");
        started["fingerprint"].clone()
    }
}

/// Ends the traffic, even if the test has failed.
struct Stop<'a>(&'a AtomicBool);

impl Drop for Stop<'_> {
    fn drop(&mut self) {
        self.0.store(true, SeqCst);
    }
}

#[test]
fn forty_partners_change_under_traffic_with_no_failure_and_the_page_names_the_rest() {
    needs!(Pyas2::is_installed() && MailServer::is_installed() && has_browser(), "pyas2lib, Mailpit and Chromium");
    let site = Site::start();
    site.exchange_with_all();

    let has_ended = AtomicBool::new(false);
    let new_key = std::thread::scope(|scope| {
        for prefix in ["CEM", "PY"] {
            let in_turn = std::iter::repeat_with(move || names(prefix)).flatten();
            scope.spawn(|| in_turn.take_while(|_| !has_ended.load(SeqCst)).for_each(|name| site.exchange_with(&name)));
        }
        let _stop = Stop(&has_ended);
        site.change_certificate()
    });
    site.exchange_with_all();

    let exchanges = site.exchanges.load(SeqCst);
    println!("{exchanges} documents went each way, {} of them during the change", exchanges - 80);
    assert!(exchanges > 80);
    for agent in [&site.acme, &site.with_cem] {
        let messages = agent.messages("");
        let has_passed = |message: &&Value| ["delivered", "received"].contains(&message["state"].as_str().unwrap());
        assert_eq!(messages.iter().find(|message| !has_passed(message)), None);
    }

    let stragglers = [&[SILENT, REJECTING][..], &IGNORING, &[NEVER_TOLD]].concat();
    for name in site.turns.keys() {
        let last = site.acme.messages(&format!("--from=ACME --to={name}")).remove(0);
        let signed_with = site.console.get(&format!("/api/messages/{}", last["id"]))["signed_with"].clone();
        let expected = if stragglers.contains(&&**name) { fingerprint("acme") } else { new_key.clone() };
        assert_eq!(signed_with, expected, "{name}");
    }
    assert_eq!(rows(&site.acme, "--state=seen").len(), 34);
    wait_for_alert(&site.acme, "goes on signing for them: CEM18, PY15, PY16, PY17, PY19");
    browse(&site.console, "stragglers", &stragglers);
}
