//! `listpartners` and `showpartner`.

use super::PartnerName;
use crate::{
    base::{clock::Clock, fault::Result, text},
    model::{
        Direction, Partner, PartnerId, Partnership, PartnershipId, Provenance, StoredPair,
        address::{Scheme, show_url},
        masking::masked_url,
        settings::{Given, Key, Overrides},
    },
    operations::{Call, HoldRow, Time},
    protocol::x509::Certificate,
    registry::{
        Config, Registry, concerns,
        risks::{EXPIRY_WARNING, Warning, doubt_about_dates},
    },
    store::{ledger::Activity, timed::TimedReader},
};
use jiff::Timestamp;
use serde::Serialize;
use std::{collections::HashSet, sync::Arc, time::Duration};
use utoipa::ToSchema;

/// The activity of so many partners is read at once, so that no single read takes long.
const READ_AT_ONCE: usize = 200;

#[derive(Default)]
pub struct ListPartners {
    /// Only those after this one.
    pub after: Option<PartnerId>,
    pub limit: Option<usize>,
    /// Only those with this text in their name or in ours, in any letter case.
    pub search: Option<String>,
    /// Only those that fail, are held, or have a certificate that is about to expire.
    pub needs_attention: bool,
}

pub struct PartnerList {
    pub partners: Vec<PartnerRow>,
    /// The last of `partners`, if more follow.
    pub next: Option<PartnerId>,
    /// How many fit the search, on all pages.
    pub total: usize,
}

/// What the ledger knows is null while it does not answer.
#[derive(Serialize, ToSchema)]
#[schema(as = PartnerSummary)]
pub struct PartnerRow {
    /// Its AS2 name.
    pub name: String,
    /// Ours.
    #[serde(rename = "as")]
    pub us: String,
    /// Null if we do not send to it, or if it `fetches`.
    pub url: Option<String>,
    /// Our sends wait for it on our SFTP server.
    pub fetches: bool,
    /// Null if we do not receive from it.
    pub inbox: Option<String>,
    pub contact: Option<String>,
    pub last_received: Option<Time>,
    /// When a send last got through.
    pub last_sent: Option<Time>,
    pub queued: Option<u64>,
    /// The newest send that has been tried did not get through, or its newest message was rejected.
    pub failing: Option<bool>,
    pub held: Option<bool>,
    /// The end of the certificate that we encrypt for, or else of the partner's newest.
    pub certificate_expires: Option<Time>,
}

impl PartnerRow {
    fn needs_attention(&self, now: Timestamp) -> bool {
        let expires_soon = |Time(end): &Time| end.duration_since(now) < EXPIRY_WARNING;
        self.failing == Some(true)
            || self.held == Some(true)
            || self.certificate_expires.as_ref().is_some_and(expires_soon)
    }
}

pub struct ShowPartner(pub PartnerName);

#[derive(Serialize)]
pub struct PartnerDetails {
    #[serde(flatten)]
    pub row: PartnerRow,
    /// Those that somebody has given come before the defaults.
    pub settings: Vec<SettingRow>,
    pub certificates: Vec<PartnerCertificate>,
    /// What `check` warns of.
    pub risks: Vec<String>,
    #[serde(skip)]
    pub warnings: Vec<Warning>,
    #[serde(skip)]
    pub hold: Option<HoldRow>,
    #[serde(skip)]
    pub paused_until: Option<Time>,
    #[serde(skip)]
    pub revision: Revision,
    #[serde(skip)]
    pub keep: Duration,
    #[serde(skip)]
    pub sending: Option<PairInForce>,
    #[serde(skip)]
    pub receiving: Option<PairInForce>,
    #[serde(skip)]
    pub pull: Option<String>,
}

/// A pair with all that has been given for it, by `set` too. Its secrets are masked.
pub struct PairInForce {
    pub mdn_url: Option<String>,
    pub provenance: Provenance,
    pub given: Overrides,
}

#[derive(Serialize)]
pub struct SettingRow {
    /// `out` or `in`. Where a direction has a pair for each protocol, the second is `out https` or `in https`.
    pub direction: String,
    /// An option, or one of the arguments of `addpair`.
    pub name: &'static str,
    pub value: String,
    pub origin: String,
}

#[derive(Serialize, ToSchema)]
pub struct PartnerCertificate {
    /// `theirs` or `ours`.
    pub whose: &'static str,
    pub subject: String,
    pub not_after: Time,
    /// SHA-256.
    pub fingerprint: String,
    /// Its file, or what has given it.
    pub origin: String,
}

/// Stands for one state of a partner's pairs and certificates. Nodes with the same configuration agree on it.
#[derive(Debug, Clone, PartialEq)]
pub struct Revision(pub String);

