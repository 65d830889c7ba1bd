//! From the fields of a fault to its wording. The matches leave nothing out, so a new cause does not compile until it
//! has been worded.

use super::{
    Cure, Side, arrivals, connections, digests, receipts,
    wording::{Case, Wording},
};
use crate::base::fault::{Cause, Circumstance, FaultFields, Owner, Problem};
use jiff::Timestamp;

/// Those that [`of_cause`] words alike for both directions.
macro_rules! worded_for_both {
    () => {
        FileRename
            | FileCreate
            | FileOpen
            | FileRead
            | FileWrite
            | Database
            | ObjectStorage
            | Busy
            | Compress
            | KeyGeneration
            | KeyUnavailable
            | StorageKey
            | Damaged
            | RevocationUnknown
            | Revoked
    };
}

/// The circumstance says most, and the cause least.
pub(super) fn of_fields(case: &Case, fields: &FaultFields) -> Wording {
    match (fields.circumstance, &fields.problem) {
        (Some(circumstance), _) => of_circumstance(case, circumstance),
        (None, Some(problem)) => of_problem(case, problem),
        (None, None) => of_cause(case, fields.cause),
    }
}

fn of_circumstance(case: &Case, circumstance: Circumstance) -> Wording {
    let partner = &case.partner;
    match circumstance {
        Circumstance::CertificateExpired { owner, at } => out_of_date(case, owner, &format!("expired on {}", day(at))),
        Circumstance::CertificateNotYetValid { owner, until } => {
            out_of_date(case, owner, &format!("is not valid before {}", day(until)))
        }
        Circumstance::KeyMissing(Owner::Us) => Wording::new(
            "no_key_of_ours",
            Side::Ours,
            format!("We have no key to sign our messages to {partner} with."),
        )
        .advise("Load our private key for this partner.")
        .cure(Cure::OurProfile),
        Circumstance::KeyMissing(Owner::Partner) => Wording::new(
            "no_partner_certificate",
            Side::Ours,
            format!("We have no certificate of {partner} that we can use."),
        )
        .advise("Ask them for their current one, and load it.")
        .cure(Cure::PartnerCertificate)
        .tell("We have no certificate of yours that we can use.", "Please send us your current AS2 certificate."),
        Circumstance::TooWeakForVersion => arrivals::too_weak(case),
        Circumstance::OnlySentTo => arrivals::only_sent_to(case),
        Circumstance::OtherProtocol => Wording::new(
            "other_protocol",
            Side::Either,
            format!("{partner} has posted by another protocol, http or https, than we have agreed."),
        )
        .advise("Give them the right URL of ours, or set them up for the protocol that they use.")
        .tell(
            "Your message came by another protocol, http or https, than we have agreed.",
            "Please check the URL that you have for us, and send it again.",
        ),
        Circumstance::BareContent => arrivals::bare_content(case),
        Circumstance::Pgp => arrivals::pgp(case),
        Circumstance::MdnHostNotAllowed => receipts::host_not_allowed(case),
        Circumstance::MdnUrlInvalid => receipts::invalid_url(case),
        Circumstance::NoToken => connections::no_token(case),
        Circumstance::CutOffByCancel => {
            Wording::new("cut_off", Side::Ours, format!("The send was cancelled while it was on its way to {partner}."))
                .advise("Ask them whether it has arrived.")
                .tell(
                    "We have cancelled a message while it was on its way to you.",
                    "Please tell us whether it has arrived.",
                )
        }
        Circumstance::DiskFull => local(case, "disk_full", "Our disk is full.", "Free some space."),
        Circumstance::Exhaustion => exhaustion(),
        Circumstance::MdnSignerRevoked => revoked(case),
        Circumstance::MdnAltered => receipts::altered(case),
        Circumstance::Slip(slip) if case.is_inbound => digests::altered(case, Some(slip)),
        Circumstance::Slip(slip) => digests::mic_mismatch(case, Some(slip)),
    }
}

