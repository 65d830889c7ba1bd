//! All that `/metrics` reads, as one operation, so that the right to it is the right to nothing else.

use super::{
    Backlog, Call, Expectations, Fleet, Keys, KeysToWatch, ListServers, MissCount, Overview, ServerRow, ShowBacklog,
    ShowStatus, Status, StatusReport, WatchKeys,
};
use crate::{
    base::fault::Result,
    model::counters::{Counters, Tally},
    store::timed::TimedReader,
};
use jiff::Timestamp;
use std::sync::Arc;

/// Those that expire first.
const MAX_CERTIFICATES: usize = 100;

pub struct ReadMetrics;

pub struct Readings {
    pub counted: Tally,
    pub status: Status,
    pub servers: Vec<ServerRow>,
    /// `None` while the ledger does not answer.
    pub backlog: Option<Backlog>,
    pub misses: Vec<MissCount>,
    pub certificates: KeysToWatch,
    /// The named tokens that have an end.
    pub token_expiries: Vec<(String, Timestamp)>,
}

pub struct Metrics {
    pub counters: Arc<Counters>,
    pub status: Arc<StatusReport>,
    pub fleet: Arc<Fleet>,
    pub overview: Overview,
    pub expectations: Expectations,
    pub keys: Keys,
    pub reader: TimedReader,
}

impl Metrics {
    pub(super) fn read(&self, call: &Call, _: ReadMetrics) -> Result<Readings> {
        let scope = call.permit.scope();
        let backlog = self.overview.backlog(call, ShowBacklog)?;

        // Each read of a ledger that is away takes its time.
        let (misses, tokens) = match backlog {
            Some(_) => (self.expectations.count_missed(scope), self.reader.read(|db| db.tokens().all())),
            None => (Vec::new(), None),
        };
        let tokens = tokens.into_iter().flatten().filter(|token| scope.covers(&token.scope));

        Ok(Readings {
            counted: self.counters.within(scope),
            status: self.status.show(call, ShowStatus)?,
            servers: self.fleet.servers(call, ListServers)?,
            certificates: self.keys.watch(call, WatchKeys { limit: MAX_CERTIFICATES })?,
            token_expiries: tokens.filter_map(|token| Some((token.name, token.expires?))).collect(),
            backlog,
            misses,
        })
    }
}
