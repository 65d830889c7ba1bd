//! The tables that other programs may use too: pairs, keys, servers and routes.

use super::{Db, sql::params};
use crate::{base::fault::Result, model::PartnershipId};
use jiff::Timestamp;

/// The words of an `addpair`.
#[derive(Debug, Clone)]
pub struct PairRow {
    pub names: PartnershipId,
    pub protocol: String,
    pub url: Option<String>,
    pub mdn_url: Option<String>,
    pub notify_name: Option<String>,
    pub inbox: Option<String>,
    pub direction: String,
    pub options: String,
    pub is_privileged: bool,
}

#[derive(Debug, Clone)]
pub struct KeyRow {
    pub names: PartnershipId,
    pub usage: String,
    pub is_pending: bool,
    pub active_from: Timestamp,
    pub fingerprint: String,
    /// Both in PEM; the key is PKCS#8, and is stored only encrypted.
    pub certificate: String,
    pub private_key: Option<String>,
    /// Only a row that was read from Commerce Suite's tables has these.
    pub files: Option<KeyFileNames>,
}

/// Where a key was imported from.
#[derive(Debug, Clone)]
pub struct KeyFileNames {
    pub certificate: Option<String>,
    pub key: Option<String>,
}

/// The words of an `addroute`.
pub struct RouteRow {
    pub names: PartnershipId,
    pub condition: String,
    pub filter: String,
    pub destination: String,
}

/// The words of an `addserver`.
#[derive(Debug, Clone)]
pub struct ServerRow {
    pub name: String,
    pub group: u64,
    pub role: String,
    pub url: String,
    pub control_url: String,
    pub options: String,
}

/// The table `relationship`.
pub struct PairRows<'a> {
    db: &'a Db,
}

impl Db {
    pub fn pair_rows(&self) -> PairRows<'_> {
        PairRows { db: self }
    }
}

impl PairRows<'_> {
    pub fn put(&self, pair: &PairRow) -> Result<()> {
        let PairRow { names, protocol, url, mdn_url, notify_name, inbox, direction, options, is_privileged } = pair;
        self.db.run(
            "INSERT INTO relationship VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10) ON CONFLICT (sender, receiver, protocol) \
            DO UPDATE SET url = ?4, receipt_url = ?5, notify_name = ?6, inbox = ?7, direction = ?8, options = ?9, privileged = ?10",
            params![names.from, names.to, protocol, url, mdn_url, notify_name, inbox, direction, options, is_privileged],
        )
    }

    /// Without a protocol, both go. Says how many rows went.
    pub fn remove(&self, names: &PartnershipId, protocol: Option<&str>) -> Result<u64> {
        let sql = "DELETE FROM relationship WHERE sender = ?1 AND receiver = ?2 AND protocol = coalesce(?3, protocol)";
        self.db.change(sql, params![names.from, names.to, protocol])
    }

    pub fn all(&self) -> Result<Vec<PairRow>> {
        self.db.all("SELECT * FROM relationship ORDER BY sender, receiver, protocol", &[], |row| {
            Ok(PairRow {
                names: PartnershipId { from: row.get(0)?, to: row.get(1)? },
                protocol: row.get(2)?,
                url: row.get(3)?,
                mdn_url: row.get(4)?,
                notify_name: row.get(5)?,
                inbox: row.get(6)?,
                direction: row.get(7)?,
                options: row.get(8)?,
                is_privileged: row.get(9)?,
            })
        })
    }
}

/// The tables `certkey` and `keypair`.
pub struct KeyRows<'a> {
    db: &'a Db,
}

impl Db {
    pub fn key_rows(&self) -> KeyRows<'_> {
        KeyRows { db: self }
    }
}

