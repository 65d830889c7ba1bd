//! `redeliver`: a received message goes from the archive through today's routes and hooks.
//!
//! Its documents take an arrival's way into the inbox, so they are as durable and as whole. The partner hears nothing.

use super::{Inbound, Parts, habits, naming::Namer, opening};
use crate::{
    base::{
        fault::{Result, refuse},
        log,
    },
    model::{Location, Message, Partnership, Redelivery, State, address::Scheme, cem, settings::Choice},
    places::{
        events::Events,
        inbox::{Addition, Again, Announcement, Arrival, DocumentSink, Inboxes, StoreOutcome},
        records::{Notice, Records},
    },
    protocol::{
        as2::open::{Opened, Trust, Verified},
        cms::enveloped::Unlock,
        edi::charset,
    },
    registry::{Config, Registry, explaining},
    store::{
        Store,
        archive::{Archived, SealedBody},
        listing::Lister,
    },
};
use jiff::Timestamp;
use std::sync::Arc;
use tokio::runtime::Handle;

pub(super) struct Redeliverer {
    config: Arc<Registry>,
    store: Arc<Store>,
    runtime: Handle,
    inboxes: Arc<Inboxes>,
    events: Events,
    records: Records,
}

impl Inbound {
    /// Ends once the documents are durably in their inbox, or stored for their queue. Gives the message as it is then.
    pub fn redeliver(&self, message: Message, by: Option<&str>) -> Result<(Message, Redelivery)> {
        check_received(&message)?;
        self.admission.check_ready()?;

        let _in_progress = self.in_progress.clone();
        let _at_work = self.scheduler.at_work();
        let _in_runtime = self.runtime.enter();
        self.redeliverer.redeliver(message, by)
    }
}

/// Whether the message has documents for an inbox, as against a partner's certificates or a connection test.
pub fn has_documents(message: &Message) -> bool {
    message.content_type.as_deref() != Some(cem::RECEIVED_TYPE) && !crate::model::connection_test::is_test(message)
}

fn check_received(message: &Message) -> Result<()> {
    let id = message.id;
    match message.state {
        State::Received if has_documents(message) => Ok(()),
        State::Received if crate::model::connection_test::is_test(message) => {
            refuse!(BadParameter, "message {id} is a connection test, and holds no document")
        }
        State::Received => refuse!(BadParameter, "message {id} is an exchange of certificates, and holds no document"),
        State::Rejected => {
            refuse!(BadParameter, "message {id} was rejected, and never delivered; replay takes it again")
        }
        _ => refuse!(BadParameter, "message {id} is a send of ours; resend or resubmit sends it again"),
    }
}

impl Redeliverer {
    pub fn new(parts: &Parts) -> Redeliverer {
        Redeliverer {
            config: parts.config.clone(),
            store: parts.store.clone(),
            runtime: parts.runtime.clone(),
            inboxes: parts.inboxes.clone(),
            events: parts.events.clone(),
            records: parts.records.clone(),
        }
    }

    fn redeliver(&self, mut message: Message, by: Option<&str>) -> Result<(Message, Redelivery)> {
        let id = message.id;
        let began = Timestamp::now();
        let config = self.config.get();
        let pair = pair_of(&config, &message)?;
        let (archived, redelivery) = self.find(&message)?;

        let opened = self.open(&config, pair, &message, &archived);
        let mut verified = opened.map_err(|fault| fault.during(format_args!("message {id} cannot be unpacked")))?;
        // Routes need more of the envelope than the ledger keeps.
        (_, message.edi) = opening::list_documents(&mut verified)?;
        message.files.clear();

        let settings = config.settings_for(Some(pair), None);
        let inbox = config.routed_inbox(&message, &archived.headers).cloned().unwrap_or_else(|| config.inbox(pair));
        let headers = &archived.headers;
        let namer = Namer { config: &config, pair, settings: &settings, message: &message, headers, opened: &verified };
        let placement = namer.place(inbox)?;

        let of_sends = self.events.of_sends(&message.names.reversed(), Scheme::Http);
        let announcement = Announcement::new(self.events.under(&settings, Some(pair)), Some(of_sends), None);
        let again = Addition::Again(Again { message, redelivery, began, by: by.map(str::to_owned), announcement });

        let submitted = self.inboxes.submit(Arrival::new(verified, placement, again, None))?;
        let message = match self.runtime.block_on(self.inboxes.outcome(submitted))? {
            StoreOutcome::Stored(stored) => stored.message,
            StoreOutcome::ReusedId { fault, .. } => return Err(fault),
        };
        self.report(&message, redelivery, began);
        Ok((message, redelivery))
    }

