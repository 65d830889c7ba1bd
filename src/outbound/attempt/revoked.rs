//! The last look at the partner's certificates before a sealed message leaves.

use crate::{
    base::fault::Result,
    model::{Message, PartnershipId, settings::RevocationRule},
    registry::Config,
    revocation::Revocations,
};

/// Gives a warning, or nothing. After a local fault the message must wait, and after any other it must never leave.
pub(super) async fn check(
    revocations: &Revocations,
    config: &Config,
    rule: RevocationRule,
    message: &Message,
) -> Result<Option<String>> {
    if rule == RevocationRule::Off {
        return Ok(None);
    }
    let warning = match &message.terms.recipient {
        Some(fingerprint) => check_recipient(revocations, config, rule, &message.names, fingerprint).await?,
        None => None,
    };

    // An MDN that could not be checked would cost the message an attempt, and the partner a second copy.
    if message.terms.signed_mdn && rule == RevocationRule::Reject {
        let signers = config.keys.mdn_verifiers(&message.names.from, &message.names.to);
        revocations.prepare(rule, &signers).await;

        let judged: Vec<_> = signers.iter().map(|signer| revocations.judge(rule, signer)).collect();
        if !judged.iter().any(Result::is_ok)
            && let Some(fault) = judged.into_iter().filter_map(Result::err).find(|fault| fault.is_local())
        {
            return Err(fault);
        }
    }
    Ok(warning)
}

async fn check_recipient(
    revocations: &Revocations,
    config: &Config,
    rule: RevocationRule,
    PartnershipId { from, to }: &PartnershipId,
    fingerprint: &str,
) -> Result<Option<String>> {
    let keys = config.keys.of(from, to).iter().chain(config.keys.of(to, from));
    match keys.map(|key| &key.certificate).find(|certificate| certificate.fingerprint == fingerprint) {
        Some(certificate) => {
            revocations.prepare(rule, std::slice::from_ref(certificate)).await;
            revocations.judge(rule, certificate)
        }
        None => revocations.judge_removed(rule, fingerprint).await,
    }
}
