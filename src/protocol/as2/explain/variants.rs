//! The known ways in which two programs come to digest different bytes.

use super::causes::{Difference, Fit};
use crate::{
    base::fault::Slip,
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
struct Form {
    differences: Fit,
    head: Vec<u8>,
    body: Vec<u8>,
}

impl Form {
    fn new(differences: &[Difference], head: &[u8], body: &[u8]) -> Form {
        Form { differences: differences.to_vec(), head: head.to_vec(), body: body.to_vec() }
    }
}

/// The lists of HTTP headers that receivers have been seen to put in front of a plain message.
const ADDED_HEADERS: [&[&str]; 3] = [
    &["Content-Type"],
    &["Content-Type", "Content-Disposition"],
    &["Content-Type", "Content-Transfer-Encoding", "Content-Disposition"],
];

fn added_head(outer: &Headers, names: &[&str]) -> Vec<u8> {
    let mut headers = Headers::default();
    for name in names {
        match outer.raw(name) {
            Some(value) => headers.push(name, value),
            None if *name == "Content-Transfer-Encoding" => headers.push(name, "binary"),
            None => {}
        }
    }
    headers.to_bytes()
}

/// A body in the transfer encoding that it did not travel in.
struct Recoded {
    difference: Difference,
    encoding: &'static str,
    bodies: Vec<Vec<u8>>,
}

impl Recoded {
    fn decoded(body: &[u8]) -> Recoded {
        let decode = || read_bounded(&mut mime::decoded(&mut &*body, "base64").ok()?, body.len()).ok()?;
        Recoded {
            difference: Slip::Base64.shows_as("decoded, although it travelled as base64"),
            encoding: "binary",
            bodies: Vec::from_iter(decode()),
        }
    }

    fn encoded(body: &[u8]) -> Recoded {
        let lines = |width: usize| body.chunks(width).map(mime::base64).collect::<Vec<_>>().join("\r\n").into_bytes();
        Recoded {
            difference: Slip::Base64.shows_as("as base64 text, although it travelled as bytes"),
            encoding: "base64",
            bodies: vec![lines(57), lines(48), mime::base64(body).into_bytes()],
        }
    }
}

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
        let left_out = Slip::HeadersLeftOut.shows_as("without its MIME headers");
        let put_in = Slip::HeadersPutIn.shows_as("with the Content- headers of the HTTP request in front");

        let mut forms = vec![Form::new(&[], head, body)];
        if head.is_empty() {
            forms.extend(ADDED_HEADERS.map(|names| Form::new(&[put_in], &added_head(outer, names), body)));
        } else {
            forms.push(Form::new(&[left_out], &[], body));
        }

        let Recoded { difference, encoding, bodies } =
            if self.headers.encoding() == "base64" { Recoded::decoded(body) } else { Recoded::encoded(body) };
        for body in &bodies {
            forms.push(Form::new(&[difference], head, body));
            if !head.is_empty() {
                forms.push(Form::new(&[difference], &self.with_encoding(encoding), body));
                forms.push(Form::new(&[difference, left_out], &[], body));
            }
        }
        forms
    }

    /// Every way to bytes which `fits` accepts. It is asked about 100 times at most.
    pub fn search(&self, outer: &Headers, fits: &dyn Fn(&[&[u8]]) -> bool) -> Vec<Fit> {
        let mut found = Vec::new();
        for Form { differences, head, body } in self.forms(outer) {
            if fits(&[&head, &body]) {
                found.push(differences);
                continue;
            }
            let last_ones = [trailing_line_end(&head, &body, fits), converted_line_ends(&head, &body, fits)];
            found.extend(last_ones.into_iter().flatten().map(|last| [&differences[..], &[last]].concat()));
        }
        found
    }
}

fn trailing_line_end(head: &[u8], body: &[u8], fits: &dyn Fn(&[&[u8]]) -> bool) -> Option<Difference> {
    if fits(&[head, body, b"\r\n"]) || fits(&[head, body, b"\n"]) {
        return Some(Slip::TrailingLineEnd.shows_as("with one more line end after it"));
    }
    let shorter = body.strip_suffix(b"\r\n").or(body.strip_suffix(b"\n"))?;
    fits(&[head, shorter]).then_some(Slip::TrailingLineEnd.shows_as("without its last line end"))
}

fn converted_line_ends(head: &[u8], body: &[u8], fits: &dyn Fn(&[&[u8]]) -> bool) -> Option<Difference> {
    let crlf_head = to_crlf(head, BareEnds::Lf);
    if fits(&[&crlf_head, &to_crlf(body, BareEnds::Lf)]) || fits(&[&crlf_head, body]) {
        return Some(Slip::LineEnds.shows_as("with CRLF where it has bare LF"));
    }
    if fits(&[&crlf_head, &to_crlf(body, BareEnds::CrAndLf)]) {
        return Some(Slip::LineEnds.shows_as("with CRLF where it has bare CR"));
    }
    let lf_head = to_lf(head);
    let lf_body = to_lf(body);
    (fits(&[head, &lf_body]) || fits(&[&lf_head, &lf_body]) || fits(&[&lf_head, body]))
        .then_some(Slip::LineEnds.shows_as("with bare LF where it has CRLF"))
}
