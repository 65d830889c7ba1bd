//! The MICs that partners take of an unsigned payload alone, without its MIME headers.

use super::Mic;
use crate::{
    base::{fault::Result, stream::Convert},
    protocol::{
        cms::algorithms::{Digest, Hashers, Hashes},
        mime::{BareEnds, Canonical, Headers},
    },
};
use std::io;

/// What is done to a decoded payload before it is digested.
#[derive(Clone, Copy)]
pub struct Form {
    converts: Option<BareEnds>,
    drops_leading_lines: bool,
}

impl Form {
    const OPENAS2_BINARY: Form = Form { converts: None, drops_leading_lines: true };
    const OPENAS2_TEXT: Form = Form { converts: Some(BareEnds::CrAndLf), drops_leading_lines: true };

    /// The simplest first.
    const ALL: [Form; 5] = [
        Form { converts: None, drops_leading_lines: false },
        Form { converts: Some(BareEnds::Lf), drops_leading_lines: false },
        Form { converts: Some(BareEnds::CrAndLf), drops_leading_lines: false },
        Form::OPENAS2_BINARY,
        Form::OPENAS2_TEXT,
    ];

    /// What OpenAS2 does to a payload with these headers.
    pub fn of_openas2(headers: &Headers) -> Form {
        if matches!(&*headers.encoding(), "" | "binary") { Form::OPENAS2_BINARY } else { Form::OPENAS2_TEXT }
    }

    pub fn describe(self) -> &'static str {
        match self {
            Form { converts: Some(_), .. } => "with its line ends turned into CRLF",
            Form { drops_leading_lines: true, .. } => "without its MIME headers and its leading empty lines",
            _ => "without its MIME headers",
        }
    }
}

/// The digest of a payload in one form.
pub struct FormHasher {
    hashers: Hashers,
    canonical: Option<Canonical>,
    is_dropping: bool,
    /// A leading CR that may be half of a line end.
    holds_cr: bool,
}

impl FormHasher {
    pub fn new(form: Form, digest: Digest) -> Result<FormHasher> {
        Ok(FormHasher {
            hashers: Hashers::new([digest])?,
            canonical: form.converts.map(Canonical::new),
            is_dropping: form.drops_leading_lines,
            holds_cr: false,
        })
    }

    pub fn update(&mut self, block: &[u8]) -> io::Result<()> {
        let mut converted = Vec::new();
        let mut bytes = block;
        if let Some(canonical) = &mut self.canonical {
            canonical.convert(block, &mut converted)?;
            bytes = &converted;
        }

        while self.is_dropping {
            match (self.holds_cr, bytes) {
                (_, []) => return Ok(()),
                (false, [b'\r', rest @ ..]) | (true, [b'\n', rest @ ..]) => {
                    self.holds_cr = !self.holds_cr;
                    bytes = rest;
                }
                _ => self.stop_dropping()?,
            }
        }
        Ok(self.hashers.update(bytes)?)
    }

    fn stop_dropping(&mut self) -> Result<()> {
        self.is_dropping = false;
        if std::mem::take(&mut self.holds_cr) {
            self.hashers.update(b"\r")?;
        }
        Ok(())
    }

    pub fn finish(mut self) -> Result<Hashes> {
        self.stop_dropping()?;
        self.hashers.finish()
    }
}

/// Finds the form of a payload that a MIC was taken of.
pub struct FormFinder<'a> {
    mic: &'a Mic,
    hashers: Vec<FormHasher>,
}

impl<'a> FormFinder<'a> {
    pub fn new(mic: &'a Mic) -> Result<FormFinder<'a>> {
        let hashers = Form::ALL.into_iter().map(|form| FormHasher::new(form, mic.digest)).collect::<Result<_>>()?;
        Ok(FormFinder { mic, hashers })
    }

    pub fn update(&mut self, block: &[u8]) -> io::Result<()> {
        self.hashers.iter_mut().try_for_each(|hasher| hasher.update(block))
    }

    pub fn finish(self) -> Result<Option<Form>> {
        for (form, hasher) in Form::ALL.into_iter().zip(self.hashers) {
            if hasher.finish()?.get(self.mic.digest) == Some(&self.mic.value) {
                return Ok(Some(form));
            }
        }
        Ok(None)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn leading_lines_are_dropped_at_any_block_size(text in "(\r\n|\r|\n|a){0,6}", block in 1..5usize) {
            let mut hasher = FormHasher::new(Form::OPENAS2_BINARY, Digest::Sha256).unwrap();
            text.as_bytes().chunks(block).try_for_each(|bytes| hasher.update(bytes)).unwrap();

            let expected = openssl::sha::sha256(text.trim_start_matches("\r\n").as_bytes());
            let hashes = hasher.finish().unwrap();
            prop_assert_eq!(hashes.get(Digest::Sha256), Some(&expected[..]));
        }
    }
}
