//! Posting to a partner. It knows how far a request got, since that decides between `failed`
//! (it never left) and `unconfirmed` (the partner may have it).

pub use super::outgoing::{Growth, Outgoing};

use super::{
    auth::{self, Login, Tokens},
    connect::{self, Target},
    outgoing::Sending,
    pool::{Link, Pool},
    spelling,
    tls::{self, TlsFiles},
};
use crate::{
    base::{
        fault::{Cause, Fault, OsError, PeerRole, Problem, Result, TlsFailure, Wait, openssl_reason},
        log::{self, lock},
    },
    model::{
        Endpoint,
        address::{Scheme, show_url},
        settings::Settings,
    },
    protocol::{as2::mdn::Wire, mime::Headers},
    registry::Config,
};
use http_body_util::BodyExt;
use hyper::{body::Incoming, client::conn::http1};
use openssl::ssl::SslConnector;
use std::{
    io,
    net::SocketAddr,
    sync::{
        Arc, Mutex,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};
use tokio::time::{Instant, sleep_until, timeout};
use tokio_util::task::AbortOnDropHandle;
use url::{Position, Url};

/// TLS files are read again after this.
const CONNECTOR_LIFE: Duration = Duration::from_secs(60);
const MAX_CONNECTORS: usize = 256;
/// This many `102 Processing` answers prolong the wait for one request.
const MAX_INTERIM: u64 = 720;
const REQUEST_TIMEOUT: u16 = 408;
const MAX_ANSWER: usize = 1 << 20;
/// What the wait for an answer may grow by, at a second a MiB.
const LONGEST_CHECK: u64 = 64 * 1024;

/// How to reach one URL.
#[derive(Clone)]
pub struct Route {
    pub url: Url,
    /// What errors call the server.
    pub role: PeerRole,
    pub proxy: Option<Url>,
    pub via: Option<super::via::Via>,
    pub tls: TlsFiles,
    /// It is asked before each request, since a connection may outlast its certificate.
    pub server_check: Option<Arc<dyn tls::PeerCheck>>,
    pub login: Option<Login>,
    pub chunked: bool,
    pub method: hyper::Method,
    /// A request on a kept connection goes again, from its start, if that connection breaks.
    pub reuses_connections: bool,
    /// A 2xx whose body breaks off is an [`Answer`], for the caller to judge, and not a [`Failure`].
    pub takes_cut_answer: bool,
    /// Reading an answer's body stops once it has this many bytes.
    pub max_answer: usize,
    pub connect_timeout: Duration,
    pub first_send: Duration,
    pub next_send: Duration,
    pub first_receive: Duration,
    pub next_receive: Duration,
}

impl Route {
    /// The login and the client certificate are the endpoint's alone, whatever `settings` have.
    pub fn to(endpoint: &Endpoint, settings: &Settings) -> Result<Route> {
        let url = endpoint.url();
        let credential = endpoint.credential();
        Ok(Route {
            url: url.clone(),
            proxy: settings.http.proxy.clone(),
            role: PeerRole::Partner,
            via: None,
            server_check: None,
            method: hyper::Method::POST,
            reuses_connections: true,
            takes_cut_answer: false,
            max_answer: MAX_ANSWER,
            tls: TlsFiles::client(settings, &credential.tls),
            login: Login::new(url, &credential.login)?,
            chunked: settings.http.is_chunked,
            connect_timeout: settings.timeouts.connect,
            first_send: settings.timeouts.first_send,
            next_send: settings.timeouts.next_send,
            first_receive: settings.timeouts.first_receive,
            next_receive: settings.timeouts.next_receive,
        })
    }

    pub fn uses_tls(&self) -> bool {
        Scheme::of(&self.url).uses_tls()
    }

    pub fn target(&self) -> Target<'_> {
        Target { url: &self.url, role: self.role }
    }

    /// The proxy, or else the server itself.
    pub fn first_hop(&self) -> Target<'_> {
        self.proxy.as_ref().map_or(self.target(), |url| Target { url, role: PeerRole::Proxy })
    }

    fn timed_out(&self, wait: Wait, limit: Duration) -> Fault {
        Problem::TimedOut { peer: self.target().peer(), wait, limit }.into()
    }
}

pub struct Answer {
    pub status: u16,
    pub wire: Wire,
    pub local: SocketAddr,
    pub peer: SocketAddr,
    /// The request has gone twice, and the copy that got no answer may have arrived.
    pub follows_doubt: bool,
    /// Why the body may lack its end.
    pub cut: Option<Fault>,
}

pub struct Failure {
    pub fault: Fault,
    /// All the bytes left, so the partner may have the message.
    pub may_have_arrived: bool,
}