impl Revision {
    /// No secret goes into it, since a viewer could test guesses against it. A saved change of one counts by its id.
    pub(super) fn of(registry: &Registry, config: &Config, partner: &Partner) -> Revision {
        let mut state = Vec::new();
        for pair in partner.pairs() {
            let masked = Partnership {
                url: pair.url.as_ref().map(masked_url),
                mdn_url: pair.mdn_url.as_ref().map(masked_url),
                overrides: pair.overrides.iter().map(Given::masked).collect(),
                ..Partnership::clone(pair)
            };
            state.push(serde_json::json!(StoredPair::new(&masked, &config.home)));
        }
        for names in partner.id.directions() {
            let keys = config.keys.of(&names.from, &names.to).iter();
            state.extend(keys.map(|key| serde_json::json!([key.certificate.fingerprint, key.active_from])));
            state.push(registry.newest_saved_of(&names).into());
        }

        let digest = openssl::sha::sha256(serde_json::Value::from(state).to_string().as_bytes());
        Revision(text::hex(&digest[..12]))
    }
}

pub struct PartnerViews {
    pub registry: Arc<Registry>,
    pub reader: TimedReader,
    pub clock: Clock,
}

impl PartnerViews {
    pub(in crate::operations) fn list(&self, call: &Call, request: ListPartners) -> Result<PartnerList> {
        let config = self.registry.get();
        let search = request.search.unwrap_or_default().to_lowercase();
        let fits = |partner: &&Partner| {
            let PartnerId { name, us } = &partner.id;
            call.permit.scope().has_partner(name) && [name, us].iter().any(|name| name.to_lowercase().contains(&search))
        };
        let mut found: Vec<_> = config.partners().iter().filter(fits).collect();
        if request.needs_attention {
            let now = self.clock.now();
            let mut rows = self.rows(&config, &found).into_iter();
            found.retain(|_| rows.next().is_some_and(|row| row.needs_attention(now)));
        }

        let start = request.after.map_or(0, |after| found.partition_point(|partner| partner.id <= after));
        let end = request.limit.map_or(found.len(), |limit| found.len().min(start.saturating_add(limit)));
        let page = &found[start..end];

        let next = page.last().filter(|_| end < found.len()).map(|partner| partner.id.clone());
        Ok(PartnerList { partners: self.rows(&config, page), next, total: found.len() })
    }

    pub(in crate::operations) fn show(&self, call: &Call, ShowPartner(name): ShowPartner) -> Result<PartnerDetails> {
        let config = self.registry.get();
        let partner = name.find(call, &config)?;
        let now = self.clock.now();

        let names = partner.id.outbound();
        let hold = self.reader.read(move |db| db.pair_holds().of(&names, now)).flatten();
        let schedule = partner.sending().map(|pair| config.settings_for(Some(pair), None).schedule);

        let mut settings = setting_rows(&config, &partner.outbound, Direction::Out);
        settings.extend(setting_rows(&config, &partner.inbound, Direction::In));
        Ok(PartnerDetails {
            row: self.rows(&config, &[partner]).remove(0),
            settings,
            certificates: certificates(&config, &partner.id),
            risks: partner.pairs().flat_map(|pair| config.pair_risks(pair, now)).collect(),
            warnings: warnings(&config, partner, now),
            hold: hold.map(HoldRow::from),
            paused_until: schedule.and_then(|schedule| schedule.paused_until(now)).map(Time),
            revision: Revision::of(&self.registry, &config, partner),
            keep: keep_for(&config, partner),
            sending: partner.sending().map(|pair| in_force(&config, pair)),
            receiving: partner.receiving().map(|pair| in_force(&config, pair)),
            pull: partner
                .receiving()
                .and_then(|pair| pair.overrides.over_defaults().remote.pull.as_ref().map(ToString::to_string)),
        })
    }

    fn rows(&self, config: &Config, partners: &[&Partner]) -> Vec<PartnerRow> {
        let now = self.clock.now();
        let holds = self.reader.read(move |db| db.pair_holds().all(now));
        let held: Option<HashSet<_>> = holds.map(|holds| holds.into_iter().map(|hold| hold.names).collect());
        let activities = if held.is_some() { self.activities(partners) } else { Vec::new() };

        let row = |(index, partner): (usize, &&Partner)| {
            let activity = activities.get(index);
            PartnerRow {
                name: str::to_owned(&partner.id.name),
                us: str::to_owned(&partner.id.us),
                url: partner.url().map(show_url),
                fetches: config.is_fetched(&partner.id.outbound()),
                inbox: partner.receiving().map(|pair| config.show_location(&config.inbox(pair))),
                contact: partner.contact(),
                last_received: activity.and_then(|activity| activity.last_received).map(Time),
                last_sent: activity.and_then(|activity| activity.last_sent).map(Time),
                queued: activity.map(|activity| activity.queued),
                failing: activity.map(|activity| activity.is_failing),
                held: held.as_ref().map(|held| held.contains(&partner.id.outbound())),
                certificate_expires: certificate_in_use(config, &partner.id, now).map(|one| Time(one.not_after)),
            }
        };
        partners.iter().enumerate().map(row).collect()
    }

