//! HTTP framing, headers and names.

use super::{delivered, sent};
use crate::support::*;
use std::io::Write;

#[test]
fn q01_requests_carry_content_length() {
    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, "");
    agent.write("order.edi", Random(1).bytes(500_000));
    agent.send("-oZ -sC -e");
    agent.ok("set --chunked");
    agent.post(&document(ORDER).as2().with("Receipt-Delivery-Option", &partner.url));
    for request in [partner.request(0), partner.request(1)] {
        assert_eq!(request.header("Content-Length"), request.body.len().to_string());
        assert_eq!(request.header("Transfer-Encoding"), "");
    }
    agent.send("");
    assert_eq!((partner.last().header("Transfer-Encoding"), partner.last().body.len()), ("chunked", 500_000));
}

#[test]
fn q02_every_response_carries_content_length() {
    let agent = Agent::acme("*", "");
    let requests = [document(ORDER).as2().request(), document(ORDER).addressed().request(), document(ORDER).request()];
    for request in requests.iter().map(Vec::as_slice).chain([&b"PUT / HTTP/1.1\r\n\r\n"[..], b"?\r\n\r\n"]) {
        assert_ne!(Message::exchange(agent.address, request).header("Content-Length"), "");
    }
}

#[test]
fn q03_chunked_expect_and_http_1_0_but_no_ambiguous_length() {
    let agent = Agent::acme("*", "");
    let chunked = || document("").as2().with("Transfer-Encoding", "chunked");
    let mut stream = Message::connect(agent.address);
    stream
        .get_mut()
        .write_all(&[b"POST / HTTP/1.1\r\n", &*chunked().with("Expect", "100-continue").entity()].concat())
        .unwrap();
    assert_eq!(Message::read(&mut stream).unwrap().status(), 100);
    stream.get_mut().write_all(b"2\r\nab\r\n1;x=y\r\nc\r\n0\r\n\r\n").unwrap();
    assert_eq!(Message::read(&mut stream).unwrap().disposition(), "processed");
    let old = [b"POST / HTTP/1.0\r\nContent-Length: 3\r\n", &*document("abc").as2().entity()].concat();
    assert_eq!(Message::exchange(agent.address, &old).disposition(), "processed");

    let twice =
        [b"POST / HTTP/1.1\r\nContent-Length: 3\r\nContent-Length: 2\r\n", &*document("abc").as2().entity()].concat();
    for ambiguous in [chunked().request(), twice] {
        assert_has(Message::exchange(agent.address, &ambiguous).text(), "ambiguous");
    }
    assert_eq!(agent.inbox(), [b"abc"; 2]);
}

#[test]
fn q04_folded_headers_are_read_and_never_written() {
    let fold = |message: Message| {
        let folded = message.header("Content-Type").replace("; ", ";\r\n\t");
        message.with("Content-Type", &folded)
    };
    let partner = Partner::with_receipt(move |receipt| fold(receipt.signed("retail", "")));
    let agent = Agent::acme(&partner.url, "");
    let (_, answer) = delivered(&agent, &fold(document(ORDER).signed("retail", "")).as2());
    assert_eq!(agent.send(&format!("-sC -r1 --subject={}", "é".repeat(200)))["state"], "delivered");
    assert!(![answer.head, partner.last().head].concat().lines().any(|line| line.starts_with([' ', '\t'])));
    assert_eq!(Message::exchange(agent.address, b"POST / HTTP/1.1\r\nContent-Length: 1\r\n 0\r\n\r\nx").status(), 400);
}

#[test]
fn q05_a_mistyped_name_gets_an_answer_that_can_be_read() {
    let agent = Agent::acme("*", "");
    let answer = agent.post(&document(vec![b'x'; 20 << 20]).as2().with("AS2-To", "ACNE"));
    assert_eq!(answer.disposition(), "processed/error: authentication-failed");
    agent.wait_log("unknown pair RETAIL -> ACNE; the nearest is RETAIL -> ACME");
}

#[test]
fn q06_any_2xx_is_success() {
    for status in [201, 202, 204] {
        assert_eq!(Agent::acme(&Partner::answering(status).url, "").send("")["state"], "sent");
    }
}