impl From<Fault> for Failure {
    fn from(fault: Fault) -> Self {
        Failure { fault, may_have_arrived: false }
    }
}

/// How a request on one connection has failed.
enum Miss {
    /// The connection had closed before any of the request was written.
    Unsent(Fault),
    /// The connection closed without a word. If it was a kept one, the server may have been closing it already.
    Dropped(Failure),
    Failed(Failure),
}

impl From<Miss> for Failure {
    fn from(miss: Miss) -> Failure {
        match miss {
            Miss::Unsent(fault) => fault.into(),
            Miss::Dropped(failure) | Miss::Failed(failure) => failure,
        }
    }
}

#[derive(Default)]
pub struct Client {
    pool: Pool,
    connectors: Mutex<Vec<Connector>>,
    tokens: Tokens,
}

struct Connector {
    files: TlsFiles,
    context: SslConnector,
    made: Instant,
}

impl Client {
    /// Bounds the idle connections to all hosts together. The oldest is closed first.
    pub fn keep_idle_at_most(&self, connections: usize) {
        self.pool.set_max_idle(connections);
    }

    #[cfg(test)]
    pub fn idle_connections(&self) -> usize {
        self.pool.idle_connections()
    }

    /// Drops connections, TLS contexts and tokens, so that changed files and settings count.
    pub fn forget(&self) {
        self.pool.clear();
        lock(&self.connectors).clear();
        self.tokens.clear();
    }

    pub async fn post(
        &self,
        config: &Arc<Config>,
        route: &Route,
        headers: &Headers,
        body: Outgoing,
    ) -> Result<Answer, Failure> {
        let with_login = |value: &str| headers.clone().with("Authorization", value);
        match &route.login {
            None => self.exchange(config, route, headers.clone(), body).await,
            Some(Login::Basic(value)) => self.exchange(config, route, with_login(value), body).await,
            Some(Login::OAuth(oauth)) => {
                let token = self.tokens.get(self, config, route, oauth, None).await?;
                let answer = self.exchange(config, route, with_login(&token), body.clone()).await?;
                if answer.status != 401 {
                    return Ok(answer);
                }
                let again = async {
                    let token = self.tokens.get(self, config, route, oauth, Some(&token)).await?;
                    self.exchange(config, route, with_login(&token), body).await
                };
                with_doubt(again.await, answer.follows_doubt)
            }
        }
    }

    /// Some servers close each connection after its answer without saying so. A request that runs into
    /// that goes again at once, on a new connection.
    pub(super) async fn exchange(
        &self,
        config: &Arc<Config>,
        route: &Route,
        headers: Headers,
        body: Outgoing,
    ) -> Result<Answer, Failure> {
        let kept = if route.reuses_connections { self.pool.take(route).await } else { None };
        let mut dropped = None;
        if let Some(link) = kept {
            match self.send_on(link, route, headers.clone(), body.clone()).await {
                Ok(answer) if answer.status == REQUEST_TIMEOUT => {
                    dropped = Some(Cause::HttpStatus.because("HTTP 408 came on a kept connection").into());
                }
                Ok(answer) => return Ok(answer),
                Err(Miss::Unsent(_)) => {}
                Err(Miss::Dropped(failure)) => dropped = Some(failure),
                Err(Miss::Failed(failure)) => return Err(failure),
            }
        }

        let on_new_connection = async {
            body.sent.store(0, Relaxed);
            let link = self.connect(config, route).await?;
            // Only now is it known that the server has not simply gone down.
            if let Some(Failure { fault, .. }) = &dropped {
                self.pool.stop_reusing(route);
                log::warning!(
                    "HPOS",
                    log::AGENT,
                    "{} has closed a connection that it had left open ({}); the request goes again, and each now gets a new connection",
                    &route.url[Position::BeforeHost..Position::AfterPort],
                    fault.text
                );
            }
            Ok(self.send_on(link, route, headers, body).await?)
        };
        with_doubt(on_new_connection.await, dropped.is_some_and(|failure| failure.may_have_arrived))
    }

    async fn send_on(&self, mut link: Link, route: &Route, headers: Headers, body: Outgoing) -> Result<Answer, Miss> {
        if let Some(server_check) = &route.server_check {
            server_check.check(&link.chain).await.map_err(|fault| Miss::Failed(fault.into()))?;
        }

        let sent = body.sent.clone();
        let len = body.len;
        let response = await_head(&mut link, route, headers, body).await?;

        let (head, incoming) = response.into_parts();
        let mut wire = Wire { headers: spelling::read(&head.headers), body: Vec::new() };
        let cut = match read_body(route, incoming, &mut wire.body).await {
            Ok(()) => None,
            Err(fault) if head.status.is_success() && !route.takes_cut_answer => {
                return Err(Miss::Failed(Failure { fault, may_have_arrived: true }));
            }
            Err(fault) => Some(fault),
        };

        let Link { local, peer, .. } = link;
        if cut.is_none() && wire.body.len() < route.max_answer && sent.load(Relaxed) == len {
            self.pool.keep(route, link);
        }
        let cut = cut.filter(|_| !has_last_boundary(&wire));
        Ok(Answer { status: head.status.as_u16(), wire, local, peer, follows_doubt: false, cut })
    }

