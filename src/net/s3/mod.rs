//! The client for S3, and for the servers that speak like it.
//!
//! `object_store` gets the keys of roles and signs each request. The requests themselves go through our own HTTP
//! client, so that they have our TLS, proxy and time-outs, and so that a refusal keeps its code.
//!
//! Each call blocks for a bounded time, and so is never made on the runtime.

mod buffers;
mod checksum;
mod credentials;
mod crypto;
mod download;
mod failure;
mod folder;
mod listing;
mod object;
mod request;
mod server;
mod upload;

pub use folder::S3Folder;
pub use object::Object;
pub use upload::NewObject;

use super::client::Client;
use crate::{
    base::{fault::Result, log::lock},
    model::settings::{S3Settings, TimeoutSettings},
    registry::{Config, Registry},
    store::Store,
};
use buffers::PartBuffers;
use credentials::Credentials;
use server::Server;
use std::sync::{Arc, Mutex, Weak};
use tokio::{runtime::Handle, sync::Semaphore};

/// So many ranges are fetched ahead of their readers, by all downloads together.
const RANGES_AHEAD: usize = 6;

/// The agent's one way to its buckets. All transfers share its connections and its memory.
pub struct S3 {
    runtime: Handle,
    config: Arc<Registry>,
    /// It remembers the uploads in parts that are under way.
    store: Weak<Store>,
    client: Client,
    buffers: Arc<PartBuffers>,
    ranges_ahead: Arc<Semaphore>,
    session: Mutex<Option<Arc<Session>>>,
}

/// What follows from one state of the settings.
struct Session {
    settings: Arc<S3Settings>,
    timeouts: Arc<TimeoutSettings>,
    config: Arc<Config>,
    server: Server,
    credentials: Credentials,
}

/// A bucket, under the settings that were in force when it was asked for.
#[derive(Clone)]
pub struct Bucket {
    s3: Arc<S3>,
    session: Arc<Session>,
    name: Arc<str>,
}

impl S3 {
    pub fn new(runtime: Handle, config: Arc<Registry>, store: &Arc<Store>) -> Arc<S3> {
        Arc::new(S3 {
            runtime,
            config,
            store: Arc::downgrade(store),
            client: Client::default(),
            buffers: Arc::default(),
            ranges_ahead: Arc::new(Semaphore::new(RANGES_AHEAD)),
            session: Mutex::default(),
        })
    }

    /// It asks no server. It fails if the settings and the environment do not say how to reach one.
    pub fn bucket(self: &Arc<Self>, name: &str) -> Result<Bucket> {
        Ok(Bucket { s3: self.clone(), session: self.session()?, name: name.into() })
    }

    fn session(&self) -> Result<Arc<Session>> {
        let config = self.config.get();
        let settings = config.settings().s3.clone();
        let timeouts = config.settings().timeouts.clone();

        let mut present = lock(&self.session);
        let is_current = |session: &&Arc<Session>| session.settings == settings && session.timeouts == timeouts;
        if let Some(session) = present.as_ref().filter(is_current) {
            return Ok(session.clone());
        }

        let server = Server::of(&settings, &variable)?;
        let credentials = Credentials::find(&config, &server, &variable)?;
        Ok(present.insert(Arc::new(Session { settings, timeouts, config, server, credentials })).clone())
    }
}

impl Bucket {
    /// `s3://BUCKET/KEY`.
    pub fn url_of(&self, key: &str) -> String {
        format!("s3://{}/{key}", self.name)
    }

    /// Where requests go, and for which region they are signed.
    pub fn describe_server(&self) -> String {
        let server = &self.session.server;
        format!("{}, region {}", server.url_of_bucket(&self.name), server.region)
    }

    /// Gets the key that requests are signed with, and says where it has come from.
    pub fn describe_key(&self) -> Result<String> {
        let credentials = &self.session.credentials;
        let key = credentials.key(&self.s3.runtime)?;
        Ok(format!("{}, from {}", key.key_id, credentials.origin))
    }
}

/// Looks up a variable of the environment.
type Variables<'a> = &'a dyn Fn(&str) -> Option<String>;

fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}