#[test]
fn q07_no_transfer_encoding_on_http_unless_asked() {
    for options in ["", "-sC", "-e", "-oZ"] {
        assert_eq!(sent(options).header("Content-Transfer-Encoding"), "");
    }
    assert_has(sent("-e \"--header=Content-Transfer-Encoding: binary\"").head, "Content-Transfer-Encoding: binary\r\n");
}

#[test]
fn q08_names_are_quoted_where_needed_and_unquoted_for_look_up() {
    let partner = Partner::answering(200);
    let agent = Agent::acme("*", &format!("addpair \"Big Retail\" A;B {} * * inbox", partner.url));
    let (_, answer) =
        delivered(&agent, &document(ORDER).as2().with("AS2-From", "\"Big Retail\"").with("AS2-To", "A;B"));
    assert_eq!((answer.header("AS2-From"), answer.header("AS2-To")), ("\"A;B\"", "\"Big Retail\""));
    assert_eq!(answer.field("Final-Recipient"), "rfc822; \"A;B\"");
    delivered(&agent, &document(ORDER).as2().with("AS2-To", "\"ACME\""));
    agent.ok("send http \"Big Retail\" A;B -fNorder.edi --wait");
    assert_eq!(partner.last().header("AS2-From"), "\"Big Retail\"");
}

#[test]
fn q09_case_is_ignored_in_fields_and_kept_in_names() {
    let partner = Partner::with_receipt(|receipt| {
        let receipt = receipt.replacing(b"MDN-sent-automatically; processed", b"mdn-sent-automatically;Processed");
        receipt
            .replacing(b"Original-Message-ID", b"original-message-id")
            .with("content-type", "Multipart/Report; Boundary=r")
    });
    let agent = Agent::acme(&partner.url, "");
    assert_eq!(agent.send("-r")["state"], "delivered");
    let mut message = document(ORDER).with("Content-Disposition", "Attachment; FileName=a.edi").as2();
    message.headers.iter_mut().for_each(|(name, _)| name.make_ascii_lowercase());
    let (_, answer) = delivered(&agent, &message);
    assert_eq!(agent.messages("")[0]["filename"], "a.edi");
    for name in ["AS2-From: ", "AS2-To: ", "AS2-Version: 1.2", "Message-ID: ", "MIME-Version: ", "Content-Type: "] {
        [&answer, &partner.last()].iter().for_each(|message| assert_has(&message.head, name));
    }
    assert_eq!(agent.post(&document(ORDER).addressed().with("AS2-From", "retail")).status(), 403);
}

#[test]
fn q10_message_ids_are_echoed_exactly_and_compared_without_brackets() {
    let partner =
        Partner::with_receipt(|receipt| receipt.replacing(b"ID: <", b"ID: <<").replacing(b">\r\n", b">>\r\n"));
    let agent = Agent::acme(&partner.url, "");
    let (_, answer) = delivered(&agent, &document(ORDER).as2().with("Message-ID", "abc@x"));
    assert_eq!(answer.field("Original-Message-ID"), "abc@x");
    let again = agent.post(&document(ORDER).as2().with("Message-ID", "<abc@x>"));
    assert_eq!((again.disposition(), again.field("Original-Message-ID")), ("processed".into(), "<abc@x>".into()));
    assert!(agent.inbox().is_empty());
    assert_eq!(agent.send("-r")["state"], "delivered");
    assert!(partner.last().header("Message-ID").starts_with('<') && answer.header("Message-ID").ends_with('>'));
}

#[test]
fn q11_receipt_options_are_read_by_name() {
    let options = "signed-receipt-micalg = required,sha1 ; Signed-Receipt-Protocol=required,\"pkcs7-signature\";";
    let (_, answer) =
        delivered(&Agent::acme("*", ""), &document(ORDER).as2().with("Disposition-Notification-Options", options));
    assert_eq!(answer.verified("acme").field("Received-content-MIC"), format!("{}, sha1", mic("sha1", ORDER)));
}

#[test]
fn q12_only_parameters_are_quoted_and_dates_are_english() {
    let partner = Partner::answering(200);
    let home = Home::new().trading("ACME", "RETAIL", &partner.url, "");
    home.start_under(&["env", "LC_ALL=de_DE.UTF-8", "TZ=Asia/Tokyo"]).send("-sC -r1");
    assert!(partner.last().headers.iter().all(|(_, value)| !value.starts_with('"')));
    jiff::fmt::rfc2822::parse(partner.last().header("Date")).unwrap();
}
