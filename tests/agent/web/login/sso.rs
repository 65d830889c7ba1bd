//! Against `tests/peers/token_mint.py`, which issues the ID tokens that no real provider would.

use super::*;
use std::collections::HashMap;
use url::{Url, form_urlencoded};

const CONSOLE: &str = "https://edi.example.test/as2/";

struct Mint {
    address: SocketAddr,
    _server: Server,
}

fn settings(provider: SocketAddr) -> String {
    format!(
        "set --oidc-issuer=http://{provider} --oidc-client-id=p2pagent --oidc-client-secret=sesame \
        --oidc-role=admins:admin"
    )
}

impl Mint {
    fn at(address: SocketAddr) -> Mint {
        Mint { address, _server: Server::python("token_mint.py", address, &[]) }
    }

    fn with_console(more: &str) -> (Mint, Agent, Client) {
        let mint = Mint::at(free_address());
        let (agent, admin) = console("*", &format!("{}\n{more}", settings(mint.address)));
        (mint, agent, admin.stranger())
    }

    fn requests(&self, path: &str) -> u64 {
        body(&Message::exchange(self.address, b"GET /requests HTTP/1.0\r\n\r\n"))[path].as_u64().unwrap_or(0)
    }
}

/// A browser that is at the provider.
struct Visit {
    browser: Client,
    issuer: String,
    asked: HashMap<String, String>,
}

impl Visit {
    /// The provider's answer. `order` is for the mint, and `changes` replace fields or, if empty, take them out.
    fn answer(&self, mut order: Value, changes: &[(&str, &str)]) -> Value {
        order["nonce"] = json!(self.asked["nonce"]);
        order["challenge"] = json!(self.asked["code_challenge"]);
        let code = order.to_string();

        let mut fields = HashMap::from([("code", &*code), ("state", &*self.asked["state"]), ("iss", &*self.issuer)]);
        fields.extend(changes.iter().copied());
        fields.retain(|_, value| !value.is_empty());
        json!({ "console": CONSOLE, "query": form_urlencoded::Serializer::new(String::new()).extend_pairs(fields).finish() })
    }
}

impl Client {
    fn try_begin(&self) -> Message {
        self.stranger().json("POST /api/login/sso", json!({ "console": CONSOLE }))
    }

    fn begin(&self) -> Visit {
        let answer = self.try_begin();
        let browser = self.keeping_cookie(&answer);
        let url = Url::parse(body(&answer)["url"].as_str().unwrap()).unwrap();
        Visit { browser, issuer: url.origin().ascii_serialization(), asked: url.query_pairs().into_owned().collect() }
    }

    fn finish(&self, answer: Value) -> Message {
        self.json("PUT /api/login/sso", answer)
    }

    fn sign_on(&self, order: Value) -> Message {
        let visit = self.begin();
        visit.browser.finish(visit.answer(order, &[]))
    }

    #[track_caller]
    fn sign_on_in(&self, groups: &[&str]) -> Client {
        self.keeping_cookie(&self.sign_on(json!({ "claims": { "groups": groups } })))
    }
}

#[test]
fn each_flaw_of_an_id_token_is_refused_for_its_own_cause() {
    needs!(peers_bin("python").exists(), "the Python peers");
    let (_mint, agent, stranger) = Mint::with_console("");
    let now = jiff::Timestamp::now().as_second();
    let claims = |changes: Value| json!({ "claims": changes });
    let header = |changes: Value| json!({ "header": changes });

    for (order, cause) in [
        (claims(json!({ "iss": "https://other.test" })), "is from another issuer"),
        (claims(json!({ "aud": "other" })), "is for another audience"),
        (claims(json!({ "aud": ["p2pagent", "other"] })), "lacks the claim azp"),
        (claims(json!({ "aud": ["p2pagent", "other"], "azp": "other" })), "was issued to another client"),
        (claims(json!({ "nonce": "other" })), "has the nonce of another login"),
        (claims(json!({ "nonce": null })), "lacks the claim nonce"),
        (claims(json!({ "exp": now - 130 })), "has expired"),
        (claims(json!({ "exp": null })), "lacks the claim exp"),
        (claims(json!({ "nbf": now + 3600 })), "is not valid yet"),
        (claims(json!({ "iat": now + 3600 })), "is not valid yet"),
        (claims(json!({ "sub": "" })), "lacks the claim sub"),
        (json!({ "key": "second", "header": { "kid": "first" } }), "has a wrong signature"),
        (json!({ "key": "second" }), "a key that the provider does not publish"),
        (header(json!({ "alg": "none" })), "the algorithm \"none\""),
        (header(json!({ "alg": "HS256" })), "the algorithm \"HS256\""),
        (
            json!({ "claims": { "groups": null }, "userinfo": { "sub": "other", "groups": ["admins"] } }),
            "somebody else",
        ),
    ] {
        assert_refused(&stranger.sign_on(order), 401, cause);
        assert_has(recorded(&agent).last().unwrap(), cause);
    }
    assert_eq!(agent.sql("SELECT count(*) FROM web_session"), "0");

    let now = jiff::Timestamp::now().as_second();
    for order in [
        claims(json!({ "exp": now - 10, "nbf": now + 100 })),
        claims(json!({ "aud": ["other", "p2pagent"], "azp": "p2pagent" })),
        header(json!({ "kid": null })),
        header(json!({ "alg": "PS256" })),
        header(json!({ "alg": "ES256", "kid": "ec" })),
        header(json!({ "alg": "EdDSA", "kid": "ed" })),
    ] {
        assert!(stranger.keeping_cookie(&stranger.sign_on(order)).is_logged_in());
    }
}

