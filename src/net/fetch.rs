//! One small HTTP exchange with a server that is no partner, bounded in time and size.
//!
//! It carries none of the settings' logins, headers or client certificates, and follows no redirect. Each exchange
//! has a connection of its own, so a request is never sent twice.

use super::{
    client::{Client, Outgoing, Route},
    tls::TlsFiles,
};
use crate::{
    base::{
        fault::{PeerRole, Result, refuse},
        text,
    },
    model::{Endpoint, address::show_url, settings::Settings},
    protocol::mime::Headers,
    registry::Config,
};
use hyper::Method;
use std::{path::PathBuf, sync::Arc, time::Duration};
use url::Url;

const USUAL_TIMEOUT: Duration = Duration::from_secs(30);
const USUAL_MAX_SIZE: usize = 1 << 20;

pub struct Fetch {
    pub method: Method,
    pub url: Url,
    /// What errors call the server.
    pub role: PeerRole,
    pub headers: Headers,
    pub body: Vec<u8>,
    /// Without it, the system's roots are trusted.
    pub ca: Option<PathBuf>,
    pub proxy: Option<Url>,
    /// For all of it, from the name look-up to the answer's last byte.
    pub timeout: Duration,
    /// A longer body is an error.
    pub max_size: usize,
}

/// A whole answer, whatever its status.
pub struct Fetched {
    pub status: u16,
    pub headers: Headers,
    pub body: Vec<u8>,
}

impl Fetch {
    pub fn get(role: PeerRole, url: Url) -> Fetch {
        Fetch {
            method: Method::GET,
            url,
            role,
            headers: Headers::default(),
            body: Vec::new(),
            ca: None,
            proxy: None,
            timeout: USUAL_TIMEOUT,
            max_size: USUAL_MAX_SIZE,
        }
    }

    pub fn post(role: PeerRole, url: Url, content_type: &str, body: Vec<u8>) -> Fetch {
        let headers = Headers::default().with("Content-Type", content_type);
        Fetch { method: Method::POST, headers, body, ..Fetch::get(role, url) }
    }

    pub async fn send(self, config: &Arc<Config>) -> Result<Fetched> {
        let route = self.route()?;
        let Fetch { url, role, headers, body, timeout, max_size, .. } = self;

        let client = Client::default();
        let exchange = client.exchange(config, &route, headers.with("Connection", "close"), Outgoing::bytes(body));
        let ended = tokio::time::timeout(timeout, exchange).await;
        client.forget();

        let Ok(answered) = ended else {
            refuse!(SocketRead, "{role} at {} has not answered in {}", show_url(&url), text::show_time(timeout));
        };
        let answer = answered.map_err(|failure| failure.fault)?;
        if answer.wire.body.len() > max_size {
            let limit = text::byte_size(max_size as u64);
            refuse!(TooLarge, "the answer of {role} at {} is larger than {limit}", show_url(&url));
        }
        match answer.cut {
            Some(fault) => Err(fault),
            None => Ok(Fetched { status: answer.status, headers: answer.wire.headers, body: answer.wire.body }),
        }
    }

    fn route(&self) -> Result<Route> {
        if !matches!(self.url.scheme(), "http" | "https") {
            refuse!(BadUrl, "{} is no http:// or https:// URL", show_url(&self.url));
        }

        // The steps' own time-outs name options that are for partners, so none may run out first.
        let never_first = self.timeout.saturating_add(Duration::from_secs(1));
        Ok(Route {
            method: self.method.clone(),
            role: self.role,
            proxy: self.proxy.clone(),
            tls: TlsFiles::trusting(self.ca.as_deref()),
            reuses_connections: false,
            max_answer: self.max_size.saturating_add(1),
            connect_timeout: never_first,
            first_send: never_first,
            next_send: never_first,
            first_receive: never_first,
            next_receive: never_first,
            ..Route::to(&Endpoint::bare(self.url.clone()), Settings::defaults())?
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::fault::Cause;
    use tokio::{
        io::{AsyncReadExt, AsyncWriteExt},
        net::TcpListener,
    };

    /// Fetches at most five bytes from a server that writes `answer` and then keeps the connection open.
    async fn fetch_from(answer: &[u8], timeout: Duration) -> Result<Fetched> {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}/", listener.local_addr().unwrap()).parse().unwrap();
        let serve = async {
            let (mut stream, _) = listener.accept().await.unwrap();
            let mut request = Vec::new();
            while !request.ends_with(b"\r\n\r\n") {
                request.push(stream.read_u8().await.unwrap());
            }
            stream.write_all(answer).await.unwrap();
            std::future::pending().await
        };

        let config = Arc::new(Config::new(PathBuf::new()));
        let fetch = Fetch { timeout, max_size: 5, ..Fetch::get(PeerRole::AcmeServer, url) };
        tokio::select! {
            fetched = fetch.send(&config) => fetched,
            never = serve => never,
        }
    }

    #[tokio::test]
    async fn an_answer_is_whole_or_an_error() {
        let whole = fetch_from(b"HTTP/1.1 404 No\r\nContent-Length: 5\r\n\r\n12345", USUAL_TIMEOUT).await.unwrap();
        assert_eq!((whole.status, &whole.body[..]), (404, &b"12345"[..]));

        let long = fetch_from(b"HTTP/1.1 200 OK\r\nContent-Length: 900\r\n\r\n123456", USUAL_TIMEOUT).await;
        assert_eq!(long.err().map(|fault| fault.cause), Some(Cause::TooLarge));

        let stalled = fetch_from(b"HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\n12", Duration::from_millis(50)).await;
        assert_eq!(stalled.err().map(|fault| fault.cause), Some(Cause::SocketRead));
    }
}
