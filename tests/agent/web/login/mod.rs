//! Logins: sessions in the ledger, second factors and single sign-on.

mod sessions;
mod sso;
mod totp;

use super::*;
use crate::support::{Database, Postgres, Server, assert_has, has_program, needs, peers_bin, wait_until};
use std::{path::Path, process::Command};

const ANN: &str = "adduser ann admin --password=of-ann-123";
const PASSWORD: &str = "of-ann-123";

/// A node on a shared ledger, and a stranger at its console. Each node's console has a port of its own.
fn node(database: &Database, more: &str) -> (Agent, Client) {
    let address = free_address();
    let home = Home::new().configured(&format!("{}{more}\nstart web://{address}/", database.connect()));
    (home.start(), Client { address, headers: Message::default() })
}

fn body(answer: &Message) -> Value {
    serde_json::from_slice(&answer.body).unwrap()
}

#[track_caller]
fn assert_refused(answer: &Message, status: u16, cause: &str) {
    assert_has(body(answer)["error"].as_str().unwrap_or_default(), cause);
    assert_eq!((answer.status(), answer.header("Set-Cookie")), (status, ""), "{cause}");
}

/// What the record says of logins, oldest first.
fn recorded(agent: &Agent) -> Vec<String> {
    let line = |entry: &Value| {
        let text = |field: &str| entry[field].as_str().unwrap_or("ok").to_owned();
        format!("{}: {}: {}", text("who"), text("action"), text("error"))
    };
    agent.ok("listchanges --kind=login").as_array().unwrap().iter().rev().map(line).collect()
}

impl Client {
    /// The same browser, when the balancer has picked another node.
    fn at(&self, other: &Client) -> Client {
        Client { address: other.address, ..self.clone() }
    }

    /// A browser with the first cookie of this answer.
    #[track_caller]
    fn keeping_cookie(&self, answer: &Message) -> Client {
        assert_eq!(answer.status(), 200, "{}", answer.text());
        self.stranger().with("Cookie", answer.header("Set-Cookie").split(';').next().unwrap())
    }

    fn is_logged_in(&self) -> bool {
        let status = self.send("GET /api/session", "").status();
        assert!(matches!(status, 200 | 401), "{status}");
        status == 200
    }
}

/// The screenshots are left in `target/tmp/screenshots`.
#[test]
fn people_log_in_through_a_real_provider_and_with_codes_in_chromium() {
    let project = Path::new(env!("CARGO_MANIFEST_DIR"));
    let modules = project.join("target/oidc");
    needs!(peers_bin("playwright").exists() && has_program("chromium"), "Playwright and Chromium");
    needs!(
        modules.join("node_modules/oidc-provider").exists() && has_program("oathtool"),
        "oidc-provider and oathtool"
    );

    let address = free_address();
    let (agent, admin) = console("*", "adduser lou viewer --password=of-lou-123\nset --require-totp");
    let issue = "req -x509 -nodes -newkey rsa:2048 -CA ca.crt -CAkey ca.key -subj /CN=provider";
    let names = format!("-addext basicConstraints=CA:false -addext subjectAltName=IP:{}", address.ip());
    let identity = crate::support::openssl(&format!("{issue} {names} -keyout -"), b"");
    agent.write("provider.pem", identity);
    agent.write("client-secret", "s3:cr&t+");
    agent.ok(&format!(
        "set --oidc-issuer=https://{address} --oidc-ca=pki/ca.crt --oidc-client-id=p2pagent \
        --oidc-client-secret=file:client-secret --oidc-role=/edi/urn:acme:admins:admin"
    ));

    let console_url = format!("http://{}/", admin.address);
    let mut provider = Command::new("node");
    provider.arg(project.join("tests/peers/oidc/provider.js")).arg(address.to_string()).arg(modules);
    let _provider = Server::start(provider.arg(agent.path("provider.pem")).arg(&console_url), address);

    let mut browser = Command::new(peers_bin("python"));
    browser.arg(project.join("tests/browser/login.py")).args([console_url, format!("https://{address}/")]);
    tools::succeeds(browser.arg(Path::new(env!("CARGO_TARGET_TMPDIR")).join("screenshots")));

    let record = recorded(&agent);
    assert_has(&record[0], "sso:ann: log in by single sign-on as admin for all partners (subject ann");
    assert_has(&record[1], "sso:guest: log in: no --oidc-role names one of the groups [staff]");
}
