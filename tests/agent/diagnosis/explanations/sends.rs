use super::*;

fn send_to(agent: &Agent, url: &str, options: &str) -> Value {
    agent.ok("removepair ACME RETAIL");
    agent.ok(&format!("addpair ACME RETAIL {url} * * * out"));
    agent.send(&format!("-n1 {options}"))
}

fn page(status: u16) -> Partner {
    Partner::new(move |_, _| Message::new("text/html", "<html><h1>PRICE</h1></html>").response(status))
}

#[test]
fn trouble_with_dns_tcp_and_tls_is_told_apart() {
    let agent = Agent::acme("*", "");
    let retail = Home::new().trading("RETAIL", "ACME", "*", "").start();
    let tls = |name: &str| {
        let listener = retail.ok(&format!("start https://127.0.0.1:0/ --tls-cert={name}.crt --tls-key={name}.key"));
        listener["url"].as_str().unwrap().to_owned()
    };
    let issued = tls("issued");
    let closed = free_address();
    let gate = Gate::default();
    let silent = gate.partner();
    let hanging_up = Partner::new(|_, _| Vec::new());

    let cases = [
        // The label is too long for DNS, so no query leaves this machine.
        (
            format!("http://{}.invalid/", "x".repeat(64)),
            "",
            "either partner_settings: We cannot reach RETAIL: the name xxx",
        ),
        (
            format!("http://{closed}/"),
            "",
            &format!("partner test_partner: RETAIL's server at {closed} refuses connections."),
        ),
        (
            retail.url(),
            &format!("--proxy=http://{closed}"),
            "ours partner_settings: We cannot get through the proxy at",
        ),
        (issued.clone(), "", "either partner_settings: We do not trust the TLS certificate of RETAIL's server."),
        (
            tls("expired"),
            "--tls-ca=expired.crt",
            "partner test_partner: The TLS certificate of RETAIL's server has expired.",
        ),
        (
            issued.replace("127.0.0.1", "localhost"),
            "--tls-ca=ca.crt",
            "either partner_settings: The TLS certificate of RETAIL's server is for another name",
        ),
        (
            retail.url().replace("http", "https"),
            "",
            "ours partner_settings: RETAIL's server does not speak the protocol",
        ),
        (
            silent.url.clone(),
            "-tr300ms",
            "partner partner_settings: RETAIL's server took our request, but gave no answer in 300ms.",
        ),
        (hanging_up.url.clone(), "", "network test_partner: The connection to RETAIL broke down before their answer"),
    ];
    for (url, options, wanted) in cases {
        assert_has(gist(&agent, &send_to(&agent, &url, options)), wanted);
    }
    gate.open();
}

#[test]
fn an_http_error_is_told_in_words_and_never_by_its_page() {
    let agent = Agent::acme("*", "");
    for (status, wanted) in [
        (200, "either partner_settings: RETAIL's server answered with a web page in place of a receipt."),
        (302, "either partner_settings: RETAIL's server redirects us to another address (HTTP 302)."),
        (400, "either test_partner: RETAIL's server refuses our request (HTTP 400)."),
        (
            401,
            "either partner_settings: RETAIL's server demands a login, and has none from us that it accepts (HTTP 401).",
        ),
        (403, "partner our_profile: RETAIL's server denies us access (HTTP 403)."),
        (404, "either partner_settings: RETAIL's server takes no messages at the URL that we have (HTTP 404)."),
        (500, "partner -: RETAIL's server has failed with an error of its own (HTTP 500)."),
        (503, "partner test_partner: RETAIL's server is down or overloaded (HTTP 503)."),
    ] {
        let message = send_to(&agent, &page(status).url, "-r");
        assert_eq!(gist(&agent, &message), wanted);
        assert_has(&message["error"], "<html>");

        let warns_of_a_double = message["explanation"]["advice"].to_string().contains("RETAIL may have the document");
        assert_eq!(warns_of_a_double, message["state"] == "unconfirmed", "{message}");
    }

    let tokens = page(400);
    let oauth = format!("--oauth-url={} --oauth-client-id=a --oauth-client-secret=b", tokens.url);
    let message = send_to(&agent, &page(200).url, &oauth);
    assert_eq!(
        gist(&agent, &message),
        "either partner_settings: We could not get the OAuth token that RETAIL demands."
    );
}