#[test]
fn an_answer_counts_only_in_its_own_browser_and_from_our_provider() {
    needs!(peers_bin("python").exists(), "the Python peers");
    let (mint, agent, stranger) = Mint::with_console("");
    let visit = stranger.begin();
    let other = stranger.begin();
    let asked = ["tenant", "scope", "redirect_uri", "code_challenge_method"].map(|field| &*visit.asked[field]);
    assert_eq!(asked, ["acme", "openid profile email", CONSOLE, "S256"]);

    assert_refused(&stranger.finish(visit.answer(json!({}), &[])), 401, "not begun in this browser");
    assert_refused(&other.browser.finish(visit.answer(json!({}), &[])), 401, "last begun in this browser");
    for (change, cause) in [
        (("state", ""), "last begun in this browser"),
        (("iss", "https://other.test"), "from another identity provider"),
        (("iss", ""), "does not name its identity provider"),
        (("error", "access_denied"), "has refused the login: \"access_denied\""),
    ] {
        assert_refused(&visit.browser.finish(visit.answer(json!({}), &[change])), 401, cause);
    }
    assert_eq!(mint.requests("/token"), 0);

    let with_anothers_code = visit.answer(json!({}), &[("state", &other.asked["state"])]);
    assert_refused(&other.browser.finish(with_anothers_code), 401, "the PKCE verifier is wrong");

    agent.ok("set --oidc-redirect-url=https://console.example.test/");
    assert_refused(&stranger.try_begin(), 400, "works only at https://console.example.test/");
    agent.ok("set --oidc-redirect-url=https://edi.example.test:8443/ --oidc-scopes=email,roles");
    let asked = stranger.begin().asked;
    assert_eq!([&asked["redirect_uri"], &asked["scope"]], ["https://edi.example.test:8443/", "openid email roles"]);
}

#[test]
fn groups_give_roles_and_a_changed_mapping_ends_the_logins_that_it_gave() {
    needs!(peers_bin("python").exists(), "the Python peers");
    let mapping =
        "set --oidc-role=staff:viewer --oidc-role=/a:b:operator:RETAIL --oidc-role=\"EDI Nordic:operator:NORDIC\"";
    let (_mint, agent, stranger) = Mint::with_console(&format!("{mapping}\n{ANN}"));
    let rights = |browser: &Client| {
        let login = browser.get("/api/session");
        json!([login["name"], login["role"], login["partners"]])
    };

    let viewer = stranger.sign_on_in(&["staff", "other"]);
    let operator = stranger.sign_on_in(&["staff", "/a:b", "EDI Nordic"]);
    assert_eq!(rights(&viewer), json!(["sso:ann", "viewer", null]));
    assert_eq!(rights(&operator), json!(["sso:ann", "operator", ["NORDIC", "RETAIL"]]));

    // Neither concerns them, since they are not the local user of that name.
    agent.ok("removeuser ann");
    agent.ok("set --require-totp");
    assert!(operator.is_logged_in());
    agent.ok("set --oidc-role=/a:b:viewer");
    assert!(viewer.is_logged_in() && !operator.is_logged_in());
    agent.ok("set --oidc-client-id=other");
    assert!(!viewer.is_logged_in());
}

