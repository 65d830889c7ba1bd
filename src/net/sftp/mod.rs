//! The SFTP client. russh speaks SSH, and `wire` has the packets that go over it.
//!
//! A [`Server`] lends a [`Session`] to one piece of work at a time. Every wait for the server is bounded, and a session
//! is used again only if each of its requests has been answered.

mod folder;
mod handshake;
mod leftovers;
mod login;
mod pool;
mod session;
mod transfer;
mod wire;

pub use folder::SftpFolder;
pub use handshake::Trusted;
pub use leftovers::temporary_name;
pub use pool::Lease;
pub use session::{Presence, Session};
pub use transfer::{Download, Upload};

use super::via::Exit;
use crate::{
    base::fault::{Fault, Peer, PeerRole, Problem, Result, SftpFailure, refuse},
    keys,
    model::{
        Secret, SftpAddress,
        settings::{Settings, SshSettings, TimeoutSettings},
    },
};
use std::sync::Arc;
use url::Url;

/// An SFTP server, with all that is needed to reach it, to know it and to log in.
#[derive(Clone)]
pub struct Server {
    pub address: SftpAddress,
    ssh: Arc<SshSettings>,
    password: Option<Secret>,
    timeouts: Arc<TimeoutSettings>,
    proxy: Option<Url>,
    /// An Admin goes through the first of its Transports that can connect.
    exits: Vec<Arc<Exit>>,
}

impl Server {
    /// Refuses settings that lack a host key or a login. It does no I/O.
    pub fn new(address: &SftpAddress, settings: &Settings) -> Result<Server> {
        let server = Server::as_given(address, settings);
        if server.ssh.host_keys.is_empty() {
            refuse!(BadParameter, "{address} needs --ssh-host-key=; `doctor {address}` shows the server's key");
        }
        if let Some(user) = settings.login.user.as_ref().filter(|_| settings.login.password.is_some())
            && !server.has_login()
        {
            refuse!(BadParameter, "--password is for --user={user}, but {address} logs in as {}", address.user);
        }
        server.check_has_login()?;
        Ok(server)
    }

    /// For finding out what is missing. Without a host key, it never gets as far as the login.
    pub fn as_given(address: &SftpAddress, settings: &Settings) -> Server {
        // A password that comes with another user is that user's, as for HTTP.
        let is_for_this_user = settings.login.user.as_ref().is_none_or(|user| *user == address.user);
        Server {
            address: address.clone(),
            ssh: settings.ssh.clone(),
            password: settings.login.password.clone().filter(|_| is_for_this_user),
            timeouts: settings.timeouts.clone(),
            proxy: settings.http.proxy.clone(),
            exits: Vec::new(),
        }
    }

    pub fn through(self, exits: Vec<Arc<Exit>>) -> Server {
        Server { exits, ..self }
    }

    fn has_login(&self) -> bool {
        self.ssh.key.is_some() || self.password.is_some()
    }

    fn check_has_login(&self) -> Result<()> {
        if !self.has_login() {
            refuse!(BadParameter, "{} needs --ssh-key= or --password=", self.address);
        }
        Ok(())
    }

    /// Refuses a private key that cannot be used. It reads the file.
    pub fn check_key(&self) -> Result<()> {
        match &self.ssh.key {
            Some(path) => keys::ssh::load(path, self.ssh.key_password.as_ref()).map(drop),
            None => Ok(()),
        }
    }

    /// A kept session, or else a new one.
    pub async fn session(&self) -> Result<Lease> {
        pool::lend(self).await
    }

    async fn connect(&self) -> Result<Session> {
        let mut trusted = self.shake_hands().await?;
        self.log_in(&mut trusted).await?;
        Session::start(self, trusted).await
    }

    pub fn fault(&self, why: SftpFailure, detail: impl Into<String>) -> Fault {
        let peer = Peer { role: PeerRole::Partner, address: self.address.server() };
        Problem::Sftp { peer, why, detail: detail.into() }.into()
    }

    fn timed_out(&self, step: &str, limit: std::time::Duration) -> Fault {
        let limit = crate::base::text::show_time(limit);
        self.fault(SftpFailure::TimedOut, format!("the server has not {step} in {limit}"))
    }

    fn cut(&self, error: impl std::fmt::Display) -> Fault {
        self.fault(SftpFailure::Cut, format!("the connection broke: {}", shown(&error.to_string())))
    }
}

/// Text that the server has chosen.
fn shown(words: &str) -> String {
    use crate::base::text::{clip, printable};
    printable(clip(words, 400)).into_owned()
}
