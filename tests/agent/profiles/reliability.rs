use super::*;

#[test]
fn an_overdue_receipt_brings_the_same_bytes_again() {
    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, "");
    let sent = agent.send("-sC -e -r1 --async --receipt-wait=50ms --resend=2");
    let requests: Vec<_> = partner.seen().into_iter().map(|seen| seen.request).collect();
    assert_eq!((&sent["state"], requests.len()), (&"unconfirmed".into(), 3));
    assert!(requests.iter().all(|request| *request == requests[0]));
}

#[test]
fn a_slow_receipt_is_announced_only_to_a_partner_that_knows_102() {
    let agent = Agent::acme("*", "set --processing-wait=20ms");
    for (features, expected) in [("CEM, as2-reliability", 102), ("CEM", 200)] {
        let ledger = rusqlite::Connection::open(agent.path("state/ledger.db")).unwrap();
        ledger.execute_batch("BEGIN IMMEDIATE").unwrap();
        let mut stream = Message::connect(agent.address);
        stream.get_mut().write_all(&document(ORDER).as2().with("EDIINT-Features", features).request()).unwrap();
        // A second client's 102 shows that the time has passed.
        let mut witness = Message::connect(agent.address);
        witness
            .get_mut()
            .write_all(&document(ORDER).as2().with("EDIINT-Features", "AS2-Reliability").request())
            .unwrap();
        assert_eq!([(); 2].map(|()| Message::read(&mut witness).unwrap().status()), [102; 2]);
        drop(ledger);
        let answers: Vec<_> =
            std::iter::from_fn(|| Message::read(&mut stream)).take_while(|answer| answer.status() == 102).collect();
        assert_eq!(if answers.is_empty() { 200 } else { 102 }, expected);
    }
}

#[test]
fn our_features_are_the_pairs_and_a_partners_are_recorded() {
    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, "addpair SHOP ACME * * * inbox in");
    let theirs = document(ORDER).as2().with("AS2-Product", "other:9").with("EDIINT-Features", "CEM");
    assert_eq!(agent.post(&theirs).header("EDIINT-Features"), "multiple-attachments, CEM, AS2-Reliability");
    assert_eq!(
        agent.post(&document(ORDER).as2().with("AS2-From", "SHOP")).header("EDIINT-Features"),
        "multiple-attachments, AS2-Reliability"
    );
    agent.ok("set --cem=off");
    agent.send("");
    let ours = ["AS2-Version", "AS2-Product", "EDIINT-Features"].map(|name| partner.last().header(name).to_owned());
    assert_eq!(ours, ["1.2", concat!("p2pagent:", env!("CARGO_PKG_VERSION")), "multiple-attachments, AS2-Reliability"]);
    let pair = &agent.ok("listpairs")[0];
    assert_eq!(
        [&pair["partner_version"], &pair["partner_product"], &pair["partner_features"]],
        ["1.2", "other:9", "CEM"]
    );
}