fn of_problem(case: &Case, problem: &Problem) -> Wording {
    match problem {
        Problem::UnknownHost { host, .. } => connections::unknown_host(case, host),
        Problem::NoConnection { peer, why, .. } => connections::no_connection(case, peer, *why),
        Problem::TunnelRefused { .. } => connections::tunnel_refused(case),
        Problem::Tls { peer, why, .. } => connections::tls(case, peer, *why),
        Problem::TimedOut { peer, wait, limit } => connections::timed_out(case, peer, *wait, *limit),
        Problem::RequestCut { .. } => connections::request_cut(case),
        Problem::AnswerCut { .. } => connections::answer_cut(case),
        Problem::NotHttp { .. } => connections::wrong_scheme(case),
        Problem::HttpRefusal { status, .. } => connections::http_refusal(case, *status),
        Problem::Sftp { peer, why, .. } => super::sftp::failure(case, peer, why),

        Problem::Unsupported { purpose, name } => arrivals::unsupported(case, *purpose, name),
        Problem::WrongRecipient { expected, .. } => arrivals::wrong_recipient(case, !expected.is_empty()),
        Problem::UnknownSigner { expected, .. } => arrivals::unknown_signer(case, !expected.is_empty()),
        Problem::WrongSigningKey { .. } => arrivals::wrong_signing_key(case),
        Problem::Altered { .. } => digests::altered(case, None),
        Problem::Unprotected { lacks_signature, lacks_encryption } => {
            arrivals::unprotected(case, *lacks_signature, *lacks_encryption)
        }

        Problem::NoMdn { media_type, .. } => receipts::missing(case, media_type.as_deref()),
        Problem::MdnRefusal { error, .. } => receipts::refusal(case, error.as_deref()),
        Problem::MdnUntrusted { error, .. } => receipts::untrusted(case, error.as_deref()),
        Problem::MdnUnsigned => receipts::unsigned(case),
        Problem::MdnForOtherMessage { .. } => receipts::for_other_message(case),
        Problem::MicMissing { .. } => receipts::without_mic(case),
        Problem::MicMismatch { .. } => digests::mic_mismatch(case, None),
    }
}

fn of_cause(case: &Case, cause: Cause) -> Wording {
    use Cause::*;
    match cause {
        FileRename | FileCreate | FileOpen | FileRead | FileWrite => {
            let advice = "The details name it. Check that it is there, and that the agent may use it.";
            local(case, "file_error", "We could not read or write a file or folder of ours.", advice)
        }
        Database => local(case, "ledger_error", "Our database cannot be used.", "Check that it is up and has space."),
        ObjectStorage => {
            let advice = "The details say why. Check that its server is up, and that the agent's key may use it.";
            local(case, "bucket_error", "A bucket of ours cannot be used.", advice)
        }
        Busy | Compress | KeyGeneration => {
            let advice = "That usually passes. If it does not, look into the log.";
            local(case, "busy", "Our agent could not handle the message at the time.", advice)
        }
        KeyUnavailable => {
            let advice = "Check that its token is attached, and that the PIN is right.";
            local(case, "key_unavailable", "Our private key cannot be used just now.", advice)
        }
        StorageKey => {
            let sentence = "The key that our stored messages are encrypted with is missing or wrong.";
            local(case, "storage_key", sentence, "Start the agent with the right storage key.")
        }
        Damaged => Wording::new("damaged", Side::Ours, "Our stored copy of the message is damaged or missing.")
            .advise("Check the disk, and send the document again from its source.")
            .cure(Cure::Health)
            .needs_new_message(),
        RevocationUnknown => {
            let sentence = format!("We cannot find out whether {}'s certificate is revoked.", case.partner);
            let advice = "Check that this machine can reach the certificate's CA.";
            Wording { side: Side::Network, ..local(case, "revocation_unknown", &sentence, advice) }
                .setting("--revocation=")
        }
        Revoked => revoked(case),
        _ if case.is_inbound => of_arrival(case, cause),
        _ => of_send(case, cause),
    }
}

