//! Header names as partners expect them: `AS2-From`, not `As2-From`.
//!
//! hyper writes exact spellings only from a map that it makes itself, when it parses a message. So
//! it is given a sample request to parse, once, and the resulting extensions go on what we send.

use crate::{base::log::lock, protocol::mime::Headers};
use http_body_util::Empty;
use hyper::{
    HeaderMap, Response,
    body::Bytes,
    header::{HeaderName, HeaderValue},
    http::Extensions,
};
use std::{
    collections::HashMap,
    convert::Infallible,
    sync::{LazyLock, Mutex},
};
use tokio::io::AsyncWriteExt;

/// The names that title case gets wrong.
const USUAL: [&str; 11] = [
    "P2P-Forwarded",
    "P2P-Via",
    "AS2-From",
    "AS2-To",
    "AS2-Version",
    "AS2-Product",
    "Message-ID",
    "MIME-Version",
    "EDIINT-Features",
    "WWW-Authenticate",
    "ETag",
];
const MAX_CACHED: usize = 256;

fn is_title_case(name: &str) -> bool {
    name.split('-').all(|part| {
        part.bytes()
            .enumerate()
            .all(|(at, byte)| if at == 0 { !byte.is_ascii_lowercase() } else { !byte.is_ascii_uppercase() })
    })
}

/// Headers as hyper takes them.
pub struct Spelt {
    pub fields: HeaderMap,
    /// These make hyper spell the names as they were given.
    pub extensions: Extensions,
}

pub async fn spell(headers: &Headers) -> Spelt {
    static CACHE: LazyLock<Mutex<HashMap<Vec<String>, Extensions>>> = LazyLock::new(Mutex::default);

    let valid = |(name, value)| Some((HeaderName::try_from(name).ok()?, HeaderValue::from_bytes(value).ok()?));
    let fields = headers.iter().filter_map(valid).collect();
    let names = headers.iter().map(|(name, _)| name);
    let unusual: Vec<String> =
        names.filter(|name| !USUAL.contains(name) && !is_title_case(name)).map(str::to_owned).collect();
    if let Some(known) = lock(&CACHE).get(&unusual) {
        return Spelt { fields, extensions: known.clone() };
    }

    let names = USUAL.into_iter().chain(unusual.iter().map(String::as_str));
    let extensions = learn(names.map(|name| format!("{name}: x\r\n")).collect()).await;
    let mut cache = lock(&CACHE);
    if cache.len() < MAX_CACHED {
        cache.insert(unusual, extensions.clone());
    }
    Spelt { fields, extensions }
}

async fn learn(fields: String) -> Extensions {
    let sample = format!("GET / HTTP/1.0\r\n{fields}\r\n");
    let (mut near, far) = tokio::io::duplex(sample.len() + 1024);
    let _ = near.write_all(sample.as_bytes()).await;
    let found = Mutex::new(Extensions::new());
    let service = hyper::service::service_fn(|request: hyper::Request<hyper::body::Incoming>| {
        *lock(&found) = request.into_parts().0.extensions;
        std::future::ready(Ok::<_, Infallible>(Response::new(Empty::<Bytes>::new())))
    });
    let mut builder = hyper::server::conn::http1::Builder::new();
    let _ = builder
        .preserve_header_case(true)
        .keep_alive(false)
        .serve_connection(hyper_util::rt::TokioIo::new(far), service)
        .await;
    std::mem::take(&mut *lock(&found))
}

/// A name that hyper has put in lower case, as it is commonly written.
pub fn usual(name: &str) -> String {
    let known = USUAL.into_iter().find(|usual| usual.eq_ignore_ascii_case(name));
    let mut starts_word = true;
    let letter = |c: char| if std::mem::replace(&mut starts_word, c == '-') { c.to_ascii_uppercase() } else { c };
    known.map_or_else(|| name.chars().map(letter).collect(), str::to_owned)
}

/// Received fields. hyper gives their names in lower case.
pub fn read(map: &HeaderMap) -> Headers {
    map.iter().fold(Headers::default(), |headers, (name, value)| headers.with(name.as_str(), value.as_bytes()))
}
