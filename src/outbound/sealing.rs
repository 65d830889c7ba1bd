//! From a file to a queued message. It is sealed once, so every attempt sends the same bytes.

use super::Outbound;
use crate::{
    as2::{
        self,
        seal::{self, Compression, Encryption, Payload, Plan},
    },
    cms::{
        algorithms::{Cipher, Digest, KeyType},
        signed::Signing,
    },
    command::{Layers, Origin, SendOrder, script, table},
    config::Config,
    edi::{Scanner, charset},
    fault::{Cause, OnFile, Result, refuse},
    log::{self, lock},
    mime::{self, Headers},
    net::client::Route,
    pki::{Certificate, Identity},
    store::{
        self,
        archive::Archived,
        files::FileIdentity,
        ledger::{Claim, Db, JobKind, Lane, Message, NewJob, Placed, State, Terms},
        spool::{SMALL, Spool, TempFile},
    },
    stream::{Source, Tap},
    sys::HOST,
    text,
};
use jiff::Timestamp;
use std::{
    cell::Cell,
    fs::File,
    io::{BufRead, BufReader},
    path::Path,
    sync::{
        Arc, PoisonError,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

const MAX_PROMISED: usize = 1000;

/// One command of one work order, so that running the order again does not send again.
#[derive(Debug, Clone)]
pub struct Step {
    pub work_order: String,
    pub position: String,
}

/// A send's options, resolved against the configuration.
pub(super) struct Recipe<'a> {
    pub order: &'a SendOrder,
    pub options: Layers<'a>,
    signer: Option<Identity>,
    recipient: Option<Arc<Certificate>>,
    receipt_url: Option<String>,
    takes_offers: bool,
    pub terms: Terms,
}

/// Refuses a send that could not be sealed, or whose receipt could not be checked.
pub fn check_send(config: &Config, order: &SendOrder) -> Result<()> {
    Recipe::new(config, order).map(drop)
}

impl<'a> Recipe<'a> {
    pub fn new(config: &'a Config, order: &'a SendOrder) -> Result<Recipe<'a>> {
        let pair = config.sending_pair(&order.names, order.https)?;
        let options = config.options(Some(pair), Some(&order.options));
        let (names, now) = (&order.names, Timestamp::now());
        let lacks = |what: &str, usage: char| {
            Cause::NotAKey.because(format!(
                "{names} {what}; load one with importkey {} {} {usage}",
                script::quote(&names.from),
                script::quote(&names.to)
            ))
        };
        let signer = options
            .value(table::SIGN)
            .then(|| {
                config
                    .keys
                    .signer(&names.from, &names.to, now)
                    .ok_or_else(|| lacks("signs (-sC) but has no key of ours", 'E'))
            })
            .transpose()?;
        let recipient = options
            .value(table::ENCRYPT)
            .then(|| {
                config
                    .keys
                    .recipient(&names.from, &names.to, now)
                    .ok_or_else(|| lacks("encrypts (-e) but has no partner certificate", 'J'))
            })
            .transpose()?;
        if let Some(recipient) = recipient.as_ref().filter(|recipient| recipient.key_type != KeyType::Rsa) {
            refuse!(
                NotAKey,
                "{names} encrypts (-e), but the certificate of {} has a {} key, and only RSA keys encrypt",
                recipient.subject(),
                recipient.key_type.name()
            );
        }
        if options.value(table::SIGNED_RECEIPT) && config.keys.receipt_verifiers(&names.from, &names.to).is_empty() {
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
        if asynchronous && pair.receipt_url.is_none() {
            refuse!(BadUrl, "{names} has no RECEIPT-URL, which --async needs");
        }
        pair.url.iter().try_for_each(|url| Route::new(url, options).map(drop))?;
        let receipt_url = pair.receipt_url.as_ref().filter(|_| asynchronous).map(url::Url::to_string);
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
        let terms = Terms {
            https: order.https,
            words: own.words(),
            receipt: options.value(table::RECEIPT),
            signed_receipt: options.value(table::SIGNED_RECEIPT),
            asynchronous,
            signer: signer.as_ref().map(|signer| signer.certificate.fingerprint.clone()),
            recipient: recipient.as_ref().map(|recipient| recipient.fingerprint.clone()),
            recipe: format!(
                "{} {} {}",
                choices.join(" "),
                options.value(table::COMPRESS),
                receipt_url.as_deref().unwrap_or_default()
            ),
            suffix: options.get(table::SENT_SUFFIX).map(str::to_owned),
            from_outbox: options.get(table::OUTBOX).is_some()
                && order.options.layers().get(table::FILE).is_none()
                && order.options.layers().get(table::QUEUE).is_none(),
            charset: options.get(table::CHARSET).map(str::to_owned),
            ack_wait: options.get(table::ACK_WAIT).map(|wait| wait.as_millis() as u64),
            ..Terms::default()
        };
        let recipe = Recipe {
            order,
            options,
            signer,
            recipient,
            receipt_url,
            takes_offers: config.takes_offers(&names.from, &names.to),
            terms,
        };
        if let Some((signing, _)) =
            recipe.plan(now).signing.filter(|(signing, _)| signing.identity.certificate.key_type != KeyType::Rsa)
        {
            signing.predict_len()?;
        }
        Ok(recipe)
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

    fn digest(&self) -> (Digest, &'static str) {
        let digest = Digest::from_name(self.options.text(table::DIGEST)).unwrap_or(Digest::Sha256);
        (digest, if self.options.text(table::MICALG) == "rfc3851" { digest.name() } else { digest.hyphenated() })
    }

    fn plan(&self, time: Timestamp) -> Plan<'_> {
        let (options, (digest, micalg)) = (self.options, self.digest());
        let cipher = Cipher::from_name(options.text(table::CIPHER)).unwrap_or(Cipher::Aes256Cbc);
        let order = if options.text(table::COMPRESS_ORDER) == "after-sign" {
            Compression::AfterSigning
        } else {
            Compression::BeforeSigning
        };
        Plan {
            signing: self.signer.as_ref().map(|identity| {
                (Signing { identity, digest, pss: options.text(table::SIGNATURE) == "pss", time }, micalg)
            }),
            encryption: self.recipient.as_deref().map(|recipient| Encryption {
                recipient,
                cipher,
                oaep: options.text(table::KEY_TRANSPORT) == "oaep",
            }),
            compression: options.value(table::COMPRESS).then_some(order),
            digest,
        }
    }

    fn http_headers(&self, message: &Message, now: Timestamp) -> Headers {
        let mut headers =
            as2::headers::common(&message.names.from, &message.names.to, &message.message_id, now, self.takes_offers);
        headers.push("Subject", mime::encode_words(text::clip(message.subject.as_deref().unwrap_or_default(), 500)));
        if self.terms.receipt {
            // The address is never used (RFC 4130 section 7.3), but some partners want it to look like one.
            headers.push("Disposition-Notification-To", format!("as2@{}", *HOST));
        }
        if self.terms.signed_receipt {
            headers.push(
                "Disposition-Notification-Options",
                format!(
                    "signed-receipt-protocol=optional, pkcs7-signature; signed-receipt-micalg=optional, {}",
                    self.digest().1
                ),
            );
        }
        self.receipt_url.iter().for_each(|url| headers.push("Receipt-Delivery-Option", url));
        headers
    }

    pub fn job(&self) -> NewJob {
        let parallel =
            self.order.options.layers().is_given(table::PARALLEL).then(|| self.options.value(table::PARALLEL));
        NewJob {
            lane: Lane { kind: JobKind::Send, names: self.order.names.clone() },
            due: Timestamp::now(),
            parallel,
            receipt: None,
        }
    }
}

fn describe(plan: &Plan) -> String {
    let note = |present, text| if present { text } else { "" };
    let compressed = |order| (plan.compression == Some(order)).then(|| "compressed".to_owned());
    let layers = [
        plan.encryption.map(|how| format!("encrypted ({}{})", how.cipher.name(), note(how.oaep, ", oaep"))),
        compressed(Compression::AfterSigning),
        plan.signing.map(|(how, _)| format!("signed ({}{})", how.digest.name(), note(how.pss, ", pss"))),
        compressed(Compression::BeforeSigning),
    ];
    Some(layers.into_iter().flatten().collect::<Vec<_>>().join(", "))
        .filter(|layers| !layers.is_empty())
        .unwrap_or_else(|| "plain".to_owned())
}

fn to_wire<'r>(charset: Option<&str>, content: impl BufRead + 'r) -> Box<dyn BufRead + 'r> {
    match charset.and_then(charset::Table::from) {
        Some(table) => Box::new(BufReader::with_capacity(SMALL, table.reading(content))),
        None => Box::new(content),
    }
}

