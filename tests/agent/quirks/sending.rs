//! What some partners want of our messages: base64, and our domain in place of the host name.

use super::sent;
use crate::support::*;
use base64::{Engine, engine::general_purpose::STANDARD};

const BASE64: &str = "--payload-encoding=base64";

#[track_caller]
fn decoded(entity: &Message) -> Vec<u8> {
    assert_eq!(entity.header("Content-Transfer-Encoding"), "base64");
    assert!(entity.text().split("\r\n").all(|line| line.len() <= 76));
    STANDARD.decode(entity.text().replace("\r\n", "")).unwrap()
}

#[test]
fn the_payload_can_travel_as_base64() {
    assert_eq!(decoded(&sent(BASE64)), ORDER);
    assert_eq!(decoded(&sent(&format!("{BASE64} -e")).decrypted("retail")), ORDER);

    let outer = sent(&format!("{BASE64} -sC -e"));
    assert_eq!(outer.header("Content-Transfer-Encoding"), "");
    assert_eq!(decoded(&outer.decrypted("retail").verified("acme")), ORDER);

    let compressed = sent(&format!("{BASE64} -sC -oZ")).verified("acme");
    assert_has(compressed.header("Content-Type"), "compressed-data");
    assert_eq!(decoded(&compressed)[0], 0x30);
}

#[test]
fn each_attachment_is_base64_and_their_multipart_is_not() {
    let related = sent(&format!("{BASE64} -sC -fNorder.edi -fNp2pagent.cfg")).verified("acme");
    assert_eq!(related.header("Content-Transfer-Encoding"), "");

    let files: Vec<_> = related.parts().iter().map(|part| decoded(&Message::from_entity(part))).collect();
    assert_eq!(files[0], ORDER);
    assert_has(String::from_utf8_lossy(files.last().unwrap()), "addpair");
}

#[test]
fn check_warns_of_a_base64_label_alone_and_of_gcm_without_a_mic() {
    let options = "-e -r --cipher=aes256-gcm \"--header=Content-Transfer-Encoding: base64\"";
    let home = Home::new().trading("ACME", "RETAIL", "http://127.0.0.1:9/", &format!("set {options}"));

    let report = home.run(&["check"]).text;
    assert_has(&report, "use --payload-encoding=base64");
    assert_has(&report, "may store the ciphertext");
}

#[test]
fn pyas2lib_reads_our_base64_and_agrees_on_the_mic() {
    needs!(Pyas2::is_installed(), "pyas2lib");
    let peer = Pyas2::start();
    // pyas2lib decodes an application/octet-stream part before it checks the signature, so that type fails.
    let agent = Agent::acme(&peer.url, &format!("set -n1 {BASE64} --content-type=application/pdf"));

    for len in [1, 57, 70_000] {
        let payload = Random(1).bytes(len);
        agent.write("order.edi", &payload);
        for layers in ["", "-e", "-oZ", "-sC", "-sC -e", "-sC -e -oZ"] {
            let message = agent.send(&format!("-r1 {layers}"));
            assert_eq!(message["state"], "delivered", "{len} {layers}: {message}");
            assert!(peer.take() == payload, "{len} {layers}");
        }
    }
}

#[test]
fn base64_survives_our_own_mic_check_and_a_resubmit() {
    let (acme, retail) = Agent::both(&format!("set {BASE64}"));
    for layers in ["", "-e", "-oZ", "-sC -oZ --compress=after-sign"] {
        let message = acme.send(&format!("-r1 {layers}"));
        assert!(message["state"] == "delivered" && message["warning"].is_null(), "{layers}: {message}");
    }

    acme.ok("resubmit 1");
    acme.wait_count("delivered", 5);
    assert_eq!(retail.inbox(), [ORDER; 5]);
    let mislabelled = "send http ACME RETAIL -fNorder.edi \"--header=Content-Transfer-Encoding: binary\"";
    assert_has(acme.fails(mislabelled), "another Content-Transfer-Encoding");
}

#[test]
fn our_domain_takes_the_host_names_place_in_messages_and_mdns() {
    let partner = Partner::answering(200);
    let agent = Agent::acme("*", &format!("addpair ACME RETAIL {} * * * out --domain=edi.acme.test", partner.url));

    let message = agent.send("-r");
    assert!(partner.last().header("Message-ID").ends_with("@edi.acme.test>"));
    assert_eq!(message["message_id"], partner.last().header("Message-ID"));
    assert_eq!(partner.last().header("Disposition-Notification-To"), "as2@edi.acme.test");
    assert!(agent.post(&document(ORDER).as2()).header("Message-ID").ends_with("@edi.acme.test>"));

    agent.send("-r --notification-to=desk@acme.test");
    assert_eq!(partner.last().header("Disposition-Notification-To"), "desk@acme.test");
    assert_has(agent.fails("set --domain=a>b"), "expected a domain");
}

#[test]
fn a_resend_takes_up_new_options_and_keeps_its_message_id() {
    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, "");
    assert_eq!(agent.send("-r")["state"], "unconfirmed");

    agent.ok(&format!("set {BASE64} --domain=edi.acme.test"));
    agent.ok("resend 1");
    let again = partner.request(1);
    assert_eq!(again.header("Message-ID"), partner.request(0).header("Message-ID"));
    assert_eq!(again.header("Disposition-Notification-To"), "as2@edi.acme.test");
    assert_eq!(decoded(&again), ORDER);
}

#[test]
fn check_warns_of_packing_options_on_the_pair_of_the_other_direction() {
    let report = |outbound: &str, inbound: &str| {
        let pairs = format!(
            "addpair ACME OTHER http://127.0.0.1:9/ * * * out {outbound}\naddpair OTHER ACME * * * inbox in {inbound}"
        );
        Home::new().trading("ACME", "RETAIL", "http://127.0.0.1:9/", &pairs).run(&["check"]).text
    };
    let receiving = "--bare-content --compressed-mic=openas2";

    let swapped = report(receiving, BASE64);
    assert_has(&swapped, "--bare-content does nothing on an `out` pair");
    assert_has(&swapped, "--compressed-mic does nothing on an `out` pair");
    assert_has(&swapped, "--payload-encoding does nothing on an `in` pair");
    assert!(!report(BASE64, receiving).contains("does nothing"));
}
