//! The deadlines that were missed. A miss by the clock or by silence has an empty order number.

use super::{OrderId, Serial, orders::IS_THE_ORDER};
use crate::{
    base::fault::Result,
    model::{Expectation, Scope},
    store::ledger::{
        Db,
        sql::{params, to_json},
    },
};
use jiff::Timestamp;

/// Its name and its key.
pub(super) const TABLE: (&str, &str) = ("miss", "expectation, partner, order_number, test, due");

pub struct Miss {
    pub id: OrderId,
    pub expectation: Expectation,
    pub due: Timestamp,
    pub cleared: Option<Timestamp>,
}

/// The misses that meet all of the conditions that are given.
#[derive(Debug, Clone, Default)]
pub struct MissFilter {
    pub expectation: Option<String>,
    pub partner: Option<String>,
    pub order: Option<String>,
    /// These two are about when it was due.
    pub since: Option<Timestamp>,
    pub until: Option<Timestamp>,
    pub includes_cleared: bool,
}

pub struct OpenMisses {
    pub expectation: Serial,
    pub partner: String,
    pub count: u64,
}

pub struct Misses<'a> {
    db: &'a Db,
}

impl Db {
    pub fn misses(&self) -> Misses<'_> {
        Misses { db: self }
    }
}

impl Misses<'_> {
    /// It is cleared from the start if its order has been met, which another node may have noted just now.
    pub fn add(&self, id: &OrderId, due: Timestamp) -> Result<()> {
        let sql = format!(
            "INSERT INTO miss VALUES (?1, ?2, ?3, ?5, (SELECT met FROM awaited_order WHERE {IS_THE_ORDER}), ?4) \
            ON CONFLICT DO NOTHING"
        );
        id.run(self.db, &sql, params![due])
    }

    pub fn clear(&self, id: &OrderId, at: Timestamp) -> Result<()> {
        let is_open = self.db.unindexed("cleared");
        let sql = format!("UPDATE miss SET cleared = ?5 WHERE {IS_THE_ORDER} AND {is_open} IS NULL");
        id.run(self.db, &sql, params![at])
    }

    /// The latest first.
    pub fn find(&self, scope: &Scope, filter: &MissFilter, limit: u64) -> Result<Vec<Miss>> {
        let sql = format!(
            "SELECT {}, cleared, in_force FROM miss JOIN expectation ON serial = miss.expectation \
            WHERE (?1 = '' OR name = ?1) AND (?2 = '' OR partner = ?2) AND (?3 = '' OR order_number = ?3) \
            AND due >= ?4 AND due < ?5 AND (?6 = 'null' OR {}) {} \
            ORDER BY due DESC, name, partner, order_number LIMIT {limit}",
            TABLE.1,
            self.db.is_among_texts("partner", "nullif(?6, 'null')"),
            if filter.includes_cleared { "" } else { "AND cleared IS NULL" }
        );
        let [name, partner, order] =
            [&filter.expectation, &filter.partner, &filter.order].map(|text| text.as_deref().unwrap_or_default());
        let since = filter.since.unwrap_or(Timestamp::MIN);
        let until = filter.until.unwrap_or(Timestamp::MAX);

        self.db.all(&sql, params![name, partner, order, since, until, to_json(&scope.partners())?], |row| {
            Ok(Miss { id: OrderId::read(row)?, due: row.get(4)?, cleared: row.get(5)?, expectation: row.json(6)? })
        })
    }

    /// Clears them by an operator's word. Their orders are no longer awaited.
    pub fn dismiss(&self, misses: &[Miss], now: Timestamp) -> Result<()> {
        self.db.books().hold()?;
        let sql = format!("UPDATE miss SET cleared = ?6 WHERE {IS_THE_ORDER} AND due = ?5");

        for Miss { id, due, .. } in misses {
            if id.number.is_empty() {
                id.run(self.db, &sql, params![due, now])?;
            } else {
                self.db.awaited_orders().meet(id, now)?;
            }
        }
        Ok(())
    }

    pub fn count_open(&self) -> Result<Vec<OpenMisses>> {
        let sql = "SELECT expectation, partner, count(*) FROM miss WHERE cleared IS NULL GROUP BY expectation, partner";
        self.db
            .all(sql, &[], |row| Ok(OpenMisses { expectation: row.get(0)?, partner: row.get(1)?, count: row.get(2)? }))
    }
}
