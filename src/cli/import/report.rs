//! What an import tells the operator, with what matters to traffic first.

use crate::base::text;
use std::collections::{BTreeMap, HashSet};

/// In the order in which they are printed.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Section {
    /// Documents that flowed through the old product would not flow.
    Stops,
    /// A partner would get something else, or a document would be filed elsewhere.
    Changes,
    /// One of the two, where the import cannot tell which.
    Obstacles,
    Notes,
    /// The lines of the old files that are written differently now.
    Edits,
    Warnings,
    LeftOut,
}

impl Section {
    fn heading(self) -> &'static str {
        match self {
            Section::Stops => "This would stop traffic",
            Section::Changes => "This would change traffic",
            Section::Obstacles => "Would stop or change traffic",
            Section::Notes => "Before you start",
            Section::Edits => "Changed",
            Section::Warnings => "Warnings of check",
            Section::LeftOut => "Not carried over, with no effect on traffic",
        }
    }

    fn affects_traffic(self) -> bool {
        matches!(self, Section::Stops | Section::Changes | Section::Obstacles)
    }
}

#[derive(Default)]
pub struct Report {
    /// Each entry as it is printed, in the order of its first mention.
    sections: BTreeMap<Section, Vec<String>>,
    seen: HashSet<(Section, String)>,
}

impl Report {
    pub fn add(&mut self, section: Section, line: impl AsRef<str>) {
        self.add_with_details(section, line.as_ref(), &[]);
    }

    pub fn obstacle(&mut self, line: impl AsRef<str>) {
        self.add(Section::Obstacles, line);
    }

    pub fn note(&mut self, line: impl AsRef<str>) {
        self.add(Section::Notes, line);
    }

    pub fn warning(&mut self, line: impl AsRef<str>) {
        self.add(Section::Warnings, line);
    }

    /// `place` is a file, or a file and a line of the old home.
    pub fn edit(&mut self, place: &str, reason: &str, before: Option<String>, after: Option<String>) {
        let before = before.map(|command| format!("- {command}"));
        let after = after.map(|command| format!("+ {command}"));
        let details: Vec<_> = before.into_iter().chain(after).collect();
        self.add_with_details(Section::Edits, &format!("{place}: {reason}"), &details);
    }

    fn add_with_details(&mut self, section: Section, line: &str, details: &[String]) {
        let mut entry = format!("  {}\n", text::printable(line));
        for detail in details {
            entry += &format!("    {}\n", text::printable(detail));
        }
        if self.seen.insert((section, entry.clone())) {
            self.sections.entry(section).or_default().push(entry);
        }
    }

    pub fn count(&self, section: Section) -> usize {
        self.sections.get(&section).map_or(0, Vec::len)
    }

    pub fn affects_traffic(&self) -> bool {
        self.sections.keys().any(|section| section.affects_traffic())
    }

    pub fn text(&self) -> String {
        let mut parts = Vec::new();
        if !self.affects_traffic() {
            parts.push("Nothing was found that would stop or change traffic.\n".to_owned());
        }
        for (section, entries) in &self.sections {
            parts.push(format!("{} ({}):\n{}", section.heading(), entries.len(), entries.concat()));
        }
        parts.join("\n")
    }

    pub fn print(&self) {
        for line in self.text().lines() {
            crate::console::write_out(line);
        }
        crate::console::write_out("");
    }
}
