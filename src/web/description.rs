//! What the OpenAPI description says of all routes alike.

use super::{access, problem::Problem, rights};
use serde_json::{Value, json};
use utoipa::{PartialSchema, openapi::OpenApi};

const REFUSALS: [(&str, &str); 11] = [
    ("400", "The request is not understood"),
    ("401", "There is no login or token, or a wrong one"),
    ("403", "The role, the address or the CSRF token does not allow it"),
    ("404", "There is no such thing"),
    ("408", "The request came too slowly"),
    ("409", "The state of things is against it"),
    ("413", "The request is too large"),
    ("414", "The URL is too long"),
    ("415", "The body is not of the right type"),
    ("429", "There were too many failed logins or transfers"),
    ("503", "The ledger, the disk or the identity provider cannot be used just now"),
];

pub fn complete(paths: OpenApi) -> Value {
    let mut api = json!(paths);
    api["info"] = json!({
        "title": "p2pagent",
        "version": env!("CARGO_PKG_VERSION"),
        "description": "`x-right` is the right that a route needs, and `x-roles` the roles that have it. To a caller who is confined to some partners, the others do not exist. With a login in place of a token, a change needs the session's `csrf` in X-CSRF-Token. Later releases may add fields.",
    });
    api["components"]["schemas"]["Problem"] = json!(Problem::schema());
    api["components"]["securitySchemes"] = json!({ "token": { "type": "http", "scheme": "bearer" } });
    api["security"] = json!([{ "token": [] }]);
    let problem = json!({ "application/json": { "schema": { "$ref": "#/components/schemas/Problem" } } });
    for (path, operations) in api["paths"].as_object_mut().into_iter().flatten() {
        for (method, operation) in operations.as_object_mut().into_iter().flatten() {
            operation.as_object_mut().map(|operation| operation.remove("tags"));
            if access::is_public(&method.to_ascii_uppercase(), path) {
                operation["security"] = json!([]);
            }
            if let Some(right) = rights::needed_for(&method.to_ascii_uppercase(), path) {
                operation["x-right"] = json!(right);
                operation["x-roles"] = json!(right.roles());
            }
            for (status, description) in REFUSALS {
                operation["responses"][status] = json!({ "description": description, "content": problem });
            }
        }
    }
    api
}
