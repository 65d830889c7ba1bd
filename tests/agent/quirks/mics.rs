//! Partners that digest other bytes than we do, and error MDNs that name no message.

use super::{delivered, refused};
use crate::support::*;

fn text(content: &str, encoding: &str) -> Message {
    document(content).with("Content-Transfer-Encoding", encoding)
}

fn signed_as(signed: &Message, sent: &Message) -> Message {
    Message::multipart_signed(&sent.entity(), &Message::signature(&signed.entity(), "retail", "")).as2()
}

/// A partner whose signed MDN has the MIC of what `digested` makes of the request.
fn partner_digesting(digested: fn(&Message) -> Vec<u8>) -> Partner {
    Partner::new(move |request, _| {
        let good = receipt(request, "processed");
        let right = good.field("Received-content-MIC");
        let theirs = format!("{}, sha-256", mic("sha256", &digested(request)));
        good.replacing(right.as_bytes(), theirs.as_bytes()).signed("retail", "").response(200)
    })
}

#[test]
fn a_crlf_signature_over_cr_text_delivers_the_signed_form_and_names_the_cure() {
    let agent = Agent::acme("*", "");
    for (sent, signed) in [
        ("one\rtwo", "one\r\ntwo"),
        ("one\r", "one\r\n"),
        ("one\rtwo\nthree\r\r\n", "one\r\ntwo\r\nthree\r\n\r\n"),
        ("one\rtwo\n", "one\rtwo\r\n"),
    ] {
        let (bytes, answer) = delivered(&agent, &signed_as(&text(signed, "8bit"), &text(sent, "8bit")));
        assert_eq!(bytes, signed.as_bytes());
        assert_has(answer.field("Received-content-MIC"), &mic("sha256", &text(signed, "8bit").entity()));
        assert_has(&agent.messages("--limit=1")[0]["warning"], "Content-Transfer-Encoding: binary");
    }

    let binary = signed_as(&text("one\r\ntwo", "binary"), &text("one\rtwo", "binary"));
    refused(&agent, &binary, "integrity-check-failed", "line ends converted: the signature fits the content with CRLF");
    let altered = signed_as(&text("one\r\ntwo", "8bit"), &text("one\rten", "8bit"));
    refused(&agent, &altered, "integrity-check-failed", "no known cause fits");
}

#[test]
fn a_partners_mic_of_our_unsigned_cr_text_may_be_in_crlf_form() {
    let partner = partner_digesting(|request| request.text().replace('\r', "\r\n").into());
    let agent = Agent::acme(&partner.url, "");
    agent.write("order.edi", "one\rtwo");

    let message = agent.send("-r1");
    assert_eq!(message["state"], "delivered");
    assert_has(&message["warning"], "line ends turned into CRLF");
    agent.ok("evidence 1 proof.zip");
}

#[test]
fn the_mic_of_a_compressed_message_can_be_that_of_openas2() {
    let agent = Agent::acme("*", "");
    let mic_of = |message: Message| delivered(&agent, &message.as2()).1.field("Received-content-MIC");
    let order = document(ORDER);

    let from_openas2 = order.compressed().with("User-Agent", "OpenAS2 Server v4.0.0");
    assert_has(mic_of(from_openas2), &mic("sha256", &order.entity()));
    assert_has(agent.wait_log("runs OpenAS2"), "--compressed-mic=openas2");

    agent.ok("set --compressed-mic=openas2");
    assert_has(mic_of(order.compressed()), &mic("sha256", ORDER));
    assert_has(mic_of(text("\r\none\ntwo", "binary").compressed()), &mic("sha256", b"one\ntwo"));
    assert_has(mic_of(text("\none\rtwo\n", "8bit").compressed()), &mic("sha256", b"one\r\ntwo\r\n"));
    assert_has(mic_of(text("b25lCg==", "base64").compressed()), &mic("sha256", b"one\r\n"));
    assert_has(mic_of(order.compressed().encrypted("acme", "-aes256")), &mic("sha256", &order.entity()));
    assert_has(mic_of(order.signed("retail", "").compressed()), &mic("sha256", &order.entity()));
    assert_eq!(agent.log().matches("add --compressed-mic").count(), 1);

    for id in 1..=5 {
        agent.ok(&format!("evidence {id} {id}.zip"));
        assert_eq!(agent.run(&["verify", &format!("{id}.zip")]).code, 0);
    }
}

#[test]
fn a_mic_of_our_ciphertext_means_that_the_partner_did_not_decrypt() {
    let partner = partner_digesting(|request| request.body.clone());
    let agent = Agent::acme(&partner.url, "");
    let error_of = |options: &str| {
        let message = agent.send(&format!("-e -r1 {options}"));
        assert_eq!(message["state"], "unconfirmed");
        assert_has(&message["error"], "did not decrypt");
        message["error"].to_string()
    };

    for layers in ["", "-sC", "-oZ", "-sC -oZ"] {
        assert_has(error_of(&format!("--cipher=aes256-gcm {layers}")), "--cipher=aes256-cbc");
    }
    assert!(!error_of("-sC").contains("--cipher"));
    agent.write("order.edi", Random(1).bytes(1_100_000));
    assert_has(error_of("-sC --cipher=aes128-gcm"), "--cipher=aes256-cbc");
}

#[test]
fn no_cause_is_named_where_two_fit() {
    let agent = Agent::acme("*", "");
    let message = signed_as(&text("one\r\n", "binary"), &text("one\r", "binary"));
    refused(&agent, &message, "integrity-check-failed", "Explanation: more than one cause fits");
}

#[test]
fn an_error_mdn_shows_its_reason_whatever_message_it_names() {
    let cases = [
        ("<UNKNOWN>", "retail", "failed"),
        ("<null>", "", "failed"),
        ("<another@acme.test>", "retail", "unconfirmed"),
        ("<UNKNOWN>", "stranger", "unconfirmed"),
    ];
    let partner = Partner::new(move |request, count| {
        let (named, signer, _) = cases[count];
        let mdn = receipt(&request.clone().with("Message-ID", named), "processed/error: unexpected-processing-error");
        if signer.is_empty() { mdn } else { mdn.signed(signer, "") }.response(200)
    });

    let agent = Agent::acme(&partner.url, "");
    for (named, _, state) in cases {
        let message = agent.send("-sC -r1");
        assert_eq!(message["state"], state, "{named}");
        assert_has(&message["error"], "unexpected-processing-error");
        assert_has(&message["error"], "The partner's words.");
    }
}

#[test]
fn a_processed_mdn_that_names_no_message_confirms_nothing() {
    let partner = Partner::new(|request, _| {
        receipt(&request.clone().with("Message-ID", "<UNKNOWN>"), "processed").signed("retail", "").response(200)
    });
    assert_eq!(Agent::acme(&partner.url, "").send("-sC -r1")["state"], "unconfirmed");
}

#[test]
fn the_reason_of_an_asynchronous_error_mdn_for_no_known_message_is_logged() {
    let agent = Agent::acme("*", "");
    let unread = Message::default().with("Message-ID", "<UNKNOWN>");

    agent.post(&receipt(&unread, "processed/error: unexpected-processing-error").addressed());
    assert_has(agent.wait_log("no such message"), "The partner's words.");
}
