//! Checks an evidence bundle from its signatures. Nothing that its statement says is believed.

use super::{
    Workshop,
    evidence::{FORMAT, STATEMENT, SUMS, zip_fault},
};
use crate::{
    base::{
        fault::{Cause, Result, refuse},
        stream::{self, BLOCK, Scratch, Source, Window},
        text,
    },
    keys::KeyFile,
    protocol::{
        as2::{
            Mic,
            headers::{Envelope, id_key},
            mdn::{Disposition, Report},
            open::{self, Limits, Multiparts, Policy, Requirement, Trust, Unpacking},
            payload_mic::FormFinder,
        },
        cms::{
            algorithms::{Digest, Hashers, Hashes},
            ber::DEFAULT_DEPTH,
            enveloped::Unlock,
            signed::Signers,
        },
        mime::{Head, Headers},
        x509::Certificate,
    },
};
use std::{
    collections::BTreeMap,
    io::{self, BufRead, BufReader, Read, Seek},
    sync::Arc,
};

const SMALL_PART: usize = 1 << 20;
const MAX_PARTS: usize = 1100;

pub fn document_name(index: usize, given: Option<&str>) -> String {
    format!("documents/{}-{}", index + 1, given.and_then(text::file_name).unwrap_or_else(|| "document".to_owned()))
}

pub(super) fn has_mic(content: &mut dyn Source, mic: &Mic) -> Result<bool> {
    Ok(hash(content, [mic.digest])?.get(mic.digest) == Some(&mic.value))
}

fn hash(source: &mut dyn Source, digests: impl IntoIterator<Item = Digest>) -> Result<Hashes> {
    let mut hashers = Hashers::new(digests)?;
    stream::pump(&mut source.start()?, |block| Ok(hashers.update(block)?))?;
    hashers.finish()
}

fn sum(source: &mut dyn Source) -> Result<String> {
    Ok(text::hex(hash(source, [Digest::Sha256])?.get(Digest::Sha256).unwrap_or_default()))
}

/// The bytes after an entity's head.
struct Body<'a> {
    entity: &'a mut dyn Source,
    head_len: usize,
}

impl Source for Body<'_> {
    fn start(&mut self) -> io::Result<Box<dyn BufRead + '_>> {
        let mut bytes = self.entity.start()?;
        io::copy(&mut bytes.by_ref().take(self.head_len as u64), &mut io::sink())?;
        Ok(bytes)
    }
}

fn is_part_name(name: &str) -> bool {
    match name.split_once('/') {
        Some(("message" | "receipt", part)) => {
            ["headers.txt", "content", "body", "signature.p7s", "signer.crt"].contains(&part)
        }
        Some((folder, _)) => folder == "documents",
        None => name == SUMS || name == STATEMENT,
    }
}

struct PartSum {
    name: String,
    sum: String,
}

/// An MDN that is for the bundle's message, and is no refusal.
struct GoodMdn {
    disposition: String,
    has_mic: bool,
}

struct Parts<'a> {
    files: BTreeMap<String, Box<dyn Scratch>>,
    workshop: &'a Workshop,
}

