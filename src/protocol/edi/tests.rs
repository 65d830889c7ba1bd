use super::{Envelope, Parties, Scanner, Verdict, acknowledgement::MAX_ACKNOWLEDGEMENTS, charset, fitting};
use proptest::prelude::*;
use std::{
    io::Write,
    process::{Command, Stdio},
};

const X12: &[u8] = b"ISA*00*          *00*          *ZZ*US             *ZZ*THEM           *260101*1200*U*00401*000000042*0*P*>~\
GS*PO*US*THEM*20260101*1200*007*X*004010~ST*850*0001~BEG*00*SA*4711~BIN*14*~ST*666*0666~x~SE*3*0001~ST*997*0002~AK1*IN*012~AK9*P*2*2*1~GE*1*7~";
const EDIFACT: &[u8] =
    b"UNA|^.! %UNB^UNOA|3^U!^S|1^THEM!!^260101|1200^A!%1%UNH^M1^ORDERS|D|96A%BGM^220^PO-9%FTX^!%UNH^M2^WRONG%UCI^9^A^B^7%UCM^1^X^4%";

fn scan(bytes: &[u8], block: usize) -> Option<Envelope> {
    let mut scanner = Scanner::default();
    bytes.chunks(block).for_each(|block| scanner.feed(block));
    scanner.finish()
}

fn awaited(envelope: &Envelope) -> Vec<&str> {
    envelope.awaits.iter().map(|awaited| awaited.name.as_str()).collect()
}

fn answers(document: impl AsRef<[u8]>) -> Vec<String> {
    let all = scan(document.as_ref(), 1000).unwrap().acknowledges;
    all.iter().map(|one| format!("{} {}: {}", one.subject, one.verdict.name(), one.reason)).collect()
}

/// An interchange with the usual separators, whose control number is also that of its group and its order.
pub(super) fn x12_with(control: u32, body: &str) -> String {
    let isa = format!("ISA*00*{0:10}*00*{0:10}*ZZ*{1:15}*ZZ*{2:15}*260101*1200*U*00401", "", "US", "THEM");
    format!(
        "{isa}*{control:09}*0*P*>~GS*PO*US*THEM*20260101*1200*{control}*X*004010~{body}GE*1*{control}~IEA*1*{control:09}~"
    )
}

pub(super) fn x12(control: u32) -> String {
    x12_with(control, &format!("ST*850*0001~BEG*00*SA*{control}~SE*3*0001~"))
}

pub(super) fn edifact(control: u32) -> String {
    format!("UNB+UNOA:3+US+THEM+260101:1200+{control}'UNH+1+ORDERS:D:96A'BGM+220+{control}'UNT+3+1'UNZ+1+{control}'")
}

/// The same in blocks of any size.
#[track_caller]
fn orders_in(document: impl AsRef<[u8]>) -> Vec<String> {
    let document = document.as_ref();
    let whole = scan(document, usize::MAX);
    for block in [1, 3, 100, 1024] {
        assert_eq!(scan(document, block), whole, "in blocks of {block}");
    }
    whole.map(|envelope| envelope.references).unwrap_or_default()
}

/// Interchanges as senders really write them. Each holds the order with this number.
pub(super) fn spellings(control: u32) -> Vec<String> {
    let x12 = x12(control);
    let edifact = edifact(control);
    let other_edifact = edifact.replace('+', "^").replace(':', "|").replace('\'', "%");
    vec![
        x12.clone(),
        x12.replace('*', "|").replace('~', "!"),
        x12.replace('*', "|").replace('~', "*").replace('|', "~"),
        x12.replace('~', "~\r\n"),
        x12.replace('~', "\n"),
        x12.replace('~', "\r"),
        x12.replace('~', "\n").replacen('\n', "\r\n", 1),
        x12.replace('~', "\u{2026}\n"),
        x12.replace('*', "\u{a6}").replace('~', "\u{a7}"),
        x12.replace('*', "\x1d").replace('~', "\x1c"),
        x12.replace('~', " ~   "),
        x12.replace("  ", ""),
        x12.replace(">~", "~"),
        x12.replace(">~", "~").replace('~', "\n"),
        x12.replace("~ST*", "~ISA*is data*here~N1*ST*ISAAC~ISAAC*1~ST*"),
        x12.trim_end_matches('~').to_owned() + "\n",
        x12[..x12.find("GE*").unwrap()].to_owned(),
        edifact.clone(),
        format!("UNA:+.? '\r\n{edifact}"),
        format!("UNA:+.?'{edifact}"),
        format!("UNA:+.?*'{edifact}"),
        format!("UNA:+.? '      \n{edifact}"),
        format!("'UNA:+.? '\n{edifact}"),
        format!("UNA:+.? \n{}", edifact.replace('\'', "\n")),
        format!("UNA|^.! %{other_edifact}"),
        format!("UNA|^.! %{edifact}"),
        edifact.replace('+', "\x1d").replace(':', "\x1f").replace('\'', "\x1c"),
        edifact.replace("'UNH", "'UNA+is data'FTX+UNA+UNB+?'UNZ+1'UNH"),
    ]
}

