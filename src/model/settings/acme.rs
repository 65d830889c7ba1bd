use super::AcmeSettings;
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use url::Url;

pub(super) fn lets_encrypt() -> Url {
    Url::parse("https://acme-v02.api.letsencrypt.org/directory").expect("the constant is a URL")
}

impl AcmeSettings {
    /// The hosts in lower case and in order, each once.
    pub fn sorted_hosts(&self) -> Vec<String> {
        let mut hosts: Vec<_> = self.hosts.iter().map(|host| host.to_ascii_lowercase()).collect();
        hosts.sort();
        hosts.dedup();
        hosts
    }

    /// Listeners share a certificate, on any node, if this is the same.
    pub fn certificate_name(&self) -> String {
        format!("{} {}", self.directory, self.sorted_hosts().join(","))
    }

    pub fn has_default_directory(&self) -> bool {
        self.directory == lets_encrypt()
    }

    /// The bytes of `--acme-eab-key`. `None` without one, or if it is in neither form of base64.
    pub fn binding_key(&self) -> Option<Vec<u8>> {
        let text = self.eab_key.as_ref()?.reveal().trim().trim_end_matches('=').replace('+', "-").replace('/', "_");
        URL_SAFE_NO_PAD.decode(text).ok().filter(|key| !key.is_empty())
    }
}
