//! How the exchange with one partner is going.

use super::{Db, sql::params};
use crate::{
    base::fault::Result,
    model::{PartnershipId, SealedWith, settings::StoredOverrides},
};
use jiff::Timestamp;

#[derive(Debug, Clone, Default)]
pub struct Activity {
    pub last_received: Option<Timestamp>,
    /// When a send last got through.
    pub last_sent: Option<Timestamp>,
    /// The sends that wait for an attempt, or are in one.
    pub queued: u64,
    /// The newest send that has been tried did not get through, or the partner's newest message was rejected.
    pub is_failing: bool,
}

impl Db {
    /// The settings of those sends that are queued or have failed, and that take a secret from a file.
    pub fn open_sends_settings_with_secret_files(&self) -> Result<Vec<StoredOverrides>> {
        let names_a_file = r#"terms LIKE '%{"file":%'"#;
        let sql = format!(
            "SELECT terms FROM message WHERE id IN (SELECT message FROM job) AND {names_a_file} \
            UNION SELECT terms FROM message WHERE error IS NOT NULL AND {names_a_file}"
        );
        self.all(&sql, &[], |row| Ok(row.json::<SealedWith>(0)?.settings))
    }

    /// `names` are ours, then the partner's. The partner's name picks the rows, since ours is in all of them.
    pub fn activity_with(&self, names: &PartnershipId) -> Result<Activity> {
        let newest = |column: &str, index: &str, rows: &str, condition: &str| {
            let table = self.indexed("message", index);
            format!("(SELECT {column} FROM {table} WHERE {rows} AND {condition} ORDER BY id DESC LIMIT 1)")
        };
        let inbound =
            |column, condition| newest(column, "message_by_sender", "sender = ?2 AND receiver = ?1", condition);
        let outbound =
            |column, condition| newest(column, "message_by_receiver", "receiver = ?2 AND sender = ?1", condition);

        let columns = [
            inbound("created", "state = 'received'"),
            outbound("updated", "state IN ('sent', 'delivered')"),
            "(SELECT count(*) FROM job WHERE kind = 'send' AND sender = ?1 AND receiver = ?2)".to_owned(),
            inbound("state", "direction = 'in'"),
            outbound(
                "state",
                "direction = 'out' AND state <> 'cancelled' AND (error IS NOT NULL OR state NOT IN ('queued', 'sending'))",
            ),
        ];

        let found = self.one(&format!("SELECT {}", columns.join(", ")), params![names.from, names.to], |row| {
            let last_inbound: Option<String> = row.get(3)?;
            let last_outbound: Option<String> = row.get(4)?;
            Ok(Activity {
                last_received: row.get(0)?,
                last_sent: row.get(1)?,
                queued: row.get(2)?,
                is_failing: last_inbound.as_deref() == Some("rejected")
                    || matches!(last_outbound.as_deref(), Some("queued" | "sending" | "failed" | "unconfirmed")),
            })
        })?;
        Ok(found.unwrap_or_default())
    }
}
