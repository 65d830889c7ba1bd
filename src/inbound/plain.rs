//! Receiving a file without AS2: one that a partner has put on our SFTP server, or that we have fetched from its own.
//!
//! It takes a message's way from the screening on, so it has the same routes, commit, hooks and acknowledgement. The
//! archive keeps it as an AS2 message without layers. The caller has authenticated the partner, so `--require` does
//! not apply. All of this blocks.

use super::{Inbound, Parts, answer, naming::Namer, opening};
use crate::{
    base::{
        fault::{Fault, Result, refuse},
        log, stream, text,
        transfers::{Transfer, Transfers},
    },
    model::{
        Location, Message, Partnership, PartnershipId, State,
        address::Scheme,
        connection_test,
        counters::Counters,
        settings::{Choice, Settings},
    },
    places::{
        events::Events,
        inbox::{
            Addition, Announcement, Arrival, DocumentSink, Entry, Inboxes, OnReusedId, Screening, Sequel, Stage,
            StoreOutcome, Submitted,
        },
        records::{Notice, Records},
    },
    protocol::{
        as2::{headers::quote_name, open::FileOpener},
        edi::charset,
        mime::{self, Headers},
    },
    registry::{Config, Registry},
    store::{self, Store, listing::Lister, spool::Spool},
};
use jiff::{SignedDuration, Timestamp};
use std::{
    io::{BufRead, Write},
    sync::{Arc, atomic::Ordering::Relaxed},
};
use tokio::runtime::Handle;

/// What is known of a file besides its bytes.
pub struct PlainFile {
    /// The partner's name, then ours.
    pub names: PartnershipId,
    pub file_name: String,
    /// A file with the same identity and the same bytes is a repeat, unless another of its name has come between.
    pub identity: String,
    /// Where it came from, as the message shows it.
    pub source: String,
    /// Such as `SFTP`.
    pub protocol: &'static str,
}

/// Proof that a file is durable and in its inbox.
pub struct Received {
    /// For a repeat, the first copy.
    pub message: Message,
    pub is_repeat: bool,
}

/// A file that is arriving. Dropping it leaves nothing behind.
pub struct IncomingFile {
    uid: String,
    began: Timestamp,
    max_size: u64,
    archive_copy: Spool,
    document: FileOpener<DocumentSink>,
    /// Some of it is missing, so it must never be taken for whole.
    failure: Option<Fault>,
    progress: Option<Arc<Transfer>>,
}

impl IncomingFile {
    pub fn size(&self) -> u64 {
        self.archive_copy.size()
    }

    /// Refuses a file that is to grow to this size.
    pub fn check_size(&self, size: u64) -> Result<()> {
        if size > self.max_size {
            refuse!(TooLarge, "the file is larger than {} (--max-size)", text::byte_size(self.max_size));
        }
        Ok(())
    }

    pub fn append(&mut self, bytes: &[u8]) -> Result<()> {
        if self.failure.is_none() {
            self.failure = self.write_both(bytes).err();
        }
        self.failure.clone().map_or(Ok(()), Err)
    }

    /// It is no longer shown as a transfer in progress.
    pub fn end_transfer(&mut self) {
        self.progress = None;
    }

    fn write_both(&mut self, bytes: &[u8]) -> Result<()> {
        self.check_size(self.size() + bytes.len() as u64)?;
        self.archive_copy.write_all(bytes)?;
        self.document.add(bytes)?;

        if let Some(progress) = &self.progress {
            progress.done.store(self.size(), Relaxed);
        }
        Ok(())
    }
}

impl Inbound {
    /// Reads the file to its end, and ends once it is durably in its inbox.
    pub fn receive_plain(&self, file: PlainFile, content: &mut dyn BufRead) -> Result<Received> {
        let mut incoming = self.begin_plain(&file.names)?;
        stream::pump(content, |block| Ok(incoming.append(block)?))?;
        self.finish_plain(incoming, &file)
    }

    /// The same in steps, for a file whose bytes are pushed to us.
    pub fn begin_plain(&self, names: &PartnershipId) -> Result<IncomingFile> {
        self.admission.check_ready()?;
        let _in_runtime = self.runtime.enter();
        self.plain.begin(names)
    }

