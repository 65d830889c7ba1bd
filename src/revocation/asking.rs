//! Fetching from a CA: OCSP first, then the CRL. Each host has its own few turns, so a slow one delays no other.

use super::entry::Entry;
use crate::{
    base::{
        clock::Clock,
        fault::{Cause, Fault, PeerRole, Result, refuse},
        log::lock,
        text,
        workers::joined,
    },
    model::address::show_url,
    net::fetch::Fetch,
    protocol::x509::{
        formats::{self, Item},
        revocation::{Crl, Issued, Pointers, Statement},
    },
    registry::Config,
};
use std::{
    collections::HashMap,
    sync::{Arc, Mutex, Weak},
    time::Duration,
};
use tokio::{
    sync::{OnceCell, Semaphore},
    task::spawn_blocking,
    time::timeout,
};
use url::{Position, Url};

const TURNS_AT_A_HOST: usize = 8;
const LONGEST_WAIT_FOR_A_TURN: Duration = Duration::from_secs(10);

/// For an OCSP response or an issuer's certificate. It leaves a waiting message the time to try the CRL.
const SMALL_TIMEOUT: Duration = Duration::from_secs(5);
const SMALL_SIZE: usize = 256 << 10;
const CRL_TIMEOUT: Duration = Duration::from_secs(60);
const CRL_SIZE: usize = 16 << 20;

#[derive(Default)]
pub(super) struct Asker {
    hosts: InUse<Semaphore>,
    /// All the certificates that want one CRL at one time share its download.
    downloads: InUse<OnceCell<Result<Arc<Crl>>>>,
}

/// Values by name, each kept for as long as somebody holds it.
struct InUse<T>(Mutex<HashMap<String, Weak<T>>>);

impl<T> Default for InUse<T> {
    fn default() -> InUse<T> {
        InUse(Mutex::default())
    }
}

impl<T> InUse<T> {
    fn get(&self, name: &str, make: impl FnOnce() -> T) -> Arc<T> {
        let mut values = lock(&self.0);
        if let Some(value) = values.get(name).and_then(Weak::upgrade) {
            return value;
        }

        let value = Arc::new(make());
        values.retain(|_, other| other.strong_count() > 0);
        values.insert(name.to_owned(), Arc::downgrade(&value));
        value
    }
}

/// What has gone wrong at each address.
#[derive(Default)]
struct Failures(Vec<String>);

impl Failures {
    fn note(&mut self, url: &Url, fault: Fault) {
        self.0.push(format!("{}: {}", text::clip(&show_url(url), 200), fault.text));
    }

    fn into_fault(self) -> Fault {
        Cause::RevocationUnknown.because(self.0.join("; "))
    }
}

impl Asker {
    pub async fn ask(&self, config: &Arc<Config>, clock: &Clock, issued: &Issued, at: &Pointers) -> Result<Statement> {
        let mut failures = Failures::default();
        for url in &at.responders {
            match self.ask_responder(config, clock, issued, url).await {
                Ok(statement) => return Ok(statement),
                Err(fault) => failures.note(url, fault),
            }
        }
        for url in &at.crls {
            match self.look_in_crl(config, clock, issued, url).await {
                Ok(statement) => return Ok(statement),
                Err(fault) => failures.note(url, fault),
            }
        }
        Err(failures.into_fault())
    }

    async fn ask_responder(
        &self,
        config: &Arc<Config>,
        clock: &Clock,
        issued: &Issued,
        url: &Url,
    ) -> Result<Statement> {
        let post =
            Fetch::post(PeerRole::RevocationServer, url.clone(), "application/ocsp-request", issued.ocsp_request()?);
        let answer = self.fetch(config, Fetch { timeout: SMALL_TIMEOUT, max_size: SMALL_SIZE, ..post }).await?;

        let issued = issued.clone();
        let now = clock.now();
        joined(spawn_blocking(move || issued.read_ocsp_response(&answer, now))).await
    }

    async fn look_in_crl(&self, config: &Arc<Config>, clock: &Clock, issued: &Issued, url: &Url) -> Result<Statement> {
        let download = self.downloads.get(url.as_str(), OnceCell::new);
        let crl = download.get_or_init(|| self.download_crl(config, url)).await.clone()?;

        let issued = issued.clone();
        let now = clock.now();
        joined(spawn_blocking(move || crl.statement_on(&issued, now))).await
    }

    async fn download_crl(&self, config: &Arc<Config>, url: &Url) -> Result<Arc<Crl>> {
        let get = Fetch::get(PeerRole::RevocationServer, url.clone());
        let bytes = self.fetch(config, Fetch { timeout: CRL_TIMEOUT, max_size: CRL_SIZE, ..get }).await?;
        joined(spawn_blocking(move || Crl::read(&bytes).map(Arc::new))).await
    }

    /// From the address in the certificate's Authority Information Access.
    pub async fn fetch_issuer(&self, config: &Arc<Config>, entry: &Entry) -> Result<Issued> {
        let mut failures = Failures::default();
        for url in &entry.pointers.issuers {
            let get = Fetch::get(PeerRole::RevocationServer, url.clone());
            let fetched = self.fetch(config, Fetch { timeout: SMALL_TIMEOUT, max_size: SMALL_SIZE, ..get }).await;
            match fetched.and_then(|bytes| issuer_among(&bytes, &entry.der)) {
                Ok(issued) => return Ok(issued),
                Err(fault) => failures.note(url, fault),
            }
        }
        failures.0.push("its issuer's certificate is needed to verify answers; import the whole chain".to_owned());
        Err(failures.into_fault())
    }

    async fn fetch(&self, config: &Arc<Config>, fetch: Fetch) -> Result<Vec<u8>> {
        let host =
            self.hosts.get(&fetch.url[Position::BeforeHost..Position::AfterPort], || Semaphore::new(TURNS_AT_A_HOST));
        let Ok(_turn) = timeout(LONGEST_WAIT_FOR_A_TURN, host.acquire()).await else {
            refuse!(Busy, "it has not answered our earlier requests yet");
        };

        let fetched = Fetch { proxy: config.settings().http.proxy.clone(), ..fetch }.send(config).await?;
        if fetched.status != 200 {
            refuse!(HttpStatus, "it answers HTTP {}", fetched.status);
        }
        Ok(fetched.body)
    }
}

fn issuer_among(file: &[u8], certificate: &[u8]) -> Result<Issued> {
    const MOST_CANDIDATES: usize = 8;

    let as_issuer = |item| match item {
        Item::Certificate(candidate) => Issued::new(certificate, &candidate).ok(),
        _ => None,
    };
    let found = formats::items(file)?.into_iter().take(MOST_CANDIDATES).find_map(as_issuer);
    found.ok_or_else(|| Cause::Authentication.because("its answer does not hold the certificate's issuer"))
}
