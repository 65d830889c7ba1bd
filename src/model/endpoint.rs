//! A URL together with what we prove there.
//!
//! A request takes its login, its extra headers and its client certificate from an [`Endpoint`] alone. The fields
//! are private, and the only way to another URL is [`Endpoint::at`], so a credential cannot reach another site.

use super::{
    KeySource, Secret,
    settings::{Header, Key, LoginSettings, Settings},
};
use serde::{Deserialize, Serialize};
use std::{fmt, path::PathBuf, sync::Arc};
use url::Url;

/// The scheme, host and port of a URL.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Site(Box<str>);

impl Site {
    /// `None` for a URL that names no server, such as a mail address.
    pub fn of(url: &Url) -> Option<Site> {
        let port = url.port_or_known_default().or((url.scheme() == "sftp").then_some(super::remote::SSH_PORT))?;
        let site = format!("{}://{}:{port}", url.scheme(), url.host_str()?);
        Some(Site(site.into()))
    }

    pub fn has(&self, url: &Url) -> bool {
        Site::of(url).as_ref() == Some(self)
    }

    pub fn is_shared_by(one: &Url, other: &Url) -> bool {
        Site::of(one).is_some_and(|site| site.has(other))
    }
}

impl fmt::Display for Site {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// The files of a certificate that we present in TLS.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct TlsIdentity {
    pub certificate: Option<PathBuf>,
    pub key: Option<KeySource>,
    pub password: Option<Secret>,
}

impl TlsIdentity {
    pub fn of(settings: &Settings) -> TlsIdentity {
        let tls = &settings.tls;
        TlsIdentity { certificate: tls.certificate.clone(), key: tls.key.clone(), password: tls.password.clone() }
    }
}

/// All that tells a server who we are.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Credential {
    pub login: Arc<LoginSettings>,
    /// Any header may hold a key, so all count.
    pub headers: Vec<Header>,
    pub tls: TlsIdentity,
}

impl Credential {
    /// The settings that a credential is made of.
    pub const KEYS: [Key; 12] = [
        Key::User,
        Key::Password,
        Key::OauthUrl,
        Key::OauthClientId,
        Key::OauthClientSecret,
        Key::OauthScope,
        Key::Headers,
        Key::TlsCertificate,
        Key::TlsKey,
        Key::TlsPassword,
        Key::SshKey,
        Key::SshKeyPassword,
    ];

    pub fn of(settings: &Settings) -> Credential {
        Credential {
            login: settings.login.clone(),
            headers: settings.http.headers.clone(),
            tls: TlsIdentity::of(settings),
        }
    }
}

impl Key {
    pub fn is_credential(self) -> bool {
        Credential::KEYS.contains(&self)
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct Endpoint {
    url: Url,
    credential: Credential,
}

impl Endpoint {
    /// The caller vouches that the credential was given for this URL's site.
    pub fn new(url: Url, credential: Credential) -> Endpoint {
        Endpoint { url, credential }
    }

    /// One with no credential but the login that the URL itself may hold.
    pub fn bare(url: Url) -> Endpoint {
        Endpoint::new(url, Credential::default())
    }

    /// The endpoint for another URL. The credential goes with it only within the same site.
    pub fn at(&self, url: Url) -> Endpoint {
        if Site::is_shared_by(&self.url, &url) {
            Endpoint::new(url, self.credential.clone())
        } else {
            Endpoint::bare(url)
        }
    }

    pub fn url(&self) -> &Url {
        &self.url
    }

    pub fn credential(&self) -> &Credential {
        &self.credential
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_credential_stays_within_its_scheme_host_and_port() {
        let login = LoginSettings { user: Some("acme".to_owned()), ..LoginSettings::default() };
        let credential = Credential { login: Arc::new(login), ..Credential::default() };
        let endpoint = Endpoint::new("https://as2.example.com/in".parse().unwrap(), credential.clone());
        let goes_to = |url: &str| *endpoint.at(url.parse().unwrap()).credential() == credential;

        assert!(goes_to("https://AS2.example.com:443/mdn?a=b"));
        for elsewhere in [
            "http://as2.example.com/in",
            "http://as2.example.com:443/in",
            "https://as2.example.com:8443/in",
            "https://as2.example.com.example.net/in",
            "https://as2.example.com@example.net/in",
            "mailto:edi@as2.example.com",
        ] {
            assert!(!goes_to(elsewhere), "{elsewhere}");
        }
    }
}
