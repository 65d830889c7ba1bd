//! What follows a recorded attempt: log lines, notices, kept files, and waking whoever waits.

use super::{
    Outbound,
    attempt::{Next, Outcome},
};
use crate::{
    base::{
        fault::Cause,
        log,
        text::{self, show_time},
    },
    model::{Message, Placed, State},
    places::records,
    store::ledger::{JobKind, Lane},
};
use std::{io::Write, path::Path, sync::Arc};

pub(super) struct Ended {
    /// As it now is.
    pub message: Message,
    pub outcome: Outcome,
    /// False if something else had settled the message first.
    pub counts: bool,
}

impl Ended {
    fn is_final(&self) -> bool {
        self.counts && self.outcome.job.lane.kind != JobKind::Mdn && !self.message.state.is_under_way()
    }

    fn log(&self) {
        let Ended { message, outcome, counts } = self;
        let (session, id, names) = (outcome.session, message.id, &message.names);
        let attempt = || {
            format!("attempt {} of {}", outcome.notice.attempt, outcome.notice.limit.unwrap_or(outcome.notice.attempt))
        };
        if outcome.mdn_is_verified {
            log::ok!("VRFY", session, "** Signature verified ** on the receipt for message {id}");
        }
        match (outcome.job.lane.kind, &outcome.fault, outcome.next) {
            (JobKind::Mdn, None, _) => {
                log::ok!("PMDN", session, "asynchronous receipt for message {id} sent to {}", names.from)
            }
            (JobKind::Mdn, Some(fault), Next::Retry(wait)) => log::warning!(
                "PMDN",
                session,
                "asynchronous receipt for message {id}, {names}, {}: {fault}; next in {}",
                attempt(),
                show_time(wait)
            ),
            (JobKind::Mdn, Some(fault), _) => {
                log::error!("PMDN", session, "asynchronous receipt for message {id}, {names}, is given up: {fault}")
            }
            (JobKind::Wait, Some(fault), _) if !counts && outcome.mdn.is_some() => {
                log::warning!("PMDN", session, "a receipt for message {id}, {names}, is ignored: {fault}")
            }
            _ if !counts => log::debug!("HPOS", session, "message {id} was already {}", message.state.name()),
            (_, _, Next::Resend) => log::warning!(
                "PMDN",
                session,
                "the receipt for message {id}, {names}, is overdue, so it goes again (--resend)"
            ),
            (_, Some(fault), Next::Retry(wait)) => log::warning!(
                "HPOS",
                session,
                "message {id}, {names}, {}: {fault}; next in {}",
                attempt(),
                show_time(wait)
            ),
            (_, Some(fault), _) => log::error!(
                if outcome.mdn.is_some() { "PMDN" } else { "HPOS" },
                session,
                "message {id}, {names}, is {}: {fault}",
                message.state.name()
            ),
            (_, None, Next::End(State::Delivered)) => match &message.warning {
                Some(warning) => {
                    log::warning!("PMDN", session, "message {id} delivered to {}, with a warning: {warning}", names.to)
                }
                None => log::ok!("PMDN", session, "message {id} delivered to {}: the receipt says processed", names.to),
            },
            (_, None, _) => log::ok!("HPOS", session, "message {id} taken by {}: {}", names.to, message.state.name()),
        }
    }
}

impl Outbound {
    /// The lane waits for this, so slow folders slow it down and nothing piles up.
    pub(super) async fn follow_up(self: &Arc<Self>, ended: Vec<Ended>) {
        let config = self.context.config.get();
        let keeps_files = config.writes_notices() || config.mdn_folder().is_some();
        if !keeps_files && ended.iter().all(|ended| ended.outcome.fault.is_none() && ended.message.files.len() < 2) {
            return ended.iter().for_each(|ended| self.announce(ended));
        }
        let outbound = self.clone();
        let _ = tokio::task::spawn_blocking(move || ended.iter().for_each(|ended| outbound.follow_up_blocking(ended)))
            .await;
    }

    pub(super) fn follow_up_blocking(self: &Arc<Self>, ended: &Ended) {
        let (config, Ended { message, outcome, .. }) = (self.context.config.get(), ended);
        let mut noticed = message.clone();
        noticed.set_error(outcome.fault.as_ref());
        noticed.address = outcome.address.clone().or(noticed.address);
        outcome.notice.write(&config, &self.context.store.ledger, &noticed);
        outcome.mdn.iter().for_each(|mdn| records::keep_mdn(&config, message, "received", mdn));
        // The first file is where it was sent from; any other is a copy kept after a failure.
        let kept = message.files.get(1..).unwrap_or_default();
        if ended.is_final() && message.state.is_success() {
            kept.iter().for_each(|kept| amend_reason(Path::new(&kept.path), message));
        } else if let Some(folder) =
            config.error_folder().filter(|_| ended.is_final() && !message.terms.from_outbox && kept.is_empty())
        {
            self.keep_document(&folder, message);
        }
        self.announce(ended);
    }

