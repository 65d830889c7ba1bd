//! One connection of the HTTP server, from its handshake to its close.

use super::{
    Connection, ConnectionLimits, Handler, Request, Response,
    heads::{Heads, MAX_HEADERS},
};
use crate::{
    base::{
        fault::{Cause, Fault},
        log, text,
    },
    net::{listeners::Listener, proxied::Remote, spelling, tls},
    protocol::{as2::mdn::Wire, mime::Headers},
};
use http_body_util::Full;
use hyper::{
    body::{Bytes, Incoming},
    server::conn::http1,
};
use hyper_util::rt::TokioIo;
use std::{
    convert::Infallible,
    net::SocketAddr,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};
use tokio::{
    io::{AsyncRead, AsyncWrite, AsyncWriteExt},
    net::TcpStream,
    time::{Instant, sleep, sleep_until, timeout, timeout_at},
};
use tokio_util::sync::CancellationToken;

/// How long a refused request may go on arriving, so that its sender gets to read the answer.
const LINGER: Duration = Duration::from_secs(10);

const _: () = assert!(MAX_HEADERS <= 100, "hyper's own limit, which it keeps off the heap");

pub(super) struct Session<H> {
    pub handler: Arc<H>,
    pub listener: Option<Arc<Listener>>,
    pub connection: Arc<Connection>,
    pub remote: Remote,
    pub client_chain: Option<Arc<tls::PeerChain>>,
    pub local: SocketAddr,
    pub limits: ConnectionLimits,
    pub stop: CancellationToken,
}

/// Why no more requests are read.
enum Ending {
    Closed,
    Silent,
    Broken(hyper::Error),
}

impl<H: Handler> Session<H> {
    pub async fn run(mut self, mut stream: TcpStream) {
        let _ = stream.set_nodelay(true);
        let Some(listener) = self.listener.clone() else { return self.http(stream).await };
        let deadline = Instant::now() + self.limits.first_receive;

        let greeting = timeout_at(deadline, listener.greet(&mut stream, self.remote.address));
        let Some(Ok(Some(remote))) = self.stop.run_until_cancelled(greeting).await else { return };
        self.remote = remote;
        let Some(tls) = listener.tls() else { return self.http(stream).await };

        let peer = remote.address;
        let handshake = timeout_at(deadline, listener.secure(&tls, stream, peer));
        match self.stop.run_until_cancelled(handshake).await {
            Some(Ok(Ok(None))) => {}
            Some(Ok(Ok(Some(stream)))) => {
                self.client_chain = stream.ssl().peer_certificate().map(|_| Arc::new(tls::PeerChain::of(stream.ssl())));
                Box::pin(self.http(stream)).await
            }
            Some(Ok(Err(fault))) => log::warning!("HPIM", log::AGENT, "{}", fault.text),
            _ => log::debug!("HPIM", log::AGENT, "{peer}: no TLS handshake (--first-receive-timeout)"),
        }
    }

    pub async fn http<S: AsyncRead + AsyncWrite + Unpin + Send + 'static>(&self, stream: S) {
        let heads = Heads::new(stream, self.limits.header_size);
        let wants_interim = heads.wants_interim.clone();
        let service = hyper::service::service_fn(|request| Box::pin(self.answer(request, wants_interim.clone())));
        let mut http = self.builder().serve_connection(TokioIo::new(heads), service);

        let idle_since = || self.connection.idle_since().unwrap_or_else(Instant::now);
        let mut is_stopping = false;
        let ending = loop {
            tokio::select! {
                biased;
                result = std::future::poll_fn(|cx| http.poll_without_shutdown(cx)) => {
                    break result.map_or_else(Ending::Broken, |()| Ending::Closed);
                }
                () = self.stop.cancelled(), if !is_stopping => {
                    is_stopping = true;
                    Pin::new(&mut http).graceful_shutdown();
                }
                () = sleep_until(idle_since() + self.limits.first_receive) => {
                    if idle_since().elapsed() >= self.limits.first_receive {
                        break Ending::Silent;
                    }
                }
            }
        };

