//! `send`, and the commands that act on sends.

use super::{Agent, Caller, Reply, messages};
use crate::language::options;
use crate::model::settings::Key;
use crate::{
    base::{
        fault::{Cause, Fault, Result, refuse},
        log,
    },
    language::{IfReplaced, Selection},
    model::{Direction, Hold, Message, Origin, Partnership, PartnershipId, SendOrder, State},
    outbound,
    registry::Config,
    store::ledger::Filter,
};
use serde_json::json;
use std::sync::Arc;

/// The order with the pair's source options under its own, once they are known to make sense.
pub fn with_source(config: &Config, mut order: SendOrder) -> Result<SendOrder> {
    let queue = outbound::queue_of(&order).map(str::to_owned);
    if let Some(queue) = &queue {
        let names = config.pair_of_queue(queue)?.names.clone();
        if order.names != names && !order.names.from.to_ascii_uppercase().starts_with("MAILBOX") {
            refuse!(BadParameter, "the notify name {queue} is that of {names}; give those names, or MAILBOX MAILBOX");
        }
        config.broker("")?;
        order.names = names;
    } else if order.overrides.over_defaults().source.is_queue {
        refuse!(BadParameter, "-de needs the queue, as in -dsMAILBOXID=ORDERS");
    }
    let mut overrides = config.sending_pair(&order.names, order.https)?.overrides.clone();
    let is_single_file = order.overrides.has(Key::Files) || queue.is_some();
    let has_own_source = is_single_file || order.overrides.has(Key::Outbox);
    overrides.retain(|key| match key {
        Key::Files | Key::Outbox => !has_own_source,
        Key::OutboxPattern | Key::SentSuffix | Key::Repeat | Key::RepeatUntil => !is_single_file,
        _ => false,
    });
    overrides.update(&order.overrides);
    order.overrides = overrides;

    let settings = order.overrides.over_defaults();
    let file = settings.source.files.first();
    let repeats = settings.source.repeat.is_some();
    let complaint = match (file, settings.source.outbox.as_deref()) {
        (None, None) if queue.is_none() => {
            "send needs a file (-fNFILE), an outbox (-fPDIR) or a queue (-dsMAILBOXID=QUEUE)"
        }
        _ if queue.is_some() && (file.is_some() || settings.source.outbox.is_some()) => {
            "a send from a queue takes neither -fN nor -fP"
        }
        (Some(_), Some(_)) => "send takes -fN or -fP, not both",
        (Some(_), _)
            if settings.source.sent_suffix.as_deref().is_some() || settings.source.pattern.as_deref().is_some() =>
        {
            "-fS and -fE go with an outbox (-fP); a file given with -fN is left as it is"
        }
        _ if settings.source.until.is_some_and(|until| until <= jiff::Timestamp::now()) => {
            "the end time (-tE) is in the past"
        }
        _ if settings.source.until.is_some() && !repeats => "an end time (-tE) needs an interval (-tC)",
        _ if settings.source.waits_for_end && repeats => "a repeating send (-tC) has no end to --wait for",
        _ => return Ok(order),
    };
    refuse!(BadParameter, "{complaint}")
}

pub fn wait_in_configuration() -> Fault {
    Cause::BadParameter
        .because("--wait would never end here, since no traffic flows until the whole configuration has run")
}

/// What an operator does to one send, or to each that a filter finds.
#[derive(Clone, Copy)]
enum Action {
    Resend,
    Resubmit,
    Cancel,
}

impl Action {
    fn past_tense(self) -> &'static str {
        match self {
            Action::Resend => "queued again",
            Action::Resubmit => "queued as new",
            Action::Cancel => "cancelled",
        }
    }

    fn sends_again(self) -> bool {
        matches!(self, Action::Resend | Action::Resubmit)
    }

    /// A send that has gone through goes again only if the filter asks for a state or an acknowledgement.
    fn applies_to(self, state: State, filter: &Filter) -> bool {
        let is_asked_for = filter.state.is_some() || filter.acknowledgement.is_some();
        match self {
            Action::Resend => is_asked_for || matches!(state, State::Failed | State::Unconfirmed | State::Queued),
            Action::Resubmit => is_asked_for || state == State::Failed,
            Action::Cancel => state.is_under_way(),
        }
    }
}

