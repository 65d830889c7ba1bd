//! The table `p2proute`, which a site without routes need not have.

use super::{
    pairs::{key_of, names_in},
    session::{Field, Outcome, Row, Session, Table, text},
};
use crate::{
    model::PartnershipId,
    store::{ledger::RouteRow, rows::Rule},
};
use std::cmp::Reverse;

pub(super) const P2PROUTE: Table =
    Table { name: "p2proute", columns: &["fromname", "toname", "condition", "filter", "url"] };

/// The table has no order of its own. The longest filter is likely to be the narrowest, so it is tried first.
pub(super) fn all(session: &mut Session) -> Outcome<Vec<RouteRow>> {
    if session.lacks(&P2PROUTE)? {
        return Ok(Vec::new());
    }
    let mut routes: Vec<_> = session.all(&P2PROUTE)?.iter().map(read).collect();
    routes.sort_by_cached_key(|route| (Reverse(route.filter.len()), route.condition.clone(), route.filter.clone()));
    Ok(routes)
}

fn read(row: &Row) -> RouteRow {
    RouteRow {
        names: names_in(row),
        condition: row.text("condition").to_owned(),
        filter: row.text("filter").to_owned(),
        destination: Some(row.text("url")).filter(|url| !url.is_empty()).unwrap_or("*").to_owned(),
    }
}

fn key_with(names: &PartnershipId, condition: &str, filter: &str) -> Vec<Field> {
    [key_of(names), vec![text("condition", condition), text("filter", filter)]].concat()
}

pub(super) fn put(session: &mut Session, route: &RouteRow) -> Outcome<()> {
    let key = key_with(&route.names, &route.condition, &route.filter);
    let fields = vec![text("url", &route.destination)];

    if !session.change(&P2PROUTE, &key, &fields)? {
        session.insert(&P2PROUTE, &[key, fields].concat())?;
    }
    Ok(())
}

pub(super) fn remove(session: &mut Session, names: &PartnershipId, rule: Option<&Rule>) -> Outcome<u64> {
    if session.lacks(&P2PROUTE)? {
        return Ok(0);
    }
    let key = rule.map_or_else(|| key_of(names), |rule| key_with(names, &rule.condition, &rule.filter));
    session.remove(&P2PROUTE, &key)
}
