//! The back office: takes what waits in the ledger to queues, mail addresses, hooks and alert folders.
//!
//! Each place has a courier, so one that is down holds up no other. A parcel leaves the ledger only
//! after its place has taken it; so a crash may repeat one, under the same id.

mod hooks;
pub mod intake;
mod places;
mod records;
mod worker;

use crate::{
    base::{
        fault::{Result, refuse},
        log, text,
    },
    context::Context,
    language::options::mask,
    places::{events::Subscriptions, inbox::Inboxes},
    store::{
        self, files,
        ledger::{Alert, Attempt, Db, Delivery},
    },
};
use jiff::Timestamp;
use std::{
    collections::HashMap,
    io::Write,
    sync::{
        Arc,
        mpsc::{SyncSender, TrySendError, sync_channel},
    },
    time::{Duration, Instant},
};
use tokio_util::task::TaskTracker;

const BUSY: Duration = Duration::from_secs(1);
const IDLE: Duration = Duration::from_secs(60);
const BETWEEN_ROUNDS: Duration = Duration::from_millis(10);
const MAX_COURIERS: usize = 256;

pub struct Office {
    context: Arc<Context>,
    inboxes: Arc<Inboxes>,
    /// What must end before the agent exits.
    tasks: TaskTracker,
}

/// A place as operators write it, without a password or a webhook's query.
pub fn show(place: &str) -> String {
    let place = place.strip_prefix("run:").unwrap_or(place);
    mask(place.split_once('?').filter(|_| place.starts_with("http")).map_or(place, |(start, _)| start))
}

/// Takes a parcel out of the ledger. One with a body goes to the overflow folder, and its path is given. Blocks.
pub fn cancel(context: &Context, id: i64) -> Result<Option<String>> {
    let (config, ledger) = (context.config.get(), &context.store.ledger);
    let body = match ledger.read(|db| db.parcel_body(id)) {
        // A damaged copy must not be kept as if it were the document.
        Err(fault) if fault.cause == crate::base::fault::Cause::Damaged => Some(Vec::new()),
        body => body?,
    };
    let Some((parcel, body)) = ledger.read(|db| db.parcel(id))?.zip(body) else {
        refuse!(BadParameter, "this agent has no waiting delivery d{id}; listsends shows them");
    };
    let path =
        config.overflow_folder().join(text::file_name(parcel.fact("filename")).unwrap_or_else(|| parcel.uid.clone()));
    let kept = (!body.is_empty())
        .then(|| files::write_unique(&path, &parcel.uid, true, |file| Ok(file.write_all(&body)?)))
        .transpose()?;
    let shown = kept.as_ref().map(|kept| config.show_path(kept));
    let detail = format!(
        "{} to {}{}",
        parcel.fact("event"),
        show(&parcel.place),
        shown.as_ref().map_or(String::new(), |kept| format!("; it is now {kept}"))
    );
    let end = move |tx: &Db| {
        if let Some(mut message) = tx.message(parcel.message)? {
            tx.add_attempt(message.id, &Attempt::ending_now(Timestamp::now(), "delivery-cancelled", Some(detail)))?;
            let file = message
                .files
                .iter_mut()
                .find(|file| file.path == parcel.place)
                .filter(|_| parcel.fact("event") == "document");
            file.zip(kept).into_iter().for_each(|(file, kept)| file.path = kept.to_string_lossy().into_owned());
            tx.update_files(message.id, &message.files)?;
        }
        tx.drop_parcel(id)
    };
    ledger.write(end).wait().map(|()| shown)
}

fn post_alert(tx: &Db, Alert { place, cause, repeats, lines }: Alert, agent: &str) -> Result<()> {
    let uid = format!("{}.alert", store::new_uid(Timestamp::now())?);
    let subject = format!("{agent}: {cause}{}", if repeats > 1 { format!(", {repeats} times") } else { String::new() });
    let unlisted = repeats.saturating_sub(lines.lines().count() as u64);
    let body =
        format!("{subject}\n\n{lines}{}", if unlisted > 0 { format!("and {unlisted} more\n") } else { String::new() });
    let facts = [
        ("event", "alert"),
        ("subject", &subject),
        ("count", &repeats.to_string()),
        ("filename", &format!("{uid}.txt")),
        ("content_type", "text/plain"),
    ];
    let facts = facts.into_iter().map(|(name, value)| (name.to_owned(), value.to_owned())).collect();
    tx.add_parcel(&Delivery { place, uid, facts, ..Delivery::default() }, body.as_bytes())
}

