//! Queueing documents: from files, an outbox, a queue or an upload.

use super::{Call, Services, views::MessageSummary};
use crate::{
    access::Principal,
    base::{
        clock::Clock,
        fault::{Cause, Fault, Result, refuse},
        log, stream, text,
    },
    model::{
        Location, PartnershipId, SendOrder,
        address::Scheme,
        settings::{Header, Key, Overrides, Setting, SourceSettings},
    },
    outbound::{
        self, OrderStep, Outbound,
        sources::{Sources, routing},
    },
    registry::{Config, Registry},
    store::{Store, spool::Spool},
};
use jiff::Timestamp;
use std::{
    io::{BufRead, Write},
    sync::Arc,
    time::{Duration, Instant},
};

pub struct SendFiles(pub SendOrder);

pub enum Sent {
    /// The id of a send that looks at its source again and again.
    Repeating(i64),
    Once(Batch),
}

pub struct Batch {
    pub source: BatchSource,
    pub messages: Vec<MessageSummary>,
    /// The messages are as their sends ended, unless the agent is stopping.
    pub was_awaited: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub enum BatchSource {
    Files,
    Queue,
    Outbox {
        /// So many files were still being written, and were left.
        unfinished: usize,
    },
}

/// Sends a document that the caller brings. The answer is the id of its message.
pub struct SendUpload {
    pub names: PartnershipId,
    pub file_name: Option<String>,
    pub subject: Option<String>,
    pub content_type: Option<String>,
    pub headers: Vec<Header>,
    /// How long the answer may wait for the send to end.
    pub wait: Option<Duration>,
    /// The least that the content is said to have, so that one that is too large is refused unread.
    pub announced_size: u64,
    pub content: Box<dyn BufRead + Send>,
}

impl SendUpload {
    pub(super) fn file_name(&self) -> String {
        self.file_name.as_deref().and_then(text::file_name).unwrap_or_else(|| "document".to_owned())
    }

    fn check_content_type(&self) -> Result<()> {
        let is_media_type = |given: &String| given.parse::<mime::Mime>().is_ok() && text::ascii(given) == *given;
        if !self.content_type.as_ref().is_none_or(is_media_type) {
            refuse!(BadParameter, "content_type: expected a media type such as application/edi-x12");
        }
        Ok(())
    }

    fn save(&mut self, spool: &mut Spool, limit: u64) -> Result<()> {
        let too_large =
            || Cause::TooLarge.because(format!("the document is larger than {} (--max-size)", text::byte_size(limit)));
        if self.announced_size > limit {
            return Err(too_large());
        }

        let mut size = 0;
        stream::pump(&mut self.content, |block| {
            size += block.len() as u64;
            if size > limit {
                return Err(too_large().into());
            }
            spool.write_all(block)
        })?;
        if size == 0 {
            refuse!(BadParameter, "the document is empty");
        }
        Ok(())
    }
}

pub struct Sends {
    pub store: Arc<Store>,
    pub config: Arc<Registry>,
    pub outbound: Arc<Outbound>,
    pub services: Arc<dyn Services>,
    pub sources: Arc<Sources>,
    pub clock: Clock,
}

impl Sends {
    pub(super) fn send(&self, call: &Call, SendFiles(order): SendFiles) -> Result<Sent> {
        self.services.load_stored()?;
        let config = self.config.get();
        let mut order = with_source(&config, order, self.clock.now())?;
        if !routing::is_routed(&order) && !config.bind_credential(&mut order, call.permit.origin())? {
            log::warning!(
                "OUTM",
                log::AGENT,
                "a send of {} goes without its login, since no operator has chosen the pair's URL; give the login to the partner",
                order.names
            );
        }
        outbound::check_send(&config, &order)?;
        if *call.permit.principal() == Principal::Configuration {
            check_not_awaited(&order)?;
        }

        let source = order.overrides.over_defaults().source;
        if source.repeat.is_some() {
            let id = self.sources.repeating.start(&order, call.permit.origin())?;
            let options = config.show_options(&order.overrides);
            log::ok!("OUTM", log::AGENT, "repeating send s{id}: {}, {options}", order.names);
            return Ok(Sent::Repeating(id));
        }
        drop(config);

        let (ids, batch_source) = if !source.files.is_empty() {
            let queued = self.outbound.files.send(&order, call.permit.origin(), call.step.clone())?;
            (queued.iter().map(|message| message.id).collect(), BatchSource::Files)
        } else if let Some(outbox) = &source.outbox {
            let pass = match outbox {
                Location::Folder(path) => self.sources.outboxes.send_once(&order, path, call.permit.origin())?,
                Location::Remote(address) => self.sources.outboxes.send_remote_once(&order, address)?,
                Location::Queue { .. } | Location::Mail(_) => refuse!(BadParameter, "{outbox} cannot be an outbox"),
            };
            (pass.ids, BatchSource::Outbox { unfinished: pass.still_being_written })
        } else {
            (self.sources.mailboxes.send_once(&order)?, BatchSource::Queue)
        };

        let messages = if source.waits_for_end { self.await_ends(call, &ids)? } else { self.as_they_are(&ids)? };
        Ok(Sent::Once(Batch { source: batch_source, messages, was_awaited: source.waits_for_end }))
    }