    fn announce(self: &Arc<Self>, ended: &Ended) {
        ended.log();
        let counters = &self.context.counters;
        ended
            .outcome
            .fault
            .iter()
            .filter(|_| ended.counts)
            .for_each(|fault| counters.failed(&ended.message, fault.cause));
        if ended.is_final() {
            counters.ended(&ended.message, true);
        }
        if ended.is_final() && ended.message.state == State::Delivered {
            counters.delivered(&ended.message);
        }
        if ended.counts && matches!(ended.outcome.next, Next::Await(_)) {
            self.wake(&Lane { kind: JobKind::Wait, names: ended.message.names.clone() });
        }
        if ended.counts && ended.outcome.next == Next::Resend {
            self.wake(&Lane { kind: JobKind::Send, names: ended.message.names.clone() });
        }
        if ended.is_final() {
            self.announce_ending();
            if ended.message.terms.from_outbox {
                self.context.scheduler.wake(&super::sources::RELEASE_FILES);
            }
        }
    }

    /// Writes the document of a send that did not succeed into `folder`, from the archive.
    pub(super) fn keep_document(&self, folder: &Path, message: &Message) -> bool {
        let store = &self.context.store;
        let Ok(Some(archived)) = store.ledger.read(|db| db.archived(message.id)) else { return false };
        let name = match message.terms.bundle {
            Some(_) => format!("{}.mime", message.uid),
            None => message.filename.as_deref().and_then(text::file_name).unwrap_or_else(|| message.uid.clone()),
        };
        let write = |file: &mut std::fs::File| match message
            .terms
            .charset
            .map(crate::model::settings::Choice::choice_name)
            .and_then(crate::protocol::edi::charset::Table::to)
        {
            Some(table) => store
                .extract(&archived, &mut crate::base::stream::Sink(|bytes: &[u8]| file.write_all(&table.apply(bytes)))),
            None => store.extract(&archived, file),
        };
        records::keep(folder, &name, message, write).map(|kept| self.note_kept(&kept, message)).is_some()
    }

    fn has_damaged_copy(&self, message: &Message) -> bool {
        // Other failures to read have this code too, so the copy itself is looked at next.
        if message.error_code != Some(Cause::Damaged.code()) {
            return false;
        }
        let store = &self.context.store;
        let Ok(Some(archived)) = store.ledger.read(|db| db.archived(message.id)) else { return false };
        store.open_body(&archived).is_err_and(|fault| fault.cause == Cause::Damaged)
    }

    pub(super) fn note_kept(&self, kept: &Path, message: &Message) {
        let advice = match message.state {
            State::Failed if self.has_damaged_copy(message) => "Put this file back into its outbox.".to_owned(),
            State::Failed => format!("Once the cause is fixed: p2pagent ctl resend {}", message.id),
            _ => format!(
                "The partner may have this document. p2pagent ctl resend {} keeps its Message-ID; sending the file again could double it.",
                message.id
            ),
        };
        let reason = format!("{}\n{advice}", records::reason(message));
        // A try that was cut short may have got this far.
        if std::fs::read_to_string(records::reason_path(kept)).ok().is_none_or(|written| written.trim_end() != reason) {
            records::write_reason(kept, &reason);
        }
        let (id, mut files) = (message.id, message.files.clone());
        files.push(Placed { path: kept.to_string_lossy().into_owned(), staged: None });
        // Only the note of where the copy went depends on this.
        let _ = self.context.store.ledger.write(move |tx| tx.update_files(id, &files)).wait();
    }
}

/// A kept copy has gone through after all. It is removed, lest it be sent again; one that has been edited gets a note.
fn amend_reason(kept: &Path, message: &Message) {
    if super::sealing::holds_document(kept, message) && std::fs::remove_file(kept).is_ok() {
        let _ = std::fs::remove_file(records::reason_path(kept));
        log::ok!("OUTM", log::AGENT, "message {} has gone through, so {} is removed", message.id, kept.display());
    } else if let Ok(mut reason) = std::fs::File::options().append(true).open(records::reason_path(kept)) {
        let _ = writeln!(
            reason,
            "\nUPDATE {:.0}: this document is now {}. Do not send it again.",
            message.updated,
            message.state.name()
        );
    }
}
