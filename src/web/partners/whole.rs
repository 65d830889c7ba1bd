//! `/api/partners`: a partner as one thing, with typed fields.

use super::{
    form::{PartnerForm, Submitted},
    read_only::ReadOnly,
    settings::{Receiving, Sending},
};
use crate::{
    base::{fault::Cause, text},
    model::{PartnerId, Party},
    operations::{
        ChangePartner, HoldRow, ListPartners, PartnerCertificate, PartnerDetails, PartnerName, PartnerRow,
        Precondition, RemovePartner, RemovedPartner, Revision, ShowPartner, Time,
    },
    registry::risks::Warning,
    web::{
        App, Web,
        access::Who,
        problem::{Answer, Problem},
    },
};
use axum::{
    Json,
    extract::{Path, Query},
    http::{HeaderMap, StatusCode, header},
    response::{IntoResponse, Response},
};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::{IntoParams, ToSchema};

const USUAL_PAGE: usize = 100;
const LARGEST_PAGE: usize = 1000;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
pub struct Names {
    /// Our AS2 name.
    from: String,
    /// The partner's.
    to: String,
}

fn party(name: &str) -> Answer<Party> {
    Party::parse(name).map_err(Problem::bad)
}

impl Names {
    fn id(&self) -> Answer<PartnerId> {
        Ok(PartnerId { name: party(&self.to)?, us: party(&self.from)? })
    }
}

fn named(id: &PartnerId) -> PartnerName {
    PartnerName::new(id.name.clone(), Some(id.us.clone()))
}

/// Our name and the partner's, as they stand in a path.
fn path_of(id: &PartnerId) -> String {
    format!("{}/{}", utf8_percent_encode(&id.us, NON_ALPHANUMERIC), utf8_percent_encode(&id.name, NON_ALPHANUMERIC))
}

/// Both names in hex, so that it needs no escaping.
fn cursor_of(id: &PartnerId) -> String {
    format!("{}-{}", text::hex(id.us.as_bytes()), text::hex(id.name.as_bytes()))
}

