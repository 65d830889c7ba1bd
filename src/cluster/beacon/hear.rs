//! `start router`: which beacons to believe.

use super::packet::{Beacon, Protocol, Seal};
use crate::{
    base::{
        fault::{Cause, Result},
        lifecycle::Lifecycle,
        log,
    },
    cluster::router::Pool,
    model::{
        Secret,
        settings::{Overrides, Settings},
    },
    registry::Registry,
};
use jiff::Timestamp;
use std::{
    collections::{HashMap, HashSet},
    io,
    mem::{Discriminant, discriminant},
    net::{IpAddr, Ipv4Addr, SocketAddr, SocketAddrV4},
    sync::Arc,
};
use tokio::net::UdpSocket;

/// How far a signed beacon's time may be from ours.
const MAX_SKEW_MILLIS: u64 = 30_000;
const MAX_REMEMBERED: usize = 4096;

/// Why a beacon is ignored, and what to do about it.
#[derive(Debug, thiserror::Error)]
enum Objection {
    #[error("it is no beacon")]
    Malformed,
    #[error("it is for group {found}, and this Router is in group {expected} (-gp)")]
    OtherGroup { expected: u64, found: u8 },
    #[error("it is not signed; give that agent this --cluster-secret")]
    Unsigned,
    #[error("it is signed with another secret; give both agents the same --cluster-secret")]
    OtherSecret,
    #[error("it is signed; give this Router that agent's --cluster-secret")]
    WeLackTheSecret,
    #[error("it is not from loopback; give both agents a --cluster-secret, or add the line set --trust-beacons={from}")]
    Untrusted { from: IpAddr },
    #[error("its time is {seconds} s from ours; it is a replay, or a clock is wrong")]
    Skewed { seconds: u64 },
    #[error("it is no newer than the last, or than this Router; it is a replay, or a clock is wrong")]
    Repeated,
    #[error("{address} cannot be reached from here; have that agent listen on its own address")]
    Unreachable { address: SocketAddrV4 },
}

/// Its times are in milliseconds.
struct Judge {
    /// Nothing older counts, since what was heard before then is not known.
    began: i64,
    /// The time of the last signed beacon for each address.
    latest: HashMap<SocketAddrV4, i64>,
}

impl Judge {
    fn believe(&mut self, bytes: &[u8], from: IpAddr, settings: &Settings, now: i64) -> Result<Beacon, Objection> {
        let secret = settings.cluster.secret.as_ref().map(Secret::reveal);
        let (beacon, seal) = Beacon::decode(bytes, secret).ok_or(Objection::Malformed)?;
        if u64::from(beacon.group) != settings.agent.group {
            return Err(Objection::OtherGroup { expected: settings.agent.group, found: beacon.group });
        }

        let is_trusted = from.is_loopback() || settings.beacon.trusted.iter().any(|network| network.contains(&from));
        match seal {
            Seal::None if secret.is_some() => return Err(Objection::Unsigned),
            Seal::None if !is_trusted => return Err(Objection::Untrusted { from }),
            Seal::None => {}
            Seal::Bad if secret.is_some() => return Err(Objection::OtherSecret),
            Seal::Bad => return Err(Objection::WeLackTheSecret),
            Seal::Good { time } => self.check_time(beacon.address, time, now)?,
        }

        let ip = beacon.address.ip();
        if (ip.is_loopback() && !from.is_loopback()) || ip.is_unspecified() {
            return Err(Objection::Unreachable { address: beacon.address });
        }
        Ok(beacon)
    }

    fn check_time(&mut self, address: SocketAddrV4, time: i64, now: i64) -> Result<(), Objection> {
        if time.abs_diff(now) > MAX_SKEW_MILLIS {
            return Err(Objection::Skewed { seconds: time.abs_diff(now) / 1000 });
        }
        if time <= self.latest.get(&address).copied().unwrap_or(self.began) {
            return Err(Objection::Repeated);
        }

        self.latest.retain(|_, time| time.abs_diff(now) <= MAX_SKEW_MILLIS);
        self.latest.insert(address, time);
        Ok(())
    }
}

/// Keeps a Router's pool in step with the beacons.
pub struct Hearer {
    config: Arc<Registry>,
    overrides: Overrides,
    pool: Arc<Pool>,
    socket: UdpSocket,
    judge: Judge,
    /// Each kind of objection is logged once for each sender.
    logged: HashSet<(IpAddr, Discriminant<Objection>)>,
}

fn open_socket(port: u16) -> io::Result<UdpSocket> {
    let socket = socket2::Socket::new(socket2::Domain::IPV4, socket2::Type::DGRAM, None)?;
    // Each Router on this machine gets a copy of a broadcast.
    socket.set_reuse_address(true)?;
    socket.bind(&SocketAddr::from((Ipv4Addr::UNSPECIFIED, port)).into())?;
    socket.set_nonblocking(true)?;
    UdpSocket::from_std(socket.into())
}

impl Hearer {
    pub fn bind(config: Arc<Registry>, overrides: Overrides, pool: Arc<Pool>) -> Result<Hearer> {
        let port = config.get().settings().with(&overrides).beacon.port;
        let socket = open_socket(port).map_err(|error| {
            Cause::SocketBind.because(format!("cannot hear beacons on UDP port {port}: {error}")).with_os_error(&error)
        })?;
        log::ok!("IBCM", log::AGENT, "hearing beacons on UDP port {port}");
        log::suite!("IBCM", log::AGENT, "Inbound beacon service started");

        let judge = Judge { began: Timestamp::now().as_millisecond(), latest: HashMap::new() };
        Ok(Hearer { config, overrides, pool, socket, judge, logged: HashSet::new() })
    }

    pub async fn run(mut self, lifecycle: Lifecycle) {
        lifecycle.started.cancelled().await;

        let mut buffer = [0; 64];
        loop {
            let Ok((len, from)) = self.socket.recv_from(&mut buffer).await else { continue };
            let settings = self.config.get().settings().with(&self.overrides);
            match self.judge.believe(&buffer[..len], from.ip(), &settings, Timestamp::now().as_millisecond()) {
                Ok(beacon) => self.follow(beacon, from, &settings).await,
                Err(objection) => self.log_once(from.ip(), &objection),
            }
        }
    }

    async fn follow(&self, beacon: Beacon, from: SocketAddr, settings: &Settings) {
        let scheme = match beacon.protocol {
            Protocol::Leaving => return self.remove(beacon.address),
            Protocol::Http => "http",
            Protocol::Https => "https",
        };
        let Ok(url) = format!("{scheme}://{}/", beacon.address).parse() else { return };

        // The Transport must have our pass before the first request can go there.
        if settings.cluster.secret.is_none() {
            let _ = self.socket.send_to(&[&beacon.plain(), self.pool.pass().as_bytes()].concat(), from).await;
        }
        self.pool.hear(url, None, Some(settings.beacon.wait));
    }

    fn remove(&self, address: SocketAddrV4) {
        let is_at = |url: &url::Url| url.socket_addrs(|| None).is_ok_and(|found| found == [address.into()]);
        self.pool.remove(|member| !member.health().is_listed() && is_at(&member.url), "it is leaving");
    }

    fn log_once(&mut self, from: IpAddr, objection: &Objection) {
        if self.logged.len() < MAX_REMEMBERED && self.logged.insert((from, discriminant(objection))) {
            log::warning!("IBCM", log::AGENT, "ignoring a beacon from {from}: {objection}");
        }
    }
}
