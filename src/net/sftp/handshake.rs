//! Reaching an SSH server, and knowing it by its host key. Only a server that has proved a pinned key becomes
//! [`Trusted`], and a login needs that value.

use super::{Server, shown};
use crate::{
    base::{
        fault::{Cause, Fault, PeerRole, Problem, Result, SftpFailure},
        log::lock,
    },
    model::ssh::{HostKey, fingerprint},
    net::{
        connect::{self, Connected, Deadline, Stream, Target},
        via::Via,
    },
};
use russh::{
    Preferred, SshId, cipher, client, kex,
    keys::{Algorithm, EcdsaCurve, HashAlg, PublicKey, PublicKeyOrCertificate},
    mac,
};
use std::{
    io,
    net::SocketAddr,
    pin::Pin,
    sync::{Arc, Mutex},
    task::{Context, Poll},
};
use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    time::timeout,
};
use tokio_util::sync::{CancellationToken, DropGuard, WaitForCancellationFutureOwned};
use url::Url;

/// Room for all the reads that a download has under way.
const WINDOW: u32 = 4 << 20;

/// A connection to the right server. It closes when this is dropped.
pub struct Trusted {
    pub(super) ssh: client::Handle<HostKeyCheck>,
    pub host_key: PublicKey,
    pub peer: SocketAddr,
    _closer: DropGuard,
}

enum Handshake {
    Trusted(Box<Trusted>),
    OtherKey(Box<PublicKey>),
    NoKeyOfThatKind(Fault),
}

impl Server {
    fn url(&self) -> Result<Url> {
        Url::parse(&format!("sftp://{}", self.address.server()))
            .map_err(|error| Cause::BadUrl.because(error.to_string()))
    }

    /// The addresses of the server, or of the proxy before it. `None` where a Transport looks them up.
    pub async fn resolve(&self) -> Option<Result<Vec<SocketAddr>>> {
        if !self.exits.is_empty() {
            return None;
        }
        let url = self.url().ok()?;
        let server = Target { url: &url, role: PeerRole::Partner };
        let first_hop = self.proxy.as_ref().map_or(server, |url| Target { url, role: PeerRole::Proxy });
        let resolved = first_hop.resolve(Deadline::after(self.timeouts.connect)).await;
        Some(resolved.map_err(|fault| self.unreachable(fault)))
    }

    pub async fn reach(&self) -> Result<Connected> {
        let url = self.url()?;
        let mut vias = self.exits.iter().cloned().map(Via::Transport);
        let mut via = vias.next();
        loop {
            let reached = connect::as_tunnel(&url, self.proxy.as_ref(), via.as_ref(), self.timeouts.connect).await;
            via = vias.next();
            if reached.is_ok() || via.is_none() {
                return reached.map_err(|fault| self.unreachable(fault));
            }
        }
    }

    /// A fault of this machine or of the proxy stays as it is.
    fn unreachable(&self, fault: Fault) -> Fault {
        let is_the_servers = !fault.is_local() && fault.peer().is_some_and(|peer| peer.role == PeerRole::Partner);
        match fault.problem() {
            Some(Problem::UnknownHost { detail, .. }) if is_the_servers => {
                self.fault(SftpFailure::Unreachable, format!("cannot resolve the name: {detail}"))
            }
            Some(Problem::NoConnection { detail, .. }) if is_the_servers => {
                self.fault(SftpFailure::Unreachable, format!("cannot connect: {detail}"))
            }
            _ => fault,
        }
    }

    /// A server has a key of each kind, and shows one in a handshake. A fingerprint does not tell its key's kind, so
    /// the kinds that a pinned key may be of are asked for in turn.
    pub async fn shake_hands(&self) -> Result<Trusted> {
        let mut kinds = self.host_key_kinds();
        let mut others = Vec::new();
        loop {
            match self.try_handshake(&kinds).await? {
                Handshake::Trusted(trusted) => return Ok(*trusted),
                Handshake::NoKeyOfThatKind(fault) if others.is_empty() => return Err(fault),
                Handshake::NoKeyOfThatKind(_) => break,
                Handshake::OtherKey(key) => {
                    let count_before = kinds.len();
                    kinds.retain(|kind| !is_same_kind(kind, &key.algorithm()) && self.may_be_pinned(kind));
                    others.push(*key);
                    if kinds.is_empty() || kinds.len() == count_before {
                        break;
                    }
                }
            }
        }
        Err(self.unknown_host_key(&others))
    }

