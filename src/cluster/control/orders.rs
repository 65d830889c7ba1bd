//! What an Admin and an agent say to each other, and how a configuration travels.
//!
//! An Admin and its agents may be upgraded one by one. So an agent reports the newest [`Format`] that it reads, gets
//! its orders in that, and takes the older one too.

mod settings;

use crate::{
    base::fault::{Cause, Fault, Result, refuse},
    keys::{Key, KeyFile},
    model::{
        Direction, Listen, Location, Partnership, PartnershipId, Server, Service, address,
        settings::{Key as SettingKey, Setting},
    },
    protocol::{mime, x509::Usage},
    registry::{Change, Config, Layer, Prepared},
};
use serde::{Deserialize, Serialize};
use settings::{Exporter, Importer, Item, is_for_receiving, is_limit};
use std::{collections::BTreeMap, fs::File};
use url::Url;

/// Where a key from an Admin says that it came from.
const SOURCE: &str = "(Admin)";

pub fn is_from_admin(key: &Key) -> bool {
    key.files.first().is_some_and(|file| file.as_os_str() == SOURCE)
}

/// The body of `/hello`.
#[derive(Serialize, Deserialize)]
pub struct Hello {
    pub admin: String,
    pub ledgers: Vec<String>,
    /// Those of the Routers in front of this agent.
    pub passes: Vec<String>,
}

/// Its answer.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Report {
    /// New at each start of the agent.
    pub pass: String,
    /// The digest of the orders in force.
    pub orders: String,
    /// Orders are taken from the Admin that has been in contact longest.
    pub obeys: bool,
    pub held: u64,
    #[serde(default)]
    pub format: Format,
}

/// How the settings in orders are written.
#[derive(Debug, Clone, Copy, PartialEq, PartialOrd, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Format(u32);

impl Format {
    /// As option words. An agent that reports no format reads only this.
    const WORDS: Format = Format(1);
    /// As typed values.
    pub const TYPED: Format = Format(2);
}

impl Default for Format {
    fn default() -> Format {
        Format::WORDS
    }
}

#[derive(Serialize, Deserialize)]
struct PairOrder {
    from: String,
    to: String,
    url: Option<String>,
    #[serde(rename = "receipt_url")]
    mdn_url: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    notify_name: Option<String>,
    receives: bool,
    #[serde(rename = "privileged")]
    is_trusted: bool,
    options: Vec<Item>,
}

/// The body of `/orders`: all that the agent is to have, in place of earlier orders.
#[derive(Default, Serialize, Deserialize)]
pub struct Orders {
    settings: Vec<Item>,
    /// Its URL and its settings.
    listener: Option<(String, Vec<Item>)>,
    pool: Vec<String>,
    pairs: Vec<PairOrder>,
    /// FROM, TO, usage, fingerprint, and from which second it is active; oldest first.
    keys: Vec<([String; 4], i64)>,
    /// By fingerprint: the certificate and its chain in PEM, and the private key as PKCS#8 in base64.
    certificates: BTreeMap<String, (String, Option<String>)>,
}

/// Orders, as this agent's own values.
#[derive(Default)]
pub struct Obeyed {
    pub layer: Layer,
    pub listen: Option<Listen>,
    pub pool: Vec<Url>,
    /// The files that came with the orders. They are in memory, and the settings name them by their descriptors.
    _files: Vec<File>,
}

fn bad(text: String) -> Fault {
    Cause::BadParameter.because(text)
}

fn decode(text: &str) -> Result<Vec<u8>> {
    mime::unbase64(text.as_bytes()).ok_or_else(|| bad("the orders hold bad base64".to_owned()))
}

/// Where others reach a server that listens on all its addresses.
fn public_url(server: &Server) -> Url {
    let mut url = server.url.clone();
    if matches!(url.host_str(), Some("0.0.0.0" | "[::]")) {
        let _ = url.set_host(server.control_url.host_str());
    }
    url
}

impl Orders {
    /// Reads the files that settings name. A Router, and under Data Asset Protection any agent, gets no pair and no
    /// AS2 key.
    pub fn new(config: &Config, server: &Server, format: Format) -> Result<Orders> {
        let exporter = Exporter { config, format };
        let opens_messages = server.role == Service::Transport && !config.protects_data();

        let mut settings =
            exporter.export(&config.overrides, if opens_messages { is_for_receiving } else { is_limit })?;
        let role =
            if server.role == Service::Router { Setting::RouterRole(true) } else { Setting::TransportRole(true) };
        let identity = [Setting::AgentName(server.name.clone()), Setting::PeerGroup(server.group), role];
        settings.extend(exporter.export(&identity.into_iter().collect(), |_| true)?);

        let listener = (server.role.show(&server.url), exporter.export(&server.overrides, is_for_receiving)?);
        let mut orders = Orders { settings, listener: Some(listener), ..Orders::default() };
        if server.role == Service::Router {
            orders.add_pool(&exporter, server)?;
        }
        if opens_messages {
            orders.add_pairs(&exporter, server)?;
            orders.add_keys(config)?;
        }
        Ok(orders)
    }