    /// After an error the file may be stored all the same. The next copy is then a repeat.
    pub fn finish_plain(&self, incoming: IncomingFile, file: &PlainFile) -> Result<Received> {
        self.admission.check_ready()?;

        let _in_progress = self.in_progress.clone();
        let _at_work = self.scheduler.at_work();
        let _in_runtime = self.runtime.enter();
        self.plain.finish(incoming, file)
    }
}

pub(super) struct PlainReceiver {
    config: Arc<Registry>,
    store: Arc<Store>,
    runtime: Handle,
    inboxes: Arc<Inboxes>,
    events: Events,
    records: Records,
    counters: Arc<Counters>,
    transfers: Transfers,
}

/// The pair that takes a file, in one version of the configuration.
struct Taker {
    config: Arc<Config>,
    pair: Arc<Partnership>,
    settings: Settings,
}

impl Taker {
    fn of(config: Arc<Config>, names: &PartnershipId) -> Result<Taker> {
        let pair = config.receiving_pair(names, Scheme::Http)?.clone();
        if config.inbox(&pair) == Location::Folder(config.held_folder()) {
            refuse!(UnknownPair, "an Admin delivers the documents of {names}, and only it can take their files");
        }
        Ok(Taker { settings: config.settings_for(Some(&pair), None), config, pair })
    }
}

impl PlainReceiver {
    pub fn new(parts: &Parts) -> PlainReceiver {
        PlainReceiver {
            config: parts.config.clone(),
            store: parts.store.clone(),
            runtime: parts.runtime.clone(),
            inboxes: parts.inboxes.clone(),
            events: parts.events.clone(),
            records: parts.records.clone(),
            counters: parts.counters.clone(),
            transfers: parts.transfers.clone(),
        }
    }

    fn begin(&self, names: &PartnershipId) -> Result<IncomingFile> {
        let began = Timestamp::now();
        let uid = store::new_uid(began)?;
        let taker = Taker::of(self.config.get(), names)?;

        let code_page = taker.settings.document.charset.map(Choice::choice_name).and_then(charset::Table::to);
        let sink = DocumentSink::new(&self.stage_for(&taker)?, &uid, 1, Lister::new(&self.store.scratch), code_page)
            .with_digests(taker.config.digests_for_names(&taker.pair, &taker.settings));

        let partner = &names.from;
        let progress = self.transfers.track(partner, format!("receiving a file from {partner}"), None, Arc::default());
        Ok(IncomingFile {
            archive_copy: self.store.body_spool(&uid)?.uncached(),
            uid,
            began,
            max_size: taker.settings.limits.size,
            document: FileOpener::new(sink),
            failure: None,
            progress: Some(progress),
        })
    }

    /// A file that proves large is written straight to the file system of its pair's inbox, since that is where most go.
    fn stage_for(&self, taker: &Taker) -> Result<Stage> {
        match taker.config.inbox(&taker.pair) {
            Location::Folder(folder) => self.inboxes.stage(&folder),
            _ => Ok(self.inboxes.spool()),
        }
    }

    fn finish(&self, incoming: IncomingFile, file: &PlainFile) -> Result<Received> {
        let began = incoming.began;
        let taker = Taker::of(self.config.get(), &file.names)?;
        let submitted = self.submit(&taker, incoming, file)?;

        let outcome = self.runtime.block_on(self.inboxes.outcome(submitted));
        if taker.settings.edi.acknowledge.is_some() {
            self.events.wake_acknowledger(&file.names);
        }
        let received = match outcome? {
            StoreOutcome::Stored(stored) => Received { message: stored.message, is_repeat: stored.is_repeat },
            StoreOutcome::ReusedId { fault, .. } => return Err(fault),
        };

        self.report(&taker.config, &received, file, began);
        Ok(received)
    }

