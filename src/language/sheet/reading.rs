//! From a file, as any spreadsheet saves it, to its rows.

use super::{
    columns::{Column, Content},
    rows::RowReader,
};
use crate::{
    base::{
        fault::{Cause, Result, refuse},
        text,
    },
    operations::{PresentPartners, Sheet, SheetNote},
};

const SEPARATORS: [u8; 4] = [b',', b';', b'\t', b'|'];
const LONGEST_NAME_SHOWN: usize = 60;
const MOST_ROWS: usize = 20_000;
/// A title and remarks may stand above the header.
const LAST_HEADER_ROW: usize = 20;

pub(super) struct Row {
    /// As a spreadsheet counts them.
    pub number: usize,
    pub cells: Vec<String>,
}

pub fn read(content: &[u8], present: &PresentPartners) -> Result<Sheet> {
    if content.starts_with(b"PK\x03\x04") || content.starts_with(b"\xd0\xcf\x11\xe0") {
        refuse!(BadParameter, "the file is a workbook; save it as CSV");
    }
    let text = text::decode_file(content);
    let (header, rows) = split(&text)?;

    let mut errors = Vec::new();
    let columns = columns_of(&header, &mut errors);
    if !errors.is_empty() {
        return Ok(Sheet { errors, ..Sheet::default() });
    }

    let mut reader = RowReader::new(columns, present);
    for row in rows.iter().filter(|row| row.cells != header.cells) {
        reader.read(row)?;
    }
    Ok(reader.finish())
}

/// The header, and the rows below it that are not empty.
fn split(text: &str) -> Result<(Row, Vec<Row>)> {
    let is_header = |row: &Row| row.cells.iter().any(|cell| plain_name(cell) == "name");

    for separator in SEPARATORS {
        let mut rows = rows(text, separator).filter(|row| row.cells.iter().any(|cell| !cell.is_empty()));
        let Some(header) = rows.by_ref().take(LAST_HEADER_ROW).find(is_header) else { continue };

        let rows: Vec<_> = rows.take(MOST_ROWS + 1).collect();
        if rows.len() > MOST_ROWS {
            refuse!(BadParameter, "the file has more than {MOST_ROWS} rows; split it");
        }
        return Ok((header, rows));
    }
    Err(Cause::BadParameter.because("no row names the columns; the first needs at least one that is called name"))
}

fn rows(text: &str, separator: u8) -> impl Iterator<Item = Row> {
    let mut format = csv::ReaderBuilder::new();
    format.delimiter(separator).has_headers(false).flexible(true);

    // The reader passes over empty lines, which a spreadsheet counts. It reports them as the start of the next record.
    let mut number = 0;
    format.from_reader(text.as_bytes()).into_records().map_while(std::result::Result::ok).map(move |record| {
        let start = record.position().map_or(0, |position| position.byte() as usize);
        number += 1 + text.as_bytes()[start..].iter().take_while(|byte| **byte == b'\n').count();
        Row { number, cells: record.iter().map(unguarded).collect() }
    })
}

/// Without the padding, and without the quote that keeps a spreadsheet from taking a line for a formula.
fn unguarded(cell: &str) -> String {
    let line = |line: &str| match line.strip_prefix('\'') {
        Some(rest) if crate::base::csv::cell(rest) == line => rest.to_owned(),
        _ => line.to_owned(),
    };
    cell.trim().split('\n').map(line).collect::<Vec<_>>().join("\n")
}

/// Letter case and the sign between words do not matter.
fn plain_name(name: &str) -> String {
    let words = name.split(|letter: char| !letter.is_alphanumeric()).filter(|word| !word.is_empty());
    words.collect::<Vec<_>>().join("_").to_lowercase()
}

/// `None` stands for a column without a name.
fn columns_of(header: &Row, errors: &mut Vec<SheetNote>) -> Vec<Option<Column>> {
    let all = Column::all();
    let mut columns: Vec<Option<Column>> = Vec::new();

    for name in &header.cells {
        let found = all.iter().find(|column| plain_name(&column.name) == plain_name(name));
        let complaint = match found {
            Some(column) if columns.iter().flatten().any(|earlier| earlier.name == column.name) => {
                Some("the file has this column twice".to_owned())
            }
            None if !name.is_empty() => Some(unknown(name, &all)),
            _ => None,
        };
        let column = Some(text::printable(text::clip(name, LONGEST_NAME_SHOWN)).into_owned());
        errors.extend(complaint.map(|text| SheetNote { row: header.number, column, text }));
        columns.push(found.cloned());
    }
    columns
}

fn unknown(name: &str, all: &[Column]) -> String {
    let ending = format!(".{}", plain_name(name));
    let with_side =
        all.iter().find(|column| matches!(column.content, Content::Setting(..)) && column.name.ends_with(&ending));
    let nearest = || text::nearest(name, all.iter().map(|column| column.name.as_str()));

    match with_side.map(|column| column.name.as_str()).or_else(nearest) {
        Some(meant) => format!("a partner has no such field; did you mean {meant}?"),
        None => "a partner has no such field; remove the column".to_owned(),
    }
}
