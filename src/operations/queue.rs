//! Acting on sends that have been queued: again, anew, not at all, or not now.

use super::{Call, Lookup, MessageFilter, Selection, Time, views::MessageSummary};
use crate::{
    access::{FileUse, Site, trail},
    base::{
        fault::{Fault, Result, refuse},
        files, log,
    },
    model::{
        Concerning, Difference, Direction, Hold, Message, Partnership, PartnershipId, Scope, State, address::Scheme,
    },
    outbound::{IfReplaced, Outbound, sources::Sources},
    places::delivery::Deliveries,
    registry::{Config, Registry},
    store::{Store, ledger::Filter},
};
use jiff::Timestamp;
use serde::Serialize;
use std::{path::PathBuf, sync::Arc};

/// So many of the messages that a filter has found share a commit. Each may have a body in memory, or an open file.
const PAGE: usize = 100;
const LONGEST_MAIL: usize = 1 << 20;

/// Sends again under the same Message-ID.
pub struct Resend {
    pub selection: Selection,
    pub if_replaced: IfReplaced,
}

pub enum Resent {
    Sends(Affected),
    /// The message was one that we received, so our asynchronous MDN is posted again.
    Mdn {
        message: i64,
    },
    /// The id was that of a document held for one Admin, which may now go to any.
    Unpinned {
        document: i64,
    },
}

/// Sends the same document as a new message.
pub struct Resubmit {
    pub selection: Selection,
    pub if_replaced: IfReplaced,
}

pub struct Cancel(pub Selection);

pub struct CancelRepeating {
    pub id: i64,
}

pub struct CancelDelivery {
    pub id: i64,
}

pub struct CancelledDelivery {
    pub id: i64,
    /// Where its document is kept instead.
    pub kept: Option<String>,
}

/// What became of the sends that were selected.
#[derive(Default, Serialize)]
pub struct Affected {
    /// The one of `ids`, if there is only one.
    pub id: Option<i64>,
    /// For a resubmission, those of the new messages.
    pub ids: Vec<i64>,
    /// Other messages have replaced these.
    pub skipped: Vec<i64>,
    #[serde(skip)]
    pub failed: u64,
    #[serde(skip)]
    pub first_failure: Option<Fault>,
}

#[derive(Serialize)]
pub struct Held {
    pub held: bool,
    pub until: Option<Time>,
    pub reason: Option<String>,
    #[serde(skip)]
    pub hold: Hold,
    /// The hold that it has replaced.
    #[serde(skip)]
    pub earlier: Option<Hold>,
}

pub struct Release(pub PartnershipId);

#[derive(Serialize)]
pub struct Released {
    pub held: bool,
    #[serde(skip)]
    pub names: PartnershipId,
    #[serde(skip)]
    pub was_held: bool,
}

/// Takes an MDN that came by mail.
pub struct ImportMdn(pub PathBuf);

#[derive(Clone, Copy)]
enum Act {
    Resend(IfReplaced),
    Resubmit(IfReplaced),
    Cancel,
}

impl Act {
    /// A send that has gone through goes again only if the filter asks for a state or an acknowledgement.
    fn applies_to(self, message: &Message, filter: &MessageFilter) -> bool {
        let state = message.state;
        let is_asked_for = filter.state == Some(state) || (filter.state.is_none() && filter.ack.is_some());
        let fits_by_default = |fits: bool| fits && filter.state.is_none();
        match self {
            Act::Resend(_) => {
                is_asked_for || fits_by_default(matches!(state, State::Failed | State::Unconfirmed | State::Queued))
            }
            Act::Resubmit(_) => is_asked_for || fits_by_default(state == State::Failed),
            Act::Cancel => state.is_under_way(),
        }
    }

    fn would_double(self, message: &Message) -> bool {
        message.replaced_by.is_some() && !matches!(self, Act::Cancel)
    }
}

pub struct Queue {
    pub store: Arc<Store>,
    pub config: Arc<Registry>,
    pub lookup: Lookup,
    pub outbound: Arc<Outbound>,
    pub sources: Arc<Sources>,
    pub deliveries: Arc<Deliveries>,
}

