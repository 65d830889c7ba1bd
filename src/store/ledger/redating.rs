//! Spreads the messages of a demo over the days that they stand for.
//!
//! Only `demo --web` does this, to the home that it has just made, while no agent runs there. No command, option or
//! route leads here. The totals and the misses are not made up: they are cleared, and the agent's bookkeeper works
//! them out again from the new dates.

use super::{Db, Operation, sql::params};
use crate::{base::fault::Result, store::uid_prefix};
use jiff::{SignedDuration, Timestamp};

const BOOKS: [&str; 5] = ["movement", "total", "watch", "awaited_order", "miss"];

const ENDS_OF_MESSAGES: &str = "INSERT INTO movement (at, message, happening, envelope) \
    SELECT coalesce(passed, created), id, CASE WHEN error IS NULL THEN 'passed' ELSE 'failed' END, 0 FROM message";

const ANSWERS: &str = "INSERT INTO movement (at, message, happening, envelope) \
    SELECT reply.created, envelope.message, 'acknowledged', position \
    FROM envelope JOIN message AS reply ON reply.id = envelope.answer";

/// The messages from one true moment on, until the next scene, stand for those of an earlier moment.
pub struct Scene {
    pub played: Timestamp,
    pub stands_for: Timestamp,
}

/// The scenes are in the order of their times, and all their messages have ended.
pub struct Redating(pub Vec<Scene>);

impl Redating {
    fn shift_at(&self, moment: Timestamp) -> SignedDuration {
        let scene = self.0.iter().rfind(|scene| scene.played.as_millisecond() <= moment.as_millisecond());
        scene.map_or(SignedDuration::ZERO, |scene| scene.stands_for.duration_since(scene.played))
    }

    fn move_message(&self, db: &Db, id: i64, created: Timestamp) -> Result<()> {
        let shift = self.shift_at(created);
        let prefix = uid_prefix(created + shift);
        let milliseconds = shift.as_millis() as i64;

        db.run(
            "UPDATE message SET created = created + ?2, updated = updated + ?2, passed = passed + ?2, \
            uid = ?3 || substr(uid, length(?3) + 1) WHERE id = ?1",
            params![id, milliseconds, prefix],
        )?;
        db.run(
            "UPDATE attempt SET began = began + ?2, ended = ended + ?2 WHERE message = ?1",
            params![id, milliseconds],
        )
    }
}

impl Operation for Redating {
    type Output = ();

    fn apply(self, db: &Db) -> Result<()> {
        let Some(first) = self.0.first() else { return Ok(()) };

        let messages = db.all("SELECT id, created FROM message", &[], |row| Ok((row.get(0)?, row.get(1)?)))?;
        for (id, created) in messages {
            self.move_message(db, id, created)?;
        }

        for table in BOOKS {
            db.run(&format!("DELETE FROM {table}"), &[])?;
        }
        db.run("UPDATE expectation SET added = ?1", params![first.stands_for])?;
        db.run(ENDS_OF_MESSAGES, &[])?;
        db.run(ANSWERS, &[])
    }
}
