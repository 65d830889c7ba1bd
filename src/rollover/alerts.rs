//! Alerts about offers, ours and the partner's, that need an operator.
//!
//! A row remembers its last alert in the commit that raises it, so each is raised once, whatever the
//! number of nodes and restarts.

use super::Rollover;
use crate::{
    base::{
        fault::Result,
        log::{self, lock},
        text::quote,
    },
    model::{PartnershipId, address::Scheme},
    places::events::Subscriptions,
    store::ledger::{CemKey, CemStatus, Db, OfferAlert, Operation},
};
use jiff::{SignedDuration, Timestamp};

/// How long before an offer's date the operator is reminded of it.
const REMINDER: SignedDuration = SignedDuration::from_hours(7 * 24);

/// The alert that fits the state of an offer, if one does.
fn alert_for(row: &CemKey, now: Timestamp) -> Option<OfferAlert> {
    let left = row.due().map_or(SignedDuration::MAX, |date| date.duration_since(now));

    match row.standing {
        CemStatus::Waiting if left <= REMINDER => Some(OfferAlert::TheirsIsDue),
        CemStatus::Waiting => Some(OfferAlert::TheirsWaits),
        CemStatus::Rejected if row.is_own => Some(OfferAlert::OursIsRejected),
        CemStatus::Offered if left > REMINDER => None,
        CemStatus::Offered => match (row.signs_from(), left.is_positive()) {
            (Some(_), true) => Some(OfferAlert::OursWillSign),
            (Some(_), false) => Some(OfferAlert::OursSigns),
            (None, true) => None,
            (None, false) => Some(OfferAlert::OursHasLapsed),
        },
        _ => None,
    }
}

/// Alerts with one cause are spaced out, so each kind has its own and none waits behind another.
fn cause(alert: OfferAlert) -> &'static str {
    match alert {
        OfferAlert::TheirsWaits => "a certificate offer waits",
        OfferAlert::TheirsIsDue => "a certificate offer is due",
        OfferAlert::OursWillSign => "our key will change without an answer",
        OfferAlert::OursSigns => "our key has changed without an answer",
        OfferAlert::OursHasLapsed => "our certificate offer has no answer",
        OfferAlert::OursIsRejected => "our certificate offer is rejected",
    }
}

fn words(alert: OfferAlert, row: &CemKey) -> String {
    let CemKey { partner, fingerprint, .. } = row;
    let names = format!("{} {}", quote(&row.us), quote(partner));
    let date = row.due().map(|date| date.strftime("%Y-%m-%d %H:%M UTC").to_string()).unwrap_or_default();

    match alert {
        OfferAlert::TheirsWaits if row.came_by_portal => format!(
            "a certificate has been offered at the portal with the link of {partner}, SHA-256 {fingerprint}. \
             Compare that with the partner, and answer with acceptkey {names} --fingerprint= or rejectkey {names}"
        ),
        OfferAlert::TheirsWaits => format!(
            "{partner} has offered a certificate that waits for your answer, SHA-256 {fingerprint}. \
             Answer with acceptkey {names} or rejectkey {names}"
        ),
        OfferAlert::TheirsIsDue => format!(
            "{partner} has offered a certificate that waits for your answer, SHA-256 {fingerprint}. It may sign \
             with it from {date}, and we would refuse those messages. Answer with acceptkey {names} or rejectkey {names}"
        ),
        OfferAlert::OursWillSign => format!(
            "{partner} has not answered our offer of key {fingerprint}, which will sign from {date} all the same. \
             Ask whether they have it; rejectkey {names} --ours withdraws it"
        ),
        OfferAlert::OursSigns => format!(
            "{partner} has not answered our offer of key {fingerprint}, which signs since {date}. \
             If they refuse our messages, rejectkey {names} --ours goes back to the earlier key"
        ),
        OfferAlert::OursHasLapsed => format!(
            "{partner} has not answered our offer of key {fingerprint} by {date}, and may not have it, so the present \
             key goes on signing. Send them the certificate (exportkey), then run acceptkey {names} --ours"
        ),
        OfferAlert::OursIsRejected => format!(
            "{partner} has rejected our offer of key {fingerprint}, so it does not sign. Their reason: {}",
            row.reason.as_deref().unwrap_or_default()
        ),
    }
}

/// Says whether the alert was still to be raised.
struct RaiseOnce {
    row: CemKey,
    alert: OfferAlert,
    line: String,
    subscriptions: Subscriptions,
}

impl Operation for RaiseOnce {
    type Output = bool;

    fn apply(self, db: &Db) -> Result<bool> {
        let RaiseOnce { row, alert, line, subscriptions } = self;
        let is_first = db.cem_keys().change(&row, &CemKey { alerted: Some(alert), ..row.clone() })?;
        if is_first {
            let names = PartnershipId::new(&row.us, &row.partner);
            subscriptions.alert(db, &format!("{names}: {}", cause(alert)), &line)?;
        }
        Ok(is_first)
    }
}

impl Rollover {
    /// Raises the alerts that have become due.
    pub fn alert_of_offers(&self, now: Timestamp) -> Result<()> {
        let rows = lock(&self.loaded).clone();

        for row in rows {
            let Some(alert) = alert_for(&row, now).filter(|alert| row.alerted != Some(*alert)) else { continue };
            let names = PartnershipId::new(&row.us, &row.partner);
            let subscriptions = self.events.of_sends(&names, Scheme::Http);
            let line = words(alert, &row);

            if self.store.ledger.commit(RaiseOnce { row, alert, line: line.clone(), subscriptions }).wait()? {
                log::warning!("PAKC", log::AGENT, "{line}");
            }
        }
        Ok(())
    }
}
