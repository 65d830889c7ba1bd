//! A send that has arrived, and whose 997, 999, TA1 or CONTRL rejects it or has not come.

use super::{
    Cure, Side,
    wording::{Case, Wording, shown},
};
use crate::{base::text, model::Document};

const LONGEST_REASON: usize = 300;

/// What an acknowledgement has rejected of one message.
pub struct RejectedSets {
    /// `None` if the message's sets are not in the index.
    pub first: Option<Document>,
    /// At most [`RejectedSets::MOST_COUNTED`].
    pub rejected: u64,
    pub total: u64,
}

impl RejectedSets {
    pub const MOST_COUNTED: u64 = 200;
}

pub(super) fn rejected(Case { partner, .. }: &Case, sets: &RejectedSets) -> Wording {
    let what = sets.first.as_ref().map_or("the document".to_owned(), name);
    let among = match (sets.rejected, sets.total) {
        (_, 0 | 1) => String::new(),
        (0 | 1, total) => format!(", one of {total}"),
        (RejectedSets::MOST_COUNTED.., total) => format!(" and many more of {total}"),
        (rejected, total) => format!(" and {} more of {total}", rejected - 1),
    };
    let reason = sets.first.as_ref().and_then(|set| set.ack_reason.as_deref());
    let reason = reason.map(|reason| format!(": {}", text::printable(text::clip(reason, LONGEST_REASON))));
    let reason = reason.unwrap_or_default();

    Wording::new("ack_rejected", Side::Ours, format!("{partner} rejected {what}{among}{reason}."))
        .advise("Correct what was rejected in the system that made it, and send that again. The same file would fail again.")
        .cure(Cure::Documents)
        .tell(
            format!("Your acknowledgement rejects {what}{among}{reason}."),
            "Please tell us if more than that must be corrected before we send it again.",
        )
}

pub(super) fn overdue(Case { partner, .. }: &Case) -> Wording {
    Wording::new(
        "ack_overdue",
        Side::Partner,
        format!("{partner} has the message, but has not acknowledged its documents in time."),
    )
    .advise("Ask them whether their EDI system has processed it.")
    .cure(Cure::Documents)
    .tell(
        "We have had no functional acknowledgement (997, 999 or CONTRL) for our message.",
        "Please check that your EDI system has processed it, and send the acknowledgement.",
    )
}

/// Such as "invoice INV9002".
fn name(set: &Document) -> String {
    let kind = match set.kind.as_str() {
        "810" | "INVOIC" => "invoice".to_owned(),
        "820" | "REMADV" => "remittance advice".to_owned(),
        "850" | "ORDERS" => "order".to_owned(),
        "855" | "ORDRSP" => "order response".to_owned(),
        "856" | "DESADV" => "ship notice".to_owned(),
        "860" | "ORDCHG" => "order change".to_owned(),
        other => format!("document {}", shown(other)),
    };
    match &set.number {
        Some(number) => format!("{kind} {}", shown(number)),
        None => format!("the {kind} with control number {}", shown(&set.control)),
    }
}
