use super::*;
use crate::protocol::edi::{
    Scanner, Usage, charset,
    tests::{edifact, spellings, x12, x12_with},
};
use proptest::prelude::*;

fn terms(fate: Fate) -> ReplyTerms {
    ReplyTerms { kind: ReplyKind::Auto, fate, expected: Expected::default(), repeats: BTreeSet::new() }
}

fn stamp(next: u64) -> Stamp {
    let next = ControlNumbers { interchange: next, group: next };
    Stamp { now: jiff::civil::date(2027, 3, 4).at(5, 6, 0, 0), next, first: 40 }
}

fn write(document: &[u8], terms: &ReplyTerms, stamp: Stamp) -> (Vec<u8>, ControlNumbers) {
    let mut out = Vec::new();
    let mut scanner = Scanner::new(Replier::new(terms, stamp, &mut out, &|| Box::new(Vec::new())));
    scanner.feed(document);
    let (stamp, _) = scanner.end().1.finish().unwrap();
    (out, stamp.next)
}

fn reply(document: &str, terms: &ReplyTerms) -> String {
    String::from_utf8(write(document.as_bytes(), terms, stamp(0)).0).unwrap()
}

/// The segments that give a verdict.
fn verdicts(document: &str, terms: &ReplyTerms) -> String {
    let reply = reply(document, terms);
    let is_verdict = |segment: &&str| ["TA1", "AK5", "IK5", "AK9", "UC"].iter().any(|tag| segment.starts_with(tag));
    let all = reply.split(['~', '\'']).filter(is_verdict).collect::<Vec<_>>().join(" ");
    all.replace("*260101*1200", "").replace("+US+THEM", "")
}

/// What our own checks find in a document.
fn findings(document: &[u8]) -> String {
    let mut scanner = Scanner::default();
    scanner.feed(document);
    let mut survey = scanner.survey();
    survey.mind_unreadable_headers();
    survey.findings(&Expected::default()).to_string()
}

fn two_orders() -> String {
    x12_with(7, "ST*850*0001~SE*2*0001~ST*850*0002~BEG*00~SE*3*0002~").replace("GE*1*", "GE*2*")
}

#[test]
fn a_997_mirrors_the_envelope_that_it_answers() {
    assert_eq!(
        reply(&two_orders().replace("*0*P*", "*1*T*"), &terms(Fate::Delivered)),
        "ISA*00*          *00*          *ZZ*THEM           *ZZ*US             *270304*0506*U*00401*000000040*0*T*>~\
         TA1*000000007*260101*1200*A*000~GS*FA*THEM*US*20270304*0506*40*X*004010~ST*997*0001~AK1*PO*7~\
         AK2*850*0001~AK5*A~AK2*850*0002~AK5*A~AK9*A*2*2*2~SE*8*0001~GE*1*40~IEA*1*000000040~"
    );
}

#[test]
fn each_version_gets_its_own_form() {
    let cases = [
        ("003040", ReplyKind::Auto, "*270304*0506*40*X*003040~ST*997*0001~AK1*PO*7~AK2*850*0001~AK5*A~"),
        ("004010VICS", ReplyKind::Auto, "*20270304*0506*40*X*004010VICS~ST*997*0001~AK1*PO*7~AK2*850*0001~"),
        ("004010X098A1", ReplyKind::Auto, "*X*004010~ST*997*0001~AK1*PO*7~"),
        ("005010", ReplyKind::Auto, "*X*005010~ST*997*0001~AK1*PO*7*005010~AK2*850*0001*GUIDE~AK5*A~"),
        ("005010X222A1", ReplyKind::X997, "*X*005010~ST*997*0001~AK1*PO*7*005010X222A1~"),
        ("005010X222A1", ReplyKind::Auto, "*X*005010X231A1~ST*999*0001*005010X231A1~AK1*PO*7*005010X222A1~"),
        ("004010", ReplyKind::X999, "*005010X231A1~AK1*PO*7*004010~AK2*850*0001*GUIDE~IK5*A~"),
    ];
    for (version, kind, wanted) in cases {
        let document = x12(7).replace("X*004010", &format!("X*{version}")).replace("850*0001", "850*0001*GUIDE");
        let reply = reply(&document, &ReplyTerms { kind, ..terms(Fate::Delivered) });
        assert!(reply.contains(wanted), "{version}: {reply}");
    }

    let separators = x12(7).replace("*U*00401*", "*\x1e*00501*").replace('>', "\x1f");
    assert!(reply(&separators, &terms(Fate::Delivered)).contains("*\x1e*00501*000000040*0*P*\x1f~GS"));
}

