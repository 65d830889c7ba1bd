//! What `check` says beyond the errors of commands: the folders, the inboxes that nodes must share, and risks.

use super::plan::Planner;
use crate::{
    base::fault::{Fault, Result},
    cluster::storage_keys::common_secrets,
    diagnosis::checklist::{Credentials, Site},
    keys::token,
    model::{Duty, Service},
    net::tls::TlsFiles,
    places::inbox::stage_of,
    protocol::x509::PrivateKey,
    registry::risks,
    store::{
        address,
        ledger::Db,
        shared::{self, known_node},
    },
};

pub const INBOXES_TESTED: usize = 100;

impl Planner {
    /// What would go wrong with the folders and files that the settings name. Creates nothing.
    pub fn check_places(&self) -> Vec<String> {
        let config = &self.config();
        let inboxes = config.inboxes().into_iter().map(Some);
        let folders = [
            config.error_folder(),
            config.log_folder(),
            config.notice_folder(),
            config.order_folder(),
            config.mdn_folder(),
            config.recycle_folder(),
            Some(config.state_folder()),
        ];
        let unusable = |folder: std::path::PathBuf| {
            let nearest = folder.ancestors().find(|known| known.exists())?;
            let error = rustix::fs::access(nearest.join("."), rustix::fs::Access::WRITE_OK).err()?;
            Some(format!("the folder {} cannot be written: {error}", config.show_path(&folder)))
        };
        let mut problems: Vec<_> = inboxes
            .chain(folders)
            .flatten()
            .collect::<std::collections::BTreeSet<_>>()
            .into_iter()
            .filter_map(unusable)
            .collect();
        problems.extend(risks::check_send_roots(config, &config.overrides).err().map(|fault| fault.text));
        for pair in config.pairs().filter(|pair| pair.direction != crate::model::Direction::In) {
            if let Some(address) = pair.sftp_address() {
                let server = crate::net::sftp::Server::new(&address, &config.settings_for(Some(pair), None));
                let faults = [
                    server.and_then(|server| server.check_key()),
                    config.refuse_as2_options(pair, &Default::default()),
                ];
                problems.extend(
                    faults.into_iter().filter_map(Result::err).map(|fault| format!("pair {}: {fault}", pair.names)),
                );
                continue;
            }
            let route = config
                .endpoint(pair, None)
                .ok()
                .map(|endpoint| crate::net::client::Route::to(&endpoint, &config.settings_for(Some(pair), None)));
            let has_files = |route: &crate::net::client::Route| route.tls != Default::default();
            let checked = route.map(|route| {
                route.and_then(|route| if has_files(&route) { route.tls.connector(config).map(drop) } else { Ok(()) })
            });
            problems.extend(checked.and_then(Result::err).map(|fault| format!("pair {}: {fault}", pair.names)));
        }
        problems
    }

    /// Logs in to each token, and looks for its keys.
    pub fn check_tokens(&self) -> Vec<String> {
        let config = &self.config();
        let of_listeners = self.plan.listeners.iter().map(|listen| TlsFiles::server(&listen.overrides.over_defaults()));
        let of_pairs = config.pairs().filter_map(|pair| {
            let endpoint = config.endpoint(pair, None).ok()?;
            Some(TlsFiles::client(config.settings(), &endpoint.credential().tls))
        });
        let mut for_tls: Vec<_> = of_listeners.chain(of_pairs).collect();
        for_tls.dedup();

        let for_as2 = token::keys_in_use().into_iter().map(|key| key.check_available().map_err(Fault::from));
        let checked = for_as2.chain(for_tls.iter().map(|files| files.check_token(config)));
        let problems: std::collections::BTreeSet<_> = checked.filter_map(|checked| Some(checked.err()?.text)).collect();

        let feeds_transports = config.servers.values().any(|server| server.role == Service::Transport);
        let for_fleet = config.keys.iter().filter(|_| config.is_admin() && feeds_transports && !config.protects_data());
        let stuck = for_fleet.filter_map(|(.., key)| key.check_can_go_to_fleet().err()).take(1);
        problems.into_iter().chain(stuck.map(|fault| fault.text)).collect()
    }

