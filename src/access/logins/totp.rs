//! A local user's second factor: the codes of an authenticator app (RFC 6238), and recovery codes.

use super::digest;
use crate::{
    base::fault::{Cause, Fault, Result},
    store::ledger::{Db, SecondFactor},
};
use jiff::Timestamp;
use totp_rs::{Builder, Secret};

const SEED_BYTES: usize = 20;
const CODE_DIGITS: usize = 6;
const RECOVERY_CODES: usize = 10;
/// With 120 random bits, a plain digest cannot be guessed from a copy of the ledger.
const RECOVERY_CODE_BYTES: usize = 15;

/// What an app and the agent both make codes from. It has no `Debug`, so it cannot end up in a log.
#[derive(Clone)]
pub struct Seed(Vec<u8>);

fn random(count: usize) -> Result<Vec<u8>> {
    let mut bytes = vec![0; count];
    openssl::rand::rand_bytes(&mut bytes)?;
    Ok(bytes)
}

/// People type codes in groups, and in either case.
fn as_meant(code: &str) -> String {
    code.replace(|mark: char| mark == '-' || mark.is_whitespace(), "").to_ascii_uppercase()
}

impl Seed {
    pub fn new() -> Result<Seed> {
        random(SEED_BYTES).map(Seed)
    }

    pub fn from_base32(text: &str) -> Result<Seed> {
        let bytes = Secret::try_from_base32(text).ok().map(|secret| secret.as_bytes().to_vec());
        let seed = bytes.filter(|bytes| bytes.len() == SEED_BYTES).map(Seed);
        seed.ok_or_else(|| Cause::BadParameter.because("the secret is not one that the agent has offered"))
    }

    pub fn to_base32(&self) -> String {
        Secret::from(self.0.clone()).to_base32()
    }

    /// What the QR code says. The app lists the entry under the agent's name and the user's.
    pub fn url(&self, agent: &str, user: &str) -> Result<String> {
        // A colon would end the first of the two.
        let named = Builder::new().with_issuer(Some(agent.replace(':', " "))).with_account_name(user);
        named.with_secret(self.0.clone()).build_noncompliant().to_url().map_err(Fault::internal)
    }

    /// The time step that has this code: the present one, or one beside it, since clocks differ.
    pub fn step_of(&self, code: &str, now: Timestamp) -> Option<u64> {
        let totp = Builder::new().with_secret(self.0.clone()).build_noncompliant();
        totp.check(&as_meant(code), now.as_second().try_into().ok()?)
    }

    /// Stores it in place of any other, and gives the new recovery codes. The code of `step` has confirmed it.
    pub fn set_up(&self, db: &Db, name: &str, step: u64) -> Result<Vec<String>> {
        let codes: Vec<_> = (0..RECOVERY_CODES).map(|_| new_recovery_code()).collect::<Result<_>>()?;
        let recovery_codes = codes.iter().map(|code| recovery_digest(name, code)).collect();

        db.second_factors().set_up(name, &self.0, &SecondFactor { last_step: step, recovery_codes })?;
        Ok(codes)
    }
}

fn new_recovery_code() -> Result<String> {
    let letters = Secret::from(random(RECOVERY_CODE_BYTES)?).to_base32().to_ascii_lowercase();
    let groups: Vec<_> = letters.as_bytes().chunks(4).map(String::from_utf8_lossy).collect();
    Ok(groups.join("-"))
}

fn recovery_digest(name: &str, code: &str) -> String {
    digest(&format!("{name} {}", as_meant(code)))
}

/// Which kind of code a user has given.
#[derive(Clone, Copy)]
pub enum Spent {
    Code,
    RecoveryCode { left: usize },
}

/// Uses a code up. `None` if it is wrong or has been used. Only for [`write_login`], which keeps other nodes off.
///
/// [`write_login`]: crate::store::ledger::Ledger::write_login
pub fn spend(db: &Db, name: &str, code: &str, now: Timestamp) -> Result<Option<Spent>> {
    let factors = db.second_factors();
    let Some(mut factor) = factors.get(name)? else { return Ok(None) };

    let spent = if as_meant(code).len() == CODE_DIGITS {
        let step = factors.seed(name)?.and_then(|seed| Seed(seed).step_of(code, now));
        let Some(step) = step.filter(|step| *step > factor.last_step) else { return Ok(None) };
        factor.last_step = step;
        Spent::Code
    } else {
        let given = recovery_digest(name, code);
        let Some(place) = factor.recovery_codes.iter().position(|known| *known == given) else { return Ok(None) };
        factor.recovery_codes.remove(place);
        Spent::RecoveryCode { left: factor.recovery_codes.len() }
    };

    factors.update(name, &factor)?;
    Ok(Some(spent))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The vector is from appendix B of RFC 6238.
    #[test]
    fn a_code_is_good_one_step_early_or_late() {
        let seed = Seed(b"12345678901234567890".to_vec());
        let step_at = |offset: i64| seed.step_of("081 804", Timestamp::from_second(1_111_111_109 + offset).unwrap());

        let step = Some(0x23523EC);
        assert_eq!([-60, -30, 0, 30, 60].map(step_at), [None, step, step, step, None]);
    }
}