    fn await_ends(&self, call: &Call, ids: &[i64]) -> Result<Vec<MessageSummary>> {
        self.services.start_traffic()?;
        let mut ended = Vec::new();
        for id in ids {
            ended.extend(self.outbound.endings.wait_for(*id, call.is_waiting)?.map(MessageSummary::from));
        }
        Ok(ended)
    }

    fn as_they_are(&self, ids: &[i64]) -> Result<Vec<MessageSummary>> {
        let mut found = Vec::new();
        for id in ids {
            found.extend(self.store.ledger.read(|db| db.messages().get(*id))?.map(MessageSummary::from));
        }
        Ok(found)
    }

    pub(super) fn upload(&self, call: &Call, upload: SendUpload) -> Result<i64> {
        let wait = upload.wait;
        let id = self.queue_upload(call, upload)?;

        if let Some(wait) = wait {
            let deadline = Instant::now() + wait;
            // The message is queued whatever comes of looking at it, so that must not read as a failure.
            drop(self.outbound.endings.wait_for(id, &|| Instant::now() < deadline && (call.is_waiting)()));
        }
        Ok(id)
    }

    fn queue_upload(&self, call: &Call, mut upload: SendUpload) -> Result<i64> {
        upload.check_content_type()?;
        let config = self.config.get();
        let mut order = SendOrder {
            // Where the names have both an http and an https pair, an upload takes the safer.
            scheme: config.sending_pair(&upload.names, Scheme::Https).map_or(Scheme::Http, |_| Scheme::Https),
            names: upload.names.clone(),
            overrides: Overrides::default(),
        };
        if !upload.headers.is_empty() {
            order.overrides.put(Setting::MessageHeaders(std::mem::take(&mut upload.headers)));
        }
        outbound::check_send(&config, &order)?;
        let limit = config.settings().limits.size;
        drop(config);

        let name = upload.file_name();
        let mut document = self.store.scratches()?.spool();
        upload.save(&mut document, limit)?;

        let labels = [
            upload.subject.map(|subject| Setting::Subject(crate::model::template::escaped(&subject))),
            upload.content_type.map(Setting::ContentType),
        ];
        order
            .overrides
            .update(&labels.into_iter().flatten().chain([Setting::Files(vec![name.clone().into()])]).collect());
        self.config.get().bind_credential(&mut order, call.permit.origin())?;
        outbound::check_send(&self.config.get(), &order)?;
        let queued =
            self.outbound.files.send_upload(&order, name, &mut document, self.step_of_upload(call, &order.names)?)?;
        queued.map(|message| message.id).ok_or_else(|| Fault::internal("the upload was not queued"))
    }