    /// Each running node has a stage in each of its inboxes, which must be in sight from here.
    pub fn check_sharing(&self) -> Vec<String> {
        let own = known_node(&self.config().state_folder());
        let unshared = |db: &Db| -> Result<Vec<String>> {
            let mut problems = Vec::new();
            let nodes = db.nodes().all()?;
            for node in nodes.iter().filter(|node| node.is_alive && Some(&node.id) != own.as_ref()) {
                let theirs = db.stage_folders().of(&node.id)?;
                let inboxes = self.config().inboxes().into_iter().take(INBOXES_TESTED).filter(|_| !theirs.is_empty());
                let is_shared = |inbox: &std::path::PathBuf| {
                    let stage = inbox.join(stage_of(&node.id));
                    stage.is_dir() && theirs.contains(&stage)
                };
                problems.extend(inboxes.filter(|inbox| !is_shared(inbox)).map(|inbox| {
                    format!(
                        "the inbox {} is not shared with node {} ({}) at that path; a document that one of them stores as it dies reaches an inbox only when it is back",
                        inbox.display(), node.name, node.id
                    )
                }));
            }
            Ok(problems)
        };
        let found = self.ledger.as_ref().filter(|_| self.is_shared).map(|ledger| ledger.read(unshared));
        found.map_or_else(Vec::new, |found| found.unwrap_or_else(|fault| vec![fault.text]))
    }

    /// Gives `review` what the security checklist is held against.
    pub fn with_site<T>(&self, review: impl FnOnce(&Site) -> T) -> T {
        let credentials = match &self.ledger {
            Some(ledger) => ledger.read(Credentials::read).ok(),
            None if self.is_shared => None,
            None => Some(Credentials::default()),
        };
        let mut passwords = self.plan.users.iter().filter_map(|user| user.password.as_ref());

        review(&Site {
            config: &self.config(),
            listeners: &self.plan.listeners,
            repeating_sends: &self.plan.repeating,
            has_written_user_password: passwords.any(|password| !password.is_reference()),
            has_beacons: !self.plan.duties.is_empty(),
            shares_ledger: self.is_shared,
            credentials,
        })
    }

    pub fn cluster_risks(&self) -> Vec<String> {
        let config = &self.config();
        let settings = config.settings();
        let has_duty = |wanted| self.plan.duties.iter().any(|start| start.duty == wanted);
        let listens = |wanted| self.plan.listeners.iter().any(|listen| listen.service == wanted);
        let is_short = |secret: Option<&crate::model::Secret>| secret.is_some_and(|secret| secret.is_guessable());
        let checks = [
            (
                has_duty(Duty::Beacon) && listens(Service::Transport) && !self.is_shared,
                "Transports that share neither a database nor an Admin cannot see each other's duplicates; a request that a Router replays may be delivered twice. Use dbconnect",
            ),
            (
                config.cluster_secret().is_none()
                    && self.plan.listeners.iter().any(|listen| listen.service == Service::Control),
                "without --cluster-secret the control port is for loopback only, and any user of this machine can give it orders",
            ),
            (
                config.protects_data()
                    && config.pairs().any(|pair| {
                        pair.url.is_some()
                            && pair.direction != crate::model::Direction::In
                            && !config.settings_for(Some(pair), None).sealing.encrypt
                    }),
                "under --dap, a pair without -e can send only where the send adds it",
            ),
            (
                listens(Service::Router) && !has_duty(Duty::Router),
                "a Router listens but hears no beacons, so it answers 503; add start router",
            ),
            (
                has_duty(Duty::Router) && !listens(Service::Router),
                "a Router hears beacons but takes no requests; add start rhttp://ADDR:PORT",
            ),
            (
                self.is_shared
                    && !address::is_local(&config.settings().database)
                    && !address::is_verified(&config.settings().database),
                "the database's certificate is not checked, and documents travel there; add --db-ca= or --db-tls=verify",
            ),
            (
                (settings.database.driver.is_some() || settings.database.odbc.is_some()) && !self.has_connected,
                "a database is named, but without dbconnect the ledger stays state/ledger.db",
            ),
            (
                is_short(settings.cluster.secret.as_ref()) || is_short(settings.keys.secret.as_ref()),
                "a short --cluster-secret or --key-secret can be guessed offline; use 16 or more random characters",
            ),
            (
                is_short(settings.storage.key.as_ref()),
                "a short --storage-key can be guessed offline; change it with rekey, to 16 or more random characters",
            ),
            (
                risks::has_storage_key_in_state(config),
                "the file of --storage-key is in state/, so a copy of that folder opens itself; move it out",
            ),
            (
                self.is_shared && settings.storage.key.is_none() && common_secrets(settings).is_empty(),
                "a password that is given to a send, a webhook or addpartner can be read only by the node that stored it; give all nodes the same --storage-key or --cluster-secret",
            ),
        ];
        let forgotten = shared::last_shared(&config.state_folder()).filter(|_| !self.has_connected);
        let risks = checks.into_iter().filter(|(applies, _)| *applies).map(|(_, risk)| risk.to_owned());
        risks.chain(forgotten.as_deref().map(shared::left_behind)).collect()
    }
}
