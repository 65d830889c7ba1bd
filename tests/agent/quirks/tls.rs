//! Partners with old or odd TLS.

use crate::support::*;
use std::{
    io::Write,
    process::{Command, Stdio},
};

const CLIENT_CERTIFICATE: &str = "--tls-cert=issued.crt --tls-key=issued.key";

/// ACME, and a server with one of the habits of `tls_server.py` as its partner.
fn sending_to(habit: &str) -> (Agent, Server) {
    let address = free_address();
    let agent = Agent::acme(&format!("https://{address}/"), "set --tls-ca=stranger.crt -n1");
    let server = Server::python("tls_server.py", address, &[&agent.path(""), habit.as_ref()]);
    (agent, server)
}

fn posts(agent: &Agent) -> usize {
    agent.read("requests").lines().count()
}

#[test]
fn q59_a_client_certificate_is_given_after_the_handshake() {
    needs!(Pyas2::is_installed(), "the Python peers");
    let (agent, _server) = sending_to("late-certificate");
    assert_has(&agent.send("")["error"], "403");

    // The server's question reaches us once after the request has gone, and once in the middle of it.
    for size in [100, 20 << 20] {
        agent.write("order.edi", vec![b'x'; size]);
        assert_eq!(agent.send(CLIENT_CERTIFICATE)["state"], "sent");
        let requests = agent.read("requests");
        let last = requests.lines().last().unwrap();
        assert!(last.starts_with(&format!("{size} ")) && !last.ends_with("anonymous"), "{requests}");
    }
}

/// Up to TLS 1.2, IIS asks by renegotiating.
#[test]
fn q59_a_client_certificate_is_given_in_a_renegotiation() {
    let address = free_address();
    let agent = Agent::acme(&format!("https://{address}/"), "set --tls-ca=stranger.crt -n1000");
    let mut server = Command::new("stdbuf");
    server
        .args("-o0 openssl s_server -tls1_2 -naccept 1 -cert stranger.crt -key stranger.key -CAfile ca.crt".split(' '));
    server.args(["-no_resumption_on_reneg", "-msg", "-accept", &address.to_string()]).current_dir(agent.path("pki"));
    server.stdin(Stdio::piped()).stdout(std::fs::File::create(agent.path("server.txt")).unwrap());
    let mut server = server.stderr(Stdio::null()).spawn().unwrap();
    let mut commands = server.stdin.take().unwrap();

    let id = agent.queue(CLIENT_CERTIFICATE);
    wait_until("the request", || agent.read("server.txt").contains("SE*3*0001~"));
    assert!(!agent.read("server.txt").contains("CertificateVerify"));

    commands.write_all(b"R\n").unwrap();
    wait_until("the second handshake", || agent.read("server.txt").matches(", Finished").count() == 4);
    assert_has(agent.read("server.txt"), "CertificateVerify");

    commands.write_all(&Message::default().response(200)).unwrap();
    agent.wait_state(&id, "sent");
    server.kill().and_then(|()| server.wait()).unwrap();
}

#[test]
fn q60_doctor_names_the_option_that_an_old_server_needs() {
    needs!(Pyas2::is_installed(), "the Python peers");
    let cases = [
        ("hangs-up-on-1.3", "--tls-max=1.2"),
        ("no-rfc-5746", "--tls-legacy-renegotiation"),
        ("tls-1.0", "--tls-min=1.0"),
        ("small-dh", "--tls-ciphers=DEFAULT@SECLEVEL=1"),
    ];
    for (habit, option) in cases {
        let (agent, _server) = sending_to(habit);
        assert_eq!(agent.send("")["state"], "failed", "{habit}");
        assert_has(agent.fails("doctor ACME RETAIL"), &format!("give this pair {option}."));

        assert_has(&agent.send(&format!("{option} --tls-ca=ca.crt"))["error"], "certificate verify failed");
        assert_eq!(posts(&agent), 0);
        assert_eq!(agent.send(option)["state"], "sent", "{habit}");
    }
}

