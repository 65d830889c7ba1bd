//! Looking at messages, and putting those that went wrong to rest.

use super::{
    Call, Lookup, MessageFilter, MessageName, Selection,
    pending::PendingSend,
    views::{HoldRow, MessageSummary, Time},
};
use crate::{
    base::{
        clock::Clock,
        fault::{Result, refuse},
        text,
    },
    inbound::Inbound,
    model::{
        Discretion, Message, Partner, PartnerId, State,
        explanation::{Explanation, ForPartner},
        settings::AckState,
    },
    outbound,
    protocol::as2::{
        mdn::{Wire, verify::ParsedMdn},
        open::Limits,
    },
    registry::Registry,
    store::{
        Store,
        archive::Body,
        ledger::{Attempt, Db, Filter},
    },
};
use serde::Serialize;
use std::sync::Arc;
use utoipa::ToSchema;

const DEFAULT_LIMIT: u64 = 100;
const HISTORY_SHOWN: u64 = 200;
const DISMISSED_IN_ONE_COMMIT: usize = 1000;

pub struct ListMessages(pub MessageFilter);

pub struct MessagePage {
    /// Newest first.
    pub messages: Vec<MessageSummary>,
    /// If there are more, the `before` that finds them.
    pub next: Option<i64>,
}

pub struct ShowMessage(pub MessageName);

#[derive(Serialize, ToSchema)]
#[schema(as = Details)]
pub struct MessageDetails {
    #[serde(flatten)]
    pub message: MessageSummary,
    pub options: Option<String>,
    /// A certificate's fingerprint, as is `encrypted_for`.
    pub signed_with: Option<String>,
    pub encrypted_for: Option<String>,
    /// The next attempt, or the end of the wait for a receipt.
    pub due: Option<Time>,
    /// It is queued, and its pair is held.
    pub held: Option<bool>,
    pub hold: Option<HoldRow>,
    /// It is queued, and its partner is in a maintenance window until then.
    pub paused_until: Option<Time>,
    /// Null if there is no payload to download.
    pub archive: Option<String>,
    pub receipt: Option<Receipt>,
    /// Where the partner asked for our asynchronous receipt.
    pub receipt_url: Option<String>,
    pub acknowledgements: Vec<Acknowledgement>,
    pub deliveries: Vec<PendingSend>,
    pub history: Vec<Event>,
    /// The explanation as it can be mailed to the partner. Null if the trouble is no concern of theirs.
    pub for_partner: Option<ForPartner>,
    /// False for a stranger's message, and once the partner has been removed.
    pub has_partner: bool,
    pub partner_contact: Option<String>,
}

impl MessageDetails {
    fn told(mut self, discretion: Discretion) -> MessageDetails {
        self.receipt = self.receipt.map(|receipt| receipt.told(discretion));
        for event in &mut self.history {
            event.detail = discretion.optional(event.detail.take());
        }
        for delivery in &mut self.deliveries {
            delivery.error = discretion.optional(delivery.error.take());
        }
        self
    }
}

#[derive(Default, Serialize, ToSchema)]
pub struct Receipt {
    pub disposition: Option<String>,
    pub mic: Option<String>,
    pub signed: Option<bool>,
    pub text: Option<String>,
    /// The start of what came in place of one.
    pub not_a_receipt: Option<String>,
}

impl Receipt {
    /// Its text may quote the document.
    fn told(self, discretion: Discretion) -> Receipt {
        if !discretion.hides_documents {
            return self;
        }
        let not_a_receipt = discretion.optional(self.not_a_receipt).map(|note| note.trim().to_owned());
        Receipt { disposition: discretion.optional(self.disposition), text: None, not_a_receipt, ..self }
    }

    fn read(wire: &Wire) -> Receipt {
        match ParsedMdn::read(wire, &[], Limits::NONE) {
            Some(Ok(ParsedMdn { report, .. })) => Receipt {
                disposition: report.disposition.into(),
                mic: report.mic,
                signed: Some(wire.headers.media_type().is_some_and(|media| media.essence != "multipart/report")),
                text: report.words.into(),
                not_a_receipt: None,
            },
            _ => Receipt { not_a_receipt: Some(text::excerpt(&wire.body)), ..Receipt::default() },
        }
    }
}

/// Of a 997, 999 or CONTRL.
#[derive(Serialize, ToSchema)]
pub struct Acknowledgement {
    pub r#for: String,
    #[schema(value_type = AckState)]
    pub state: String,
    pub in_message: Option<i64>,
}

#[derive(Serialize, ToSchema)]
pub struct Event {
    pub began: Time,
    pub ms: i64,
    pub outcome: String,
    /// Why an attempt has failed, in plain words.
    pub sentence: Option<String>,
    pub detail: Option<String>,
    /// Who has asked for it, if it is an operator's action.
    pub by: Option<String>,
}

impl Event {
    fn new(message: &Message, Attempt { began, ended, outcome, detail, by, fault }: Attempt) -> Event {
        Event {
            began: Time(began),
            ms: ended.duration_since(began).as_millis() as i64,
            outcome,
            sentence: fault.map(|fields| Explanation::sentence_of_attempt(message, &fields)),
            detail,
            by,
        }
    }
}

/// Takes messages off the dashboard.
pub struct Dismiss(pub Selection);

#[derive(Serialize)]
pub struct Dismissed {
    pub ids: Vec<i64>,
}

/// Takes a rejected message again.
pub struct Replay(pub MessageName);

#[derive(Serialize)]
pub struct Replayed {
    #[serde(skip)]
    pub rejected: i64,
    /// The message that delivered the document.
    #[serde(flatten)]
    pub message: MessageSummary,
    pub is_new: bool,
}