impl Office {
    pub fn start(context: Arc<Context>, inboxes: Arc<Inboxes>, tasks: TaskTracker) -> Result<()> {
        let office = Arc::new(Office { context, inboxes, tasks });
        Ok(std::thread::Builder::new().name("office".to_owned()).spawn(move || office.run()).map(drop)?)
    }

    fn run(self: &Arc<Self>) {
        let (context, mut couriers, mut last_trouble) = (&self.context, HashMap::new(), None);
        let (mut timed, mut steady_since, mut has_files) = (None::<Instant>, None, false);
        while !context.lifecycle.stopping.is_cancelled() {
            let mut round = || {
                if timed.is_none_or(|at| at.elapsed() >= BUSY) {
                    timed = Some(Instant::now());
                    // After an outage of the database all leases have run out; the living get time to renew.
                    let adopts = steady_since.get_or_insert_with(Instant::now).elapsed()
                        >= context.config.get().settings().database.lease;
                    has_files = self.follow_clock(adopts).map(|()| records::collect(context))?;
                }
                // As a write, it comes after the commit that rang the bell.
                let (places, has_timers) =
                    context.store.ledger.write(|tx| Ok((tx.parcel_places()?, tx.has_timers()?))).wait()?;
                self.ring(&mut couriers, &places).map(|()| has_timers || has_files || !places.is_empty())
            };
            let result = round();
            steady_since = steady_since.filter(|_| result.is_ok());
            let trouble = result.clone().err().filter(|fault| fault.cause != crate::base::fault::Cause::Database);
            if let Some(fault) = trouble.as_ref().filter(|_| trouble != last_trouble) {
                log::error!("OUTM", log::AGENT, "deliveries wait: {fault}");
            }
            last_trouble = trouble;
            let is_idle =
                result == Ok(false) && !context.store.ledger.is_shared() && !records::are_wanted(&context.config.get());
            context.runtime.block_on(context.lifecycle.stopping.run_until_cancelled(async {
                tokio::time::sleep(BETWEEN_ROUNDS).await;
                let _ = tokio::time::timeout(if is_idle { IDLE } else { BUSY }, context.office.notified()).await;
            }));
        }
    }

    /// Overdue acknowledgements, gathered alerts, and the parcels of dead nodes.
    fn follow_clock(&self, adopts: bool) -> Result<()> {
        let (context, config) = (self.context.clone(), self.context.config.get());
        let next = Timestamp::now().checked_add(config.settings().events.alert_interval).unwrap_or(Timestamp::MAX);
        let follow = move |tx: &Db| {
            for (id, subject) in tx.take_overdue()? {
                let Some(message) = tx.message(id)? else { continue };
                let line = format!("no 997, 999 or CONTRL has come for {subject} (--ack-wait)");
                Subscriptions::of_sends(&context, &message.names, message.terms.https)
                    .note_acknowledgement(tx, id, "overdue", &line)?;
            }
            tx.take_alerts(next)?
                .into_iter()
                .try_for_each(|alert| post_alert(tx, alert, config.settings().agent.name.as_str()))?;
            if adopts && tx.is_shared() { tx.adopt_parcels() } else { Ok(()) }
        };
        self.context.store.ledger.write(follow).wait()
    }

    /// Tells each place's courier to look, starting it if need be.
    fn ring(self: &Arc<Self>, couriers: &mut HashMap<String, SyncSender<()>>, places: &[String]) -> Result<()> {
        couriers.retain(|_, bell| bell.try_send(()) != Err(TrySendError::Disconnected(())));
        for place in places {
            if couriers.len() < MAX_COURIERS && !couriers.contains_key(place) {
                let ((bell, rings), office, own, tracked) =
                    (sync_channel(1), self.clone(), place.clone(), self.tasks.token());
                std::thread::Builder::new()
                    .name("courier".to_owned())
                    .spawn(move || (office.serve(&own, &rings), tracked).0)?;
                couriers.insert(place.clone(), bell);
            }
        }
        Ok(())
    }
}
