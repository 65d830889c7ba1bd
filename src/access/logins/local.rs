//! Logins of local users: the password, the code, and setting up a second factor.
//!
//! Nobody is ever half logged in. Each step brings the password again, and a session opens only with the last.

use super::{
    Denial, Logins, NewLogin,
    sessions::Account,
    throttle::{Suspect, Try},
    totp::{self, Seed, Spent},
};
use crate::{
    base::{
        fault::{Cause, Result},
        text,
    },
    model::settings::Settings,
    store::ledger::Db,
};
use jiff::Timestamp;
use std::net::IpAddr;

/// One more than a user's name may have, so that a longer one matches nobody.
const LONGEST_NAME: usize = 65;

pub struct Credentials {
    pub name: String,
    pub password: String,
    /// Of the second factor that the user has, or one of its recovery codes.
    pub code: Option<String>,
    pub address: IpAddr,
}

/// A second factor that a user may set up. Nothing of it is stored until a code confirms it.
pub struct Offer {
    pub secret: String,
    pub url: String,
    /// Whether the user has one already.
    pub replaces: bool,
}

/// An offered secret, and a code that the user's app has made from it.
pub struct Confirmation {
    pub secret: String,
    pub code: String,
}

/// Fails if the user has changed since their password was checked.
fn check_unchanged(db: &Db, account: &Account) -> Result<()> {
    match Account::read(db, &account.user.name)? {
        Some(present) if present.basis() == account.basis() => Ok(()),
        _ => Err(Cause::Unauthorized.because("the user has just been changed; log in again")),
    }
}

/// What has come of a try at a code. The try is counted and the code is spent in one commit.
enum CodeOutcome {
    Good(Spent),
    Wrong(Try),
    MustWait(std::time::Duration),
}

fn try_code(db: &Db, name: &str, code: &str, now: Timestamp) -> Result<CodeOutcome> {
    let counted = match Try::count(db, vec![Suspect::Codes(name.to_owned())], now)? {
        Ok(counted) => counted,
        Err(wait) => return Ok(CodeOutcome::MustWait(wait)),
    };
    match totp::spend(db, name, code, now)? {
        Some(spent) => counted.forgive(db).map(|()| CodeOutcome::Good(spent)),
        None => Ok(CodeOutcome::Wrong(counted)),
    }
}

/// Each of these hashes a password, which takes a core and 19 MiB for a moment.
impl Logins {
    pub fn log_in(&self, given: &Credentials, settings: &Settings) -> Result<NewLogin, Denial> {
        let account = self.check_password(given)?;
        if settings.web.requires_totp && !account.has_second_factor() {
            return Err(Denial::NeedsEnrolment);
        }
        let spent = self.check_code(&account, given)?;

        let opening = self.sessions.prepare(settings)?;
        let grant = account.grant();
        let to_store = opening.clone();
        let stored = self.store.ledger.write_login(move |db| {
            check_unchanged(db, &account)?;
            to_store.store(db, (&account).into())
        })?;

        let login = self.sessions.opened(opening, stored, grant, given.address);
        let deed = match spent {
            None => "log in".to_owned(),
            Some(Spent::Code) => "log in with a code".to_owned(),
            Some(Spent::RecoveryCode { left }) => format!("log in with a recovery code ({left} left)"),
        };
        self.report.done(&login.visitor.user, &deed);
        Ok(login)
    }

    pub fn offer_second_factor(&self, given: &Credentials, settings: &Settings) -> Result<Offer, Denial> {
        let account = self.check_password(given)?;
        let seed = Seed::new()?;
        let url = seed.url(&settings.agent.name, &account.user.name)?;
        Ok(Offer { secret: seed.to_base32(), url, replaces: account.has_second_factor() })
    }

    /// Gives a new login in place of all the user's others, and the recovery codes.
    pub fn enrol(
        &self,
        given: &Credentials,
        confirmation: &Confirmation,
        settings: &Settings,
    ) -> Result<(NewLogin, Vec<String>), Denial> {
        let account = self.check_password(given)?;
        let seed = Seed::from_base32(&confirmation.secret)?;
        let step = seed.step_of(&confirmation.code, self.clock.now()).ok_or(Denial::NotConfirmed)?;
        let deed = match self.check_code(&account, given)? {
            Some(_) => "replace the second factor, and log in",
            None => "set up a second factor, and log in",
        };

        let opening = self.sessions.prepare(settings)?;
        let grant = account.grant();
        let to_store = opening.clone();
        let (stored, recovery_codes) = self.store.ledger.write_login(move |db| {
            check_unchanged(db, &account)?;
            let codes = seed.set_up(db, &account.user.name, step)?;
            db.sessions().remove_all_of(&account.user.name)?;

            let enrolled = Account { recovery_codes_left: Some(codes.len()), ..account };
            Ok((to_store.store(db, (&enrolled).into())?, codes))
        })?;

        let login = self.sessions.opened(opening, stored, grant, given.address);
        self.report.done(&login.visitor.user, deed);
        Ok((login, recovery_codes))
    }

    fn check_password(&self, given: &Credentials) -> Result<Account, Denial> {
        let name = text::clip(given.name.trim(), LONGEST_NAME).to_ascii_lowercase();
        let counted = self.count_try(Suspect::of_password(&name, given.address))?;

        let account = self.store.ledger.read(|db| Account::read(db, &name))?;
        let is_right = crate::access::users::verify(account.as_ref().map(|own| &own.user), &given.password)?;
        match account {
            Some(account) if is_right => {
                self.store.ledger.write_login(move |db| counted.forgive(db))?;
                Ok(account)
            }
            Some(_) => {
                self.report.failed(Some(&name), given.address, "the password is wrong", &counted);
                Err(Denial::WrongPassword)
            }
            // The name is neither logged nor recorded, since it may be a password in the wrong field.
            None => {
                self.report.failed(None, given.address, "there is no such user", &counted);
                Err(Denial::WrongPassword)
            }
        }
    }

    /// `None` if the user has no second factor.
    fn check_code(&self, account: &Account, given: &Credentials) -> Result<Option<Spent>, Denial> {
        if !account.has_second_factor() {
            return Ok(None);
        }
        let code = given.code.clone().ok_or(Denial::NeedsCode)?;

        let name = account.user.name.clone();
        let now = self.clock.now();
        match self.store.ledger.write_login(move |db| try_code(db, &name, &code, now))? {
            CodeOutcome::Good(spent) => Ok(Some(spent)),
            CodeOutcome::MustWait(wait) => Err(Denial::TooManyCodes(wait)),
            CodeOutcome::Wrong(counted) => {
                let why = "the password is right, but the code is wrong or has been used";
                self.report.failed(Some(&account.user.name), given.address, why, &counted);
                Err(Denial::WrongCode)
            }
        }
    }
}
