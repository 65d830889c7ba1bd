//! What the agent knows of the documents themselves: X12 and EDIFACT envelopes, and EBCDIC.

mod acknowledgement;
pub mod charset;
mod envelope;
mod header;
mod matching;
mod objection;
mod scan;
mod segments;
#[cfg(test)]
mod tests;

pub use acknowledgement::{Acknowledgement, Awaited, Subject, Verdict, interchange_number};
pub use envelope::Envelope;
pub use matching::{Parties, fitting};
pub use scan::Scanner;
