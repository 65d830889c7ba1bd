//! The listeners' side of ACME: presenting the certificates that were issued, and answering a CA's challenges.
//!
//! A certificate is given to each new connection, and not to the listener's TLS context. So a renewed one is in use at
//! once, and no connection notices. Ordering is left to the layer `acme`.

mod challenges;
mod tls_alpn;

use super::tls;
use crate::{
    base::fault::{Cause, Result, refuse},
    model::settings::{AcmeChallengeKind, AcmeSettings},
    protocol::x509::Certificate,
    store::Store,
};
use challenges::Challenges;
use hyper::{Method, StatusCode};
use openssl::{
    pkey::{PKey, Private},
    ssl::{Ssl, SslAcceptor},
    x509::X509,
};
use std::{
    collections::HashMap,
    net::SocketAddr,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::SeqCst},
    },
    time::Duration,
};
use tokio::{net::TcpStream, sync::watch, time::timeout};
use tokio_openssl::SslStream;

const HTTP_CHALLENGES: &str = "/.well-known/acme-challenge/";
/// How long a connection waits for the ledger's certificate to be read, just after its listener has started.
const FIRST_READING: Duration = Duration::from_secs(5);

/// A certificate with its chain and its key.
pub struct ServerIdentity {
    pub certificate: Arc<Certificate>,
    leaf: X509,
    chain: Vec<X509>,
    key: PKey<Private>,
}

impl ServerIdentity {
    pub fn new(chain_pem: &str, key_der: &[u8]) -> Result<ServerIdentity> {
        let mut chain = X509::stack_from_pem(chain_pem.as_bytes()).unwrap_or_default().into_iter();
        let leaf = chain.next().ok_or_else(|| Cause::NotACertificate.because("it holds no certificate"))?;
        let key = PKey::private_key_from_der(key_der)?;
        if !leaf.public_key()?.public_eq(&key) {
            refuse!(KeyMismatch, "it is not for our key");
        }

        let certificate = Arc::new(Certificate::from_der(&leaf.to_der()?)?);
        Ok(ServerIdentity { certificate, leaf, chain: chain.collect(), key })
    }

    pub fn leaf(&self) -> &X509 {
        &self.leaf
    }

    pub fn names(&self, host: &str) -> bool {
        let names = self.leaf.subject_alt_names();
        names.iter().flatten().filter_map(|name| name.dnsname()).any(|name| name.eq_ignore_ascii_case(host))
    }

    fn present(&self, ssl: &mut Ssl) -> Result<()> {
        ssl.set_certificate(&self.leaf)?;
        ssl.set_private_key(&self.key)?;
        for issuer in &self.chain {
            ssl.add_chain_cert(issuer.clone())?;
        }
        Ok(())
    }
}

/// By [`AcmeSettings::certificate_name`]. A name is missing until the ledger has been asked for it.
type Identities = HashMap<String, Option<Arc<ServerIdentity>>>;

pub struct Issued {
    identities: watch::Sender<Identities>,
    challenges: Challenges,
    /// A listener has had `--acme`. Until then, nothing here does any work.
    is_used: AtomicBool,
    was_reloaded: AtomicBool,
    wake_renewal: Box<dyn Fn() + Send + Sync>,
}

impl Issued {
    pub fn new(store: Arc<Store>, wake_renewal: impl Fn() + Send + Sync + 'static) -> Issued {
        Issued {
            identities: watch::Sender::default(),
            challenges: Challenges::new(store),
            is_used: AtomicBool::new(false),
            was_reloaded: AtomicBool::new(false),
            wake_renewal: Box::new(wake_renewal),
        }
    }

    pub fn get(&self, name: &str) -> Option<Arc<ServerIdentity>> {
        self.identities.borrow().get(name).cloned().flatten()
    }

    /// Replaces them all.
    pub fn present(&self, identities: Identities) {
        self.identities.send_replace(identities);
    }

    /// Whether the configuration has been reloaded since this was last asked.
    pub fn take_reload(&self) -> bool {
        self.was_reloaded.swap(false, SeqCst)
    }

    pub fn follow_listeners(&self) {
        if self.is_used.load(SeqCst) {
            (self.wake_renewal)();
        }
    }

    pub(super) fn note_use(&self) {
        self.is_used.store(true, SeqCst);
    }

    pub(super) fn note_reload(&self) {
        self.was_reloaded.store(true, SeqCst);
        self.follow_listeners();
    }

    /// The server's side of a handshake. `None` if the client was a CA, which has had its answer.
    pub(super) async fn accept(
        &self,
        settings: &AcmeSettings,
        acceptor: &SslAcceptor,
        stream: TcpStream,
        client: SocketAddr,
    ) -> Result<Option<SslStream<TcpStream>>> {
        if tls_alpn::is_asked_for(&stream).await.unwrap_or(false) {
            return tls_alpn::answer(self.challenges.current().await?, stream, client).await.map(|()| None);
        }

        let name = settings.certificate_name();
        let mut identities = self.identities.subscribe();
        let _ = timeout(FIRST_READING, identities.wait_for(|identities| identities.contains_key(&name))).await;
        let Some(identity) = self.get(&name) else {
            let hosts = settings.sorted_hosts().join(", ");
            refuse!(KeyUnavailable, "refused {client}: there is no TLS certificate for {hosts} yet; status says why");
        };

        let mut ssl = Ssl::new(acceptor.context())?;
        identity.present(&mut ssl)?;
        tls::accept(ssl, stream, client).await.map(Some)
    }

    /// The answer, if a request is for an HTTP-01 challenge. Anybody gets it, since a CA does not tell its addresses.
    pub async fn answer_http(&self, method: &Method, path: &str) -> Option<(StatusCode, String)> {
        let token =
            path.strip_prefix(HTTP_CHALLENGES).filter(|_| method == Method::GET && self.is_used.load(SeqCst))?;
        let Ok(challenges) = self.challenges.current().await else {
            return Some((StatusCode::SERVICE_UNAVAILABLE, "The ledger does not answer.".to_owned()));
        };
        Some(match challenges.iter().find(|open| open.kind == AcmeChallengeKind::Http && open.token == token) {
            Some(challenge) => (StatusCode::OK, challenge.key_authorization.clone()),
            None => (StatusCode::NOT_FOUND, "No such challenge is open.".to_owned()),
        })
    }
}
