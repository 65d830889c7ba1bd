//! One signed request. It runs on the runtime while its caller reads or writes the next, and is tried again if the
//! server has only stumbled.

use super::{Bucket, crypto::OpenSsl, failure};
use crate::{
    base::{
        fault::{Cause, ConnectFailure, Fault, PeerRole, Problem, Result},
        xml::Element,
    },
    model::Endpoint,
    net::{
        client::{Outgoing, Route},
        spelling,
        tls::TlsFiles,
    },
    protocol::mime::Headers,
};
use bytes::Bytes;
use hyper::Method;
use object_store::{
    aws::{AwsAuthorizer, AwsCredential},
    client::HttpRequestBody,
};
use std::{
    sync::{Arc, mpsc},
    time::Duration,
};
use tokio_util::task::AbortOnDropHandle;
use url::Url;

/// The pauses before the second and the third try. A longer outage is left to the caller's own retries.
const PAUSES: [Duration; 2] = [Duration::from_millis(100), Duration::from_millis(500)];
/// A page of a listing with the longest keys fits.
const LARGEST_ANSWER: usize = 8 << 20;

/// What a request does.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Action {
    List,
    Read,
    /// Asks whether the key is free, as the first step of a write.
    LookBeforeWrite,
    Write,
    Delete,
    Abort,
}

pub(super) struct Request {
    action: Action,
    method: Method,
    key: String,
    query: Vec<(&'static str, String)>,
    headers: Headers,
    body: Bytes,
}

/// An answer, whatever its status.
pub(super) struct Reply {
    pub status: u16,
    pub headers: Headers,
    pub body: Vec<u8>,
    /// The document in which the server says why it refuses.
    pub error: Option<Element>,
    pub action: Action,
    pub key: String,
}

/// A request under way. Dropping this ends it.
pub(super) struct Pending {
    outcome: mpsc::Receiver<Result<Reply>>,
    _task: AbortOnDropHandle<()>,
}

impl Request {
    pub fn new(action: Action, method: Method, key: &str) -> Request {
        let key = key.to_owned();
        Request { action, method, key, query: Vec::new(), headers: Headers::default(), body: Bytes::new() }
    }

    pub fn query(mut self, name: &'static str, value: impl ToString) -> Request {
        self.query.push((name, value.to_string()));
        self
    }

    pub fn header(mut self, name: &str, value: impl AsRef<[u8]>) -> Request {
        self.headers.push(name, value);
        self
    }

    pub fn body(self, body: Bytes) -> Request {
        Request { body, ..self }
    }

    /// The key that it is about. A listing goes to the bucket, but is about its prefix.
    fn subject(&self) -> &str {
        let prefix = self.query.iter().find(|(name, _)| *name == "prefix");
        prefix.map_or(self.key.as_str(), |(_, prefix)| prefix.as_str())
    }
}

impl Reply {
    /// A request that takes long is answered 200 at once, and may still end in an error.
    pub fn is_success(&self) -> bool {
        (200..300).contains(&self.status) && self.error.is_none()
    }

    /// Such as `NoSuchKey`. It is empty if the server has given none.
    pub fn code(&self) -> &str {
        self.detail("Code").unwrap_or_default()
    }

    pub fn detail(&self, name: &str) -> Option<&str> {
        self.error.as_ref()?.find(name)
    }

    fn may_pass(&self) -> bool {
        matches!(self.status, 429 | 500 | 502..=504)
            || matches!(self.code(), "InternalError" | "SlowDown" | "RequestTimeout" | "ConditionalRequestConflict")
    }
}

impl Pending {
    pub fn wait(self) -> Result<Reply> {
        self.outcome.recv().unwrap_or_else(|_| Err(Cause::Busy.because("the agent is stopping")))
    }
}

impl Bucket {
    /// The body's digest is taken on the caller's thread.
    pub(super) fn start(&self, request: Request) -> Result<Pending> {
        let exchange = Exchange {
            route: self.route(self.session.server.url(&self.name, &request.key, &request.query)?, &request.method)?,
            key: self.session.credentials.key(&self.s3.runtime)?,
            digest: openssl::sha::sha256(&request.body),
            bucket: self.clone(),
            request,
        };

        let (done, outcome) = mpsc::sync_channel(1);
        let task = self.s3.runtime.spawn(async move {
            let _ = done.send(exchange.run().await);
        });
        Ok(Pending { outcome, _task: AbortOnDropHandle::new(task) })
    }

