//! `remotepair` may give a Transport a URL of its own for a partner. An Admin's post through that Transport goes there.

use crate::{
    model::{Endpoint, Partnership, PartnershipId, Site, address::Scheme},
    net::via::{Exit, Exits},
    registry::Config,
};
use std::sync::Arc;

/// Where the posts through one Transport go, in place of the Admin's own URL.
pub struct Detour {
    server: String,
    pub endpoint: Endpoint,
}

/// The endpoint of one attempt, and the Transports that lead to it.
pub(super) struct Way<'a> {
    pub endpoint: &'a Endpoint,
    /// `None` where all do.
    pub exits: Option<Vec<Arc<Exit>>>,
}

impl Detour {
    /// `usual` is where the Admin's own pair leads. What goes there by https takes no plain detour.
    pub fn all(config: &Config, names: &PartnershipId, usual: &Endpoint) -> Vec<Detour> {
        let scheme = Scheme::of(usual.url());
        let is_usable = |pair: &&Arc<Partnership>| {
            let is_posted_to = pair.sends() && !pair.sends_plain();
            pair.names == *names && is_posted_to && (pair.scheme() == scheme || pair.scheme().uses_tls())
        };

        let detours = config.servers.values().filter_map(|server| {
            let usable = config.servers.pairs_of(&server.name).iter().filter(is_usable);
            let pair = usable.max_by_key(|pair| pair.scheme() == scheme)?;
            let url = pair.url.as_ref().filter(|url| *url != usual.url())?;

            let has_own_credential = pair.overrides.iter().any(|given| given.key().is_credential());
            let endpoint = if Site::is_shared_by(url, usual.url()) && !has_own_credential {
                usual.at(url.clone())
            } else {
                config.endpoint(pair, None).ok()?
            };
            Some(Detour { server: server.name.clone(), endpoint })
        });
        detours.collect()
    }
}

/// The Transport whose turn it is decides. One attempt keeps to one URL, so that a resumed transfer finds its start.
pub(super) fn choose<'a>(exits: &Exits, usual: &'a Endpoint, detours: &'a [Detour]) -> Way<'a> {
    if detours.is_empty() {
        return Way { endpoint: usual, exits: None };
    }
    let endpoint_of = |exit: &Arc<Exit>| {
        detours.iter().find(|detour| detour.server == exit.name).map_or(usual, |detour| &detour.endpoint)
    };

    let mut exits = exits.in_turn();
    let endpoint = exits.first().map_or(usual, endpoint_of);
    exits.retain(|exit| endpoint_of(exit) == endpoint);
    Way { endpoint, exits: Some(exits) }
}