impl Queue {
    pub(super) fn resend(&self, call: &Call, Resend { selection, if_replaced }: Resend) -> Result<Resent> {
        if let Selection::One(name) = &selection {
            if *call.permit.scope() == Scope::All
                && let Ok(document) = name.0.parse()
                && self.unpin(document)?
            {
                return Ok(Resent::Unpinned { document });
            }

            let message = self.lookup.send_or_received(&call.permit, name)?;
            if message.state.is_inbound() {
                self.outbound.resender.post_mdn_again(&message, call.by())?;
                log::ok!("PMDN", log::AGENT, "our receipt for message {} is queued again", message.id);
                return Ok(Resent::Mdn { message: message.id });
            }
        }
        self.act_on(call, &selection, Act::Resend(if_replaced)).map(Resent::Sends)
    }

    pub(super) fn resubmit(&self, call: &Call, Resubmit { selection, if_replaced }: Resubmit) -> Result<Affected> {
        self.act_on(call, &selection, Act::Resubmit(if_replaced))
    }

    pub(super) fn cancel(&self, call: &Call, Cancel(selection): Cancel) -> Result<Affected> {
        self.act_on(call, &selection, Act::Cancel)
    }

    fn act_on(&self, call: &Call, selection: &Selection, act: Act) -> Result<Affected> {
        let mut affected = match selection {
            Selection::One(name) => {
                let message = self.lookup.send_or_received(&call.permit, name)?;
                if message.state.is_inbound() {
                    refuse!(BadParameter, "message {} is one that we received, not a send", message.id);
                }
                let ids = self.act_on_page(call, &[message], act)?.into_iter().collect::<Result<_>>()?;
                Affected { ids, ..Affected::default() }
            }
            Selection::Matching(filter) => self.act_on_matching(call, filter, act)?,
        };
        if let [id] = affected.ids[..] {
            affected.id = Some(id);
        }
        Ok(affected)
    }

    /// The ids are gathered first, so that what the act itself queues is not found by it.
    fn act_on_matching(&self, call: &Call, filter: &MessageFilter, act: Act) -> Result<Affected> {
        let sends = Filter { outbound_only: true, ..filter.within(&call.permit) };
        let ids = self.lookup.ids(&sends, |message| act.applies_to(message, filter))?;
        let mut affected = Affected::default();

        for ids in ids.chunks(PAGE) {
            let mut page = self.lookup.by_ids(ids)?;
            // A message may have gone through since it was found, and must then not go again.
            page.retain(|message| act.applies_to(message, filter));
            affected.skipped.extend(page.extract_if(.., |message| act.would_double(message)).map(|message| message.id));

            for outcome in self.act_on_page(call, &page, act)? {
                match outcome {
                    Ok(id) => affected.ids.push(id),
                    Err(fault) => {
                        affected.failed += 1;
                        affected.first_failure.get_or_insert_with(|| call.permit.discretion().fault(fault));
                    }
                }
            }
        }
        Ok(affected)
    }

    /// For each message, the id to report.
    fn act_on_page(&self, call: &Call, page: &[Message], act: Act) -> Result<Vec<Result<i64>>> {
        let ids: Vec<_> = page.iter().map(|message| message.id).collect();
        let outcomes = match act {
            Act::Resend(if_replaced) => self.outbound.resender.resend(page, if_replaced, call.by())?,
            Act::Cancel => self.outbound.canceller.cancel(&ids, call.by())?,
            Act::Resubmit(if_replaced) => {
                let resubmit =
                    |message| self.outbound.resender.resubmit(message, call.step.as_ref(), if_replaced, call.by());
                return Ok(page.iter().map(resubmit).collect());
            }
        };
        Ok(outcomes.into_iter().zip(ids).map(|(outcome, id)| outcome.map(|()| id)).collect())
    }

