//! What is allowed in a configuration but is likely to hurt. `check` and start-up both report it.

mod certificate;
mod logins;
mod pair;
mod places;
mod remote;
mod s3;

pub use certificate::{doubt_about_dates, doubts_about};
pub use pair::Warning;
pub use places::{check_folders, check_send_roots, missing_servers};
pub use remote::missing_logins_of_send;
pub use s3::s3_in_the_clear;

use super::Config;
use crate::{
    keys::Key,
    model::{
        Listen, Partnership, PartnershipId, Route, Service,
        settings::{self, Choice, Overrides, Settings, TlsVersion},
    },
    protocol::{
        cms::algorithms::{Cipher, Digest, KeyType},
        x509::Certificate,
    },
    store,
};
use ipnet::IpNet;
use jiff::{SignedDuration, Timestamp};
use pair::PairReview;
use std::{collections::HashSet, net::IpAddr, os::unix::fs::PermissionsExt};
use url::Url;

pub const EXPIRY_WARNING: SignedDuration = SignedDuration::from_hours(30 * 24);
const FEWEST_KEY_BITS: u32 = 2048;

impl Config {
    pub fn risks(&self, now: Timestamp) -> Vec<String> {
        let mut risks = Vec::from_iter(places::risks(self));
        risks.extend(self.doubtful_times(&self.overrides));
        risks.extend(self.unmanaged_servers());
        risks.extend(s3::risks(&self.settings().s3));
        risks.extend(logins::risks(&self.settings().oidc));

        for route in self.routes.iter().filter(|route| is_idle(self, route)) {
            let names = &route.names;
            risks.push(format!(
                "route {names}: no pair receives such messages. FROM is the partner, and TO is our name"
            ));
        }
        risks.extend(weak_tls(self.settings()).into_iter().map(|risk| format!("for every pair, {risk}")));
        for pair in self.pairs() {
            risks.extend(self.pair_risks(pair, now).into_iter().map(|risk| format!("pair {}: {risk}", pair.names)));
        }

        let mut seen = HashSet::new();
        for (from, to, key) in self.keys.iter().filter(|(.., key)| seen.insert(&key.certificate.fingerprint)) {
            let names = PartnershipId::new(from, to);
            risks.extend(
                key_risks(self, key, now).into_iter().map(|risk| format!("key {} of {names}: {risk}", key.usage)),
            );
        }
        risks
    }

    /// A time without a unit is seconds, which nobody means of the archive, the duplicate window or a login.
    pub fn doubtful_times(&self, overrides: &Overrides) -> Vec<String> {
        let long_times = [settings::Key::Keep, settings::Key::DuplicateWindow, settings::Key::SessionLife];
        let doubt = |given: &settings::Given| {
            let (option, number) = given.written.as_deref()?.split_once('=')?;
            let number = number.parse::<u64>().ok().filter(|number| *number > 0)?;
            let unit = if given.key() == settings::Key::SessionLife { "hours" } else { "days" };
            Some(format!("{option}={number} means {number} seconds; for {unit}, write {option}={number}{}", &unit[..1]))
        };
        long_times.into_iter().flat_map(|key| overrides.of(key)).filter_map(doubt).collect()
    }

    pub fn pair_risks(&self, pair: &Partnership, now: Timestamp) -> Vec<String> {
        PairReview::new(self, pair, now).risks().into_iter().map(|risk| risk.at_console).collect()
    }

    /// The same, in the words of the partner form.
    pub fn pair_warnings(&self, pair: &Partnership, now: Timestamp) -> Vec<Warning> {
        PairReview::new(self, pair, now).risks().into_iter().map(|risk| risk.warning).collect()
    }

    pub fn listener_risks<'a>(&self, listeners: impl Iterator<Item = &'a Listen> + Clone) -> Vec<String> {
        let mut risks = Vec::new();
        for listen in listeners.clone().filter(|listen| listen.service == Service::Web) {
            if listen.url.scheme() == "http" && !is_loopback(&listen.url) {
                let address = listen.service.show(&listen.url);
                risks.push(format!(
                    "on {address} passwords travel in the clear; use webs://, or 127.0.0.1 behind a proxy"
                ));
            }
        }

        for listen in listeners.clone().filter(|listen| listen.service == Service::Portal) {
            if listen.url.scheme() == "http" && !is_loopback(&listen.url) {
                let address = listen.service.show(&listen.url);
                risks.push(format!(
                    "on {address} partners' links and our certificate travel in the clear; use portals://, or \
                     127.0.0.1 behind a proxy"
                ));
            }
        }

        let web = &self.settings().web;
        for (option, token) in [("--api-token", &web.api_token), ("--viewer-token", &web.viewer_token)] {
            if token.as_ref().is_some_and(|token| token.is_guessable()) {
                risks.push(format!("{option} is short enough to guess; openssl rand -hex 16 makes a good one"));
            }
        }

        risks.extend(proxy_risks(self.settings(), listeners.clone()));
        for listen in listeners.filter(|listen| listen.url.scheme() == "https") {
            let address = listen.service.show(&listen.url);
            let weaknesses = weak_tls(&listen.overrides.over_defaults());
            risks.extend(weaknesses.into_iter().map(|risk| format!("on {address}, {risk}")));
        }
        risks
    }
}

