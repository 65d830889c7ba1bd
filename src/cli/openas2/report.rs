//! What an import has not carried over, with what matters most at the head.

use crate::base::text;
use std::collections::HashSet;

#[derive(Clone, Copy, PartialEq)]
pub enum Effect {
    /// Documents that flowed through OpenAS2 would not flow.
    Stops,
    /// A partner would get something else, or a document would be filed elsewhere.
    Changes,
    Other,
}

const HEADINGS: [(Effect, &str); 3] = [
    (Effect::Stops, "This would stop traffic"),
    (Effect::Changes, "This would change traffic"),
    (Effect::Other, "Not carried over, with no effect on traffic"),
];

struct Finding {
    effect: Effect,
    line: String,
}

#[derive(Default)]
pub struct Report {
    findings: Vec<Finding>,
    seen: HashSet<String>,
}

impl Report {
    pub fn add(&mut self, effect: Effect, line: impl AsRef<str>) {
        let line = text::printable(line.as_ref()).into_owned();
        if self.seen.insert(line.clone()) {
            self.findings.push(Finding { effect, line });
        }
    }

    fn lines(&self, effect: Effect) -> impl Iterator<Item = &str> {
        self.findings.iter().filter(move |finding| finding.effect == effect).map(|finding| finding.line.as_str())
    }

    pub fn count(&self, effect: Effect) -> usize {
        self.lines(effect).count()
    }

    pub fn affects_traffic(&self) -> bool {
        self.count(Effect::Stops) + self.count(Effect::Changes) > 0
    }

    pub fn whole(&self) -> String {
        let mut text = String::new();
        if !self.affects_traffic() {
            text.push_str("Nothing was found that would stop or change traffic.\n\n");
        }

        for (effect, heading) in HEADINGS.into_iter().filter(|(effect, _)| self.count(*effect) > 0) {
            text.push_str(&format!("{heading} ({}):\n", self.count(effect)));
            text.extend(self.lines(effect).map(|line| format!("  {line}\n")));
            text.push('\n');
        }
        text
    }

    /// One sentence, for the end of a long output.
    pub fn verdict(&self) -> String {
        let stops = self.count(Effect::Stops);
        let changes = self.count(Effect::Changes);
        format!("{stops} finding(s) would stop traffic, and {changes} would change it.")
    }
}
