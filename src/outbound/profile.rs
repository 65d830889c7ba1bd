//! What a send's options and the pair's keys come to: its layers, headers and terms.

use crate::{
    base::{
        fault::{Cause, Result, refuse},
        platform::HOST,
        text,
    },
    language::{Layers, table},
    model::{Message, SealedWith, SendOrder},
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
    pub options: Layers<'a>,
    signer: Option<Identity>,
    recipient: Option<Arc<Certificate>>,
    /// How the digest is spelled in the headers.
    micalg: &'a str,
    mdn_url: Option<String>,
    takes_offers: bool,
    pub terms: SealedWith,
}

/// Refuses a send that could not be sealed, or whose receipt could not be checked.
pub fn check_send(config: &Config, order: &SendOrder) -> Result<()> {
    SendProfile::new(config, order).map(drop)
}

fn digest(options: Layers) -> Digest {
    Digest::from_name(options.text(table::DIGEST)).unwrap_or(Digest::Sha256)
}

fn micalg(options: Layers<'_>) -> Result<&str> {
    let chosen = options.text(table::MICALG);
    let digest = digest(options);

    match Micalg::parse(chosen).unwrap_or(Micalg::Rfc5751).spell(digest) {
        Some(spelling) => Ok(spelling),
        None => refuse!(BadParameter, "--micalg={chosen} does not spell {}, which --digest chooses", digest.name()),
    }
}

impl<'a> SendProfile<'a> {
    pub fn new(config: &'a Config, order: &'a SendOrder) -> Result<SendProfile<'a>> {
        let pair = config.sending_pair(&order.names, order.https)?;
        let options = config.options(Some(pair), Some(&order.options));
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
        let signer = options
            .value(table::SIGN)
            .then(|| {
                config.keys.signer(&names.from, &names.to, now).ok_or_else(|| {
                    waits("signs (-sC)", Usage::SIGN)
                        .unwrap_or_else(|| lacks("signs (-sC) but has no key of ours", 'E'))
                })
            })
            .transpose()?;
        let recipient = options
            .value(table::ENCRYPT)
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
        if options.value(table::SIGNED_RECEIPT) && config.keys.mdn_verifiers(&names.from, &names.to).is_empty() {
            return Err(lacks("asks for a signed receipt (-r1) but has no partner certificate", 'J'));
        }
        if config.protects_data() && recipient.is_none() {
            refuse!(InsufficientSecurity, "{names} must encrypt (-e), since --dap lets no plain text out");
        }
        let certificates = signer.iter().map(|signer| &signer.certificate).chain(&recipient);
        if let Some(problem) = certificates
            .filter(|_| options.text(table::EXPIRED) == "reject")
            .find_map(|certificate| certificate.date_problem(now))
        {
            refuse!(Authentication, "{names}: {problem} (--expired=reject)");
        }
        let asynchronous = options.value(table::ASYNC) && options.value(table::RECEIPT);
        if order.options.layers().value(table::ASYNC) && !asynchronous {
            refuse!(BadParameter, "--async needs a receipt to be asked for, with -r or -r1");
        }
        if asynchronous && pair.mdn_url.is_none() {
            refuse!(BadUrl, "{names} has no RECEIPT-URL, which --async needs");
        }
        check_encoding_label(options)?;
        pair.url.iter().try_for_each(|url| Route::new(url, options).map(drop))?;
        let mdn_url = pair.mdn_url.as_ref().filter(|_| asynchronous).map(url::Url::to_string);
        let choices = [
            table::DIGEST,
            table::CIPHER,
            table::SIGNATURE,
            table::KEY_TRANSPORT,
            table::MICALG,
            table::COMPRESS_ORDER,
            table::CONTENT_TYPE,
        ]
        .map(|option| options.text(option));
        let mut own = order.options.clone();
        own.retain(|spec| {
            !["-f", "-de", "-ds", "-tC", "-tE", "--wait"].iter().any(|source| spec.name().starts_with(source))
        });
        let terms = SealedWith {
            https: order.https,
            words: own.words(),
            mdn: options.value(table::RECEIPT),
            signed_mdn: options.value(table::SIGNED_RECEIPT),
            asynchronous,
            signer: signer.as_ref().map(|signer| signer.certificate.fingerprint.clone()),
            recipient: recipient.as_ref().map(|recipient| recipient.fingerprint.clone()),
            recipe: format!(
                "{} {} {}{}",
                choices.join(" "),
                options.value(table::COMPRESS),
                mdn_url.as_deref().unwrap_or_default(),
                later_choices(options)
            ),
            suffix: options.get(table::SENT_SUFFIX).map(str::to_owned),
            from_outbox: options.get(table::OUTBOX).is_some()
                && order.options.layers().get(table::FILE).is_none()
                && order.options.layers().get(table::QUEUE).is_none(),
            charset: options.get(table::CHARSET).map(str::to_owned),
            ack_wait: options.get(table::ACK_WAIT).map(|wait| wait.as_millis() as u64),
            ..SealedWith::default()
        };
        let recipe = SendProfile {
            order,
            options,
            signer,
            recipient,
            micalg: micalg(options)?,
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
        if is_base64(self.options) { seal::in_base64(headers) } else { headers }
    }