#[test]
fn each_interchange_of_a_file_has_separators_of_its_own() {
    for first in spellings(1) {
        assert_eq!(orders_in(&first), ["1"], "{first:?}");
        for second in spellings(2) {
            let both = format!("{first}{second}");
            assert_eq!(orders_in(&both), ["1", "2"], "{both:?}");
        }
    }
}

#[test]
fn one_una_may_serve_several_interchanges() {
    let respelled = |control| edifact(control).replace('\'', "~");
    assert_eq!(orders_in(format!("UNA:+.? ~{}{}{}", respelled(1), respelled(2), edifact(3))), ["1", "2", "3"]);
}

#[test]
fn what_comes_before_and_between_interchanges_is_passed_over() {
    let sage = "DOC+01=server\\files\\LUNA+02=9215001+11=UNA SA+12=UNB+35={55D5}'UNA:+,? '";
    assert_eq!(orders_in(format!("{sage}{}", edifact(1))), ["1"]);

    for preamble in ["\u{feff}", "\0\0 \r\n", "$$ADD ID=MAILBOX BID='VISA*ORDERS'\n", "HEADER"] {
        assert_eq!(orders_in(format!("{preamble}{}", x12(1))), ["1"], "{preamble:?}");
    }
    assert_eq!(orders_in(format!("{}{}\x1a{}", x12(1), " \0".repeat(5000), edifact(2))), ["1", "2"]);

    let text = format!("\u{feff}{}{}", x12(1).replace('~', "\r\n"), edifact(2));
    assert_eq!(orders_in(text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>()), ["1", "2"]);
    assert_eq!(orders_in(text.encode_utf16().flat_map(u16::to_be_bytes).collect::<Vec<_>>()), ["1", "2"]);
}

#[test]
fn a_document_that_only_quotes_an_interchange_has_no_envelope() {
    for start in
        ["<?xml version='1.0'?><edi>", "\u{feff} {\"edi\": \"", "%PDF-1.7\n", "PK\x03\x04", &"text ".repeat(1000)]
    {
        assert_eq!(scan(format!("{start}{}", x12(1)).as_bytes(), 100), None, "{start:.20}");
    }
    for text in ["Send the UNB+UNOA segment, and an ISA* too. Don't wait.", &"ISA*".repeat(100_000), "UNA"] {
        assert_eq!(scan(text.as_bytes(), 100), None, "{text:.20}");
    }
}

#[test]
fn binary_data_is_not_read_as_segments() {
    let data = "x~BEG*00*SA*666~IEA*1~";
    for segment in [format!("BIN*{}*{data}", data.len()), format!("BDS*NOF*{}*{data}", data.len())] {
        assert_eq!(orders_in(x12_with(1, &format!("ST*275*1~{segment}~BEG*00*SA*1~"))), ["1"]);
    }

    let data = "x'BGM+220+666'UNZ+1'";
    let package = format!("'UNO+P1+1:A+13:PDF+{}'{data}UNP+{0}+P1'UNH", data.len());
    assert_eq!(orders_in(edifact(1).replace("'UNH", &package)), ["1"]);
}

