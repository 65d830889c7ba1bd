//! Certificate Exchange Messaging, against messages that Python and `openssl` make and read.

use super::*;
use serde_json::json;

fn offer_of(name: &str, serial: u32, url: &str, more: Value) -> Message {
    let certificates = openssl(&format!("crl2pkcs7 -nocrl -outform DER -certfile {name}.crt"), b"");
    let mut order = json!({ "id": "r-17", "serial": serial, "offer": base64(&certificates), "url": url });
    order.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    made_by_python(order)
}

fn xml(request: &Message) -> Value {
    read_by_python(&request.verified("acme"))["parts"][0].clone()
}

#[test]
fn our_offer_has_the_drafts_shape_and_its_key_signs_only_once_accepted() {
    let partner = Partner::with_receipt(|receipt| receipt.signed("retail", ""));
    let mut agent =
        Agent::acme(&partner.url, "set --key-secret=sesame\nimportkey ACME RETAIL E -fCissued.crt -fKissued.key");
    announce(&agent, "CEM");
    agent.ok("offerkey ACME RETAIL");
    let request = partner.request(0);
    assert_has(request.header("Disposition-Notification-Options"), "pkcs7-signature");
    let read = read_by_python(&request.verified("acme"));
    let (xml, certificates) = (&read["parts"][0], &read["parts"][1]);
    assert_eq!([&read["root"], &xml["type"]], [&json!("application/ediint-cert-exchange+xml"); 2]);
    assert_eq!(
        xml["outline"],
        "EDIINTCertificateExchangeRequest(TradingPartnerInfo(Name MessageOriginated) TrustRequest(CertUsage CertUsage RespondByDate ResponseURL \
        EndEntity(CertificateIdentifier(ds:X509IssuerName ds:X509SerialNumber) CertificateContentID)))"
    );
    assert_eq!([&xml["texts"]["X509IssuerName"], &xml["texts"]["ResponseURL"]], [&json!("CN=ca"), &json!(agent.url())]);
    assert_eq!(
        (&certificates["id"], &certificates["smime_type"]),
        (&json!(format!("<{}>", xml["texts"]["CertificateContentID"].as_str().unwrap())), &json!("certs-only"))
    );
    let der = openssl::base64::decode_block(certificates["content"].as_str().unwrap()).unwrap();
    assert_has(
        String::from_utf8(openssl("pkcs7 -inform DER -print_certs", &der)).unwrap(),
        &agent.read("pki/issued.crt"),
    );

    agent.crash_and_restart();
    let receipt = agent.post(&document(ORDER).encrypted("issued", "-aes256").as2());
    assert_eq!(receipt.verified("acme").disposition(), "processed");
    let answer = |id: &Value| {
        made_by_python(json!({ "id": id, "serial": xml["texts"]["X509SerialNumber"], "status": "Accepted" }))
    };
    for useless in [
        answer(&xml["request_id"]),
        answer(&xml["request_id"]).signed("stranger", ""),
        answer(&json!("other")).signed("retail", ""),
    ] {
        agent.post(&useless.as2());
        assert_eq!(states(&agent, "E"), ["active", "offered"]);
    }
    assert_eq!(agent.post(&answer(&xml["request_id"]).signed("retail", "").as2()).disposition(), "processed");
    let recorded = crate::record::differences(&agent, "--face=partner --who=RETAIL");
    assert!(matches!(&recorded[..], [answer] if answer.ends_with("offered -> accepted")), "{recorded:?}");
    agent.crash_and_restart();
    agent.send("-sC");
    assert_eq!((partner.last().verified("issued").body, agent.inbox().len()), (ORDER.to_vec(), 1));

    // The announcement and the two orders are documents. The offer and its answers are not.
    let totals = &agent.ok("report --by=partner")[0];
    assert_eq!([&totals["received"], &totals["sent"]], [2, 1]);
}

