//! A rollover in the words of the console.

use super::Reply;
use crate::{
    base::text::{printable, quote},
    model::campaign::{Letter, Stage},
    operations::{RolloverChanged, RolloverList, RolloverSummary},
};

const COLUMNS: &str = "as partner state told_by activate signs_with encrypts_for detail";

pub(super) fn changed(done: RolloverChanged) -> Reply {
    let rollover = &done.rollover;
    let mut lines = vec![done.note.clone(), progress(rollover)];
    lines.extend(done.warnings.iter().map(|warning| format!("warning: {warning}")));
    lines.extend(advice(rollover));

    let lines: Vec<_> = lines.iter().map(|line| printable(line)).collect();
    Reply::done_with(lines.join("\n"), &done)
}

pub(super) fn listed(list: RolloverList) -> Reply {
    let mut lines = Vec::new();
    for rollover in &list.rollovers {
        lines.push(progress(rollover));
        lines.extend(advice(rollover));
    }
    if lines.is_empty() {
        lines.push("no rollover has been started".to_owned());
    }
    Reply { true_count: Some(lines.join("\n")), ..Reply::list("partner", COLUMNS, list.partners) }
}

pub(super) fn letter(letter: Letter) -> Reply {
    let certificate = letter.certificate.as_deref().unwrap_or_default();
    let text = format!("Subject: {}\n\n{}\n{certificate}", letter.subject, letter.text);
    let lines: Vec<_> = text.lines().map(printable).collect();
    Reply::note(lines.join("\n"), &letter)
}

fn progress(rollover: &RolloverSummary) -> String {
    let counts = &rollover.counts;
    let stage = match rollover.stage {
        Stage::Open => "under way",
        Stage::Finished => "finished",
        Stage::CalledOff => "called off",
    };
    format!(
        "{} to key {} ({stage}): {} of {} partner(s) have moved; {} told, {} accepted, {} seen on the new key, \
         {} still on the old one",
        quote(&rollover.us),
        rollover.fingerprint,
        counts.moved,
        counts.partners,
        counts.told,
        counts.accepted,
        counts.seen,
        counts.old
    )
}

fn advice(rollover: &RolloverSummary) -> Option<String> {
    let us = quote(&rollover.us);
    let count = rollover.counts.unreachable;
    let cure = if rollover.has_mail_server { "--contact= with an address" } else { "set --smtp= and --contact=" };

    (count > 0).then(|| {
        format!(
            "{count} partner(s) must be told by hand, unless you add {cure}. showrollover {us} gives the text and the \
             certificate to send, and rollover {us} --partner=NAME --told notes that you have"
        )
    })
}
