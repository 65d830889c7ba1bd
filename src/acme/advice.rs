//! Asking the CA when it wants a certificate renewed (ARI, RFC 9773), as it does before it revokes many.

use super::{account::base64url, failure::Failure, server::Server};
use crate::{base::fault::Cause, net::issued::ServerIdentity};
use jiff::Timestamp;
use serde::Deserialize;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct RenewalInfo {
    suggested_window: Window,
}

#[derive(Deserialize)]
struct Window {
    start: Timestamp,
    end: Timestamp,
}

pub(super) struct Advice {
    pub renew_at: Timestamp,
    /// The CA's Retry-After.
    pub ask_again_at: Option<Timestamp>,
}

/// `None` for a certificate that does not name its issuer's key.
pub(super) fn certificate_id(identity: &ServerIdentity) -> Option<String> {
    let issuer_key = identity.leaf().authority_key_id()?;

    // It is the content of a DER integer, which begins with a zero where its first bit would be the sign.
    let mut serial = identity.leaf().serial_number().to_bn().ok()?.to_vec();
    if serial.first().is_none_or(|first| *first >= 0x80) {
        serial.insert(0, 0);
    }
    Some(format!("{}.{}", base64url(issuer_key.as_slice()), base64url(&serial)))
}

/// `None` if the CA gives no advice on this certificate.
pub(super) fn ask(server: &Server, identity: &ServerIdentity) -> Result<Option<Advice>, Failure> {
    let Some((mut url, id)) = server.directory()?.renewal_info.zip(certificate_id(identity)) else { return Ok(None) };
    if let Ok(mut path) = url.path_segments_mut() {
        path.pop_if_empty().push(&id);
    }

    let answer = server.get(&url)?;
    let Window { start, end } = answer.json::<RenewalInfo>()?.suggested_window;
    if end <= start {
        return Err(Cause::HttpStatus.because("its window ends before it starts").into());
    }

    // The moment is random, so that the CA's customers do not all come at once, and the same each time that we ask.
    let share = f64::from(openssl::sha::sha256(&identity.certificate.der)[0]) / 256.0;
    let renew_at = start.checked_add(end.duration_since(start).mul_f64(share)).unwrap_or(start);
    Ok(Some(Advice { renew_at, ask_again_at: answer.retry_at }))
}
