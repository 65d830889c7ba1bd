//! One connection: its place among all, its address, the time that it has to log in, and its end.

use super::{LOG_TAG, SftpServer, ssh::SshHandler};
use crate::{
    base::log,
    net::{
        listeners::{Accepted, Listener},
        server::Connection,
    },
};
use russh::{Disconnect, Preferred, SshId, cipher, kex, keys::Algorithm, keys::PrivateKey, server};
use std::{net::SocketAddr, sync::Arc, time::Duration};
use tokio::{
    net::TcpStream,
    time::{Instant, sleep_until, timeout, timeout_at},
};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

/// A connection on which nothing comes for this long is closed.
const LONGEST_SILENCE: Duration = Duration::from_mins(10);
/// Each refused login takes this long, whatever its cause.
const REFUSAL_TIME: Duration = Duration::from_millis(300);
const MOST_TRIES: usize = 6;
const MOST_CHANNELS: usize = 10;
/// During a download, the client's adjustments of its window queue up between its requests. With a full queue the library
/// stops reading, and would never see the adjustment that our answer waits for. The window bounds the data in the queue.
const QUEUED_MESSAGES: usize = 65_536;
/// The client gets this long to hang up after we have said goodbye.
const LAST_WORDS: Duration = Duration::from_millis(500);

/// What the parts that serve one connection share.
pub struct Link {
    pub server: Arc<SftpServer>,
    pub listener: Arc<Listener>,
    pub client: SocketAddr,
    /// Its number in the log.
    pub session: u64,
    pub connection: Arc<Connection>,
    pub logged_in: CancellationToken,
    /// Fires when the connection has gone.
    pub ended: CancellationToken,
    pub channels: TaskTracker,
}

pub fn start(server: Arc<SftpServer>, accepted: Accepted) {
    let peer = accepted.peer;
    let limit = server.config.get().settings().limits.connections;
    let Some(admitted) = server.connections.admit(limit as usize) else {
        let why = format!("all {limit} connections are busy (--max-connections)");
        return accepted.listener.log_refusal(peer.ip(), &why);
    };

    let tasks = server.connections.tasks.clone();
    tasks.spawn(async move {
        tokio::select! {
            () = serve(server, accepted, admitted.connection.clone()) => {}
            () = admitted.evicted() => {
                let line = format!("closed the waiting connection of {peer} to make room (--max-connections)");
                log::warning!(LOG_TAG, log::AGENT, "{line}");
            }
        }
    });
}

async fn serve(server: Arc<SftpServer>, accepted: Accepted, connection: Arc<Connection>) {
    let Accepted { mut stream, peer, listener } = accepted;
    let Some(client) = allowed_client(&listener, &mut stream, peer).await else { return };
    let Some(host_key) = listener.host_key() else { return };
    // Without this, each small answer would wait for the acknowledgement of the one before.
    let _ = stream.set_nodelay(true);

    let link = Arc::new(Link {
        server,
        listener,
        client,
        session: log::new_session(),
        connection,
        logged_in: CancellationToken::new(),
        ended: CancellationToken::new(),
        channels: TaskTracker::new(),
    });
    let _ends_channels = link.ended.clone().drop_guard();

    match speak_ssh(&link, stream, &host_key).await {
        Err(russh::Error::NoCommonAlgo { kind, theirs, .. }) => {
            let why = format!("it offers no {kind:?} algorithm that we allow, only {}", theirs.join(", "));
            link.listener.log_refusal(client.ip(), &why);
        }
        Err(error) => log::debug!(LOG_TAG, link.session, "the connection of {client} has ended: {error}"),
        Ok(()) => {}
    }
}

/// An SSH client may wait for the server to speak first. So its first bytes are looked at only where a proxy sends some.
async fn allowed_client(listener: &Listener, stream: &mut TcpStream, peer: SocketAddr) -> Option<SocketAddr> {
    let client = if listener.takes_proxy_protocol() { listener.greet(stream, peer).await?.address } else { peer };

    let settings = listener.listen().overrides.over_defaults();
    if !super::login::is_allowed(&settings.receiving.allow_from, client.ip()) {
        listener.log_refusal(client.ip(), "the address is not in --allow-from");
        return None;
    }
    Some(client)
}

async fn speak_ssh(link: &Arc<Link>, stream: TcpStream, host_key: &PrivateKey) -> Result<(), russh::Error> {
    let stopped = link.listener.stopped();
    let deadline = Instant::now() + link.server.config.get().settings().timeouts.first_receive;
    let greeting = server::start_stream(Arc::new(ssh_config(host_key)), stream, SshHandler::new(link.clone()));
    let Some(greeted) = stopped.run_until_cancelled(timeout_at(deadline, greeting)).await else { return Ok(()) };
    let (handle, session) = greeted.map_err(|_| russh::Error::ConnectionTimeout)??;
    let mut session = Box::pin(session);

    let too_late = async {
        sleep_until(deadline).await;
        if link.logged_in.is_cancelled() {
            std::future::pending::<()>().await;
        }
    };
    let drained = async {
        stopped.cancelled().await;
        link.channels.close();
        link.channels.wait().await;
    };
    tokio::select! {
        result = &mut session => return result,
        () = too_late => return Err(russh::Error::ConnectionTimeout),
        () = drained => {}
    }

    let goodbye = handle.disconnect(Disconnect::ByApplication, "the server is stopping".to_owned(), String::new());
    let _ = timeout(LAST_WORDS, async { tokio::join!(goodbye, session) }).await;
    Ok(())
}

fn ssh_config(host_key: &PrivateKey) -> server::Config {
    let mut config = server::Config::default();
    config.server_id = SshId::Standard("SSH-2.0-p2pagent".into());
    config.keys = vec![host_key.clone()];
    config.preferred = algorithms();
    config.methods = super::ssh::login_methods();
    config.auth_rejection_time = REFUSAL_TIME;
    config.auth_rejection_time_initial = Some(Duration::ZERO);
    config.max_auth_attempts = MOST_TRIES;
    config.max_channels = MOST_CHANNELS;
    config.channel_buffer_size = QUEUED_MESSAGES;
    config.inactivity_timeout = Some(LONGEST_SILENCE);
    config
}

/// The library's choice without SHA-1, and with the NIST curves and AES-128-GCM, which Java and .NET clients prefer.
fn algorithms() -> Preferred {
    let mut preferred = Preferred::default();
    let curves = [kex::ECDH_SHA2_NISTP256, kex::ECDH_SHA2_NISTP384, kex::ECDH_SHA2_NISTP521];
    preferred.kex.to_mut().extend(curves);
    preferred.cipher.to_mut().push(cipher::AES_128_GCM);
    preferred.key.to_mut().retain(|algorithm| *algorithm != Algorithm::Rsa { hash: None });
    preferred
}
