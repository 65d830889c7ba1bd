//! A partner's message that we have rejected or set aside.
//!
//! What the partner is told here may be shown to whoever has sent the message, who need not be who encrypted it. So a
//! failed decryption and all damage inside the encryption read the same. Only a whole signature is told apart.

use super::{
    Cure, Side,
    wording::{Case, Wording, shown},
};
use crate::base::fault::AlgorithmUse;

const SEND_AGAIN: &str = "Please send it again.";
const REPORT_TO_VENDOR: &str = "Please check your AS2 software's settings for us, and send it again.";

impl Wording {
    /// The one thing that the partner hears of any message that could not be decrypted.
    fn tell_undecryptable(self) -> Wording {
        self.tell(
            "We could not decrypt your message.",
            "Most often it is encrypted for another certificate than our current one, or is damaged. Please check that \
             you have that certificate and that you use S/MIME with AES, and send it again.",
        )
    }

    /// The one thing that the partner hears of any signature that could not be verified.
    fn tell_unverifiable(self) -> Wording {
        self.tell(
            "We could not verify your message's signature with the certificate that we have for you.",
            "Please sign with that certificate and SHA-256, or give us your current certificate.",
        )
    }

    /// Damage inside the encryption cannot be told from altered ciphertext.
    pub(super) fn unless_encrypted(self, case: &Case) -> Wording {
        if case.is_encrypted { self.tell_undecryptable() } else { self }
    }

    fn tell_malformed(self, case: &Case, sentence: &str) -> Wording {
        self.tell(sentence, REPORT_TO_VENDOR).unless_encrypted(case)
    }
}

pub(super) fn wrong_recipient(Case { partner, ours, .. }: &Case, has_key: bool) -> Wording {
    let wording = if has_key {
        Wording::new(
            "wrong_recipient",
            Side::Partner,
            format!("{partner} encrypts for a certificate that is not ours."),
        )
        .advise("Send them our current one, and ask them to send the message again.")
        .needs_new_message()
    } else {
        Wording::new(
            "no_key_of_ours",
            Side::Ours,
            format!("{partner} encrypts its messages, but {ours} has no key to decrypt them."),
        )
        .advise("Load our private key for this partner.")
    };
    wording.cure(Cure::OurProfile).tell_undecryptable()
}

pub(super) fn undecryptable(Case { partner, .. }: &Case) -> Wording {
    Wording::new("undecryptable", Side::Either, format!("We could not decrypt {partner}'s message."))
        .advise("Make sure that they have our current certificate, and ask them to send it again.")
        .needs_new_message()
        .cure(Cure::OurProfile)
        .tell_undecryptable()
}

pub(super) fn bare_content(Case { partner, .. }: &Case) -> Wording {
    let sentence =
        format!("{partner}'s message is not signed, and decrypts to something that we cannot tell from noise.");
    Wording::new("bare_content", Side::Either, sentence)
        .advise("Ask them to sign their messages. If they cannot, accept such bare content from this partner.")
        .setting("--bare-content")
        .tell_undecryptable()
}

pub(super) fn pgp(Case { partner, .. }: &Case) -> Wording {
    Wording::new(
        "unsupported_algorithm",
        Side::Partner,
        format!("{partner} encrypts with PGP, which is no part of AS2."),
    )
    .advise("Ask them to use S/MIME with our certificate, and to send it again.")
    .needs_new_message()
    .tell_undecryptable()
}

pub(super) fn unknown_signer(Case { partner, .. }: &Case, has_certificate: bool) -> Wording {
    let wording = if has_certificate {
        Wording::new("unknown_signer", Side::Either, format!("{partner} signs with a certificate that we do not have."))
            .advise("Ask them for their current one.")
    } else {
        let sentence = format!("{partner} signs its messages, but we have no certificate of theirs.");
        Wording::new("no_partner_certificate", Side::Ours, sentence).advise("Ask them for it, and load it.")
    };
    wording.cure(Cure::PartnerCertificate).tell_unverifiable()
}

pub(super) fn wrong_signing_key(Case { partner, .. }: &Case) -> Wording {
    let sentence = format!("The signature names {partner}'s certificate, but another key has made it.");
    Wording::new("wrong_signing_key", Side::Partner, sentence)
        .advise("Ask them whether the message is theirs, and whether their key still belongs to that certificate.")
        .cure(Cure::PartnerCertificate)
        .tell_unverifiable()
}

pub(super) fn unverifiable(case: &Case) -> Wording {
    Wording::new(
        "bad_signature",
        Side::Either,
        format!("We could not verify the signature of {}'s message.", case.partner),
    )
    .advise("Make sure that we have their current certificate, and ask them to send it again.")
    .cure(Cure::PartnerCertificate)
    .tell_unverifiable()
    .unless_encrypted(case)
}

