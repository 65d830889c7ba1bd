//! The record of what the web console's users did.

use super::{Call, views::Time};
use crate::{access::ChangeRecord, base::fault::Result};
use serde::Serialize;
use utoipa::ToSchema;

pub struct ListChanges {
    /// Only those with a lower id.
    pub before: Option<i64>,
    pub limit: u64,
}

#[derive(Serialize, ToSchema)]
#[schema(as = Change)]
pub struct ChangeRow {
    pub id: i64,
    pub time: Time,
    pub who: String,
    pub address: String,
    pub action: String,
    /// Why it was not done.
    pub error: Option<String>,
}

pub struct Accounts {
    pub record: ChangeRecord,
}

impl Accounts {
    /// Newest first.
    pub(super) fn changes(&self, call: &Call, ListChanges { before, limit }: ListChanges) -> Result<Vec<ChangeRow>> {
        if call.permit.scope().is_confined() {
            return Ok(Vec::new());
        }
        let entries = self.record.before(before.unwrap_or(i64::MAX), limit)?.into_iter();
        let rows = entries.map(|(id, entry)| ChangeRow {
            id,
            time: Time(entry.at),
            who: entry.who,
            address: entry.address,
            action: entry.action,
            error: entry.error,
        });
        Ok(rows.collect())
    }
}
