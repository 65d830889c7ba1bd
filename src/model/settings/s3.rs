//! The forms of the settings for S3, which the environment may give too.

use super::S3Settings;
use crate::model::{
    S3Address,
    address::{self, Parsed},
};
use url::Url;

pub fn endpoint(text: &str) -> Parsed<Url> {
    const FORM: &str = "expected the server alone, as in https://s3.example.com:9000, with no bucket and no login";

    let url = Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https")).ok_or(FORM)?;
    let has_login = !url.username().is_empty() || url.password().is_some();
    if has_login || url.path() != "/" || url.query().is_some() || url.fragment().is_some() {
        return Err(FORM.to_owned());
    }
    address::url(text)
}

pub fn check_region(text: &str) -> Parsed<()> {
    let is_name = text.len() <= 64 && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
    if is_name { Ok(()) } else { Err("expected a region such as eu-central-1".to_owned()) }
}

pub fn check_archive(text: &str) -> Parsed<()> {
    const LONGEST_PREFIX: usize = 800;

    let prefix = S3Address::parse(text)?.prefix;
    if prefix.contains('{') {
        return Err("the archive's prefix is no template".to_owned());
    }
    if prefix.len() > LONGEST_PREFIX {
        return Err(format!("the prefix may have {LONGEST_PREFIX} bytes"));
    }
    Ok(())
}

impl S3Settings {
    pub fn archive_address(&self) -> Option<S3Address> {
        S3Address::parse(self.archive.as_deref()?).ok()
    }
}