impl Agent {
    pub(super) fn send(self: &Arc<Self>, order: SendOrder, caller: &Caller) -> Result<Reply> {
        if !self.context.lifecycle.started.is_cancelled() && !self.node.is_joining() {
            // A send in the configuration must already have the web console's edits, and the keys that have been exchanged.
            self.follow_edits(false)?;
            self.rollover.load(false)?;
        }
        let order = {
            let config = self.context.config.get();
            let mut order = with_source(&config, order)?;
            if !config.bind_credential(&mut order, caller.origin)? {
                log::warning!(
                    "OUTM",
                    log::AGENT,
                    "a send of {} goes without its login, since no operator has chosen the pair's URL; give the login to the partner",
                    order.names
                );
            }
            outbound::check_send(&config, &order).map(|()| order)?
        };
        let settings = order.overrides.over_defaults();
        if settings.source.waits_for_end && caller.origin == Origin::Configuration {
            return Err(wait_in_configuration());
        }
        let (file, source) = (
            settings.source.files.first(),
            settings.source.files.first().or(settings.source.outbox.as_ref()).unwrap_or(&self.file),
        );
        if settings.source.repeat.is_some() {
            let id = self.sources.repeating.start(&order, caller.origin)?;
            log::ok!(
                "OUTM",
                log::AGENT,
                "repeating send s{id}: {}, {}",
                order.names,
                options::show(&order.overrides, &self.context.config.get().home)
            );
            return Ok(Reply::note(format!("repeating send s{id}"), json!({ "id": format!("s{id}") })));
        }
        let (ids, unfinished) = match file {
            Some(_) => (
                self.outbound
                    .send_file(&order, caller.origin, caller.step.clone())?
                    .iter()
                    .map(|message| message.id)
                    .collect(),
                0,
            ),
            None if outbound::queue_of(&order).is_some() => (self.sources.mailboxes.send_once(&order)?, 0),
            None => {
                let pass = self.sources.outboxes.send_once(&order, source, caller.origin)?;
                (pass.ids, pass.still_being_written)
            }
        };
        let waits = settings.source.waits_for_end;
        if waits {
            self.start()?;
        }
        let current = |id| {
            if waits {
                self.outbound.wait_for(id, caller.is_waiting)
            } else {
                self.context.store.ledger.read(|db| db.message(id))
            }
        };
        let (mut lines, mut rows, mut failure) = (Vec::new(), Vec::new(), None);
        for message in ids.iter().filter_map(|&id| current(id).transpose()) {
            let message = message?;
            let remark = message
                .warning
                .as_ref()
                .filter(|_| waits)
                .map_or(String::new(), |warning| format!(", with a warning: {warning}"));
            lines.push(format!(
                "message {} {}{remark}",
                message.id,
                if waits { message.state.name() } else { "queued" }
            ));
            failure = failure.or_else(|| (waits && !message.state.is_success()).then(|| not_through(&message)));
            rows.push(messages::summary(&message));
        }
        if file.is_none() {
            let what = if outbound::queue_of(&order).is_some() {
                "message(s) taken from the queue"
            } else {
                "file(s) taken from the outbox"
            };
            lines.push(format!("{} {what}", ids.len()));
            lines.extend(
                (unfinished > 0).then(|| format!("{unfinished} file(s) are still being written, and were left")),
            );
        }
        let data = if file.is_some() { rows.pop().unwrap_or_default() } else { rows.into() };
        Ok(Reply::note(lines.join("\n"), data).unless(failure))
    }

