//! Posting to a partner. It knows how far a request got, since that decides between `failed`
//! (it never left) and `unconfirmed` (the partner may have it).

pub use super::outgoing::{Growth, Outgoing};

use super::{
    auth::{self, Login, Tokens},
    connect,
    outgoing::Sending,
    spelling,
    tls::TlsFiles,
};
use crate::{
    as2::receipt::Wire,
    command::{Layers, table, values},
    config::Config,
    fault::{Cause, Fault, Result},
    log::lock,
    mime::Headers,
};
use http_body_util::BodyExt;
use hyper::client::conn::http1;
use openssl::ssl::SslConnector;
use std::{
    collections::HashMap,
    io,
    net::SocketAddr,
    sync::{
        Arc, Mutex,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};
use tokio::time::{Instant, sleep, sleep_until, timeout};
use tokio_util::task::AbortOnDropHandle;
use url::{Position, Url};

/// Shorter than servers commonly keep a connection, so that we seldom write into one that is closing.
const IDLE_LIFE: Duration = Duration::from_millis(1500);
/// TLS files are read again after this.
const CONNECTOR_LIFE: Duration = Duration::from_secs(60);
const MAX_INTERIM: u64 = 720;
const MAX_ANSWER: usize = 1 << 20;
/// What the wait for an answer may grow by, at a second a MiB.
const LONGEST_CHECK: u64 = 64 * 1024;

/// How to reach one URL.
#[derive(Clone)]
pub struct Route {
    pub url: Url,
    pub proxy: Option<Url>,
    pub via: Option<super::via::Via>,
    pub tls: TlsFiles,
    pub login: Option<Login>,
    pub chunked: bool,
    pub method: hyper::Method,
    pub connect_timeout: Duration,
    pub first_send: Duration,
    pub next_send: Duration,
    pub first_receive: Duration,
    pub next_receive: Duration,
}

impl Route {
    pub fn new(url: &Url, options: Layers) -> Result<Route> {
        Ok(Route {
            url: url.clone(),
            proxy: options.get(table::PROXY).cloned(),
            via: None,
            method: hyper::Method::POST,
            tls: TlsFiles::new(options, table::TLS_CA),
            login: Login::new(url, options)?,
            chunked: options.value(table::CHUNKED),
            connect_timeout: options.value(table::CONNECT_TIMEOUT),
            first_send: options.value(table::FIRST_SEND),
            next_send: options.value(table::NEXT_SEND),
            first_receive: options.value(table::FIRST_RECEIVE),
            next_receive: options.value(table::NEXT_RECEIVE),
        })
    }

    fn is_https(&self) -> bool {
        self.url.scheme() == "https"
    }

    /// Routes with the same key and TLS files can share connections.
    fn pool_key(&self) -> String {
        let (proxy, via) =
            (self.proxy.as_ref().map_or("", Url::as_str), self.via.as_ref().map_or("", |via| via.name()));
        format!("{} {proxy} {via}", &self.url[..Position::BeforePath])
    }
}

pub struct Answer {
    pub status: u16,
    pub wire: Wire,
    pub local: SocketAddr,
    pub peer: SocketAddr,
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

struct Link {
    sender: http1::SendRequest<Sending>,
    tls: TlsFiles,
    local: SocketAddr,
    peer: SocketAddr,
    used: Instant,
    _driver: AbortOnDropHandle<()>,
}

#[derive(Default)]
struct Idle {
    links: HashMap<String, Vec<Link>>,
    sweeping: bool,
}

#[derive(Default)]
pub struct Client {
    idle: Arc<Mutex<Idle>>,
    connectors: Mutex<Vec<(TlsFiles, SslConnector, Instant)>>,
    tokens: Tokens,
}

impl Client {
    /// Drops connections, TLS contexts and tokens, so that changed files and settings count.
    pub fn forget(&self) {
        lock(&self.idle).links.clear();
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
                let token = self.tokens.get(self, config, route, oauth, Some(&token)).await?;
                self.exchange(config, route, with_login(&token), body).await
            }
        }
    }

    pub(super) async fn exchange(
        &self,
        config: &Arc<Config>,
        route: &Route,
        headers: Headers,
        body: Outgoing,
    ) -> Result<Answer, Failure> {
        let (sent, len, moved) = (body.sent.clone(), body.len, Arc::new(Mutex::new(Instant::now())));
        sent.store(0, Relaxed);
        let mut request = request(route, headers, Sending::new(body, route.chunked, moved.clone())).await?;
        // A partner that says 102 Processing gets more time, but not for ever.
        let (heard, count) = (moved.clone(), AtomicU64::new(0));
        hyper::ext::on_informational(&mut request, move |_| {
            if count.fetch_add(1, Relaxed) < MAX_INTERIM {
                *lock(&heard) = Instant::now();
            }
        });
        let failure = |fault| Failure { fault, may_have_arrived: sent.load(Relaxed) == len };
        let (link, response) = loop {
            let reused = self.reuse(route).await;
            let is_reused = reused.is_some();
            let mut link = match reused {
                Some(link) => link,
                None => self.connect(config, route).await?,
            };
            *lock(&moved) = Instant::now();
            let result = tokio::select! {
                result = link.sender.try_send_request(request) => result,
                fault = stalled(route, &sent, len, &moved) => return Err(failure(fault)),
            };
            match result.map_err(|mut error| (error.take_message(), error.into_error())) {
                Ok(response) => break (link, response),
                Err((Some(unsent), _)) if is_reused => request = unsent,
                Err((unsent, error)) => {
                    let fault = broken(&error, sent.load(Relaxed), len);
                    // With TLS 1.3, a server's refusal of our certificate arrives only after we have written.
                    let refused = unsent.is_some()
                        || (fault.text.contains("alert") && fault.text.contains("cert"))
                        || fault.text.contains("unknown ca");
                    return Err(if refused { fault.into() } else { failure(fault) });
                }
            }
        };
        let (parts, mut incoming) = response.into_parts();
        let mut wire = Wire { headers: spelling::read(&parts.headers), body: Vec::new() };
        let mut whole = false;
        // However slowly it trickles, an answer ends.
        let deadline = Instant::now() + route.first_receive + route.next_receive;
        while !whole && wire.body.len() < MAX_ANSWER {
            let fault = match timeout(
                route.next_receive.min(deadline.saturating_duration_since(Instant::now())),
                incoming.frame(),
            )
            .await
            {
                Ok(None) => {
                    whole = true;
                    continue;
                }
                Ok(Some(Ok(frame))) => {
                    wire.body.extend_from_slice(frame.data_ref().map_or(&[], |data| data));
                    continue;
                }
                Ok(Some(Err(error))) => broken(&error, len, len),
                Err(_) => Cause::SocketRead.because("the partner's answer stopped coming (--next-receive-timeout)"),
            };
            if parts.status.is_success() {
                return Err(Failure { fault, may_have_arrived: true });
            }
            break;
        }
        let answer = Answer { status: parts.status.as_u16(), wire, local: link.local, peer: link.peer };
        if whole && sent.load(Relaxed) == len {
            self.keep(route, link);
        }
        Ok(answer)
    }

    async fn reuse(&self, route: &Route) -> Option<Link> {
        loop {
            let mut link = {
                let mut idle = lock(&self.idle);
                let links = idle.links.get_mut(&route.pool_key())?;
                links.remove(links.iter().rposition(|link| link.tls == route.tls)?)
            };
            if link.used.elapsed() < IDLE_LIFE && matches!(timeout(IDLE_LIFE, link.sender.ready()).await, Ok(Ok(()))) {
                return Some(link);
            }
        }
    }

    fn keep(&self, route: &Route, link: Link) {
        let mut idle = lock(&self.idle);
        idle.links.entry(route.pool_key()).or_default().push(Link { used: Instant::now(), ..link });
        if std::mem::replace(&mut idle.sweeping, true) {
            return;
        }
        let shared = self.idle.clone();
        tokio::spawn(async move {
            while lock(&shared).sweeping {
                sleep(IDLE_LIFE).await;
                let mut idle = lock(&shared);
                idle.links.values_mut().for_each(|links| links.retain(|link| link.used.elapsed() < IDLE_LIFE));
                idle.links.retain(|_, links| !links.is_empty());
                if idle.links.is_empty() {
                    idle.sweeping = false;
                    return;
                }
            }
        });
    }

    async fn connector(&self, config: &Arc<Config>, files: &TlsFiles) -> Result<SslConnector> {
        lock(&self.connectors).retain(|(.., made)| made.elapsed() < CONNECTOR_LIFE);
        if let Some((_, connector, _)) = lock(&self.connectors).iter().find(|(other, ..)| other == files) {
            return Ok(connector.clone());
        }
        let (config, own) = (config.clone(), files.clone());
        let connector =
            tokio::task::spawn_blocking(move || own.connector(&config)).await.map_err(io::Error::from)??;
        lock(&self.connectors).push((files.clone(), connector.clone(), Instant::now()));
        Ok(connector)
    }

    async fn connect(&self, config: &Arc<Config>, route: &Route) -> Result<Link> {
        let connector = if route.is_https() { Some(self.connector(config, &route.tls).await?) } else { None };
        let connect::Connected { stream, local, peer } = connect::connect(route, connector).await?;
        let mut builder = http1::Builder::new();
        builder
            .title_case_headers(true)
            .allow_obsolete_multiline_headers_in_responses(true)
            .allow_spaces_after_header_name_in_responses(true);
        let handshake =
            builder.ignore_invalid_headers_in_responses(true).handshake(hyper_util::rt::TokioIo::new(stream)).await;
        let (sender, connection) = handshake.map_err(|error| broken(&error, 0, 1))?;
        // The connection's errors reach the request that is using it.
        let driver = tokio::spawn(async { drop(connection.await) });
        Ok(Link {
            sender,
            tls: route.tls.clone(),
            local,
            peer,
            used: Instant::now(),
            _driver: AbortOnDropHandle::new(driver),
        })
    }
}

