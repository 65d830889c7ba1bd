//! The tests in both directions, and what a partner reads of a failure.

use super::*;
use crate::support::{ORDER, Random};

#[test]
fn a_test_reaches_no_inbox_hook_or_total_and_a_document_always_does() {
    let hook = Partner::answering(200);
    let hooks = format!("--on-receive={0} --on-delivered={0} --on-failure={0}", hook.url);
    let site = Site::new(&format!("set -npnotice -nf {hooks} --hook-secret=whsec_c2VjcmV0"));
    let server = nordics_server();
    let nordic = site.onboard(&server.url);
    let text = test_text(&nordic);

    for end in ["", "\r\n"] {
        assert_eq!(site.post_from_nordic(sealed(format!("{text}{end}"), "stranger")).disposition(), "processed");
    }
    assert_eq!(run_our_test(&site, &nordic)["outcome"], "passed_test");
    assert_eq!(server.last().decrypted("stranger").verified("acme").text(), text);
    assert_eq!(partnered(&nordic)["received"][0]["outcome"], "passed_test");
    assert_eq!(partnered(&nordic)["can_finish"], true);
    assert_eq!(site.agent.names("inbox/nordic").len() + site.agent.names("notice").len(), 0);
    assert_has(site.agent.fails("redeliver 1"), "is a connection test");

    // Neither a test's name and subject nor its text within a document make a document a test.
    let named = document(ORDER).with("Content-Disposition", "attachment; filename=as2-connection-test.txt");
    let documents = [
        named.signed("stranger", "").encrypted("acme", "-aes256").with("Subject", "Connection test"),
        sealed([text.as_bytes(), b"\n", ORDER].concat(), "stranger"),
        sealed(text.replace("no action", "an action"), "stranger"),
    ];
    for message in documents {
        assert_eq!(site.post_from_nordic(message).disposition(), "processed");
        assert_eq!(partnered(&nordic)["received"][0]["outcome"], "document");
    }
    assert_eq!(site.agent.names("inbox/nordic").len(), 3);

    hook.request(2);
    wait_until("the hooks to end", || site.agent.ok("listsends") == json!([]));
    assert_eq!(hook.seen().len(), 3);
    let report = site.admin.get("/api/report?by=direction&partner=NORDIC");
    assert_eq!(report.as_array().unwrap().len(), 1, "{report}");
    assert_eq!(report[0]["documents"], 3, "{report}");
    site.agent.ok("audit");
}

#[test]
fn a_test_meets_no_expectation() {
    let site = Site::new("");
    let nordic = site.onboard(&nowhere());
    site.agent.ok("addexpectation anything in NORDIC * --every=1s");
    let open_misses = || site.admin.get("/api/missed")["missed"].as_array().unwrap().len();
    wait_until("a miss", || open_misses() > 0);

    site.post_from_nordic(sealed(test_text(&nordic), "stranger"));
    site.agent.post(&document(ORDER).as2());
    site.agent.ok("report");
    assert_eq!(site.admin.get("/api/missed?all=true")["missed"][0]["cleared"], Value::Null);
    assert!(open_misses() > 0);
}

/// What the page says of the newest message, without what the sender has chosen itself.
fn newest(visitor: &Client) -> Value {
    let mut shown = partnered(visitor)["received"][0].clone();
    for field in ["at", "message_id"] {
        shown.as_object_mut().unwrap().remove(field).unwrap();
    }
    shown
}

#[test]
fn messages_that_fail_to_decrypt_for_different_causes_look_the_same() {
    let site = Site::new("");
    let nordic = site.onboard(&nowhere());
    let signed = document(ORDER).signed("stranger", "");
    let flipped = |options: &str, place: &dyn Fn(usize) -> usize| {
        let mut message = signed.encrypted("acme", options);
        let at = place(message.body.len());
        message.body[at] ^= 0x55;
        message
    };
    let wrapped_key = |_| 200;
    let garbage = Message { body: Random(7).bytes(600), ..Message::new("application/pkcs7-mime", "") };

    let failures = [
        ("another recipient", signed.encrypted("retail", "-aes256")),
        ("a damaged content key", flipped("-aes256", &wrapped_key)),
        ("a damaged content key, with OAEP", flipped("-aes256 -keyopt rsa_padding_mode:oaep", &wrapped_key)),
        ("bad padding", flipped("-aes256", &|length| length - 17)),
        ("a wrong GCM tag", flipped("-aes-256-gcm", &|length| length - 1)),
        ("good padding around garbage", garbage.encrypted("acme", "-aes256")),
    ];
    let mut looks = Vec::new();
    for (cause, message) in failures {
        assert_has(site.post_from_nordic(message).disposition(), "error");
        looks.push((cause, newest(&nordic)));
    }

    assert_eq!(looks[0].1["sentence"], "We could not decrypt your message.");
    for (cause, look) in &looks {
        assert_eq!(look, &looks[0].1, "{cause}");
    }
}

#[test]
fn a_captured_message_of_another_partner_gives_nothing_of_its_inside_away() {
    let site = Site::new("");
    let nordic = site.onboard(&nowhere());
    site.post_from_nordic(sealed(ORDER, "retail"));

    assert_has(&newest(&nordic)["sentence"], "could not verify your message's signature");
    let page = nordic.get("/api/page").to_string();
    assert!(!page.contains("CN=retail") && !page.contains("RETAIL") && !page.contains("po.edi"), "{page}");
}

#[test]
fn our_tests_are_few_and_never_show_what_the_url_has_answered() {
    let site = Site::new("");
    let server = Partner::new(|_, _| Message::new("text/plain", "an internal page").response(403));
    let nordic = site.onboard(&server.url);

    site.agent.ok("hold ACME NORDIC");
    assert_has(nordic.json("POST /api/test", json!({})).text(), "We have paused");
    site.agent.ok("release ACME NORDIC");

    for _ in 0..10 {
        let test = run_our_test(&site, &nordic);
        assert_eq!(test["outcome"], "failed");
        assert_has(&test["sentence"], "403");
        assert!(!test.to_string().contains("internal page"));
    }
    assert_eq!(nordic.json("POST /api/test", json!({})).status(), 429);
    assert_eq!(server.seen().len(), 10);
    assert_eq!(partnered(&nordic)["passed_outbound"], Value::Null);
    assert_eq!(site.agent.messages("--state=failed --open").len(), 1);
}