#[test]
fn a_contrl_mirrors_the_envelope_that_it_answers() {
    let delivered = terms(Fate::Delivered);
    assert_eq!(
        reply(&edifact(7), &delivered),
        "UNB+UNOA:3+THEM+US+270304:0506+40'UNH+1+CONTRL:D:3:UN'UCI+7+US+THEM+7'UNT+3+1'UNZ+1+40'"
    );
    assert_eq!(
        reply(
            "UNA|^.!#%\nUNB^UNOC|4^U!^S|14|HQ^TH!#EM^20260101|1200^A!%1^^^^^^1%\nUNH^1^ORDERS%UNT^2^1%UNZ^1^A!%1%",
            &delivered
        ),
        "UNA|^.!#%\nUNB^UNOC|4^TH!#EM^U!^S|14|HQ^20270304|0506^40^^^^^^1%\nUNH^1^CONTRL|4|1|UN%\n\
         UCI^A!%1^U!^S|14|HQ^TH!#EM^7%\nUNT^3^1%\nUNZ^1^40%\n"
    );
}

#[test]
fn a_flaw_is_noted_in_what_was_delivered_and_rejects_all_that_was_set_aside() {
    let cases = [
        ("SE*3*", "SE*9*", "AK5*A AK5*E*4 AK9*E*2*2*2", "AK5*R AK5*R*4 AK9*R*2*2*0"),
        ("SE*3*0002", "SE*3*0003", "AK5*A AK5*E*3 AK9*E*2*2*2", "AK5*R AK5*R*3 AK9*R*2*2*0"),
        ("*0002", "*0001", "AK5*A AK5*E*23 AK9*E*2*2*2", "AK5*R AK5*R*23 AK9*R*2*2*0"),
        ("SE*3*0002~", "", "AK5*A AK5*R*2 AK9*P*2*2*1", "AK5*R AK5*R*2 AK9*R*2*2*0"),
        ("GE*2*7", "GE*3*8", "AK5*A AK5*A AK9*E*3*2*2*4*5", "AK5*R AK5*R AK9*R*3*2*0*4*5"),
        ("GE*2*7~", "", "AK5*A AK5*A AK9*R*2*2*0*3", "AK5*R AK5*R AK9*R*2*2*0*3"),
        ("IEA*1", "IEA*2", "TA1*000000007*E*021 AK5*A AK5*A AK9*A*2*2*2", "TA1*000000007*R*021"),
        ("IEA*1*000000007~", "", "TA1*000000007*R*023", "TA1*000000007*R*023"),
    ];
    for (sound, damaged, delivered, set_aside) in cases {
        let document = two_orders().replace(sound, damaged);
        assert_eq!(verdicts(&document, &terms(Fate::Delivered)), delivered);
        assert_eq!(verdicts(&document, &terms(Fate::SetAside)), set_aside);
        assert_eq!(verdicts(&document, &terms(Fate::Unchecked)), "AK5*A AK5*A AK9*A*2*2*2");
    }
}

#[test]
fn a_contrl_names_each_level_that_has_a_flaw() {
    let grouped = edifact(7).replace("'UNH", "'UNG+ORDERS+US+THEM+260101:1200+G'UNH").replace("'UNZ", "'UNE+1+G'UNZ");
    let cases = [
        (edifact(7).replace("UNT+3", "UNT+4"), "UCI+7+7 UCM+1+ORDERS:D:96A+4+29+UNT"),
        (edifact(7).replace("UNZ+1+7", "UNZ+1+8"), "UCI+7+4+28+UNZ"),
        (grouped.replace("UNE+1", "UNE+2"), "UCI+7+7 UCF+G+4+29+UNE"),
        (grouped.replace("UNT+3+1", "UNT+3+2"), "UCI+7+7 UCF+G+7 UCM+1+ORDERS:D:96A+4+28+UNT"),
    ];
    for (document, set_aside) in cases {
        assert_eq!(verdicts(&document, &terms(Fate::SetAside)), set_aside);
        assert_eq!(verdicts(&document, &terms(Fate::Delivered)), set_aside.replace("+4+", "+7+"));
        assert_eq!(verdicts(&document, &terms(Fate::Unchecked)), "UCI+7+7");
    }
    assert_eq!(verdicts(&edifact(7), &terms(Fate::SetAside)), "UCI+7+7 UCM+1+ORDERS:D:96A+4");
}

