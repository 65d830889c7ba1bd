//! `showprofile`: what a partner must know of us.

use super::{Call, Listeners, Time};
use crate::{
    base::{
        clock::Clock,
        fault::{Result, refuse},
    },
    keys::Key,
    model::{Party, Scope, address::show_own_url},
    protocol::x509::{Certificate, Fitness, Usage},
    registry::{Config, Registry},
};
use jiff::Timestamp;
use serde::Serialize;
use std::{fmt, sync::Arc};
use utoipa::ToSchema;

/// Without a name of ours, there is a profile for each.
pub struct ShowProfile {
    pub ours: Option<Party>,
}

#[derive(Serialize, ToSchema)]
pub struct OurProfiles {
    pub profiles: Vec<OurProfile>,
}

#[derive(Serialize, ToSchema)]
pub struct OurProfile {
    /// Our AS2 name.
    pub name: String,
    /// Where partners send to. It is null if no public URL is set and no listener has an address of its own.
    pub url: Option<String>,
    /// No public URL is set, so `url` is a listener's, which partners may not be able to reach.
    pub url_is_guessed: bool,
    pub requires_signing: bool,
    pub requires_encryption: bool,
    /// Those in use, and then those that come next.
    pub certificates: Vec<OurCertificate>,
}

#[derive(Serialize, ToSchema)]
pub struct OurCertificate {
    /// `signing and encryption`, `signing` or `encryption`.
    pub usage: &'static str,
    /// We do not sign with it yet.
    pub is_next: bool,
    /// When we start to, if that has a date.
    pub active_from: Option<Time>,
    #[serde(flatten)]
    pub facts: CertificateFacts,
    /// With its chain.
    pub pem: String,
}

/// What a person compares a certificate by.
#[derive(Serialize, ToSchema)]
pub struct CertificateFacts {
    pub subject: String,
    pub issuer: String,
    /// SHA-256, in hex.
    pub fingerprint: String,
    pub not_before: Time,
    pub not_after: Time,
}

impl CertificateFacts {
    pub fn of(certificate: &Certificate) -> CertificateFacts {
        CertificateFacts {
            subject: certificate.subject(),
            issuer: certificate.issuer(),
            fingerprint: certificate.fingerprint.clone(),
            not_before: Time(certificate.not_before),
            not_after: Time(certificate.not_after),
        }
    }
}

impl OurCertificate {
    fn of(key: &Key, now: Timestamp) -> OurCertificate {
        let is_next = key.active_from > now;
        let has_date = key.active_from.as_second() < Key::PENDING.as_second();
        let usage = match (suits(key, Usage::SIGN), suits(key, Usage::DECRYPT)) {
            (true, false) => "signing",
            (false, true) => "encryption",
            _ => "signing and encryption",
        };

        OurCertificate {
            usage,
            is_next,
            active_from: (is_next && has_date).then_some(Time(key.active_from)),
            facts: CertificateFacts::of(&key.certificate),
            pem: key.certificate.chain_pem(),
        }
    }
}

fn suits(key: &Key, job: Usage) -> bool {
    key.has_job(job) && key.fitness(job) == Fitness::Fit
}

/// The keys that `partner` needs the certificates of: those in use, and then those that wait for their turn.
fn keys_towards<'a>(config: &'a Config, us: &str, partner: &str, now: Timestamp) -> Vec<&'a Key> {
    let own = config.keys.own(us, partner);
    let signs_with = config.keys.signer(us, partner, now).map(|identity| identity.certificate);
    let signer = own.iter().copied().find(|key| signs_with.as_ref().is_some_and(|it| it.der == key.certificate.der));

    let mut keys = Vec::from_iter(signer);
    if !signer.is_some_and(|key| suits(key, Usage::DECRYPT)) {
        let is_active = |key: &Key| key.active_from <= now;
        keys.extend(config.keys.succession((us, partner), Usage::DECRYPT, is_active, now).first());
    }
    keys.dedup_by(|one, other| one.certificate.der == other.certificate.der);

    let is_next = |key: &&Key| key.active_from > now && !key.is_rejected && key.certificate.not_after > now;
    keys.extend(own.into_iter().filter(is_next));
    keys
}

