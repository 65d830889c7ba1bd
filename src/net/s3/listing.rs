//! The objects that lie directly under a prefix, a page at a time.

use super::{
    Bucket, Object,
    failure::fault,
    request::{Action, Request},
};
use crate::{
    base::{fault::Result, xml::Element},
    protocol::mime::Headers,
};
use hyper::Method;
use jiff::Timestamp;
use percent_encoding::percent_decode_str;

pub struct Page {
    pub objects: Vec<Object>,
    /// What the next page is asked for with. `None` on the last.
    pub next: Option<String>,
}

impl Bucket {
    /// `prefix` is empty, or ends in a slash.
    pub fn list(&self, prefix: &str, page: Option<&str>) -> Result<Page> {
        // A key may have characters that XML cannot carry, so keys are asked for as in a URL.
        let mut request = Request::new(Action::List, Method::GET, "")
            .query("list-type", 2)
            .query("delimiter", "/")
            .query("encoding-type", "url")
            .query("prefix", prefix);
        if let Some(token) = page {
            request = request.query("continuation-token", token);
        }

        let document = self.document(self.send(request)?, "ListBucketResult")?;
        let goes_on = |read: &Page| read.next.is_none() || read.next.as_deref() != page;
        let read = Page::read(&document).filter(goes_on);
        read.ok_or_else(|| fault(format!("cannot list {}: the server's answer makes no sense", self.url_of(prefix))))
    }
}

impl Page {
    fn read(document: &Element) -> Option<Page> {
        let is_encoded = document.find("EncodingType") == Some("url");
        let objects = document.all("Contents").map(|entry| object_of(entry, is_encoded)).collect::<Option<_>>()?;

        let next = match document.find("IsTruncated") {
            Some("true") => Some(document.find("NextContinuationToken")?.to_owned()),
            _ => None,
        };
        Some(Page { objects, next })
    }
}

fn object_of(entry: &Element, is_encoded: bool) -> Option<Object> {
    let key = entry.find("Key")?;
    let key = match is_encoded {
        true => percent_decode_str(&key.replace('+', " ")).decode_utf8_lossy().into_owned(),
        false => key.to_owned(),
    };
    let modified: Timestamp = entry.find("LastModified")?.parse().ok()?;

    Some(Object {
        key,
        size: entry.find("Size")?.parse().ok()?,
        modified: Timestamp::from_second(modified.as_second()).ok()?,
        etag: entry.find("ETag").unwrap_or_default().trim_matches('"').to_owned(),
        headers: Headers::default(),
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    fn page_with(key: &str, end: &str) -> Option<Page> {
        let xml = format!(
            "<ListBucketResult><EncodingType>url</EncodingType><Contents><Key>{key}</Key><Size>7</Size>\
             <LastModified>2026-01-31T23:57:31.751Z</LastModified><ETag>&#34;ab&#34;</ETag></Contents>{end}\
             </ListBucketResult>"
        );
        Page::read(&Element::parse(xml.as_bytes()).unwrap())
    }

    #[test]
    fn a_page_that_is_cut_short_must_say_how_to_go_on() {
        assert!(page_with("a", "<IsTruncated>true</IsTruncated>").is_none());
        assert!(page_with("a", "<IsTruncated>false</IsTruncated>").unwrap().next.is_none());
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn any_key_comes_back(key in "[ -~é\\x01\\n]{1,20}") {
            let encoded: String = url::form_urlencoded::byte_serialize(key.as_bytes()).collect();
            let page = page_with(&encoded, "").unwrap();
            prop_assert_eq!((&page.objects[0].key, &*page.objects[0].etag), (&key, "ab"));
        }
    }
}
