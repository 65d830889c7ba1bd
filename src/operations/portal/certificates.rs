//! Certificates at the portal: the partner's next one, and its word that it has installed ours.

use super::{Objection, Portal, Visit, record};
use crate::{
    base::{fault::Result, log, text::quote},
    model::Difference,
    protocol::x509::{
        Certificate, Fitness, Usage,
        formats::{self, Certificates, Item},
    },
    rollover::Rows,
    store::ledger::{CemKey, CemStatus},
};
use std::sync::Arc;

/// A certificate with its chain has no more.
const MOST_IN_A_FILE: usize = 8;
const MOST_WAITING: usize = 3;

impl Portal {
    /// A key store is never opened, so a visitor cannot make us derive keys from a password.
    pub(super) fn read_certificate(&self, visit: &Visit, file: &[u8]) -> Result<Arc<Certificate>, Objection> {
        let objection = |text: &str| Objection::at("certificate", text);
        let unreadable = || objection("This file holds no certificate. We take .cer, .crt, .pem, .der and .p7b files.");

        let items = formats::items(file).map_err(|_| unreadable())?;
        if items.iter().any(|item| !matches!(item, Item::Certificate(_))) {
            return Err(objection(
                "This file holds a private key, which we have not kept. Choose the certificate alone.",
            ));
        }
        let several = || objection("This file holds several certificates. Choose one that holds only yours.");
        if items.len() > MOST_IN_A_FILE {
            return Err(several());
        }
        let certificates = Certificates::read(file).ok().filter(|all| !all.is_empty()).ok_or_else(unreadable)?;
        let certificate = certificates.leaf().map_err(|_| several())?;

        if certificate.not_after < self.clock.now() {
            let day = certificate.not_after.strftime("%Y-%m-%d");
            return Err(objection(&format!("This certificate expired on {day}. Choose your current one.")));
        }
        if certificate.fitness(Usage::ENCRYPT) == Fitness::Unable {
            return Err(objection("We cannot encrypt for this certificate. It needs an RSA or elliptic-curve key."));
        }

        let config = self.registry.get();
        let profile = self.profile_for(&config, &visit.invitation);
        if profile.certificates.iter().any(|ours| ours.facts.fingerprint == certificate.fingerprint) {
            return Err(objection("This is our certificate. Choose your own."));
        }
        Ok(certificate)
    }

    /// It waits among the offers by CEM, and for an operator even where those are accepted unseen.
    pub fn offer(&self, visit: &Visit, file: &[u8]) -> Result<(), Objection> {
        let names = visit.names()?;
        let certificate = self.read_certificate(visit, file)?;
        let config = self.registry.get();
        if config.keys.verifiers(&names.from, &names.to).iter().any(|known| known.der == certificate.der) {
            return Err(Objection::at("certificate", "We have this certificate already."));
        }

        let offer = CemKey {
            us: names.from.clone(),
            partner: names.to.clone(),
            fingerprint: certificate.fingerprint.clone(),
            usage: Usage::PARTNERS.to_string(),
            standing: CemStatus::Waiting,
            certificate: certificate.chain_pem(),
            succeeds: config.keys.between(&names.from, &names.to),
            came_by_portal: true,
            ..CemKey::default()
        };
        let subject = format!("keys {}", names.as_words());
        let difference = Difference::new(&subject, &certificate.fingerprint, None, Some("waiting".to_owned()));
        let deed = visit.deed("offer a certificate at the portal").with_difference(difference);

        let now = self.clock.now();
        let invitation = visit.invitation.clone();
        let offering = self.store.ledger.write(move |db| {
            // Of two offers at once, only one finds the invitation as it was read.
            db.invitations().update(&invitation)?;

            let mut open = db.invitations().offers_of(&names)?;
            open.retain(|other| matches!(other.standing, CemStatus::Waiting | CemStatus::Accepted));
            if open.iter().any(|other| other.fingerprint == offer.fingerprint) {
                return Ok(Err(Objection::at("certificate", "You have offered this certificate already.")));
            }
            if open.iter().filter(|other| other.standing == CemStatus::Waiting).count() >= MOST_WAITING {
                return Ok(Err(Objection::not_now("Your earlier certificates still wait for our answer.")));
            }
            db.cem_keys().put(&offer)?;
            record(db, &deed, now).map(Ok)
        });
        offering.wait()??;

        self.rollover.load_and_pass_on(Rows::Changed)?;
        self.rollover.wake();
        Ok(())
    }

    /// Only a certificate that the page shows as our next can be confirmed.
    pub fn confirm(&self, visit: &Visit, fingerprint: &str) -> Result<(), Objection> {
        let names = visit.names()?;
        let profile = self.profile_for(&self.registry.get(), &visit.invitation);
        if !profile.certificates.iter().any(|ours| ours.is_next && ours.facts.fingerprint == fingerprint) {
            return Err(Objection::not_now("That is not our next certificate any more. Load this page again."));
        }

        let now = self.clock.now();
        let deed = visit.deed(&format!("confirm at the portal that our certificate {fingerprint} is installed"));
        let line = format!("{} has installed our certificate {fingerprint}", quote(&names.to));
        let fingerprint = fingerprint.to_owned();
        let confirming = self.store.ledger.write(move |db| {
            let is_news = db.invitations().confirm(&names, &fingerprint, now)?;
            if is_news {
                record(db, &deed, now)?;
            }
            Ok(is_news)
        });

        if confirming.wait()? {
            log::ok!("PRTL", log::AGENT, "{line}");
            self.rollover.follow_confirmation(&visit.invitation.us);
        }
        Ok(())
    }
}
