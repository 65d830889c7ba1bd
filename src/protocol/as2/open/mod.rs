//! Opening: peels a message's layers in the order found, as a stack of readers.
//!
//! Documents are written to the caller's sinks as they pass, but the sinks come back only inside a
//! [`Verified`], after the last check. Some checks can only be prepared once the end has been seen
//! (the signer's real digest, GCM's associated data, converted line ends, a wrong Content-Type); those cost
//! another pass.

mod coverage;
mod file;
mod guard;
mod layers;
mod parts;
mod payload;
mod recognise;
mod trace;
mod unpacking;

pub use file::FileOpener;
pub use guard::OracleGuard;
pub use trace::{Captured, Trace};
pub use unpacking::{BareContent, CompressedMic, Labels, Multiparts, Unpacking};

use super::Mic;
use crate::{
    base::{
        checksum::RunningChecksum,
        fault::{Cause, Fault, Result},
        stream::{Scratch, Source},
    },
    protocol::{
        cms::{
            algorithms::{Cipher, Digest, Hashes},
            ber,
            enveloped::Unlock,
            signed::GoodSignature,
        },
        mime::{BareEnds, Headers},
        x509::Certificate,
    },
};
use std::{fmt, io::Write, sync::Arc};

const MAX_PASSES: usize = 6;

#[derive(Debug, Clone, Copy)]
pub struct Limits {
    pub size: u64,
    pub header_size: usize,
    pub mime_depth: usize,
    pub asn1_depth: usize,
    pub attachments: usize,
}

impl Limits {
    /// For what we have sealed or accepted before, whatever the limits are now.
    pub const NONE: Limits = Limits {
        size: u64::MAX,
        header_size: 1 << 20,
        mime_depth: 64,
        asn1_depth: 4 * ber::DEFAULT_DEPTH,
        attachments: 10_000,
    };
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Requirement {
    pub signed: bool,
    pub encrypted: bool,
}

/// Whose signature counts.
#[derive(Clone, Copy)]
pub enum Trust<'a> {
    Only(&'a [Arc<Certificate>]),
    /// The message is our own, from our own spool: its signature is not checked.
    /// Whatever it holds is one document.
    OurOwn,
    /// It has been accepted or sealed here before, so its signature is not checked. It is unpacked as it was then.
    Archived,
}

pub struct Policy<'a> {
    pub unlock: Unlock<'a>,
    pub trust: Trust<'a>,
    pub require: Requirement,
    /// The digests that the receipt request lists.
    pub mic_digests: Vec<Digest>,
    pub limits: Limits,
}

#[derive(Debug, Clone)]
pub enum Layer {
    Encrypted {
        cipher: Cipher,
        oaep: bool,
    },
    /// `signature` is there once it has verified.
    Signed {
        opaque: bool,
        signature: Option<GoodSignature>,
    },
    Compressed,
}

impl fmt::Display for Layer {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let note = |present, text| if present { text } else { "" };
        match self {
            Layer::Encrypted { cipher, oaep } => write!(f, "encrypted ({}{})", cipher.name(), note(*oaep, ", oaep")),
            Layer::Signed { signature: None, .. } => f.write_str("signed (not verified)"),
            Layer::Signed { opaque, signature: Some(good) } => {
                write!(f, "signed ({}{}{})", good.digest.name(), note(good.pss, ", pss"), note(*opaque, ", opaque"))
            }
            Layer::Compressed => f.write_str("compressed"),
        }
    }
}

/// What was seen on the way, whether or not the message passed.
#[derive(Debug, Default)]
pub struct Seen {
    /// Outermost first.
    pub layers: Vec<Layer>,
    /// The payload, if that is a `multipart/report`: the message is a receipt.
    pub report: Option<(Headers, Vec<u8>)>,
    /// The payload's parts, if it is a certificate exchange.
    pub exchange: Option<Vec<(Headers, Vec<u8>)>>,
    pub recipients: Vec<crate::protocol::cms::CertificateId>,
    pub file_name: Option<String>,
    /// The file that the HTTP headers name. No signature covers this.
    request_name: Option<String>,
    /// What a document still is inside, where that is probably not meant: `encrypted`, say.
    pub still_packed: Option<&'static str>,
}

