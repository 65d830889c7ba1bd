//! Opens a message to look at it, not to deliver it.

use super::open::{self, Layer, Limits, NewScratch, Opened, Policy, Requirement, Trace, Trust, Unpacking};
use crate::{
    base::{
        fault::{Cause, Fault},
        stream::{Scratch, Source},
    },
    protocol::{
        cms::{algorithms::Digest, enveloped::Unlock},
        mime::Headers,
        x509::Certificate,
    },
};
use std::sync::Arc;

pub struct Examined {
    pub opened: Opened<Box<dyn Scratch>>,
    pub trace: Trace,
}

#[derive(Clone)]
pub struct Examiner<'a> {
    pub unlock: Unlock<'a>,
    pub trusted: Vec<Arc<Certificate>>,
    pub mic_digests: Vec<Digest>,
    pub limits: Limits,
    pub unpacking: Unpacking<'a>,
    pub scratch: NewScratch<'a>,
}

impl Examined {
    pub fn fault(&self) -> Option<&Fault> {
        self.opened.result.as_ref().err()
    }

    /// The outermost signature's certificate, if that has verified.
    pub fn signer(&self) -> Option<&Arc<Certificate>> {
        self.opened.seen.signature().map(|good| &good.certificate)
    }
}

impl Examiner<'_> {
    pub fn examine(&self, headers: &Headers, source: &mut dyn Source) -> Examined {
        let mut run = |unlock| {
            let policy = Policy {
                unlock,
                trust: Trust::Only(&self.trusted),
                require: Requirement::default(),
                mic_digests: self.mic_digests.clone(),
                limits: self.limits,
            };
            open::open_traced(headers, source, &policy, self.unpacking, &mut || (self.scratch)(), Some(self.scratch))
        };
        let (mut opened, mut trace) = run(self.unlock);
        if opened.result.as_ref().is_err_and(|fault| fault.cause == Cause::Decrypt) {
            if !opened.seen.is_encrypted() {
                // With a wrong content key, the cipher and the recipients still come to light.
                opened.seen = run(Unlock::ContentKey(&[])).0.seen;
            }
            // What lies deeper is noise.
            let layers = &mut opened.seen.layers;
            let envelope =
                layers.iter().position(|layer| matches!(layer, Layer::Encrypted { .. })).unwrap_or(layers.len());
            layers.truncate(envelope + 1);
            trace.entities.retain(|entity| entity.layer < envelope);
        }
        Examined { opened, trace }
    }

    /// Where no trusted certificate is the signer's, it tries those that came in the signature. So a
    /// success says who signed only through the certificate's fingerprint.
    pub fn examine_anyones(&self, headers: &Headers, source: &mut dyn Source) -> Examined {
        let first = self.examine(headers, source);
        let carried = first.trace.certificates();
        if carried.is_empty() || first.fault().is_none_or(|fault| fault.cause != Cause::Authentication) {
            return first;
        }
        Examiner { trusted: carried, ..self.clone() }.examine(headers, source)
    }
}