#[test]
fn only_the_codes_that_x12_lists_as_accepting_accept() {
    let read = |body: &str| answers(x12_with(1, &format!("ST*997*1~AK1*PO*7~{body}SE*9*1~")));

    for code in ["A", "E"] {
        assert_eq!(
            read(&format!("AK2*850*1~AK5*{code}~AK9*{code}*1*1*1~")),
            [format!("PO group 7 accepted: code {code}")]
        );
    }
    for code in ["M", "P", "R", "W", "X", "Z"] {
        assert_eq!(read(&format!("AK9*{code}*1*1*0~")), [format!("PO group 7 rejected: code {code}")]);
        for tag in ["AK5", "IK5"] {
            let body = format!("AK2*850*0002~{tag}*{code}*5~AK2*850*0003~{tag}*A~AK9*E*2*2*2~");
            assert_eq!(read(&body), [format!("PO group 7 rejected: code {code} for transaction set 0002")]);
        }
    }
    let objection = |notes: &str| read(&format!("AK2*850*1~AK3*BEG*2**7~AK5*E~AK2*850*2~{notes}AK5*R~")).remove(0);
    let rejected = "PO group 7 rejected: code R for transaction set 2";
    assert_eq!(objection(""), rejected);
    assert_eq!(
        objection("AK3*IT1*7**8~AK4*2*358*1~AK4*3*355*7~"),
        format!("{rejected}: a mandatory element is missing in segment 7 (IT1)")
    );
    assert_eq!(
        objection("IK3*N1*4**3~IK3*IT1*7**8~IK4*2*358*1~"),
        format!("{rejected}: segment 4 (N1) is mandatory and missing, and 1 more segment(s) have errors")
    );
    assert_eq!(read("AK9**1*1*1~"), ["PO group 7 rejected: no code"]);
    assert_eq!(read("AK9*E*3*3*2~"), ["PO group 7 rejected: code E, but only 2 of 3 transaction sets accepted"]);

    // Without its AK9 a 997 can reject, but not accept.
    assert_eq!(read("AK2*850*1~AK5*R~"), ["PO group 7 rejected: code R for transaction set 1"]);
    assert_eq!(read("AK2*850*1~AK5*A~"), [""; 0]);
    assert_eq!(read("AK2*850*1~AK5*R~AK9*R~ST*997*2~AK1*PO*8~AK9*A~")[1], "PO group 8 accepted: code A");
}

#[test]
fn a_ta1_rejects_an_interchange_but_accepts_no_group() {
    let read = |code: &str| answers(x12(1).replace("~GS*", &format!("~TA1*42*260101*1200*{code}*006~GS*")));

    assert_eq!(read("R"), ["interchange 000000042 rejected: code R in a TA1, note 006"]);
    assert_eq!(read("?").len(), 1);
    assert_eq!([read("A"), read("E")].concat(), [""; 0]);
}

#[test]
fn only_the_codes_that_edifact_lists_as_accepting_accept() {
    let read =
        |body: String| answers(format!("UNB+UNOA:3+THEM+US+260101:1200+1'UNH+1+CONTRL:D:3'UCI+X7+US+THEM+{body}'"));

    for code in ["1", "2", "5", "7", "8"] {
        assert_eq!(read(format!("{code}'UCM+1+ORDERS+7")), [format!("interchange X7 accepted: code {code}")]);
    }
    for code in ["3", "4", "6", "9"] {
        let rejected = format!("interchange X7 rejected: code {code}");
        assert_eq!(read(code.to_owned()), [rejected.as_str()]);
        assert_eq!(read(format!("7'UCF+G1+US+THEM+{code}")), [format!("{rejected} for group G1")]);
        assert_eq!(
            read(format!("7'UCM+M1+ORDERS:D:96A+{code}'UCM+M2+ORDERS+7")),
            [format!("{rejected} for ORDERS M1")]
        );
    }
    assert_eq!(read(String::new()), ["interchange X7 rejected: no code"]);
}

#[test]
fn no_number_of_acceptances_hides_a_rejection() {
    let acceptances = "ST*997*1~AK1*PO*1~AK9*A~".repeat(MAX_ACKNOWLEDGEMENTS + 5);
    let envelope = scan(x12_with(1, &format!("{acceptances}ST*997*2~AK1*PO*2~AK9*R~")).as_bytes(), 1000).unwrap();

    assert_eq!(envelope.acknowledges.last().unwrap().verdict, Verdict::Rejected);
    assert_eq!((envelope.acknowledges.len(), envelope.unread_acknowledgements), (MAX_ACKNOWLEDGEMENTS + 1, 5));
}

#[test]
fn groups_with_one_number_are_awaited_apart() {
    let document = [x12(7), x12(7), x12(7).replace("THEM", "SHOP"), edifact(7), edifact(7).replace("THEM", "SHOP")];
    assert_eq!(
        awaited(&scan(document.concat().as_bytes(), 1000).unwrap()),
        ["PO group 7", "PO group 7 of interchange 000000007 to SHOP", "interchange 7", "interchange 7 to SHOP"]
    );
}

