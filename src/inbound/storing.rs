//! From an accepted message to all that its one commit needs: its route, its file names and its MDN.

use super::{Parts, body::Body, naming::Namer, opening::Accepted, outgoing_mdn, request::InboundRequest};
use crate::{
    base::fault::Result,
    model::{Location, Message, Partnership, address::Scheme, connection_test},
    places::{
        events::Events,
        inbox::{
            Addition, Announcement, Arrival, Entry, Inboxes, KeyChange, OnReusedId, Screening, Sequel, Stage,
            StoreOutcome, Submitted,
        },
    },
    registry::Config,
    store::{Store, ledger::Contents},
};
use jiff::Timestamp;
use std::{path::Path, sync::Arc};

pub(super) struct Storer {
    store: Arc<Store>,
    inboxes: Arc<Inboxes>,
    events: Events,
}

impl Storer {
    pub fn new(parts: &Parts) -> Storer {
        Storer { store: parts.store.clone(), inboxes: parts.inboxes.clone(), events: parts.events.clone() }
    }

    /// A large request is written straight to the file system of its pair's inbox, since that is where most
    /// go. A small one is opened by a worker, which must not wait for any inbox.
    pub fn stage_for(&self, request: &InboundRequest, pair: &Partnership, body: &Body) -> Result<Stage> {
        match request.config.fixed_inbox(request.config.inbox(pair), pair) {
            Location::Folder(folder) if body.is_large() && !self.is_archive_only(&request.config, &folder) => {
                self.inboxes.stage(&folder)
            }
            _ => Ok(self.inboxes.spool()),
        }
    }

    /// A Transport hands over from the archive. So under a storage key it keeps no plain copy in `state/held/`.
    fn is_archive_only(&self, config: &Config, inbox: &Path) -> bool {
        self.store.encryption.is_on() && inbox == config.held_folder()
    }

    /// This waits for the ledger if the message's listing is long.
    pub fn submit(
        &self,
        request: &InboundRequest,
        pair: &Partnership,
        accepted: Accepted,
        body: Body,
    ) -> Result<Submitted> {
        let Accepted { message, verified, mut listing, key_change } = accepted;
        let config = &request.config;
        let mdn = outgoing_mdn::build(request, Ok(&verified.mic), &self.store)?;

        let pair_inbox = config.inbox(pair);
        let (inbox, screening, sequel) = if pair_inbox == Location::Folder(config.held_folder()) {
            (pair_inbox, None, Sequel::HoldForAdmin)
        } else {
            let survey = std::mem::take(&mut listing.survey);
            let mut screening = Screening::new(&request.settings.edi, survey, window_start(request, &self.store));
            let inbox = if screening.sets_aside(&self.store.ledger, &message)? {
                config.error_location()
            } else {
                config.routed_inbox(&message, &request.headers).cloned().unwrap_or(pair_inbox)
            };
            (inbox, Some(screening), Sequel::Announce(Box::new(self.announcement(request, &message, key_change))))
        };

        let is_test = matches!(sequel, Sequel::Announce(_)) && connection_test::is_test(&message);
        let is_archive_only = is_test || inbox.as_folder().is_some_and(|folder| self.is_archive_only(config, folder));
        let InboundRequest { settings, headers, .. } = request;
        let namer = Namer { config, pair, settings, message: &message, headers, opened: &verified };
        let placement = namer.place(inbox)?;

        let contents = match sequel {
            Sequel::HoldForAdmin => Contents::default(),
            Sequel::Announce(_) => listing.prepare(&self.store, &message)?,
        };
        let content_key = verified.content_key.clone();
        let (archived, body_file) = self.store.prepare(request.headers.clone(), body.into_spool()?, content_key)?;
        let entry = Entry {
            message,
            contents,
            archived,
            mdn,
            repeats_since: repeats_since(request, &self.store),
            on_reused_id: if request.handover().is_some() { OnReusedId::Warn } else { OnReusedId::Refuse },
            screening,
            sequel,
        };
        let arrival = Arrival::new(verified, placement, Addition::New(entry), body_file);
        self.inboxes.submit(if is_archive_only { arrival.without_documents() } else { arrival })
    }

    /// Even after an error the message may be stored, and so be owed a reply.
    pub async fn outcome(&self, request: &InboundRequest, submitted: Submitted) -> Result<StoreOutcome> {
        let outcome = self.inboxes.outcome(submitted).await;
        if request.settings.edi.acknowledge.is_some() {
            self.events.wake_acknowledger(&request.names);
        }
        outcome
    }

    fn announcement(
        &self,
        request: &InboundRequest,
        message: &Message,
        key_change: Option<Box<dyn KeyChange>>,
    ) -> Announcement {
        let acknowledges = message.edi.as_ref().is_some_and(|edi| !edi.acknowledges.is_empty());
        let of_sends = acknowledges.then(|| self.events.of_sends(&request.names.reversed(), Scheme::Http));
        Announcement::new(request.subscriptions(&self.events), of_sends, key_change)
    }
}

/// From when on a message under the same Message-ID makes this one a repeat.
fn repeats_since(request: &InboundRequest, store: &Store) -> Timestamp {
    if request.is_replay() { Timestamp::default() } else { window_start(request, store) }
}

/// The start of `--duplicate-window`.
fn window_start(request: &InboundRequest, store: &Store) -> Timestamp {
    let arrived = store.trusted_time.at(request.first_arrived());
    arrived.checked_sub(request.settings.retention.duplicate_window).unwrap_or_default()
}
