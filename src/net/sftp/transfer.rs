//! Writing and reading a file with many requests under way, so that the round trip does not limit the speed.

use super::{
    Presence, Session, shown,
    wire::{Access, Handle, Reply, Request, status},
};
use crate::base::fault::{Cause, Fault, Result, SftpFailure};
use bytes::Bytes;
use std::{collections::VecDeque, time::Duration};

/// How many bytes may be asked for or written before the first answer is awaited.
const UNDER_WAY: u32 = 2 << 20;
const MOST_REQUESTS: u32 = 64;

fn requests_under_way(block: u32) -> usize {
    (UNDER_WAY / block).min(MOST_REQUESTS) as usize
}

/// A file that is being written. Each method must be given the session that has created it.
pub struct Upload {
    path: String,
    handle: Handle,
    written: u64,
    unanswered: Vec<u32>,
}

impl Upload {
    /// Creates a file under a name that is ours, in place of what an earlier try has left there.
    ///
    /// That is removed and not emptied, so a try that was only held up cannot write into the new file.
    pub async fn create_anew(session: &mut Session, path: &str) -> Result<Upload> {
        match session.open(path, Access::Create).await {
            Ok(handle) => return Ok(Upload::of(path, handle)),
            Err(fault) if fault.is_sftp_refusal() => session.remove_if_possible(path).await?,
            Err(fault) => return Err(fault),
        }
        match session.open(path, Access::Overwrite).await {
            Ok(handle) => Ok(Upload::of(path, handle)),
            Err(fault) => Err(session.explain_failed_write(fault, path).await),
        }
    }

    /// Creates a file, and never replaces one.
    pub async fn create(session: &mut Session, path: &str) -> Result<Upload> {
        let mut opened = session.open(path, Access::Create).await;
        if opened.as_ref().is_err_and(|fault| fault.sftp_failure() == Some(&SftpFailure::Unsupported)) {
            // The caller has looked, which is all that such a server allows.
            opened = session.open(path, Access::Overwrite).await;
        }
        match opened {
            Ok(handle) => Ok(Upload::of(path, handle)),
            Err(fault) => Err(session.explain_failed_write(fault, path).await),
        }
    }

    fn of(path: &str, handle: Handle) -> Upload {
        Upload { path: path.to_owned(), handle, written: 0, unanswered: Vec::new() }
    }

    pub fn written(&self) -> u64 {
        self.written
    }

    /// After an error the upload is over.
    pub async fn write(&mut self, session: &mut Session, bytes: &[u8]) -> Result<()> {
        for block in bytes.chunks(session.write_block as usize) {
            self.await_answers(session, requests_under_way(session.write_block) - 1).await?;
            let id = session.send(Request::Write { handle: &self.handle, offset: self.written, bytes: block }).await?;
            self.unanswered.push(id);
            self.written += block.len() as u64;
        }
        Ok(())
    }

    /// Syncs the file where the server can, and closes it. After an error the upload is over.
    pub async fn finish(mut self, session: &mut Session) -> Result<()> {
        self.await_answers(session, 0).await?;

        // Some servers move the whole file on before they answer.
        let limit = session.server.timeouts.first_receive + Duration::from_secs(self.written >> 20);
        if let Err(fault) = session.sync(&self.handle, &self.path, limit).await {
            return Err(self.give_up_for(session, fault).await);
        }

        let closed = session.close(&self.handle, &self.path, limit).await;
        if closed.as_ref().is_err_and(Fault::is_sftp_refusal) {
            let _ = session.remove_if_possible(&self.path).await;
        }
        closed
    }

    /// Removes what has been written, as far as the server still answers.
    pub async fn give_up(&mut self, session: &mut Session) {
        let limit = session.server.timeouts.next_receive;
        if self.drain(session).await.is_ok() {
            // The name goes first, since some servers take a file that is closed for a whole one.
            let _ = session.remove_if_possible(&self.path).await;
            let _ = session.close(&self.handle, &self.path, limit).await;
            let _ = session.remove_if_possible(&self.path).await;
        }
    }

    async fn give_up_for(&mut self, session: &mut Session, fault: Fault) -> Fault {
        if !fault.is_sftp_refusal() || self.drain(session).await.is_err() {
            return fault;
        }
        let fault = session.explain_failed_write(fault, &self.path).await;
        self.give_up(session).await;
        fault
    }