#[test]
fn a_partners_offer_waits_for_the_operator_and_is_answered() {
    let partner = Partner::with_receipt(|receipt| receipt.signed("retail", ""));
    let mut agent = Agent::acme(&partner.url, "");
    let offer = offer_of("stranger", 51, &partner.url.replace("/as2", "/cem"), json!({}));
    assert_has(agent.post(&offer.clone().as2()).disposition(), "insufficient-message-security");
    assert_has(agent.post(&offer.signed("stranger", "").as2()).disposition(), "authentication-failed");
    assert_eq!(states(&agent, "J"), ["active"]);
    assert_eq!(agent.post(&offer.signed("retail", "").as2()).disposition(), "processed");
    agent.crash_and_restart();
    let is_trusted =
        |agent: &Agent, signer| agent.post(&document(ORDER).signed(signer, "").addressed()).status() == 200;
    assert_eq!(
        (states(&agent, "J"), is_trusted(&agent, "stranger"), agent.inbox().len()),
        (vec!["active".into(), "waiting".into()], false, 0)
    );

    agent.ok("acceptkey ACME RETAIL");
    let (response, read) = (partner.request(0), xml(&partner.request(0)));
    assert!(response.head.starts_with("POST /cem "));
    assert_eq!(
        read["outline"],
        "EDIINTCertificateExchangeResponse(TradingPartnerInfo(Name MessageOriginated) TrustResponse(CertStatus CertificateReference(ds:X509IssuerName ds:X509SerialNumber)))"
    );
    assert_eq!(
        [&read["request_id"], &read["texts"]["CertStatus"], &read["texts"]["X509IssuerName"]],
        ["r-17", "Accepted", "CN=as the partner spells it"]
    );
    agent.wait_count("delivered", 1);
    agent.crash_and_restart();
    agent.ok("reload");
    agent.send("-e");
    assert_eq!(partner.last().decrypted("stranger").body, ORDER);
    assert_eq!(["retail", "stranger"].map(|signer| is_trusted(&agent, signer)), [true; 2]);

    // A replay of the offer does not undo a removal.
    agent.ok(&format!(
        "removekey ACME RETAIL J --fingerprint={}",
        keys(&agent, "J")[1]["fingerprint"].as_str().unwrap()
    ));
    agent.crash_and_restart();
    agent.ok("set --cem=accept");
    agent.post(&offer.signed("retail", "").as2());
    assert!(!is_trusted(&agent, "stranger"));
    let count = partner.seen().len();
    agent.ok("rejectkey ACME RETAIL \"--reason=<too> late\"");
    assert_eq!(xml(&partner.request(count))["texts"]["ReasonForRejection"], "<too> late");
}

#[test]
fn an_offer_that_cannot_be_taken_whole_is_rejected_and_a_strange_url_is_not_used() {
    let partner = Partner::with_receipt(|receipt| receipt.signed("retail", ""));
    let agent = Agent::acme(&partner.url, "set --cem=accept");
    let elsewhere = Partner::answering(200);
    agent.post(
        &offer_of("stranger", 51, &elsewhere.url, json!({ "usages": ["digitalSignature", "tlsServer"] }))
            .signed("retail", "")
            .as2(),
    );
    assert_has(&xml(&partner.request(0))["texts"]["ReasonForRejection"], "tlsServer");
    assert_eq!((states(&agent, "J").len() + states(&agent, "H").len(), elsewhere.seen().len()), (1, 0));
    let broken = offer_of("stranger", 52, &partner.url, json!({})).signed("retail", "");
    assert_has(agent.post(&broken.as2()).disposition(), "unexpected-processing-error");
}

#[test]
fn an_accepted_certificate_does_the_jobs_that_it_was_offered_for_whatever_its_key_usage() {
    let partner = Partner::with_receipt(|receipt| receipt.signed("retail", ""));
    let agent = Agent::acme(&partner.url, "set --cem=accept");
    let next = agent.path("next").display().to_string();
    let words = "req -x509 -key ec.key -subj /CN=next -set_serial 7 -addext keyUsage=digitalSignature";
    agent.write("next.crt", openssl(words, b""));
    agent.write("next.key", agent.read("pki/ec.key"));

    let offer = offer_of(&next, 7, &partner.url, json!({ "usages": ["digitalSignature", "keyEncipherment"] }));
    agent.post(&offer.signed("retail", "").as2());
    agent.wait_count("delivered", 1);
    agent.send("-e");
    assert_eq!(partner.last().decrypted(&next).body, ORDER);
}

#[test]
fn a_partner_that_has_made_an_offer_need_not_announce_cem() {
    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, "set --key-secret=sesame");
    agent.fails("offerkey ACME RETAIL");

    agent.post(&offer_of("stranger", 51, &partner.url, json!({})).signed("retail", "").as2());
    agent.ok("offerkey ACME RETAIL");
}

#[test]
fn an_offer_that_did_not_arrive_never_switches_the_key() {
    let agent = Agent::acme(&format!("http://{}/", free_address()), "set -n1 --key-secret=sesame");
    announce(&agent, "CEM");
    let id = agent.ok("offerkey ACME RETAIL --respond-by=1ms")["id"].clone();
    agent.wait_state(&id, "failed");
    assert!(states(&agent, "E").contains(&"offered".to_owned()));
}

#[test]
fn certificates_imported_with_the_names_either_way_round_all_verify() {
    let agent = Agent::acme("*", "importkey RETAIL ACME J -fCstranger.crt");
    for signer in ["retail", "stranger"] {
        assert_eq!(agent.post(&document(ORDER).signed(signer, "").as2()).disposition(), "processed");
    }
}
