//! Changing our certificate for all partners. No request here names a file, and no answer has a private key.

use super::{
    App,
    access::Who,
    messages::{check_limit, given},
    problem::{Answer, Problem},
};
use crate::{
    base::fault::{Cause, Fault},
    language::values,
    model::campaign::{Letter, MemberState, PartnerDate},
    operations::{
        ChangeRollover, ListRollover, RolloverChanged, RolloverFilter, RolloverList, RolloverOrder, ShowRolloverLetter,
    },
    rollover::campaign::{Ending, Mark, NextKey, PartnerChange},
};
use axum::{
    Json,
    extract::{Path, Query},
    http::StatusCode,
};
use jiff::Timestamp;
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};

const USUAL_PAGE: u64 = 100;

fn read_date(text: &str) -> Answer<Timestamp> {
    let date = values::refuse_bare_number(text).and_then(|()| values::future_time(text));
    date.map_err(|complaint| Problem::bad(format!("activate: {complaint}")).at("activate"))
}

/// Of the values that a request can bring, only the date is left for the operation to find wrong.
fn refusal(fault: Fault) -> Problem {
    match fault.cause {
        Cause::Stale | Cause::NotAKey => Problem::new(StatusCode::CONFLICT, fault.text),
        Cause::BadParameter => Problem::from(fault).at("activate"),
        _ => fault.into(),
    }
}

async fn order(web: &App, who: &Who, us: &str, order: RolloverOrder) -> Answer<Json<RolloverChanged>> {
    web.perform(who, ChangeRollover::new(us, order)).await.map(Json).map_err(refusal)
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct RolloverSearch {
    /// Only this AS2 name of ours.
    #[serde(rename = "as")]
    us: Option<String>,
    partner: Option<String>,
    /// A part of the partner's name or contact.
    search: Option<String>,
    #[param(inline)]
    state: Option<MemberState>,
    /// Only those that have moved, or only those that have not.
    moved: Option<bool>,
    /// How many partners to leave out at the start.
    skip: Option<u32>,
    #[param(minimum = 1, maximum = 1000)]
    limit: Option<u64>,
}

/// The latest rollover of each of our names, and how far the partners have come
#[utoipa::path(get, path = "/api/rollovers", params(RolloverSearch),
    responses((status = 200, description = "A page of partners", body = RolloverList)))]
pub async fn list_rollovers(web: App, who: Who, Query(search): Query<RolloverSearch>) -> Answer<Json<RolloverList>> {
    check_limit(search.limit)?;
    let filter = RolloverFilter {
        us: given(search.us),
        partner: given(search.partner),
        search: given(search.search),
        state: search.state,
        has_moved: search.moved,
        skip: search.skip.unwrap_or(0) as usize,
        limit: Some(search.limit.unwrap_or(USUAL_PAGE) as usize),
    };
    Ok(Json(web.perform(&who, ListRollover(filter)).await?))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
pub struct OurName {
    /// Our AS2 name.
    name: String,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewRollover {
    /// RFC 3339, a time from now such as `30d`, or `now`.
    #[schema(example = "30d")]
    activate: String,
    /// Of a key of ours that is loaded. Without it, the agent makes a key like the present one.
    fingerprint: Option<String>,
}

/// Start changing our certificate for all partners
#[utoipa::path(post, path = "/api/rollovers/{name}", params(OurName), request_body = NewRollover,
    responses((status = 201, description = "It is durable, and the partners are being told", body = RolloverChanged)))]
pub async fn start_rollover(
    web: App,
    who: Who,
    Path(OurName { name }): Path<OurName>,
    Json(new): Json<NewRollover>,
) -> Answer<(StatusCode, Json<RolloverChanged>)> {
    let date = read_date(&new.activate)?;
    let key = given(new.fingerprint).map_or(NextKey::Generated, NextKey::Loaded);
    Ok((StatusCode::CREATED, order(&web, &who, &name, RolloverOrder::Start { date, key }).await?))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct RolloverDate {
    /// RFC 3339, a time from now such as `30d`, or `now`.
    #[schema(example = "30d")]
    activate: String,
}

/// Move the date of all partners that have none of their own
#[utoipa::path(patch, path = "/api/rollovers/{name}", params(OurName), request_body = RolloverDate,
    responses((status = 200, description = "It is moved", body = RolloverChanged)))]
