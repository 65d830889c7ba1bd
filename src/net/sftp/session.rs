//! One logged-in SFTP channel, and the requests that take one round trip each.

use super::{
    Server, Trusted, shown,
    wire::{self, Access, Answer, Attributes, Entry, Handle, PacketReader, Reply, Request, status},
};
use crate::base::{
    fault::{Fault, Result, SftpFailure},
    text,
};
use bytes::Bytes;
use russh::{ChannelMsg, ChannelStream, Disconnect, client::Msg};
use std::{io, net::SocketAddr, time::Duration};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    time::timeout,
};

/// All servers take this much in one read or write. More goes only to one that announces its limits.
const USUAL_BLOCK: u32 = 32 * 1024;
const LARGEST_BLOCK: u32 = 255 * 1024;
const LARGEST_PACKET: usize = 1 << 20;
/// With less than this left, a write that fails without a reason is put down to a full disk.
const NEXT_TO_NO_SPACE: u64 = 1 << 20;
const TIME_TO_SAY_GOODBYE: Duration = Duration::from_secs(1);

pub struct Session {
    pub(super) server: Server,
    trusted: Trusted,
    channel: ChannelStream<Msg>,
    extensions: Vec<Bytes>,
    pub(super) read_block: u32,
    pub(super) write_block: u32,
    /// The buffer in which each request is put together.
    packet: Vec<u8>,
    last_id: u32,
    unanswered: usize,
    open_handles: usize,
    is_broken: bool,
}

/// What a server says about a name.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Presence {
    Present(Attributes),
    Absent,
    /// Some servers let a user write, but not look.
    Untold,
}

impl Session {
    pub async fn start(server: &Server, trusted: Trusted) -> Result<Session> {
        let limit = server.timeouts.connect;
        let channel = timeout(limit, open_channel(server, &trusted)).await;
        let mut session = Session {
            channel: channel.map_err(|_| server.timed_out("started SFTP", limit))??,
            server: server.clone(),
            trusted,
            extensions: Vec::new(),
            read_block: USUAL_BLOCK,
            write_block: USUAL_BLOCK,
            packet: Vec::new(),
            last_id: 0,
            unanswered: 0,
            open_handles: 0,
            is_broken: false,
        };

        wire::write_greeting(&mut session.packet);
        session.write_packet().await?;
        let greeting = session.read_packet(limit).await?.greeting();
        session.extensions = greeting.ok_or_else(|| session.malformed())?;
        session.learn_limits().await?;
        Ok(session)
    }

    async fn learn_limits(&mut self) -> Result<()> {
        if self.has_extension(wire::LIMITS)
            && let Reply::Numbers(limits) = self.ask(Request::Limits).await?
            && let [_packet, read, write, ..] = limits[..]
        {
            let block =
                |limit: u64| if limit == 0 { USUAL_BLOCK } else { limit.clamp(512, LARGEST_BLOCK.into()) as u32 };
            self.read_block = block(read);
            self.write_block = block(write);
        }
        Ok(())
    }

    fn has_extension(&self, name: &str) -> bool {
        self.extensions.iter().any(|known| known == name.as_bytes())
    }

    pub fn can_sync(&self) -> bool {
        self.has_extension(wire::FSYNC)
    }

    pub fn peer(&self) -> SocketAddr {
        self.trusted.peer
    }

    /// Whether other work can take it over.
    pub(super) fn is_reusable(&self) -> bool {
        !self.is_broken && self.unanswered == 0 && self.open_handles == 0 && !self.trusted.ssh.is_closed()
    }

    /// Ends the connection in a way that leaves no error in the server's log.
    pub async fn end(self) {
        let Session { mut trusted, channel, .. } = self;
        drop(channel);
        let goodbye = async {
            if trusted.ssh.disconnect(Disconnect::ByApplication, "", "").await.is_ok() {
                let _ = (&mut trusted.ssh).await;
            }
        };
        let _ = timeout(TIME_TO_SAY_GOODBYE, goodbye).await;
    }
}

/// Requests and their answers. A request counts as unanswered from before its first byte leaves, so a session whose
/// work is dropped half-way is never used again.
impl Session {
    pub(super) async fn send(&mut self, request: Request<'_>) -> Result<u32> {
        self.last_id = self.last_id.wrapping_add(1);
        self.unanswered += 1;
        request.write(self.last_id, &mut self.packet);
        self.write_packet().await?;
        Ok(self.last_id)
    }

    pub(super) async fn receive(&mut self, limit: Duration) -> Result<Answer> {
        let answer = self.read_packet(limit).await?.answer().ok_or_else(|| self.malformed())?;
        self.unanswered = self.unanswered.saturating_sub(1);
        Ok(answer)
    }

    async fn ask(&mut self, request: Request<'_>) -> Result<Reply> {
        self.ask_within(request, self.server.timeouts.next_receive).await
    }

