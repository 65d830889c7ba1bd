//! Reading the record of changes.

use super::{Call, views::Time};
use crate::{
    access::{ChangeRecord, Permit, Principal},
    base::{
        csv::{self, cell},
        fault::Result,
    },
    model::{Difference, Discretion},
    store::ledger::{RecordFilter, StoredEntry},
};
use serde::Serialize;
use utoipa::ToSchema;

pub struct ListChanges {
    pub filter: RecordFilter,
    pub limit: u64,
    pub wants_csv: bool,
}

pub struct ChangePage {
    /// Newest first.
    pub changes: Vec<ChangeRow>,
    /// The id that older ones come before, if there may be any.
    pub next: Option<i64>,
    pub wants_csv: bool,
}

#[derive(Serialize, ToSchema)]
#[schema(as = Change)]
pub struct ChangeRow {
    pub id: i64,
    pub time: Time,
    /// `change`, `login`, `refusal` or `download`.
    pub kind: String,
    /// `file`, `reload`, `console`, `work-order`, `table`, `admin`, `api`, `partner` or `agent`.
    pub face: String,
    pub who: String,
    /// Empty for whoever was on the agent's machine.
    pub address: String,
    pub action: String,
    /// The AS2 names that it is about.
    pub names: Vec<String>,
    /// Why it was not done.
    pub error: Option<String>,
    pub differences: Vec<Difference>,
    /// `audit --expect=` takes it.
    pub hash: String,
}

impl ChangeRow {
    pub const CSV_HEADINGS: [&str; 11] =
        ["id", "time", "kind", "face", "who", "address", "action", "names", "error", "differences", "hash"];

    fn new(StoredEntry { id, content, link, .. }: StoredEntry, permit: &Permit) -> ChangeRow {
        // The error that another has been given may name partners that this reader must not learn of.
        let is_own =
            matches!(permit.principal(), Principal::Web(user) if user.name == content.who && content.face == "api");
        let hides_error = permit.scope().is_confined() && !is_own;

        ChangeRow {
            id,
            time: Time(content.at),
            kind: content.kind,
            face: content.face,
            who: content.who,
            address: content.address,
            action: content.action,
            names: content.names.into_iter().flatten().collect(),
            error: content
                .error
                .map(|error| if hides_error { "it was not done".to_owned() } else { permit.discretion().text(&error) }),
            // If they have been edited into something else, `audit` says so.
            differences: serde_json::from_str(&content.differences).unwrap_or_default(),
            hash: link.hash,
        }
    }

    fn csv_cells(&self) -> [String; 11] {
        let differences: Vec<_> = self.differences.iter().map(Difference::to_string).collect();
        [
            self.id.to_string(),
            self.time.to_string(),
            cell(&self.kind),
            cell(&self.face),
            cell(&self.who),
            cell(&self.address),
            cell(&self.action),
            cell(&self.names.join(", ")),
            cell(self.error.as_deref().unwrap_or_default()),
            cell(&differences.join("; ")),
            cell(&self.hash),
        ]
    }
}

impl ChangePage {
    pub fn csv_heading() -> String {
        csv::lines([ChangeRow::CSV_HEADINGS.map(str::to_owned)])
    }

    pub fn csv_lines(&self) -> String {
        csv::lines(self.changes.iter().map(ChangeRow::csv_cells))
    }
}

pub struct RecordReader {
    pub record: ChangeRecord,
}

impl RecordReader {
    pub(super) fn list(
        &self,
        call: &Call,
        ListChanges { filter, limit, wants_csv }: ListChanges,
    ) -> Result<ChangePage> {
        let filter = RecordFilter { skips_errors: call.permit.discretion() != Discretion::default(), ..filter };
        let entries = self.record.find(&filter, call.permit.scope(), limit)?;
        let next = entries.last().map(|oldest| oldest.id).filter(|_| entries.len() as u64 == limit);

        let changes = entries.into_iter().map(|entry| ChangeRow::new(entry, &call.permit)).collect();
        Ok(ChangePage { changes, next, wants_csv })
    }
}
