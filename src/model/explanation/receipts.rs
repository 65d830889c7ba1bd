//! A send whose receipt is missing, reports an error, or proves nothing.

use super::{
    Cure, Side,
    wording::{Case, Wording, shown},
};

const CHECK_ARRIVAL: &str = "Please tell us whether the message has arrived, and send us its receipt (MDN).";
const SEND_CERTIFICATE: &str = "Please send us your current AS2 certificate.";

pub(super) fn missing(Case { partner, .. }: &Case, media_type: Option<&str>) -> Wording {
    if media_type == Some("text/html") {
        return Wording::new(
            "web_page",
            Side::Either,
            format!("{partner}'s server answered with a web page in place of a receipt."),
        )
        .advise("The URL may lead to a web site or a login page. Ask them for their AS2 URL.")
        .setting("the URL")
        .tell(
            "Your server answered our message with a web page in place of a receipt (MDN).",
            "Please confirm the full URL of your AS2 server, and tell us whether the message has arrived.",
        );
    }
    Wording::new("no_receipt", Side::Partner, format!("{partner}'s server took the message, but gave no receipt."))
        .advise("Ask them whether it has arrived, and to turn receipts on for us.")
        .tell(
            "Your AS2 server took our message, but did not give the receipt (MDN) that we asked for.",
            "Please tell us whether the message has arrived, and turn receipts on for us.",
        )
}

pub(super) fn overdue(Case { partner, .. }: &Case) -> Wording {
    Wording::new(
        "receipt_overdue",
        Side::Either,
        format!("{partner} took the message, but no good receipt has come in time."),
    )
    .advise("Ask them whether it has arrived, and whether they can reach our receipt URL.")
    .cure(Cure::Resend)
    .tell(
        "Your AS2 server took our message, but no valid asynchronous receipt (MDN) has reached us.",
        "Please tell us whether the message has arrived, and whether your server can reach our receipt URL.",
    )
}

/// `error` is a modifier of RFC 4130 section 7.4.3, or one that a product has made up.
pub(super) fn refusal(case: &Case, error: Option<&str>) -> Wording {
    let partner = &case.partner;
    match error {
        Some("decryption-failed") => {
            Wording::new("partner_cannot_decrypt", Side::Either, format!("{partner} could not decrypt our message."))
                .advise(
                    "The certificate that we have for them is probably out of date. Ask them for their current one.",
                )
                .cure(Cure::PartnerCertificate)
                .tell("Your receipt says that you could not decrypt our message.", SEND_CERTIFICATE)
        }
        Some("authentication-failed") => {
            let sentence = format!("{partner} does not recognise our signature or our AS2 name.");
            Wording::new("partner_doubts_us", Side::Either, sentence)
                .advise("Send them our current certificate, and compare both AS2 names with theirs.")
                .cure(Cure::OurProfile)
                .tell(
                    "Your receipt says that you could not authenticate our message.",
                    "Please check that you have our current certificate, and that both AS2 names are set up as below.",
                )
        }
        Some("integrity-check-failed") => {
            let sentence = format!("{partner} says that our message does not match its signature.");
            Wording::new("partner_finds_altered", Side::Either, sentence)
                .advise("Some products say so when they have an old certificate of ours, so send them our current one.")
                .cure(Cure::OurProfile)
                .tell(
                    "Your receipt says that our message does not match its signature.",
                    "Please check that you have our current certificate, and that nothing before your server changes \
                     the content.",
                )
        }
        Some("insufficient-message-security") => {
            let sentence = format!("{partner} demands more security than our message had.");
            Wording::new("partner_demands_security", Side::Ours, sentence)
                .advise("Sign and encrypt what we send them. If we do, ask them which algorithms they demand.")
                .setting("-sC and -e")
                .tell(
                    "Your receipt says that our message was not secure enough.",
                    "Please tell us which signature and encryption you demand.",
                )
        }
        Some("decompression-failed") => Wording::new(
            "partner_cannot_decompress",
            Side::Either,
            format!("{partner} could not decompress our message."),
        )
        .advise("Turn compression off for them.")
        .setting("-oZ")
        .tell(
            "Your receipt says that you could not decompress our message.",
            "Please tell us whether your AS2 software supports compression.",
        ),
        // RFC 4130 has "unsupported format" and "unsupported MIC-algorithms".
        Some("unsupported") => {
            let sentence = format!("{partner} cannot give the kind of signed receipt that we ask for.");
            Wording::new("partner_lacks_receipt_form", Side::Either, sentence)
                .advise("Ask them which digest they support, and set it for this partner.")
                .setting("--digest=")
                .tell(
                    "Your server cannot give the kind of signed receipt (MDN) that we ask for.",
                    "Please tell us which digest algorithms you support.",
                )
        }
        Some("duplicate-filename") => {
            let sentence = format!("{partner} has had a file of this name before, and takes each name only once.");
            Wording::new("partner_has_file_name", Side::Ours, sentence)
                .advise("If this is a new document, send it under another name.")
                .tell(
                    "Your receipt says that you have had a file of this name before.",
                    "Please tell us whether you have this document, and how long you remember a name.",
                )
        }
        Some("illegal-filename") => {
            Wording::new("partner_refuses_file_name", Side::Ours, format!("{partner} cannot use the file's name."))
                .advise("Send the document under a shorter name that has only letters, digits and a dot.")
                .tell(
                    "Your receipt says that you cannot use the name of our file.",
                    "Please tell us which file names you take.",
                )
        }
        Some("invalid-message-id") => {
            Wording::new("partner_refuses_message_id", Side::Either, format!("{partner} cannot read our Message-ID."))
                .advise("Give our Message-IDs a whole domain name, and send the document as a new message.")
                .setting("--domain=")
                .tell(
                    "Your receipt says that our Message-ID is not valid.",
                    "Please tell us what you expect of a Message-ID.",
                )
        }
        Some(error) if error.starts_with("unknown-trading") => unknown_to_partner(case),
        _ => other_refusal(case, error),
    }
}