    /// Acts on one message, or on each that a filter finds and the action applies to. `act` gives the ids to report.
    fn each(&self, selection: &Selection, action: Action, act: impl Fn(&Message) -> Result<Vec<i64>>) -> Result<Reply> {
        let ledger = &self.context.store.ledger;
        let found = match selection {
            Selection::Id(name) => vec![self.find_message(name, true)?],
            Selection::Filter(settings) => {
                let filter = Filter { outbound_only: true, ..messages::filter(settings, 1_000_000) };
                let mut found = ledger.read(|db| db.messages(&filter))?;
                found.retain(|message| action.applies_to(message.state, &filter));
                found
            }
        };
        let mut ids = Vec::new();
        let mut failures = Vec::new();
        let mut skipped = Vec::new();
        for message in found.iter().rev() {
            if message.state.is_inbound() {
                refuse!(BadParameter, "message {} is one that we received, not a send", message.id);
            }
            let is_replaced = message.replaced_by.is_some() && action.sends_again();
            if is_replaced && matches!(selection, Selection::Filter(_)) {
                skipped.push(message.id);
                continue;
            }
            match act(message) {
                Ok(more) => ids.extend(more),
                Err(fault) if matches!(selection, Selection::Id(_)) => return Err(fault),
                Err(fault) => failures.push(fault),
            }
        }

        let verb = action.past_tense();
        let mut note = if let [id] = ids[..] {
            format!("message {id} {verb}")
        } else {
            format!("{} message(s) {verb}", ids.len())
        };
        if !skipped.is_empty() {
            note += &format!("; {} skipped, since other messages have replaced them", skipped.len());
        }
        let data = json!({ "id": ids.first().filter(|_| ids.len() == 1), "ids": ids, "skipped": skipped });
        Ok(Reply::note(note, data)
            .unless(failures.first().map(|fault| format!("{} failed; the first: {fault}", failures.len()))))
    }

    pub(super) fn resend(&self, selection: &Selection, if_replaced: IfReplaced) -> Result<Reply> {
        if let Selection::Id(id) = selection
            && let Ok(id) = id.parse()
            && self.unpin(id)?
        {
            return Ok(Reply::note(format!("message {id} may now go to any Admin"), json!({ "id": id })));
        }
        if let Selection::Id(name) = selection
            && let Some(message) = self.find_received(name)?
        {
            self.outbound.post_mdn_again(&message)?;
            let note = format!("our receipt for message {} is queued again", message.id);
            log::ok!("PMDN", log::AGENT, "{note}");
            return Ok(Reply::note(note, json!({ "id": message.id, "ids": [message.id] })));
        }
        let resend = |message: &Message| self.outbound.resend(message, if_replaced).map(|()| vec![message.id]);
        self.each(selection, Action::Resend, resend)
    }

    /// The inbound message of this id or Message-ID, unless a send has that Message-ID too.
    fn find_received(&self, name: &str) -> Result<Option<Message>> {
        let message = self.find_message(name, true).or_else(|_| self.find_message(name, false))?;
        Ok(message.state.is_inbound().then_some(message))
    }

    pub(super) fn resubmit(&self, selection: &Selection, if_replaced: IfReplaced, caller: &Caller) -> Result<Reply> {
        let resubmit = |message: &Message| self.outbound.resubmit(message, caller.step.as_ref(), if_replaced);
        self.each(selection, Action::Resubmit, resubmit)
    }

    pub(super) fn cancel(&self, selection: &Selection) -> Result<Reply> {
        if let Selection::Id(name) = selection
            && let Some(id) = name.strip_prefix(['d', 'D']).and_then(|id| id.parse().ok())
        {
            let note = format!(
                "delivery d{id} cancelled{}",
                self.deliveries.cancel(id)?.map_or(String::new(), |kept| format!("; it is now {kept}"))
            );
            log::ok!("OUTM", log::AGENT, "{note}");
            return Ok(Reply::note(note, json!({ "id": name })));
        }
        if let Selection::Id(name) = selection
            && let Some(id) = name.strip_prefix(['s', 'S']).and_then(|id| id.parse().ok())
        {
            if !self.sources.repeating.end(id)? {
                refuse!(BadParameter, "there is no repeating send {name}; listsends shows them");
            }
            log::ok!("OUTM", log::AGENT, "repeating send s{id} is cancelled");
            return Ok(Reply::note(
                format!("repeating send s{id} cancelled; what it has queued stays queued"),
                json!({ "id": name }),
            ));
        }
        self.each(selection, Action::Cancel, |message| self.outbound.cancel(message.id).map(|()| vec![message.id]))
    }

