//! Why a signature, a MIC or a decryption has failed. It only ever adds words to a failure.

mod variants;

use super::{
    Mic,
    examine::Examined,
    open::{Captured, Layer},
};
use crate::{
    cms::{
        CertificateId,
        algorithms::{Digest, Hashers, Hashes},
    },
    fault::Cause,
    mime::Headers,
    pki::{Certificate, Usage},
    stream::{Source, read_bounded},
    text,
};
use std::sync::Arc;
use variants::{Piece, Slip, Step};

/// A certificate that we hold, and for what.
pub struct Known {
    pub certificate: Arc<Certificate>,
    pub usage: Usage,
    /// Such as `key J of A -> B`.
    pub place: String,
}

pub struct Explainer<'a> {
    /// The HTTP headers.
    pub headers: &'a Headers,
    pub known: &'a [Known],
    /// Larger content is not tried, since each try is a pass over it in memory.
    pub limit: usize,
}

/// Whose digest it is.
#[derive(Clone, Copy, PartialEq)]
enum Subject {
    Signature,
    Mic,
}

fn cure(slip: Slip, subject: Subject) -> &'static str {
    match (slip, subject) {
        (Slip::Algorithm, Subject::Signature) => "The sender must digest with the algorithm that it names",
        (Slip::Algorithm, Subject::Mic) => {
            "The receiver must name the algorithm that it uses; or the sender can ask for that one with --digest="
        }
        (Slip::LineEnds, Subject::Signature) => {
            "The sender's software, or a gateway on the way, converts line ends after signing; the sender should send Content-Transfer-Encoding: binary, unconverted"
        }
        (Slip::LineEnds, Subject::Mic) => {
            "The receiver converts line ends before it digests, and must stop that (in OpenAS2, prevent_canonicalization_for_mic); or the sender can send files with the line ends that it expects"
        }
        (Slip::TrailingLineEnd, Subject::Signature) => {
            "The sender must leave out exactly the one line end that belongs to the next boundary"
        }
        (Slip::TrailingLineEnd, Subject::Mic) => {
            "The receiver must leave out exactly the one line end that belongs to the next boundary"
        }
        (Slip::HeadersLeftOut, Subject::Signature) => "The sender must sign the part's MIME headers too",
        (Slip::HeadersLeftOut, Subject::Mic) => {
            "The receiver must digest the MIME headers too (RFC 4130 section 7.3.1)"
        }
        (Slip::HeadersPutIn, Subject::Signature) => {
            "The sender must send the MIME headers that it signs, inside the signed part"
        }
        (Slip::HeadersPutIn, Subject::Mic) => {
            "The receiver must digest a plain message without headers (RFC 4130 section 7.3.1); or the sender can sign (-sC), which leaves no choice"
        }
        (Slip::Base64, Subject::Signature) => {
            "The sender must sign the part as it travels, and no gateway may change its transfer encoding"
        }
        (Slip::Base64, Subject::Mic) => {
            "The receiver must digest the part as it travels, without encoding or decoding it"
        }
        (Slip::Compression, Subject::Signature) => {
            "The sender must sign what it puts into the signed part: compress before signing, or around the signature"
        }
        (Slip::Compression, Subject::Mic) => {
            "The receiver must digest what was signed, or for an unsigned message what was compressed (RFC 5402 section 4); or the sender can change --compress= or drop -oZ"
        }
        (Slip::WholeMessage, _) => "The receiver must digest the signed part alone, not the multipart/signed around it",
    }
}

fn hashes(digest: Digest, pieces: &[&[u8]]) -> Option<Hashes> {
    let mut hashers = Hashers::new([digest]).ok()?;
    pieces.iter().try_for_each(|piece| hashers.update(piece)).and_then(|()| hashers.finish()).ok()
}

