//! Asking an OCSP responder, in the manner of RFC 5019: one certificate, SHA-1 identifiers and no nonce.

use super::{Issued, Period, Statement, time};
use crate::base::fault::{Cause, Result, openssl_reason, refuse};
use jiff::Timestamp;
use openssl::{
    error::ErrorStack,
    hash::MessageDigest,
    ocsp::{OcspBasicResponse, OcspCertId, OcspCertStatus, OcspFlag, OcspRequest, OcspResponse, OcspResponseStatus},
    stack::Stack,
    x509::{
        store::X509StoreBuilder,
        verify::{X509VerifyFlags, X509VerifyParam},
    },
};

impl Issued {
    pub fn ocsp_request(&self) -> Result<Vec<u8>> {
        let mut request = OcspRequest::new()?;
        request.add_id(self.ocsp_id()?)?;
        Ok(request.to_der()?)
    }

    fn ocsp_id(&self) -> Result<OcspCertId, ErrorStack> {
        OcspCertId::from_cert(MessageDigest::sha1(), &self.certificate, &self.issuer)
    }

    pub fn read_ocsp_response(&self, der: &[u8], now: Timestamp) -> Result<Statement> {
        let Ok(response) = OcspResponse::from_der(der) else { refuse!(MalformedCms, "its answer is no OCSP response") };
        if response.status() != OcspResponseStatus::SUCCESSFUL {
            refuse!(HttpStatus, "it declines to answer (OCSP status {})", response.status().as_raw());
        }

        let basic = response.basic()?;
        self.check_signer(&basic, now).map_err(|stack| {
            let why = openssl_reason(&stack);
            Cause::Authentication.because(format!("its answer is not signed by the issuer or its responder ({why})"))
        })?;

        let Some(found) = basic.find_status(&*self.ocsp_id()?) else {
            refuse!(Authentication, "its answer is about another certificate");
        };
        let period = Period::current(found.this_update, found.next_update(), now)?;
        match (found.status, found.revocation_time) {
            (OcspCertStatus::GOOD, _) => Ok(period.with(None)),
            (OcspCertStatus::REVOKED, Some(at)) => {
                let revocation = self.revocation(time(at)?, found.reason.as_raw().max(0).into(), period.made)?;
                Ok(period.with(Some(revocation)))
            }
            _ => refuse!(NotFound, "it does not know the certificate"),
        }
    }

    /// The signer must be the issuer, or hold a current certificate from it that is meant for signing OCSP.
    fn check_signer(&self, response: &OcspBasicResponse, now: Timestamp) -> Result<(), ErrorStack> {
        let mut parameters = X509VerifyParam::new()?;
        parameters.set_flags(X509VerifyFlags::PARTIAL_CHAIN)?;
        parameters.set_time(now.as_second());

        let mut trusted = X509StoreBuilder::new()?;
        trusted.set_param(&parameters)?;
        trusted.add_cert(self.issuer.clone())?;

        let mut candidates = Stack::new()?;
        candidates.push(self.issuer.clone())?;
        response.verify(&candidates, &trusted.build(), OcspFlag::NO_EXPLICIT)
    }
}
