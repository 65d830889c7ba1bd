//! MIME as a stream: headers, multiparts and transfer encodings. Received bytes are never rebuilt.

mod encoding;
mod headers;
mod multipart;

pub use encoding::{Canonical, base64, base64_lines, decoded, unbase64};
pub use headers::{Head, Headers, MediaType, attachment, encode_words};
pub use multipart::Multipart;
