//! What a CA says of a certificate that it has issued, by OCSP (RFC 6960) or in a CRL (RFC 5280).
//!
//! Both travel over plain HTTP, so a [`Statement`] is made only from an answer whose signature, dates and scope hold.

mod crl;
mod ocsp;
mod pointers;

pub use crl::Crl;
pub use pointers::Pointers;

use super::certificate::name;
use crate::base::{
    fault::{Cause, Result, refuse},
    text,
};
use jiff::{SignedDuration, Timestamp, civil::DateTime, tz::TimeZone};
use openssl::{
    pkey::{Id, PKey, Public},
    x509::X509,
};
use serde::{Deserialize, Serialize};
use std::fmt;

/// How far the CA's clock may be ahead of ours.
const CLOCK_SKEW: SignedDuration = SignedDuration::from_mins(5);
/// How long an answer counts that does not say when the next is due.
const UNDATED_LIFE: SignedDuration = SignedDuration::from_hours(1);

/// A certificate, and the one whose key has signed it.
#[derive(Clone)]
pub struct Issued {
    certificate: X509,
    issuer: X509,
}

/// An answer that is authentic and current.
#[derive(Debug, Clone)]
pub struct Statement {
    pub revocation: Option<Revocation>,
    pub made: Timestamp,
    pub valid_until: Timestamp,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Revocation {
    pub subject: String,
    pub issuer: String,
    /// In hexadecimal.
    pub serial: String,
    pub at: Timestamp,
    /// A CRLReason of RFC 5280 section 5.3.1. It is 0 where none is given.
    pub reason: i64,
    /// When the CA made the answer that said so.
    pub stated: Timestamp,
}

impl Revocation {
    const HOLD: i64 = 6;

    /// A certificate that is on hold may be released again.
    pub fn is_final(&self) -> bool {
        self.reason != Revocation::HOLD
    }
}

impl fmt::Display for Revocation {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Revocation { subject, issuer, serial, at, .. } = self;
        let verb = if self.is_final() { "revoked" } else { "suspended" };
        let because = match self.reason {
            1 => ", because its key was compromised",
            2 | 10 => ", because a key of the authority was compromised",
            3 => ", because its holder's name or affiliation changed",
            4 => ", because another has replaced it",
            5 => ", because it is no longer in use",
            9 => ", because its holder is no longer entitled to it",
            _ => "",
        };
        write!(f, "{issuer} {verb} the certificate of {subject} (serial {serial}) on {}{because}", minute(*at))
    }
}

impl Issued {
    /// Fails unless the issuer's key has signed the certificate. So the issuer may come from anywhere.
    pub fn new(certificate_der: &[u8], issuer_der: &[u8]) -> Result<Issued> {
        let certificate = X509::from_der(certificate_der)?;
        let issuer = X509::from_der(issuer_der)?;
        let key = issuer.public_key()?;

        let has_name = issuer.subject_name().try_cmp(certificate.issuer_name())?.is_eq();
        if !has_name || !is_ordinary(&key) || !certificate.verify(&key).unwrap_or(false) {
            refuse!(Authentication, "{} has not issued it", name(&issuer.subject_name().to_der()?));
        }
        Ok(Issued { certificate, issuer })
    }

    fn revocation(&self, at: Timestamp, reason: i64, stated: Timestamp) -> Result<Revocation> {
        let shown = |der: Vec<u8>| text::printable(text::clip(&name(&der), 200)).into_owned();
        Ok(Revocation {
            subject: shown(self.certificate.subject_name().to_der()?),
            issuer: shown(self.certificate.issuer_name().to_der()?),
            serial: text::hex(&self.certificate.serial_number().to_bn()?.to_vec()),
            at,
            reason,
            stated,
        })
    }
}

/// With a huge exponent or a curve of one's own, anyone can make a key that fits a given signature.
fn is_ordinary(key: &PKey<Public>) -> bool {
    match key.id() {
        Id::RSA | Id::RSA_PSS => key.rsa().is_ok_and(|rsa| (2..=32).contains(&rsa.e().num_bits())),
        Id::EC => key.ec_key().is_ok_and(|key| key.group().curve_name().is_some()),
        Id::DSA => false,
        _ => true,
    }
}

/// An answer's dates.
struct Period {
    made: Timestamp,
    valid_until: Timestamp,
}

impl Period {
    fn current(
        this_update: impl fmt::Display,
        next_update: Option<impl fmt::Display>,
        now: Timestamp,
    ) -> Result<Period> {
        let made = time(this_update)?;
        if made.duration_since(now) > CLOCK_SKEW {
            refuse!(Authentication, "its answer is dated {}, which is in the future", minute(made));
        }

        let valid_until = match next_update {
            Some(next_update) => time(next_update)?,
            None => made + UNDATED_LIFE,
        };
        if valid_until <= now {
            refuse!(Authentication, "its answer is stale: it ran out on {}", minute(valid_until));
        }
        Ok(Period { made, valid_until })
    }

    fn with(self, revocation: Option<Revocation>) -> Statement {
        Statement { revocation, made: self.made, valid_until: self.valid_until }
    }
}

/// The `openssl` crate gives these times only as text, such as `Mar  1 09:30:00.5 2027 GMT`.
fn time(printed: impl fmt::Display) -> Result<Timestamp> {
    use fmt::Write;
    let unreadable = || Cause::MalformedCms.because("its answer has an unreadable date");

    let mut text = String::new();
    write!(text, "{printed}").map_err(|_| unreadable())?;
    let words = text.split_whitespace().collect::<Vec<_>>().join(" ");
    let civil = DateTime::strptime("%b %d %H:%M:%S%.f %Y GMT", words).map_err(|_| unreadable())?;
    Ok(TimeZone::UTC.to_timestamp(civil).unwrap_or(Timestamp::MAX))
}

fn minute(time: Timestamp) -> String {
    time.strftime("%Y-%m-%d %H:%M UTC").to_string()
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::{prelude::*, test_runner::RngSeed};

    #[test]
    fn an_answer_counts_only_within_its_dates() {
        let now = "2027-03-01T09:30:00Z".parse().unwrap();
        let until =
            |this: &str, next: Option<&str>| Period::current(this, next, now).ok().map(|it| minute(it.valid_until));
        let tomorrow = Some("Mar  2 09:00:00 2027 GMT");

        assert_eq!(until("Mar  1 09:34:00.25 2027 GMT", tomorrow).unwrap(), "2027-03-02 09:00 UTC");
        assert_eq!(until("Mar  1 09:36:00 2027 GMT", tomorrow), None);
        assert_eq!(until("Feb 28 09:00:00 2027 GMT", Some("Mar  1 09:30:00 2027 GMT")), None);
        assert_eq!(until("Mar  1 09:00:00 2027 GMT", None).unwrap(), "2027-03-01 10:00 UTC");
        assert_eq!(until("Mar  1 08:00:00 2027 GMT", None), None);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn rubbish_points_nowhere_and_is_no_crl(content in any::<Vec<u8>>()) {
            let der = crate::protocol::cms::encode::sequence(&[&content]);
            prop_assert!(Pointers::of(&der).is_empty());
            prop_assert!(Crl::read(&der).is_err());
        }
    }
}
