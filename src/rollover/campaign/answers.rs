//! A partner's answer, by CEM, to a campaign's offer. It takes effect in the commit of its message.

use super::change_members;
use crate::{
    base::{fault::Result, log},
    model::{
        PartnershipId,
        campaign::{Answer, CemOffer, OfferProgress},
    },
    protocol::as2::cem::Answered,
    rollover::certificate_of,
    store::ledger::{CemKey, Db},
};

/// Gives the fingerprint of the campaign's key if `answered` is about that. `names` has ours first.
pub(in crate::rollover) fn take_answer(db: &Db, names: &PartnershipId, answered: &Answered) -> Result<Option<String>> {
    let Some(campaign) = db.campaigns().latest(&names.from)?.filter(|campaign| campaign.is_open()) else {
        return Ok(None);
    };
    let id = campaign.id;
    let is_named = |row: &CemKey| {
        row.is_own
            && row.fingerprint == id.fingerprint
            && certificate_of(row).is_ok_and(|certificate| answered.reference.names(&certificate))
    };
    if !db.cem_keys().all()?.iter().any(is_named) {
        return Ok(None);
    }

    // An answer to an earlier offer of the same certificate says as much as one to the latest.
    change_members(db, &id, [&names.to], |_, member| {
        if answered.rejection.is_some() {
            member.withdraw_installed();
        }
        member.answer = Some(match &answered.rejection {
            None if member.answer == Some(Answer::InstalledSaysPortal) => Answer::InstalledSaysPortal,
            None => Answer::AcceptedByCem,
            Some(reason) => Answer::Rejected { reason: reason.clone() },
        });
        member.alerted = None;
        member.offer = member.offer.take().map(|offer| CemOffer { progress: OfferProgress::Arrived, ..offer });
        Ok(())
    })?;

    // The later word counts, and the partner can confirm on the portal again.
    if answered.rejection.is_some() {
        db.invitations().withdraw_confirmation(names, &id.fingerprint)?;
    }

    let partner = &names.to;
    let key = id.fingerprint;
    match &answered.rejection {
        None => log::ok!("PAKC", log::AGENT, "{partner} has accepted our key {key}, which signs from its date"),
        Some(reason) => log::error!("PAKC", log::AGENT, "{partner} has rejected our key {key}: {reason}"),
    }
    Ok(Some(key))
}
