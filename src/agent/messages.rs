//! `listmessages`, `showmessage` and `listsends`.

use super::{Agent, Reply, Shape};
use crate::language::{FilterArguments, options};
use crate::model::settings::Choice;
use crate::{
    base::{
        fault::{Cause, Result},
        text,
    },
    language::options::scope,
    model::{Message, settings::Overrides},
    protocol::as2::mdn::verify::ParsedMdn,
    store::{
        archive::Body,
        ledger::{Db, Filter, JobKind},
    },
};
use jiff::Timestamp;
use serde_json::{Value, json};

const DEFAULT_LIMIT: u64 = 100;
const MAX_SENDS_SHOWN: u32 = 1000;

/// RFC 3339, in UTC.
pub fn time(time: Timestamp) -> String {
    format!("{time:.3}")
}

pub fn hold(hold: &crate::model::Hold) -> Value {
    json!({ "from": hold.names.from, "to": hold.names.to, "until": hold.until.map(time), "reason": hold.reason })
}

pub fn summary(message: &Message) -> Value {
    json!({
        "id": message.id,
        "message_id": message.message_id,
        "direction": message.direction(),
        "from": message.names.from,
        "to": message.names.to,
        "state": message.state.name(),
        "filename": message.filename,
        "size": message.size,
        "content_type": message.content_type,
        "subject": message.subject,
        "layers": message.layers,
        "edi": message.edi,
        "mic": message.mic,
        "attempts": message.attempts,
        "error": message.error,
        "error_code": message.error_code,
        "warning": message.warning,
        "replaced_by": message.replaced_by,
        "address": message.address,
        "created": time(message.created),
        "updated": time(message.updated),
        "files": message.files.iter().map(|file| &file.path).collect::<Vec<_>>(),
    })
}

pub fn filter(given: &FilterArguments, limit: u64) -> Filter {
    Filter {
        from: given.from.clone(),
        to: given.to.clone(),
        state: given.state.map(|state| state.name().to_owned()),
        since: given.since,
        search: given.search.clone(),
        acknowledgement: given.acknowledgement.map(|state| state.choice_name().to_owned()),
        before: given.before,
        is_open: given.is_open == Some(true),
        has_error: false,
        outbound_only: false,
        limit: given.limit.unwrap_or(limit),
    }
}

impl Agent {
    pub(super) fn find_message(&self, name: &str, outbound_only: bool) -> Result<Message> {
        let found = self.context.store.ledger.read(|db| db.message_named(name, outbound_only))?;
        found.ok_or_else(|| {
            Cause::BadParameter.because(format!("there is no message {name}; listmessages shows the ids"))
        })
    }

    pub(super) fn list_messages(&self, options: &FilterArguments) -> Result<Reply> {
        let messages = self.context.store.ledger.read(|db| db.messages(&filter(options, DEFAULT_LIMIT)))?;
        let columns = if messages.iter().any(|message| message.replaced_by.is_some()) {
            "id created direction from to state replaced_by filename size attempts error"
        } else {
            "id created direction from to state filename size attempts error"
        };
        Ok(Reply::list("message", columns, messages.iter().map(summary)))
    }

