//! Why a received message goes to its inbox once more.

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Redelivery {
    /// It has been delivered before. The first repeat is 1.
    Repeat(u64),
    /// It was set aside, so its inbox sees it for the first time.
    Release,
}

impl Redelivery {
    /// The outcome in a message's history by which its repeats are counted.
    pub const REPEATED: &str = "redelivered";
    pub const RELEASED: &str = "released";

    pub fn outcome(self) -> &'static str {
        match self {
            Redelivery::Repeat(_) => Redelivery::REPEATED,
            Redelivery::Release => Redelivery::RELEASED,
        }
    }

    pub fn repeat(self) -> Option<u64> {
        match self {
            Redelivery::Repeat(number) => Some(number),
            Redelivery::Release => None,
        }
    }

    /// Sets its file names and the ids of its deliveries apart from the message's earlier ones.
    pub fn mark(self) -> String {
        format!("r{}", self.repeat().unwrap_or(0))
    }
}