    /// Those of the first partners, for as long as the ledger answers.
    fn activities(&self, partners: &[&Partner]) -> Vec<Activity> {
        let read = |some: &[&Partner]| -> Option<Vec<Activity>> {
            let all: Vec<PartnershipId> = some.iter().map(|partner| partner.id.outbound()).collect();
            self.reader.read(move |db| all.iter().map(|names| db.activity_with(names)).collect())
        };
        partners.chunks(READ_AT_ONCE).map_while(read).flatten().collect()
    }
}

fn certificate_in_use(config: &Config, PartnerId { name, us }: &PartnerId, now: Timestamp) -> Option<Arc<Certificate>> {
    config.keys.recipient(us, name, now).or_else(|| config.keys.verifiers(us, name).into_iter().next())
}

fn warnings(config: &Config, partner: &Partner, now: Timestamp) -> Vec<Warning> {
    let mut all: Vec<_> = partner.pairs().flat_map(|pair| config.pair_warnings(pair, now)).collect();

    let doubt = certificate_in_use(config, &partner.id, now).and_then(|one| doubt_about_dates(&one, now));
    all.extend(doubt.map(|doubt| Warning::at("certificate", doubt)));
    if let Some(pair) = partner.sending() {
        let tls = config.settings_for(Some(pair), None).tls;
        let doubts = tls.trusted.iter().filter_map(|trusted| doubt_about_dates(&trusted.0, now));
        all.extend(doubts.map(|doubt| Warning::at("sending.tls_certificates", doubt)));
    }

    let mut seen = HashSet::new();
    all.retain(|warning| seen.insert(warning.text.clone()));
    all
}

/// How long the archive keeps the partner's exchanges. Where its pairs differ, this is the longest.
pub(super) fn keep_for(config: &Config, partner: &Partner) -> Duration {
    let with_own = partner.pairs().filter(|pair| pair.overrides.has(Key::Keep));
    let longest = with_own.map(|pair| config.settings_for(Some(pair), None).retention.keep).max();
    longest.unwrap_or(config.settings().retention.keep)
}

fn in_force(config: &Config, pair: &Partnership) -> PairInForce {
    PairInForce {
        mdn_url: pair.mdn_url.as_ref().map(show_url),
        provenance: pair.provenance.clone(),
        given: config.overrides_for(Some(pair), &Overrides::default()).iter().map(Given::masked).collect(),
    }
}

fn setting_rows(config: &Config, pairs: &[Arc<Partnership>], direction: Direction) -> Vec<SettingRow> {
    let mut rows = Vec::new();
    for pair in pairs {
        let protocol = if pairs.len() > 1 && pair.scheme() == Scheme::Https { " https" } else { "" };
        let row = |name, value, origin: &Provenance| SettingRow {
            direction: format!("{}{protocol}", direction.name()),
            name,
            value,
            origin: origin.to_string(),
        };

        let arguments = [
            ("url", pair.url.as_ref().map(show_url)),
            ("receipt-url", pair.mdn_url.as_ref().map(show_url)),
            ("notify-name", pair.notify_name.clone()),
            ("inbox", pair.inbox.as_ref().map(|inbox| config.show_location(inbox))),
        ];
        rows.extend(arguments.into_iter().filter_map(|(name, value)| Some(row(name, value?, &pair.provenance))));

        for given in settings_in_force(config, pair, direction) {
            let value = config.wording.value(&given, &config.home);
            rows.push(row(config.wording.option(&given), value, &given.provenance));
        }
    }
    rows
}

/// Each setting that has a value for this pair, masked, with who has given it.
fn settings_in_force(config: &Config, pair: &Partnership, direction: Direction) -> Vec<Given> {
    let overrides = config.overrides_for(Some(pair), &Overrides::default());
    let settings = config.settings_for(Some(pair), None);
    let is_shown = |key: Key| pair.overrides.has(key) || (config.wording.is_for_pairs(key) && concerns(key, direction));

    let in_force = |key: Key| {
        let provenance = overrides.of(key).last().map(|given| given.provenance.clone()).unwrap_or_default();
        Some(Given { provenance, ..Given::from(settings.get(key)?).masked() })
    };
    let mut all: Vec<_> = Key::ALL.iter().copied().filter(|key| is_shown(*key)).filter_map(in_force).collect();
    all.sort_by_key(|given| given.provenance == Provenance::Default);
    all
}

fn certificates(config: &Config, partner: &PartnerId) -> Vec<PartnerCertificate> {
    let PartnerId { name, us } = partner;
    let theirs = config.keys.of(us, name).iter().chain(config.keys.of(name, us)).filter(|key| key.private.is_none());

    let row = |key: &crate::keys::Key| PartnerCertificate {
        whose: if key.private.is_some() { "ours" } else { "theirs" },
        subject: key.certificate.subject(),
        not_after: Time(key.certificate.not_after),
        fingerprint: key.certificate.fingerprint.clone(),
        origin: key.files.first().map_or_else(|| "(addkey)".to_owned(), |file| config.show_path(file)),
    };
    theirs.chain(config.keys.own(us, name)).map(row).collect()
}