pub(super) fn unsupported(case: &Case, purpose: AlgorithmUse, name: &str) -> Wording {
    let verb = match purpose {
        AlgorithmUse::Signature | AlgorithmUse::Digest => "signs",
        AlgorithmUse::Compression => "compresses",
        AlgorithmUse::Cipher | AlgorithmUse::KeyTransport | AlgorithmUse::KeyAgreement | AlgorithmUse::KeyWrap => {
            "encrypts"
        }
    };
    let wanted = match purpose {
        AlgorithmUse::Cipher => "AES",
        AlgorithmUse::KeyTransport => "RSA or RSA-OAEP",
        AlgorithmUse::KeyAgreement => "ephemeral-static ECDH, or RSA",
        AlgorithmUse::KeyWrap => "AES key wrap",
        AlgorithmUse::Signature => "RSA or ECDSA with SHA-256",
        AlgorithmUse::Digest => "SHA-256",
        AlgorithmUse::Compression => "zlib",
    };

    let sentence = format!("{} {verb} with {}, which we do not support.", case.partner, shown(name));
    let wording = Wording::new("unsupported_algorithm", Side::Partner, sentence)
        .advise(format!("Ask them to use {wanted}, and to send it again."))
        .needs_new_message();
    match purpose {
        AlgorithmUse::Signature | AlgorithmUse::Digest => wording.tell_unverifiable(),
        AlgorithmUse::Compression => wording.tell_malformed(case, "Your message is not compressed with zlib."),
        _ => wording.tell_undecryptable(),
    }
}

pub(super) fn unprotected(Case { partner, .. }: &Case, lacks_signature: bool, lacks_encryption: bool) -> Wording {
    let (lack, verb) = match (lacks_signature, lacks_encryption) {
        (true, false) => ("not signed", "sign"),
        (false, true) => ("not encrypted", "encrypt"),
        _ => ("neither signed nor encrypted", "sign and encrypt"),
    };
    Wording::new(
        "unprotected",
        Side::Partner,
        format!("{partner}'s message is {lack}, though we demand that they {verb}."),
    )
    .advise(format!("Ask them to {verb} their messages, or demand less of this partner."))
    .setting("--require=")
    .tell(format!("Your message is {lack}."), format!("Please {verb} your messages to us, and send it again."))
}

pub(super) fn too_weak(Case { partner, is_inbound, .. }: &Case) -> Wording {
    const NEEDS: &str = "AES, SHA-256, and RSA keys of at least 2048 bits";

    if !is_inbound {
        let sentence = format!("Our key or {partner}'s is too weak for AS2 1.3.");
        return Wording::new("key_too_weak", Side::Ours, sentence)
            .advise("Replace the key that the details name, or go back to AS2 1.2 for this partner.")
            .setting("--as2-version=");
    }
    let sentence = format!("{partner}'s message uses an algorithm or a key that is too weak for AS2 1.3.");
    Wording::new("too_weak", Side::Partner, sentence)
        .advise(format!("Ask them for {NEEDS}, or go back to AS2 1.2 for this partner."))
        .setting("--as2-version=")
        .tell(
            "Your message uses an algorithm or a key that AS2 1.3 does not allow.",
            format!("Please use {NEEDS}, and send it again."),
        )
}

pub(super) fn malformed(case: &Case) -> Wording {
    Wording::new("malformed", Side::Partner, format!("{}'s message is not well-formed AS2.", case.partner))
        .advise("Ask them to check their AS2 software, and to send it again.")
        .needs_new_message()
        .tell_malformed(case, "Your message's MIME or S/MIME structure is not well-formed.")
}

pub(super) fn not_decompressed(case: &Case) -> Wording {
    Wording::new("bad_compression", Side::Partner, format!("We could not decompress {}'s message.", case.partner))
        .advise("Ask them to send it again, without compression if it fails again.")
        .needs_new_message()
        .tell_malformed(case, "We could not decompress your message.")
}

pub(super) fn nameless(header: &str) -> Wording {
    Wording::new("no_name", Side::Partner, format!("A request has come without a valid {header} name."))
        .advise("If its address is a partner's, ask them to check their AS2 names. Otherwise it needs no action.")
        .needs_new_message()
        .tell(format!("Your request has no valid {header} header."), REPORT_TO_VENDOR)
}

pub(super) fn unknown_names(Case { partner, ours, .. }: &Case) -> Wording {
    Wording::new("unknown_partner", Side::Either, format!("We have no partner {partner} that sends to {ours}."))
        .advise("If they are a partner, compare both AS2 names with theirs, letter case included. If they are new, add them.")
        .cure(Cure::AddPartner)
        .tell_unknown_names()
}