impl Explainer<'_> {
    fn piece(&self, entity: &mut Captured) -> Option<Piece> {
        let bytes = read_bounded(&mut entity.bytes.start().ok()?, self.limit).ok()??;
        Some(Piece { headers: entity.headers.clone(), bytes, head_len: entity.head_len })
    }

    /// `None` if the content is too large to try.
    fn search(
        &self,
        examined: &mut Examined,
        right: Option<usize>,
        body: &mut dyn Source,
        fits: &dyn Fn(&[&[u8]]) -> bool,
    ) -> Option<Option<Vec<Step>>> {
        let mut whole = || {
            Some(Piece {
                headers: self.headers.clone(),
                bytes: read_bounded(&mut body.start().ok()?, self.limit).ok()??,
                head_len: 0,
            })
        };
        let Examined { opened, trace } = examined;
        let Some(right) = right else { return Some(whole()?.search(self.headers, fits)) };
        if let Some(steps) = self.piece(&mut trace.entities[right])?.search(self.headers, fits) {
            return Some(Some(steps));
        }
        let own_layer = trace.entities[right].layer;
        let other = |layer: Option<usize>| match layer {
            Some(layer) if layer > own_layer => (Slip::Compression, "after decompression"),
            _ if matches!(opened.seen.layers[own_layer], Layer::Compressed) => {
                (Slip::Compression, "in its compressed form")
            }
            _ => (Slip::WholeMessage, "with its signature"),
        };
        let others = trace
            .entities
            .iter_mut()
            .filter(|entity| entity.layer != own_layer)
            .take(3)
            .map(|entity| (Some(entity.layer), self.piece(entity)));
        let mut others = others.chain(std::iter::once_with(|| (None, whole())));
        Some(others.find_map(|(layer, piece)| Some([vec![other(layer)], piece?.search(self.headers, fits)?].concat())))
    }

    fn words(&self, subject: Subject, found: Option<Option<Vec<Step>>>, mislabelled: Option<String>) -> String {
        let what = if subject == Subject::Mic { "the receiver's MIC" } else { "the signature" };
        let steps = match found {
            None => return format!("the content is over {}, too large to try the known causes", text::byte_size(self.limit as u64)),
            Some(None) if subject == Subject::Mic => return "no known cause fits, so the receiver may hold other content than was sent; ask it for the document's size and SHA-256".to_owned(),
            Some(None) => return "no known cause fits, so the content was really altered after signing; ask the sender to send it again".to_owned(),
            Some(Some(steps)) => steps,
        };
        let slips: Vec<_> =
            steps.iter().map(|(slip, _)| *slip).chain(mislabelled.as_ref().map(|_| Slip::Algorithm)).collect();
        let Some(first) = slips.first() else { return format!("{what} fits the content") };
        let names: Vec<_> = slips.iter().map(|slip| slip.name()).collect();
        let how: Vec<_> = steps.iter().map(|(_, how)| *how).chain(mislabelled.as_deref()).collect();
        format!("{}: {what} fits the content {}. {}", names.join(", and "), how.join(" and "), cure(*first, subject))
    }

    /// A value's length tells its algorithm, whatever the label says.
    fn explain_value(
        &self,
        subject: Subject,
        examined: &mut Examined,
        right: Option<usize>,
        body: &mut dyn Source,
        claim: &Mic,
    ) -> String {
        let digest =
            Digest::ALL.into_iter().find(|digest| digest.md().size() == claim.value.len()).unwrap_or(claim.digest);
        let fits =
            |pieces: &[&[u8]]| hashes(digest, pieces).is_some_and(|hashes| hashes.get(digest) == Some(&claim.value));
        let mislabelled = (digest != claim.digest)
            .then(|| format!("under {}, although it names {}", digest.name(), claim.digest.name()));
        self.words(subject, self.search(examined, right, body, &fits), mislabelled)
    }

    /// `examined` is the message that `theirs` is meant to be the MIC of.
    pub fn mic(&self, examined: &mut Examined, body: &mut dyn Source, theirs: &Mic) -> String {
        let right = examined.trace.covered(&examined.opened.seen);
        self.explain_value(Subject::Mic, examined, right, body, theirs)
    }

    fn whose(&self, id: &CertificateId) -> Option<&Known> {
        self.known.iter().find(|known| id.names(&known.certificate))
    }

    fn other_signer(&self, examined: &Examined, trusted: &[Arc<Certificate>]) -> Option<String> {
        let signature = examined.trace.signatures.last()?;
        let (id, ..) = signature.signers.claims().next()?;
        let is_other = |certificate: &&Arc<Certificate>| {
            id.names(certificate) && trusted.iter().all(|own| own.der != certificate.der)
        };
        let carried = signature.certificates.iter().find(is_other);
        let held = |known: &&Known| {
            is_other(&&known.certificate) && carried.is_none_or(|carried| carried.der == known.certificate.der)
        };
        Some(match (self.known.iter().find(held), carried) {
            (Some(Known { certificate, usage, place }), _) => format!(
                "another certificate: it names {}, which we hold as {place}. {}",
                certificate.subject(),
                if usage.needs_private_key() {
                    "That is our own; the partner must sign with its own key"
                } else {
                    "Either the partner uses the wrong AS2 name or key, or we must import that certificate for this pair too"
                }
            ),
            (None, Some(certificate)) => format!(
                "another certificate: it carries {}, valid from {}, SHA-256 {}, which we do not hold. If the partner confirms that fingerprint by another way, we must import it with usage J",
                certificate.subject(),
                certificate.not_before.strftime("%Y-%m-%d"),
                certificate.fingerprint
            ),
            (None, None) if trusted.iter().any(|certificate| id.names(certificate)) => return None,
            (None, None) => {
                format!("another certificate: we hold none with {id}. Ask the partner for the one that it signs with")
            }
        })
    }

    fn other_recipient(&self, examined: &Examined, own: &[Arc<Certificate>]) -> Option<String> {
        let recipients = &examined.opened.seen.recipients;
        if recipients.is_empty() || recipients.iter().any(|id| own.iter().any(|certificate| id.names(certificate))) {
            return None;
        }
        Some(match recipients.iter().find_map(|id| self.whose(id)) {
            Some(Known { certificate, usage, place }) => format!(
                "another certificate: it is encrypted for {}, which we hold as {place}. {}",
                certificate.subject(),
                if usage.needs_private_key() { "Either the sender must take this pair's certificate, or we must import that key for this pair too" } else { "That is no key of ours; the sender must encrypt for our certificate, not its own or a third party's" }
            ),
            None => "another certificate: we hold none that it is encrypted for. The sender must take our current certificate".to_owned(),
        })
    }

    /// `trusted` and `own` are the certificates that the message was tried with. `None` if the fault says it all.
    pub fn failure(
        &self,
        examined: &mut Examined,
        body: &mut dyn Source,
        trusted: &[Arc<Certificate>],
        own: &[Arc<Certificate>],
    ) -> Option<String> {
        match examined.fault()?.cause {
            Cause::Decrypt => return self.other_recipient(examined, own),
            Cause::Authentication => return self.other_signer(examined, trusted),
            Cause::Integrity => {}
            _ => return None,
        }
        let signature = examined.trace.signatures.last()?;
        let (signers, right) = (
            signature.signers.clone(),
            examined.trace.entities.iter().position(|entity| entity.layer == signature.layer)?,
        );
        let (_, digest, value) =
            signers.claims().find(|(id, ..)| trusted.iter().any(|certificate| id.names(certificate)))?;
        let digest = digest?;
        if let Some(value) = value {
            return Some(self.explain_value(Subject::Signature, examined, Some(right), body, &Mic { digest, value }));
        }
        // With no signed attributes there is no value to compare, and a wrong key looks like other content.
        let fits =
            |pieces: &[&[u8]]| hashes(digest, pieces).is_some_and(|hashes| signers.verify(&hashes, trusted).is_ok());
        match self.search(examined, Some(right), body, &fits) {
            Some(None) => {
                self.other_signer(examined, trusted).or_else(|| Some(self.words(Subject::Signature, Some(None), None)))
            }
            found => Some(self.words(Subject::Signature, found, None)),
        }
    }
}
