//! Looking a certificate up in a CRL.
//!
//! A CRL that does not list a certificate vouches for it only if it would list it. So a delta CRL, or one for
//! another part of the CA's certificates, says nothing.

use super::{
    Issued, Period, Statement,
    pointers::{self, Extension},
    time,
};
use crate::{
    base::fault::{Cause, Result, refuse},
    protocol::cms::{
        ber::{Node, tag},
        oid::{Oid, oid},
    },
};
use der::{Decode, Reader, SliceReader, Tagged, asn1::AnyRef};
use jiff::Timestamp;
use openssl::x509::{CrlStatus, ReasonCode, X509Crl};

const KEY_USAGE: Oid = oid("2.5.29.15");
const BASIC_CONSTRAINTS: Oid = oid("2.5.29.19");
const DELTA_INDICATOR: Oid = oid("2.5.29.27");
const ISSUING_POINT: Oid = oid("2.5.29.28");

const BOOLEAN: u8 = 1;
const MAY_SIGN_CRLS: u8 = 0x02;
/// The fields of an IssuingDistributionPoint.
const POINT_NAME: u8 = tag::explicit(0);
const ONLY_USERS: u8 = 0x81;
const ONLY_CAS: u8 = 0x82;

/// A CRL that has been read, but not verified.
pub struct Crl {
    list: X509Crl,
    extensions: Vec<Extension>,
}

impl Crl {
    pub fn read(bytes: &[u8]) -> Result<Crl> {
        let Ok(list) = X509Crl::from_der(bytes).or_else(|_| X509Crl::from_pem(bytes)) else {
            refuse!(MalformedCms, "its answer is no CRL");
        };

        let der = list.to_der()?;
        let found = extensions_in(&der).map_err(|_| Cause::MalformedCms.because("its CRL is not in DER"))?;
        let extensions = match found {
            Some(der) => pointers::read_extensions(&Node::parse(der)?)?,
            None => Vec::new(),
        };
        Ok(Crl { list, extensions })
    }

    pub fn statement_on(&self, issued: &Issued, now: Timestamp) -> Result<Statement> {
        self.check_signer(issued)?;
        self.check_scope(&pointers::extensions_of(&issued.certificate.to_der()?)?)?;
        let period = Period::current(self.list.last_update(), self.list.next_update(), now)?;

        let CrlStatus::Revoked(entry) = self.list.get_by_serial(issued.certificate.serial_number()) else {
            return Ok(period.with(None));
        };
        let reason = entry.extension::<ReasonCode>().ok().flatten().and_then(|(_, reason)| reason.get_i64().ok());
        let revocation = issued.revocation(time(entry.revocation_date())?, reason.unwrap_or(0), period.made)?;
        Ok(period.with(Some(revocation)))
    }

    fn check_signer(&self, Issued { issuer, .. }: &Issued) -> Result<()> {
        let has_name = self.list.issuer_name().try_cmp(issuer.subject_name())?.is_eq();
        if !has_name || !self.list.verify(&*issuer.public_key()?).unwrap_or(false) {
            refuse!(Authentication, "its CRL is not signed by the certificate's issuer");
        }

        // A BIT STRING starts with its count of unused bits.
        let usage = pointers::value_of(&pointers::extensions_of(&issuer.to_der()?)?, KEY_USAGE);
        if usage.is_some_and(|bits| bits.content.get(1).is_none_or(|byte| byte & MAY_SIGN_CRLS == 0)) {
            refuse!(Authentication, "the issuer's key is not meant for signing CRLs");
        }
        Ok(())
    }

    fn check_scope(&self, of_certificate: &[Extension]) -> Result<()> {
        for extension in &self.extensions {
            match extension.id {
                DELTA_INDICATOR => refuse!(Authentication, "its CRL lists only the changes since another"),
                ISSUING_POINT if covers(&Node::parse(&extension.value)?.children()?, of_certificate) => {}
                ISSUING_POINT => refuse!(Authentication, "its CRL is for other certificates, or only some reasons"),
                id if extension.is_critical => {
                    refuse!(Authentication, "its CRL has the unknown critical extension {id}")
                }
                _ => {}
            }
        }
        Ok(())
    }
}

/// Whether each limit of an IssuingDistributionPoint leaves the certificate in.
fn covers(limits: &[Node], of_certificate: &[Extension]) -> bool {
    let constraints = pointers::members(of_certificate, BASIC_CONSTRAINTS);
    let is_ca = constraints.first().is_some_and(|flag| flag.tag == BOOLEAN && flag.content != [0]);
    let own_points = pointers::distribution_points(of_certificate);

    limits.iter().all(|limit| match limit.tag {
        POINT_NAME => {
            pointers::full_names(limit).is_some_and(|names| names.iter().any(|name| own_points.contains(name)))
        }
        _ if limit.content == [0] => true,
        ONLY_USERS => !is_ca,
        ONLY_CAS => is_ca,
        _ => false,
    })
}

/// The DER of a CRL's own extensions. The list before them is too long for [`Node`], which copies what it reads.
fn extensions_in(crl: &[u8]) -> der::Result<Option<&[u8]>> {
    let signed = AnyRef::decode(&mut SliceReader::new(AnyRef::from_der(crl)?.value())?)?;
    let mut fields = SliceReader::new(signed.value())?;
    while !fields.is_finished() {
        let field = AnyRef::decode(&mut fields)?;
        if u8::from(field.tag()) == tag::explicit(0) {
            return Ok(Some(field.value()));
        }
    }
    Ok(None)
}
