//! The items about what travels between us, our partners and our other nodes.

use super::{Finding, Site, some_of};
use crate::{
    model::{
        Partnership, Service,
        address::Scheme,
        settings::{Hook, MdnRequest, RevocationRule, Settings},
    },
    registry::risks::{self, is_loopback},
    store::address,
};

impl Site<'_> {
    /// The pairs for which the test holds, for a sentence.
    fn pairs_where(&self, test: impl Fn(&Partnership, &Settings) -> bool) -> Option<String> {
        let found = self.config.pairs().filter(|pair| test(pair, &self.config.settings_for(Some(pair), None)));
        some_of(found.map(|pair| &pair.names))
    }

    /// Whether partners' messages can come over a network without TLS.
    fn receives_plain_http(&self) -> bool {
        let mut for_partners =
            self.listeners.iter().filter(|listen| matches!(listen.service, Service::Transport | Service::Router));
        for_partners.any(|listen| listen.url.scheme() == "http" && !is_loopback(&listen.url))
    }
}

pub fn signatures(site: &Site) -> Finding {
    if !site.config.pairs().any(|pair| pair.receives()) {
        return Finding::NotApplicable;
    }
    let lax = site.pairs_where(|pair, settings| pair.receives() && !settings.receiving.require.signed);
    Finding::from_gaps(lax.map(|pairs| format!("anyone can deliver as {pairs}; add --require=sign,encrypt")))
}

pub fn encryption(site: &Site) -> Finding {
    let sends_plain_http = |pair: &Partnership| pair.sends() && !pair.is_fetched() && pair.scheme() == Scheme::Http;
    let receives_plain_http = site.receives_plain_http();

    let sent = site.pairs_where(|pair, settings| sends_plain_http(pair) && !settings.sealing.encrypt);
    let received = site
        .pairs_where(|pair, settings| receives_plain_http && pair.receives() && !settings.receiving.require.encrypted);
    let logins = site.pairs_where(|pair, settings| {
        let has_login = settings.login.password.is_some() || settings.login.oauth_url.is_some();
        let demands_login = !settings.receiving.logins.is_empty();
        (sends_plain_http(pair) && has_login) || (receives_plain_http && pair.receives() && demands_login)
    });
    let webhooks = site.pairs_where(|_, Settings { events, .. }| {
        let mut hooks = [&events.on_receive, &events.on_delivered, &events.on_failure].into_iter().flatten();
        hooks.any(|hook| matches!(hook, Hook::Webhook(url) if url.scheme() == "http" && !is_loopback(url)))
    });
    let brokers = site.config.settings().brokers.known.iter();
    let brokers = brokers.filter(|broker| broker.url.scheme() == "amqp" && !is_loopback(&broker.url));

    let gaps = [
        sent.map(|pairs| format!("documents leave in the clear for {pairs}; add -e, or use an https URL")),
        received.map(|pairs| format!("documents may come in the clear for {pairs}; add --require=sign,encrypt")),
        logins.map(|pairs| format!("a login travels over http for {pairs}; use https")),
        webhooks.map(|pairs| format!("a webhook is called over http for {pairs}; use https")),
        some_of(brokers.map(|broker| &broker.manager)).map(|names| format!("use amqps:// for the broker {names}")),
        crate::registry::risks::s3_in_the_clear(&site.config.settings().s3),
    ];
    Finding::from_gaps(gaps.into_iter().flatten())
}

pub fn receipts(site: &Site) -> Finding {
    // SFTP has neither signatures nor receipts.
    let sends_as2 = |pair: &Partnership| pair.sends() && !pair.sends_plain();
    if !site.config.pairs().any(|pair| sends_as2(pair)) {
        return Finding::NotApplicable;
    }
    let unsigned = site.pairs_where(|pair, settings| sends_as2(pair) && !settings.sealing.sign);
    let unproven = site.pairs_where(|pair, settings| sends_as2(pair) && settings.mdn.request != MdnRequest::Signed);

    let gaps = [
        unsigned.map(|pairs| format!("sends are not signed for {pairs}; add -sC")),
        unproven.map(|pairs| format!("nothing proves a delivery for {pairs}; add -r1")),
    ];
    Finding::from_gaps(gaps.into_iter().flatten())
}

pub fn algorithms(site: &Site) -> Finding {
    let digests = site.pairs_where(|pair, settings| pair.sends() && risks::signs_weakly(settings));
    let ciphers = site.pairs_where(|pair, settings| pair.sends() && risks::encrypts_weakly(settings));
    let old_ssh = site.pairs_where(|_, settings| settings.ssh.is_legacy);
    let pairs_tls = site.pairs_where(|_, settings| !risks::weak_tls(settings).is_empty());

    let listeners =
        site.listeners.iter().filter(|listen| !risks::weak_tls(&listen.overrides.over_defaults()).is_empty());
    let listeners = some_of(listeners.map(|listen| listen.service.show(&listen.url)));
    let short_keys = site.config.keys.iter().filter(|(.., key)| risks::is_short(&key.certificate));
    let short_keys = some_of(short_keys.map(|(.., key)| key.certificate.subject()));

    let old_tls = |place| format!("old TLS is allowed for {place}; remove --tls-min and --tls-legacy-renegotiation");
    let gaps = [
        digests.map(|pairs| format!("MD5 or SHA-1 signs for {pairs}; use --digest=sha256")),
        ciphers.map(|pairs| format!("RC2 or 3DES encrypts for {pairs}; use --cipher=aes256-cbc")),
        pairs_tls.map(old_tls),
        listeners.map(old_tls),
        old_ssh.map(|pairs| format!("SHA-1 and CBC are allowed in SSH for {pairs}; remove --ssh-legacy")),
        short_keys.map(|subjects| format!("the key of {subjects} has less than 2048 bits; replace it")),
    ];
    Finding::from_gaps(gaps.into_iter().flatten())
}

pub fn revocation(site: &Site) -> Finding {
    if site.config.pairs().next().is_none() {
        return Finding::NotApplicable;
    }
    let unchecked = site.pairs_where(|_, settings| settings.keys.revocation == RevocationRule::Off);
    Finding::from_gaps(
        unchecked.map(|pairs| format!("a revoked certificate goes unnoticed for {pairs}; add set --revocation=warn")),
    )
}

pub fn proxies(site: &Site) -> Finding {
    let trusted = &site.config.settings().proxies.trusted;
    if trusted.is_empty() {
        return Finding::NotApplicable;
    }
    let everybody = some_of(trusted.iter().filter(|network| risks::is_much_of_the_internet(network)));
    Finding::from_gaps(everybody.map(|networks| format!("{networks} is much of the internet; name only the proxies")))
}

pub fn cluster(site: &Site) -> Finding {
    let settings = site.config.settings();
    let has_control_port = site.listeners.iter().any(|listen| listen.service == Service::Control);
    let needs_secret = site.has_beacons || has_control_port || site.config.is_admin();
    let has_remote_ledger = site.shares_ledger && !address::is_local(&settings.database);
    if !needs_secret && !has_remote_ledger {
        return Finding::NotApplicable;
    }

    let mut gaps = Vec::new();
    if needs_secret && settings.cluster.secret.as_ref().is_none_or(|secret| secret.is_guessable()) {
        gaps.push("give set --cluster-secret= 16 or more random characters".to_owned());
    }
    if has_remote_ledger && !address::is_verified(&settings.database) {
        gaps.push("the database's certificate is not checked; add --db-ca= or --db-tls=verify".to_owned());
    }
    Finding::from_gaps(gaps)
}
