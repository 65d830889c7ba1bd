//! The web console: a JSON API over the agent's commands, the pages that use it, and metrics.

mod access;
mod assets;
mod attention;
mod description;
mod downloads;
mod forms;
mod listeners;
mod messages;
mod metrics;
mod overview;
mod partners;
mod problem;
mod sessions;
mod shapes;
mod upload;

pub use listeners::Listeners;

use crate::{
    agent::{Agent, Caller},
    base::{fault::Fault, log},
    store::ledger::Action,
};
use access::Who;
use axum::{Router, extract::State, middleware, routing::get};
use problem::{Answer, Problem};
use serde::de::DeserializeOwned;
use serde_json::Value;
use std::sync::Arc;
use tokio::sync::Semaphore;
use utoipa_axum::{router::OpenApiRouter, routes};

/// Uploads and downloads at once. Each takes a thread, and room on the disk.
const MAX_TRANSFERS: usize = 16;

struct Web {
    agent: Arc<Agent>,
    sessions: sessions::Sessions,
    transfers: Arc<Semaphore>,
}

type App = State<Arc<Web>>;

fn router(agent: Arc<Agent>) -> Router {
    let web = Arc::new(Web { agent, sessions: Default::default(), transfers: Arc::new(Semaphore::new(MAX_TRANSFERS)) });
    let (routes, paths) = OpenApiRouter::new()
        .routes(routes!(access::session, access::log_in, access::log_out))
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
        .routes(routes!(messages::dismiss))
        .routes(routes!(partners::list_pairs))
        .routes(routes!(partners::put_pair, partners::remove_pair))
        .routes(routes!(partners::hold, partners::release))
        .routes(routes!(partners::patch_partner))
        .routes(routes!(partners::doctor))
        .routes(routes!(partners::list_keys))
        .routes(routes!(partners::certificate))
        .routes(routes!(partners::add_key))
        .routes(routes!(partners::remove_key))
        .routes(routes!(partners::decide_key))
        .routes(routes!(overview::status))
        .routes(routes!(overview::list_servers))
        .routes(routes!(overview::dashboard))
        .routes(routes!(overview::dismiss_all))
        .routes(routes!(overview::list_changes))
        .routes(routes!(overview::health))
        .routes(routes!(metrics::metrics))
        .split_for_parts();
    let described = Arc::new(description::complete(paths));
    routes
        .route("/api/openapi.json", get(async move || axum::Json(described)))
        .route("/", get(assets::page))
        .route("/assets/{name}", get(assets::asset))
        .layer(middleware::from_fn_with_state(web.clone(), access::guard))
        .layer(middleware::map_response(problem::finish))
        .with_state(web)
}

impl Web {
    /// Runs what blocks.
    async fn look<T: Send + 'static>(&self, work: impl FnOnce(&Arc<Agent>) -> Answer<T> + Send + 'static) -> Answer<T> {
        let (agent, answering) = (self.agent.clone(), self.agent.answering.token());
        let done = tokio::task::spawn_blocking(move || (work(&agent), answering).0).await;
        done.unwrap_or_else(|error| Err(Fault::internal(error).into()))
    }

    /// The same for a change, which is put on record even if the client goes away.
    async fn act<T: Send + 'static>(
        &self,
        who: Who,
        action: String,
        work: impl FnOnce(&Arc<Agent>) -> Answer<T> + Send + 'static,
    ) -> Answer<T> {
        self.look(move |agent| {
            let result = work(agent);
            record(agent, who, &action, result.as_ref().err());
            result
        })
        .await
    }
}

/// Blocks.
fn record(agent: &Agent, Who { name: who, address, .. }: Who, action: &str, problem: Option<&Problem>) {
    let clip = |text: &str| crate::base::text::clip(text, 2000).to_owned();
    let (action, error) = (clip(action), problem.map(|problem| clip(&problem.error)));
    match &error {
        Some(error) => log::warning!("WEBS", log::AGENT, "{who} at {address}: {action}: {error}"),
        None => log::ok!("WEBS", log::AGENT, "{who} at {address}: {action}"),
    }
    let action = Action { at: jiff::Timestamp::now(), who, address: address.to_string(), action, error };
    if let Err(fault) = agent.context.store.ledger.write(move |tx| tx.add_action(&action)).wait() {
        log::error!("WEBS", log::AGENT, "that is in the log alone: {fault}");
    }
}

/// A command's data in the shape that the API promises.
fn shaped<T: DeserializeOwned>(data: Value) -> Answer<T> {
    serde_json::from_value(data).map_err(|error| Fault::internal(error).into())
}

/// Runs a command of the console's. Blocks.
fn command(agent: &Arc<Agent>, words: &[&str]) -> Result<Value, Fault> {
    agent.call(words, &Caller::web(None)).map(|reply| reply.data)
}
