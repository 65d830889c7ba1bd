//! A service that has panicked ends the process.
//!
//! An agent that runs on without one of its services looks healthy while documents pile up. Whatever was under way
//! is in the ledger, so the restart that follows loses nothing.

use crate::base::log;
use futures_util::FutureExt;
use std::{fmt::Display, panic::AssertUnwindSafe};

/// EX_SOFTWARE of sysexits.h.
const INTERNAL_ERROR: i32 = 70;

/// Runs a service, such as a listener's loop. If it panics, the process ends.
pub async fn supervised<T>(name: impl Display, service: impl Future<Output = T>) -> T {
    match AssertUnwindSafe(service).catch_unwind().await {
        Ok(result) => result,
        Err(_) => {
            log::error!("POPT", log::AGENT, "{name} has failed with an internal error, so the agent exits");
            log::flush();
            std::process::exit(INTERNAL_ERROR)
        }
    }
}
