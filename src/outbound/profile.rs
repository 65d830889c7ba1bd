//! What a send's options and the pair's keys come to: its layers, headers and terms.

use crate::model::settings::{
    Charset, Choice, ExpiredRule, Header, Key, KeyTransport, MdnRequest, PayloadEncoding, SignaturePadding,
    StoredOverrides,
};
use crate::{
    base::{
        fault::{Cause, Result, refuse},
        platform::HOST,
        text,
    },
    model::{Message, SealedWith, SendOrder, settings::Settings},
    net::client::Route,
    protocol::{
        as2::{
            self,
            seal::{self, Compression, Encryption, Plan},
        },
        cms::{
            algorithms::{Cipher, Digest, KeyType},
            signed::Signing,
            spellings::Micalg,
        },
        edi::charset,
        mime::{self, Headers},
        x509::{Certificate, Identity, Usage},
    },
    registry::Config,
    store::{
        ledger::{JobKind, Lane, NewJob},
        spool::SMALL,
    },
};
use jiff::Timestamp;
use std::{
    io::{BufRead, BufReader},
    sync::Arc,
};

/// A send's options, resolved against the configuration.
pub(super) struct SendProfile<'a> {
    pub order: &'a SendOrder,
    pub settings: Settings,
    signer: Option<Identity>,
    recipient: Option<Arc<Certificate>>,
    /// How the digest is spelled in the headers.
    micalg: String,
    mdn_url: Option<String>,
    takes_offers: bool,
    pub terms: SealedWith,
}

/// Refuses a send that could not be sealed, or whose receipt could not be checked.
pub fn check_send(config: &Config, order: &SendOrder) -> Result<()> {
    SendProfile::new(config, order).map(drop)
}

/// Where a send takes its documents is not stored with each of them.
const SOURCE_KEYS: [Key; 9] = [
    Key::Files,
    Key::Outbox,
    Key::OutboxPattern,
    Key::SentSuffix,
    Key::FromQueue,
    Key::Queue,
    Key::Repeat,
    Key::RepeatUntil,
    Key::Wait,
];

fn micalg(settings: &Settings) -> Result<&str> {
    let chosen = settings.sealing.micalg.as_str();
    let digest = settings.sealing.digest;

    match Micalg::parse(chosen).unwrap_or(Micalg::Rfc5751).spell(digest) {
        Some(spelling) => Ok(spelling),
        None => refuse!(BadParameter, "--micalg={chosen} does not spell {}, which --digest chooses", digest.name()),
    }
}

