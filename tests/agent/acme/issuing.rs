//! Getting a certificate, and renewing it.

use super::*;
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use std::collections::HashSet;

#[test]
fn a_certificate_is_issued_and_renewed_under_traffic() {
    needs!(Pebble::is_installed(), "Pebble");
    let home = Home::new();
    let pebble = Pebble::start(&home, json!({ "certificateValidityPeriod": 24 }));
    let options = format!("{} --acme=edi.acme.test --acme-challenge=tls-alpn-01", pebble.options());
    let agent = site(home, &options, "").start();
    let first = pebble.certificate_at(secure(&agent), "edi.acme.test");

    // One connection lasts through the renewal, and the others come and go.
    let mut kept = pebble.connect(secure(&agent), HOST).unwrap();
    let mut posted = 0;
    let second = wait_for("the second certificate", || {
        let mut fresh = pebble.connect(secure(&agent), HOST).unwrap();
        post_order(&mut fresh);
        post_order(&mut kept);
        posted += 2;
        fresh.get_ref().ssl().peer_certificate().filter(|presented| *presented != first)
    });

    assert_eq!(agent.inbox().len(), posted);
    assert!(!second.public_key().unwrap().public_eq(&first.public_key().unwrap()));
    assert!(first.not_before().diff(second.not_before()).unwrap().secs >= 15, "it was renewed too early");
    assert!(!agent.log().contains("no certificate for"), "{}", agent.log());
    wait_untroubled(&agent);
    wait_until("the record", || agent.ctl("listchanges").text.matches("get a TLS certificate").count() >= 2);
}

#[test]
fn a_restart_and_a_new_name_leave_the_listener_its_certificate() {
    needs!(Pebble::is_installed(), "Pebble");
    let home = Home::new();
    let pebble = Pebble::start(&home, json!({ "domainBlocklist": ["blocked.acme.test"] }));
    let mut agent = site(home, &format!("{} --acme-contact=edi@acme.test", pebble.options()), "").start();
    let first = pebble.certificate_at(secure(&agent), HOST);

    agent.crash_and_restart();
    assert_eq!(presented_at(&pebble.root, secure(&agent), HOST).unwrap(), first);

    change_configuration(&agent, &format!("--acme={HOST}"), &format!("--acme={HOST},blocked.acme.test"));
    agent.ok("reload");
    wait_trouble(&agent, "check the names in --acme");
    assert_eq!(pebble.certificate_at(secure(&agent), HOST), first);

    change_configuration(&agent, "blocked.acme.test", "EDI.acme.test");
    agent.ok("reload");
    assert_ne!(pebble.certificate_at(secure(&agent), "edi.acme.test"), first);
    wait_untroubled(&agent);
}

#[test]
fn http_01_takes_over_where_the_tls_port_is_out_of_the_cas_reach() {
    needs!(Pebble::is_installed(), "Pebble");
    let home = Home::new();
    let pebble = Pebble::start(&home, json!({ "tlsPort": home.address.port() ^ 2 }));
    let guarded = format!("start {} --allow-from=127.9.9.9 --basic-auth=a:b", home.url());
    let home = site(home, &pebble.options(), "");
    change_configuration(&home, &format!("start {}", home.url()), &guarded);
    let agent = home.start();

    post_order(&mut wait_for("a certificate", || pebble.connect(secure(&agent), HOST).ok()));
    agent.wait_log(&format!("the CA could not validate {HOST} by tls-alpn-01"));
    let get = |path: &str| console_get(agent.address, path).status();
    assert_eq!([get("/.well-known/acme-challenge/closed"), get("/as2")], [404, 403]);
}

#[test]
fn the_console_and_a_router_share_a_certificate_from_a_ca_that_binds_accounts() {
    needs!(Pebble::is_installed(), "Pebble");
    let home = Home::new();
    let binding_key = URL_SAFE_NO_PAD.encode(Random(8).bytes(24));
    let binding = json!({ "externalAccountBindingRequired": true, "externalAccountMACKeys": { "kid-1": binding_key } });
    let pebble = Pebble::start(&home, binding);

    // The CA has no client certificate and no allowed address, and the listener has no version that it speaks.
    let guards = "--tls-client-ca=pki/ca.crt --allow-from=127.9.9.9 --tls-min=1.0 --tls-max=1.0";
    let options = format!("--acme={HOST} {}", pebble.options());
    let console = free_address();
    let configuration =
        format!("start rhttps://{}/ {options} {guards}\nstart webs://{console}/ {options}", secure(&home));
    let agent = home.configured(&configuration).start();
    wait_trouble(&agent, "give the --acme-eab-id= and --acme-eab-key=");

    let with_key = |key: &str| format!("{options} --acme-eab-id=kid-1 --acme-eab-key={key}");
    change_configuration(&agent, &options, &with_key("d3Jvbmc"));
    agent.ok("reload");
    wait_trouble(&agent, "the CA answered HTTP 4");

    change_configuration(&agent, &with_key("d3Jvbmc"), &with_key(&binding_key));
    agent.ok("reload");
    pebble.certificate_at(console, HOST);
    agent.wait_log(ISSUED);
    assert_eq!(agent.log().matches(ISSUED).count(), 1);
    let shown = [agent.log(), agent.ctl("listinbound").text, agent.ctl("listchanges").text];
    assert!(shown.iter().all(|text| !text.contains(&binding_key)));
}

