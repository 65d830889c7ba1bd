//! What a transport commits in the middle of an attempt, for the next attempt to know how far this one may have got.

use crate::{
    base::fault::{Result, refuse},
    model::ssh::Placement,
    store::{Store, ledger::Job},
};
use std::sync::Arc;

pub struct Journal {
    pub store: Arc<Store>,
    /// As it was claimed.
    pub job: Job,
}

impl Journal {
    /// It fails if the job has been cancelled, or taken over by another node.
    pub(super) async fn note(&self, placement: Option<Placement>) -> Result<()> {
        let job = self.job.clone();
        let noted = self.store.ledger.write(move |db| {
            let Some(mut message) = db.messages().get(job.message)? else { return Ok(false) };
            let jobs = db.jobs().of_message(job.message)?;
            if !jobs.iter().any(|present| present.id == job.id && present.generation == job.generation) {
                return Ok(false);
            }

            message.terms.placement = placement.map(Box::new);
            db.messages().update_sealing(&message)?;
            Ok(true)
        });

        if !noted.done().await? {
            refuse!(Busy, "the send is no longer this attempt's");
        }
        Ok(())
    }
}
