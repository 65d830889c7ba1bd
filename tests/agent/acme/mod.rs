//! Certificates by ACME, from Pebble and from scripted CAs. Every agent here names a directory on loopback.

mod expiry;
mod issuing;
mod proxied;
mod troubles;

use crate::support::*;
use openssl::{
    ssl::{SslConnector, SslMethod, SslStream},
    x509::X509,
};
use serde_json::{Value, json};
use std::{
    io::{BufReader, Write},
    net::{SocketAddr, TcpStream},
    process::Command,
};

const HOST: &str = "as2.acme.test";
const TOKEN: &str = "0123456789abcdef-admin";
const ISSUED: &str = "has issued a certificate";

/// Where a home's TLS listener is. Its plain one is at the home's own address.
fn secure(home: &Home) -> SocketAddr {
    SocketAddr::new(home.address.ip(), home.address.port() ^ 1)
}

/// Pebble, and a name server that gives it one home's address for every name.
struct Pebble {
    address: SocketAddr,
    root: X509,
    _servers: [Server; 2],
    _folder: tempfile::TempDir,
}

impl Pebble {
    fn is_installed() -> bool {
        has_program("pebble") && has_program("pebble-challtestsrv")
    }

    /// `more` is laid over its configuration.
    fn start(home: &Home, more: Value) -> Pebble {
        Pebble::at(free_address(), home, more)
    }

    fn at(address: SocketAddr, home: &Home, more: Value) -> Pebble {
        let [management, dns, dns_management] = [(); 3].map(|()| free_address());
        let mut names = Command::new("pebble-challtestsrv");
        names.args(["-http01=", "-https01=", "-tlsalpn01=", "-defaultIPv6="]);
        names.args([format!("-dns01={dns}"), format!("-management={dns_management}")]);
        let names = Server::start(names.arg(format!("-defaultIPv4={}", home.address.ip())), dns);

        let mut settings = json!({
            "listenAddress": address,
            "managementListenAddress": management,
            "certificate": key("tls.crt"),
            "privateKey": key("tls.key"),
            "httpPort": home.address.port(),
            "tlsPort": secure(home).port(),
        });
        settings.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("pebble.json"), json!({ "pebble": settings }).to_string()).unwrap();

        let mut pebble = Command::new("pebble");
        pebble.current_dir(folder.path()).args(["-config=pebble.json", &format!("-dnsserver={dns}")]);
        pebble.envs([("PEBBLE_VA_NOSLEEP", "1"), ("PEBBLE_WFE_NONCEREJECT", "20"), ("PEBBLE_AUTHZREUSE", "0")]);
        let pebble = Server::start(pebble.stderr(std::process::Stdio::null()), address);

        let root = wait_for("Pebble's root", || {
            let url = format!("https://{management}/roots/0");
            X509::from_pem(&Command::new("curl").args(["-sk", "--noproxy", "*", &url]).output().unwrap().stdout).ok()
        });
        Pebble { address, root, _servers: [pebble, names], _folder: folder }
    }

    /// All that a listener needs, but for its names.
    fn options(&self) -> String {
        options_for(self.address)
    }

    fn connect(&self, address: SocketAddr, host: &str) -> Result<Connection, String> {
        connect(&self.root, address, host)
    }

    #[track_caller]
    fn certificate_at(&self, address: SocketAddr, host: &str) -> X509 {
        wait_for("a good certificate", || presented_at(&self.root, address, host).ok())
    }
}

type Connection = BufReader<SslStream<TcpStream>>;

/// Verifies the server by this root, its dates and its name.
fn connect(root: &X509, address: SocketAddr, host: &str) -> Result<Connection, String> {
    let mut connector = SslConnector::builder(SslMethod::tls_client()).unwrap();
    connector.cert_store_mut().add_cert(root.clone()).unwrap();
    let stream = connector.build().connect(host, Message::connect(address).into_inner());
    stream.map(BufReader::new).map_err(|error| error.to_string())
}

fn presented_at(root: &X509, address: SocketAddr, host: &str) -> Result<X509, String> {
    Ok(connect(root, address, host)?.get_ref().ssl().peer_certificate().unwrap())
}

fn options_for(pebble: SocketAddr) -> String {
    format!("--acme-directory=https://{pebble}/dir --acme-ca=pki/tls.crt --acme-agree-terms")
}

/// ACME, with an https listener for [`HOST`] that has these options too.
fn site(home: Home, options: &str, more: &str) -> Home {
    let start = format!("start https://{}/ --acme={HOST} {options}", secure(&home));
    home.trading("ACME", "RETAIL", "*", &format!("set --alert=alerts\n{more}\n{start}"))
}

fn change_configuration(home: &Home, old: &str, new: &str) {
    let configuration = home.read("p2pagent.cfg");
    assert_has(&configuration, old);
    home.write("p2pagent.cfg", configuration.replace(old, new));
}

fn post_order(connection: &mut Connection) {
    connection.get_mut().write_all(&document(ORDER).as2().request()).unwrap();
    assert_eq!(Message::read(connection).expect("an answer").disposition(), "processed");
}

fn console_get(address: SocketAddr, path: &str) -> Message {
    let request = format!("GET {path} HTTP/1.1\r\nHost: acme.test\r\nAuthorization: Bearer {TOKEN}\r\n\r\n");
    Message::exchange(address, request.as_bytes())
}

#[track_caller]
fn wait_trouble(agent: &Agent, words: &str) -> Value {
    wait_for(words, || {
        let troubles = agent.ok("status")["troubles"].as_array().unwrap().clone();
        troubles.into_iter().find(|trouble| trouble["text"].as_str().unwrap().contains(words))
    })
}

#[track_caller]
fn wait_untroubled(agent: &Agent) {
    wait_until("the trouble to pass", || agent.ok("status")["troubles"] == json!([]));
}

#[track_caller]
fn wait_alert(agent: &Agent, words: &str) {
    wait_until(words, || {
        agent.names("alerts").iter().any(|name| agent.read(&format!("alerts/{name}")).contains(words))
    });
}

/// A CA on plain HTTP. `answer` gets its URL and a request's path, for all but the directory, nonces and the account.
fn scripted_ca(directory: Value, answer: impl Fn(&str, &str) -> (u16, Message) + Send + Sync + 'static) -> Partner {
    let address = free_address();
    let base = format!("http://{address}");
    let mut urls = json!({
        "newNonce": format!("{base}/nonce"),
        "newAccount": format!("{base}/account"),
        "newOrder": format!("{base}/new-order"),
        "renewalInfo": format!("{base}/advice"),
    });
    urls.as_object_mut().unwrap().extend(directory.as_object().unwrap().clone());

    Partner::at(address, move |request, count| {
        let (status, message) = match path_of(request) {
            "/directory" => (200, json_message(urls.clone())),
            "/nonce" => (200, Message::default()),
            "/account" => (200, json_message(json!({})).with("Location", "/account/1")),
            path => answer(&base, path),
        };
        message.with("Replay-Nonce", &format!("nonce{count:03}")).response(status)
    })
}

fn path_of(request: &Message) -> &str {
    request.head.split(' ').nth(1).unwrap()
}

fn json_message(body: Value) -> Message {
    Message::new("application/json", body.to_string())
}

fn requests_for(ca: &Partner, path: &str) -> usize {
    ca.seen().iter().filter(|seen| path_of(&seen.request) == path).count()
}
