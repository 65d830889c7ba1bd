//! A signature or a MIC that does not fit the content, with the mistake behind it where the explainer has found one.

use super::{
    Cure, Side,
    wording::{Case, Wording},
};
use crate::base::fault::Slip;

/// Goes on from "their software" or "your software".
fn habit(slip: Slip) -> &'static str {
    match slip {
        Slip::Algorithm => "uses another digest algorithm than it names",
        Slip::LineEnds => "converts line ends",
        Slip::TrailingLineEnd => "adds or drops a line end at the end of the content",
        Slip::HeadersLeftOut => "leaves the MIME headers out of the digest",
        Slip::HeadersPutIn => "digests headers that are no part of the content",
        Slip::Base64 => "mixes up the base64 text and the decoded bytes",
        Slip::Compression => "digests on the wrong side of the compression",
        Slip::WholeMessage => "digests the signature along with the content",
        Slip::NotDecrypted | Slip::AuthEnvelopeNotDecrypted => "digests the content without decrypting it",
    }
}

pub(super) fn altered(case: &Case, slip: Option<Slip>) -> Wording {
    let partner = &case.partner;
    let Some(habit) = slip.map(habit) else {
        return Wording::new("altered", Side::Partner, format!("{partner}'s message does not match its signature."))
            .advise("It was changed after signing, by their software or on the way. Ask them to send it again.")
            .needs_new_message()
            .tell(
                "Your message does not match its signature, so it was changed after signing.",
                "Please send it again, and check whether your software or a gateway changes the content.",
            )
            .unless_encrypted(case);
    };
    let sentence = format!("{partner}'s message does not match its signature, because their software {habit}.");
    Wording::new("altered", Side::Partner, sentence)
        .advise("Ask them to correct that, and to send it again.")
        .needs_new_message()
        .tell(
            format!("Your message does not match its signature, because your software or a gateway {habit}."),
            "Please correct that, and send it again.",
        )
}

pub(super) fn mic_mismatch(case: &Case, slip: Option<Slip>) -> Wording {
    let partner = &case.partner;
    match slip {
        Some(slip @ (Slip::NotDecrypted | Slip::AuthEnvelopeNotDecrypted)) => not_decrypted(case, slip),
        Some(slip) => {
            let habit = habit(slip);
            let sentence = format!("{partner}'s receipt has the wrong checksum (MIC), because their software {habit}.");
            Wording::new("mic_mismatch", Side::Partner, sentence).advise("Ask them to correct that.").tell(
                format!("The MIC in your receipt (MDN) is not that of our message, because your software {habit}."),
                "Please correct that, and confirm that the document has arrived intact.",
            )
        }
        None => {
            let sentence = format!("{partner}'s receipt has the checksum (MIC) of other content than we sent.");
            Wording::new("mic_mismatch", Side::Either, sentence)
                .advise("Ask them for the size and the SHA-256 of what they have stored, and compare those with ours.")
                .tell(
                    "The MIC in your receipt (MDN) is not that of our message.",
                    "Please tell us the size and the SHA-256 of the document that you have stored.",
                )
        }
    }
}

fn not_decrypted(Case { partner, .. }: &Case, slip: Slip) -> Wording {
    let advice = match slip {
        Slip::AuthEnvelopeNotDecrypted => {
            "Their software does not know AES-GCM. Set an AES-CBC cipher for them, and send the document as a new message."
        }
        _ => "Ask them why, and then send the document as a new message.",
    };
    Wording::new("not_decrypted", Side::Partner, format!("{partner} has stored our message without decrypting it."))
        .advise(advice)
        .cure(Cure::Resubmit)
        .needs_new_message()
        .tell(
            "Your receipt (MDN) shows that you have stored our message without decrypting it.",
            "Please discard that file, and tell us which ciphers your software supports.",
        )
}
