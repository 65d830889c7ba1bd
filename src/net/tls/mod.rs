//! TLS contexts. The peer is always verified: by a CA, or by being exactly a listed certificate.

mod failure;
mod protocol;

pub use failure::{explain, refuses_our_certificate};
pub use protocol::{Protocol, Version};

use crate::{
    base::fault::{Result, refuse},
    model::{Secret, settings::Settings},
    registry::{Config, read_key_file},
};
use openssl::{
    ssl::{SslAcceptor, SslConnector, SslConnectorBuilder, SslContextBuilder, SslMethod, SslVerifyMode},
    x509::{X509, store::X509StoreBuilder, verify::X509VerifyFlags},
};
use std::path::{Path, PathBuf};

/// The files and settings that a context is made from.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct TlsFiles {
    ca: Option<PathBuf>,
    certificate: Option<PathBuf>,
    key: Option<PathBuf>,
    password: Option<Secret>,
    pub protocol: Protocol,
}

impl TlsFiles {
    /// `ca` names whom to trust.
    pub fn new(settings: &Settings, ca: Option<&Path>) -> TlsFiles {
        TlsFiles {
            ca: ca.map(Path::to_owned),
            certificate: settings.tls.certificate.clone(),
            key: settings.tls.key.clone(),
            password: settings.tls.password.clone(),
            protocol: Protocol::new(settings),
        }
    }

    /// For a server that is trusted by `ca` and asks for no certificate.
    pub fn trusting(ca: Option<&Path>) -> TlsFiles {
        TlsFiles { ca: ca.map(Path::to_owned), ..TlsFiles::default() }
    }

    fn present(&self, builder: &mut SslContextBuilder, config: &Config) -> Result<()> {
        let Some(path) = self.certificate.as_deref().map(|path| config.key_path(path)) else {
            return if self.key.is_some() { refuse!(BadParameter, "--tls-key needs --tls-cert") } else { Ok(()) };
        };
        let mut contents = read_key_file(&path, self.password.as_ref())?;
        if let Some(key) = &self.key {
            contents.keys = read_key_file(&config.key_path(key), self.password.as_ref())?.keys;
        }
        if contents.keys.is_empty() {
            refuse!(NotAKey, "no private key was found for {}; name its file with --tls-key=", path.display());
        }
        let identity = contents
            .certificate(None, true)
            .and_then(|leaf| contents.identity(leaf))
            .map_err(|fault| fault.during(path.display()))?;
        builder.set_certificate(&*X509::from_der(&identity.certificate.der)?)?;
        builder.set_private_key(&identity.key)?;
        for (other, _) in contents.certificates.iter().filter(|(other, _)| other.der != identity.certificate.der) {
            builder.add_extra_chain_cert(X509::from_der(&other.der)?)?;
        }
        Ok(())
    }

    /// Trusts the file's certificates and nothing else.
    fn trust(path: &Path, builder: &mut SslContextBuilder, config: &Config, mode: SslVerifyMode) -> Result<()> {
        /// X509_V_ERR_CERT_NOT_YET_VALID and X509_V_ERR_CERT_HAS_EXPIRED.
        const DATE_ERRORS: [i32; 2] = [9, 10];
        let listed: Vec<_> = read_key_file(&config.key_path(path), None)?
            .certificates
            .into_iter()
            .map(|(certificate, _)| certificate)
            .collect();
        if listed.is_empty() {
            refuse!(NotACertificate, "{} holds no certificate", path.display());
        }
        let mut store = X509StoreBuilder::new()?;
        store.set_flags(X509VerifyFlags::PARTIAL_CHAIN)?;
        listed.iter().try_for_each(|certificate| store.add_cert(X509::from_der(&certificate.der)?))?;
        builder.set_cert_store(store.build());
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
        self.protocol.apply(&mut builder)?;
        self.present(&mut builder, config)?;
        builder.set_session_id_context(b"p2pagent")?;
        if let Some(ca) = &self.ca {
            Self::trust(ca, &mut builder, config, SslVerifyMode::PEER | SslVerifyMode::FAIL_IF_NO_PEER_CERT)?;
        }
        Ok(builder.build())
    }

    fn client(&self, config: &Config, protocol: &Protocol) -> Result<SslConnectorBuilder> {
        let mut builder = SslConnector::builder(SslMethod::tls_client())?;
        protocol.apply(&mut builder)?;
        self.present(&mut builder, config)?;
        if self.certificate.is_some() {
            // IIS asks for it only once it has seen the request's path.
            crate::base::platform::allow_post_handshake_auth(&mut builder);
        }
        Ok(builder)
    }

    /// For finding out what a server speaks. It believes any server, so nothing may be sent through it.
    pub fn unverified_probe(&self, config: &Config, protocol: &Protocol) -> Result<SslConnector> {
        let mut builder = self.client(config, protocol)?;
        builder.set_verify(SslVerifyMode::NONE);
        Ok(builder.build())
    }

    pub fn connector(&self, config: &Config) -> Result<SslConnector> {
        let mut builder = self.client(config, &self.protocol)?;
        match &self.ca {
            Some(ca) => Self::trust(ca, &mut builder, config, SslVerifyMode::PEER)?,
            None => {
                // The vendored OpenSSL looks under its own prefix, not the system's.
                let system = openssl_probe::probe();
                system.cert_file.iter().try_for_each(|file| builder.load_verify_locations(Some(file), None))?;
                system.cert_dir.iter().try_for_each(|folder| builder.load_verify_locations(None, Some(folder)))?;
            }
        }
        Ok(builder.build())
    }
}