/// Says so if `--confirm-clock` has a date that does not count.
pub fn stale_confirmation(overrides: &Overrides, now: Timestamp) -> Option<String> {
    let confirmed = overrides.over_defaults().retention.confirmed_time?;
    (!store::confirms_clock(confirmed, now)).then(|| {
        format!("--confirm-clock counts only with today's date, which by this clock is {}", now.strftime("%Y-%m-%d"))
    })
}

fn proxy_risks<'a>(settings: &Settings, listeners: impl Iterator<Item = &'a Listen>) -> Vec<String> {
    let trusted = &settings.proxies.trusted;
    let mut risks = Vec::new();
    for everybody in trusted.iter().filter(|network| is_much_of_the_internet(network)) {
        risks.push(format!(
            "--trusted-proxy={everybody} lets every client choose its own address; name only the proxies"
        ));
    }
    for listen in listeners.filter(|listen| trusted.is_empty() && listen.takes_proxy_protocol()) {
        let address = listen.service.show(&listen.url);
        risks.push(format!("{address} has --proxy-protocol, and lets nobody in without set --trusted-proxy="));
    }
    risks
}

/// Wider than any private network, of which 10.0.0.0/8 and fc00::/7 are the widest.
pub fn is_much_of_the_internet(network: &IpNet) -> bool {
    match network {
        IpNet::V4(network) => network.prefix_len() < 8,
        IpNet::V6(network) => network.prefix_len() < 7,
    }
}

pub fn is_loopback(url: &Url) -> bool {
    let host = url.host_str().unwrap_or_default();
    host == "localhost" || host.trim_matches(['[', ']']).parse().is_ok_and(|address: IpAddr| address.is_loopback())
}

/// Whether no message can take the route.
fn is_idle(config: &Config, route: &Route) -> bool {
    let fits = |pair: &std::sync::Arc<Partnership>| pair.receives() && route.is_for(&pair.names);
    !config.pairs_of(&route.names).iter().any(fits) && !config.pairs().any(fits)
}

/// Whether a copy of `state/` would have the storage key in it.
pub fn has_storage_key_in_state(config: &Config) -> bool {
    let file = config.settings().storage.key.as_ref().and_then(|key| key.file());
    file.is_some_and(|file| file.starts_with(config.state_folder()))
}

pub fn signs_weakly(Settings { sealing, .. }: &Settings) -> bool {
    sealing.sign && matches!(sealing.digest, Digest::Md5 | Digest::Sha1)
}

pub fn encrypts_weakly(Settings { sealing, .. }: &Settings) -> bool {
    sealing.encrypt && matches!(sealing.cipher, Cipher::Rc2 | Cipher::TripleDes)
}

pub fn is_short(certificate: &Certificate) -> bool {
    certificate.key_type != KeyType::Ec && certificate.key.bits() < FEWEST_KEY_BITS
}

pub fn weak_tls(settings: &Settings) -> Vec<String> {
    let mut risks = Vec::new();
    if settings.tls.min < TlsVersion::Tls12 {
        let version = settings.tls.min.choice_name();
        risks.push(format!(
            "--tls-min={version} lets old TLS, weak keys and SHA-1 through; remove it once the partner has TLS 1.2"
        ));
    }
    if settings.tls.legacy_renegotiation {
        risks.push(
            "--tls-legacy-renegotiation lets someone on the path put text in front of a request; \
             remove it once the partner has secure renegotiation (RFC 5746)"
                .to_owned(),
        );
    }
    risks
}

fn key_risks(config: &Config, key: &Key, now: Timestamp) -> Vec<String> {
    let certificate = &key.certificate;
    let mut risks = Vec::from_iter(certificate.date_problem(now));

    if risks.is_empty() && certificate.not_after.duration_since(now) < EXPIRY_WARNING {
        let day = certificate.not_after.strftime("%Y-%m-%d");
        risks.push(format!("the certificate of {} expires on {day}", certificate.subject()));
    }
    if key.active_from > certificate.not_after && key.active_from != Key::PENDING {
        risks.push("it expires before its --activate date, so it will never be used".to_owned());
    }

    if is_short(certificate) {
        let bits = certificate.key.bits();
        risks.push(format!("a key of {bits} bits is weak; use {FEWEST_KEY_BITS} or more"));
    }
    if let Some(file) = key.private_file()
        && file.metadata().is_ok_and(|metadata| metadata.permissions().mode() & 0o007 != 0)
    {
        risks.push(format!("any user can read {}; chmod it to 600", config.show_path(file)));
    }
    risks
}
