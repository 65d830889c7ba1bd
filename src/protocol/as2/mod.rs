//! AS2 (RFC 4130) with no sockets, database or clock: sealing, opening and MDNs.

pub mod attachments;
pub mod cem;
pub mod examine;
pub mod explain;
pub mod headers;
pub mod mdn;
mod mic;
pub mod open;
pub mod payload_mic;
pub mod seal;
mod version;

pub use mic::Mic;
pub use version::Version;

/// The media type of a document, from its first bytes.
pub fn detect_content_type(start: &[u8]) -> Option<&'static str> {
    let start = start.strip_prefix(b"\xef\xbb\xbf").unwrap_or(start).trim_ascii_start();
    match start {
        [b'I', b'S', b'A', separator, ..] if !separator.is_ascii_alphanumeric() => Some("application/edi-x12"),
        [b'U', b'N', b'A' | b'B', separator, ..] if !separator.is_ascii_alphanumeric() => Some("application/edifact"),
        [b'<', b'?', b'x', b'm', b'l', ..] | [b'<', b'!' | b'A'..=b'Z' | b'a'..=b'z', ..] => Some("application/xml"),
        _ => None,
    }
}
