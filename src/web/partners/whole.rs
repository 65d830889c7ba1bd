//! `/api/partners`: a partner as one thing, with typed fields.

use super::settings::{Receiving, Sending, given};
use crate::{
    base::{fault::Cause, text},
    language::{options, script::Statement, spell_inbox, values},
    model::{PartnerId, Party, address, settings::Given},
    operations::{
        ChangePartner, ListPartners, PartnerCertificate, PartnerDetails, PartnerFields, PartnerName, PartnerRow, Patch,
        Precondition, RemovePartner, RemovedPartner, Revision, ShowPartner,
    },
    web::{
        App, Web,
        access::Who,
        forms::{self, KeyForm, PairForm},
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
use std::collections::BTreeMap;
use utoipa::{IntoParams, ToSchema};

const USUAL_PAGE: usize = 100;
const LARGEST_PAGE: usize = 1000;

/// What `GET` gives besides, so that its answer may be sent back.
const READ_ONLY: [&str; 7] = ["last_received", "last_sent", "queued", "failing", "held", "certificates", "risks"];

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

    let list = web.perform(&who, ListPartners { after, limit: Some(limit), search: paging.search }).await?;
    let next = list.next.map(|id| cursor_of(&id));
    Ok(Json(PartnerPage { partners: list.partners, next, total: list.total }))
}

#[derive(Serialize, ToSchema)]
pub struct Partner {
    #[serde(flatten)]
    summary: PartnerRow,
    /// Where we ask for asynchronous receipts.
    receipt_url: Option<String>,
    /// Null if we do not send to it.
    sending: Option<Sending>,
    /// Null if we do not receive from it.
    receiving: Option<Receiving>,
    certificates: Vec<PartnerCertificate>,
    /// What `check` warns of.
    risks: Vec<String>,
}

fn entity_tag(revision: &Revision) -> [(header::HeaderName, String); 1] {
    [(header::ETAG, format!("\"{}\"", revision.0))]
}

fn answer_with(details: PartnerDetails) -> Response {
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

    let partner = Partner {
        summary: details.row,
        receipt_url: details.sending.and_then(|pair| pair.mdn_url),
        sending,
        receiving,
        certificates: details.certificates,
        risks: details.risks,
    };
    (entity_tag(&details.revision), Json(partner)).into_response()
}

/// One partner, with the settings in force
#[utoipa::path(get, path = "/api/partners/{from}/{to}", params(Names),
    responses((status = 200, description = "The partner", body = Partner, headers(("ETag" = String, description = "For If-Match")))))]
pub async fn show_partner(web: App, who: Who, Path(names): Path<Names>) -> Answer<Response> {
    Ok(answer_with(web.perform(&who, ShowPartner(named(&names.id()?))).await?))
}

/// What is left out stays as it is, and `null` clears a field. What `GET` gives may be sent back.
#[derive(Deserialize, ToSchema)]
pub struct PartnerForm {
    /// The partner's AS2 name, which a new one needs. It cannot be changed.
    name: Option<String>,
    /// Ours. It may be left out where we have one.
    #[serde(rename = "as")]
    us: Option<String>,
    /// Without one, we do not send to it. A login does not follow it to another scheme, host or port.
    #[serde(default, deserialize_with = "given")]
    url: Option<Option<String>>,
    #[serde(default, deserialize_with = "given")]
    receipt_url: Option<Option<String>>,
    /// Inside `inbox/`, or inside an inbox of the configuration file.
    #[serde(default, deserialize_with = "given")]
    inbox: Option<Option<String>>,
    #[serde(default, deserialize_with = "given")]
    contact: Option<Option<String>>,
    sending: Option<Sending>,
    receiving: Option<Receiving>,
    /// One more certificate of the partner's: PEM, or the base64 of a PEM, DER or PKCS#7 file.
    certificate: Option<String>,
    #[serde(default)]
    keys: Vec<KeyForm>,
    /// The whole pair from us to the partner, with option words, in place of the fields above.
    send: Option<PairForm>,
    /// The same for the pair back.
    receive: Option<PairForm>,
    #[serde(flatten)]
    #[schema(ignore)]
    others: BTreeMap<String, serde_json::Value>,
}

fn patch<T>(name: &str, field: Option<Option<String>>, read: impl Fn(&str) -> Result<T, String>) -> Answer<Patch<T>> {
    Ok(match field {
        None => Patch::Keep,
        Some(None) => Patch::Clear,
        Some(Some(text)) if text.trim().is_empty() => Patch::Clear,
        Some(Some(text)) if text.contains(char::is_control) => {
            return Err(Problem::bad(format!("{name}: it has a control character")));
        }
        Some(Some(text)) => {
            Patch::Set(read(text.trim()).map_err(|complaint| Problem::bad(format!("{name}: {complaint}")))?)
        }
    })
}

impl PartnerForm {
    fn take_fields(&mut self, home: &std::path::Path) -> Answer<PartnerFields> {
        let sending = self.sending.take().map(Sending::assignments).transpose();
        let receiving = self.receiving.take().map(Receiving::assignments).transpose();
        let read_inbox = |text: &str| values::location(text, home);

        Ok(PartnerFields {
            url: patch("url", self.url.take(), address::url)?,
            mdn_url: patch("receipt_url", self.receipt_url.take(), address::mdn_url)?,
            inbox: patch("inbox", self.inbox.take(), read_inbox)?,
            contact: patch("contact", self.contact.take(), |text| Ok(text.to_owned()))?,
            sending: sending.map_err(|complaint| Problem::bad(format!("sending.{complaint}")))?.unwrap_or_default(),
            receiving: receiving
                .map_err(|complaint| Problem::bad(format!("receiving.{complaint}")))?
                .unwrap_or_default(),
        })
    }

