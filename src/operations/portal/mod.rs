//! The partner's side of onboarding: all that can be done with a link to the portal.
//!
//! A visitor is no principal, and reaches no other operation. Its permit is a [`Visit`], which only a good link
//! gives, and which names the one invitation that it may see or touch. What it changes is put into the record of
//! changes by the same commit.

mod certificates;
mod entry;
mod page;
mod testing;

pub use entry::EnteredDetails;
pub use page::PortalPage;

use super::{Edits, ProfileViews, Services, invitations::check_ledger};
use crate::{
    base::{
        clock::{Clock, later},
        fault::{Cause, Fault, Result},
    },
    model::{
        Actor, Concerning, PartnerId, PartnershipId, RecordEntry,
        invitation::{Invitation, LinkSecret},
        settings::{EntryKind, Face},
    },
    outbound::Outbound,
    places::events::Events,
    registry::Registry,
    rollover::Rollover,
    store::{Store, ledger::Db},
};
use jiff::Timestamp;
use std::{net::IpAddr, sync::Arc, time::Duration};

const DAY: u64 = 24 * 3600;
/// The lasting link outlives the partner's certificate by this, for a partner that is late with its next one.
const GRACE: Duration = Duration::from_secs(30 * DAY);
const LONGEST_LINK_LIFE: Duration = Duration::from_secs(5 * 365 * DAY);

/// Somebody has come with a link that is good.
pub struct Visit {
    invitation: Invitation,
    address: IpAddr,
}

/// Why a visitor's request is not carried out. The texts are written for the visitor.
pub enum Objection {
    /// What it has put into this field cannot be taken.
    Field {
        field: &'static str,
        text: String,
    },
    /// The state of things is against it.
    NotNow(String),
    TooOften(String),
    /// The visitor is told nothing of this.
    Ours(Fault),
}

impl From<Fault> for Objection {
    fn from(fault: Fault) -> Objection {
        match fault.cause {
            Cause::Stale => Objection::not_now("Something has changed meanwhile. Load this page again."),
            _ => Objection::Ours(fault),
        }
    }
}

impl Objection {
    fn at(field: &'static str, text: impl Into<String>) -> Objection {
        Objection::Field { field, text: text.into() }
    }

    fn not_now(text: &str) -> Objection {
        Objection::NotNow(text.to_owned())
    }
}

impl Visit {
    /// Ours, then the partner's.
    fn names(&self) -> Result<PartnershipId, Objection> {
        self.invitation.names().ok_or_else(|| Objection::not_now("We have not approved your details yet."))
    }

    /// Its entry in the record of changes.
    fn deed(&self, action: &str) -> RecordEntry {
        let name = self.invitation.concerns();
        let actor = Actor { address: self.address.to_string(), ..Actor::local(Face::Partner, name) };
        let names = PartnershipId::new(&self.invitation.us, name);
        RecordEntry::new(EntryKind::Change, actor, action).about(Concerning::pair(&names))
    }
}

fn record(db: &Db, entry: &RecordEntry, now: Timestamp) -> Result<()> {
    db.record().append([(now, entry)]).map(drop)
}

pub struct Portal {
    pub store: Arc<Store>,
    pub registry: Arc<Registry>,
    pub edits: Arc<Edits>,
    pub services: Arc<dyn Services>,
    pub profiles: ProfileViews,
    pub outbound: Arc<Outbound>,
    pub rollover: Arc<Rollover>,
    pub events: Events,
    pub clock: Clock,
}

impl Portal {
    /// `None` alike for a link that has never been, has expired, has been used up or has lost its partner.
    pub fn admit(&self, secret: &LinkSecret, address: IpAddr) -> Result<Option<Visit>> {
        check_ledger(&*self.services, &self.store)?;
        let now = self.clock.now();
        let Some(invitation) = self.store.ledger.read(|db| db.invitations().behind(secret, now))? else {
            return Ok(None);
        };

        let has_lost_partner = match invitation.names() {
            Some(names) => !self.has_partner(&names)?,
            None => false,
        };
        Ok((!has_lost_partner).then_some(Visit { invitation, address }))
    }

    /// Another node may have approved the partner a moment ago.
    fn has_partner(&self, names: &PartnershipId) -> Result<bool> {
        let is_in_force = || self.registry.get().partners().get(&PartnerId::receiver_of(names)).is_some();
        if !is_in_force() {
            self.edits.follow()?;
        }
        Ok(is_in_force())
    }

    /// Uses up the link that came by mail, and gives one that lasts until the partner needs its next certificate.
    pub fn finish(&self, visit: &Visit) -> Result<LinkSecret, Objection> {
        let names = visit.names()?;
        if !visit.invitation.can_finish() {
            return Err(Objection::not_now("You can finish once, when both tests have passed."));
        }

        let now = self.clock.now();
        let certificates = self.registry.get().keys.verifiers(&names.from, &names.to);
        let last_day = certificates.iter().map(|certificate| certificate.not_after).max().unwrap_or(now);
        let expires = later(last_day.max(now), GRACE).min(later(now, LONGEST_LINK_LIFE));

        let mut invitation = visit.invitation.clone();
        invitation.progress.is_finished = true;
        let deed = visit.deed(&format!("finish at the portal, with a link until {expires:.0}"));
        let finishing = self.store.ledger.write(move |db| {
            db.invitations().update(&invitation)?;
            db.invitations().remove_links(&invitation.id)?;
            record(db, &deed, now)?;
            db.invitations().add_link(&invitation.id, expires)
        });
        Ok(finishing.wait()?)
    }
}
