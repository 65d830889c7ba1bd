//! From what a partner enters to an operator's decision.

use super::*;
use crate::support::ORDER;

#[test]
fn no_url_is_called_and_nothing_is_trusted_before_approval() {
    let site = Site::new("set --user=ours --password=for-another-host");
    let server = nordics_server();
    let nordic = site.invite("Nordic");
    nordic.ok("POST /api/entry", entry("NORDIC", &server.url, "stranger"));

    assert_eq!(site.invitation("Nordic")["fingerprint"], fingerprint("stranger"));
    assert_eq!(nordic.json("POST /api/test", json!({})).status(), 409);
    assert_eq!(nordic.json("POST /api/offer", json!({ "certificate": upload("issued.crt") })).status(), 409);
    assert_has(site.post_from_nordic(sealed(ORDER, "stranger")).disposition(), "error");
    site.post_from_nordic(sealed(ORDER, "stranger").with("Receipt-Delivery-Option", &server.url));
    site.agent.fails("doctor ACME NORDIC");
    site.agent.fails("send http ACME NORDIC -fNorder.edi");
    assert!(!site.agent.ok("listkeys").to_string().contains(&fingerprint("stranger")));
    wait_until("all work to end", || site.agent.ok("listsends") == json!([]));

    let approved = site.agent.ok("approve Nordic");
    assert_eq!(approved["inbox"], "inbox/nordic");
    assert_eq!(server.seen().len(), 0);

    assert_eq!(run_our_test(&site, &nordic)["outcome"], "passed_test");
    assert_eq!(server.seen().len(), 1);
    assert_eq!(server.seen()[0].connection, 0, "there was an earlier connection");
    assert_eq!(server.last().header("Authorization"), "");

    assert_has(site.post_from_nordic(document(ORDER)).disposition(), "insufficient-message-security");
    assert_eq!(site.post_from_nordic(sealed(ORDER, "stranger")).disposition(), "processed");
    assert_eq!(site.agent.names("inbox/nordic"), ["po.edi"]);
    assert_eq!(site.agent.ok("showpartner NORDIC")["contact"], "Eva, edi@nordic.example");
}

#[test]
fn an_approval_holds_only_for_the_entry_that_was_seen() {
    let mut site = Site::new("");
    let nordic = site.invite("NORDIC");
    assert_has(site.agent.fails("approve NORDIC"), "has entered nothing yet");

    let first_url = nowhere();
    let second = entry("NORDIC", &nowhere(), "issued");
    nordic.ok("POST /api/entry", entry("NORDIC", &first_url, "stranger"));
    assert_eq!(nordic.json("POST /api/entry", second.clone()).status(), 409, "an entry that waits is frozen");

    site.agent.ok("decline NORDIC \"--reason=Use your production server.\"");
    assert_eq!(nordic.get("/api/page")["reason"], "Use your production server.");
    assert_has(site.agent.fails("approve NORDIC"), "is declined");
    nordic.ok("POST /api/entry", second.clone());

    assert_has(site.agent.fails(&format!("approve NORDIC --url={first_url}")), "another URL");
    let stale = format!("approve NORDIC --fingerprint={}", fingerprint("stranger"));
    assert_has(site.agent.fails(&stale), "another certificate");
    let approve = |as2_name: &str, certificate: &str| {
        let seen = json!({ "as2_name": as2_name, "url": second["url"], "fingerprint": fingerprint(certificate) });
        site.admin.json("POST /api/invitations/ACME/NORDIC/approve", seen).status()
    };
    assert_eq!(approve("NORDIC", "stranger"), 409);
    assert_eq!(approve("OTHER", "issued"), 409);
    assert_eq!(approve("NORDIC", "issued"), 200);
    assert_eq!(approve("NORDIC", "issued"), 409);

    site.agent.crash_and_restart();
    assert_eq!(site.agent.ok("showpartner NORDIC")["url"], second["url"]);
    assert_eq!(partnered(&nordic)["certificates"][0]["fingerprint"], fingerprint("issued"));
    assert_eq!(nordic.json("POST /api/entry", second).status(), 409);
    let record = site.agent.ok("listchanges --partner=NORDIC").to_string();
    for action in ["invite NORDIC", "enter details at the portal", "decline NORDIC", "approve NORDIC"] {
        assert_has(&record, action);
    }
    let approvals = site.agent.ok("listchanges --face=api").to_string();
    assert_has(&approvals, &fingerprint("issued"));
    assert_has(&approvals, "NORDIC is a partner already");
}