    async fn drain(&mut self, session: &mut Session) -> Result<()> {
        while !self.unanswered.is_empty() {
            self.next_reply(session).await?;
        }
        Ok(())
    }

    async fn await_answers(&mut self, session: &mut Session, may_be_left: usize) -> Result<()> {
        while self.unanswered.len() > may_be_left {
            let reply = self.next_reply(session).await?;
            if !matches!(reply, Reply::Status { code: status::OK, .. }) {
                let fault = session.refusal(reply, &format!("write {}", self.path));
                return Err(self.give_up_for(session, fault).await);
            }
        }
        Ok(())
    }

    async fn next_reply(&mut self, session: &mut Session) -> Result<Reply> {
        let answer = session.receive(session.server.timeouts.next_send).await?;
        let place = self.unanswered.iter().position(|id| *id == answer.id).ok_or_else(|| session.malformed())?;
        self.unanswered.swap_remove(place);
        Ok(answer.reply)
    }
}

/// A file of a known size that is being read. Each method must be given the session that has opened it.
pub struct Download {
    path: String,
    handle: Handle,
    size: u64,
    asked: u64,
    /// In the order of the file. A server may answer them in any order.
    reads: VecDeque<Read>,
}

struct Read {
    id: u32,
    offset: u64,
    length: u32,
    reply: Option<Reply>,
}

impl Download {
    pub async fn open(session: &mut Session, path: &str, size: u64) -> Result<Download> {
        let handle = session.open(path, Access::Read).await?;
        Ok(Download { path: path.to_owned(), handle, size, asked: 0, reads: VecDeque::new() })
    }

    pub fn is_complete(&self) -> bool {
        self.asked == self.size && self.reads.is_empty()
    }

    /// `None` at the end. A file that ends before its size is `Stale`.
    pub async fn next_block(&mut self, session: &mut Session) -> Result<Option<Bytes>> {
        while self.asked < self.size && self.reads.len() < requests_under_way(session.read_block) {
            let length = (self.size - self.asked).min(session.read_block.into()) as u32;
            let read = self.ask(session, self.asked, length).await?;
            self.reads.push_back(read);
            self.asked += u64::from(length);
        }
        while self.reads.front().is_some_and(|first| first.reply.is_none()) {
            let answer = session.receive(session.server.timeouts.next_receive).await?;
            let read = self.reads.iter_mut().find(|read| read.id == answer.id).ok_or_else(|| session.malformed())?;
            read.reply = Some(answer.reply);
        }

        let Some(Read { offset, length, reply: Some(reply), .. }) = self.reads.pop_front() else { return Ok(None) };
        let block = match reply {
            Reply::Data(block) if (1..=length as usize).contains(&block.len()) => block,
            Reply::Status { code: status::END, .. } => return Err(has_changed(&self.path)),
            other => return Err(session.refusal(other, &format!("read {}", self.path))),
        };

        // A server may give less than it was asked for.
        let given = block.len() as u32;
        if given < length {
            let rest = self.ask(session, offset + u64::from(given), length - given).await?;
            self.reads.push_front(rest);
        }
        Ok(Some(block))
    }

    async fn ask(&self, session: &mut Session, offset: u64, length: u32) -> Result<Read> {
        let id = session.send(Request::Read { handle: &self.handle, offset, length }).await?;
        Ok(Read { id, offset, length, reply: None })
    }

    /// It may come before the end.
    pub async fn close(self, session: &mut Session) -> Result<()> {
        let limit = session.server.timeouts.next_receive;
        for _ in self.reads.iter().filter(|read| read.reply.is_none()) {
            session.receive(limit).await?;
        }
        session.close(&self.handle, &self.path, limit).await
    }
}

pub(super) fn has_changed(path: &str) -> Fault {
    Cause::Stale.because(format!("{} has changed or gone", shown(path)))
}

impl Presence {
    pub fn is_present(self) -> bool {
        matches!(self, Presence::Present(_))
    }

    pub fn size(self) -> Option<u64> {
        match self {
            Presence::Present(attributes) => attributes.size,
            Presence::Absent | Presence::Untold => None,
        }
    }
}
