//! Files for people and other programs: failed messages, notices and receipts. The ledger has the
//! same facts, so trouble here is logged and never stops a transfer.

use crate::{
    base::{fault::Result, log, text},
    model::Message,
    protocol::as2::mdn::Wire,
    registry::Config,
    store::{files, ledger::Ledger},
};
use jiff::Timestamp;
use std::{
    fs::File,
    io::Write,
    path::{Path, PathBuf},
};

pub fn reason_path(kept: &Path) -> PathBuf {
    kept.with_added_extension("reason.txt")
}

fn logged<T>(result: Result<T>) -> Option<T> {
    result.inspect_err(|fault| log::error!("POPT", log::AGENT, "{fault}")).ok()
}

/// Writes the reason beside a kept file.
pub fn write_reason(kept: &Path, reason: &str) {
    logged(files::write_unique(&reason_path(kept), "again", true, |file| Ok(writeln!(file, "{reason}")?)));
}

pub fn reason(message: &Message) -> String {
    let error = message.error.as_deref().unwrap_or("stopped by the operator");
    let facts = [
        format!(
            "{}: {error}{}",
            message.state.name(),
            message.error_code.map_or(String::new(), |code| format!(" (error {code})"))
        ),
        format!("id: {}", message.id),
        format!("pair: {}", message.names),
        format!("Message-ID: {}", message.message_id),
        format!("file: {}", message.filename.as_deref().unwrap_or("(no name)")),
        format!("time: {:.0}", message.updated),
    ];
    facts.map(|line| text::printable(&line).into_owned()).join("\n")
}

/// Keeps a failed message in `folder`, and returns its path.
pub fn keep(
    folder: &Path,
    name: &str,
    message: &Message,
    write: impl FnOnce(&mut File) -> Result<()>,
) -> Option<PathBuf> {
    logged(files::write_unique(&folder.join(name), &message.uid, true, write))
}

/// `whose` is `sent` or `received`.
pub fn keep_mdn(config: &Config, message: &Message, whose: &str, mdn: &Wire) {
    if let Some(folder) = config.mdn_folder() {
        let path = folder.join(format!("{}.{whose}.mdn", message.uid));
        logged(files::write_unique(&path, "again", false, |file| Ok(file.write_all(&mdn.to_bytes())?)));
    }
}

/// The facts of one attempt that its message does not hold.
#[derive(Clone, Default)]
pub struct Notice {
    /// `send`, `receive`, `send-receipt`, `receive-receipt` or `receipt-overdue`.
    pub operation: &'static str,
    pub began: Timestamp,
    pub bytes_in: u64,
    pub bytes_out: u64,
    pub local_address: Option<String>,
    pub attempt: u64,
    pub limit: Option<u64>,
    pub options: String,
}

impl Notice {
    pub fn write(&self, config: &Config, ledger: &Ledger, message: &Message) {
        if !config.writes_notices() {
            return;
        }
        let record = serde_json::json!({
            "operation": self.operation,
            "id": message.id,
            "state": message.state.name(),
            "from": message.names.from,
            "to": message.names.to,
            "notify_name": config.pairs_of(&message.names).iter().find_map(|pair| pair.notify_name.as_ref()),
            "message_id": message.message_id,
            "subject": message.subject,
            "digest": message.mic,
            "begin": format!("{:.3}", self.began),
            "end": format!("{:.3}", Timestamp::now()),
            "agent": config.settings().agent.name.as_str(),
            "role": "transport",
            "bytes_in": self.bytes_in,
            "bytes_out": self.bytes_out,
            "filename": message.filename,
            "size": message.size,
            "local_address": self.local_address,
            "remote_address": message.address,
            "attempt": self.attempt,
            "attempt_limit": self.limit,
            "send_options": self.options,
            "error_code": message.error_code.unwrap_or(0),
            "error": message.error,
            "warning": message.warning,
        });
        if config.settings().records.has_notice_rows {
            let (operation, message, record) = (self.operation, message.clone(), record.to_string());
            logged(ledger.write(move |tx| tx.add_notice(operation, &message, &record)).wait());
        }
        let Some(folder) = config.notice_folder() else { return };
        let path = folder.join(format!("{}.{}.{}.json", message.uid, self.operation, self.attempt));
        logged(files::write_unique(
            &path,
            "again",
            false,
            |file| Ok(file.write_all(format!("{record}\n").as_bytes())?),
        ));
    }
}
