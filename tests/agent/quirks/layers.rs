//! A layer or an MDN is never taken for the document, and a file that looks like one still is.

use super::{delivered, refused};
use crate::support::*;
use openssl::base64::encode_block;

/// Quotes each header value that is not a token, as phase2 does with `quoteheadervalues`.
fn quoted(mut message: Message) -> Message {
    for (_, value) in &mut message.headers {
        if value.contains(|c| "()<>@,;:\\\"/[]?={} ".contains(c)) {
            *value = format!("\"{}\"", value.replace('\\', "\\\\").replace('"', "\\\""));
        }
    }
    message
}

fn named(message: Message, name: &str) -> Message {
    message.with("Content-Disposition", &format!("attachment; filename={name}"))
}

fn envelope() -> Message {
    document(ORDER).signed("retail", "").encrypted("acme", "-aes256")
}

fn layered() -> [Message; 6] {
    let order = document(ORDER);
    [
        envelope(),
        order.encrypted("acme", "-aes-256-gcm"),
        order.signed("retail", ""),
        order.signed("retail", "-nodetach -stream"),
        order.compressed(),
        order.signed("retail", "").compressed().encrypted("acme", "-aes128 -stream"),
    ]
}

#[track_caller]
fn assert_opened(agent: &Agent, message: &Message) -> Message {
    let (bytes, answer) = delivered(agent, message);
    assert!(bytes == ORDER, "{:?} gave {}", message.headers, String::from_utf8_lossy(&bytes));
    assert_has(answer.field("Received-content-MIC"), &mic("sha256", &document(ORDER).entity()));
    answer
}

#[test]
fn quoted_header_values_are_read_without_their_quotes() {
    let agent = Agent::acme("*", "");
    for message in layered() {
        let message = message.as2().with("Subject", "Order \"4711\"");
        let answer = assert_opened(&agent, &quoted(message.clone())).verified("acme");
        assert_eq!(answer.field("Original-Message-ID"), message.header("Message-ID"));
    }

    agent.post(&quoted(document(ORDER).as2().with("Subject", "Order \"4711\"")));
    let received = agent.messages("--limit=1").remove(0);
    assert_eq!(received["subject"], "Order \"4711\"");
    assert_eq!(received["content_type"], "application/edi-x12");
    assert_eq!(agent.names("inbox"), ["po.edi"]);
}

#[test]
fn a_layer_is_opened_under_any_content_type_or_none() {
    let agent = Agent::acme("*", "");
    for message in layered() {
        for label in ["application/edi-x12", "application/octet-stream", "application/x-www-form-urlencoded"] {
            assert_opened(&agent, &message.clone().with("Content-Type", label).as2());
        }
        assert_opened(&agent, &message.clone().without("Content-Type").as2());
        assert_opened(&agent, &named(message.with("Content-Type", "application/edi-x12"), "po.edi").as2());
    }

    let compressed = named(document(ORDER).compressed().with("Content-Type", "application/edi-x12"), "po.edi");
    assert_eq!(delivered(&agent, &compressed.signed("retail", "").as2()).0, ORDER);

    let armoured = format!("-----BEGIN PKCS7-----\n{}\n-----END PKCS7-----\n", encode_block(&envelope().body));
    for message in [
        envelope().with("Content-Type", "application/pkcs7-mime; smime-type=certs-only"),
        named(envelope().with("Content-Type", "application/octet-stream"), "smime.p7m"),
        named(envelope().with("Content-Type", "application/octet-stream"), "po.edi"),
        Message::new("text/plain", encode_block(&envelope().body)),
        Message::new("text/plain", armoured),
    ] {
        assert_opened(&agent, &message.as2());
    }
}

