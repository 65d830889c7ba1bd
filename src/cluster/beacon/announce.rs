//! `start beacon`: announces each listener at once, at each interval, and when it goes.

use super::packet::{Beacon, PLAIN, Protocol};
use crate::{
    base::{
        fault::{Cause, Result},
        log::{self, lock},
        text,
    },
    context::Context,
    model::{
        Service,
        settings::{Overrides, Settings},
    },
    registry::Config,
};
use if_addrs::IfAddr;
use jiff::Timestamp;
use std::{
    collections::HashSet,
    net::{IpAddr, Ipv4Addr, SocketAddr, SocketAddrV4, ToSocketAddrs},
    sync::{Arc, Mutex},
};
use tokio::{net::UdpSocket, sync::Notify, time::Instant};
use tokio_util::sync::CancellationToken;

const LOOPBACK_BROADCAST: Ipv4Addr = Ipv4Addr::new(127, 255, 255, 255);

/// Each listener's address and service, and whether it speaks TLS.
pub type Listeners = Arc<dyn Fn() -> Vec<(SocketAddr, Service, bool)> + Send + Sync>;

/// A beacon, where it goes, and the network from which a Router may answer it.
#[derive(Clone, Copy, PartialEq)]
struct Call {
    beacon: Beacon,
    to: SocketAddrV4,
    neighbours: ipnet::Ipv4Net,
}

pub struct Announcer {
    context: Arc<Context>,
    listeners: Listeners,
    settings: Mutex<Overrides>,
    changed: Notify,
    pub stop: CancellationToken,
}

/// Our address towards each Router that `--beacon-to` names. Blocks.
fn named_routers(hosts: &[String], port: u16, problems: &mut Vec<String>) -> Vec<(Ipv4Addr, SocketAddrV4)> {
    let route = |host: &str| {
        let found = host.to_socket_addrs().or_else(|_| (host, port).to_socket_addrs())?;
        let to = found.filter_map(|to| if let SocketAddr::V4(to) = to { Some(to) } else { None }).next();
        let (to, probe) =
            (to.ok_or(std::io::ErrorKind::AddrNotAvailable)?, std::net::UdpSocket::bind((Ipv4Addr::UNSPECIFIED, 0))?);
        probe.set_broadcast(true).and_then(|()| probe.connect(to))?;
        let IpAddr::V4(own) = probe.local_addr()?.ip() else { return Err(std::io::ErrorKind::AddrNotAvailable.into()) };
        std::io::Result::Ok((own, to))
    };
    let mut routed =
        |host| route(host).inspect_err(|error| problems.push(format!("no beacon goes to {host}: {error}"))).ok();
    hosts.iter().filter_map(|host| routed(host)).collect()
}

/// What to send now, and why a listener or a Router is left out. Blocks.
fn plan(config: &Config, own: &Overrides, listeners: &[(SocketAddr, Service, bool)]) -> (Vec<Call>, Vec<String>) {
    let settings = config.settings().with(own);
    let (port, own_group) = (settings.beacon.port, settings.agent.group);
    let group = settings.beacon.group.unwrap_or(own_group);
    let (mut calls, mut problems) = (Vec::new(), Vec::new());
    let named = Some(&settings.beacon.routers)
        .filter(|hosts| !hosts.is_empty())
        .map(|hosts| named_routers(hosts, port, &mut problems));
    let interfaces = if_addrs::get_if_addrs().unwrap_or_default().into_iter();
    let network = |interface: if_addrs::Interface| match interface.addr {
        IfAddr::V4(own) => ipnet::Ipv4Net::with_netmask(own.ip, own.netmask).ok(),
        IfAddr::V6(_) => None,
    };
    let networks: Vec<_> = interfaces.filter_map(network).collect();
    // A Router announces itself only to a parent group.
    let is_announced = |service| service == Service::Transport || (service == Service::Router && group != own_group);
    for &(address, _, is_https) in listeners.iter().filter(|(_, service, _)| is_announced(*service)) {
        let bound = match address.ip() {
            any if any.is_unspecified() => None,
            IpAddr::V4(ip) => Some(ip),
            IpAddr::V6(_) => {
                problems.push(format!("{address} is not announced, since a beacon holds only IPv4 addresses"));
                continue;
            }
        };
        let protocol = if is_https { Protocol::Https } else { Protocol::Http };
        let call = |ip, to, neighbours| {
            let address = SocketAddrV4::new(bound.unwrap_or(ip), address.port());
            Call { beacon: Beacon { address, protocol, group: group as u8 }, to, neighbours }
        };
        let broadcast = |network: &ipnet::Ipv4Net| {
            let to = if network.addr().is_loopback() { LOOPBACK_BROADCAST } else { network.broadcast() };
            call(network.addr(), SocketAddrV4::new(to, port), *network)
        };
        match &named {
            Some(named) => calls.extend(named.iter().map(|(own, to)| call(*own, *to, (*to.ip()).into()))),
            None => calls
                .extend(networks.iter().filter(|network| bound.is_none_or(|ip| network.contains(&ip))).map(broadcast)),
        }
    }
    if calls.is_empty() && problems.is_empty() {
        problems.push("there is no listener to announce; a Router's goes only to another group (--group=N)".to_owned());
    }
    (calls, problems)
}

