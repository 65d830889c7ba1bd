//! Passwords, private keys and second factors, which are encrypted with or without a storage key.

use super::*;
use base64::{Engine, engine::general_purpose::STANDARD};
use serde_json::json;
use std::{fs, process::Command};

const PASSWORDS: [&str; 9] = [
    "password-of-a-send",
    "token-in-a-header",
    "password-of-a-proxy",
    "password-of-an-outbox",
    "password-of-a-partner",
    "password-in-a-url",
    "password-of-a-webhook",
    "token-of-a-webhook",
    "token-of-a-saved-webhook",
];
const SEED: &str = "seed-of-the-2nd-step";
const SEED_IN_BASE32: &str = "ONSWKZBNN5TC25DIMUWTE3TEFVZXIZLQ";

fn basic(login: &str) -> String {
    format!("Basic {}", STANDARD.encode(login))
}

/// An agent that has stored each of the passwords, and has yet to use those of a send and of a webhook.
struct Entrusted {
    agent: Agent,
    partner: Partner,
    webhook: SocketAddr,
}

impl Entrusted {
    fn new(more: &str) -> Entrusted {
        let partner = Partner::answering(200);
        let webhook = free_address();
        let away = free_address();
        let (agent, _) = acme(&partner.url, more);

        agent.ok("hold ACME RETAIL");
        agent.queue("--user=ann --password=password-of-a-send --header=X-Pass:token-in-a-header");
        let through_proxy = agent.queue(&format!("--proxy=http://ann:password-of-a-proxy@{away}"));
        agent.ok(&format!("cancel {through_proxy}"));

        fs::create_dir(agent.path("outbox")).unwrap();
        agent.ok("send http ACME RETAIL -fPoutbox -tC1h --user=ann --password=password-of-an-outbox");
        agent.ok(&format!("addpartner NORDIC --url=http://{away}/ --user=ann --password=password-of-a-partner"));
        let notifying = format!("--on-failure=http://{away}/?code=token-of-a-saved-webhook");
        agent.ok(&format!("addpartner HARBOR --url=http://ann:password-in-a-url@{away}/ {notifying}"));

        agent.ok(&format!("set --on-receive=http://ann:password-of-a-webhook@{webhook}/?token=token-of-a-webhook"));
        receive(&agent, ORDER);
        Entrusted { agent, partner, webhook }
    }

    fn assert_that_they_are_used(&mut self) {
        self.agent.kill();
        let webhook = Partner::at(self.webhook, |_, _| Message::default().response(204));
        self.agent.start();
        self.agent.ok("release ACME RETAIL");

        let send = self.partner.request(0);
        assert_eq!(send.header("Authorization"), basic("ann:password-of-a-send"));
        assert_eq!(send.header("X-Pass"), "token-in-a-header");

        let call = webhook.request(0);
        assert_eq!(call.header("Authorization"), basic("ann:password-of-a-webhook"));
        assert_has(call.head, "?token=token-of-a-webhook");
        self.agent.ok("audit");

        let shown = ["status", "listchanges", "listpairs"].map(|line| self.agent.ok(line).to_string()).concat();
        let shown = shown + &self.agent.log();
        PASSWORDS.iter().for_each(|password| assert!(!shown.contains(password), "{password} is in {shown}"));
    }
}

/// Pieces of a key's secret numbers. They are so many and so short that the lines of PEM cannot split them all.
fn pieces_of(key: &str) -> Vec<Vec<u8>> {
    let der = openssl(&format!("pkey -in {key}.key -outform DER"), b"");
    der.rchunks(15).take(4).map(<[u8]>::to_vec).collect()
}

fn store_private_keys(agent: &Agent) {
    agent.ok("insertkey ACME SHOP E stranger.crt stranger.key");
    agent.ok("importkey ACME RETAIL E -fCissued.crt -fKissued.key");
    agent.ok("offerkey ACME RETAIL --force");
}

fn second_factor(time: &str) -> String {
    let output = Command::new("oathtool").args(["--totp", "--base32", "--now", time, SEED_IN_BASE32]).output().unwrap();
    String::from_utf8(output.stdout).unwrap().trim().to_owned()
}

