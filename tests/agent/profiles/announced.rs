//! Offers and attachments go only to partners that announce them in `EDIINT-Features`.

use super::*;

const TWO_FILES: &str = "send http ACME RETAIL -fNorder.edi -fNp2pagent.cfg";

#[test]
fn an_offer_needs_a_partner_that_has_announced_cem() {
    let partner = Partner::with_receipt(|receipt| receipt.signed("retail", ""));
    let agent = Agent::acme(&partner.url, "set --key-secret=sesame");
    assert_has(agent.fails("offerkey ACME RETAIL"), "RETAIL has not announced certificate exchange");

    announce(&agent, "multiple-attachments, CEMETERY");
    assert_has(agent.fails("offerkey ACME RETAIL"), "--force");
    assert_eq!((states(&agent, "E").len(), agent.messages("--to=RETAIL").len()), (1, 0));

    // A message of the same software that lists no features takes none back.
    announce(&agent, "multiple-attachments,cem");
    agent.post(&document(ORDER).addressed());
    agent.ok("offerkey ACME RETAIL");
    assert_eq!(states(&agent, "E"), ["active", "offered"]);
}

#[test]
fn attachments_are_refused_once_the_partner_has_answered_without_announcing_them() {
    // As OpenAS2 answers.
    let partner = Partner::with_receipt(|receipt| receipt.with("AS2-Version", "1.1"));
    let agent = Agent::acme(&partner.url, "set -r");
    assert_eq!(agent.send("")["state"], "delivered");
    wait_for_features(&agent, "1.1", "");

    assert_has(agent.fails(TWO_FILES), "RETAIL has not announced multiple attachments");
    assert_eq!(agent.messages("").len(), 1);

    agent.ok(&format!("{TWO_FILES} --force --wait"));
    assert_has(partner.last().header("Content-Type"), "multipart/related");

    agent.ok("set --attachments=always");
    agent.ok(TWO_FILES);

    agent.ok("set --attachments=announced");
    agent.wait_count("delivered", 3);
    announce(&agent, "AS2-Reliability, Multiple-Attachments");
    agent.ok(TWO_FILES);
    assert!(!agent.log().contains("They are sent"));
}

#[test]
fn attachments_go_with_a_warning_where_nothing_is_known_or_they_always_have() {
    let partner = Partner::with_receipt(|receipt| receipt.with("AS2-Version", "1.1"));
    let agent = Agent::acme(&partner.url, "set -r");
    let warnings = || agent.log().matches("They are sent").count();

    agent.ok(&format!("{TWO_FILES} --wait"));
    wait_until("the warning", || warnings() == 1);
    wait_for_features(&agent, "1.1", "");
    agent.fails(TWO_FILES);

    // The change to stored format 2 marks each partner that has had attachments.
    let migration = include_str!("../../../src/store/migrations/2.sql");
    let marking = migration.split(';').find(|statement| statement.contains("SET had_attachments")).unwrap();
    let on_one_line: Vec<_> = marking.lines().filter(|line| !line.starts_with("--")).collect();
    agent.sql(&on_one_line.join(" "));
    agent.ok(&format!("{TWO_FILES} --wait"));
    wait_until("the second warning", || warnings() == 2);
}
