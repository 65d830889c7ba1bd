//! The first run: our name, key and URL.

use super::{
    App,
    access::Who,
    problem::{Answer, Problem},
};
use crate::{
    language::values,
    model::Party,
    operations::{ListListeners, SetUp, SetUpDone, SetupNeeds},
};
use axum::Json;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

#[derive(Serialize, ToSchema)]
pub struct SetupState {
    /// The agent has no key at all.
    may_make_key: bool,
    /// The configuration does not give our URL.
    may_set_url: bool,
    /// Where it listens for partners' messages.
    listeners: Vec<String>,
}

/// What a first run still has to give
#[utoipa::path(get, path = "/api/setup", responses((status = 200, description = "How things stand", body = SetupState)))]
pub async fn show_setup(web: App, who: Who) -> Answer<Json<SetupState>> {
    let urls = web.perform(&who, ListListeners).await?.into_iter().map(|listener| listener.url);
    let listeners = urls.filter(|url| url.starts_with("http") || url.starts_with("rhttp")).collect();

    let SetupNeeds { may_make_key, may_set_url } = SetupNeeds::of(&web.agent.config.get());
    Ok(Json(SetupState { may_make_key, may_set_url, listeners }))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct SetupForm {
    /// Our AS2 name, for which a key and a self-signed certificate are made. Only for an agent that has no key.
    name: Option<String>,
    /// Where partners reach us. Only if the configuration does not say.
    url: Option<String>,
}

/// Give an agent its first name and key, or its URL, for good
#[utoipa::path(post, path = "/api/setup", responses((status = 200, description = "It is stored and in force", body = SetUpDone)))]
pub async fn set_up(web: App, who: Who, Json(form): Json<SetupForm>) -> Answer<Json<SetUpDone>> {
    let name = form.name.map(|name| Party::parse(name.trim())).transpose();
    let url = form.url.map(|url| values::whole_url(url.trim())).transpose();

    let request = SetUp {
        name: name.map_err(|complaint| Problem::in_field("name", complaint))?,
        url: url.map_err(|complaint| Problem::in_field("url", complaint))?,
    };
    Ok(Json(web.perform(&who, request).await?))
}
