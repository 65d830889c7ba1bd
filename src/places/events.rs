//! Hooks and alerts. Each is added in the commit that makes its event true, and goes out later.

use crate::model::Location;
use crate::model::settings::Hook;
use crate::{
    base::{fault::Result, log, text},
    context::Context,
    language::values,
    model::{Message, Partnership, location},
    protocol::edi::{Acknowledgement, Verdict},
    registry::Config,
    store::ledger::{Attempt, Db, Delivery, Facts},
};
use jiff::Timestamp;
use std::{sync::Arc, time::Duration};
use tokio::sync::Notify;

/// Failures come in bursts, which one alert should cover.
const GATHER: Duration = Duration::from_secs(2);

/// Who is to be told about one pair's messages.
#[derive(Clone, Default)]
pub struct Subscriptions {
    on_receive: Option<String>,
    on_delivered: Option<String>,
    on_failure: Option<String>,
    alert: Option<String>,
    notify_name: Option<String>,
    bell: Arc<Notify>,
}

/// What other systems learn about a message. The names suit AMQP, JMS and the environment.
pub fn facts(event: &str, message: &Message) -> Facts {
    let edi = message.edi.as_ref();
    let facts = [
        ("event", Some(event.to_owned())),
        ("id", Some(message.id.to_string())),
        ("state", Some(message.state.name().to_owned())),
        ("as2_from", Some(message.names.from.clone())),
        ("as2_to", Some(message.names.to.clone())),
        ("as2_message_id", Some(message.message_id.clone())),
        ("filename", message.filename.clone()),
        ("size", Some(message.size.to_string())),
        ("content_type", message.content_type.clone()),
        ("subject", message.subject.clone()),
        ("error", message.error.clone()),
        ("error_code", message.error_code.map(|code| code.to_string())),
        ("edi_type", edi.map(|edi| edi.types.join(","))),
        ("edi_control", edi.and_then(|edi| edi.interchanges.first().cloned())),
    ];
    facts
        .into_iter()
        .filter_map(|(name, value)| Some((name.to_owned(), text::printable(text::clip(&value?, 2000)).into_owned())))
        .collect()
}

impl Subscriptions {
    /// Without a pair there are only the alerts of `set`: a stranger must not make programs run.
    pub fn of(context: &Context, config: &Config, pair: Option<&Partnership>) -> Subscriptions {
        let settings = config.settings_for(pair, None);
        let hook = |hook: &Option<Hook>| match hook.as_ref().filter(|_| pair.is_some())? {
            Hook::Webhook(url) => Some(url.to_string()),
            Hook::Program(program) => Some(format!("run:{}", program.display())),
        };
        Subscriptions {
            on_receive: hook(&settings.events.on_receive),
            on_delivered: hook(&settings.events.on_delivered),
            on_failure: hook(&settings.events.on_failure),
            alert: settings.events.alert.as_ref().map(|location| match location {
                Location::Folder(folder) => format!("file://{}", folder.display()),
                remote => remote.to_string(),
            }),
            notify_name: pair.and_then(|pair| pair.notify_name.clone()),
            bell: context.office.clone(),
        }
    }

    /// Those of the pair that we send by.
    pub fn of_sends(context: &Context, names: &crate::model::PartnershipId, https: bool) -> Subscriptions {
        let config = context.config.get();
        // The fault for an unknown pair is costly to make.
        let pair = config.pairs_of(names).first().and_then(|_| config.sending_pair(names, https).ok());
        Subscriptions::of(context, &config, pair.map(|pair| &**pair))
    }

    pub fn or_alerts_of(self, other: &Subscriptions) -> Subscriptions {
        Subscriptions { alert: self.alert.or_else(|| other.alert.clone()), ..self }
    }

    pub fn post(&self, tx: &Db, mut parcel: Delivery, body: &[u8]) -> Result<()> {
        parcel.facts.extend(self.notify_name.clone().map(|name| ("notify_name".to_owned(), name)));
        self.bell.notify_one();
        tx.add_parcel(&parcel, body)
    }

    fn call(&self, tx: &Db, hook: &Option<String>, event: &str, message: &Message, index: usize) -> Result<()> {
        let Some(place) = hook.clone() else { return Ok(()) };
        let mut facts = facts(event, message);
        facts.extend(message.files.get(index).map(|file| ("path".to_owned(), file.path.clone())));
        let uid = format!("{}.{event}.{}", message.uid, message.attempts + index as u64);
        self.post(tx, Delivery { place, uid, message: message.id, facts, ..Delivery::default() }, b"")
    }

