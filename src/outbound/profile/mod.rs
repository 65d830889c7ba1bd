//! What a send's settings and the pair's keys come to: its layers, its headers, and the terms that are stored with it.

mod keys;
mod labels;

pub(super) use labels::{endpoint_for, place_for, without_templates};

use crate::{
    base::{
        fault::{Result, refuse},
        platform::HOST,
        text,
        workers::joined,
    },
    keys::secrets,
    model::{
        Message, Partnership, SealedWith, SendOrder,
        settings::{
            Charset, Choice, Header, Key, KeyTransport, MdnRequest, Overrides, PayloadEncoding, Settings,
            SignaturePadding, StoredOverrides,
        },
    },
    net::{client::Route, sftp::Server},
    protocol::{
        as2::{
            self,
            seal::{self, Compression, Encryption, Plan},
        },
        cms::{algorithms::KeyType, signed::Signing, spellings::Micalg},
        edi::charset,
        mime::{self, Headers},
    },
    registry::Config,
    store::{
        ledger::{JobKind, Lane, NewJob},
        spool::SMALL,
    },
};
use crate::{
    model::{settings::NameStyle, template::NamePattern},
    protocol::cms::algorithms::Digest,
};
use jiff::Timestamp;
use keys::SendKeys;
use std::io::{BufRead, BufReader};
use std::path::Path;

/// Where a send takes its documents is not stored with each of them.
const SOURCE_KEYS: &[Key] = &[
    Key::Files,
    Key::Outbox,
    Key::OutboxPattern,
    Key::Exclude,
    Key::NamePattern,
    Key::SentSuffix,
    Key::SentPlace,
    Key::SentName,
    Key::FailedPlace,
    Key::FromQueue,
    Key::Queue,
    Key::Repeat,
    Key::RepeatUntil,
    Key::Wait,
];
const LONGEST_SUBJECT: usize = 500;

/// Refuses a send that could not be sealed, or whose MDN could not be checked.
pub fn check_send(config: &Config, order: &SendOrder) -> Result<()> {
    if super::sources::routing::is_routed(order) {
        return super::sources::routing::check(order);
    }
    SendProfile::new(config, order).map(drop)
}

/// The send that a message came from, without its source. It reads the files that its secrets are in.
pub(super) fn order_of(config: &Config, message: &Message) -> Result<SendOrder> {
    let overrides = secrets::load(&message.terms.settings, &config.home)?;
    Ok(SendOrder { scheme: message.terms.scheme, names: message.names.clone(), overrides })
}

/// The settings that a message's own send gave.
pub(super) async fn load_overrides(config: &Config, message: &Message) -> Result<Overrides> {
    let stored = &message.terms.settings;
    if !stored.has_secret_file() {
        return secrets::load(stored, &config.home);
    }

    let stored = stored.clone();
    let home = config.home.clone();
    joined(tokio::task::spawn_blocking(move || secrets::load(&stored, &home))).await
}

/// What is in force for a queued message just now. Its pair may be gone.
pub(super) fn settings_of(config: &Config, message: &Message, overrides: Option<&Overrides>) -> Settings {
    let pair = config.find_sending_pair(&message.names, message.terms.scheme);
    config.settings_for(pair.map(|pair| &**pair), overrides)
}

/// A send's settings, resolved against the configuration.
pub struct SendProfile<'a> {
    pub order: &'a SendOrder,
    pub settings: Settings,
    pub terms: SealedWith,
    /// What its templates need taken of each document.
    pub(super) digests: Vec<Digest>,
    name_patterns: Vec<NamePattern>,
    home: &'a Path,
    keys: SendKeys,
    /// How the digest is spelled in the headers.
    micalg: String,
    /// Where the partner is to post its MDN, if that is asynchronous.
    mdn_url: Option<String>,
    takes_cem: bool,
}

