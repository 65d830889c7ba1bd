//! A partner as one thing: listing, showing, adding, changing and removing it.

mod change;
mod credentials;
mod in_force;
mod inboxes;
mod removal;
mod sftp_user;
mod sheet;
mod vault;
mod view;

pub use change::*;
pub use in_force::*;
pub(super) use inboxes::FreeInboxes;
pub use removal::*;
pub use sheet::*;
pub use vault::Vault;
pub use view::*;

use super::Call;
use crate::{
    base::fault::{Result, refuse},
    model::{Partner, PartnershipId, Party},
    registry::Config,
};

/// How a request names a partner.
#[derive(Debug, Clone)]
pub struct PartnerName {
    name: Party,
    /// It may be left out, unless the partner knows us by several names.
    us: Option<Party>,
    /// The same for the policy, with `*` for a name of ours that is left out.
    pub(super) names: PartnershipId,
}

impl PartnerName {
    pub fn new(name: Party, us: Option<Party>) -> PartnerName {
        let names = PartnershipId::new(us.as_deref().unwrap_or("*"), &name);
        PartnerName { name, us, names }
    }

    fn find<'a>(&self, call: &Call, config: &'a Config) -> Result<&'a Partner> {
        // The usual refusal suggests other names, which one who is confined to some partners must not learn.
        let is_confined = call.permit.scope().partners().is_some();
        match config.partners().find(&self.name, self.us.as_ref()) {
            Ok(partner) if call.permit.scope().has_partner(&partner.id.name) => Ok(partner),
            Err(fault) if !is_confined => Err(fault),
            _ => refuse!(UnknownPair, "there is no partner {}", self.name),
        }
    }
}