impl Seen {
    /// The name for an unsigned document that has none inside its layers. mendelson gives it in the request.
    pub fn name_from_request(&self) -> Option<&str> {
        let names_a_layer = |name: &str| recognise::has_extension(name, &["p7m", "p7s", "p7z"]);
        self.request_name.as_deref().filter(|name| !self.is_signed() && !names_a_layer(name))
    }

    pub fn is_signed(&self) -> bool {
        self.layers.iter().any(|layer| matches!(layer, Layer::Signed { .. }))
    }

    pub fn is_encrypted(&self) -> bool {
        self.layers.iter().any(|layer| matches!(layer, Layer::Encrypted { .. }))
    }

    pub fn signature(&self) -> Option<&GoodSignature> {
        self.layers
            .iter()
            .find_map(|layer| if let Layer::Signed { signature, .. } = layer { signature.as_ref() } else { None })
    }

    pub fn describe_layers(&self) -> String {
        let layers: Vec<_> = self.layers.iter().map(Layer::to_string).collect();
        if layers.is_empty() { "plain".to_owned() } else { layers.join(", ") }
    }
}

pub struct Document<S> {
    pub file_name: Option<String>,
    pub content_type: Option<String>,
    pub size: u64,
    pub sink: S,
}

/// A message that has passed every check. Only [`open`] and a [`FileOpener`] make one.
pub struct Verified<S> {
    pub documents: Vec<Document<S>>,
    /// The index of the main document: the one that `start` names, or else the first.
    pub root: usize,
    pub mic: Mic,
    /// Of the documents' bytes, to tell a repeat from a reused Message-ID.
    pub checksum: String,
    pub content_key: Option<Vec<u8>>,
    /// The signature verified only after bare LF or CR became CRLF.
    pub line_ends_converted: bool,
    _proof: (),
}

impl<S> Verified<S> {
    pub fn put_root_first(&mut self) {
        if let Some(up_to_root) = self.documents.get_mut(..=self.root) {
            up_to_root.rotate_right(1);
            self.root = 0;
        }
    }
}

pub struct Opened<S> {
    pub seen: Seen,
    pub result: Result<Verified<S>>,
}

/// What an earlier pass learned.
#[derive(Default, Clone, PartialEq)]
struct Hints {
    digests: Vec<Digest>,
    associated_data: Vec<u8>,
    strip_cr: bool,
    canonical: Option<BareEnds>,
    relabel: Option<Relabel>,
}

/// The Content-Type that a multipart payload should have had.
#[derive(Clone, PartialEq)]
struct Relabel {
    /// How many layers are around it.
    layers: usize,
    content_type: String,
}

/// Lets a fault that says nothing about the message, or a limit, end the pass at once.
fn deferred(result: Result<()>) -> Result<Result<()>> {
    match result {
        Err(fault) if fault.is_local() || fault.cause.is_transport() || fault.cause == Cause::TooLarge => Err(fault),
        other => Ok(other),
    }
}

/// One pass over a message.
struct Pass<'a, S> {
    policy: &'a Policy<'a>,
    unpacking: Unpacking<'a>,
    new_sink: &'a mut dyn FnMut() -> S,
    hints: Hints,
    /// Set when the pass failed in a way that other hints may cure.
    retry: Option<Hints>,
    seen: Seen,
    documents: Vec<Document<S>>,
    root: usize,
    /// How many multipart payloads are open.
    nesting: usize,
    /// One of their parts was a layer, an MDN or a certificate exchange, so no other may follow.
    has_protocol_part: bool,
    /// What was decrypted had no MIME headers, and was refused as noise.
    is_unreadable: bool,
    checksum: RunningChecksum,
    /// The digests of what the MIC covers.
    covered: Hashes,
    content_key: Option<Vec<u8>>,
    scratch: Option<NewScratch<'a>>,
    trace: Trace,
}

pub type NewScratch<'a> = &'a dyn Fn() -> Box<dyn Scratch>;

