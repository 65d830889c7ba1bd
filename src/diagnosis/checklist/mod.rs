//! The security checklist of `docs/security.md`, as far as a configuration and its ledger show it.

mod console;
mod storage;
mod wire;

use crate::{
    base::fault::Result,
    model::{Listen, SendOrder},
    registry::Config,
    store::ledger::Db,
};

/// What the checklist is held against.
pub struct Site<'a> {
    pub config: &'a Config,
    pub listeners: &'a [Listen],
    pub repeating_sends: &'a [SendOrder],
    /// An `adduser` in the file has its password written out.
    pub has_written_user_password: bool,
    /// It sends or hears beacons.
    pub has_beacons: bool,
    pub shares_ledger: bool,
    /// `None` if the ledger cannot be read.
    pub credentials: Option<Credentials>,
}

/// What the ledger has of those who may use the web console.
#[derive(Default)]
pub struct Credentials {
    pub has_local_users: bool,
    pub tokens_without_expiry: Vec<String>,
}

impl Credentials {
    pub fn read(db: &Db) -> Result<Credentials> {
        let lasting_tokens = db.tokens().all()?.into_iter().filter(|token| token.expires.is_none());
        Ok(Credentials {
            has_local_users: !db.users().all()?.is_empty(),
            tokens_without_expiry: lasting_tokens.map(|token| token.name).collect(),
        })
    }
}

#[derive(Debug, PartialEq)]
pub enum Finding {
    Met,
    /// The site has nothing that the item is about.
    NotApplicable,
    /// Each gap says what is wrong, and what to do.
    Open(Vec<String>),
}

impl Finding {
    fn from_gaps(gaps: impl IntoIterator<Item = String>) -> Finding {
        let gaps = Vec::from_iter(gaps);
        if gaps.is_empty() { Finding::Met } else { Finding::Open(gaps) }
    }

    fn open(gap: &str) -> Finding {
        Finding::Open(vec![gap.to_owned()])
    }
}

pub struct Item {
    /// As `docs/security.md` and `check --accept=` have it.
    pub name: &'static str,
    pub demand: &'static str,
    pub examine: fn(&Site) -> Finding,
}

#[rustfmt::skip]
pub const ITEMS: &[Item] = &[
    Item { name: "signatures", demand: "Partners must sign their messages.", examine: wire::signatures },
    Item { name: "encryption", demand: "No document or login travels in the clear.", examine: wire::encryption },
    Item { name: "receipts", demand: "Every send is signed, and asks for a signed receipt.", examine: wire::receipts },
    Item { name: "algorithms", demand: "No weak algorithm, key or TLS version is in use.", examine: wire::algorithms },
    Item { name: "revocation", demand: "Certificates are checked for revocation.", examine: wire::revocation },
    Item { name: "proxies", demand: "Only named proxies may give a client's address.", examine: wire::proxies },
    Item { name: "cluster", demand: "Nodes prove themselves to each other.", examine: wire::cluster },
    Item { name: "storage-key", demand: "What the agent stores is encrypted.", examine: storage::storage_key },
    Item { name: "secrets", demand: "No secret is written out in the configuration.", examine: storage::secrets },
    Item { name: "files", demand: "Other users cannot read keys and secrets.", examine: storage::files },
    Item { name: "work-orders", demand: "Work orders have limited rights.", examine: storage::work_orders },
    Item { name: "console-tls", demand: "The web console has TLS, or is on loopback.", examine: console::tls },
    Item { name: "second-factor", demand: "A password alone logs nobody in.", examine: console::second_factor },
    Item { name: "tokens", demand: "Every API token has a name and expires.", examine: console::tokens },
    Item { name: "alerts", demand: "Somebody is told of trouble.", examine: console::alerts },
];

/// The first few of many names.
fn some_of(names: impl IntoIterator<Item = impl ToString>) -> Option<String> {
    const MOST_SHOWN: usize = 5;

    let mut names: Vec<_> = names.into_iter().map(|name| name.to_string()).collect();
    names.dedup();
    let shown = names.get(..MOST_SHOWN).unwrap_or(&names).join(", ");
    match names.len() {
        0 => None,
        count if count > MOST_SHOWN => Some(format!("{shown} and {} more", count - MOST_SHOWN)),
        _ => Some(shown),
    }
}

#[cfg(test)]
mod tests {
    use super::ITEMS;

    #[test]
    fn the_manual_has_the_same_list() {
        let manual = include_str!("../../../docs/security.md");
        let rows = manual.split("## Checklist").nth(1).unwrap().lines().filter(|line| line.starts_with("| `"));
        let documented: Vec<_> = rows.map(|row| row.split(" | ").take(2).collect::<Vec<_>>().join(" ")).collect();

        let ours: Vec<_> = ITEMS.iter().map(|item| format!("| `{}` {}", item.name, item.demand)).collect();
        assert_eq!(documented, ours);
    }
}