pub(super) fn only_sent_to(Case { partner, ours, .. }: &Case) -> Wording {
    Wording::new("not_receiving", Side::Ours, format!("We are not set up to receive from {partner} as {ours}."))
        .advise("If they are to send to us, turn receiving on for them.")
        .setting("the pair's direction")
        .tell_unknown_names()
}

impl Wording {
    fn tell_unknown_names(self) -> Wording {
        self.tell(
            "We take no messages for this pair of AS2 names.",
            "Please check both names, letter case included, and send it again.",
        )
    }
}

pub(super) fn barred_address(Case { partner, .. }: &Case) -> Wording {
    Wording::new(
        "address_not_allowed",
        Side::Either,
        format!("A message in {partner}'s name has come from an address that we do not allow."),
    )
    .advise("Ask them whether the address is theirs. If it is, allow it, and have them send the message again.")
    .setting("--allow-from=")
    .needs_new_message()
    .tell(
        "Your message came from an IP address that we do not allow for you.",
        "Please tell us all the addresses that you send from.",
    )
}

pub(super) fn bad_login(Case { partner, .. }: &Case) -> Wording {
    Wording::new(
        "bad_login",
        Side::Either,
        format!("A message in {partner}'s name has come without the login that we demand."),
    )
    .advise("Make sure that they have the right user and password, and have them send it again.")
    .setting("--basic-auth=")
    .needs_new_message()
    .tell(
        "Your message came without the HTTP login that we have given you, or with a wrong one.",
        "Please check the user and the password, and send it again.",
    )
}

pub(super) fn too_large(Case { partner, .. }: &Case) -> Wording {
    Wording::new("too_large", Side::Either, format!("{partner}'s message is over one of our limits of size."))
        .advise("The details name the limit. Raise it, or ask them for smaller messages.")
        .setting("--max-size=")
        .tell("Your message is larger than we take.", "Please send it in smaller parts, or ask us to raise the limit.")
}

pub(super) fn headers_too_long(case: &Case) -> Wording {
    Wording::new(
        "headers_too_long",
        Side::Partner,
        format!("The headers of {}'s message are longer than we take.", case.partner),
    )
    .advise("Ask them to send fewer or shorter headers.")
    .tell_malformed(case, "The headers of your message are longer than we take.")
}

pub(super) fn cut_short(Case { partner, .. }: &Case) -> Wording {
    Wording::new(
        "arrival_cut",
        Side::Network,
        format!("The connection broke down before all of {partner}'s message had come."),
    )
    .advise("Their software should send it again by itself. If it does not, ask them to.")
    .needs_new_message()
    .tell("The connection broke down before all of your message had come.", SEND_AGAIN)
}

pub(super) fn reused_id(Case { partner, .. }: &Case) -> Wording {
    Wording::new(
        "reused_id",
        Side::Partner,
        format!("{partner} has used this Message-ID before, for another document."),
    )
    .advise("Ask them to send this one under a new Message-ID.")
    .needs_new_message()
    .tell("You have used this Message-ID before, for another document.", "Please send this one under a new Message-ID.")
}

pub(super) fn impossible_receipt(Case { partner, .. }: &Case) -> Wording {
    Wording::new(
        "impossible_receipt",
        Side::Partner,
        format!("{partner} demands a kind of signed receipt that we cannot give."),
    )
    .advise("Ask them to request pkcs7-signature with SHA-256, and to send it again.")
    .needs_new_message()
    .tell(
        "Your message demands a kind of signed receipt (MDN) that we cannot give.",
        "Please request pkcs7-signature with SHA-256, and send it again.",
    )
}

pub(super) fn set_aside(Case { partner, .. }: &Case) -> Wording {
    let sentence = format!("{partner}'s document is set aside, because its EDI envelope has not passed our checks.");
    Wording::new("bad_envelope", Side::Partner, sentence)
        .advise("The details name the flaw. Ask them for a corrected document, or deliver this one anyway.")
        .cure(Cure::Redeliver)
        .tell(
            "We have received your message, but have not processed it, because its EDI envelope has not passed our checks.",
            "Please check its counts, control numbers, sender and receiver ids and test indicator, and send it corrected.",
        )
}

pub(super) fn refused(case: &Case) -> Wording {
    Wording::new("rejected", Side::Either, format!("We could not take {}'s message.", case.partner))
        .advise("The details give the reason. Correct it, or pass it on to them.")
        .tell_malformed(case, "We could not process your message.")
}
