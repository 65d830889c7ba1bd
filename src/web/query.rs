//! Refuses a field of the query that its route does not declare, since a mistyped filter would widen what is done.

use super::problem::Problem;
use crate::base::text;
use axum::{
    extract::{MatchedPath, Request, State},
    middleware::Next,
    response::{IntoResponse, Response},
};
use serde_json::Value;
use std::sync::Arc;

const LONGEST_NAME_SHOWN: usize = 50;

/// Programs may rely on these routes ignoring what they do not know. No route is ever added here.
const LENIENT: &[&str] = &[
    "GET /api/changes",
    "GET /api/dashboard",
    "DELETE /api/dashboard/{kind}",
    "GET /api/keys",
    "GET /api/keys/{fingerprint}",
    "GET /api/messages",
    "POST /api/messages",
    "GET /api/messages.csv",
    "GET /api/messages/{id}",
    "GET /api/messages/{id}/documents",
    "GET /api/messages/{id}/evidence",
    "GET /api/messages/{id}/payload",
    "POST /api/messages/{id}/cancel",
    "POST /api/messages/{id}/dismiss",
    "POST /api/messages/{id}/replay",
    "POST /api/messages/{id}/resend",
    "POST /api/messages/{id}/resubmit",
    "GET /api/pairs",
    "PUT /api/pairs/{from}/{to}",
    "DELETE /api/pairs/{from}/{to}",
    "POST /api/pairs/{from}/{to}/doctor",
    "PUT /api/pairs/{from}/{to}/hold",
    "DELETE /api/pairs/{from}/{to}/hold",
    "POST /api/pairs/{from}/{to}/keys",
    "DELETE /api/pairs/{from}/{to}/keys/{fingerprint}",
    "POST /api/pairs/{from}/{to}/offers/{fingerprint}",
    "PATCH /api/partners/{from}/{to}",
    "GET /api/servers",
    "GET /api/session",
    "POST /api/session",
    "DELETE /api/session",
    "GET /api/status",
    "GET /healthz",
    "GET /metrics",
];

/// `description` is the API's OpenAPI description.
pub async fn refuse_unknown_fields(State(description): State<Arc<Value>>, request: Request, next: Next) -> Response {
    match complaint_about(&request, &description) {
        Some(complaint) => Problem::bad(complaint).into_response(),
        None => next.run(request).await,
    }
}

fn complaint_about(request: &Request, description: &Value) -> Option<String> {
    let query = request.uri().query()?;
    let path = request.extensions().get::<MatchedPath>()?.as_str();
    let method = request.method().as_str();
    if LENIENT.contains(&format!("{method} {path}").as_str()) {
        return None;
    }

    let operation = description["paths"][path].get(method.to_ascii_lowercase())?;
    let parameters = operation["parameters"].as_array().into_iter().flatten();
    let in_query = parameters.filter(|parameter| parameter["in"] == "query");
    let known: Vec<_> = in_query.filter_map(|parameter| parameter["name"].as_str()).collect();

    let (unknown, _) = url::form_urlencoded::parse(query.as_bytes()).find(|(name, _)| !known.contains(&&**name))?;
    let taken = if known.is_empty() { "none".to_owned() } else { known.join(", ") };
    Some(format!("the query has no field {}; this request takes {taken}", text::clip(&unknown, LONGEST_NAME_SHOWN)))
}
