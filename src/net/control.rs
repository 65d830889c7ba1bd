//! The control connection: TLS 1.3 with a pre-shared key, so the handshake itself proves the secret
//! both ways. The version is agreed by ALPN, and HTTP/1.1 runs inside. `docs/admin.md` has the protocol.

use super::{
    connect::{Connected, Deadline, Target},
    tls,
};
use crate::base::{
    fault::{Cause, Fault, PeerRole, Result, openssl_reason, refuse},
    log::lock,
    text,
};
use bytes::Bytes;
use http_body_util::{BodyExt, Full, Limited};
use hyper::{Method, Request, Response, body::Incoming};
use hyper_util::rt::TokioIo;
use openssl::{
    hash::MessageDigest,
    ssl::{AlpnError, Ssl, SslContext, SslMethod, SslSessionCacheMode, SslVerifyMode, SslVersion, select_next_proto},
};
use std::{pin::Pin, sync::Mutex, time::Duration};
use tokio::{net::TcpStream, time::timeout};
use tokio_openssl::SslStream;
use url::Url;

pub const VERSION: &str = "p2pagent-control/1";
const IDENTITY: &[u8] = b"p2pagent";
/// So that an agent can tell a missing secret from a wrong one.
const IDENTITY_WITHOUT_SECRET: &[u8] = b"p2pagent-no-secret";
pub const ADD_A_SECRET: &str =
    "add the line set --cluster-secret=SECRET, with one secret, to the Admin and to each agent";
const ITERATIONS: usize = 200_000;
pub const PATIENCE: Duration = Duration::from_secs(5);
const PROOFS_KEPT: usize = 1024;
const LONGEST_ANSWER: usize = 1 << 20;

/// The TLS context that proves one secret, on either side.
#[derive(Clone)]
pub struct Proof(SslContext);

impl Proof {
    /// The key is slow to derive on purpose, so this is not for the async runtime. The latest are kept.
    pub fn new(secret: Option<&str>) -> Result<Proof> {
        static KNOWN: Mutex<Vec<(Option<String>, Proof)>> = Mutex::new(Vec::new());

        if let Some((_, proof)) = lock(&KNOWN).iter().find(|(other, _)| other.as_deref() == secret) {
            return Ok(proof.clone());
        }
        let proof = Proof::derive(secret)?;

        let mut known = lock(&KNOWN);
        known.insert(0, (secret.map(str::to_owned), proof.clone()));
        known.truncate(PROOFS_KEPT);
        Ok(proof)
    }

    fn derive(secret: Option<&str>) -> Result<Proof> {
        let identity = if secret.is_some() { IDENTITY } else { IDENTITY_WITHOUT_SECRET };
        let password = secret.unwrap_or_default().as_bytes();
        let mut key = [0; 32];
        openssl::pkcs5::pbkdf2_hmac(password, b"p2pagent control", ITERATIONS, MessageDigest::sha256(), &mut key)?;

        let offered = [&[VERSION.len() as u8], VERSION.as_bytes()].concat();
        let mut tls = SslContext::builder(SslMethod::tls())?;
        tls.set_min_proto_version(Some(SslVersion::TLS1_3))?;
        tls.set_ciphersuites("TLS_AES_128_GCM_SHA256:TLS_CHACHA20_POLY1305_SHA256")?;
        tls.set_num_tickets(0)?;
        tls.set_session_cache_mode(SslSessionCacheMode::OFF);
        // No certificate is trusted, so a server that lacks the key cannot finish the handshake.
        tls.set_verify(SslVerifyMode::PEER);
        tls.set_alpn_protos(&offered)?;
        tls.set_alpn_select_callback(move |_, theirs| {
            select_next_proto(&offered, theirs).map(|_| VERSION.as_bytes()).ok_or(AlpnError::ALERT_FATAL)
        });
        tls.set_psk_client_callback(move |_, _, name, out| {
            name[..=identity.len()].copy_from_slice(&[identity, b"\0"].concat());
            out[..key.len()].copy_from_slice(&key);
            Ok(key.len())
        });
        tls.set_psk_server_callback(move |_, name, out| {
            out[..key.len()].copy_from_slice(&key);
            Ok(if name == Some(identity) { key.len() } else { 0 })
        });
        Ok(Proof(tls.build()))
    }