    pub fn content_type(&self, start: &[u8]) -> &'a str {
        let fallback =
            if self.options.value(table::EDI) { "application/edi-consent" } else { "application/octet-stream" };
        self.options.get(table::CONTENT_TYPE).or_else(|| as2::detect_content_type(start)).unwrap_or(fallback)
    }

    /// A document of this side as it goes on the wire.
    pub fn for_wire<'r>(&self, content: impl BufRead + 'r) -> Box<dyn BufRead + 'r> {
        to_wire(self.terms.charset.as_deref(), content)
    }

    pub fn plan(&self, time: Timestamp) -> Plan<'_> {
        let options = self.options;
        let digest = digest(options);
        let cipher = Cipher::from_name(options.text(table::CIPHER)).unwrap_or(Cipher::Aes256Cbc);
        let order = if options.text(table::COMPRESS_ORDER) == "after-sign" {
            Compression::AfterSigning
        } else {
            Compression::BeforeSigning
        };
        Plan {
            signing: self.signer.as_ref().map(|identity| {
                (Signing { identity, digest, pss: options.text(table::SIGNATURE) == "pss", time }, self.micalg)
            }),
            encryption: self.recipient.as_deref().map(|recipient| Encryption {
                recipient,
                cipher,
                oaep: options.text(table::KEY_TRANSPORT) == "oaep" && recipient.key_type == KeyType::Rsa,
            }),
            compression: options.value(table::COMPRESS).then_some(order),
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
        match self.options.get(table::NOTIFICATION_TO) {
            Some(address) => address.to_owned(),
            None => format!("as2@{}", self.options.get(table::DOMAIN).unwrap_or(&HOST)),
        }
    }

    pub fn job(&self) -> NewJob {
        let parallel =
            self.order.options.layers().is_given(table::PARALLEL).then(|| self.options.value(table::PARALLEL));
        NewJob {
            lane: Lane { kind: JobKind::Send, names: self.order.names.clone() },
            due: Timestamp::now(),
            parallel,
            mdn: None,
        }
    }
}

fn is_base64(options: Layers) -> bool {
    options.text(table::PAYLOAD_ENCODING) == "base64"
}

/// The choices that shape a message only where they are given. Without them the text is empty, so that
/// `resend` sees no change in a message that was stored with no word of them.
fn later_choices(options: Layers) -> String {
    let encoding = is_base64(options).then_some("base64");
    let choices = [encoding, options.get(table::DOMAIN), options.get(table::NOTIFICATION_TO)];
    choices.into_iter().flatten().flat_map(|choice| [" ", choice]).collect()
}

/// A plain message's Content-Transfer-Encoding travels as an HTTP header. With another in its place, the
/// partner would store the base64 text.
fn check_encoding_label(options: Layers) -> Result<()> {
    let is_plain = ![table::SIGN, table::ENCRYPT, table::COMPRESS].into_iter().any(|layer| options.value(layer));
    let mislabels = options.all(table::HEADER).any(|(name, value)| {
        name.eq_ignore_ascii_case("Content-Transfer-Encoding") && !value.eq_ignore_ascii_case("base64")
    });
    if is_plain && is_base64(options) && mislabels {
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

pub fn to_wire<'r>(charset: Option<&str>, content: impl BufRead + 'r) -> Box<dyn BufRead + 'r> {
    match charset.and_then(charset::Table::from) {
        Some(table) => Box::new(BufReader::with_capacity(SMALL, table.reading(content))),
        None => Box::new(content),
    }
}
