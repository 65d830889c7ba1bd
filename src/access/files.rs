//! Which files and folders a work order or a web user may name.

use crate::{
    base::{
        fault::{Cause, OnFile, Result, refuse},
        platform, text,
    },
    model::Location,
    protocol::x509::formats,
};
use std::{
    collections::BTreeSet,
    fs::{File, Metadata},
    os::unix::fs::{FileExt, MetadataExt},
    path::{Path, PathBuf},
    sync::Arc,
};

const SYSTEM_FOLDERS: [&str; 6] = ["/proc", "/sys", "/etc", "/run", "/boot", "/var/log"];
/// A file with one of these is taken for configuration.
const COMMAND_MARKS: [&str; 4] = ["addpair ", "importkey ", "--password=", "--basic-auth="];
/// So much of a file is searched for keys and commands.
const INSPECTED: usize = 64 * 1024;

/// The path with the links of its existing part resolved.
fn real(path: &Path) -> PathBuf {
    let resolve = |known: &Path| Some(known.canonicalize().ok()?.join(path.strip_prefix(known).ok()?));
    path.ancestors().find_map(resolve).unwrap_or_else(|| path.to_owned())
}

fn is_under_any<'a>(path: &Path, folders: impl IntoIterator<Item = &'a PathBuf>) -> bool {
    folders.into_iter().any(|folder| path.starts_with(real(folder)))
}

/// Whether a path is in one of the folders, other than those that are the home or hold it.
fn is_under_any_but_home<'a>(path: &Path, folders: impl IntoIterator<Item = &'a PathBuf>, home: &Path) -> bool {
    folders.into_iter().map(|folder| real(folder)).any(|folder| path.starts_with(&folder) && !home.starts_with(&folder))
}

fn is_any_of(file: &Metadata, others: &BTreeSet<PathBuf>) -> bool {
    let mut existing = others.iter().filter_map(|other| other.metadata().ok());
    existing.any(|other| other.dev() == file.dev() && other.ino() == file.ino())
}

/// What a file is opened for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum FileUse {
    /// A work order sends it, so `--send-root` applies.
    OrderedSend,
    /// It is read for what it holds, such as an MDN to import.
    Content,
    /// Its commands are run.
    Commands,
    /// A link in the operator's own outbox leads to it.
    OutboxLink,
}

/// Keeps keys, secrets and state from being sent or read.
pub struct FileGuard {
    pub home: PathBuf,
    /// The state and PKI folders.
    pub secret_folders: Vec<PathBuf>,
    pub private_keys: BTreeSet<PathBuf>,
    /// The configuration, and the files that secrets were read from.
    pub private_files: Arc<BTreeSet<PathBuf>>,
    /// If there are any, a work order sends from these folders alone.
    pub send_roots: Vec<PathBuf>,
}

impl FileGuard {
    /// Judges the open file, so a link does not help, and nor does replacing the file meanwhile.
    pub fn check(&self, file: &File, named: &Path, purpose: FileUse) -> Result<()> {
        let path = platform::path_of(file).unwrap_or_else(|_| real(named));
        let metadata = file.metadata().on(Cause::FileOpen, named)?;
        let mut start = vec![0; INSPECTED];
        let length = file.read_at(&mut start, 0).on(Cause::FileRead, named)?;

        if let Some(why) = self.objection(&path, &metadata, &start[..length], purpose) {
            let who = if purpose == FileUse::OutboxLink { "an outbox" } else { "a dropped work order" };
            refuse!(Forbidden, "{who} may not use {}: {why}", named.display());
        }
        if purpose == FileUse::OrderedSend { check_send_root(&self.send_roots, &path, named) } else { Ok(()) }
    }

    /// For a file that a work order is to send, and that is not there yet.
    pub(super) fn check_missing(&self, named: &Path) -> Result<()> {
        check_send_root(&self.send_roots, &real(named), named)
    }

