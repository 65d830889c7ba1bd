//! What waits to leave: repeating sends, queued messages and MDNs, and deliveries.

use super::{Call, views::Time};
use crate::{
    base::{clock::Clock, fault::Result},
    keys::secrets,
    model::{PartnershipId, Scope},
    outbound::{self, sources::Sources},
    places::destination::Place,
    registry::Registry,
    store::{
        Store,
        ledger::{Db, Delivery, Job, JobKind, RepeatingSend},
    },
};
use serde::Serialize;
use std::sync::Arc;
use utoipa::ToSchema;

/// Of queued messages, and again of deliveries.
const MOST_SHOWN: u32 = 1000;
const ATTEMPTS_SEARCHED: u64 = 10;

pub struct ListSends;

pub struct PendingSends {
    /// The repeating sends, then the oldest of the others.
    pub shown: Vec<PendingSend>,
    /// How many there are, shown or not.
    pub total: u64,
}

/// What `cancel` takes.
#[derive(Serialize)]
#[serde(untagged)]
pub enum PendingId {
    Message(i64),
    /// `s1` for a repeating send, `d1` for a delivery.
    Other(String),
}

/// In a message's details, it is what waits for a queue, an address or a hook.
#[derive(Serialize, ToSchema)]
#[schema(as = Delivery)]
pub struct PendingSend {
    #[schema(value_type = String)]
    pub id: PendingId,
    pub from: Option<String>,
    pub to: String,
    pub state: &'static str,
    pub source: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub attempts: Option<u64>,
    pub due: Option<Time>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub options: Option<String>,
    pub error: Option<String>,
}

impl PendingSend {
    pub(super) fn of_delivery(delivery: &Delivery) -> PendingSend {
        let source = match delivery.message {
            0 => delivery.fact("filename").to_owned(),
            id => format!("{} of message {id}", delivery.fact("event")),
        };
        PendingSend {
            id: PendingId::Other(format!("d{}", delivery.id)),
            from: Some(delivery.fact("as2_from").to_owned()).filter(|name| !name.is_empty()),
            to: Place::show(&delivery.place),
            state: "waiting",
            source: Some(source),
            attempts: Some(delivery.attempts),
            due: (delivery.attempts > 0).then_some(Time(delivery.due)),
            options: None,
            error: delivery.error.clone(),
        }
    }

    /// `None` if its message has gone meanwhile. `stop` is what keeps its pair from being sent to.
    pub(super) fn of_job(db: &Db, job: Job, stop: Option<&'static str>) -> Result<Option<PendingSend>> {
        let Some(message) = db.messages().get(job.message)? else { return Ok(None) };
        let stop = stop.filter(|_| job.lane.kind == JobKind::Send && !job.running);
        let mut row = PendingSend {
            id: PendingId::Message(message.id),
            from: Some(job.lane.names.from),
            to: job.lane.names.to,
            state: stop.unwrap_or(message.state.name()),
            source: message.filename,
            attempts: Some(message.attempts),
            due: (!job.running).then_some(Time(job.due)),
            options: None,
            error: message.error,
        };

        // The message was received, so its own state and error are not about the posting of our MDN.
        if job.lane.kind == JobKind::Mdn {
            let mut attempts = db.attempts().latest(message.id, ATTEMPTS_SEARCHED)?.into_iter();
            let last_failure = attempts.rfind(|attempt| attempt.outcome == "receipt-not-sent");
            row.state = "receipt-queued";
            row.attempts = Some(job.attempts);
            row.error = last_failure.and_then(|attempt| attempt.detail).filter(|_| job.attempts > 0);
        }
        Ok(Some(row))
    }
}

pub struct Pending {
    pub store: Arc<Store>,
    pub config: Arc<Registry>,
    pub sources: Arc<Sources>,
    pub clock: Clock,
}

impl Pending {
    pub(super) fn list(&self, call: &Call, _: ListSends) -> Result<PendingSends> {
        self.store.ledger.read(|db| self.read(db, call.permit.scope()))
    }

    fn read(&self, db: &Db, scope: &Scope) -> Result<PendingSends> {
        let config = self.config.get();
        let now = self.clock.now();
        let holds: Vec<_> = db.pair_holds().all(now)?.into_iter().map(|hold| hold.names).collect();
        let repeating = db.repeating().all()?.into_iter().filter(|send| scope.has_pair(&send.names));
        let mut shown: Vec<_> = repeating.map(|send| self.of_repeating(send, &holds)).collect();
        let mut total = shown.len() as u64;

        for job in db.jobs().list(scope, MOST_SHOWN)? {
            let names = &job.lane.names;
            let pause = outbound::paused_until(&config, names, now).filter(|_| job.lane.kind == JobKind::Send);
            let stop = if holds.contains(names) { Some("held") } else { pause.map(|_| "paused") };
            let job = Job { due: pause.map_or(job.due, |end| end.max(job.due)), ..job };
            // A send that is fetched has no next attempt.
            let is_fetched = job.lane.kind == JobKind::Send && config.is_fetched(&job.lane.names);
            let row = PendingSend::of_job(db, job, stop)?;
            shown.extend(row.map(|row| PendingSend { due: row.due.filter(|_| !is_fetched), ..row }));
        }
        total += db.jobs().count_in(scope)?;

        // A queue, an address or a hook serves all partners.
        if *scope == Scope::All {
            shown.extend(db.deliveries().oldest(MOST_SHOWN)?.iter().map(PendingSend::of_delivery));
            total += db.deliveries().waiting()?.iter().map(|place| place.count).sum::<u64>();
        }

        // Sends end while they are listed, so the count is trusted only where the list is cut short.
        let listed = shown.len() as u64;
        let total = if listed < u64::from(MOST_SHOWN) { listed } else { total.max(listed) };
        Ok(PendingSends { shown, total })
    }

    fn of_repeating(&self, send: RepeatingSend, holds: &[PartnershipId]) -> PendingSend {
        let config = self.config.get();
        let unusable = secrets::load(&send.settings, &config.home).err();
        PendingSend {
            id: PendingId::Other(format!("s{}", send.id)),
            state: if holds.contains(&send.names) { "held" } else { "repeating" },
            from: Some(send.names.from),
            to: send.names.to,
            source: Some(send.source),
            attempts: None,
            due: None,
            error: unusable.map(|fault| fault.text).or_else(|| self.sources.repeating.trouble_of(send.id)),
            options: config.wording.show_stored(&send.settings, &config.home),
        }
    }
}
