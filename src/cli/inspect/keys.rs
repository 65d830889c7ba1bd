//! The keys and certificates that `inspect` tries.

use super::Arguments;
use crate::{
    base::fault::{Result, refuse},
    cli::{DEFAULT_FILE, locate, verify},
    keys::KeyFile,
    language::plan::Planner,
    protocol::{
        as2::headers::Envelope,
        x509::{Certificate, Identity},
    },
    registry::Config,
};
use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

pub struct Keys {
    pub own: Vec<Identity>,
    pub trusted: Vec<Arc<Certificate>>,
    /// It is empty if the keys were given on the command line.
    pub config: Arc<Config>,
}

impl Keys {
    pub fn read(
        configuration: &Path,
        arguments: &Arguments,
        password: Option<&str>,
        envelope: &Envelope,
    ) -> Result<Keys> {
        let are_given = !arguments.key.is_empty() || !arguments.cert.is_empty();
        let has_configuration = configuration.is_file() || configuration != Path::new(DEFAULT_FILE);
        if has_configuration && !are_given {
            Keys::configured(configuration, envelope)
        } else {
            Keys::given(arguments, password)
        }
    }

    fn configured(configuration: &Path, envelope: &Envelope) -> Result<Keys> {
        let config = Planner::for_check(&locate(configuration)?)?.config();
        let own = config.keys.iter().filter_map(|(.., key)| key.identity()).collect();

        let mut trusted = config.keys.verifiers(&envelope.to, &envelope.from);
        for certificate in config.keys.mdn_verifiers(&envelope.to, &envelope.from) {
            if trusted.iter().all(|other| other.der != certificate.der) {
                trusted.push(certificate);
            }
        }
        Ok(Keys { own, trusted, config })
    }

    fn given(arguments: &Arguments, password: Option<&str>) -> Result<Keys> {
        let trusted = verify::certificates(&arguments.cert, password)?;

        let mut own = Vec::new();
        for path in &arguments.key {
            let contents = KeyFile::open(path, password)?;
            let certificates = contents.certificates.iter().chain(&trusted);
            let found: Vec<_> =
                certificates.filter_map(|certificate| contents.identity(certificate.clone()).ok()).collect();
            if found.is_empty() {
                refuse!(NotAKey, "{} holds no private key whose certificate is there or in a --cert=", path.display());
            }
            own.extend(found);
        }
        Ok(Keys { own, trusted, config: Config::new(PathBuf::new()).into() })
    }

    /// A certificate that was given only to go with a key says nothing about who should have signed.
    pub fn expect_a_signer(&self) -> bool {
        self.trusted.iter().any(|trusted| self.own.iter().all(|own| own.certificate.der != trusted.der))
    }

    pub fn own_certificates(&self) -> Vec<Arc<Certificate>> {
        self.own.iter().map(|own| own.certificate.clone()).collect()
    }
}