impl<'a> SendProfile<'a> {
    pub fn new(config: &'a Config, order: &'a SendOrder) -> Result<SendProfile<'a>> {
        let now = Timestamp::now();
        let pair = config.sending_pair(&order.names, order.scheme)?;
        let settings = config.settings_for_sealing(pair, Some(&order.overrides))?;

        if pair.sends_plain() {
            config.refuse_as2_options(pair, &order.overrides)?;
            if config.protects_data() {
                refuse!(InsufficientSecurity, "{} sends plain files, and --dap lets no plain text out", order.names);
            }
        }
        let keys = SendKeys::choose(config, &order.names, &settings, now)?;
        let mdn_url = async_mdn_url(pair, order, &settings)?;
        check_encoding_label(&settings)?;
        check_message_headers(&settings)?;
        if let Some(address) = pair.sftp_address() {
            Server::new(&address, &settings)?;
        } else if pair.url.is_some() {
            // A login that lacks one of its parts is refused now, and not at each attempt.
            Route::to(&config.endpoint(pair, Some(&order.overrides))?, &settings)?;
        }

        let profile = SendProfile {
            order,
            digests: labels::digests(pair, &settings),
            name_patterns: labels::name_patterns(order, pair),
            home: &config.home,
            terms: SealedWith {
                is_plain_file: pair.sends_plain(),
                ..terms(config, order, &settings, &keys, mdn_url.as_deref())
            },
            micalg: micalg(&settings)?.to_owned(),
            takes_cem: config.takes_offers(&order.names.from, &order.names.to),
            settings,
            keys,
            mdn_url,
        };
        if let Some((signing, _)) = profile.plan(now).signing {
            signing.check()?;
        }
        Ok(profile)
    }

    /// Whether a message that was sealed with these terms would now be sealed otherwise.
    pub(super) fn differs_from(&self, sealed: &SealedWith) -> bool {
        let terms = &self.terms;
        terms.signer != sealed.signer
            || terms.recipient != sealed.recipient
            || terms.recipe != sealed.recipe
            || terms.is_plain_file != sealed.is_plain_file
            || terms.mdn != sealed.mdn
            || terms.signed_mdn != sealed.signed_mdn
    }

    /// The MIME headers of a document that starts with these bytes.
    pub(super) fn document_headers(&self, start: &[u8], file_name: &str) -> Headers {
        let mut headers = seal::document_headers(self.content_type(start), file_name);
        labels::restyle_name(&mut headers, self.settings.document.name_style, file_name);
        if is_base64(&self.settings) { seal::in_base64(headers) } else { headers }
    }

    pub(super) fn content_type(&self, start: &[u8]) -> &str {
        let document = &self.settings.document;
        let fallback = if document.is_edi { "application/edi-consent" } else { "application/octet-stream" };
        document.content_type.as_deref().or_else(|| as2::detect_content_type(start)).unwrap_or(fallback)
    }

    /// A document of this side as it goes on the wire.
    pub(super) fn for_wire<'r>(&self, content: impl BufRead + 'r) -> Box<dyn BufRead + 'r> {
        to_wire(self.terms.charset, content)
    }

    pub(super) fn plan(&self, time: Timestamp) -> Plan<'_> {
        let sealing = &self.settings.sealing;
        let digest = sealing.digest;

        let signing = self.keys.signer.as_ref().map(|identity| {
            let pss = sealing.signature == SignaturePadding::Pss;
            (Signing { identity, digest, pss, time }, self.micalg.as_str())
        });
        let encryption = self.keys.recipient.as_deref().map(|recipient| {
            let oaep = sealing.key_transport == KeyTransport::Oaep && recipient.key_type == KeyType::Rsa;
            Encryption { recipient, sender: self.keys.own_copy.as_deref(), cipher: sealing.cipher, oaep }
        });
        Plan { signing, encryption, compression: sealing.compress.then_some(sealing.compression), digest }
    }

    pub(super) fn http_headers(&self, message: &Message, now: Timestamp) -> Headers {
        let names = &message.names;
        let mut headers = as2::headers::common(
            self.settings.sealing.version,
            &names.from,
            &names.to,
            &message.message_id,
            now,
            self.takes_cem,
        );
        let subject = message.subject.as_deref().unwrap_or_default();
        headers.push("Subject", mime::encode_words(text::clip(subject, LONGEST_SUBJECT)));

        if self.terms.mdn {
            // The address is never used (RFC 4130 section 7.3), but some partners want it to look like one.
            headers.push("Disposition-Notification-To", self.notification_address());
        }
        if self.terms.signed_mdn {
            let protocol = "signed-receipt-protocol=optional, pkcs7-signature";
            let options = format!("{protocol}; signed-receipt-micalg=optional, {}", self.micalg);
            headers.push("Disposition-Notification-Options", options);
        }
        if let Some(url) = &self.mdn_url {
            headers.push("Receipt-Delivery-Option", url);
        }
        for header in &self.settings.http.message_headers {
            headers.push(&header.name, &header.value);
        }
        headers
    }

    fn notification_address(&self) -> String {
        match &self.settings.mdn.notification_to {
            Some(address) => address.clone(),
            None => format!("as2@{}", self.settings.http.domain.as_deref().unwrap_or(&HOST)),
        }
    }

    pub(super) fn job(&self, due: Timestamp) -> NewJob {
        let parallel = self.order.overrides.has(Key::Parallel).then(|| self.settings.retry.parallel);
        NewJob { lane: Lane::new(JobKind::Send, &self.order.names), due, parallel, mdn: None }
    }
}