fn node(home: Home, database: &Database, options: &str) -> Home {
    let start = format!("start https://{}/ --acme={HOST} {options}", secure(&home));
    home.configured(&format!("{}start URL\n{start}", database.connect()))
}

#[test]
fn of_nodes_that_start_together_one_orders_and_all_present() {
    needs!(Pebble::is_installed() && Postgres::is_installed(), "Pebble and PostgreSQL");
    let database = Database::new();
    let homes = [(); 3].map(|()| Home::new());
    let pebble = Pebble::start(&homes[0], json!({}));

    // The directory answers only once the node that the CA reaches is up.
    let all_up = Gate::default();
    let gate = all_up.clone();
    let base = format!("https://{}", pebble.address);
    let directory = Partner::new(move |_, _| {
        gate.pass();
        json_message(pebble_directory(&base)).response(200)
    });
    let options = format!("--acme-directory={} --acme-ca=pki/tls.crt --acme-agree-terms", directory.url);
    let mut nodes = homes.map(|home| node(home, &database, &options).unstarted(&[]));
    nodes.iter_mut().for_each(Agent::spawn);
    nodes.iter().for_each(|node| drop(node.wait_log("is ready")));
    all_up.open();

    let presented: HashSet<_> =
        nodes.iter().map(|node| pebble.certificate_at(secure(node), HOST).to_der().unwrap()).collect();
    assert_eq!(presented.len(), 1);
    wait_until("one order", || nodes.iter().map(|node| node.log().matches(ISSUED).count()).sum::<usize>() == 1);
}

#[test]
fn any_node_answers_a_challenge() {
    needs!(Pebble::is_installed() && Postgres::is_installed(), "Pebble and PostgreSQL");
    let reached = Home::new();
    let pebble = Pebble::start(&reached, json!({}));

    // This node cannot order, since it does not trust the CA's server.
    let database = Database::new();
    let reached = node(reached, &database, &pebble.options().replace("tls.crt", "ca.crt")).start();
    reached.wait_log("no certificate for");

    for (challenge, host) in [("tls-alpn-01", HOST), ("http-01", "edi.acme.test")] {
        let options = format!("{} --acme-challenge={challenge}", pebble.options());
        let ordering = node(Home::new(), &database, &options);
        change_configuration(&ordering, HOST, host);
        let ordering = ordering.start();
        ordering.wait_log(ISSUED);
    }
    pebble.certificate_at(secure(&reached), HOST);
    assert!(!reached.log().contains(ISSUED));
}

fn pebble_directory(base: &str) -> Value {
    let url = |path| format!("{base}/{path}");
    json!({ "newNonce": url("nonce-plz"), "newAccount": url("sign-me-up"), "newOrder": url("order-plz") })
}

#[test]
fn the_cas_advice_brings_a_renewal_forward() {
    needs!(Pebble::is_installed(), "Pebble");
    let home = Home::new();
    let pebble = Pebble::start(&home, json!({ "certificateValidityPeriod": 40 }));
    let ca = scripted_ca(pebble_directory(&format!("https://{}", pebble.address)), |_, _| {
        let window = json!({ "start": "2020-01-02T04:00:00Z", "end": "2020-01-03T04:00:00Z" });
        (200, json_message(json!({ "suggestedWindow": window })))
    });
    let options = format!("--acme-directory=http://{}/directory --acme-ca=pki/tls.crt --acme-agree-terms", ca.address);
    let agent = site(home, &options, "").start();

    let first = pebble.certificate_at(secure(&agent), HOST);
    agent.wait_log("renewed at 2020-01-0");
    wait_until("a second certificate", || pebble.certificate_at(secure(&agent), HOST) != first);

    let printed =
        String::from_utf8(openssl("x509 -noout -serial -ext authorityKeyIdentifier", &first.to_pem().unwrap()));
    let printed = printed.unwrap().replace(':', "").to_lowercase();
    let is_first = |seen: &Message| {
        let Some(id) = path_of(seen).strip_prefix("/advice/") else { return false };
        id.split('.').map(|part| URL_SAFE_NO_PAD.decode(part).unwrap()).all(|bytes| {
            let hex: String = bytes.iter().map(|byte| format!("{byte:02x}")).collect();
            printed.contains(hex.trim_start_matches("00"))
        })
    };
    assert!(ca.seen().iter().any(|seen| is_first(&seen.request)), "{printed}");
}
