//! Expectations, misses and reports, in the words of the console.

use super::{Reply, Shape, syntax::spell_path};
use crate::{
    base::text,
    model::{Expectation, settings::Choice},
    operations::{ExpectationRow, MadeReport, MissList, RemovedExpectation},
};
use serde::Serialize;
use std::path::Path;

/// The command that gives an expectation again.
pub(super) fn command_words(expectation: &Expectation) -> Vec<String> {
    let Expectation { name, direction, partner, pattern, .. } = expectation;
    let words = ["addexpectation", name, direction.choice_name(), partner.as_deref().unwrap_or("*"), pattern.as_str()];
    words.into_iter().map(str::to_owned).chain(option_words(expectation)).collect()
}

fn option_words(expectation: &Expectation) -> Vec<String> {
    let options = expectation.options();
    let holidays = options.holidays.map(|all| all.iter().map(ToString::to_string).collect::<Vec<_>>().join(","));
    let values = [
        ("--by", options.by.map(|time| time.to_string())),
        ("--not-before", options.not_before.map(|time| time.to_string())),
        ("--every", options.every.map(text::show_time)),
        ("--after", options.after.map(|after| after.to_string())),
        ("--within", options.within.map(text::show_time)),
        ("--warn-before", options.warn_before.map(text::show_time)),
        ("--days", options.days.map(|days| days.to_string())),
        ("--zone", options.zone.map(|zone| zone.to_string())),
        ("--except", options.holiday_file.map(|file| spell_path(&file, Path::new("")))),
        ("--holidays", holidays),
    ];
    values.into_iter().filter_map(|(name, value)| Some(format!("{name}={}", value?))).collect()
}

pub(super) fn listed(rows: Vec<ExpectationRow>) -> Reply {
    #[derive(Serialize)]
    struct Spelled {
        options: String,
        #[serde(flatten)]
        row: ExpectationRow,
    }

    let spell = |row: ExpectationRow| {
        let words: Vec<_> = option_words(&row.expectation).iter().map(|word| text::quote(word)).collect();
        Spelled { options: words.join(" "), row }
    };
    let columns = "name direction partner type options partners due missed source";
    Reply::list("expectation", columns, rows.into_iter().map(spell).collect())
}

pub(super) fn removed(done: RemovedExpectation) -> Reply {
    let note = "the configuration file still has its line, which has no effect until it is changed";
    Reply::done_with(if done.is_in_file { note } else { "" }, done)
}

pub(super) fn missed(MissList { missed, has_more }: MissList) -> Reply {
    let mut columns = "due expectation partner direction type order".to_owned();
    if missed.iter().any(|miss| miss.cleared.is_some()) {
        columns += " cleared";
    }
    let true_count = has_more.then(|| format!("the latest {} missed deadlines; --limit= shows more", missed.len()));
    Reply { true_count, ..Reply::list("missed deadline", &columns, missed) }
}

pub(super) fn report(MadeReport { report, wants_csv }: MadeReport) -> Reply {
    if wants_csv {
        return Reply::new(Shape::Help(report.csv().replace("\r\n", "\n")), report.rows);
    }
    Reply::list("row", &report.columns().join(" "), report.rows)
}
