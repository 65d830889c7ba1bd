//! The partners' portal, invitations, and our profile.

mod approval;
mod browser;
mod certificates;
mod cluster;
mod links;
mod listener;
mod testing;

use super::*;
use crate::support::{Partner, assert_has, document, key, openssl, wait_for, wait_until};
use base64::{Engine, engine::general_purpose::STANDARD};

/// ACME, which trades with RETAIL and has one key for all partners. NORDIC, who is new, has the key `stranger`.
struct Site {
    agent: Agent,
    admin: Client,
    portal: SocketAddr,
}

impl Site {
    fn new(more: &str) -> Site {
        Site::with_a_key_for_each_partner(&format!("importkey ACME * E -fCacme.crt -fKacme.key\n{more}"))
    }

    fn with_a_key_for_each_partner(more: &str) -> Site {
        let home = Home::new();
        let portal = free_address();
        let configuration = format!("set --public-url={}\nstart portal://{portal}/\n{more}", home.url());
        let (agent, admin) = console_in(home, &format!("http://{}/retail", free_address()), &configuration);
        Site { agent, admin, portal }
    }

    /// Somebody at the portal with this secret.
    fn visitor(&self, secret: &str) -> Client {
        Client { address: self.portal, headers: Message::default() }.bearing(secret)
    }

    /// `words` are those of `invite`. Gives the link's secret.
    #[track_caller]
    fn secret_for(&self, words: &str) -> String {
        let invited = self.agent.ok(&format!("invite {words}"));
        invited["url"].as_str().unwrap().strip_prefix(&format!("http://{}/#", self.portal)).unwrap().to_owned()
    }

    #[track_caller]
    fn invite(&self, words: &str) -> Client {
        self.visitor(&self.secret_for(words))
    }

    /// NORDIC at this URL, once it is approved.
    #[track_caller]
    fn onboard(&self, url: &str) -> Client {
        let nordic = self.invite("NORDIC");
        nordic.ok("POST /api/entry", entry("NORDIC", url, "stranger"));
        self.agent.ok("approve NORDIC");
        nordic
    }

    #[track_caller]
    fn invitation(&self, name: &str) -> Value {
        let all = self.agent.ok("listinvites");
        all.as_array().unwrap().iter().find(|row| row["name"] == name).cloned().unwrap_or_default()
    }

    fn post_from_nordic(&self, message: Message) -> Message {
        self.agent.post(&message.as2().with("AS2-From", "NORDIC"))
    }
}

/// A file of the test keys, as the portal takes it.
fn upload(file: &str) -> String {
    STANDARD.encode(std::fs::read(key(file)).unwrap())
}

fn entry(as2_name: &str, url: &str, certificate: &str) -> Value {
    let certificate = upload(&format!("{certificate}.crt"));
    json!({ "as2_name": as2_name, "url": url, "certificate": certificate, "contact": "Eva, edi@nordic.example" })
}

fn fingerprint(certificate: &str) -> String {
    let line = openssl(&format!("x509 -noout -fingerprint -sha256 -in {certificate}.crt"), b"");
    String::from_utf8(line).unwrap().trim().split_once('=').unwrap().1.replace(':', "").to_lowercase()
}

fn sealed(content: impl AsRef<[u8]>, signer: &str) -> Message {
    document(content).signed(signer, "").encrypted("acme", "-aes256")
}

/// What the page says of an approved partner.
#[track_caller]
fn partnered(visitor: &Client) -> Value {
    visitor.get("/api/page")["partner"].clone()
}

#[track_caller]
fn test_text(visitor: &Client) -> String {
    partnered(visitor)["test_file"]["text"].as_str().unwrap().to_owned()
}

/// Asks for our test, and waits for its end. The ledger is watched, since the portal limits its requests.
#[track_caller]
fn run_our_test(site: &Site, visitor: &Client) -> Value {
    visitor.ok("POST /api/test", json!({}));
    wait_for("the end of our test", || {
        let test = site.agent.messages("--from=ACME --limit=1").pop()?;
        (!["queued", "sending"].contains(&test["state"].as_str()?)).then_some(())
    });
    partnered(visitor)["our_test"].clone()
}

/// A URL at which nothing listens.
fn nowhere() -> String {
    format!("http://{}/as2", free_address())
}

/// A partner that decrypts with the key `stranger`, and signs its receipts with it.
fn nordics_server() -> Partner {
    Partner::new(|request, _| {
        let inner = request.decrypted("stranger").with("Message-ID", request.header("Message-ID"));
        let receipt = crate::support::receipt(&inner, "processed").replacing(b"RETAIL", b"NORDIC");
        receipt.signed("stranger", "").response(200)
    })
}
