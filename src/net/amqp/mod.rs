//! AMQP 1.0. A connection has one session and one link, with the `queue` capability and no
//! transactions, as IBM MQ needs. All of it blocks.

mod consumer;
mod frames;
mod producer;

pub use consumer::{Consumer, Content, Delivery, Queued};
pub use producer::Producer;

use super::{connect, tls::TlsFiles};
use crate::{
    base::{
        fault::{Cause, Fault, Result},
        text,
    },
    context::Context,
    registry::Config,
};
use fe2o3_amqp::{
    Connection, Session, connection::ConnectionHandle, sasl_profile::SaslProfile, session::SessionHandle,
};
use frames::{Observed, Traffic};
use std::{fmt::Display, time::Duration};
use tokio::{runtime::Handle, sync::watch, time::timeout};

const SILENCE_MILLIS: u32 = 60_000;
const CLOSING: Duration = Duration::from_secs(2);

/// A connection to the broker of one queue.
struct Line {
    connection: ConnectionHandle<()>,
    session: SessionHandle<()>,
    traffic: watch::Sender<Traffic>,
    address: String,
    broker: String,
    patience: Duration,
    runtime: Handle,
}

fn fault(broker: &str, step: &str, error: impl Display) -> Fault {
    let whole = error.to_string();
    // The crate's errors are debug output, with the broker's own words inside.
    let said = whole.split_once("description: Some(\"").and_then(|(_, rest)| Some(rest.split_once("\")")?.0));
    let (reason, cure) = match said {
        Some(said) => (said, ""),
        None if whole.contains("SASL") => ("the login is refused", "; check the user and password"),
        None if whole.contains("bytes remaining") || whole.contains("header mismatch") => {
            ("it does not answer in AMQP 1.0", "; check the port, and whether it wants amqps://")
        }
        None => (&*whole, ""),
    };
    Cause::SocketConnect.because(format!("the broker {broker} {step}: {}{cure}", text::clip(reason, 400)))
}

async fn within<T, E: Display>(patience: Duration, work: impl Future<Output = Result<T, E>>) -> Result<T, String> {
    timeout(patience, work).await.map_err(|_| "no answer came in time".to_owned())?.map_err(|error| error.to_string())
}

impl Line {
    fn open(context: &Context, config: &Config, (manager, queue): (&str, &str)) -> Result<Line> {
        let (mut url, settings) = (config.broker(manager)?, config.settings());
        let is_tls = url.scheme() == "amqps";
        let _ = url.set_port(Some(url.port().unwrap_or(if is_tls { 5671 } else { 5672 })));
        let tls = is_tls.then(|| TlsFiles::trusting(settings.brokers.ca.as_deref()).connector(config)).transpose()?;
        let login = config.login(&url, settings.brokers.password.as_ref());
        let profile =
            login.map_or(SaslProfile::Anonymous, |(username, password)| SaslProfile::Plain { username, password });
        let (broker, patience) =
            (url[url::Position::BeforeHost..url::Position::AfterPort].to_owned(), settings.timeouts.connect);
        let name = format!("p2pagent-{}", crate::store::new_uid(jiff::Timestamp::now())?);
        let traffic = watch::Sender::default();

        let open = async {
            let deadline = tokio::time::Instant::now() + patience;
            let mut connected = connect::direct(&url, deadline)
                .await
                .map_err(|fault| fault.cause.because(fault.text.replace("the partner", "the broker")))?;
            if let Some(tls) = &tls {
                let secured = connect::secure(connected, &url, tls, deadline).await;
                connected =
                    secured.map_err(|fault| fault.cause.because(fault.text.replace("--tls-ca", "--broker-ca")))?;
            }
            let builder = Connection::builder().container_id(name).hostname(connect::host(&url)).sasl_profile(profile);
            let stream = Observed::new(connected.stream, traffic.clone());
            let opening = builder.idle_time_out(SILENCE_MILLIS).open_with_stream(stream);
            let mut connection =
                within(patience, opening).await.map_err(|error| fault(&broker, "does not let us in", error))?;
            let session = within(patience, Session::begin(&mut connection))
                .await
                .map_err(|error| fault(&broker, "begins no session", error))?;
            Ok((connection, session))
        };
        let opened = context.runtime.block_on(context.lifecycle.stopping.run_until_cancelled(open));
        let (connection, session) = opened.unwrap_or_else(|| Err(Cause::Busy.because("the agent is stopping")))?;
        let prefix = url.path().trim_end_matches('/');
        let address = if prefix.is_empty() { queue.to_owned() } else { format!("{prefix}/{queue}") };
        Ok(Line {
            connection,
            session,
            traffic,
            address,
            broker,
            patience: settings.timeouts.next_send,
            runtime: context.runtime.clone(),
        })
    }

    /// Ends once no part of a message has moved, in either direction, for `patience`.
    fn stalled(&self, patience: Duration) -> impl Future<Output = ()> + use<> {
        let mut traffic = self.traffic.subscribe();
        async move { while let Ok(Ok(())) = timeout(patience, traffic.changed()).await {} }
    }

    /// With what the broker has said as it ended the session, if it has.
    fn fault(&mut self, step: &str, error: String) -> Fault {
        let said = self
            .runtime
            .block_on(within(CLOSING, self.session.end()))
            .err()
            .filter(|said| said.contains("description"));
        fault(&self.broker, &format!("{step} {}", self.address), said.unwrap_or(error))
    }
}

impl Drop for Line {
    fn drop(&mut self) {
        let _ = self.runtime.block_on(within(CLOSING, self.connection.close()));
    }
}