/// Whether the file has the document of a message that we sealed.
pub(super) fn holds_document(path: &Path, message: &Message) -> bool {
    let Some(file) =
        script::open_regular(path).ok().filter(|file| file.metadata().is_ok_and(|file| file.len() == message.size))
    else {
        return false;
    };
    let mut checksum = twox_hash::XxHash3_128::new();
    let read = crate::stream::pump(
        &mut to_wire(message.terms.charset.as_deref(), BufReader::with_capacity(SMALL, file)),
        |bytes| {
            checksum.write(bytes);
            Ok(())
        },
    );
    checksum.write(&message.size.to_be_bytes());
    read.is_ok() && message.checksum == Some(format!("{:032x}", checksum.finish_128()))
}

impl Outbound {
    pub fn message_id(uid: &str) -> String {
        format!("<{uid}@{}>", *HOST)
    }
}

/// A message that is sealed and durable but for its ledger row.
pub(super) struct Sealed {
    pub message: Message,
    pub archived: Archived,
    pub file: Option<TempFile>,
    pub job: NewJob,
    pub claim: Option<Claim>,
    pub step: Option<Step>,
}

impl Outbound {
    /// `message` has the names, Message-ID, file name and size; the rest is filled in here.
    pub(super) fn seal(&self, recipe: &Recipe, mut message: Message, content: &mut dyn BufRead) -> Result<Sealed> {
        let (store, now) = (&self.context.store, Timestamp::now());
        let name = message.filename.clone().unwrap_or_default();
        let content_type = recipe.content_type(content.fill_buf()?);
        message.subject = Some(recipe.options.get(table::SUBJECT).unwrap_or(&name).to_owned());

        let (done, mut checksum) = (Arc::new(AtomicU64::new(0)), twox_hash::XxHash3_128::new());
        let _shown = (message.size > SMALL as u64)
            .then(|| self.context.track(format!("sealing {name}"), Some(message.size), done.clone()));
        let mut scanner = Scanner::default();
        let mut content = Tap::new(content, |bytes: &[u8]| {
            scanner.feed(bytes);
            checksum.write(bytes);
            done.fetch_add(bytes.len() as u64, Relaxed);
            Ok(())
        });
        // A message that is sealed again keeps its uid, so its files need another.
        let (file_uid, scratches) =
            (if message.id == 0 { message.uid.clone() } else { store::new_uid(now)? }, Cell::new(0));
        let scratch = || {
            Box::new(Spool::scratch(
                store.spool.join(format!("{file_uid}.scratch{}", scratches.replace(scratches.get() + 1))),
            )) as _
        };
        let (plan, mut body) = (recipe.plan(now), store.body_spool(&file_uid));
        let (bundle, url) = (message.terms.bundle.take(), message.terms.url.take());
        let headers = bundle.as_ref().map_or_else(
            || seal::document_headers(content_type, &name),
            |bundle| Headers::default().with("Content-Type", bundle),
        );
        let content_type = if bundle.is_some() { "multipart/related" } else { content_type };
        let payload = Payload { headers, len: message.size, body: &mut content };
        let sealed = seal::seal(payload, &plan, &scratch, &mut body)?;

        checksum.write(&message.size.to_be_bytes());
        message.checksum = Some(format!("{:032x}", checksum.finish_128()));
        message.edi = scanner.finish();
        (message.content_type, message.mic) = (Some(content_type.to_owned()), Some(sealed.mic.to_string()));
        (message.layers, message.terms) = (describe(&plan), Terms { bundle, url, ..recipe.terms.clone() });
        let mut headers = recipe.http_headers(&message, now);
        headers.extend(sealed.headers);
        let (archived, file) = store.prepare(headers, body, sealed.content_key)?;
        Ok(Sealed { message, archived, file, job: recipe.job(), claim: None, step: None })
    }

