//! One SFTP session, in version 3 of the protocol: its open files, and the answer to each request. All of this blocks.

use super::{
    LOG_TAG,
    channel::{LARGEST_BLOCK, LARGEST_PACKET},
    connection::Link,
    entries,
    incoming::InFolder,
    login::Login,
    outgoing::{Download, OutFolder},
    partners::{MOST_OPEN_FILES, PartnerState},
    paths::{self, Folder, Place},
    refusal::{Answer, Refusal},
    upload::Upload,
};
use crate::base::log;
use bytes::Bytes;
use jiff::Timestamp;
use russh_sftp::{
    de,
    extensions::{HardlinkExtension as TwoPaths, LIMITS, LimitsExtension},
    protocol::{
        Attrs, Data, Extended, ExtendedReply, File, FileAttributes, Handle, Name, Open, OpenFlags, Packet, StatusCode,
        Version,
    },
    ser,
};
use std::{collections::HashMap, io, sync::Arc};
use tokio::sync::OwnedSemaphorePermit;

const POSIX_RENAME: &str = "posix-rename@openssh.com";
const MOST_HANDLES: usize = 256;

pub struct Session {
    link: Arc<Link>,
    login: Login,
    /// The version of the configuration in which the login was last found good.
    checked_in: Option<u64>,
    state: Arc<PartnerState>,
    incoming: InFolder,
    outgoing: OutFolder,
    handles: HashMap<String, Opened>,
    handles_given: u64,
}

/// What a handle stands for.
enum Opened {
    Upload {
        upload: Box<Upload>,
        _place: OwnedSemaphorePermit,
    },
    Download {
        download: Download,
        _place: OwnedSemaphorePermit,
    },
    /// For `/out`, `after` is the last job that has been listed. The other folders have one page.
    Listing {
        folder: Folder,
        after: i64,
    },
}

fn bad_handle() -> Refusal {
    Refusal::failure("the handle is not open for that")
}

fn only_two_folders() -> Refusal {
    Refusal::denied("files go into /in, and are fetched from /out")
}

impl Session {
    pub fn new(link: Arc<Link>, login: Login) -> Session {
        let state = link.server.partners.of(&login.partner);
        Session {
            incoming: InFolder::new(link.clone(), login.partner.clone(), state.clone()),
            outgoing: OutFolder::new(link.clone(), login.partner.outbound()),
            link,
            login,
            checked_in: None,
            state,
            handles: HashMap::new(),
            handles_given: 0,
        }
    }

    /// Whether ending it now would break off no transfer. This alone does not block.
    pub fn is_idle(&self) -> bool {
        self.handles.values().all(|opened| matches!(opened, Opened::Listing { .. })) && !self.incoming.awaits_rename()
    }

    pub fn end(self) {
        for opened in self.handles.values() {
            if let Opened::Upload { upload, .. } = opened {
                self.incoming.abandon(upload);
            }
        }
    }

    /// An error ends the session.
    pub fn answer(&mut self, mut request: Bytes) -> io::Result<Bytes> {
        self.check_login()?;

        let id = request.get(1..).and_then(<[u8]>::first_chunk).map_or(0, |id| u32::from_be_bytes(*id));
        let answer = match Packet::try_from(&mut request) {
            Ok(request) => self.perform(id, request),
            Err(_) => Err(self.fail_uploads()),
        };

        let packet = answer.unwrap_or_else(|refusal| {
            if let Some(fault) = &refusal.fault {
                log::error!(LOG_TAG, self.link.session, "a request of {} has failed: {fault}", self.login.partner.name);
            }
            refusal.into_packet(id)
        });
        Bytes::try_from(packet).map_err(|error| io::Error::other(error.to_string()))
    }

    fn check_login(&mut self) -> io::Result<()> {
        let config = self.link.server.config.get();
        if self.checked_in != Some(config.version) && !self.login.still_holds(&config) {
            let line = format!("the session of the user {} is ended, since its login has changed", self.login.user());
            log::warning!(LOG_TAG, self.link.session, "{line}");
            return Err(io::Error::other(line));
        }
        self.checked_in = Some(config.version);
        Ok(())
    }

    /// A request that cannot be read may have been the last write to any of them.
    fn fail_uploads(&mut self) -> Refusal {
        let refusal = Refusal::malformed();
        for opened in self.handles.values_mut() {
            if let Opened::Upload { upload, .. } = opened {
                upload.fail(&refusal);
            }
        }
        refusal
    }

