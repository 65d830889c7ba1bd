//! A folder on an SFTP server as a [`RemoteFolder`].
//!
//! A file's version is its size and its time of change, in whole seconds, since the protocol tells no more. It also has
//! no conditional request, so each call looks at the version just before it acts.

use super::{
    Download, Lease, Presence, Server, Session, Upload,
    leftovers::{is_temporary, temporary_name},
    session::folder_of,
    shown,
    transfer::has_changed,
    wire::Attributes,
};
use crate::{
    base::fault::{Cause, Fault, Result, SftpFailure, refuse},
    net::{
        Trouble,
        remote::{self, Put, RemoteFile, RemoteFolder, Renamed},
    },
};
use bytes::{Buf, Bytes};
use jiff::Timestamp;
use std::{
    io::{self, BufRead, Read},
    ops::ControlFlow,
};
use tokio::runtime::Handle;

const PAGE: usize = 1000;

pub struct SftpFolder {
    server: Server,
    runtime: Handle,
}

impl SftpFolder {
    pub fn new(server: Server, runtime: Handle) -> SftpFolder {
        SftpFolder { server, runtime }
    }

    fn session(&self) -> Result<Lease> {
        self.runtime.block_on(self.server.session())
    }

    fn path_of(&self, name: &str) -> Result<String> {
        if name.split('/').any(|step| matches!(step, "" | "." | "..") || step.contains('\0')) {
            refuse!(BadParameter, "{} is no name for a file in {}", shown(name), self.server.address);
        }
        Ok(self.server.address.path_of(name))
    }

    /// The body may itself wait on the runtime, so it is read between our own waits.
    fn write(&self, session: &mut Session, path: &str, upload: remote::Upload) -> Result<()> {
        let mut file = self.runtime.block_on(create_with_folders(session, path))?;
        loop {
            let fault = match upload.body.fill_buf() {
                Ok([]) if file.written() == upload.size => return self.runtime.block_on(file.finish(session)),
                Ok([]) => Cause::FileRead.because(format!("{} has changed its size on the way", shown(upload.name))),
                Ok(block) => {
                    let length = block.len();
                    self.runtime.block_on(file.write(session, block))?;
                    upload.body.consume(length);
                    continue;
                }
                Err(error) => Fault::from(error),
            };
            self.runtime.block_on(file.give_up(session));
            return Err(fault);
        }
    }

    fn try_put(&self, upload: remote::Upload) -> Result<Put> {
        let path = self.path_of(upload.name)?;
        let temporary = format!("{}/{}", folder_of(&path).trim_end_matches('/'), temporary_name(upload.id));
        let size = upload.size;

        let mut session = self.session()?;
        if self.runtime.block_on(session.look_at(&path))?.is_present() {
            self.runtime.block_on(session.remove_if_possible(&temporary))?;
            return Ok(Put::NameTaken);
        }
        self.write(&mut session, &temporary, upload)?;

        self.runtime.block_on(async {
            session.check_size(&temporary, size).await?;
            let renamed = session.rename_unless_taken(&temporary, &path).await;
            if !matches!(renamed, Ok(true)) && renamed.as_ref().err().is_none_or(Fault::is_sftp_refusal) {
                session.remove_if_possible(&temporary).await?;
            }
            drop(session);

            self.server.sweep_beside(&path);
            Ok(if renamed? { Put::Stored } else { Put::NameTaken })
        })
    }
}

impl RemoteFolder for SftpFolder {
    fn list(&self, each_page: &mut dyn FnMut(Vec<RemoteFile>) -> ControlFlow<()>) -> Result<()> {
        let folder = &self.server.address.path;
        let mut session = self.session()?;
        let handle = self.runtime.block_on(session.open_folder(folder))?;

        let mut page = Vec::new();
        while let Some(entries) = self.runtime.block_on(session.read_folder(&handle, folder))? {
            // The names are the server's, and must not lead out of the folder.
            let is_name = |name: &str| !name.contains('/') && self.path_of(name).is_ok() && !is_temporary(name);
            let files = entries.iter().filter(|entry| is_name(&entry.name));
            page.extend(files.filter_map(|entry| remote_file(&entry.name, entry.attributes)));

            if page.len() >= PAGE && each_page(std::mem::take(&mut page)).is_break() {
                return self.runtime.block_on(session.close_folder(&handle, folder));
            }
        }

        drop(session);
        if !page.is_empty() {
            let _ = each_page(page);
        }
        Ok(())
    }

    fn stat(&self, name: &str) -> Result<Option<RemoteFile>> {
        let path = self.path_of(name)?;
        let mut session = self.session()?;
        self.runtime.block_on(stat(&mut session, &path, name))
    }

    fn open(&self, file: &RemoteFile) -> Result<Box<dyn BufRead + Send>> {
        let path = self.path_of(&file.name)?;
        let mut session = self.session()?;
        let download = match self.runtime.block_on(Download::open(&mut session, &path, file.size)) {
            Err(fault) if is_not_found(&fault) => return Err(has_changed(&path)),
            opened => opened?,
        };

        let reading = Reading { session, download, path, file: file.clone() };
        Ok(Box::new(FileReader {
            runtime: self.runtime.clone(),
            state: State::Reading(Box::new(reading)),
            block: Bytes::new(),
        }))
    }

    fn put(&self, upload: remote::Upload) -> Result<Put, Trouble> {
        self.try_put(upload).map_err(|fault| match fault.sftp_failure() {
            // The server may object to this name or this size alone.
            Some(SftpFailure::Refused) => Trouble::Refused(fault),
            None if fault.cause == Cause::BadParameter => Trouble::Refused(fault),
            _ => Trouble::Down(fault),
        })
    }

