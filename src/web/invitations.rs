//! Invitations to the partners' portal, and the operator's decisions on them.

use super::{
    App,
    access::Who,
    problem::{Answer, Problem},
};
use crate::{
    base::fault::{Cause, Fault},
    language::values,
    model::{Party, invitation::InvitationState},
    operations::{
        Approve, Approved, Decline, InvitationList, InvitationName, Invite, Invited, ListInvitations, RemoveInvitation,
        SeenEntry,
    },
};
use axum::{
    Json,
    extract::{Path, Query},
    http::StatusCode,
};
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};

const USUAL_PAGE: u16 = 50;

fn party(field: &str, text: &str) -> Answer<Party> {
    Party::parse(text).map_err(|complaint| Problem::bad(complaint).at(field))
}

/// `from` is our name, and `to` that of the invitation or of its partner.
fn named((from, to): &(String, String)) -> Answer<InvitationName> {
    Ok(InvitationName::new(party("to", to)?, Some(party("from", from)?)))
}

/// These routes take no `If-Match`, so an entry that is not as expected is a conflict.
fn refusal(fault: Fault) -> Problem {
    if fault.cause == Cause::Stale { Problem::conflict(fault) } else { fault.into() }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Wanted {
    /// Only those that have come so far.
    #[param(inline)]
    stage: Option<InvitationState>,
    /// A part of the invitation's name, or of the partner's.
    search: Option<String>,
    /// The `next` of the page before.
    cursor: Option<u32>,
    /// 50 unless given.
    #[param(minimum = 1)]
    limit: Option<u16>,
}

/// The invitations, with what partners have entered
#[utoipa::path(get, path = "/api/invitations", params(Wanted),
    responses((status = 200, description = "Those that wait for approval come first", body = InvitationList)))]
pub async fn list_invitations(web: App, who: Who, Query(wanted): Query<Wanted>) -> Answer<Json<InvitationList>> {
    if wanted.limit == Some(0) {
        return Err(Problem::bad("limit: expected 1 or more"));
    }
    let request = ListInvitations {
        state: wanted.stage,
        search: wanted.search,
        skip: wanted.cursor.unwrap_or(0).into(),
        limit: Some(wanted.limit.unwrap_or(USUAL_PAGE).into()),
    };
    Ok(Json(web.perform(&who, request).await?))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct InvitationForm {
    /// What the partner is called. With the AS2 name of a partner that exists, the link is for that partner.
    name: String,
    /// Our AS2 name. It may be left out where there is only one.
    #[serde(rename = "as")]
    us: Option<String>,
    /// RFC 3339, or a time from now such as `14d`, which is the default.
    expires: Option<String>,
}

/// Make a link to the portal, in place of all earlier ones for this name
#[utoipa::path(post, path = "/api/invitations", request_body = InvitationForm,
    responses((status = 201, description = "The link, which is shown only now", body = Invited)))]
pub async fn invite(web: App, who: Who, Json(form): Json<InvitationForm>) -> Answer<(StatusCode, Json<Invited>)> {
    let read_time = |text: String| values::refuse_bare_number(&text).and_then(|()| values::future_time(&text));
    let expires = form.expires.map(read_time).transpose().map_err(|complaint| Problem::bad(complaint).at("expires"))?;
    let us = form.us.map(|us| party("as", &us)).transpose()?;

    let request = Invite { name: InvitationName::new(party("name", &form.name)?, us), expires };
    Ok((StatusCode::CREATED, Json(web.perform(&who, request).await.map_err(refusal)?)))
}

/// The entry as the operator has checked it.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ApprovalForm {
    as2_name: String,
    url: String,
    fingerprint: String,
}

/// Make a partner of an entry that waits. It is refused with 409 unless the entry is the one that is given
#[utoipa::path(post, path = "/api/invitations/{from}/{to}/approve", request_body = ApprovalForm,
    responses((status = 200, description = "The partner is added", body = Approved)))]
pub async fn approve(
    web: App,
    who: Who,
    Path(names): Path<(String, String)>,
    Json(form): Json<ApprovalForm>,
) -> Answer<Json<Approved>> {
    let seen = SeenEntry { as2_name: Some(form.as2_name), url: Some(form.url), fingerprint: Some(form.fingerprint) };
    Ok(Json(web.perform(&who, Approve { name: named(&names)?, seen }).await.map_err(refusal)?))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct DeclineForm {
    /// What the partner is told.
    reason: Option<String>,
}

/// Turn down an entry that waits. The partner may correct it
#[utoipa::path(post, path = "/api/invitations/{from}/{to}/decline", request_body = DeclineForm,
    responses((status = 204, description = "It is declined")))]
pub async fn decline(
    web: App,
    who: Who,
    Path(names): Path<(String, String)>,
    Json(form): Json<DeclineForm>,
) -> Answer<StatusCode> {
    web.perform(&who, Decline { name: named(&names)?, reason: form.reason }).await.map_err(refusal)?;
    Ok(StatusCode::NO_CONTENT)
}

/// Withdraw an invitation, whose links stop at once. A partner that it has led to stays
#[utoipa::path(delete, path = "/api/invitations/{from}/{to}", responses((status = 204, description = "It is gone")))]
pub async fn remove_invitation(web: App, who: Who, Path(names): Path<(String, String)>) -> Answer<StatusCode> {
    web.perform(&who, RemoveInvitation(named(&names)?)).await?;
    Ok(StatusCode::NO_CONTENT)
}