    async fn connector(&self, config: &Arc<Config>, files: &TlsFiles) -> Result<SslConnector> {
        {
            let mut connectors = lock(&self.connectors);
            connectors.retain(|connector| connector.made.elapsed() < CONNECTOR_LIFE);
            if let Some(connector) = connectors.iter().find(|connector| connector.files == *files) {
                return Ok(connector.context.clone());
            }
        }

        let config = config.clone();
        let to_read = files.clone();
        let context =
            tokio::task::spawn_blocking(move || to_read.connector(&config)).await.map_err(io::Error::from)??;

        let mut connectors = lock(&self.connectors);
        connectors.insert(0, Connector { files: files.clone(), context: context.clone(), made: Instant::now() });
        connectors.truncate(MAX_CONNECTORS);
        Ok(context)
    }

    async fn connect(&self, config: &Arc<Config>, route: &Route) -> Result<Link> {
        let connector = if route.uses_tls() { Some(self.connector(config, &route.tls).await?) } else { None };
        let (connect::Connected { stream, local, peer }, chain) = connect::connect(route, connector).await?;
        let mut builder = http1::Builder::new();
        builder
            .title_case_headers(true)
            .allow_obsolete_multiline_headers_in_responses(true)
            .allow_spaces_after_header_name_in_responses(true);
        let handshake =
            builder.ignore_invalid_headers_in_responses(true).handshake(hyper_util::rt::TokioIo::new(stream)).await;
        let (sender, connection) =
            handshake.map_err(|error| broken(route, &error, Some(Progress { sent: 0, total: 1 })))?;
        // The connection's errors reach the request that is using it.
        let driver = tokio::spawn(async { drop(connection.await) });
        Ok(Link { sender, local, peer, chain, _driver: AbortOnDropHandle::new(driver) })
    }
}

/// Adds the doubt that an earlier copy of the request has left.
fn with_doubt(mut result: Result<Answer, Failure>, in_doubt: bool) -> Result<Answer, Failure> {
    match &mut result {
        Ok(answer) => answer.follows_doubt |= in_doubt,
        Err(failure) => failure.may_have_arrived |= in_doubt,
    }
    result
}

/// Sends the request, and waits until its answer begins.
async fn await_head(
    link: &mut Link,
    route: &Route,
    headers: Headers,
    body: Outgoing,
) -> Result<hyper::Response<Incoming>, Miss> {
    let sent = body.sent.clone();
    let len = body.len;
    let failure = |fault| Failure { fault, may_have_arrived: sent.load(Relaxed) == len };
    sent.store(0, Relaxed);

    let moved = Arc::new(Mutex::new(Instant::now()));
    let sending = Sending::new(body, route.chunked, moved.clone());
    let mut request = request(route, headers, sending).await.map_err(|fault| Miss::Failed(fault.into()))?;

    // A partner that says 102 Processing gets more time, but not for ever.
    let interim_answers = Arc::new(AtomicU64::new(0));
    let heard = moved.clone();
    let count = interim_answers.clone();
    hyper::ext::on_informational(&mut request, move |_| {
        if count.fetch_add(1, Relaxed) < MAX_INTERIM {
            *lock(&heard) = Instant::now();
        }
    });

    let mut error = tokio::select! {
        result = link.sender.try_send_request(request) => match result {
            Ok(response) => return Ok(response),
            Err(error) => error,
        },
        fault = stalled(route, &sent, len, &moved) => return Err(Miss::Failed(failure(fault))),
    };
    let is_unsent = error.take_message().is_some();
    let error = error.into_error();
    let progress = Progress { sent: sent.load(Relaxed), total: len };
    let fault = broken(route, &error, Some(progress).filter(|progress| progress.sent < len));

    Err(if let Some(fault) = tls::errors_behind(&error).and_then(tls::key_fault) {
        // A server that asks for our certificate after the handshake takes no request without it.
        Miss::Failed(fault.into())
    } else if is_unsent {
        Miss::Unsent(fault)
    } else if tls::failure_behind(&error) == Some(TlsFailure::OurCertificateRefused) {
        // With TLS 1.3, that refusal arrives only after we have written.
        Miss::Failed(fault.into())
    } else if error.is_parse() || error.is_user() || interim_answers.load(Relaxed) > 0 {
        Miss::Failed(failure(fault))
    } else {
        Miss::Dropped(failure(fault))
    })
}