    pub(super) fn send(&self, request: Request) -> Result<Reply> {
        self.start(request)?.wait()
    }

    /// Makes a fault of any reply that is no success.
    pub(super) fn accepted(&self, reply: Reply) -> Result<Reply> {
        if reply.is_success() { Ok(reply) } else { Err(failure::refusal(self, &reply)) }
    }

    /// The document of a reply that must be a success.
    pub(super) fn document(&self, reply: Reply, root: &str) -> Result<Element> {
        let reply = self.accepted(reply)?;
        let document = Element::parse(&reply.body).ok().filter(|document| document.name == root);
        document.ok_or_else(|| failure::not_s3(self, &reply))
    }

    fn route(&self, url: Url, method: &Method) -> Result<Route> {
        let settings = &self.session.settings;
        Ok(Route {
            method: method.clone(),
            role: PeerRole::ObjectStore,
            proxy: settings.proxy.clone(),
            tls: TlsFiles::trusting(settings.ca.as_deref()),
            chunked: false,
            max_answer: LARGEST_ANSWER,
            ..Route::to(&Endpoint::bare(url), self.session.config.settings())?
        })
    }
}

struct Exchange {
    bucket: Bucket,
    route: Route,
    key: Arc<AwsCredential>,
    request: Request,
    digest: [u8; 32],
}

/// A wait that has run out, or a certificate that is wrong, is not worth another try at once.
fn may_pass(fault: &Fault) -> bool {
    matches!(
        fault.problem(),
        Some(
            Problem::RequestCut { .. }
                | Problem::AnswerCut { .. }
                | Problem::NoConnection { why: ConnectFailure::NothingListens | ConnectFailure::Other, .. }
        )
    )
}

impl Exchange {
    async fn run(self) -> Result<Reply> {
        let mut outcome = self.try_once().await;
        for pause in PAUSES {
            if !outcome.as_ref().map_or_else(may_pass, Reply::may_pass) {
                break;
            }
            tokio::time::sleep(pause).await;
            outcome = self.try_once().await;
        }
        outcome.map_err(|fault| failure::unreachable(&self.bucket, self.request.action, self.request.subject(), &fault))
    }

    async fn try_once(&self) -> Result<Reply> {
        let Request { action, body, .. } = &self.request;
        let Bucket { s3, session, .. } = &self.bucket;

        let exchange = s3.client.exchange(&session.config, &self.route, self.signed()?, Outgoing::shared(body.clone()));
        let answer = exchange.await.map_err(|failure| failure.fault)?;

        let status = answer.status;
        let may_be_error = status >= 300 || *action == Action::Write;
        let document = may_be_error.then(|| Element::parse(&answer.wire.body).ok()).flatten();
        let error = document.filter(|document| document.name == "Error");
        let headers = answer.wire.headers;
        Ok(Reply {
            status,
            headers,
            body: answer.wire.body,
            error,
            action: *action,
            key: self.request.subject().to_owned(),
        })
    }

    /// The signature covers the body, so the server refuses one that has been altered.
    fn signed(&self) -> Result<Headers> {
        let unsignable = |error: &dyn std::fmt::Display| failure::fault(format!("it cannot be signed: {error}"));

        let mut builder = hyper::Request::builder().method(self.request.method.clone()).uri(self.route.url.as_str());
        for (name, value) in self.request.headers.iter() {
            builder = builder.header(name, value);
        }
        let mut request = builder.body(HttpRequestBody::empty()).map_err(|error| unsignable(&error))?;

        AwsAuthorizer::new(&self.key, "s3", &self.bucket.session.server.region)
            .with_crypto(&OpenSsl)
            .try_authorize(&mut request, Some(&self.digest))
            .map_err(|error| unsignable(&error))?;

        let mut headers = spelling::read(request.headers());
        if self.request.method == Method::PUT {
            headers.push("Content-Length", self.request.body.len().to_string());
        }
        Ok(headers)
    }
}