    pub(super) fn new_message(order: &SendOrder, filename: Option<String>, size: u64) -> Result<Message> {
        let now = Timestamp::now();
        let uid = store::new_uid(now)?;
        Ok(Message {
            filename,
            size,
            ..Message::new(uid.clone(), order.names.clone(), Outbound::message_id(&uid), State::Queued, now)
        })
    }

    /// Seals a file, and fails with `Busy` if it is then no longer the version that `identity` names.
    pub(super) fn seal_file(
        &self,
        recipe: &Recipe,
        path: &Path,
        file: &File,
        identity: &FileIdentity,
    ) -> Result<Sealed> {
        let metadata = file.metadata().on(Cause::FileRead, path)?;
        let name = path.file_name().map(|name| text::decode(name.as_encoded_bytes()).into_owned());
        let mut message = Outbound::new_message(recipe.order, name, metadata.len())?;
        message.files.push(Placed { path: path.to_string_lossy().into_owned(), staged: None });
        let sealed = self.seal(
            recipe,
            message,
            &mut recipe.for_wire(BufReader::with_capacity((metadata.len() as usize).clamp(1, SMALL), file)),
        );
        if FileIdentity::of(&file.metadata().on(Cause::FileRead, path)?) != *identity {
            refuse!(Busy, "{} changed while it was being read; send it when it is complete", path.display());
        }
        sealed.map_err(|fault| fault.during(path.display()))
    }

