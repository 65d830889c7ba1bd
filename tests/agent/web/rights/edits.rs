//! What a confined admin may change, and what would reach another partner.

use super::*;

#[test]
fn a_confined_admin_changes_only_what_is_its_partners() {
    let site = Site::new("");
    site.add_harbor();
    let admin = site.token("ann admin --partners=RETAIL,NORDIC");
    let url = &site.far_end.url;
    let receive_in =
        |inbox: Value| verdict(&admin.json("PUT /api/pairs/RETAIL/ACME", json!({ "direction": "in", "inbox": inbox })));

    let of_nobody = receive_in(json!("inbox/nobody"));
    assert_eq!(of_nobody.0, 403);
    for inbox in ["inbox/harbor", "inbox/harbor/below", "inbox/retail/../harbor", "inbox/retailer", "inbox", ""] {
        assert_eq!(receive_in(json!(inbox)), of_nobody, "{inbox}");
    }
    assert_eq!(receive_in(json!("inbox/retail/orders")).0, 204);

    for (names, pair, status) in [
        ("ACME/RETAIL", json!({ "url": url, "direction": "out", "inbox": "inbox/harbor" }), 403),
        ("ACME/RETAIL", json!({ "url": url, "direction": "out", "notify_name": "HARBOR.OUT" }), 403),
        ("ACME/RETAIL", json!({ "direction": "in" }), 403),
        ("RETAIL/ACME", json!({ "url": url, "direction": "out" }), 403),
        ("RETAIL/NORDIC", json!({ "url": url, "direction": "out" }), 404),
        ("*/RETAIL", json!({ "url": url, "direction": "out" }), 400),
        ("ACME/*", json!({ "url": url, "direction": "out" }), 400),
        ("ACME/RETAIL", json!({ "url": url, "direction": "out", "options": "-sC" }), 204),
    ] {
        assert_eq!(admin.json(&format!("PUT /api/pairs/{names}"), pair.clone()).status(), status, "{names} {pair}");
    }
    let certificate = json!({ "certificate": site.agent.read("pki/ec.crt") });
    assert_eq!(admin.json("POST /api/pairs/ACME/*/keys", certificate).status(), 404);
    assert_eq!(admin.json("POST /api/pairs/ACME/RETAIL/keys", json!({ "ours_like": "HARBOR" })).status(), 404);

    admin.ok("POST /api/partners", json!({ "name": "NORDIC", "url": url, "inbox": "inbox/nordic" }));
    assert_eq!(admin.get("/api/partners")["total"], 2);
    admin.ok("DELETE /api/partners/ACME/NORDIC", Value::Null);
    assert_eq!(site.admin.get("/api/partners")["total"], 2);
}

#[test]
fn a_taken_name_looks_like_a_free_one() {
    let site = Site::new("addexpectation all in * 850 --every=1h\naddexpectation ours in RETAIL 850 --every=1h");
    site.add_harbor();
    site.agent.ok("addexpectation theirs in HARBOR 850 --every=1h");
    let admin = site.token("ann admin --partners=RETAIL");
    let put = |name: &str, partner: &str| {
        let expectation = json!({ "direction": "in", "partner": partner, "type": "850", "every": "2h" });
        verdict(&admin.json(&format!("PUT /api/expectations/{name}"), expectation))
    };

    assert_has(put("theirs", "RETAIL").1, "starts with retail.");
    assert_eq!([put("theirs", "RETAIL"), put("all", "RETAIL")], [put("free", "RETAIL"), put("free", "RETAIL")]);
    assert_eq!([put("retail.all", "*").0, put("retail.po", "RETAIL").0, put("ours", "RETAIL").0], [403, 201, 204]);
    assert_eq!(admin.send("DELETE /api/expectations/all", "").status(), 403);
    assert_eq!(site.agent.ok("listexpectations").as_array().unwrap().len(), 4);
}

#[test]
fn an_idempotency_key_is_neither_found_nor_taken_across_partners() {
    let site = Site::new("");
    site.add_harbor();
    let confined = site.token("erp operator --partners=RETAIL");
    let upload = |client: &Client, partner: &str, key: &str| {
        let answer =
            client.with("Idempotency-Key", key).send(&format!("POST /api/messages?from=ACME&to={partner}"), key);
        assert_eq!(answer.status(), 202, "{}", answer.text());
        serde_json::from_slice::<Value>(&answer.body).unwrap()["id"].as_u64().unwrap()
    };

    assert_eq!([upload(&site.admin, "HARBOR", "a"), upload(&confined, "RETAIL", "a")], [1, 2]);
    assert_eq!([upload(&confined, "RETAIL", "b"), upload(&site.admin, "HARBOR", "b")], [3, 4]);
    assert_eq!([upload(&site.admin, "HARBOR", "a"), upload(&confined, "RETAIL", "a")], [1, 2]);

    // A program that gets another token between two tries still sends once.
    assert_eq!([upload(&site.admin, "RETAIL", "c"), upload(&confined, "RETAIL", "c")], [5, 5]);
    assert_eq!([upload(&confined, "RETAIL", "d"), upload(&site.admin, "RETAIL", "d")], [6, 6]);
    let another = confined.with("Idempotency-Key", "a").send("POST /api/messages?from=ACME&to=RETAIL", "another");
    assert_eq!(another.status(), 409);
}
