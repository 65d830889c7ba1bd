use super::*;
use std::collections::BTreeSet;

#[test]
fn each_rejection_says_whose_side_it_is_on() {
    let more = "importkey ACME OTHER J -fCstranger.crt
        importkey ACME * E -fCacme.crt -fKacme.key
        addpair STRICT ACME * * * inbox in --require=sign,encrypt
        addpair BARRED ACME * * * inbox in --allow-from=192.0.2.1
        addpair LOCKED ACME * * * inbox in --basic-auth=a:b
        addpair DATED ACME * * * inbox in --expired=reject
        importkey ACME DATED J -fCexpired.crt";
    let agent = Agent::acme("*", more);
    let order = document(ORDER);
    let from = |name: &str, message: &Message| message.clone().as2().with("AS2-From", name);
    let converted = Message::multipart_signed(
        &document("a\nb\n").entity(),
        &Message::signature(&document("a\r\nb\r\n").entity(), "retail", ""),
    );

    let cases = [
        (
            order.signed("stranger", "").as2(),
            "either partner_certificate: RETAIL signs with a certificate that we do not have.",
        ),
        (
            order.encrypted("stranger", "-aes256").as2(),
            "partner our_profile: RETAIL encrypts for a certificate that is not ours.",
        ),
        (order.encrypted("acme", "-camellia128").as2(), "partner -: RETAIL encrypts with CAMELLIA"),
        (
            order.signed("retail", "").replacing(b"4711", b"4712").as2(),
            "partner -: RETAIL's message does not match its signature.",
        ),
        (converted.as2(), "does not match its signature, because their software converts line ends."),
        (
            Message::new("multipart/signed; boundary=b", "PRICE").as2(),
            "partner -: RETAIL's message is not well-formed AS2.",
        ),
        (from("RETAILS", &order), "either add_partner: We have no partner RETAILS that sends to ACME."),
        (order.clone().as2().without("AS2-From"), "partner -: A request has come without a valid AS2-From name."),
        (from("STRICT", &order), "partner partner_settings: STRICT's message is neither signed nor encrypted"),
        (
            from("STRICT", &order.signed("ec", "")),
            "ours partner_certificate: STRICT signs its messages, but we have no certificate",
        ),
        (
            from("BARRED", &order),
            "either partner_settings: A message in BARRED's name has come from an address that we do not allow.",
        ),
        (
            from("LOCKED", &order).with("Authorization", "Basic YTpj"),
            "A message in LOCKED's name has come without the login",
        ),
        (from("DATED", &order.signed("expired", "")), "partner partner_certificate: DATED's certificate expired on 20"),
    ];
    for (message, wanted) in cases {
        let found = rejected(&agent, &message);
        assert_has(gist(&agent, &found), wanted);
        assert!(found["for_partner"].is_object(), "{found}");
    }
}

#[test]
fn the_partner_reads_the_same_of_every_message_that_does_not_decrypt() {
    let agent = Agent::acme("*", "");
    let flipped = |mut message: Message, from_end: usize| {
        let at = message.body.len() - from_end;
        message.body[at] ^= 0x55;
        message
    };
    let cbc = || document(ORDER).encrypted("acme", "-aes256");
    let signed_cbc = || document(ORDER.repeat(100)).signed("retail", "").encrypted("acme", "-aes256");
    let of_bytes = |bytes: &[u8]| {
        let envelope = openssl("cms -encrypt -binary -outform DER -recip acme.crt -aes256", bytes);
        Message::new("application/pkcs7-mime; smime-type=enveloped-data", envelope)
    };
    let mut wrong_content_key = cbc();
    // This is within the RSA block.
    wrong_content_key.body[200] ^= 0x55;

    let cases = [
        ("padding", flipped(cbc(), 17)),
        ("padding, signed", flipped(signed_cbc(), 17)),
        ("content, signed", flipped(signed_cbc(), 5000)),
        ("content key", wrong_content_key),
        ("noise", of_bytes(&Random(1).bytes(200))),
        ("broken MIME", Message::new("multipart/signed; boundary=b", "PRICE").encrypted("acme", "-aes256")),
        ("broken zlib", Message::compressed_data(b"PRICE").encrypted("acme", "-aes256")),
        ("tag", flipped(document(ORDER).encrypted("acme", "-aes-256-gcm"), 1)),
        ("recipient", document(ORDER).encrypted("stranger", "-aes256")),
    ];
    let mut errors = BTreeSet::new();
    let mut mails = BTreeSet::new();
    for (cause, message) in cases {
        let found = rejected(&agent, &message.as2());
        gist(&agent, &found);
        let mail = found["for_partner"].to_string().replace(found["message_id"].as_str().unwrap(), "");
        let time = found["created"].as_str().unwrap()[..19].replace('T', " ");

        assert_eq!(found["for_partner"]["sentence"], "We could not decrypt your message.", "{cause}");
        mails.insert(mail.replace(&time, ""));
        errors.insert(found["error"].to_string());
    }
    assert_eq!(mails.len(), 1, "{mails:?}");
    assert!(errors.len() >= 5, "the operator can tell them apart: {errors:?}");
}

#[test]
fn a_row_of_release_1_is_explained_by_its_code() {
    let partner = Partner::answering(404);
    let agent = Agent::acme(&partner.url, "");
    let send = agent.send("");
    let arrival = rejected(&agent, &document(ORDER).signed("stranger", "").as2());
    agent.sql("UPDATE message SET problem = NULL, error = 'PRICE'");

    assert_has(gist(&agent, &send), "RETAIL's server answered with an error, or gave no receipt.");
    assert_has(gist(&agent, &arrival), "RETAIL's message lacks a signature or encryption that we accept.");
    for (code, of_send, of_arrival) in [
        (4096, "The message has not got through to RETAIL.", "We could not take RETAIL's message."),
        (5393, "broke down before their answer", "broke down before all of RETAIL's message"),
        (8450, "We have no URL to send to RETAIL at.", "We have no partner RETAIL"),
        (8453, "RETAIL's receipt does not confirm", "We could not decrypt RETAIL's message."),
    ] {
        agent.sql(&format!("UPDATE message SET error_code = {code}"));
        assert_has(gist(&agent, &send), of_send);
        assert_has(gist(&agent, &arrival), of_arrival);
    }
}
