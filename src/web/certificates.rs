//! The search among certificates, and their activation dates.

use super::{
    App,
    access::Who,
    messages::{check_limit, given},
    problem::{Answer, Problem},
};
use crate::{
    base::fault::{Cause, Fault},
    language::values,
    model::PartnershipId,
    operations::{CertificateKind, CertificatePage, ChangeActivation, SearchCertificates},
};
use axum::{
    Json,
    extract::{Path, Query},
    http::StatusCode,
};
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};

const USUAL_PAGE: u64 = 100;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct CertificateSearch {
    /// A part of an AS2 name, a subject or an issuer, or six digits or more of a serial number or a fingerprint.
    search: Option<String>,
    /// This partner's certificates, and those of ours that serve it.
    partner: Option<String>,
    #[param(inline)]
    kind: Option<CertificateKind>,
    /// How many to leave out at the start.
    skip: Option<u32>,
    #[param(minimum = 1, maximum = 1000)]
    limit: Option<u64>,
}

/// Search our keys and the partners' certificates
#[utoipa::path(get, path = "/api/certificates", params(CertificateSearch),
    responses((status = 200, description = "A page", body = CertificatePage)))]
pub async fn search_certificates(
    web: App,
    who: Who,
    Query(search): Query<CertificateSearch>,
) -> Answer<Json<CertificatePage>> {
    check_limit(search.limit)?;
    let request = SearchCertificates {
        search: given(search.search),
        partner: given(search.partner),
        kind: search.kind,
        skip: search.skip.unwrap_or(0) as usize,
        limit: search.limit.unwrap_or(USUAL_PAGE) as usize,
    };
    Ok(Json(web.perform(&who, request).await?))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
pub struct CertificatePlace {
    /// As `GET /api/certificates` gives it, as are the others.
    from: String,
    to: String,
    fingerprint: String,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Activation {
    /// RFC 3339, a time from now such as `30d`, `now`, or `never` to keep it pending.
    #[schema(example = "30d")]
    activate: String,
}

/// Change from when we encrypt for a partner's certificate, for good
#[utoipa::path(put, path = "/api/pairs/{from}/{to}/keys/{fingerprint}/activation", params(CertificatePlace),
    request_body = Activation, responses((status = 204, description = "It is stored and in force")))]
pub async fn change_activation(
    web: App,
    who: Who,
    Path(CertificatePlace { from, to, fingerprint }): Path<CertificatePlace>,
    Json(Activation { activate }): Json<Activation>,
) -> Answer<StatusCode> {
    let date = values::refuse_bare_number(&activate).and_then(|()| values::start_time(&activate));
    let active_from = date.map_err(|complaint| Problem::bad(format!("activate: {complaint}")).at("activate"))?;

    let refusal = |fault: Fault| match fault.cause {
        Cause::Stale => Problem::conflict(fault),
        Cause::BadParameter => Problem::from(fault).at("activate"),
        _ => fault.into(),
    };
    let request = ChangeActivation { names: PartnershipId { from, to }, fingerprint, active_from };
    web.perform(&who, request).await.map_err(refusal)?;
    Ok(StatusCode::NO_CONTENT)
}
