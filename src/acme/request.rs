//! A new key, and the request for its certificate.

use crate::{base::fault::Result, store::ledger::KeyBytes};
use openssl::{
    hash::MessageDigest,
    nid::Nid,
    pkey::PKey,
    rsa::Rsa,
    stack::Stack,
    x509::{X509Name, X509Req, extension::SubjectAlternativeName},
};

/// It is RSA, since the software of some partners has nothing else.
const KEY_BITS: u32 = 2048;
const LONGEST_COMMON_NAME: usize = 64;

pub(super) fn generate_key() -> Result<KeyBytes> {
    Ok(PKey::from_rsa(Rsa::generate(KEY_BITS)?)?.private_key_to_pkcs8()?.into())
}

/// PKCS#10, in DER.
pub(super) fn signing_request(key: &[u8], hosts: &[String]) -> Result<Vec<u8>> {
    let key = PKey::private_key_from_der(key)?;
    let mut request = X509Req::builder()?;
    request.set_pubkey(&key)?;

    // Old clients look only at the common name.
    let mut subject = X509Name::builder()?;
    if let Some(host) = hosts.iter().find(|host| host.len() <= LONGEST_COMMON_NAME) {
        subject.append_entry_by_nid(Nid::COMMONNAME, &host.to_ascii_lowercase())?;
    }
    request.set_subject_name(&subject.build())?;

    let mut names = SubjectAlternativeName::new();
    for host in hosts {
        names.dns(&host.to_ascii_lowercase());
    }
    let mut extensions = Stack::new()?;
    extensions.push(names.build(&request.x509v3_context(None))?)?;
    request.add_extensions(&extensions)?;

    request.sign(&key, MessageDigest::sha256())?;
    Ok(request.build().to_der()?)
}