    /// Seals the document of an archived message afresh.
    pub(super) fn seal_again(&self, recipe: &Recipe, message: Message, archived: &Archived) -> Result<Sealed> {
        let store = &self.context.store;
        let mut document = Spool::scratch(store.spool.join(format!("{}.scratch", store::new_uid(Timestamp::now())?)));
        store.extract(archived, &mut document)?;
        self.seal(recipe, message, &mut document.start()?)
    }

    /// Commits sealed messages to the queue together, and returns those that are new.
    pub(super) fn queue(self: &Arc<Self>, mut batch: Vec<Sealed>) -> Result<Vec<Message>> {
        let store = &self.context.store;
        let files: Vec<_> = batch.iter_mut().map(|sealed| sealed.file.take()).collect();
        let lane = batch.first().map(|sealed| sealed.job.lane.clone());
        let _moving = store.moving.read().unwrap_or_else(PoisonError::into_inner);
        let messages = store
            .ledger
            .write(move |tx| {
                let claims = batch.iter().filter_map(|sealed| Some(sealed.claim.as_ref()?.path.display().to_string()));
                tx.lock(
                    claims.chain(batch.iter().filter_map(|sealed| Some(sealed.step.as_ref()?.work_order.clone()))),
                )?;
                batch.into_iter().map(|sealed| insert(tx, sealed)).collect::<Result<Vec<_>>>()
            })
            .wait()?;
        let mut queued = Vec::new();
        for (message, file) in messages.into_iter().zip(files).filter_map(|(message, file)| Some((message?, file))) {
            file.into_iter().for_each(|file| store.shelve(file));
            let name = message.filename.as_deref().unwrap_or_default();
            log::ok!(
                "OUTM",
                log::AGENT,
                "message {} queued: {name}, {}, {}, {}, {}",
                message.id,
                text::byte_size(message.size),
                message.names,
                message.layers,
                message.message_id
            );
            queued.push(message);
        }
        if queued.iter().any(|message| message.terms.ack_wait.is_some()) {
            self.context.office.notify_one();
        }
        lane.iter().for_each(|lane| self.wake(lane));
        Ok(queued)
    }