#[test]
fn groups_are_found_where_providers_put_them_and_their_lack_is_explained() {
    needs!(peers_bin("python").exists(), "the Python peers");
    let (_mint, agent, stranger) = Mint::with_console("");

    for (claims, told, noted) in [
        (json!({ "groups": ["Admins"] }), "you are in no group", "names one of the groups [Admins]"),
        (json!({ "groups": null }), "has not sent your groups", "--oidc-groups-claim"),
        (json!({ "groups": null, "_claim_names": { "groups": "src1" } }), "more groups than", "app roles"),
    ] {
        assert_refused(&stranger.sign_on(json!({ "claims": claims })), 403, told);
        assert_has(recorded(&agent).last().unwrap(), noted);
    }

    let thin = json!({ "groups": null, "preferred_username": null });
    let from_userinfo = stranger.sign_on(json!({ "claims": thin, "userinfo": { "groups": "admins", "email": "a@b" } }));
    assert_eq!(body(&from_userinfo)["name"], "sso:a@b");

    for (name, claims) in [
        ("realm_access.roles", json!({ "groups": null, "realm_access": { "roles": ["admins"] } })),
        ("https://acme.test/roles", json!({ "groups": null, "https://acme.test/roles": ["admins"] })),
    ] {
        agent.ok(&format!("set --oidc-groups-claim={name}"));
        assert_eq!(body(&stranger.sign_on(json!({ "claims": claims })))["role"], "admin");
    }
}

#[test]
fn a_new_key_is_fetched_but_failures_cannot_flood_the_provider() {
    needs!(peers_bin("python").exists(), "the Python peers");
    let (mint, _agent, stranger) = Mint::with_console("");
    stranger.sign_on_in(&["admins"]);
    stranger.sign_on_in(&["admins"]);
    assert_eq!(mint.requests("/keys"), 1);

    assert_eq!(stranger.sign_on(json!({ "key": "second", "publish": ["second"] })).status(), 200);
    for _ in 0..30 {
        assert_refused(&stranger.sign_on(json!({ "key": "first" })), 401, "does not publish");
    }
    assert_refused(&stranger.sign_on(json!({ "key": "first" })), 429, "too many");

    assert!((2..12).contains(&mint.requests("/keys")));
    assert_eq!((mint.requests("/token"), mint.requests("/.well-known/openid-configuration")), (33, 1));
}

#[test]
fn a_provider_that_is_away_or_misnamed_stops_nothing_else() {
    needs!(peers_bin("python").exists(), "the Python peers");
    let address = free_address();
    let (agent, admin) = console("*", &format!("{}\n{ANN}", settings(address)));
    assert_refused(&admin.try_begin(), 503, "the agent's log says why");
    agent.wait_log("single sign-on cannot use the identity provider");
    assert_eq!(admin.try_login("ann", PASSWORD).status(), 200);

    let mint = Mint::at(address);
    wait_until("the provider to be tried again", || admin.try_begin().status() == 200);
    let browser = admin.sign_on_in(&["admins"]);

    agent.write("secret", "an-old-secret");
    agent.ok("set --oidc-client-secret=file:secret");
    assert_eq!(admin.sign_on(json!({})).status(), 503);
    assert_has(agent.wait_log("invalid_client"), "the secret is not ***");

    agent.ok(&format!("set --oidc-issuer=http://{address}/"));
    assert_eq!(admin.try_begin().status(), 503);
    agent.wait_log("--oidc-issuer must be exactly that");

    agent.ok(&format!("set --oidc-issuer=http://{address}"));
    drop(mint);
    assert!(browser.is_logged_in());
}

#[test]
fn settings_that_cannot_work_are_refused_or_warned_of() {
    let (agent, admin) = console("*", "set --oidc-role=staff:admin\nset --oidc-role=staff:viewer");
    for (option, cause) in [
        ("--oidc-issuer=http://login.example.test", "expected an https URL"),
        ("--oidc-issuer=https://login.example.test/.well-known/openid-configuration", "leave out"),
        ("--oidc-role=staff:boss", "expected GROUP:ROLE"),
        ("--oidc-redirect-url=https://edi.example.test/callback", "ends in /"),
    ] {
        assert_has(agent.fails(&format!("set {option}")), cause);
    }

    let report = agent.run(&["check"]).text;
    assert_has(&report, "single sign-on is off, since it lacks --oidc-issuer and --oidc-client-id");
    assert_has(&report, "--oidc-role=staff:admin does not count");
    assert_eq!(admin.stranger().get("/api/login"), json!({ "sso": false }));
    assert_refused(&admin.try_begin(), 404, "not set up");
}

#[test]
fn the_answer_may_arrive_at_another_node() {
    needs!(Postgres::is_installed() && peers_bin("python").exists(), "PostgreSQL and the Python peers");
    let mint = Mint::at(free_address());
    let database = Database::new();
    let (_first, at_first) = node(&database, &settings(mint.address));
    let (_second, at_second) = node(&database, &settings(mint.address));

    let visit = at_first.begin();
    let answer = visit.browser.at(&at_second).finish(visit.answer(json!({}), &[]));
    assert_eq!(at_first.keeping_cookie(&answer).get("/api/session")["name"], "sso:ann");
}
