//! Whether a file's writer is done with it. It is decided from what can be seen of the file, with no I/O here.

use super::events::Change;
use std::time::Duration;

/// A writer that closes a file and opens it again at once is not done.
pub const QUIET: Duration = Duration::from_millis(25);
/// How long a write without a close holds a file back, where the kernel cannot be asked.
const ABANDONED: Duration = Duration::from_secs(300);

/// `--settle` and `--always-settle`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Settling {
    /// How long a file must stay unchanged, where nothing better is known.
    pub time: Duration,
    /// It must stay unchanged that long even after it was closed.
    pub is_always_needed: bool,
}

/// What is known of who has a file open for writing.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Writers {
    Some,
    None,
    /// The kernel will not say, but its events can be trusted.
    Unknown,
    /// The file is on a share, where another machine's writers and clock cannot be seen or trusted.
    Unseen,
}

pub struct Evidence {
    pub writers: Writers,
    pub last_event: Option<Change>,
    pub is_empty: bool,
    /// How long we have seen it unchanged.
    pub watched: Duration,
    /// How long it has been unchanged, by its own time stamp.
    pub age: Duration,
}

impl Settling {
    /// Zero if the file is complete.
    pub fn time_to_wait(&self, file: &Evidence) -> Duration {
        let needed = match (file.writers, file.last_event) {
            (Writers::Unseen, _) => return self.time.saturating_sub(file.watched),
            // A close is announced just before the kernel lets go of the file.
            (Writers::Some, Some(Change::Closed)) if file.watched < self.time => return QUIET,
            (Writers::Some, _) => return self.time,
            (Writers::Unknown, Some(Change::Written)) => ABANDONED,
            (_, Some(Change::MovedIn)) => Duration::ZERO,
            // A file that is created empty is usually about to be filled.
            _ if self.is_always_needed || file.is_empty => self.time,
            (Writers::None, _) | (_, Some(Change::Closed)) => QUIET.min(self.time),
            (Writers::Unknown, None) => self.time,
        };
        needed.saturating_sub(file.age.max(file.watched))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SETTLE: Duration = Duration::from_secs(2);

    fn wait(writers: Writers, last_event: Option<Change>, age: Duration) -> Duration {
        let file = Evidence { writers, last_event, is_empty: false, watched: Duration::ZERO, age };
        Settling { time: SETTLE, is_always_needed: false }.time_to_wait(&file)
    }

    #[test]
    fn a_closed_file_waits_only_a_moment_and_a_renamed_one_not_at_all() {
        for writers in [Writers::None, Writers::Unknown] {
            assert_eq!(wait(writers, Some(Change::Closed), Duration::ZERO), QUIET);
            assert_eq!(wait(writers, Some(Change::Closed), QUIET), Duration::ZERO);
            assert_eq!(wait(writers, Some(Change::MovedIn), Duration::ZERO), Duration::ZERO);
        }
    }

    #[test]
    fn age_does_not_count_while_a_writer_may_be_at_work() {
        let minute = Duration::from_secs(60);
        assert_eq!(wait(Writers::Some, None, minute), SETTLE);
        assert_eq!(wait(Writers::Unseen, Some(Change::MovedIn), minute), SETTLE);
        assert_eq!(wait(Writers::Unknown, Some(Change::Written), minute), ABANDONED - minute);
        assert_eq!(wait(Writers::Unknown, None, minute), Duration::ZERO);
    }
}
