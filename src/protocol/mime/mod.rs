//! MIME as a stream: headers, multiparts and transfer encodings. Received bytes are never rebuilt.

mod encoding;
mod headers;
mod multipart;

pub use encoding::{BareEnds, Base64Encoder, Canonical, LineEndWatch, base64, base64_lines, decoded, unbase64};
pub use headers::{
    Head, Headers, MediaType, attachment, encode_words, names_content, quoted, without_comments, without_quotes,
};
pub use multipart::Multipart;