    async fn ask_within(&mut self, request: Request<'_>, limit: Duration) -> Result<Reply> {
        let id = self.send(request).await?;
        let answer = self.receive(limit).await?;
        if answer.id == id { Ok(answer.reply) } else { Err(self.malformed()) }
    }

    async fn write_packet(&mut self) -> Result<()> {
        let limit = self.server.timeouts.next_send;
        match timeout(limit, self.channel.write_all(&self.packet)).await {
            Ok(Ok(())) => Ok(()),
            Ok(Err(_)) => Err(self.broken(self.server.cut("it was closed while we were sending"))),
            Err(_) => Err(self.broken(self.server.timed_out("taken anything", limit))),
        }
    }

    async fn read_packet(&mut self, limit: Duration) -> Result<PacketReader> {
        match timeout(limit, read_frame(&mut self.channel)).await {
            Ok(Ok(packet)) => Ok(PacketReader(packet)),
            Ok(Err(error)) if error.kind() == io::ErrorKind::InvalidData => Err(self.malformed()),
            Ok(Err(_)) => Err(self.broken(self.server.cut("it was closed before the answer came"))),
            Err(_) => Err(self.broken(self.server.timed_out("answered", limit))),
        }
    }

    fn broken(&mut self, fault: Fault) -> Fault {
        self.is_broken = true;
        fault
    }

    pub(super) fn malformed(&mut self) -> Fault {
        self.broken(self.server.fault(SftpFailure::Malformed, "the server's answer is not SFTP version 3"))
    }

    /// The fault for any other reply than the one that was hoped for. `action` goes after "cannot".
    pub(super) fn refusal(&mut self, reply: Reply, action: &str) -> Fault {
        let Reply::Status { code, message } = reply else { return self.malformed() };
        let fault = |why, reason: &str| self.server.fault(why, format!("cannot {}: {reason}", shown(action)));
        match code {
            status::OK => self.malformed(),
            status::NO_SUCH_FILE | status::NO_SUCH_PATH => fault(SftpFailure::NotFound, "no such file or folder"),
            status::DENIED | status::WRITE_PROTECTED => fault(SftpFailure::Denied, "permission denied"),
            status::NO_SPACE | status::QUOTA_EXCEEDED => fault(SftpFailure::DiskFull, "the server's disk is full"),
            status::UNSUPPORTED => fault(SftpFailure::Unsupported, "the server does not support that"),
            _ => fault(SftpFailure::Refused, &format!("the server says {}", text::excerpt(&message))),
        }
    }

    pub(super) fn expect_ok(&mut self, reply: Reply, action: &str) -> Result<()> {
        match reply {
            Reply::Status { code: status::OK, .. } => Ok(()),
            other => Err(self.refusal(other, action)),
        }
    }

    fn expect_handle(&mut self, reply: Reply, action: &str) -> Result<Handle> {
        match reply {
            Reply::Handle(handle) => {
                self.open_handles += 1;
                Ok(handle)
            }
            other => Err(self.refusal(other, action)),
        }
    }
}

/// Files and folders.
impl Session {
    /// A link is told as itself.
    pub async fn look_at(&mut self, path: &str) -> Result<Presence> {
        let mut reply = self.ask(Request::Lstat(path)).await?;
        if matches!(reply, Reply::Status { code: status::UNSUPPORTED, .. }) {
            reply = self.ask(Request::Stat(path)).await?;
        }
        self.presence(reply)
    }

    pub async fn look_through_links(&mut self, path: &str) -> Result<Presence> {
        let reply = self.ask(Request::Stat(path)).await?;
        self.presence(reply)
    }

    fn presence(&mut self, reply: Reply) -> Result<Presence> {
        match reply {
            Reply::Attributes(attributes) => Ok(Presence::Present(attributes)),
            Reply::Status { code: status::NO_SUCH_FILE | status::NO_SUCH_PATH, .. } => Ok(Presence::Absent),
            Reply::Status { .. } => Ok(Presence::Untold),
            _ => Err(self.malformed()),
        }
    }

    /// `None` if the server does not say.
    pub async fn real_path(&mut self, path: &str) -> Result<Option<String>> {
        match self.ask(Request::RealPath(path)).await? {
            Reply::Names(names) => Ok(names.first().map(|entry| shown(&entry.name))),
            _ => Ok(None),
        }
    }

    pub async fn remove(&mut self, path: &str) -> Result<()> {
        let reply = self.ask(Request::Remove(path)).await?;
        self.expect_ok(reply, &format!("remove {path}"))
    }

    /// Only a broken connection is an error.
    pub async fn remove_if_possible(&mut self, path: &str) -> Result<()> {
        self.ask(Request::Remove(path)).await.map(drop)
    }

    /// The protocol has it fail if `to` exists, but some servers replace that file. So the caller looks first.
    pub async fn rename(&mut self, from: &str, to: &str) -> Result<()> {
        let reply = self.ask_within(Request::Rename { from, to }, self.server.timeouts.first_receive).await?;
        self.expect_ok(reply, &format!("rename {from} to {to}"))
    }

