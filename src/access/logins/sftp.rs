//! Slows down those who guess at the logins of our SFTP server, by the rules of the web console but with counts of
//! its own. All of this blocks.

use super::throttle::{self, Suspect, Try};
use crate::{
    base::{clock::Clock, fault::Result},
    store::Store,
};
use std::{net::IpAddr, sync::Arc, time::Duration};

/// One try at logging in.
#[derive(Clone)]
pub struct SftpTry {
    pub user: String,
    pub address: IpAddr,
    pub is_by_password: bool,
}

impl SftpTry {
    /// Nobody guesses a key, so strangers elsewhere cannot lock out a partner that has one.
    fn suspects(&self) -> Vec<Suspect> {
        let mut suspects = Suspect::of_password(&self.user, self.address);
        suspects.retain(|suspect| self.is_by_password || !matches!(suspect, Suspect::Name(_)));
        suspects.into_iter().map(|suspect| Suspect::AtSftp(Box::new(suspect))).collect()
    }
}

pub struct SftpThrottle {
    pub store: Arc<Store>,
    pub clock: Clock,
}

impl SftpThrottle {
    /// How long it must still wait. This only reads.
    pub fn wait(&self, login: &SftpTry) -> Result<Option<Duration>> {
        self.store.ledger.read(|db| throttle::wait(db, &login.suspects(), self.clock.now()))
    }

    pub fn note_failure(&self, login: &SftpTry) -> Result<()> {
        let suspects = login.suspects();
        let now = self.clock.now();
        self.store.ledger.write_login(move |db| Try::count(db, suspects, now).map(drop))
    }

    /// Forgets the failures of this user at this address, and no others.
    pub fn note_success(&self, login: &SftpTry) -> Result<()> {
        let suspect = Suspect::AtSftp(Box::new(Suspect::NameAt(login.user.clone(), login.address)));
        if !self.store.ledger.read(|db| suspect.has_failed(db))? {
            return Ok(());
        }
        self.store.ledger.write_login(move |db| suspect.forget(db))
    }
}
