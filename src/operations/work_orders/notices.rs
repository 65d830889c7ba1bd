//! A notice of how a work order has ended, for the program that gave it and can see no log.
//!
//! It is written before the order is settled. After a crash between the two the order runs again, and its second
//! notice has the same `order`.

use super::{OrderOutcome, Outline, Runner};
use crate::{
    base::{fault::Result, text},
    places::{notice_table, records::Records},
    registry::Registry,
    store::{
        self, Store,
        suite::{NoticeRow, OrderLabel, local_time},
    },
};
use jiff::Timestamp;
use serde::Serialize;
use std::sync::Arc;

const OPERATION: &str = "work-order";
const LONGEST_ERROR: usize = 16 * 1024;
const MOST_COMMANDS: usize = 100;

#[derive(Serialize)]
struct Notice<'a> {
    operation: &'static str,
    /// The same if the order runs again.
    order: String,
    state: &'static str,
    filename: &'a str,
    commands: &'a [String],
    begin: String,
    end: String,
    agent: &'a str,
    error_code: u16,
    error: Option<&'a str>,
}

/// Runs work orders as `runner` does, and writes their notices.
pub(super) struct Noticing {
    pub runner: Arc<dyn Runner>,
    pub config: Arc<Registry>,
    pub store: Arc<Store>,
    pub records: Records,
    /// Whether there are notices while `--order-notices` is not given.
    pub is_on_by_default: bool,
}

impl Runner for Noticing {
    fn check_ready(&self) -> Result<()> {
        self.runner.check_ready()
    }

    fn outline(&self, content: &[u8]) -> Outline {
        self.runner.outline(content)
    }

    fn run_order(&self, name: &str, content: &[u8], identity: &str) -> Result<OrderOutcome> {
        let began = Timestamp::now();
        let outcome = self.runner.run_order(name, content, identity)?;

        let config = self.config.get();
        if !config.writes_notices() || !config.settings().work_orders.has_notices.unwrap_or(self.is_on_by_default) {
            return Ok(outcome);
        }
        // A profile has a notice of its own, and so has each attempt at a send.
        let Outline::Commands { shown, are_all_sends } = self.runner.outline(content) else { return Ok(outcome) };
        let error = match &outcome {
            OrderOutcome::Done if are_all_sends => return Ok(outcome),
            OrderOutcome::Done => None,
            OrderOutcome::Failed { reason } => Some(text::clip(reason, LONGEST_ERROR)),
        };

        let notice = Notice {
            operation: OPERATION,
            order: text::hex(&openssl::sha::sha256(identity.as_bytes())[..16]),
            state: if error.is_some() { "failed" } else { "done" },
            filename: name,
            commands: &shown[..shown.len().min(MOST_COMMANDS)],
            begin: format!("{began:.3}"),
            end: format!("{:.3}", Timestamp::now()),
            agent: &config.settings().agent.name,
            error_code: error.map_or(0, first_code),
            error,
        };
        self.write(&notice, suite_row(&notice, began, identity))?;
        Ok(outcome)
    }
}

impl Noticing {
    fn write(&self, notice: &Notice, suite_row: NoticeRow) -> Result<()> {
        let config = self.config.get();
        let record = serde_json::to_string(notice).unwrap_or_default();

        let table = self.records.notice_table.clone();
        if table.is_in_use() {
            self.store.ledger.write(move |db| table.add(db, suite_row)).wait()?;
        } else if config.settings().records.has_notice_rows {
            let row = record.clone();
            let Notice { state, error_code, .. } = *notice;
            self.store.ledger.write(move |db| db.notices().add_for_order(OPERATION, state, error_code, &row)).wait()?;
        }
        if let Some(folder) = config.notice_folder() {
            let name = format!("{}.{OPERATION}.json", store::new_uid(Timestamp::now())?);
            self.records.write_unsynced(&folder, &name, format!("{record}\n").into_bytes());
        }
        Ok(())
    }
}

/// For a row of Commerce Suite's table, it has the same id if the order runs again, and so is added once.
fn suite_row(notice: &Notice, began: Timestamp, identity: &str) -> NoticeRow {
    let row = NoticeRow {
        opcode: notice_table::opcode(OPERATION),
        began: local_time(began),
        error_code: notice.error_code,
        attempt: 1,
        attempt_limit: 1,
        filename: notice.filename.to_owned(),
        options: notice.commands.join("; "),
        error: notice.error.map(first_error).unwrap_or_default().to_owned(),
        ..NoticeRow::default()
    };
    let Some(label) = OrderLabel::read(identity) else { return row };

    let digest = openssl::sha::sha256(identity.as_bytes());
    NoticeRow {
        id: NoticeRow::id_of(&label.began, std::array::from_fn(|index| digest[index])),
        from: label.from,
        to: label.to,
        notify_name: label.notify_name.unwrap_or_default(),
        batch_number: label.batch_number,
        ..row
    }
}

/// The other lines quote the command.
fn first_error(reason: &str) -> &str {
    reason.lines().find_map(|line| line.strip_prefix("error: ")).unwrap_or(reason)
}

/// The reason is the account of each failed command, which ends in its code.
fn first_code(reason: &str) -> u16 {
    let code_of = |line: &str| line.strip_suffix(')')?.rsplit_once("(error ")?.1.parse().ok();
    reason.lines().find_map(code_of).unwrap_or(crate::base::fault::Cause::BadParameter.code())
}