    /// Makes the folders that are missing on the way to a file.
    pub(super) async fn make_folders_for(&mut self, path: &str) -> Result<()> {
        let folders: Vec<_> = path.match_indices('/').map(|slash| &path[..slash.0]).collect();
        for folder in folders.into_iter().filter(|folder| !folder.is_empty()) {
            if self.look_through_links(folder).await? != Presence::Absent {
                continue;
            }
            let reply = self.ask(Request::MakeFolder(folder)).await?;
            // Other work may have made it meanwhile.
            if self.look_through_links(folder).await? == Presence::Absent {
                self.expect_ok(reply, &format!("create the folder {folder}"))?;
            }
        }
        Ok(())
    }

    pub(super) async fn open(&mut self, path: &str, access: Access) -> Result<Handle> {
        let reply = self.ask(Request::Open { path, access }).await?;
        let action = match access {
            Access::Read => format!("open {path}"),
            Access::Create | Access::Overwrite => format!("create a file in {}", folder_of(path)),
        };
        self.expect_handle(reply, &action)
    }

    pub(super) async fn sync(&mut self, handle: &Handle, path: &str, limit: Duration) -> Result<()> {
        if !self.can_sync() {
            return Ok(());
        }
        match self.ask_within(Request::Fsync(handle), limit).await? {
            // A server may announce it, and then have a kind of storage or a rule that does not allow it.
            Reply::Status { code: status::UNSUPPORTED | status::DENIED, .. } => Ok(()),
            reply => self.expect_ok(reply, &format!("sync {path}")),
        }
    }

    pub(super) async fn close(&mut self, handle: &Handle, path: &str, limit: Duration) -> Result<()> {
        let reply = self.ask_within(Request::Close(handle), limit).await?;
        self.open_handles -= 1;
        self.expect_ok(reply, &format!("close {path}"))
    }

    pub async fn open_folder(&mut self, path: &str) -> Result<Handle> {
        let reply = self.ask(Request::OpenFolder(path)).await?;
        self.expect_handle(reply, &format!("list the folder {path}"))
    }

    /// The next entries of the folder. With `None` it has been closed.
    pub async fn read_folder(&mut self, handle: &Handle, path: &str) -> Result<Option<Vec<Entry>>> {
        match self.ask(Request::ReadFolder(handle)).await? {
            Reply::Names(entries) if !entries.is_empty() => Ok(Some(entries)),
            Reply::Names(_) | Reply::Status { code: status::END, .. } => {
                self.close_folder(handle, path).await?;
                Ok(None)
            }
            other => Err(self.refusal(other, &format!("list the folder {path}"))),
        }
    }

    pub async fn close_folder(&mut self, handle: &Handle, path: &str) -> Result<()> {
        self.close(handle, path, self.server.timeouts.next_receive).await
    }

    /// Version 3 has no code for a full disk, so after a refusal without a reason the server is asked for its space.
    pub(super) async fn explain_failed_write(&mut self, fault: Fault, path: &str) -> Fault {
        let folder = folder_of(path);
        if fault.sftp_failure() == Some(&SftpFailure::Refused)
            && self.has_extension(wire::STATVFS)
            && let Ok(Reply::Numbers(numbers)) = self.ask(Request::FreeSpace(folder)).await
            && let [_, block_size, _, _, free_blocks, ..] = numbers[..]
            && block_size.saturating_mul(free_blocks) < NEXT_TO_NO_SPACE
        {
            let detail = format!("cannot write in {}: the server's disk is full", shown(folder));
            return self.server.fault(SftpFailure::DiskFull, detail);
        }
        fault
    }
}

pub(super) fn folder_of(path: &str) -> &str {
    match path.rfind('/') {
        Some(0) => "/",
        Some(slash) => &path[..slash],
        None => ".",
    }
}

async fn open_channel(server: &Server, trusted: &Trusted) -> Result<ChannelStream<Msg>> {
    let refused = || server.fault(SftpFailure::NoSubsystem, "the server takes the login, but offers no SFTP");
    let mut channel = match trusted.ssh.channel_open_session().await {
        Ok(channel) => channel,
        Err(russh::Error::ChannelOpenFailure(_)) => return Err(refused()),
        Err(error) => return Err(server.cut(error)),
    };

    channel.request_subsystem(true, "sftp").await.map_err(|error| server.cut(error))?;
    loop {
        match channel.wait().await {
            Some(ChannelMsg::Success) => return Ok(channel.into_stream()),
            Some(ChannelMsg::Failure) => return Err(refused()),
            Some(_) => {}
            None => return Err(server.cut("it was closed before SFTP had started")),
        }
    }
}

async fn read_frame(channel: &mut ChannelStream<Msg>) -> io::Result<Bytes> {
    let length = channel.read_u32().await? as usize;
    if length > LARGEST_PACKET {
        return Err(io::ErrorKind::InvalidData.into());
    }
    let mut packet = vec![0; length];
    channel.read_exact(&mut packet).await?;
    Ok(packet.into())
}