async fn request(route: &Route, given: Headers, body: Sending) -> Result<hyper::Request<Sending>> {
    let (url, host) = (&route.url, &route.url[Position::BeforeHost..Position::AfterPort]);
    let mut headers =
        Headers::default().with("Host", host).with("User-Agent", concat!("p2pagent/", env!("CARGO_PKG_VERSION")));
    given.iter().for_each(|(name, _)| headers.remove(name));
    headers.extend(given);
    if !body.chunked && route.method == hyper::Method::POST {
        headers.push("Content-Length", body.body.len.to_string());
    }
    let mut target = url[Position::BeforePath..Position::AfterQuery].to_owned();
    if let Some(proxy) = route.proxy.as_ref().filter(|_| !route.is_https()) {
        target = format!("http://{host}{target}");
        auth::from_url(proxy).into_iter().for_each(|login| headers.push("Proxy-Authorization", login));
    }
    let mut request = hyper::Request::builder()
        .method(route.method.clone())
        .uri(target)
        .body(body)
        .map_err(|error| Cause::BadUrl.because(format!("{}: {error}", values::show_url(url))))?;
    (*request.headers_mut(), *request.extensions_mut()) = spelling::spell(&headers).await;
    Ok(request)
}

/// Ends once the request has not moved for as long as its phase allows.
async fn stalled(route: &Route, sent: &AtomicU64, len: u64, moved: &Mutex<Instant>) -> Fault {
    loop {
        // The partner needs time to check a large message, and socket buffers may still hold its end.
        let (patience, cause, text) = match sent.load(Relaxed) {
            n if n == len => (
                route.first_receive + Duration::from_secs(LONGEST_CHECK.min(len >> 20)),
                Cause::SocketRead,
                "no answer came in {} (--first-receive-timeout)",
            ),
            0 => (route.first_send, Cause::SocketWrite, "the partner took nothing for {} (--first-send-timeout)"),
            _ => (route.next_send, Cause::SocketWrite, "the partner took nothing more for {} (--next-send-timeout)"),
        };
        let (deadline, now) = (*lock(moved) + patience, Instant::now());
        if deadline <= now {
            return cause.because(text.replace("{}", &values::show_time(patience)));
        }
        // The next phase may be less patient than this one.
        sleep_until(deadline.min(now + route.first_receive.min(route.next_send))).await;
    }
}

fn broken(error: &hyper::Error, sent: u64, len: u64) -> Fault {
    let root = std::iter::successors(Some(error as &dyn std::error::Error), |error| error.source()).last();
    let reason = match root.and_then(|root| root.downcast_ref::<openssl::error::ErrorStack>()) {
        Some(stack) => crate::fault::openssl_reason(stack),
        None => root.map_or_else(String::new, ToString::to_string),
    };
    match () {
        () if error.is_parse() => {
            Cause::SocketRead.because(format!("the answer is not HTTP ({reason}); check the URL's scheme and port"))
        }
        () if sent < len => {
            Cause::SocketWrite.because(format!("the connection broke after {sent} of {len} bytes: {reason}"))
        }
        () => Cause::SocketRead.because(format!("the connection broke before the whole answer came: {reason}")),
    }
}
