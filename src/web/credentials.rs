//! Users, named tokens, and the audit.

use super::{
    App,
    access::Who,
    problem::{Answer, Problem},
};
use crate::{
    access::NewToken,
    base::fault::{Cause, Fault},
    language::values,
    model::{Role, Scope, Secret, parse_account_name},
    operations::{
        AddToken, AddUser, AddedToken, AddedUser, Audit, AuditReport, Caller, ListTokens, ListUsers, RemoveToken,
        RemoveUser, ResetTotp, TokenRow, UserRow,
    },
};
use axum::{Json, extract::Path, http::StatusCode};
use serde::Deserialize;
use utoipa::ToSchema;

/// The complaint does not repeat the text, which may be a token that was given in place of its name.
fn name_of(text: &str) -> Answer<String> {
    parse_account_name(text).map_err(|complaint| Problem::bad(format!("the name: {complaint}")))
}

/// These routes take no `If-Match`, so a taken name and the last admin are conflicts.
fn refusal(fault: Fault) -> Problem {
    if fault.cause == Cause::Stale { Problem::conflict(fault) } else { fault.into() }
}

/// The local users. A confined caller gets those who are confined within its own partners
#[utoipa::path(get, path = "/api/users", responses((status = 200, description = "By name", body = Vec<UserRow>)))]
pub async fn list_users(web: App, who: Who) -> Answer<Json<Vec<UserRow>>> {
    Ok(Json(web.perform(&who, ListUsers).await?))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct UserForm {
    role: Role,
    /// The AS2 names of the partners to confine the user to. Without it, the user has all.
    #[serde(default)]
    #[schema(value_type = Option<Vec<String>>)]
    partners: Scope,
    /// Without it, one is made and shown once.
    password: Option<String>,
    /// Changes only the role and the partners of a user who exists.
    #[serde(default)]
    keep_password: bool,
}

/// Add a user, or replace the one of this name. The last admin of all partners stays one
#[utoipa::path(put, path = "/api/users/{name}", request_body = UserForm, responses(
    (status = 201, description = "The user is added", body = AddedUser),
    (status = 200, description = "The user is replaced", body = AddedUser)))]
pub async fn put_user(
    web: App,
    who: Who,
    Path(name): Path<String>,
    Json(form): Json<UserForm>,
) -> Answer<(StatusCode, Json<AddedUser>)> {
    let password = form.password.as_deref().map(Secret::literal);
    let keeps_password = form.keep_password;
    let request = AddUser { name: name_of(&name)?, role: form.role, scope: form.partners, password, keeps_password };

    let turn = web.hashing.clone().acquire_owned().await;
    let added = web.blocking(move |agent| {
        let _turn = turn;
        agent.operations.perform(&Caller::new(who.principal()), request)
    });
    let added = added.await.map_err(refusal)?;
    Ok((if added.replaced { StatusCode::OK } else { StatusCode::CREATED }, Json(added)))
}

/// Remove a user, whose logins end at once. The last admin of all partners stays
#[utoipa::path(delete, path = "/api/users/{name}", responses((status = 204, description = "The user is gone")))]
pub async fn remove_user(web: App, who: Who, Path(name): Path<String>) -> Answer<StatusCode> {
    web.perform(&who, RemoveUser(name_of(&name)?)).await.map_err(refusal)?;
    Ok(StatusCode::NO_CONTENT)
}

/// Remove a user's second factor, as when the phone is lost. Their logins end at once
#[utoipa::path(delete, path = "/api/users/{name}/totp", responses((status = 204, description = "It is gone")))]
pub async fn reset_totp(web: App, who: Who, Path(name): Path<String>) -> Answer<StatusCode> {
    web.perform(&who, ResetTotp(name_of(&name)?)).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// The named tokens. A confined caller gets those that are confined within its own partners
#[utoipa::path(get, path = "/api/tokens", responses((status = 200, description = "By name", body = Vec<TokenRow>)))]
pub async fn list_tokens(web: App, who: Who) -> Answer<Json<Vec<TokenRow>>> {
    Ok(Json(web.perform(&who, ListTokens).await?))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct TokenForm {
    name: String,
    role: Role,
    /// The AS2 names of the partners to confine it to. Without it, it has all.
    #[serde(default)]
    #[schema(value_type = Option<Vec<String>>)]
    partners: Scope,
    /// RFC 3339, or a time from now such as `90d`. Without it, the token lasts until it is removed.
    expires: Option<String>,
}

/// Make a token
#[utoipa::path(post, path = "/api/tokens", request_body = TokenForm,
    responses((status = 201, description = "The token, which is shown only now", body = AddedToken)))]
pub async fn add_token(web: App, who: Who, Json(form): Json<TokenForm>) -> Answer<(StatusCode, Json<AddedToken>)> {
    let read_time = |text: String| values::refuse_bare_number(&text).and_then(|()| values::future_time(&text));
    let expires = form.expires.map(read_time).transpose();
    let expires = expires.map_err(|complaint| Problem::bad(format!("expires: {complaint}")))?;

    let new = NewToken { name: name_of(&form.name)?, role: form.role, scope: form.partners, expires };
    Ok((StatusCode::CREATED, Json(web.perform(&who, AddToken(new)).await.map_err(refusal)?)))
}

/// Remove a token, which stops at once on every node
#[utoipa::path(delete, path = "/api/tokens/{name}", responses((status = 204, description = "It is gone")))]
pub async fn remove_token(web: App, who: Who, Path(name): Path<String>) -> Answer<StatusCode> {
    web.perform(&who, RemoveToken(name_of(&name)?)).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Check the ledger against the spool and the archive. This reads all of them
#[utoipa::path(get, path = "/api/audit",
    responses((status = 200, description = "All is well if `differences` is empty", body = AuditReport)))]
pub async fn audit(web: App, who: Who) -> Answer<Json<AuditReport>> {
    let turn = web.auditing.clone().acquire_owned().await;
    let report = web.blocking(move |agent| {
        let _turn = turn;
        agent.operations.perform(&Caller::new(who.principal()), Audit::default())
    });
    Ok(Json(report.await?))
}