fn other_refusal(Case { partner, .. }: &Case, error: Option<&str>) -> Wording {
    let named = error.map(|error| format!(" ({})", shown(error))).unwrap_or_default();
    Wording::new(
        "partner_refuses",
        Side::Partner,
        format!("{partner}'s receipt says that they could not process the message{named}."),
    )
    .advise("Read their receipt, and ask them what their log says about this Message-ID.")
    .tell(
        format!("Your receipt says that you could not process our message{named}."),
        "Please look into your log, and tell us what has gone wrong and whether to send it again.",
    )
}

pub(super) fn unknown_to_partner(Case { partner, ours, .. }: &Case) -> Wording {
    Wording::new(
        "partner_does_not_know_us",
        Side::Either,
        format!("{partner} takes no messages from {ours} to {partner}."),
    )
    .advise("Compare both AS2 names with their settings, letter case included.")
    .cure(Cure::OurProfile)
    .tell(
        "Your receipt says that you do not know our pair of AS2 names.",
        "Please check that both names are set up exactly as below, letter case included.",
    )
}

pub(super) fn untrusted(case: &Case, error: Option<&str>) -> Wording {
    // A partner that has another key than we think both fails to decrypt, and signs with that key.
    if error == Some("decryption-failed") {
        return refusal(case, error);
    }
    let sentence = format!("{} signs its receipts with a certificate that we do not have.", case.partner);
    Wording::new("receipt_unknown_signer", Side::Either, sentence)
        .advise("Ask them for their current one.")
        .cure(Cure::PartnerCertificate)
        .tell(
            "We could not verify the signature of your receipt (MDN) with the certificate that we have for you.",
            SEND_CERTIFICATE,
        )
}

pub(super) fn altered(Case { partner, .. }: &Case) -> Wording {
    Wording::new("receipt_altered", Side::Partner, format!("{partner}'s receipt does not match its own signature."))
        .advise("Ask them whether their software or a gateway changes receipts after signing.")
        .tell(
            "Your receipt (MDN) does not match its own signature.",
            "Please check whether your software or a gateway changes it after signing, as by converting line ends.",
        )
}

pub(super) fn unsigned(Case { partner, .. }: &Case) -> Wording {
    Wording::new(
        "receipt_unsigned",
        Side::Partner,
        format!("{partner}'s receipt is not signed, though we asked for a signed one."),
    )
    .advise("Ask them to sign receipts, or ask for unsigned ones from this partner.")
    .setting("-r")
    .tell(
        "Your receipt (MDN) is not signed, though we asked for a signed one.",
        "Please sign the receipts that you give us.",
    )
}

pub(super) fn for_other_message(Case { partner, .. }: &Case) -> Wording {
    Wording::new(
        "receipt_for_other",
        Side::Partner,
        format!("{partner}'s receipt does not name the message that we sent."),
    )
    .advise("Ask them whether it has arrived, and to check the Original-Message-ID of their receipts.")
    .tell("The Original-Message-ID of your receipt (MDN) is not that of our message.", CHECK_ARRIVAL)
}

pub(super) fn without_mic(Case { partner, .. }: &Case) -> Wording {
    let sentence = format!("{partner}'s receipt lacks the checksum (MIC) that proves what they have received.");
    Wording::new("mic_missing", Side::Partner, sentence).advise("Ask them to put the MIC into their receipts.").tell(
        "Your receipt (MDN) has no Received-content-MIC.",
        "Please turn that on for us, and tell us whether the message has arrived.",
    )
}

pub(super) fn unusable(Case { partner, .. }: &Case) -> Wording {
    Wording::new("bad_receipt", Side::Either, format!("{partner}'s receipt does not confirm the message."))
        .advise("Read the receipt and the details, and ask them what their log says about this Message-ID.")
        .tell("Your receipt (MDN) does not confirm our message.", CHECK_ARRIVAL)
}

pub(super) fn host_not_allowed(Case { partner, .. }: &Case) -> Wording {
    let sentence = format!("{partner} wants its receipt at a host that we do not know as theirs.");
    Wording::new("receipt_host_not_allowed", Side::Either, sentence)
        .advise("If they confirm that host, allow it for their receipts.")
        .setting("--receipt-hosts=")
}

pub(super) fn invalid_url(Case { partner, .. }: &Case) -> Wording {
    Wording::new(
        "receipt_url_invalid",
        Side::Partner,
        format!("{partner}'s message names no valid URL for its receipt."),
    )
    .advise("Ask them to correct it.")
    .tell("Your message names no valid URL for it.", "Please correct its Receipt-Delivery-Option.")
}

/// `cause` is worded as for a send. The URL is not among our settings, since each message names its own.
pub(super) fn ours_not_posted(Case { partner, .. }: &Case, cause: &Wording) -> Wording {
    let sentence = format!("Our receipt for this message has not reached {partner}, so they may take it for lost.");
    let wording = Wording::new("receipt_not_posted", cause.side, sentence).cure(Cure::Resend);
    match &cause.told {
        Some(told) => wording
            .advise(format!("{} Ask them to check the receipt URL that their messages name.", cause.sentence))
            .tell(
                format!("We could not post our asynchronous receipt (MDN) for your message. {}", told.sentence),
                "Please check the receipt URL that your messages name.",
            ),
        // The cure is then on our side.
        None => {
            let advice = format!("{} {}", cause.sentence, cause.advice);
            Wording { cure: cause.cure, options: cause.options, ..wording.advise(advice) }
        }
    }
}