    pub(super) fn show_message(&self, name: &str) -> Result<Reply> {
        let (message, store, config) =
            (self.find_message(name, false)?, &self.context.store, self.context.config.get());
        let id = message.id;
        let (attempts, jobs, archived, mdn) =
            store.ledger.read(|db| Ok((db.attempts(id, 200)?, db.jobs_of(id)?, db.archived(id)?, db.mdn(id)?)))?;
        let mdn = mdn.map(|wire| match ParsedMdn::read(&wire, &[], crate::protocol::as2::open::Limits::NONE) {
            Some(Ok(ParsedMdn { report, .. })) => {
                let is_signed = wire.headers.media_type().is_some_and(|media| media.essence != "multipart/report");
                json!({ "disposition": report.disposition, "mic": report.mic, "signed": is_signed, "text": report.words })
            }
            _ => json!({ "not_a_receipt": text::excerpt(&wire.body) }),
        });
        let options = options::show_stored(&message.terms.settings, &config.home);
        let history = attempts.iter().map(|attempt| {
            json!({ "began": time(attempt.began), "ms": attempt.ended.duration_since(attempt.began).as_millis() as i64, "outcome": attempt.outcome, "detail": attempt.detail })
        });
        let (acknowledgements, parcels) = store.ledger.read(|db| Ok((db.acknowledgements(id)?, db.parcels_of(id)?)))?;
        let acknowledgements = acknowledgements
            .iter()
            .map(|(subject, state, answer)| json!({ "for": subject, "state": state, "in_message": answer }));
        let now = Timestamp::now();
        let is_queued = message.state == crate::model::State::Queued;
        let hold = store.ledger.read(|db| db.pair_holds().of(&message.names, now))?.filter(|_| is_queued);
        let paused_until = crate::outbound::paused_until(&config, &message.names, now).filter(|_| is_queued);
        let has_asynchronous_mdn = message.state.is_inbound() && mdn.is_some();
        let mdn_url = if has_asynchronous_mdn { store.ledger.read(|db| db.mdn_url(id))? } else { None };
        let details = json!({
            "options": options.filter(|options| !options.is_empty()),
            "signed_with": message.terms.signer,
            "encrypted_for": message.terms.recipient,
            "due": jobs.iter().find(|job| !job.running).map(|job| time(job.due)),
            "held": hold.is_some().then_some(true),
            "hold": hold.as_ref().map(self::hold),
            "paused_until": paused_until.map(time),
            "archive": archived.map(|archived| if let Body::File(name) = archived.body { config.show_path(&store.archive_path(&name)) } else { "in the ledger".to_owned() }),
            "receipt": mdn,
            "receipt_url": mdn_url.as_deref().map(crate::language::options::mask),
            "acknowledgements": acknowledgements.collect::<Vec<_>>(),
            "deliveries": parcels.iter().map(super::office::delivery).collect::<Vec<_>>(),
            "history": history.collect::<Vec<_>>(),
        });
        let fields = [summary(&message), details]
            .into_iter()
            .filter_map(|part| if let Value::Object(fields) = part { Some(fields) } else { None });
        Ok(Reply::new(Shape::Record, Value::Object(fields.flatten().collect())))
    }

    pub(super) fn list_sends(&self) -> Result<Reply> {
        let (ledger, home) = (&self.context.store.ledger, self.context.config.get().home.clone());
        let (repeating, jobs, holds) =
            ledger.read(|db| Ok((db.repeating_sends()?, db.jobs().list(MAX_SENDS_SHOWN)?, db.holds()?)))?;
        let mut rows = Vec::new();
        for send in repeating {
            let options = options::show_stored(&send.settings, &home);
            let state = if holds.contains(&send.names) { "held" } else { "repeating" };
            let unusable = crate::keys::secrets::load(&send.settings, &home).err();
            let error = unusable.map(|fault| fault.text).or_else(|| self.sources.repeating.trouble_of(send.id));
            rows.push(json!({ "id": format!("s{}", send.id), "from": send.names.from, "to": send.names.to, "state": state, "source": send.source, "options": options, "error": error }));
        }
        let config = self.context.config.get();
        let is_paused = |names: &_| crate::outbound::paused_until(&config, names, Timestamp::now()).is_some();
        for job in jobs {
            let Some(message) = ledger.read(|db| Db::message(db, job.message))? else { continue };
            let (state, error) = match job.lane.kind {
                JobKind::Mdn => (
                    "receipt-queued",
                    ledger
                        .read(|db| db.attempts(message.id, 10))?
                        .into_iter()
                        .rfind(|attempt| attempt.outcome == "receipt-not-sent")
                        .and_then(|attempt| attempt.detail)
                        .filter(|_| job.attempts > 0),
                ),
                JobKind::Send if !job.running && holds.contains(&job.lane.names) => ("held", message.error),
                JobKind::Send if !job.running && is_paused(&job.lane.names) => ("paused", message.error),
                _ => (message.state.name(), message.error),
            };
            let names = &job.lane.names;
            let (attempts, due) = (
                if job.lane.kind == JobKind::Mdn { job.attempts } else { message.attempts },
                (!job.running).then(|| time(job.due)),
            );
            rows.push(json!({ "id": message.id, "from": names.from, "to": names.to, "state": state, "source": message.filename, "attempts": attempts, "due": due, "error": error }));
        }
        rows.extend(ledger.read(|db| db.parcels(MAX_SENDS_SHOWN))?.iter().map(super::office::delivery));
        Ok(Reply::list("send", "id from to state source attempts due options error", rows))
    }
}
