use super::{Envelope, Scanner, charset};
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

#[test]
fn data_is_not_taken_for_an_envelope() {
    let (x12, edifact) = (scan(X12, 1000).unwrap(), scan(EDIFACT, 1000).unwrap());
    assert_eq!(x12.to_row(), r#"["X12","US","THEM",["850","997"],["000000042"],["007"],["0001","0002"],["4711"]]"#);
    assert_eq!(edifact.to_row(), r#"["EDIFACT","U^S","THEM!",["ORDERS"],["A%1"],[],["M1"],["PO-9"]]"#);
    assert_eq!([&x12.awaits[..], &edifact.awaits].concat(), ["PO group 7", "interchange A%1"]);
    let answers = [&x12, &edifact].map(|edi| (&*edi.acknowledges[0].key, edi.acknowledges[0].is_accepted));
    assert_eq!(answers, [("IN group 12", false), ("interchange 9", false)]);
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
    fn damaged_documents_read_the_same_in_any_blocks(
        is_x12: bool, block in 1usize..200, damage in prop::collection::vec(any::<(prop::sample::Index, u8)>(), 0..8),
    ) {
        let mut bytes = if is_x12 { X12 } else { EDIFACT }.to_vec();
        damage.into_iter().for_each(|(at, byte)| *at.get_mut(&mut bytes) = byte);
        prop_assert_eq!(scan(&bytes, block), scan(&bytes, 1000));
    }
}
