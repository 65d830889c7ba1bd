//! Buckets and SFTP folders that cannot work as they are given.

use crate::{
    model::{Location, Partnership, PartnershipId, RemoteAddress, SendOrder, settings::Overrides},
    registry::Config,
};

pub(super) fn risks(config: &Config) -> Vec<String> {
    let mut risks = Vec::new();
    for pair in config.pairs() {
        let given = pair.overrides.over_defaults();
        let source = &given.source;
        let places = [&pair.inbox, &source.outbox, &source.sent, &source.failed, &given.events.alert];

        let folders = places.into_iter().flatten().filter_map(Location::as_remote).chain(&given.remote.pull);
        risks.extend(folders.filter_map(|folder| missing_login(config, folder, Some(&pair.names), None)));
        risks.extend(given.remote.pull.as_ref().and_then(|folder| objection_to_pull(config, pair, folder)));
    }

    for route in config.routes.iter() {
        let Some(folder) = route.inbox.as_remote() else { continue };
        let mut pairs = config.pairs().filter(|pair| pair.receives() && route.is_for(&pair.names));
        risks.extend(pairs.find_map(|pair| missing_login(config, folder, Some(&pair.names), None)));
    }

    let events = &config.settings().events;
    let of_agent = events.alert.iter().chain(&events.report).cloned();
    for place in of_agent.chain(config.remote_record_places()).chain(config.order_place()) {
        risks.extend(place.as_remote().and_then(|folder| missing_login(config, folder, None, None)));
    }
    risks
}

/// Those of the folders that a send takes its files from, and puts them into afterwards.
pub fn missing_logins_of_send(config: &Config, order: &SendOrder) -> Vec<String> {
    let source = order.overrides.over_defaults().source;
    let has_remote_outbox = source.outbox.as_ref().and_then(Location::as_remote).is_some();
    // The files of a local outbox are uploaded later, when their send is no longer known.
    let send = has_remote_outbox.then_some(&order.overrides);

    let folders = [&source.outbox, &source.sent, &source.failed].into_iter().flatten().filter_map(Location::as_remote);
    folders.filter_map(|folder| missing_login(config, folder, Some(&order.names), send)).collect()
}

fn missing_login(
    config: &Config,
    folder: &RemoteAddress,
    names: Option<&PartnershipId>,
    send: Option<&Overrides>,
) -> Option<String> {
    folder.as_sftp()?;
    let settings = config.remote_settings(folder, names, send);
    let cure = if settings.ssh.host_keys.is_empty() {
        "its server's key is not known; add --ssh-host-key="
    } else if settings.ssh.key.is_none() && settings.login.password.is_none() {
        "there is no login for it; add --ssh-key= or --ssh-password="
    } else {
        return None;
    };
    Some(format!("{folder} cannot be reached, since {cure}"))
}

fn objection_to_pull(config: &Config, pair: &Partnership, folder: &RemoteAddress) -> Option<String> {
    let names = &pair.names;
    if config.inbox(pair).as_remote() == Some(folder) {
        return Some(format!("{names} pulls from its own inbox, so its files would be received for ever"));
    }

    let sends_there = |other: &Partnership| {
        other.url.as_ref().and_then(|url| RemoteAddress::parse(url.as_str())?.ok()).as_ref() == Some(folder)
    };
    let is_fetching_our_own = config.pairs_of(&names.reversed()).iter().any(|other| sends_there(other));
    is_fetching_our_own.then(|| format!("{names} pulls from the folder that we send to, so it may fetch our own files"))
}