        let heads = http.into_parts().io.into_inner();
        let _ = timeout(LINGER, self.close(heads, ending)).await;
    }

    fn builder(&self) -> http1::Builder {
        let buffer = self.limits.header_size * 2 + 256 * 1024;
        let mut builder = http1::Builder::new();
        builder
            .half_close(true)
            .title_case_headers(true)
            .writev(false)
            .header_read_timeout(None)
            .max_buf_size(buffer)
            .max_header_size(buffer);
        builder
    }

    /// Answers a request that hyper never saw, and reads on while the client may still be sending.
    async fn close<S: AsyncRead + AsyncWrite + Unpin>(
        &self,
        mut heads: Heads<S>,
        ending: Ending,
    ) -> std::io::Result<()> {
        let peer = self.remote.address;
        let is_mid_request = heads.is_mid_request();
        match ending {
            Ending::Silent if is_mid_request => {
                let why = "the request's headers did not come in time (--first-receive-timeout)";
                heads.refusal = Some(Cause::TooSlow.because(why));
            }
            Ending::Broken(error) if error.is_parse() => {
                log::error!("HPIS", log::AGENT, "refused {peer}: the request is not valid HTTP: {error}")
            }
            _ => {}
        }

        if let Some(fault) = &heads.refusal {
            log::error!("HPIS", log::AGENT, "refused {peer}: {fault}");
            heads.stream.write_all(&raw_refusal(fault)).await?;
        }
        heads.stream.shutdown().await?;
        if is_mid_request {
            self.stop.run_until_cancelled(tokio::io::copy(&mut heads.stream, &mut tokio::io::sink())).await;
        }
        Ok(())
    }

    fn answer(
        &self,
        request: hyper::Request<Incoming>,
        wants_interim: Arc<AtomicBool>,
    ) -> impl Future<Output = Result<hyper::Response<Full<Bytes>>, Infallible>> + use<H> {
        let connection = self.connection.clone();
        connection.set_reading();

        let (parts, body) = request.into_parts();
        let headers = spelling::read(&parts.headers);
        let is_chunked = parts.headers.contains_key("transfer-encoding");
        let knows_interim = parts.version == hyper::Version::HTTP_11 && announces_reliability(&headers);
        let processing = self.limits.processing;

        let client = match &self.listener {
            Some(listener) => listener.client(self.remote, || &headers),
            None => Ok(self.remote.address),
        };
        let request = Request {
            method: parts.method,
            target: parts.uri.to_string(),
            headers,
            body,
            peer: self.remote.address,
            client,
            client_chain: self.client_chain.clone(),
            local: self.local,
            connection: connection.clone(),
        };
        if let Some(listener) = &self.listener {
            listener.requests.fetch_add(1, Relaxed);
        }
        let handling = handle(self.handler.clone(), self.listener.clone(), request);

        async move {
            let mut handling = std::pin::pin!(handling);
            let mut response = loop {
                tokio::select! {
                    biased;
                    response = &mut handling => break response,
                    // hyper flushes after it has polled this.
                    () = async { sleep(processing).await }, if knows_interim => wants_interim.store(true, Relaxed),
                }
            };
            if is_chunked {
                response.wire.headers.push("Connection", "close");
            }

            let response = for_hyper(response).await;
            connection.set_idle();
            Ok(response)
        }
    }
}

/// A CA's challenge is answered by the listener itself.
async fn handle<H: Handler>(handler: Arc<H>, listener: Option<Arc<Listener>>, request: Request) -> Response {
    if let Some(listener) = &listener
        && let Some((status, body)) = listener.issued.answer_http(&request.method, &request.target).await
    {
        let headers = Headers::default().with("Content-Type", "text/plain");
        return Response { status: status.as_u16(), wire: Wire { headers, body: body.into_bytes() } };
    }
    handler.handle(listener.map(|listener| listener.listen()), request).await
}

/// Many clients take a `102 Processing` for the answer, so it goes only to those that say that they know it.
fn announces_reliability(headers: &Headers) -> bool {
    headers.get("EDIINT-Features").is_some_and(|features| features.to_ascii_lowercase().contains("as2-reliability"))
}

async fn for_hyper(Response { status, wire: Wire { mut headers, body } }: Response) -> hyper::Response<Full<Bytes>> {
    // The answer to HEAD may have a length of its own.
    if !body.is_empty() || headers.raw("Content-Length").is_none() {
        headers.push("Content-Length", body.len().to_string());
    }
    let spelt = spelling::spell(&headers).await;

    let mut response = hyper::Response::new(Full::from(body));
    *response.status_mut() = hyper::StatusCode::from_u16(status).unwrap_or_default();
    *response.headers_mut() = spelt.fields;
    *response.extensions_mut() = spelt.extensions;
    response
}

/// A whole answer, for a connection that hyper does not serve.
pub(super) fn raw_refusal(fault: &Fault) -> Vec<u8> {
    let status = hyper::StatusCode::from_u16(fault.cause.status()).unwrap_or_default();
    let retry = if fault.cause.is_local() { "Retry-After: 5\r\n" } else { "" };
    let body = format!("{}\r\n", text::ascii(&fault.to_string()));
    let head = format!("HTTP/1.1 {status}\r\nContent-Type: text/plain\r\nContent-Length: {}\r\n{retry}", body.len());
    format!("{head}Connection: close\r\n\r\n{body}").into_bytes()
}
