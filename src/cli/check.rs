//! `p2pagent check`.

use super::{DEFAULT_FILE, checklist, locate};
use crate::{
    base::{fault::Result, text},
    console::write_out,
    diagnosis::tls_expiry,
    language::{plan::Planner, script},
    model::{Direction, Service},
    store,
};
use jiff::Timestamp;
use std::{
    path::{Path, PathBuf},
    process::ExitCode,
};

/// A work order given with `-f` is checked against the configuration in or above its folder.
fn configuration_for(file: &Path) -> Option<PathBuf> {
    let statements = script::statements(&crate::base::files::read_small(file, script::MAX_SCRIPT).ok()?);
    let is_order = file.extension().is_none_or(|extension| !extension.eq_ignore_ascii_case("cfg"))
        && !statements.iter().any(|statement| statement.starts_with("set"));
    file.ancestors().skip(1).take(3).map(|folder| folder.join(DEFAULT_FILE)).find(|config| is_order && config.is_file())
}

pub fn run(file: &Path, orders: &[PathBuf], checklist: &checklist::Arguments) -> Result<ExitCode> {
    let mut orders = orders.iter().map(|order| locate(order)).collect::<Result<Vec<_>>>()?;
    // `check FILE` without `-f` is as natural as with it.
    let named = orders
        .first()
        .is_some_and(|first| !file.exists() || first.extension().is_some_and(|extension| extension == "cfg"));
    let file = if named { orders.remove(0) } else { file.to_owned() };
    let configuration = configuration_for(&file);
    if configuration.is_some() {
        orders.insert(0, file.clone());
    }

    let mut planner = Planner::for_check(configuration.as_ref().unwrap_or(&file))?;
    for order in &orders {
        planner.add_work_order(order)?;
    }

    let problems = problems(&planner);
    let warnings = warnings(&planner, Timestamp::now());
    let security = planner.with_site(|site| checklist::report(site, checklist));

    for error in &planner.plan.errors {
        write_out(&format!("{}\n", error.explained));
    }
    for problem in &problems {
        write_out(&format!("error: {}", text::printable(problem)));
    }
    for warning in &warnings {
        write_out(&format!("warning: {}", text::printable(warning)));
    }
    for line in &security.lines {
        write_out(line);
    }

    let errors = planner.plan.errors.len() + problems.len() + security.errors;
    write_out(&format!("{} command(s), {errors} error(s), {} warning(s)", planner.commands, warnings.len()));
    Ok(if errors == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

/// The errors that belong to no one command.
pub fn problems(planner: &Planner) -> Vec<String> {
    let mut problems = planner.check_places();
    problems.extend(planner.check_tokens());
    problems.extend(store::check_ledger_present(&planner.config().state_folder()).err().map(|fault| fault.text));
    problems.extend(planner.key_problems.iter().cloned());
    problems
}

pub fn warnings(planner: &Planner, now: Timestamp) -> Vec<String> {
    let config = planner.config();
    let listeners = &planner.plan.listeners;

    let mut warnings = planner.warnings.clone();
    warnings.extend(config.risks(now));
    warnings.extend(tls_expiry::risks(&config, listeners, now));
    warnings.extend(planner.plan.conflicts.iter().cloned());
    warnings.extend(config.listener_risks(listeners.iter()));
    warnings.extend(planner.cluster_risks());
    warnings.extend(planner.check_sharing());
    warnings
        .extend(config.order_folder().and_then(|folder| crate::registry::letter_case::warning_for_watched(&folder)));

    let listens =
        listeners.iter().any(|listen| !matches!(listen.service, Service::Web | Service::Portal)) || config.is_admin();
    if !listens && config.pairs().any(|pair| pair.direction == Direction::In) {
        warnings.push("a pair receives, but nothing listens; add start http://ADDR:PORT/".to_owned());
    }
    warnings
}