impl<'a> SendProfile<'a> {
    pub fn new(config: &'a Config, order: &'a SendOrder) -> Result<SendProfile<'a>> {
        let pair = config.sending_pair(&order.names, order.https)?;
        let settings = config.settings_for(Some(pair), Some(&order.overrides));
        let (names, now) = (&order.names, Timestamp::now());
        let lacks = |what: &str, usage: char| {
            Cause::NotAKey.because(format!(
                "{names} {what}; load one with importkey {} {} {usage}",
                crate::base::text::quote(&names.from),
                crate::base::text::quote(&names.to)
            ))
        };
        let waits = |what: &str, job: Usage| {
            let wait = config.keys.wait_for_next(&names.from, &names.to, job, now)?;
            Some(Cause::NotAKey.because(format!("{names} {what}, but {wait}")))
        };
        let signer = settings
            .sealing
            .sign
            .then(|| {
                config.keys.signer(&names.from, &names.to, now).ok_or_else(|| {
                    waits("signs (-sC)", Usage::SIGN)
                        .unwrap_or_else(|| lacks("signs (-sC) but has no key of ours", 'E'))
                })
            })
            .transpose()?;
        let recipient = settings
            .sealing
            .encrypt
            .then(|| {
                config.keys.recipient(&names.from, &names.to, now).ok_or_else(|| {
                    waits("encrypts (-e)", Usage::ENCRYPT)
                        .unwrap_or_else(|| lacks("encrypts (-e) but has no partner certificate", 'J'))
                })
            })
            .transpose()?;
        let unable = recipient.as_ref().filter(|recipient| !recipient.key_type.can_encrypt());
        if let Some(objection) = unable.and_then(|recipient| recipient.objection(Usage::ENCRYPT)) {
            refuse!(NotAKey, "{names} encrypts (-e), but {objection}; import the partner's encryption certificate");
        }
        if settings.mdn.request == MdnRequest::Signed && config.keys.mdn_verifiers(&names.from, &names.to).is_empty() {
            return Err(lacks("asks for a signed receipt (-r1) but has no partner certificate", 'J'));
        }
        if config.protects_data() && recipient.is_none() {
            refuse!(InsufficientSecurity, "{names} must encrypt (-e), since --dap lets no plain text out");
        }
        let certificates = signer.iter().map(|signer| &signer.certificate).chain(&recipient);
        if let Some(problem) = certificates
            .filter(|_| settings.keys.expired == ExpiredRule::Reject)
            .find_map(|certificate| certificate.date_problem(now))
        {
            refuse!(Authentication, "{names}: {problem} (--expired=reject)");
        }
        let asynchronous = settings.mdn.is_async && settings.mdn.request != MdnRequest::None;
        if order.overrides.over_defaults().mdn.is_async && !asynchronous {
            refuse!(BadParameter, "--async needs a receipt to be asked for, with -r or -r1");
        }
        if asynchronous && pair.mdn_url.is_none() {
            refuse!(BadUrl, "{names} has no RECEIPT-URL, which --async needs");
        }
        check_encoding_label(&settings)?;
        pair.url.iter().try_for_each(|url| Route::new(url, &settings).map(drop))?;
        let mdn_url = pair.mdn_url.as_ref().filter(|_| asynchronous).map(url::Url::to_string);
        let sealing = &settings.sealing;
        let choices = [
            sealing.digest.choice_name(),
            sealing.cipher.choice_name(),
            sealing.signature.choice_name(),
            sealing.key_transport.choice_name(),
            &sealing.micalg,
            sealing.compression.choice_name(),
            settings.document.content_type.as_deref().unwrap_or_default(),
        ];
        let mut own = order.overrides.clone();
        own.retain(|key| !SOURCE_KEYS.contains(&key));
        let terms = SealedWith {
            https: order.https,
            settings: StoredOverrides::new(&own, &config.home),
            mdn: settings.mdn.request != MdnRequest::None,
            signed_mdn: settings.mdn.request == MdnRequest::Signed,
            asynchronous,
            signer: signer.as_ref().map(|signer| signer.certificate.fingerprint.clone()),
            recipient: recipient.as_ref().map(|recipient| recipient.fingerprint.clone()),
            recipe: format!(
                "{} {} {}{}",
                choices.join(" "),
                settings.sealing.compress,
                mdn_url.as_deref().unwrap_or_default(),
                later_choices(&settings)
            ),
            suffix: settings.source.sent_suffix.as_deref().map(str::to_owned),
            from_outbox: settings.source.outbox.as_deref().is_some()
                && order.overrides.over_defaults().source.files.first().is_none()
                && order.overrides.over_defaults().source.queue.as_deref().is_none(),
            charset: settings.document.charset,
            ack_wait: settings.document.ack_wait.map(|wait| wait.as_millis() as u64),
            ..SealedWith::default()
        };
        let micalg = micalg(&settings)?.to_owned();
        let recipe = SendProfile {
            order,
            settings,
            signer,
            recipient,
            micalg,
            mdn_url,
            takes_offers: config.takes_offers(&names.from, &names.to),
            terms,
        };
        if let Some((signing, _)) = recipe.plan(now).signing {
            signing.check()?;
        }
        Ok(recipe)
    }

    /// The MIME headers of a document that starts with these bytes.
    pub fn document_headers(&self, start: &[u8], file_name: &str) -> Headers {
        let headers = seal::document_headers(self.content_type(start), file_name);
        if is_base64(&self.settings) { seal::in_base64(headers) } else { headers }
    }

    pub fn content_type(&self, start: &[u8]) -> &str {
        let fallback =
            if self.settings.document.is_edi { "application/edi-consent" } else { "application/octet-stream" };
        self.settings.document.content_type.as_deref().or_else(|| as2::detect_content_type(start)).unwrap_or(fallback)
    }

    /// A document of this side as it goes on the wire.
    pub fn for_wire<'r>(&self, content: impl BufRead + 'r) -> Box<dyn BufRead + 'r> {
        to_wire(self.terms.charset, content)
    }

    pub fn plan(&self, time: Timestamp) -> Plan<'_> {
        let settings = &self.settings;
        let digest = settings.sealing.digest;
        let cipher = settings.sealing.cipher;
        let order = settings.sealing.compression;
        Plan {
            signing: self.signer.as_ref().map(|identity| {
                (
                    Signing { identity, digest, pss: settings.sealing.signature == SignaturePadding::Pss, time },
                    &*self.micalg,
                )
            }),
            encryption: self.recipient.as_deref().map(|recipient| Encryption {
                recipient,
                cipher,
                oaep: settings.sealing.key_transport == KeyTransport::Oaep && recipient.key_type == KeyType::Rsa,
            }),
            compression: settings.sealing.compress.then_some(order),
            digest,
        }
    }

    pub fn http_headers(&self, message: &Message, now: Timestamp) -> Headers {
        let mut headers =
            as2::headers::common(&message.names.from, &message.names.to, &message.message_id, now, self.takes_offers);
        headers.push("Subject", mime::encode_words(text::clip(message.subject.as_deref().unwrap_or_default(), 500)));
        if self.terms.mdn {
            // The address is never used (RFC 4130 section 7.3), but some partners want it to look like one.
            headers.push("Disposition-Notification-To", self.notification_address());
        }
        if self.terms.signed_mdn {
            headers.push(
                "Disposition-Notification-Options",
                format!(
                    "signed-receipt-protocol=optional, pkcs7-signature; signed-receipt-micalg=optional, {}",
                    self.micalg
                ),
            );
        }
        self.mdn_url.iter().for_each(|url| headers.push("Receipt-Delivery-Option", url));
        headers
    }

    fn notification_address(&self) -> String {
        match self.settings.mdn.notification_to.as_deref() {
            Some(address) => address.to_owned(),
            None => format!("as2@{}", self.settings.http.domain.as_deref().unwrap_or(&HOST)),
        }
    }

    pub fn job(&self) -> NewJob {
        let parallel = self.order.overrides.has(Key::Parallel).then(|| self.settings.retry.parallel);
        NewJob {
            lane: Lane { kind: JobKind::Send, names: self.order.names.clone() },
            due: Timestamp::now(),
            parallel,
            mdn: None,
        }
    }
}

