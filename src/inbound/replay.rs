//! `replay`: a rejected request goes from the error folder down the same path again.

use super::{Inbound, body::Body, request::InboundRequest};
use crate::{
    base::{
        fault::{Cause, Result, refuse},
        log,
        stream::{self, Source},
    },
    model::{Message, PartnershipId, State},
    protocol::as2::headers::Envelope,
    store::{self, capture::Capture, ledger::Attempt},
};
use jiff::Timestamp;
use std::{io::Write, net::SocketAddr, path::Path, sync::Arc};

impl Inbound {
    /// Gives the message that now stands for it, and whether that is new. Blocks.
    pub fn replay(self: &Arc<Self>, rejected: &Message) -> Result<(Message, bool)> {
        let (context, id, began) = (&self.context, rejected.id, Timestamp::now());
        if rejected.state != State::Rejected {
            refuse!(BadParameter, "message {id} is {}, and only a rejected one can be replayed", rejected.state.name());
        }
        let Some(kept) = rejected.files.first().filter(|file| file.staged.is_none() && Path::new(&file.path).exists())
        else {
            refuse!(
                FileOpen,
                "message {id} is not in the error folder: it was cut off, was not kept, or has been removed; ask the partner to send it again"
            );
        };
        self.check_ready()?;
        let (mut capture, uid, config) =
            (Capture::open(Path::new(&kept.path))?, store::new_uid(began)?, context.config.get());
        let (envelope, mut spool) = (Envelope::read(&capture.headers), context.store.body_spool(&uid));
        let names = PartnershipId::new(&envelope.from, &envelope.to);
        if (&names, &envelope.message_id, capture.size) != (&rejected.names, &rejected.message_id, rejected.size) {
            refuse!(BadParameter, "{} is no longer the request that was rejected", kept.path);
        }
        stream::pump(&mut capture.start()?, |block| spool.write_all(block))?;

        let nowhere = SocketAddr::from(([0, 0, 0, 0], 0));
        let exchange = InboundRequest {
            inbound: self.clone(),
            session: log::new_session(),
            uid: uid.clone(),
            began,
            target: "/".to_owned(),
            headers: capture.headers,
            pair: envelope.check_names().and_then(|()| config.receiving_pair(&names, false).cloned()),
            settings: config.settings_for(config.receiving_pair(&names, false).ok().map(|pair| &**pair), None),
            envelope,
            names,
            config,
            peer: rejected.address.as_ref().and_then(|address| address.parse().ok()).unwrap_or(nowhere),
            local: nowhere,
            is_from_fleet: false,
            is_replay: true,
            handover: None,
        };
        let _arriving = self.arriving.clone();
        let run = context.runtime.block_on(async { Arc::new(exchange).run(Body::stored(spool)).await });
        run.map_err(|fault| fault.during(format_args!("message {id} is still refused")))?;

        let found = context.store.ledger.read(|db| db.received_as(rejected))?;
        let message = found.ok_or_else(|| Cause::BadParameter.because(format!("message {id} holds no document")))?;
        let (note, is_new) =
            (Attempt::ending_now(began, "replayed", Some(format!("it is message {}", message.id))), message.uid == uid);
        context.store.ledger.write(move |tx| tx.add_attempt(id, &note)).wait().map(|()| (message, is_new))
    }
}