#[test]
fn a_mislabelled_layer_is_checked_like_any_other() {
    let agent = Agent::acme("*", "");
    let disguised = |message: Message| message.with("Content-Type", "application/edi-x12").as2();

    let forged = document(ORDER).signed("stranger", "");
    refused(&agent, &disguised(forged), "authentication-failed", "CN=stranger");
    let altered = document(ORDER).signed("retail", "").replacing(b"4711", b"4712");
    refused(&agent, &disguised(altered), "integrity-check-failed", "altered");
    let for_another = document(ORDER).encrypted("stranger", "-aes256");
    refused(&agent, &disguised(for_another), "decryption-failed", "encrypted for");
    let twice = Message { body: envelope().body, ..Message::default() }.encrypted("acme", "-aes256");
    refused(&agent, &twice.as2(), "decryption-failed", "encrypted twice");
    let pgp = Message::new("multipart/encrypted; boundary=b", "--b\r\n\r\nVersion: 1\r\n--b--");
    refused(&agent, &pgp.as2(), "decryption-failed", "PGP/MIME");
    let gzipped = document(b"\x1f\x8b\x08\0\0\0\0\0").with("Content-Encoding", "gzip");
    refused(&agent, &gzipped.as2(), "decompression-failed", "Content-Encoding: gzip");

    agent.ok("set --require=sign,encrypt");
    assert_opened(&agent, &disguised(envelope()));
    let signed_inside = document(ORDER).signed("retail", "").with("Content-Type", "text/plain");
    assert_opened(&agent, &signed_inside.encrypted("acme", "-aes256").as2());
    let only_parts = Message::new("text/plain", "--b\r\nContent-Type: a/b\r\n\r\none\r\n--b--");
    refused(&agent, &only_parts.encrypted("acme", "-aes256").as2(), "insufficient-message-security", "not signed");
    refused(&agent, &disguised(document(ORDER).compressed()), "insufficient-message-security", "neither");
}

#[test]
fn a_layer_whose_headers_are_in_the_body_is_opened() {
    let agent = Agent::acme("*", "");
    for message in layered() {
        assert_opened(&agent, &named(Message::new("application/edi-consent", message.entity()), "po.edi").as2());
    }
    let compressed = document(ORDER).compressed();
    let encoded = Message { body: encode_block(&compressed.body).into(), ..compressed };
    let entity = encoded.with("Content-Transfer-Encoding", "base64").entity();
    assert_opened(&agent, &named(Message::new("application/octet-stream", entity), "invoice.p7m").as2());

    let after_empty_line = Message { body: document(ORDER).signed("retail", "").entity(), ..Message::default() };
    assert_opened(&agent, &after_empty_line.encrypted("acme", "-aes256").as2());

    // mendelson names the file in the request alone.
    let nameless = document(ORDER).without("Content-Disposition").compressed();
    agent.post(&named(Message::new("application/edi-x12", nameless.entity()), "order-17.edi").as2());
    assert_eq!((agent.names("inbox"), agent.inbox()), (vec!["order-17.edi".to_owned()], vec![ORDER.to_vec()]));
}

#[test]
fn a_file_that_looks_like_a_layer_is_delivered_as_it_is() {
    let agent = Agent::acme("*", "");
    let signed = document(ORDER).signed("stranger", "-nodetach").body;
    let for_others = document(ORDER).encrypted("stranger", "-aes256").body;
    let mail = document(ORDER).signed("stranger", "");
    let files = [
        ("application/octet-stream", "invoice.xml.p7m", signed.clone()),
        ("application/edi-consent", "INVOICE.P7M", signed.clone()),
        ("application/octet-stream", "invoice.dat", signed.clone()),
        ("application/octet-stream", "secret.p7m", envelope().body),
        ("application/octet-stream", "payments.dat", for_others.clone()),
        ("application/octet-stream", "packed.p7z", document(ORDER).compressed().body),
        ("message/disposition-notification", "fields.txt", b"Disposition: a/b; processed\r\n".to_vec()),
        ("text/plain", "answer.txt", receipt(&document(ORDER).as2(), "processed").entity()),
        ("text/plain", "mail.eml", mail.entity()),
        ("text/plain", "mail.txt", mail.with("From", "a@retail.test").entity()),
        ("text/plain", "notes.txt", b"--\n--notes\nContent-Type: a/b\n\nno end".to_vec()),
        ("text/plain", "part.txt", document(ORDER).entity()),
    ];
    for (content_type, name, bytes) in files {
        let file = named(Message::new(content_type, &bytes), name);
        let signed = file.signed("retail", "");
        for message in [file.encrypted("acme", "-aes256"), signed.encrypted("acme", "-aes256"), signed, file] {
            assert!(delivered(&agent, &message.as2()).0 == bytes, "{name}");
        }
    }

    for (kind, bytes) in [("signed-data", signed), ("enveloped-data", for_others)] {
        let file = named(Message::new(&format!("application/pkcs7-mime; smime-type={kind}"), &bytes), "invoice.p7m");
        let message = file.signed("retail", "").encrypted("acme", "-aes256");
        assert!(delivered(&agent, &message.as2()).0 == bytes, "{kind}");
    }
}

