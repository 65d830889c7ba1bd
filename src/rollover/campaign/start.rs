//! Starting a campaign, and bringing partners into one.

use super::{Roll, name_some, partners_of, show_date};
use crate::{
    base::{
        fault::{Cause, Result, refuse},
        text::quote,
    },
    keys::{self, Key},
    model::{
        KeyFiles, Partner, PartnershipId,
        campaign::{Answer, Campaign, CampaignId, Member, Stage},
    },
    protocol::x509::{Certificate, Fitness, Identity, Usage},
    registry::Config,
    rollover::{Rollover, Rows},
    store::ledger::{CemKey, Db, Operation},
};
use jiff::{SignedDuration, Timestamp};

/// A date that lies further back is a mistake, and no way to say "now".
const LONGEST_AGO: SignedDuration = SignedDuration::from_hours(24);

/// Where the new key comes from.
pub enum NextKey {
    /// The agent makes one like the present one.
    Generated,
    Files(KeyFiles),
    /// A key of ours that is loaded, by the start of its fingerprint.
    Loaded(String),
}

/// The date as it is stored, if the certificate can sign from then.
pub(super) fn checked_date(date: Timestamp, certificate: &Certificate, now: Timestamp) -> Result<Timestamp> {
    if date == Timestamp::MAX {
        refuse!(BadParameter, "a rollover needs a date; only a single partner can be held back");
    }
    if date != Timestamp::UNIX_EPOCH && now.duration_since(date) > LONGEST_AGO {
        refuse!(BadParameter, "{} has passed; give a date that is still to come", show_date(date));
    }

    let date = date.max(now);
    if date >= certificate.not_after {
        refuse!(BadParameter, "the new certificate expires on {}, before that date", show_date(certificate.not_after));
    }
    if date < certificate.not_before {
        refuse!(BadParameter, "the new certificate is valid only from {}", show_date(certificate.not_before));
    }
    Ok(date)
}

fn keys_of<'a>(config: &'a Config, us: &'a str) -> impl Iterator<Item = &'a Key> {
    let has_name = move |(from, to, key): &(&str, &str, &Key)| key.private.is_some() && (*from == us || *to == us);
    config.keys.iter().filter(has_name).map(|(.., key)| key)
}

/// A key like the one that signs for all partners, or else for the first.
fn generate(config: &Config, us: &str, now: Timestamp) -> Result<Identity> {
    let partners = std::iter::once("*").chain(partners_of(config, us).map(|partner| &*partner.id.name));
    let signer = partners.into_iter().find_map(|partner| config.keys.signer(us, partner, now));
    let Some(present) = signer else {
        refuse!(NotAKey, "{} has no key that signs, so there is nothing to change; import one", quote(us));
    };

    for key in keys_of(config, us).filter(|key| key.certificate.der == present.certificate.der) {
        key.check_successor_can_be_made()?;
    }
    keys::successor_for_both_jobs(&present.certificate, now)
}

fn find_loaded(config: &Config, us: &str, start: &str) -> Result<Identity> {
    let start = start.replace(':', "").to_ascii_lowercase();
    let mut named = keys_of(config, us).filter(|key| key.certificate.fingerprint.starts_with(&start));
    let Some(key) = named.next() else {
        refuse!(NotAKey, "{} has no key with that fingerprint", quote(us));
    };
    if named.any(|other| other.certificate.der != key.certificate.der) {
        refuse!(BadParameter, "the fingerprints of several keys start so; give more of it");
    }
    key.identity().ok_or_else(|| Cause::NotAKey.because("that is a certificate alone"))
}

fn read_files(config: &Config, us: &str, files: &KeyFiles) -> Result<Identity> {
    let key = config.import_key(Usage::OURS, files)?;
    let is_loaded = keys_of(config, us).any(|loaded| loaded.certificate.der == key.certificate.der);
    if key.token().is_some() && !is_loaded {
        refuse!(
            NotAKey,
            "a key on a token is found again only by the configuration; first add importkey {} * E with \
             --activate=never there, and reload",
            quote(us)
        );
    }
    key.identity().ok_or_else(|| Cause::NotAKey.because("that is a certificate alone; give its key with -fK"))
}

/// A key that suits a job less well than the present one would never take that job over.
fn check_fit(certificate: &Certificate) -> Result<()> {
    match Usage::OURS.jobs().find(|job| certificate.fitness(*job) != Fitness::Fit) {
        Some(job) => {
            let objection = certificate.objection(job).unwrap_or_default();
            refuse!(NotAKey, "a rollover brings one certificate that both signs and decrypts, but {objection}")
        }
        None => Ok(()),
    }
}

/// Returns once the campaign, its key and its members are there, or none of them.
struct Begin {
    campaign: Campaign,
    key: CemKey,
    members: Vec<Member>,
}

impl Operation for Begin {
    type Output = ();

    fn apply(self, db: &Db) -> Result<()> {
        let id = &self.campaign.id;
        if db.campaigns().latest(&id.us)?.is_some_and(|earlier| earlier.is_open()) {
            refuse!(Stale, "a rollover of {} is under way; finish it or call it off first", quote(&id.us));
        }
        db.cem_keys().put(&self.key)?;
        db.campaigns().put(&self.campaign)?;
        // The same key may have had a campaign that was called off.
        db.campaigns().remove_members(id)?;
        db.campaigns().put_members(id, &self.members)
    }
}

