//! Taking a dismissal back.

use super::{Call, Messages, Selection};
use crate::{
    base::fault::{Result, refuse},
    store::ledger::{Attempt, Db},
};
use serde::Serialize;

const IN_ONE_COMMIT: usize = 1000;

/// Puts dismissed messages back on the dashboard.
pub struct Undismiss(pub Selection);

#[derive(Serialize)]
pub struct Undismissed {
    pub ids: Vec<i64>,
}

/// Gives those of the messages whose dismissal was the last thing that happened to them.
fn reopen(db: &Db, ids: &[i64], note: &Attempt) -> Result<Vec<i64>> {
    let mut reopened = Vec::new();
    for &id in ids {
        // Reading the message keeps it as it is until the commit.
        let is_there = db.messages().get(id)?.is_some();
        if is_there && db.attempts().latest(id, 1)?.iter().any(|last| last.outcome == "dismissed") {
            db.attempts().add(id, note)?;
            reopened.push(id);
        }
    }
    Ok(reopened)
}

impl Messages {
    pub(super) fn undismiss(&self, call: &Call, Undismiss(selection): Undismiss) -> Result<Undismissed> {
        let selected = match &selection {
            Selection::One(name) => vec![self.lookup.message(&call.permit, name)?.id],
            Selection::Matching(filter) => self.lookup.ids(&filter.within(&call.permit), |_| true)?,
        };

        let mut ids = Vec::new();
        for page in selected.chunks(IN_ONE_COMMIT) {
            let page = page.to_vec();
            let note = Attempt::ending_now(self.clock.now(), "reopened", None).by(call.by());
            ids.extend(self.store.ledger.write(move |db| reopen(db, &page, &note)).wait()?);
        }

        if let Selection::One(name) = selection
            && ids.is_empty()
        {
            refuse!(BadParameter, "message {name} is not dismissed");
        }
        Ok(Undismissed { ids })
    }
}
