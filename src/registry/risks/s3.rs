//! Settings for S3 that cannot work, or that give documents away.

use super::is_loopback;
use crate::model::settings::S3Settings;

pub fn s3_in_the_clear(settings: &S3Settings) -> Option<String> {
    let endpoint = settings.endpoint.as_ref().filter(|url| url.scheme() == "http" && !is_loopback(url))?;
    Some(format!("documents travel in the clear to the S3 server {endpoint}; use https://"))
}

pub(super) fn risks(settings: &S3Settings) -> impl Iterator<Item = String> {
    let has_half_a_key = settings.key_id.is_some() != settings.secret.is_some();
    let of_key = has_half_a_key.then(|| "--s3-key-id and --s3-secret go together, so no bucket can be used".to_owned());
    of_key.into_iter().chain(s3_in_the_clear(settings))
}
