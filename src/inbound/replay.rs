//! `replay`: a rejected request goes from the error folder down the same path again.

use super::{
    Inbound,
    body::Body,
    request::{Channel, InboundRequest, RequestOrigin},
};
use crate::{
    base::{
        fault::{Fault, Result, refuse},
        stream::{self, Source},
    },
    model::{Message, State, address::Scheme, explanation::Explanation},
    store::{capture::Capture, ledger::Attempt},
};
use std::{
    io::Write,
    net::{Ipv4Addr, SocketAddr},
    path::Path,
    sync::Arc,
};

const NOWHERE: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::UNSPECIFIED), 0);

impl Inbound {
    /// Gives the message that now stands for the rejected one, and whether that is new.
    pub fn replay(&self, rejected: &Message, by: Option<&str>) -> Result<(Message, bool)> {
        let id = rejected.id;
        let kept = kept_request(rejected)?;
        self.admission.check_ready()?;
        let (request, body) = self.read_back(rejected, kept)?;

        let _in_progress = self.in_progress.clone();
        let request = Arc::new(request);
        let received = self.runtime.block_on(self.receiver.receive(&request, body));
        received.map_err(|fault| still_refused(rejected, fault))?;

        let Some(message) = self.store.ledger.read(|db| db.messages().received_as(rejected))? else {
            refuse!(BadParameter, "message {id} holds no document");
        };
        let note = Attempt::ending_now(request.began, "replayed", Some(format!("it is message {}", message.id))).by(by);
        self.store.ledger.write(move |db| db.attempts().add(id, &note)).wait()?;

        let is_new = message.uid == request.uid;
        Ok((message, is_new))
    }

    fn read_back(&self, rejected: &Message, kept: &Path) -> Result<(InboundRequest, Body)> {
        let mut capture = Capture::open(kept)?;
        let peer = rejected.address.as_ref().and_then(|address| address.parse().ok()).unwrap_or(NOWHERE);
        let from = RequestOrigin { channel: Channel::Replay, peer, local: NOWHERE, scheme: Scheme::Http };
        let request = InboundRequest::new(self.config.get(), "/".to_owned(), capture.headers.clone(), from)?;

        let is_the_same = request.names == rejected.names
            && request.envelope.message_id == rejected.message_id
            && capture.size == rejected.size;
        if !is_the_same {
            refuse!(BadParameter, "{} is no longer the request that was rejected", kept.display());
        }

        let mut spool = self.store.body_spool(&request.uid)?;
        stream::pump(&mut capture.start()?, |block| spool.write_all(block))?;
        Ok((request, Body::stored(spool)))
    }
}

/// The cause may be another than the first time.
fn still_refused(rejected: &Message, fault: Fault) -> Fault {
    let explanation = Explanation::of_refusal(rejected, &fault.fields());
    let words = format!("It is still rejected. {} {}", explanation.sentence, explanation.advice);
    fault.during(format_args!("message {} is still refused", rejected.id)).with_explanation(words)
}

fn kept_request(rejected: &Message) -> Result<&Path> {
    let id = rejected.id;
    if rejected.state != State::Rejected {
        refuse!(BadParameter, "message {id} is {}, and only a rejected one can be replayed", rejected.state.name());
    }

    let kept = rejected.files.first().filter(|file| file.staged.is_none()).map(|file| Path::new(&file.path));
    match kept {
        Some(kept) if kept.exists() => Ok(kept),
        _ => refuse!(
            FileOpen,
            "message {id} is not in the error folder: it was cut off, was not kept, or has been removed; ask the \
             partner to send it again"
        ),
    }
}
