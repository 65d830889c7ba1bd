//! The commands about routes, mailed receipts and waiting deliveries.

use super::{Agent, Caller, Reply, messages};
use crate::{
    base::fault::Result,
    language::script,
    model::{Origin, State},
    places::{delivery, events::Subscriptions},
    store::ledger::Delivery,
};
use serde_json::{Value, json};
use std::path::Path;

const LONGEST_MAIL: usize = 1 << 20;

/// As a row of `listsends`.
pub fn delivery(parcel: &Delivery) -> Value {
    let what = match parcel.message {
        0 => parcel.fact("filename").to_owned(),
        id => format!("{} of message {id}", parcel.fact("event")),
    };
    json!({
        "id": format!("d{}", parcel.id),
        "from": parcel.facts.get("as2_from"),
        "to": delivery::show(&parcel.place),
        "state": "waiting",
        "source": what,
        "attempts": parcel.attempts,
        "due": (parcel.attempts > 0).then(|| messages::time(parcel.due)),
        "error": parcel.error,
    })
}

impl Agent {
    pub(super) fn list_routes(&self) -> Reply {
        let config = self.context.config.get();
        let rows = config.routes.iter().map(|route| {
            json!({ "from": route.names.from, "to": route.names.to, "condition": route.condition.name(), "filter": route.filter, "inbox": config.show_path(&route.inbox) })
        });
        Reply::list("route", "from to condition filter inbox", rows)
    }

    pub(super) fn import_mdn(&self, path: &Path, caller: &Caller) -> Result<Reply> {
        let file = crate::base::files::open_regular(path)?;
        if caller.origin == Origin::WorkOrder {
            self.context.config.get().guard_file(&file, path, false)?;
        }
        let id = self.outbound.import_mdn(&crate::base::files::read_open(&file, path, LONGEST_MAIL)?)?;
        let message = self.find_message(&id.to_string(), true)?;
        let why = message.warning.clone().filter(|_| message.state.is_under_way()).or(message.error.clone());
        let failure = (message.state != State::Delivered)
            .then(|| why.unwrap_or_else(|| "the receipt does not prove delivery".to_owned()));
        Ok(Reply::note(format!("message {id} {}", message.state.name()), messages::summary(&message)).unless(failure))
    }

    /// Blocks.
    pub(super) fn alert(&self, cause: &'static str, lines: Vec<String>) -> Result<()> {
        let followers = Subscriptions::of(&self.context, &self.context.config.get(), None);
        if lines.is_empty() || !followers.has_alerts() {
            return Ok(());
        }
        self.context
            .store
            .ledger
            .write(move |tx| lines.iter().try_for_each(|line| followers.alert(tx, cause, line)))
            .wait()
    }
}