fn async_mdn_url(pair: &Partnership, order: &SendOrder, settings: &Settings) -> Result<Option<String>> {
    if !settings.mdn.is_async {
        return Ok(None);
    }
    if settings.mdn.request == MdnRequest::None {
        // From the pair or from `set`, it applies only to the sends that ask for an MDN.
        if order.overrides.has(Key::AsyncMdn) {
            refuse!(BadParameter, "--async needs a receipt to be asked for, with -r or -r1");
        }
        return Ok(None);
    }

    match &pair.mdn_url {
        Some(url) => Ok(Some(url.to_string())),
        None => refuse!(BadUrl, "{} has no RECEIPT-URL, which --async needs", order.names),
    }
}

fn terms(
    config: &Config,
    order: &SendOrder,
    settings: &Settings,
    keys: &SendKeys,
    mdn_url: Option<&str>,
) -> SealedWith {
    let mut own = order.overrides.clone();
    own.retain(|key| !SOURCE_KEYS.contains(&key));
    let own_source = order.overrides.over_defaults().source;

    SealedWith {
        scheme: order.scheme,
        settings: StoredOverrides::new(&own, &config.home),
        mdn: settings.mdn.request != MdnRequest::None,
        signed_mdn: settings.mdn.request == MdnRequest::Signed,
        asynchronous: mdn_url.is_some(),
        signer: keys.signer.as_ref().map(|signer| signer.certificate.fingerprint.clone()),
        recipient: keys.recipient.as_ref().map(|recipient| recipient.fingerprint.clone()),
        recipe: shaping_choices(settings, mdn_url),
        suffix: settings.source.sent_suffix.clone(),
        from_outbox: settings.source.outbox.is_some() && own_source.files.is_empty() && own_source.queue.is_none(),
        charset: settings.document.charset,
        ack_wait: settings.document.ack_wait.map(|wait| wait.as_millis() as u64),
        ..SealedWith::default()
    }
}

