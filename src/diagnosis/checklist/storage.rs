//! The items about what lies on this machine, and who else can reach it there.

use super::{Finding, Site, some_of};
use crate::{
    model::{
        Provenance,
        settings::{Given, OrderRights, Setting},
    },
    registry::risks,
};
use std::{
    collections::BTreeSet,
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
};

const READABLE_BY_OTHERS: u32 = 0o004;
const WRITABLE_BY_OTHERS: u32 = 0o002;

impl Site<'_> {
    /// The options of `set` and of the pairs, which the console and the API can give too.
    fn settings(&self) -> impl Iterator<Item = &Given> {
        let of_pairs = self.config.pairs().flat_map(|pair| pair.overrides.iter());
        self.config.overrides.iter().chain(of_pairs)
    }

    /// The options of the listeners, the fleet's members and the repeating sends. They are all the file's or a table's.
    fn options_of_services(&self) -> impl Iterator<Item = &Given> {
        let of_listeners = self.listeners.iter().flat_map(|listen| listen.overrides.iter());
        let of_servers = self.config.servers.values().flat_map(|server| server.overrides.iter());
        let of_sends = self.repeating_sends.iter().flat_map(|order| order.overrides.iter());
        of_listeners.chain(of_servers).chain(of_sends)
    }

    fn has_written_key_password(&self) -> bool {
        let mut passwords = self.config.keys.iter().filter_map(|(.., key)| key.read_from.as_ref()?.password.as_ref());
        passwords.any(|password| !password.is_reference())
    }
}

pub fn storage_key(site: &Site) -> Finding {
    let Some(key) = &site.config.settings().storage.key else {
        return Finding::open("a copy of state/ or of the database gives away every document; add set --storage-key=");
    };

    let mut gaps = Vec::new();
    if key.is_guessable() {
        gaps.push("the key is short enough to guess; change it with rekey".to_owned());
    }
    if risks::has_storage_key_in_state(site.config) {
        gaps.push("the key's file is in state/, so a copy of that folder opens itself; move it out".to_owned());
    }
    Finding::from_gaps(gaps)
}

pub fn secrets(site: &Site) -> Finding {
    // What the console and the API have given is encrypted in the ledger.
    let is_in_plain_text = |given: &&Given| matches!(given.provenance, Provenance::File { .. } | Provenance::Table);
    let given = site.settings().filter(is_in_plain_text).chain(site.options_of_services());
    let written = given.filter(|given| given.has_secret_written_out());
    let mut options: BTreeSet<_> = written.map(|given| site.config.wording.option(given)).collect();
    if site.has_written_key_password() {
        options.insert("importkey");
    }
    if site.has_written_user_password {
        options.insert("adduser");
    }

    let pairs = site.config.pairs().filter(|pair| pair.url.as_ref().is_some_and(|url| url.password().is_some()));
    let gaps = [
        some_of(options).map(|options| format!("give the secret of {options} as env:NAME or file:PATH")),
        some_of(pairs.map(|pair| &pair.names))
            .map(|pairs| format!("the URL of {pairs} has a password; give it as --user= and --password=file:PATH")),
    ];
    Finding::from_gaps(gaps.into_iter().flatten())
}

pub fn files(site: &Site) -> Finding {
    let config = site.config;
    let private_keys = config.keys.iter().filter_map(|(.., key)| key.private_file());
    let tls_keys = site.settings().chain(site.options_of_services()).filter_map(Given::tls_key_file);
    let ssh_keys = site.settings().chain(site.options_of_services()).filter_map(|given| match given.setting() {
        Some(Setting::SshKey(path)) => Some(path.as_path()),
        _ => None,
    });

    let mut private: BTreeSet<PathBuf> = private_keys.chain(tls_keys).chain(ssh_keys).map(Path::to_owned).collect();
    private.extend(config.private_files.iter().cloned());
    private.insert(config.state_folder());

    let exposed = private.iter().filter(|path| has_mode(path, READABLE_BY_OTHERS | WRITABLE_BY_OTHERS));
    let exposed = some_of(exposed.map(|path| config.show_path(path)));
    Finding::from_gaps(exposed.map(|paths| format!("any user can read or change {paths}; run chmod o-rwx on each")))
}

pub fn work_orders(site: &Site) -> Finding {
    if site.config.order_place().is_none() {
        return Finding::NotApplicable;
    }
    let settings = &site.config.settings().work_orders;

    let mut gaps = Vec::new();
    if settings.rights == OrderRights::All {
        gaps.push("a work order can change settings; add set --order-rights=send or partners".to_owned());
    }
    if settings.send_roots.is_empty() {
        gaps.push("a work order can send any file but the agent's own; add set --send-root=DIR".to_owned());
    }
    if settings.send_roots.iter().any(|root| root.parent().is_none()) {
        gaps.push("--send-root=/ limits nothing; name only the folders that hold documents".to_owned());
    }
    if let Some(folder) = site.config.order_folder().filter(|folder| has_mode(folder, WRITABLE_BY_OTHERS)) {
        gaps.push(format!(
            "any user can put a work order into {}; run chmod o-w on it",
            site.config.show_path(&folder)
        ));
    }
    Finding::from_gaps(gaps)
}

fn has_mode(path: &Path, any_of: u32) -> bool {
    path.metadata().is_ok_and(|metadata| metadata.permissions().mode() & any_of != 0)
}
