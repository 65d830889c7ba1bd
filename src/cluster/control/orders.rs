//! What an Admin and an agent say to each other, and how a configuration travels.

use crate::language::options;
use crate::model::settings;
use crate::{
    base::fault::{Cause, Fault, Result, refuse},
    keys::Key,
    language::{
        Change,
        options::{Kind, Spec, scope},
        script, values,
    },
    model::{Direction, Listen, Partnership, PartnershipId, Server, Service, settings::Overrides},
    protocol::{
        mime,
        x509::{
            Usage,
            formats::{Contents, MAX_FILE},
        },
    },
    registry::{Config, Prepared},
};
use openssl::pkey::PKey;
use serde::{Deserialize, Serialize};
use std::{collections::BTreeMap, fs::File, io::Write, os::fd::AsRawFd, path::Path};
use url::Url;

/// Where a key from an Admin says that it came from.
const SOURCE: &str = "(Admin)";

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
}

/// An option. A file's content travels with it, and stays in memory there.
#[derive(Serialize, Deserialize)]
#[serde(untagged)]
enum Word {
    Plain(String),
    File { option: String, content: String },
}

#[derive(Serialize, Deserialize)]
struct PairOrder {
    from: String,
    to: String,
    url: Option<String>,
    #[serde(rename = "receipt_url")]
    mdn_url: Option<String>,
    receives: bool,
    privileged: bool,
    options: Vec<Word>,
}

/// The body of `/orders`: all that the agent is to have, in place of earlier orders.
#[derive(Default, Serialize, Deserialize)]
pub struct Orders {
    settings: Vec<Word>,
    listener: Option<(String, Vec<Word>)>,
    pool: Vec<String>,
    pairs: Vec<PairOrder>,
    /// FROM, TO, usage, fingerprint, and from which second it is active; oldest first.
    keys: Vec<([String; 4], i64)>,
    /// By fingerprint: the certificate and its chain in PEM, and the private key as PKCS#8 in base64.
    certificates: BTreeMap<String, (String, Option<String>)>,
}

/// The settings that bound any request, whoever opens it.
fn is_limit(key: settings::Key) -> bool {
    use settings::Key::*;
    matches!(
        key,
        FirstReceiveTimeout
            | NextReceiveTimeout
            | MinRate
            | BeaconWait
            | DataAssetProtection
            | ProcessingWait
            | PartialLife
            | MaxConnections
            | MaxLargeTransfers
            | MaxHeaderSize
            | MaxMimeDepth
            | MaxAsn1Depth
            | MaxAttachments
            | MaxSize
            | MaxPartial
            | MaxQueuedSize
    )
}

/// What a Transport needs to judge a message and to answer it. Nothing here names a place or a program.
fn is_for_receiving(key: settings::Key) -> bool {
    use settings::Key::*;
    let judges = matches!(
        key,
        DuplicateWindow | Cem | Expired | Require | Multiparts | BareContent | CompressedMic | AllowFrom | BasicAuth
    );
    let answers =
        matches!(key, SignaturePadding | Headers | Proxy | Attempts | ResendWait | ConnectTimeout | Domain | MdnHosts);
    let logs_in = matches!(key, User | Password | OauthUrl | OauthClientId | OauthClientSecret | OauthScope);
    let is_tls = matches!(
        key,
        TlsCa
            | TlsClientCa
            | TlsCertificate
            | TlsKey
            | TlsPassword
            | TlsMin
            | TlsMax
            | TlsCiphers
            | TlsLegacyRenegotiation
    );
    let is_mail = matches!(key, Smtp | SmtpPassword | SmtpCa | SmtpFrom | SmtpHello);
    is_limit(key) || judges || answers || logs_in || is_tls || is_mail
}

fn is_allowed(key: settings::Key) -> bool {
    use settings::Key::*;
    is_for_receiving(key) || matches!(key, AgentName | PeerGroup | TransportRole | RouterRole)
}

fn export(config: &Config, overrides: &Overrides, wanted: fn(settings::Key) -> bool) -> Result<Vec<Word>> {
    let mut words = Vec::new();
    for given in overrides.iter().filter(|given| wanted(given.key())) {
        if let Some(path) = given.paths().first() {
            let content = mime::base64(&crate::base::files::read_small(&config.key_path(path), MAX_FILE)?);
            words.push(Word::File { option: options::name_of(given).to_owned(), content });
            continue;
        }
        // A reference means nothing on another machine.
        let mut portable = settings::Given::from(given.assignment.clone());
        portable.try_each_secret(|secret| {
            *secret = crate::model::Secret::literal(secret.reveal());
            Ok::<_, Fault>(())
        })?;
        words.extend(options::words_of(&portable, &config.home).into_iter().map(Word::Plain));
    }
    Ok(words)
}

