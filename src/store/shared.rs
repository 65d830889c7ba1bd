//! The store when its ledger is in PostgreSQL: the node's id, large bodies, and moving in.

use super::{
    Store, files,
    ledger::{Backend, Db},
};
use crate::base::{
    fault::{Cause, OnFile, Result, refuse},
    log, text,
};
use std::{
    fs::{self, File},
    io::{Read, Seek, Write},
    path::Path,
};

const PIECE: u64 = 1 << 20;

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

/// Reads the next piece while the last is being committed.
pub(super) fn upload(backend: &Backend, name: &str, mut file: &File) -> Result<()> {
    file.rewind()?;
    let (mut start, mut earlier) = (0, None);
    loop {
        let mut piece = Vec::with_capacity(PIECE as usize);
        let len = file.take(PIECE).read_to_end(&mut piece).on(Cause::FileRead, Path::new(name))? as u64;
        let name = name.to_owned();
        let next = (len > 0).then(|| backend.write(move |tx| tx.put_piece(&name, start, &piece)));
        std::mem::replace(&mut earlier, next).map_or(Ok(()), |commit| commit.wait())?;
        start += len;
        if len == 0 {
            return Ok(());
        }
    }
}

impl Store {
    pub fn node(&self) -> Result<String> {
        if let Some(id) = known_node(&self.folder) {
            return Ok(id);
        }
        let (mut random, path) = ([0; 8], self.folder.join("node"));
        openssl::rand::rand_bytes(&mut random)?;
        let _ = fs::remove_file(&path);
        files::create(&path, 0o600, format!("{}\n", text::hex(&random)).as_bytes()).map(|()| text::hex(&random))
    }

    /// Notes which ledger is in use; `None` is the embedded one.
    pub fn note_ledger(&self, shown: Option<&str>) -> Result<()> {
        if last_shared(&self.folder).as_deref() == shown {
            return Ok(());
        }
        let path = self.folder.join("shared");
        let _ = fs::remove_file(&path);
        shown.map_or_else(
            || files::sync_folder(&self.folder),
            |shown| files::create(&path, 0o600, format!("{shown}\n").as_bytes()),
        )
    }

    /// A copy of a body, as a file that has no name.
    pub(super) fn download(&self, name: &str, size: u64) -> Result<File> {
        let (mut file, mut start) = (tempfile::tempfile_in(&self.spool).on(Cause::FileCreate, &self.spool)?, 0);
        while start < size {
            let Some(piece) = self.ledger.read(|db| db.piece(name, start))?.filter(|piece| !piece.is_empty()) else {
                refuse!(FileRead, "the database lacks {name} from byte {start} on");
            };
            file.write_all(&piece).on(Cause::FileWrite, &self.spool)?;
            start += piece.len() as u64;
        }
        Ok(file)
    }

    /// Copies everything, and only then empties `from`; so after a failure it can run again. Says how
    /// many messages moved, and how many of them have another id now.
    pub fn move_ledger(&self, from: &Backend, to: &Backend) -> Result<(usize, usize)> {
        let (last, _) = from.readers.read(Db::extent)?;
        to.write(move |tx| tx.reserve_ids(last)).wait()?;
        let (mut after, mut moved, mut renumbered) = (0, 0, 0);
        loop {
            let page = from.readers.read(|db| db.copy_messages(after))?;
            let Some(end) = page.last().map(|message| message.id) else { break };
            for name in page.iter().filter_map(|message| message.archive_file()) {
                upload(to, name, &self.open_local_body(name)?)?;
            }
            let kept =
                to.write(move |tx| page.iter().map(|message| tx.paste_message(message)).collect::<Result<Vec<_>>>());
            let kept = kept.wait()?;
            (after, moved, renumbered) =
                (end, moved + kept.len(), renumbered + kept.iter().filter(|kept| !**kept).count());
            if moved.is_multiple_of(20_000) {
                log::ok!("DBCO", log::AGENT, "{moved} messages are copied");
            }
        }
        let others = from.readers.read(Db::copy_others)?;
        to.write(move |tx| others.iter().try_for_each(|row| tx.paste(row, 0))).wait()?;
        self.note_ledger(to.shown())?;
        from.write(Db::drop_everything).wait()?;
        let archive = self.folder.join("archive");
        fs::remove_dir_all(&archive).and_then(|()| fs::create_dir(&archive)).on(Cause::FileWrite, &archive)?;
        Ok((moved, renumbered))
    }
}
