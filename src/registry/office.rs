//! Where the brokers and the mail server are, and which pair drains a queue.

use super::Config;
use crate::{
    base::fault::{Cause, Result, refuse},
    model::{Location, Partnership, Secret, address, location},
};
use percent_encoding::percent_decode_str;
use std::path::PathBuf;
use url::Url;

const LARGEST_QUEUED: u64 = 256 << 20;

impl Config {
    pub fn max_queued_size(&self) -> u64 {
        self.settings().limits.queued_size.min(LARGEST_QUEUED)
    }

    pub fn overflow_folder(&self) -> PathBuf {
        self.home.join(&self.settings().records.overflow_folder)
    }

    fn brokers(&self) -> impl Iterator<Item = (&str, Url)> {
        self.settings().brokers.known.iter().map(|broker| (&*broker.manager, broker.url.clone()))
    }

    /// The manager's URL. An empty name is the home manager, which also serves names that no `--broker` has
    /// if it is given as a host.
    pub fn broker(&self, manager: &str) -> Result<Url> {
        let settings = self.settings();
        let first = self.brokers().next().map(|(name, _)| name);
        let home = settings.brokers.home.as_deref();
        let named = home.and_then(location::queue).map(|(manager, _)| manager);
        let host = settings.brokers.home_address.as_deref().or(home.filter(|_| named.is_none()));
        let manager =
            if manager.is_empty() { named.or(first.filter(|_| host.is_none())).unwrap_or_default() } else { manager };
        if let Some((_, url)) = self.brokers().filter(|(name, _)| *name == manager).last() {
            return Ok(url);
        }
        let Some(host) = host else {
            let name = if manager.is_empty() { "MANAGER" } else { manager };
            refuse!(BadUrl, "no broker is known for mq://{manager}; add set --broker={name}=amqp://HOST");
        };
        let url = address::server_url(&format!("amqp://{host}"), "amqp");
        let mut url = url.map_err(|_| Cause::BadUrl.because("-bh and -ba take HOST or HOST:PORT"))?;
        let _ = url.set_port(settings.brokers.home_port.or(url.port()));
        Ok(url)
    }

    pub fn smtp(&self) -> Result<Url> {
        self.settings()
            .mail
            .server
            .clone()
            .ok_or_else(|| Cause::BadUrl.because("no mail server is known; add set --smtp=smtp://HOST"))
    }

    /// The user in a server's URL, with the password from there or from the option.
    pub fn login(&self, url: &Url, password: Option<&Secret>) -> Option<(String, String)> {
        let decode = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
        let apart = password.map(|secret| secret.reveal().to_owned());
        (!url.username().is_empty())
            .then(|| (decode(url.username()), url.password().map(decode).or(apart).unwrap_or_default()))
    }

    /// The queues and mail addresses that record files go to.
    pub fn remote_record_places(&self) -> impl Iterator<Item = Location> {
        let folders =
            [Some(self.failed_order_folder()), self.notice_folder(), self.mdn_folder(), self.recycle_folder()];
        folders.into_iter().flatten().filter_map(|folder| Location::of_spool_folder(&folder))
    }

    /// The pair that a queue's documents are sent by.
    pub fn pair_of_queue(&self, queue: &str) -> Result<&Partnership> {
        let is_exact = |pair: &Partnership| pair.notify_name.as_deref() == Some(queue);
        let is_alike =
            |pair: &Partnership| pair.notify_name.as_ref().is_some_and(|name| name.eq_ignore_ascii_case(queue));
        let sending = || self.pairs().filter(|pair| pair.sends());
        let takes_any_case = self.settings().agent.ignores_case && !sending().any(|pair| is_exact(pair));

        let mut pairs = sending().filter(|pair| is_exact(pair) || (takes_any_case && is_alike(pair)));
        let Some(pair) = pairs.next() else {
            let hint = sending().find(|pair| is_alike(pair)).map(|pair| {
                format!(
                    "; that of {} differs in letter case, so correct one, or add the line set --ignore-case",
                    pair.names
                )
            });
            refuse!(UnknownPair, "no pair that sends has the notify name {queue}{}", hint.unwrap_or_default());
        };
        if let Some(other) = pairs.find(|other| other.names != pair.names) {
            refuse!(
                BadParameter,
                "both {} and {} have the notify name {queue}; add in to the one that only receives",
                pair.names,
                other.names
            );
        }
        if !pair.is_trusted {
            refuse!(Forbidden, "{} came from a dropped work order, and so may not drain a queue", pair.names);
        }
        Ok(pair)
    }
}
