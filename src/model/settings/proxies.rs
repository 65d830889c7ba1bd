use super::ProxySettings;
use std::net::IpAddr;

impl ProxySettings {
    pub fn trusts(&self, address: IpAddr) -> bool {
        self.trusted.iter().any(|network| network.contains(&address))
    }
}
