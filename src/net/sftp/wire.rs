//! The packets of SFTP version 3 (draft-ietf-secsh-filexfer-02) that a client writes and reads. Nothing here does I/O.
//!
//! Servers differ, so reading is lenient: a handle is any bytes, a status may have any code and no text, and a
//! file's name need not be UTF-8.

use bytes::{Buf, BufMut, Bytes};
use std::borrow::Cow;

const VERSION: u32 = 3;

pub const FSYNC: &str = "fsync@openssh.com";
pub const LIMITS: &str = "limits@openssh.com";
pub const STATVFS: &str = "statvfs@openssh.com";

mod kind {
    pub const INIT: u8 = 1;
    pub const VERSION: u8 = 2;
    pub const OPEN: u8 = 3;
    pub const CLOSE: u8 = 4;
    pub const READ: u8 = 5;
    pub const WRITE: u8 = 6;
    pub const LSTAT: u8 = 7;
    pub const OPENDIR: u8 = 11;
    pub const READDIR: u8 = 12;
    pub const REMOVE: u8 = 13;
    pub const MKDIR: u8 = 14;
    pub const REALPATH: u8 = 16;
    pub const STAT: u8 = 17;
    pub const RENAME: u8 = 18;
    pub const STATUS: u8 = 101;
    pub const HANDLE: u8 = 102;
    pub const DATA: u8 = 103;
    pub const NAME: u8 = 104;
    pub const ATTRS: u8 = 105;
    pub const EXTENDED: u8 = 200;
    pub const EXTENDED_REPLY: u8 = 201;
}

/// The codes of a status. Those from 9 on belong to later versions, but servers use them in version 3 too.
pub mod status {
    pub const OK: u32 = 0;
    pub const END: u32 = 1;
    pub const NO_SUCH_FILE: u32 = 2;
    pub const DENIED: u32 = 3;
    pub const UNSUPPORTED: u32 = 8;
    pub const NO_SUCH_PATH: u32 = 10;
    pub const WRITE_PROTECTED: u32 = 12;
    pub const NO_SPACE: u32 = 14;
    pub const QUOTA_EXCEEDED: u32 = 15;
}

/// An open file or folder.
#[derive(Debug, Clone, PartialEq)]
pub struct Handle(Bytes);

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Access {
    Read,
    /// It fails if the file exists.
    Create,
    Overwrite,
}

impl Access {
    fn flags(self) -> u32 {
        const READ: u32 = 0x01;
        const WRITE: u32 = 0x02;
        const CREATE: u32 = 0x08;
        const TRUNCATE: u32 = 0x10;
        const EXCLUSIVE: u32 = 0x20;

        match self {
            Access::Read => READ,
            Access::Create => WRITE | CREATE | EXCLUSIVE,
            Access::Overwrite => WRITE | CREATE | TRUNCATE,
        }
    }
}