/// Opens the message whose outermost headers are `headers` and whose body is `source`.
pub fn open<S: Write>(
    headers: &Headers,
    source: &mut dyn Source,
    policy: &Policy,
    new_sink: &mut dyn FnMut() -> S,
) -> Opened<S> {
    open_as(headers, source, policy, Unpacking::default(), new_sink)
}

/// Opens a message with other choices than the usual ones.
pub fn open_as<S: Write>(
    headers: &Headers,
    source: &mut dyn Source,
    policy: &Policy,
    unpacking: Unpacking,
    new_sink: &mut dyn FnMut() -> S,
) -> Opened<S> {
    open_traced(headers, source, policy, unpacking, new_sink, None).0
}

/// Opens a message and, with `scratch`, keeps each layer's content: as it verified, or else as it came.
pub fn open_traced<S: Write>(
    headers: &Headers,
    source: &mut dyn Source,
    policy: &Policy,
    unpacking: Unpacking,
    new_sink: &mut dyn FnMut() -> S,
    scratch: Option<NewScratch>,
) -> (Opened<S>, Trace) {
    let mut hints = Hints::default();
    let mut trace_as_received = Trace::default();
    let mut earlier_fault = None;
    let mut passes = 0;

    loop {
        let mut pass = Pass::new(policy, unpacking, new_sink, hints, scratch);
        passes += 1;
        let result = source.start().map_err(Fault::from).and_then(|mut body| pass.outermost(headers, &mut body));
        let trace = std::mem::take(&mut pass.trace);
        let Err(mut fault) = result else { return (pass.finish(), trace) };

        // A guess at the line ends that does not help must not replace the verdict on the bytes as they came.
        if !pass.hints.converts_line_ends() {
            trace_as_received = trace;
        } else if let Some(earlier) = earlier_fault.take()
            && pass.seen.signature().is_none()
            && !fault.is_local()
        {
            fault = earlier;
        }

        match pass.retry {
            Some(better) if passes < MAX_PASSES => {
                hints = better;
                earlier_fault = Some(fault);
            }
            _ => return (Opened { seen: pass.seen, result: Err(fault) }, trace_as_received),
        }
    }
}

impl Hints {
    fn converts_line_ends(&self) -> bool {
        self.canonical.is_some() || self.strip_cr
    }
}

impl<'a, S> Pass<'a, S> {
    fn new(
        policy: &'a Policy<'a>,
        unpacking: Unpacking<'a>,
        new_sink: &'a mut dyn FnMut() -> S,
        hints: Hints,
        scratch: Option<NewScratch<'a>>,
    ) -> Self {
        Pass {
            policy,
            unpacking,
            new_sink,
            hints,
            retry: None,
            seen: Seen::default(),
            documents: Vec::new(),
            root: 0,
            nesting: 0,
            has_protocol_part: false,
            is_unreadable: false,
            checksum: RunningChecksum::default(),
            covered: Hashes::default(),
            content_key: None,
            scratch,
            trace: Trace::default(),
        }
    }

    /// The signature's digest unless the request's list leaves it out; then the first listed; else SHA-1.
    fn mic_digest(&self, signed_with: Option<Digest>) -> Digest {
        let listed = &self.policy.mic_digests;
        signed_with
            .filter(|digest| listed.contains(digest))
            .or(listed.first().copied())
            .or(signed_with)
            .unwrap_or(Digest::Sha1)
    }

    fn finish(self) -> Opened<S> {
        let digest = self.mic_digest(self.seen.signature().map(|good| good.digest));
        let verified = |value: &[u8]| Verified {
            documents: self.documents,
            root: self.root,
            mic: Mic { digest, value: value.to_vec() },
            checksum: self.checksum.so_far().to_string(),
            content_key: self.content_key,
            line_ends_converted: self.hints.canonical.is_some(),
            _proof: (),
        };
        let result = self
            .covered
            .get(digest)
            .map(verified)
            .ok_or_else(|| Cause::MalformedMime.because("the MIC could not be computed"));
        Opened { seen: self.seen, result }
    }
}
