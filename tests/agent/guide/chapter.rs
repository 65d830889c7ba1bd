//! The account of one chapter: each of its listings must be taken, and the manual must say how each has fared.

use crate::support::{Guide, Listing};
use std::{
    cell::RefCell,
    collections::{BTreeMap, BTreeSet},
    sync::LazyLock,
};

static MANUAL: LazyLock<String> =
    LazyLock::new(|| std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/docs/moving-in.md")).unwrap());

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Verdict {
    /// As printed or through the import, with names and addresses of ours for the guide's placeholders.
    Works,
    /// It shows only how a command is written.
    Syntax,
    Corrected,
    Differs,
}

struct Entry {
    /// What the manual calls it: its number, or its chapter and first word.
    name: String,
    verdict: Verdict,
}

pub struct Chapter {
    number: u32,
    /// By the listing's line in the guide.
    taken: RefCell<BTreeMap<usize, Entry>>,
}

/// A listing on its way into a test.
pub struct Listed<'a> {
    chapter: &'a Chapter,
    pub listing: Listing,
}

impl Chapter {
    pub fn new(number: u32) -> Chapter {
        Chapter { number, taken: RefCell::default() }
    }

    #[track_caller]
    pub fn listing(&self, number: &str) -> Listed<'_> {
        self.take(Guide::get().listing(number), number.to_owned())
    }

    /// The next example without a number that begins with these words.
    #[track_caller]
    pub fn example(&self, start: &str) -> Listed<'_> {
        self.example_of(start.split(' ').next().unwrap(), start)
    }

    /// The same for the output of a command, which does not begin with that command.
    #[track_caller]
    pub fn example_of(&self, command: &str, start: &str) -> Listed<'_> {
        let examples = Guide::get().examples(self.number, start);
        let next = examples.into_iter().find(|listing| !self.taken.borrow().contains_key(&listing.line));
        let listing = next.unwrap_or_else(|| panic!("chapter {} has no further {start}", self.number));
        self.take(listing, format!("{} `{command}`", self.number))
    }

    fn take(&self, listing: &Listing, name: String) -> Listed<'_> {
        self.taken.borrow_mut().entry(listing.line).or_insert(Entry { name, verdict: Verdict::Works });
        Listed { chapter: self, listing: listing.clone() }
    }

    #[track_caller]
    pub fn finish(self) {
        let taken = self.taken.borrow();
        let all = Guide::get().listings.iter().filter(|listing| listing.chapter == self.number);
        let unknown: Vec<_> = all.map(|listing| listing.line).filter(|line| !taken.contains_key(line)).collect();
        assert!(unknown.is_empty(), "no test runs the listings on the guide's lines {unknown:?}");

        for (verdict, heading) in
            [(Verdict::Corrected, "### Misprints"), (Verdict::Differs, "### Listings that differ")]
        {
            let found = taken.values().filter(|entry| entry.verdict == verdict).map(|entry| entry.name.as_str());
            assert_eq!(self.named_under(heading), found.collect::<BTreeSet<_>>(), "the manual's {heading}");
        }

        let count = |verdict| taken.values().filter(|entry| entry.verdict == verdict).count();
        let counts = [Verdict::Works, Verdict::Corrected, Verdict::Differs, Verdict::Syntax].map(count);
        let row = format!("| {} | {} | {} |", self.number, taken.len(), counts.map(|n| n.to_string()).join(" | "));
        assert!(MANUAL.lines().any(|line| line == row), "the manual lacks the row {row}");
    }

    /// The listings of this chapter in the first column of a table, each of which must have its reason.
    fn named_under(&self, heading: &str) -> BTreeSet<&str> {
        let section = MANUAL.split_once(heading).unwrap().1.split("\n#").next().unwrap();
        let rows = section.lines().filter_map(|line| line.strip_prefix("| ")?.split_once(" | "));
        let names = rows.filter(|(_, reason)| reason.len() > 20).flat_map(|(names, _)| names.split(", "));
        names.filter(|name| name.split(['-', ' ']).next() == Some(&self.number.to_string())).collect()
    }
}

impl Listed<'_> {
    fn judged(self, verdict: Verdict) -> Self {
        let mut taken = self.chapter.taken.borrow_mut();
        let entry = taken.get_mut(&self.listing.line).unwrap();
        entry.verdict = entry.verdict.max(verdict);
        drop(taken);
        self
    }

    /// Puts a name or an address in the place of one that the guide tells its reader to replace.
    #[track_caller]
    pub fn fill(mut self, placeholder: &str, value: &str) -> Self {
        assert!(self.listing.text.contains(placeholder), "line {} has no {placeholder:?}", self.listing.line);
        self.listing.text = self.listing.text.replace(placeholder, value);
        self
    }

    #[track_caller]
    pub fn corrected(self, misprint: &str, meant: &str) -> Self {
        self.fill(misprint, meant).judged(Verdict::Corrected)
    }

    /// Corrects the digit 1 where it is printed as the letter l.
    pub fn with_digits(mut self) -> Self {
        for option in ["-n", "-r", "-gp"] {
            for end in [" ", "\n", "<"] {
                let misprint = format!(" {option}l{end}");
                if self.listing.text.contains(&misprint) {
                    self = self.corrected(&misprint, &format!(" {option}1{end}"));
                }
            }
        }
        self
    }

    pub fn differs(self) -> Self {
        self.judged(Verdict::Differs)
    }

    pub fn syntax(self) -> Self {
        self.judged(Verdict::Syntax)
    }

    pub fn text(&self) -> &str {
        &self.listing.text
    }

    pub fn command(&self) -> String {
        self.listing.one_line()
    }
}
