//! The web console: a JSON API over the agent's operations, the pages that use it, and metrics.

mod access;
mod assets;
mod certificates;
mod credentials;
mod description;
mod downloads;
mod expectations;
mod forms;
mod invitations;
mod listeners;
mod login;
mod message_actions;
mod messages;
mod metrics;
mod our_profile;
mod overview;
mod partners;
mod portal;
mod problem;
mod query;
mod record;
mod redelivery;
mod rights;
mod rollover;
mod setup;
mod traffic;
mod transaction_sets;
mod upload;
mod zone;

pub use listeners::WebServer;

use crate::{
    agent::Agent,
    base::{fault::Result, workers::joined},
    operations::{Caller, Operation},
};
use access::Who;
use axum::{Router, extract::State, http::StatusCode, middleware, routing::get};
use partners::whole;
use problem::{Answer, Problem};
use std::sync::Arc;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use utoipa_axum::{router::OpenApiRouter, routes};

/// Uploads and downloads at once. Each takes a thread, and room on the disk.
const MAX_TRANSFERS: usize = 16;
/// Passwords that are hashed at once. Each takes 19 MiB.
const MAX_HASHING: usize = 2;

struct Web {
    agent: Arc<Agent>,
    hashing: Arc<Semaphore>,
    gates: login::Gates,
    transfers: Arc<Semaphore>,
    /// Audits take turns, since each reads the whole archive.
    auditing: Arc<Semaphore>,
}

type App = State<Arc<Web>>;

fn router(agent: Arc<Agent>) -> Router {
    let web = Arc::new(Web {
        gates: login::Gates::new(agent.foundation.clock.clone()),
        agent,
        hashing: Arc::new(Semaphore::new(MAX_HASHING)),
        transfers: Arc::new(Semaphore::new(MAX_TRANSFERS)),
        auditing: Arc::new(Semaphore::new(1)),
    });
    let (routes, paths) = OpenApiRouter::new()
        .routes(routes!(login::session, login::log_in, login::log_out))
        .routes(routes!(login::login_ways))
        .routes(routes!(login::totp::offer_totp, login::totp::enrol_totp))
        .routes(routes!(login::sso::begin_sso, login::sso::finish_sso))
        .routes(routes!(messages::list_messages, upload::send_document))
        .routes(routes!(downloads::export_messages))
        .routes(routes!(messages::show_message))
        .routes(routes!(downloads::documents))
        .routes(routes!(downloads::payload))
        .routes(routes!(downloads::evidence))
        .routes(routes!(messages::resend))
        .routes(routes!(messages::resubmit))
        .routes(routes!(messages::cancel))
        .routes(routes!(messages::replay))
        .routes(routes!(redelivery::redeliver))
        .routes(routes!(redelivery::redeliver_matching))
        .routes(routes!(messages::dismiss))
        .routes(routes!(message_actions::act_on_messages))
        .routes(routes!(traffic::count_traffic))
        .routes(routes!(traffic::show_queue))
        .routes(routes!(transaction_sets::list_transaction_sets))
        .routes(routes!(transaction_sets::show_order))
        .routes(routes!(partners::list_pairs))
        .routes(routes!(partners::put_pair, partners::remove_pair))
        .routes(routes!(partners::hold, partners::release))
        .routes(routes!(whole::list_partners, whole::create_partner))
        .routes(routes!(whole::show_partner, whole::patch_partner, whole::remove_partner))
        .routes(routes!(our_profile::show_profile))
        .routes(routes!(invitations::list_invitations, invitations::invite))
        .routes(routes!(invitations::approve))
        .routes(routes!(invitations::decline))
        .routes(routes!(invitations::remove_invitation))
        .routes(routes!(partners::schema::partner_schema))
        .routes(routes!(partners::sheet::export_partners, partners::sheet::import_partners))
        .routes(routes!(setup::show_setup, setup::set_up))
        .routes(routes!(partners::doctor))
        .routes(routes!(partners::list_keys))
        .routes(routes!(partners::certificate))
        .routes(routes!(partners::add_key))
        .routes(routes!(partners::remove_key))
        .routes(routes!(partners::decide_key))
        .routes(routes!(certificates::search_certificates))
        .routes(routes!(certificates::change_activation))
        .routes(routes!(rollover::list_rollovers))
        .routes(routes!(rollover::start_rollover, rollover::move_rollover, rollover::call_off_rollover))
        .routes(routes!(rollover::finish_rollover))
        .routes(routes!(rollover::remind_partners))
        .routes(routes!(rollover::change_rollover_partner))
        .routes(routes!(rollover::rollover_letter))
        .routes(routes!(expectations::list_expectations))
        .routes(routes!(expectations::put_expectation, expectations::remove_expectation))
        .routes(routes!(expectations::dismiss_missed))
        .routes(routes!(expectations::list_missed))
        .routes(routes!(expectations::report))
        .routes(routes!(expectations::export_report))
        .routes(routes!(credentials::list_users))
        .routes(routes!(credentials::put_user, credentials::remove_user))
        .routes(routes!(credentials::reset_totp))
        .routes(routes!(credentials::list_tokens, credentials::add_token))
        .routes(routes!(credentials::remove_token))
        .routes(routes!(credentials::audit))
        .routes(routes!(overview::status))
        .routes(routes!(overview::list_servers))
        .routes(routes!(overview::dashboard))
        .routes(routes!(overview::dismiss_all))
        .routes(routes!(record::list_changes))
        .routes(routes!(record::export_changes))
        .routes(routes!(overview::health))
        .routes(routes!(metrics::metrics))
        .split_for_parts();
    let described = Arc::new(description::complete(paths));
    routes
        .route_layer(middleware::from_fn_with_state(described.clone(), query::refuse_unknown_fields))
        .route_layer(middleware::from_fn_with_state(web.clone(), rights::check))
        .route("/api/openapi.json", get(async move || axum::Json(described)))
        .route("/", get(assets::page))
        .route("/assets/{name}", get(assets::asset))
        .layer(middleware::from_fn_with_state(web.clone(), access::guard))
        .layer(middleware::map_response(problem::finish))
        .with_state(web)
}

impl Web {
    /// Runs work that blocks on a thread of its own. It goes on if the client goes away.
    async fn blocking<T: Send + 'static>(&self, work: impl FnOnce(&Agent) -> Result<T> + Send + 'static) -> Result<T> {
        let agent = self.agent.clone();
        let answering = agent.answering.token();
        joined(tokio::task::spawn_blocking(move || {
            let _answering = answering;
            work(&agent)
        }))
        .await
    }

    async fn perform<O>(&self, who: &Who, operation: O) -> Result<O::Output>
    where
        O: Operation<Output: Send> + Send + 'static,
    {
        let principal = who.principal();
        self.blocking(move |agent| agent.operations.perform(&Caller::new(principal), operation)).await
    }

    /// Counts an upload or a download, until the permit is dropped.
    fn transfer(&self) -> Answer<OwnedSemaphorePermit> {
        self.transfers.clone().try_acquire_owned().map_err(|_| {
            Problem::new(StatusCode::TOO_MANY_REQUESTS, format!("{MAX_TRANSFERS} transfers are under way; try again"))
        })
    }
}
