//! What the scheduler itself knows of the agent's health. Places report their own troubles, sooner and by name.

use super::{
    Key, Scheduler,
    health::{Health, Impact, Part, ProbeResult},
};
use crate::base::{fault::Cause, text::show_time};
use std::time::Duration;

/// A shortage that passes sooner is no news.
const FAILING_TOO_LONG: Duration = Duration::from_secs(2);
const RUNNING_TOO_LONG: Duration = Duration::from_hours(1);

pub fn report_troubles(scheduler: &Scheduler, health: &Health) {
    let watched = scheduler.clone();
    health.watch(Part::only("sending"), move |_| failing_lanes(&watched));

    let watched = scheduler.clone();
    health.watch(Part::only("tasks"), move |_| hanging_task(&watched));
}

/// A lane fails only for a fault on this machine. Since that spends no attempt, no send would ever fail to show it.
fn failing_lanes(scheduler: &Scheduler) -> Option<ProbeResult> {
    let mut lanes = scheduler.failing();
    lanes.retain(|task| {
        // The ledger's troubles are reported as its own.
        matches!(task.key, Key::Lane(_)) && task.lasted >= FAILING_TOO_LONG && task.fault.cause != Cause::Database
    });

    let first = lanes.iter().max_by_key(|lane| lane.lasted)?;
    let text =
        format!("{} queue(s) wait for a fault on this machine, such as {}: {}", lanes.len(), first.key, first.fault);
    Some(ProbeResult { impact: Impact::Partial, text })
}

/// Lanes are left out, since a large transfer may rightly take hours and has time-outs of its own.
fn hanging_task(scheduler: &Scheduler) -> Option<ProbeResult> {
    let running = scheduler.running_longer_than(RUNNING_TOO_LONG).into_iter();
    let longest = running.filter(|task| !matches!(task.key, Key::Lane(_))).max_by_key(|task| task.lasted)?;

    let text = format!("{} has been running for over {}, and may be hanging", longest.key, show_time(RUNNING_TOO_LONG));
    Some(ProbeResult { impact: Impact::Warning, text })
}
