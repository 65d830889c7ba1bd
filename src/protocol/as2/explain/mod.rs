//! Why a signature, a MIC or a decryption has failed. It only ever adds words to a failure.

mod causes;
mod variants;

use super::{
    Mic,
    examine::Examined,
    headers::{is_valid_name, unquote_name},
    open::{Captured, Layer},
};
use crate::{
    base::{
        fault::{Cause, Slip},
        stream::{self, Source, read_bounded},
        text,
    },
    protocol::{
        cms::{
            CertificateId,
            algorithms::{Digest, Hashers, Hashes},
        },
        mime::Headers,
        x509::{Certificate, Usage},
    },
};
use causes::{Fit, Subject};
use std::sync::Arc;
use variants::Piece;

/// What stands between an error and its explanation.
pub const INTRODUCTION: &str = ". Explanation: ";
const SIGNS_WITH: &str = "signs with";
const ENCRYPTS_FOR: &str = "encrypts for";

/// Such an explanation has looked at the certificates of all partners, and may name one.
pub fn is_about_certificates(explanation: &str) -> bool {
    [SIGNS_WITH, ENCRYPTS_FOR].iter().any(|verb| explanation.contains(verb))
}

/// What the explainer has found.
pub struct Finding {
    pub words: String,
    /// The mistake that leads to a wrong digest, if only one does.
    pub slip: Option<Slip>,
}

impl From<String> for Finding {
    fn from(words: String) -> Finding {
        Finding { words, slip: None }
    }
}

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

fn hashes(digest: Digest, pieces: &[&[u8]]) -> Option<Hashes> {
    let mut hashers = Hashers::new([digest]).ok()?;
    for piece in pieces {
        hashers.update(piece).ok()?;
    }
    hashers.finish().ok()
}

/// The explanation, if `theirs` is the digest of the encrypted `body`. It takes one pass, at any size.
pub fn undecrypted(headers: &Headers, body: &mut dyn Source, theirs: &Mic) -> Option<Finding> {
    let mut hashers = Hashers::new([theirs.digest]).ok()?;
    stream::pump(&mut body.start().ok()?, |block| Ok(hashers.update(block)?)).ok()?;

    let fits = hashers.finish().ok()?.get(theirs.digest) == Some(&theirs.value);
    fits.then(|| causes::words(Subject::Mic, vec![vec![causes::not_decrypted(headers)]], None))
}