    fn check_names(&self, id: &PartnerId) -> Answer<()> {
        if let Some(name) = self.others.keys().find(|name| !READ_ONLY.contains(&name.as_str())) {
            return Err(Problem::bad(format!("a partner has no field {name}")));
        }
        let differs = |given: &Option<String>, own: &str| given.as_deref().is_some_and(|given| given != own);
        if differs(&self.name, &id.name) || differs(&self.us, &id.us) {
            return Err(Problem::bad("a partner's names cannot be changed; add it anew"));
        }
        Ok(())
    }

    fn request(mut self, id: PartnerId, precondition: Precondition, home: &std::path::Path) -> Answer<ChangePartner> {
        self.check_names(&id)?;
        let fields = self.take_fields(home)?;

        let has_fields = fields != PartnerFields::default() || matches!(precondition, Precondition::Absent);
        if has_fields && (self.send.is_some() || self.receive.is_some()) {
            return Err(Problem::bad(
                "send and receive replace whole pairs, and do not go with a partner's own fields",
            ));
        }
        if (has_fields || self.certificate.is_some()) && matches!(precondition, Precondition::None) {
            let advice = "a change needs If-Match, with the ETag of the partner as it was read";
            return Err(Problem::new(StatusCode::PRECONDITION_REQUIRED, advice));
        }

        let mut edits = Vec::new();
        for (names, form) in id.directions().into_iter().zip([self.send, self.receive]) {
            if let Some(form) = form {
                edits.push(form.edit(names, home)?);
            }
        }
        for form in self.certificate.map(KeyForm::of_certificate).into_iter().chain(self.keys) {
            edits.push(form.edit(id.outbound())?);
        }

        let mut deeds = Vec::from_iter(has_fields.then(|| describe(&id, &fields, home)));
        deeds.extend(edits.iter().map(|edit| forms::show(edit, home)));
        Ok(ChangePartner::new(id, precondition, fields, edits, deeds.join("; ")))
    }
}

/// Much as the `addpartner` that gives these fields, with their secrets masked.
fn describe(id: &PartnerId, fields: &PartnerFields, home: &std::path::Path) -> String {
    fn word<T>(option: &str, patch: &Patch<T>, show: impl Fn(&T) -> String) -> Option<String> {
        match patch {
            Patch::Keep => None,
            Patch::Clear => Some(format!("{option}-")),
            Patch::Set(value) => Some(format!("{option}={}", show(value))),
        }
    }

    let mut words = vec!["addpartner".to_owned(), str::to_owned(&id.name), format!("--as={}", &*id.us)];
    words.extend(word("--url", &fields.url, address::show_url));
    words.extend(word("--receipt-url", &fields.mdn_url, address::show_url));
    words.extend(word("--inbox", &fields.inbox, |inbox| spell_inbox(inbox, home)));
    words.extend(word("--contact", &fields.contact, String::clone));
    for assignment in fields.sending.iter().chain(&fields.receiving) {
        words.extend(options::words_of(&Given::from(assignment.clone()).masked(), home));
    }
    Statement::from_words(words).show()
}

/// A weak tag never matches, as RFC 9110 section 13.1.1 has it.
fn precondition(headers: &HeaderMap) -> Precondition {
    let values = headers.get_all(header::IF_MATCH).iter().map(|value| value.to_str().unwrap_or_default());
    let tags: Vec<_> = values.flat_map(|value| value.split(',')).map(str::trim).collect();

    match tags[..] {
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
#[utoipa::path(post, path = "/api/partners",
    responses((status = 201, description = "It is stored and in force", body = Partner,
        headers(("ETag" = String, description = "For If-Match"), ("Location" = String, description = "Its own path")))))]
pub async fn create_partner(web: App, who: Who, Json(form): Json<PartnerForm>) -> Answer<Response> {
    let name = party(form.name.as_deref().ok_or_else(|| Problem::bad("a new partner needs a name"))?)?;
    let us = match &form.us {
        Some(us) => party(us)?,
        None => {
            let only = web.agent.config.get().partners().our_only_name();
            only.map_err(|_| Problem::bad("as: give our AS2 name, since we do not have exactly one"))?
        }
    };
    if name == us {
        return Err(Problem::bad("name and as are the same"));
    }
    let id = PartnerId { name, us };

    let request = web.request_of(form, id.clone(), Precondition::Absent).await?;
    match web.perform(&who, request).await {
        Err(fault) if fault.cause == Cause::Stale => return Err(Problem::conflict(fault)),
        outcome => outcome?,
    }
    let details = web.perform(&who, ShowPartner(named(&id))).await?;
    Ok((StatusCode::CREATED, [(header::LOCATION, format!("/api/partners/{}", path_of(&id)))], answer_with(details))
        .into_response())
}

/// Change a partner, for good: all of it or nothing
#[utoipa::path(patch, path = "/api/partners/{from}/{to}",
    params(Names, ("If-Match" = Option<String>, Header, description = "The ETag that the change is based on. Only `send`, `receive` and `keys` go without")),
    responses(
        (status = 204, description = "It is stored and in force"),
        (status = 412, description = "The partner has changed since it was read", body = Problem),
        (status = 428, description = "If-Match is missing", body = Problem)))]
pub async fn patch_partner(
    web: App,
    who: Who,
    Path(names): Path<Names>,
    headers: HeaderMap,
    Json(form): Json<PartnerForm>,
) -> Answer<Response> {
    let id = names.id()?;
    let request = web.request_of(form, id.clone(), precondition(&headers)).await?;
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
