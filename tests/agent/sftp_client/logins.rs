//! Host keys, our keys and passwords.

use super::*;
use std::{
    io::{BufRead, BufReader, Write},
    net::{TcpListener, TcpStream},
};

fn with_key(sshd: &Sshd) -> String {
    format!("--ssh-key={} -n1", sshd.own_file("client").display())
}

#[test]
fn a_changed_host_key_is_refused_until_it_is_pinned_too() {
    needs!(Sshd::is_installed(), "sshd");
    let mut sshd = Sshd::start();
    let agent = acme_for(&sshd, "-n1");
    let old = sshd.fingerprint("host");
    assert_eq!(agent.send("")["state"], "sent");

    sshd.make_key("host", &["-t", "ed25519"]);
    sshd.restart();
    fs::remove_file(sshd.path("in/order.edi")).unwrap();
    let new = sshd.fingerprint("host");
    let logins = sshd.log().matches("Accepted").count();

    let shown = assert_fails_as(&agent, &agent.send(""), "ssh_host_key_changed");
    for fingerprint in [&old, &new] {
        assert_has(&shown["error"], fingerprint);
        assert_has(&shown["explanation"]["sentence"], fingerprint);
    }
    assert_eq!(sshd.log().matches("Accepted").count(), logins);
    assert_eq!(all_names(&sshd), [""; 0]);

    assert_eq!(agent.send(&format!("--ssh-host-key={old} --ssh-host-key={new}"))["state"], "sent");
    // The connection that this has left open is not for a send that trusts only the old key.
    assert_fails_as(&agent, &agent.send(""), "ssh_host_key_changed");
}

#[test]
fn any_of_a_servers_keys_can_be_the_pinned_one() {
    needs!(Sshd::is_installed(), "sshd");
    let mut sshd = Sshd::start();
    sshd.make_key("ecdsa", &["-t", "ecdsa", "-b", "384"]);
    sshd.make_key("rsa", &["-t", "rsa", "-b", "2048"]);
    sshd.restart_with("HostKey HERE/ecdsa\nHostKey HERE/rsa");
    let agent = acme(&sshd.url("in"), &with_key(&sshd), "");

    assert_has(agent.fails("send http ACME RETAIL -fNorder.edi"), "needs --ssh-host-key=");
    for name in ["host", "ecdsa", "rsa"] {
        for pin in [sshd.public_key(name), sshd.fingerprint(name)] {
            let message = agent.send(&format!("\"--ssh-host-key={pin}\""));
            assert_eq!(message["state"], "sent", "{pin}: {message}");
        }
    }
    assert_has(agent.fails("set --ssh-host-key=SHA256:short"), "43 characters");
}

#[test]
fn keys_of_each_kind_and_format_log_in() {
    needs!(Sshd::is_installed(), "sshd");
    let sshd = Sshd::start();
    let agent = acme_for(&sshd, "-n1");
    let keys: [&[&str]; 4] = [
        &["-t", "ed25519", "-a", "1", "-N", "open sesame"],
        &["-t", "rsa", "-b", "2048", "-m", "PEM", "-N", "open sesame"],
        &["-t", "ecdsa", "-m", "PEM", "-N", "open sesame"],
        &["-t", "ecdsa", "-b", "521", "-m", "PKCS8"],
    ];

    for (number, arguments) in keys.into_iter().enumerate() {
        let key = sshd.make_client_key(&format!("key{number}"), arguments);
        let message = agent.send(&format!("--ssh-key={} \"--ssh-key-password=open sesame\"", key.display()));
        assert_eq!(message["state"], "sent", "{arguments:?}: {message}");
    }

    let error_with = |options: String| agent.send(&options)["error"].clone();
    let locked = sshd.own_file("key0").display().to_string();
    assert_has(error_with(format!("--ssh-key={locked}")), "the SSH key is encrypted");
    assert_has(error_with(format!("--ssh-key={locked} --ssh-key-password=wrong")), "does not open this SSH key");
    assert_has(error_with(format!("--ssh-key={locked}.pub")), "this is a public key");
    assert!(!agent.log().contains("sesame"));
}

#[test]
fn a_refused_login_is_named_and_not_repeated_for_each_document() {
    needs!(Sshd::is_installed(), "sshd");
    let sshd = Sshd::start();
    let stranger = sshd.make_key("stranger", &["-t", "ed25519"]);
    let relay = Relay::to(sshd.address);
    let options = format!("--ssh-key={} --ssh-host-key={} -n1", stranger.display(), sshd.fingerprint("host"));
    let agent = acme(&sshd.url_at(relay.address, "in"), &options, "hold ACME RETAIL");
    for _ in 0..8 {
        agent.queue("");
    }
    agent.ok("release ACME RETAIL");
    agent.wait_count("failed", 8);

    let shown = assert_fails_as(&agent, &agent.messages("")[0], "sftp_login");
    assert_has(&shown["error"], &sshd.fingerprint("stranger"));
    assert!(relay.connections() < 4, "{} logins", relay.connections());
}

