//! What partners must know of us.

use super::{
    App,
    access::Who,
    problem::{Answer, Problem},
};
use crate::{
    model::Party,
    operations::{OurProfiles, ShowProfile},
};
use axum::{Json, extract::Query};
use serde::Deserialize;
use utoipa::IntoParams;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Whose {
    /// One AS2 name of ours. Without it, there is a profile for each.
    #[serde(rename = "as")]
    ours: Option<String>,
}

/// Our AS2 names, each with its URL and certificates
#[utoipa::path(get, path = "/api/profile", params(Whose),
    responses((status = 200, description = "By name", body = OurProfiles)))]
pub async fn show_profile(web: App, who: Who, Query(whose): Query<Whose>) -> Answer<Json<OurProfiles>> {
    let ours = whose.ours.as_deref().map(Party::parse).transpose();
    let ours = ours.map_err(|complaint| Problem::bad(format!("as: {complaint}")))?;
    Ok(Json(web.perform(&who, ShowProfile { ours }).await?))
}
