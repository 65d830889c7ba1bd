//! What a client may ask of SSH: to log in, and then SFTP. Everything else is refused.

use super::{
    LOG_TAG, channel,
    connection::Link,
    login::{Claim, Failure, Login, Proof, Verdict},
};
use crate::{
    base::log,
    model::{settings::AuthorizedKey, ssh::fingerprint},
};
use russh::{
    Channel, ChannelId, MethodKind, MethodSet, Pty,
    keys::PublicKey,
    server::{Auth, ChannelOpenHandle, Handler, Msg, PublicKeyOffer, Session, VerifiedPublicKey},
};
use std::{collections::HashMap, sync::Arc};
use tokio::{runtime::Handle, sync::OwnedSemaphorePermit, task::spawn_blocking};

type Outcome<T = ()> = Result<T, russh::Error>;

/// Each user is offered both, whatever it has.
pub fn login_methods() -> MethodSet {
    MethodSet::from(&[MethodKind::PublicKey, MethodKind::Password][..])
}

fn rejection() -> Auth {
    Auth::Reject { proceed_with_methods: Some(login_methods()), partial_success: false }
}

pub struct SshHandler {
    link: Arc<Link>,
    runtime: Handle,
    login: Option<Login>,
    /// Its place among the partner's connections.
    _place: Option<OwnedSemaphorePermit>,
    /// The last key that was refused. All of a connection's keys count as one failure, unless it then logs in.
    wrong_key: Option<Failure>,
    /// The channels on which SFTP has not been asked for yet.
    unused: HashMap<ChannelId, Channel<Msg>>,
}

impl SshHandler {
    pub fn new(link: Arc<Link>) -> SshHandler {
        SshHandler {
            link,
            runtime: Handle::current(),
            login: None,
            _place: None,
            wrong_key: None,
            unused: HashMap::new(),
        }
    }

    fn claim(&self, user: &str, proof: Proof) -> Claim {
        Claim { user: user.to_owned(), proof, address: self.link.client.ip() }
    }

    async fn judge_key(&mut self, user: &str, public_key: &PublicKey) -> Option<Login> {
        let proof = Proof::Key { key: AuthorizedKey::of(public_key)?, fingerprint: fingerprint(public_key) };
        let claim = self.claim(user, proof);
        let link = self.link.clone();

        match spawn_blocking(move || link.server.doorkeeper.judge(&link, claim)).await.ok()? {
            Verdict::Good(login) => return Some(login),
            Verdict::Wrong(failure) => self.wrong_key = Some(failure),
            Verdict::NotNow => {}
        }
        None
    }

    async fn judge_password(&mut self, user: &str, password: &str) -> Option<Login> {
        let claim = self.claim(user, Proof::password(password));
        let link = self.link.clone();
        let turn = link.server.doorkeeper.turn_for_passwords.clone().lock_owned().await;

        let judged = spawn_blocking(move || {
            let _turn = turn;
            let doorkeeper = &link.server.doorkeeper;
            match doorkeeper.judge(&link, claim) {
                Verdict::Good(login) => return Some(login),
                Verdict::Wrong(failure) => doorkeeper.note_failure(&link, &failure),
                Verdict::NotNow => {}
            }
            None
        });
        judged.await.ok()?
    }

    async fn let_in(&mut self, login: Option<Login>) -> Outcome<Auth> {
        let Some(login) = login else { return Ok(rejection()) };
        self.wrong_key = None;

        let Some(place) = self.link.server.partners.of(&login.partner).place_for_connection() else {
            let why = format!("the user {} has too many connections open", login.user());
            self.link.listener.log_refusal(self.link.client.ip(), &why);
            return Err(russh::Error::Disconnect);
        };
        self._place = Some(place);
        self.login = Some(login.clone());
        self.link.connection.set_working();
        self.link.logged_in.cancel();

        let link = self.link.clone();
        let _ = spawn_blocking(move || link.server.doorkeeper.note_success(&link, &login)).await;
        Ok(Auth::Accept)
    }

    fn log_refusal(&self, what: &str) {
        let user = self.login.as_ref().map_or("", Login::user);
        let why = format!("the user {user} has asked for {what}, and we serve only SFTP");
        self.link.listener.log_refusal(self.link.client.ip(), &why);
    }

    fn refuse(&self, what: &str, channel: ChannelId, session: &mut Session) -> Outcome {
        self.log_refusal(what);
        session.channel_failure(channel)
    }
}