#[test]
fn each_bad_receipt_has_its_own_cure() {
    fn refusing(request: &Message, error: &str) -> Message {
        receipt(request, &format!("processed/error: {error}")).signed("retail", "")
    }
    fn with_mic_of(request: &Message, digested: &[u8]) -> Message {
        let good = receipt(request, "processed");
        let wrong = format!("{}, sha-256", mic("sha256", digested));
        good.clone().replacing(good.field("Received-content-MIC").as_bytes(), wrong.as_bytes()).signed("retail", "")
    }

    type Answer = fn(&Message) -> Message;
    let cases: [(&str, Answer, &str); 10] = [
        (
            "",
            |request| refusing(request, "decryption-failed"),
            "either partner_certificate: RETAIL could not decrypt our message.",
        ),
        (
            "",
            |request| refusing(request, "authentication-failed"),
            "either our_profile: RETAIL does not recognise our signature",
        ),
        (
            "",
            |request| refusing(request, "insufficient-message-security"),
            "ours partner_settings: RETAIL demands more security",
        ),
        (
            "",
            |request| refusing(request, "unexpected-processing-error: PRICE"),
            "partner -: RETAIL's receipt says that they could not process",
        ),
        ("", |request| receipt(request, "processed"), "partner partner_settings: RETAIL's receipt is not signed"),
        (
            "",
            |request| receipt(request, "processed").signed("stranger", ""),
            "either partner_certificate: RETAIL signs its receipts with a certificate that we do not have.",
        ),
        (
            "",
            |request| receipt(request, "processed").signed("retail", "").replacing(b"words", b"PRICE"),
            "partner -: RETAIL's receipt does not match its own signature.",
        ),
        (
            "",
            |request| with_mic_of(request, b"other"),
            "either -: RETAIL's receipt has the checksum (MIC) of other content",
        ),
        (
            "",
            |request| with_mic_of(request, ORDER),
            "because their software leaves the MIME headers out of the digest.",
        ),
        (
            "-e",
            |request| with_mic_of(request, &request.body),
            "partner resubmit: RETAIL has stored our message without decrypting it.",
        ),
    ];
    let partner = Partner::new(move |request, count| cases[count].1(request).response(200));
    let agent = Agent::acme(&partner.url, "");
    for (options, _, wanted) in cases {
        assert_has(gist(&agent, &agent.send(&format!("-r1 -sC {options}"))), wanted);
    }
}

#[test]
fn the_advice_follows_the_message_from_retrying_to_replaced() {
    let address = free_address();
    let agent = Agent::acme(&format!("http://{address}/"), "");
    let explanation = |id: &Value| agent.ok(&format!("showmessage {id}"))["explanation"].clone();

    let retrying = agent.queue("-n2 --resend-wait=1h");
    let first = wait_for("an attempt", || Some(explanation(&retrying)).filter(Value::is_object));
    assert_has(&first["advice"], "Meanwhile we keep trying.");
    agent.ok(&format!("cancel {retrying}"));
    assert_eq!(explanation(&retrying), Value::Null);

    let failed = agent.send("-n1")["id"].clone();
    assert_has(&explanation(&failed)["at_console"], &format!("`resend {failed}`"));

    let _partner = Partner::at(address, |_, _| Message::default().response(200));
    let new = agent.ok(&format!("resubmit {failed}"))["id"].clone();
    assert_eq!(agent.wait_state(&new, "sent")["explanation"], Value::Null);
    let replaced = explanation(&failed);
    assert_has(&replaced["advice"], &format!("Message {new} has replaced this one"));
    assert!(replaced["cure"].is_null() && replaced["at_console"].is_null(), "{replaced}");
}

#[test]
fn a_wrong_certificate_on_either_side_of_pyas2lib_leads_to_the_right_cure() {
    needs!(Pyas2::is_installed(), "pyas2lib");
    let peer = Pyas2::start();
    let agent = Agent::acme(&peer.url, "set -n1");
    let load = |usage: &str, files: &str| {
        agent.ok(&format!("removekey ACME RETAIL {usage}"));
        agent.ok(&format!("importkey ACME RETAIL {usage} {files}"));
    };

    load("J", "-fCstranger.crt");
    let message = agent.send("-sC -e -r1");
    assert_eq!(gist(&agent, &message), "either partner_certificate: RETAIL could not decrypt our message.");
    load("J", "-fCretail.crt");
    agent.ok(&format!("resend {}", message["id"]));
    assert_eq!(agent.wait_state(&message["id"], "delivered")["explanation"], Value::Null);

    load("E", "-fCstranger.crt -fKstranger.key");
    assert_has(gist(&agent, &agent.send("-sC -e -r1")), "either our_profile: RETAIL ");
}

#[test]
fn a_receipt_of_ours_that_does_not_get_through_is_explained_until_it_does() {
    let address = free_address();
    let agent = Agent::acme(&format!("http://{address}/"), "");
    let explained = |id: u32, url: &str| {
        agent.post(&document(ORDER).as2().with("Receipt-Delivery-Option", url));
        let shown = || agent.ok(&format!("showmessage {id}"));
        wait_for("an attempt", || Some(shown()).filter(|message| message["explanation"].is_object()))
    };

    let message = explained(1, &format!("http://{address}/mdn"));
    let cause = format!("RETAIL's server at {address} refuses connections.");
    assert_has(gist(&agent, &message), "partner resend: Our receipt for this message has not reached RETAIL");
    assert_has(&message["explanation"]["advice"], &cause);
    assert_eq!(message["history"][0]["sentence"], cause);

    let _partner = Partner::at(address, |_, _| Message::default().response(200));
    agent.ok("resend 1");
    wait_until("the receipt", || agent.ok("showmessage 1")["explanation"].is_null());

    let elsewhere = explained(2, &format!("http://{}/mdn", free_address()));
    assert_has(gist(&agent, &elsewhere), "either partner_settings: Our receipt");
    assert_has(&elsewhere["explanation"]["advice"], "at a host that we do not know as theirs");
    assert_has(&elsewhere["explanation"]["at_console"], "--receipt-hosts=");
}