impl Explainer<'_> {
    fn piece(&self, entity: &mut Captured) -> Option<Piece> {
        let bytes = read_bounded(&mut entity.bytes.start().ok()?, self.limit).ok()??;
        Some(Piece { headers: entity.headers.clone(), bytes, head_len: entity.head_len })
    }

    /// Every known way to come to bytes that `fits` accepts. `None` if the content is too large to try.
    fn search(
        &self,
        examined: &mut Examined,
        right: Option<usize>,
        body: &mut dyn Source,
        fits: &dyn Fn(&[&[u8]]) -> bool,
    ) -> Option<Vec<Fit>> {
        let mut whole = || {
            let bytes = read_bounded(&mut body.start().ok()?, self.limit).ok()??;
            Some(Piece { headers: self.headers.clone(), bytes, head_len: 0 })
        };
        let Examined { opened, trace } = examined;
        let Some(right) = right else { return Some(whole()?.search(self.headers, fits)) };
        let own_layer = trace.entities[right].layer;
        let mut found = self.piece(&mut trace.entities[right])?.search(self.headers, fits);

        // `opened_layers` is how many layers the other side took off before it digested the piece.
        let mut try_other = |opened_layers: usize, piece: Option<Piece>| {
            let Some(piece) = piece else { return };
            let difference = match opened.seen.layers.get(opened_layers).filter(|_| opened_layers <= own_layer) {
                Some(Layer::Encrypted { .. }) => causes::not_decrypted(&piece.headers),
                Some(Layer::Signed { .. }) => Slip::WholeMessage.shows_as("with its signature"),
                Some(Layer::Compressed) => Slip::Compression.shows_as("in its compressed form"),
                None => Slip::Compression.shows_as("after decompression"),
            };
            found.extend(piece.search(self.headers, fits).into_iter().map(|fit| [vec![difference], fit].concat()));
        };
        for entity in trace.entities.iter_mut().filter(|entity| entity.layer != own_layer).take(3) {
            try_other(entity.layer + 1, self.piece(entity));
        }
        try_other(0, whole());
        Some(found)
    }

    fn words(&self, subject: Subject, found: Option<Vec<Fit>>, other_digest: Option<&str>) -> Finding {
        match found {
            Some(fits) => causes::words(subject, fits, other_digest),
            None => {
                format!("the content is over {}, too large to try the known causes", text::byte_size(self.limit as u64))
                    .into()
            }
        }
    }

    /// Tries the digest that the value is labelled with, and then the others of its length.
    fn explain_value(
        &self,
        subject: Subject,
        examined: &mut Examined,
        right: Option<usize>,
        body: &mut dyn Source,
        claim: &Mic,
    ) -> Finding {
        let others = Digest::ALL.into_iter().filter(|digest| *digest != claim.digest);
        let digests = [claim.digest].into_iter().chain(others);

        for digest in digests.filter(|digest| digest.md().size() == claim.value.len()) {
            let fits = |pieces: &[&[u8]]| {
                hashes(digest, pieces).is_some_and(|hashes| hashes.get(digest) == Some(&claim.value))
            };
            let found = self.search(examined, right, body, &fits);
            if found.as_ref().is_some_and(Vec::is_empty) {
                continue;
            }
            let other_digest = (digest != claim.digest)
                .then(|| format!("under {}, although it names {}", digest.name(), claim.digest.name()));
            return self.words(subject, found, other_digest.as_deref());
        }
        self.words(subject, Some(Vec::new()), None)
    }

    /// `examined` is the message that `theirs` is meant to be the MIC of.
    pub fn mic(&self, examined: &mut Examined, body: &mut dyn Source, theirs: &Mic) -> Finding {
        let right = examined.trace.covered(&examined.opened.seen);
        self.explain_value(Subject::Mic, examined, right, body, theirs)
    }

    fn whose(&self, id: &CertificateId) -> Option<&Known> {
        self.known.iter().find(|known| id.names(&known.certificate))
    }

    /// Who has sent the message or the MDN, by its own word.
    fn sender(&self) -> String {
        let name = self.headers.get("AS2-From").map(|name| unquote_name(&name)).filter(|name| is_valid_name(name));
        name.unwrap_or_else(|| "The sender".to_owned())
    }

    fn other_signer(&self, examined: &Examined, trusted: &[Arc<Certificate>]) -> Option<String> {
        let signature = examined.trace.signatures.last()?;
        let id = signature.signers.claims().next()?.signer;
        let is_other = |certificate: &Certificate| {
            id.names(certificate) && trusted.iter().all(|trusted| trusted.der != certificate.der)
        };
        let carried = signature.certificates.iter().find(|certificate| is_other(certificate));
        let known = self.known.iter().find(|known| {
            is_other(&known.certificate) && carried.is_none_or(|carried| carried.der == known.certificate.der)
        });

        let sender = self.sender();
        if let Some(Known { certificate, usage, place }) = known {
            let advice = if usage.needs_private_key() {
                "That is our own certificate. Ask them to sign with theirs"
            } else {
                "Either they use the wrong AS2 name or key, or we must import that certificate for this pair too"
            };
            let subject = certificate.subject();
            return Some(format!(
                "{sender} {SIGNS_WITH} the certificate of {subject}, which we have as {place}. {advice}"
            ));
        }

        let details = match carried {
            Some(certificate) => format!(
                "The signature carries {}, valid from {}, SHA-256 {}. If they confirm that fingerprint by another way, \
                 import it with usage J",
                certificate.subject(),
                certificate.not_before.strftime("%Y-%m-%d"),
                certificate.fingerprint
            ),
            None if trusted.iter().any(|certificate| id.names(certificate)) => return None,
            None => format!("The signature names {id}"),
        };
        Some(format!(
            "{sender} {SIGNS_WITH} a certificate that we do not have. Ask them for their current one. {details}"
        ))
    }

    fn other_recipient(&self, examined: &Examined, own: &[Arc<Certificate>]) -> Option<String> {
        let recipients = &examined.opened.seen.recipients;
        if recipients.is_empty() || recipients.iter().any(|id| own.iter().any(|certificate| id.names(certificate))) {
            return None;
        }

        let sender = self.sender();
        let Some(Known { certificate, usage, place }) = recipients.iter().find_map(|id| self.whose(id)) else {
            return Some(format!(
                "{sender} {ENCRYPTS_FOR} a certificate that we do not have. Send them our current one"
            ));
        };
        let advice = if usage.needs_private_key() {
            "Either they must take this pair's certificate, or we must import that key for this pair too"
        } else {
            "That is no key of ours. Ask them to encrypt for our certificate, not their own or a third party's"
        };
        let subject = certificate.subject();
        Some(format!("{sender} {ENCRYPTS_FOR} the certificate of {subject}, which we have as {place}. {advice}"))
    }

    /// `trusted` and `own` are the certificates that the message was tried with. `None` if the fault says it all.
    pub fn failure(
        &self,
        examined: &mut Examined,
        body: &mut dyn Source,
        trusted: &[Arc<Certificate>],
        own: &[Arc<Certificate>],
    ) -> Option<Finding> {
        match examined.fault()?.cause {
            Cause::Decrypt => return self.other_recipient(examined, own).map(Finding::from),
            Cause::Authentication => return self.other_signer(examined, trusted).map(Finding::from),
            Cause::Integrity => {}
            _ => return None,
        }
        let signature = examined.trace.signatures.last()?;
        let signers = signature.signers.clone();
        let signed_entity = examined.trace.entities.iter().position(|entity| entity.layer == signature.layer)?;
        let claim = signers.claims().find(|claim| trusted.iter().any(|certificate| claim.signer.names(certificate)))?;
        let digest = claim.digest?;
        if let Some(value) = claim.signed_value {
            let signed = Mic { digest, value };
            return Some(self.explain_value(Subject::Signature, examined, Some(signed_entity), body, &signed));
        }

        // With no signed attributes there is no value to compare, and a wrong key looks like other content.
        let fits =
            |pieces: &[&[u8]]| hashes(digest, pieces).is_some_and(|hashes| signers.verify(&hashes, trusted).is_ok());
        let found = self.search(examined, Some(signed_entity), body, &fits);
        if found.as_ref().is_some_and(Vec::is_empty)
            && let Some(explanation) = self.other_signer(examined, trusted)
        {
            return Some(explanation.into());
        }
        Some(self.words(Subject::Signature, found, None))
    }
}