impl Drop for SshHandler {
    fn drop(&mut self) {
        if self.login.is_some() {
            log::debug!(LOG_TAG, self.link.session, "{} has gone", self.link.client);
        }
        if let Some(failure) = self.wrong_key.take() {
            let link = self.link.clone();
            self.runtime.spawn_blocking(move || link.server.doorkeeper.note_failure(&link, &failure));
        }
    }
}

/// The library refuses a channel whose handle is dropped.
impl Handler for SshHandler {
    type Error = russh::Error;

    async fn auth_password(&mut self, user: &str, password: &str) -> Outcome<Auth> {
        let login = self.judge_password(user, password).await;
        self.let_in(login).await
    }

    async fn auth_publickey_offered(&mut self, user: &str, offer: PublicKeyOffer<'_>) -> Outcome<Auth> {
        Ok(self.judge_key(user, offer.public_key).await.map_or_else(rejection, |_| Auth::Accept))
    }

    async fn auth_publickey(&mut self, user: &str, key: VerifiedPublicKey<'_>) -> Outcome<Auth> {
        let login = self.judge_key(user, key.public_key).await;
        self.let_in(login).await
    }

    async fn channel_open_session(
        &mut self,
        channel: Channel<Msg>,
        reply: ChannelOpenHandle,
        _: &mut Session,
    ) -> Outcome {
        self.unused.insert(channel.id(), channel);
        reply.accept().await;
        Ok(())
    }

    async fn channel_close(&mut self, channel: ChannelId, _: &mut Session) -> Outcome {
        self.unused.remove(&channel);
        Ok(())
    }

    async fn subsystem_request(&mut self, id: ChannelId, name: &str, session: &mut Session) -> Outcome {
        let Some(login) = self.login.clone().filter(|_| name == "sftp") else {
            return self.refuse("another subsystem", id, session);
        };
        let Some(channel) = self.unused.remove(&id) else { return session.channel_failure(id) };

        let serving = self.link.channels.track_future(channel::serve(self.link.clone(), login, channel));
        self.link.server.connections.tasks.spawn(serving);
        session.channel_success(id)
    }

    async fn shell_request(&mut self, channel: ChannelId, session: &mut Session) -> Outcome {
        self.refuse("a shell", channel, session)
    }

    async fn exec_request(&mut self, channel: ChannelId, _: &[u8], session: &mut Session) -> Outcome {
        self.refuse("a command", channel, session)
    }

    async fn pty_request(
        &mut self,
        channel: ChannelId,
        _term: &str,
        _columns: u32,
        _rows: u32,
        _width: u32,
        _height: u32,
        _modes: &[(Pty, u32)],
        session: &mut Session,
    ) -> Outcome {
        self.refuse("a terminal", channel, session)
    }

    /// OpenSSH sends its locale unasked, so this is not worth a line in the log.
    async fn env_request(&mut self, channel: ChannelId, _: &str, _: &str, session: &mut Session) -> Outcome {
        session.channel_failure(channel)
    }

    async fn x11_request(
        &mut self,
        channel: ChannelId,
        _is_single: bool,
        _protocol: &str,
        _cookie: &str,
        _screen: u32,
        session: &mut Session,
    ) -> Outcome {
        self.refuse("X11 forwarding", channel, session)
    }

    async fn agent_request(&mut self, _: ChannelId, _: &mut Session) -> Outcome<bool> {
        self.log_refusal("agent forwarding");
        Ok(false)
    }

    async fn channel_open_direct_tcpip(
        &mut self,
        _: Channel<Msg>,
        _host: &str,
        _port: u32,
        _origin: &str,
        _origin_port: u32,
        _: ChannelOpenHandle,
        _: &mut Session,
    ) -> Outcome {
        self.log_refusal("forwarding to a port");
        Ok(())
    }

    async fn channel_open_direct_streamlocal(
        &mut self,
        _: Channel<Msg>,
        _path: &str,
        _: ChannelOpenHandle,
        _: &mut Session,
    ) -> Outcome {
        self.log_refusal("forwarding to a socket");
        Ok(())
    }

    async fn tcpip_forward(&mut self, _: &str, _: &mut u32, _: &mut Session) -> Outcome<bool> {
        self.log_refusal("forwarding from a port");
        Ok(false)
    }

    async fn streamlocal_forward(&mut self, _: &str, _: &mut Session) -> Outcome<bool> {
        self.log_refusal("forwarding from a socket");
        Ok(false)
    }
}
