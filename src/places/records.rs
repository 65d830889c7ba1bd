//! Files for people and other programs: failed messages, notices and MDNs. The ledger has the same facts, so
//! trouble here is logged and never stops a transfer. That holds for a folder that hangs too.

use super::folder::{Bulkheads, Folder};
use super::notice_table::NoticeTable;
use crate::{
    base::{fault::Result, log, text},
    model::{
        Location, Message, RemoteAddress, State,
        explanation::Explanation,
        template::{FolderTemplate, Values},
    },
    protocol::as2::mdn::Wire,
    registry::{Config, Registry},
    store::{Store, files},
};
use jiff::Timestamp;
use std::{
    io::Write,
    path::{Path, PathBuf},
    sync::Arc,
};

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

/// Its methods wait for a folder, but for no longer than `--folder-timeout`, and not at all once it hangs.
#[derive(Clone)]
pub struct Records {
    config: Arc<Registry>,
    store: Arc<Store>,
    bulkheads: Arc<Bulkheads>,
    pub notice_table: NoticeTable,
}

impl Records {
    pub fn new(
        config: Arc<Registry>,
        store: Arc<Store>,
        bulkheads: Arc<Bulkheads>,
        notice_table: NoticeTable,
    ) -> Records {
        Records { config, store, bulkheads, notice_table }
    }

    pub fn folder(&self, path: &Path) -> Folder {
        Folder::new(&self.bulkheads, path.to_owned())
    }

    /// Keeps a failed message in `folder`, and gives its path.
    pub fn keep(
        &self,
        folder: &Path,
        name: &str,
        message: &Message,
        write: impl FnOnce(&mut dyn Write) -> Result<()>,
    ) -> Option<PathBuf> {
        logged(self.folder(folder).add(name, &message.uid, write))
    }

    /// Writes the reason beside a kept file, unless a try that was cut short has done so.
    pub fn write_reason(&self, kept: &Path, reason: &str) {
        let path = reason_path(kept);
        let text = format!("{reason}\n");
        let bulkhead = self.bulkheads.of(kept.parent().unwrap_or(kept));
        let written = bulkhead.offer(move || {
            if std::fs::read(&path).ok().is_none_or(|written| written != text.as_bytes()) {
                logged(files::write_unique(&path, "again", true, |file| Ok(file.write_all(text.as_bytes())?)));
            }
        });

        // If the folder hangs, the reason is written when it is back.
        if let Some(written) = logged(written) {
            let _ = written.wait();
        }
    }

    /// The same for a file with this address in a bucket or an SFTP folder. A queue's message has no reason beside it.
    pub fn write_remote_reason(&self, file: &str, reason: &str) {
        if let Some((folder, name)) = file.rsplit_once('/')
            && let Some(Ok(folder)) = RemoteAddress::parse(folder)
        {
            self.write_reason(&Location::Remote(folder).folder_for_records(self.config.home()).join(name), reason);
        }
    }

    pub fn keep_sent_mdn(&self, message: &Message, mdn: &Wire) {
        self.keep_mdn(message, sent_mdn_name(message), mdn);
    }

    pub fn keep_received_mdn(&self, message: &Message, mdn: &Wire) {
        self.keep_mdn(message, format!("{}.received.mdn", message.uid), mdn);
    }

    fn keep_mdn(&self, message: &Message, name: String, mdn: &Wire) {
        if let Some(template) = self.config.get().mdn_template() {
            let name = mdn_subfolder(&template, message).join(name);
            self.write_unsynced(&template.fixed, &name.to_string_lossy(), mdn.to_bytes());
        }
    }

    pub fn write_notice(&self, notice: &Notice, message: &Message) {
        if self.notice_table.is_in_use() {
            let table = self.notice_table.clone();
            let notice = notice.clone();
            let message = message.clone();
            logged(self.store.ledger.write(move |db| table.add_for_message(db, &notice, &message)).wait());
        }
        self.write_own_notice(notice, message);
    }

