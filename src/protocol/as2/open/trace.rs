//! What lay inside each layer, for `inspect`, the explainer and evidence.

use super::{Layer, Pass, Seen};
use crate::{
    base::{
        fault::Result,
        stream::{self, Scratch, Tap, Window},
    },
    protocol::{
        cms::signed::Signers,
        mime::{Head, Headers},
        x509::{Certificate, formats::Certificates},
    },
};
use std::{
    io::{BufRead, Write},
    sync::Arc,
};

/// Of the certificates that travel in a signature, this many are kept.
const MAX_CARRIED: usize = 16;

/// The MIME entity inside one layer.
pub struct Captured {
    /// The index of that layer.
    pub layer: usize,
    pub headers: Headers,
    pub head_len: usize,
    pub size: u64,
    pub bytes: Box<dyn Scratch>,
}

pub struct Signature {
    pub layer: usize,
    pub signers: Signers,
    /// Those that travel in a detached signature. Anyone can put any there.
    pub certificates: Vec<Arc<Certificate>>,
}

/// Both lists are innermost first.
#[derive(Default)]
pub struct Trace {
    pub entities: Vec<Captured>,
    pub signatures: Vec<Signature>,
}

impl Trace {
    /// The index of the entity that the MIC covers. A plain message has none: there it is the body.
    pub fn covered(&self, seen: &Seen) -> Option<usize> {
        match seen.layers.iter().position(|layer| matches!(layer, Layer::Signed { .. })) {
            Some(signed) => self.entities.iter().position(|entity| entity.layer == signed),
            None => (!self.entities.is_empty()).then_some(0),
        }
    }

    pub fn certificates(&self) -> Vec<Arc<Certificate>> {
        self.signatures.iter().flat_map(|signature| signature.certificates.clone()).collect()
    }
}

impl<S: Write> Pass<'_, S> {
    /// An entity inside a layer.
    pub(super) fn entity(&mut self, content: &mut dyn BufRead) -> Result<()> {
        let Some(scratch) = self.scratch else { return self.read_entity(content) };

        let layer = self.seen.layers.len() - 1;
        let mut bytes = scratch();
        let mut size = 0;
        let mut tap = Tap::new(content, |block: &[u8]| {
            size += block.len() as u64;
            bytes.write_all(block)
        });
        let result = self.read_entity(&mut tap);
        let drained = stream::drain(&mut tap);

        let head = Head::peek(&mut Window::new(&mut bytes.start()?), self.policy.limits.header_size).ok().flatten();
        let Head { headers, len } = head.unwrap_or_default();
        self.trace.entities.push(Captured { layer, headers, head_len: len, size, bytes });
        result.and(drained.map(drop).map_err(Into::into))
    }

    /// `detached` is the whole signature, where there is one.
    pub(super) fn note_signature(&mut self, layer: usize, signers: &Signers, detached: &[u8]) {
        if self.scratch.is_some() {
            let certificates =
                Certificates::read(detached).unwrap_or_default().iter().take(MAX_CARRIED).cloned().collect();
            self.trace.signatures.push(Signature { layer, signers: signers.clone(), certificates });
        }
    }
}
