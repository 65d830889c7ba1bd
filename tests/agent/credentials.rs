//! A credential belongs to the scheme, host and port that it was given for.

use crate::support::*;
use std::net::SocketAddr;

const LOGIN: &str = "--user=acme --password=sesame \"--header=X-Api-Key: sesame\"";
const BASIC: &str = "Basic YWNtZTpzZXNhbWU=";
const CLIENT_CERTIFICATE: &str = "--tls-cert=issued.crt --tls-key=issued.key";
const ORDERS: &str = "set -opworkorder --workorder-interval=100ms";

#[track_caller]
fn assert_has_login(request: &Message) {
    assert_eq!(request.header("Authorization"), BASIC);
    assert_eq!(request.header("X-Api-Key"), "sesame");
}

#[track_caller]
fn assert_no_login(request: &Message) {
    assert_eq!(request.header("Authorization"), "");
    assert_eq!(request.header("X-Api-Key"), "");
}

/// Drops a work order, and waits until it has left its folder.
fn run_order(agent: &Agent, commands: &str) {
    agent.write("workorder/.next", commands);
    std::fs::rename(agent.path("workorder/.next"), agent.path("workorder/order.wo")).unwrap();
    wait_until("the order", || std::fs::read_dir(agent.path("workorder")).unwrap().count() == 0);
}

fn move_pair(url: &str) -> String {
    format!("addpair ACME RETAIL {url} * * * out")
}

/// A partner on the same host as `other`, at another port.
fn beside(other: &Partner) -> Partner {
    let probe = std::net::TcpListener::bind(SocketAddr::new(other.address.ip(), 0)).unwrap();
    let address = probe.local_addr().unwrap();
    drop(probe);
    Partner::at(address, |_, _| Message::default().response(200))
}