fn of_arrival(case: &Case, cause: Cause) -> Wording {
    use Cause::*;
    match cause {
        Decrypt => arrivals::undecryptable(case),
        Authentication => arrivals::unverifiable(case),
        Integrity => digests::altered(case, None),
        InsufficientSecurity => arrivals::unprotected(case, true, true),
        Decompress => arrivals::not_decompressed(case),
        MalformedCms | MalformedMime => arrivals::malformed(case),
        BadEnvelope => arrivals::set_aside(case),
        NoFrom => arrivals::nameless("AS2-From"),
        NoTo => arrivals::nameless("AS2-To"),
        UnknownPair => arrivals::unknown_names(case),
        Forbidden => arrivals::barred_address(case),
        Unauthorized => arrivals::bad_login(case),
        TooLarge => arrivals::too_large(case),
        HeadersTooLong => arrivals::headers_too_long(case),
        SocketConnect | SocketRead | SocketWrite | TooSlow => arrivals::cut_short(case),
        ReusedId => arrivals::reused_id(case),
        ReceiptFormat | ReceiptDigest => arrivals::impossible_receipt(case),
        BadParameter | NotFound | Stale | NotACertificate | NotAKey | KeyMismatch | SocketBind | BadUrl | NoReceipt
        | BadReceipt | HttpStatus => arrivals::refused(case),
        worded_for_both!() => of_cause(case, cause),
    }
}

fn of_send(case: &Case, cause: Cause) -> Wording {
    use Cause::*;
    let partner = &case.partner;
    match cause {
        SocketConnect => {
            Wording::new("unreachable", Side::Network, format!("We could not connect to {partner}'s server."))
                .advise("Test the connection, and ask them whether the server is up.")
                .cure(Cure::TestPartner)
                .tell(
                    "We could not connect to your AS2 server.",
                    "Please check that it is running, and that it allows our address.",
                )
        }
        SocketWrite => connections::request_cut(case),
        SocketRead | TooSlow => connections::answer_cut(case),
        HttpStatus => Wording::new(
            "no_receipt",
            Side::Either,
            format!("{partner}'s server answered with an error, or gave no receipt."),
        )
        .advise("Test the connection, and ask them what their log says about this Message-ID.")
        .cure(Cure::TestPartner)
        .tell(
            "Your AS2 server answered our message with an error, or gave no receipt (MDN).",
            "Please tell us whether the message has arrived, and what your log says of it.",
        ),
        NoReceipt => receipts::overdue(case),
        BadReceipt | Integrity | Decrypt | Decompress | MalformedCms | MalformedMime | ReceiptFormat
        | ReceiptDigest => receipts::unusable(case),
        TooLarge | HeadersTooLong => {
            Wording::new("answer_too_large", Side::Partner, format!("{partner}'s answer is too large to be a receipt."))
                .advise("Ask them whether the message has arrived, and whether the URL is that of their AS2 server.")
                .cure(Cure::TestPartner)
                .tell(
                    "Your server's answer to our message is too large to be a receipt (MDN).",
                    "Please confirm the full URL of your AS2 server, and tell us whether the message has arrived.",
                )
        }
        NotACertificate | NotAKey | KeyMismatch | Authentication => Wording::new(
            "unusable_key",
            Side::Ours,
            format!("A key or certificate for sending to {partner} is missing or unusable."),
        )
        .advise("The details name it. Load one that is valid.")
        .cure(Cure::PartnerSettings),
        UnknownPair | BadUrl => {
            Wording::new("not_sending", Side::Ours, format!("We have no URL to send to {partner} at."))
                .advise("Set this partner up for sending, with the URL of their AS2 server.")
                .setting("the URL")
        }
        BadEnvelope => {
            Wording::new("bad_envelope", Side::Ours, "The document's EDI envelope has not passed our checks.")
                .advise("The details name the flaw. Correct it where the document was made, and send the new one.")
                .needs_new_message()
        }
        BadParameter | NotFound | Stale | SocketBind | NoFrom | NoTo | Forbidden | Unauthorized
        | InsufficientSecurity | ReusedId => {
            Wording::new("bad_settings", Side::Ours, format!("Our settings for {partner} do not allow this send."))
                .advise("The details name the setting. Correct it.")
                .cure(Cure::PartnerSettings)
        }
        worded_for_both!() => of_cause(case, cause),
    }
}

