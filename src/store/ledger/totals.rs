//! A row of totals for each day, partner, direction and type. Clean-up leaves them.

use super::{
    Db,
    sql::{Row, params, to_json},
};
use crate::{
    base::fault::Result,
    model::{Dimension, Scope, Totals},
};
use jiff::civil::Date;
use std::ops::RangeInclusive;

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct TotalKey {
    pub day: Date,
    pub partner: String,
    pub direction: &'static str,
    /// Empty for what is not EDI.
    pub kind: String,
}

pub struct TotalsQuery<'a> {
    pub scope: &'a Scope,
    pub partner: Option<&'a str>,
    pub days: RangeInclusive<Date>,
    pub by: &'a [Dimension],
    pub limit: usize,
}

pub struct TotalsRow {
    /// One for each dimension of the query.
    pub labels: Vec<String>,
    pub totals: Totals,
    /// How many of the documents came from the partner.
    pub received: u64,
}

impl TotalsRow {
    const SUMS: [&str; 8] = [
        "sum(documents)",
        "sum(bytes)",
        "sum(failures)",
        "sum(acknowledged)",
        "sum(rejected)",
        "sum(ack_time)",
        "max(longest_ack_time)",
        "sum(CASE direction WHEN 'in' THEN documents ELSE 0 END)",
    ];

    /// `row` has the sums, and then the labels.
    fn read(row: &Row, labels: usize) -> Result<TotalsRow> {
        let totals = Totals {
            documents: row.get(0)?,
            bytes: row.get(1)?,
            failures: row.get(2)?,
            acknowledged: row.get(3)?,
            rejected: row.get(4)?,
            ack_time: row.get(5)?,
            longest_ack_time: row.get(6)?,
        };
        let labels = (0..labels).map(|label| row.get(Self::SUMS.len() + label)).collect::<Result<_>>()?;
        Ok(TotalsRow { labels, totals, received: row.get(7)? })
    }
}

fn column(dimension: &Dimension) -> &'static str {
    match dimension {
        Dimension::Month => "substr(day, 1, 7)",
        Dimension::Day => "day",
        Dimension::Partner => "partner",
        Dimension::Direction => "direction",
        Dimension::Type => "type",
    }
}

pub struct DailyTotals<'a> {
    db: &'a Db,
}

impl Db {
    pub fn totals(&self) -> DailyTotals<'_> {
        DailyTotals { db: self }
    }
}

impl DailyTotals<'_> {
    pub fn add(&self, key: &TotalKey, more: &Totals) -> Result<()> {
        let sql = "INSERT INTO total VALUES (?1, ?2, ?3, ?4, '', ?5, ?6, ?7, ?8, ?9, ?10, ?11) \
            ON CONFLICT (day, partner, direction, type, node) DO UPDATE SET documents = total.documents + ?5, \
            bytes = total.bytes + ?6, failures = total.failures + ?7, acknowledged = total.acknowledged + ?8, \
            rejected = total.rejected + ?9, ack_time = total.ack_time + ?10, \
            longest_ack_time = CASE WHEN total.longest_ack_time < ?11 THEN ?11 ELSE total.longest_ack_time END";
        let TotalKey { day, partner, direction, kind } = key;
        let Totals { documents, bytes, failures, acknowledged, rejected, ack_time, longest_ack_time } = more;

        let day = day.to_string();
        self.db.run(
            sql,
            params![
                day,
                partner,
                direction,
                kind,
                documents,
                bytes,
                failures,
                acknowledged,
                rejected,
                ack_time,
                longest_ack_time
            ],
        )
    }

    /// In the order of their labels. The query must have a dimension.
    pub fn sum(&self, query: &TotalsQuery) -> Result<Vec<TotalsRow>> {
        let sums = TotalsRow::SUMS.map(|sum| format!("CAST({sum} AS BIGINT)")).join(", ");
        let labels = query.by.iter().map(column).collect::<Vec<_>>().join(", ");
        let sql = format!(
            "SELECT {sums}, {labels} FROM total WHERE day >= ?1 AND day <= ?2 AND (?3 = '' OR partner = ?3) \
            AND (?4 = 'null' OR {}) GROUP BY {labels} ORDER BY {labels} LIMIT {}",
            self.db.is_among_texts("partner", "nullif(?4, 'null')"),
            query.limit
        );

        let (first, last) = (query.days.start().to_string(), query.days.end().to_string());
        let scope = to_json(&query.scope.partners())?;
        self.db.all(&sql, params![first, last, query.partner.unwrap_or_default(), scope], |row| {
            TotalsRow::read(row, query.by.len())
        })
    }
}
