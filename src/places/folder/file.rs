//! A new file in a folder that may hang. Its writer never calls the file system itself.

use super::bulkhead::{Bulkhead, Pending};
use crate::{
    base::{
        fault::{Cause, Fault, OnFile, Result},
        platform,
    },
    store::spool::TempFile,
};
use std::{
    io::{self, Write},
    os::unix::fs::FileExt,
    path::PathBuf,
    sync::Arc,
};

/// One block is filled while the one before it is written.
const BLOCK: usize = 512 * 1024;
/// Writing to disk starts this often, so that the final sync has little left to do.
const WRITEBACK: u64 = 4 << 20;

/// It is removed on drop, unless it has been taken or published.
pub struct GuardedFile {
    bulkhead: Arc<Bulkhead>,
    block: Vec<u8>,
    state: State,
}

enum State {
    Idle(Open),
    /// One of the folder's threads has the file.
    Busy(Pending<Result<Open>>),
    /// A call has failed, so the file must never be taken for whole.
    Failed(Fault),
}

struct Open {
    file: TempFile,
    written: u64,
    /// Writing to disk has been started up to here.
    started: u64,
    /// The last block, emptied for use again.
    spare: Vec<u8>,
}

impl Open {
    fn append(&mut self, block: &[u8]) -> io::Result<()> {
        let file = &mut self.file.file;
        file.write_all(block)?;
        self.written += block.len() as u64;
        if self.written - self.started < WRITEBACK {
            return Ok(());
        }

        let from = std::mem::replace(&mut self.started, self.written);
        platform::start_writeback(file, from, self.written - from);
        // A long queue at the disk would hold up the syncs of small messages.
        if let Some(behind) = from.checked_sub(WRITEBACK) {
            platform::await_writeback(file, behind, WRITEBACK)?;
            platform::forget_cached(file, behind, WRITEBACK);
        }
        Ok(())
    }
}

impl GuardedFile {
    pub fn create(bulkhead: Arc<Bulkhead>, path: PathBuf) -> Result<GuardedFile> {
        let file = bulkhead.call(move || TempFile::create(path))?;
        let open = Open { file, written: 0, started: 0, spare: Vec::new() };
        Ok(GuardedFile { bulkhead, block: Vec::new(), state: State::Idle(open) })
    }

    /// Makes the bytes durable. The file's entry in its folder is not.
    pub fn sync(&mut self) -> Result<()> {
        self.write_block()?;
        self.call(|file| file.file.sync_data().on(Cause::FileWrite, &file.path))
    }

    pub fn copy_to(&mut self, out: &mut dyn Write) -> Result<()> {
        self.write_block()?;
        let mut offset = 0;
        loop {
            let block = self.call(move |file| {
                let mut block = vec![0; BLOCK];
                let len = file.file.read_at(&mut block, offset).on(Cause::FileRead, &file.path)?;
                block.truncate(len);
                Ok(block)
            })?;
            if block.is_empty() {
                return Ok(());
            }
            out.write_all(&block)?;
            offset += block.len() as u64;
        }
    }

    /// Makes a call with the file on one of the folder's threads. Bytes that are not flushed are not in it.
    pub fn call<T: Send + 'static>(
        &mut self,
        call: impl FnOnce(&mut TempFile) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let mut open = self.take_open()?;
        let pending = self.bulkhead.start(move || call(&mut open.file).map(|value| (open, value)));
        let (open, value) = pending.wait().flatten().inspect_err(|fault| self.state = State::Failed(fault.clone()))?;
        self.state = State::Idle(open);
        Ok(value)
    }

    /// Hands the file over to a thread that may wait for its folder.
    pub fn into_file(mut self) -> Result<TempFile> {
        self.write_block()?;
        Ok(self.take_open()?.file)
    }

    /// Waits for the call that is under way. The caller puts a new state in place.
    fn take_open(&mut self) -> Result<Open> {
        let taken = State::Failed(Cause::FileWrite.because("the file has been handed over"));
        let result = match std::mem::replace(&mut self.state, taken) {
            State::Idle(open) => Ok(open),
            State::Busy(pending) => pending.wait().flatten(),
            State::Failed(fault) => Err(fault),
        };
        result.inspect_err(|fault| self.state = State::Failed(fault.clone()))
    }

    fn write_block(&mut self) -> Result<()> {
        if self.block.is_empty() {
            return Ok(());
        }
        let mut open = self.take_open()?;
        let mut block = std::mem::replace(&mut self.block, std::mem::take(&mut open.spare));
        self.state = State::Busy(self.bulkhead.start(move || {
            open.append(&block).on(Cause::FileWrite, &open.file.path)?;
            block.clear();
            open.spare = block;
            Ok(open)
        }));
        Ok(())
    }
}

impl Write for GuardedFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.block.len() == BLOCK {
            self.write_block()?;
        }
        let len = bytes.len().min(BLOCK - self.block.len());
        self.block.extend_from_slice(&bytes[..len]);
        Ok(len)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(self.write_block()?)
    }
}

impl Drop for GuardedFile {
    /// Closing and removing are calls on the folder too.
    fn drop(&mut self) {
        if let Ok(open) = self.take_open() {
            let _ = self.bulkhead.start(move || drop(open)).wait();
        }
    }
}
