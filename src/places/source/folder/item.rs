//! A complete file in a watched folder.

use super::{Candidate, events};
use crate::{
    base::{
        fault::{Cause, Fault, OnFile, Result, refuse},
        text,
    },
    places::{
        source::{Content, Item},
        volume::Volume,
    },
    store::{files::FileIdentity, spool::SMALL},
};
use std::{
    fs::File,
    io::{self, BufReader, Read},
    path::PathBuf,
};

pub struct FolderItem {
    pub path: PathBuf,
    pub identity: FileIdentity,
    pub size: u64,
    /// The fault is this file's own, such as a lack of permission.
    pub(super) file: Result<File>,
    pub(super) volume: Volume,
    /// What the folder knew of it, in case it is put back.
    pub(super) candidate: Candidate,
}

impl FolderItem {
    /// Runs a check of the open file, which may read it.
    pub fn inspect(&self, check: impl FnOnce(&File) -> Result<()>) -> Result<()> {
        let _call = self.volume.calling(&self.path);
        check(self.file()?)
    }

    /// Whether the entry is a symbolic link, or one of several names of its file.
    pub fn is_link(&self) -> bool {
        let _call = self.volume.calling(&self.path);
        events::is_link(&self.path)
    }

    fn file(&self) -> Result<&File> {
        self.file.as_ref().map_err(Fault::clone)
    }
}

impl Item for FolderItem {
    fn file_name(&self) -> Option<String> {
        self.path.file_name().map(|name| text::decode(name.as_encoded_bytes()).into_owned())
    }

    fn identity(&self) -> String {
        format!("{} {} {}", self.identity.file, self.identity.version, self.path.display())
    }

    fn open(&self) -> Result<Content<'_>> {
        let reader = TimedReader { item: self, file: self.file()? };
        let capacity = self.size.clamp(1, SMALL as u64) as usize;
        Ok(Content { size: self.size, reader: Box::new(BufReader::with_capacity(capacity, reader)) })
    }

    fn check_unchanged(&self) -> Result<()> {
        self.inspect(|file| {
            let metadata = file.metadata().on(Cause::FileRead, &self.path)?;
            if FileIdentity::of(&metadata) != self.identity {
                refuse!(Busy, "{} changed while it was being read; send it when it is complete", self.path.display());
            }
            Ok(())
        })
    }
}

/// Times each read by itself, so that a long file is not mistaken for a share that hangs.
struct TimedReader<'a> {
    item: &'a FolderItem,
    file: &'a File,
}

impl Read for TimedReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let _call = self.item.volume.calling(&self.item.path);
        self.file.read(buffer)
    }
}