pub async fn move_rollover(
    web: App,
    who: Who,
    Path(OurName { name }): Path<OurName>,
    Json(new): Json<RolloverDate>,
) -> Answer<Json<RolloverChanged>> {
    order(&web, &who, &name, RolloverOrder::MoveDate(read_date(&new.activate)?)).await
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct Forcing {
    /// Also change the key that signs for partners whose traffic this may stop.
    force: Option<bool>,
}

/// Call it off. The new key goes on decrypting
#[utoipa::path(delete, path = "/api/rollovers/{name}", params(OurName, Forcing),
    responses((status = 200, description = "It is called off", body = RolloverChanged)))]
pub async fn call_off_rollover(
    web: App,
    who: Who,
    Path(OurName { name }): Path<OurName>,
    Query(forcing): Query<Forcing>,
) -> Answer<Json<RolloverChanged>> {
    order(&web, &who, &name, RolloverOrder::End(Ending::CallOff { is_forced: forcing.force == Some(true) })).await
}

/// Make the new key ours for all partners. It is refused while the old one signs for any
#[utoipa::path(post, path = "/api/rollovers/{name}/finish", params(OurName, Forcing),
    responses((status = 200, description = "It is finished", body = RolloverChanged)))]
pub async fn finish_rollover(
    web: App,
    who: Who,
    Path(OurName { name }): Path<OurName>,
    Query(forcing): Query<Forcing>,
) -> Answer<Json<RolloverChanged>> {
    order(&web, &who, &name, RolloverOrder::End(Ending::Finish { is_forced: forcing.force == Some(true) })).await
}

/// Tell again all partners that have not answered
#[utoipa::path(post, path = "/api/rollovers/{name}/remind", params(OurName),
    responses((status = 200, description = "They are being told", body = RolloverChanged)))]
pub async fn remind_partners(
    web: App,
    who: Who,
    Path(OurName { name }): Path<OurName>,
) -> Answer<Json<RolloverChanged>> {
    order(&web, &who, &name, RolloverOrder::Remind).await
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
pub struct OurPartner {
    /// Our AS2 name.
    name: String,
    /// The partner's.
    partner: String,
}

/// It has at least one of these.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct RolloverPartnerChange {
    /// A date as at the start, `common` for that of the others, or `never` to hold the partner back.
    activate: Option<String>,
    /// You have told the partner yourself, or have its word that it has the certificate.
    mark: Option<Mark>,
    /// Tell it again.
    remind: Option<bool>,
}

/// Give one partner a date of its own, note its answer, or tell it again
#[utoipa::path(patch, path = "/api/rollovers/{name}/partners/{partner}", params(OurPartner),
    request_body = RolloverPartnerChange, responses((status = 200, description = "It is changed", body = RolloverChanged)))]
pub async fn change_rollover_partner(
    web: App,
    who: Who,
    Path(OurPartner { name, partner }): Path<OurPartner>,
    Json(wanted): Json<RolloverPartnerChange>,
) -> Answer<Json<RolloverChanged>> {
    let date = match wanted.activate.as_deref() {
        None => None,
        Some("common") => Some(PartnerDate::Common),
        Some("never") => Some(PartnerDate::HeldBack),
        Some(text) => Some(PartnerDate::Own(read_date(text)?)),
    };
    let change = PartnerChange { date, mark: wanted.mark, reminds: wanted.remind == Some(true) };
    if date.is_none() && change.mark.is_none() && !change.reminds {
        return Err(Problem::bad("give activate, mark or remind"));
    }
    order(&web, &who, &name, RolloverOrder::ChangePartner { partner, change }).await
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct Addressee {
    /// Without one, the text suits every partner that has the common date.
    partner: Option<String>,
}

/// The text and the certificate to send to a partner by hand
#[utoipa::path(get, path = "/api/rollovers/{name}/letter", params(OurName, Addressee),
    responses((status = 200, description = "It has no link", body = Letter)))]
pub async fn rollover_letter(
    web: App,
    who: Who,
    Path(OurName { name }): Path<OurName>,
    Query(addressee): Query<Addressee>,
) -> Answer<Json<Letter>> {
    Ok(Json(web.perform(&who, ShowRolloverLetter { us: name, partner: given(addressee.partner) }).await?))
}