/// Whose keys stand for those of all partners: `*`, unless each partner has been given its own.
pub(super) fn typical_partner<'a>(config: &'a Config, us: &str, scope: &Scope) -> &'a str {
    let now = Timestamp::now();
    if config.keys.signer(us, "*", now).is_some() {
        return "*";
    }
    let mut partners = config.partners().iter().map(|partner| &partner.id);
    let with_key = partners
        .find(|id| *id.us == *us && scope.has_partner(&id.name) && config.keys.has_own_in_use(us, &id.name, now));
    with_key.map_or("*", |id| &id.name)
}

#[derive(Clone)]
pub struct ProfileViews {
    pub registry: Arc<Registry>,
    pub listeners: Arc<Listeners>,
    pub clock: Clock,
}

impl ProfileViews {
    pub(super) fn show(&self, call: &Call, request: ShowProfile) -> Result<OurProfiles> {
        let config = self.registry.get();
        if let Some(name) = request.ours.as_ref().filter(|name| !config.partners().is_our_name(name)) {
            refuse!(NotFound, "{name} is no AS2 name of ours");
        }

        let is_wanted = |name: &&Party| request.ours.as_ref().is_none_or(|ours| ours == *name);
        let profile = |us: &Party| self.towards(&config, us, typical_partner(&config, us, call.permit.scope()));
        Ok(OurProfiles { profiles: config.partners().our_names().filter(is_wanted).map(profile).collect() })
    }

    /// As one partner knows us, or with `*` as all do.
    pub(super) fn towards(&self, config: &Config, us: &str, partner: &str) -> OurProfile {
        let now = self.clock.now();
        let public_url = config.settings().agent.public_url.as_ref().map(show_own_url);

        let inbound = crate::model::PartnershipId::new(partner, us);
        let pair = config.pairs_of(&inbound).first();
        let require = config.settings_for(pair.map(Arc::as_ref), None).receiving.require;

        let keys = keys_towards(config, us, partner, now);
        OurProfile {
            name: us.to_owned(),
            url_is_guessed: public_url.is_none(),
            url: public_url.or_else(|| self.listeners.own_url()),
            requires_signing: require.signed,
            requires_encryption: require.encrypted,
            certificates: keys.into_iter().map(|key| OurCertificate::of(key, now)).collect(),
        }
    }
}

/// Fit to mail to a partner.
impl fmt::Display for OurProfile {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let demand = |is_required| if is_required { "required" } else { "accepted" };

        writeln!(f, "AS2 name:      {}", self.name)?;
        writeln!(f, "URL:           {}", self.url.as_deref().unwrap_or("-"))?;
        writeln!(f, "Signing:       {}", demand(self.requires_signing))?;
        writeln!(f, "Encryption:    {}", demand(self.requires_encryption))?;
        self.certificates.iter().try_for_each(|certificate| write!(f, "\n{certificate}"))
    }
}

impl fmt::Display for OurCertificate {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let which = if self.is_next { "Next certificate" } else { "Certificate" };

        writeln!(f, "{which}, for {}:", self.usage)?;
        writeln!(f, "  Subject:     {}", crate::base::text::printable(&self.facts.subject))?;
        if let Some(Time(start)) = self.active_from {
            writeln!(f, "  In use from: {}", start.strftime("%Y-%m-%d %H:%M UTC"))?;
        }
        writeln!(f, "  Valid until: {}", self.facts.not_after.0.strftime("%Y-%m-%d"))?;
        writeln!(f, "  SHA-256:     {}", self.facts.fingerprint)?;
        write!(f, "\n{}", self.pem)
    }
}