    fn remove(&self, file: &RemoteFile) -> Result<()> {
        let path = self.path_of(&file.name)?;
        let mut session = self.session()?;
        self.runtime.block_on(async {
            if !is_still(&mut session, &path, file).await? {
                return Ok(());
            }
            match session.remove(&path).await {
                Err(fault) if is_not_found(&fault) => Ok(()),
                removed => removed,
            }
        })
    }

    fn rename(&self, file: &RemoteFile, new_name: &str) -> Result<Renamed> {
        let path = self.path_of(&file.name)?;
        let new_path = self.path_of(new_name)?;
        let mut session = self.session()?;
        self.runtime.block_on(async {
            if !is_still(&mut session, &path, file).await? {
                let is_done = is_still(&mut session, &new_path, file).await?;
                return Ok(if is_done { Renamed::Done } else { Renamed::Gone });
            }
            if folder_of(&new_path) != folder_of(&path) {
                session.make_folders_for(&new_path).await?;
            }
            match session.rename_unless_taken(&path, &new_path).await {
                Ok(true) => Ok(Renamed::Done),
                Ok(false) => Ok(Renamed::NameTaken),
                Err(fault) if is_not_found(&fault) && !is_still(&mut session, &path, file).await? => Ok(Renamed::Gone),
                Err(fault) => Err(fault),
            }
        })
    }
}

impl Session {
    /// False if a file has the new name.
    pub async fn rename_unless_taken(&mut self, from: &str, to: &str) -> Result<bool> {
        if self.look_at(to).await?.is_present() {
            return Ok(false);
        }
        match self.rename(from, to).await {
            Ok(()) => Ok(true),
            Err(fault) if fault.is_sftp_refusal() && !is_not_found(&fault) && self.look_at(to).await?.is_present() => {
                Ok(false)
            }
            Err(fault) => Err(fault),
        }
    }

    /// Refuses an upload that the server has another size for.
    pub async fn check_size(&mut self, path: &str, size: u64) -> Result<()> {
        match self.look_at(path).await?.size() {
            Some(found) if found != size => {
                let detail = format!("the server has {found} bytes of {}, and we have written {size}", shown(path));
                Err(self.server.fault(SftpFailure::Refused, detail))
            }
            _ => Ok(()),
        }
    }
}

fn is_not_found(fault: &Fault) -> bool {
    fault.sftp_failure() == Some(&SftpFailure::NotFound)
}

async fn create_with_folders(session: &mut Session, path: &str) -> Result<Upload> {
    match Upload::create_anew(session, path).await {
        Err(fault) if is_not_found(&fault) => {
            session.make_folders_for(path).await?;
            Upload::create_anew(session, path).await
        }
        created => created,
    }
}

/// `None` for all but a plain file.
fn remote_file(name: &str, attributes: Attributes) -> Option<RemoteFile> {
    let size = attributes.size.filter(|_| attributes.is_file())?;
    let second = attributes.modified.unwrap_or(0);
    let modified = Timestamp::from_second(second.into()).ok()?;
    Some(RemoteFile { name: name.to_owned(), size, modified, version: format!("{size}-{second}") })
}

async fn stat(session: &mut Session, path: &str, name: &str) -> Result<Option<RemoteFile>> {
    match session.look_at(path).await? {
        Presence::Present(attributes) => Ok(remote_file(name, attributes)),
        Presence::Absent => Ok(None),
        Presence::Untold => {
            Err(session.server.fault(SftpFailure::Denied, format!("the server does not tell of {}", shown(path))))
        }
    }
}

async fn is_still(session: &mut Session, path: &str, file: &RemoteFile) -> Result<bool> {
    Ok(stat(session, path, &file.name).await?.is_some_and(|present| present.version == file.version))
}

struct FileReader {
    runtime: Handle,
    state: State,
    block: Bytes,
}

enum State {
    Reading(Box<Reading>),
    Ended,
    Failed(Fault),
}

struct Reading {
    session: Lease,
    download: Download,
    path: String,
    file: RemoteFile,
}

impl Reading {
    /// The last block is handed over only once the file is seen to be unchanged. That comes before it is closed,
    /// since some servers then take it away.
    async fn next_block(mut self: Box<Self>, block: &mut Bytes) -> Result<State> {
        let next = self.download.next_block(&mut self.session).await?.unwrap_or_default();
        if !self.download.is_complete() {
            *block = next;
            return Ok(State::Reading(self));
        }

        let Reading { mut session, download, path, file } = *self;
        let is_unchanged = is_still(&mut session, &path, &file).await?;
        download.close(&mut session).await?;
        if !is_unchanged {
            return Err(has_changed(&path));
        }
        *block = next;
        Ok(State::Ended)
    }
}

impl BufRead for FileReader {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.block.is_empty() {
            self.state = match std::mem::replace(&mut self.state, State::Ended) {
                State::Reading(reading) => {
                    self.runtime.block_on(reading.next_block(&mut self.block)).unwrap_or_else(State::Failed)
                }
                over => over,
            };
        }
        match &self.state {
            State::Failed(fault) => Err(fault.clone().into()),
            State::Reading(_) | State::Ended => Ok(&self.block),
        }
    }

    fn consume(&mut self, amount: usize) {
        self.block.advance(amount);
    }
}

impl Read for FileReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.fill_buf()?.read(buffer)?;
        self.consume(length);
        Ok(length)
    }
}