fn read_cursor(cursor: &str) -> Option<PartnerId> {
    let read = |hex: &str| {
        let character = |at| u8::from_str_radix(hex.get(at..at + 2)?, 16).ok().map(char::from);
        Party::parse(&(0..hex.len()).step_by(2).map(character).collect::<Option<String>>()?).ok()
    };
    let (us, name) = cursor.split_once('-')?;
    Some(PartnerId { name: read(name)?, us: read(us)? })
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Paging {
    /// Only those with this text in their name or in ours.
    search: Option<String>,
    /// Only those that fail, are held, or have a certificate that expires within 30 days.
    attention: Option<bool>,
    /// The `next` of the page before.
    cursor: Option<String>,
    #[param(minimum = 1, maximum = 1000, default = 100)]
    limit: Option<usize>,
}

#[derive(Serialize, ToSchema)]
pub struct PartnerPage {
    partners: Vec<PartnerRow>,
    /// The cursor for the next page, unless this is the last.
    next: Option<String>,
    /// How many there are on all pages.
    total: usize,
}

/// The partners, in the order of their names
#[utoipa::path(get, path = "/api/partners", params(Paging), responses((status = 200, description = "A page", body = PartnerPage)))]
pub async fn list_partners(web: App, who: Who, Query(paging): Query<Paging>) -> Answer<Json<PartnerPage>> {
    let limit = paging.limit.unwrap_or(USUAL_PAGE);
    if !(1..=LARGEST_PAGE).contains(&limit) {
        return Err(Problem::bad(format!("limit: expected 1 to {LARGEST_PAGE}")));
    }
    let after = match &paging.cursor {
        Some(cursor) => Some(read_cursor(cursor).ok_or_else(|| Problem::bad("cursor: it is no page's next"))?),
        None => None,
    };

    let needs_attention = paging.attention == Some(true);
    let request = ListPartners { after, limit: Some(limit), search: paging.search, needs_attention };
    let list = web.perform(&who, request).await?;
    let next = list.next.map(|id| cursor_of(&id));
    Ok(Json(PartnerPage { partners: list.partners, next, total: list.total }))
}

#[derive(Serialize, ToSchema)]
pub struct Partner {
    #[serde(flatten)]
    summary: PartnerRow,
    /// Where we ask for asynchronous receipts.
    receipt_url: Option<String>,
    /// How many seconds the archive keeps its exchanges.
    keep: f64,
    /// Null if we do not send to it.
    sending: Option<Sending>,
    /// Null if we do not receive from it.
    receiving: Option<Receiving>,
    /// The SFTP folder or the bucket that we fetch its files from.
    pull: Option<String>,
    certificates: Vec<PartnerCertificate>,
    /// What `check` warns of.
    risks: Vec<String>,
    /// The same in plain words, and certificates that are out of date.
    warnings: Vec<Warning>,
    hold: Option<HoldRow>,
    /// The end of the maintenance window that it is in.
    paused_until: Option<Time>,
    /// By this, a change that sends the read-only fields back shows that they are as they were read.
    reading: String,
}

fn entity_tag(revision: &Revision) -> [(header::HeaderName, String); 1] {
    [(header::ETAG, format!("\"{}\"", revision.0))]
}

fn answer_with(details: PartnerDetails) -> Response {
    (entity_tag(&details.revision), Json(partner_of(details))).into_response()
}

fn partner_of(details: PartnerDetails) -> Partner {
    let sending = details.sending.as_ref().map(|pair| {
        let mut sending = Sending::of(&pair.given);
        sending.origins.insert("url".to_owned(), pair.provenance.to_string());
        sending
    });
    let receiving = details.receiving.as_ref().map(|pair| {
        let mut receiving = Receiving::of(&pair.given);
        receiving.origins.insert("inbox".to_owned(), pair.provenance.to_string());
        receiving
    });

    let mut partner = Partner {
        summary: details.row,
        receipt_url: details.sending.and_then(|pair| pair.mdn_url),
        sending,
        receiving,
        pull: details.pull,
        certificates: details.certificates,
        risks: details.risks,
        warnings: details.warnings,
        hold: details.hold,
        paused_until: details.paused_until,
        keep: details.keep.as_secs_f64(),
        reading: String::new(),
    };
    partner.reading = ReadOnly::of(&json!(partner)).digest();
    partner
}

/// One partner, with the settings in force
#[utoipa::path(get, path = "/api/partners/{from}/{to}", params(Names),
    responses((status = 200, description = "The partner", body = Partner, headers(("ETag" = String, description = "For If-Match")))))]
pub async fn show_partner(web: App, who: Who, Path(names): Path<Names>) -> Answer<Response> {
    Ok(answer_with(web.perform(&who, ShowPartner(named(&names.id()?))).await?))
}

/// A weak tag never matches, as RFC 9110 section 13.1.1 has it.
fn precondition(headers: &HeaderMap) -> Precondition {
    let values = headers.get_all(header::IF_MATCH).iter().map(|value| value.to_str().unwrap_or_default());
    let tags: Vec<_> = values.flat_map(|value| value.split(',')).map(str::trim).collect();

    match tags[..] {
        [] if headers.get(header::IF_NONE_MATCH).is_some_and(|value| value == "*") => Precondition::Absent,
        [] => Precondition::None,
        ["*"] => Precondition::Present,
        _ => Precondition::At(tags.iter().map(|tag| Revision(tag.trim_matches('"').to_owned())).collect()),
    }
}

impl Web {
    async fn request_of(&self, form: PartnerForm, id: PartnerId, precondition: Precondition) -> Answer<ChangePartner> {
        self.read_form(move |home| form.request(id, precondition, home)).await
    }
}

