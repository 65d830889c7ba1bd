//! The document that the portal's tests carry, in both directions.
//!
//! A message is a test only if this text is all that it holds. Its file name, subject and content type do not count,
//! and neither does the time at which it comes, so a business document cannot be taken for one.

use super::Message;
use crate::base::checksum::RunningChecksum;

pub const FILE_NAME: &str = "as2-connection-test.txt";

/// It is one line without an end, so that no conversion of line ends can change it.
pub const TEXT: &str =
    "This is an AS2 connection test from a partner portal. It is no business document, and needs no action.";

/// An editor may have added one.
const LINE_ENDS: [&str; 3] = ["", "\n", "\r\n"];

/// A message's checksum covers the bytes and the length of each of its documents.
fn checksum_with(line_end: &str) -> String {
    let mut checksum = RunningChecksum::default();
    checksum.add(TEXT.as_bytes());
    checksum.add(line_end.as_bytes());
    checksum.add(&size_with(line_end).to_be_bytes());
    checksum.so_far().to_string()
}

fn size_with(line_end: &str) -> u64 {
    (TEXT.len() + line_end.len()) as u64
}

/// A rejected message has no checksum, so it never is one.
pub fn is_test(message: &Message) -> bool {
    LINE_ENDS.iter().any(|end| message.size == size_with(end) && message.checksum == Some(checksum_with(end)))
}
