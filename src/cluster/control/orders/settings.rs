//! Which settings an Admin gives its agents, and how each travels.
//!
//! None names a place, a program, or a file or variable of the agent's. A file's content travels with its setting,
//! and a secret in place of its reference.

use super::{Format, decode};
use crate::{
    base::{
        fault::{Fault, Result, refuse},
        files, platform,
    },
    model::{
        Secret,
        settings::{Assignment, Given, Key, Overrides, Setting},
    },
    protocol::{mime, x509::formats::MAX_FILE},
    registry::Config,
};
use serde::{Deserialize, Serialize};
use std::{fs::File, io::Write, path::PathBuf};

/// One setting. A file's content is in base64.
#[derive(Serialize, Deserialize)]
#[serde(untagged)]
pub(super) enum Item {
    Typed { setting: Assignment },
    TypedFile { file: Key, content: String },
    Word(String),
    WordFile { option: String, content: String },
}

/// The settings that bound any request, whoever opens it.
pub(super) fn is_limit(key: Key) -> bool {
    use Key::*;
    let is_time = matches!(key, FirstReceiveTimeout | NextReceiveTimeout | BeaconWait | ProcessingWait | PartialLife);
    let is_count = matches!(key, MaxConnections | MaxLargeTransfers | MaxMimeDepth | MaxAsn1Depth | MaxAttachments);
    let is_size = matches!(key, MinRate | MaxHeaderSize | MaxSize | MaxPartial | MaxQueuedSize);
    let is_of_proxies = matches!(key, TrustedProxies | ForwardedHeader | ProxyProtocol);
    is_time || is_count || is_size || is_of_proxies || matches!(key, DataAssetProtection | Revocation)
}

/// What a Transport needs to judge a message and to answer it.
pub(super) fn is_for_receiving(key: Key) -> bool {
    use Key::*;
    let judges = matches!(
        key,
        DuplicateWindow | Cem | Expired | Require | Multiparts | BareContent | CompressedMic | AllowFrom | BasicAuth
    );
    let answers = matches!(
        key,
        As2Version | SignaturePadding | Proxy | Attempts | ResendWait | ConnectTimeout | Domain | MdnHosts
    );
    let is_tls = matches!(key, TlsCa | TlsTrust | TlsClientCa | TlsMin | TlsMax | TlsCiphers | TlsLegacyRenegotiation);
    let is_mail = matches!(key, Smtp | SmtpPassword | SmtpCa | SmtpFrom | SmtpHello);
    let is_login = key.is_credential() && !matches!(key, SshKey | SshKeyPassword);
    is_limit(key) || is_login || judges || key == MatchProtocol || answers || is_tls || is_mail
}

fn is_allowed(key: Key) -> bool {
    is_for_receiving(key) || matches!(key, Key::AgentName | Key::PeerGroup | Key::TransportRole | Key::RouterRole)
}

/// The setting that names this file, for the keys whose files travel.
fn file_setting(key: Key, path: PathBuf) -> Option<Setting> {
    match key {
        Key::TlsCa => Some(Setting::TlsCa(path)),
        Key::TlsClientCa => Some(Setting::TlsClientCa(path)),
        Key::TlsCertificate => Some(Setting::TlsCertificate(path)),
        Key::TlsKey => Some(Setting::TlsKey(path.into())),
        Key::SmtpCa => Some(Setting::SmtpCa(path)),
        _ => None,
    }
}

pub(super) struct Exporter<'a> {
    pub config: &'a Config,
    pub format: Format,
}

impl Exporter<'_> {
    pub fn export(&self, overrides: &Overrides, is_wanted: fn(Key) -> bool) -> Result<Vec<Item>> {
        let mut items = Vec::new();
        for given in overrides.iter().filter(|given| is_wanted(given.key())) {
            if let Some(token) = given.token() {
                refuse!(
                    NotAKey,
                    "--tls-key={} cannot leave its token, so no member of the fleet can have it",
                    token.name()
                );
            }
            if let Some(path) = given.paths().first() {
                items.push(self.file(given.key(), &files::read_small(&self.config.key_path(path), MAX_FILE)?));
                continue;
            }

            let mut portable = Given::from(given.assignment.clone());
            portable.try_each_secret(|secret| {
                *secret = Secret::literal(secret.reveal());
                Ok::<_, Fault>(())
            })?;
            if self.format >= Format::TYPED {
                items.push(Item::Typed { setting: portable.assignment });
            } else {
                items.extend(self.config.wording.words(&portable, &self.config.home).into_iter().map(Item::Word));
            }
        }
        Ok(items)
    }

    pub fn file(&self, key: Key, content: &[u8]) -> Item {
        let content = mime::base64(content);
        if self.format >= Format::TYPED {
            return Item::TypedFile { file: key, content };
        }
        Item::WordFile { option: self.config.wording.option(&Assignment::Reset(key).into()).to_owned(), content }
    }
}

pub(super) struct Importer<'a> {
    config: &'a Config,
    files: Vec<File>,
}

impl<'a> Importer<'a> {
    pub fn new(config: &'a Config) -> Importer<'a> {
        Importer { config, files: Vec::new() }
    }

    /// The imported settings name these files for as long as they stay open.
    pub fn into_files(self) -> Vec<File> {
        self.files
    }

    pub fn import(&mut self, items: Vec<Item>) -> Result<Overrides> {
        let mut overrides = Overrides::default();
        for item in items {
            overrides.put(match item {
                Item::Typed { setting } => self.checked(setting)?,
                Item::TypedFile { file, content } => self.file(file, &content)?,
                Item::Word(word) => self.checked(self.read_word(&word)?)?,
                Item::WordFile { option, content } => match self.read_word(&format!("{option}-"))? {
                    Assignment::Reset(key) => self.file(key, &content)?,
                    Assignment::Set(_) => refuse!(Forbidden, "an Admin may not name a file of this agent's"),
                },
            });
        }
        Ok(overrides)
    }

    fn read_word(&self, word: &str) -> Result<Assignment> {
        match self.config.wording.read_word(word, &self.config.home) {
            Some(assignment) => Ok(assignment),
            None => {
                refuse!(Forbidden, "the orders hold an option that this agent does not know, or a bad value for one")
            }
        }
    }

    fn checked(&self, assignment: Assignment) -> Result<Given> {
        let given = Given::from(assignment);
        let reads_here = !given.paths().is_empty() || given.secrets().iter().any(Secret::is_reference);
        if reads_here || !is_allowed(given.key()) {
            refuse!(Forbidden, "an Admin may not give {}", self.config.wording.option(&given));
        }

        // A typed value must keep to the bounds of one that an operator types.
        for word in self.config.wording.words(&given, &self.config.home) {
            self.read_word(&word)?;
        }
        Ok(given)
    }

    fn file(&mut self, key: Key, content: &str) -> Result<Given> {
        let mut file = platform::memory_file("orders")?;
        let Some(setting) = file_setting(key, platform::descriptor_path(&file)) else {
            let option = self.config.wording.option(&Assignment::Reset(key).into());
            refuse!(Forbidden, "an Admin may not give a file for {option}");
        };

        file.write_all(&decode(content)?)?;
        self.files.push(file);
        Ok(setting.into())
    }
}
