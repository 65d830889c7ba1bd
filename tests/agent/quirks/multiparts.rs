//! Several files in one message.

use super::{delivered, refused};
use crate::support::*;

fn file(name: &str, content: impl AsRef<[u8]>) -> Message {
    Message::new("text/plain", content).with("Content-Disposition", &format!("attachment; filename={name}"))
}

fn multipart(subtype: &str, parts: &[Message]) -> Message {
    let boundary = format!("m{}m", unique());
    let mut body = Vec::new();
    for part in parts {
        body.extend([format!("--{boundary}\r\n").as_bytes(), &part.entity(), b"\r\n"].concat());
    }
    body.extend(format!("--{boundary}--\r\n").bytes());
    Message::new(&format!("multipart/{subtype}; boundary=\"{boundary}\""), body)
}

fn two_files(subtype: &str) -> Message {
    multipart(subtype, &[file("a.txt", "one"), file("b.txt", "dHdv").with("Content-Transfer-Encoding", "base64")])
}

#[test]
fn each_file_of_a_mixed_or_nested_multipart_is_delivered() {
    let mixed = two_files("mixed");
    let related = two_files("related");
    // The others are what mendelson makes of several files that it does not sign.
    let nested = multipart("mixed", std::slice::from_ref(&related));
    let cases = [
        (mixed.signed("retail", ""), mixed.entity()),
        (mixed.clone(), mixed.body.clone()),
        (nested.encrypted("acme", "-aes256"), nested.entity()),
        (multipart("mixed", &[related.compressed()]), related.entity()),
        (
            multipart("mixed", &[related.compressed().with("Content-Disposition", "attachment; filename=a.txt")]),
            related.entity(),
        ),
    ];

    let agent = Agent::acme("*", "");
    for (message, covered) in cases {
        let answer = agent.post(&message.as2());
        assert_has(answer.field("Received-content-MIC"), &mic("sha256", &covered));
        assert_eq!(agent.names("inbox"), ["a.txt", "b.txt"]);
        assert_eq!(agent.inbox(), [b"one", b"two"]);
        files_in(&agent.path("inbox")).iter().for_each(|path| std::fs::remove_file(path).unwrap());
    }
}

#[test]
fn the_raw_form_can_be_kept_and_evidence_shows_what_was_delivered() {
    let agent = Agent::acme("*", "set --multipart=keep");
    let mixed = two_files("mixed");
    assert_eq!(delivered(&agent, &mixed.signed("retail", "").as2()).0, mixed.body);

    agent.ok("set --multipart=split");
    agent.post(&mixed.signed("retail", "").as2());
    for (id, documents) in [(1, 1), (2, 2)] {
        agent.ok(&format!("evidence {id} {id}.zip"));
        let findings = agent.run(&["verify", &format!("{id}.zip")]).stdout;
        assert_eq!(findings.matches("is in the message").count(), documents, "{findings}");
    }
}

#[test]
fn a_repeat_is_known_whether_its_first_copy_was_split_or_kept() {
    for (before, after, files) in [("keep", "split", 1), ("split", "keep", 2)] {
        let agent = Agent::acme("*", &format!("set --multipart={before}"));
        let message = two_files("mixed").signed("retail", "").as2();
        assert_eq!(agent.post(&message).disposition(), "processed");

        agent.ok(&format!("set --multipart={after}"));
        assert_eq!(agent.post(&message).disposition(), "processed");
        assert_eq!(agent.messages("").len(), 1);

        let other = multipart("mixed", &[file("a.txt", "three")]).signed("retail", "").as2();
        let reused = agent.post(&other.with("Message-ID", message.header("Message-ID")));
        assert_has(reused.disposition(), "error");
        assert_eq!(agent.inbox().len(), files);
    }
}

#[test]
fn the_part_that_start_names_routes_the_message() {
    let agent = Agent::acme("*", "addroute RETAIL ACME filename *.edi orders");
    let parts =
        [file("terms.txt", "terms").with("Content-ID", "<terms@x>"), document(ORDER).with("Content-ID", "<po@x>")];

    agent.post(&multipart("related; start=\"<po@x>\"", &parts).signed("retail", "").as2());
    assert_eq!(agent.names("orders"), ["po.edi", "terms.txt"]);
    assert_eq!(agent.messages("")[0]["content_type"], "application/edi-x12");

    agent.post(&multipart("related; start=\"<absent@x>\"", &parts).as2());
    assert_eq!(agent.names("inbox"), ["po.edi", "terms.txt"]);
}

#[test]
fn a_signature_is_no_attachment_and_covers_no_part_beside_it() {
    let agent = Agent::acme("*", "");
    let signed = document(ORDER).signed("retail", "");
    let relabelled = signed.header("Content-Type").replace("multipart/signed", "multipart/mixed");
    assert_eq!(delivered(&agent, &signed.clone().with("Content-Type", &relabelled).as2()).0, ORDER);

    let extra = file("extra.txt", "not signed");
    let mdn = receipt(&document(ORDER).as2(), "processed");
    for parts in [[signed.clone(), extra.clone()], [extra.clone(), signed.clone()], [signed, mdn.clone()], [mdn, extra]]
    {
        refused(&agent, &multipart("mixed", &parts).as2(), "unexpected-processing-error", "beside other parts");
    }
}

#[test]
fn limits_count_nested_parts() {
    let agent = Agent::acme("*", "set --max-attachments=3 --max-mime-depth=3");
    let wide = multipart("mixed", &[two_files("mixed"), two_files("related")]);
    refused(&agent, &wide.as2(), "unexpected-processing-error", "--max-attachments");

    let deep = (0..3).fold(two_files("mixed"), |inner, _| multipart("mixed", &[inner]));
    refused(&agent, &deep.as2(), "unexpected-processing-error", "--max-mime-depth");
}
