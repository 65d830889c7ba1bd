//! The record of changes, as the console shows it.

use super::{Reply, Shape};
use crate::{
    base::{log, text},
    operations::{ChangePage, ChangeRow},
};

/// The most that `--limit` takes. An export has that many unless it is told otherwise.
pub(super) const CHANGES_EXPORTED: u64 = 100_000;

pub(super) fn listed(page: ChangePage) -> Reply {
    if page.wants_csv {
        return exported(page);
    }

    let more = page.next.map(|next| format!("; --before={next} shows older ones")).unwrap_or_default();
    let mut lines: Vec<_> = page.changes.iter().flat_map(lines_of).collect();
    lines.push(format!("{} change(s){more}", page.changes.len()));

    let printable: Vec<_> = lines.iter().map(|line| text::printable(line)).collect();
    Reply::new(Shape::Help(printable.join("\n")), page.changes)
}

/// CSV has no place for a remark, so an export that was cut short unasked is a failure.
fn exported(page: ChangePage) -> Reply {
    let csv = ChangePage::csv_heading() + &page.csv_lines();
    let cut_at = page.next.filter(|_| page.changes.len() as u64 == CHANGES_EXPORTED);
    let shortfall = cut_at
        .map(|id| format!("the export ends after {CHANGES_EXPORTED} entries; --before={id} gives the older ones"));
    Reply::new(Shape::Help(csv.replace("\r\n", "\n")), page.changes).unless(shortfall)
}

/// An entry may have many differences, which no table would hold.
fn lines_of(change: &ChangeRow) -> Vec<String> {
    let ChangeRow { id, kind, face, who, address, action, .. } = change;
    let time = log::local(change.time.0).strftime("%Y-%m-%d %H:%M:%S");
    let place = if address.is_empty() { String::new() } else { format!(" at {address}") };

    let mut lines = vec![format!("{id:>5}  {time}  {kind:<8}  {face:<10}  {who}{place}: {action}")];
    lines.extend(change.differences.iter().map(|difference| format!("         {difference}")));
    lines.extend(change.error.iter().map(|error| format!("         not done: {error}")));
    lines
}
