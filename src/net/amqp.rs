//! AMQP 1.0. A connection has one session and one link, with the `queue` capability and no
//! transactions, as IBM MQ needs. All of it blocks.

use super::{Trouble, connect, tls::TlsFiles};
use crate::{
    command::table,
    config::Config,
    context::Context,
    fault::{Cause, Fault, Result},
    log,
    store::ledger::Parcel,
    text,
};
use fe2o3_amqp::{
    Connection, Receiver, Sender, Session,
    connection::ConnectionHandle,
    link::{RecvError, receiver::CreditMode},
    sasl_profile::SaslProfile,
    session::SessionHandle,
    types::{
        definitions::SenderSettleMode,
        messaging::{
            ApplicationProperties, Body, Header, Message, Outcome, Properties, Source, Target, TerminusDurability,
        },
        primitives::{Binary, SimpleValue, Symbol, Value},
    },
};
use std::{fmt::Display, time::Duration};
use tokio::{runtime::Handle, time::timeout};
use tokio_util::sync::CancellationToken;

/// Each of these is whole in memory.
const CREDIT: u32 = 2;
const SILENCE_MILLIS: u32 = 60_000;
const CLOSING: Duration = Duration::from_secs(2);

/// A connection to the broker of one queue.
struct Line {
    connection: ConnectionHandle<()>,
    session: SessionHandle<()>,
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
        let (mut url, options) = (config.broker(manager)?, config.layers());
        let is_tls = url.scheme() == "amqps";
        let _ = url.set_port(Some(url.port().unwrap_or(if is_tls { 5671 } else { 5672 })));
        let tls = is_tls.then(|| TlsFiles::trusting(options.get(table::BROKER_CA)).connector(config)).transpose()?;
        let login = config.login(&url, table::BROKER_PASSWORD);
        let profile =
            login.map_or(SaslProfile::Anonymous, |(username, password)| SaslProfile::Plain { username, password });
        let (broker, patience) = (
            url[url::Position::BeforeHost..url::Position::AfterPort].to_owned(),
            options.value(table::CONNECT_TIMEOUT),
        );
        let name = format!("p2pagent-{}", crate::store::new_uid(jiff::Timestamp::now())?);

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
            let opening = builder.idle_time_out(SILENCE_MILLIS).open_with_stream(connected.stream);
            let mut connection =
                within(patience, opening).await.map_err(|error| fault(&broker, "does not let us in", error))?;
            let session = within(patience, Session::begin(&mut connection))
                .await
                .map_err(|error| fault(&broker, "begins no session", error))?;
            Ok((connection, session))
        };
        let opened = context.runtime.block_on(context.stopping.run_until_cancelled(open));
        let (connection, session) = opened.unwrap_or_else(|| Err(Cause::Busy.because("the agent is stopping")))?;
        let prefix = url.path().trim_end_matches('/');
        let address = if prefix.is_empty() { queue.to_owned() } else { format!("{prefix}/{queue}") };
        Ok(Line {
            connection,
            session,
            address,
            broker,
            patience: options.value(table::NEXT_SEND),
            runtime: context.runtime.clone(),
        })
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

pub struct Giver {
    sender: Sender,
    line: Line,
}

impl Giver {
    pub fn open(context: &Context, config: &Config, queue: (&str, &str)) -> Result<Giver> {
        let mut line = Line::open(context, config, queue)?;
        let target = Target::builder().address(&*line.address).durable(TerminusDurability::Configuration);
        let target = target.capabilities(vec![Symbol::from("queue")]).build();
        let builder =
            Sender::builder().name("p2pagent-out").target(target).sender_settle_mode(SenderSettleMode::Unsettled);
        let attached = context.runtime.block_on(within(line.patience, builder.attach(&mut line.session)));
        Ok(Giver { sender: attached.map_err(|error| line.fault("does not open", error))?, line })
    }

