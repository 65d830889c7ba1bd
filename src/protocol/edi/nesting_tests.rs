//! The envelopes that the scanner tells of, and what it finds wrong with them.

use super::{
    tests::{edifact, spellings, x12, x12_with},
    *,
};
use proptest::prelude::*;

/// One line for each envelope that has ended, and one for each flaw.
#[derive(Debug, Default, PartialEq)]
struct Told {
    envelopes: Vec<String>,
    flaws: Vec<String>,
}

impl Told {
    fn note(&mut self, name: String, count: u64, flaws: &[Flaw], trailer: &str) {
        self.flaws.extend(flaws.iter().map(|flaw| format!("{name} {}", flaw.describe(trailer))));
        self.envelopes.push(format!("{name}: {count}"));
    }
}

impl Observer for Told {
    fn set_ended(&mut self, _: Within, set: &Set) {
        self.note(format!("{} {}", set.kind, set.control), set.segments, &set.flaws, "SE");
    }

    fn group_ended(&mut self, _: &Interchange, group: &Group) {
        self.note(format!("group {}", group.control), group.sets, &group.flaws, "GE");
    }

    fn interchange_ended(&mut self, interchange: &Interchange) {
        self.note(format!("interchange {}", interchange.control), interchange.sets, &interchange.flaws, "IEA");
    }
}

fn read_in(document: &[u8], block: usize) -> Told {
    let mut scanner = Scanner::new(Told::default());
    for bytes in document.chunks(block) {
        scanner.feed(bytes);
    }
    scanner.end().1
}

#[track_caller]
fn read(document: impl AsRef<[u8]>) -> Told {
    let whole = read_in(document.as_ref(), usize::MAX);
    assert_eq!(read_in(document.as_ref(), 1), whole);
    whole
}

const NONE: [&str; 0] = [];

#[test]
fn a_sound_interchange_has_no_flaw_however_it_is_spelled() {
    let is_sound = |text: &String| !text.contains("is data") && (text.contains("IEA") || text.contains("UNZ"));
    for first in spellings(1).into_iter().filter(is_sound) {
        assert_eq!(read(&first).flaws, NONE, "{first:?}");
        for second in spellings(2).into_iter().filter(is_sound) {
            let both = format!("{first}{second}");
            assert_eq!(read_in(both.as_bytes(), 7).flaws, NONE, "{both:?}");
        }
    }
    assert_eq!(read(x12(7)).envelopes, ["850 0001: 3", "group 7: 1", "interchange 000000007: 1"]);
    assert_eq!(read(edifact(7)).envelopes, ["ORDERS 1: 3", "interchange 7: 1"]);
}

#[test]
fn what_only_looks_like_a_terminator_or_a_trailer_is_not_counted() {
    let sound = [
        x12_with(1, "ST*850*0001~N1*ST*Sk\u{e6}rbæk~SE*3*0001~").replace('~', "\u{2026}"),
        x12_with(1, "ST*275*0001~BIN*12*~SE*2*0001~~~SE*3*0001~"),
        x12(1).replace("~GS*", "~TA1*000000042*260101*1200*A*000~GS*").replace("GE*1*1", "GE*01*001"),
        x12(1).trim_end_matches('~').to_owned() + "  \x1a",
        edifact(1).replace("+1'UNH", "+LUNA'UNH").replace("UNZ+1+1", "UNZ+1+LUNA"),
        edifact(1).replace("+1'UNH", "+A?'B'UNH").replace("UNZ+1+1", "UNZ+1+A?'B"),
        edifact(1).replace("'UNZ+1", "'UNO+P1+1:A+13:PDF+4'UNZ'UNP+4+P1'UNZ+2"),
        edifact(1).replace("'UNH", "'UNG+ORDERS+A+B+260101:1200+G1'UNH").replace("'UNZ", "'UNE+1+G1'UNZ"),
    ];
    for document in sound {
        assert_eq!(read(&document).flaws, NONE, "{document:?}");
    }
}

#[test]
fn ebcdic_is_read_as_it_travels() {
    for page in charset::NAMES {
        for document in [x12(1), x12(1).replace('~', "~\n"), x12(1).replace('~', "\n"), edifact(1)] {
            assert_eq!(read(charset::Table::to(page).unwrap().apply(document.as_bytes())), read(&document), "{page}");
        }
    }
}

