//! The known ways in which two programs come to digest different bytes.

use super::causes::{Fit, Slip, Step};
use crate::{
    base::stream::{Convert, read_bounded},
    protocol::mime::{self, BareEnds, Canonical, Headers},
};

/// An entity, or with no head a bare body.
pub struct Piece {
    pub headers: Headers,
    pub bytes: Vec<u8>,
    pub head_len: usize,
}

fn to_crlf(bytes: &[u8], ends: BareEnds) -> Vec<u8> {
    let mut out = Vec::new();
    let _ = Canonical::new(ends).convert(bytes, &mut out);
    out
}

fn to_lf(bytes: &[u8]) -> Vec<u8> {
    let is_kept = |at: &usize| bytes[*at] != b'\r' || bytes.get(at + 1) != Some(&b'\n');
    (0..bytes.len()).filter(is_kept).map(|at| bytes[at]).collect()
}

/// A head and a body that might have been digested in place of the piece's own.
type Form = (Vec<Step>, Vec<u8>, Vec<u8>);

impl Piece {
    fn with_encoding(&self, encoding: &str) -> Vec<u8> {
        let is_encoding = |name: &str| name.eq_ignore_ascii_case("Content-Transfer-Encoding");
        let change = |all: Headers, (name, value): (&str, &[u8])| {
            all.with(name, if is_encoding(name) { encoding.as_bytes() } else { value })
        };
        self.headers.iter().fold(Headers::default(), change).to_bytes()
    }

    /// `outer` are the HTTP headers.
    fn forms(&self, outer: &Headers) -> Vec<Form> {
        let (head, body) = self.bytes.split_at(self.head_len);
        let bare = (Slip::HeadersLeftOut, "without its MIME headers");
        let mut forms = vec![(Vec::new(), head.to_vec(), body.to_vec())];
        if head.is_empty() {
            let lists: [&[&str]; 3] = [
                &["Content-Type"],
                &["Content-Type", "Content-Disposition"],
                &["Content-Type", "Content-Transfer-Encoding", "Content-Disposition"],
            ];
            for names in lists {
                let value = |name: &str| outer.raw(name).or(name.ends_with("Encoding").then_some(b"binary"));
                let headers = names
                    .iter()
                    .filter_map(|name| Some((name, value(name)?)))
                    .fold(Headers::default(), |all, (name, value)| all.with(name, value));
                forms.push((
                    vec![(Slip::HeadersPutIn, "with the Content- headers of the HTTP request in front")],
                    headers.to_bytes(),
                    body.to_vec(),
                ));
            }
        } else {
            forms.push((vec![bare], Vec::new(), body.to_vec()));
        }

        let (step, encoding, bodies) = if self.headers.encoding() == "base64" {
            let decoded = mime::decoded(&mut &body[..], "base64")
                .ok()
                .and_then(|mut decoded| read_bounded(&mut decoded, body.len()).ok()?);
            ((Slip::Base64, "decoded, although it travelled as base64"), "binary", Vec::from_iter(decoded))
        } else {
            let lines =
                |width: usize| body.chunks(width).map(mime::base64).collect::<Vec<_>>().join("\r\n").into_bytes();
            (
                (Slip::Base64, "as base64 text, although it travelled as bytes"),
                "base64",
                vec![lines(57), lines(48), mime::base64(body).into_bytes()],
            )
        };
        for body in bodies {
            if head.is_empty() {
                forms.push((vec![step], Vec::new(), body));
            } else {
                forms
                    .extend([head.to_vec(), self.with_encoding(encoding)].map(|head| (vec![step], head, body.clone())));
                forms.push((vec![step, bare], Vec::new(), body));
            }
        }
        forms
    }

    /// Every way to bytes which `fits` accepts. It is asked about 100 times at most.
    pub fn search(&self, outer: &Headers, fits: &dyn Fn(&[&[u8]]) -> bool) -> Vec<Fit> {
        let mut found = Vec::new();
        for (steps, head, body) in self.forms(outer) {
            if fits(&[&head, &body]) {
                found.push(steps);
                continue;
            }
            let last_steps = [trailing_line_end(&head, &body, fits), converted_line_ends(&head, &body, fits)];
            found.extend(last_steps.into_iter().flatten().map(|last| [&steps[..], &[last]].concat()));
        }
        found
    }
}

fn trailing_line_end(head: &[u8], body: &[u8], fits: &dyn Fn(&[&[u8]]) -> bool) -> Option<Step> {
    if fits(&[head, body, b"\r\n"]) || fits(&[head, body, b"\n"]) {
        return Some((Slip::TrailingLineEnd, "with one more line end after it"));
    }
    let shorter = body.strip_suffix(b"\r\n").or(body.strip_suffix(b"\n"))?;
    fits(&[head, shorter]).then_some((Slip::TrailingLineEnd, "without its last line end"))
}

fn converted_line_ends(head: &[u8], body: &[u8], fits: &dyn Fn(&[&[u8]]) -> bool) -> Option<Step> {
    let crlf_head = to_crlf(head, BareEnds::Lf);
    if fits(&[&crlf_head, &to_crlf(body, BareEnds::Lf)]) || fits(&[&crlf_head, body]) {
        return Some((Slip::LineEnds, "with CRLF where it has bare LF"));
    }
    if fits(&[&crlf_head, &to_crlf(body, BareEnds::CrAndLf)]) {
        return Some((Slip::LineEnds, "with CRLF where it has bare CR"));
    }
    let lf_head = to_lf(head);
    let lf_body = to_lf(body);
    (fits(&[head, &lf_body]) || fits(&[&lf_head, &lf_body]) || fits(&[&lf_head, body]))
        .then_some((Slip::LineEnds, "with bare LF where it has CRLF"))
}
