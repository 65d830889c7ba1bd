//! `p2pagent edi`.

use super::*;
use serde_json::json;

fn edi(content: impl AsRef<[u8]>, options: &[&str]) -> Output {
    let home = Home::new();
    home.write("file.edi", content);
    home.run(&[&["edi", "file.edi"], options].concat())
}

fn as_json(content: impl AsRef<[u8]>) -> Value {
    let output = edi(content, &["--json"]);
    let read: Value = serde_json::from_str(&output.stdout).expect(&output.text);
    assert_eq!(output.code == 0, read["ok"] == true);
    read
}

#[test]
fn it_prints_each_envelope_and_segment_and_ends_with_the_problems() {
    let output = edi(x12(7).replace("SE*3", "N1*\x1b[2J~SE*3").replace('*', "\x1d"), &[]);
    let lines: Vec<_> = output.stdout.lines().collect();

    assert_eq!(
        (output.code, lines[0]),
        (1, "X12 interchange 000000007 from ZZ:RETAIL to ZZ:ACME, version 00401, production")
    );
    assert_eq!(
        lines[4..8],
        ["    850 transaction set 0001", "      ST*850*0001", "      BEG*00*SA*7", "      N1*\\u{1b}[2J"]
    );
    assert_eq!(lines.last(), Some(&"  850 transaction set 0001 has 4 segments, but its SE says 3"));
    assert_eq!(edi(edifact(7), &[]).code, 0);
}

#[test]
fn its_json_has_one_shape_for_both_standards() {
    let note = "x".repeat(2000);
    let read = as_json(x12(7).replace("SA*7", &format!("A>B*{note}")) + &edifact(8).replace("220+8", "220+A?+B:C"));
    let [x12, edifact] = [0, 1].map(|index| &read["interchanges"][index]);

    assert_eq!(read["totals"], json!({ "interchanges": 2, "groups": 1, "sets": 2, "problems": 0 }));
    assert_eq!(x12["sender"], json!({ "qualifier": "ZZ", "id": "RETAIL" }));
    assert_eq!(x12["groups"][0]["sets"][0]["segments"][1], json!(["BEG", "00", ["A", "B"], note]));
    assert_eq!(x12["groups"][0]["segments"][1], json!(["GE", "1", "7"]));
    assert_eq!(edifact["groups"][0]["control"], Value::Null);
    assert_eq!(edifact["groups"][0]["sets"][0]["segments"][1], json!(["BGM", "220", ["A+B", "C"]]));
    assert_eq!(edifact["segments"][1], json!(["UNZ", "1", "8"]));
}

#[test]
fn a_file_that_is_cut_short_or_no_edi_fails_with_the_cause() {
    let whole = x12(7) + &edifact(8);
    for length in (5..whole.len() - 1).step_by(23) {
        assert_eq!(as_json(&whole[..length])["ok"], false, "{length}");
    }
    let output = edi("Dear partner", &["--json"]);
    assert_eq!((output.code, &*output.stdout), (1, ""));
    assert_has(output.text, "file.edi is neither X12 nor EDIFACT");
}