#[test]
fn an_entry_cannot_take_over_a_partners_name_or_inbox() {
    let site = Site::new("addpair RETAIL ACME * * * inbox/retail in");
    let before = site.agent.ok("showpartner RETAIL");

    for (invitation, as2_name) in [("first", "RETAIL"), ("second", "retail")] {
        let visitor = site.invite(invitation);
        visitor.ok("POST /api/entry", entry(as2_name, &nowhere(), "stranger"));
        assert_eq!(visitor.get("/api/page")["state"], "waiting", "it does not learn that the name is taken");
        assert_has(&site.invitation(invitation)["obstacle"], "which a partner has already");
        assert_has(site.agent.fails(&format!("approve {invitation}")), "which a partner has already");
    }
    let own_link = site.invite("RETAIL");
    assert_eq!(own_link.json("POST /api/entry", entry("RETAIL", &nowhere(), "stranger")).status(), 409);
    assert_eq!(site.agent.ok("showpartner RETAIL"), before);

    site.invite("BALTIC");
    site.invite("squatter").ok("POST /api/entry", entry("BALTIC", &nowhere(), "stranger"));
    assert_has(site.agent.fails("approve squatter"), "somebody else is invited");

    site.invite("third").ok("POST /api/entry", entry("RETAIL!", &nowhere(), "stranger"));
    assert_eq!(site.agent.ok("approve third")["inbox"], "inbox/retail-acme");

    // A partner that an operator adds by hand is not reached by an earlier invitation of the same name.
    let early = site.invite("HARBOR");
    site.agent.ok("addpartner HARBOR");
    assert_eq!(partnered(&early), Value::Null);
    assert_eq!(partnered(&site.invite("HARBOR"))["as2_name"], "HARBOR");
    assert_eq!(early.send("GET /api/page", "").status(), 404);
}

#[test]
fn a_new_partner_gets_no_folder_that_a_route_feeds() {
    let site =
        Site::new("addroute RETAIL ACME filename *.850 inbox/orders\naddroute RETAIL ACME filename *.810 inbox/erp/in");

    site.invite("first").ok("POST /api/entry", entry("ORDERS", &nowhere(), "stranger"));
    assert_eq!(site.agent.ok("approve first")["inbox"], "inbox/orders-acme");

    site.admin.ok("POST /api/partners", json!({ "name": "ERP", "as": "ACME" }));
    assert_eq!(site.agent.ok("showpartner ERP")["inbox"], "inbox/erp-acme");
}

#[test]
fn a_partner_approved_during_or_after_a_rollover_gets_the_key_that_it_was_shown() {
    let site = Site::with_a_key_for_each_partner("set --key-secret=sesame");
    site.agent.ok("rollover ACME --activate=30d -fCissued.crt -fKissued.key");

    let joins = |name: &str| {
        let visitor = site.invite(name);
        assert_eq!(visitor.get("/api/page")["ours"]["certificates"][0]["fingerprint"], fingerprint("acme"));
        visitor.ok("POST /api/entry", entry(name, &nowhere(), "stranger"));
        site.agent.ok(&format!("approve {name}"));

        let receipt = site.agent.post(&sealed(ORDER, "stranger").as2().with("AS2-From", name));
        assert_eq!(receipt.disposition(), "processed", "{name}");
        receipt.verified("acme");
    };
    joins("NORDIC");
    site.agent.ok("rollover ACME --cancel");
    joins("BALTIC");
}