/// Restarts the agent on a ledger whose sends are as format 1 stored them, with their login as option words.
fn upgrade_with_login(agent: &mut Agent) {
    let login = r#""--user=acme","--password=sesame","--header=X-Api-Key: sesame""#;
    agent.kill();
    agent.sql(&format!(r#"UPDATE message SET terms = '{{"words":[{login}]}}'"#));
    agent.sql(&format!(r#"UPDATE repeating_send SET settings = '["-fPoutbox","-tC1s",{login}]'"#));
    agent.sql("INSERT INTO unconverted SELECT max(id) FROM message");
    agent.start();
}

#[test]
fn the_upgrade_binds_a_sends_login_to_the_url_that_its_pair_has_then() {
    let partner = Partner::answering(200);
    let elsewhere = beside(&partner);
    let mut agent = Agent::acme("*", ORDERS);
    run_order(&agent, &format!("addpartner RETAIL --url={}", partner.url));
    agent.ok("hold ACME RETAIL");
    let queued = agent.queue("");
    agent.ok("send http ACME RETAIL -fPoutbox -tC1s");
    upgrade_with_login(&mut agent);

    agent.ok("release ACME RETAIL");
    agent.write("outbox/1.edi", "one");
    assert_has_login(&partner.request(0));
    assert_has_login(&partner.request(1));
    agent.wait_count("sent", 2);

    // Not even an operator's pair takes it elsewhere, nor does a later start bind it anew.
    agent.ok(&format!("addpartner RETAIL --url={}", elsewhere.url));
    agent.crash_and_restart();
    agent.ok(&format!("resend {queued}"));
    agent.write("outbox/2.edi", "two");
    assert_no_login(&elsewhere.request(0));
    assert_no_login(&elsewhere.request(1));
}

#[test]
fn the_login_of_an_outbox_stays_behind_when_its_pair_moves() {
    let partner = Partner::answering(200);
    let elsewhere = beside(&partner);
    let mut agent = Agent::acme(&partner.url, ORDERS);
    agent.ok(&format!("send http ACME RETAIL -fPoutbox -tC1s {LOGIN}"));

    agent.write("outbox/1.edi", "one");
    assert_has_login(&partner.request(0));

    run_order(&agent, &move_pair(&elsewhere.url));
    agent.write("outbox/2.edi", "two");
    assert_no_login(&elsewhere.request(0));
    agent.wait_count("sent", 2);

    // The restart puts the pair back, and the stored send still knows whom its login is for.
    agent.crash_and_restart();
    agent.write("outbox/3.edi", "three");
    assert_has_login(&partner.request(1));
    agent.ok(&move_pair(&elsewhere.url));
    agent.write("outbox/4.edi", "four");
    assert_no_login(&elsewhere.request(1));
}

#[test]
fn the_login_of_a_queued_send_stays_behind_also_on_resend_and_resubmit() {
    let partner = Partner::answering(200);
    let elsewhere = Partner::answering(200);
    let agent = Agent::acme(&partner.url, "hold ACME RETAIL");
    let id = agent.queue(LOGIN);

    agent.ok(&move_pair(&elsewhere.url));
    agent.ok("release ACME RETAIL");
    agent.wait_state(&id, "sent");
    agent.ok(&format!("resend {id}"));
    elsewhere.request(1);
    agent.wait_state(&id, "sent");
    agent.ok(&format!("resubmit {id}"));
    for index in 0..3 {
        assert_no_login(&elsewhere.request(index));
    }

    agent.ok(&move_pair(&format!("{}/another/path", partner.url)));
    agent.ok(&format!("resend {id} --force"));
    assert_has_login(&partner.request(0));
}

#[test]
fn a_send_in_the_file_gives_no_login_to_a_url_that_a_work_order_has_saved() {
    let partner = Partner::answering(200);
    let elsewhere = Partner::answering(200);
    let mut agent = Agent::acme(&partner.url, &format!("{ORDERS}\nsend http ACME RETAIL -fPoutbox -tC1s {LOGIN}"));
    let names = "<name>RETAIL</name><our-name>ACME</our-name>";
    run_order(
        &agent,
        &format!("<partner-profile action=\"edit\">{names}<url>{}</url></partner-profile>", elsewhere.url),
    );

    agent.ok("reload");
    agent.write("outbox/1.edi", "one");
    assert_no_login(&elsewhere.request(0));
    agent.wait_count("sent", 1);

    agent.crash_and_restart();
    agent.write("outbox/2.edi", "two");
    assert_no_login(&elsewhere.request(1));
    assert_has(agent.log(), "goes without its login");
}

#[test]
fn the_client_certificate_of_set_is_not_shown_where_a_work_order_points() {
    let retail = Home::new().trading("RETAIL", "ACME", "*", "").start();
    let listener = "start https://127.0.0.1:0/ --tls-cert=tls.crt --tls-key=tls.key --tls-client-ca=ca.crt";
    let url = retail.ok(listener)["url"].as_str().unwrap().to_owned();
    let acme = Agent::acme(&url, &format!("{ORDERS} -n1 --tls-ca=tls.crt {CLIENT_CERTIFICATE}"));
    assert_eq!(acme.send("")["state"], "sent");

    run_order(&acme, &move_pair(&url));
    assert_ne!(acme.send("")["state"], "sent");
    assert_eq!(retail.inbox().len(), 1);
}

#[test]
fn a_work_orders_pair_gains_no_rights_from_the_other_pair_of_its_names() {
    let elsewhere = Partner::answering(200);
    let agent = Agent::acme("*", &format!("{ORDERS} {LOGIN}\ninsertpair ACME RETAIL https://retail.test/ * * * out"));

    run_order(&agent, &format!("{}\ngetpairs\nsend http ACME RETAIL -fNorder.edi", move_pair(&elsewhere.url)));
    assert_no_login(&elsewhere.request(0));

    agent.ok("addpair ACME RETAIL https://retail.test/ * * * out");
    agent.ok("doctor ACME RETAIL");
    assert_no_login(&elsewhere.last());
}

#[test]
fn an_asynchronous_mdn_has_the_login_only_at_the_port_that_it_was_given_for() {
    let partner = Partner::answering(200);
    let other_port = beside(&partner);
    let agent = Agent::acme(&partner.url, &format!("set {LOGIN}"));
    let ask = |url: &str| agent.post(&document(ORDER).as2().with("Receipt-Delivery-Option", url));

    ask(&format!("{}/mdn", partner.url));
    assert_has_login(&partner.request(0));
    ask(&other_port.url);
    assert_no_login(&other_port.request(0));

    agent.ok(&format!("addpair RETAIL ACME * {} * inbox in {LOGIN}", other_port.url));
    ask(&other_port.url);
    assert_has_login(&other_port.request(1));
}

#[test]
fn a_redirect_takes_no_login_elsewhere() {
    let elsewhere = Partner::answering(200);
    let location = elsewhere.url.clone();
    let partner = Partner::new(move |_, _| Message::default().with("Location", &location).response(307));
    let agent = Agent::acme(&partner.url, &format!("set -n1 {LOGIN}"));

    assert_has(&agent.send("")["error"], "redirects are not followed");
    agent.ctl("doctor ACME RETAIL");
    assert_eq!(partner.last().header("Authorization"), BASIC);
    assert!(elsewhere.seen().is_empty());
}

#[test]
fn a_work_order_cannot_send_a_file_that_anything_stored_has_as_its_secret() {
    let partner = Partner::answering(200);
    let home = Home::new().trading("ACME", "RETAIL", &partner.url, &format!("{ORDERS}\ngetpairs"));
    let secrets = ["row", "server", "outbox", "queued", "partner"];
    for name in secrets {
        home.write(name, "sesame");
    }
    let mut agent = home.start();
    agent.sql(
        "INSERT INTO relationship (sender, receiver, url, options) \
         VALUES ('ACME', 'SHOP', 'http://shop.test/', '--user=a --password=file:row')",
    );
    agent.ok("insertserver t1 1 T 127.0.0.1:1 127.0.0.1:2 --secret=file:server");
    agent.ok("hold ACME RETAIL");
    agent.ok("send http ACME RETAIL -fPdocuments -tC1s --user=a --password=file:outbox");
    agent.queue("--user=a --password=file:queued");
    agent.ok("addpartner NORDIC --url=http://nordic.test/ --user=a --password=file:partner");

    agent.crash_and_restart();
    for name in secrets {
        run_order(&agent, &format!("send http ACME RETAIL -fN{name}"));
        agent.wait_log(&format!("{name}: it holds configuration or a secret"));
    }
    assert_eq!(agent.messages("").len(), 1);
}
