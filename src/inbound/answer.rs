//! The last step: the log, the record files, and the answer with its MDN now or later.

use super::{
    CemReceiver, MdnExchange, Parts,
    outgoing_mdn::{self, AsyncMdn},
    request::InboundRequest,
};
use crate::{
    base::{fault::Result, log, text},
    model::{Message, connection_test, counters::Counters},
    net::server::Response,
    places::{
        inbox::Stored,
        records::{self, Notice, Records},
    },
    protocol::as2::mdn::Wire,
    registry::Config,
    scheduler::Scheduler,
    store::Store,
};
use std::{sync::Arc, time::Duration};
use tokio::task::spawn_blocking;

const LONGEST_LOADING_OF_KEYS: Duration = Duration::from_secs(5);

pub(super) struct Responder {
    store: Arc<Store>,
    records: Records,
    counters: Arc<Counters>,
    mdns: Arc<dyn MdnExchange>,
    cem: Arc<dyn CemReceiver>,
    scheduler: Scheduler,
}

impl Responder {
    pub fn new(parts: &Parts) -> Responder {
        Responder {
            store: parts.store.clone(),
            records: parts.records.clone(),
            counters: parts.counters.clone(),
            mdns: parts.mdns.clone(),
            cem: parts.cem.clone(),
            scheduler: parts.scheduler.clone(),
        }
    }

    /// After an error the partner gets 503, and its retry is a repeat that gets the MDN.
    pub async fn succeed(
        self: &Arc<Self>,
        request: &Arc<InboundRequest>,
        stored: Stored,
        bytes_in: u64,
    ) -> Result<Response> {
        let Stored { message, mdn, is_repeat, .. } = stored;
        if is_repeat {
            log_repeat(request, &message);
        } else {
            self.counters.ended(&message, true);
            log_received(&request.config, request.session, &request.peer.to_string(), &message);
        }

        // A CEM message has no files. The partner may sign with its new key as soon as it has our answer.
        // And one that has put our new key into use may refuse the old one from now on.
        if (message.files.is_empty() && !connection_test::is_test(&message)) || request.new_signer.get().is_some() {
            let _ = tokio::time::timeout(LONGEST_LOADING_OF_KEYS, self.cem.load_keys()).await;
        }
        if mdn.is_some() {
            let mic = message.mic.as_deref().unwrap_or_default();
            log::debug!("PMDN", request.session, "receipt for message {}: processed, MIC {mic}", message.id);
        }

        if message.is_set_aside() && !is_repeat {
            let responder = self.clone();
            let message = message.clone();
            let _ = spawn_blocking(move || write_reasons(&responder.records, &message)).await;
        }

        let id = message.id;
        if request.config.writes_notices() || request.config.mdn_folder().is_some() {
            let responder = self.clone();
            let request = request.clone();
            let mdn = mdn.clone();
            let _ = spawn_blocking(move || responder.keep_records(&request, &message, mdn.as_ref(), bytes_in)).await;
        }

        // Had this job been committed with the message, it could have gone out while the inbox hung.
        if let Some(async_mdn) = AsyncMdn::of(request, mdn.as_ref()) {
            self.store.ledger.write(move |db| async_mdn.queue(db, id)).done().await?;
        }
        Ok(self.respond(request, mdn))
    }

    /// Writes the notice and the MDN's file, where those are on.
    pub fn keep_records(&self, request: &InboundRequest, message: &Message, mdn: Option<&Wire>, bytes_in: u64) {
        let notice = Notice {
            operation: "receive",
            began: request.began,
            bytes_in,
            bytes_out: mdn.map_or(0, |mdn| mdn.body.len() as u64),
            local_address: Some(request.local.to_string()),
            attempt: message.attempts,
            ..Notice::default()
        };
        self.records.write_notice(&notice, message);
        if let Some(mdn) = mdn {
            self.records.keep_sent_mdn(message, mdn);
        }
    }

    /// The MDN in the answer, or an empty answer with the MDN on its way.
    pub fn respond(&self, request: &InboundRequest, mdn: Option<Wire>) -> Response {
        if request.config.is_managed {
            self.scheduler.wake(&super::handover::DISPATCH);
        }
        let is_async = outgoing_mdn::async_url(request).is_some();
        if is_async {
            self.mdns.post_queued(&request.names.reversed());
        }

        let is_in_answer = !is_async && request.handover().is_none();
        Response { status: 200, wire: mdn.filter(|_| is_in_answer).unwrap_or_default() }
    }
}

/// Says beside each file of a message that is set aside why it is there.
pub(super) fn write_reasons(records: &Records, message: &Message) {
    let reason = format!("{}\nTo deliver it all the same: redeliver {}", records::reason(message), message.id);
    for file in &message.files {
        if file.staged.is_some() {
            records.write_reason(file.path.as_ref(), &reason);
        } else {
            records.write_remote_reason(&file.path, &reason);
        }
    }
}

fn log_repeat(request: &InboundRequest, first: &Message) {
    let InboundRequest { session, peer, names, .. } = request;
    log::warning!(
        "HPIS",
        *session,
        "{} from {peer}, {names}, is a duplicate of message {}; it is answered, and not delivered again",
        first.message_id,
        first.id
    );
}

pub(super) fn log_received(config: &Config, session: u64, peer: &str, message: &Message) {
    let Message { id, names, message_id, .. } = message;
    let paths: Vec<_> = message.files.iter().map(|file| config.show_path(file.path.as_ref())).collect();
    let what = match paths[..] {
        [] if connection_test::is_test(message) => "a connection test, which goes to no inbox".to_owned(),
        [] => "a certificate exchange".to_owned(),
        _ => paths.join(", "),
    };

    let size = text::byte_size(message.size);
    log::ok!("HPIS", session, "message {id} received from {peer}, {names}, {message_id}: {what}, {size}");
    if let Some(error) = &message.error {
        log::error!("HPIS", session, "message {id} is set aside: {error}");
    }
    if let Some(warning) = &message.warning {
        log::warning!("VRFY", session, "message {id}: {warning}");
    }
}
