//! Finding certificates among thousands, and changing when a partner's starts.

use super::{KeyRow, Keys, list::Entry};
use crate::{
    base::fault::{Result, refuse},
    keys::Key,
    model::PartnershipId,
    operations::{Call, Edits},
    protocol::x509::Usage,
    registry::Config,
};
use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};
use std::collections::HashMap;
use utoipa::ToSchema;

const SOON: SignedDuration = SignedDuration::from_hours(60 * 24);

#[derive(Clone, Copy, PartialEq, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum CertificateKind {
    Ours,
    Partners,
    /// In use, with 60 days or less to go.
    Expiring,
    /// Not active yet.
    Pending,
    /// A later one is in use.
    Replaced,
}

#[derive(Default)]
pub struct SearchCertificates {
    /// A part of a name, subject, issuer, serial number or fingerprint.
    pub search: Option<String>,
    /// Its own certificates, and those of ours that serve it.
    pub partner: Option<String>,
    pub kind: Option<CertificateKind>,
    pub skip: usize,
    pub limit: usize,
}

#[derive(Serialize, ToSchema)]
pub struct CertificatePage {
    /// The next to expire is first, and those that are replaced are last.
    pub certificates: Vec<CertificateRow>,
    /// How many match, on all pages.
    pub total: usize,
    /// The partners' offers that wait for our answer, whatever the search.
    pub offers: Vec<KeyRow>,
}

/// A key of ours has one row, however many partners it serves.
#[derive(Serialize, ToSchema)]
pub struct CertificateRow {
    #[serde(flatten)]
    pub key: KeyRow,
    /// For how many pairs of names it is loaded.
    pub copies: usize,
    /// It is the new key of a rollover that is under way, and so has a date for each partner.
    pub is_in_rollover: bool,
}

/// The entries of one row.
struct Group<'a> {
    /// The one that stands for all.
    entry: Entry<'a>,
    copies: usize,
    is_in_rollover: bool,
    /// No copy of it is in use or to come.
    is_replaced: bool,
}

fn has_text((from, to, key): Entry, text: &str) -> bool {
    let certificate = &key.certificate;
    let digits = text.replace([':', ' '], "");
    let is_in = |field: &str| field.to_lowercase().contains(text);
    let is_in_number = |number: &str| digits.len() >= 6 && number.contains(&digits);

    is_in(from)
        || is_in(to)
        || is_in_number(&certificate.fingerprint)
        || is_in_number(&crate::base::text::hex(&certificate.serial))
        || is_in(&certificate.subject())
        || is_in(&certificate.issuer())
}

/// Whether it was withdrawn, or another key does its jobs.
fn is_replaced(config: &Config, (from, to, key): Entry, now: Timestamp) -> bool {
    key.is_rejected || config.keys.is_replaced((from, to), key, now)
}

/// Our key for all partners stands for its copies, but for one partner its own copy says more.
fn group<'a>(
    config: &Config,
    entries: impl Iterator<Item = Entry<'a>>,
    is_for_one: bool,
    now: Timestamp,
) -> Vec<Group<'a>> {
    let mut groups: Vec<Group> = Vec::new();
    let mut own_groups = HashMap::new();

    for entry @ (from, to, key) in entries {
        let single = Group {
            entry,
            copies: 1,
            is_in_rollover: key.watch.is_some(),
            is_replaced: is_replaced(config, entry, now),
        };
        let known =
            key.private.as_ref().map(|_| *own_groups.entry(&key.certificate.fingerprint).or_insert(groups.len()));
        let Some(group) = known.and_then(|index| groups.get_mut(index)) else {
            groups.push(single);
            continue;
        };

        group.copies += 1;
        group.is_in_rollover |= single.is_in_rollover;
        group.is_replaced &= single.is_replaced;
        if (from == "*" || to == "*") != is_for_one {
            group.entry = entry;
        }
    }
    groups
}

impl Group<'_> {
    fn key(&self) -> &Key {
        let (.., key) = self.entry;
        key
    }

    fn is(&self, kind: CertificateKind, now: Timestamp) -> bool {
        let key = self.key();
        let is_pending = key.active_from > now && !self.is_replaced;
        match kind {
            CertificateKind::Ours => key.private.is_some(),
            CertificateKind::Partners => key.private.is_none(),
            CertificateKind::Pending => is_pending,
            CertificateKind::Replaced => self.is_replaced,
            CertificateKind::Expiring => {
                !is_pending && !self.is_replaced && key.certificate.not_after.duration_since(now) <= SOON
            }
        }
    }
}

