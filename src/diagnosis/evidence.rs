//! `evidence`: one exchange as a zip that proves itself. `proof` checks one.

use super::{Workshop, proof};
use crate::{
    base::{
        fault::{Cause, Fault, Result, refuse},
        stream::{self, Source},
        text,
    },
    model::{Message, State},
    protocol::{
        as2::{
            Mic,
            examine::{Examined, Examiner},
            mdn::{Report, Wire},
            open::{Limits, Unpacking},
        },
        mime::Headers,
    },
    registry::Config,
    store::{
        Store,
        archive::Archived,
        encryption::{StoredFile, file::Cursor},
        files,
    },
};
use openssl::sha::Sha256;
use std::{
    io::{Seek, Write},
    path::Path,
};
use zip::{ZipWriter, write::SimpleFileOptions};

pub const FORMAT: &str = "p2pagent evidence, format 1";
pub const SUMS: &str = "SHA256SUMS";
pub const STATEMENT: &str = "statement.txt";

pub(super) fn zip_fault(error: zip::result::ZipError) -> Fault {
    Cause::FileRead.because(format!("zip: {error}"))
}

struct Bundle<W: Write + Seek> {
    zip: ZipWriter<W>,
    sums: String,
    statement: Vec<String>,
    commands: Vec<String>,
}

impl<W: Write + Seek> Bundle<W> {
    fn add(&mut self, name: &str, content: &mut dyn Source) -> Result<()> {
        let options = SimpleFileOptions::default().large_file(true).compression_level(Some(3));
        self.zip.start_file(name, options).map_err(zip_fault)?;

        let mut sum = Sha256::new();
        stream::pump(&mut content.start()?, |block| {
            sum.update(block);
            self.zip.write_all(block)
        })?;
        self.sums += &format!("{}  {name}\n", text::hex(&sum.finish()));
        Ok(())
    }

    fn say(&mut self, label: &str, value: impl std::fmt::Display) {
        self.statement.push(format!("{:<20}{}", format!("{label}:"), text::printable(&value.to_string())));
    }

    fn describe(&mut self, message: &Message) {
        self.say("From and to", &message.names);
        self.say("Message-ID", &message.message_id);
        let first_event = if message.state.is_inbound() { "Received" } else { "Queued" };
        self.say(first_event, format_args!("{:.0}", message.created));
        self.say("It travelled", &message.layers);
    }

    /// The message's HTTP headers, without those that hold a login.
    fn add_headers(&mut self, headers: &Headers) -> Result<()> {
        let mut headers = headers.clone();
        for name in ["Authorization", "Proxy-Authorization", "Cookie"] {
            headers.remove(name);
        }
        self.add("message/headers.txt", &mut headers.to_bytes())
    }

    fn add_documents(&mut self, examined: &mut Examined) -> Result<()> {
        let Ok(verified) = &mut examined.opened.result else { return Ok(()) };
        for (index, document) in verified.documents.iter_mut().enumerate() {
            let name = proof::document_name(index, document.file_name.as_deref());
            self.add(&name, &mut *document.sink)?;
            self.say("Document", format_args!("{name}, {} bytes", document.size));
        }
        Ok(())
    }

    /// `part` is `message` or `receipt`. `body` is what stands for the content if it has no layers.
    fn add_signed(&mut self, part: &str, examined: &mut Examined, body: &mut dyn Source) -> Result<()> {
        let content = format!("{part}/content");
        match examined.trace.covered(&examined.opened.seen) {
            Some(index) => self.add(&content, &mut *examined.trace.entities[index].bytes)?,
            None => self.add(&format!("{part}/body"), body)?,
        }
        let Some((signer, signature)) = examined.signer().zip(examined.trace.signatures.last()) else {
            self.say(&format!("The {part} is"), "not signed");
            return Ok(());
        };
        self.add(&format!("{part}/signature.p7s"), &mut signature.signers.to_detached())?;
        self.add(&format!("{part}/signer.crt"), &mut signer.chain_pem().into_bytes())?;
        self.say(
            &format!("The {part} is"),
            format_args!("signed by {}, SHA-256 {}", signer.subject(), signer.fingerprint),
        );
        self.commands.extend([
            format!(
                "openssl cms -verify -binary -inform DER -in {part}/signature.p7s -content {content} \
                 -certfile {part}/signer.crt -nointern -noverify -out /dev/null"
            ),
            format!("openssl x509 -in {part}/signer.crt -noout -subject -fingerprint -sha256"),
        ]);
        Ok(())
    }

