//! The keys that a send is sealed with, or the reason why the pair has none that will do.

use crate::{
    base::{
        fault::{Cause, Circumstance, Fault, Owner, Result, refuse},
        text::quote,
    },
    model::{
        PartnershipId,
        explanation::Explanation,
        settings::{ExpiredRule, MdnRequest, Settings},
    },
    protocol::{
        as2::Version,
        x509::{Certificate, Identity, Usage},
    },
    registry::Config,
};
use jiff::Timestamp;
use std::sync::Arc;

pub(super) struct SendKeys {
    pub signer: Option<Identity>,
    pub recipient: Option<Arc<Certificate>>,
    /// Our certificate, if the message is to be encrypted for it too.
    pub own_copy: Option<Arc<Certificate>>,
}

impl SendKeys {
    pub fn choose(config: &Config, names: &PartnershipId, settings: &Settings, now: Timestamp) -> Result<SendKeys> {
        SendKeys::find(config, names, settings, now).map_err(|fault| {
            let Explanation { sentence, advice, .. } = Explanation::of_test(names, &fault.fields());
            // Where no circumstance is known, the text says more.
            match fault.circumstance() {
                Some(_) => fault.with_explanation(format!("{sentence} {advice}")),
                None => fault,
            }
        })
    }

    fn find(config: &Config, names: &PartnershipId, settings: &Settings, now: Timestamp) -> Result<SendKeys> {
        let pair = PairKeys { config, names, now };
        let signer = settings.sealing.sign.then(|| pair.signer()).transpose()?;
        let recipient = settings.sealing.encrypt.then(|| pair.recipient()).transpose()?;

        if settings.mdn.request == MdnRequest::Signed && config.keys.mdn_verifiers(&names.from, &names.to).is_empty() {
            return Err(pair.lacks("asks for a signed receipt (-r1) but has no partner certificate", 'J'));
        }
        if config.protects_data() && recipient.is_none() {
            refuse!(InsufficientSecurity, "{names} must encrypt (-e), since --dap lets no plain text out");
        }

        if settings.keys.expired == ExpiredRule::Reject {
            let ours = signer.as_ref().and_then(|signer| signer.certificate.date_fault(Owner::Us, now));
            let theirs = recipient.as_ref().and_then(|certificate| certificate.date_fault(Owner::Partner, now));
            if let Some(fault) = ours.or(theirs) {
                return Err(fault.during(names).by_rule("--expired=reject"));
            }
        }

        let version = settings.sealing.version;
        for certificate in signer.iter().map(|signer| &signer.certificate).chain(&recipient) {
            version.check_key(certificate).map_err(|fault| fault.during(names))?;
        }
        let own_copy = recipient.as_ref().and_then(|recipient| pair.own_copy(version, recipient));
        Ok(SendKeys { signer, recipient, own_copy })
    }
}

struct PairKeys<'a> {
    config: &'a Config,
    names: &'a PartnershipId,
    now: Timestamp,
}

impl PairKeys<'_> {
    fn signer(&self) -> Result<Identity> {
        self.config.keys.signer(&self.names.from, &self.names.to, self.now).ok_or_else(|| {
            let not_yet = self.not_active_yet("signs (-sC)", Usage::SIGN);
            not_yet.unwrap_or_else(|| self.lacks("signs (-sC) but has no key of ours", 'E'))
        })
    }

    fn recipient(&self) -> Result<Arc<Certificate>> {
        let names = self.names;
        let recipient = self.config.keys.recipient(&names.from, &names.to, self.now).ok_or_else(|| {
            let not_yet = self.not_active_yet("encrypts (-e)", Usage::ENCRYPT);
            not_yet.unwrap_or_else(|| self.lacks("encrypts (-e) but has no partner certificate", 'J'))
        })?;

        if !recipient.key_type.can_encrypt()
            && let Some(objection) = recipient.objection(Usage::ENCRYPT)
        {
            refuse!(NotAKey, "{names} encrypts (-e), but {objection}; import the partner's encryption certificate");
        }
        Ok(recipient)
    }

    /// AS2 1.3 asks for it. It is the key that signs if that can decrypt, and else the newest that can.
    fn own_copy(&self, version: Version, recipient: &Certificate) -> Option<Arc<Certificate>> {
        if version == Version::V1_2 {
            return None;
        }

        let PartnershipId { from, to } = self.names;
        let signer = self.config.keys.signer(from, to, self.now);
        let is_signer = |own: &Certificate| signer.as_ref().is_some_and(|signer| signer.certificate.der == own.der);
        let can_serve =
            |own: &Certificate| own.key_type.can_encrypt() && version.has_key(own) && own.der != recipient.der;

        let ours = self.config.keys.decrypters(from, to).into_iter().map(|identity| identity.certificate);
        ours.filter(|own| can_serve(own)).min_by_key(|own| !is_signer(own))
    }

    fn not_active_yet(&self, need: &str, usage: Usage) -> Option<Fault> {
        let names = self.names;
        let wait = self.config.keys.wait_for_next(&names.from, &names.to, usage, self.now)?;
        Some(Cause::NotAKey.because(format!("{names} {need}, but {wait}")))
    }

    fn lacks(&self, need: &str, usage: char) -> Fault {
        let names = self.names;
        let command = format!("importkey {} {} {usage}", quote(&names.from), quote(&names.to));
        let owner = if usage == 'E' { Owner::Us } else { Owner::Partner };
        let fault = Cause::NotAKey.because(format!("{names} {need}; load one with {command}"));
        fault.with_circumstance(Circumstance::KeyMissing(owner))
    }
}
