//! The pages, which are part of the binary.

use super::problem::{Answer, Problem};
use axum::{
    extract::Path,
    http::{HeaderValue, header},
    response::{Html, IntoResponse, Response},
};

macro_rules! assets {
    ($($name:literal)*) => { &[$(($name, include_str!(concat!("pages/", $name)))),*] };
}

type Assets = &'static [(&'static str, &'static str)];

/// What the login page needs.
const PUBLIC: Assets = assets!(
    "dom.js"
    "icon.svg"
    "login-steps.js"
    "login.js"
    "style.css"
);

const PRIVATE: Assets = assets!(
    "account.js"
    "activation.js"
    "api.js"
    "app.js"
    "bulk.js"
    "certificates.css"
    "certificates.js"
    "changes.js"
    "chart.js"
    "dashboard-messages.js"
    "dashboard.js"
    "document-rows.js"
    "documents.js"
    "edi.js"
    "expectation-form.js"
    "expectation-words.js"
    "expectations.js"
    "explanation.js"
    "filters.js"
    "first-run.js"
    "form-dialog.js"
    "format.js"
    "forms.css"
    "forms.js"
    "growing-list.js"
    "hold.js"
    "invitations.js"
    "letter.js"
    "lists.css"
    "message-actions.js"
    "message-content.js"
    "message-facts.js"
    "message-rows.js"
    "message-timeline.js"
    "message-trouble.js"
    "message.css"
    "message.js"
    "messages.js"
    "navigation.css"
    "navigation.js"
    "notice.js"
    "onboarding.css"
    "onboarding.js"
    "order.js"
    "partner-api.js"
    "partner-fields.js"
    "partner-form.js"
    "partner-health.js"
    "partner-import.js"
    "partner-test.js"
    "partner.js"
    "partners.css"
    "partners.js"
    "place.js"
    "profile.js"
    "queue.js"
    "recipient.js"
    "records.css"
    "reports.js"
    "roles.js"
    "rollover-actions.js"
    "rollover-notice.js"
    "rollover.js"
    "send.js"
    "session-end.js"
    "setting-lists.js"
    "setting-widgets.js"
    "setting-words.js"
    "skip-pager.js"
    "ticks.js"
    "unsaved.js"
    "upload.js"
    "user-form.js"
    "users.js"
);

pub fn is_public(path: &str) -> bool {
    PUBLIC.iter().any(|(name, _)| path.strip_prefix("/assets/") == Some(name))
}

/// The refusal, as a page.
pub fn login_page(refusal: Problem) -> Response {
    let mut response = refusal.into_response().map(|_| include_str!("pages/login.html").into());
    response.headers_mut().insert(header::CONTENT_TYPE, HeaderValue::from_static("text/html; charset=utf-8"));
    response
}

pub async fn page() -> Html<&'static str> {
    Html(include_str!("pages/app.html"))
}

pub async fn asset(Path(wanted): Path<String>) -> Answer<impl IntoResponse> {
    let (name, content) = PUBLIC
        .iter()
        .chain(PRIVATE)
        .find(|(name, _)| *name == wanted)
        .ok_or_else(|| Problem::missing("there is no such file"))?;
    Ok(([(header::CONTENT_TYPE, content_type(name))], *content))
}

pub fn content_type(name: &str) -> &'static str {
    match crate::base::text::split_extension(name).1 {
        ".css" => "text/css; charset=utf-8",
        ".svg" => "image/svg+xml",
        _ => "text/javascript; charset=utf-8",
    }
}
