//! What the operator is told while there is no certificate, and how often the CA is asked.

use super::*;

#[test]
fn the_operator_is_told_what_is_wrong_until_it_is_mended() {
    needs!(Pebble::is_installed(), "Pebble");
    let [ca, console] = [(); 2].map(|()| free_address());
    let more = format!("set --api-token={TOKEN} --alert-interval=1s\nstart web://{console}/");
    let options = options_for(ca).replace("--acme-agree-terms", "--acme-challenge=tls-alpn-01");
    let mut agent = site(Home::new(), &options, &more).start();

    let trouble = wait_trouble(&agent, "that the ACME server is up");
    assert_eq!(trouble["impact"], "partial");
    assert_has(&trouble["text"], &format!("there is no TLS certificate for {HOST} yet"));
    assert_has(console_get(console, "/healthz").text(), r#""part":"acme","impact":"partial""#);
    wait_alert(&agent, "that the ACME server is up");

    let pebble = Pebble::at(ca, &agent, json!({}));
    assert!(pebble.connect(secure(&agent), HOST).is_err());
    agent.wait_log("yet; status says why");
    agent.ok("reload");
    wait_trouble(&agent, "read them, and add --acme-agree-terms");

    change_configuration(&agent, "--acme-challenge", "--acme-agree-terms --acme-challenge");
    agent.crash_and_restart();
    let certificate = pebble.certificate_at(secure(&agent), HOST);
    wait_untroubled(&agent);
    assert_has(console_get(console, "/metrics").text(), r#"option="--acme""#);

    // The renewal falls due while the CA is away. Without a restart, its trouble could pass for the one before.
    agent.kill();
    let Pebble { root, _servers, .. } = pebble;
    drop(_servers);
    let overdue = r#"replace(record, '"renew_at":"2', '"renew_at":"1')"#;
    agent.sql(&format!("UPDATE acme_certificate SET record = {overdue}"));
    agent.start();
    assert_eq!(wait_trouble(&agent, "and is not renewed yet")["impact"], "warning");
    wait_alert(&agent, "and is not renewed yet");
    assert_eq!(presented_at(&root, secure(&agent), HOST), Ok(certificate));
}

#[test]
fn a_failed_validation_is_not_repeated_by_restarts_and_only_a_few_times_by_reloads() {
    needs!(Pebble::is_installed(), "Pebble");
    let home = Home::new();
    let pebble = Pebble::start(&home, json!({ "tlsPort": home.address.port() ^ 2 }));
    let mut agent = site(home, &format!("{} --acme-challenge=tls-alpn-01", pebble.options()), "").start();
    let failures = |agent: &Agent| agent.log().matches("no certificate for").count();

    let first = wait_trouble(&agent, &format!("the CA must reach this listener at port 443 of {HOST}"));
    agent.wait_log("no certificate for");
    agent.crash_and_restart();
    assert_eq!(wait_trouble(&agent, "port 443")["text"], first["text"]);
    assert_has(&first["text"], "or at a reload");

    for count in 2..=4 {
        agent.ok("reload");
        wait_until("another failure", || failures(&agent) == count);
    }
    assert!(!agent.wait_log("no certificate for").contains("or at a reload"));
}

#[test]
fn retry_after_outlasts_reloads_and_restarts() {
    let ca = scripted_ca(json!({}), |_, _| {
        let problem = json!({ "type": "urn:ietf:params:acme:error:rateLimited", "detail": "too many\u{1b}[2J" });
        (429, json_message(problem).with("Retry-After", "7200"))
    });
    let mut agent = site(Home::new(), &format!("--acme-directory=http://{}/directory", ca.address), "").start();

    let text = wait_trouble(&agent, "that is a rate limit of the CA")["text"].as_str().unwrap().to_owned();
    let next: jiff::Timestamp = text.rsplit(' ').next().unwrap().parse().unwrap();
    assert!(next.duration_since(jiff::Timestamp::now()).as_mins() > 100 && !text.contains('\u{1b}'), "{text}");

    agent.ok("reload");
    agent.crash_and_restart();
    assert_eq!(wait_trouble(&agent, "rate limit")["text"], text);
    assert_eq!(requests_for(&ca, "/new-order"), 1);
}

#[test]
fn an_order_is_taken_up_after_a_crash_and_a_certificate_for_another_key_is_refused() {
    let is_done = std::sync::Arc::new(std::sync::atomic::AtomicBool::new(false));
    let has_issued = is_done.clone();
    let ca = scripted_ca(json!({}), move |base, path| {
        let status = if has_issued.load(std::sync::atomic::Ordering::SeqCst) { "valid" } else { "processing" };
        let order =
            json!({ "status": status, "finalize": format!("{base}/end"), "certificate": format!("{base}/pem") });
        match path {
            "/pem" => (200, Message::new("application/pem-certificate-chain", std::fs::read(key("tls.crt")).unwrap())),
            _ => (201, json_message(order).with("Location", "/order/1")),
        }
    });
    let mut agent = site(Home::new(), &format!("--acme-directory=http://{}/directory", ca.address), "").start();

    wait_until("the agent to wait for its order", || requests_for(&ca, "/order/1") > 0);
    assert_eq!(wait_trouble(&agent, "it is being ordered")["impact"], "warning");
    change_configuration(&agent, "--acme=", "--acme-challenge=http-01 --acme=");
    agent.crash_and_restart();
    is_done.store(true, std::sync::atomic::Ordering::SeqCst);

    wait_trouble(&agent, "the CA's certificate will not do: it is not for our key");
    assert_eq!(requests_for(&ca, "/new-order"), 1);
}

#[test]
fn check_calls_nobody_and_names_each_mistake() {
    let ca = scripted_ca(json!({}), |_, _| (500, Message::default()));
    let directory = format!("--acme-directory=http://{}/directory", ca.address);
    let check = |line: &str| Home::new().configured(&line.replace("DIRECTORY", &directory)).run(&["check"]);
    assert_eq!(check("start https://127.0.0.1:4443/ --acme=a.test,b.test DIRECTORY").code, 0);

    let mistakes = [
        ("http", "--acme=a.test DIRECTORY", "TLS options need an https://, webs:// or portals:// URL"),
        ("https", "DIRECTORY", "need --acme=HOST"),
        ("https", "--acme=a.test", "add --acme-agree-terms, or name another CA"),
        ("https", "--acme=*.a.test DIRECTORY", "a wildcard needs the DNS challenge"),
        ("https", "--acme=192.0.2.1 DIRECTORY", "expected a DNS name"),
        ("https", "--acme=https://a.test DIRECTORY", "expected a host name"),
        ("webs", "--acme=a.test DIRECTORY --tls-cert=pki/tls.crt", "--acme takes the place of --tls-cert"),
        ("https", "--acme=a.test --acme-directory=http://ca.test/", "must be an https:// URL"),
        ("https", "--acme=a.test DIRECTORY --acme-eab-id=1", "go together"),
        ("https", "--acme=a.test DIRECTORY --acme-eab-id=1 --acme-eab-key=!!", "is not in base64"),
        ("rhttps", "--acme=a.test DIRECTORY --acme-ca=missing.crt", "missing.crt"),
    ];
    for (scheme, options, cure) in mistakes {
        let output = check(&format!("start {scheme}://127.0.0.1:4443/ {options}"));
        assert_has(&output.text, cure);
        assert_eq!(output.code, 1, "{options}");
    }
    assert!(ca.seen().is_empty());
}