    pub async fn accept(&self, stream: TcpStream) -> Result<SslStream<TcpStream>> {
        self.shake_hands(stream, Mismatch::Unknown, async |stream| Pin::new(stream).accept().await).await
    }

    async fn connect(&self, stream: TcpStream) -> Result<SslStream<TcpStream>> {
        let is_near = stream.local_addr().is_ok_and(|address| address.ip().is_loopback());
        let unexplained = if is_near { Mismatch::Unknown } else { Mismatch::HungUpOnUs };
        self.shake_hands(stream, unexplained, async |stream| Pin::new(stream).connect().await).await
    }

    async fn shake_hands(
        &self,
        stream: TcpStream,
        unexplained: Mismatch,
        our_part: impl AsyncFnOnce(&mut SslStream<TcpStream>) -> Result<(), openssl::ssl::Error>,
    ) -> Result<SslStream<TcpStream>> {
        let _ = stream.set_nodelay(true);
        let mut stream = SslStream::new(Ssl::new(&self.0)?, stream)?;
        let Ok(result) = timeout(PATIENCE, our_part(&mut stream)).await else {
            refuse!(SocketConnect, "no handshake came in {PATIENCE:?}");
        };

        if let Err(error) = result {
            let detail = error.ssl_error().map_or_else(|| error.to_string(), openssl_reason);
            let mismatch = error.ssl_error().and_then(|stack| tls::reasons(stack).filter_map(Mismatch::of).min());
            return Err(mismatch.unwrap_or(unexplained).fault(&detail));
        }
        // OpenSSL reports a handshake by a pre-shared key as a session that is used again.
        if !stream.ssl().session_reused() {
            return Err(Mismatch::OneLacksSecret.fault("handshake failure"));
        }
        if stream.ssl().selected_alpn_protocol() != Some(VERSION.as_bytes()) {
            return Err(Mismatch::Version.fault("no application protocol"));
        }
        Ok(stream)
    }
}

/// Why two agents do not get through the handshake. The more telling reasons come first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Mismatch {
    Version,
    /// The server has turned us down, and does not say whether our secret is wrong or missing.
    SecretRefused,
    WrongSecret,
    OneLacksSecret,
    OtherProtocol,
    /// An agent without a secret does so to every other machine.
    HungUpOnUs,
    Unknown,
}

impl Mismatch {
    fn of(reason: i32) -> Option<Mismatch> {
        use tls::reason::*;
        Some(match reason {
            NO_APPLICATION_PROTOCOL | ALERT_NO_APPLICATION_PROTOCOL => Mismatch::Version,
            ALERT_DECRYPT_ERROR | ALERT_ILLEGAL_PARAMETER => Mismatch::SecretRefused,
            BINDER_DOES_NOT_VERIFY => Mismatch::WrongSecret,
            // Without a key that both know, TLS falls back on certificates, and there are none.
            BAD_EXTENSION
            | NO_SUITABLE_KEY_SHARE
            | NO_SUITABLE_SIGNATURE_ALGORITHM
            | NO_SHARED_CIPHER
            | MISSING_SIGALGS_EXTENSION
            | CERTIFICATE_VERIFY_FAILED
            | ALERT_HANDSHAKE_FAILURE..=ALERT_CERTIFICATE_UNKNOWN
            | ALERT_CERTIFICATE_REQUIRED => Mismatch::OneLacksSecret,
            WRONG_VERSION_NUMBER | HTTP_REQUEST | UNSUPPORTED_PROTOCOL | PACKET_LENGTH_TOO_LONG => {
                Mismatch::OtherProtocol
            }
            _ => return None,
        })
    }

