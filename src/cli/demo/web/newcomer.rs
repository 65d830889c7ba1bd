//! A new partner fills in the page of its invitation, as its browser would.

use super::partners::Partner;
use crate::{
    base::fault::{Cause, Result, refuse},
    cli::demo::START_PATIENCE,
};
use std::{
    io::{Read, Write},
    net::TcpStream,
    path::Path,
};
use url::Url;

/// `home` is that of the agent that plays the partner, and `as2_url` is where it listens.
pub fn enter_details(link: &str, partner: &Partner, home: &Path, as2_url: &str) -> Result<()> {
    let link =
        Url::parse(link).map_err(|error| Cause::BadParameter.because(format!("the invitation's link: {error}")))?;
    let certificate = std::fs::read(home.join(format!("pki/{}.crt", partner.short_name)))?;
    let entry = serde_json::json!({
        "as2_name": partner.name,
        "url": as2_url,
        "certificate": openssl::base64::encode_block(&certificate),
        "contact": partner.contact,
    });

    let body = entry.to_string();
    let request = format!(
        "POST /api/entry HTTP/1.1\r\nHost: {host}\r\nAuthorization: Bearer {secret}\r\nConnection: close\r\n\
         Content-Type: application/json\r\nContent-Length: {length}\r\n\r\n{body}",
        host = link.authority(),
        secret = link.fragment().unwrap_or_default(),
        length = body.len(),
    );
    let mut portal = TcpStream::connect(link.authority())?;
    portal.set_read_timeout(Some(START_PATIENCE))?;
    portal.write_all(request.as_bytes())?;

    let mut answer = String::new();
    portal.read_to_string(&mut answer)?;
    if !answer.starts_with("HTTP/1.1 204") {
        refuse!(
            BadParameter,
            "the demo's portal has refused {}: {}",
            partner.name,
            answer.lines().last().unwrap_or_default()
        );
    }
    Ok(())
}
