//! The certificates that TLS depends on, and warnings of their expiry: those that we present, their chains, and those
//! that we trust. A file that cannot be read is left out, since whoever needs it reports that.

use crate::model::settings::Setting;
use crate::{
    base::{
        fault::Result,
        log::{self, lock},
    },
    keys::KeyFile,
    model::{
        Listen, PartnershipId, Secret,
        settings::{Key, Overrides},
    },
    net::listeners::Listeners,
    protocol::x509::Certificate,
    registry::{Config, Registry, risks::EXPIRY_WARNING},
    rollover::warning_days,
};
use jiff::Timestamp;
use std::{
    collections::{HashMap, HashSet},
    fmt,
    path::{Path, PathBuf},
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};
use tokio::sync::watch;

/// The settings that name a file of certificates to trust.
const TRUSTED: &[Key] = &[
    Key::TlsCa,
    Key::TlsClientCa,
    Key::HookCa,
    Key::SmtpCa,
    Key::BrokerCa,
    Key::DatabaseCa,
    Key::AcmeCa,
    Key::OidcCa,
    Key::S3Ca,
];
/// A file with more is a bundle of roots, of which some are always about to expire.
const LARGEST_SELECTION: usize = 10;
/// The files are read again after this, and whenever the configuration or a listener changes.
const READ_INTERVAL: Duration = Duration::from_secs(600);

/// Whose setting it is.
#[derive(Clone, PartialEq)]
pub enum User {
    Agent,
    Pair(PartnershipId),
    Listener(String),
    Server(String),
}

impl fmt::Display for User {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            User::Agent => out.write_str("the agent"),
            User::Pair(names) => write!(out, "pair {names}"),
            User::Listener(url) => out.write_str(url),
            User::Server(name) => write!(out, "server {name}"),
        }
    }
}

#[derive(Clone)]
enum Origin {
    /// We present it, from the file that is shown so.
    Ours(String),
    Trusted(String),
    Uploaded,
    Acme,
}

#[derive(Clone)]
pub struct TlsCertificate {
    pub user: User,
    /// As operators write it.
    pub option: &'static str,
    pub certificate: Arc<Certificate>,
    origin: Origin,
}

impl TlsCertificate {
    /// One from ACME may have a short life. It needs an operator only once its renewal is long overdue.
    pub fn may_need_warning(&self, now: Timestamp) -> bool {
        let Certificate { not_before, not_after, .. } = *self.certificate;
        !matches!(self.origin, Origin::Acme)
            || not_after.duration_since(now) < not_after.duration_since(not_before) / 10
    }

    /// `when` is a verb, such as "has expired".
    fn warning(&self, when: &str) -> String {
        let (place, cure) = match &self.origin {
            Origin::Ours(file) => (format!("={file}"), "put its successor in that file"),
            Origin::Trusted(file) => (format!("={file}"), "ask its owner for the next one, and add it to that file"),
            Origin::Uploaded => (String::new(), "ask its owner for the next one, and upload it"),
            Origin::Acme => (String::new(), "status says why it is not renewed"),
        };
        let day = self.certificate.not_after.strftime("%Y-%m-%d");
        let subject = self.certificate.subject();
        format!("the TLS certificate {subject} ({}{place} of {}) {when} on {day}; {cure}", self.option, self.user)
    }
}

/// Reads each file once, however many pairs name it.
struct Survey<'a> {
    config: &'a Config,
    files: HashMap<PathBuf, Vec<Arc<Certificate>>>,
    found: Vec<TlsCertificate>,
}

impl Survey<'_> {
    /// Those that expire first come first.
    fn of(config: &Config, listens: &[Listen]) -> Vec<TlsCertificate> {
        let mut survey = Survey { config, files: HashMap::new(), found: Vec::new() };
        for listen in listens {
            survey.add(&listen.overrides, || User::Listener(listen.service.show(&listen.url)));
        }
        survey.add(&config.overrides, || User::Agent);
        for pair in config.pairs() {
            survey.add(&pair.overrides, || User::Pair(pair.names.clone()));
        }
        for server in config.servers.values() {
            survey.add(&server.overrides, || User::Server(server.name.clone()));
        }

        survey.found.sort_by_key(|found| found.certificate.not_after);
        survey.found
    }

    fn add(&mut self, overrides: &Overrides, user: impl Fn() -> User) {
        for given in overrides.iter() {
            if let Some(Setting::TlsTrust(trusted)) = given.setting() {
                let option = self.config.wording.option(given);
                for certificate in relied_on(trusted.iter().map(|trusted| trusted.0.clone()).collect()) {
                    self.found.push(TlsCertificate { user: user(), option, certificate, origin: Origin::Uploaded });
                }
            }
            let is_trusted = TRUSTED.contains(&given.key());
            if !is_trusted && given.key() != Key::TlsCertificate {
                continue;
            }
            let Some(path) = given.paths().first().map(|path| self.config.key_path(path)) else { continue };

            let shown = self.config.show_path(&path);
            let (certificates, origin) = if is_trusted {
                (relied_on(self.read(&path, None)), Origin::Trusted(shown))
            } else {
                let password = self.config.settings().with(overrides).tls.password.clone();
                (self.read(&path, password.as_ref()), Origin::Ours(shown))
            };
            let option = self.config.wording.option(given);
            for certificate in certificates {
                self.found.push(TlsCertificate { user: user(), option, certificate, origin: origin.clone() });
            }
        }
    }

    fn read(&mut self, path: &Path, password: Option<&Secret>) -> Vec<Arc<Certificate>> {
        let read = || match KeyFile::open(path, password.map(Secret::reveal)) {
            Ok(file) => file.certificates.iter().cloned().collect(),
            Err(_) => Vec::new(),
        };
        self.files.entry(path.to_owned()).or_insert_with(read).clone()
    }
}

