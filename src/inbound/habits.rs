//! A partner's habits in packing a message: the pair's settings for them, and advice to the operator.

use super::request::{Channel, InboundRequest};
use crate::{
    base::log,
    protocol::as2::open::{BareContent, Labels, Layer, OracleGuard, Seen, Unpacking, Verified},
};

pub(super) fn unpacking<'a>(request: &InboundRequest, guard: &'a OracleGuard) -> Unpacking<'a> {
    let receiving = &request.settings.receiving;
    // Only a sender that sees our answer can learn anything from it.
    let is_answered = matches!(request.channel, Channel::Listener | Channel::Relay);

    Unpacking {
        labels: Labels::Doubted,
        multiparts: receiving.multiparts,
        bare_content: if receiving.takes_bare_content { BareContent::Any } else { BareContent::Readable },
        compressed_mic: receiving.compressed_mic.unwrap_or_default(),
        guard: is_answered.then_some(guard),
    }
}

/// A partner never tells us that it has rejected our MIC. It only sends the document again.
pub(super) fn suggest_compressed_mic(request: &InboundRequest, seen: &Seen) {
    let is_affected = matches!(seen.layers[..], [Layer::Compressed]) && request.envelope.mdn.is_some();
    if !is_affected || request.settings.receiving.compressed_mic.is_some() {
        return;
    }

    let partner = &request.names.from;
    let cure = format!("add --compressed-mic=openas2 to the pair {}", request.names);
    // phase2 has called itself ph-OpenAS2, and follows the RFC.
    if request.headers.get("User-Agent").is_some_and(|software| software.starts_with("OpenAS2")) {
        log::warning!(
            "PMDN",
            request.session,
            "{partner} runs OpenAS2, which rejects our MIC of a message that is only compressed, and may send the \
             document again; {cure}"
        );
    } else {
        log::ok!(
            "PMDN",
            request.session,
            "the message is only compressed; if {partner} reports a wrong MIC or sends it again, {cure}"
        );
    }
}

/// Puts the main document first, since that one names and routes the message, and finds a lone one its name.
pub(super) fn arrange<S>(verified: &mut Verified<S>, seen: &Seen) {
    verified.put_root_first();
    if let [only] = &mut verified.documents[..]
        && only.file_name.is_none()
    {
        only.file_name = seen.name_from_request().map(str::to_owned);
    }
}

/// For a document that is delivered, but perhaps not in the form that its sender meant.
pub(super) fn warning<S>(verified: &Verified<S>, seen: &Seen) -> Option<String> {
    if verified.line_ends_converted {
        let warning = "the signature verified only with CRLF line ends, so that form was delivered; to keep its own \
                       line ends, the partner must send Content-Transfer-Encoding: binary";
        return Some(warning.to_owned());
    }
    let packing = seen.still_packed?;
    Some(format!(
        "the document is delivered as it was sent, but it is still {packing}; ask the partner whether it meant that"
    ))
}
