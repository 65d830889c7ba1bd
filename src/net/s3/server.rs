//! Which server has the buckets, and the URL of a request to it.

use super::{Variables, failure::fault};
use crate::{
    base::fault::{Result, refuse},
    model::settings::{S3Settings, s3},
};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use url::Url;

const USUAL_REGION: &str = "us-east-1";
const LONGEST_KEY: usize = 1024;

/// What a signature takes as it is. All else is escaped.
const IN_QUERY: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');
const IN_PATH: &AsciiSet = &IN_QUERY.remove(b'/');

pub(super) struct Server {
    /// `None` for AWS itself.
    endpoint: Option<Url>,
    pub region: String,
}

pub(super) fn escaped_key(key: &str) -> String {
    utf8_percent_encode(key, IN_PATH).to_string()
}

impl Server {
    pub fn of(settings: &S3Settings, variable: Variables) -> Result<Server> {
        let first_set = |names: [&'static str; 2]| names.into_iter().find_map(|name| Some((name, variable(name)?)));

        let endpoint = match (&settings.endpoint, first_set(["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL"])) {
            (Some(endpoint), _) => Some(endpoint.clone()),
            (None, Some((name, text))) => Some(s3::endpoint(&text).map_err(|why| fault(format!("{name}: {why}")))?),
            (None, None) => None,
        };
        let region = match (&settings.region, first_set(["AWS_REGION", "AWS_DEFAULT_REGION"])) {
            (Some(region), _) => region.clone(),
            (None, Some((name, text))) => {
                s3::check_region(&text).map_err(|why| fault(format!("{name}: {why}")))?;
                text
            }
            (None, None) => USUAL_REGION.to_owned(),
        };
        Ok(Server { endpoint, region })
    }

    pub fn is_aws(&self) -> bool {
        let Some(endpoint) = &self.endpoint else { return true };
        let host = endpoint.host_str().unwrap_or_default();
        [".amazonaws.com", ".amazonaws.com.cn", ".api.aws"].iter().any(|domain| host.ends_with(domain))
    }

    pub fn aws_domain(&self) -> &'static str {
        if self.region.starts_with("cn-") { "amazonaws.com.cn" } else { "amazonaws.com" }
    }

    /// At AWS the bucket is part of the host's name, unless no certificate could match that.
    pub fn url_of_bucket(&self, bucket: &str) -> String {
        let is_label = bucket.bytes().all(|byte| byte.is_ascii_lowercase() || byte.is_ascii_digit() || byte == b'-');
        match &self.endpoint {
            Some(endpoint) => format!("{}/{bucket}", endpoint.as_str().trim_end_matches('/')),
            None if is_label => format!("https://{bucket}.s3.{}.{}", self.region, self.aws_domain()),
            None => format!("https://s3.{}.{}/{bucket}", self.region, self.aws_domain()),
        }
    }

    /// With an empty key, the request is about the bucket.
    pub fn url(&self, bucket: &str, key: &str, query: &[(&str, String)]) -> Result<Url> {
        // A URL would lose these steps, and so lead to another object.
        if key.split('/').chain([bucket]).any(|step| matches!(step, "." | "..")) {
            refuse!(BadParameter, "s3://{bucket}/{key} cannot be used, since a step of its path is . or ..");
        }
        if key.len() > LONGEST_KEY {
            refuse!(BadParameter, "s3://{bucket}/{key} cannot be used, since a key has at most {LONGEST_KEY} bytes");
        }

        let mut text = self.url_of_bucket(bucket);
        if !key.is_empty() {
            text = format!("{text}/{}", escaped_key(key));
        }
        for (index, (name, value)) in query.iter().enumerate() {
            let mark = if index == 0 { '?' } else { '&' };
            text = format!("{text}{mark}{name}={}", utf8_percent_encode(value, IN_QUERY));
        }
        Url::parse(&text).map_err(|error| fault(format!("the bucket {bucket} has no URL: {error}")))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    fn aws(region: &str) -> Server {
        Server { endpoint: None, region: region.to_owned() }
    }

    #[test]
    fn at_aws_a_bucket_is_in_the_host_unless_it_has_dots() {
        let url = |region, bucket| aws(region).url(bucket, "in/a b+c", &[]).unwrap().to_string();

        assert_eq!(url("eu-west-1", "edi"), "https://edi.s3.eu-west-1.amazonaws.com/in/a%20b%2Bc");
        assert_eq!(url("eu-west-1", "edi.acme"), "https://s3.eu-west-1.amazonaws.com/edi.acme/in/a%20b%2Bc");
        assert_eq!(url("cn-north-1", "edi"), "https://edi.s3.cn-north-1.amazonaws.com.cn/in/a%20b%2Bc");
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_url_leads_to_its_key_or_is_refused(key in r"[a./%2e?#\\ é+]{1,12}") {
            if let Ok(url) = aws("us-east-1").url("edi", &key, &[]) {
                let path = percent_encoding::percent_decode_str(url.path()).decode_utf8().unwrap();
                prop_assert_eq!(&path[1..], key);
            }
        }
    }
}