#[test]
fn ids_and_usage_have_their_codes() {
    let other = || vec!["OTHER".parse().unwrap()];
    let cases = [
        (Expected { senders: other(), ..Expected::default() }, "TA1*000000007*R*006 UCI+7+4+23+UNB"),
        (Expected { receivers: other(), ..Expected::default() }, "TA1*000000007*R*008 UCI+7+4+7+UNB"),
        (Expected { usage: Some(Usage::Test), ..Expected::default() }, "TA1*000000007*R*020 UCI+7+4+25+UNB"),
    ];
    for (expected, wanted) in cases {
        assert_eq!(verdicts(&(x12(7) + &edifact(7)), &ReplyTerms { expected, ..terms(Fate::SetAside) }), wanted);
    }
}

#[test]
fn an_acknowledgement_is_never_acknowledged() {
    let delivered = terms(Fate::Delivered);
    for document in [x12(7), edifact(7), x12(7).replace("IEA*1*000000007~", "")] {
        let asking = reply(&document, &delivered).replace("*0*P*", "*1*P*");
        assert_eq!(reply(&asking, &delivered), "");
        assert_eq!(reply(&asking[..asking.len() - 12], &delivered), "");
    }

    let acknowledgements = "GS*FA*US*THEM*20260101*1200*8*X*004010~ST*997*1~SE*2*1~GE*1*8~IEA*2";
    assert_eq!(reply(&x12(7).replace("IEA*1", acknowledgements), &delivered), reply(&x12(7), &delivered));
}

#[test]
fn numbers_run_on_without_gaps_and_start_again_after_the_last() {
    let other_group = "GS*IN*US*BILLS*20260101*1200*8*X*004010~ST*810*1~SE*2*1~GE*1*8~IEA*2";
    let document = [x12(1).replace("IEA*1*000000001~", ""), x12(2).replace("IEA*1", other_group), edifact(3)].concat();
    let delivered = terms(Fate::Delivered);

    assert_eq!(write(document.as_bytes(), &delivered, stamp(100)).1, ControlNumbers { interchange: 103, group: 102 });
    let after_the_last = write(document.as_bytes(), &delivered, stamp(LAST_CONTROL_NUMBER)).1;
    assert_eq!(after_the_last, ControlNumbers { interchange: 42, group: 41 });
}

#[test]
fn a_reply_is_spelled_as_the_document_is() {
    let delivered = terms(Fate::Delivered);
    let plain = reply(&x12(7), &delivered);
    for terminator in ["~\r\n", "\n", "\r\n", "\x1c", "\u{2026}\n"] {
        assert_eq!(reply(&x12(7).replace('~', terminator), &delivered), plain.replace('~', terminator));
    }

    let ebcdic = |text: &str| charset::Table::to("ibm500-nl").unwrap().apply(text.replace('~', "!\n").as_bytes());
    let expected = charset::Table::to("ibm500").unwrap().apply(plain.replace('~', "!").as_bytes());
    assert_eq!(write(&ebcdic(&x12(7)), &delivered, stamp(0)).0, expected);

    for document in spellings(7) {
        let (reply, next) = write(document.as_bytes(), &delivered, stamp(0));
        assert_eq!((findings(&reply), next.interchange), (String::new(), 41), "{document:?}");
    }
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn the_reply_to_a_damaged_document_is_sound(
        is_x12: bool, is_set_aside: bool, damage in prop::collection::vec((any::<prop::sample::Index>(), "[ -~]"), 0..6),
    ) {
        let (mut document, header) = if is_x12 { (two_orders(), 106) } else { (edifact(7), 33) };
        for (place, character) in damage {
            let at = header + place.index(document.len() - header);
            document.replace_range(at..=at, &character);
        }
        let fate = if is_set_aside { Fate::SetAside } else { Fate::Delivered };
        prop_assert_eq!(findings(reply(&document, &terms(fate)).as_bytes()), "");
    }
}
