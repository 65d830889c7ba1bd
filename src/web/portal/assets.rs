//! The portal's page. Of the console's files it gets only the pieces that pages are made of.

use crate::web::{
    assets::content_type,
    problem::{Answer, Problem},
};
use axum::{
    extract::Path,
    http::header,
    response::{Html, IntoResponse},
};

macro_rules! assets {
    ($($name:literal)*) => { &[$(($name, include_str!(concat!("../pages/", $name)))),*] };
}

const ASSETS: &[(&str, &str)] = assets!(
    "dom.js"
    "forms.css"
    "forms.js"
    "icon.svg"
    "onboarding.css"
    "onboarding.js"
    "portal-api.js"
    "portal-certificates.js"
    "portal-entry.js"
    "portal-tests.js"
    "portal.js"
    "style.css"
    "unsaved.js"
);

pub async fn page() -> Html<&'static str> {
    Html(include_str!("../pages/portal.html"))
}

pub async fn asset(Path(wanted): Path<String>) -> Answer<impl IntoResponse> {
    let found = ASSETS.iter().find(|(name, _)| *name == wanted);
    let (name, content) = found.ok_or_else(|| Problem::missing("there is no such file"))?;
    Ok(([(header::CONTENT_TYPE, content_type(name))], *content))
}
