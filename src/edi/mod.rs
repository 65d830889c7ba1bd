//! What the agent knows of the documents themselves: X12 and EDIFACT envelopes, and EBCDIC.

pub mod charset;
mod envelope;
mod scan;
#[cfg(test)]
mod tests;

pub use envelope::{Acknowledgement, Envelope};
pub use scan::Scanner;
