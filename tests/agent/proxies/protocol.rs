//! The PROXY protocol.

use super::*;
use std::net::UdpSocket;

const V2_LOCAL: &[u8] = b"\r\n\r\n\0\r\nQUIT\n\x20\0\0\0";

fn v1_header(client: &str) -> Vec<u8> {
    format!("PROXY TCP4 {client} 127.0.0.1 4711 443\r\n").into()
}

#[test]
fn both_versions_name_the_partner_before_tls_and_without_it() {
    needs!(Proxy::is_installed(), "nginx and haproxy");
    let secure = free_address();
    let agent =
        receiver(&format!("{TRUST}\nstart URL --proxy-protocol\nstart https://{secure}/ --proxy-protocol {TLS}"));
    let with_tlvs = "send-proxy-v2 proxy-v2-options crc32c,unique-id";
    let proxies: [(Example, &[(&str, &str)]); 4] = [
        (Example::HaproxyTcp, &[]),
        (Example::HaproxyTcp, &[("send-proxy-v2", "send-proxy")]),
        (Example::HaproxyTcp, &[("send-proxy-v2", with_tlvs), ("mode tcp", "mode tcp\n    unique-id-format %ci")]),
        (Example::NginxStream, &[]),
    ];

    for (example, changes) in proxies {
        let proxy = Proxy::start_changed(example, agent.address, changes);
        assert_eq!(plain(PARTNER, proxy.address, &order(&[])), Some(200), "{example:?} {changes:?}");
        assert_eq!(plain(STRANGER, proxy.address, &forged_order()), Some(403));

        let proxy = Proxy::start_changed(example, secure, changes);
        assert_eq!(over_tls(PARTNER, proxy.address, &order(&[("X-Forwarded-For", STRANGER)])), Some(200));
        assert_eq!(over_tls(STRANGER, proxy.address, &forged_order()), Some(403));
    }
    assert_eq!(senders(&agent, "received"), [PARTNER; 8]);
    assert!(!agent.log().contains("PROXY"), "{}", agent.log());
}

#[test]
fn a_router_passes_the_address_on() {
    needs!(Proxy::is_installed(), "nginx and haproxy");
    let beacons = UdpSocket::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let lan = format!("set --beacon-port={beacons} --beacon-interval=100ms --cluster-secret=0123456789abcdef");
    let home = Home::new();
    let start = format!("start rhttps://{}/ --proxy-protocol {TLS}", home.address);
    let router = home.configured(&format!("{lan}\n{TRUST}\n{start}\nstart router")).start();
    let transport = receiver(&format!("{lan}\nstart URL\nstart beacon"));
    wait_until("the pool", || router.ok("listtransports").as_array().unwrap().len() == 1);

    let proxy = Proxy::start(Example::HaproxyTcp, router.address);
    assert_eq!(over_tls(PARTNER, proxy.address, &order(&[])), Some(200));
    assert_eq!(over_tls(STRANGER, proxy.address, &forged_order()), Some(403));
    assert_eq!(senders(&transport, "received"), [PARTNER]);
    router.wait_log(&format!("from {PARTNER}:"));
}

#[test]
fn the_console_and_the_control_port_take_it() {
    needs!(Proxy::is_installed(), "nginx and haproxy");
    let [console, control, front] = [(); 3].map(|()| free_address());
    let member = Home::new().configured(&format!(
        "{TRUST} --api-token={TOKEN}
        start webs://{console}/ --proxy-protocol --allow-from={PARTNER} {TLS}
        start p2p://{control} --proxy-protocol"
    ));
    let member = member.start();

    let proxy = Proxy::start(Example::HaproxyTcp, console);
    let forged = console_request(&format!("X-Forwarded-For: {PARTNER}\r\n"));
    assert_eq!(over_tls(PARTNER, proxy.address, &console_request("")), Some(200));
    assert_eq!(over_tls(STRANGER, proxy.address, &forged), Some(403));

    // A proxy on this machine must not open a control port that has no secret to the world.
    assert_eq!(plain(PROXY, control, &v1_header("192.0.2.7")), None);
    member.wait_log("refused 192.0.2.7: without set --cluster-secret=, the control port is for loopback only");

    let proxy = Proxy::start(Example::NginxStream, control);
    let _admin = receiver(&format!("addserver T1 1 T {front} {}", proxy.address));
    member.wait_log("an Admin's orders are in force");
}

