//! Pairs and keys.

use super::{
    App, Web,
    access::Who,
    command,
    forms::{KeyForm, PairForm, PartnerForm, WebEdit},
    problem::{Answer, Problem},
    shaped,
    shapes::{Diagnosis, Key, Pair},
};
use crate::{
    language::script::Statement,
    model::{PartnershipId, Provenance},
};
use axum::{
    Extension, Json,
    extract::{Path, Query},
    http::{StatusCode, header},
    response::IntoResponse,
};
use serde::Deserialize;
use serde_json::Value;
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
    async fn edit(&self, who: Who, edits: Vec<WebEdit>) -> Answer<StatusCode> {
        let action =
            edits.iter().map(|edit| edit.show(self.agent.context.config.home())).collect::<Vec<_>>().join("; ");
        if !edits.is_empty() {
            let fill = |draft: &mut crate::registry::Draft| edits.into_iter().try_for_each(|edit| edit.add_to(draft));
            self.act(who, action, move |agent| Ok(agent.edit(Provenance::Web, fill)?)).await?;
        }
        Ok(StatusCode::NO_CONTENT)
    }

    /// A command of the form `VERB FROM TO [OPTION...]`.
    async fn on_pair(
        &self,
        who: Who,
        verb: &str,
        Place { from, to }: Place,
        options: impl IntoIterator<Item = String>,
    ) -> Answer<Value> {
        let words: Vec<_> = [verb.to_owned(), from, to].into_iter().chain(options).collect();
        let action = Statement::from_words(words.clone()).show();
        self.act(who, action, move |agent| Ok(command(agent, &words.iter().map(String::as_str).collect::<Vec<_>>())?))
            .await
    }
}

/// The pairs; each is one direction between two AS2 names
#[utoipa::path(get, path = "/api/pairs", responses((status = 200, description = "All", body = Vec<Pair>)))]
pub async fn list_pairs(web: App) -> Answer<Json<Vec<Pair>>> {
    web.look(|agent| shaped(command(agent, &["listpairs"])?).map(Json)).await
}

/// Add or replace a pair, for good
#[utoipa::path(put, path = "/api/pairs/{from}/{to}", params(Place), responses((status = 204, description = "It is stored and in force")))]
pub async fn put_pair(
    web: App,
    Extension(who): Extension<Who>,
    Path(place): Path<Place>,
    Json(form): Json<PairForm>,
) -> Answer<StatusCode> {
    let edit = web.look(move |agent| form.edit(place.names(), agent.context.config.home())).await?;
    web.edit(who, vec![edit]).await
}

/// Add or change a partner, for good: all of it or nothing. `from` is our name
#[utoipa::path(patch, path = "/api/partners/{from}/{to}", params(Place), responses((status = 204, description = "It is stored and in force")))]
pub async fn patch_partner(
    web: App,
    Extension(who): Extension<Who>,
    Path(place): Path<Place>,
    Json(form): Json<PartnerForm>,
) -> Answer<StatusCode> {
    let edits = web.look(move |agent| form.edits(place.names(), agent.context.config.home())).await?;
    web.edit(who, edits).await
}

/// Remove a pair, for good. Its keys stay
#[utoipa::path(delete, path = "/api/pairs/{from}/{to}", params(Place), responses((status = 204, description = "It is gone")))]
pub async fn remove_pair(web: App, Extension(who): Extension<Who>, Path(place): Path<Place>) -> Answer<StatusCode> {
    web.edit(who, vec![WebEdit::RemovePair(place.names())]).await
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
pub async fn hold(
    web: App,
    Extension(who): Extension<Who>,
    Path(place): Path<Place>,
    Query(terms): Query<HoldTerms>,
) -> Answer<StatusCode> {
    let mut options = Vec::new();
    options.extend(terms.until.map(|until| format!("--until={until}")));
    options.extend(terms.reason.map(|reason| format!("--reason={reason}")));
    web.on_pair(who, "hold", place, options).await.map(|_| StatusCode::NO_CONTENT)
}

/// Let them go on
#[utoipa::path(delete, path = "/api/pairs/{from}/{to}/hold", params(Place), responses((status = 204, description = "It is not held")))]
pub async fn release(web: App, Extension(who): Extension<Who>, Path(place): Path<Place>) -> Answer<StatusCode> {
    web.on_pair(who, "release", place, None).await.map(|_| StatusCode::NO_CONTENT)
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
    Extension(who): Extension<Who>,
    Path(place): Path<Place>,
    Query(tests): Query<Tests>,
) -> Answer<Json<Diagnosis>> {
    shaped(web.on_pair(who, "doctor", place, (tests.send == Some(true)).then(|| "--send".to_owned())).await?).map(Json)
}

/// Our keys, the partners' certificates, and their offers
#[utoipa::path(get, path = "/api/keys", responses((status = 200, description = "All", body = Vec<Key>)))]
pub async fn list_keys(web: App) -> Answer<Json<Vec<Key>>> {
    web.look(|agent| shaped(command(agent, &["listkeys"])?).map(Json)).await
}

/// A certificate with its chain. No private key leaves by the API
#[utoipa::path(get, path = "/api/keys/{fingerprint}",
    responses((status = 200, description = "PEM", body = String, content_type = "application/x-pem-file")))]
pub async fn certificate(web: App, Path(fingerprint): Path<String>) -> Answer<impl IntoResponse> {
    let config = web.agent.context.config.get();
    let found =
        config.keys.iter().map(|(.., key)| &key.certificate).find(|certificate| certificate.fingerprint == fingerprint);
    let pem = found.ok_or_else(|| Problem::missing("no certificate has that fingerprint"))?.chain_pem();
    let disposition = format!("attachment; filename=\"{}.crt\"", &fingerprint[..16]);
    Ok(([(header::CONTENT_TYPE, "application/x-pem-file".to_owned()), (header::CONTENT_DISPOSITION, disposition)], pem))
}

/// Trust a partner's certificate, for good. `from` is our name
#[utoipa::path(post, path = "/api/pairs/{from}/{to}/keys", params(Place), responses((status = 204, description = "It is stored and in force")))]
pub async fn add_key(
    web: App,
    Extension(who): Extension<Who>,
    Path(place): Path<Place>,
    Json(form): Json<KeyForm>,
) -> Answer<StatusCode> {
    let edit = web.look(move |_| form.edit(place.names())).await?;
    web.edit(who, vec![edit]).await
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
    Extension(who): Extension<Who>,
    Path(KeyPlace { from, to, fingerprint }): Path<KeyPlace>,
) -> Answer<StatusCode> {
    web.edit(who, vec![WebEdit::RemoveCertificate { names: PartnershipId { from, to }, fingerprint }]).await
}

#[derive(Deserialize, ToSchema)]
pub struct Decision {
    accept: bool,
}

/// Accept or reject a certificate that the partner has offered
#[utoipa::path(post, path = "/api/pairs/{from}/{to}/offers/{fingerprint}", params(KeyPlace), responses((status = 204, description = "The partner will be told")))]
pub async fn decide_key(
    web: App,
    Extension(who): Extension<Who>,
    Path(KeyPlace { from, to, fingerprint }): Path<KeyPlace>,
    Json(decision): Json<Decision>,
) -> Answer<StatusCode> {
    if fingerprint.len() != 64 {
        return Err(Problem::missing("no offer has that fingerprint"));
    }
    let verb = if decision.accept { "acceptkey" } else { "rejectkey" };
    web.on_pair(who, verb, Place { from, to }, Some(format!("--fingerprint={fingerprint}")))
        .await
        .map(|_| StatusCode::NO_CONTENT)
}
