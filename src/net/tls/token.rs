//! A key on a token as the private key of a TLS context.

use crate::{
    base::{
        fault::{Cause, Fault, Result},
        platform::tls_signer::{self, SignRequest},
    },
    protocol::{
        cms::algorithms::{Digest, Pss},
        x509::{Identity, PrivateKey},
    },
};
use openssl::{error::ErrorStack, md::Md, ssl::SslContextBuilder};

pub(super) fn use_key(builder: &mut SslContextBuilder, identity: &Identity) -> Result<()> {
    let key = identity.key.clone();
    let signer = move |request: SignRequest| {
        // OpenSSL asks in the middle of a poll. The runtime hands its other tasks to another thread for the wait.
        tokio::task::block_in_place(|| sign(&*key, request)).map_err(|fault| fault.text)
    };
    Ok(tls_signer::use_signer(builder, &identity.certificate.key.public_key_to_der()?, Box::new(signer))?)
}

fn sign(key: &dyn PrivateKey, request: SignRequest) -> Result<Vec<u8>> {
    let wanted = Md::fetch(None, request.digest, None)?.type_();
    let digest = Digest::ALL.into_iter().find(|digest| digest.md().type_() == wanted);
    let digest = digest.ok_or_else(|| Cause::BadParameter.because("a key on a token needs TLS 1.2 or later"))?;

    Ok(key.sign(digest, request.is_pss.then(|| Pss::usual(digest)), &digest.of(request.message)?)?)
}

/// The fault, if TLS has failed because our key did not sign. That says nothing about the peer.
pub fn key_fault(stack: &ErrorStack) -> Option<Fault> {
    tls_signer::signer_failure(stack).map(|why| Cause::KeyUnavailable.because(why).during("TLS"))
}