    /// A confined caller's Idempotency-Keys are its partner's own, so that it can neither find nor take another's.
    /// A repeat still finds its message if the program has meanwhile been given a token of the other kind.
    fn step_of_upload(&self, call: &Call, names: &PartnershipId) -> Result<Option<OrderStep>> {
        let Some(common) = call.step.clone() else { return Ok(None) };
        let partners_own = OrderStep { position: names.to.clone(), ..common.clone() };
        let scope = call.permit.scope();
        let (usual, other) = if scope.is_confined() { (partners_own, common) } else { (common, partners_own) };

        let earlier = self.store.ledger.read(|db| {
            let id = db.order_steps().message_of(&other.work_order, &other.position)?;
            id.map_or(Ok(None), |id| db.messages().get(id))
        })?;
        Ok(Some(if earlier.is_some_and(|message| message.names.to == names.to) { other } else { usual }))
    }
}

/// For a send in the configuration, where nobody could wait for it.
pub fn check_not_awaited(order: &SendOrder) -> Result<()> {
    if order.overrides.over_defaults().source.waits_for_end {
        refuse!(
            BadParameter,
            "--wait would never end here, since no traffic flows until the whole configuration has run"
        );
    }
    Ok(())
}

/// The order with the pair's source options under its own, once they are known to make sense.
pub fn with_source(config: &Config, order: SendOrder, now: Timestamp) -> Result<SendOrder> {
    let own = order.overrides.over_defaults().source;
    let is_routed = own.queue.is_none() && routing::is_routed(&order);
    let names = match &own.queue {
        Some(queue) => names_of_queue(config, &order.names, queue)?,
        None if own.is_queue => refuse!(BadParameter, "-de needs the queue, as in -dsMAILBOXID=ORDERS"),
        None => order.names,
    };

    let takes_no_outbox = order.overrides.has(Key::Files) || own.queue.is_some();
    let has_own_source = takes_no_outbox || order.overrides.has(Key::Outbox);
    let pair = if is_routed { None } else { Some(config.sending_pair(&names, order.scheme)?) };
    let mut overrides = pair.map(|pair| pair.overrides.clone()).unwrap_or_default();
    overrides.retain(|key| match key {
        Key::Files | Key::Outbox => !has_own_source,
        Key::OutboxPattern | Key::SentSuffix | Key::Repeat | Key::RepeatUntil => !takes_no_outbox,
        Key::Exclude | Key::SentPlace | Key::SentName | Key::FailedPlace => !takes_no_outbox,
        _ => false,
    });
    overrides.update(&order.overrides);
    let outbox = overrides.over_defaults().source.outbox.clone();
    overrides.give_password_to_sftp_folder(
        outbox.as_ref().and_then(Location::as_remote),
        pair.and_then(|pair| pair.url.as_ref()),
    );

    match objection(&overrides.over_defaults().source, now) {
        Some(objection) => refuse!(BadParameter, "{objection}"),
        None => Ok(SendOrder { names, overrides, ..order }),
    }
}

/// A queue's documents go to the pair that has it as its notify name.
fn names_of_queue(config: &Config, given: &PartnershipId, queue: &str) -> Result<PartnershipId> {
    let names = config.pair_of_queue(queue)?.names.clone();
    if *given != names && !given.from.to_ascii_uppercase().starts_with("MAILBOX") {
        refuse!(BadParameter, "the notify name {queue} is that of {names}; give those names, or MAILBOX MAILBOX");
    }
    config.broker("")?;
    Ok(names)
}

fn objection(source: &SourceSettings, now: Timestamp) -> Option<&'static str> {
    let has_file = !source.files.is_empty();
    let has_path = has_file || source.outbox.is_some();
    let has_queue = source.queue.is_some();
    let repeats = source.repeat.is_some();

    let objections = [
        (!has_path && !has_queue, "send needs a file (-fNFILE), an outbox (-fPDIR) or a queue (-dsMAILBOXID=QUEUE)"),
        (has_path && has_queue, "a send from a queue takes neither -fN nor -fP"),
        (has_file && source.outbox.is_some(), "send takes -fN or -fP, not both"),
        (
            has_file && (source.sent_suffix.is_some() || source.pattern.is_some()),
            "-fS and -fE go with an outbox (-fP); a file given with -fN is left as it is",
        ),
        (
            source.outbox.is_none()
                && (source.sent.is_some() || source.failed.is_some() || !source.excluded.is_empty()),
            "--exclude, --sent and --failed go with an outbox (-fP)",
        ),
        (source.sent.is_some() && source.sent_suffix.is_some(), "a sent file is either marked (-fE) or moved (--sent)"),
        (source.sent_name.is_some() && source.sent.is_none(), "--sent-name needs the folder, with --sent="),
        (
            [&source.sent, &source.failed].into_iter().flatten().any(|place| Some(place) == source.outbox.as_ref()),
            "--sent and --failed need another folder than the outbox, or its files would be sent for ever",
        ),
        (source.until.is_some_and(|until| until <= now), "the end time (-tE) is in the past"),
        (source.until.is_some() && !repeats, "an end time (-tE) needs an interval (-tC)"),
        (source.waits_for_end && repeats, "a repeating send (-tC) has no end to --wait for"),
    ];
    objections.into_iter().find_map(|(applies, objection)| applies.then_some(objection))
}
