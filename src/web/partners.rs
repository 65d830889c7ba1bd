//! Pairs and keys, and partners as a whole.

mod form;
mod read_only;
pub mod schema;
mod settings;
pub mod sheet;
pub mod whole;

use super::{
    App, Web,
    access::Who,
    forms::{self, KeyForm, PairForm},
    messages::given,
    problem::{Answer, Problem},
};
use crate::{
    language::values,
    model::{Hold, PartnershipId},
    operations::{
        AnswerOffer, Diagnose, Diagnosis, EditPartners, KeyRow, ListKeys, ListPairs, PairRow, PartnerEdit, Release,
        ShowCertificate,
    },
    rollover,
};
use axum::{
    Json,
    extract::{Path, Query},
    http::{StatusCode, header},
    response::IntoResponse,
};
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
pub struct Place {
    /// The AS2 name of the sender.
    from: String,
    /// That of the receiver.
    to: String,
}

impl Place {
    pub fn names(self) -> PartnershipId {
        PartnershipId { from: self.from, to: self.to }
    }
}

impl Web {
    async fn edit(&self, who: &Who, edits: Vec<PartnerEdit>) -> Answer<StatusCode> {
        if !edits.is_empty() {
            let shown: Vec<_> = edits.iter().map(|edit| forms::show(edit, self.agent.config.home())).collect();
            self.perform(who, EditPartners::new(edits, shown.join("; "))).await?;
        }
        Ok(StatusCode::NO_CONTENT)
    }

    /// Reading a form may take the processor's time, or look at folders.
    async fn read_form<T: Send + 'static>(
        &self,
        read: impl FnOnce(&std::path::Path) -> Answer<T> + Send + 'static,
    ) -> Answer<T> {
        self.blocking(move |agent| Ok(read(agent.config.home()))).await?
    }
}

/// The pairs; each is one direction between two AS2 names
#[utoipa::path(get, path = "/api/pairs", responses((status = 200, description = "All", body = Vec<PairRow>)))]
pub async fn list_pairs(web: App, who: Who) -> Answer<Json<Vec<PairRow>>> {
    Ok(Json(web.perform(&who, ListPairs).await?))
}

/// Add or replace a pair, for good
#[utoipa::path(put, path = "/api/pairs/{from}/{to}", params(Place), responses((status = 204, description = "It is stored and in force")))]
pub async fn put_pair(web: App, who: Who, Path(place): Path<Place>, Json(form): Json<PairForm>) -> Answer<StatusCode> {
    let edit = web.read_form(move |home| form.edit(place.names(), home)).await?;
    web.edit(&who, vec![edit]).await
}