/// Release 1 stored only a code, which may stand for several causes. Each gets a wording that holds for all of them.
pub(super) fn of_code(case: &Case, code: Option<u16>) -> Wording {
    use Cause::*;
    let partner = &case.partner;
    let is = |cause: Cause| code == Some(cause.code());

    if is(Authentication) && case.is_inbound {
        let sentence = format!("{partner}'s message lacks a signature or encryption that we accept.");
        let advice = "The details say which. Most often we lack their current certificate, so ask them for it.";
        return Wording { kind: "bad_signature", sentence, ..arrivals::unknown_signer(case, true).advise(advice) };
    }
    let typical = [
        FileRename,
        FileCreate,
        FileOpen,
        FileRead,
        FileWrite,
        Compress,
        NotACertificate,
        NotAKey,
        KeyMismatch,
        SocketConnect,
        SocketRead,
        SocketWrite,
        MalformedCms,
        NoFrom,
        NoTo,
        UnknownPair,
        HttpStatus,
        BadReceipt,
        Decrypt,
        Authentication,
        Decompress,
        BadUrl,
        HeadersTooLong,
    ];
    match typical.into_iter().find(|cause| is(*cause)) {
        Some(cause) => of_cause(case, cause),
        None if case.is_inbound => arrivals::refused(case),
        None => Wording::new("not_sent", Side::Either, format!("The message has not got through to {partner}."))
            .advise("The details give the reason.")
            .cure(Cure::TestPartner),
    }
}

/// A fault on this machine. A sender hears only that it is ours.
fn local(case: &Case, kind: &'static str, sentence: &str, advice: &str) -> Wording {
    let wording = Wording::new(kind, Side::Ours, sentence).advise(advice).cure(Cure::Health);
    if !case.is_inbound {
        return wording;
    }
    wording.tell("We could not take your message, because of a fault on our side.", "Please send it again later.")
}

pub(super) fn exhaustion() -> Wording {
    Wording::new("exhaustion", Side::Ours, "Our machine has run out of open files or memory.")
        .advise("Raise its limits, or allow fewer sends at once.")
        .cure(Cure::Health)
}

fn revoked(Case { partner, .. }: &Case) -> Wording {
    Wording::new("revoked", Side::Partner, format!("A certificate of {partner} has been revoked by its CA."))
        .advise("Ask them for a new one, by a way that you trust.")
        .cure(Cure::PartnerCertificate)
        .tell("Your certificate has been revoked by its CA.", "Please replace it, and give us the new one.")
}

fn out_of_date(Case { partner, .. }: &Case, owner: Owner, how: &str) -> Wording {
    match owner {
        Owner::Us => Wording::new("our_certificate_dates", Side::Ours, format!("Our certificate for {partner} {how}."))
            .advise("Change to one that is valid, and send it to them.")
            .cure(Cure::OurProfile),
        Owner::Partner => {
            Wording::new("partner_certificate_dates", Side::Partner, format!("{partner}'s certificate {how}."))
                .advise("Ask them for one that is valid now.")
                .cure(Cure::PartnerCertificate)
                .tell(
                    format!("Your AS2 certificate {how}."),
                    "Please change to one that is valid now, and give it to us.",
                )
        }
    }
}

fn day(time: Timestamp) -> String {
    time.strftime("%Y-%m-%d").to_string()
}
