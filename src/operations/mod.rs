//! What can be asked of the agent, typed in and typed out.
//!
//! A face makes a request, such as [`Resend`], and gives it to [`Operations::perform`] with its [`Caller`]. That is the
//! only way in: the policy judges the request, and the subject that carries it out gets the permit in its [`Call`].
//! [`table`] lists every operation. Operations block, so a face on the runtime calls them on a thread of its own.

mod changes;
mod confined_status;
mod counting;
mod credentials;
mod dependents;
mod doctor;
mod documents;
mod edits;
mod expectations;
mod fleet;
mod gate;
mod invitations;
mod keys;
mod known_partner;
mod listeners;
mod lookup;
mod maintenance;
mod messages;
mod metrics;
mod our_profile;
mod overview;
mod pairs;
mod partners;
mod pending;
mod portal;
mod profiles;
mod queue;
mod queue_view;
mod record;
mod recording;
mod redelivery;
mod reload;
mod reports;
mod rollover;
mod sends;
mod settings_log;
mod setup;
mod status;
mod storage;
mod table;
mod tables;
mod transaction_sets;
mod undismissal;
mod views;
pub mod work_orders;

pub use changes::*;
pub use counting::*;
pub use credentials::*;
pub use dependents::*;
pub use doctor::*;
pub use documents::*;
pub use edits::*;
pub use expectations::*;
pub use fleet::*;
pub use gate::{Call, Caller, Demand};
pub use invitations::*;
pub use keys::*;
pub use listeners::*;
pub use lookup::*;
pub use maintenance::*;
pub use messages::*;
pub use metrics::*;
pub use our_profile::*;
pub use overview::*;
pub use pairs::*;
pub use partners::*;
pub use pending::*;
pub use portal::*;
pub use profiles::*;
pub use queue::*;
pub use queue_view::*;
pub use record::*;
pub use recording::FileHistory;
pub use redelivery::*;
pub use reload::*;
pub use reports::*;
pub use rollover::*;
pub use sends::*;
pub use setup::*;
pub use status::*;
pub use storage::*;
#[cfg(test)]
pub use table::NAMES;
pub use table::{Outcome, Request};
pub use tables::*;
pub use transaction_sets::*;
pub use undismissal::*;
pub use views::*;

use crate::{
    access::{ChangeRecord, Principal},
    base::fault::Result,
    cluster::control::orders::Orders,
    registry::Registry,
};
use recording::Draft;
use std::sync::Arc;

/// A request that the agent can carry out. Only [`table`] implements it.
pub trait Operation {
    type Output;

    /// What the policy is asked.
    fn demand(&self) -> Demand<'_>;

    /// Its entry in the record of changes.
    fn describe(&self) -> String;

    fn run(self, operations: &Operations, call: &Call) -> Result<Self::Output>;
}

/// What operations need of the composition root, which is above them.
pub trait Services: Send + Sync {
    /// Lets traffic flow, if it does not yet.
    fn start_traffic(&self) -> Result<()>;

    /// Brings into force what is stored of partners and keys, for a send that comes before the end of start-up.
    fn load_stored(&self) -> Result<()>;

    /// Brings the services into line with the settings.
    fn follow_settings(&self) -> Result<()>;

    /// As `follow_settings`, and kept connections are closed, since the files of their keys may have changed.
    fn follow_reload(&self) -> Result<()>;

    /// Logs what `check` would warn of.
    fn warn_of_risks(&self);

    fn connect(&self, how: Connect) -> Result<Connected>;

    /// Fails if the shared tables would be those of the embedded ledger by accident.
    fn check_tables(&self) -> Result<()>;

    /// Comes before servers are added. An agent that is at work as a Transport does not become an Admin by them.
    fn expect_servers(&self, giver: &Principal) -> Result<()>;

    /// Whether requests get 503 because `dbconnect` has not succeeded.
    fn lacks_database(&self) -> bool;

    /// Performs [`ObeyAdmin`] for the control port.
    fn obey(&self, orders: Orders) -> Result<()>;
}

/// The subjects, each with the services that it needs.
pub struct Operations {
    pub config: Arc<Registry>,
    pub record: ChangeRecord,

    pub changes: Arc<Changes>,
    pub credentials: Arc<Credentials>,
    pub doctor: Doctor,
    pub documents: Documents,
    pub edits: Arc<Edits>,
    pub expectations: Expectations,
    pub fleet: Arc<Fleet>,
    pub invitations: Invitations,
    pub keys: Keys,
    pub listeners: Arc<Listeners>,
    pub maintenance: Maintenance,
    pub storage: Storage,
    pub messages: Messages,
    pub metrics: Metrics,
    pub overview: Overview,
    pub pairs: Pairs,
    pub partner_changes: PartnerChanges,
    pub partner_removal: Arc<PartnerRemoval>,
    pub partner_views: PartnerViews,
    pub in_force: ConfigurationInForce,
    pub pending: Pending,
    /// It is called by the portal alone, with a link in place of a principal.
    pub portal: Portal,
    pub profile_views: ProfileViews,
    pub profiles: Profiles,
    pub queue: Queue,
    pub record_reader: RecordReader,
    pub reloader: Reloader,
    pub reports: Reports,
    pub rollovers: Rollovers,
    pub sends: Arc<Sends>,
    pub status: Arc<StatusReport>,
    pub tables: Tables,
    pub transaction_sets: TransactionSets,
}

impl Operations {
    pub fn perform<O: Operation>(&self, caller: &Caller, operation: O) -> Result<O::Output> {
        let demand = operation.demand();
        let draft = || Draft::new(caller, demand, operation.describe());
        let call = self.admit(caller, demand).inspect_err(|fault| draft().refuse(&self.record, fault))?;

        if Draft::is_wanted(caller, demand) {
            draft().run(&self.record, || operation.run(self, &call))
        } else {
            operation.run(self, &call)
        }
    }

    fn admit<'a>(&self, caller: &Caller<'a>, demand: Demand) -> Result<Call<'a>> {
        let call = Call::admit(caller, demand, &self.config.get())?;
        // From now on, no work order may send the files that its secrets were read from.
        self.config.note_private_files(demand.resource.secret_files());
        Ok(call)
    }
}
