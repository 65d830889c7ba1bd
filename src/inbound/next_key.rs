//! What a partner's message shows while our certificate is being changed.

use super::request::InboundRequest;
use crate::{keys::Watch, model::campaign::Generation, protocol::as2::open::Seen, store::Store};

/// Notes which of our certificates the message is encrypted for. A partner that has just put the new one into use may
/// no longer have the old one to check our MDN with, so the new key signs that.
///
/// Anybody can encrypt for our certificate, so a message counts only if the partner has signed it.
pub(super) fn note_use(request: &InboundRequest, seen: &Seen, store: &Store) {
    let Some(key) = request.config.keys.watched(&request.names.to, &request.names.from) else { return };
    if seen.signature().is_none() || seen.recipients.is_empty() {
        return;
    }

    let is_for_new = seen.recipients.iter().any(|recipient| recipient.names(&key.certificate));
    let generation = if is_for_new { Generation::New } else { Generation::Old };
    store.traffic.sightings.note_encryption(&request.names.reversed(), &key.certificate.fingerprint, generation);

    if is_for_new
        && key.watch == Some(Watch::SignsOnceUsed)
        && let Some(identity) = key.identity()
    {
        let _ = request.new_signer.set(identity);
    }
}