    /// The Transports of a Router's group, and their TLS certificates for it to trust.
    fn add_pool(&mut self, exporter: &Exporter, router: &Server) -> Result<()> {
        let config = exporter.config;
        let is_member = |other: &&std::sync::Arc<Server>| {
            // A Router sends no PROXY header.
            let is_reachable = !other.overrides.over_defaults().proxies.has_protocol;
            other.role == Service::Transport && other.group == router.group && is_reachable
        };

        let mut trusted = String::new();
        for member in config.servers.values().filter(is_member) {
            self.pool.push(public_url(member).into());

            let tls = member.overrides.over_defaults().tls;
            if let Some(path) = &tls.certificate {
                let contents =
                    KeyFile::open(&config.key_path(path), tls.password.as_ref().map(|secret| secret.reveal()))?;
                trusted += &contents.own_certificate(None)?.to_pem();
            }
        }
        if !trusted.is_empty() {
            self.settings.push(exporter.file(SettingKey::TlsCa, trusted.as_bytes()));
        }
        Ok(())
    }

    /// The server's own pairs come last, so that they replace those of the whole fleet.
    fn add_pairs(&mut self, exporter: &Exporter, server: &Server) -> Result<()> {
        let config = exporter.config;
        let common = config.pairs().filter(|pair| !pair.is_for_one_server);

        for pair in common.chain(config.servers.pairs_of(&server.name)) {
            self.pairs.push(PairOrder {
                from: pair.names.from.clone(),
                to: pair.names.to.clone(),
                url: pair.url.as_ref().map(ToString::to_string),
                mdn_url: pair.mdn_url.as_ref().map(ToString::to_string),
                notify_name: pair.notify_name.clone(),
                receives: pair.receives(),
                is_trusted: pair.is_trusted,
                options: exporter.export(&pair.overrides, is_for_receiving)?,
            });
        }
        Ok(())
    }

    fn add_keys(&mut self, config: &Config) -> Result<()> {
        for (from, to, key) in config.keys.iter() {
            key.check_can_go_to_fleet()?;
            let fingerprint = &key.certificate.fingerprint;
            let place = [from.to_owned(), to.to_owned(), key.usage.to_string(), fingerprint.clone()];
            self.keys.push((place, key.active_from.as_second()));

            let (_, private) =
                self.certificates.entry(fingerprint.clone()).or_insert_with(|| (key.certificate.chain_pem(), None));
            if let Some(key) = key.private.as_ref().filter(|_| private.is_none()) {
                *private = Some(mime::base64(&crate::keys::to_pkcs8(&**key)?));
            }
        }
        Ok(())
    }

    /// Changes nothing yet. Whatever the Admin says, no setting here reads one of this agent's files.
    pub fn read(self, config: &Config) -> Result<Obeyed> {
        let mut importer = Importer::new(config);
        let mut layer = Layer::default();

        for key in self.read_keys()? {
            layer.order(key)?;
        }
        layer.order(Prepared::Plain(Change::Set(importer.import(self.settings)?)))?;
        for order in self.pairs {
            layer.order(Prepared::Plain(Change::AddPair(Box::new(order.read(&mut importer, config)?))))?;
        }

        let listen = match self.listener {
            Some((url, items)) => match address::service_url(&url).map_err(bad)? {
                (Service::Control, _) => refuse!(Forbidden, "an Admin may not open control ports"),
                (service, url) => Some(Listen { url, service, overrides: importer.import(items)? }),
            },
            None => None,
        };
        let pool = self.pool.iter().map(|url| address::url(url).map_err(bad)).collect::<Result<_>>()?;
        Ok(Obeyed { layer, listen, pool, _files: importer.into_files() })
    }

    fn read_keys(&self) -> Result<Vec<Prepared>> {
        let mut by_fingerprint = BTreeMap::new();
        for (fingerprint, (certificate, private)) in &self.certificates {
            let certificate = KeyFile::read(certificate.as_bytes(), None)?.certificate(None)?;
            let private = match private {
                Some(private) => Some(crate::keys::from_pkcs8(&decode(private)?)?),
                None => None,
            };
            by_fingerprint.insert(fingerprint, (certificate, private));
        }

        let mut keys = Vec::new();
        for ([from, to, usage, fingerprint], second) in &self.keys {
            let (Some(usage), Some((certificate, private))) = (Usage::parse(usage), by_fingerprint.get(fingerprint))
            else {
                refuse!(BadParameter, "the orders name an unknown key");
            };
            let mut key = Key::new(usage, certificate.clone(), private.clone(), vec![SOURCE.into()]);
            key.active_from = jiff::Timestamp::from_second(*second).unwrap_or(Key::PENDING);
            keys.push(Prepared::Key(PartnershipId::new(from, to), key));
        }
        Ok(keys)
    }
}

impl PairOrder {
    /// What such a pair receives is held until the Admin collects it.
    fn read(self, importer: &mut Importer, config: &Config) -> Result<Partnership> {
        let mut overrides = importer.import(self.options)?;
        overrides.put(Setting::FileName("{id}.{filename}".to_owned()));

        let direction = if self.receives { Direction::Both } else { Direction::Out };
        Ok(Partnership {
            url: self.url.as_deref().map(address::partner_url).transpose().map_err(bad)?,
            mdn_url: self.mdn_url.as_deref().map(address::mdn_url).transpose().map_err(bad)?,
            notify_name: self.notify_name,
            inbox: Some(Location::Folder(config.held_folder())),
            overrides,
            is_trusted: self.is_trusted,
            ..Partnership::new(PartnershipId { from: self.from, to: self.to }, direction)
        })
    }
}
