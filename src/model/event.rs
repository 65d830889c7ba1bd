//! What another system is told of.

/// The kind of a delivery, which its receiver sees as the fact `event`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Event {
    /// A received document, for a queue or a mail address.
    Document,
    /// A notice in place of a document or a record that is too large.
    Overflow,
    Alert,
    /// The totals that `--report` sends.
    Report,
    /// A mail to a partner's contact. Its body is a [`Letter`](super::campaign::Letter), in JSON.
    Letter,
    Received,
    Delivered,
    Failure,
    /// A file from the error location.
    Error,
    Recycled,
    /// The reason that is written beside a kept file.
    Reason,
    Notice,
    Mdn,
}

impl Event {
    pub fn name(self) -> &'static str {
        match self {
            Event::Document => "document",
            Event::Overflow => "overflow",
            Event::Alert => "alert",
            Event::Report => "report",
            Event::Letter => "letter",
            Event::Received => "received",
            Event::Delivered => "delivered",
            Event::Failure => "failure",
            Event::Error => "error",
            Event::Recycled => "recycled",
            Event::Reason => "reason",
            Event::Notice => "notice",
            Event::Mdn => "receipt",
        }
    }
}