impl KeyRows<'_> {
    /// With `replaces`, the pair's other keys of that usage and pending state go.
    pub fn put(&self, key: &KeyRow, replaces: bool) -> Result<()> {
        let KeyRow { names, usage, is_pending, active_from, fingerprint, certificate, private_key, .. } = key;
        let private_key = private_key.as_ref().map(|pem| self.db.encryption.encrypt_private_key(pem)).transpose()?;
        self.db.run(
            "INSERT INTO certkey VALUES (?1, ?2, ?3) \
            ON CONFLICT (fingerprint) DO UPDATE SET private_key = coalesce(excluded.private_key, certkey.private_key)",
            params![fingerprint, certificate, private_key],
        )?;
        self.db.run(
            "INSERT INTO keypair VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7) \
            ON CONFLICT (sender, receiver, usage, fingerprint) DO UPDATE SET pending = ?5, added = ?6, active_from = ?7",
            params![names.from, names.to, usage, fingerprint, is_pending, Timestamp::now(), active_from],
        )?;
        if replaces {
            let others = "DELETE FROM keypair WHERE sender = ?1 AND receiver = ?2 AND usage = ?3 AND pending = ?4 AND fingerprint <> ?5";
            self.db.run(others, params![names.from, names.to, usage, is_pending, fingerprint])?;
        }
        self.drop_unused_keys()
    }

    /// Drops the keys whose fingerprint starts so. Says how many went.
    pub fn remove(&self, names: &PartnershipId, usage: &str, is_pending: bool, start: &str) -> Result<u64> {
        let sql = "DELETE FROM keypair WHERE sender = ?1 AND receiver = ?2 AND usage = ?3 AND pending = ?4 \
            AND substr(fingerprint, 1, length(CAST(?5 AS TEXT))) = ?5";
        let count = self.db.change(sql, params![names.from, names.to, usage, is_pending, start])?;
        self.drop_unused_keys().map(|()| count)
    }

    fn drop_unused_keys(&self) -> Result<()> {
        self.db.run("DELETE FROM certkey WHERE fingerprint NOT IN (SELECT fingerprint FROM keypair)", &[])
    }

    /// Oldest first.
    pub fn all(&self) -> Result<Vec<KeyRow>> {
        let sql = "SELECT sender, receiver, usage, pending, fingerprint, certificate, private_key, active_from \
            FROM keypair JOIN certkey USING (fingerprint) ORDER BY added";
        self.db.all(sql, &[], |row| {
            Ok(KeyRow {
                names: PartnershipId { from: row.get(0)?, to: row.get(1)? },
                usage: row.get(2)?,
                is_pending: row.get(3)?,
                fingerprint: row.get(4)?,
                certificate: row.get(5)?,
                private_key: row.get::<Option<String>>(6)?.map(|pem| self.db.encryption.decrypt_private_key(pem)),
                active_from: row.get(7)?,
                files: None,
            })
        })
    }
}

/// The table `server`.
pub struct ServerRows<'a> {
    db: &'a Db,
}

impl Db {
    pub fn server_rows(&self) -> ServerRows<'_> {
        ServerRows { db: self }
    }
}

impl ServerRows<'_> {
    pub fn put(&self, ServerRow { name, group, role, url, control_url, options }: &ServerRow) -> Result<()> {
        self.db.run(
            "INSERT INTO server VALUES (?1, ?2, ?3, ?4, ?5, ?6) \
            ON CONFLICT (name) DO UPDATE SET peer_group = ?2, role = ?3, url = ?4, control_url = ?5, options = ?6",
            params![name, group, role, url, control_url, options],
        )
    }

    pub fn remove(&self, name: &str) -> Result<u64> {
        self.db.change("DELETE FROM server WHERE name = ?1", params![name])
    }

    pub fn all(&self) -> Result<Vec<ServerRow>> {
        self.db.all("SELECT * FROM server ORDER BY name", &[], |row| {
            Ok(ServerRow {
                name: row.get(0)?,
                group: row.get(1)?,
                role: row.get(2)?,
                url: row.get(3)?,
                control_url: row.get(4)?,
                options: row.get(5)?,
            })
        })
    }
}

/// The table `p2proute`.
pub struct RouteRows<'a> {
    db: &'a Db,
}

impl Db {
    pub fn route_rows(&self) -> RouteRows<'_> {
        RouteRows { db: self }
    }
}

impl RouteRows<'_> {
    pub fn put(&self, RouteRow { names, condition, filter, destination }: &RouteRow) -> Result<()> {
        let sql = "INSERT INTO p2proute SELECT ?1, ?2, ?3, ?4, ?5, coalesce(max(priority), 0) + 1 FROM p2proute WHERE true \
            ON CONFLICT (sender, receiver, condition, filter) DO UPDATE SET destination = ?5";
        self.db.run(sql, params![names.from, names.to, condition, filter, destination])
    }

    /// The one with that condition and filter, or all of the pair's. Says how many went.
    pub fn remove(&self, names: &PartnershipId, which: Option<(&str, &str)>) -> Result<u64> {
        let sql = "DELETE FROM p2proute WHERE sender = ?1 AND receiver = ?2 AND condition = coalesce(?3, condition) AND filter = coalesce(?4, filter)";
        let (condition, filter) = which.unzip();
        self.db.change(sql, params![names.from, names.to, condition, filter])
    }

    pub fn all(&self) -> Result<Vec<RouteRow>> {
        self.db.all("SELECT * FROM p2proute ORDER BY priority, sender, receiver, condition, filter", &[], |row| {
            Ok(RouteRow {
                names: PartnershipId { from: row.get(0)?, to: row.get(1)? },
                condition: row.get(2)?,
                filter: row.get(3)?,
                destination: row.get(4)?,
            })
        })
    }
}