    pub(super) fn dismiss(&self, selection: &Selection) -> Result<Reply> {
        let ledger = &self.context.store.ledger;
        let ids: Vec<_> = match selection {
            Selection::Id(name) => {
                let message = self.find_message(name, false)?;
                if message.state.is_under_way() {
                    refuse!(BadParameter, "message {} is still {}; cancel stops it", message.id, message.state.name());
                }
                vec![message.id]
            }
            Selection::Filter(settings) => {
                let filter = Filter { is_open: true, ..messages::filter(settings, 10_000) };
                let is_trouble = |state: State| match filter.acknowledgement {
                    Some(_) => !state.is_under_way(),
                    None => is_failure(state),
                };
                let found = ledger.read(|db| db.messages(&filter))?;
                found.iter().filter(|message| is_trouble(message.state)).map(|message| message.id).collect()
            }
        };
        let note = crate::store::ledger::Attempt::ending_now(jiff::Timestamp::now(), "dismissed", None);
        let stored = ids.clone();
        ledger.write(move |tx| stored.iter().try_for_each(|id| tx.add_attempt(*id, &note))).wait()?;
        Ok(Reply::note(format!("{} message(s) dismissed", ids.len()), json!({ "ids": ids })))
    }

    pub(super) fn hold(&self, hold: Hold) -> Result<Reply> {
        check_holdable(&self.context.config.get(), &hold.names)?;
        let data = json!({ "held": true, "until": hold.until.map(messages::time), "reason": hold.reason });

        let note = match self.outbound.hold(hold.clone())? {
            Some(earlier) if earlier == hold => format!("{} was already held", hold.names),
            Some(_) => format!("{} was already held; this hold replaces that one", hold.names),
            None => String::new(),
        };
        Ok(Reply::note(note, data))
    }

    pub(super) fn release(&self, names: &PartnershipId) -> Result<Reply> {
        // A hold can always be ended, even after its pair has gone.
        let note = if self.outbound.release_hold(names)? {
            String::new()
        } else {
            check_holdable(&self.context.config.get(), names)?;
            format!("{names} was not held")
        };
        Ok(Reply::note(note, json!({ "held": false })))
    }
}

fn is_failure(state: State) -> bool {
    matches!(state, State::Failed | State::Unconfirmed | State::Rejected)
}

/// A hold pauses sends, so on a pair that has none it would only look as if something had stopped.
pub fn check_holdable(config: &Config, names: &PartnershipId) -> Result<()> {
    if config.pairs_of(names).is_empty() {
        return Err(config.unknown_pair(names));
    }
    let only_receives = |pair: &Arc<Partnership>| match pair.direction {
        Direction::In => true,
        Direction::Both => pair.url.is_none(),
        Direction::Out => false,
    };
    if config.pairs_of(names).iter().all(only_receives) {
        let reversed = names.reversed();
        let hint = match config.sending_pair(&reversed, false) {
            Ok(_) => format!(". Our sends to {} are {reversed}", names.from),
            Err(_) => String::new(),
        };
        refuse!(BadParameter, "{names} only receives, and a hold pauses only sends{hint}");
    }
    Ok(())
}

fn not_through(message: &Message) -> String {
    match (&message.error, message.error_code) {
        (Some(error), Some(code)) if !message.state.is_under_way() => format!("{error} (error {code})"),
        _ if message.state.is_under_way() => "the agent is stopping; the send goes on at its next start".to_owned(),
        _ => format!("the send was {}", message.state.name()),
    }
}