#[test]
fn a_tls_min_above_the_tls_max_is_refused_when_it_is_set() {
    let agent = Agent::acme("*", "");
    let refused = |line: &str| assert_has(agent.fails(line), "no TLS version is left");
    refused("set --tls-min=1.3 --tls-max=1.2");
    refused("addpair ACME OTHER https://127.0.0.1:9/ * * * out --tls-min=1.3 --tls-max=1.2");

    agent.ok("set --tls-max=1.1");
    agent.ok("set --tls-min=1.0");
    refused("set --tls-min=1.2");
    refused("addpair ACME OTHER https://127.0.0.1:9/ * * * out --tls-min=1.2");
    agent.ok("addpair ACME OTHER https://127.0.0.1:9/ * * * out --tls-min=1.3 --tls-max=1.3");
}

#[test]
fn q60_a_pair_can_be_stricter_than_the_defaults() {
    needs!(Pyas2::is_installed(), "the Python peers");
    let (agent, _server) = sending_to("cbc");
    assert_eq!(agent.send("")["state"], "sent");
    for stricter in ["--tls-min=1.3", "--tls-ciphers=ECDHE+AESGCM"] {
        assert_has(&agent.send(stricter)["error"], "TLS handshake failed");
    }

    agent.ok("set --tls-min=1.3");
    assert_has(agent.fails("doctor ACME RETAIL"), "Take --tls-min=1.3 away");
    assert_has(&agent.send("--tls-max=1.2")["error"], "no TLS version is left");
    assert_has(agent.fails("set --tls-ciphers=NONSENSE"), "names no suite");
    agent.ok("set --tls-ciphers=HIGH:!SHA1:@SECLEVEL=2");
    agent.wait_log("HIGH:!SHA1:@SECLEVEL=2");
}

#[test]
fn q60_a_work_order_cannot_weaken_tls() {
    let agent = Agent::acme("*", "set -of --workorder-interval=100ms");
    let options = ["--tls-min=1.0", "--tls-max=1.2", "--tls-ciphers=ALL", "--tls-legacy-renegotiation"];
    for (number, option) in options.into_iter().enumerate() {
        agent.write(
            &format!("workorder/{number}.wo"),
            format!("addpair ACME HARBOR https://127.0.0.1/ * * * out {option}"),
        );
        agent.wait_log(&format!("may not use {}", option.split('=').next().unwrap()));
    }
}

/// Starts a listener, and gives its address.
fn listen(agent: &Agent, options: &str) -> String {
    let address = free_address();
    agent.ok(&format!("start https://{address}/ --tls-cert=stranger.crt --tls-key=stranger.key {options}"));
    address.to_string()
}

/// Whether a client gets an order through.
fn delivers(program: &str, arguments: &str) -> bool {
    let mut client = Command::new(program);
    client.args(arguments.split(' ')).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null());
    let mut client = client.spawn().unwrap();

    // A client that is refused may have ended already.
    let _ = client.stdin.take().unwrap().write_all(&document(ORDER).as2().with("Connection", "close").request());
    String::from_utf8_lossy(&client.wait_with_output().unwrap().stdout).contains("; processed")
}

#[test]
fn q60_a_listener_lets_an_old_client_in_only_when_told_to() {
    let agent = Agent::acme("*", "");
    let usual = listen(&agent, "");
    let s_client = |address: &str, how: &str| delivers("openssl", &format!("s_client -quiet {how} -connect {address}"));

    let cases = [
        ("-tls1_2 -cipher ECDHE-RSA-AES256-SHA384", "--tls-ciphers=DEFAULT"),
        ("-tls1_2 -cipher AES128-SHA", "--tls-ciphers=DEFAULT"),
        ("-tls1 -cipher DEFAULT@SECLEVEL=0", "--tls-min=1.0"),
        ("-tls1_1 -cipher DEFAULT@SECLEVEL=0", "--tls-min=1.1"),
    ];
    for (client, option) in cases {
        assert!(!s_client(&usual, client), "{client}");
        agent.wait_log(option.split('=').next().unwrap());
        assert!(s_client(&listen(&agent, option), client), "{client}");
    }

    assert!(!s_client(&listen(&agent, "--tls-max=1.2"), "-tls1_3"));
    let widest = listen(&agent, "--tls-ciphers=ALL:eNULL@SECLEVEL=0");
    assert!(!s_client(&widest, "-tls1_2 -cipher aNULL:eNULL@SECLEVEL=0"));
    assert!(s_client(&widest, "-tls1_2"));
}

