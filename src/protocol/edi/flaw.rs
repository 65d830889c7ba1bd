//! What can be wrong with an envelope.

use super::{Party, Usage};

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Flaw {
    /// Its IEA, GE or SE, or its UNZ, UNE or UNT, never came.
    MissingTrailer,
    WrongCount {
        declared: String,
        found: u64,
        of: Counted,
    },
    /// The trailer has this control number, which is not the header's.
    ControlMismatch {
        trailer: String,
    },
    /// The control number is missing, or it must be a number and is none.
    InvalidControl,
    /// The control number has come before in the same group, interchange or file.
    RepeatedControl,
    /// An interchange's control number is also that of an interchange in this earlier message.
    RepeatedSince {
        message: i64,
    },
    MissingType,
    /// The first segment that stands where it may not, such as outside any set.
    StraySegment {
        tag: String,
    },
    /// An EDIFACT interchange or group holds no message.
    Empty,
    /// An EDIFACT interchange has groups, and messages outside them.
    MixedContent,
    WrongSender {
        found: Party,
        expected: String,
    },
    WrongReceiver {
        found: Party,
        expected: String,
    },
    WrongUsage {
        found: Usage,
    },
}

/// What a trailer counts.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Counted {
    Segments,
    Sets,
    Groups,
}

impl Flaw {
    /// The rest of a sentence that begins by naming the envelope. `trailer` is the tag that ends that envelope.
    pub fn describe(&self, trailer: &str) -> String {
        match self {
            Flaw::MissingTrailer => format!("has no {trailer} segment, so it may be cut short"),
            Flaw::WrongCount { declared, found, of } => {
                let noun = match of {
                    Counted::Segments => "segment",
                    Counted::Sets if trailer.starts_with("UN") => "message",
                    Counted::Sets => "transaction set",
                    Counted::Groups => "group",
                };
                let plural = if *found == 1 { "" } else { "s" };
                format!("has {found} {noun}{plural}, but its {trailer} says {}", or_nothing(declared))
            }
            Flaw::ControlMismatch { trailer: control } => {
                format!("has another control number in its {trailer}: {}", or_nothing(control))
            }
            Flaw::InvalidControl => "has no valid control number".to_owned(),
            Flaw::RepeatedControl => "has the control number of an earlier one in this file".to_owned(),
            Flaw::RepeatedSince { message } => format!("has the control number of an interchange in message {message}"),
            Flaw::MissingType => "does not name its type".to_owned(),
            Flaw::StraySegment { tag } => format!("has a segment that is out of place: {tag}"),
            Flaw::Empty => "holds no message".to_owned(),
            Flaw::MixedContent => "has groups, and messages outside them".to_owned(),
            Flaw::WrongSender { found, expected } => format!("is from {found}, not from {expected}"),
            Flaw::WrongReceiver { found, expected } => format!("is addressed to {found}, not to {expected}"),
            Flaw::WrongUsage { found: Usage::Test } => "is marked as a test, but production is expected".to_owned(),
            Flaw::WrongUsage { found: Usage::Production } => {
                "is marked as production, but a test is expected".to_owned()
            }
        }
    }
}

fn or_nothing(value: &str) -> &str {
    if value.is_empty() { "nothing" } else { value }
}