    fn perform(&mut self, id: u32, request: Packet) -> Answer<Packet> {
        let done = |()| Packet::status(id, StatusCode::Ok, "Success", "en");
        let handle = |handle| Packet::Handle(Handle { id, handle });
        let attributes = |attrs| Packet::Attrs(Attrs { id, attrs });
        let names = |files| Packet::Name(Name { id, files });

        match request {
            Packet::Init(_) => Ok(version()),
            Packet::RealPath(request) => Ok(names(vec![real_path(&request.path)])),
            Packet::Stat(request) => self.stat(&request.path).map(attributes),
            Packet::Lstat(request) => self.stat(&request.path).map(attributes),
            Packet::Fstat(request) => self.stat_open(&request.handle).map(attributes),
            Packet::SetStat(request) => self.set_attributes(&request.path, &request.attrs).map(done),
            Packet::FSetStat(request) => self.set_attributes_of_open(&request.handle, &request.attrs).map(done),
            Packet::OpenDir(request) => self.open_folder(&request.path).map(handle),
            Packet::ReadDir(request) => self.read_folder(&request.handle).map(names),
            Packet::MkDir(request) => make_folder(&request.path).map(done),
            Packet::Open(request) => self.open(request).map(handle),
            Packet::Write(request) => self.write(&request.handle, request.offset, request.data).map(done),
            Packet::Read(request) => {
                let data = self.read(&request.handle, request.offset, request.len)?;
                Ok(Packet::Data(Data { id, data }))
            }
            Packet::Close(request) => self.close(&request.handle).map(done),
            Packet::Rename(request) => self.rename(&request.oldpath, &request.newpath).map(done),
            Packet::Remove(request) => self.remove(&request.filename).map(done),
            Packet::Extended(Extended { request, data, .. }) if request == POSIX_RENAME => {
                let paths: TwoPaths = de::from_bytes(&mut Bytes::from(data)).map_err(|_| Refusal::malformed())?;
                self.rename(&paths.oldpath, &paths.newpath).map(done)
            }
            Packet::Extended(Extended { request, .. }) if request == LIMITS => limits(id),
            Packet::RmDir(_) | Packet::Symlink(_) => Err(only_two_folders()),
            _ => Err(Refusal::unsupported()),
        }
    }

    fn stat(&self, path: &str) -> Answer<FileAttributes> {
        match Place::of(path)? {
            Place::Folder(folder) => Ok(entries::of_folder(folder)),
            Place::Outgoing(name) => self.outgoing.stat(&name),
            Place::Incoming(name) => {
                let is_it = |opened: &&Opened| matches!(opened, Opened::Upload { upload, .. } if upload.name == name);
                let open = self.handles.values().find(is_it).map(Opened::stat);
                open.or_else(|| self.incoming.stat(&name)).ok_or_else(Refusal::no_such_file)
            }
        }
    }

    fn stat_open(&self, handle: &str) -> Answer<FileAttributes> {
        self.handles.get(handle).map(Opened::stat).ok_or_else(bad_handle)
    }

    /// Times and permissions are accepted and dropped, since clients set them unasked and give up if they cannot.
    fn set_attributes(&self, path: &str, wanted: &FileAttributes) -> Answer<()> {
        let present = self.stat(path)?;
        if wanted.size.is_some_and(|size| size != present.len()) && !present.is_dir() {
            return Err(Refusal::denied("the size of a file cannot be changed"));
        }
        Ok(())
    }

    fn set_attributes_of_open(&mut self, handle: &str, wanted: &FileAttributes) -> Answer<()> {
        match (self.handles.get_mut(handle).ok_or_else(bad_handle)?, wanted.size) {
            (Opened::Upload { upload, .. }, Some(size)) => upload.announce_size(size),
            (_, Some(_)) => Err(bad_handle()),
            (_, None) => Ok(()),
        }
    }

    fn open_folder(&mut self, path: &str) -> Answer<String> {
        let Place::Folder(folder) = Place::of(path)? else { return Err(Refusal::no_such_file()) };
        self.check_room()?;
        Ok(self.keep_open(Opened::Listing { folder, after: 0 }))
    }

    fn read_folder(&mut self, handle: &str) -> Answer<Vec<File>> {
        let Some(Opened::Listing { folder, after }) = self.handles.get_mut(handle) else { return Err(bad_handle()) };
        let files = match folder {
            Folder::Out => self.outgoing.list(after)?,
            _ if std::mem::replace(after, 1) > 0 => Vec::new(),
            Folder::In => self.incoming.list(),
            Folder::Root => vec![
                entries::listed("in", entries::of_folder(Folder::In)),
                entries::listed("out", entries::of_folder(Folder::Out)),
            ],
        };
        if files.is_empty() { Err(Refusal::end_of_file()) } else { Ok(files) }
    }

