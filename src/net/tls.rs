//! TLS contexts. The peer is always verified: by a CA, or by being exactly a listed certificate.

use crate::{
    command::{Layers, table, values::Secret},
    config::{Config, read_key_file},
    fault::{Result, refuse},
};
use openssl::{
    ssl::{SslAcceptor, SslConnector, SslContextBuilder, SslMethod, SslVerifyMode, SslVersion},
    x509::{X509, store::X509StoreBuilder, verify::X509VerifyFlags},
};
use std::path::{Path, PathBuf};

/// The files that a context is made from.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct TlsFiles {
    ca: Option<PathBuf>,
    certificate: Option<PathBuf>,
    key: Option<PathBuf>,
    password: Option<Secret>,
}

impl TlsFiles {
    /// `ca` is the option that names whom to trust.
    pub fn new(options: Layers, ca: crate::command::options::Opt<Path>) -> TlsFiles {
        let path = |option| options.get(option).map(Path::to_owned);
        TlsFiles {
            ca: path(ca),
            certificate: path(table::TLS_CERT),
            key: path(table::TLS_KEY),
            password: options.get(table::TLS_PASSWORD).cloned(),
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
        self.present(&mut builder, config)?;
        builder.set_session_id_context(b"p2pagent")?;
        if let Some(ca) = &self.ca {
            Self::trust(ca, &mut builder, config, SslVerifyMode::PEER | SslVerifyMode::FAIL_IF_NO_PEER_CERT)?;
        }
        Ok(builder.build())
    }

    pub fn connector(&self, config: &Config) -> Result<SslConnector> {
        let mut builder = SslConnector::builder(SslMethod::tls_client())?;
        builder.set_min_proto_version(Some(SslVersion::TLS1_2))?;
        self.present(&mut builder, config)?;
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

/// A failed handshake in words, with the cure where one is known.
pub fn explain(error: &openssl::ssl::Error, ssl: &openssl::ssl::SslRef) -> String {
    let reason = error.ssl_error().map_or_else(|| error.to_string(), crate::fault::openssl_reason);
    let cure = match &*reason {
        text if text.contains("certificate verify failed") => {
            let option = if ssl.is_server() { "--tls-client-ca" } else { "--tls-ca" };
            format!(
                ": {}; if the certificate is right, give it or its CA with {option}=",
                ssl.verify_result().error_string()
            )
        }
        text if text.contains("handshake failure") || text.contains("no shared cipher") => {
            "; the two sides may share no cipher suite, or a client certificate may be required".to_owned()
        }
        text if text.contains("wrong version") || text.contains("http request") || text.contains("packet length") => {
            "; one side speaks plain http".to_owned()
        }
        text if text.contains("protocol version") || text.contains("unsupported protocol") => {
            "; TLS 1.2 or later is needed".to_owned()
        }
        _ => String::new(),
    };
    format!("TLS handshake failed: {reason}{cure}")
}
