//! The digests of what a signature or the MIC covers, taken as the bytes pass.

use super::{Pass, Trust, deferred};
use crate::{
    cms::algorithms::{Digest, Hashers},
    fault::Result,
    mime::{BareEnds, Canonical, Headers},
    stream::{self, Convert, Tap, Window},
};
use std::io::BufRead;

/// How far a document's leading line ends are looked for.
const LEADING_LINES: usize = 4096;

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
    /// signs nor encrypts: in CRLF form unless the part is binary, and without leading line ends.
    pub(super) fn covering_as_openas2(
        &mut self,
        headers: &Headers,
        payload: &mut dyn BufRead,
        inside: impl FnOnce(&mut Self, &mut dyn BufRead) -> Result<()>,
    ) -> Result<()> {
        let is_binary = matches!(&*headers.encoding(), "" | "binary");
        let mut payload = Window::new(payload);
        let start = payload.peek(LEADING_LINES)?;
        let mut to_skip = if is_binary {
            2 * start.chunks(2).take_while(|pair| pair == b"\r\n").count()
        } else {
            start.iter().take_while(|byte| matches!(byte, b'\r' | b'\n')).count()
        };

        let mut hashers = Hashers::new([self.mic_digest(None)])?;
        let mut canonical = Canonical::new(BareEnds::CrAndLf);
        let mut tap = Tap::new(&mut payload, |block: &[u8]| {
            let (skipped, bytes) = block.split_at(to_skip.min(block.len()));
            to_skip -= skipped.len();
            if is_binary {
                return Ok(hashers.update(bytes)?);
            }
            let mut converted = Vec::new();
            canonical.convert(bytes, &mut converted)?;
            Ok(hashers.update(&converted)?)
        });
        let layers_outside = self.seen.layers.len();
        inside(self, &mut tap)?;
        stream::drain(&mut tap)?;

        if self.seen.layers.len() == layers_outside {
            self.covered = hashers.finish()?;
        }
        Ok(())
    }
}
