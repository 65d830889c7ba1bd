//! Holiday files: on each line one date or range of dates, beside any text.

use crate::{
    base::{
        fault::{Cause, Result},
        files, log, text,
    },
    model::Holiday,
};
use std::{
    collections::HashMap,
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

const LARGEST_FILE: usize = 256 * 1024;
/// A file is read again when its dates are needed and were read longer ago than this.
const FRESH_FOR: Duration = Duration::from_secs(2);
const SEPARATORS: [char; 6] = [' ', '\t', '\u{a0}', ',', ';', '#'];

pub fn read_holidays(path: &Path) -> Result<Vec<Holiday>> {
    let content = text::decode_file(&files::read_small(path, LARGEST_FILE)?);
    parse(&content).map_err(|(line, complaint)| {
        Cause::BadParameter.because(format!("{}:{line}: {}", path.display(), text::printable(&complaint)))
    })
}

/// The error has the number of the line.
fn parse(content: &str) -> Result<Vec<Holiday>, (usize, String)> {
    // A failed export leaves such a file, and so does an editor that is in the middle of saving it.
    if content.trim().is_empty() {
        return Err((1, "the file is empty; if there are no holidays, say so on a line that starts with #".to_owned()));
    }
    let mut holidays = Vec::new();
    let mut heading = None;

    for (line, number) in content.lines().zip(1..) {
        let line = line.replace('"', "");
        let line = line.split('#').next().unwrap_or_default().trim_matches(SEPARATORS);
        match parse_line(line) {
            _ if line.is_empty() => {}
            Ok(holiday) => holidays.push(holiday),
            // A spreadsheet has a title or the names of its columns above the dates.
            Err(_) if holidays.is_empty() && !may_hold_a_date(line) => heading = Some(number),
            Err(complaint) => return Err((number, complaint)),
        }
    }

    match heading {
        Some(line) if holidays.is_empty() => Err((line, "the file has no dates; write each as 2027-12-25".to_owned())),
        _ => Ok(holidays),
    }
}

fn parse_line(line: &str) -> Result<Holiday, String> {
    let words = || line.split(SEPARATORS).filter(|word| !word.is_empty());
    let dates: Vec<_> = words().filter_map(|word| word.trim_start_matches(['.', '-']).parse().ok()).collect();

    match dates[..] {
        [holiday] => Ok(holiday),
        [] => text::clip(words().find(|word| may_hold_a_date(word)).unwrap_or(line), 40).parse(),
        _ => Err("give each date a line of its own, or write a range as 2027-12-24..2027-12-31".to_owned()),
    }
}

/// A year alone, as in "Holidays 2027", is no date.
fn may_hold_a_date(line: &str) -> bool {
    line.split(|c: char| !c.is_ascii_digit()).any(|digits| !matches!(digits.len(), 0 | 4))
}

/// The dates that each file had when it could last be read.
#[derive(Default)]
pub(super) struct HolidayFiles {
    known: HashMap<PathBuf, Reading>,
}

#[derive(Default)]
struct Reading {
    holidays: Vec<Holiday>,
    tried: Option<Instant>,
    is_failing: bool,
}

impl HolidayFiles {
    /// `on_trouble` is told once when the file can no longer be read.
    pub fn dates(&mut self, path: &Path, on_trouble: impl FnOnce(String)) -> &[Holiday] {
        let reading = self.known.entry(path.to_owned()).or_default();
        if reading.tried.is_some_and(|tried| tried.elapsed() < FRESH_FOR) {
            return &reading.holidays;
        }

        let found = read_holidays(path);
        let was_failing = std::mem::replace(&mut reading.is_failing, found.is_err());
        reading.tried = Some(Instant::now());
        match found {
            Ok(holidays) => reading.holidays = holidays,
            Err(_) if was_failing => {}
            Err(fault) => {
                let known = reading.holidays.len();
                let line = format!("{}; until that is mended, the {known} holiday(s) read before count", fault.text);
                log::warning!("POPT", log::AGENT, "{line}");
                on_trouble(line);
            }
        }
        &reading.holidays
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    fn dates(content: &str) -> Result<String, (usize, String)> {
        parse(content).map(|holidays| holidays.iter().map(Holiday::to_string).collect::<Vec<_>>().join(" "))
    }

    #[test]
    fn lists_and_spreadsheets_give_the_same_dates() {
        let forms = [
            "name,date\n4th of July,2027-07-05\nYear end,2027-12-24..2027-12-31",
            "2027-07-05\n2027-12-24..2027-12-31",
            "# Closed\n\n  2027-07-05 Independence Day (observed) # was 2027-07-04\n2027-12-24..2027-12-31\tYear's end\n",
            "Holidays 2027;\n;\ndate;name\n\"2027/07/05\";\"July 4th\"\n20271224..20271231;Year's end\n",
        ];
        for form in forms {
            assert_eq!(dates(form).unwrap(), "2027-07-05 2027-12-24..2027-12-31", "{form}");
        }
        assert_eq!(dates("# None yet\n").unwrap(), "");
    }

    #[test]
    fn no_date_is_passed_over_or_guessed_at() {
        let refused = [
            ("07/05/2027\n2027-12-25", 1),
            ("July 5\n2027-12-25", 1),
            ("2027-07-05\nChristmas", 2),
            ("name,date\nChristmas,25.12.2027", 2),
            ("\n", 1),
            ("2027-12-24 .. 2027-12-31", 1),
            ("2027-12-24,2027-12-25", 1),
            ("Christmas", 1),
        ];
        for (content, line) in refused {
            assert_eq!(dates(content).unwrap_err().0, line, "{content}");
        }
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_complaint_names_a_line_of_the_file(content in "(2027-0[1-3]-[23][0-9]|[.,;#\" \n]|\\PC){0,12}") {
            if let Err((line, _)) = parse(&content) {
                prop_assert!((1..=content.lines().count().max(1)).contains(&line));
            }
        }
    }
}
