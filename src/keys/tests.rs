//! A key that is out of reach is never taken for a wrong one.

use super::{SoftwareKey, generate};
use crate::{
    base::fault::{Cause, Result},
    protocol::{
        as2::{
            open::{self, Limits, Policy, Requirement, Trust},
            seal::{self, Encryption, Payload, Plan},
        },
        cms::{
            algorithms::{Cipher, Digest, Pss},
            enveloped::Unlock,
            signed::Signing,
        },
        mime::Headers,
        x509::{Certificate, Identity, KeyError, PrivateKey, RsaPadding, Subject},
    },
};
use jiff::Timestamp;
use openssl::{
    asn1::Asn1Time,
    ec::{EcGroup, EcKey},
    hash::MessageDigest,
    nid::Nid,
    pkey::{PKey, Public},
    x509::X509,
};
use std::{slice, sync::Arc};

const DOCUMENT: &[u8] = b"ISA*00*an order~";

#[derive(Debug)]
struct UnpluggedToken;

fn unplugged<T>() -> Result<T, KeyError> {
    Err(KeyError::Unavailable("the token is unplugged".to_owned()))
}

impl PrivateKey for UnpluggedToken {
    fn sign(&self, _: Digest, _: Option<Pss>, _: &[u8]) -> Result<Vec<u8>, KeyError> {
        unplugged()
    }

    fn unwrap(&self, _: &RsaPadding, _: &[u8]) -> Result<Option<Vec<u8>>, KeyError> {
        unplugged()
    }

    fn agree(&self, _: &PKey<Public>) -> Result<Option<Vec<u8>>, KeyError> {
        unplugged()
    }

    fn belongs_to(&self, _: &Certificate) -> bool {
        true
    }

    fn to_pem(&self, _: Option<&str>) -> Result<Vec<u8>, KeyError> {
        unplugged()
    }
}

fn rsa() -> Identity {
    generate(1024, &Subject::parse("CN=rsa").unwrap(), Timestamp::now()).unwrap()
}

fn elliptic_curve() -> Identity {
    let curve = EcGroup::from_curve_name(Nid::X9_62_PRIME256V1).unwrap();
    let key = PKey::from_ec_key(EcKey::generate(&curve).unwrap()).unwrap();

    let mut builder = X509::builder().unwrap();
    builder.set_not_before(&Asn1Time::days_from_now(0).unwrap()).unwrap();
    builder.set_not_after(&Asn1Time::days_from_now(1).unwrap()).unwrap();
    builder.set_pubkey(&key).unwrap();
    builder.sign(&key, MessageDigest::sha256()).unwrap();
    SoftwareKey::identity(Certificate::from_der(&builder.build().to_der().unwrap()).unwrap(), key)
}

fn on_unplugged_token(identity: &Identity) -> Identity {
    Identity { certificate: identity.certificate.clone(), key: Arc::new(UnpluggedToken) }
}

fn sealed(plan: &Plan) -> Result<(Headers, Vec<u8>)> {
    let headers = seal::document_headers("application/edi-x12", "order.edi");
    let payload = Payload { headers, len: DOCUMENT.len() as u64, body: &mut &*DOCUMENT };
    let mut body = Vec::new();
    let sealed = seal::seal(payload, plan, &|| Box::new(Vec::new()), &mut body)?;
    Ok((sealed.headers, body))
}

fn opened(headers: &Headers, mut body: &[u8], identity: &Identity) -> Result<Vec<u8>> {
    let policy = Policy {
        unlock: Unlock::PrivateKeys(slice::from_ref(identity)),
        trust: Trust::Only(&[]),
        require: Requirement::default(),
        mic_digests: Vec::new(),
        limits: Limits::NONE,
    };
    Ok(open::open(headers, &mut body, &policy, &mut Vec::new).result?.documents.remove(0).sink)
}

#[test]
fn an_unavailable_key_is_our_trouble_and_a_wrong_key_is_the_messages() {
    for make in [rsa, elliptic_curve] {
        let identity = make();
        let wrong = Identity { certificate: identity.certificate.clone(), key: make().key };
        let encryption =
            Encryption { recipient: &identity.certificate, cipher: Cipher::Aes256Gcm, oaep: true, sender: None };
        let plan = Plan { signing: None, encryption: Some(encryption), compression: None, digest: Digest::Sha256 };
        let (labelled, body) = sealed(&plan).unwrap();

        // Under this label, an envelope that is not for us would be delivered as a document.
        let mislabelled = seal::document_headers("application/octet-stream", "order.edi");
        for headers in [labelled, mislabelled] {
            assert_eq!(opened(&headers, &body, &identity).unwrap(), DOCUMENT);
            assert_eq!(opened(&headers, &body, &wrong).unwrap_err().cause, Cause::Decrypt);

            let fault = opened(&headers, &body, &on_unplugged_token(&identity)).unwrap_err();
            assert_eq!(fault.cause, Cause::KeyUnavailable);
            assert!(fault.is_local());
            assert_eq!(fault.cause.status(), 503);
        }
    }
}

#[test]
fn nothing_is_sealed_without_its_signature() {
    let identity = on_unplugged_token(&rsa());
    let signing = Signing { identity: &identity, digest: Digest::Sha256, pss: false, time: Timestamp::now() };
    let plan =
        Plan { signing: Some((signing, "sha-256")), encryption: None, compression: None, digest: Digest::Sha256 };

    assert_eq!(sealed(&plan).unwrap_err().cause, Cause::KeyUnavailable);
}