/// Add a partner, for good
#[utoipa::path(post, path = "/api/partners", request_body = PartnerForm,
    responses((status = 201, description = "It is stored and in force", body = Partner,
        headers(("ETag" = String, description = "For If-Match"), ("Location" = String, description = "Its own path")))))]
pub async fn create_partner(web: App, who: Who, Json(submitted): Json<Submitted>) -> Answer<Response> {
    submitted.check_against(None)?;
    let form = submitted.form;
    let name = form.name.as_deref().ok_or_else(|| Problem::bad("a new partner needs a name").at("name"))?;
    let name = party(name).map_err(|problem| problem.at("name"))?;
    let us = match &form.us {
        Some(us) => party(us).map_err(|problem| problem.at("as"))?,
        None => {
            let only = web.agent.config.get().partners().our_only_name();
            only.map_err(|_| Problem::in_field("as", "give our AS2 name, since we do not have exactly one"))?
        }
    };
    if name == us {
        return Err(Problem::in_field("name", "it is the same as ours; give the partner's"));
    }
    let id = PartnerId { name, us };

    let request = web.request_of(form, id.clone(), Precondition::Absent).await?;
    match web.perform(&who, request).await {
        Err(fault) if fault.cause == Cause::Stale => return Err(Problem::conflict(fault).at("name")),
        outcome => outcome?,
    }
    let details = web.perform(&who, ShowPartner(named(&id))).await?;
    Ok((StatusCode::CREATED, [(header::LOCATION, format!("/api/partners/{}", path_of(&id)))], answer_with(details))
        .into_response())
}

/// Change a partner, for good: all of it or nothing
#[utoipa::path(patch, path = "/api/partners/{from}/{to}", request_body = PartnerForm,
    params(Names, ("If-Match" = Option<String>, Header, description = "The ETag that the change is based on. Only `send`, `receive` and `keys` go without"),
        ("If-None-Match" = Option<String>, Header, description = "`*` makes the change fail if the partner exists")),
    responses(
        (status = 204, description = "It is stored and in force"),
        (status = 412, description = "The partner has changed since it was read", body = Problem),
        (status = 428, description = "If-Match is missing", body = Problem)))]
pub async fn patch_partner(
    web: App,
    who: Who,
    Path(names): Path<Names>,
    headers: HeaderMap,
    Json(submitted): Json<Submitted>,
) -> Answer<Response> {
    let id = names.id()?;
    let precondition = precondition(&headers);

    // A stale change is to be refused as that, whatever else has changed with the partner.
    let present = web.perform(&who, ShowPartner(named(&id))).await.ok();
    if precondition.holds_for(present.as_ref().map(|details| &details.revision)) {
        submitted.check_against(present.map(|details| json!(partner_of(details))).as_ref())?;
    }

    let request = web.request_of(submitted.form, id.clone(), precondition).await?;
    if !request.description.is_empty() || !matches!(request.precondition, Precondition::None) {
        web.perform(&who, request).await?;
    }

    // Pairs that are given whole need not make a partner of these names in this order.
    let revision = web.perform(&who, ShowPartner(named(&id))).await.ok().map(|details| details.revision);
    Ok((StatusCode::NO_CONTENT, revision.as_ref().map(entity_tag), ()).into_response())
}

/// Remove a partner, for good, with its certificates, its queue and its hold
#[utoipa::path(delete, path = "/api/partners/{from}/{to}",
    params(Names, ("If-Match" = Option<String>, Header, description = "The ETag that the removal is based on")),
    responses(
        (status = 200, description = "What has become of it", body = RemovedPartner),
        (status = 412, description = "The partner has changed since it was read", body = Problem)))]
pub async fn remove_partner(
    web: App,
    who: Who,
    Path(names): Path<Names>,
    headers: HeaderMap,
) -> Answer<Json<RemovedPartner>> {
    let request = RemovePartner { name: named(&names.id()?), precondition: precondition(&headers) };
    Ok(Json(web.perform(&who, request).await?))
}