    fn fault(self, detail: &str) -> Fault {
        let why = match self {
            Mismatch::Version => &format!("it speaks another version than {VERSION}; run the same release on both"),
            Mismatch::SecretRefused => "it has another secret, or none; give both the same --cluster-secret",
            Mismatch::WrongSecret => "it has a wrong secret; give both the same --cluster-secret",
            Mismatch::OneLacksSecret => "one side has no secret; give both the same --cluster-secret",
            Mismatch::OtherProtocol => "it does not speak the control protocol",
            Mismatch::HungUpOnUs => {
                &format!("it hangs up, as an agent without a secret does on other machines; {ADD_A_SECRET}")
            }
            Mismatch::Unknown => "the handshake failed",
        };
        Cause::SocketConnect.because(format!("{why} ({detail})"))
    }
}

/// Where an agent's control port is, and what opens it.
#[derive(Clone)]
pub struct Port {
    pub url: Url,
    pub proof: Proof,
}

fn broken(error: impl std::fmt::Display) -> Fault {
    Cause::SocketRead.because(format!("the control connection broke: {error}"))
}

impl Port {
    /// One request on a connection of its own. Any answer but a success is an error with the agent's words.
    async fn request(
        &self,
        request: hyper::http::request::Builder,
        body: Bytes,
        patience: Duration,
    ) -> Result<Response<Incoming>> {
        let exchange = async {
            let target = Target { url: &self.url, role: PeerRole::Node };
            let stream = self.proof.connect(target.tcp(Deadline::after(PATIENCE)).await?).await?;
            let (mut sender, connection) =
                hyper::client::conn::http1::handshake(TokioIo::new(stream)).await.map_err(broken)?;
            tokio::spawn(timeout(patience, connection.with_upgrades()));

            let request = request.header("Host", "agent").body(Full::new(body)).map_err(broken)?;
            let response = sender.send_request(request).await.map_err(broken)?;
            if response.status().as_u16() >= 300 {
                refuse!(SocketConnect, "{}", text::clip(&text::decode(&read(response).await?), 1000));
            }
            Ok(response)
        };
        timeout(patience, exchange).await.unwrap_or_else(|_| Err(broken("no answer came in time")))
    }

    pub async fn call(&self, path: &str, body: Bytes, patience: Duration) -> Result<Bytes> {
        read(self.request(Request::post(path), body, patience).await?).await
    }

    async fn upgraded(response: Response<Incoming>) -> Result<Connected> {
        let unknown = std::net::SocketAddr::from(([0; 4], 0));
        let address =
            |name| response.headers().get(name).and_then(|value| value.to_str().ok()?.parse().ok()).unwrap_or(unknown);
        let local = address("P2P-Local");
        let peer = address("P2P-Remote");

        Ok(Connected {
            stream: Box::new(TokioIo::new(hyper::upgrade::on(response).await.map_err(broken)?)),
            local,
            peer,
        })
    }

    /// A connection that the agent makes to `authority`, and passes on unread.
    pub async fn tunnel(&self, authority: &str, patience: Duration) -> Result<Connected> {
        let request = Request::builder()
            .method(Method::CONNECT)
            .uri(authority)
            .header("P2P-Patience", patience.as_millis() as u64);
        Port::upgraded(self.request(request, Bytes::new(), patience + PATIENCE).await?).await
    }

    /// A connection on which the agent is the client from now on.
    pub async fn turn_round(&self, admin: &str) -> Result<Connected> {
        let request = Request::post("/return").header("Connection", "upgrade").header("Upgrade", "p2pagent-return");
        Port::upgraded(self.request(request.header("P2P-Admin", admin), Bytes::new(), PATIENCE).await?).await
    }
}

async fn read(response: Response<Incoming>) -> Result<Bytes> {
    Ok(Limited::new(response.into_body(), LONGEST_ANSWER).collect().await.map_err(broken)?.to_bytes())
}
