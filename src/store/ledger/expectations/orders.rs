//! A row for each order under an expectation. It stays for a while after it is met, so that a copy of the order is
//! not awaited again. Noting an order or its answer a second time changes nothing.

use super::Serial;
use crate::{
    base::fault::Result,
    store::ledger::{Db, sql::params},
};
use jiff::Timestamp;

/// Its name and its key.
pub(super) const TABLE: (&str, &str) = ("awaited_order", "expectation, partner, order_number");
pub(super) const IS_THE_ORDER: &str = "expectation = ?1 AND partner = ?2 AND order_number = ?3";

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct OrderId {
    pub expectation: Serial,
    pub partner: String,
    pub number: String,
}

pub struct AwaitedOrder {
    pub id: OrderId,
    pub due: Timestamp,
    pub met: Option<Timestamp>,
}

impl AwaitedOrder {
    pub const PAGE: usize = 500;
}

pub struct AwaitedOrders<'a> {
    db: &'a Db,
}

impl Db {
    pub fn awaited_orders(&self) -> AwaitedOrders<'_> {
        AwaitedOrders { db: self }
    }
}

impl AwaitedOrders<'_> {
    /// It is looked at once `look` has passed.
    pub fn add(&self, id: &OrderId, due: Timestamp, look: Timestamp) -> Result<()> {
        let sql = "INSERT INTO awaited_order VALUES (?1, ?2, ?3, ?4, ?5, NULL) ON CONFLICT DO NOTHING";
        self.db.run(sql, params![id.expectation, id.partner, id.number, due, look])
    }

    /// This also clears its miss.
    pub fn meet(&self, id: &OrderId, at: Timestamp) -> Result<()> {
        let sql = "INSERT INTO awaited_order VALUES (?1, ?2, ?3, NULL, NULL, ?4) \
            ON CONFLICT (expectation, partner, order_number) DO UPDATE SET met = ?4, \
            look = CASE WHEN awaited_order.due < ?4 THEN awaited_order.look END WHERE awaited_order.met IS NULL";
        self.db.run(sql, params![id.expectation, id.partner, id.number, at])?;
        self.db.misses().clear(id, at)
    }

    /// A page of those whose time to be looked at is before `now`.
    pub fn to_look_at(&self, now: Timestamp) -> Result<Vec<AwaitedOrder>> {
        let sql = format!(
            "SELECT {}, due, met FROM awaited_order WHERE look < ?1 ORDER BY look LIMIT {}",
            TABLE.1,
            AwaitedOrder::PAGE
        );
        self.db.all(&sql, params![now], |row| {
            let id = OrderId { expectation: row.get(0)?, partner: row.get(1)?, number: row.get(2)? };
            Ok(AwaitedOrder { id, due: row.get(3)?, met: row.get(4)? })
        })
    }

    pub fn next_look(&self) -> Result<Option<Timestamp>> {
        self.db.scalar("SELECT min(look) FROM awaited_order WHERE look IS NOT NULL", &[])
    }

    /// With `None`, it is not looked at again.
    pub fn set_look(&self, id: &OrderId, look: Option<Timestamp>) -> Result<()> {
        let sql = format!("UPDATE awaited_order SET look = ?4 WHERE {IS_THE_ORDER}");
        self.db.run(&sql, params![id.expectation, id.partner, id.number, look])
    }
}
