//! TLS contexts. The peer is always verified: by a CA, or by being exactly a listed certificate.

mod failure;
mod peer;
mod protocol;
mod token;

pub use failure::{errors_behind, failure_behind, handshake_fault, reason, reasons};
pub use peer::{PeerChain, PeerCheck};
pub use protocol::{Protocol, Version};
pub use token::key_fault;

use crate::{
    base::fault::{Peer, PeerRole, Result, refuse},
    keys::{KeyFile, token::TokenKey},
    model::{
        KeySource, Secret, TlsIdentity, TokenUri,
        settings::{Settings, TrustedCertificate},
    },
    protocol::x509::{Certificate, Identity},
    registry::Config,
};
use openssl::{
    ssl::{Ssl, SslAcceptor, SslConnector, SslConnectorBuilder, SslContextBuilder, SslMethod, SslVerifyMode},
    x509::{X509, store::X509StoreBuilder, verify::X509VerifyFlags},
};
use std::{
    net::SocketAddr,
    path::{Path, PathBuf},
    pin::Pin,
    sync::Arc,
};
use tokio::net::TcpStream;
use tokio_openssl::SslStream;

/// The files and settings that a context is made from.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct TlsFiles {
    ca: Option<PathBuf>,
    /// These are trusted beside those in `ca`.
    trusted: Vec<TrustedCertificate>,
    identity: TlsIdentity,
    pub protocol: Protocol,
}

impl TlsFiles {
    pub fn client(settings: &Settings, identity: &TlsIdentity) -> TlsFiles {
        TlsFiles {
            ca: settings.tls.ca.clone(),
            trusted: settings.tls.trusted.clone(),
            identity: identity.clone(),
            protocol: Protocol::new(settings),
        }
    }

    pub fn server(settings: &Settings) -> TlsFiles {
        let ca = settings.tls.client_ca.clone();
        TlsFiles { ca, trusted: Vec::new(), identity: TlsIdentity::of(settings), protocol: Protocol::new(settings) }
    }

    /// For a server that is trusted by `ca` and asks for no certificate.
    pub fn trusting(ca: Option<&Path>) -> TlsFiles {
        TlsFiles { ca: ca.map(Path::to_owned), ..TlsFiles::default() }
    }

    fn token(&self) -> Option<&TokenUri> {
        self.identity.key.as_ref()?.token()
    }

    /// Asks the token for our key, if it is on one. Making a context does not, so that a token may come later.
    pub fn check_token(&self, config: &Config) -> Result<()> {
        if self.token().is_some()
            && let Some((identity, _)) = self.read_identity(config)?
        {
            identity.key.check_available()?;
        }
        Ok(())
    }

    /// Our certificate and its key, if there are any, and the file that has its chain.
    fn read_identity(&self, config: &Config) -> Result<Option<(Identity, KeyFile)>> {
        let TlsIdentity { certificate, key, password } = &self.identity;
        let path = match certificate {
            Some(path) => config.key_path(path),
            None if key.is_some() => refuse!(BadParameter, "--tls-key needs --tls-cert"),
            None => return Ok(None),
        };

        let file_password = password.as_ref().filter(|_| self.token().is_none()).map(Secret::reveal);
        let mut contents = KeyFile::open(&path, file_password)?;
        match key {
            Some(KeySource::File(key)) => contents.keys = KeyFile::open_keys(&config.key_path(key), file_password)?,
            Some(KeySource::Token(uri)) => {
                let leaf = contents.certificate(None).map_err(|fault| fault.in_file(&path))?;
                contents.keys = vec![TokenKey::new(uri, password.as_ref(), &leaf)?];
            }
            None => {}
        }
        contents.check_unlocked().map_err(|fault| fault.in_file(&path))?;
        if contents.keys.is_empty() {
            refuse!(NotAKey, "no private key was found for {}; name its file with --tls-key=", path.display());
        }
        let identity = contents
            .own_certificate(None)
            .and_then(|leaf| contents.identity(leaf))
            .map_err(|fault| fault.in_file(&path))?;
        Ok(Some((identity, contents)))
    }

    /// Gives the context our certificate, its chain and its key, if there are any.
    fn present(&self, builder: &mut SslContextBuilder, config: &Config) -> Result<()> {
        let Some((identity, contents)) = self.read_identity(config)? else { return Ok(()) };

        builder.set_certificate(&*X509::from_der(&identity.certificate.der)?)?;
        match self.token() {
            Some(_) => token::use_key(builder, &identity)?,
            None => builder.set_private_key(&*crate::keys::openssl_key(&*identity.key)?)?,
        }
        for other in contents.chain_for(&identity.certificate) {
            builder.add_extra_chain_cert(X509::from_der(&other.der)?)?;
        }
        Ok(())
    }

