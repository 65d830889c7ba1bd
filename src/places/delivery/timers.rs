//! What falls due with time: gathered alerts and overdue acknowledgements. The same task finds the deliveries
//! that were left by an earlier run or taken over from another node.

use crate::{
    base::{clock::later, fault::Result, log},
    model::{Event, settings::AckState},
    places::events::{Events, GATHER},
    registry::Registry,
    scheduler::{Next, Turn},
    store::{
        self, Store,
        ledger::{Alert, Db, Delivery, Operation},
    },
};
use jiff::Timestamp;
use std::{sync::Arc, time::Duration};

const WHILE_BUSY: Duration = Duration::from_secs(1);
const WHILE_IDLE: Duration = Duration::from_secs(60);

pub(super) struct Timers {
    config: Arc<Registry>,
    store: Arc<Store>,
    events: Events,
}

impl Timers {
    pub fn new(config: Arc<Registry>, store: Arc<Store>, events: Events) -> Timers {
        Timers { config, store, events }
    }

    pub fn run(&self, turn: &Turn) -> Next {
        let config = self.config.get();
        let operation = TakeDue {
            now: turn.now(),
            alert_interval: config.settings().events.alert_interval,
            agent_name: config.settings().agent.name.clone(),
            events: self.events.clone(),
        };

        match self.store.ledger.commit(operation).wait() {
            Ok(Remaining { places, has_timers }) => {
                for place in &places {
                    self.events.wake_place(place);
                }
                Next::After(if has_timers || self.store.ledger.is_shared() { WHILE_BUSY } else { WHILE_IDLE })
            }
            Err(fault) => {
                // The ledger reports its own trouble.
                log::debug!("OUTM", log::AGENT, "alerts and deliveries wait: {fault}");
                Next::After(WHILE_BUSY)
            }
        }
    }
}

struct TakeDue {
    now: Timestamp,
    alert_interval: Duration,
    agent_name: String,
    events: Events,
}

struct Remaining {
    places: Vec<String>,
    has_timers: bool,
}

impl Operation for TakeDue {
    type Output = Remaining;

    fn apply(self, db: &Db) -> Result<Remaining> {
        for (id, subject) in db.acknowledgements().take_overdue()? {
            let Some(message) = db.messages().get(id)? else { continue };
            let line = format!("no 997, 999 or CONTRL has come for {subject} (--ack-wait)");
            let subscriptions = self.events.of_sends(&message.names, message.terms.scheme);
            subscriptions.note_acknowledgement(db, id, AckState::Overdue, &line)?;
        }

        // A time that lies further ahead than any that we set now was set while the clock was ahead.
        let waiting = self.now..=later(self.now, self.alert_interval.saturating_add(GATHER + WHILE_IDLE));
        for alert in db.alerts().take_due(&waiting, later(self.now, self.alert_interval))? {
            let (delivery, body) = alert_delivery(alert, &self.agent_name, self.now)?;
            db.deliveries().add(&delivery, body.as_bytes())?;
        }

        Ok(Remaining { places: db.deliveries().places()?, has_timers: db.alerts().any_to_come()? })
    }
}

/// An alert as it goes out, and its text.
pub(super) fn alert_delivery(alert: Alert, agent_name: &str, now: Timestamp) -> Result<(Delivery, String)> {
    let Alert { place, cause, repeats, lines } = alert;
    let subject = match repeats {
        0 | 1 => format!("{agent_name}: {cause}"),
        _ => format!("{agent_name}: {cause}, {repeats} times"),
    };
    let mut body = format!("{subject}\n\n{lines}");
    if let unlisted @ 1.. = repeats.saturating_sub(lines.lines().count() as u64) {
        body += &format!("and {unlisted} more\n");
    }

    let uid = format!("{}.alert", store::new_uid(now)?);
    let mut delivery = Delivery { place, uid: uid.clone(), ..Delivery::default() };
    delivery.set_fact("event", Event::Alert.name());
    delivery.set_fact("subject", subject);
    delivery.set_fact("count", repeats.to_string());
    delivery.set_fact("filename", format!("{uid}.txt"));
    delivery.set_fact("content_type", "text/plain");
    Ok((delivery, body))
}
