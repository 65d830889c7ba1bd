//! The queue by partner: what waits, why, and until when.

use super::{
    Call, Pending, PendingSend,
    views::{HoldRow, MessageSummary, Time},
};
use crate::{
    base::fault::Result,
    model::{Discretion, Hold, PartnershipId},
    outbound,
    places::destination::Place,
    store::ledger::{Db, Delivery, JobKind, LaneLoad},
};
use serde::Serialize;
use std::collections::HashMap;
use utoipa::ToSchema;

/// Of each lane, and of each place.
const OLDEST_SHOWN: u32 = 3;
const DELIVERIES_SEARCHED: u32 = 1000;

pub struct ShowQueue {
    pub partner: Option<String>,
    pub limit: usize,
}

#[derive(Serialize, ToSchema)]
pub struct QueueView {
    /// Those that fail come first, then those that are held, each in the order of the partners' names.
    pub pairs: Vec<PairQueue>,
    /// How many pairs are held or have something waiting, shown or not.
    pub total: usize,
    /// These serve all partners, so there are none where the caller or the request is confined to some.
    pub places: Vec<PlaceQueue>,
}

#[derive(Serialize, ToSchema)]
pub struct PairQueue {
    /// Our name.
    pub from: String,
    /// The partner's.
    pub to: String,
    pub hold: Option<HoldRow>,
    /// The end of the maintenance window that the partner is in.
    pub paused_until: Option<Time>,
    /// Its sends wait on our SFTP server for the partner.
    pub is_fetched: bool,
    pub lanes: Vec<LaneQueue>,
}

#[derive(Serialize, ToSchema)]
pub struct LaneQueue {
    /// `send`, `receipt` (ours, to post) or `wait` (for the partner's).
    pub kind: &'static str,
    pub count: u64,
    /// How many of them are being sent just now.
    pub running: u64,
    /// The next attempt, unless a hold or a window is in the way; or the end of the first wait.
    pub due: Option<Time>,
    pub oldest: Vec<QueuedMessage>,
}

#[derive(Serialize, ToSchema)]
pub struct QueuedMessage {
    pub message: MessageSummary,
    /// For a receipt, these two are about posting it.
    pub attempts: u64,
    pub error: Option<String>,
}

/// What waits for one of our own queues, addresses or hooks.
#[derive(Serialize, ToSchema)]
pub struct PlaceQueue {
    pub to: String,
    pub count: u64,
    pub error: Option<String>,
    pub oldest: Vec<QueuedDelivery>,
}

#[derive(Serialize, ToSchema)]
pub struct QueuedDelivery {
    pub message: Option<i64>,
    /// Such as `document` or `received`.
    pub event: String,
    pub filename: String,
    pub attempts: u64,
    /// Null until an attempt has failed.
    pub due: Option<Time>,
}

impl From<&Delivery> for QueuedDelivery {
    fn from(delivery: &Delivery) -> QueuedDelivery {
        QueuedDelivery {
            message: Some(delivery.message).filter(|id| *id != 0),
            event: delivery.fact("event").to_owned(),
            filename: delivery.fact("filename").to_owned(),
            attempts: delivery.attempts,
            due: (delivery.attempts > 0).then_some(Time(delivery.due)),
        }
    }
}

#[derive(Default)]
struct PairLoad {
    hold: Option<Hold>,
    lanes: Vec<LaneLoad>,
}

impl PairLoad {
    fn urgency(&self) -> u8 {
        if self.lanes.iter().any(|lane| lane.has_failed) { 2 } else { u8::from(self.hold.is_some()) }
    }
}

impl Pending {
    pub(super) fn show_queue(&self, call: &Call, request: ShowQueue) -> Result<QueueView> {
        let discretion = call.permit.discretion();
        let has_places = request.partner.is_none() && !call.permit.scope().is_confined();

        self.store.ledger.read(|db| {
            let loads = self.pair_loads(db, call, request.partner.as_deref())?;
            let total = loads.len();
            let shown = loads.into_iter().take(request.limit);
            let pairs = shown.map(|(names, load)| self.pair_queue(db, names, load, discretion));

            Ok(QueueView {
                pairs: pairs.collect::<Result<_>>()?,
                total,
                places: if has_places { place_queues(db, discretion)? } else { Vec::new() },
            })
        })
    }

    fn pair_loads(&self, db: &Db, call: &Call, partner: Option<&str>) -> Result<Vec<(PartnershipId, PairLoad)>> {
        let scope = call.permit.scope();
        let mut pairs = HashMap::<PartnershipId, PairLoad>::new();
        for load in db.jobs().loads(scope)? {
            pairs.entry(load.lane.names.clone()).or_default().lanes.push(load);
        }
        for hold in db.pair_holds().all(self.clock.now())? {
            let load = pairs.entry(hold.names.clone()).or_default();
            load.hold = Some(hold);
        }
        pairs.retain(|names, _| scope.has_partner(&names.to) && partner.is_none_or(|wanted| wanted == names.to));

        let mut pairs: Vec<_> = pairs.into_iter().collect();
        pairs.sort_by_cached_key(|(names, load)| {
            (std::cmp::Reverse(load.urgency()), names.to.clone(), names.from.clone())
        });
        Ok(pairs)
    }

    fn pair_queue(&self, db: &Db, names: PartnershipId, load: PairLoad, discretion: Discretion) -> Result<PairQueue> {
        let mut lanes = Vec::new();
        for kind in [JobKind::Send, JobKind::Wait, JobKind::Mdn] {
            if let Some(lane) = load.lanes.iter().find(|load| load.lane.kind == kind) {
                lanes.push(lane_queue(db, lane, discretion)?);
            }
        }

        Ok(PairQueue {
            hold: load.hold.map(HoldRow::from),
            paused_until: outbound::paused_until(&self.config.get(), &names, self.clock.now()).map(Time),
            is_fetched: self.config.get().is_fetched(&names),
            from: names.from,
            to: names.to,
            lanes,
        })
    }
}

fn lane_queue(db: &Db, load: &LaneLoad, discretion: Discretion) -> Result<LaneQueue> {
    let mut oldest = Vec::new();
    for id in db.jobs().messages_in(&load.lane, OLDEST_SHOWN)? {
        // Either may have ended since the lane was read.
        let job = db.jobs().of_message(id)?.into_iter().find(|job| job.lane == load.lane);
        let Some((job, message)) = job.zip(db.messages().get(id)?) else { continue };
        let Some(pending) = PendingSend::of_job(db, job, None)? else { continue };

        oldest.push(QueuedMessage {
            message: discretion.message(message).into(),
            attempts: pending.attempts.unwrap_or(0),
            error: discretion.optional(pending.error),
        });
    }

    Ok(LaneQueue {
        kind: load.lane.kind.name(),
        count: load.count,
        running: load.running,
        due: load.first_due.map(Time),
        oldest,
    })
}

fn place_queues(db: &Db, discretion: Discretion) -> Result<Vec<PlaceQueue>> {
    let deliveries = db.deliveries().oldest(DELIVERIES_SEARCHED)?;
    let queues = db.deliveries().waiting()?.into_iter().map(|waiting| {
        let its_own = deliveries.iter().filter(|delivery| delivery.place == waiting.place);
        PlaceQueue {
            to: Place::show(&waiting.place),
            count: waiting.count,
            oldest: its_own.take(OLDEST_SHOWN as usize).map(QueuedDelivery::from).collect(),
            error: discretion.optional(waiting.error),
        }
    });
    Ok(queues.collect())
}