    /// Lets a document that is pinned to a lost Admin's ledger go to another. False if no such one is held.
    fn unpin(&self, id: i64) -> Result<bool> {
        self.store.ledger.write(move |db| db.handovers().update(id, None, Timestamp::UNIX_EPOCH)).wait()
    }

    pub(super) fn cancel_repeating(&self, _: &Call, CancelRepeating { id }: CancelRepeating) -> Result<i64> {
        if !self.sources.repeating.end(id)? {
            refuse!(NotFound, "there is no repeating send s{id}; listsends shows them");
        }
        log::ok!("OUTM", log::AGENT, "repeating send s{id} is cancelled");
        Ok(id)
    }

    pub(super) fn cancel_delivery(&self, _: &Call, CancelDelivery { id }: CancelDelivery) -> Result<CancelledDelivery> {
        let kept = self.deliveries.cancel(id)?;
        match &kept {
            Some(kept) => log::ok!("OUTM", log::AGENT, "delivery d{id} cancelled; it is now {kept}"),
            None => log::ok!("OUTM", log::AGENT, "delivery d{id} cancelled"),
        }
        Ok(CancelledDelivery { id, kept })
    }

    pub(super) fn hold(&self, _: &Call, hold: Hold) -> Result<Held> {
        check_holdable(&self.config.get(), &hold.names)?;
        let earlier = self.outbound.holder.hold(hold.clone())?;
        note_hold(&hold.names, earlier.as_ref(), Some(&hold));
        Ok(Held { held: true, until: hold.until.map(Time), reason: hold.reason.clone(), hold, earlier })
    }

    pub(super) fn release(&self, _: &Call, Release(names): Release) -> Result<Released> {
        // A hold can always be ended, even after its pair has gone.
        let earlier = self.outbound.holder.release(&names)?;
        note_hold(&names, earlier.as_ref(), None);

        let was_held = earlier.is_some();
        if !was_held {
            check_holdable(&self.config.get(), &names)?;
        }
        Ok(Released { held: false, names, was_held })
    }

    /// Gives the send that the MDN is for.
    pub(super) fn import_mdn(&self, call: &Call, ImportMdn(path): ImportMdn) -> Result<MessageSummary> {
        let file = files::open_regular(&path)?;
        if call.permit.principal().is_work_order() {
            self.config.get().file_guard().check(&file, &path, FileUse::Content)?;
        }
        let id = self.outbound.late_mdns.import(&files::read_open(&file, &path, LONGEST_MAIL)?)?;
        self.lookup.message(&call.permit, &id.into()).map(MessageSummary::from)
    }
}

fn note_hold(names: &PartnershipId, before: Option<&Hold>, after: Option<&Hold>) {
    let show = |hold: &Hold| {
        let until = hold.until.map_or_else(|| "it is released".to_owned(), |until| format!("{until:.0}"));
        let reason = hold.reason.as_ref().map(|reason| format!(": {reason}")).unwrap_or_default();
        format!("until {until}{reason}")
    };
    let subject = format!("pair {}", names.as_words());
    trail::note_difference(
        Concerning::pair(names),
        Difference::new(&subject, "hold", before.map(show), after.map(show)),
    );
}

/// A hold pauses sends, so on a pair that has none it would only look as if something had stopped.
pub fn check_holdable(config: &Config, names: &PartnershipId) -> Result<()> {
    let pairs = config.pairs_of(names);
    if pairs.is_empty() {
        return Err(config.unknown_pair(names));
    }

    let only_receives = |pair: &Arc<Partnership>| match pair.direction {
        Direction::In => true,
        Direction::Both => !pair.sends(),
        Direction::Out => false,
    };
    if pairs.iter().all(only_receives) {
        let reversed = names.reversed();
        let hint = match config.sending_pair(&reversed, Scheme::Http) {
            Ok(_) => format!(". Our sends to {} are {reversed}", names.from),
            Err(_) => String::new(),
        };
        refuse!(BadParameter, "{names} only receives, and a hold pauses only sends{hint}");
    }
    Ok(())
}
