//! Reports the volumes that hang, and says when they answer again. It makes no call on any of them.

use super::{Volume, Volumes};
use crate::{
    base::log,
    scheduler::{
        Scheduler, Sight,
        health::{Health, Impact, Part},
    },
};
use std::sync::Arc;

impl Volumes {
    pub fn report_hangs(self: &Arc<Self>, scheduler: &Scheduler, health: Health) {
        let volumes = self.clone();
        scheduler.keep_watch("file systems", move || {
            let in_use = volumes.all();
            if !in_use.is_empty() {
                volumes.read_mounts();
            }
            report(&in_use, &health);
            if in_use.iter().any(Volume::has_calls_under_way) { Sight::Unsettled } else { Sight::Calm }
        });
    }
}

fn report(volumes: &[Volume], health: &Health) {
    for volume in volumes {
        let name = volume.name();
        let part = Part::new("file system", name);

        // One that was mounted over another has the same name, and so the same line in the report.
        match volumes.iter().filter(|other| other.name() == name).find_map(Volume::hang) {
            Some(hang) => {
                if health.report(part, Impact::Partial, hang.text.clone()) {
                    log::error!("OUTM", log::AGENT, "{}", hang.text);
                }
            }
            None => {
                if health.clear(&part) {
                    log::ok!("OUTM", log::AGENT, "the file system at {name} answers again");
                }
            }
        }
    }
}