/// Leaves out those whose successor is in the file too. Of a bundle, only the one that lasts longest counts.
fn relied_on(all: Vec<Arc<Certificate>>) -> Vec<Arc<Certificate>> {
    if all.len() > LARGEST_SELECTION {
        return Vec::from_iter(all.into_iter().max_by_key(|certificate| certificate.not_after));
    }
    let has_successor = |old: &Certificate| {
        all.iter().any(|other| other.subject_der == old.subject_der && other.not_after > old.not_after)
    };
    all.iter().filter(|certificate| !has_successor(certificate)).cloned().collect()
}

/// What `check` says: each certificate in a file that has expired, or soon will.
pub fn risks(config: &Config, listens: &[Listen], now: Timestamp) -> Vec<String> {
    let mut seen = HashSet::new();
    let mut found = Survey::of(config, listens);
    found.retain(|found| found.certificate.not_after.duration_since(now) < EXPIRY_WARNING);
    found.retain(|found| seen.insert(found.certificate.fingerprint.clone()));

    let when = |found: &TlsCertificate| if found.certificate.not_after <= now { "has expired" } else { "expires" };
    found.iter().map(|found| found.warning(when(found))).collect()
}

/// The certificates in use, for whoever must not wait for a file.
#[derive(Clone)]
pub struct TlsCertificates {
    listeners: Arc<Listeners>,
    in_files: Arc<Mutex<Vec<TlsCertificate>>>,
}

impl TlsCertificates {
    pub fn new(listeners: Arc<Listeners>) -> TlsCertificates {
        TlsCertificates { listeners, in_files: Arc::default() }
    }

    /// Those that expire first come first.
    pub fn all(&self) -> Vec<TlsCertificate> {
        let mut all = lock(&self.in_files).clone();
        for listener in self.listeners.all() {
            let issued = listener.listen().acme().and_then(|acme| self.listeners.issued.get(&acme.certificate_name()));
            all.extend(issued.map(|identity| TlsCertificate {
                user: User::Listener(listener.url()),
                option: "--acme",
                certificate: identity.certificate.clone(),
                origin: Origin::Acme,
            }));
        }
        all.sort_by_key(|found| found.certificate.not_after);
        all
    }
}

struct Reading {
    at: Instant,
    config_version: u64,
}

/// Keeps [`TlsCertificates`] fresh, and warns of each at the same days before its end as of an AS2 certificate.
pub struct TlsExpiry {
    config: Arc<Registry>,
    certificates: TlsCertificates,
    listener_changes: watch::Receiver<()>,
    last: Option<Reading>,
    /// Fingerprints, with the days that each has been warned of.
    warned: HashSet<(String, i64)>,
}

impl TlsExpiry {
    pub fn new(config: Arc<Registry>, certificates: TlsCertificates) -> TlsExpiry {
        let listener_changes = certificates.listeners.changes();
        TlsExpiry { config, certificates, listener_changes, last: None, warned: HashSet::new() }
    }

    /// A warning that `alert` has not taken is given again at the next reading.
    pub fn round(&mut self, now: Timestamp, alert: impl FnOnce(Vec<String>) -> Result<()>) {
        let config = self.config.get();
        let is_fresh = |last: &Reading| last.at.elapsed() < READ_INTERVAL && last.config_version == config.version;
        if self.last.as_ref().is_some_and(is_fresh) && !self.listener_changes.has_changed().unwrap_or(false) {
            return;
        }

        self.listener_changes.mark_unchanged();
        self.last = Some(Reading { at: Instant::now(), config_version: config.version });
        let listeners = self.certificates.listeners.all();
        let listens: Vec<_> = listeners.iter().map(|listener| Listen::clone(&listener.listen())).collect();
        let found = Survey::of(&config, &listens);
        *lock(&self.certificates.in_files) = found;

        let mut warned = self.warned.clone();
        let mut warnings = Vec::new();
        for found in self.certificates.all().iter().filter(|found| found.may_need_warning(now)) {
            let Some(days) = warning_days(found.certificate.not_after, now) else { continue };
            if warned.insert((found.certificate.fingerprint.clone(), days)) {
                let when = if days == 0 { "has expired".to_owned() } else { format!("expires within {days} day(s),") };
                warnings.push(found.warning(&when));
            }
        }
        for warning in &warnings {
            log::warning!("PAKC", log::AGENT, "{warning}");
        }
        if alert(warnings).is_ok() {
            self.warned = warned;
        }
    }
}