#[test]
fn each_flaw_is_found_on_its_own_envelope() {
    let cases = [
        ("SE*3*", "SE*4*", "850 0001 has 3 segments, but its SE says 4"),
        ("SE*3*0001", "SE*3*1", "850 0001 has another control number in its SE: 1"),
        ("SE*3*0001~", "", "850 0001 has no SE segment, so it may be cut short"),
        ("ST*850", "ST*", " 0001 does not name its type"),
        ("GE*1*", "GE*2*", "group 7 has 1 transaction set, but its GE says 2"),
        ("GE*1*7", "GE*1*8", "group 7 has another control number in its GE: 8"),
        ("GE*1*7~", "", "group 7 has no GE segment, so it may be cut short"),
        ("GE*1*", "ST*850*0001~SE*2*0001~GE*2*", "850 0001 has the control number of an earlier one in this file"),
        ("IEA*1*", "IEA**", "interchange 000000007 has 1 group, but its IEA says nothing"),
        ("IEA*1*000000007", "IEA*1*8", "interchange 000000007 has another control number in its IEA: 8"),
        ("IEA*1*000000007~", "", "interchange 000000007 has no IEA segment, so it may be cut short"),
        ("~GE*", "~CTT*1~N1*X~GE*", "interchange 000000007 has a segment that is out of place: CTT"),
        ("000000007", "00000000A", "interchange 00000000A has no valid control number"),
    ];
    for (sound, damaged, flaw) in cases {
        assert_eq!(read(x12(7).replace(sound, damaged)).flaws, [flaw]);
    }

    let twice = read([x12(7), x12(7).replace("THEM", "SHOP"), x12(7)].concat());
    assert_eq!(twice.flaws, ["interchange 000000007 has the control number of an earlier one in this file"]);
    assert_eq!(read("UNB+UNOA:3+US+THEM+260101:1200+1'UNZ+0+1'").flaws, ["interchange 1 holds no message"]);
}

#[test]
fn a_header_that_cannot_be_read_is_a_finding_only_where_a_header_belongs() {
    let findings = |document: &str| {
        let mut scanner = Scanner::default();
        scanner.feed(document.as_bytes());
        scanner.survey().unreadable_headers().concat()
    };
    for document in ["ISA*00*cut short", "\u{feff}UNB+UNOA:3+US'", &(x12(1) + "ISA*00")] {
        assert_eq!(findings(document), "an interchange begins with an ISA, UNA or UNB that cannot be read");
    }
    for document in ["", "ISAAC", "Send an ISA* too", "<a>ISA*00</a>", &format!("$$ADD BID='VISA*ORDERS'\n{}", x12(1))]
    {
        assert_eq!(findings(document), "", "{document}");
    }
}

#[test]
fn an_id_is_written_with_its_qualifier_first() {
    assert_eq!("ZZ:A:B".parse::<PartyId>().unwrap().to_string(), "ZZ:A:B");
    assert_eq!("5400110000009:14".parse::<PartyId>().unwrap_err(), "the qualifier comes first, as in 14:5400110000009");
    for wrong in ["", "ZZ:", ":RETAIL", "ZZ*RETAIL", "ZZ:*"] {
        assert!(wrong.parse::<PartyId>().is_err(), "{wrong}");
    }
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn a_file_that_is_cut_short_never_reads_as_sound(is_x12: bool, cut in any::<prop::sample::Index>()) {
        let document = if is_x12 { x12(7) } else { edifact(7) };
        let told = read(&document[..cut.index(document.len() - 1)]);
        prop_assert!(told.envelopes.is_empty() || !told.flaws.is_empty());
    }

    #[test]
    fn every_set_is_told_with_its_own_count(sizes in prop::collection::vec(0usize..5, 1..150), width in 2usize..200) {
        let set = |(index, size): (usize, &usize)| format!("ST*850*{index}~{}SE*{}*{index}~", "N1*ST~".repeat(*size), size + 2);
        let sets: String = sizes.iter().enumerate().map(set).collect();
        let document = x12_with(1, &sets).replace("GE*1*", &format!("GE*{}*", sizes.len()));

        let told = read_in(&document.as_bytes().chunks(width).collect::<Vec<_>>().join(&b"\r\n"[..]), 100);
        prop_assert_eq!(told.envelopes.len(), sizes.len() + 2);
        prop_assert_eq!(told.flaws, NONE);
    }

    #[test]
    fn envelopes_in_any_order_are_told_the_same_in_any_blocks(
        tail in "((GS|ST|SE|GE|IEA|ISA|N1|BIN)(\\*[12]){0,7}~?|(UNG|UNH|UNT|UNE|UNZ|UNO|UNB)(\\+[12]){0,5}'?|\n){0,30}",
        is_x12: bool, block in 1usize..50,
    ) {
        let start = if is_x12 { x12(1).replace("IEA", "N1") } else { edifact(1).replace("UNZ", "FTX") };
        let document = start + &tail;
        prop_assert_eq!(read_in(document.as_bytes(), block), read_in(document.as_bytes(), usize::MAX));
    }
}