    /// Lines with the same `cause` are gathered.
    pub fn alert(&self, tx: &Db, cause: &str, line: &str) -> Result<()> {
        let Some(place) = &self.alert else { return Ok(()) };
        let now = Timestamp::now();
        self.bell.notify_one();
        let line = format!("{now:.0} {}\n", text::printable(text::clip(line, 1500)));
        tx.add_alert(place, cause, &line, now.checked_add(GATHER).unwrap_or(now))
    }

    pub fn has_alerts(&self) -> bool {
        self.alert.is_some()
    }

    pub fn received(&self, tx: &Db, message: &Message) -> Result<()> {
        (0..message.files.len()).try_for_each(|index| self.call(tx, &self.on_receive, "received", message, index))
    }

    /// A send has ended, or a message has been rejected. `is_known` says whether it has a pair.
    pub fn ended(&self, tx: &Db, message: &Message, is_known: bool) -> Result<()> {
        if message.state.is_success() {
            return self.call(tx, &self.on_delivered, "delivered", message, 0);
        }
        let (state, code) = (message.state.name(), message.error_code.unwrap_or_default());
        let whose = if is_known { message.names.to_string() } else { "unknown names".to_owned() };
        let (name, error) =
            (message.filename.as_deref().unwrap_or("no name"), message.error.as_deref().unwrap_or_default());
        let line = format!("message {}, {}, {name}, is {state}: {error}", message.id, message.names);
        self.alert(tx, &format!("{whose}: {state} (error {code})"), &line)?;
        self.call(tx, &self.on_failure, "failure", message, 0)
    }

    /// Matches each TA1, 997, 999 and CONTRL in `answer` to what we sent.
    pub fn acknowledged(&self, tx: &Db, answer: &Message) -> Result<()> {
        let Some(envelope) = &answer.edi else { return Ok(()) };
        let mut matcher = tx.acknowledgement_matcher(answer);

        for acknowledgement in &envelope.acknowledges {
            let Acknowledgement { subject, parties, verdict, reason } = acknowledgement;
            let line = format!("{subject} is {} ({reason}) in message {}", verdict.name(), answer.id);

            if let Some(id) = matcher.book(acknowledgement)? {
                self.note_acknowledgement(tx, id, verdict.name(), &line)?;
                continue;
            }
            let line = format!("{line}, but no send awaits that from {}", parties.receiver_name());
            match verdict {
                Verdict::Accepted => log::debug!("HPIS", log::AGENT, "{line}"),
                Verdict::Rejected => self.report_unmatched(tx, answer, "acknowledgement rejected", &line)?,
            }
        }

        if let unread @ 1.. = envelope.unread_acknowledgements {
            let line = format!(
                "message {} has too many acknowledgements, and {unread} of them were not read. Look in it for rejections",
                answer.id
            );
            self.report_unmatched(tx, answer, "acknowledgements not read", &line)?;
        }
        Ok(())
    }

    fn report_unmatched(&self, tx: &Db, answer: &Message, cause: &str, line: &str) -> Result<()> {
        let line = format!("{}: {line}", answer.names);
        log::warning!("HPIS", log::AGENT, "{line}");
        self.alert(tx, &format!("{}: {cause}", answer.names.reversed()), &line)
    }

    /// `state` is `accepted`, `rejected` or `overdue`.
    pub fn note_acknowledgement(&self, tx: &Db, id: i64, state: &str, line: &str) -> Result<()> {
        let Some(message) = tx.message(id)? else { return Ok(()) };
        tx.add_attempt(id, &Attempt::ending_now(Timestamp::now(), &format!("ack-{state}"), Some(line.to_owned())))?;
        let line =
            format!("message {id}, {}, {}: {line}", message.names, message.filename.as_deref().unwrap_or("no name"));
        if state == "accepted" {
            log::ok!("OUTM", log::AGENT, "{line}");
            return Ok(());
        }
        log::warning!("OUTM", log::AGENT, "{line}");
        self.alert(tx, &format!("{}: acknowledgement {state}", message.names), &line)
    }
}