    fn submit(&self, taker: &Taker, incoming: IncomingFile, file: &PlainFile) -> Result<Submitted> {
        let Taker { config, pair, settings } = taker;
        let IncomingFile { uid, archive_copy, document, failure, .. } = incoming;
        if let Some(fault) = failure {
            return Err(fault);
        }

        let content_type = document.content_type();
        let mut verified = document.finish(&file.file_name);
        let (mut listing, envelope) = opening::list_documents(&mut verified)?;
        let message_id = message_id_of(file, &verified.checksum);
        let message = Message {
            filename: Some(file.file_name.clone()),
            content_type: Some(content_type.to_owned()),
            size: archive_copy.size(),
            checksum: Some(verified.checksum.clone()),
            layers: Message::layers_of_file(file.protocol),
            attempts: 1,
            address: Some(file.source.clone()),
            edi: envelope,
            ..Message::new(uid, file.names.clone(), message_id, State::Received, Timestamp::now())
        };
        let headers = headers_of(&message);

        let arrived = self.store.trusted_time.at(message.created);
        let window_start = arrived.checked_sub(settings.retention.duplicate_window).unwrap_or_default();
        let mut screening = Screening::new(&settings.edi, std::mem::take(&mut listing.survey), window_start);
        let inbox = if screening.sets_aside(&self.store.ledger, &message)? {
            config.error_location()
        } else {
            config.routed_inbox(&message, &headers).cloned().unwrap_or_else(|| config.inbox(pair))
        };
        let namer = Namer { config, pair, settings, message: &message, headers: &headers, opened: &verified };
        let placement = namer.place(inbox)?;

        let is_test = connection_test::is_test(&message);
        let repeats_since = self.repeats_since(&message, window_start)?;
        let announcement = self.announcement(taker, &message);
        let contents = listing.prepare(&self.store, &message)?;
        let (archived, body_file) = self.store.prepare(headers, archive_copy, None)?;
        let entry = Entry {
            message,
            contents,
            archived,
            mdn: None,
            repeats_since,
            on_reused_id: OnReusedId::Warn,
            screening: Some(screening),
            sequel: Sequel::Announce(Box::new(announcement)),
        };

        let arrival = Arrival::new(verified, placement, Addition::New(entry), body_file);
        self.inboxes.submit(if is_test { arrival.without_documents() } else { arrival })
    }

    /// A stock list that goes back to what it said the day before is news, although its name and bytes are known.
    fn repeats_since(&self, message: &Message, window_start: Timestamp) -> Result<Timestamp> {
        self.store.ledger.read(|db| match db.messages().first_copy(message, window_start)? {
            Some(first) if db.messages().has_later_of_same_name(&first)? => {
                Ok(first.created.checked_add(SignedDuration::from_millis(1)).unwrap_or(window_start))
            }
            _ => Ok(window_start),
        })
    }

    fn announcement(&self, taker: &Taker, message: &Message) -> Announcement {
        let acknowledges = message.edi.as_ref().is_some_and(|edi| !edi.acknowledges.is_empty());
        let of_sends = acknowledges.then(|| self.events.of_sends(&message.names.reversed(), Scheme::Http));
        Announcement::new(self.events.under(&taker.settings, Some(&taker.pair)), of_sends, None)
    }

    fn report(&self, config: &Config, received: &Received, file: &PlainFile, began: Timestamp) {
        let message = &received.message;
        let PlainFile { names, file_name, source, .. } = file;
        let id = message.id;

        if received.is_repeat {
            let line = format!("{file_name} from {source}, {names}, is a duplicate of message {id}");
            log::warning!("HPIS", log::AGENT, "{line}; it is not delivered again");
        } else {
            self.counters.ended(message, true);
            answer::log_received(config, log::AGENT, source, message);
            if message.is_set_aside() {
                answer::write_reasons(&self.records, message);
            }
        }

        let attempt = message.attempts;
        let notice = Notice { operation: "receive", began, bytes_in: message.size, attempt, ..Notice::default() };
        self.records.write_notice(&notice, message);
    }
}

/// Each copy of a file gets the same, by which the commit knows a repeat.
fn message_id_of(file: &PlainFile, checksum: &str) -> String {
    let identity = format!("{}\n{checksum}\n{}", file.names, file.identity);
    let digest = openssl::sha::sha256(identity.as_bytes());
    format!("<{}@{}.invalid>", text::hex(&digest[..16]), file.protocol.to_ascii_lowercase())
}

/// The headers that an AS2 message with this file would have had.
fn headers_of(message: &Message) -> Headers {
    Headers::default()
        .with("AS2-From", quote_name(&message.names.from))
        .with("AS2-To", quote_name(&message.names.to))
        .with("Message-ID", &message.message_id)
        .with("Content-Type", message.content_type.as_deref().unwrap_or_default())
        .with("Content-Disposition", mime::attachment(message.filename.as_deref().unwrap_or_default()))
}
