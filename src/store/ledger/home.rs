//! Following a home that has been moved. The ledger names files by their whole paths.

use super::{Db, sql::params};
use crate::{base::fault::Result, store::files::FileIdentity};
use std::path::{Path, PathBuf};

struct Move<'a> {
    from: &'a Path,
    to: &'a Path,
}

impl Move<'_> {
    /// `None` for a path outside the home.
    fn apply(&self, path: &Path) -> Option<PathBuf> {
        Some(self.to.join(path.strip_prefix(self.from).ok()?))
    }

    /// How a path inside the home starts, before and after, where `lead` stands in front of it.
    fn starts(&self, lead: &str) -> [String; 2] {
        [self.from, self.to].map(|home| format!("{lead}{}/", home.display()))
    }

    /// How a path inside the home starts where it is a string in JSON, before and after.
    fn starts_in_json(&self) -> [String; 2] {
        self.starts("").map(|start| serde_json::json!(start).to_string().trim_end_matches('"').to_owned())
    }
}

fn without_inode(key: &str) -> String {
    format!("moved {}", key.split_once(' ').map_or(key, |(_, rest)| rest))
}

/// Where this node's home is, and the paths inside it.
pub struct Home<'a> {
    db: &'a Db,
}

impl Db {
    pub fn home(&self) -> Home<'_> {
        Home { db: self }
    }
}

impl Home<'_> {
    /// Notes where this node's home is. If it was elsewhere, the paths inside it follow, and its old place is given.
    pub fn settle_in(&self, home: &Path) -> Result<Option<PathBuf>> {
        let earlier: Option<PathBuf> =
            self.db.scalar("SELECT path FROM home WHERE node = ?1", params![self.db.node])?;
        if earlier.as_deref() == Some(home) {
            return Ok(None);
        }
        let sql = "INSERT INTO home VALUES (?1, ?2) ON CONFLICT (node) DO UPDATE SET path = ?2";
        self.db.run(sql, params![self.db.node, home])?;

        if let Some(from) = &earlier {
            let moved = Move { from, to: home };
            self.move_claims(&moved)?;
            self.move_folders(&moved)?;
            self.move_deliveries(&moved)?;
            self.move_message_files(&moved)?;
            self.loosen_order_files()?;
        }
        Ok(earlier)
    }

    fn move_claims(&self, moved: &Move) -> Result<()> {
        let sql = "SELECT message, path FROM claim WHERE node = ?1 AND message > ?2 ORDER BY message LIMIT 1000";
        let mut after = 0;
        loop {
            let claims: Vec<(i64, PathBuf)> =
                self.db.all(sql, params![self.db.node, after], |row| Ok((row.get(0)?, row.get(1)?)))?;
            let Some((last, _)) = claims.last() else { return Ok(()) };
            after = *last;

            for (message, path) in &claims {
                if let Some(path) = moved.apply(path) {
                    self.db.run("UPDATE claim SET path = ?2 WHERE message = ?1", params![message, path])?;
                }
            }
        }
    }

    fn move_folders(&self, moved: &Move) -> Result<()> {
        // The old rows stay, since other nodes may use them.
        let suffixes: Vec<(PathBuf, String)> =
            self.db.all("SELECT outbox, suffix FROM sent_suffix", &[], |row| Ok((row.get(0)?, row.get(1)?)))?;
        for (outbox, suffix) in suffixes {
            if let Some(outbox) = moved.apply(&outbox) {
                self.db.sent_suffixes().add(&outbox, &suffix)?;
            }
        }

        for stage in self.db.stage_folders().own()? {
            if let Some(new) = moved.apply(&stage) {
                self.db.stage_folders().remove(&stage)?;
                self.db.stage_folders().add(&new)?;
            }
        }
        Ok(())
    }

    fn move_deliveries(&self, moved: &Move) -> Result<()> {
        for lead in ["run:", "file://"] {
            let [old, new] = moved.starts(lead);
            let sql = "UPDATE delivery SET place = replace(place, ?1, ?2) WHERE node = ?3";
            self.db.run(sql, params![old, new, self.db.node])?;
        }
        let [old, new] = moved.starts_in_json();
        self.db
            .run("UPDATE delivery SET facts = replace(facts, ?1, ?2) WHERE node = ?3", params![old, new, self.db.node])
    }

    /// A work order that a crash cut short is known by its inode, which a copy of the home does not keep.
    fn loosen_order_files(&self) -> Result<()> {
        let sql = "SELECT DISTINCT work_order FROM order_step WHERE work_order >= '0' AND work_order < ':'";
        for key in self.db.all(sql, &[], |row| row.get::<String>(0))? {
            let sql = "UPDATE order_step SET work_order = ?2 WHERE work_order = ?1 \
                AND NOT EXISTS (SELECT 1 FROM order_step WHERE work_order = ?2)";
            self.db.run(sql, params![key, without_inode(&key)])?;
        }
        Ok(())
    }

    /// What the sends of a work-order file are recorded under.
    pub fn key_of_order_file(&self, path: &Path, identity: &FileIdentity) -> Result<String> {
        let key = format!("{} {} {}", identity.file, identity.version, path.file_name().unwrap_or_default().display());
        let before_the_move = without_inode(&key);
        let was_cut_short =
            self.db.exists("SELECT 1 FROM order_step WHERE work_order = ?1", params![before_the_move])?;
        Ok(if was_cut_short { before_the_move } else { key })
    }

    /// Messages belong to no node, so their paths stay while another node has its home at the old place.
    fn move_message_files(&self, moved: &Move) -> Result<()> {
        if self.db.exists("SELECT 1 FROM home WHERE path = ?1", params![moved.from])? {
            return Ok(());
        }
        let [old, new] = moved.starts_in_json();
        let sql = "UPDATE message SET files = replace(files, ?1, ?2) WHERE files <> replace(files, ?1, ?2)";
        self.db.run(sql, params![old, new])
    }
}
