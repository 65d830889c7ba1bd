//! Partners to and from CSV.

use crate::{
    base::csv,
    language::sheet,
    operations::{ExportPartners, ImportPartners, ImportedPartners, LARGEST_SHEET, SheetSource},
    web::{
        App,
        access::Who,
        downloads::attachment,
        problem::{Answer, Problem},
    },
};
use axum::{
    Json,
    body::Body,
    extract::Query,
    http::{StatusCode, Uri},
    response::Response,
};
use serde::Deserialize;
use std::time::Duration;
use utoipa::IntoParams;

const UPLOAD_PATIENCE: Duration = Duration::from_secs(120);

/// All partners, with what has been given for each. Secrets are masked
#[utoipa::path(get, path = "/api/partners.csv",
    responses((status = 200, description = "A row for each", body = String, content_type = "text/csv")))]
pub async fn export_partners(web: App, who: Who, uri: Uri) -> Answer<Response> {
    let partners = web.perform(&who, ExportPartners).await?;
    web.note_export(&who, &uri).await?;

    let lines = web.blocking(move |_| Ok(csv::BYTE_ORDER_MARK.to_owned() + &sheet::write(&partners))).await?;
    Ok(attachment("partners.csv", "text/csv; charset=utf-8", lines.into()))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct ImportTerms {
    /// Save nothing, and list all that would change and all errors.
    preview: Option<bool>,
    /// The `digest` of a preview. The import fails unless it makes the very same changes.
    digest: Option<String>,
}

/// Add and change partners from CSV, for good: all rows or none
#[utoipa::path(post, path = "/api/partners.csv", params(ImportTerms), request_body(content = String, content_type = "text/csv"),
    responses(
        (status = 200, description = "What has changed, or would", body = ImportedPartners),
        (status = 412, description = "The changes are not those of the preview", body = Problem)))]
pub async fn import_partners(
    web: App,
    who: Who,
    Query(terms): Query<ImportTerms>,
    body: Body,
) -> Answer<Json<ImportedPartners>> {
    let _transfer = web.transfer()?;
    let is_preview = terms.preview == Some(true);
    let source = SheetSource::Upload(receive(body).await?);

    let request = ImportPartners { source, read: sheet::read, is_preview, previewed: terms.digest };
    let imported = web.perform(&who, request).await?;
    match imported.errors.first() {
        Some(first) if !is_preview => {
            let count = imported.errors.len();
            Err(Problem::bad(format!("nothing is saved, since the file has {count} error(s); the first is in {first}")))
        }
        _ => Ok(Json(imported)),
    }
}

async fn receive(body: Body) -> Answer<Vec<u8>> {
    let too_slow = |_| Problem::new(StatusCode::REQUEST_TIMEOUT, "the file came too slowly");
    let too_large = |_| {
        let complaint = format!("the file broke off, or is larger than {} MiB", LARGEST_SHEET >> 20);
        Problem::new(StatusCode::PAYLOAD_TOO_LARGE, complaint)
    };
    let content = tokio::time::timeout(UPLOAD_PATIENCE, axum::body::to_bytes(body, LARGEST_SHEET)).await;
    Ok(content.map_err(too_slow)?.map_err(too_large)?.into())
}
