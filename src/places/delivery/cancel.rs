//! `cancel` of a delivery.

use super::{
    Deliveries,
    remote::{Content, index_of},
    summary,
};
use crate::{
    base::{
        fault::{Cause, Result, refuse},
        stream::{self, Source},
        text,
    },
    model::Event,
    places::folder::Folder,
    store::ledger::{Attempt, Db, Delivery, Operation},
};
use jiff::Timestamp;
use std::{path::PathBuf, time::Duration};

/// How long `cancel` waits to see whether an attempt that is under way gets the document there.
const PATIENCE: Duration = Duration::from_secs(10);

impl Deliveries {
    /// Takes a delivery out of the ledger. Its body goes to the overflow folder first, and that path is given.
    pub fn cancel(&self, id: i64) -> Result<Option<String>> {
        let config = self.config.get();
        let ledger = &self.store.ledger;
        let Some(_grip) = self.in_hand.take(id, PATIENCE) else {
            refuse!(
                Busy,
                "d{id} is being delivered just now, and may get there; cancel it again if it stays in listsends"
            );
        };

        let unknown =
            || Cause::BadParameter.because(format!("this agent has no waiting delivery d{id}; listsends shows them"));
        let delivery = ledger.read(|db| db.deliveries().get(id))?.ok_or_else(unknown)?;
        let mut content = match self.content_of(&delivery) {
            // A damaged copy must not be kept as if it were the document.
            Err(fault) if fault.cause == Cause::Damaged => Content::Bytes(Vec::new()),
            content => content?.ok_or_else(unknown)?,
        };

        let mut kept = None;
        if content.size() > 0 {
            let name = text::file_name(delivery.fact("filename")).unwrap_or_else(|| delivery.uid.clone());
            let overflow = Folder::new(&self.bulkheads, config.overflow_folder());
            kept = Some(overflow.add(name, &delivery.uid, |file| {
                stream::pump(&mut content.start()?, |block| file.write_all(block))?;
                Ok(())
            })?);
        }

        let shown = kept.as_ref().map(|kept| config.show_path(kept));
        let detail = match &shown {
            Some(kept) => format!("{}; it is now {kept}", summary(&delivery)),
            None => summary(&delivery),
        };
        let place = delivery.place.clone();
        ledger.commit(Cancel { delivery, kept, detail }).wait()?;

        // The place's trouble may have gone with it.
        self.events.wake_place(&place);
        Ok(shown)
    }
}

struct Cancel {
    delivery: Delivery,
    kept: Option<PathBuf>,
    detail: String,
}

impl Operation for Cancel {
    type Output = ();

    fn apply(self, db: &Db) -> Result<()> {
        let Cancel { delivery, kept, detail } = self;
        if let Some(mut message) = db.messages().get(delivery.message)? {
            db.attempts()
                .add(message.id, &Attempt::ending_now(Timestamp::now(), "delivery-cancelled", Some(detail)))?;

            let index =
                index_of(&delivery).or_else(|| message.files.iter().position(|file| file.path == delivery.place));
            if delivery.is(Event::Document)
                && let Some(kept) = kept
                && let Some(file) = index.and_then(|index| message.files.get_mut(index))
                && file.path.starts_with(&delivery.place)
            {
                file.path = kept.to_string_lossy().into_owned();
                db.messages().update_files(message.id, &message.files)?;
            }
        }
        db.deliveries().remove(delivery.id)
    }
}