    /// Returns once the broker has taken it over.
    pub fn give(&mut self, parcel: &Parcel, body: Vec<u8>) -> Result<(), Trouble> {
        if let Some(limit) = self.sender.max_message_size().filter(|limit| body.len() as u64 > *limit) {
            let reason = format!("it takes {} at most; lower --max-queued-size", text::byte_size(limit));
            return Err(Trouble::Refused(fault(&self.line.broker, "refuses the message", reason)));
        }
        let facts = parcel
            .facts
            .iter()
            .fold(ApplicationProperties::builder(), |facts, (name, value)| facts.insert(name, value.as_str()));
        let properties = Properties::builder().message_id(parcel.uid.clone());
        let content_type = parcel.facts.get("content_type").map(|media| Symbol::from(text::ascii(media)));
        let message = Message::builder()
            .header(Header::builder().durable(true).build())
            .properties(Properties { content_type, ..properties.build() })
            .application_properties(facts.insert("delivery_id", parcel.uid.as_str()).build())
            .data(Binary::from(body))
            .build();
        match self.line.runtime.block_on(within(self.line.patience, self.sender.send(message))) {
            Ok(Outcome::Accepted(_)) => Ok(()),
            Ok(other) => Err(Trouble::Refused(fault(&self.line.broker, "refuses the message", format!("{other:?}")))),
            Err(error) => {
                let (is_too_large, fault) =
                    (error.contains("MessageSizeExceeded"), self.line.fault("took no message for", error));
                Err(if is_too_large { Trouble::Refused(fault) } else { Trouble::Down(fault) })
            }
        }
    }
}

/// A message from a queue.
pub struct Queued {
    id: Option<String>,
    pub file_name: Option<String>,
    pub body: Vec<u8>,
}

impl Queued {
    /// `None` if the body is neither bytes nor text.
    fn read(Message { properties, application_properties, body, .. }: Message<Body<Value>>) -> Option<Queued> {
        let body = match body {
            Body::Data(sections) => {
                sections.into_iter().map(|data| data.0.into_vec()).reduce(|all, more| [all, more].concat())?
            }
            Body::Value(value) => match value.0 {
                Value::Binary(bytes) => bytes.into_vec(),
                Value::String(text) => text.into_bytes(),
                _ => return None,
            },
            _ => return None,
        };
        let named = application_properties
            .iter()
            .flat_map(|all| all.0.iter())
            .find(|(name, _)| name.eq_ignore_ascii_case("filename"));
        let file_name =
            named.and_then(|(_, value)| if let SimpleValue::String(name) = value { Some(name.clone()) } else { None });
        Some(Queued {
            id: properties.and_then(|properties| properties.message_id).map(|id| format!("{id:?}")),
            file_name,
            body,
        })
    }

    /// What a redelivery shares with it, and no other message does. `None` without a message-id.
    pub fn identity(&self) -> Option<String> {
        let digest = |bytes: &[u8]| twox_hash::XxHash3_128::oneshot(bytes);
        Some(format!("{:032x}{:032x}", digest(self.id.as_ref()?.as_bytes()), digest(&self.body)))
    }
}

/// Hands each message of the queue to `keep`, and acknowledges it once that has succeeded. It ends when
/// `stop` fires, or when nothing has come for `patience`.
pub fn drain(
    context: &Context,
    queue: (&str, &str),
    patience: Duration,
    stop: &CancellationToken,
    mut keep: impl FnMut(&Queued) -> Result<()>,
) -> Result<()> {
    let (mut line, runtime) = (Line::open(context, &context.config.get(), queue)?, &context.runtime);
    let source = Source::builder().address(&*line.address).durable(TerminusDurability::Configuration);
    let source = source.capabilities(vec![Symbol::from("queue")]).build();
    let builder = Receiver::builder().name("p2pagent-in").source(source).credit_mode(CreditMode::Auto(CREDIT));
    let builder = builder.sender_settle_mode(SenderSettleMode::Unsettled).auto_accept(false);
    let attached = runtime.block_on(within(line.patience, builder.attach(&mut line.session)));
    let mut receiver = attached.map_err(|error| line.fault("does not open", error))?;

    while let Some(Ok(next)) =
        runtime.block_on(stop.run_until_cancelled(async { timeout(patience, receiver.recv::<Body<Value>>()).await }))
    {
        let (info, queued) = match next {
            Ok(delivery) => {
                let (info, message) = delivery.into_parts();
                (info, Queued::read(message))
            }
            Err(RecvError::MessageDecode(error)) => (error.info, None),
            Err(error) => return Err(line.fault("has closed", error.to_string())),
        };
        let settled = match queued {
            Some(queued) => keep(&queued).map(|()| runtime.block_on(within(line.patience, receiver.accept(info))))?,
            None => {
                log::error!(
                    "OUTM",
                    log::AGENT,
                    "a message in {} is neither bytes nor text; it is rejected, for the broker's dead-letter queue",
                    line.address
                );
                runtime.block_on(within(line.patience, receiver.reject(info, None)))
            }
        };
        settled.map_err(|error| line.fault("has closed", error))?;
    }
    // The last acknowledgement must get out before the connection goes.
    let _ = runtime.block_on(within(CLOSING, receiver.close()));
    Ok(())
}
