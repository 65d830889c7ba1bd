//! AMQP 1.0. A connection has one session and one link, with the `queue` capability and no
//! transactions, as IBM MQ needs. Every call here waits for the broker, so none is for the async runtime.

mod consumer;
mod failure;
mod frames;
mod producer;

pub use consumer::{Consumer, Content, Delivery};
pub use producer::Producer;

use super::{
    connect::{self, Deadline, Target},
    tls::TlsFiles,
};
use crate::{
    base::{
        fault::{Fault, Peer, PeerRole, Result, refuse},
        lifecycle::Lifecycle,
    },
    registry::{Config, Registry},
    store,
};
use failure::{Failure, within};
use fe2o3_amqp::{
    Connection, Session, connection::ConnectionHandle, sasl_profile::SaslProfile, session::SessionHandle,
};
use frames::{Observed, Traffic};
use openssl::ssl::SslConnector;
use std::{sync::Arc, time::Duration};
use tokio::{runtime::Handle, sync::watch, time::timeout};
use url::Url;

/// A connection on which the broker has sent nothing for this long is dead.
const SILENCE_MILLIS: u32 = 60_000;
const CLOSING: Duration = Duration::from_secs(2);
const PORT: u16 = 5672;
const TLS_PORT: u16 = 5671;

/// The way to the brokers that the configuration names.
#[derive(Clone)]
pub struct Broker {
    pub config: Arc<Registry>,
    pub runtime: Handle,
    pub lifecycle: Lifecycle,
}

/// How to reach one broker, and log in there.
struct Dial {
    url: Url,
    tls: Option<SslConnector>,
    login: SaslProfile,
    patience: Duration,
}

impl Dial {
    fn new(config: &Config, manager: &str) -> Result<Dial> {
        let settings = config.settings();
        let mut url = config.broker(manager)?;
        let uses_tls = url.scheme() == "amqps";
        let _ = url.set_port(Some(url.port().unwrap_or(if uses_tls { TLS_PORT } else { PORT })));

        let trusted = TlsFiles::trusting(settings.brokers.ca.as_deref());
        let tls = uses_tls.then(|| trusted.connector(config)).transpose()?;
        let login = match config.login(&url, settings.brokers.password.as_ref()) {
            Some((username, password)) => SaslProfile::Plain { username, password },
            None => SaslProfile::Anonymous,
        };
        Ok(Dial { url, tls, login, patience: settings.timeouts.connect })
    }

    fn target(&self) -> Target<'_> {
        Target { url: &self.url, role: PeerRole::Broker }
    }

    async fn connect(&self, traffic: watch::Sender<Traffic>) -> Result<(ConnectionHandle<()>, SessionHandle<()>)> {
        let target = self.target();
        let deadline = Deadline::after(self.patience);
        let mut connected = target.connect(deadline).await?;
        if let Some(tls) = &self.tls {
            connected = target.secure(connected, tls, deadline).await?;
        }

        let opening = Connection::builder()
            .container_id(format!("p2pagent-{}", store::new_uid(jiff::Timestamp::now())?))
            .hostname(connect::host(&self.url))
            .sasl_profile(self.login.clone())
            .idle_time_out(SILENCE_MILLIS)
            .open_with_stream(Observed::new(connected.stream, traffic));
        let opened = within(self.patience, opening).await;
        let mut connection = opened.map_err(|failure| failure.fault(&target.peer(), "does not let us in"))?;

        let begun = within(self.patience, Session::begin(&mut connection)).await;
        let session = begun.map_err(|failure| failure.fault(&target.peer(), "begins no session"))?;
        Ok((connection, session))
    }
}

/// A connection to the broker of one queue.
struct Line {
    connection: ConnectionHandle<()>,
    session: SessionHandle<()>,
    traffic: watch::Sender<Traffic>,
    /// The queue, as the broker names it.
    address: String,
    broker: Peer,
    patience: Duration,
    runtime: Handle,
}

impl Line {
    fn open(broker: &Broker, manager: &str, queue: &str) -> Result<Line> {
        let config = broker.config.get();
        let dial = Dial::new(&config, manager)?;
        let traffic = watch::Sender::default();

        let connecting = broker.lifecycle.stopping.run_until_cancelled(dial.connect(traffic.clone()));
        let Some(connected) = broker.runtime.block_on(connecting) else { refuse!(Busy, "the agent is stopping") };
        let (connection, session) = connected?;

        let prefix = dial.url.path().trim_end_matches('/');
        Ok(Line {
            connection,
            session,
            traffic,
            address: if prefix.is_empty() { queue.to_owned() } else { format!("{prefix}/{queue}") },
            broker: dial.target().peer(),
            patience: config.settings().timeouts.next_send,
            runtime: broker.runtime.clone(),
        })
    }

    /// Ends once no part of a message has moved, in either direction, for `patience`.
    fn stalled(&self, patience: Duration) -> impl Future<Output = ()> + use<> {
        let mut traffic = self.traffic.subscribe();
        async move { while let Ok(Ok(())) = timeout(patience, traffic.changed()).await {} }
    }

    /// Ends the session. If the broker has given a reason for ending it first, that says more than `failure`.
    fn fault(&mut self, what: &str, failure: Failure) -> Fault {
        let failure = match self.runtime.block_on(within(CLOSING, self.session.end())) {
            Err(said @ Failure::Said(_)) => said,
            _ => failure,
        };
        failure.fault(&self.broker, &format!("{what} {}", self.address))
    }
}

impl Drop for Line {
    fn drop(&mut self) {
        let _ = self.runtime.block_on(within(CLOSING, self.connection.close()));
    }
}
