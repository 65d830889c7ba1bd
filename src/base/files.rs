//! Reading a file that an operator or a work order has named, and which may therefore be anything.

use super::{
    fault::{Cause, Code, Fault, OnFile, Result, refuse},
    letter_case, locked_files, platform, stream, text,
};
use std::{fs::File, io, os::unix::fs::OpenOptionsExt, path::Path};

/// Opens a regular file for reading. A FIFO or a device is refused rather than waited for.
pub fn open_regular(path: &Path) -> Result<File> {
    let handle = platform::open_handle(path).on(Cause::FileOpen, path).map_err(|fault| with_lookalike(fault, path))?;
    let metadata = handle.metadata().on(Cause::FileOpen, path)?;
    if !metadata.is_file() {
        return Err(Cause::FileOpen.because(format!("{} is not a regular file", path.display())).with_file(path));
    }
    if locked_files::includes(&metadata) {
        refuse!(
            Forbidden,
            "{} is the agent's ledger, which cannot be read as a file; backup copies it",
            path.display()
        );
    }

    let open = |path: &Path| File::options().read(true).custom_flags(libc::O_NONBLOCK).open(path);
    let opened = match open(&platform::descriptor_path(&handle)) {
        // Without /proc, only the name leads to the file.
        Err(error) if error.kind() == io::ErrorKind::NotFound => open(path),
        opened => opened,
    };
    opened.on(Cause::FileOpen, path).map_err(|fault| fault.with_code(Code::FileOpenToRead))
}

/// Names the file that Windows would have opened, if there is one.
fn with_lookalike(fault: Fault, path: &Path) -> Fault {
    let mut fault = fault.with_code(Code::FileOpenToRead);
    if let Some(other) = letter_case::lookalike(path) {
        fault.text += &format!("; letter case counts here, and there is {}", other.display());
    }
    fault
}

/// The file that is where `folder`, or a folder above it, would have to be.
pub fn in_the_way_of(folder: &Path) -> Option<&Path> {
    folder.ancestors().find(|part| part.exists()).filter(|part| !part.is_dir())
}

/// The whole of a regular file that has no more than `limit` bytes.
pub fn read_small(path: &Path, limit: usize) -> Result<Vec<u8>> {
    read_open(&open_regular(path)?, path, limit)
}

/// As [`read_small`], for a file that is open already. `path` names it in errors.
pub fn read_open(mut file: &File, path: &Path, limit: usize) -> Result<Vec<u8>> {
    let Some(bytes) = stream::read_bounded(&mut file, limit).on(Cause::FileRead, path)? else {
        let text = format!("{} is larger than {}", path.display(), text::byte_size(limit as u64));
        return Err(Cause::TooLarge.because(text).with_file(path));
    };
    Ok(bytes)
}