impl Keys {
    pub(in crate::operations) fn search(&self, call: &Call, request: SearchCertificates) -> Result<CertificatePage> {
        let config = self.config.get();
        let listing = self.listing(call, &config);
        let now = self.clock.now();

        let partner = request.partner.as_deref();
        let is_visible = partner.is_some_and(|name| call.permit.scope().has_partner(name));
        let partners = config.partners().iter().filter(|known| is_visible && Some(&*known.id.name) == partner);
        let our_names: Vec<&str> = partners.map(|known| &*known.id.us).collect();
        let serves = |(from, to, _): &Entry| match (*from, *to) {
            _ if partner.is_none() => true,
            (us, "*") | ("*", us) => our_names.contains(&us),
            (from, to) => is_visible && (partner == Some(from) || partner == Some(to)),
        };
        let text = request.search.map(|text| text.trim().to_lowercase());
        let is_found = |entry: &Entry| text.as_ref().is_none_or(|text| has_text(*entry, text));

        let mut groups = group(&config, listing.loaded().filter(serves).filter(is_found), partner.is_some(), now);
        groups.retain(|group| request.kind.is_none_or(|kind| group.is(kind, now)));
        groups.sort_by_key(|group| (group.is_replaced, group.key().certificate.not_after));

        let row = |group: &Group| CertificateRow {
            key: KeyRow { is_replaced: group.is_replaced, ..listing.row(group.entry) },
            copies: group.copies,
            is_in_rollover: group.is_in_rollover,
        };
        Ok(CertificatePage {
            certificates: groups.iter().skip(request.skip).take(request.limit).map(row).collect(),
            total: groups.len(),
            offers: listing.offers().collect(),
        })
    }
}

/// Gives a partner's certificate that is loaded another date from which we encrypt for it.
pub struct ChangeActivation {
    /// As the list of keys has them.
    pub names: PartnershipId,
    pub fingerprint: String,
    /// The epoch for at once, and [`Key::PENDING`] for no date.
    pub active_from: Timestamp,
}

impl ChangeActivation {
    pub(in crate::operations) fn words(&self) -> String {
        let date = match self.active_from {
            date if date == Timestamp::UNIX_EPOCH => "now".to_owned(),
            date if date == Key::PENDING => "never".to_owned(),
            date => format!("{date:.0}"),
        };
        format!("importkey {} J --fingerprint={} --activate={date}", self.names.as_words(), self.fingerprint)
    }

    /// The certificate, if its date is ours to change.
    fn key_in<'a>(&self, config: &'a Config) -> Result<&'a Key> {
        let keys = config.keys.of(&self.names.from, &self.names.to);
        match keys.iter().find(|key| key.certificate.fingerprint == self.fingerprint) {
            None => refuse!(NotFound, "{} has no certificate with that fingerprint", self.names),
            Some(key) if key.private.is_some() => {
                refuse!(Stale, "that key is ours, and gets its date from a rollover or from the configuration")
            }
            Some(key) if key.is_learned() => {
                refuse!(Stale, "that certificate came by the partner's offer, and is in use since it was accepted")
            }
            Some(key) if key.usage != Usage::PARTNERS => {
                refuse!(Stale, "that certificate is loaded for one job, so only the configuration can change its date")
            }
            Some(key) => Ok(key),
        }
    }

    fn check_sends_go_on(&self, config: &Config, key: &Key, now: Timestamp) -> Result<()> {
        let PartnershipId { from, to } = &self.names;
        let others = config.keys.of(from, to).iter().chain(config.keys.of(to, from));
        let mut others = others.filter(|other| other.certificate.der != key.certificate.der);
        let has_stand_in = others.any(|other| other.has_job(Usage::ENCRYPT) && other.active_from <= now);

        if key.active_from <= now && self.active_from > now && !has_stand_in {
            refuse!(
                BadParameter,
                "it is the partner's only certificate in use, so encrypted sends would stop until then"
            );
        }
        Ok(())
    }
}

impl Edits {
    pub(in crate::operations) fn change_activation(&self, call: &Call, request: ChangeActivation) -> Result<()> {
        self.save(call.provenance.clone(), |draft| {
            draft.confine_to(call.permit.scope());
            let key = request.key_in(draft.config())?.clone();
            request.check_sends_go_on(draft.config(), &key, Timestamp::now())?;
            draft.add_certificate(&request.names, key.certificate, request.active_from)
        })
    }
}
