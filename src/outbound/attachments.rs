//! Messages whose payload has several parts: attachments, and certificate exchange.

use super::{Outbound, profile::SendProfile, sealing::Sealed};
use crate::model::settings::{AttachmentRule, MdnRequest, Setting};
use crate::{
    base::{
        fault::{Cause, OnFile, Result, refuse},
        log, text,
    },
    language::options::scope,
    model::{Message, PartnershipId, Placed, SendOrder, settings::Overrides},
    protocol::as2::{
        attachments::{self, Bundle, Part},
        cem::{Exchange, Items},
    },
    registry::Config,
    store::{files::FileIdentity, ledger::Feature},
};
use jiff::Timestamp;
use std::{
    fs::File,
    io::{BufRead, BufReader},
    path::Path,
    sync::Arc,
    time::Duration,
};

const MAX_ATTACHMENTS: usize = 1000;
/// Time for a key to reach the other nodes of a cluster, before the partner hears of it.
const SPREAD: Duration = Duration::from_secs(3);

fn exchange_order(names: &PartnershipId) -> SendOrder {
    let settings = [
        Setting::Sign(true),
        Setting::Mdn(MdnRequest::Signed),
        Setting::Compress(false),
        Setting::Subject("Certificate exchange".to_owned()),
    ];
    SendOrder { https: false, names: names.clone(), overrides: settings.into_iter().collect() }
}

impl Outbound {
    fn seal_bundle(&self, recipe: &SendProfile, mut message: Message, mut bundle: Bundle) -> Result<Sealed> {
        (message.size, message.terms.bundle) = (bundle.len, Some(bundle.content_type));
        self.seal(recipe, message, &mut bundle.body)
    }

    /// A partner that does not know attachments stores them as one file of MIME, and still answers
    /// `processed`. So they are refused where its messages and receipts do not announce them.
    fn check_takes_attachments(&self, recipe: &SendProfile) -> Result<()> {
        if recipe.settings.document.is_forced || recipe.settings.document.attachments == AttachmentRule::Always {
            return Ok(());
        }

        let names = &recipe.order.names;
        let store = &self.context.store;
        let doubt = format!(
            "{} has not announced multiple attachments in a message or receipt, and may store them as one unreadable file",
            names.to
        );
        match store.traffic.partner(&store.ledger, names)? {
            Some(partner) if partner.announces(Feature::MultipleAttachments) => {}
            Some(partner) if !partner.has_had_attachments => refuse!(
                BadParameter,
                "{doubt}. Send each file by itself. If it does take attachments, add --force, or give the pair --attachments=always"
            ),
            // Nothing has come from the partner yet, or the site has long been sending it attachments.
            _ => log::warning!(
                "HPOS",
                log::AGENT,
                "{doubt}. They are sent; if they arrive as separate files, give {names} --attachments=always"
            ),
        }
        Ok(())
    }

    pub(super) fn seal_attachments(
        &self,
        recipe: &SendProfile,
        files: &[(&Path, FileIdentity, File)],
    ) -> Result<Sealed> {
        if files.len() > MAX_ATTACHMENTS {
            refuse!(TooLarge, "a message takes {MAX_ATTACHMENTS} attachments at most");
        }
        self.check_takes_attachments(recipe)?;

        let (mut names, mut parts) = (Vec::new(), Vec::new());
        for (path, _, file) in files {
            let (name, mut body) = (
                text::decode(path.file_name().unwrap_or_default().as_encoded_bytes()),
                recipe.for_wire(BufReader::new(file)),
            );
            let headers = recipe.document_headers(body.fill_buf().on(Cause::FileRead, path)?, &name);
            parts.push(Part { headers, len: file.metadata().on(Cause::FileRead, path)?.len(), body });
            names.push(name);
        }
        let mut message = Outbound::new_message(recipe.order, Some(text::clip(&names.join(", "), 1000).to_owned()), 0)?;
        message
            .files
            .extend(files.first().map(|(path, ..)| Placed { path: path.to_string_lossy().into_owned(), staged: None }));
        let sealed = self.seal_bundle(recipe, message, attachments::bundle(parts)?);
        match files
            .iter()
            .find(|(_, identity, file)| file.metadata().is_ok_and(|now| FileIdentity::of(&now) != *identity))
        {
            Some((path, ..)) => {
                refuse!(Busy, "{} changed while it was being read; send it when it is complete", path.display())
            }
            None => sealed,
        }
    }

    pub fn check_exchange(&self, names: &PartnershipId) -> Result<()> {
        let config = self.context.config.get();
        super::check_send(&config, &exchange_order(names))
    }

    /// `url` is where the partner wants an answer; the pair's URL serves if it is on no host of the partner's.
    pub fn send_exchange(
        self: &Arc<Self>,
        names: &PartnershipId,
        exchange: &Exchange,
        url: Option<String>,
    ) -> Result<Message> {
        let (config, now) = (self.context.config.get(), Timestamp::now());
        let order = exchange_order(names);
        let name = if matches!(exchange.items, Items::Request(_)) {
            "certificate offer"
        } else {
            "answer to a certificate offer"
        };
        let mut message = Outbound::new_message(&order, Some(name.to_owned()), 0)?;
        message.terms.url = url.filter(|url| {
            let url = crate::model::address::url(url).map_err(|text| Cause::BadUrl.because(text));
            let checked = url.and_then(|url| super::mdn::check_host(&config, names, &url));
            checked
                .inspect_err(|fault| {
                    log::warning!("POKC", log::AGENT, "the answer goes to the pair's URL: {}", fault.text)
                })
                .is_ok()
        });
        let mut sealed =
            self.seal_bundle(&SendProfile::new(&config, &order)?, message, exchange.write(&names.from, now)?)?;
        if config.is_admin() || self.context.store.ledger.is_shared() {
            sealed.job.due = now.checked_add(SPREAD).unwrap_or(now);
        }
        self.queue(vec![sealed])?.pop().ok_or_else(|| Cause::Busy.because("the message was not queued"))
    }
}