#[test]
fn what_cannot_work_is_refused_at_its_field() {
    let site = Site::new("");
    let nordic = site.invite("NORDIC");
    let store = openssl("pkcs12 -export -in stranger.crt -inkey stranger.key -passout pass:", b"");
    let two = [key("stranger.crt"), key("retail.crt")].map(|file| std::fs::read(file).unwrap()).concat();

    for (field, value, words) in [
        ("as2_name", "acme".to_owned(), "our AS2 name"),
        ("as2_name", "*".to_owned(), "1 to 128"),
        ("as2_name", "A\r\nB: c".to_owned(), "1 to 128"),
        ("url", "file:///etc/passwd".to_owned(), "whole URL"),
        ("url", "nordic.example".to_owned(), "whole URL"),
        ("url", "https://eva:secret@nordic.example/".to_owned(), "Leave the login out"),
        ("certificate", upload("stranger.key"), "private key"),
        ("certificate", STANDARD.encode(store), "private key"),
        ("certificate", STANDARD.encode(two), "several certificates"),
        ("certificate", upload("expired.crt"), "expired on"),
        ("certificate", upload("dsa.crt"), "cannot encrypt"),
        ("certificate", upload("acme.crt"), "our certificate"),
        ("certificate", "?".to_owned(), "no certificate"),
        ("contact", "Eva\u{1b}[2J".to_owned(), "on one line"),
    ] {
        let mut wrong = entry("NORDIC", "https://as2.nordic.example/", "stranger");
        wrong[field] = json!(value);
        let answer = nordic.json("POST /api/entry", wrong);
        let problem: Value = serde_json::from_slice(&answer.body).unwrap();

        assert_eq!((answer.status(), problem["field"].as_str()), (400, Some(field)), "{words}: {problem}");
        assert_has(&problem["error"], words);
    }
    assert_eq!(site.invitation("NORDIC")["state"], "open");

    let mut in_der = entry("NORDIC", "http://10.1.2.3/as2", "retail");
    in_der["certificate"] = json!(STANDARD.encode(openssl("x509 -in retail.crt -outform DER", b"")));
    nordic.ok("POST /api/entry", in_der);
    let listed = site.agent.ctl("listinvites").text;
    for part in [&fingerprint("retail"), "http://10.1.2.3/as2", "private network", "already, for another partner"] {
        assert_has(&listed, part);
    }
}

#[test]
fn a_confined_admin_invites_and_approves_only_its_own_partners() {
    let site = Site::new("");
    let token = site.agent.ok("addtoken clerk admin --partners=NORDIC");
    let clerk = site.admin.bearing(token["token"].as_str().unwrap());
    site.invite("HARBOR");
    assert_eq!(clerk.json("POST /api/invitations", json!({ "name": "RETAIL" })).status(), 404);
    assert_eq!(clerk.send("DELETE /api/invitations/ACME/HARBOR", "").status(), 404);

    let invited = clerk.ok("POST /api/invitations", json!({ "name": "NORDIC" }));
    let nordic = site.visitor(invited["url"].as_str().unwrap().split_once('#').unwrap().1);
    assert_eq!(clerk.get("/api/invitations")["total"], 1);
    assert_eq!(site.admin.get("/api/invitations?search=arb")["invitations"][0]["name"], "HARBOR");
    assert_eq!(site.admin.get("/api/invitations?limit=1")["next"], 1);

    let url = nowhere();
    let approve = |as2_name: &str| {
        nordic.ok("POST /api/entry", entry(as2_name, &url, "stranger"));
        let seen = json!({ "as2_name": as2_name, "url": url, "fingerprint": fingerprint("stranger") });
        clerk.json("POST /api/invitations/ACME/NORDIC/approve", seen)
    };
    assert_has(approve("BALTIC").text(), "none of your partners");
    clerk.ok("POST /api/invitations/ACME/NORDIC/decline", json!({}));
    assert_eq!(approve("NORDIC").status(), 200);
}