    /// The same, but not in Commerce Suite's table, for a caller whose commit has seen to that.
    pub fn write_own_notice(&self, notice: &Notice, message: &Message) {
        let config = self.config.get();
        if !config.writes_notices() || crate::model::connection_test::is_test(message) {
            return;
        }
        let record = notice.to_json(&config, message);

        if config.settings().records.has_notice_rows && !self.notice_table.is_in_use() {
            let operation = notice.operation;
            let message = message.clone();
            let record = record.clone();
            logged(self.store.ledger.write(move |db| db.notices().add(operation, &message, &record)).wait());
        }
        if let Some(folder) = config.notice_folder() {
            let name = notice_name(message, notice.operation, notice.attempt);
            self.write_unsynced(&folder, &name, format!("{record}\n").into_bytes());
        }
    }

    /// Where the notice and the MDN of a message that came in are written, if those are on.
    pub fn paths_for_received(&self, message: &Message) -> impl Iterator<Item = PathBuf> + use<> {
        let config = self.config.get();
        let notice =
            config.notice_folder().map(|folder| folder.join(notice_name(message, "receive", message.attempts)));
        let mdn = config.mdn_template().map(|template| template.fixed.join(mdn_subfolder(&template, message)));
        let mdn = mdn.map(|folder| folder.join(sent_mdn_name(message)));
        notice.into_iter().chain(mdn)
    }

    /// It is no error if the file has gone already.
    pub fn remove(&self, path: &Path) -> Result<()> {
        let bulkhead = self.bulkheads.of(path.parent().unwrap_or(path));
        let path = path.to_owned();
        bulkhead.call(move || files::remove_if_present(&path))
    }

    /// All partners share the folder, so a transfer waits for it only briefly. The file follows when it can.
    pub fn write_unsynced(&self, folder: &Path, name: &str, bytes: Vec<u8>) {
        let path = folder.join(name);
        let written = self.bulkheads.of(folder).offer(move || {
            logged(files::write_unique(&path, "again", false, |file| Ok(file.write_all(&bytes)?)));
        });
        if let Some(written) = logged(written) {
            written.wait_briefly();
        }
    }
}

/// Anybody can have a message rejected, under any names, so those make no folders of their own.
fn mdn_subfolder(template: &FolderTemplate, message: &Message) -> PathBuf {
    if template.varies() && message.state == State::Rejected {
        return "rejected".into();
    }
    template.subfolder(&Values::of_send(message, &[]))
}

fn sent_mdn_name(message: &Message) -> String {
    format!("{}.sent.mdn", message.uid)
}

fn notice_name(message: &Message, operation: &str, attempt: u64) -> String {
    format!("{}.{operation}.{attempt}.json", message.uid)
}

fn logged<T>(result: Result<T>) -> Option<T> {
    result.inspect_err(|fault| log::error!("POPT", log::AGENT, "{fault}")).ok()
}

pub fn reason_path(kept: &Path) -> PathBuf {
    kept.with_added_extension("reason.txt")
}

/// What is written beside a failed message.
pub fn reason(message: &Message) -> String {
    let error = message.error.as_deref().unwrap_or("stopped by the operator");
    let code = message.error_code.map_or(String::new(), |code| format!(" (error {code})"));
    let lines = [
        format!("{}: {error}{code}", if message.is_set_aside() { "set aside" } else { message.state.name() }),
        format!("id: {}", message.id),
        format!("pair: {}", message.names),
        format!("Message-ID: {}", message.message_id),
        format!("file: {}", message.filename.as_deref().unwrap_or("(no name)")),
        format!("time: {:.0}", message.updated),
    ];
    let explanation = Explanation::of(message).map(|explanation| format!("explanation: {}", explanation.paragraph()));
    let lines = lines.into_iter().chain(explanation);
    lines.map(|line| text::printable(&line).into_owned()).collect::<Vec<_>>().join("\n")
}

impl Notice {
    fn to_json(&self, config: &Config, message: &Message) -> String {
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
            "agent": config.settings().agent.name,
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
        record.to_string()
    }
}