    fn find(&self, message: &Message) -> Result<(Archived, Redelivery)> {
        let id = message.id;
        let (archived, redelivery) =
            self.store.ledger.read(|db| Ok((db.archive().get(id)?, db.attempts().next_redelivery(message)?)))?;

        let Some(archived) = archived else {
            refuse!(FileOpen, "message {id} has left the archive (--keep); ask the partner to send it again");
        };
        if !self.inboxes.is_published(message) {
            refuse!(BadParameter, "message {id} is still on its way into its inbox; status says what holds it up");
        }
        Ok((archived, redelivery))
    }

    /// Gives the very documents that were received, as their checksum shows.
    ///
    /// Checking the signature again finds the form in which it verified. Where its certificate has gone since, the
    /// layers are taken off unchecked.
    fn open(
        &self,
        config: &Config,
        pair: &Partnership,
        message: &Message,
        archived: &Archived,
    ) -> Result<Verified<DocumentSink>> {
        let own_keys = config.keys.decrypters(&message.names.to, &message.names.from);
        let known: Vec<_> = explaining::known(config).into_iter().map(|known| known.certificate).collect();
        let settings = config.settings_for(Some(pair), None);
        let digests = config.digests_for_names(pair, &settings);
        let code_page = settings.document.charset.map(Choice::choice_name);

        let stage = self.inboxes.spool();
        let new_sink = &mut || {
            let lister = Lister::new(&self.store.scratch);
            DocumentSink::again(&stage, &message.uid, lister, code_page.and_then(charset::Table::to))
                .with_digests(digests.clone())
        };
        let mut body = self.store.open_body(archived)?;

        for trust in [Trust::Only(&known), Trust::Archived] {
            // An envelope that was delivered unopened has no content key in the archive.
            let unlock =
                if archived.content_key.is_some() { archived.unlock() } else { Unlock::PrivateKeys(&own_keys) };
            match (SealedBody { unlock, ..archived.sealed(&mut *body) }).reopen(message, trust, new_sink) {
                Opened { result: Ok(mut verified), seen } if message.checksum.as_ref() == Some(&verified.checksum) => {
                    habits::arrange(&mut verified, &seen);
                    return Ok(verified);
                }
                Opened { result: Err(fault), .. } if fault.is_local() => return Err(fault),
                Opened { .. } => {}
            }
        }
        refuse!(
            FileOpen,
            "its stored copy no longer gives the documents that were delivered. If the partner's certificate of that \
             time has been removed, import it again"
        )
    }

    fn report(&self, message: &Message, redelivery: Redelivery, began: Timestamp) {
        let Message { id, names, files, .. } = message;
        let first = files.first().map_or("", |file| &file.path);
        log::ok!("HPIS", log::AGENT, "message {id}, {names}, is {} to {first}", redelivery.outcome());

        let attempt = redelivery.repeat().unwrap_or(0);
        self.records.write_notice(&Notice { operation: "redeliver", began, attempt, ..Notice::default() }, message);
    }
}

fn pair_of<'a>(config: &'a Config, message: &Message) -> Result<&'a Partnership> {
    let Message { id, names, .. } = message;
    let Some(pair) = config.find_receiving_pair(names, Scheme::Http) else {
        refuse!(BadParameter, "no pair receives {names} any more, so message {id} has no inbox; add the partner again");
    };
    if config.inbox(pair) == Location::Folder(config.held_folder()) {
        refuse!(BadParameter, "the Admin delivers the documents of {names}; give redeliver there");
    }
    Ok(pair)
}