#[test]
fn q60_a_client_without_rfc_5746_may_renegotiate_only_where_that_is_allowed() {
    needs!(has_program("gnutls-cli"), "gnutls-cli");
    let agent = Agent::acme("*", "");
    let gnutls = |address: &str, how: &str| {
        let priority = "NORMAL:-VERS-TLS1.3:%DISABLE_SAFE_RENEGOTIATION";
        delivers("gnutls-cli", &format!("--insecure --priority {priority} {how}{address}"))
    };

    let usual = listen(&agent, "");
    assert!(gnutls(&usual, ""));
    assert!(!gnutls(&usual, "--rehandshake "));
    assert!(gnutls(&listen(&agent, "--tls-legacy-renegotiation"), "--rehandshake "));
}

/// Sends with `options` to a server that ends `answer` by dropping the connection. Gives the state and the posts.
fn send_for(answer: fn(&Message) -> Vec<u8>, options: &str) -> (String, usize) {
    let (agent, _server) = sending_to("plain");
    let behind = Partner::new(move |request, _| answer(request));
    agent.write("behind", behind.address.to_string());

    let id = agent.queue(&format!("-n3 {options}"));
    let state = wait_for("the last attempt", || {
        let state = agent.ok(&format!("showmessage {id}"))["state"].as_str()?.to_owned();
        Some(state).filter(|state| state != "queued" && state != "sending")
    });
    (state, behind.seen().len())
}

fn signed_receipt(request: &Message) -> Vec<u8> {
    without_length(&receipt(request, "processed").signed("retail", ""))
}

fn without_length(entity: &Message) -> Vec<u8> {
    [b"HTTP/1.1 200 OK\r\n", &*entity.entity()].concat()
}

#[test]
fn q61_an_answer_needs_no_close_notify_if_it_shows_that_it_is_whole() {
    needs!(Pyas2::is_installed(), "the Python peers");
    let opaque = |request: &Message| without_length(&receipt(request, "processed").signed("retail", "-nodetach"));
    let unsigned = |request: &Message| without_length(&receipt(request, "processed"));
    let page = |_: &Message| without_length(&Message::new("text/plain", "Thank you."));
    let half = |request: &Message| {
        let whole = signed_receipt(request);
        whole[..whole.len() - 300].to_vec()
    };

    assert_eq!(send_for(signed_receipt, "-sC -r1"), ("delivered".into(), 1));
    assert_eq!(send_for(opaque, "-sC -r1"), ("delivered".into(), 1));
    assert_eq!(send_for(unsigned, "-r"), ("delivered".into(), 1));
    assert_eq!(send_for(page, ""), ("sent".into(), 1));
    assert_eq!(send_for(page, "-r --async"), ("awaiting-receipt".into(), 1));
    assert_eq!(send_for(half, "-sC -r1"), ("unconfirmed".into(), 3));
}

#[test]
fn q61_a_request_needs_no_close_notify_either() {
    use openssl::ssl::{SslConnector, SslMethod, SslVerifyMode};

    let agent = Agent::acme("*", "");
    let socket = std::net::TcpStream::connect(listen(&agent, "")).unwrap();
    let mut connector = SslConnector::builder(SslMethod::tls_client()).unwrap();
    connector.set_verify(SslVerifyMode::NONE);
    let mut stream = connector.build().connect("stranger", socket).unwrap();

    stream.write_all(&document(ORDER).as2().request()).unwrap();
    stream.get_ref().shutdown(std::net::Shutdown::Write).unwrap();
    assert_eq!(Message::read(&mut std::io::BufReader::new(stream)).unwrap().disposition(), "processed");
}

#[test]
fn check_warns_of_weak_tls_wherever_it_is_allowed() {
    let check = |line: &str| Home::new().configured(line).run(&["check"]).text;
    let places = [
        ("set", "for every pair, "),
        ("addpair ACME RETAIL https://127.0.0.1:9/ * * * out", "pair ACME -> RETAIL: "),
        ("start https://127.0.0.1:9/ --tls-cert=issued.crt --tls-key=issued.key", "on https://127.0.0.1:9/, "),
    ];
    for (line, place) in places {
        for option in ["--tls-min=1.0", "--tls-min=1.1", "--tls-legacy-renegotiation"] {
            assert_has(check(&format!("{line} {option}")), &format!("{place}{option} lets"));
        }
        let strict = check(&format!("{line} --tls-min=1.2"));
        assert!(!strict.contains("--tls-"), "{strict}");
    }
}
