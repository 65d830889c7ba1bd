//! What the agent knows of the documents themselves: X12 and EDIFACT envelopes, and EBCDIC.

mod acknowledgement;
mod answers;
pub mod charset;
mod codes;
mod contents;
mod envelope;
mod expected;
mod flaw;
mod header;
mod interchange;
mod matching;
mod nesting;
#[cfg(test)]
mod nesting_tests;
mod objection;
mod observer;
mod references;
pub mod reply;
mod rulings;
mod scan;
mod segments;
mod survey;
#[cfg(test)]
mod tests;
mod trailer;

pub use acknowledgement::{Acknowledgement, Awaited, Subject, Verdict, interchange_number};
pub use contents::{Content, ContentsReader, Found, ListedSet, Numbering, PlacedAnswer, SetEnvelope};
pub use envelope::Envelope;
pub use expected::{Addressing, Expected, PartyId};
pub use flaw::{Counted, Flaw};
pub use interchange::{Group, Interchange, Party, Set, Standard, Usage};
pub use matching::{Parties, fitting};
pub use observer::{Observer, Within};
pub use references::{INVOICE_TYPES, ORDER_TYPES};
pub use rulings::{Answer, Outcome, PartAnswer, Ruling as SetRuling};
pub use scan::Scanner;
pub use segments::Segment;
pub use survey::{Findings, Series, Survey};
