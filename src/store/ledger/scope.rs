//! A [`Scope`] as a condition on a table that has a `sender` and a `receiver`. Each function adds the values that
//! its condition binds to those of the statement.

use super::sql::Bind;
use crate::model::Scope;

pub(super) fn of_pairs<'a>(scope: &'a Scope, values: &mut Vec<&'a dyn Bind>) -> String {
    match bind_partners(scope, values) {
        Some(partners) => format!("(sender IN ({partners}) OR receiver IN ({partners}))"),
        None => "true".to_owned(),
    }
}

pub(super) fn of_messages<'a>(scope: &'a Scope, values: &mut Vec<&'a dyn Bind>) -> String {
    match bind_partners(scope, values) {
        Some(partners) => format!(
            "((direction = 'in' AND sender IN ({partners})) OR (direction = 'out' AND receiver IN ({partners})))"
        ),
        None => "true".to_owned(),
    }
}

/// The placeholders of the partners' names. The NULL matches nothing, and keeps an empty list valid.
fn bind_partners<'a>(scope: &'a Scope, values: &mut Vec<&'a dyn Bind>) -> Option<String> {
    let mut placeholders = "NULL".to_owned();
    for name in scope.partners()? {
        values.push(name);
        placeholders += &format!(", ?{}", values.len());
    }
    Some(placeholders)
}
