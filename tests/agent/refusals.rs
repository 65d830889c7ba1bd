//! Bad messages get the right refusal, leave the inbox empty, and have their cause in the log.

use crate::support::*;
use std::io::Write;

fn good() -> Message {
    document(ORDER).signed("retail", "")
}

#[track_caller]
fn refused(agent: &Agent, message: Message, error: &str, status: u16, cause: &str) {
    let answer = agent.post(&message);
    assert_eq!((answer.status(), answer.disposition()), (200, format!("processed/error: {error}")));
    assert_eq!(answer.field("Received-content-MIC"), "");
    let line = agent.wait_log(message.header("Message-ID"));
    assert!(line.contains(" ERR ") && line.contains(cause), "{line}");
    assert_eq!(agent.post(&message.clone().without("Disposition-Notification-To")).status(), status);
    assert!(agent.inbox().is_empty());

    let rejected = &agent.messages("--state=rejected")[0];
    let kept = rejected["files"][0].as_str().unwrap();
    assert!(std::fs::read(kept).unwrap().ends_with(&message.body));
    assert_has(agent.read(&format!("{kept}.reason.txt")), cause);
}

#[test]
fn each_fault_has_its_disposition() {
    let agent = Agent::acme("*", "");
    let check = |message: Message, error, cause| refused(&agent, message.as2(), error, 400, cause);
    check(good().replacing(b"4711", b"4712"), "integrity-check-failed", "altered after signing");
    check(good().replacing(b"4711", b"4712").encrypted("acme", "-aes256"), "integrity-check-failed", "altered");
    check(document(ORDER).signed("stranger", ""), "authentication-failed", "CN=stranger, serial 33");
    check(document(ORDER).signed("forged", ""), "authentication-failed", "not made with that certificate's key");
    check(good().encrypted("stranger", "-aes256"), "decryption-failed", "encrypted for [issuer CN=stranger");
    check(Message::compressed_data(b"not zlib"), "decompression-failed", "not a good zlib stream");
    let mut cut = good();
    cut.body.truncate(900);
    check(cut, "unexpected-processing-error", "cut off");
    check(Message::new("application/pkcs7-mime", Random(1).bytes(999)), "unexpected-processing-error", "not CMS");
    refused(
        &agent,
        good().as2().with("AS2-From", "NOBODY"),
        "authentication-failed",
        403,
        "unknown pair NOBODY -> ACME",
    );
    agent.ok("audit");
}

#[test]
fn a_failed_decryption_reads_the_same_whatever_its_cause() {
    let agent = Agent::acme("*", "");
    let flipped = |cipher: &str, at: fn(usize) -> usize| {
        let mut message = document(ORDER).encrypted("acme", cipher);
        let at = at(message.body.len());
        message.body[at] ^= 0x40;
        message
    };
    let mut cut = document(ORDER).encrypted("acme", "-aes256");
    cut.body.truncate(cut.body.len() - 20);
    let (wrapped_key, padding, tag) = (|_| 200, |len| len - 17, |len| len - 1);
    let cases = [
        document(ORDER).encrypted("stranger", "-aes256"),
        flipped("-aes256", wrapped_key),
        flipped("-aes256 -keyopt rsa_padding_mode:oaep", wrapped_key),
        flipped("-aes256", padding),
        flipped("-aes-256-gcm", tag),
        cut,
    ];
    let answers = cases.map(|message| {
        let report = agent.post(&message.as2().with("Message-ID", "<same@retail.test>")).verified("acme");
        report.parts()
    });
    assert_has(String::from_utf8_lossy(&answers[0][1]), "processed/error: decryption-failed");
    assert!(answers.iter().all(|answer| *answer == answers[0]));
    assert!(agent.inbox().is_empty());
}

#[test]
fn a_request_that_breaks_off_delivers_nothing() {
    let agent = Agent::acme("*", "");
    for len in [100, 500_000] {
        let (message, mut stream) = (document(vec![b'x'; len]).as2(), Message::connect(agent.address));
        let request = message.request();
        stream.get_mut().write_all(&request[..request.len() - 50]).unwrap();
        stream.get_mut().shutdown(std::net::Shutdown::Write).unwrap();
        assert_eq!(Message::read(&mut stream).unwrap().status(), 400);
        assert_has(agent.wait_log(message.header("Message-ID")), "cut off");
    }
    assert_eq!(Message::exchange(agent.address, b"\x00\x01 garbage\r\n\r\n").status(), 400);
    agent.wait_log("the request is not HTTP");
    assert_has(agent.post(&good().as2().without("AS2-From")).text(), "no AS2-From");
    assert!(agent.inbox().is_empty());
    agent.ok("audit");
}

#[test]
fn require_refuses_less() {
    let agent = Agent::acme("*", "set --require=sign,encrypt");
    let error = "insufficient-message-security";
    refused(&agent, document(ORDER).as2(), error, 400, "neither signed nor encrypted");
    refused(&agent, good().as2(), error, 400, "not encrypted");
    refused(&agent, document(ORDER).encrypted("acme", "-aes256").as2(), error, 400, "not signed");
    assert_eq!(agent.post(&good().encrypted("acme", "-aes256").as2()).disposition(), "processed");
}

#[test]
fn a_required_receipt_option_that_we_lack_stops_delivery() {
    let agent = Agent::acme("*", "");
    let ask = |options| agent.post(&good().as2().with("Disposition-Notification-Options", options)).disposition();
    assert_eq!(ask("signed-receipt-protocol=required,pgp-signature"), "failed/Failure: unsupported format");
    assert_eq!(ask("signed-receipt-micalg=required,sha3"), "failed/Failure: unsupported MIC-algorithms");
    assert!(agent.inbox().is_empty());
    assert_eq!(ask("signed-receipt-protocol=optional,pgp-signature; signed-receipt-micalg=optional,sha3"), "processed");
}

#[test]
fn an_expired_certificate_warns_or_rejects() {
    let agent = Agent::acme("*", "importkey ACME RETAIL J -fCexpired.crt");
    let message = || document(ORDER).signed("expired", "").as2();
    assert_eq!(agent.post(&message()).disposition(), "processed");
    assert_has(&agent.messages("")[0]["warning"], "expired on");
    agent.ok("set --expired=reject");
    assert_eq!(agent.post(&message()).disposition(), "processed/error: authentication-failed");
    assert_eq!(agent.inbox().len(), 1);
}

#[test]
fn a_partners_text_stays_text() {
    let agent = Agent::acme("*", "set -npnotice --filename={subject}-{filename}");
    let message = document(ORDER).with("Content-Disposition", "attachment; filename*=utf-8''%1b%5b2J%0a'%3bx.edi");
    let subject = "=?utf-8?Q?../../up=0A2026.01.01_FAKE_OK?=";
    assert_eq!(agent.post(&message.as2().with("Subject", subject)).disposition(), "processed");
    assert_eq!(agent.names("inbox"), ["_.._up_2026.01.01 FAKE OK-_[2J_';x.edi"]);
    agent.wait_log("received from");
    for text in [agent.log(), agent.ctl("listmessages").text, agent.ctl("showmessage 1").text] {
        assert!(!text.contains('\x1b') && !text.contains("\n2026.01.01"), "{text}");
    }
}
