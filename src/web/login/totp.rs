//! Setting up a second factor. Both steps take the password, so a login that was left open cannot do it.

use super::Login;
use crate::{
    access::{self, Confirmation, NewLogin},
    base::fault::Fault,
    web::{App, listeners::Link, problem::Answer},
};
use axum::{Extension, Json, http::HeaderMap, response::IntoResponse};
use qrcode::{Color, QrCode};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

#[derive(Deserialize, ToSchema)]
pub struct TotpRequest {
    name: String,
    password: String,
}

#[derive(Serialize, ToSchema)]
pub struct TotpOffer {
    /// The key for the authenticator app, in base32.
    secret: String,
    /// The same as an `otpauth://` URL.
    url: String,
    /// The URL's QR code, a text for each row, in which 1 is dark.
    qr: Vec<String>,
    /// Whether the user has a second factor already, so that the next step needs `current_code`.
    replaces: bool,
}

#[derive(Deserialize, ToSchema)]
pub struct TotpEnrolment {
    name: String,
    password: String,
    /// As it was offered.
    secret: String,
    /// A code that the app has made from it.
    code: String,
    /// A code or a recovery code of the second factor that is being replaced.
    current_code: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct Enrolled {
    login: Login,
    /// Each is good once in place of a code. They are not shown again.
    recovery_codes: Vec<String>,
}

fn qr_rows(text: &str) -> Answer<Vec<String>> {
    let code = QrCode::new(text).map_err(Fault::internal)?;
    let digit = |module: &Color| if *module == Color::Dark { '1' } else { '0' };
    Ok(code.to_colors().chunks(code.width()).map(|row| row.iter().map(digit).collect()).collect())
}

/// Get a key for an authenticator app
#[utoipa::path(post, path = "/api/login/totp",
    responses((status = 200, description = "Nothing has changed yet", body = TotpOffer)))]
pub async fn offer_totp(
    web: App,
    Extension(link): Extension<Link>,
    Json(TotpRequest { name, password }): Json<TotpRequest>,
) -> Answer<Json<TotpOffer>> {
    let given = access::Credentials { name, password, code: None, address: link.peer.ip() };
    let offer = web.with_password(move |logins, settings| logins.offer_second_factor(&given, settings)).await?;
    Ok(Json(TotpOffer { qr: qr_rows(&offer.url)?, secret: offer.secret, url: offer.url, replaces: offer.replaces }))
}

/// Make the key the user's second factor, and log in
#[utoipa::path(put, path = "/api/login/totp",
    responses((status = 200, description = "The cookie is set, and the user's other logins have ended", body = Enrolled)))]
pub async fn enrol_totp(
    web: App,
    Extension(link): Extension<Link>,
    headers: HeaderMap,
    Json(TotpEnrolment { name, password, secret, code, current_code }): Json<TotpEnrolment>,
) -> Answer<impl IntoResponse> {
    let given = access::Credentials { name, password, code: current_code, address: link.peer.ip() };
    let confirmation = Confirmation { secret, code };
    let enrolled = web.with_password(move |logins, settings| logins.enrol(&given, &confirmation, settings));

    let (NewLogin { visitor, cookie }, recovery_codes) = enrolled.await?;
    Ok((web.login_cookie(&link, &headers, &cookie), Json(Enrolled { login: visitor.into(), recovery_codes })))
}
