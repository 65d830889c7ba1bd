//! What follows from the EDI documents inside messages: their index, acknowledgements, expectations and reports.

pub mod acknowledging;
pub mod index;
pub mod thread;
