//! Partners as CSV: a row for each, and a column for each control of the partner form.
//!
//! A cell has what was given for that partner, and is empty where the default applies. A cell that reads as it would be
//! exported changes nothing, so a file that is exported and imported again changes nothing.

mod columns;
mod reading;
mod rows;

pub use reading::read;

use super::{Reply, Shape};
use crate::{
    base::{csv, text},
    operations::{ImportedPartners, PartnerRecord},
};
use columns::Column;
use std::collections::BTreeMap;

/// The columns are the common ones, and those that some partner has a value in.
fn table(partners: &[PartnerRecord]) -> Vec<Vec<String>> {
    let is_used = |column: &Column| partners.iter().any(|partner| !column.cell(partner).is_empty());
    let columns: Vec<_> = Column::all().into_iter().filter(|column| column.is_common || is_used(column)).collect();

    let header = columns.iter().map(|column| column.name.clone()).collect();
    let rows = partners.iter().map(|partner| columns.iter().map(|column| column.cell(partner)).collect());
    std::iter::once(header).chain(rows).collect()
}

pub fn write(partners: &[PartnerRecord]) -> String {
    as_csv(&table(partners))
}

fn as_csv(table: &[Vec<String>]) -> String {
    csv::lines(table.iter().map(|row| row.iter().map(|cell| safe(cell))))
}

/// A cell may have several lines, each of which a spreadsheet must not take for a formula.
fn safe(cell: &str) -> String {
    cell.split('\n').map(csv::cell).collect::<Vec<_>>().join("\n")
}

pub(super) fn exported(partners: Vec<PartnerRecord>) -> Reply {
    let table = table(&partners);
    let by_column = |row| table[0].iter().zip(row).collect::<BTreeMap<_, &String>>();
    let rows: Vec<_> = table[1..].iter().map(by_column).collect();
    Reply::new(Shape::Help(as_csv(&table).replace("\r\n", "\n")), rows)
}

pub(super) fn imported(imported: ImportedPartners) -> Reply {
    let mut lines = Vec::new();
    for row in &imported.rows {
        let deed = if row.is_new { "adds" } else { "changes" };
        lines.push(format!("row {} {deed} {} of {}", row.row, text::quote(&row.name), text::quote(&row.us)));
        for cell in &row.cells {
            let shown = |value: &str| if value.is_empty() { "(empty)".to_owned() } else { value.replace('\n', "; ") };
            lines.push(format!("  {}: {} -> {}", cell.column, shown(&cell.before), shown(&cell.after)));
        }
    }
    lines.extend(imported.warnings.iter().map(|warning| format!("warning: {warning}")));

    let ImportedPartners { added, changed, unchanged, .. } = imported;
    let outcome = if imported.saved { "saved" } else { "nothing is saved" };
    lines.push(format!("{added} added, {changed} changed, {unchanged} unchanged; {outcome}"));

    let errors: Vec<_> = imported.errors.iter().map(ToString::to_string).collect();
    if errors.is_empty() {
        return Reply::done_with(lines.join("\n"), imported);
    }
    let reason = format!("nothing is saved, since the file has {} error(s):\n{}", errors.len(), errors.join("\n"));
    let mut reply = Reply::note("", imported).unless(Some(reason));
    reply.data["ok"] = false.into();
    reply
}