    fn objection(&self, path: &Path, metadata: &Metadata, start: &[u8], purpose: FileUse) -> Option<&'static str> {
        let home = real(&self.home);
        let mut secret_folders = self.secret_folders.iter().map(|folder| real(folder));
        if secret_folders.any(|folder| path.starts_with(&folder) && folder != home) {
            return Some("it is in the state or PKI folder");
        }
        if formats::looks_private(start) || is_any_of(metadata, &self.private_keys) {
            return Some("it holds a private key");
        }

        let lower = text::decode_file(start).to_ascii_lowercase();
        let holds_commands = purpose != FileUse::Commands && COMMAND_MARKS.iter().any(|mark| lower.contains(mark));
        if holds_commands || is_any_of(metadata, &self.private_files) || path.ends_with("ledger.db") {
            return Some("it holds configuration or a secret");
        }

        let from_home = path.strip_prefix(&home).unwrap_or(path);
        let is_hidden = from_home.iter().any(|part| part.as_encoded_bytes().starts_with(b"."));
        let is_system = !path.starts_with(&home) && SYSTEM_FOLDERS.iter().any(|folder| path.starts_with(folder));
        (is_hidden || is_system).then_some("it is a hidden or system file")
    }
}

fn check_send_root(roots: &[PathBuf], path: &Path, named: &Path) -> Result<()> {
    if !roots.is_empty() && !is_under_any(path, roots) {
        refuse!(Forbidden, "a dropped work order may not use {}: it is outside set --send-root=", named.display());
    }
    Ok(())
}

/// An outbox's files are renamed and removed, so a work order's must be a folder meant for that.
pub struct OutboxGuard {
    pub home: PathBuf,
    /// The folders that the agent keeps its own files in.
    pub own_folders: Vec<PathBuf>,
    /// Where an outbox may be besides the home.
    pub outbox_roots: Vec<PathBuf>,
    pub send_roots: Vec<PathBuf>,
}

impl OutboxGuard {
    pub fn check(&self, named: &Path) -> Result<()> {
        let folder = real(named);
        let home = real(&self.home);

        let is_in_home = folder.starts_with(&home) && folder != home;
        let is_meant_for_it = is_in_home || is_under_any(&folder, &self.outbox_roots);
        if !is_meant_for_it || is_under_any_but_home(&folder, &self.own_folders, &home) {
            refuse!(
                Forbidden,
                "a dropped work order may not use {} as an outbox: it must be a folder of its own under the home, \
                 or under set --outbox-root=",
                folder.display()
            );
        }
        check_send_root(&self.send_roots, &folder, named)
    }
}

/// A partner's documents are written into an inbox, so a new one must be inside one that the operator chose.
pub struct InboxGuard {
    pub home: PathBuf,
    /// The folders that the agent keeps its own files in.
    pub own_folders: Vec<PathBuf>,
    /// The inboxes that pairs have now.
    pub inboxes: BTreeSet<Location>,
}

impl InboxGuard {
    /// `who` is whoever may not, as the refusal names them.
    pub fn check(&self, inbox: &Location, who: &str) -> Result<()> {
        let Location::Folder(folder) = inbox else {
            if !self.inboxes.contains(inbox) {
                refuse!(Forbidden, "{who} may not make {inbox} an inbox, unless it is one already");
            }
            return Ok(());
        };

        let folder = real(folder);
        let home = real(&self.home);
        let default_inbox = self.home.join("inbox");
        let inboxes: Vec<_> = self.inboxes.iter().filter_map(Location::as_folder).map(Path::to_owned).collect();
        let is_in_inbox = is_under_any_but_home(&folder, [&default_inbox].into_iter().chain(&inboxes), &home);
        if !is_in_inbox || is_under_any_but_home(&folder, &self.own_folders, &home) {
            refuse!(
                Forbidden,
                "{who} may not make {} an inbox: it must be inside inbox/ or a configured inbox",
                folder.display()
            );
        }
        Ok(())
    }
}
