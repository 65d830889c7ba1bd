//! A prefix in a bucket, as a folder.

use super::{Bucket, NewObject, Object, S3, failure};
use crate::{
    base::{
        fault::{Cause, Result},
        text,
    },
    model::S3Address,
    net::{
        Trouble,
        remote::{Put, RemoteFile, RemoteFolder, Renamed, Upload},
    },
};
use std::{io::BufRead, ops::ControlFlow, sync::Arc};

/// Each call follows the settings that are in force then.
pub struct S3Folder {
    s3: Arc<S3>,
    address: S3Address,
}

/// Writing the same bytes again keeps the ETag, so the time is part of it.
fn version_of(object: &Object) -> String {
    format!("{} {}", object.etag, object.modified.as_second())
}

fn file_of(name: &str, object: &Object) -> RemoteFile {
    RemoteFile { name: name.to_owned(), size: object.size, modified: object.modified, version: version_of(object) }
}

impl S3Folder {
    pub fn new(s3: Arc<S3>, address: S3Address) -> S3Folder {
        S3Folder { s3, address }
    }

    fn bucket(&self) -> Result<Bucket> {
        self.s3.bucket(&self.address.bucket)
    }

    /// `None` if that version is no longer there.
    fn object_of(&self, bucket: &Bucket, file: &RemoteFile) -> Result<Option<Object>> {
        let object = bucket.stat(&self.address.key(&file.name))?;
        Ok(object.filter(|object| version_of(object) == file.version))
    }
}

impl RemoteFolder for S3Folder {
    fn list(&self, each_page: &mut dyn FnMut(Vec<RemoteFile>) -> ControlFlow<()>) -> Result<()> {
        let bucket = self.bucket()?;
        let prefix = self.address.key("");
        let as_file = |object: &Object| {
            // An empty name is the mark by which consoles show a folder.
            let name = object.key.strip_prefix(&prefix)?;
            (!matches!(name, "" | "." | "..") && !name.contains('/')).then(|| file_of(name, object))
        };

        let mut next = None;
        loop {
            let page = bucket.list(&prefix, next.as_deref())?;
            let flow = each_page(page.objects.iter().filter_map(as_file).collect());
            next = page.next;
            if flow.is_break() || next.is_none() {
                return Ok(());
            }
        }
    }

    fn stat(&self, name: &str) -> Result<Option<RemoteFile>> {
        Ok(self.bucket()?.stat(&self.address.key(name))?.map(|object| file_of(name, &object)))
    }

    fn open(&self, file: &RemoteFile) -> Result<Box<dyn BufRead + Send>> {
        let bucket = self.bucket()?;
        let object = self.object_of(&bucket, file)?;
        let object = object.ok_or_else(|| failure::changed(&bucket, &self.address.key(&file.name)))?;
        Ok(Box::new(bucket.open(object)?))
    }

    fn put(&self, upload: Upload) -> Result<Put, Trouble> {
        let Upload { name, id, size, content_type, mut body } = upload;
        let new = NewObject { key: &self.address.key(name), id, size, content_type };
        self.bucket()?.put(&new, &mut body).map_err(|fault| match fault.cause {
            Cause::BadParameter => Trouble::Refused(fault),
            _ => Trouble::Down(fault),
        })
    }

    fn remove(&self, file: &RemoteFile) -> Result<()> {
        let bucket = self.bucket()?;
        match self.object_of(&bucket, file)? {
            Some(object) => bucket.delete_unless_replaced(&object),
            None => Ok(()),
        }
    }

    /// S3 has no rename. The copy's id is made from the original, so a second call knows the first one's copy.
    fn rename(&self, file: &RemoteFile, new_name: &str) -> Result<Renamed> {
        let bucket = self.bucket()?;
        let Some(original) = self.object_of(&bucket, file)? else { return Ok(Renamed::Gone) };

        let id = text::hex(&openssl::sha::sha256(format!("{} {}", file.version, original.key).as_bytes()));
        let content_type = original.headers.get("Content-Type");
        let key = self.address.key(new_name);
        let copy = NewObject { key: &key, id: &id, size: original.size, content_type: content_type.as_deref() };

        match bucket.put_copy(&copy, original) {
            Ok(Put::Stored) => self.remove(file).map(|()| Renamed::Done),
            Ok(Put::NameTaken) => Ok(Renamed::NameTaken),
            Err(fault) if fault.cause == Cause::Stale => Ok(Renamed::Gone),
            Err(fault) => Err(fault),
        }
    }
}
