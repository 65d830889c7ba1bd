//! The store when its ledger is in PostgreSQL: the node's id, and moving in.

use super::{
    Store,
    blobs::{BlobStore, Folder, Pieces, is_in_bucket},
    files,
    ledger::{Backend, CopiedMessage, DocumentCursor, Goal, Renumbered},
};
use crate::base::{
    fault::{Cause, OnFile, Result},
    log, text,
};
use std::{fs, path::Path, sync::Arc};

/// The log tells of progress after so many messages.
const PROGRESS_INTERVAL: usize = 20_000;

/// The id that the agent with this state goes by, if it has ever had one.
pub fn known_node(state: &Path) -> Option<String> {
    let id = fs::read_to_string(state.join("node")).ok()?;
    Some(id.trim().to_owned()).filter(|id| id.len() == 16 && id.bytes().all(|byte| byte.is_ascii_hexdigit()))
}

/// The shared ledger that the agent with this state last used.
pub fn last_shared(state: &Path) -> Option<String> {
    fs::read_to_string(state.join("shared")).ok().map(|shown| shown.trim().to_owned())
}

pub fn left_behind(shown: &str) -> String {
    format!(
        "the ledger was last {shown}, and without it documents could be doubled, so the agent does not start; put dbconnect into the configuration. After set -ddsqlite, that goes back to state/ledger.db"
    )
}

/// Makes the acknowledgements in `to` go on behind the control numbers that `from` has used.
pub fn carry_control_numbers(from: &Backend, to: &Backend) -> Result<()> {
    let all = from.readers.read(|db| db.replies().all_numbers())?;
    if all.is_empty() {
        return Ok(());
    }
    to.write(move |db| all.iter().try_for_each(|(names, next)| db.replies().raise_numbers(names, *next))).wait()
}

/// What `dbmigrate` has done.
pub struct Moved {
    pub messages: usize,
    /// So many have another id now, as theirs were taken.
    pub renumbered: usize,
}

impl Store {
    pub fn node(&self) -> Result<String> {
        if let Some(id) = known_node(&self.folder) {
            return Ok(id);
        }
        let mut random = [0; 8];
        openssl::rand::rand_bytes(&mut random)?;
        let id = text::hex(&random);

        let path = self.folder.join("node");
        let _ = fs::remove_file(&path);
        files::create(&path, 0o600, format!("{id}\n").as_bytes())?;
        Ok(id)
    }

    /// Notes which ledger is in use; `None` is the embedded one.
    pub fn note_ledger(&self, shown: Option<&str>) -> Result<()> {
        if last_shared(&self.folder).as_deref() == shown {
            return Ok(());
        }
        let path = self.folder.join("shared");
        let _ = fs::remove_file(&path);
        match shown {
            Some(shown) => files::create(&path, 0o600, format!("{shown}\n").as_bytes()),
            None => files::sync_folder(&self.folder),
        }
    }

    /// Copies everything, and only then empties `from`; so after a failure it can run again.
    pub fn move_ledger(&self, from: &Backend, to: &Arc<Backend>) -> Result<Moved> {
        let last = from.readers.read(|db| db.raw_rows().extent())?.last_message;
        to.write(move |db| db.raw_rows().reserve_ids(last)).wait()?;

        let folder = Folder::in_state(&self.folder);
        let mut after = 0;
        let mut moved = 0;
        let mut renumbered = Renumbered::new();
        loop {
            let page = from.readers.read(|db| db.raw_rows().copy_messages(after))?;
            let Some(last) = page.last() else { break };
            after = last.id;
            moved += page.len();
            renumbered.extend(copy_page(page, &folder, to)?);
            if moved.is_multiple_of(PROGRESS_INTERVAL) {
                log::ok!("DBCO", log::AGENT, "{moved} messages are copied");
            }
        }
        copy_documents(from, to, &renumbered)?;
        let others = from.readers.read(|db| db.raw_rows().copy_others())?;
        let has_others = !others.is_empty();
        to.write(move |db| others.iter().try_for_each(|row| db.raw_rows().paste(row, 0))).wait()?;
        if moved > 0 || has_others {
            to.write(|db| db.storage().ask_for_conversion()).wait()?;
        }

        self.note_ledger(to.shown())?;
        from.write(|db| db.raw_rows().drop_everything()).wait()?;
        if let Err(fault) = from.shrink(Goal::ClearResidue) {
            log::warning!("DBCO", log::AGENT, "state/ledger.db keeps traces of its rows until the next start: {fault}");
        }
        let archive = &folder.root;
        fs::remove_dir_all(archive).and_then(|()| fs::create_dir(archive)).on(Cause::FileWrite, archive)?;
        Ok(Moved { messages: moved, renumbered: renumbered.len() })
    }
}

fn copy_documents(from: &Backend, to: &Backend, renumbered: &Renumbered) -> Result<()> {
    let mut cursor = DocumentCursor::default();
    loop {
        let mut page = from.readers.read(|db| db.raw_rows().copy_documents(&mut cursor))?;
        if page.is_empty() {
            return Ok(());
        }
        page.iter_mut().for_each(|row| row.follow(renumbered));
        to.write(move |db| db.raw_rows().paste_documents(&page)).wait()?;
    }
}

/// Copies the blobs and then the rows. A blob in a bucket stays there.
fn copy_page(page: Vec<CopiedMessage>, blobs: &dyn BlobStore, to: &Arc<Backend>) -> Result<Renumbered> {
    let pieces = Pieces::in_ledger(to.clone());
    for name in page.iter().filter_map(CopiedMessage::archive_file).filter(|name| !is_in_bucket(name)) {
        pieces.put(name, &mut blobs.get(name, 0..u64::MAX)?)?;
    }
    to.write(move |db| db.raw_rows().paste_messages(&page)).wait()
}
