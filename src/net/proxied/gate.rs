//! The first step on every connection, before TLS: taking its PROXY header, or making sure that it has none.

use super::{Remote, Way, preamble::Preamble};
use crate::{
    base::text::show_time,
    model::settings::ProxySettings,
    net::{listeners::Listener, refusal_log::RefusalLog},
    registry::Registry,
};
use std::{
    io,
    net::{IpAddr, SocketAddr},
    sync::Arc,
    time::Duration,
};
use tokio::{io::AsyncReadExt, net::TcpStream, time::timeout};

/// A proxy writes its header as soon as it has connected. This leaves TCP the time to send it again.
const PATIENCE: Duration = Duration::from_secs(4);
/// Enough for a whole header, unless it has long TLVs.
const BLOCK: usize = 256;

/// Why a connection goes no further.
enum Refusal {
    /// It has closed or broken, as a check of the port does.
    Closed,
    Unexpected,
    Untrusted,
    Missing,
    /// It has no header, and is not from a proxy either.
    Bypassing,
    Late,
    Malformed(String),
}

impl From<io::Error> for Refusal {
    fn from(_: io::Error) -> Refusal {
        Refusal::Closed
    }
}

impl Refusal {
    fn explain(&self, peer: IpAddr) -> Option<String> {
        Some(match self {
            Refusal::Closed => return None,
            Refusal::Unexpected => format!(
                "it sent a PROXY protocol header, which this listener does not take; if that is your proxy, \
                 set --trusted-proxy={peer} and start the listener with --proxy-protocol"
            ),
            Refusal::Untrusted => {
                format!(
                    "it sent an untrusted PROXY protocol header; if that is your proxy, add {peer} to --trusted-proxy"
                )
            }
            Refusal::Missing => "the PROXY protocol header is missing; have the proxy send it, \
                or start the listener without --proxy-protocol"
                .to_owned(),
            Refusal::Bypassing => "the PROXY protocol header is missing, and the address is not in --trusted-proxy; \
                a listener with --proxy-protocol is reached only through the proxy"
                .to_owned(),
            Refusal::Late => format!(
                "the PROXY protocol header is missing after {}; have the proxy send it, \
                 or start the listener without --proxy-protocol",
                show_time(PATIENCE)
            ),
            Refusal::Malformed(flaw) => {
                format!("its PROXY protocol header is malformed ({flaw}); have the proxy send version 1 or 2 for TCP")
            }
        })
    }
}

/// All listeners share one.
pub struct Gate {
    pub(in crate::net) config: Arc<Registry>,
    pub(in crate::net) refusals: RefusalLog,
}

impl Gate {
    pub fn new(config: Arc<Registry>) -> Gate {
        Gate { config, refusals: RefusalLog::default() }
    }

    /// Leaves the stream at the client's first byte. `None` if the connection is to be closed, and the log says why.
    /// Where no header is expected this waits for the first byte, so the caller bounds that.
    pub async fn pass(&self, listener: &Listener, stream: &mut TcpStream, peer: SocketAddr) -> Option<Remote> {
        let passed = if listener.takes_proxy_protocol() {
            let proxies = self.config.get().settings().proxies.clone();
            timeout(PATIENCE, take_header(stream, peer, &proxies)).await.unwrap_or(Err(Refusal::Late))
        } else {
            check_no_header(stream).await.map(|()| Remote::direct(peer))
        };

        if let Err(refusal) = &passed
            && let Some(why) = refusal.explain(peer.ip())
        {
            listener.log_refusal(peer.ip(), &why);
        }
        passed.ok()
    }
}

async fn begins_with_header(stream: &TcpStream) -> Result<bool, Refusal> {
    let mut start = [0; 16];
    match stream.peek(&mut start).await? {
        0 => Err(Refusal::Closed),
        len => Ok(Preamble::begins(&start[..len])),
    }
}

/// This only gives the mistake its name. A header that comes in crumbs is refused later, as bad HTTP or TLS.
async fn check_no_header(stream: &TcpStream) -> Result<(), Refusal> {
    match begins_with_header(stream).await {
        Ok(true) => Err(Refusal::Unexpected),
        _ => Ok(()),
    }
}

async fn take_header(stream: &mut TcpStream, peer: SocketAddr, proxies: &ProxySettings) -> Result<Remote, Refusal> {
    if !proxies.trusts(peer.ip()) {
        return Err(if begins_with_header(stream).await? { Refusal::Untrusted } else { Refusal::Bypassing });
    }

    // Bytes are looked at first, and taken only once they are known to be the header's.
    let mut seen = Vec::new();
    let mut block = [0; BLOCK];
    loop {
        let taken = seen.len();
        let len = match stream.peek(&mut block).await? {
            0 => return Err(Refusal::Closed),
            len => len,
        };
        seen.extend_from_slice(&block[..len]);

        match Preamble::read(&seen) {
            Preamble::Absent => return Err(Refusal::Missing),
            Preamble::Malformed(flaw) => return Err(Refusal::Malformed(flaw)),
            Preamble::Incomplete => stream.read_exact(&mut block[..len]).await?,
            Preamble::Whole { len, source } => {
                stream.read_exact(&mut block[..len - taken]).await?;
                return Ok(match source {
                    Some(address) => Remote { address, way: Way::Named { proxy: peer } },
                    None => Remote { address: peer, way: Way::Unnamed },
                });
            }
        };
    }
}
