//! A row for each order under an expectation. It stays for a while after it is met, so that a copy of the order is
//! not awaited again. Noting an order or its answer a second time changes nothing.

use super::Serial;
use crate::{
    base::fault::Result,
    store::ledger::{
        Db,
        sql::{Row, Values, params},
    },
};
use jiff::Timestamp;

/// Its name and its key.
pub(super) const TABLE: (&str, &str) = ("awaited_order", "expectation, partner, order_number, test");
pub(super) const IS_THE_ORDER: &str = "expectation = ?1 AND partner = ?2 AND order_number = ?3 AND test = ?4";

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct OrderId {
    pub expectation: Serial,
    pub partner: String,
    pub number: String,
    /// A test and an order in production may have one number, and neither meets the other.
    pub is_test: bool,
}

impl OrderId {
    /// For a deadline by the clock or by silence.
    pub fn none(expectation: Serial, partner: &str) -> OrderId {
        OrderId { expectation, partner: partner.to_owned(), number: String::new(), is_test: false }
    }

    /// `row` starts with the table's key.
    pub(super) fn read(row: &Row) -> Result<OrderId> {
        Ok(OrderId { expectation: row.get(0)?, partner: row.get(1)?, number: row.get(2)?, is_test: row.get(3)? })
    }

    /// Runs a statement whose first four values are those of [`IS_THE_ORDER`].
    pub(super) fn run(&self, db: &Db, sql: &str, more: Values) -> Result<()> {
        let own: Values = params![self.expectation, self.partner, self.number, self.is_test];
        db.run(sql, &[own, more].concat())
    }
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
    /// It is looked at once `look` has passed. One that is met already keeps its deadline, in case it is reopened.
    pub fn add(&self, id: &OrderId, due: Timestamp, look: Timestamp) -> Result<()> {
        let sql = "INSERT INTO awaited_order VALUES (?1, ?2, ?3, ?5, ?6, NULL, ?4) \
            ON CONFLICT (expectation, partner, order_number, test) DO UPDATE SET due = ?5, \
            look = CASE WHEN awaited_order.met IS NULL THEN excluded.look END WHERE awaited_order.due IS NULL";
        id.run(self.db, sql, params![due, look])
    }

    /// This also clears its miss.
    pub fn meet(&self, id: &OrderId, at: Timestamp) -> Result<()> {
        let sql = "INSERT INTO awaited_order VALUES (?1, ?2, ?3, NULL, NULL, ?5, ?4) \
            ON CONFLICT (expectation, partner, order_number, test) DO UPDATE SET met = ?5, \
            look = CASE WHEN awaited_order.due < ?5 THEN awaited_order.look END WHERE awaited_order.met IS NULL";
        id.run(self.db, sql, params![at])?;
        self.db.misses().clear(id, at)
    }

    /// What met it has been rejected. If it has been missed before, that miss is open again, and no other is made.
    pub fn reopen(&self, id: &OrderId) -> Result<()> {
        let sql = format!(
            "UPDATE awaited_order SET met = NULL, \
            look = CASE WHEN NOT EXISTS (SELECT 1 FROM miss WHERE {IS_THE_ORDER}) THEN due END \
            WHERE {IS_THE_ORDER} AND met IS NOT NULL"
        );
        id.run(self.db, &sql, &[])?;
        id.run(self.db, &format!("UPDATE miss SET cleared = NULL WHERE {IS_THE_ORDER}"), &[])
    }

    /// A page of those whose time to be looked at is before `now`.
    pub fn to_look_at(&self, now: Timestamp) -> Result<Vec<AwaitedOrder>> {
        let sql = format!(
            "SELECT {}, due, met FROM awaited_order WHERE look < ?1 ORDER BY look LIMIT {}",
            TABLE.1,
            AwaitedOrder::PAGE
        );
        self.db.all(&sql, params![now], |row| {
            Ok(AwaitedOrder { id: OrderId::read(row)?, due: row.get(4)?, met: row.get(5)? })
        })
    }

    /// `None` unless the order has started this expectation.
    pub fn get(&self, id: &OrderId) -> Result<Option<AwaitedOrder>> {
        let sql = format!("SELECT due, met FROM awaited_order WHERE {IS_THE_ORDER} AND due IS NOT NULL");
        self.db.one(&sql, params![id.expectation, id.partner, id.number, id.is_test], |row| {
            Ok(AwaitedOrder { id: id.clone(), due: row.get(0)?, met: row.get(1)? })
        })
    }

    pub fn next_look(&self) -> Result<Option<Timestamp>> {
        self.db.scalar("SELECT min(look) FROM awaited_order WHERE look IS NOT NULL", &[])
    }

    /// With `None`, it is not looked at again.
    pub fn set_look(&self, id: &OrderId, look: Option<Timestamp>) -> Result<()> {
        let sql = format!("UPDATE awaited_order SET look = ?5 WHERE {IS_THE_ORDER}");
        id.run(self.db, &sql, params![look])
    }
}
