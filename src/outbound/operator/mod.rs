//! What an operator can do to sends: `resend`, `resubmit`, `cancel`, `hold` and `release`.

mod cancel;
mod holds;
mod resend;

pub use cancel::Canceller;
pub use holds::Holder;
pub use resend::{IfReplaced, Resender};