impl<'a> Parts<'a> {
    /// Unpacks under names of its own, and compares with the list of sums.
    fn read(file: &mut (impl Read + Seek), workshop: &'a Workshop) -> Result<Parts<'a>> {
        let mut zip = zip::ZipArchive::new(file).map_err(zip_fault)?;
        if zip.len() > MAX_PARTS {
            refuse!(TooLarge, "it has more than {MAX_PARTS} parts");
        }

        let mut parts = Parts { files: BTreeMap::new(), workshop };
        let mut sums = Vec::new();
        for index in 0..zip.len() {
            let entry = zip.by_index(index).map_err(zip_fault)?;
            let name = text::decode(entry.name_raw()).into_owned();
            if name.ends_with('/') {
                continue;
            }
            if !is_part_name(&name) {
                refuse!(Integrity, "{name} is no part of a bundle");
            }

            let mut copy = workshop.scratch();
            let copied = stream::pump(&mut BufReader::with_capacity(BLOCK, entry), |block| copy.write_all(block));
            copied.map_err(|error| Cause::Integrity.because(format!("{name} is damaged: {error}")))?;
            if name != SUMS {
                sums.push(PartSum { name: name.clone(), sum: sum(&mut *copy)? });
            }
            parts.files.insert(name, copy);
        }

        parts.check_sums(&sums)?;
        if !parts.small(STATEMENT)?.starts_with(format!("{FORMAT}\n").as_bytes()) {
            refuse!(BadParameter, "it is not \"{FORMAT}\"; a newer p2pagent may read it");
        }
        Ok(parts)
    }

    fn check_sums(&mut self, found: &[PartSum]) -> Result<()> {
        let listed = self.small(SUMS)?;
        let listed: Vec<_> = listed.split_inclusive(|byte| *byte == b'\n').collect();
        for PartSum { name, sum } in found {
            if !listed.contains(&format!("{sum}  {name}\n").as_bytes()) {
                refuse!(Integrity, "{name} is not what {SUMS} lists");
            }
        }
        if listed.len() != found.len() {
            refuse!(Integrity, "a part that {SUMS} lists is missing");
        }
        Ok(())
    }

    fn get(&mut self, name: &str) -> Result<&mut dyn Scratch> {
        match self.files.get_mut(name) {
            Some(part) => Ok(&mut **part),
            None => refuse!(Integrity, "it lacks {name}"),
        }
    }

    fn small(&mut self, name: &str) -> Result<Vec<u8>> {
        stream::read_bounded(&mut self.get(name)?.start()?, SMALL_PART)?
            .ok_or_else(|| Cause::TooLarge.because(format!("{name} is too large")))
    }

    /// What the part's signature and MIC cover.
    fn covered(&self, part: &str) -> String {
        let content = format!("{part}/content");
        if self.files.contains_key(&content) { content } else { format!("{part}/body") }
    }

    fn signer(&mut self, part: &str) -> Result<Option<Arc<Certificate>>> {
        let signature = format!("{part}/signature.p7s");
        if !self.files.contains_key(&signature) {
            return Ok(None);
        }
        let signers = Signers::detached(&self.small(&signature)?, DEFAULT_DEPTH)?;
        let trusted = [KeyFile::read(&self.small(&format!("{part}/signer.crt"))?, None)?.certificate(None)?];
        let hashes = hash(self.get(&format!("{part}/content"))?, signers.digests(&trusted))?;
        Ok(Some(
            signers.verify(&hashes, &trusted).map_err(|fault| fault.during(format_args!("the {part}")))?.certificate,
        ))
    }

    fn open(
        &mut self,
        part: &str,
        trusted: &[Arc<Certificate>],
        unpacking: Unpacking,
    ) -> Result<open::Opened<Box<dyn Scratch>>> {
        let workshop = self.workshop;
        let outer = Headers::parse(&self.small(&format!("{part}/headers.txt"))?);
        let name = self.covered(part);
        let entity = self.get(&name)?;
        let head = if name.ends_with("body") {
            Head { headers: outer, len: 0 }
        } else {
            Head::peek(&mut Window::new(&mut entity.start()?), SMALL_PART)?.unwrap_or_default()
        };

        let policy = Policy {
            unlock: Unlock::PrivateKeys(&[]),
            trust: Trust::Only(trusted),
            require: Requirement::default(),
            mic_digests: Vec::new(),
            limits: Limits::NONE,
        };
        let mut body = Body { entity, head_len: head.len };
        Ok(open::open_as(&head.headers, &mut body, &policy, unpacking, &mut || workshop.scratch()))
    }

    /// Gives a line for each document, once it is known to be the one in the content.
    fn documents(&mut self, trusted: &[Arc<Certificate>]) -> Result<Vec<String>> {
        // The bundle does not say which options the pair had. Each reading finds only bytes of the content.
        let usual = self.documents_as(trusted, Unpacking::default());
        if usual.is_ok() {
            return usual;
        }
        let others = [
            Unpacking::as_received(Multiparts::Keep),
            Unpacking::as_sent(Multiparts::Split),
            Unpacking::as_sent(Multiparts::Keep),
        ];
        others.into_iter().find_map(|unpacking| self.documents_as(trusted, unpacking).ok()).map_or(usual, Ok)
    }

    fn documents_as(&mut self, trusted: &[Arc<Certificate>], unpacking: Unpacking) -> Result<Vec<String>> {
        let mut documents = self.open("message", trusted, unpacking)?.result?.documents;
        let mut lines = Vec::new();
        for (index, document) in documents.iter_mut().enumerate() {
            let name = document_name(index, document.file_name.as_deref());
            let inside = sum(&mut *document.sink)?;
            if sum(self.get(&name)?)? != inside {
                refuse!(Integrity, "{name} is not the document in the message");
            }
            lines.push(format!("{name} is in the message: {} bytes, SHA-256 {inside}", document.size));
        }
        if self.files.keys().filter(|name| name.starts_with("documents/")).count() != documents.len() {
            refuse!(Integrity, "documents/ has a file that is not in the message");
        }
        Ok(lines)
    }

    /// The MIC of an unsigned message may cover the payload alone.
    fn payload_has_mic(&mut self, mic: &Mic) -> Result<bool> {
        let opened = self.open("message", &[], Unpacking::as_sent(Multiparts::Keep))?;
        let Some(mut payload) = opened.result.ok().and_then(|mut verified| verified.documents.pop()) else {
            return Ok(false);
        };

        let mut finder = FormFinder::new(mic)?;
        stream::pump(&mut payload.sink.start()?, |block| finder.update(block))?;
        Ok(finder.finish()?.is_some())
    }

    /// `sender` is who has signed the message. An MDN with another MIC than the message's is an error.
    fn mdn(&mut self, message_id: &str, sender: Option<&Certificate>) -> Result<GoodMdn> {
        let Some((headers, body)) = self.open("receipt", &[], Unpacking::default())?.seen.report else {
            refuse!(BadReceipt, "the receipt is none")
        };
        let report = Report::parse(&headers, &body)?;
        if report.original_message_id.as_deref().map(id_key) != Some(id_key(message_id)) {
            refuse!(BadReceipt, "the receipt is for another Message-ID");
        } else if let Disposition::Refused(words) = report.outcome() {
            refuse!(BadReceipt, "the receipt is a refusal: {words}");
        }
        let Some(mic) = report.mic.as_deref().and_then(Mic::parse) else {
            return Ok(GoodMdn { disposition: report.disposition, has_mic: false });
        };
        let content = self.covered("message");
        if has_mic(self.get(&content)?, &mic)? || (sender.is_none() && self.payload_has_mic(&mic)?) {
            return Ok(GoodMdn { disposition: report.disposition, has_mic: true });
        }
        refuse!(Integrity, "the receipt's MIC is not that of the message")
    }
}

/// What the bundle proves, line by line. With `pinned`, each signer must be one of those.
pub fn verify(file: &mut (impl Read + Seek), pinned: &[Arc<Certificate>], workshop: &Workshop) -> Result<Vec<String>> {
    let mut parts = Parts::read(file, workshop)?;
    let envelope = Envelope::read(&Headers::parse(&parts.small("message/headers.txt")?));
    let sender = parts.signer("message")?;
    let receiver = parts.signer("receipt")?;

    let Envelope { message_id, from, to, .. } = envelope;
    let mut lines = vec![format!("Message-ID {message_id}; its unsigned headers say {from} -> {to}")];
    lines.extend(parts.documents(sender.as_slice())?);

    let mut proves_receipt = false;
    if parts.files.contains_key("receipt/headers.txt") || receiver.is_some() {
        let mdn = parts.mdn(&message_id, sender.as_deref())?;
        let mic = if mdn.has_mic { "the message's MIC" } else { "no MIC" };
        lines.push(format!("the receipt says \"{}\", and has {mic}", mdn.disposition));
        proves_receipt = mdn.has_mic && receiver.is_some();
    }

    let statement = text::decode(&parts.small(STATEMENT)?).into_owned();
    for (part, signer) in [("message", &sender), ("receipt", &receiver)] {
        if let Some(signer) = signer {
            lines.push(check_signer(part, signer, &statement, pinned)?);
        }
    }

    let conclusion = match (sender.is_some(), proves_receipt) {
        (true, true) => "proved: who sent it, and who received it",
        (true, false) => "proved: who sent it; not that it was received",
        (false, true) => "proved: who received it; not who sent it",
        (false, false) => {
            refuse!(InsufficientSecurity, "no signature covers the content, so nothing can be proved; use -sC and -r1")
        }
    };
    lines.push(conclusion.to_owned());
    Ok(lines)
}

/// Gives the line that names the signer, if the statement names the same one and it is among those pinned.
fn check_signer(part: &str, signer: &Certificate, statement: &str, pinned: &[Arc<Certificate>]) -> Result<String> {
    let signed_by = format!("signed by {}, SHA-256 {}", signer.subject(), signer.fingerprint);
    if !statement.contains(&*text::printable(&signed_by)) {
        refuse!(Integrity, "{STATEMENT} does not name the {part}'s real signer");
    }
    if !pinned.is_empty() && pinned.iter().all(|pin| pin.der != signer.der) {
        refuse!(Authentication, "the {part} is {signed_by}, which no --cert= has");
    }
    Ok(format!("the {part} is {signed_by}"))
}
