//! Who the client is, when a reverse proxy or a load balancer stands before a listener.
//!
//! A proxy names the client either once for the connection, by the PROXY protocol, or in each request's headers. Both
//! are believed only from an address in `--trusted-proxy`. Where the client cannot be told, the request is refused:
//! taking the proxy's address instead would let the client hide behind it.

mod chain;
mod gate;
mod preamble;

pub use gate::Gate;

use crate::{
    base::fault::{Result, refuse},
    model::settings::{ForwardedHeader, ProxySettings},
    protocol::mime::Headers,
};
use chain::Field;
use std::net::SocketAddr;

/// The other end of a connection, as far as the PROXY protocol tells.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Remote {
    pub address: SocketAddr,
    pub way: Way,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Way {
    Direct,
    /// This proxy's PROXY header has named the address.
    Named {
        proxy: SocketAddr,
    },
    /// A PROXY header has named nobody, as for a health check, so the address is the proxy's.
    Unnamed,
}

impl Remote {
    pub fn direct(address: SocketAddr) -> Remote {
        Remote { address, way: Way::Direct }
    }

    /// Whether the connection is known to have begun on this machine.
    pub fn is_local(&self) -> bool {
        match self.way {
            Way::Direct => self.address.ip().is_loopback(),
            Way::Named { proxy } => proxy.ip().is_loopback() && self.address.ip().is_loopback(),
            Way::Unnamed => false,
        }
    }

    /// Whether a request's headers may name another client. A proxy that speaks the PROXY protocol passes on whatever
    /// its client has written, so it is that client that must be trusted.
    pub fn speaks_for_others(&self, proxies: &ProxySettings) -> bool {
        self.way != Way::Unnamed && proxies.trusts(self.address.ip())
    }

    /// The client of a request with these headers. Its port is 0 if the proxy does not tell it.
    pub fn client(&self, proxies: &ProxySettings, headers: &Headers) -> Result<SocketAddr> {
        if !self.speaks_for_others(proxies) {
            return Ok(self.address);
        }

        let named_in = |field: Field| field.client(headers, |address| proxies.trusts(address));
        let named = match proxies.header {
            ForwardedHeader::None => None,
            ForwardedHeader::Forwarded => named_in(Field::Forwarded)?,
            ForwardedHeader::XForwardedFor => named_in(Field::XForwardedFor)?,
            ForwardedHeader::Both => agreed(named_in(Field::Forwarded)?, named_in(Field::XForwardedFor)?)?,
        };
        Ok(named.unwrap_or(self.address))
    }
}

/// A proxy that writes one of the two headers passes the other on as the client wrote it, and nothing shows which.
fn agreed(forwarded: Option<SocketAddr>, x_forwarded_for: Option<SocketAddr>) -> Result<Option<SocketAddr>> {
    match (forwarded, x_forwarded_for) {
        (Some(one), Some(other)) if one.ip() != other.ip() => refuse!(
            BadParameter,
            "Forwarded names {} and X-Forwarded-For names {}, so the client may have written one of them; \
             name the one that the proxy writes with --forwarded-header=",
            one.ip(),
            other.ip()
        ),
        // Either port may be the client's invention.
        (Some(one), Some(other)) if one != other => Ok(Some(SocketAddr::new(one.ip(), 0))),
        (one, other) => Ok(one.or(other)),
    }
}

/// Ends each chain in a request that we pass on with its client, as any proxy does. Otherwise an agent that trusts our
/// address would take the client's own words for ours.
pub fn extend_chains(headers: &mut Headers, client: SocketAddr) {
    for field in [Field::Forwarded, Field::XForwardedFor] {
        if headers.raw(field.name()).is_some() {
            headers.push(field.name(), field.entry(client.ip()));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PROXY: &str = "10.0.0.1:5000";

    fn client(remote: Remote, header: ForwardedHeader, fields: &[(&str, &str)]) -> Option<String> {
        let proxies = ProxySettings { trusted: vec!["10.0.0.0/8".parse().unwrap()], header, ..Default::default() };
        let headers = fields.iter().fold(Headers::default(), |headers, (name, value)| headers.with(name, value));
        remote.client(&proxies, &headers).ok().map(|address| address.to_string())
    }

    #[test]
    fn two_headers_must_agree_unless_one_is_named() {
        let proxy = Remote::direct(PROXY.parse().unwrap());
        let differing = [("Forwarded", "for=192.0.2.1"), ("X-Forwarded-For", "192.0.2.2")];
        assert_eq!(client(proxy, ForwardedHeader::Both, &differing), None);
        assert_eq!(client(proxy, ForwardedHeader::Forwarded, &differing).unwrap(), "192.0.2.1:0");
        assert_eq!(client(proxy, ForwardedHeader::XForwardedFor, &differing).unwrap(), "192.0.2.2:0");
        assert_eq!(client(proxy, ForwardedHeader::None, &differing).unwrap(), PROXY);

        let alike = [("Forwarded", "for=\"192.0.2.1:81\""), ("X-Forwarded-For", "192.0.2.1")];
        assert_eq!(client(proxy, ForwardedHeader::Both, &alike).unwrap(), "192.0.2.1:0");
        assert_eq!(client(proxy, ForwardedHeader::Both, &[]).unwrap(), PROXY);
    }

    #[test]
    fn headers_count_only_from_a_trusted_end_of_the_connection() {
        let proxy = PROXY.parse().unwrap();
        let named = |address: &str| Remote { address: address.parse().unwrap(), way: Way::Named { proxy } };
        let of = |remote| client(remote, ForwardedHeader::Both, &[("X-Forwarded-For", "192.0.2.9")]).unwrap();

        assert_eq!(of(Remote::direct("192.0.2.1:7".parse().unwrap())), "192.0.2.1:7");
        assert_eq!(of(named("192.0.2.1:7")), "192.0.2.1:7");
        assert_eq!(of(Remote { address: proxy, way: Way::Unnamed }), PROXY);
        assert_eq!(of(named("10.0.0.2:7")), "192.0.2.9:0");
    }

    #[test]
    fn a_proxy_cannot_make_a_connection_local() {
        let here = "127.0.0.1:7".parse().unwrap();
        assert!(Remote { address: here, way: Way::Named { proxy: here } }.is_local());
        assert!(!Remote { address: here, way: Way::Named { proxy: PROXY.parse().unwrap() } }.is_local());
        assert!(!Remote { address: here, way: Way::Unnamed }.is_local());
    }
}
