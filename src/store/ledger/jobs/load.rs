//! How much waits in each lane.

use super::{Jobs, Lane, scope_condition};
use crate::{base::fault::Result, model::Scope};
use jiff::Timestamp;

#[derive(Debug, Clone)]
pub struct LaneLoad {
    pub lane: Lane,
    pub count: u64,
    pub running: u64,
    /// Of those that are not running.
    pub first_due: Option<Timestamp>,
    /// One of them has been tried in vain.
    pub has_failed: bool,
}

impl Jobs<'_> {
    pub fn loads(&self, scope: &Scope) -> Result<Vec<LaneLoad>> {
        let mut values = Vec::new();
        let sql = format!(
            "SELECT kind, sender, receiver, count(*), count(CASE WHEN running = 1 THEN 1 END), \
            min(CASE WHEN running = 0 THEN due END), max(attempts) FROM job WHERE {} GROUP BY kind, sender, receiver",
            scope_condition(scope, &mut values)
        );
        self.db.all(&sql, &values, |row| {
            Ok(LaneLoad {
                lane: Lane::read(row)?,
                count: row.get(3)?,
                running: row.get(4)?,
                first_due: row.get(5)?,
                has_failed: row.get::<u64>(6)? > 0,
            })
        })
    }
}
