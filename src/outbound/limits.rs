//! What the settings say about how many sends may start, and when.

use crate::{
    model::{PartnershipId, address::Scheme, settings::Settings},
    registry::Config,
};
use jiff::Timestamp;
use rustix::process::{Resource, getrlimit};

const USUAL_MAX_SENDS: u64 = 256;
/// A transfer has a socket and a file open, and may leave an idle connection behind. So sends use at most three
/// eighths of the descriptors, and the rest stay for inbound requests, outboxes and `ctl`.
const DESCRIPTORS_A_SEND: u64 = 8;

/// How many transfers to partners may be under way at once.
pub fn max_sends(settings: &Settings) -> usize {
    let by_descriptors = || {
        let descriptors = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
        (descriptors / DESCRIPTORS_A_SEND).clamp(1, USUAL_MAX_SENDS)
    };
    settings.schedule.max_sends.unwrap_or_else(by_descriptors) as usize
}

/// The settings that govern the queue of a pair as a whole.
pub(super) fn lane_settings(config: &Config, names: &PartnershipId) -> Settings {
    let pair = config.find_sending_pair(names, Scheme::Http);
    config.settings_for(pair.map(|pair| &**pair), None)
}

/// The end of the maintenance window that keeps the pair's sends back just now.
pub fn paused_until(config: &Config, names: &PartnershipId, now: Timestamp) -> Option<Timestamp> {
    lane_settings(config, names).schedule.paused_until(now)
}
