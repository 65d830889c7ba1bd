//! The commands that read and check the record of changes.

use super::{Outcome, Words};
use crate::{
    base::fault::Cause,
    language::{Arguments, record::CHANGES_EXPORTED},
    operations::{Audit, ListChanges},
    store::ledger::RecordFilter,
};

const CHANGES_SHOWN: u64 = 200;
const HASH_DIGITS: usize = 64;

impl Words<'_> {
    pub(super) fn list_changes(&mut self) -> Outcome<ListChanges> {
        let Arguments { filter: shared, record, wants_csv, .. } = self.arguments()?;
        let wants_csv = wants_csv == Some(true);

        let filter = RecordFilter {
            since: shared.since,
            until: shared.until,
            partner: shared.partner,
            who: record.who,
            kind: record.kind,
            face: record.face,
            search: shared.search,
            before: shared.before,
            ..RecordFilter::default()
        };
        let limit = shared.limit.unwrap_or(if wants_csv { CHANGES_EXPORTED } else { CHANGES_SHOWN });
        Ok(ListChanges { filter, limit, wants_csv })
    }

    pub(super) fn audit(&mut self) -> Outcome<Audit> {
        let given = self.arguments()?.record.expected_hashes.unwrap_or_default();

        // A hash that was copied badly must not pass for a sign of tampering.
        let is_hash = |hash: &String| hash.len() == HASH_DIGITS && hash.chars().all(|c| c.is_ascii_hexdigit());
        if !given.iter().all(is_hash) {
            let complaint = format!("--expect takes whole hashes of {HASH_DIGITS} hex digits, as audit prints them");
            return Err(Cause::BadParameter.because(complaint).into());
        }
        Ok(Audit { expected_hashes: given.iter().map(|hash| hash.to_ascii_lowercase()).collect() })
    }
}