    /// Where the document is the end of the content as it stands, plain tools can show that.
    fn compare_document(&mut self, examined: &Examined, outer: &Headers) {
        let covered = examined.trace.covered(&examined.opened.seen);
        let (content, headers) =
            covered.map_or(("body", outer), |index| ("content", &examined.trace.entities[index].headers));
        let is_as_is = covered.is_none_or(|index| index == 0)
            && matches!(&*headers.encoding(), "" | "binary" | "8bit" | "7bit")
            && headers.media_type().is_none_or(|media| !media.essence.starts_with("multipart/"));
        match examined.opened.result.as_ref().map(|verified| &verified.documents[..]) {
            Ok([document]) if is_as_is => {
                self.commands.push(format!("tail -c {} message/{content} | cmp - documents/1-*", document.size))
            }
            _ => self.say(
                "Note",
                "the commands below cover message/content; only p2pagent verify shows that documents/ comes from it",
            ),
        }
    }

    /// `covered` is what the MIC should cover, which the bundle has under the name `content`.
    fn add_mdn(&mut self, examiner: &Examiner, mdn: &Wire, content: &str, covered: &mut dyn Source) -> Result<()> {
        let examiner = Examiner { unpacking: Unpacking::default(), ..examiner.clone() };
        let mut examined = examiner.examine_anyones(&mdn.headers, &mut mdn.body.as_slice());
        let (None, Some((headers, body))) = (examined.fault(), &examined.opened.seen.report) else {
            refuse!(
                BadReceipt,
                "its receipt cannot be checked: {}",
                examined.fault().map_or("it is none", |fault| &fault.text)
            );
        };
        let report = Report::parse(headers, body)?;
        self.add("receipt/headers.txt", &mut mdn.headers.to_bytes())?;
        self.add_signed("receipt", &mut examined, &mut mdn.body.as_slice())?;
        self.say("It says", &report.disposition);
        if let Some(mic) = report.mic.as_deref().and_then(Mic::parse) {
            self.say("Its MIC", &mic);
            if !proof::has_mic(covered, &mic)? {
                self.say(
                    "Note",
                    "the MIC covers the payload without its MIME headers; only p2pagent verify checks that",
                );
                return Ok(());
            }
            let digest = mic.digest.name();
            let own = if examined.trace.entities.is_empty() { "body" } else { "content" };
            self.commands.push(format!(
                "grep -aF \"$(openssl dgst -{digest} -binary {content} | openssl base64 -A)\" receipt/{own}"
            ));
        }
        Ok(())
    }

    fn finish(mut self) -> Result<()> {
        let commands: String = self.commands.iter().map(|command| format!("    {command}\n")).collect();
        let statement = format!(
            "{FORMAT}\n\n{}\n\n\
             A signature on the message shows that its signer sent this content. A signed receipt with the\n\
             content's digest (MIC) shows that its signer received it. Compare each fingerprint with the one that\n\
             its owner has published. No signature covers this statement, the times or the headers.txt files.\n\
             The files in documents/ are message/content without its MIME headers, encoding and compression.\n\n\
             To check it: p2pagent verify FILE. Or unpack it, and run these; each must succeed:\n\n    sha256sum -c {SUMS}\n{commands}",
            self.statement.join("\n")
        );
        self.add(STATEMENT, &mut statement.into_bytes())?;
        self.zip.start_file(SUMS, SimpleFileOptions::default()).map_err(zip_fault)?;
        self.zip.write_all(self.sums.as_bytes())?;
        self.zip.finish().map(drop).map_err(zip_fault)
    }
}