    fn may_be_pinned(&self, kind: &Algorithm) -> bool {
        self.ssh.host_keys.iter().any(|pinned| pinned.algorithm().is_none_or(|known| is_same_kind(kind, &known)))
    }

    /// Those of the pinned keys come first.
    fn host_key_kinds(&self) -> Vec<Algorithm> {
        let mut kinds = vec![
            Algorithm::Ed25519,
            Algorithm::Ecdsa { curve: EcdsaCurve::NistP256 },
            Algorithm::Ecdsa { curve: EcdsaCurve::NistP384 },
            Algorithm::Ecdsa { curve: EcdsaCurve::NistP521 },
            Algorithm::Rsa { hash: Some(HashAlg::Sha512) },
            Algorithm::Rsa { hash: Some(HashAlg::Sha256) },
        ];
        if self.ssh.is_legacy {
            kinds.push(Algorithm::Rsa { hash: None });
        }

        let pinned: Vec<_> = self.ssh.host_keys.iter().filter_map(HostKey::algorithm).collect();
        kinds.sort_by_key(|kind| !pinned.iter().any(|known| is_same_kind(kind, known)));
        kinds
    }

    fn unknown_host_key(&self, shown_keys: &[PublicKey]) -> Fault {
        let found = shown_keys.first().map(fingerprint).unwrap_or_default();
        let described: Vec<_> = shown_keys.iter().map(describe).collect();
        let described = described.join(" and ");

        let expected: Vec<_> = self.ssh.host_keys.iter().map(HostKey::fingerprint).collect();
        if expected.is_empty() {
            let detail = format!("no host key is pinned; the server has {described}");
            return self.fault(SftpFailure::HostKeyNotPinned { found }, detail);
        }
        let detail =
            format!("the host key has changed: the server has {described}, and we expect {}", expected.join(" or "));
        self.fault(SftpFailure::HostKeyChanged { expected, found }, detail)
    }

    async fn try_handshake(&self, kinds: &[Algorithm]) -> Result<Handshake> {
        let connected = self.reach().await?;
        let closing = CancellationToken::new();
        let socket = Socket { stream: connected.stream, closing: Box::pin(closing.clone().cancelled_owned()) };
        let closer = closing.drop_guard();

        let shown_key = Arc::new(Mutex::new(None));
        let check = HostKeyCheck { pinned: self.ssh.host_keys.clone(), shown_key: shown_key.clone() };
        let handshake = client::connect_stream(Arc::new(self.ssh_config(kinds)), socket, check);
        let limit = self.timeouts.connect;
        let result =
            timeout(limit, handshake).await.map_err(|_| self.timed_out("finished the SSH handshake", limit))?;

        let shown_key = lock(&shown_key).take();
        match (result, shown_key) {
            (Ok(ssh), Some(host_key)) => {
                Ok(Handshake::Trusted(Box::new(Trusted { ssh, host_key, peer: connected.peer, _closer: closer })))
            }
            (Ok(_), None) => Err(self.fault(SftpFailure::Malformed, "the server has shown no host key")),
            (Err(russh::Error::UnknownKey), Some(key)) => Ok(Handshake::OtherKey(Box::new(key))),
            (Err(russh::Error::NoCommonAlgo { kind, theirs, .. }), _) => {
                let detail =
                    format!("we share no algorithm with the server, which offers {}", shown(&theirs.join(", ")));
                let fault = self.fault(SftpFailure::NoSharedAlgorithm, detail);
                if matches!(kind, russh::AlgorithmKind::Key) {
                    Ok(Handshake::NoKeyOfThatKind(fault))
                } else {
                    Err(fault)
                }
            }
            (Err(russh::Error::Version), _) => Err(self.fault(SftpFailure::NotSsh, "what answers there is not SSH")),
            (Err(error), _) => Err(self.cut(error).during("in the SSH handshake")),
        }
    }

