//! Which files and folders a dropped work order or a web user may name.

use super::Config;
use crate::{
    base::{
        fault::{Cause, OnFile, Result, refuse},
        text,
    },
    protocol::x509::formats,
};
use std::{
    fs::File,
    os::{
        fd::AsRawFd,
        unix::fs::{FileExt, MetadataExt},
    },
    path::{Path, PathBuf},
};

const SYSTEM_FOLDERS: [&str; 6] = ["/proc", "/sys", "/etc", "/run", "/boot", "/var/log"];

/// The path with the links of its existing part resolved.
fn real(path: &Path) -> PathBuf {
    let resolved =
        path.ancestors().find_map(|known| Some(known.canonicalize().ok()?.join(path.strip_prefix(known).ok()?)));
    resolved.unwrap_or_else(|| path.to_owned())
}

impl Config {
    /// The agent's own folders, other than any that is the home itself.
    fn own_folders(&self) -> impl Iterator<Item = PathBuf> {
        let places = [
            self.log_folder(),
            self.notice_folder(),
            self.mdn_folder(),
            self.order_folder(),
            Some(self.failed_order_folder()),
        ];
        let home = real(&self.home);
        [self.state_folder(), self.pki_folder()]
            .into_iter()
            .chain(places.into_iter().flatten())
            .map(|folder| real(&folder))
            .filter(move |folder| !home.starts_with(folder))
    }

    /// Refuses a file that holds keys, secrets or state. It judges the open file, so links do not help.
    pub fn guard_file(&self, file: &File, shown: &Path, as_commands: bool) -> Result<()> {
        let path = std::fs::read_link(format!("/proc/self/fd/{}", file.as_raw_fd())).unwrap_or_else(|_| real(shown));
        let metadata = file.metadata().on(Cause::FileOpen, shown)?;
        let is_same = |other: &PathBuf| {
            other.metadata().is_ok_and(|other| (other.dev(), other.ino()) == (metadata.dev(), metadata.ino()))
        };
        let mut start = vec![0; 64 * 1024];
        let n = file.read_at(&mut start, 0).on(Cause::FileRead, shown)?;
        let lower = text::decode_file(&start[..n]).to_ascii_lowercase();
        let holds_commands =
            ["addpair ", "importkey ", "--password=", "--basic-auth="].iter().any(|word| lower.contains(word));
        let home = real(&self.home);
        let is_hidden =
            path.strip_prefix(&home).unwrap_or(&path).iter().any(|part| part.as_encoded_bytes().starts_with(b"."));
        let private_keys =
            self.keys.iter().filter(|(.., key)| key.private.is_some()).filter_map(|(.., key)| key.files.last());
        let why = if [self.state_folder(), self.pki_folder()]
            .iter()
            .map(|folder| real(folder))
            .any(|folder| path.starts_with(&folder) && folder != home)
        {
            "it is in the state or PKI folder"
        } else if formats::looks_private(&start[..n])
            || private_keys.collect::<std::collections::BTreeSet<_>>().into_iter().any(is_same)
        {
            "it holds a private key"
        } else if self.private_files.iter().any(is_same)
            || (holds_commands && !as_commands)
            || path.ends_with("ledger.db")
        {
            "it holds configuration or a secret"
        } else if is_hidden
            || (!path.starts_with(&home) && SYSTEM_FOLDERS.iter().any(|folder| path.starts_with(folder)))
        {
            "it is a hidden or system file"
        } else {
            return Ok(());
        };
        refuse!(Forbidden, "a dropped work order may not use {}: {why}", shown.display())
    }

    /// An outbox's files are renamed and removed, so it must be a folder meant for that.
    pub fn guard_outbox(&self, folder: &Path) -> Result<()> {
        let (folder, home) = (real(folder), real(&self.home));
        let is_allowed = (folder.starts_with(&home) && folder != home)
            || self.settings().work_orders.outbox_roots.iter().any(|root| folder.starts_with(real(root)));
        if !is_allowed || self.own_folders().any(|own| folder.starts_with(own)) {
            refuse!(
                Forbidden,
                "a dropped work order may not use {} as an outbox: it must be a folder of its own under the home, or under set --outbox-root=",
                folder.display()
            );
        }
        Ok(())
    }

    /// `who` is whoever may not.
    pub fn guard_inbox(&self, folder: &Path, who: &str) -> Result<()> {
        if let Some(place) = crate::model::location::remote(folder) {
            if self.pairs().all(|pair| pair.inbox.as_deref() != Some(folder)) {
                refuse!(Forbidden, "{who} may not make {place} an inbox, unless it is one already");
            }
            return Ok(());
        }
        let (folder, home) = (real(folder), real(&self.home));
        let inboxes: std::collections::BTreeSet<_> =
            self.pairs().filter_map(|pair| pair.inbox.clone()).chain([self.home.join("inbox")]).collect();
        let is_inside = |inbox: PathBuf| folder.starts_with(&inbox) && !home.starts_with(&inbox);
        if !inboxes.iter().map(|inbox| real(inbox)).any(is_inside)
            || self.own_folders().any(|own| folder.starts_with(own))
        {
            refuse!(
                Forbidden,
                "{who} may not make {} an inbox: it must be inside inbox/ or a configured inbox",
                folder.display()
            );
        }
        Ok(())
    }
}
