//! The certificates that a peer has been accepted with, for those who check more than the handshake does.

use crate::{base::fault::Result, protocol::x509::Certificate};
use futures_util::future::BoxFuture;
use openssl::{
    ex_data::Index,
    ssl::{SslContext, SslContextBuilder, SslRef},
};
use std::sync::{Arc, LazyLock};

/// Where a context keeps the certificates that the operator has listed as trusted.
static LISTED: LazyLock<Option<Index<SslContext, Vec<Arc<Certificate>>>>> =
    LazyLock::new(|| SslContext::new_ex_index().ok());

pub(super) fn note_listed(builder: &mut SslContextBuilder, listed: Vec<Arc<Certificate>>) {
    if let Some(index) = *LISTED {
        builder.set_ex_data(index, listed);
    }
}

/// It is empty for a connection without TLS.
#[derive(Debug, Clone, Default)]
pub struct PeerChain {
    /// In DER: the peer's own, and then its issuers.
    pub certificates: Vec<Vec<u8>>,
    /// The peer's very certificate is listed, so nothing vouches for the others.
    pub is_pinned: bool,
}

impl PeerChain {
    /// After a handshake that has verified the peer. A resumed session has kept only the peer's own certificate.
    pub fn of(ssl: &SslRef) -> PeerChain {
        let certificates: Vec<_> = match ssl.verified_chain() {
            Some(chain) => chain.iter().filter_map(|certificate| certificate.to_der().ok()).collect(),
            None => ssl.peer_certificate().and_then(|own| own.to_der().ok()).into_iter().collect(),
        };

        let listed = LISTED.and_then(|index| ssl.ssl_context().ex_data(index));
        let is_pinned = listed.into_iter().flatten().any(|listed| certificates.first() == Some(&listed.der));
        PeerChain { certificates, is_pinned }
    }
}

/// Decides whether a connection with this peer may be used.
pub trait PeerCheck: Send + Sync {
    fn check<'a>(&'a self, chain: &'a PeerChain) -> BoxFuture<'a, Result<()>>;
}
