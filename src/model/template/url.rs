//! A URL with fields in its path or its query. Its scheme, host and port are never filled, so a login stays with its site.

use super::{Template, Values};
use crate::{model::address::Parsed, protocol::cms::algorithms::Digest};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use url::Url;

const IN_A_QUERY: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~').remove(b'@');
/// These further characters mean nothing within a segment.
const IN_A_PATH: &AsciiSet = &IN_A_QUERY.remove(b'+').remove(b',').remove(b'=').remove(b':').remove(b'(').remove(b')');

pub struct UrlTemplate<'a> {
    url: &'a Url,
    path: Template,
    query: Template,
}

/// Parsing a URL has encoded these. Setting its path or its query encodes them again where they stay.
fn as_written(part: &str) -> String {
    part.replace("%7B", "{").replace("%7D", "}").replace("%20", " ")
}

impl<'a> UrlTemplate<'a> {
    pub fn of(url: &'a Url) -> UrlTemplate<'a> {
        let query = url.query().unwrap_or_default().replace("%20", " ");
        UrlTemplate { url, path: Template::of(&as_written(url.path())), query: Template::of(&query) }
    }

    pub fn parts(&self) -> [&Template; 2] {
        [&self.path, &self.query]
    }

    pub fn check(&self) -> Parsed<()> {
        if self.url.host_str().is_some_and(|host| host.contains('{')) {
            return Err("only a URL's path and query can have fields, and not its host".to_owned());
        }
        self.parts().into_iter().try_for_each(Template::check_for_sending)
    }

    pub fn digests(&self) -> Vec<Digest> {
        self.parts().into_iter().flat_map(Template::digests).collect()
    }

    /// A value can add no segment or parameter, and take none away.
    pub fn fill(&self, values: &Values) -> Url {
        let in_path = |value: &str| {
            // Even encoded, one or two dots would be a step in the path.
            let is_step = matches!(value, "." | "..");
            if is_step { value.replace('.', "_") } else { utf8_percent_encode(value, IN_A_PATH).to_string() }
        };
        let in_query = |value: &str| utf8_percent_encode(value, IN_A_QUERY).to_string();

        let mut url = self.url.clone();
        url.set_path(&self.path.fill(values, in_path));
        if self.url.query().is_some() {
            url.set_query(Some(&self.query.fill(values, in_query)));
        }
        url
    }

    /// The text of a URL with the fields of its path in braces, as they were written.
    pub fn shown(url: &Url) -> String {
        let path = UrlTemplate::of(url).path;
        if path.fields().next().is_none() && path.words().next().is_none() {
            return url.to_string();
        }
        url.as_str().replacen(url.path(), &url.path().replace("%7B", "{").replace("%7D", "}"), 1)
    }
}
