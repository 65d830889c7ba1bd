//! The routes and the pages.

use super::*;

#[test]
fn only_an_admin_of_all_partners_steers_and_a_confined_one_sees_only_its_own() {
    let partner = confirming_partner();
    let more = format!(
        "{KEY_SECRET}\nimportkey ACME * E -fCacme.crt -fKacme.key\naddpair ACME HARBOR {} * * * out",
        partner.url
    );
    let (agent, admin) = console(&partner.url, &more);
    let confined = admin.bearing(agent.ok("addtoken clerk admin --partners=RETAIL")["token"].as_str().unwrap());
    let in_a_month = || json!({ "activate": "30d" });

    for client in [&confined, &admin.bearing(VIEWER_TOKEN)] {
        assert_eq!(client.json("POST /api/rollovers/ACME", in_a_month()).status(), 403);
    }
    let with_file = json!({ "activate": "30d", "certificate_file": "stranger.crt" });
    assert_eq!(admin.json("POST /api/rollovers/ACME", with_file).status(), 400);
    let started = admin.ok("POST /api/rollovers/ACME", in_a_month());
    assert_eq!(started["counts"]["unreachable"], 2);
    assert_eq!(admin.json("POST /api/rollovers/ACME", in_a_month()).status(), 409);
    assert_eq!(admin.send("POST /api/rollovers/ACME/finish", "").status(), 409);

    let own = confined.get("/api/rollovers");
    assert_eq!(own["rollovers"][0]["counts"]["partners"], 1);
    assert!(!own.to_string().contains("HARBOR"), "{own}");
    assert!(!confined.get("/api/certificates").to_string().contains("HARBOR"));
    assert_eq!(confined.send("GET /api/rollovers/ACME/letter?partner=HARBOR", "").status(), 404);
    assert_eq!(confined.json("PATCH /api/rollovers/ACME/partners/RETAIL", json!({ "mark": "accepted" })).status(), 403);
    assert!(!admin.get("/api/rollovers/ACME/letter").to_string().contains("PRIVATE"));

    admin.ok("PATCH /api/rollovers/ACME/partners/HARBOR", json!({ "mark": "accepted", "activate": "now" }));
    assert_eq!(signer(&agent, "HARBOR"), started["fingerprint"]);
    assert_eq!(admin.get("/api/rollovers?moved=false")["partners"][0]["partner"], "RETAIL");
    assert_eq!(admin.get("/api/rollovers?skip=1&limit=1")["partners"][0]["partner"], "HARBOR");
    assert_eq!(admin.get("/api/certificates?kind=ours")["total"], 2);
    let search = format!("/api/certificates?partner=HARBOR&search={}", started["fingerprint"].as_str().unwrap());
    assert_eq!(admin.get(&search)["certificates"][0]["state"], "active");
    assert_has(agent.ok("listchanges"), "rollover ACME --partner=HARBOR --activate=now --accepted");
}

#[test]
fn a_certificates_date_is_changed_for_good_unless_that_would_stop_sends() {
    let partner = confirming_partner();
    let (mut agent, admin) = console(&partner.url, "importkey ACME RETAIL J -fCissued.crt --activate=30d");
    let route =
        |name: &str| format!("PUT /api/pairs/ACME/RETAIL/keys/{}/activation", fingerprint(name).as_str().unwrap());
    let recipient =
        |agent: &Agent| agent.ok(&format!("showmessage {}", agent.send("-e")["id"]))["encrypted_for"].clone();

    let refusal = admin.json(&route("retail"), json!({ "activate": "10d" }));
    assert_has(refusal.text(), "encrypted sends would stop");
    assert_has(admin.json(&route("issued"), json!({ "activate": "500d" })).text(), "expires on");
    assert_eq!(admin.json(&route("acme"), json!({ "activate": "10d" })).status(), 409);
    assert_eq!(recipient(&agent), fingerprint("retail"));

    admin.ok(&route("issued"), json!({ "activate": "now" }));
    agent.crash_and_restart();
    assert_eq!(recipient(&agent), fingerprint("issued"));

    admin.ok(&route("issued"), json!({ "activate": "never" }));
    agent.ok("reload");
    assert_eq!(recipient(&agent), fingerprint("retail"));
    assert_eq!(admin.get("/api/certificates?kind=pending")["certificates"][0]["fingerprint"], fingerprint("issued"));
}

#[test]
fn an_admin_steers_a_change_and_finds_a_certificate_in_chromium() {
    needs!(has_browser(), "Playwright and Chromium");
    let partner = confirming_partner();
    let long_name = "NORDISKA_LIVSMEDELSGROSSISTERNAS_GEMENSAMMA_INKOPSFORENING_PRODUKTION";
    let mut more = format!(
        "{KEY_SECRET} --public-url=https://as2.acme.test/in\n{ANN}\nimportkey ACME * E -fCacme.crt -fKacme.key\n"
    );
    for name in (0..61).map(|number| format!("SHOP{number}")).chain([long_name.to_owned()]) {
        more += &format!("addpartner {name} --url={} --cert=retail.crt\n", partner.url);
    }
    more += &format!("importkey ACME {long_name} J -fCissued.crt --activate=30d");
    let (agent, admin) = console(&partner.url, &more);

    browse(&admin, "certificates", &[long_name, &day_in(50)]);
    assert_has(agent.ok("listkeys"), &format!("{}T09:00:00", day_in(50)));

    browse(&admin, "steering", &[&day_in(40)]);
    assert_has(agent.ctl("listrollover").text, "(called off)");
}
