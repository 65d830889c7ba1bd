//! The right that each route needs.
//!
//! By this a request is turned away before its body is read, and the description says who may use a route. The policy
//! still judges the operations of a request that passes.

use super::{
    App,
    access::{self, Who},
    problem::Answer,
};
use crate::{
    access::Right,
    model::{RecordEntry, settings::EntryKind},
};
use axum::{
    extract::{MatchedPath, Request},
    http::Method,
    middleware::Next,
    response::Response,
};

const ROUTES: &[(Right, &[&str])] = &[
    (Right::Metrics, &["GET /metrics"]),
    (
        Right::Look,
        &[
            "GET /api/certificates",
            "GET /api/changes",
            "GET /api/changes.csv",
            "GET /api/dashboard",
            "GET /api/documents",
            "GET /api/expectations",
            "GET /api/invitations",
            "GET /api/keys",
            "GET /api/keys/{fingerprint}",
            "GET /api/messages",
            "GET /api/messages.csv",
            "GET /api/messages/{id}",
            "GET /api/missed",
            "GET /api/orders/{number}",
            "GET /api/pairs",
            "GET /api/partners",
            "GET /api/partners.csv",
            "GET /api/partners/schema",
            "GET /api/partners/{from}/{to}",
            "GET /api/profile",
            "GET /api/queue",
            "GET /api/report",
            "GET /api/report.csv",
            "GET /api/rollovers",
            "GET /api/rollovers/{name}/letter",
            "GET /api/servers",
            "GET /api/status",
            "GET /api/traffic",
        ],
    ),
    (
        Right::Documents,
        &["GET /api/messages/{id}/documents", "GET /api/messages/{id}/evidence", "GET /api/messages/{id}/payload"],
    ),
    (
        Right::Act,
        &[
            "DELETE /api/dashboard/{kind}",
            "POST /api/expectations/{name}/dismiss",
            "POST /api/message-actions",
            "POST /api/messages",
            "POST /api/messages/{id}/cancel",
            "POST /api/messages/{id}/dismiss",
            "POST /api/messages/{id}/redeliver",
            "POST /api/messages/{id}/replay",
            "POST /api/messages/{id}/resend",
            "POST /api/messages/{id}/resubmit",
            "POST /api/pairs/{from}/{to}/doctor",
            "PUT /api/pairs/{from}/{to}/hold",
            "DELETE /api/pairs/{from}/{to}/hold",
            "POST /api/redeliveries",
        ],
    ),
    (
        Right::ChangePartners,
        &[
            "PUT /api/expectations/{name}",
            "DELETE /api/expectations/{name}",
            "POST /api/invitations",
            "POST /api/invitations/{from}/{to}/approve",
            "POST /api/invitations/{from}/{to}/decline",
            "DELETE /api/invitations/{from}/{to}",
            "PUT /api/pairs/{from}/{to}",
            "DELETE /api/pairs/{from}/{to}",
            "POST /api/pairs/{from}/{to}/keys",
            "DELETE /api/pairs/{from}/{to}/keys/{fingerprint}",
            "PUT /api/pairs/{from}/{to}/keys/{fingerprint}/activation",
            "POST /api/pairs/{from}/{to}/offers/{fingerprint}",
            "POST /api/partners",
            "POST /api/partners.csv",
            "PATCH /api/partners/{from}/{to}",
            "DELETE /api/partners/{from}/{to}",
        ],
    ),
    (
        Right::RollOver,
        &[
            "POST /api/rollovers/{name}",
            "PATCH /api/rollovers/{name}",
            "DELETE /api/rollovers/{name}",
            "POST /api/rollovers/{name}/finish",
            "PATCH /api/rollovers/{name}/partners/{partner}",
            "POST /api/rollovers/{name}/remind",
        ],
    ),
    (Right::ListCredentials, &["GET /api/tokens", "GET /api/users"]),
    (Right::Audit, &["GET /api/audit"]),
    (
        Right::ChangeCredentials,
        &[
            "GET /api/setup",
            "POST /api/setup",
            "POST /api/tokens",
            "DELETE /api/tokens/{name}",
            "PUT /api/users/{name}",
            "DELETE /api/users/{name}",
            "DELETE /api/users/{name}/totp",
        ],
    ),
];

/// `None` for a route that is public, or is about the caller's own session. `path` is as the description has it.
pub fn needed_for(method: &str, path: &str) -> Option<Right> {
    if access::is_public(method, path) || path == "/api/session" {
        return None;
    }

    // A route that has been forgotten here gets the narrowest right.
    let route = format!("{} {path}", if method == Method::HEAD { "GET" } else { method });
    let listed = ROUTES.iter().find(|(_, routes)| routes.contains(&route.as_str()));
    Some(listed.map_or(Right::ChangeCredentials, |(right, _)| *right))
}

pub async fn check(web: App, path: MatchedPath, request: Request, next: Next) -> Answer<Response> {
    let method = request.method();
    let path = path.as_str();

    if let Some(right) = needed_for(method.as_str(), path) {
        let user = Who::of(request.extensions())?.user();
        if let Err(fault) = user.check(right) {
            let refusal = RecordEntry::new(EntryKind::Refusal, user, format!("{method} {}", request.uri().path()));
            web.note(refusal.with_outcome(Some(&fault))).await?;
            return Err(fault.into());
        }
    }
    Ok(next.run(request).await)
}
