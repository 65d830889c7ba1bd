//! Where an inbox's documents wait for their commit: out of sight, and on its file system.

use crate::{
    base::{
        fault::{Cause, OnFile, Result},
        platform,
    },
    places::folder::Bulkhead,
    store::{Store, encryption::Encryption, files},
};
use rustix::fs::Access;
use std::{
    io,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    sync::{
        Arc, LazyLock,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

const SET_GROUP_ID: u32 = 0o2000;

/// Part of the name of each file that this process stages, so that recovery never takes one for a left-over.
static THIS_RUN: LazyLock<String> = LazyLock::new(|| {
    let began = jiff::Timestamp::now().as_nanosecond();
    format!("{:08x}", began as u32 ^ std::process::id())
});

/// The name of a node's stage inside an inbox.
pub fn stage_of(node: &str) -> String {
    format!(".p2pagent-{node}")
}

/// The name of this agent's stage inside an inbox. Agents that share an inbox must not share a stage.
pub(super) fn own_stage_name(store: &Store) -> String {
    let from_home = || {
        let hash = twox_hash::XxHash3_128::oneshot(store.folder.as_os_str().as_encoded_bytes());
        format!("{:08x}", hash as u32)
    };
    stage_of(&store.ledger.node().unwrap_or_else(from_home))
}

/// The ledger finds a staged file's message by the uid that its name starts with.
pub(super) fn staged_name(uid: &str, number: usize) -> String {
    format!("{uid}.{}.{number}", *THIS_RUN)
}

/// For a document that is delivered again. No two get the same, even if two operators ask at once.
pub(super) fn another_staged_name(uid: &str) -> String {
    static SERIAL: AtomicU64 = AtomicU64::new(0);
    format!("{uid}.{}.again{}", *THIS_RUN, SERIAL.fetch_add(1, Relaxed))
}

pub(super) fn is_of_this_run(staged_name: &str) -> bool {
    staged_name.split('.').nth(1) == Some(THIS_RUN.as_str())
}

/// A folder in which documents are written while they are checked.
#[derive(Clone)]
pub struct Stage {
    pub(super) folder: PathBuf,
    pub(super) bulkhead: Arc<Bulkhead>,
    /// For the stage in `state/`, under a storage key. No document is published from such a one.
    pub(super) encryption: Option<Encryption>,
}

/// How one inbox is staged.
#[derive(Clone)]
pub(super) struct Staging {
    /// The spool, or a hidden folder inside the inbox.
    pub folder: PathBuf,
    pub is_inside_inbox: bool,
    /// The inbox is on the same mount as `state/`.
    pub is_beside_state: bool,
}

impl Staging {
    /// Creates the inbox and its stage if need be, and checks that they can take a file.
    pub fn set_up(inbox: &Path, store: &Store) -> Result<Staging> {
        files::ensure_folder(inbox)?;
        check_writable(inbox).on(Cause::FileWrite, inbox)?;

        let is_beside_state =
            platform::mount_of(inbox).is_ok_and(|mount| Some(mount) == platform::mount_of(&store.spool).ok());
        // A node's stage must be where the other nodes can finish its work. A staged file is plain, so under a
        // storage key it must not be in `state/`.
        let may_use_spool = is_beside_state && !store.ledger.is_shared() && !store.encryption.is_on();
        let is_inside_inbox = passes_on_rights(inbox)? || !may_use_spool;
        if !is_inside_inbox {
            return Ok(Staging { folder: store.spool.clone(), is_inside_inbox, is_beside_state });
        }

        let folder = inbox.join(own_stage_name(store));
        files::ensure_folder(&folder)?;
        Ok(Staging { folder, is_inside_inbox, is_beside_state })
    }

    pub fn is_still_usable(&self, inbox: &Path) -> bool {
        check_writable(inbox).is_ok() && (!self.is_inside_inbox || self.folder.is_dir())
    }
}

pub(super) fn check_writable(folder: &Path) -> io::Result<()> {
    Ok(rustix::fs::access(folder.join("."), Access::WRITE_OK | Access::EXEC_OK)?)
}

/// A file gets a folder's group and default ACL only if it is created inside that folder.
fn passes_on_rights(folder: &Path) -> Result<bool> {
    let metadata = folder.metadata().on(Cause::FileOpen, folder)?;
    Ok(metadata.mode() & SET_GROUP_ID != 0 || platform::has_default_acl(folder))
}
