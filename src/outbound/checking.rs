//! `--edi-check` for what we send.
//!
//! A flawed document is still sealed and queued, with its flaws in its terms. Under `reject` its first attempt fails
//! before anything leaves, so its file, its hooks and its alert go the way of any failed send.

use super::sealing::Sealed;
use crate::{
    base::fault::{Result, refuse},
    model::settings::{EdiCheck, Settings},
    protocol::edi::{Findings, Survey},
    store::{Store, ledger::EnvelopeCheck},
};
use jiff::Timestamp;

/// `None` if there is no checking.
pub(super) fn check_for(settings: &Settings, mut survey: Survey, now: Timestamp) -> Option<EnvelopeCheck> {
    let since = now.checked_sub(settings.retention.duplicate_window).unwrap_or_default();
    let edi = &settings.edi;
    if edi.check == EdiCheck::Reject {
        survey.mind_unreadable_headers();
    }
    (edi.check != EdiCheck::Off).then(|| EnvelopeCheck { survey, expected: edi.expected_of_us(), since })
}

/// As a message's terms have them.
pub(super) fn in_words(findings: &Findings) -> Option<String> {
    (!findings.is_empty()).then(|| findings.to_string())
}

pub(super) fn refuse_flawed(settings: &Settings, flaws: Option<&str>) -> Result<()> {
    match flaws {
        Some(flaws) if settings.edi.check == EdiCheck::Reject => {
            refuse!(BadEnvelope, "it is not sent (--edi-check=reject): {flaws}")
        }
        _ => Ok(()),
    }
}

/// For a send whose caller waits for the answer, and still has the document.
pub(super) fn refuse_at_once(store: &Store, settings: &Settings, sealed: &Sealed) -> Result<()> {
    let Some(check) = sealed.check.as_ref().filter(|_| settings.edi.check == EdiCheck::Reject) else { return Ok(()) };
    let checked = store.ledger.read(|db| check.run(db, &sealed.message))?;
    refuse_flawed(settings, in_words(&checked.findings).as_deref())
}
