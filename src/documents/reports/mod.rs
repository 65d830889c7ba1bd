//! Reports: the totals of whole days in this machine's time zone, divided as the reader asks.

mod sending;
mod tally;

pub(super) use sending::send_if_due;
pub(super) use tally::Tally;

use crate::{
    base::{
        csv,
        fault::{Result, refuse},
    },
    model::{Dimension, Scope, settings::Choice},
    store::ledger::{Db, TotalsQuery, TotalsRow},
};
use jiff::civil::Date;
use serde::Serialize;
use std::ops::RangeInclusive;
use utoipa::ToSchema;

const MOST_ROWS: usize = 100_000;
const FIGURES: [&str; 9] = [
    "documents",
    "received",
    "sent",
    "bytes",
    "failures",
    "acknowledged",
    "rejected",
    "ack_seconds_average",
    "ack_seconds_longest",
];

pub const USUAL_DIMENSIONS: [Dimension; 2] = [Dimension::Partner, Dimension::Type];

/// Of the first five fields it has those that the report is divided by.
#[derive(Debug, Default, Serialize, ToSchema)]
pub struct ReportRow {
    /// Such as `2027-03`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub month: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub day: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub partner: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub direction: Option<String>,
    /// Empty for what is not EDI.
    #[serde(rename = "type", skip_serializing_if = "Option::is_none")]
    pub kind: Option<String>,
    /// Sets, and files that are not EDI, which were received or got through.
    pub documents: u64,
    pub received: u64,
    pub sent: u64,
    pub bytes: u64,
    /// The documents of sends that ended failed or unconfirmed, and messages that we rejected.
    pub failures: u64,
    /// The documents that a 997, 999 or CONTRL has answered.
    pub acknowledged: u64,
    /// Those among them that it rejected.
    pub rejected: u64,
    pub ack_seconds_average: Option<f64>,
    pub ack_seconds_longest: Option<f64>,
}

impl ReportRow {
    fn new(by: &[Dimension], TotalsRow { labels, totals, received }: TotalsRow) -> ReportRow {
        let seconds = |milliseconds: u64| milliseconds as f64 / 1000.0;
        let average = totals.ack_time.checked_div(totals.acknowledged);
        let mut row = ReportRow {
            documents: totals.documents,
            received,
            sent: totals.documents - received,
            bytes: totals.bytes,
            failures: totals.failures,
            acknowledged: totals.acknowledged,
            rejected: totals.rejected,
            ack_seconds_average: average.map(seconds),
            ack_seconds_longest: average.map(|_| seconds(totals.longest_ack_time)),
            ..ReportRow::default()
        };

        for (dimension, label) in by.iter().zip(labels) {
            let field = match dimension {
                Dimension::Month => &mut row.month,
                Dimension::Day => &mut row.day,
                Dimension::Partner => &mut row.partner,
                Dimension::Direction => &mut row.direction,
                Dimension::Type => &mut row.kind,
            };
            *field = Some(label);
        }
        row
    }
}

pub struct Report {
    by: Vec<Dimension>,
    pub rows: Vec<ReportRow>,
}

impl Report {
    /// The rows are sorted by the dimensions in the order of `by`, of which there must be one.
    pub fn make(
        db: &Db,
        scope: &Scope,
        partner: Option<&str>,
        days: RangeInclusive<Date>,
        by: &[Dimension],
    ) -> Result<Report> {
        let rows = db.totals().sum(&TotalsQuery { scope, partner, days, by, limit: MOST_ROWS + 1 })?;
        if rows.len() > MOST_ROWS {
            refuse!(
                BadParameter,
                "the report would have over {MOST_ROWS} rows; ask for fewer days, or for one partner"
            );
        }
        Ok(Report { by: by.to_vec(), rows: rows.into_iter().map(|row| ReportRow::new(by, row)).collect() })
    }

    pub fn columns(&self) -> Vec<&'static str> {
        self.by.iter().map(|dimension| dimension.choice_name()).chain(FIGURES).collect()
    }

    /// With a heading, and without a byte order mark.
    pub fn csv(&self) -> String {
        let columns = self.columns();
        let cells = |row: &ReportRow| {
            let fields = serde_json::json!(row);
            let cell = |column: &&str| match &fields[*column] {
                serde_json::Value::String(label) => csv::cell(label),
                serde_json::Value::Null => String::new(),
                number => number.to_string(),
            };
            columns.iter().map(cell).collect::<Vec<_>>()
        };

        let heading = columns.iter().map(|column| (*column).to_owned()).collect();
        csv::lines(std::iter::once(heading).chain(self.rows.iter().map(cells)))
    }
}