#[test]
fn a_p7m_file_of_ours_is_resubmitted_and_proved_whole() {
    let (acme, retail) = Agent::both("");
    let file = document(ORDER).signed("stranger", "-nodetach").body;
    acme.write("invoice.p7m", &file);

    acme.ok("send http ACME RETAIL -fNinvoice.p7m -sC -e -r1 --content-type=application/pkcs7-mime --wait");
    acme.ok("resubmit 1");
    acme.wait_count("delivered", 2);
    assert!(retail.inbox() == [file.clone(), file.clone()]);

    for agent in [&acme, &retail] {
        agent.ok("evidence 1 proof.zip");
        assert_has(agent.run(&["verify", "proof.zip"]).stdout, &format!("is in the message: {} bytes", file.len()));
    }
}

#[test]
fn an_mdn_in_any_packing_settles_its_send_and_is_not_delivered() {
    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, "");
    let packings: [fn(Message) -> Message; 8] = [
        quoted,
        |mdn| quoted(mdn.signed("retail", "")),
        |mdn| mdn.with("Content-Type", "multipart/mixed; boundary=r"),
        |mdn| mdn.with("Content-Type", "text/plain"),
        |mdn| mdn.signed("retail", "").without("Content-Type"),
        |mdn| Message::new("text/plain", mdn.signed("retail", "").entity()),
        |mdn| Message::new("multipart/mixed; boundary=m", [b"--m\r\n", &*mdn.entity(), b"\r\n--m--"].concat()),
        |mdn| Message::from_entity(&mdn.with("Content-Type", "multipart/report; boundary=\"r\"").parts()[1]),
    ];
    for (index, pack) in packings.into_iter().enumerate() {
        let id = agent.queue("-r --async");
        let answer = agent.post(&pack(receipt(&partner.request(index), "processed")).addressed());

        assert_eq!((answer.status(), answer.text()), (200, String::new()), "packing {index}");
        assert!(agent.inbox().is_empty(), "packing {index}");
        agent.wait_state(&id, "delivered");
    }

    let answering = Partner::with_receipt(|mdn| quoted(mdn.signed("retail", "")));
    assert_eq!(Agent::acme(&answering.url, "").send("-sC -r1")["state"], "delivered");
}

#[test]
fn a_large_mislabelled_message_is_opened_and_can_be_proved() {
    let agent = Agent::acme("*", "");
    let large = document(Random(1).bytes(700_000));
    let messages = [
        large.signed("retail", "").with("Content-Type", "text/plain"),
        large.encrypted("acme", "-aes256").without("Content-Type"),
        Message::new("application/edi-x12", large.compressed().entity()),
    ];

    for (index, message) in messages.into_iter().enumerate() {
        assert!(delivered(&agent, &message.as2()).0 == large.body, "message {index}");
        agent.ok(&format!("evidence {} {index}.zip", index + 1));
        assert_has(agent.run(&["verify", &format!("{index}.zip")]).stdout, "is in the message: 700000 bytes");
    }
    agent.ok("audit");
}

#[test]
fn a_document_that_is_still_packed_is_delivered_with_a_warning() {
    let agent = Agent::acme("*", "");
    let envelope = document(ORDER).encrypted("stranger", "").body;
    let named = |name: &str| document(&envelope).with("Content-Disposition", &format!("attachment; filename={name}"));
    let alternatives = b"--a\r\nContent-Type: text/plain\r\n\r\norder\r\n--a--\r\n";
    let cases = [
        (named("po.edi").with("Content-Type", "application/octet-stream"), Some("still encrypted")),
        (named("po.edi").signed("retail", "").encrypted("acme", ""), Some("still encrypted")),
        (named("po.p7m"), Some("still encrypted")),
        (document(document(ORDER).entity()), Some("wrapped in MIME headers")),
        (Message::new("multipart/alternative; boundary=a", alternatives).signed("retail", ""), Some("MIME multipart")),
        (document(b"\x1f\x8b").with("Content-Encoding", "gzip").signed("retail", ""), Some("gzip")),
        (named("po.p7m").with("Content-Type", "application/octet-stream"), None),
        (document(ORDER), None),
    ];
    for (index, (message, warning)) in cases.into_iter().enumerate() {
        assert_eq!(agent.post(&message.as2()).disposition(), "processed", "case {index}");
        let shown = &agent.messages("")[0]["warning"];
        match warning {
            Some(warning) => assert_has(shown, warning),
            None => assert!(shown.is_null(), "case {index}: {shown}"),
        }
    }
}