/// Where others reach a server that listens on all its addresses.
fn public_url(server: &Server) -> Url {
    let mut url = server.url.clone();
    if matches!(url.host_str(), Some("0.0.0.0" | "[::]")) {
        let _ = url.set_host(server.control_url.host_str());
    }
    url
}

/// Orders, as this agent's own values.
pub struct Obeyed {
    pub config: Config,
    pub listen: Option<Listen>,
    pub pool: Vec<Url>,
    /// In memory; options name them under /proc/self/fd.
    _files: Vec<File>,
}

impl Obeyed {
    pub fn nothing(home: &Path) -> Obeyed {
        Obeyed { config: Config::new(home.to_owned()), listen: None, pool: Vec::new(), _files: Vec::new() }
    }
}

fn bad(text: String) -> Fault {
    Cause::BadParameter.because(text)
}

fn decode(text: &str) -> Result<Vec<u8>> {
    mime::unbase64(text.as_bytes()).ok_or_else(|| bad("the orders hold bad base64".to_owned()))
}

impl Orders {
    /// Blocks. A Router, and under Data Asset Protection any agent, gets no pair and no AS2 key.
    pub fn new(config: &Config, server: &Server) -> Result<Orders> {
        let opens = server.role == Service::Transport && !config.protects_data();
        let mut orders = Orders {
            settings: export(config, &config.overrides, if opens { is_for_receiving } else { is_limit })?,
            ..Orders::default()
        };
        let role = if server.role == Service::Router { "-gr" } else { "-gt" };
        orders
            .settings
            .extend([format!("-cn{}", server.name), format!("-gp{}", server.group), role.to_owned()].map(Word::Plain));
        orders.listener = Some((server.role.show(&server.url), export(config, &server.overrides, |_| true)?));
        if server.role == Service::Router {
            let members: Vec<_> = config
                .servers
                .values()
                .filter(|other| other.role == Service::Transport && other.group == server.group)
                .collect();
            orders.pool = members.iter().map(|member| public_url(member).into()).collect();
            let mut trusted = String::new();
            for options in members.iter().map(|member| member.overrides.over_defaults()) {
                let Some(path) = options.tls.certificate.as_deref() else { continue };
                let contents = crate::registry::read_key_file(&config.key_path(path), options.tls.password.as_ref())?;
                trusted += &contents.certificate(None, true)?.to_pem();
            }
            let option = "--tls-ca".to_owned();
            orders.settings.extend(
                (!trusted.is_empty()).then(|| Word::File { option, content: mime::base64(trusted.as_bytes()) }),
            );
        }
        if opens {
            orders.add_pairs_and_keys(config, server)?;
        }
        Ok(orders)
    }

    fn add_pairs_and_keys(&mut self, config: &Config, server: &Server) -> Result<()> {
        for (pair, privileged) in config.pairs_for(&server.name) {
            self.pairs.push(PairOrder {
                from: pair.names.from.clone(),
                to: pair.names.to.clone(),
                url: pair.url.as_ref().map(ToString::to_string),
                mdn_url: pair.mdn_url.as_ref().map(ToString::to_string),
                receives: pair.direction != Direction::Out,
                privileged,
                options: export(config, &pair.overrides, is_for_receiving)?,
            });
        }
        for (from, to, key) in config.keys.iter() {
            let fingerprint = &key.certificate.fingerprint;
            self.keys.push((
                [from.to_owned(), to.to_owned(), key.usage.to_string(), fingerprint.clone()],
                key.active_from.as_second(),
            ));
            let (_, private) =
                self.certificates.entry(fingerprint.clone()).or_insert_with(|| (key.certificate.chain_pem(), None));
            if let Some(key) = key.private.as_ref().filter(|_| private.is_none()) {
                *private = Some(mime::base64(&key.private_key_to_pkcs8()?));
            }
        }
        Ok(())
    }

