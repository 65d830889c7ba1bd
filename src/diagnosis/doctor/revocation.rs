//! The step that asks the partner's CA about its certificates.

use super::{Finding, StepResult};
use crate::{
    base::fault::Result,
    model::{PartnershipId, settings::RevocationRule},
    protocol::x509::Certificate,
    registry::Config,
    revocation::{Revocations, Status, rule_between},
};
use jiff::Timestamp;
use std::{sync::Arc, time::Instant};

/// Of the certificates that the partner's traffic uses now. `None` if there are none, or the check is off.
pub fn examine(revocations: &Revocations, config: &Config, names: &PartnershipId, now: Timestamp) -> Option<Finding> {
    let PartnershipId { from, to } = names;
    let rule = rule_between(config, from, to);
    let began = Instant::now();

    let newest_signer = config.keys.verifiers(from, to).into_iter().next();
    let mut certificates: Vec<_> = config.keys.recipient(from, to, now).into_iter().chain(newest_signer).collect();
    certificates.dedup_by(|one, other| one.der == other.der);
    if rule == RevocationRule::Off || certificates.is_empty() {
        return None;
    }

    let mut lacks_answer = false;
    let ask = |certificate: &Arc<Certificate>| {
        let status = revocations.ask_afresh(certificate);
        revocations.judge(status.rule_in_a_test(rule), certificate)?;
        lacks_answer |= matches!(status, Status::Unknown(_));
        Ok(format!("{}: {status}", certificate.subject()))
    };
    let said: Result<Vec<_>> = certificates.iter().map(ask).collect();

    let mut finding = Finding::new("revocation", began, said.map(|said| said.join("; ")));
    if lacks_answer && !finding.has_failed() {
        finding.excuse(StepResult::Note, "under --revocation=warn this stops nothing");
    }
    Some(finding)
}
