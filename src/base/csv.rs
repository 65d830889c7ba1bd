//! CSV that is safe to open in a spreadsheet.

use super::text;

/// Excel reads UTF-8 only after a byte order mark.
pub const BYTE_ORDER_MARK: &str = "\u{feff}";

/// A spreadsheet takes text that starts with one of these signs for a formula, unless a quote comes first.
pub fn cell(value: &str) -> String {
    let text = text::printable(value);
    let is_formula = text.trim_start().starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']);
    if is_formula { format!("'{text}") } else { text.into_owned() }
}

/// Everything is quoted, since some spreadsheets split at a semicolon.
pub fn lines<Row: IntoIterator<Item = String>>(rows: impl IntoIterator<Item = Row>) -> String {
    let mut writer = csv::WriterBuilder::new()
        .quote_style(csv::QuoteStyle::Always)
        .terminator(csv::Terminator::CRLF)
        .flexible(true)
        .from_writer(Vec::new());
    for row in rows {
        writer.write_record(row).expect("writing to memory does not fail");
    }
    String::from_utf8_lossy(&writer.into_inner().expect("writing to memory does not fail")).into_owned()
}