    fn ssh_config(&self, kinds: &[Algorithm]) -> client::Config {
        let mut exchanges = Preferred::DEFAULT.kex.to_vec();
        exchanges.extend([kex::ECDH_SHA2_NISTP256, kex::ECDH_SHA2_NISTP384, kex::ECDH_SHA2_NISTP521]);
        exchanges.push(kex::DH_G16_SHA512);
        // The processor does AES-GCM several times as fast as the others.
        let mut ciphers = vec![cipher::AES_128_GCM, cipher::AES_256_GCM, cipher::CHACHA20_POLY1305];
        ciphers.extend([cipher::AES_128_CTR, cipher::AES_192_CTR, cipher::AES_256_CTR]);
        let mut macs = Preferred::DEFAULT.mac.to_vec();

        if self.ssh.is_legacy {
            exchanges.extend([kex::DH_G14_SHA1, kex::DH_GEX_SHA1]);
            ciphers.extend([cipher::AES_128_CBC, cipher::AES_192_CBC, cipher::AES_256_CBC]);
            macs.extend([mac::HMAC_SHA1_ETM, mac::HMAC_SHA1]);
        }

        let mut config = client::Config::default();
        config.client_id = SshId::Standard("SSH-2.0-p2pagent".into());
        config.window_size = WINDOW;
        // Many servers have no group larger than 2048 bits.
        config.gex = client::GexParams::new(2048, 3072, 8192).unwrap_or_default();
        config.preferred.kex = exchanges.into();
        config.preferred.key = kinds.to_vec().into();
        config.preferred.cipher = ciphers.into();
        config.preferred.mac = macs.into();
        config
    }
}

impl Trusted {
    pub fn describe_host_key(&self) -> String {
        describe(&self.host_key)
    }
}

pub(super) fn describe(key: &PublicKey) -> String {
    format!("{} ({})", fingerprint(key), shown(key.algorithm().as_str()))
}

/// One RSA key serves all the RSA algorithms.
fn is_same_kind(one: &Algorithm, other: &Algorithm) -> bool {
    matches!((one, other), (Algorithm::Rsa { .. }, Algorithm::Rsa { .. })) || one == other
}

pub(super) struct HostKeyCheck {
    pinned: Vec<HostKey>,
    shown_key: Arc<Mutex<Option<PublicKey>>>,
}

impl client::Handler for HostKeyCheck {
    type Error = russh::Error;

    async fn check_server_key(&mut self, shown: &PublicKeyOrCertificate) -> Result<bool, russh::Error> {
        let key = shown.public_key();
        let is_pinned = self.pinned.iter().any(|pinned| pinned.matches(&key));
        *lock(&self.shown_key) = Some(key);
        Ok(is_pinned)
    }
}

/// russh owns its socket in a task of its own, which a silent server could keep for ever. This one fails when told to.
struct Socket {
    stream: Box<dyn Stream>,
    closing: Pin<Box<WaitForCancellationFutureOwned>>,
}

impl Socket {
    fn unless_closed<T>(&mut self, polled: Poll<io::Result<T>>, context: &mut Context) -> Poll<io::Result<T>> {
        match polled {
            Poll::Pending => self.closing.as_mut().poll(context).map(|()| Err(io::ErrorKind::ConnectionAborted.into())),
            ready => ready,
        }
    }
}

impl AsyncRead for Socket {
    fn poll_read(mut self: Pin<&mut Self>, context: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        let polled = Pin::new(&mut self.stream).poll_read(context, buffer);
        self.unless_closed(polled, context)
    }
}

impl AsyncWrite for Socket {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let polled = Pin::new(&mut self.stream).poll_write(context, bytes);
        self.unless_closed(polled, context)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        let polled = Pin::new(&mut self.stream).poll_flush(context);
        self.unless_closed(polled, context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        let polled = Pin::new(&mut self.stream).poll_shutdown(context);
        self.unless_closed(polled, context)
    }
}