impl Rollover {
    /// Starts a campaign, and gives what the operator should be warned of. Nobody has been told yet.
    pub fn start_campaign(&self, us: &str, date: Timestamp, next: &NextKey, now: Timestamp) -> Result<Vec<String>> {
        let config = self.config.get();
        if self.open_roll(us).is_some() {
            refuse!(Stale, "a rollover of {} is under way; finish it or call it off first", quote(us));
        }
        if partners_of(&config, us).next().is_none() {
            refuse!(UnknownPair, "no partner knows us as {}", quote(us));
        }

        let identity = match next {
            NextKey::Generated => generate(&config, us, now)?,
            NextKey::Files(files) => read_files(&config, us, files)?,
            NextKey::Loaded(start) => find_loaded(&config, us, start)?,
        };
        check_fit(&identity.certificate)?;
        let date = checked_date(date, &identity.certificate, now)?;
        let id = CampaignId { us: us.to_owned(), fingerprint: identity.certificate.fingerprint.clone() };

        let members = partners_of(&config, us).map(|partner| self.new_member(&config, &id, partner, now));
        let members = members.collect::<Result<Vec<_>>>()?;
        if members.iter().all(Member::has_certificate) {
            refuse!(BadParameter, "that certificate is in use for every partner of {} already", quote(us));
        }

        let warnings = Vec::from_iter(expiry_warning(&config, &id, date, now));
        let key = self.own_row(&config, &id.names_with("*"), Usage::OURS, &identity)?;
        let campaign = Campaign { id, started: now, date, stage: Stage::Open, ended: None };
        self.store.ledger.commit(Begin { campaign, key, members }).wait()?;
        self.load_and_pass_on(Rows::Changed)?;
        Ok(warnings)
    }

    fn new_member(&self, config: &Config, id: &CampaignId, partner: &Partner, now: Timestamp) -> Result<Member> {
        let names = partner.id.outbound();
        let pairs_keys = config.keys.of(&names.from, &names.to).iter().chain(config.keys.of(&names.to, &names.from));
        let own_keys = pairs_keys.filter(|key| key.private.is_some());
        let is_in_use = self.is_already_in_use(config, id, &names, now)?;

        Ok(Member {
            partner: names.to.clone(),
            succeeds: own_keys.map(|key| key.certificate.fingerprint.clone()).collect(),
            answer: is_in_use.then_some(Answer::AlreadyInUse),
            in_use_since: is_in_use.then_some(now),
            ..Member::default()
        })
    }

    /// A key that has only just been imported signs too, but the partner cannot be taken to have that one.
    fn is_already_in_use(
        &self,
        config: &Config,
        id: &CampaignId,
        names: &PartnershipId,
        now: Timestamp,
    ) -> Result<bool> {
        let is_new = |certificate: &Certificate| certificate.fingerprint == id.fingerprint;
        let own = config.keys.own(&names.from, &names.to);
        let has_other = own.iter().any(|key| !is_new(&key.certificate) && key.active_from <= now);
        if !has_other {
            return Ok(true);
        }
        if !config.keys.signer(&names.from, &names.to, now).is_some_and(|signer| is_new(&signer.certificate)) {
            return Ok(false);
        }

        let has_come_by_exchange = own.iter().any(|key| is_new(&key.certificate) && key.is_learned());
        Ok(has_come_by_exchange || self.last_confirmed_signer(names)?.as_ref() == Some(&id.fingerprint))
    }

    /// Brings in the partners that have been added since the start. Until then, their present key signs.
    pub(super) fn enrol_newcomers(&self, config: &Config, roll: &Roll, now: Timestamp) -> Result<()> {
        let id = roll.campaign.id.clone();
        let newcomers = partners_of(config, &id.us).filter(|partner| !roll.members.contains_key(&*partner.id.name));
        let members = newcomers.map(|partner| self.new_member(config, &id, partner, now));
        let members = members.collect::<Result<Vec<_>>>()?;
        if members.is_empty() {
            return Ok(());
        }

        let enrol = move |db: &Db| {
            if !db.campaigns().get(&id)?.is_some_and(|campaign| campaign.is_open()) {
                return Ok(());
            }
            for member in &members {
                if db.campaigns().member(&id, &member.partner)?.is_none() {
                    db.campaigns().put_members(&id, [member])?;
                }
            }
            Ok(())
        };
        self.store.ledger.write(enrol).wait()
    }
}

/// Names the partners whose present certificate of ours runs out before the date.
pub(super) fn expiry_warning(config: &Config, id: &CampaignId, date: Timestamp, now: Timestamp) -> Option<String> {
    let mut first = date;
    let mut concerned = Vec::new();
    for partner in partners_of(config, &id.us) {
        let signer = config.keys.signer(&id.us, &partner.id.name, now);
        if let Some(expiry) = signer.map(|signer| signer.certificate.not_after).filter(|expiry| *expiry < date) {
            first = first.min(expiry);
            concerned.push(String::from(&*partner.id.name));
        }
    }

    (!concerned.is_empty()).then(|| {
        format!(
            "The present certificate is valid only until {}, which is before the date, for {}.",
            show_date(first),
            name_some(&concerned)
        )
    })
}
