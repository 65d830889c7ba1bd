//! The table `workorder`.
//!
//! An agent takes a row with one `UPDATE`, which only one can win. The table has no column for who that was, so while
//! a row runs, its `endtime` holds a mark: the start of the agent's id, and a number for this run. After a crash the
//! agent finds its marks, and runs those rows again under the same labels, by which the ledger knows their sends.

use super::{
    Suite, local_time, random,
    session::{Condition, Outcome, Row, Session, Table, number, text},
};
use crate::base::{fault::Result, text::hex};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

pub(super) const WORKORDER: Table = Table {
    name: "workorder",
    columns: &[
        "workorderid",
        "fromname",
        "toname",
        "notifyname",
        "status",
        "statustime",
        "begintime",
        "endtime",
        "batchnumber",
        "command",
    ],
};

const IS_NEW: &str = "(status IS NULL OR status IN ('', ' ', 'N', 'n'))";
const RUNNING: &str = "R";
const DONE: &str = "D";
const FAILED: &str = "F";

/// How much of an agent's id a mark has. The run's number fills the other 6 of the 14 characters.
const OWNER_LENGTH: usize = 8;
const MOST_NEW: usize = 1000;
const MOST_RUNNING: usize = 10_000;
const LABEL_PREFIX: &str = "row of workorder ";

/// A row that has not ended.
#[derive(Clone)]
pub struct OpenOrder {
    pub id: i64,
    /// `None` if it is new.
    mark: Option<String>,
}

impl OpenOrder {
    pub fn is_new(&self) -> bool {
        self.mark.is_none()
    }

    pub fn is_run_by(&self, node: &str) -> bool {
        self.mark.as_ref().is_some_and(|mark| mark.get(..OWNER_LENGTH).is_some_and(|owner| node.starts_with(owner)))
    }
}

/// The rows with one id that this agent has taken. Nothing makes the ids unique, so there may be several.
#[derive(Clone)]
pub struct TakenOrder {
    pub id: i64,
    mark: String,
    pub rows: Vec<OrderRow>,
}

#[derive(Clone)]
pub struct OrderRow {
    pub command: String,
    pub label: OrderLabel,
}

/// What a row's sends are recorded under. It is the same in each repeat of a run, on any agent, and it carries what
/// notices must have of the row.
#[derive(Clone, Serialize, Deserialize)]
pub struct OrderLabel {
    run: String,
    pub began: String,
    pub from: String,
    pub to: String,
    pub notify_name: Option<String>,
    pub batch_number: i64,
}

impl OrderLabel {
    pub fn identity(&self) -> String {
        format!("{LABEL_PREFIX}{}", serde_json::json!(self))
    }

    /// `None` for the identity of any other work order.
    pub fn read(identity: &str) -> Option<OrderLabel> {
        serde_json::from_str(identity.strip_prefix(LABEL_PREFIX)?).ok()
    }
}

impl Suite {
    /// The running rows, and then the first of the new ones. There are none if the site has no such table.
    pub fn open_orders(&self) -> Result<Vec<OpenOrder>> {
        self.pool.transact(|session| {
            if session.lacks(&WORKORDER)? {
                return Ok(Vec::new());
            }
            let mut first = |which: &str, most| {
                let which = Condition::default().and(which, []);
                session.select_first(&WORKORDER, &["workorderid", "endtime"], &which, Some("workorderid"), most)
            };
            let running = first(&format!("status = '{RUNNING}'"), MOST_RUNNING)?;
            let new = first(IS_NEW, MOST_NEW)?;

            let open = |row: &Row, mark| OpenOrder { id: row.number("workorderid"), mark };
            let running = running.iter().map(|row| open(row, Some(row.text("endtime").to_owned())));
            Ok(running.chain(new.iter().map(|row| open(row, None))).collect())
        })
    }

    /// Makes a row this node's. `None` if another was quicker.
    pub fn take_order(&self, order: OpenOrder, node: &str) -> Result<Option<TakenOrder>> {
        let run = match &order.mark {
            Some(mark) => mark.get(OWNER_LENGTH..).unwrap_or_default().to_owned(),
            None => hex(&random::<3>()?),
        };
        let mark = format!("{}{run}", node.get(..OWNER_LENGTH).unwrap_or(node));
        let now = local_time(Timestamp::now());

        self.pool.transact(move |session| {
            let mut fields = vec![text("status", RUNNING), text("statustime", &now), text("endtime", &mark)];
            let which = match &order.mark {
                Some(earlier) => marked(session, order.id, earlier)?,
                None => {
                    fields.push(text("begintime", &now));
                    session.having(&WORKORDER, &[number("workorderid", order.id)])?.and(IS_NEW, [])
                }
            };
            session.update(&WORKORDER, &fields, &which)?;

            let own = marked(session, order.id, &mark)?;
            let rows = labelled(session.select(&WORKORDER, WORKORDER.columns, &own)?, &run);
            Ok((!rows.is_empty()).then(|| TakenOrder { id: order.id, mark: mark.clone(), rows }))
        })
    }

    /// Counts only while the row still has this node's mark.
    pub fn end_order(&self, order: &TakenOrder, has_failed: bool) -> Result<()> {
        let TakenOrder { id, mark, .. } = order.clone();
        let now = local_time(Timestamp::now());
        let status = if has_failed { FAILED } else { DONE };

        self.pool.transact(move |session| {
            let own = marked(session, id, &mark)?;
            let fields = [text("status", status), text("statustime", &now), text("endtime", &now)];
            session.update(&WORKORDER, &fields, &own).map(drop)
        })
    }
}

fn marked(session: &Session, id: i64, mark: &str) -> Outcome<Condition> {
    session.having(&WORKORDER, &[number("workorderid", id), text("status", RUNNING), text("endtime", mark)])
}

/// In an order that is the same at each reading.
fn labelled(mut rows: Vec<Row>, run: &str) -> Vec<OrderRow> {
    rows.sort_by_cached_key(|row| {
        WORKORDER.columns.iter().map(|column| row.text(column).to_owned()).collect::<Vec<_>>()
    });

    let read = |(index, row): (usize, &Row)| OrderRow {
        command: row.text("command").to_owned(),
        label: OrderLabel {
            run: format!("{}/{run}/{index}", row.number("workorderid")),
            began: row.text("begintime").to_owned(),
            from: row.text("fromname").to_owned(),
            to: row.text("toname").to_owned(),
            notify_name: Some(row.text("notifyname").to_owned()).filter(|name| !name.is_empty() && name != "*"),
            batch_number: row.number("batchnumber"),
        },
    };
    rows.iter().enumerate().map(read).collect()
}
