//! What an Admin tells one agent. It is kept between calls, since it is dear to make and seldom changes.

use crate::{
    base::{fault::Result, text, workers::joined},
    cluster::control::orders::{Format, Orders},
    registry::Config,
    store::{self, Store},
};
use bytes::Bytes;
use jiff::Timestamp;
use std::sync::{Arc, Weak};
use tokio::task::spawn_blocking;

/// Orders as they are sent.
#[derive(Default)]
pub(super) struct PackedOrders {
    /// The configuration that they were made from.
    made_from: Weak<Config>,
    pub json: Bytes,
    pub digest: String,
}

impl PackedOrders {
    pub fn are_from(&self, config: &Arc<Config>) -> bool {
        Weak::ptr_eq(&self.made_from, &Arc::downgrade(config))
    }

    /// Without a server's name, they are the empty orders of an agent that has left the fleet.
    pub async fn make(config: Arc<Config>, server: Option<String>, format: Format) -> Result<PackedOrders> {
        joined(spawn_blocking(move || {
            let orders = match server.and_then(|name| config.servers.get(&name)) {
                Some(server) => Orders::new(&config, server, format)?,
                None => Orders::default(),
            };
            let json = serde_json::to_vec(&orders).unwrap_or_default();
            let digest = text::hex(&openssl::sha::sha256(&json));
            Ok(PackedOrders { made_from: Arc::downgrade(&config), json: json.into(), digest })
        }))
        .await
    }
}

/// The names of our ledger, by which a Transport tells Admins that share one from those that do not.
#[derive(Default)]
pub(super) struct LedgerNames {
    /// The database that they were read from, or `None` for the embedded one.
    database: Option<String>,
    names: Vec<String>,
}

impl LedgerNames {
    pub async fn get(&mut self, store: &Store) -> Result<Vec<String>> {
        let database = store.ledger.backend().shown().map(str::to_owned);
        if self.names.is_empty() || self.database != database {
            let fresh = store::new_uid(Timestamp::now())?;
            self.names = store.ledger.write(move |db| db.handovers().ledger_names(&fresh)).done().await?;
            self.database = database;
        }
        Ok(self.names.clone())
    }
}
