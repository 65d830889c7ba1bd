//! Refusals, which are all JSON, and the headers of every answer.

use crate::base::fault::{Cause, Fault};
use axum::{
    Json,
    http::{HeaderName, HeaderValue, StatusCode, header},
    response::{IntoResponse, Response},
};
use serde::Serialize;
use utoipa::ToSchema;

pub type Answer<T> = Result<T, Problem>;

const HEADERS: [(&str, &str); 6] = [
    (
        "content-security-policy",
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; form-action 'none'; \
         base-uri 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'",
    ),
    ("x-content-type-options", "nosniff"),
    ("x-frame-options", "DENY"),
    ("referrer-policy", "no-referrer"),
    ("cross-origin-resource-policy", "same-origin"),
    ("cache-control", "no-store"),
];

#[derive(Debug, Serialize, ToSchema)]
pub struct Problem {
    #[serde(skip)]
    status: StatusCode,
    /// The cause, for a person.
    pub error: String,
    /// The same in plain words and with what to do, where `error` is technical. A page shows this.
    #[serde(skip_serializing_if = "Option::is_none")]
    plain: Option<String>,
    /// The error code, as in the log.
    code: u16,
    /// The field of the request that it is about, such as `sending.cipher`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub field: Option<String>,
    /// For a login whose password is right, the step that is still to come.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(inline)]
    needs: Option<LoginStep>,
}

#[derive(Debug, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum LoginStep {
    Code,
    Enrolment,
}

impl Problem {
    pub fn new(status: StatusCode, error: impl Into<String>) -> Problem {
        Problem { status, error: error.into(), code: Cause::BadParameter.code(), plain: None, field: None, needs: None }
    }

    /// A page shows it at the control of that name.
    pub fn at(self, field: impl Into<String>) -> Problem {
        Problem { field: Some(field.into()), ..self }
    }

    pub fn needing(self, step: LoginStep) -> Problem {
        Problem { needs: Some(step), ..self }
    }

    pub fn bad(error: impl Into<String>) -> Problem {
        Problem::new(StatusCode::BAD_REQUEST, error)
    }

    /// What is wrong with the value of one field.
    pub fn in_field(field: &str, complaint: impl std::fmt::Display) -> Problem {
        Problem::bad(format!("{field}: {complaint}")).at(field)
    }

    pub fn missing(error: impl Into<String>) -> Problem {
        Problem::new(StatusCode::NOT_FOUND, error)
    }

    /// For a request that is well formed, so that only the state of things can be against it.
    pub fn conflict(fault: Fault) -> Problem {
        let is_missing = fault.cause == Cause::NotFound;
        let problem = Problem::from(fault);
        if problem.status.is_server_error() || is_missing {
            problem
        } else {
            Problem { status: StatusCode::CONFLICT, ..problem }
        }
    }
}

impl From<Fault> for Problem {
    fn from(fault: Fault) -> Problem {
        let field = fault.field().map(str::to_owned);
        let plain = match fault.explanation() {
            Some(explanation) => Some(explanation.to_owned()),
            None => Some(super::record::without_syntax(&fault.text)).filter(|words| *words != fault.text),
        };
        let code = fault.code();
        let Fault { cause, text, .. } = fault;
        let status = match cause {
            Cause::UnknownPair | Cause::NotFound => 404,
            // Something is no longer kept, which trying again does not cure.
            Cause::FileOpen => 409,
            _ => cause.status(),
        };
        Problem { code, plain, field, ..Problem::new(StatusCode::from_u16(status).unwrap_or_default(), text) }
    }
}

impl From<std::io::Error> for Problem {
    fn from(error: std::io::Error) -> Problem {
        Fault::from(error).into()
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let mut response = (self.status, Json(&self)).into_response();
        let (name, value) = match self.status {
            StatusCode::UNAUTHORIZED => (header::WWW_AUTHENTICATE, "Bearer realm=\"p2pagent\""),
            StatusCode::SERVICE_UNAVAILABLE | StatusCode::TOO_MANY_REQUESTS => (header::RETRY_AFTER, "30"),
            _ => return response,
        };
        response.headers_mut().insert(name, HeaderValue::from_static(value));
        response
    }
}

/// Makes every refusal JSON, and gives every answer its headers.
pub async fn finish(mut response: Response) -> Response {
    let kind = response.headers().get(header::CONTENT_TYPE);
    let is_plain = kind.is_none_or(|kind| kind.as_bytes().starts_with(b"text/plain"));
    if response.status().is_client_error() && is_plain {
        response = as_problem(response).await;
    }

    for (name, value) in HEADERS {
        response.headers_mut().insert(HeaderName::from_static(name), HeaderValue::from_static(value));
    }
    response
}

/// axum's own refusals are plain text, or empty.
async fn as_problem(refusal: Response) -> Response {
    const LONGEST: usize = 2000;
    const JARGON: [&str; 2] =
        ["Failed to deserialize query string", "Failed to deserialize the JSON body into the target type"];

    let (parts, body) = refusal.into_parts();
    let said = axum::body::to_bytes(body, LONGEST).await.unwrap_or_default();
    let mut text = if said.is_empty() { parts.status.to_string() } else { String::from_utf8_lossy(&said).into_owned() };
    for jargon in JARGON {
        text = text.replace(jargon, "the request is not as /api/openapi.json describes it");
    }

    let status = if parts.status == StatusCode::UNPROCESSABLE_ENTITY { StatusCode::BAD_REQUEST } else { parts.status };
    let mut response = Problem::new(status, text).into_response();
    if let Some(allowed) = parts.headers.get(header::ALLOW) {
        response.headers_mut().insert(header::ALLOW, allowed.clone());
    }
    response
}
