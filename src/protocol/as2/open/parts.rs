//! A multipart payload: several documents, or one part of the protocol that is packed as if it were one.

use super::{Hints, Pass, Relabel, deferred, recognise};
use crate::{
    base::{
        fault::{Result, refuse},
        stream::Window,
    },
    protocol::mime::{self, Head, Headers, MediaType, Multipart},
};
use std::io::{BufRead, Write};

const NOT_ALONE: &str = "a signature, an envelope, an MDN or a certificate exchange is packed beside other parts; \
                         if it is meant as a document, it needs a file name of its own";

/// A Content-ID in the form that is compared.
fn content_id_key(id: &str) -> &str {
    let id = id.trim().trim_matches(['<', '>']);
    id.strip_prefix("cid:").unwrap_or(id)
}

/// The type that a multipart which starts with these two parts should have had.
fn true_type(first: &Headers, second: &Headers) -> Option<&'static str> {
    let media = second.media_type().filter(|_| recognise::own_name(second).is_none())?;
    let starts_with_words =
        first.file_name().is_none() && first.media_type().is_none_or(|media| media.essence.starts_with("text/"));

    if recognise::is_signature(&media) {
        Some("multipart/signed")
    } else if recognise::is_mdn_fields(&media) && starts_with_words {
        Some("multipart/report")
    } else {
        None
    }
}

/// Reads as far as the second part's headers.
fn find_true_type(body: &mut dyn BufRead, boundary: &str, limit: usize) -> Result<Option<&'static str>> {
    let mut parts = Multipart::new(body, Some(boundary))?;
    let mut heads = Vec::new();
    while heads.len() < 2 && parts.next_part()? {
        heads.push(Head::take(&mut Window::new(&mut parts), limit)?);
    }
    let [first, second] = &heads[..] else { return Ok(None) };
    Ok(true_type(first, second))
}

impl<S: Write> Pass<'_, S> {
    pub(super) fn parts(&mut self, media: &MediaType, body: &mut dyn BufRead) -> Result<()> {
        let limits = self.policy.limits;
        if self.nesting >= limits.mime_depth {
            refuse!(MalformedMime, "multiparts are nested more than {} deep (--max-mime-depth)", limits.mime_depth);
        }
        let boundary = media.parameter("boundary");
        let start = media.parameter("start").map(content_id_key);
        // The `start` of an inner multipart counts only if that multipart is itself the root.
        let decides_root = self.root == self.documents.len();
        let mut parts = Multipart::new(body, boundary)?;
        let mut first = Headers::default();
        let mut count = 0;

        while parts.next_part()? {
            if self.has_protocol_part {
                // What would follow lies outside that part's signature, and an MDN delivers nothing.
                self.seen.report = None;
                refuse!(MalformedMime, "{NOT_ALONE}");
            }
            let mut part = Window::new(&mut parts);
            let headers = Head::take(&mut part, limits.header_size)?;
            count += 1;

            if count == 1 {
                first = headers.clone();
            } else if count == 2
                && self.nesting == 0
                && let Some(essence) = true_type(&first, &headers)
            {
                return self.read_again_as(essence, boundary.unwrap_or_default());
            }
            let is_start = start.is_some() && headers.get("Content-ID").as_deref().map(content_id_key) == start;
            if is_start && decides_root {
                self.root = self.documents.len();
            }

            self.nesting += 1;
            let result = self.part(&headers, &mut part);
            self.nesting -= 1;
            result?;
        }

        if count == 0 {
            refuse!(MalformedMime, "the {} has no parts", media.essence);
        }
        Ok(())
    }

    fn part(&mut self, headers: &Headers, encoded: &mut dyn BufRead) -> Result<()> {
        let mut decoded = mime::decoded(encoded, &headers.encoding())?;
        let mut content = Window::new(&mut decoded);
        let role = self.role(headers, &mut content)?;

        let is_protocol = role.is_protocol();
        if is_protocol && !self.documents.is_empty() {
            refuse!(MalformedMime, "{NOT_ALONE}");
        }
        self.read_as(role, headers, &mut content)?;
        self.has_protocol_part |= is_protocol;
        Ok(())
    }

    /// Takes a document that looks like a multipart body, unless it turns out to be signed or an MDN.
    pub(super) fn suspect(&mut self, headers: &Headers, boundary: &str, body: &mut dyn BufRead) -> Result<()> {
        let limit = self.policy.limits.header_size;
        let mut found = None;
        let written = self.document_seen_by(headers, body, |content| {
            // A document need not be good MIME.
            let look = find_true_type(content, boundary, limit).map(|essence| found = essence);
            deferred(look).map(drop)
        });
        let written = deferred(written)?;

        match found {
            Some(_) if self.nesting > 0 => refuse!(MalformedMime, "{NOT_ALONE}"),
            Some(essence) => self.read_again_as(essence, boundary),
            None => self.check_requirement().and(written),
        }
    }

    /// Ends this pass, and has the next one read the payload under the Content-Type that it should have had.
    fn read_again_as(&mut self, essence: &str, boundary: &str) -> Result<()> {
        let relabel = Relabel {
            layers: self.seen.layers.len(),
            content_type: format!("{essence}; boundary={}", mime::quoted(boundary)),
        };
        if self.hints.relabel.is_none() {
            self.retry = Some(Hints { relabel: Some(relabel), ..self.hints.clone() });
        }
        refuse!(MalformedMime, "a {essence} came under another Content-Type")
    }
}