    /// The certificates to trust in place of the system's roots, if there are any.
    fn listed(&self, config: &Config) -> Result<Vec<Arc<Certificate>>> {
        let mut listed = Vec::new();
        if let Some(path) = &self.ca {
            listed.extend(KeyFile::open(&config.key_path(path), None)?.certificates.iter().cloned());
            if listed.is_empty() {
                refuse!(NotACertificate, "{} holds no certificate", path.display());
            }
        }
        listed.extend(self.trusted.iter().map(|TrustedCertificate(certificate)| certificate.clone()));
        Ok(listed)
    }

    /// Trusts these certificates and nothing else.
    fn trust(listed: Vec<Arc<Certificate>>, builder: &mut SslContextBuilder, mode: SslVerifyMode) -> Result<()> {
        const DATE_ERRORS: [i32; 2] = [failure::verify::NOT_YET_VALID, failure::verify::HAS_EXPIRED];

        let mut store = X509StoreBuilder::new()?;
        store.set_flags(X509VerifyFlags::PARTIAL_CHAIN)?;
        for certificate in &listed {
            store.add_cert(X509::from_der(&certificate.der)?)?;
        }
        builder.set_cert_store(store.build());
        peer::note_listed(builder, listed.clone());
        // The peer's very certificate needs no issuer and need not name the host (RFC 4130 section 9.2).
        builder.set_verify_callback(mode, move |verified, context| {
            let leaf = || context.chain()?.get(0)?.to_der().ok();
            verified
                || (!DATE_ERRORS.contains(&context.error().as_raw())
                    && leaf().is_some_and(|leaf| listed.iter().any(|listed| listed.der == leaf)))
        });
        Ok(())
    }

    pub fn acceptor(&self, config: &Config) -> Result<SslAcceptor> {
        let mut builder = SslAcceptor::mozilla_intermediate_v5(SslMethod::tls_server())?;
        match self.token() {
            Some(_) => self.protocol.for_signing_key().apply(&mut builder)?,
            None => self.protocol.apply(&mut builder)?,
        }
        self.present(&mut builder, config)?;
        builder.set_session_id_context(b"p2pagent")?;
        if self.ca.is_some() {
            Self::trust(self.listed(config)?, &mut builder, SslVerifyMode::PEER | SslVerifyMode::FAIL_IF_NO_PEER_CERT)?;
        }
        Ok(builder.build())
    }

    fn client_context(&self, config: &Config, protocol: &Protocol) -> Result<SslConnectorBuilder> {
        let mut builder = SslConnector::builder(SslMethod::tls_client())?;
        protocol.apply(&mut builder)?;
        self.present(&mut builder, config)?;
        if self.identity.certificate.is_some() {
            // IIS asks for it only once it has seen the request's path.
            crate::base::platform::allow_post_handshake_auth(&mut builder);
        }
        Ok(builder)
    }

    /// For finding out what a server speaks. It believes any server, so nothing may be sent through it.
    pub fn unverified_probe(&self, config: &Config, protocol: &Protocol) -> Result<SslConnector> {
        let mut builder = self.client_context(config, protocol)?;
        builder.set_verify(SslVerifyMode::NONE);
        Ok(builder.build())
    }

    pub fn connector(&self, config: &Config) -> Result<SslConnector> {
        let mut builder = self.client_context(config, &self.protocol)?;
        match self.listed(config)? {
            listed if !listed.is_empty() => Self::trust(listed, &mut builder, SslVerifyMode::PEER)?,
            _ => {
                // The vendored OpenSSL looks under its own prefix, not the system's.
                let system = openssl_probe::probe();
                if let Some(file) = &system.cert_file {
                    builder.load_verify_locations(Some(file), None)?;
                }
                for folder in &system.cert_dir {
                    builder.load_verify_locations(None, Some(folder))?;
                }
            }
        }
        Ok(builder.build())
    }
}

/// The server's side of a handshake.
pub async fn accept(ssl: Ssl, stream: TcpStream, client: SocketAddr) -> Result<SslStream<TcpStream>> {
    let mut stream = SslStream::new(ssl, stream)?;
    match Pin::new(&mut stream).accept().await {
        Ok(()) => Ok(stream),
        Err(error) => {
            let peer = Peer { role: PeerRole::Client, address: client.to_string() };
            Err(handshake_fault(peer, &error, stream.ssl()))
        }
    }
}