#[test]
fn passwords_are_not_in_the_clear_even_without_a_storage_key() {
    let mut entrusted = Entrusted::new("");
    Kept::by(&entrusted.agent).assert_hides(&PASSWORDS);
    entrusted.assert_that_they_are_used();
}

#[test]
fn passwords_come_under_the_first_storage_key_and_then_the_next() {
    let mut entrusted = Entrusted::new("");
    add_to_configuration(&entrusted.agent, WITH_KEY);
    entrusted.agent.ok("reload");
    wait_for_conversion(&entrusted.agent);

    entrusted.agent.write(KEY_FILE, NEXT_KEY);
    entrusted.agent.ok("rekey file:storage.key");
    wait_for_conversion(&entrusted.agent);
    Kept::by(&entrusted.agent).assert_hides(&PASSWORDS);

    // The home's own key lies beside the ledger, so nothing may depend on it any more.
    fs::remove_file(entrusted.agent.path("state/secrets.key")).unwrap();
    entrusted.assert_that_they_are_used();
}

#[test]
fn a_send_whose_password_is_lost_does_not_go_without_it() {
    let Entrusted { mut agent, partner, .. } = Entrusted::new("");
    agent.kill();
    fs::remove_file(agent.path("state/secrets.key")).unwrap();
    if let Some(database) = &agent.database {
        database.sql("DELETE FROM wrapped_key");
    }
    agent.start();

    agent.ok("release ACME RETAIL");
    let error = wait_for("the send's error", || agent.ok("showmessage 1")["error"].as_str().map(str::to_owned));
    assert_has(error, "state/secrets.key");
    assert_has(agent.fails("audit"), "message.terms");
    assert!(partner.seen().is_empty());
}

#[test]
fn private_keys_are_found_in_no_form_and_outlast_a_rekey() {
    let (mut agent, _) = acme(&Partner::answering(200).url, WITH_KEY);
    store_private_keys(&agent);

    let kept = Kept::by(&agent);
    let key_files = Kept::default().and_folder(&agent.path("pki"));
    for pieces in [pieces_of("stranger"), pieces_of("issued")] {
        assert!(pieces.iter().any(|piece| key_files.has(piece)));
        kept.assert_hides(&pieces);
    }

    agent.write(KEY_FILE, NEXT_KEY);
    agent.ok("rekey file:storage.key");
    wait_for_conversion(&agent);
    agent.crash_and_restart();
    agent.ok("getkeys");

    agent.ok("addpair SHOP ACME * * * inbox in");
    for (sender, key) in [("SHOP", "stranger"), ("RETAIL", "issued")] {
        let message = document(ORDER).encrypted(key, "-aes256").as2().with("AS2-From", sender);
        assert_eq!(agent.post(&message).disposition(), "processed");
    }
}

#[test]
fn a_second_factor_is_hidden_and_outlasts_a_first_storage_key() {
    needs!(has_program("oathtool"), "oathtool");
    let (agent, api) = acme("*", "adduser ann admin --password=password-of-a-user");
    let call = |line: &str, code: String| {
        let mut fields = json!({ "name": "ann", "password": "password-of-a-user", "code": code });
        if line.starts_with("PUT") {
            fields["secret"] = SEED_IN_BASE32.into();
        }
        let answer = api.call(line, Message::new("application/json", fields.to_string()));
        assert_eq!(answer.status(), 200, "{}", answer.text());
    };

    call("PUT /api/login/totp", second_factor("now"));
    Kept::by(&agent).assert_hides(&[SEED, SEED_IN_BASE32, "password-of-a-user"]);

    let under_home_key = agent.sql("SELECT totp_seed FROM web_user");
    agent.ok(WITH_KEY);
    wait_for_conversion(&agent);
    Kept::by(&agent).assert_hides(&[SEED, SEED_IN_BASE32, under_home_key.trim()]);
    call("POST /api/session", second_factor("30 seconds"));
}
