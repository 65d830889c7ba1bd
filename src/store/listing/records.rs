//! A list of any length, which is in memory while it is short and in a scratch file after that.

use crate::base::fault::{Cause, OnFile, Result};
use serde::{Serialize, de::DeserializeOwned};
use std::{
    fs::File,
    io::{self, BufReader, Write},
    path::Path,
};
use tempfile::{NamedTempFile, TempPath};

const MOST_IN_MEMORY: usize = 256;

pub(super) struct Records<T> {
    /// The earlier ones, as JSON. It is not kept open, since each of a message's attachments may have one.
    file: Option<TempPath>,
    latest: Vec<T>,
    count: usize,
}

impl<T> Default for Records<T> {
    fn default() -> Records<T> {
        Records { file: None, latest: Vec::new(), count: 0 }
    }
}

impl<T: Serialize + DeserializeOwned + 'static> Records<T> {
    pub fn count(&self) -> usize {
        self.count
    }

    pub fn append(&mut self, mut more: Vec<T>, scratch: &Path) -> Result<()> {
        self.count += more.len();
        self.latest.append(&mut more);
        if self.latest.len() <= MOST_IN_MEMORY {
            return Ok(());
        }

        let path = match self.file.take() {
            Some(path) => path,
            None => NamedTempFile::new_in(scratch).on(Cause::FileCreate, scratch)?.into_temp_path(),
        };
        let path = self.file.insert(path);
        append_to(path, std::mem::take(&mut self.latest)).on(Cause::FileWrite, path)
    }

    /// All of them, in the order in which they came.
    pub fn read(self) -> Box<dyn Iterator<Item = Result<T>>> {
        let latest = self.latest.into_iter().map(Ok);
        let Some(path) = self.file else { return Box::new(latest) };

        match File::open(&path).on(Cause::FileOpen, &path) {
            Ok(file) => {
                let earlier = serde_json::Deserializer::from_reader(BufReader::new(file)).into_iter::<T>();
                let earlier = earlier.map(move |record| record.map_err(io::Error::from).on(Cause::FileRead, &path));
                Box::new(earlier.chain(latest))
            }
            Err(fault) => Box::new(std::iter::once(Err(fault))),
        }
    }
}

fn append_to(path: &Path, records: Vec<impl Serialize>) -> io::Result<()> {
    let mut bytes = Vec::new();
    for record in records {
        serde_json::to_writer(&mut bytes, &record)?;
    }
    File::options().append(true).open(path)?.write_all(&bytes)
}