/// Reads up to about the route's `max_answer` bytes. After an error, `body` has those that came.
async fn read_body(route: &Route, mut incoming: Incoming, body: &mut Vec<u8>) -> Result<()> {
    // However slowly it trickles, an answer ends.
    let deadline = Instant::now() + route.first_receive + route.next_receive;
    while body.len() < route.max_answer {
        let patience = route.next_receive.min(deadline.saturating_duration_since(Instant::now()));
        match timeout(patience, incoming.frame()).await {
            Ok(None) => break,
            Ok(Some(Ok(frame))) => body.extend_from_slice(frame.data_ref().map_or(&[], |data| data)),
            Ok(Some(Err(error))) => return Err(broken(route, &error, None)),
            Err(_) => return Err(route.timed_out(Wait::RestOfAnswer, route.next_receive)),
        }
    }
    Ok(())
}

/// A multipart body shows by itself that it is whole, however its connection has ended.
fn has_last_boundary(wire: &Wire) -> bool {
    let Some(media) = wire.headers.media_type() else { return false };
    let Some(boundary) = media.parameter("boundary") else { return false };
    memchr::memmem::find(&wire.body, format!("\n--{boundary}--").as_bytes()).is_some()
}

async fn request(route: &Route, given: Headers, body: Sending) -> Result<hyper::Request<Sending>> {
    let url = &route.url;
    let host = &url[Position::BeforeHost..Position::AfterPort];
    let mut headers =
        Headers::default().with("Host", host).with("User-Agent", concat!("p2pagent/", env!("CARGO_PKG_VERSION")));
    for (name, _) in given.iter() {
        headers.remove(name);
    }
    headers.extend(given);
    if !body.chunked && route.method == hyper::Method::POST {
        headers.push("Content-Length", body.body.len.to_string());
    }

    let mut target = url[Position::BeforePath..Position::AfterQuery].to_owned();
    if let Some(proxy) = route.proxy.as_ref().filter(|_| !route.uses_tls()) {
        target = format!("http://{host}{target}");
        if let Some(login) = auth::from_url(proxy) {
            headers.push("Proxy-Authorization", login);
        }
    }

    let mut request = hyper::Request::builder()
        .method(route.method.clone())
        .uri(target)
        .body(body)
        .map_err(|error| Cause::BadUrl.because(format!("{}: {error}", show_url(url))))?;
    let spelt = spelling::spell(&headers).await;
    *request.headers_mut() = spelt.fields;
    *request.extensions_mut() = spelt.extensions;
    Ok(request)
}

/// Ends once the request has not moved for as long as its phase allows.
async fn stalled(route: &Route, sent: &AtomicU64, len: u64, moved: &Mutex<Instant>) -> Fault {
    loop {
        let wait = match sent.load(Relaxed) {
            sent if sent == len => Wait::Answer,
            0 => Wait::FirstSend,
            _ => Wait::NextSend,
        };
        let patience = match wait {
            // The partner needs time to check a large message, and socket buffers may still hold its end.
            Wait::Answer => route.first_receive + Duration::from_secs(LONGEST_CHECK.min(len >> 20)),
            Wait::FirstSend => route.first_send,
            _ => route.next_send,
        };

        let now = Instant::now();
        let deadline = *lock(moved) + patience;
        if deadline <= now {
            return route.timed_out(wait, patience);
        }
        // The next phase may be less patient than this one.
        sleep_until(deadline.min(now + route.first_receive.min(route.next_send))).await;
    }
}

/// How much of a request's body has left.
struct Progress {
    sent: u64,
    total: u64,
}

/// `unfinished` is given if the connection broke before all of the request had left.
fn broken(route: &Route, error: &hyper::Error, unfinished: Option<Progress>) -> Fault {
    let mut root: &(dyn std::error::Error + 'static) = error;
    while let Some(source) = root.source() {
        root = source;
    }
    let detail = tls::errors_behind(error).map_or_else(|| root.to_string(), openssl_reason);

    let problem = match unfinished {
        _ if error.is_parse() => Problem::NotHttp { detail },
        Some(Progress { sent, total }) => Problem::RequestCut { sent, total, detail },
        None => Problem::AnswerCut { detail },
    };
    let fault = Fault::from(problem).with_peer(route.target().peer());
    match root.downcast_ref::<io::Error>() {
        // A lack of memory must not make a request that has left look like one that never did.
        Some(error) if !OsError::of(error).is_exhaustion() => fault.with_os_error(error),
        _ => fault,
    }
}