impl Announcer {
    /// The task ends once it has said that its listeners are leaving.
    pub fn start(
        context: &Arc<Context>,
        listeners: Listeners,
        settings: Overrides,
    ) -> Result<(Arc<Announcer>, impl Future<Output = ()> + use<>)> {
        let _in_runtime = context.runtime.enter();
        let open = || {
            let socket = std::net::UdpSocket::bind((Ipv4Addr::UNSPECIFIED, 0))?;
            socket
                .set_broadcast(true)
                .and_then(|()| socket.set_nonblocking(true))
                .and_then(|()| UdpSocket::from_std(socket))
        };
        let socket =
            open().map_err(|error| Cause::SocketBind.because(format!("cannot open a socket for beacons: {error}")))?;
        let (settings, stop) = (Mutex::new(settings), context.lifecycle.stopping.child_token());
        let announcer =
            Arc::new(Announcer { context: context.clone(), listeners, settings, changed: Notify::new(), stop });
        Ok((announcer.clone(), announcer.run(socket)))
    }

    /// Announces now, since listeners or settings have changed.
    pub fn refresh(&self, settings: Option<Overrides>) {
        settings.into_iter().for_each(|settings| *lock(&self.settings) = settings);
        self.changed.notify_one();
    }

    async fn run(self: Arc<Self>, socket: UdpSocket) {
        self.stop.run_until_cancelled(self.context.lifecycle.started.cancelled()).await;
        let (mut made, mut told, mut clock) = (Vec::<Call>::new(), HashSet::new(), 0);
        loop {
            let (config, own, listeners) =
                (self.context.config.get(), lock(&self.settings).clone(), (self.listeners)());
            let next = Instant::now() + config.settings().with(&own).beacon.interval;
            let (is_last, snapshot) = (self.stop.is_cancelled(), config.clone());
            let planned = async {
                tokio::task::spawn_blocking(move || plan(&snapshot, &own, &listeners)).await.unwrap_or_default()
            };
            let (calls, mut problems) = if is_last { Default::default() } else { planned.await };
            let gone = made.iter().filter(|call| !calls.contains(call));
            let leaving =
                gone.map(|call| Call { beacon: Beacon { protocol: Protocol::Leaving, ..call.beacon }, ..*call });
            for call @ Call { beacon, to, .. } in leaving.chain(calls.iter().copied()).collect::<Vec<_>>() {
                // A Router takes a time only once.
                clock = Timestamp::now().as_millisecond().max(clock + 1);
                match socket.send_to(&beacon.encode(config.cluster_secret(), clock).unwrap_or_default(), to).await {
                    Err(error) => problems.push(format!("no beacon goes to {to}: {error}")),
                    Ok(_) if made.contains(&call) || beacon.protocol == Protocol::Leaving => {}
                    Ok(_) => {
                        log::ok!("OBCM", log::AGENT, "announcing {} in group {} to {to}", beacon.address, beacon.group)
                    }
                }
            }
            problems
                .iter()
                .filter(|problem| !told.contains(*problem))
                .for_each(|problem| log::warning!("OBCM", log::AGENT, "{problem}"));
            (made, told) = (calls, problems.into_iter().collect());
            if is_last {
                return;
            }
            tokio::select! {
                () = tokio::time::sleep_until(next) => {}
                () = self.changed.notified() => {}
                () = self.stop.cancelled() => {}
                () = self.take_passes(&socket, &made), if config.cluster_secret().is_none() => {}
            }
        }
    }

    /// A Router without a secret answers a beacon with that beacon and a pass. Never ends.
    async fn take_passes(&self, socket: &UdpSocket, made: &[Call]) {
        let mut bytes = [0; 64];
        loop {
            let Ok((len @ PLAIN.., SocketAddr::V4(from))) = socket.recv_from(&mut bytes).await else { continue };
            let is_answered = |call: &Call| {
                call.beacon.plain() == bytes[..PLAIN]
                    && from.port() == call.to.port()
                    && (from.ip().is_loopback() || call.neighbours.contains(from.ip()))
            };
            if len > PLAIN && made.iter().any(is_answered) {
                self.context.passes.add(&text::decode(&bytes[PLAIN..len]));
            }
        }
    }
}