    /// `send -fN`.
    pub fn send_file(self: &Arc<Self>, order: &SendOrder, origin: Origin, step: Option<Step>) -> Result<Vec<Message>> {
        let earlier_run = || match (self.earlier_run(step.as_ref())?, order.options.layers().get(table::FILE)) {
            (Some(earlier), Some(path))
                if origin == Origin::Web && (earlier.names != order.names || !holds_document(path, &earlier)) =>
            {
                refuse!(
                    ReusedId,
                    "that Idempotency-Key belongs to message {}, which is another document or pair",
                    earlier.id
                )
            }
            (earlier, _) => Result::<_>::Ok(earlier),
        };
        if let Some(earlier) = earlier_run()? {
            return Ok(vec![earlier]);
        }
        let config = self.context.config.get();
        let open = |path| {
            let file = script::open_regular(path)?;
            if origin == Origin::WorkOrder {
                config.guard_file(&file, path, false)?;
            }
            Ok((path, FileIdentity::of(&file.metadata().on(Cause::FileRead, path)?), file))
        };
        let (recipe, files) = (
            Recipe::new(&config, order)?,
            order.options.layers().all(table::FILE).map(open).collect::<Result<Vec<_>>>()?,
        );
        let mut sealed = match &files[..] {
            [(path, identity, file)] => self.seal_file(&recipe, path, file, identity)?,
            several => self.seal_attachments(&recipe, several)?,
        };
        if origin == Origin::Web {
            // An upload is gone once it is sealed.
            sealed.message.files.iter_mut().for_each(|file| file.path = "(upload)".to_owned());
        }
        let queued = self.queue(vec![Sealed { step: step.clone(), ..sealed }])?;
        self.promise(&queued);
        // A twin may have been queued while this one was sealed.
        if queued.is_empty() { Ok(earlier_run()?.into_iter().collect()) } else { Ok(queued) }
    }

    pub(super) fn promise(&self, messages: &[Message]) {
        let mut promised = lock(&self.promised);
        // Those that have long since gone make room.
        if promised.len() > MAX_PROMISED {
            promised.clear();
        }
        promised.extend(messages.iter().take(MAX_PROMISED).map(|message| message.id));
    }

    pub(super) fn earlier_run(&self, step: Option<&Step>) -> Result<Option<Message>> {
        let Some(step) = step else { return Ok(None) };
        self.context
            .store
            .ledger
            .read(|db| db.order_step(&step.work_order, &step.position)?.map_or(Ok(None), |id| db.message(id)))
    }
}

fn insert(tx: &Db, sealed: Sealed) -> Result<Option<Message>> {
    let Sealed { mut message, archived, job, claim, step, .. } = sealed;
    if let Some(Step { work_order, position }) = &step
        && tx.order_step(work_order, position)?.is_some()
    {
        return Ok(None);
    }
    // Another node may have taken the file while we sealed it. Its claim goes only after the file has.
    if let Some(Claim { path, identity }) = claim.as_ref().filter(|_| tx.is_shared())
        && (tx.is_claimed(path, identity)? || !identity.is_at(path))
    {
        return Ok(None);
    }
    if claim.as_ref().map_or(Ok(false), |claim| tx.renew_claim(claim, &message))? {
        return Ok(None);
    }
    tx.insert_message(&mut message)?;
    tx.put_archive(message.id, &archived)?;
    tx.add_job(message.id, &job)?;
    for subject in message.edi.iter().flat_map(|edi| &edi.awaits) {
        tx.await_acknowledgement(message.id, subject, message.terms.ack_wait)?;
    }
    claim.iter().try_for_each(|claim| tx.add_claim(&message, claim))?;
    step.iter().try_for_each(|step| tx.add_order_step(&step.work_order, &step.position, message.id))?;
    Ok(Some(message))
}
