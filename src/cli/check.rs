//! `p2pagent check`.

use super::{DEFAULT_FILE, locate};
use crate::{
    base::{fault::Result, text},
    console::write_out,
    language::{plan::Planner, script},
};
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

pub fn run(file: &Path, orders: &[PathBuf]) -> Result<ExitCode> {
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

    let mut places = planner.check_places();
    places.extend(planner.check_tokens());
    places.extend(crate::store::check_ledger_present(&planner.config().state_folder()).err().map(|fault| fault.text));
    places.append(&mut planner.key_problems);
    let mut risks = planner.config().risks(jiff::Timestamp::now());
    risks.extend(crate::diagnosis::tls_expiry::risks(
        &planner.config(),
        &planner.plan.listeners,
        jiff::Timestamp::now(),
    ));
    risks.append(&mut planner.plan.conflicts);
    risks.extend(planner.config().listener_risks(planner.plan.listeners.iter()));
    risks.extend(planner.cluster_risks().into_iter().chain(planner.check_sharing()));
    if planner.plan.listeners.iter().all(|listen| listen.service == crate::model::Service::Web)
        && !planner.config().is_admin()
        && planner.config().pairs().any(|pair| pair.direction == crate::model::Direction::In)
    {
        risks.push("a pair receives, but nothing listens; add start http://ADDR:PORT/".to_owned());
    }
    for error in &planner.plan.errors {
        write_out(&format!("{}\n", error.explained));
    }
    for problem in &places {
        write_out(&format!("error: {}", text::printable(problem)));
    }
    for warning in planner.warnings.iter().chain(&risks) {
        write_out(&format!("warning: {}", text::printable(warning)));
    }

    let errors = planner.plan.errors.len() + places.len();
    write_out(&format!(
        "{} command(s), {errors} error(s), {} warning(s)",
        planner.commands,
        planner.warnings.len() + risks.len()
    ));
    Ok(if errors == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
