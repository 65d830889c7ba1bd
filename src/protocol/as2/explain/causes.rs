//! The known causes of a wrong digest, and what is said of them.

use super::Finding;
use crate::{base::fault::Slip, protocol::mime::Headers};

impl Slip {
    /// `how` goes on from "the digest fits the content".
    pub(super) fn shows_as(self, how: &'static str) -> Difference {
        Difference { slip: self, how }
    }

    fn name(self) -> &'static str {
        match self {
            Slip::Algorithm => "another algorithm",
            Slip::LineEnds => "line ends converted",
            Slip::TrailingLineEnd => "a trailing line end",
            Slip::HeadersLeftOut => "MIME headers left out",
            Slip::HeadersPutIn => "MIME headers put in",
            Slip::Base64 => "base64 and bytes mixed up",
            Slip::Compression => "compression",
            Slip::WholeMessage => "the wrong layer",
            Slip::NotDecrypted | Slip::AuthEnvelopeNotDecrypted => "not decrypted",
        }
    }
}

/// A difference, and how the bytes that were digested differ from the right ones.
#[derive(Clone, Copy)]
pub struct Difference {
    slip: Slip,
    how: &'static str,
}

/// Differences that together lead to the bytes that were digested.
pub type Fit = Vec<Difference>;

/// The mistake of a receiver that has digested an envelope. `headers` are that envelope's.
pub fn not_decrypted(headers: &Headers) -> Difference {
    let is_authenticated = headers.media_type().is_some_and(|media| {
        media.parameter("smime-type").is_some_and(|kind| kind.eq_ignore_ascii_case("authEnveloped-data"))
    });
    let slip = if is_authenticated { Slip::AuthEnvelopeNotDecrypted } else { Slip::NotDecrypted };
    slip.shows_as("in its encrypted form")
}

/// Whose digest it is.
#[derive(Clone, Copy, PartialEq)]
pub enum Subject {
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
        (Slip::NotDecrypted, _) => {
            "The partner did not decrypt the message, and has stored ciphertext in place of the document. Ask it why, and then resubmit"
        }
        (Slip::AuthEnvelopeNotDecrypted, _) => {
            "The partner did not decrypt the message, and has stored ciphertext in place of the document. OpenAS2 does that with AES-GCM (authEnveloped-data). Use CBC (--cipher=aes256-cbc), and resubmit"
        }
        (Slip::WholeMessage, _) => "The receiver must digest the signed part alone, not the multipart/signed around it",
    }
}

fn names(slips: impl Iterator<Item = Slip>) -> String {
    slips.map(Slip::name).collect::<Vec<_>>().join(", and ")
}

/// One for each cause. A fit with more differences than another only adds some that change nothing.
fn distinct(mut fits: Vec<Fit>) -> Vec<Fit> {
    let fewest = fits.iter().map(Vec::len).min().unwrap_or(0);
    let mut causes = Vec::new();
    fits.retain(|fit| {
        let slips: Vec<_> = fit.iter().map(|difference| difference.slip).collect();
        let is_new = fit.len() == fewest && !causes.contains(&slips);
        causes.push(slips);
        is_new
    });
    fits
}

/// Names a cause only if it is the one that fits. `other_digest` says how the algorithm differs, if it does.
pub fn words(subject: Subject, fits: Vec<Fit>, other_digest: Option<&str>) -> Finding {
    let what = if subject == Subject::Mic { "the receiver's MIC" } else { "the signature" };
    let how =
        |fit: &Fit| fit.iter().map(|difference| difference.how).chain(other_digest).collect::<Vec<_>>().join(" and ");

    let words = match (&distinct(fits)[..], subject) {
        ([], Subject::Mic) => "no known cause fits, so the receiver may hold other content than was sent; ask it for \
                               the document's size and SHA-256"
            .to_owned(),
        ([], Subject::Signature) => "no known cause fits. The content was altered after signing, or the sender \
                                     digests it in a way that we do not know; ask it to send the document again"
            .to_owned(),
        ([only], _) => {
            let slips = || only.iter().map(|difference| difference.slip).chain(other_digest.map(|_| Slip::Algorithm));
            let Some(first) = slips().next() else { return format!("{what} fits the content").into() };
            let words = format!("{}: {what} fits the content {}. {}", names(slips()), how(only), cure(first, subject));
            return Finding { words, slip: Some(first) };
        }
        (several, _) => {
            let ways: Vec<_> = several.iter().map(how).collect();
            format!(
                "more than one cause fits: {what} fits the content {}. Another document may tell them apart",
                ways.join(", and also ")
            )
        }
    };
    words.into()
}
