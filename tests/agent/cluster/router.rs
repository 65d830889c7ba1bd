use super::*;
use std::{io::Write, net::SocketAddr};

fn announce(lan: &Lan, partner: &Partner) {
    let SocketAddr::V4(address) = partner.address else { unreachable!() };
    let packet = [&address.ip().octets()[..], &address.port().to_be_bytes(), b"\x030"].concat();
    UdpSocket::bind("127.0.0.1:0").unwrap().send_to(&packet, ("127.0.0.1", lan.0)).unwrap();
}

#[test]
fn requests_go_round_robin_and_unchanged() {
    let lan = Lan::new();
    let router = lan.router("set --beacon-wait=1h");
    let answer = router.post(&document(ORDER).as2());
    assert_eq!((answer.status(), answer.header("Retry-After")), (503, "5"));
    let members = [(); 2].map(|()| Partner::with_receipt(|receipt| receipt.with("AS2-From", "ACME")));
    members.iter().for_each(|member| announce(&lan, member));
    wait_pool(&router, 2);
    for len in [0, 10, 3_000_000, 200_000] {
        let message = document(Random(len).bytes(len as usize)).as2().with("Authorization", "Basic YTpi");
        let answer = router.post(&message);
        assert_eq!(answer.field("Original-Message-ID"), message.header("Message-ID"));
        assert_has(&answer.head, "AS2-From: ACME");
        let seen =
            members.iter().flat_map(Partner::seen).find(|seen| seen.request.body == message.body).unwrap().request;
        assert!(seen.head.starts_with("POST /as2 "));
        message.headers.iter().for_each(|(name, value)| assert_has(&seen.head, &format!("{name}: {value}")));
    }
    assert_eq!(members.each_ref().map(|member| member.seen().len()), [2, 2]);
}

#[test]
fn a_request_streams_and_is_replayed_when_its_transport_dies() {
    for is_chunked in [false, true] {
        let lan = Lan::new();
        let (router, mut transports) = (lan.router(""), [lan.transport(""), lan.transport("")]);
        wait_pool(&router, 2);
        let message = document(Random(7).bytes(4_000_000)).as2();
        let chunked =
            Message { body: [b"3d0900\r\n", &message.body[..], b"\r\n0\r\n\r\n"].concat(), ..message.clone() };
        let chunked = [&b"POST / HTTP/1.1\r\n"[..], &chunked.with("Transfer-Encoding", "chunked").entity()].concat();
        let (request, mut stream) =
            (if is_chunked { chunked } else { message.request() }, Message::connect(router.address));
        stream.get_mut().write_all(&request[..2_000_000]).unwrap();
        let has_begun = |transport: &Agent| !transport.names("state/spool").is_empty();
        let first = wait_for("a Transport to get the start", || transports.iter().position(has_begun));
        transports[first].kill();
        stream.get_mut().write_all(&request[2_000_000..]).unwrap();
        assert_eq!(Message::read(&mut stream).unwrap().disposition(), "processed");
        assert!(transports[1 - first].inbox() == [message.body] && transports[first].inbox().is_empty());
        transports[1 - first].kill();
        assert_eq!(router.post(&document(ORDER).as2()).status(), 503);
    }
}

#[test]
fn the_partners_address_is_believed_only_from_a_router() {
    for secret in [SECRET, ""] {
        let lan = Lan::new();
        let (router, transport) = (lan.router(secret), lan.transport(&format!("{secret}set --allow-from=127.9.9.9")));
        wait_pool(&router, 1);
        let post = |from: [u8; 4], to: &Agent, message: Message| {
            let socket = socket2::Socket::new(socket2::Domain::IPV4, socket2::Type::STREAM, None).unwrap();
            socket.bind(&SocketAddr::from((from, 0)).into()).and_then(|()| socket.connect(&to.address.into())).unwrap();
            (&socket).write_all(&message.request()).unwrap();
            Message::read(&mut std::io::BufReader::new(socket)).unwrap().status()
        };
        assert_eq!(post([127, 9, 9, 9], &router, document(ORDER).as2()), 200);
        assert_has(&transport.messages("")[0]["address"], "127.9.9.9:");
        let claim = format!("127.9.9.9:1 http {} {}", jiff::Timestamp::now().as_second(), "0".repeat(64));
        let forged = document(ORDER).as2().with("P2P-Forwarded", &claim).with("X-Forwarded-For", "127.9.9.9");
        assert_eq!([&router, &transport].map(|to| post([127, 0, 0, 1], to, forged.clone())), [403, 403]);
    }
}

#[test]
fn routers_of_routers_reach_the_pool_and_a_ring_ends() {
    let lan = Lan::new();
    let parent = lan.router(&format!("{SECRET}set -gp1\nstart beacon --group=2"));
    let child = lan.router(&format!("{SECRET}set -gp2\nstart beacon --group=1"));
    [&parent, &child].iter().for_each(|router| wait_pool(router, 1));
    assert_eq!(parent.post(&document(ORDER).as2()).status(), 503);
    parent.wait_log("has been here before");
    let transport = lan.transport(&format!("{SECRET}set -gp2"));
    wait_pool(&child, 2);
    assert_eq!([(); 4].map(|()| parent.post(&document(ORDER).as2()).disposition()), ["processed"; 4]);
    assert_eq!(transport.inbox().len(), 4);
}

#[test]
fn a_router_speaks_tls_on_both_sides() {
    let (lan, tls) = (Lan::new(), "--tls-cert=pki/tls.crt --tls-key=pki/tls.key");
    let front = free_address();
    let router = lan.router(&format!("set --tls-ca=pki/tls.crt\nstart rhttps://{front} {tls}"));
    let transport = Home::new().trading(
        "RETAIL",
        "ACME",
        "*",
        &format!("{}stop URL\nstart https://{} {tls}\nstart beacon", lan.settings(), free_address()),
    );
    let transport = {
        let text = transport.read("p2pagent.cfg");
        transport.configured(&text).start()
    };
    wait_pool(&router, 1);
    let acme = Agent::acme(&format!("https://{front}/"), "");
    assert_eq!(acme.send("-sC -e -r1 --tls-ca=pki/tls.crt")["state"], "delivered");
    assert_eq!(transport.inbox(), [ORDER]);
}