fn is_base64(settings: &Settings) -> bool {
    settings.document.encoding == PayloadEncoding::Base64
}

/// The choices that shape a message only where they are given. Without them the text is empty, so that
/// `resend` sees no change in a message that was stored with no word of them.
fn later_choices(settings: &Settings) -> String {
    let encoding = is_base64(settings).then_some("base64");
    let choices = [encoding, settings.http.domain.as_deref(), settings.mdn.notification_to.as_deref()];
    choices.into_iter().flatten().flat_map(|choice| [" ", choice]).collect()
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

pub fn describe(plan: &Plan) -> String {
    let note = |present, text| if present { text } else { "" };
    let compressed = |order| (plan.compression == Some(order)).then(|| "compressed".to_owned());
    let layers = [
        plan.encryption.map(|how| format!("encrypted ({}{})", how.cipher.name(), note(how.oaep, ", oaep"))),
        compressed(Compression::AfterSigning),
        plan.signing
            .map(|(how, _)| format!("signed ({}{})", how.digest.name(), note(how.pss_parameters().is_some(), ", pss"))),
        compressed(Compression::BeforeSigning),
    ];
    Some(layers.into_iter().flatten().collect::<Vec<_>>().join(", "))
        .filter(|layers| !layers.is_empty())
        .unwrap_or_else(|| "plain".to_owned())
}

pub fn to_wire<'r>(charset: Option<Charset>, content: impl BufRead + 'r) -> Box<dyn BufRead + 'r> {
    match charset.map(Charset::choice_name).and_then(charset::Table::from) {
        Some(table) => Box::new(BufReader::with_capacity(SMALL, table.reading(content))),
        None => Box::new(content),
    }
}