#[test]
fn each_mistake_is_named_once_with_its_cure() {
    let [ordinary, secure, console] = [(); 3].map(|()| free_address());
    let agent = receiver(&format!(
        "{TRUST}\nstart URL --proxy-protocol\nstart http://{ordinary}/\nstart https://{secure}/ {TLS}\nstart web://{console}/"
    ));
    let silent = connect_from(PROXY, agent.address);
    let with_header = [v1_header(PARTNER), order(&[])].concat();
    let overlong = [&V2_LOCAL[..14], b"\xff\xff"].concat();

    let unexpected =
        "which this listener does not take; if that is your proxy, set --trusted-proxy=127.0.0.1 and start";
    let mistakes = [
        (
            STRANGER,
            agent.address,
            &with_header[..],
            "untrusted PROXY protocol header; if that is your proxy, add 127.8",
        ),
        (PARTNER, agent.address, &order(&[]), "header is missing, and the address is not in --trusted-proxy"),
        (PROXY, agent.address, &order(&[]), "header is missing; have the proxy send it"),
        (PROXY, agent.address, b"PROXY TCP4 nonsense\r\n", "malformed (its line is \"PROXY TCP4 nonsense\")"),
        (PROXY, agent.address, &overlong, "malformed (it has 65551 bytes"),
        (PROXY, ordinary, &with_header, unexpected),
        (PROXY, secure, V2_LOCAL, unexpected),
        (PROXY, console, &with_header, unexpected),
    ];
    for (from, to, bytes, _) in mistakes {
        assert_eq!([(); 3].map(|()| plain(from, to, bytes)), [None; 3]);
    }

    assert_eq!(status_on(silent, b""), None);
    agent.wait_log("header is missing after 4s");
    for (from, to, _, cure) in mistakes {
        let is_it = |line: &&str| {
            [&format!("refused {from} on "), &to.to_string(), cure].iter().all(|part| line.contains(part))
        };
        assert_eq!(agent.log().lines().filter(is_it).count(), 1, "{cure}");
    }
    assert!(agent.messages("").is_empty());
}

#[test]
fn a_header_may_come_in_crumbs_or_name_nobody() {
    let agent = receiver(&format!("{TRUST}\nstart URL --proxy-protocol"));

    let mut stream = connect_from(PROXY, agent.address);
    stream.set_nodelay(true).unwrap();
    v1_header(PARTNER).iter().for_each(|byte| stream.write_all(&[*byte]).unwrap());
    assert_eq!(status_on(stream, &order(&[])), Some(200));
    assert_eq!(agent.messages("")[0]["address"], format!("{PARTNER}:4711"));

    for header in [V2_LOCAL, b"PROXY UNKNOWN\r\n"] {
        assert_eq!(plain(PROXY, agent.address, &[header, b"GET / HTTP/1.1\r\n\r\n"].concat()), Some(200));
        assert_eq!(plain(PROXY, agent.address, &[header, &forged_order()].concat()), Some(403));
    }

    // Behind the balancer stands another trusted proxy, which speaks HTTP.
    assert_eq!(plain(PROXY, agent.address, &[v1_header(PROXY), forged_order()].concat()), Some(200));
}

#[test]
fn it_is_refused_while_nobody_is_trusted() {
    let cure = "first name the proxy with set --trusted-proxy=";
    let home = Home::new().configured("start URL --proxy-protocol");
    assert_has(home.run(&["check"]).text, cure);

    let agent = receiver("");
    for url in [agent.url(), format!("web://{}/", agent.address), format!("p2p://{}", agent.address)] {
        assert_has(agent.fails(&format!("start {url} --proxy-protocol")), cure);
    }
}
