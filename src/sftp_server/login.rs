//! Who may log in. A client is told nothing but yes or no, so it cannot learn which users exist. All of this blocks.

use super::{LOG_TAG, connection::Link};
use crate::{
    access::{SftpThrottle, SftpTry},
    base::{fault::Result, log, text},
    model::{PartnerId, settings::AuthorizedKey},
    registry::{Config, Registry, SftpAccount},
};
use ipnet::IpNet;
use openssl::{memcmp, sha::sha256};
use std::{net::IpAddr, sync::Arc};
use tokio::sync::Mutex;

/// What a client logs in with.
#[derive(Clone)]
pub enum Proof {
    Key {
        key: AuthorizedKey,
        fingerprint: String,
    },
    /// Its SHA-256. Digests have one length, so comparing them tells nothing about the password's.
    Password([u8; 32]),
}

impl Proof {
    pub fn password(password: &str) -> Proof {
        Proof::Password(sha256(password.as_bytes()))
    }

    fn describe(&self) -> String {
        match self {
            Proof::Key { fingerprint, .. } => format!("the key {fingerprint}"),
            Proof::Password(_) => "the password".to_owned(),
        }
    }

    fn fits(&self, account: &SftpAccount) -> bool {
        match self {
            Proof::Key { key, .. } => account.keys.contains(key),
            Proof::Password(given) => account.password.as_ref().is_some_and(|password| {
                !password.reveal().is_empty() && memcmp::eq(given, &sha256(password.reveal().as_bytes()))
            }),
        }
    }
}

/// Who a client says that it is.
#[derive(Clone)]
pub struct Claim {
    pub user: String,
    pub proof: Proof,
    pub address: IpAddr,
}

impl Claim {
    fn as_try(&self) -> SftpTry {
        let is_by_password = matches!(self.proof, Proof::Password(_));
        SftpTry { user: self.user.clone(), address: self.address, is_by_password }
    }

    /// The error is for the log. It leaves out an unknown user, which may be a password in the wrong field.
    fn judge(&self, config: &Config) -> Result<PartnerId, String> {
        let partners: Vec<_> = config.partners_with_sftp_user(&self.user).collect();
        let account = match partners[..] {
            [partner] => config.sftp_account(&partner.id),
            [] => None,
            _ => return Err(format!("several partners have the user {}", self.user)),
        };

        let account = account.ok_or("no partner has that user")?;
        self.check(&account).map(|()| account.partner)
    }

    fn check(&self, account: &SftpAccount) -> Result<(), String> {
        if account.user != self.user || !self.proof.fits(account) {
            return Err(format!("{} is not that of the user {}", self.proof.describe(), self.user));
        }
        if !is_allowed(&account.allow_from, self.address) {
            return Err(format!("the address is not in the --allow-from of the user {}", self.user));
        }
        Ok(())
    }
}

pub fn is_allowed(networks: &[IpNet], address: IpAddr) -> bool {
    networks.is_empty() || networks.iter().any(|network| network.contains(&address))
}

/// A claim that has been found good.
#[derive(Clone)]
pub struct Login {
    pub partner: PartnerId,
    claim: Claim,
}

impl Login {
    pub fn user(&self) -> &str {
        &self.claim.user
    }

    /// False once the partner, its key or its password has been taken away.
    pub fn still_holds(&self, config: &Config) -> bool {
        config.sftp_account(&self.partner).is_some_and(|account| self.claim.check(&account).is_ok())
    }
}

pub enum Verdict {
    Good(Login),
    Wrong(Failure),
    /// It has not been looked at, and the log says why.
    NotNow,
}

pub struct Failure {
    claim: Claim,
    why: String,
}

pub struct Doorkeeper {
    config: Arc<Registry>,
    throttle: SftpThrottle,
    /// Held from the look at the throttle until a wrong password is counted, so that many tries at once gain nothing.
    pub turn_for_passwords: Arc<Mutex<()>>,
}

impl Doorkeeper {
    pub fn new(config: Arc<Registry>, throttle: SftpThrottle) -> Doorkeeper {
        Doorkeeper { config, throttle, turn_for_passwords: Arc::default() }
    }

    /// This counts and logs no failure, since a client may try several keys before the right one.
    pub fn judge(&self, link: &Link, claim: Claim) -> Verdict {
        let obstacle = match self.throttle.wait(&claim.as_try()) {
            Ok(None) => None,
            Ok(Some(_)) => Some("too many logins have failed, so it must wait".to_owned()),
            Err(fault) => Some(format!("its login cannot be checked: {fault}")),
        };
        if let Some(why) = obstacle {
            link.listener.log_refusal(claim.address, &why);
            return Verdict::NotNow;
        }

        match claim.judge(&self.config.get()) {
            Ok(partner) => Verdict::Good(Login { partner, claim }),
            Err(why) => Verdict::Wrong(Failure { claim, why }),
        }
    }

    pub fn note_success(&self, link: &Link, Login { partner, claim }: &Login) {
        let line = format!("{} has logged in as {} from {}", partner.name, text::quote(&claim.user), link.client);
        log::ok!(LOG_TAG, link.session, "{line}, with {}", claim.proof.describe());
        if let Err(fault) = self.throttle.note_success(&claim.as_try()) {
            log::debug!(LOG_TAG, link.session, "its earlier failures still count: {fault}");
        }
    }

    pub fn note_failure(&self, link: &Link, Failure { claim, why }: &Failure) {
        if let Err(fault) = self.throttle.note_failure(&claim.as_try()) {
            log::error!(LOG_TAG, link.session, "a failed login cannot be counted: {fault}");
        }
        log::warning!(LOG_TAG, link.session, "a login from {} has failed: {why}", link.client);
    }
}
