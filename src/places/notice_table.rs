//! Notices on their way to Commerce Suite's `notice` table.
//!
//! That table is in another database than the ledger, which may be away. So a notice is first a delivery, and no
//! transfer waits for it.

use super::{
    destination::{Destination, Item, Place},
    events::Events,
    records::Notice,
};
use crate::{
    base::fault::{Cause, Fault, Result},
    model::{Event, Message, connection_test},
    net::Trouble,
    registry::Config,
    store::{
        ledger::{Db, Delivery},
        suite::{NoticeRow, OrderLabel, SuiteSlot, local_time},
    },
};
use jiff::Timestamp;

/// Each `operation` of a notice, in the 8 characters of the column `opcode`.
const OPCODES: [(&str, &str); 8] = [
    ("send", "SEND"),
    ("receive", "RECEIVE"),
    ("send-receipt", "SENDMDN"),
    ("receive-receipt", "RECVMDN"),
    ("receipt-overdue", "OVERDUE"),
    ("redeliver", "REDELIVR"),
    ("partner-profile", "PROFILE"),
    ("work-order", "WORKORDR"),
];

pub fn opcode(operation: &str) -> String {
    let known = OPCODES.iter().find(|(name, _)| *name == operation);
    known.map_or_else(|| operation.to_ascii_uppercase(), |(_, opcode)| (*opcode).to_owned())
}

/// Its methods that take a `Db` are steps of a ledger write, and do nothing unless the table is in use.
#[derive(Clone)]
pub struct NoticeTable(pub(super) Events);

impl NoticeTable {
    pub fn is_in_use(&self) -> bool {
        self.0.suite.get().is_some() && self.0.config().settings().records.has_notice_rows
    }

    pub fn add_for_message(&self, db: &Db, notice: &Notice, message: &Message) -> Result<()> {
        if !self.is_in_use() || connection_test::is_test(message) {
            return Ok(());
        }
        let mut row = row_of(&self.0.config(), notice, message);
        if let Some(label) = db.order_steps().order_of(message.id)?.as_deref().and_then(OrderLabel::read) {
            row.batch_number = label.batch_number;
            row.notify_name = label.notify_name.unwrap_or(row.notify_name);
        }
        self.add(db, row)
    }

    /// It fills in the agent and the end, and an id unless the row has one.
    pub fn add(&self, db: &Db, mut row: NoticeRow) -> Result<()> {
        let Some(suite) = self.0.suite.get().filter(|_| self.is_in_use()) else { return Ok(()) };
        let config = self.0.config();
        let now = Timestamp::now();

        if row.id.is_empty() {
            row.id = suite.new_notice_id(now)?;
        }
        row.ended = local_time(now);
        row.agent_name = config.settings().agent.name.clone();
        row.agent_role = if config.is_admin() { "A" } else { "T" }.to_owned();

        let mut delivery = Delivery { place: Place::NoticeTable.stored(), uid: row.id.clone(), ..Delivery::default() };
        delivery.set_fact("event", Event::Notice.name());
        delivery.set_fact("filename", &row.id);
        self.0.wake_place(&delivery.place);
        db.deliveries().add(&delivery, &serde_json::to_vec(&row).map_err(Fault::internal)?)
    }
}

fn row_of(config: &Config, notice: &Notice, message: &Message) -> NoticeRow {
    let ours = notice.local_address.as_ref().and_then(|address| address.parse().ok());
    let theirs = message.address.as_ref().and_then(|address| address.parse().ok());
    let has_partner_called = notice.operation.starts_with("receive");
    let notify_name = config.pairs_of(&message.names).iter().find_map(|pair| pair.notify_name.clone());
    let digest = message.mic.as_deref().and_then(|mic| mic.split(',').next());

    NoticeRow {
        opcode: opcode(notice.operation),
        from: message.names.from.clone(),
        to: message.names.to.clone(),
        notify_name: notify_name.unwrap_or_default(),
        message_id: message.message_id.trim_matches(['<', '>']).to_owned(),
        subject: message.subject.clone().unwrap_or_default(),
        digest: digest.unwrap_or_default().to_owned(),
        began: local_time(notice.began),
        bytes_in: notice.bytes_in,
        bytes_out: notice.bytes_out,
        error_code: message.error_code.unwrap_or(0),
        file_size: message.size,
        source: if has_partner_called { theirs } else { ours },
        destination: if has_partner_called { ours } else { theirs },
        attempt: notice.attempt,
        attempt_limit: notice.limit.unwrap_or(0),
        filename: message.filename.clone().unwrap_or_default(),
        options: notice.options.clone(),
        error: message.error.clone().unwrap_or_default(),
        ..NoticeRow::default()
    }
}

impl Destination for SuiteSlot {
    fn put(&mut self, item: Item) -> Result<(), Trouble> {
        let suite =
            self.get().ok_or_else(|| Cause::Database.because("dbconnect has not named Commerce Suite's tables"))?;
        let row =
            serde_json::from_slice(&item.into_bytes()?).map_err(|error| Trouble::Refused(Fault::internal(error)))?;

        suite.add_notice(&row).map_err(|fault| match fault.cause {
            Cause::Database => Trouble::Down(fault),
            _ => Trouble::Refused(fault),
        })
    }
}
