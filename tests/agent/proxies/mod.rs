//! Listeners behind nginx and HAProxy, which run the very examples of the manual.

mod headers;
mod protocol;

use crate::support::*;
use openssl::ssl::{SslConnector, SslMethod, SslVerifyMode};
use std::{
    fs,
    io::{BufReader, Read, Write},
    net::{IpAddr, SocketAddr, TcpStream},
    path::{Path, PathBuf},
    process::Command,
};

const MANUAL: &str = include_str!("../../../docs/proxies.md");
/// The address that the proxies connect from.
const PROXY: &str = "127.0.0.1";
const PARTNER: &str = "127.9.9.9";
const STRANGER: &str = "127.8.8.8";
const TRUST: &str = "set --trusted-proxy=127.0.0.1";
const TLS: &str = "--tls-cert=pki/tls.crt --tls-key=pki/tls.key";
const TOKEN: &str = "0123456789abcdef-admin";

/// The examples of the manual.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Example {
    NginxHttp,
    NginxStream,
    HaproxyHttp,
    HaproxyTcp,
}

impl Example {
    fn text(self) -> &'static str {
        let (language, index) = match self {
            Example::NginxHttp => ("```nginx\n", 1),
            Example::NginxStream => ("```nginx\n", 2),
            Example::HaproxyHttp => ("```haproxy\n", 1),
            Example::HaproxyTcp => ("```haproxy\n", 2),
        };
        MANUAL.split(language).nth(index).unwrap().split("```").next().unwrap()
    }
}

fn unpacked(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("target/proxies").join(path)
}

struct Proxy {
    address: SocketAddr,
    _server: Server,
    _folder: tempfile::TempDir,
}

impl Proxy {
    fn is_installed() -> bool {
        unpacked("usr/sbin/nginx").exists()
    }

    fn start(example: Example, agent: SocketAddr) -> Proxy {
        Proxy::start_changed(example, agent, &[])
    }

    /// `changes` are replacements in the example's text.
    fn start_changed(example: Example, agent: SocketAddr, changes: &[(&str, &str)]) -> Proxy {
        let address = free_address();
        let folder = tempfile::tempdir().unwrap();
        let certificate = fs::read(key("tls.crt")).unwrap();
        let private_key = fs::read(key("tls.key")).unwrap();
        fs::write(folder.path().join("as2.crt"), &certificate).unwrap();
        fs::write(folder.path().join("as2.key"), &private_key).unwrap();
        fs::write(folder.path().join("as2.pem"), [certificate, private_key].concat()).unwrap();

        let mut text = example.text().replace("192.0.2.10:443", &address.to_string());
        text = text.replace("127.0.0.1:4080", &agent.to_string()).replace("/etc/ssl", folder.path().to_str().unwrap());
        for (old, new) in changes {
            assert_has(&text, old);
            text = text.replace(old, new);
        }

        let mut command = match example {
            Example::NginxHttp => nginx(folder.path(), &nginx_http_block(&text)),
            Example::NginxStream => nginx(folder.path(), &format!("stream {{ {text} }}")),
            Example::HaproxyHttp | Example::HaproxyTcp => haproxy(folder.path(), &text),
        };
        command.env("LD_LIBRARY_PATH", unpacked(&format!("usr/lib/{}-linux-gnu", std::env::consts::ARCH)));
        Proxy { address, _server: Server::start(&mut command, address), _folder: folder }
    }
}

/// It keeps all of nginx's files in the test's folder.
fn nginx_http_block(server: &str) -> String {
    let folders = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(|kind| format!("{kind}_temp_path {kind};"));
    format!("http {{ access_log off; {} {server} }}", folders.join(" "))
}

fn nginx(folder: &Path, block: &str) -> Command {
    let module = unpacked("usr/lib/nginx/modules/ngx_stream_module.so");
    let start = format!("load_module {}; daemon off; master_process off; pid nginx.pid;", module.display());
    fs::write(folder.join("nginx.conf"), format!("{start} error_log error.log; events {{}} {block}")).unwrap();

    let mut command = Command::new(unpacked("usr/sbin/nginx"));
    command.arg("-p").arg(folder).args(["-c", "nginx.conf"]);
    command
}

fn haproxy(folder: &Path, section: &str) -> Command {
    fs::write(folder.join("haproxy.cfg"), format!("global\n    maxconn 100\n{section}")).unwrap();

    let mut command = Command::new(unpacked("usr/sbin/haproxy"));
    command.args(["-db", "-q", "-f"]).arg(folder.join("haproxy.cfg"));
    command
}

fn connect_from(from: &str, to: SocketAddr) -> TcpStream {
    let socket = socket2::Socket::new(socket2::Domain::IPV4, socket2::Type::STREAM, None).unwrap();
    socket.bind(&SocketAddr::new(from.parse::<IpAddr>().unwrap(), 0).into()).unwrap();
    socket.connect(&to.into()).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket.into()
}

/// The answer's status, or `None` if the connection is closed without one.
fn status_on(mut stream: impl Read + Write, request: &[u8]) -> Option<u16> {
    stream.write_all(request).ok()?;
    Message::read(&mut BufReader::new(stream)).map(|answer| answer.status())
}

fn plain(from: &str, to: SocketAddr, request: &[u8]) -> Option<u16> {
    status_on(connect_from(from, to), request)
}

fn over_tls(from: &str, to: SocketAddr, request: &[u8]) -> Option<u16> {
    let mut connector = SslConnector::builder(SslMethod::tls_client()).unwrap();
    connector.set_verify(SslVerifyMode::NONE);
    status_on(connector.build().connect("acme.test", connect_from(from, to)).ok()?, request)
}

/// A request with an order, and with these headers besides.
fn order(headers: &[(&str, &str)]) -> Vec<u8> {
    headers.iter().fold(document(ORDER).as2(), |message, (name, value)| message.with(name, value)).request()
}

/// The same, from somebody who claims in both headers to be the partner.
fn forged_order() -> Vec<u8> {
    order(&[("X-Forwarded-For", PARTNER), ("Forwarded", &format!("for={PARTNER}"))])
}

fn console_request(headers: &str) -> Vec<u8> {
    format!("GET /api/session HTTP/1.1\r\nHost: acme.test\r\nAuthorization: Bearer {TOKEN}\r\n{headers}\r\n").into()
}

/// An agent that takes RETAIL's messages from the partner's address alone.
fn receiver(more: &str) -> Agent {
    Home::new().configured(&format!("addpair RETAIL ACME * * * inbox in --allow-from={PARTNER}\n{more}")).start()
}

/// The hosts that the ledger has for the messages in this state.
fn senders(agent: &Agent, state: &str) -> Vec<String> {
    let messages = agent.messages(&format!("--state={state}"));
    let host = |address: &str| address.parse::<SocketAddr>().unwrap().ip().to_string();
    messages.iter().map(|message| host(message["address"].as_str().unwrap())).collect()
}
