//! ACME on a listener that is reached only through a proxy that speaks the PROXY protocol.

use super::*;
use std::net::{Shutdown, TcpListener};

const PARTNER: &str = "192.0.2.7";

/// Passes each connection on to the agent, as one of [`PARTNER`].
fn start_proxy(address: SocketAddr, agent: SocketAddr) {
    let listener = TcpListener::bind(address).unwrap();
    std::thread::spawn(move || {
        for client in listener.incoming().flatten() {
            let Ok(mut upstream) = TcpStream::connect(agent) else { continue };
            upstream.write_all(format!("PROXY TCP4 {PARTNER} 192.0.2.10 50000 443\r\n").as_bytes()).unwrap();
            pass_on(client.try_clone().unwrap(), upstream.try_clone().unwrap());
            pass_on(upstream, client);
        }
    });
}

fn pass_on(mut from: TcpStream, mut to: TcpStream) {
    std::thread::spawn(move || {
        let _ = std::io::copy(&mut from, &mut to);
        let _ = to.shutdown(Shutdown::Write);
    });
}

#[test]
fn the_challenge_is_answered_after_a_proxy_header() {
    needs!(Pebble::is_installed(), "Pebble");
    let home = Home::new();
    let proxy = SocketAddr::new(home.address.ip(), home.address.port() ^ 2);
    start_proxy(proxy, secure(&home));
    let pebble = Pebble::start(&home, json!({ "tlsPort": proxy.port() }));

    let options = format!("{} --acme-challenge=tls-alpn-01 --proxy-protocol", pebble.options());
    let agent = site(home, &options, "set --trusted-proxy=127.0.0.0/8").start();

    post_order(&mut wait_for("a certificate", || pebble.connect(proxy, HOST).ok()));
    assert_eq!(agent.messages("")[0]["address"], format!("{PARTNER}:50000"));
}