pub enum Request<'a> {
    Open { path: &'a str, access: Access },
    Close(&'a Handle),
    Read { handle: &'a Handle, offset: u64, length: u32 },
    Write { handle: &'a Handle, offset: u64, bytes: &'a [u8] },
    Lstat(&'a str),
    Stat(&'a str),
    OpenFolder(&'a str),
    ReadFolder(&'a Handle),
    Remove(&'a str),
    MakeFolder(&'a str),
    RealPath(&'a str),
    Rename { from: &'a str, to: &'a str },
    Fsync(&'a Handle),
    Limits,
    FreeSpace(&'a str),
}

#[derive(Debug, PartialEq)]
pub enum Reply {
    Status {
        code: u32,
        message: Bytes,
    },
    Handle(Handle),
    Data(Bytes),
    Names(Vec<Entry>),
    Attributes(Attributes),
    /// The replies to both extensions that we ask are lists of numbers.
    Numbers(Vec<u64>),
}

/// A reply, with the id of its request.
#[derive(Debug, PartialEq)]
pub struct Answer {
    pub id: u32,
    pub reply: Reply,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Entry {
    pub name: String,
    pub attributes: Attributes,
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Attributes {
    pub size: Option<u64>,
    mode: Option<u32>,
    /// In seconds since 1970.
    pub modified: Option<u32>,
}

impl Attributes {
    const TYPE_BITS: u32 = 0o170_000;

    /// What a server gives no type for counts as a file.
    pub fn is_file(&self) -> bool {
        matches!(self.mode.unwrap_or(0) & Attributes::TYPE_BITS, 0 | 0o100_000)
    }

    pub fn is_certainly_no_folder(&self) -> bool {
        !matches!(self.mode.unwrap_or(0) & Attributes::TYPE_BITS, 0 | 0o040_000)
    }
}

struct PacketWriter<'a>(&'a mut Vec<u8>);

impl<'a> PacketWriter<'a> {
    /// It leaves room for the length and the kind.
    fn new(packet: &'a mut Vec<u8>, id: u32) -> Self {
        packet.clear();
        packet.extend_from_slice(&[0; 5]);
        PacketWriter(packet).number(id)
    }

    fn kind(self, kind: u8) -> Self {
        self.0[4] = kind;
        self
    }

    fn number(self, number: u32) -> Self {
        self.0.put_u32(number);
        self
    }

    fn offset(self, offset: u64) -> Self {
        self.0.put_u64(offset);
        self
    }

    fn bytes(self, bytes: &[u8]) -> Self {
        self.0.put_u32(bytes.len() as u32);
        self.0.extend_from_slice(bytes);
        self
    }

    fn path(self, path: &str) -> Self {
        self.bytes(&bytes_of_name(path))
    }

    fn no_attributes(self) -> Self {
        self.number(0)
    }

    fn end(self) {
        let length = self.0.len() as u32 - 4;
        self.0[..4].copy_from_slice(&length.to_be_bytes());
    }
}

/// The first packet, which has the version where the others have their id.
pub fn write_greeting(packet: &mut Vec<u8>) {
    PacketWriter::new(packet, VERSION).kind(kind::INIT).end();
}

impl Request<'_> {
    /// Replaces what `packet` holds.
    pub fn write(&self, id: u32, packet: &mut Vec<u8>) {
        let start = PacketWriter::new(packet, id);
        let written = match *self {
            Request::Open { path, access } => start.kind(kind::OPEN).path(path).number(access.flags()).no_attributes(),
            Request::Close(handle) => start.kind(kind::CLOSE).bytes(&handle.0),
            Request::Read { handle, offset, length } => {
                start.kind(kind::READ).bytes(&handle.0).offset(offset).number(length)
            }
            Request::Write { handle, offset, bytes } => {
                start.kind(kind::WRITE).bytes(&handle.0).offset(offset).bytes(bytes)
            }
            Request::Lstat(path) => start.kind(kind::LSTAT).path(path),
            Request::Stat(path) => start.kind(kind::STAT).path(path),
            Request::OpenFolder(path) => start.kind(kind::OPENDIR).path(path),
            Request::ReadFolder(handle) => start.kind(kind::READDIR).bytes(&handle.0),
            Request::Remove(path) => start.kind(kind::REMOVE).path(path),
            Request::MakeFolder(path) => start.kind(kind::MKDIR).path(path).no_attributes(),
            Request::RealPath(path) => start.kind(kind::REALPATH).path(path),
            Request::Rename { from, to } => start.kind(kind::RENAME).path(from).path(to),
            Request::Fsync(handle) => start.kind(kind::EXTENDED).bytes(FSYNC.as_bytes()).bytes(&handle.0),
            Request::Limits => start.kind(kind::EXTENDED).bytes(LIMITS.as_bytes()),
            Request::FreeSpace(path) => start.kind(kind::EXTENDED).bytes(STATVFS.as_bytes()).path(path),
        };
        written.end();
    }
}

/// A packet without its length. Each method gives `None` if too little of it is left.
pub struct PacketReader(pub Bytes);

impl PacketReader {
    /// The names of the server's extensions.
    pub fn greeting(mut self) -> Option<Vec<Bytes>> {
        if self.0.try_get_u8().ok()? != kind::VERSION || self.number()? > VERSION {
            return None;
        }

        let mut extensions = Vec::new();
        while let Some(name) = self.bytes() {
            self.bytes()?;
            extensions.push(name);
        }
        Some(extensions)
    }

    pub fn answer(mut self) -> Option<Answer> {
        let kind = self.0.try_get_u8().ok()?;
        let id = self.number()?;
        let reply = match kind {
            kind::STATUS => Reply::Status { code: self.number()?, message: self.bytes().unwrap_or_default() },
            kind::HANDLE => Reply::Handle(Handle(self.bytes()?)),
            kind::DATA => Reply::Data(self.bytes()?),
            kind::NAME => Reply::Names(self.entries()?),
            kind::ATTRS => Reply::Attributes(self.attributes()?),
            kind::EXTENDED_REPLY => Reply::Numbers(std::iter::from_fn(|| self.0.try_get_u64().ok()).collect()),
            _ => return None,
        };
        Some(Answer { id, reply })
    }

    fn number(&mut self) -> Option<u32> {
        self.0.try_get_u32().ok()
    }

    fn bytes(&mut self) -> Option<Bytes> {
        let length = self.number()? as usize;
        (length <= self.0.len()).then(|| self.0.split_to(length))
    }

    fn entries(&mut self) -> Option<Vec<Entry>> {
        let mut entries = Vec::new();
        for _ in 0..self.number()? {
            let name = name_of_bytes(&self.bytes()?);
            let _line_of_ls = self.bytes()?;
            entries.push(Entry { name, attributes: self.attributes()? });
        }
        Some(entries)
    }

    fn attributes(&mut self) -> Option<Attributes> {
        const SIZE: u32 = 0x01;
        const OWNERS: u32 = 0x02;
        const MODE: u32 = 0x04;
        const TIMES: u32 = 0x08;
        const EXTENDED: u32 = 0x8000_0000;

        let present = self.number()?;
        let mut attributes = Attributes::default();
        if present & SIZE != 0 {
            attributes.size = Some(self.0.try_get_u64().ok()?);
        }
        if present & OWNERS != 0 {
            let _user = self.number()?;
            let _group = self.number()?;
        }
        if present & MODE != 0 {
            attributes.mode = Some(self.number()?);
        }
        if present & TIMES != 0 {
            let _accessed = self.number()?;
            attributes.modified = Some(self.number()?);
        }
        if present & EXTENDED != 0 {
            for _ in 0..self.number()? {
                let _name = self.bytes()?;
                let _value = self.bytes()?;
            }
        }
        Some(attributes)
    }
}

/// A byte of a name that is not UTF-8 stands as this private-use character plus its value, so that the file can
/// still be asked for.
const STAND_INS: u32 = 0xEF00;

fn byte_stood_for(character: char) -> Option<u8> {
    u8::try_from(u32::from(character).checked_sub(STAND_INS)?).ok().filter(|byte| !byte.is_ascii())
}

fn name_of_bytes(bytes: &[u8]) -> String {
    let stand_in = |byte: &u8| char::from_u32(STAND_INS + u32::from(*byte));

    let mut name = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        for character in chunk.valid().chars() {
            match byte_stood_for(character) {
                Some(_) => name.extend(character.to_string().as_bytes().iter().filter_map(stand_in)),
                None => name.push(character),
            }
        }
        name.extend(chunk.invalid().iter().filter_map(stand_in));
    }
    name
}

fn bytes_of_name(name: &str) -> Cow<'_, [u8]> {
    if name.is_ascii() {
        return name.as_bytes().into();
    }

    let mut bytes = Vec::with_capacity(name.len());
    for character in name.chars() {
        match byte_stood_for(character) {
            Some(byte) => bytes.push(byte),
            None => bytes.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes()),
        }
    }
    bytes.into()
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::{collection::vec, prelude::*};

    fn read(write: impl FnOnce(&mut Vec<u8>)) -> Option<Reply> {
        let mut packet = Vec::new();
        write(&mut packet);
        PacketReader(Bytes::from(packet).slice(4..)).answer().map(|answer| answer.reply)
    }

    #[test]
    fn a_status_may_have_any_code_and_no_text() {
        let reply = read(|packet| PacketWriter::new(packet, 1).kind(kind::STATUS).number(status::NO_SPACE).end());
        assert_eq!(reply, Some(Reply::Status { code: status::NO_SPACE, message: Bytes::new() }));
    }

    #[test]
    fn extended_attributes_do_not_shift_the_next_entry() {
        let reply = read(|packet| {
            let names = PacketWriter::new(packet, 1).kind(kind::NAME).number(2);
            let first = names.path("a").bytes(b"").number(0x8000_0001).offset(5).number(1).bytes(b"acl").bytes(b"x");
            first.path("b").bytes(b"").no_attributes().end();
        });
        let Some(Reply::Names(entries)) = reply else { panic!("{reply:?}") };

        assert_eq!(entries[0].attributes.size, Some(5));
        assert_eq!(entries[1].name, "b");
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(22), ..ProptestConfig::default() })]

        #[test]
        fn any_name_is_asked_for_by_its_own_bytes(bytes in vec(prop_oneof![any::<u8>(), Just(0xEE), Just(0xBE)], 0..12)) {
            let name = name_of_bytes(&bytes);
            prop_assert_eq!(&*bytes_of_name(&name), &bytes[..]);
        }

        #[test]
        fn no_packet_gives_more_than_it_holds(kind in 100_u8..106, rest in vec(0_u8..4, 0..60)) {
            let packet = [&[kind][..], &rest].concat();
            match PacketReader(packet.into()).answer().map(|answer| answer.reply) {
                Some(Reply::Data(bytes)) => prop_assert!(bytes.len() + 8 <= rest.len()),
                Some(Reply::Names(entries)) => prop_assert!(entries.len() * 12 + 8 <= rest.len()),
                _ => {}
            }
        }
    }
}
