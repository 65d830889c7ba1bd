use crate::support::*;
use openssl::base64::encode_block;

const TEXT: &[u8] = b"ISA*00~\nST*850~\nSE*2~\n";

#[track_caller]
fn explanation(message: &serde_json::Value) -> &str {
    message["error"]
        .as_str()
        .and_then(|error| error.split_once("Explanation: "))
        .unwrap_or_else(|| panic!("{message}"))
        .1
}

#[test]
fn each_known_cause_of_a_bad_signature_is_named_and_nothing_is_delivered() {
    let agent = Agent::acme("*", "importkey ACME OTHER J -fCstranger.crt");
    let (sent, crlf) = (document(TEXT), document(b"ISA*00~\r\nST*850~\r\nSE*2~\r\n"));
    let over = |signed: &[u8], sent: &Message, options| {
        Message::multipart_signed(&sent.entity(), &Message::signature(signed, "retail", options))
    };
    let encoded = document(encode_block(TEXT)).with("Content-Transfer-Encoding", "base64");
    let cases = [
        (over(&crlf.entity(), &sent, ""), "line ends converted: the signature fits the content with CRLF"),
        (over(&sent.entity(), &crlf, "-noattr"), "line ends converted: the signature fits the content with bare LF"),
        (over(TEXT, &sent, "").encrypted("acme", "-aes256"), "MIME headers left out:"),
        (over(&[&sent.entity()[..], b"\r\n"].concat(), &sent, ""), "a trailing line end:"),
        (over(&document(encode_block(TEXT)).entity(), &sent, ""), "base64 and bytes mixed up:"),
        (over(TEXT, &encoded, ""), "base64 and bytes mixed up, and MIME headers left out:"),
        (
            over(&sent.entity(), &sent.compressed(), "-md sha512"),
            "compression: the signature fits the content after decompression",
        ),
        (
            sent.signed("stranger", ""),
            "RETAIL signs with the certificate of CN=stranger, which we have as key J of ACME -> OTHER",
        ),
        (
            sent.signed("ec", ""),
            "RETAIL signs with a certificate that we do not have. Ask them for their current one. The signature carries CN=ec",
        ),
        (
            sent.signed("forged", ""),
            "RETAIL signs with a certificate that we do not have. Ask them for their current one. The signature carries CN=retail",
        ),
        (sent.encrypted("retail", "-aes256"), "RETAIL encrypts for the certificate of CN=retail"),
        (sent.signed("retail", "").replacing(b"ST*850", b"ST*860"), "no known cause fits"),
    ];
    for (message, wanted) in cases {
        let answer = agent.post(&message.as2());
        assert!(
            answer.disposition().starts_with("processed/error") && !answer.text().contains("Explanation"),
            "{wanted}"
        );
        let rejected = agent.messages("--limit=1").remove(0);
        assert!(explanation(&rejected).starts_with(wanted), "{wanted}: {rejected}");
        agent.wait_log(wanted);
    }
    assert!(agent.inbox().is_empty());
}

#[test]
fn each_known_cause_of_a_wrong_mic_is_named_and_the_send_stays_unconfirmed() {
    fn part(request: &Message) -> Vec<u8> {
        request.parts().remove(0)
    }
    type Digested = fn(&Message) -> Vec<u8>;
    let cases: [(&str, &str, Digested, &str); 8] = [
        (
            "-sC",
            "sha256",
            |request| String::from_utf8(part(request)).unwrap().replace("~\n", "~\r\n").into(),
            "line ends converted:",
        ),
        ("-sC", "sha256", |_| TEXT.into(), "MIME headers left out:"),
        ("", "sha256", |_| [b"Content-Type: application/edi-x12\r\n\r\n", TEXT].concat(), "MIME headers put in:"),
        ("-sC", "sha256", |request| part(request).strip_suffix(b"\n").unwrap().into(), "a trailing line end:"),
        ("", "sha256", |_| encode_block(TEXT).into(), "base64 and bytes mixed up:"),
        ("-oZ", "sha256", |request| request.body.clone(), "compression:"),
        ("-sC", "sha1", part, "another algorithm: the receiver's MIC fits the content under sha1"),
        ("-sC", "sha256", |_| b"something else".into(), "no known cause fits"),
    ];
    let partner = Partner::new(move |request, count| {
        let (_, digest, digested, _) = cases.get(count).unwrap_or(&cases[0]);
        let good = receipt(request, "processed");
        let (old, new) = (good.field("Received-content-MIC"), format!("{}, sha-256", mic(digest, &digested(request))));
        good.replacing(old.as_bytes(), new.as_bytes())
            .signed(if count < cases.len() { "retail" } else { "ec" }, "")
            .response(200)
    });
    let agent = Agent::acme(&partner.url, "");
    agent.write("order.edi", TEXT);
    for (options, wanted) in cases
        .map(|(options, .., wanted)| (options, wanted))
        .into_iter()
        .chain([("-sC", "The sender signs with a certificate that we do not have. Ask them for their current one")])
    {
        let message = agent.send(&format!("-r1 {options}"));
        assert!(message["state"] == "unconfirmed" && explanation(&message).starts_with(wanted), "{wanted}: {message}");
    }
}
