//! What errors must not tell: a document's text to an auditor, and another partner's name to a confined user.

use super::*;
use crate::support::ORDER;

#[test]
fn an_auditor_finds_no_text_of_a_document_by_any_route() {
    let site = Site::new("");
    site.trade_with("RETAIL");
    let auditor = site.token("audrey auditor");
    let viewer = site.token("vic viewer");

    for probe in probes::all(&site).iter().filter(|probe| probe.is_read()) {
        let answer = probe.ask(&auditor).text();
        assert!(!answer.contains(PRICE), "{}: {answer}", probe.line);
    }
    for id in 2..=6 {
        assert_has(viewer.get(&format!("/api/messages/{id}")), PRICE);
        assert_has(auditor.get(&format!("/api/messages/{id}")), "the rest is withheld");
    }
    assert_has(&auditor.get("/api/messages/3")["error"], "the partner answered HTTP 400");
    assert_has(&auditor.get("/api/messages/4")["error"], "unexpected-processing-error");

    // Nor can it be guessed a letter at a time.
    let found = |client: &Client, query: &str| {
        let page = client.get(&format!("/api/messages?{query}"));
        json!(Vec::from_iter(page["messages"].as_array().unwrap().iter().map(|message| &message["id"])))
    };
    assert_eq!(found(&viewer, "search=price-9"), json!([5, 4, 3, 2]));
    assert_eq!(found(&auditor, "search=price-9"), json!([]));
    assert_eq!(found(&auditor, "search=http%20400"), json!([3]));
    assert_eq!(auditor.get("/api/audit")["differences"], json!([]));
}

#[test]
fn a_stranger_who_writes_the_partners_name_reveals_no_other() {
    let site = Site::new("addpair NORDIC2 ACME * * * inbox in");
    site.add_harbor();
    let admin = site.token("ann admin --partners=RETAIL,NORDIC");

    // One has HARBOR's key, one a key that nobody has, and one a pair that is much like another's.
    site.post_from("RETAIL", document(ORDER).signed("stranger", ""));
    site.post_from("RETAIL", document(ORDER).signed("ec", ""));
    site.post_from("NORDIC", document(ORDER));
    assert_has(&site.admin.get("/api/messages/1")["error"], "which we have as key J of ACME -> HARBOR");
    assert_has(&site.admin.get("/api/messages/3")["error"], "the nearest is NORDIC2 -> ACME");

    let reads = ["messages", "messages.csv", "messages/1", "messages/2", "messages/3", "dashboard"];
    let replays = ["POST /api/messages/1/replay".to_owned(), "POST /api/messages/3/replay".to_owned()];
    for line in replays.into_iter().chain(reads.map(|path| format!("GET /api/{path}"))) {
        let answer = admin.send(&line, "").text();
        assert!(!["HARBOR", "NORDIC2", "Explanation"].iter().any(|word| answer.contains(word)), "{line}: {answer}");
    }
    assert_has(&admin.get("/api/messages/1")["error"], "signs with a certificate that we do not have for it");
    for text in ["HARBOR", "NORDIC2", "Explanation"] {
        assert_ne!(site.admin.get(&format!("/api/messages?search={text}"))["messages"], json!([]));
        assert_eq!(admin.get(&format!("/api/messages?search={text}"))["messages"], json!([]));
    }

    let expectation = json!({ "direction": "in", "partner": "NORDIC", "type": "850", "every": "1h" });
    assert_has(verdict(&site.admin.json("PUT /api/expectations/nordic.po", expectation.clone())).1, "NORDIC2");
    assert_eq!(verdict(&admin.json("PUT /api/expectations/nordic.po", expectation)).1, "there is no partner NORDIC");
    assert_eq!(verdict(&admin.send("DELETE /api/pairs/NORDIC/ACME", "")), (404, "unknown pair NORDIC -> ACME".into()));
}
