//! A partner's habits in packing a message: the pair's options for them, and advice to the operator.

use super::request::InboundRequest;
use crate::{
    base::log,
    protocol::as2::open::{BareContent, CompressedMic, Labels, Layer, Multiparts, Seen, Unpacking, Verified},
};

impl InboundRequest {
    pub(super) fn unpacking(&self) -> Unpacking<'_> {
        let settings = self.settings();

        let is_answered = !self.is_replay && self.handover.is_none();

        Unpacking {
            labels: Labels::Doubted,
            multiparts: settings.receiving.multiparts,
            bare_content: if settings.receiving.takes_bare_content { BareContent::Any } else { BareContent::Readable },
            compressed_mic: settings.receiving.compressed_mic.unwrap_or_default(),
            guard: is_answered.then_some(&self.inbound.oracle_guard),
        }
    }

    /// A partner never tells us that it has rejected our MIC. It only sends the document again.
    pub(super) fn suggest_compressed_mic(&self, seen: &Seen) {
        let is_affected = matches!(seen.layers[..], [Layer::Compressed]) && self.envelope.mdn.is_some();
        if !is_affected || self.settings().receiving.compressed_mic.is_some() {
            return;
        }

        let partner = &self.names.from;
        let cure = format!("add --compressed-mic=openas2 to the pair {}", self.names);
        // phase2 has called itself ph-OpenAS2, and follows the RFC.
        if self.headers.get("User-Agent").is_some_and(|software| software.starts_with("OpenAS2")) {
            log::warning!(
                "PMDN",
                self.session,
                "{partner} runs OpenAS2, which rejects our MIC of a message that is only compressed, and may send the \
                 document again; {cure}"
            );
        } else {
            log::ok!(
                "PMDN",
                self.session,
                "the message is only compressed; if {partner} reports a wrong MIC or sends it again, {cure}"
            );
        }
    }
}

/// Puts the main document first, since that one names and routes the message, and finds a lone one its name.
pub(super) fn arrange<S>(verified: &mut Verified<S>, seen: &Seen) {
    if let Some(up_to_root) = verified.documents.get_mut(..=verified.root) {
        up_to_root.rotate_right(1);
        verified.root = 0;
    }
    if let [only] = &mut verified.documents[..]
        && only.file_name.is_none()
    {
        only.file_name = seen.name_from_request().map(str::to_owned);
    }
}

pub(super) fn line_end_warning<S>(verified: &Verified<S>) -> Option<String> {
    let warning = "the signature verified only with CRLF line ends, so that form was delivered; to keep its own line \
                   ends, the partner must send Content-Transfer-Encoding: binary";
    verified.line_ends_converted.then(|| warning.to_owned())
}