    /// Changes nothing yet. Whatever the Admin says, no option here reads one of this agent's files.
    pub fn read(self, home: &Path) -> Result<Obeyed> {
        let mut obeyed = Obeyed::nothing(home);
        let mut import = |words: Vec<Word>, scope: u32| {
            let mut options = Overrides::default();
            for word in words {
                let (word, is_file) = match word {
                    Word::Plain(word) => (word, false),
                    Word::File { option, content } => {
                        let mut file = File::from(
                            rustix::fs::memfd_create("orders", rustix::fs::MemfdFlags::CLOEXEC)
                                .map_err(std::io::Error::from)?,
                        );
                        file.write_all(&decode(&content)?)?;
                        let word = format!("{option}=/proc/self/fd/{}", file.as_raw_fd());
                        obeyed._files.push(file);
                        (word, true)
                    }
                };
                let is_fit = |(spec, value): (&Spec, &str)| match spec.kind() {
                    _ if !spec.key().is_some_and(is_allowed) => false,
                    Kind::Path => {
                        value == "-"
                            || value == "*"
                            || (is_file
                                && value.strip_prefix("/proc/self/fd/").is_some_and(|fd| fd.parse::<u32>().is_ok()))
                    }
                    Kind::Secret | Kind::Login => {
                        !value.split(':').rev().skip(1).any(|part| part == "env" || part == "file")
                    }
                    _ => true,
                };
                if !Spec::find(&word, scope).is_some_and(is_fit) {
                    refuse!(Forbidden, "an Admin may not give {}", crate::language::options::mask(&word));
                }
                options::add(&mut options, &word, scope, home).map_err(bad)?;
            }
            Ok::<_, Fault>(options)
        };
        let mut config = Config::new(home.to_owned());
        config.apply(Prepared::Plain(Change::Set(import(self.settings, scope::SET)?)), true)?;
        let listen = self.listener.map(|(url, words)| match crate::model::address::service_url(&url).map_err(bad)? {
            (Service::Control, _) => refuse!(Forbidden, "an Admin may not open control ports"),
            (service, url) => Ok::<_, Fault>(Listen { url, service, overrides: import(words, scope::START)? }),
        });
        let listen = listen.transpose()?;
        let url = |text: &String| crate::model::address::url(text).map_err(bad);
        for order in self.pairs {
            let mut options = import(order.options, scope::PAIR)?;
            options::add(&mut options, "--filename={id}.{filename}", scope::PAIR, home).map_err(bad)?;
            let pair = Partnership {
                names: PartnershipId { from: order.from, to: order.to },
                url: order.url.as_ref().map(url).transpose()?,
                mdn_url: order
                    .mdn_url
                    .as_ref()
                    .map(|url| crate::model::address::mdn_url(url).map_err(bad))
                    .transpose()?,
                notify_name: None,
                inbox: Some(config.held_folder()),
                direction: if order.receives { Direction::Both } else { Direction::Out },
                overrides: options,
            };
            config.apply(Prepared::Plain(Change::AddPair(Box::new(pair))), order.privileged)?;
        }
        let mut made = BTreeMap::new();
        for (fingerprint, (certificate, private)) in &self.certificates {
            let private = private.as_deref().map(|key| Ok::<_, Fault>(PKey::private_key_from_pkcs8(&decode(key)?)?));
            made.insert(
                fingerprint,
                (Contents::read(certificate.as_bytes(), None)?.certificate(None, false)?, private.transpose()?),
            );
        }
        for ([from, to, usage, fingerprint], second) in &self.keys {
            let (usage, (certificate, private)) = Usage::parse(usage)
                .zip(made.get(fingerprint).cloned())
                .ok_or_else(|| bad("the orders name an unknown key".to_owned()))?;
            let active_from = jiff::Timestamp::from_second(*second).unwrap_or(Key::PENDING);
            config.keys.append(
                from,
                to,
                Key { active_from, ..Key::new(usage, certificate, private, vec![SOURCE.into()]) },
            );
        }
        Ok(Obeyed { config, listen, pool: self.pool.iter().map(url).collect::<Result<_>>()?, ..obeyed })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn orders_cannot_name_the_agents_own_files_or_secrets() {
        let read = |word: serde_json::Value| {
            let orders = Orders { settings: vec![serde_json::from_value(word).unwrap()], ..Orders::default() };
            orders.read(Path::new("/home")).map(drop).map_err(|fault| fault.cause)
        };
        for word in [
            "--tls-key=/etc/key",
            "--password=env:HOME",
            "--basic-auth=a:file:x",
            "-lp/tmp",
            "-opdrop",
            "--cluster-secret=x",
        ] {
            assert_eq!(read(word.into()), Err(Cause::Forbidden), "{word}");
        }
        assert_eq!(
            read(serde_json::json!({ "option": "--tls-key=/etc/key/../", "content": "" })),
            Err(Cause::Forbidden)
        );
        assert_eq!(read(serde_json::json!({ "option": "--tls-key", "content": "" })), Ok(()));
        assert_eq!(read("--basic-auth=a:b".into()), Ok(()));
    }
}