#[test]
fn a_password_is_given_plainly_or_when_asked_for_or_after_the_key() {
    needs!(Sshd::is_installed() && Sshd::can_have_password(), "sshd, as root");
    let mut sshd = Sshd::start();
    let password = sshd.make_password();
    let pin = format!("--ssh-host-key={} -n1", sshd.fingerprint("host"));
    let agent = acme(&sshd.url("in"), &format!("{pin} --password={password}"), "set --user=http --password=for-http");

    sshd.restart_with("PasswordAuthentication yes");
    assert_eq!(agent.send("")["state"], "sent");
    assert_has(sshd.log(), "Accepted password");

    sshd.restart_with("UsePAM yes\nKbdInteractiveAuthentication yes");
    assert_eq!(agent.send("")["state"], "sent");
    assert_has(sshd.log(), "Accepted keyboard-interactive");

    sshd.restart_with("PasswordAuthentication yes\nAuthenticationMethods publickey,password");
    assert_eq!(agent.send(&with_key(&sshd))["state"], "sent");
    assert_has(&assert_fails_as(&agent, &agent.send(""), "sftp_login")["error"], "asks for a key");

    assert!(!agent.log().contains(&password) && !agent.ctl("showpartner RETAIL").text.contains(&password));
}

#[test]
fn the_http_login_of_set_and_the_login_for_another_host_are_withheld() {
    needs!(Sshd::is_installed(), "sshd");
    let sshd = Sshd::start();
    let pin = format!("--ssh-host-key={}", sshd.fingerprint("host"));
    let agent = acme(&sshd.url("in"), &pin, "set --user=http --password=for-http\nhold ACME RETAIL");
    assert_has(agent.fails("send http ACME RETAIL -fNorder.edi"), "needs --ssh-key= or --password=");

    // The relay leads to the same server, which would take the key.
    let id = agent.queue(&with_key(&sshd));
    let relay = Relay::to(sshd.address);
    agent.ok(&format!("addpair ACME RETAIL {} * * * out {pin}", sshd.url_at(relay.address, "in")));
    agent.ok("release ACME RETAIL");
    assert_has(&agent.wait_state(&id, "failed")["error"], "needs --ssh-key= or --password=");
    assert_eq!(relay.connections(), 0);
}

#[test]
fn old_algorithms_are_used_only_when_allowed() {
    needs!(Sshd::is_installed(), "sshd");
    let mut sshd = Sshd::start();
    let agent = acme_for(&sshd, "-n1");

    for current in [
        "KexAlgorithms ecdh-sha2-nistp256\nCiphers aes256-ctr\nMACs hmac-sha2-256",
        "KexAlgorithms diffie-hellman-group14-sha256\nCiphers chacha20-poly1305@openssh.com",
    ] {
        sshd.restart_with(current);
        assert_eq!(agent.send("")["state"], "sent", "{current}");
    }

    sshd.restart_with("KexAlgorithms diffie-hellman-group14-sha1\nCiphers aes128-cbc\nMACs hmac-sha1");
    assert_has(&assert_fails_as(&agent, &agent.send(""), "ssh_mismatch")["error"], "diffie-hellman-group14-sha1");
    assert_eq!(agent.send("--ssh-legacy")["state"], "sent");
}

#[test]
fn a_proxy_tunnels_to_the_server() {
    needs!(Sshd::is_installed(), "sshd");
    let sshd = Sshd::start();
    let proxy = TcpListener::bind(free_address()).unwrap();
    let agent = acme_for(&sshd, &format!("-n1 --proxy=http://{}", proxy.local_addr().unwrap()));
    let id = agent.queue("");

    let mut client = proxy.accept().unwrap().0;
    let head: Vec<_> =
        BufReader::new(&client).lines().map(Result::unwrap).take_while(|line| !line.is_empty()).collect();
    assert_eq!(head[0], format!("CONNECT {} HTTP/1.1", sshd.address));

    // The server's greeting comes in one piece with the proxy's answer.
    let mut server = TcpStream::connect(sshd.address).unwrap();
    let mut from_server = BufReader::new(server.try_clone().unwrap());
    client.write_all(&[b"HTTP/1.1 200 OK\r\n\r\n", from_server.fill_buf().unwrap()].concat()).unwrap();
    from_server.consume(from_server.buffer().len());
    let mut to_client = client.try_clone().unwrap();
    std::thread::spawn(move || pass_on(&mut from_server, &mut to_client));
    std::thread::spawn(move || pass_on(&mut BufReader::new(client), &mut server));

    agent.wait_state(&id, "sent");
    assert_eq!(sshd.names("in"), ["order.edi"]);
}

fn pass_on(from: &mut BufReader<TcpStream>, to: &mut TcpStream) {
    while let Ok(bytes @ [_, ..]) = from.fill_buf() {
        let length = bytes.len();
        if to.write_all(bytes).is_err() {
            return;
        }
        from.consume(length);
    }
}