/// Remove a pair, for good. Its keys stay
#[utoipa::path(delete, path = "/api/pairs/{from}/{to}", params(Place), responses((status = 204, description = "It is gone")))]
pub async fn remove_pair(web: App, who: Who, Path(place): Path<Place>) -> Answer<StatusCode> {
    web.edit(&who, vec![PartnerEdit::RemovePair(place.names())]).await
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct HoldTerms {
    /// When the sends go on by themselves: RFC 3339, or a time from now such as `2h`.
    until: Option<String>,
    reason: Option<String>,
}

/// Pause a pair's sends
#[utoipa::path(put, path = "/api/pairs/{from}/{to}/hold", params(Place, HoldTerms), responses((status = 204, description = "It is held")))]
pub async fn hold(web: App, who: Who, Path(place): Path<Place>, Query(terms): Query<HoldTerms>) -> Answer<StatusCode> {
    let until = given(terms.until).map(|text| values::future_time(&text)).transpose();
    let until = until.map_err(|complaint| Problem::in_field("until", complaint))?;
    web.perform(&who, Hold { names: place.names(), until, reason: given(terms.reason) }).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Let them go on
#[utoipa::path(delete, path = "/api/pairs/{from}/{to}/hold", params(Place), responses((status = 204, description = "It is not held")))]
pub async fn release(web: App, who: Who, Path(place): Path<Place>) -> Answer<StatusCode> {
    web.perform(&who, Release(place.names())).await?;
    Ok(StatusCode::NO_CONTENT)
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Tests {
    /// Also send five small text files.
    send: Option<bool>,
}

/// Test the way to a partner, step by step
#[utoipa::path(post, path = "/api/pairs/{from}/{to}/doctor", params(Place, Tests),
    responses((status = 200, description = "The steps, whether or not one failed", body = Diagnosis)))]
pub async fn doctor(
    web: App,
    who: Who,
    Path(place): Path<Place>,
    Query(tests): Query<Tests>,
) -> Answer<Json<Diagnosis>> {
    Ok(Json(web.perform(&who, Diagnose { names: place.names(), sends_tests: tests.send == Some(true) }).await?))
}

/// Our keys, the partners' certificates, and their offers
#[utoipa::path(get, path = "/api/keys", responses((status = 200, description = "All", body = Vec<KeyRow>)))]
pub async fn list_keys(web: App, who: Who) -> Answer<Json<Vec<KeyRow>>> {
    Ok(Json(web.perform(&who, ListKeys).await?))
}

/// A certificate with its chain. No private key leaves by the API
#[utoipa::path(get, path = "/api/keys/{fingerprint}",
    responses((status = 200, description = "PEM", body = String, content_type = "application/x-pem-file")))]
pub async fn certificate(web: App, who: Who, Path(fingerprint): Path<String>) -> Answer<impl IntoResponse> {
    let pem = web.perform(&who, ShowCertificate { fingerprint: fingerprint.clone() }).await?;
    let disposition = format!("attachment; filename=\"{}.crt\"", &fingerprint[..16]);
    Ok(([(header::CONTENT_TYPE, "application/x-pem-file".to_owned()), (header::CONTENT_DISPOSITION, disposition)], pem))
}

/// Trust a partner's certificate, for good. `from` is our name
#[utoipa::path(post, path = "/api/pairs/{from}/{to}/keys", params(Place), responses((status = 204, description = "It is stored and in force")))]
pub async fn add_key(web: App, who: Who, Path(place): Path<Place>, Json(form): Json<KeyForm>) -> Answer<StatusCode> {
    let edit = web.read_form(move |_| form.edit(place.names())).await?;
    web.edit(&who, vec![edit]).await
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
pub struct KeyPlace {
    /// As `GET /api/keys` gives it, as are the others.
    from: String,
    to: String,
    fingerprint: String,
}

/// Stop trusting a partner's certificate, for good
#[utoipa::path(delete, path = "/api/pairs/{from}/{to}/keys/{fingerprint}", params(KeyPlace), responses((status = 204, description = "It is gone")))]
pub async fn remove_key(
    web: App,
    who: Who,
    Path(KeyPlace { from, to, fingerprint }): Path<KeyPlace>,
) -> Answer<StatusCode> {
    web.edit(&who, vec![PartnerEdit::RemoveCertificate { names: PartnershipId { from, to }, fingerprint }]).await
}

#[derive(Deserialize, ToSchema)]
pub struct Decision {
    accept: bool,
}

/// Accept or reject a certificate that the partner has offered
#[utoipa::path(post, path = "/api/pairs/{from}/{to}/offers/{fingerprint}", params(KeyPlace), responses((status = 204, description = "The partner will be told")))]
pub async fn decide_key(
    web: App,
    who: Who,
    Path(KeyPlace { from, to, fingerprint }): Path<KeyPlace>,
    Json(decision): Json<Decision>,
) -> Answer<StatusCode> {
    if fingerprint.len() != 64 {
        return Err(Problem::missing("no offer has that fingerprint"));
    }
    let decision = rollover::Decision { accepts: decision.accept, fingerprint, reason: None, is_our_offer: false };
    web.perform(&who, AnswerOffer { names: PartnershipId { from, to }, decision }).await?;
    Ok(StatusCode::NO_CONTENT)
}
