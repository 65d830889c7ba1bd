//! Putting a file into a remote folder so that a repeat is no second file, and no other file is replaced.

use crate::{
    base::{
        checksum::Checksum,
        fault::{Cause, Result},
        stream::Source,
        text,
    },
    model::RemoteAddress,
    net::{
        Trouble,
        remote::{Put, RemoteFolder, Upload},
    },
    store::files,
};
use std::path::Path;

/// One file on its way into one folder.
pub struct Placing<'a> {
    pub address: &'a RemoteAddress,
    pub folder: &'a dyn RemoteFolder,
    /// What a repeat shares with it.
    pub uid: &'a str,
    pub size: u64,
    pub content_type: Option<&'a str>,
    pub content: &'a mut dyn Source,
}

/// Whether the file may have been put under this name before.
#[derive(Clone, Copy, PartialEq)]
pub enum Earlier {
    Never,
    Perhaps,
}

impl RemoteAddress {
    /// Whether a file there shows which upload it came from.
    pub(in crate::places) fn keeps_upload_ids(&self) -> bool {
        matches!(self, RemoteAddress::S3(_))
    }
}

/// The name for a file whose own is taken: `2027/a.edi` becomes `2027/a.MARK.edi`.
pub fn marked_name(name: &str, mark: &str) -> String {
    files::marked(Path::new(name), mark).to_string_lossy().into_owned()
}

impl Placing<'_> {
    pub fn put_as(&mut self, name: &str, earlier: Earlier) -> Result<Put, Trouble> {
        // This also saves sending a large file only to learn that it is there.
        if earlier == Earlier::Perhaps
            && !self.address.keeps_upload_ids()
            && let Some(found) = self.compare_with(name)?
        {
            return Ok(found);
        }

        let id = text::hex(&openssl::sha::sha256(self.uid.as_bytes())[..16]);
        let mut body = self.content.start().map_err(|error| Trouble::Refused(error.into()))?;
        self.folder.put(Upload { name, id: &id, size: self.size, content_type: self.content_type, body: &mut body })
    }

    /// For a file whose name nothing has recorded. One with the same name and bytes is taken to be this one.
    pub fn put_under_free_name(&mut self, name: &str) -> Result<String, Trouble> {
        for name in [name.to_owned(), marked_name(name, self.uid)] {
            if self.put_as(&name, Earlier::Perhaps)? == Put::Stored {
                return Ok(name);
            }
        }
        Err(self.no_free_name(name))
    }

    pub fn no_free_name(&self, name: &str) -> Trouble {
        let taken = self.address.show_file(&marked_name(name, self.uid));
        Trouble::Refused(Cause::FileRename.because(format!("another file is in the way at {taken}; move it away")))
    }

    /// `None` if no file has the name.
    fn compare_with(&mut self, name: &str) -> Result<Option<Put>> {
        let Some(file) = self.folder.stat(name)? else { return Ok(None) };
        if file.size != self.size {
            return Ok(Some(Put::NameTaken));
        }

        let theirs = Checksum::of_stream(&mut self.folder.open(&file)?)?;
        let ours = Checksum::of_stream(&mut self.content.start()?)?;
        Ok(Some(if theirs == ours { Put::Stored } else { Put::NameTaken }))
    }
}
