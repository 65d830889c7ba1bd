//! An outbox for several partners. A `*` in its send stands for the name that each file's own name gives.

use crate::{
    base::fault::{Cause, Result, refuse},
    model::{
        PartnershipId, SendOrder,
        settings::Key,
        template::{NamePattern, Naming},
    },
    registry::Config,
};

const ANY: &str = "*";

pub fn is_routed(order: &SendOrder) -> bool {
    order.names.from == ANY || order.names.to == ANY
}

fn patterns_of(order: &SendOrder) -> Vec<NamePattern> {
    order.overrides.over_defaults().document.name_patterns.clone()
}

/// Refuses a send with a `*` that could never name a pair.
pub fn check(order: &SendOrder) -> Result<()> {
    if !order.overrides.has(Key::Outbox) {
        refuse!(BadParameter, "only an outbox (-fP) can have * for a name, since each file's name then gives it");
    }
    if order.overrides.iter().any(|given| given.key().is_credential()) {
        refuse!(BadParameter, "a login or a header of this send would go to every partner; give it to each pair");
    }

    let patterns = patterns_of(order);
    for (name, group) in [(&order.names.from, "from"), (&order.names.to, "to")] {
        if name == ANY && !patterns.iter().any(|pattern| pattern.has_group(group)) {
            refuse!(
                BadParameter,
                "* needs a --name-pattern with a group called {group}, as in --name-pattern=^(?<{group}>[^-]+)-(?<filename>.+)"
            );
        }
    }
    Ok(())
}

/// The send of one file. It fails if the file's name gives no pair that we send by.
pub fn order_for(config: &Config, order: &SendOrder, file_name: &str) -> Result<SendOrder> {
    let naming =
        Naming::of(&patterns_of(order), file_name).map_err(|complaint| Cause::BadParameter.because(complaint))?;
    let side = |given: &String, group: &str| match naming.groups.get(group) {
        Some(name) if given == ANY => name.clone(),
        _ => given.clone(),
    };

    let names = PartnershipId { from: side(&order.names.from, "from"), to: side(&order.names.to, "to") };
    config.sending_pair(&names, order.scheme)?;
    Ok(SendOrder { names, ..order.clone() })
}