pub struct Messages {
    pub store: Arc<Store>,
    pub config: Arc<Registry>,
    pub lookup: Lookup,
    pub inbound: Arc<Inbound>,
    pub clock: Clock,
}

impl Messages {
    pub(super) fn list(&self, call: &Call, ListMessages(filter): ListMessages) -> Result<MessagePage> {
        let limit = filter.limit.unwrap_or(DEFAULT_LIMIT);
        let with_one_more = Filter { limit: limit + 1, ..filter.within(&call.permit) };
        let mut found = self.store.ledger.read(|db| db.search().find(&with_one_more))?;

        let has_more = found.len() as u64 > limit;
        found.truncate(limit as usize);
        let next = found.last().filter(|_| has_more).map(|oldest| oldest.id);
        let messages = self.store.ledger.read(|db| {
            let told = found.iter().map(|message| call.permit.discretion().message(message.clone()));
            told.map(|message| MessageSummary::read(db, message)).collect()
        })?;
        Ok(MessagePage { messages, next })
    }

    pub(super) fn show(&self, call: &Call, ShowMessage(name): ShowMessage) -> Result<MessageDetails> {
        let message = self.lookup.message(&call.permit, &name)?;
        let discretion = call.permit.discretion();
        let details = self.store.ledger.read(|db| self.details(db, discretion.message(message)))?;
        Ok(details.told(discretion))
    }

    fn details(&self, db: &Db, message: Message) -> Result<MessageDetails> {
        let id = message.id;
        let config = self.config.get();

        let archive = db.archive().get(id)?.map(|archived| match archived.body {
            Body::File(name) => config.show_path(&self.store.archive_path(&name)),
            _ => "in the ledger".to_owned(),
        });
        let receipt = db.mdns().get(id)?.as_ref().map(Receipt::read);
        let receipt_url = if message.state.is_inbound() && receipt.is_some() { db.mdns().url(id)? } else { None };
        let acknowledgements = db.acknowledgements().of(id)?.into_iter();

        let now = self.clock.now();
        let is_queued = message.state == State::Queued;
        let is_fetched = is_queued && config.is_fetched(&message.names);
        let hold = db.pair_holds().of(&message.names, now)?.filter(|_| is_queued);

        let sending = if message.state.is_inbound() { message.names.reversed() } else { message.names.clone() };
        let partner = config.partners().get(&PartnerId::receiver_of(&sending));

        let account = db.account_of(&message)?;
        let for_partner = account.as_ref().and_then(|account| account.for_partner());
        let mut summary = MessageSummary::read(db, message.clone())?;
        summary.explanation = summary.explanation.or_else(|| account.map(|account| account.explanation()));

        Ok(MessageDetails {
            options: config
                .wording
                .show_stored(&message.terms.settings, &config.home)
                .filter(|shown| !shown.is_empty()),
            signed_with: message.terms.signer.clone(),
            encrypted_for: message.terms.recipient.clone(),
            due: db.jobs().of_message(id)?.iter().find(|job| !job.running && !is_fetched).map(|job| Time(job.due)),
            held: hold.is_some().then_some(true),
            hold: hold.map(HoldRow::from),
            paused_until: outbound::paused_until(&config, &message.names, now).filter(|_| is_queued).map(Time),
            archive,
            receipt,
            receipt_url: receipt_url.as_deref().map(|url| config.wording.mask(url)),
            acknowledgements: acknowledgements
                .map(|due| Acknowledgement { r#for: due.subject, state: due.state, in_message: due.answer })
                .collect(),
            deliveries: db.deliveries().of_message(id)?.iter().map(PendingSend::of_delivery).collect(),
            history: db
                .attempts()
                .latest(id, HISTORY_SHOWN)?
                .into_iter()
                .map(|attempt| Event::new(&message, attempt))
                .collect(),
            for_partner,
            has_partner: partner.is_some(),
            partner_contact: partner.and_then(Partner::contact),
            message: summary,
        })
    }

    pub(super) fn dismiss(&self, call: &Call, Dismiss(selection): Dismiss) -> Result<Dismissed> {
        let ids = match selection {
            Selection::One(name) => {
                let message = self.lookup.message(&call.permit, &name)?;
                if message.state.is_under_way() {
                    refuse!(BadParameter, "message {} is still {}; cancel stops it", message.id, message.state.name());
                }
                vec![message.id]
            }
            Selection::Matching(filter) => {
                let is_trouble = |message: &Message| match filter.ack {
                    Some(_) => !message.state.is_under_way(),
                    None if filter.needs_attention => !message.state.is_under_way(),
                    None if message.is_set_aside() => true,
                    None => matches!(message.state, State::Failed | State::Unconfirmed | State::Rejected),
                };
                let mut ids = self.lookup.ids(&Filter { is_open: true, ..filter.within(&call.permit) }, is_trouble)?;
                ids.reverse();
                ids
            }
        };

        for page in ids.chunks(DISMISSED_IN_ONE_COMMIT) {
            note_dismissal(&self.store, &self.clock, page.to_vec(), call.by())?;
        }
        Ok(Dismissed { ids })
    }

    pub(super) fn replay(&self, call: &Call, Replay(name): Replay) -> Result<Replayed> {
        let rejected = self.lookup.message(&call.permit, &name)?;
        let (message, is_new) = self.inbound.replay(&rejected, call.by())?;
        Ok(Replayed { rejected: rejected.id, message: call.permit.discretion().message(message).into(), is_new })
    }
}

pub(super) fn note_dismissal(store: &Store, clock: &Clock, ids: Vec<i64>, by: Option<&str>) -> Result<()> {
    let note = Attempt::ending_now(clock.now(), "dismissed", None).by(by);
    store.ledger.write(move |db| ids.iter().try_for_each(|id| db.attempts().add(*id, &note))).wait()
}