/// Writes the bundle, and gives what `verify` finds in it.
pub fn export(config: &Config, store: &Store, message: &Message, path: &Path) -> Result<Vec<String>> {
    let exchange = Exchange::read(store, message)?;
    if path.symlink_metadata().is_ok() {
        refuse!(FileCreate, "{} exists, and evidence overwrites nothing", path.display());
    }

    let workshop = Workshop::in_store(store)?;
    let mut findings = Vec::new();
    files::write_unique(path, &message.uid, true, |file| {
        write_bundle(config, store, &exchange, ZipWriter::new(&mut *file))?;
        findings = proof::verify(file, &[], &workshop)?;
        Ok(())
    })?;
    Ok(findings)
}

/// Gives the bundle as a file without a name, and its size. Under a storage key that is encrypted.
pub fn export_nameless(config: &Config, store: &Store, message: &Message) -> Result<(StoredFile, u64)> {
    let mut spool = store.scratches()?.spool();
    write_bundle(config, store, &Exchange::read(store, message)?, ZipWriter::new_stream(&mut spool))?;

    let size = spool.size();
    let file = spool.into_nameless()?;
    proof::verify(&mut Cursor::over(&file, size), &[], &Workshop::in_store(store)?)?;
    Ok((file, size))
}

/// What the ledger has of an exchange that can be proved.
struct Exchange<'a> {
    message: &'a Message,
    archived: Archived,
    mdn: Option<Wire>,
}

impl<'a> Exchange<'a> {
    fn read(store: &Store, message: &'a Message) -> Result<Exchange<'a>> {
        let id = message.id;
        if !message.state.is_success() && message.state != State::Received {
            refuse!(BadParameter, "message {id} is {}, so there is no exchange to prove", message.state.name());
        }
        if let Some(protocol) = message.file_protocol() {
            refuse!(
                BadParameter,
                "message {id} travelled by {protocol}, which has no signature and no receipt, so nothing can be \
                 proved; its history and its document are all that we have"
            );
        }
        let (Some(archived), mdn) = store.ledger.read(|db| Ok((db.archive().get(id)?, db.mdns().get(id)?)))? else {
            refuse!(FileOpen, "message {id} has left the archive (--keep)");
        };
        Ok(Exchange { message, archived, mdn })
    }
}

fn write_bundle(config: &Config, store: &Store, exchange: &Exchange, zip: ZipWriter<impl Write + Seek>) -> Result<()> {
    let Exchange { message, archived, mdn } = exchange;
    let id = message.id;
    let workshop = Workshop::in_store(store)?;
    let scratch = || workshop.scratch();
    // These signatures were checked when they came, so a certificate that has since been removed may come from
    // the message.
    let trusted = crate::registry::explaining::known(config).into_iter().map(|known| known.certificate).collect();
    let unpacking = crate::store::archive::unpacking_of(message);
    let examiner = Examiner {
        unlock: archived.unlock(),
        trusted,
        mic_digests: Vec::new(),
        limits: Limits::NONE,
        unpacking,
        scratch: &scratch,
    };

    let mut body = store.open_body(archived)?;
    let mut examined = examiner.examine_anyones(&archived.headers, &mut *body);
    if let Some(fault) = examined.fault() {
        return Err(fault.clone().during(format_args!("message {id} cannot be checked")));
    }

    let mut bundle = Bundle { zip, sums: String::new(), statement: Vec::new(), commands: Vec::new() };
    bundle.describe(message);
    bundle.add_headers(&archived.headers)?;
    bundle.add_documents(&mut examined)?;
    bundle.add_signed("message", &mut examined, &mut *body)?;
    bundle.compare_document(&examined, &archived.headers);
    let content = if examined.trace.entities.is_empty() { "message/body" } else { "message/content" };
    if let Some(mdn) = mdn.as_ref().filter(|_| message.state != State::Sent) {
        let covered: &mut dyn Source = match examined.trace.covered(&examined.opened.seen) {
            Some(index) => &mut *examined.trace.entities[index].bytes,
            None => &mut *body,
        };
        bundle.add_mdn(&examiner, mdn, content, covered)?;
    }
    bundle.finish()
}
