//! What the import tells the operator, with what matters to traffic first.

use crate::base::text;
use std::collections::HashSet;

#[derive(Default)]
pub struct Report {
    obstacles: Part,
    notes: Part,
    changes: Part,
    warnings: Part,
}

/// Entries in the order of their first mention. An entry may have several lines.
#[derive(Default)]
struct Part {
    entries: Vec<Vec<String>>,
    seen: HashSet<Vec<String>>,
}

impl Part {
    fn add(&mut self, entry: Vec<String>) {
        if self.seen.insert(entry.clone()) {
            self.entries.push(entry);
        }
    }

    fn lines(&self, title: &str) -> Vec<String> {
        let mut lines = vec![format!("{title} ({}):", self.entries.len())];
        for entry in &self.entries {
            for (index, line) in entry.iter().enumerate() {
                let indent = if index == 0 { "  " } else { "    " };
                lines.push(format!("{indent}{}", text::printable(line)));
            }
        }
        lines
    }
}

impl Report {
    /// Something that would stop or change traffic.
    pub fn obstacle(&mut self, text: impl Into<String>) {
        self.obstacles.add(vec![text.into()]);
    }

    pub fn note(&mut self, text: impl Into<String>) {
        self.notes.add(vec![text.into()]);
    }

    pub fn warning(&mut self, text: impl Into<String>) {
        self.warnings.add(vec![text.into()]);
    }

    /// `place` is a file, or a file and a line of the old home.
    pub fn change(&mut self, place: &str, reason: &str, before: Option<String>, after: Option<String>) {
        let before = before.map(|command| format!("- {command}"));
        let after = after.map(|command| format!("+ {command}"));
        self.changes.add([format!("{place}: {reason}")].into_iter().chain(before).chain(after).collect());
    }

    pub fn has_obstacles(&self) -> bool {
        !self.obstacles.entries.is_empty()
    }

    pub fn lines(&self) -> Vec<String> {
        let mut lines = if self.has_obstacles() {
            self.obstacles.lines("Would stop or change traffic")
        } else {
            vec!["Nothing was found that would stop or change traffic.".to_owned()]
        };

        let others =
            [(&self.notes, "Before you start"), (&self.changes, "Changed"), (&self.warnings, "Warnings of check")];
        for (part, title) in others {
            if !part.entries.is_empty() {
                lines.push(String::new());
                lines.extend(part.lines(title));
            }
        }
        lines
    }
}
