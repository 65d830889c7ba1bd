//! Which beacons to send, and where, for the listeners that there are.

use super::packet::{Beacon, Protocol};
use crate::{
    model::{Service, settings::Settings},
    net::listeners::Listener,
};
use if_addrs::IfAddr;
use ipnet::Ipv4Net;
use std::{
    io,
    net::{IpAddr, Ipv4Addr, SocketAddr, SocketAddrV4, ToSocketAddrs, UdpSocket},
    sync::Arc,
};

const LOOPBACK_BROADCAST: Ipv4Addr = Ipv4Addr::new(127, 255, 255, 255);

#[derive(Clone, Copy, PartialEq)]
pub struct Announcement {
    pub beacon: Beacon,
    pub to: SocketAddrV4,
    /// A Router may answer from within this network.
    pub neighbours: Ipv4Net,
}

#[derive(Default)]
pub struct Plan {
    pub announcements: Vec<Announcement>,
    /// Why a listener or a Router is left out.
    pub problems: Vec<String>,
}

/// Where beacons can go: to one Router, or to all of a network.
struct Audience {
    /// Our address, as it is seen from there.
    own: Ipv4Addr,
    to: SocketAddrV4,
    neighbours: Ipv4Net,
}

impl Plan {
    /// It looks names up, so it is not for the async runtime.
    pub fn new(settings: &Settings, listeners: &[Arc<Listener>]) -> Plan {
        let mut plan = Plan::default();
        let is_broadcast = settings.beacon.routers.is_empty();
        let audiences = if is_broadcast { local_networks(settings.beacon.port) } else { plan.named_routers(settings) };
        let group = settings.beacon.group.unwrap_or(settings.agent.group);

        for listener in listeners {
            // A Router announces itself only to a parent group.
            if listener.service() == Service::Router && group == settings.agent.group {
                continue;
            }
            // A Router sends no PROXY header.
            if listener.takes_proxy_protocol() {
                continue;
            }
            let address = listener.address;
            let bound = match address.ip() {
                any if any.is_unspecified() => None,
                IpAddr::V4(ip) => Some(ip),
                IpAddr::V6(_) => {
                    plan.problems.push(format!("{address} is not announced, since a beacon holds only IPv4 addresses"));
                    continue;
                }
            };
            let protocol = if listener.tls().is_some() { Protocol::Https } else { Protocol::Http };

            for &Audience { own, to, neighbours } in &audiences {
                if is_broadcast && bound.is_some_and(|ip| !neighbours.contains(&ip)) {
                    continue;
                }
                let address = SocketAddrV4::new(bound.unwrap_or(own), address.port());
                let beacon = Beacon { address, protocol, group: group as u8 };
                plan.announcements.push(Announcement { beacon, to, neighbours });
            }
        }

        if plan.announcements.is_empty() && plan.problems.is_empty() {
            let problem = "there is no listener to announce; a Router's goes only to another group (--group=N), \
                and one with --proxy-protocol to none";
            plan.problems.push(problem.to_owned());
        }
        plan
    }

    /// The Routers that `--beacon-to` names.
    fn named_routers(&mut self, settings: &Settings) -> Vec<Audience> {
        let mut audiences = Vec::new();
        for host in &settings.beacon.routers {
            match named_router(host, settings.beacon.port) {
                Ok(audience) => audiences.push(audience),
                Err(error) => self.problems.push(format!("no beacon goes to {host}: {error}")),
            }
        }
        audiences
    }
}

fn named_router(host: &str, usual_port: u16) -> io::Result<Audience> {
    let ipv4 = |address| match address {
        SocketAddr::V4(address) => Some(address),
        SocketAddr::V6(_) => None,
    };
    let mut found = host.to_socket_addrs().or_else(|_| (host, usual_port).to_socket_addrs())?;
    let to = found.find_map(ipv4).ok_or(io::ErrorKind::AddrNotAvailable)?;

    // Connecting a UDP socket sends nothing, but has the kernel choose our address.
    let probe = UdpSocket::bind((Ipv4Addr::UNSPECIFIED, 0))?;
    probe.set_broadcast(true)?;
    probe.connect(to)?;
    let own = ipv4(probe.local_addr()?).ok_or(io::ErrorKind::AddrNotAvailable)?;
    Ok(Audience { own: *own.ip(), to, neighbours: Ipv4Net::from(*to.ip()) })
}

fn local_networks(port: u16) -> Vec<Audience> {
    let audience = |interface: if_addrs::Interface| {
        let IfAddr::V4(own) = interface.addr else { return None };
        let network = Ipv4Net::with_netmask(own.ip, own.netmask).ok()?;
        let to = if own.ip.is_loopback() { LOOPBACK_BROADCAST } else { network.broadcast() };
        Some(Audience { own: own.ip, to: SocketAddrV4::new(to, port), neighbours: network })
    };
    if_addrs::get_if_addrs().unwrap_or_default().into_iter().filter_map(audience).collect()
}