    fn open(&mut self, Open { filename, pflags, attrs, .. }: Open) -> Answer<String> {
        self.check_room()?;
        let _place = self.state.place_for_file()?;
        let changes = OpenFlags::WRITE | OpenFlags::APPEND | OpenFlags::CREATE | OpenFlags::TRUNCATE;

        let opened = match Place::of(&filename) {
            Ok(Place::Incoming(name)) if pflags.intersects(OpenFlags::WRITE | OpenFlags::APPEND) => {
                Opened::Upload { upload: Box::new(self.incoming.open(name, pflags, &attrs)?), _place }
            }
            Ok(Place::Outgoing(name)) if !pflags.intersects(changes) => {
                Opened::Download { download: self.outgoing.open(&name)?, _place }
            }
            Ok(_) => return Err(only_two_folders()),
            Err(refusal) if refusal.code == StatusCode::NoSuchFile && pflags.intersects(changes) => {
                return Err(only_two_folders());
            }
            Err(refusal) => return Err(refusal),
        };
        Ok(self.keep_open(opened))
    }

    fn check_room(&self) -> Answer<()> {
        if self.link.listener.stopped().is_cancelled() {
            return Err(Refusal::failure("the server is stopping; try again later"));
        }
        if self.handles.len() >= MOST_HANDLES {
            return Err(Refusal::failure(format!("at most {MOST_HANDLES} handles can be open at once")));
        }
        Ok(())
    }

    fn keep_open(&mut self, opened: Opened) -> String {
        self.handles_given += 1;
        let handle = self.handles_given.to_string();
        self.handles.insert(handle.clone(), opened);
        handle
    }

    fn write(&mut self, handle: &str, offset: u64, bytes: Vec<u8>) -> Answer<()> {
        let Some(Opened::Upload { upload, .. }) = self.handles.get_mut(handle) else { return Err(bad_handle()) };
        // The log gets the cause once, when the upload ends.
        upload.write(offset, bytes).map_err(|refusal| Refusal { fault: None, ..refusal })
    }

    fn read(&mut self, handle: &str, offset: u64, len: u32) -> Answer<Vec<u8>> {
        let Some(Opened::Download { download, .. }) = self.handles.get_mut(handle) else { return Err(bad_handle()) };
        self.outgoing.read(download, offset, len)
    }

    fn close(&mut self, handle: &str) -> Answer<()> {
        match self.handles.remove(handle).ok_or_else(bad_handle)? {
            Opened::Upload { upload, _place } => self.incoming.close(*upload),
            Opened::Download { download, _place } => self.outgoing.close(download),
            Opened::Listing { .. } => Ok(()),
        }
    }

    fn rename(&mut self, old: &str, new: &str) -> Answer<()> {
        match (Place::of(old)?, Place::of(new)?) {
            (Place::Incoming(old), Place::Incoming(new)) => self.incoming.rename(&old, &new),
            _ => Err(Refusal::denied("a file can be renamed only within /in")),
        }
    }

    fn remove(&mut self, path: &str) -> Answer<()> {
        match Place::of(path)? {
            Place::Incoming(name) => self.incoming.remove(&name),
            Place::Outgoing(name) => self.outgoing.remove(&name),
            Place::Folder(_) => Err(only_two_folders()),
        }
    }
}

impl Opened {
    fn stat(&self) -> FileAttributes {
        match self {
            Opened::Upload { upload, .. } => entries::of_file(upload.size(), Timestamp::now()),
            Opened::Download { download, .. } => download.stat(),
            Opened::Listing { folder, .. } => entries::of_folder(*folder),
        }
    }
}

fn version() -> Packet {
    let extensions = [POSIX_RENAME, LIMITS].map(|name| (name.to_owned(), "1".to_owned()));
    Packet::Version(Version { extensions: extensions.into(), ..Version::new() })
}

fn limits(id: u32) -> Answer<Packet> {
    let limits = LimitsExtension {
        max_packet_len: LARGEST_PACKET.into(),
        max_read_len: LARGEST_BLOCK.into(),
        max_write_len: LARGEST_BLOCK.into(),
        max_open_handles: MOST_OPEN_FILES as u64,
    };
    let data = ser::to_bytes(&limits).map_err(|_| Refusal::unsupported())?.to_vec();
    Ok(Packet::ExtendedReply(ExtendedReply { id, data }))
}

fn real_path(path: &str) -> File {
    let path = paths::absolute(path);
    File { filename: path.clone(), longname: path, attrs: FileAttributes::empty() }
}

/// Clients make sure of their folder before each file.
fn make_folder(path: &str) -> Answer<()> {
    match Place::of(path) {
        Ok(Place::Folder(_)) => Ok(()),
        _ => Err(only_two_folders()),
    }
}
