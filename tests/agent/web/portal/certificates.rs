//! The partner's next certificate, and ours.

use super::*;
use crate::support::ORDER;

#[test]
fn a_next_certificate_waits_for_an_operator_even_where_cem_offers_do_not() {
    let site = Site::new("set --cem=accept");
    let retail = site.invite("RETAIL");
    let offer = |file: &str| retail.json("POST /api/offer", json!({ "certificate": upload(file) })).status();

    assert_eq!(offer("retail.crt"), 400);
    assert_eq!([offer("stranger.crt"), offer("stranger.crt")], [204, 400]);
    assert_eq!([offer("issued.crt"), offer("ec.crt"), offer("forged.crt")], [204, 204, 409]);
    assert_eq!(site.admin.get("/api/dashboard")["offers"].as_array().unwrap().len(), 3);
    assert_has(site.agent.post(&sealed(ORDER, "stranger").as2()).disposition(), "authentication-failed");

    assert_eq!(site.admin.get("/api/certificates")["offers"][0]["came_by_portal"], true);
    assert_has(site.agent.fails("acceptkey ACME RETAIL"), "give that with --fingerprint=");
    site.agent.ok(&format!("acceptkey ACME RETAIL --fingerprint={}", fingerprint("stranger")));
    site.agent.ok("rejectkey ACME RETAIL \"--reason=We know of no such change.\"");
    for signer in ["stranger", "retail"] {
        assert_eq!(site.agent.post(&sealed(ORDER, signer).as2()).disposition(), "processed");
    }

    let shown = partnered(&retail);
    assert_eq!(shown["certificates"].as_array().unwrap().len(), 2);
    assert_eq!(shown["offers"][0]["reason"], "We know of no such change.");
    assert_has(site.agent.ok("listchanges --face=partner"), "offer a certificate at the portal");
    assert!(site.agent.messages("--from=ACME").is_empty(), "a partner without CEM gets no answer by CEM");
}

#[test]
fn a_partner_reads_our_next_certificate_and_says_that_it_is_installed() {
    let site = Site::new("importkey ACME RETAIL E -fCissued.crt -fKissued.key --activate=200d");
    let retail = site.invite("RETAIL");

    let ours = retail.get("/api/page")["ours"]["certificates"].clone();
    assert_eq!([&ours[0]["is_next"], &ours[1]["is_next"]], [false, true]);
    assert_eq!(ours[1]["pem"], site.agent.read("pki/issued.crt"));
    assert!(ours[1]["active_from"].is_string());

    let confirm = |name: &str| retail.json("POST /api/installed", json!({ "fingerprint": fingerprint(name) })).status();
    assert_eq!([confirm("acme"), confirm("stranger"), confirm("issued"), confirm("issued")], [409, 409, 204, 204]);
    assert_eq!(partnered(&retail)["installed"], json!([fingerprint("issued")]));
    assert_eq!(site.agent.ok("listchanges --face=partner").to_string().matches("is installed").count(), 1);
}
