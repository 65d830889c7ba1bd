use super::*;
use rustix::process::Signal;
use std::net::SocketAddr;

/// Hears broadcasts beside a Router.
fn listen(port: u16) -> UdpSocket {
    let socket = socket2::Socket::new(socket2::Domain::IPV4, socket2::Type::DGRAM, None).unwrap();
    socket.set_reuse_address(true).and_then(|()| socket.bind(&SocketAddr::from(([0; 4], port)).into())).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).and_then(|()| socket.set_broadcast(true)).unwrap();
    socket.into()
}

fn next(socket: &UdpSocket) -> Vec<u8> {
    let mut bytes = [0; 100];
    let len = socket.recv(&mut bytes).unwrap();
    bytes[..len].to_vec()
}

#[test]
fn the_packet_is_commerce_suites_both_ways() {
    let lan = Lan::new();
    let (socket, transport) = (listen(lan.0), lan.transport("set -gp1"));
    let SocketAddr::V4(address) = transport.address else { unreachable!() };
    let packet = [&address.ip().octets()[..], &address.port().to_be_bytes(), b"\x031"].concat();
    assert_eq!(next(&socket), packet);
    drop((transport, socket));

    let router = lan.router("set -gp1 --beacon-wait=1h");
    UdpSocket::bind("127.0.0.1:0").unwrap().send_to(&packet, ("127.0.0.1", lan.0)).unwrap();
    wait_until("the beacon", || pool(&router) == [format!("http://{address}/")]);
    assert_eq!(
        (&router.ok("status")["counts"]["transports"], &router.ok("status")["roles"][0]),
        (&1.into(), &"router".into())
    );
}

#[test]
fn the_silent_are_dropped_and_the_leaving_go_at_once() {
    let lan = Lan::new();
    let (patient, strict) = (lan.router(&format!("{SECRET}set --beacon-wait=1h")), lan.router(SECRET));
    let (frozen, leaving) = (lan.transport(SECRET), lan.transport(SECRET));
    [&patient, &strict].iter().for_each(|router| wait_pool(router, 2));
    leaving.ok("shutdown");
    wait_until("it to leave", || pool(&patient) == [frozen.url()]);
    frozen.signal(Signal::STOP);
    wait_pool(&strict, 0);
    frozen.signal(Signal::CONT);
    wait_pool(&strict, 1);
}

#[test]
fn across_namespaces_only_a_fresh_signed_beacon_of_the_group_counts() {
    let (Some(front), Some(back)) = (Network::new(), Network::new()) else { return missing("network namespaces") };
    front.join(&back, 1);
    let lan = Lan(3501);
    let router_home = |port: u16, more: &str| {
        Home::new()
            .at(&format!("10.77.1.1:{port}"))
            .configured(&format!("set --beacon-wait=1h\n{more}\nstart rURL\nstart router"))
    };
    let [router, unkeyed, trusting] = [(80, SECRET), (81, ""), (82, "set --trust-beacons=10.77.1.0/24")]
        .map(|(port, more)| front.inside(|| router_home(port, more).start()));
    let tap = front.inside(|| listen(3501));
    let start = |port: u16, more: &str| {
        back.inside(|| lan.transport_home(Home::new().at(&format!("10.77.1.2:{port}")), more).start())
    };
    // With so long an interval, only the beacon that it sends at its start can bring it in.
    let good = start(5080, &format!("{SECRET}set --beacon-interval=1h"));
    let recorded = next(&tap);
    let others =
        [start(5081, &format!("{SECRET}set -gp2")), start(5082, ""), start(5083, "set --cluster-secret=other")];
    for why in ["it is for group 2", "it is not signed", "signed with another secret"] {
        router.wait_log(why);
    }
    assert_has(unkeyed.wait_log("it is not from loopback"), "--trust-beacons=10.77.1.2");
    wait_until("trust", || pool(&trusting) == [others[1].url()]);
    assert_eq!((pool(&router), pool(&unkeyed)), (vec![good.url()], vec![]));

    let post = |router: &Agent| front.inside(|| router.post(&document(ORDER).as2()).status());
    assert_eq!([(); 4].map(|()| post(&router)), [200; 4]);
    assert_eq!((good.inbox().len(), others.iter().map(|other| other.inbox().len()).sum::<usize>()), (4, 0));
    assert_eq!(router.log().matches("it is not signed").count(), 1);

    good.ok("stop beacon");
    wait_pool(&router, 0);
    back.inside(|| listen(0).send_to(&recorded, "10.77.1.255:3501").unwrap());
    router.wait_log("it is a replay");
    assert_eq!((post(&router), good.inbox().len()), (503, 4));
}

#[test]
fn beacon_to_goes_where_there_is_no_broadcast() {
    let (here, there) = (Lan::new(), Lan::new());
    let router = there.router("");
    let _transport = here.transport(&format!("set --beacon-to=localhost:{}", there.0));
    wait_pool(&router, 1);
}
