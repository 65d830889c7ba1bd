//! How we log in at a bucket or an SFTP folder that a location names.
//!
//! A bucket has the login of `set`. An SFTP folder takes the SSH settings of its send and of its partner, in either
//! direction, over those of `set`. What a partner has for its own server does not displace those of `set` for another.

use super::Config;
use crate::model::{
    Location, Partnership, PartnershipId, RemoteAddress, Secret, SftpAddress,
    settings::{HttpSettings, Key, LoginSettings, Overrides, Settings},
};
use std::sync::Arc;
use url::Url;

/// Settings that one command gave, and the partner's URL that stands beside them.
struct Layer<'a> {
    overrides: &'a Overrides,
    url: Option<&'a Url>,
}

impl Layer<'_> {
    /// A `--password` counts only where it cannot be meant for another server.
    fn password_for(&self, address: &SftpAddress) -> Option<Secret> {
        let given = self.overrides.over_defaults();
        let is_same_account = |url: &Url| SftpAddress::of_url(url).is_ok_and(|other| other.is_same_account(address));
        let is_meant = given.login.user.is_none() && self.url.is_none_or(is_same_account);

        given.remote.password.clone().or_else(|| given.login.password.clone().filter(|_| is_meant))
    }
}

/// The partner's own SFTP servers: the one that we send to, and the one that we pull from.
fn servers_of(pair: &Partnership) -> impl Iterator<Item = SftpAddress> + use<> {
    let sent_to = pair.url.as_ref().and_then(|url| SftpAddress::of_url(url).ok());
    let pulled_from = pair.overrides.over_defaults().remote.pull.as_ref().and_then(RemoteAddress::as_sftp).cloned();
    sent_to.into_iter().chain(pulled_from)
}

impl Config {
    /// The settings for reaching `address` on behalf of a pair or a send. They differ from those of `set` only in
    /// what a connection is made with, so all who get equal ones can share a connection.
    pub fn remote_settings(
        &self,
        address: &RemoteAddress,
        names: Option<&PartnershipId>,
        send: Option<&Overrides>,
    ) -> Settings {
        let Some(address) = address.as_sftp() else { return self.settings().clone() };
        let pairs: Vec<_> = names
            .iter()
            .flat_map(|names| self.pairs_of(&names.reversed()).iter().chain(self.pairs_of(names)))
            .collect();

        let servers: Vec<_> = pairs.iter().flat_map(|pair| servers_of(pair)).collect();
        let is_partners = servers.iter().any(|server| server.server() == address.server());

        let mut layers = Vec::new();
        if is_partners || servers.is_empty() || self.settings().ssh.host_keys.is_empty() {
            layers.extend(pairs.iter().map(|pair| Layer { overrides: &pair.overrides, url: pair.url.as_ref() }));
        }
        let partners_url = pairs.iter().rev().find_map(|pair| pair.url.as_ref());
        layers.extend(send.map(|overrides| Layer { overrides, url: partners_url }));

        let own = layers.iter().fold(self.settings().clone(), |settings, layer| settings.with(layer.overrides));

        // The password of `set` may be that of our own server, and a server that refuses a key is offered the password.
        let has_key_at_partner = servers.iter().any(|server| server.is_same_account(address))
            && layers.iter().any(|layer| layer.overrides.has(Key::SshKey));
        let of_set = (!has_key_at_partner).then_some(Layer { overrides: &self.overrides, url: None });
        let password = layers.iter().rev().chain(&of_set).find_map(|layer| layer.password_for(address));

        let proxy = if is_partners { &own.http.proxy } else { &self.settings().http.proxy }.clone();
        Settings {
            http: Arc::new(HttpSettings { proxy, ..HttpSettings::default() }),
            login: Arc::new(LoginSettings { password, ..LoginSettings::default() }),
            ssh: own.ssh,
            timeouts: own.timeouts,
            ..self.settings().clone()
        }
    }

    /// An alert or a kept file does not say which pair it came from. It logs in as the first pair that has such a
    /// place in the same account.
    pub fn pair_that_names(&self, address: &RemoteAddress) -> Option<&PartnershipId> {
        let address = address.as_sftp()?;
        let names_it = |pair: &&Arc<Partnership>| {
            if ![Key::Alert, Key::SentPlace, Key::FailedPlace].into_iter().any(|key| pair.overrides.has(key)) {
                return false;
            }
            let given = pair.overrides.over_defaults();
            let places = [&given.events.alert, &given.source.sent, &given.source.failed];
            let mut folders =
                places.into_iter().flatten().filter_map(Location::as_remote).filter_map(RemoteAddress::as_sftp);
            folders.any(|folder| folder.is_same_account(address))
        };
        self.pairs().find(names_it).map(|pair| &pair.names)
    }
}
