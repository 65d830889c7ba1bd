//! Our test message to the partner. The partner's to us comes by the ordinary way; see `model::connection_test`.

use super::{Objection, Portal, Visit};
use crate::{
    base::fault::{Cause, OnFile, Result},
    model::{
        Message, Origin, PartnershipId, SendOrder,
        address::Scheme,
        connection_test,
        invitation::Invitation,
        settings::{Assignment, Key, Overrides, Setting},
    },
    operations::messages::note_dismissal,
    outbound,
};
use std::path::Path;

const MOST_IN_AN_HOUR: usize = 10;
const HOUR: i64 = 3600;

/// It is sealed as the partner's documents are, and tried once.
fn order(names: &PartnershipId, file: &Path) -> SendOrder {
    let mut overrides = Overrides::from_iter([
        Setting::Files(vec![file.to_owned()]),
        Setting::Attempts(1),
        Setting::Restart(false),
        Setting::ContentType("text/plain".to_owned()),
        Setting::Subject("Connection test".to_owned()),
    ]);
    for key in [Key::Charset, Key::RetryFor, Key::Resends, Key::Attachments, Key::AckWait, Key::NamePattern] {
        overrides.put(Assignment::Reset(key));
    }
    SendOrder { scheme: Scheme::Http, names: names.clone(), overrides }
}

impl Portal {
    pub fn send_test(&self, visit: &Visit) -> Result<(), Objection> {
        let names = visit.names()?;
        let earlier = self.last_test(&visit.invitation)?;
        if earlier.as_ref().is_some_and(|test| test.state.is_under_way()) {
            return Err(Objection::not_now("Our last test is still on its way."));
        }

        if self.is_paused(&names)? {
            return Err(Objection::not_now("We have paused our messages to you for now. Please try again later."));
        }

        let folder = tempfile::tempdir_in(&self.store.scratch).on(Cause::FileCreate, &self.store.scratch)?;
        let file = folder.path().join(connection_test::FILE_NAME);
        std::fs::write(&file, connection_test::TEXT).on(Cause::FileWrite, &file)?;
        let order = order(&names, &file);
        if outbound::check_send(&self.registry.get(), &order).is_err() {
            return Err(Objection::not_now("We are not set up to send to you. Please write to us."));
        }
        self.count_test(&visit.invitation)?;

        // Only the latest failure stays on the dashboard.
        if let Some(failed) = earlier.filter(|test| !test.state.is_success()) {
            note_dismissal(&self.store, &self.clock, vec![failed.id], Some("the portal"))?;
        }

        // The file is our own, so no guard applies to it.
        let queued = self.outbound.files.send(&order, Origin::Operator, None)?;
        let message_id = queued.first().map(|message| message.message_id.clone());
        let id = visit.invitation.id.clone();
        let noting = self.store.ledger.write(move |db| {
            let Some(mut invitation) = db.invitations().get(&id)? else { return Ok(()) };
            invitation.progress.last_test = message_id;
            db.invitations().update(&invitation)
        });
        Ok(noting.wait()?)
    }

    /// An operator holds the partner's sends, or it is in its maintenance window.
    fn is_paused(&self, names: &PartnershipId) -> Result<bool> {
        let now = self.clock.now();
        let is_held = self.store.ledger.read(|db| db.pair_holds().of(names, now))?.is_some();
        Ok(is_held || outbound::paused_until(&self.registry.get(), names, now).is_some())
    }

    /// The count is in the ledger, so it holds for all nodes together.
    fn count_test(&self, invitation: &Invitation) -> Result<(), Objection> {
        let now = self.clock.now().as_second();
        let mut invitation = invitation.clone();
        let recent = &mut invitation.progress.recent_tests;

        recent.retain(|then| (now - then).abs() < HOUR);
        if recent.len() >= MOST_IN_AN_HOUR {
            let text = format!("We send {MOST_IN_AN_HOUR} tests in an hour at most. Please try again later.");
            return Err(Objection::TooOften(text));
        }
        recent.push(now);
        Ok(self.store.ledger.write(move |db| db.invitations().update(&invitation)).wait()?)
    }

    pub(super) fn last_test(&self, invitation: &Invitation) -> Result<Option<Message>> {
        match (invitation.names(), &invitation.progress.last_test) {
            (Some(names), Some(message_id)) => self.store.ledger.read(|db| db.messages().outbound(&names, message_id)),
            _ => Ok(None),
        }
    }
}
