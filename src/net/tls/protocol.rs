//! The TLS versions and cipher suites of one pair or one listener.

pub use crate::model::settings::TlsVersion as Version;

use crate::{
    base::fault::Result,
    model::settings::{Choice, Settings},
};
use openssl::ssl::{SslContextBuilder, SslOptions, SslVersion};

/// SSL_OP_ALLOW_CLIENT_RENEGOTIATION, which the openssl crate does not name.
const ALLOW_CLIENT_RENEGOTIATION: SslOptions = SslOptions::from_bits_retain(1 << 8);
/// Whatever list is given, the peer proves who it is and the traffic is encrypted.
const NEVER: &str = "!aNULL:!eNULL";

impl Version {
    pub const ALL: [Version; 4] = [Version::Tls10, Version::Tls11, Version::Tls12, Version::Tls13];

    pub fn name(self) -> &'static str {
        self.choice_name()
    }

    fn for_openssl(self) -> SslVersion {
        match self {
            Version::Tls10 => SslVersion::TLS1,
            Version::Tls11 => SslVersion::TLS1_1,
            Version::Tls12 => SslVersion::TLS1_2,
            Version::Tls13 => SslVersion::TLS1_3,
        }
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct Protocol {
    pub min: Version,
    pub max: Version,
    /// An OpenSSL cipher list.
    pub ciphers: Option<String>,
    pub legacy_renegotiation: bool,
}

impl Default for Protocol {
    fn default() -> Protocol {
        Protocol { min: Version::Tls12, max: Version::Tls13, ciphers: None, legacy_renegotiation: false }
    }
}

impl Protocol {
    pub fn new(settings: &Settings) -> Protocol {
        Protocol {
            min: settings.tls.min,
            max: settings.tls.max,
            ciphers: settings.tls.ciphers.clone(),
            legacy_renegotiation: settings.tls.legacy_renegotiation,
        }
    }

    /// The options that make the defaults into this.
    pub fn options(&self) -> Vec<String> {
        let usual = Protocol::default();
        let options = [
            (self.min != usual.min).then(|| format!("--tls-min={}", self.min.name())),
            (self.max != usual.max).then(|| format!("--tls-max={}", self.max.name())),
            self.ciphers.as_ref().map(|ciphers| format!("--tls-ciphers={ciphers}")),
            self.legacy_renegotiation.then(|| "--tls-legacy-renegotiation".to_owned()),
        ];
        options.into_iter().flatten().collect()
    }

    /// Without the suites in which a server's key decrypts, which a key on a token does not do for TLS.
    pub(super) fn for_signing_key(&self) -> Protocol {
        let listed = self.ciphers.as_deref().or((self.min < Version::Tls12).then_some("DEFAULT"));
        Protocol { ciphers: listed.map(|listed| format!("{listed}:!kRSA")), ..self.clone() }
    }

    pub(super) fn apply(&self, context: &mut SslContextBuilder) -> Result<()> {
        self.min.check_not_above(self.max)?;
        context.set_min_proto_version(Some(self.min.for_openssl()))?;
        context.set_max_proto_version(Some(self.max.for_openssl()))?;

        let mut ciphers = self.ciphers.as_deref();
        if self.min < Version::Tls12 {
            // These versions sign the handshake with MD5 and SHA-1, and have only CBC suites.
            context.clear_options(SslOptions::NO_TLSV1 | SslOptions::NO_TLSV1_1);
            context.set_security_level(0);
            ciphers = ciphers.or(Some("DEFAULT"));
        }
        if let Some(ciphers) = ciphers {
            context.set_cipher_list(&format!("{ciphers}:{NEVER}"))?;
        }

        if self.legacy_renegotiation {
            context.set_options(SslOptions::ALLOW_UNSAFE_LEGACY_RENEGOTIATION | ALLOW_CLIENT_RENEGOTIATION);
        }
        Ok(())
    }
}
