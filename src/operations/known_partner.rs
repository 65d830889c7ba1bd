//! A filter with a mistyped partner finds nothing, which would look as if all were well.

use crate::{
    base::{
        fault::{Result, refuse},
        text,
    },
    model::Scope,
    registry::Config,
    store::ledger::{Db, Filter},
};

/// For a query that has found nothing. A partner that has been removed is known by its messages.
pub(super) fn check_partner(config: &Config, db: &Db, scope: &Scope, name: &str) -> Result<()> {
    let names = || config.pairs().flat_map(|pair| [pair.names.from.as_str(), pair.names.to.as_str()]);
    // A confined caller does not learn which other partners there are.
    if !scope.has_partner(name) {
        refuse!(NotFound, "there is no partner {name}");
    }
    if names().any(|known| known == name) {
        return Ok(());
    }
    let any_message = Filter { partner: Some(name.to_owned()), limit: 1, ..Filter::default() };
    if !db.search().find(&any_message)?.is_empty() {
        return Ok(());
    }

    match text::nearest(name, names().filter(|known| scope.has_partner(known))) {
        Some(near) => refuse!(NotFound, "there is no partner {name}; did you mean {near}?"),
        None => refuse!(NotFound, "there is no partner {name}"),
    }
}
