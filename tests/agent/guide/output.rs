//! Compares the log lines of a listing with an agent's. The banner and the prompts around them are left aside.

use super::chapter::Listed;
use crate::support::{Agent, PATIENCE};
use regex::Regex;
use std::{
    collections::BTreeMap,
    sync::LazyLock,
    time::{Duration, Instant},
};

static START_OF_LINE: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(r"^\d{4}\.\d\d\.\d\d [\d:.]{12} +(?:(\d+) )?([A-Z]{4} +OK\b.*)").unwrap());
/// Addresses, sizes and counts, which are not the same in any two runs.
static VARYING: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(r"(\d+\.){3}\d+(:\d+)?|\d+ bytes|of \d+\]|( [0-9A-F]{2}){8}").unwrap());

/// The guide has listings of two builds. These are the earlier one's words, and the later one's, which are ours.
const EARLIER_BUILD: [(&str, &str); 4] = [
    ("Work-order", "Work Order"),
    ("started - attempt", "started - mbox=[0] batch=[0] attempt"),
    ("started -mbox", "started - mbox"),
    ("Mailbox=[0] Batch=[0]", "Outbound session started - mbox=[0] batch=[0]"),
];

/// The tag, level and text of each line, by its session. Lines that belong to none are under 0.
type Sessions = BTreeMap<u64, Vec<String>>;

fn comparable(line: &str) -> String {
    let line = line.split_whitespace().collect::<Vec<_>>().join(" ");
    let line = EARLIER_BUILD.iter().fold(line, |line, (earlier, later)| line.replace(earlier, later));
    VARYING.replace_all(&line, "#").into_owned()
}

/// A page folds long lines, so what follows a line belongs to it, up to a blank line or a typed command.
fn read(text: &str, is_folded: bool) -> Sessions {
    let mut sessions = Sessions::new();
    let mut open = None;
    for line in text.lines().map(str::trim) {
        if let Some(parts) = START_OF_LINE.captures(line) {
            let session = parts.get(1).map_or(0, |number| number.as_str().parse().unwrap());
            sessions.entry(session).or_default().push(parts[2].to_owned());
            open = is_folded.then_some(session);
        } else if line.is_empty() || line.starts_with("batch ") || line.starts_with("....") || line.starts_with("C:\\")
        {
            open = None;
        } else if let Some(session) = open {
            *sessions.get_mut(&session).unwrap().last_mut().unwrap() += &format!(" {line}");
        }
    }

    for line in sessions.values_mut().flatten() {
        *line = comparable(line);
    }
    sessions
}

/// A line of ours may say more after the guide's words.
fn has_in_order(ours: &[String], printed: &[&String]) -> bool {
    let mut at = 0;
    printed.iter().all(|line| {
        let found = ours[at..].iter().position(|our| our.starts_with(*line));
        found.inspect(|offset| at += offset).is_some()
    })
}

/// What is wrong, if the log has other lines than the listing less those that begin with one of `lacking`.
fn mismatch(listing: &str, log: &str, lacking: &[&str]) -> Option<String> {
    let printed = read(listing, true);
    let ours = read(log, false);
    let is_logged = |line: &str| ours.values().flatten().any(|our| our.starts_with(line));
    let is_excused = |line: &str| lacking.iter().any(|start| line.starts_with(start));

    assert!(!printed.is_empty(), "the listing has no log line");
    for start in lacking {
        let is_lacking = printed.values().flatten().any(|line| line.starts_with(start) && !is_logged(line));
        assert!(is_lacking, "{start:?} is no difference");
    }

    for (session, lines) in &printed {
        let expected: Vec<_> = lines.iter().filter(|line| !is_excused(line)).collect();
        if let Some(line) = expected.iter().find(|line| !is_logged(line)) {
            return Some(format!("the log lacks {line:?}"));
        }
        if *session != 0 && !ours.values().any(|lines| has_in_order(lines, &expected)) {
            return Some(format!("no session of the log has, in this order, {expected:?}"));
        }
    }
    None
}

impl Listed<'_> {
    #[track_caller]
    pub fn assert_logged_by(&self, agent: &Agent) {
        self.wait_for_lines(agent, 0, &[]);
    }

    /// `start` is the length that the log had before.
    #[track_caller]
    pub fn assert_logged_after(&self, agent: &Agent, start: usize) {
        self.wait_for_lines(agent, start, &[]);
    }

    /// The listing differs, in the lines that begin so and in no others.
    #[track_caller]
    pub fn assert_logged_but_for(self, agent: &Agent, lacking: &[&str]) {
        self.differs().wait_for_lines(agent, 0, lacking);
    }

    /// For an output whose layout is not ours: each of these is in the listing, and in our answer.
    #[track_caller]
    pub fn has_the_facts_of(self, answer: &str, facts: &[&str]) {
        for fact in facts {
            assert!(self.text().to_lowercase().contains(&fact.to_lowercase()), "the listing has no {fact:?}");
            assert!(answer.to_lowercase().contains(&fact.to_lowercase()), "{fact:?} is not in:\n{answer}");
        }
        self.differs();
    }

    #[track_caller]
    fn wait_for_lines(&self, agent: &Agent, start: usize, lacking: &[&str]) {
        let began = Instant::now();
        while let Some(mismatch) = mismatch(self.text(), &agent.log()[start..], lacking) {
            assert!(began.elapsed() < PATIENCE, "the guide's line {}: {mismatch}", self.listing.line);
            std::thread::sleep((began.elapsed() / 4).max(Duration::from_millis(20)));
        }
    }
}