#[test]
fn an_id_that_we_never_use_rules_nothing_out_and_decides_nothing() {
    let to = |receiver| Parties::x12("US", receiver);
    let choose = |sends: &[&Parties], from| {
        fitting::<()>(sends, &to(from), |test| Ok([to("NORTH"), to("SOUTH")].iter().any(test))).unwrap()
    };

    assert_eq!(choose(&[&to("NORTH"), &to("SOUTH")], "SOUTH"), Some(1));
    assert_eq!(choose(&[&to("NORTH")], "SOUTH"), None);
    assert_eq!(choose(&[&to("NORTH"), &to("NORTH")], "ALIAS"), Some(0));
    assert_eq!(choose(&[&to("NORTH"), &to("SOUTH")], "ALIAS"), None);
    assert_eq!(choose(&[&to("NORTH"), &Parties::default()], "SOUTH"), Some(1));
}

#[test]
fn data_is_not_taken_for_an_envelope() {
    let (x12, edifact) = (scan(X12, 1000).unwrap(), scan(EDIFACT, 1000).unwrap());
    assert_eq!(x12.to_row(), r#"["X12","US","THEM",["850","997"],["000000042"],["007"],["0001","0002"],["4711"]]"#);
    assert_eq!(edifact.to_row(), r#"["EDIFACT","U^S","THEM!",["ORDERS"],["A%1"],[],["M1"],["PO-9"]]"#);
    assert_eq!([awaited(&x12), awaited(&edifact)].concat(), ["PO group 7", "interchange A%1"]);
    assert_eq!(answers(X12), ["IN group 12 rejected: code P"]);
    assert_eq!(answers(EDIFACT), ["interchange 9 rejected: code 4 for X 1"]);
    assert_eq!(serde_json::from_str::<Envelope>(&x12.to_row()).unwrap().documents, x12.documents);
}

#[test]
fn the_code_pages_are_those_of_iconv() {
    let all: Vec<u8> = (0..=255).collect();
    for name in &charset::NAMES[..3] {
        let mut iconv = Command::new("iconv");
        let mut iconv =
            iconv.args(["-f", name, "-t", "latin1"]).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        iconv.stdin.take().unwrap().write_all(&all).unwrap();
        let wire = iconv.wait_with_output().unwrap().stdout;
        assert_eq!(charset::Table::from(name).unwrap().apply(&all), wire);
        assert_eq!(charset::Table::to(name).unwrap().apply(&wire), all);
    }
    assert_eq!(charset::Table::to("ibm1047-nl").unwrap().apply(b"A\n"), [0xc1, 0x15]);
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn wrapping_changes_nothing(width in 1usize..90, block in 1usize..200) {
        let wrapped = EDIFACT.chunks(width).collect::<Vec<_>>().join(&b"\r\n"[..]);
        prop_assert_eq!(scan(&wrapped, block), scan(EDIFACT, 1000));
    }

    #[test]
    fn wrapping_a_file_of_several_interchanges_changes_nothing(width in 2usize..130, block in 1usize..2000) {
        let file = [x12(1), x12(2).replace('*', "|").replace('~', "!"), edifact(3), x12(4)].concat().repeat(3);
        let wrapped = file.as_bytes().chunks(width).collect::<Vec<_>>().join(&b"\r\n"[..]);
        prop_assert_eq!(scan(&wrapped, block), scan(file.as_bytes(), 1000));
    }

    #[test]
    fn any_run_of_tags_and_separators_reads_the_same_in_any_blocks(
        tail in "(ISA|UNA|UNB|IEA|UNZ|BIN|UNO|AK9|UCI|1|[*+:~'? \n\u{2026}]|\\*{15}|\\+1\\+1){0,60}", start in 0usize..3, block in 1usize..50,
    ) {
        let document = [String::new(), x12(1).replace("IEA", "SE"), edifact(1).replace("UNZ", "UNT")][start].clone() + &tail;
        prop_assert_eq!(scan(document.as_bytes(), block), scan(document.as_bytes(), 5000));
    }

    #[test]
    fn damaged_documents_read_the_same_in_any_blocks(
        is_x12: bool, block in 1usize..200, damage in prop::collection::vec(any::<(prop::sample::Index, u8)>(), 0..8),
    ) {
        let mut bytes = if is_x12 { X12 } else { EDIFACT }.to_vec();
        damage.into_iter().for_each(|(at, byte)| *at.get_mut(&mut bytes) = byte);
        prop_assert_eq!(scan(&bytes, block), scan(&bytes, 1000));
    }
}
