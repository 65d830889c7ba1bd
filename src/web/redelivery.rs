//! Delivering received messages again.

use super::{App, access::Who, messages::Search, problem::Answer};
use crate::operations::{MessageDetails, Redeliver, Redelivered, Selection};
use axum::{
    Json,
    extract::{Path, Query},
};

/// Put a received message through routes and hooks again, or release one that is set aside
#[utoipa::path(post, path = "/api/messages/{id}/redeliver",
    responses((status = 200, description = "Its documents are in their inbox, or stored for their queue", body = MessageDetails)))]
pub async fn redeliver(web: App, who: Who, Path(id): Path<i64>) -> Answer<Json<MessageDetails>> {
    web.on_message(&who, Redeliver(Selection::One(id.into()))).await?;
    web.details(&who, id).await
}

/// Put the received messages that match through routes and hooks again. Without `limit`, that is all of them
#[utoipa::path(post, path = "/api/redeliveries", params(Search),
    responses((status = 200, description = "What has become of each, also where some have failed", body = Redelivered)))]
pub async fn redeliver_matching(web: App, who: Who, Query(search): Query<Search>) -> Answer<Json<Redelivered>> {
    Ok(Json(web.perform(&who, Redeliver(Selection::Matching(search.into_filter()?))).await?))
}
