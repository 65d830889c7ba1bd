//! The items about the people and programs that look after the agent.

use super::{Finding, Site, some_of};
use crate::{
    model::{Listen, Location, Service},
    registry::risks::is_loopback,
};

impl Site<'_> {
    fn consoles(&self) -> impl Iterator<Item = &Listen> {
        self.listeners.iter().filter(|listen| listen.service == Service::Web)
    }

    fn has_console(&self) -> bool {
        self.consoles().next().is_some()
    }
}

pub fn tls(site: &Site) -> Finding {
    if !site.has_console() {
        return Finding::NotApplicable;
    }
    let plain = site.consoles().filter(|listen| listen.url.scheme() == "http" && !is_loopback(&listen.url));
    let plain = some_of(plain.map(|listen| listen.service.show(&listen.url)));
    Finding::from_gaps(plain.map(|addresses| format!("passwords travel in the clear to {addresses}; use webs://")))
}

pub fn second_factor(site: &Site) -> Finding {
    if !site.has_console() {
        return Finding::NotApplicable;
    }
    let settings = site.config.settings();
    let may_have_local_users = site.credentials.as_ref().is_none_or(|credentials| credentials.has_local_users);
    let has_only_single_sign_on = settings.oidc.is_complete() && !may_have_local_users;

    if settings.web.requires_totp || has_only_single_sign_on {
        return Finding::Met;
    }
    Finding::open("a local user need not have a second factor; add set --require-totp")
}

pub fn tokens(site: &Site) -> Finding {
    if !site.has_console() {
        return Finding::NotApplicable;
    }
    let web = &site.config.settings().web;

    let mut gaps = Vec::new();
    for (option, token) in [("--api-token", &web.api_token), ("--viewer-token", &web.viewer_token)] {
        if token.is_some() {
            gaps.push(format!("{option} opens all partners and never expires; replace it with addtoken"));
        }
    }
    match &site.credentials {
        Some(credentials) => gaps.extend(
            some_of(&credentials.tokens_without_expiry)
                .map(|names| format!("the token {names} never expires; replace it with one that has --expires=")),
        ),
        None => gaps.push("the ledger cannot be read, so its tokens are not checked".to_owned()),
    }
    Finding::from_gaps(gaps)
}

pub fn alerts(site: &Site) -> Finding {
    let server = match &site.config.settings().events.alert {
        Some(Location::Folder(_) | Location::Remote(_)) => return Finding::Met,
        Some(Location::Queue { manager, .. }) => site.config.broker(manager),
        Some(Location::Mail(_)) => site.config.smtp(),
        None => {
            return Finding::open(
                "nobody hears of a refused partner, or of a revoked or expiring certificate; add set --alert=",
            );
        }
    };
    Finding::from_gaps(server.err().map(|fault| format!("no alert can be delivered, since {}", fault.text)))
}
