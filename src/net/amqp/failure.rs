//! What the AMQP crate's errors mean. Each has the broker's own words somewhere inside, if it has said any.

use crate::base::{
    fault::{Cause, Fault, Peer},
    text,
};
use fe2o3_amqp::{
    connection::{self, ConnectionStopReason, OpenError},
    link::{
        DetachError, IllegalLinkStateError, LinkStateError, ReceiverAttachError, RecvError, SendError,
        SenderAttachError, SessionStopReason,
    },
    session::{self, BeginError},
    transport,
    types::{definitions, messaging::Outcome},
};
use std::{fmt::Display, io, time::Duration};

pub(super) enum Failure {
    /// The broker has given this reason.
    Said(String),
    LoginRefused,
    NotAmqp,
    /// The message is larger than the link takes.
    TooLarge(String),
    Other(String),
}

impl Failure {
    /// The broker's description if `remote` has one, and else the error as the crate puts it.
    fn new(error: &impl Display, remote: Option<&definitions::Error>) -> Failure {
        match remote.and_then(|remote| remote.description.clone()) {
            Some(description) => Failure::Said(description),
            None => Failure::Other(error.to_string()),
        }
    }

    /// `what` is what the broker does, such as "begins no session".
    pub fn fault(&self, broker: &Peer, what: &str) -> Fault {
        let reason = match self {
            Failure::LoginRefused => "the login is refused; check the user and password",
            Failure::NotAmqp => "it does not answer in AMQP 1.0; check the port, and whether it wants amqps://",
            Failure::Said(reason) | Failure::TooLarge(reason) | Failure::Other(reason) => text::clip(reason, 400),
        };
        let fault = Cause::SocketConnect.because(format!("the broker {} {what}: {reason}", broker.address));
        fault.with_peer(broker.clone())
    }
}

pub(super) async fn within<T, E: Into<Failure>>(
    patience: Duration,
    work: impl Future<Output = Result<T, E>>,
) -> Result<T, Failure> {
    match tokio::time::timeout(patience, work).await {
        Ok(result) => result.map_err(Into::into),
        Err(_) => Err(Failure::Other("no answer came in time".to_owned())),
    }
}

fn of_connection(reason: &ConnectionStopReason) -> Option<&definitions::Error> {
    match reason {
        ConnectionStopReason::ClosedWithError(error) | ConnectionStopReason::RemoteClosedWithError(error) => {
            Some(error)
        }
        _ => None,
    }
}

fn of_session(reason: &SessionStopReason) -> Option<&definitions::Error> {
    match reason {
        SessionStopReason::EndedWithError(error) | SessionStopReason::RemoteEndedWithError(error) => Some(error),
        SessionStopReason::ConnectionStopped(reason) => of_connection(reason),
        _ => None,
    }
}

fn of_link(error: &LinkStateError) -> Option<&definitions::Error> {
    match error {
        LinkStateError::RemoteDetachedWithError(error) | LinkStateError::RemoteClosedWithError(error) => Some(error),
        LinkStateError::SessionStopped(reason) => of_session(reason),
        _ => None,
    }
}

fn of_detach(error: &DetachError) -> Option<&definitions::Error> {
    match error {
        DetachError::RemoteDetachedWithError(error) | DetachError::RemoteClosedWithError(error) => Some(error),
        DetachError::SessionStopped(reason) => of_session(reason),
        _ => None,
    }
}

impl From<OpenError> for Failure {
    fn from(error: OpenError) -> Failure {
        // This is how the codec reports an answer that is shorter than a protocol header.
        let is_short_header = |error: &io::Error| error.kind() == io::ErrorKind::Other;
        match &error {
            OpenError::SaslError { .. } => Failure::LoginRefused,
            OpenError::ProtocolHeaderMismatch(_) => Failure::NotAmqp,
            OpenError::Io(cause) | OpenError::TransportError(transport::Error::Io(cause)) if is_short_header(cause) => {
                Failure::NotAmqp
            }
            OpenError::RemoteClosedWithError(remote) => Failure::new(&error, Some(remote)),
            _ => Failure::new(&error, None),
        }
    }
}

impl From<connection::Error> for Failure {
    fn from(error: connection::Error) -> Failure {
        Failure::new(&error, None)
    }
}

impl From<BeginError> for Failure {
    fn from(error: BeginError) -> Failure {
        let remote = match &error {
            BeginError::RemoteEndedWithError(remote) => Some(remote),
            BeginError::ConnectionStopped(reason) => of_connection(reason),
            _ => None,
        };
        Failure::new(&error, remote)
    }
}

impl From<session::Error> for Failure {
    fn from(error: session::Error) -> Failure {
        let remote = match &error {
            session::Error::RemoteEndedWithError(remote) => Some(remote),
            session::Error::ConnectionStopped(reason) => of_connection(reason),
            _ => None,
        };
        Failure::new(&error, remote)
    }
}

impl From<SenderAttachError> for Failure {
    fn from(error: SenderAttachError) -> Failure {
        let remote = match &error {
            SenderAttachError::RemoteClosedWithError(remote) => Some(remote),
            SenderAttachError::SessionStopped(reason) => of_session(reason),
            _ => None,
        };
        Failure::new(&error, remote)
    }
}

impl From<ReceiverAttachError> for Failure {
    fn from(error: ReceiverAttachError) -> Failure {
        let remote = match &error {
            ReceiverAttachError::RemoteClosedWithError(remote) => Some(remote),
            ReceiverAttachError::SessionStopped(reason) => of_session(reason),
            _ => None,
        };
        Failure::new(&error, remote)
    }
}

impl From<SendError> for Failure {
    fn from(error: SendError) -> Failure {
        let remote = match &error {
            SendError::MessageSizeExceeded(_) => return Failure::TooLarge(error.to_string()),
            SendError::LinkStateError(state) => of_link(state),
            SendError::Detached(detach) => of_detach(detach),
            _ => None,
        };
        // The broker may end the link over the size, as well as the crate.
        let too_large = definitions::ErrorCondition::from(definitions::LinkError::MessageSizeExceeded);
        match remote {
            Some(remote) if remote.condition == too_large => {
                Failure::TooLarge(remote.description.clone().unwrap_or_else(|| error.to_string()))
            }
            _ => Failure::new(&error, remote),
        }
    }
}

impl From<RecvError> for Failure {
    fn from(error: RecvError) -> Failure {
        let remote = match &error {
            RecvError::LinkStateError(state) => of_link(state),
            _ => None,
        };
        Failure::new(&error, remote)
    }
}

impl From<IllegalLinkStateError> for Failure {
    fn from(error: IllegalLinkStateError) -> Failure {
        let remote = match &error {
            IllegalLinkStateError::SessionStopped(reason) => of_session(reason),
            _ => None,
        };
        Failure::new(&error, remote)
    }
}

impl From<DetachError> for Failure {
    fn from(error: DetachError) -> Failure {
        Failure::new(&error, of_detach(&error))
    }
}

/// For any outcome but acceptance.
impl From<Outcome> for Failure {
    fn from(outcome: Outcome) -> Failure {
        let remote = match &outcome {
            Outcome::Rejected(rejected) => rejected.error.as_ref(),
            _ => None,
        };
        Failure::new(&format!("{outcome:?}"), remote)
    }
}
