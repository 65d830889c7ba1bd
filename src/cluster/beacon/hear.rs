//! `start router`: which beacons to believe.

use super::packet::{Beacon, Protocol, Seal};
use crate::{
    base::{
        fault::{Cause, Result},
        log,
    },
    cluster::router::Pool,
    context::Context,
    model::settings::{Overrides, Settings},
};
use jiff::Timestamp;
use std::{
    collections::{HashMap, HashSet},
    net::{IpAddr, Ipv4Addr, SocketAddr, SocketAddrV4},
    sync::Arc,
};
use tokio::net::UdpSocket;

/// How far a signed beacon's time may be from ours.
const MAX_SKEW_MILLIS: u64 = 30_000;
const MAX_REMEMBERED: usize = 4096;

struct Judge {
    /// Nothing older counts, since what was heard before then is not known.
    began: i64,
    /// The time of the last signed beacon for each address.
    latest: HashMap<SocketAddrV4, i64>,
}

impl Judge {
    /// The error says why not, and what to do.
    fn believe(&mut self, bytes: &[u8], source: IpAddr, settings: &Settings, now: i64) -> Result<Beacon, String> {
        let (secret, group) = (settings.cluster.secret.as_ref(), settings.agent.group);
        let (beacon, seal) = Beacon::decode(bytes, secret.map(|secret| secret.reveal())).ok_or("it is no beacon")?;
        if u64::from(beacon.group) != group {
            return Err(format!("it is for group {}, and this Router is in group {group} (-gp)", beacon.group));
        }
        let is_trusted =
            || source.is_loopback() || settings.beacon.trusted.iter().any(|network| network.contains(&source));
        match (seal, secret) {
            (Seal::None, Some(_)) => return Err("it is not signed; give that agent this --cluster-secret".into()),
            (Seal::Bad, Some(_)) => {
                return Err("it is signed with another secret; give both agents the same --cluster-secret".into());
            }
            (Seal::Bad, None) => return Err("it is signed; give this Router that agent's --cluster-secret".into()),
            (Seal::None, None) if !is_trusted() => {
                return Err(format!(
                    "it is not from loopback; give both agents a --cluster-secret, or add --trust-beacons={source}"
                ));
            }
            (Seal::None, None) => {}
            (Seal::Good(time), _) if time.abs_diff(now) > MAX_SKEW_MILLIS => {
                return Err(format!(
                    "its time is {} s from ours; it is a replay, or a clock is wrong",
                    time.abs_diff(now) / 1000
                ));
            }
            (Seal::Good(time), _) if time <= self.latest.get(&beacon.address).copied().unwrap_or(self.began) => {
                return Err(
                    "it is no newer than the last, or than this Router; it is a replay, or a clock is wrong".into()
                );
            }
            (Seal::Good(time), _) => {
                self.latest.retain(|_, time| time.abs_diff(now) <= MAX_SKEW_MILLIS);
                self.latest.insert(beacon.address, time);
            }
        }
        let ip = beacon.address.ip();
        if (ip.is_loopback() && !source.is_loopback()) || ip.is_unspecified() {
            return Err(format!(
                "{} cannot be reached from here; have that agent listen on its own address",
                beacon.address
            ));
        }
        Ok(beacon)
    }
}

/// Binds now. The task keeps the pool in step with the beacons, for as long as it runs.
pub fn hear(context: &Arc<Context>, pool: Arc<Pool>, own: Overrides) -> Result<impl Future<Output = ()> + use<>> {
    let port = context.config.get().settings().with(&own).beacon.port;
    let _in_runtime = context.runtime.enter();
    let bind = || {
        let socket = socket2::Socket::new(socket2::Domain::IPV4, socket2::Type::DGRAM, None)?;
        // Each Router on this machine gets a copy of a broadcast.
        socket.set_reuse_address(true)?;
        socket.bind(&SocketAddr::from((Ipv4Addr::UNSPECIFIED, port)).into())?;
        socket.set_nonblocking(true).and_then(|()| UdpSocket::from_std(socket.into()))
    };
    let socket = bind()
        .map_err(|error| Cause::SocketBind.because(format!("cannot hear beacons on UDP port {port}: {error}")))?;
    log::ok!("IBCM", log::AGENT, "hearing beacons on UDP port {port}");
    let (context, mut judge) =
        (context.clone(), Judge { began: Timestamp::now().as_millisecond(), latest: HashMap::new() });
    Ok(async move {
        context.lifecycle.started.cancelled().await;
        let (mut bytes, mut told) = ([0; 64], HashSet::new());
        loop {
            let Ok((len, source)) = socket.recv_from(&mut bytes).await else { continue };
            let config = context.config.get();
            let settings = &config.settings().with(&own);
            match judge.believe(&bytes[..len], source.ip(), settings, Timestamp::now().as_millisecond()) {
                Ok(Beacon { protocol: Protocol::Leaving, address, .. }) => {
                    let is_it = |url: &url::Url| url.socket_addrs(|| None).is_ok_and(|found| found == [address.into()]);
                    pool.remove(|member| !member.health().is_listed() && is_it(&member.url), "it is leaving");
                }
                Ok(beacon) => {
                    let scheme = if beacon.protocol == Protocol::Https { "https" } else { "http" };
                    let Ok(url) = format!("{scheme}://{}/", beacon.address).parse() else { continue };
                    if config.cluster_secret().is_none() {
                        // Before the first request can go there.
                        let _ = socket.send_to(&[&beacon.plain(), pool.pass().as_bytes()].concat(), source).await;
                    }
                    pool.hear(url, None, Some(settings.beacon.wait));
                }
                Err(why) => {
                    let kind: String = why.chars().filter(|c| !c.is_ascii_digit()).collect();
                    if told.len() < MAX_REMEMBERED && told.insert((source.ip(), kind)) {
                        log::warning!("IBCM", log::AGENT, "ignoring a beacon from {}: {why}", source.ip());
                    }
                }
            }
        }
    })
}