/// The other choices that shape the sealed bytes. It is stored, and only ever compared, so its form must stay.
fn shaping_choices(settings: &Settings, mdn_url: Option<&str>) -> String {
    let sealing = &settings.sealing;
    let mut choices = vec![
        sealing.digest.choice_name(),
        sealing.cipher.choice_name(),
        sealing.signature.choice_name(),
        sealing.key_transport.choice_name(),
        &sealing.micalg,
        sealing.compression.choice_name(),
        settings.document.content_type.as_deref().unwrap_or_default(),
        if sealing.compress { "true" } else { "false" },
        mdn_url.unwrap_or_default(),
    ];

    // These appear only where they are given, so that `resend` sees no change in a message stored without them.
    choices.extend(is_base64(settings).then_some("base64"));
    choices.extend(settings.http.domain.as_deref());
    choices.extend(settings.mdn.notification_to.as_deref());
    choices.extend(settings.document.mime_headers.iter().map(String::as_str));
    choices
        .extend(Some(settings.document.name_style).filter(|style| *style != NameStyle::Auto).map(Choice::choice_name));
    choices.extend((sealing.version != as2::Version::V1_2).then(|| sealing.version.number()));
    choices.join(" ")
}

fn micalg(settings: &Settings) -> Result<&str> {
    let chosen = settings.sealing.micalg.as_str();
    let digest = settings.sealing.digest;

    match Micalg::parse(chosen).unwrap_or(Micalg::Rfc5751).spell(digest) {
        Some(spelling) => Ok(spelling),
        None => refuse!(BadParameter, "--micalg={chosen} does not spell {}, which --digest chooses", digest.name()),
    }
}

fn is_base64(settings: &Settings) -> bool {
    settings.document.encoding == PayloadEncoding::Base64
}

/// A plain message's Content-Transfer-Encoding travels as an HTTP header. With another in its place, the
/// partner would store the base64 text.
fn check_encoding_label(settings: &Settings) -> Result<()> {
    let is_plain = !(settings.sealing.sign || settings.sealing.encrypt || settings.sealing.compress);
    let mislabels = settings.http.headers.iter().any(|Header { name, value }| {
        name.eq_ignore_ascii_case("Content-Transfer-Encoding") && !value.eq_ignore_ascii_case("base64")
    });
    if is_plain && is_base64(settings) && mislabels {
        refuse!(BadParameter, "--header gives another Content-Transfer-Encoding than --payload-encoding=base64");
    }
    Ok(())
}

fn check_message_headers(settings: &Settings) -> Result<()> {
    const MOST: usize = 32;
    const LARGEST_SIZE: usize = 4096;

    let own = &settings.http.message_headers;
    let size: usize = own.iter().map(|header| header.name.len() + header.value.len()).sum();
    if own.len() > MOST || size > LARGEST_SIZE {
        refuse!(BadParameter, "a message takes {MOST} headers of its own, with {LARGEST_SIZE} characters in all");
    }

    let is_the_pairs = |name: &str| settings.http.headers.iter().any(|other| other.name.eq_ignore_ascii_case(name));
    if let Some(header) = own.iter().find(|header| is_the_pairs(&header.name)) {
        refuse!(BadParameter, "the partner's settings give the header {}, so a message cannot", header.name);
    }
    Ok(())
}

/// The layers of a message in words, outermost first.
pub(super) fn describe(plan: &Plan) -> String {
    let mut layers = Vec::new();
    if let Some(encryption) = plan.encryption {
        let padding = if encryption.oaep { ", oaep" } else { "" };
        layers.push(format!("encrypted ({}{padding})", encryption.cipher.name()));
    }
    if plan.compression == Some(Compression::AfterSigning) {
        layers.push("compressed".to_owned());
    }
    if let Some((signing, _)) = plan.signing {
        let padding = if signing.pss_parameters().is_some() { ", pss" } else { "" };
        layers.push(format!("signed ({}{padding})", signing.digest.name()));
    }
    if plan.compression == Some(Compression::BeforeSigning) {
        layers.push("compressed".to_owned());
    }

    if layers.is_empty() { "plain".to_owned() } else { layers.join(", ") }
}

pub(super) fn to_wire<'r>(charset: Option<Charset>, content: impl BufRead + 'r) -> Box<dyn BufRead + 'r> {
    match charset.map(Charset::choice_name).and_then(charset::Table::from) {
        Some(table) => Box::new(BufReader::with_capacity(SMALL, table.reading(content))),
        None => Box::new(content),
    }
}
