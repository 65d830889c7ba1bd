//! The digests of what a signature or the MIC covers, taken as the bytes pass.

use super::{Pass, Trust, deferred};
use crate::{
    base::{
        fault::Result,
        stream::{self, Tap},
    },
    protocol::{
        as2::payload_mic::{Form, FormHasher},
        cms::algorithms::{Digest, Hashers},
        mime::Headers,
    },
};
use std::io::BufRead;

impl<S> Pass<'_, S> {
    /// Runs `inside` on `content`, and keeps the digests of all of `content` as what the MIC covers.
    /// `signed_with` is what the signature is expected to use, and is empty where there is none. The
    /// inner result is `inside`'s.
    pub(super) fn covering(
        &mut self,
        signed_with: &[Digest],
        content: &mut dyn BufRead,
        inside: impl FnOnce(&mut Self, &mut dyn BufRead) -> Result<()>,
    ) -> Result<Result<()>> {
        let is_signed = !signed_with.is_empty();
        let mut digests = vec![self.mic_digest(None)];
        if is_signed && matches!(self.policy.trust, Trust::Only(_)) {
            digests = signed_with.iter().flat_map(|&digest| [digest, self.mic_digest(Some(digest))]).collect();
        }
        let mut hashers = Hashers::new(digests)?;
        let layers_outside = self.seen.layers.len();

        let mut tap = Tap::new(content, |bytes: &[u8]| Ok(hashers.update(bytes)?));
        let inner = deferred(inside(self, &mut tap))?;
        stream::drain(&mut tap)?;

        // The outermost signature decides. Without one, a layer that has turned up inside does.
        if is_signed || self.seen.layers.len() == layers_outside {
            self.covered = hashers.finish()?;
        }
        Ok(inner)
    }

    /// Runs `inside` on a decoded payload, and takes the MIC as OpenAS2 does of a message that it neither
    /// signs nor encrypts.
    pub(super) fn covering_as_openas2(
        &mut self,
        headers: &Headers,
        payload: &mut dyn BufRead,
        inside: impl FnOnce(&mut Self, &mut dyn BufRead) -> Result<()>,
    ) -> Result<()> {
        let mut hasher = FormHasher::new(Form::of_openas2(headers), self.mic_digest(None))?;
        let mut tap = Tap::new(payload, |block: &[u8]| hasher.update(block));
        let layers_outside = self.seen.layers.len();
        inside(self, &mut tap)?;
        stream::drain(&mut tap)?;

        if self.seen.layers.len() == layers_outside {
            self.covered = hasher.finish()?;
        }
        Ok(())
    }
}
