//! What follows from the EDI documents inside messages: their index, acknowledgements, expectations and reports.

pub mod acknowledging;
mod bookkeeper;
pub mod expectations;
pub mod index;
pub mod reports;
pub mod thread;

pub use bookkeeper::Bookkeeper;
#[cfg(test)]
pub use bookkeeper::Progress;
