//! Copies of the documents that did not get through, kept where an operator finds them, each with its reason.

use super::{sealing::holds_document, sources::SentFile};
use crate::{
    base::{
        fault::{Cause, Result, refuse},
        log,
        stream::Sink,
        text,
    },
    model::{Message, Placed, State, settings::Choice},
    places::{
        folder::Bulkheads,
        records::{self, Records},
    },
    protocol::edi::charset,
    registry::Registry,
    store::{Store, archive::Archived, files},
};
use std::{
    fs::{self, File},
    io::Write,
    path::Path,
    sync::Arc,
};

#[derive(Clone)]
pub struct KeptCopies {
    pub(super) config: Arc<Registry>,
    pub(super) store: Arc<Store>,
    pub(super) records: Records,
    pub(super) bulkheads: Arc<Bulkheads>,
}

impl KeptCopies {
    /// Keeps the document of a send that has ended badly, or takes back the copies of one that has gone through.
    pub(super) fn follow(&self, message: &Message) {
        // The first file is where it was sent from; any other is a copy kept after a failure.
        let copies = message.files.get(1..).unwrap_or_default();
        if message.state.is_success() {
            if !copies.is_empty() {
                self.file_as_sent(message);
            }
            for copy in copies {
                self.take_back_when_possible(Path::new(&copy.path), message);
            }
            return;
        }

        // An outbox file is its own copy.
        if copies.is_empty()
            && !message.terms.from_outbox
            && let Some(folder) = self.config.get().error_folder()
        {
            self.keep(&folder, message);
        }
    }

    /// A file that has failed before has left its outbox, so no release brings it to its `--sent` folder.
    fn file_as_sent(&self, message: &Message) {
        let Some(target) = &message.terms.departure.sent else { return };
        let target = self.config.get().home.join(target);
        let bulkhead = self.bulkheads.of(target.parent().unwrap_or(&target));

        let copies = self.clone();
        let id = message.id;
        let offered = bulkhead.offer(move || {
            if let Err(fault) = copies.file_unless_claimed(id, &target) {
                log::error!(
                    "OUTM",
                    log::AGENT,
                    "message {id} has gone through, but has no copy among the sent files: {fault}"
                );
            }
        });
        match offered {
            Ok(filed) => drop(filed.wait()),
            Err(fault) => log::error!("OUTM", log::AGENT, "{fault}"),
        }
    }

    /// A file that was put back into its outbox has a claim. The message is read after that, since its release notes
    /// the copy before it drops the claim.
    fn file_unless_claimed(&self, id: i64, target: &Path) -> Result<()> {
        let ledger = &self.store.ledger;
        if ledger.read(|db| db.claims().is_ended(id))? {
            return Ok(());
        }
        let message = ledger.read(|db| db.messages().get(id))?;
        let Some(message) = message.filter(|message| !message.terms.departure.is_staged) else { return Ok(()) };

        files::ensure_folder(target.parent().unwrap_or(target))?;
        SentFile { ledger, kept: self, message: &message, target }.file(None)
    }

    /// Writes the document into `folder`, from the archive. False if that was not possible.
    pub fn keep(&self, folder: &Path, message: &Message) -> bool {
        let Ok(Some(archived)) = self.store.ledger.read(|db| db.archive().get(message.id)) else { return false };
        let name = match message.terms.bundle {
            Some(_) => format!("{}.mime", message.uid),
            None => message.filename.as_deref().and_then(text::file_name).unwrap_or_else(|| message.uid.clone()),
        };

        let write = |file: &mut dyn Write| self.extract(&archived, message, file);
        let Some(kept) = self.records.keep(folder, &name, message, write) else { return false };
        self.note(&kept, message);
        true
    }

    /// Writes the document from the archive, as its file had it.
    pub fn write_document(&self, message: &Message, file: &mut dyn Write) -> Result<()> {
        match self.store.ledger.read(|db| db.archive().get(message.id))? {
            Some(archived) => self.extract(&archived, message, file),
            None => refuse!(FileOpen, "its document has left the archive"),
        }
    }

    fn extract(&self, archived: &Archived, message: &Message, file: &mut dyn Write) -> Result<()> {
        match message.terms.charset.map(Choice::choice_name).and_then(charset::Table::to) {
            Some(table) => self.store.extract(archived, &mut Sink(|bytes: &[u8]| file.write_all(&table.apply(bytes)))),
            None => self.store.extract(archived, file),
        }
    }

    /// Writes the reason beside a copy, and notes in the ledger where the copy is.
    ///
    /// The failure has been on record for a moment, so the document may have gone again and got through meanwhile.
    pub fn note(&self, kept: &Path, message: &Message) {
        self.records.write_reason(kept, &format!("{}\n{}", records::reason(message), self.advice(message)));

        let id = message.id;
        let copy = Placed::at(kept.to_string_lossy().into_owned());
        let carrier = self.store.ledger.write(move |db| db.replacements().add_kept_copy(id, &copy)).wait();
        if let Ok(Some(carrier)) = carrier
            && carrier.state.is_success()
        {
            self.take_back_when_possible(kept, &carrier);
        }
    }

    /// If its folder hangs, the copy goes when that is back.
    fn take_back_when_possible(&self, kept: &Path, message: &Message) {
        let bulkhead = self.bulkheads.of(kept.parent().unwrap_or(kept));
        let kept = kept.to_owned();
        let message = message.clone();
        match bulkhead.offer(move || take_back(&kept, &message)) {
            Ok(taken_back) => drop(taken_back.wait()),
            Err(fault) => log::error!("OUTM", log::AGENT, "{fault}"),
        }
    }

    fn advice(&self, message: &Message) -> String {
        let id = message.id;
        match message.state {
            State::Failed if self.is_archive_damaged(message) => "Put this file back into its outbox.".to_owned(),
            State::Failed => format!("Once the cause is fixed: p2pagent ctl resend {id}"),
            _ => format!(
                "The partner may have this document. p2pagent ctl resend {id} keeps its Message-ID; \
                 sending the file again could double it."
            ),
        }
    }

    fn is_archive_damaged(&self, message: &Message) -> bool {
        // Other failures to read have this code too, so the archive itself is looked at next.
        if message.error_code != Some(Cause::Damaged.code()) {
            return false;
        }
        let Ok(Some(archived)) = self.store.ledger.read(|db| db.archive().get(message.id)) else { return false };
        self.store.open_body(&archived).is_err_and(|fault| fault.cause == Cause::Damaged)
    }
}

/// The document has gone through after all. Its copy is removed, lest it be sent again. One that has been edited
/// stays, and gets a note.
fn take_back(kept: &Path, message: &Message) {
    if holds_document(kept, message) && fs::remove_file(kept).is_ok() {
        let _ = fs::remove_file(records::reason_path(kept));
        log::ok!("OUTM", log::AGENT, "message {} has gone through, so {} is removed", message.id, kept.display());
    } else if let Ok(mut reason) = File::options().append(true).open(records::reason_path(kept)) {
        let state = message.state.name();
        let _ =
            writeln!(reason, "\nUPDATE {:.0}: this document is now {state}. Do not send it again.", message.updated);
    }
}
