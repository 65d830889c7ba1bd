//! Reading a file of commands without acting on it, for `check` and `reload`.

use super::{
    rights,
    scripts::{MAX_BATCH_DEPTH, batch_statements},
    sending,
};
use crate::model::Secret;
use crate::model::settings::Key;
use crate::{
    base::fault::{Result, refuse},
    inbound,
    language::{
        self, Change, Command,
        script::{self, Mistake, Statement},
    },
    model::{Duty, Listen, Provenance, SendOrder, Table, settings::Overrides},
    outbound,
    registry::{Config, Registry, tables as rows},
    store::ledger::{Backend, Readers},
};
use std::path::{Path, PathBuf};

pub struct Problem {
    /// For the log.
    pub line: String,
    /// With the command shown and its offending word marked.
    pub explained: String,
}

impl Problem {
    pub fn new(file: &str, statement: &Statement, mistake: &Mistake) -> Problem {
        let command = statement.shown_words().into_iter().next().unwrap_or_default();
        Problem {
            line: format!("{file}:{}: {command}: {}", statement.line_of(mistake), mistake.fault),
            explained: statement.explain(Some(file), mistake),
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Purpose {
    Reload,
    CheckConfiguration,
    CheckWorkOrder,
}

/// Where `get` commands read.
pub enum Source {
    Running(std::sync::Arc<Backend>),
    Own(Readers),
}

impl Source {
    pub fn readers(&self) -> &Readers {
        match self {
            Source::Running(backend) => &backend.readers,
            Source::Own(readers) => readers,
        }
    }
}

pub struct ConfigPlan {
    purpose: Purpose,
    pub registry: Registry,
    pub listeners: Vec<Listen>,
    pub duties: Vec<(Duty, Overrides)>,
    pub(super) ledger: Option<Source>,
    pub(super) is_shared: bool,
    pub(super) has_connected: bool,
    /// What `insert` commands would have put there by now.
    inserted: Vec<crate::registry::Prepared>,
    pub repeating: Vec<SendOrder>,
    pub(super) users: Vec<(String, crate::model::Role, Option<Secret>)>,
    /// Where saved edits overrule the file, or no longer apply.
    pub conflicts: Vec<String>,
    pub errors: Vec<Problem>,
    pub warnings: Vec<String>,
    pub commands: usize,
    /// Files that `exportkey` would have written by now.
    exported: Vec<PathBuf>,
}

impl ConfigPlan {
    fn new(file: &Path, purpose: Purpose, ledger: Option<Source>) -> Result<ConfigPlan> {
        let registry = Registry::new(file.parent().unwrap_or(file).to_owned(), &language::OptionWords);
        let mut reading = ConfigPlan {
            purpose,
            registry,
            listeners: Vec::new(),
            duties: Vec::new(),
            ledger,
            is_shared: false,
            has_connected: false,
            inserted: Vec::new(),
            repeating: Vec::new(),
            users: Vec::new(),
            conflicts: Vec::new(),
            errors: Vec::new(),
            warnings: Vec::new(),
            commands: 0,
            exported: Vec::new(),
        };
        reading.read(file, 0)?;
        reading.apply_edits()?;
        reading.conflicts.extend(reading.registry.conflicts().iter().map(ToString::to_string));
        Ok(reading)
    }

    pub fn config(&self) -> std::sync::Arc<Config> {
        self.registry.get()
    }

    /// Lays the saved edits that are new over what the file has given so far.
    fn apply_edits(&mut self) -> Result<()> {
        let Some(ledger) = &self.ledger else { return Ok(()) };
        let read =
            |db: &crate::store::ledger::Db| if db.has_schema()? { self.registry.load_new_saved(db) } else { Ok(None) };

        match ledger.readers().read(read) {
            Err(fault) if self.purpose != Purpose::Reload => {
                let warning = format!("the web console's changes are not checked: {}", fault.text);
                self.warnings.extend(Some(warning).filter(|warning| !self.warnings.contains(warning)));
            }
            troubles => self.conflicts.extend(troubles?.into_iter().flatten().map(|trouble| trouble.to_string())),
        }
        Ok(())
    }

    pub fn for_reload(file: &Path, ledger: std::sync::Arc<Backend>) -> Result<ConfigPlan> {
        ConfigPlan::new(file, Purpose::Reload, Some(Source::Running(ledger)))
    }

    pub fn for_check(file: &Path) -> Result<ConfigPlan> {
        // SQLite would take an emptied ledger for a new one, and delete its log.
        let state = file.with_file_name("state");
        let is_sound = crate::store::check_ledger_present(&state).is_ok();
        let embedded = Some(state.join("ledger.db")).filter(|path| is_sound && path.exists());
        ConfigPlan::new(file, Purpose::CheckConfiguration, embedded.map(|path| Source::Own(Readers::of_file(&path))))
    }

    /// Reads a work order on top of the configuration.
    pub fn add_work_order(&mut self, file: &Path) -> Result<()> {
        self.purpose = Purpose::CheckWorkOrder;
        self.read(file, 0)
    }

    fn read(&mut self, path: &Path, depth: usize) -> Result<()> {
        if depth >= MAX_BATCH_DEPTH {
            refuse!(
                BadParameter,
                "batch files are nested more than {MAX_BATCH_DEPTH} deep; does {} run itself?",
                path.display()
            );
        }
        let name = self.config().show_path(path);
        let bytes = crate::base::files::read_small(path, script::MAX_SCRIPT)?;
        if self.purpose == Purpose::CheckWorkOrder && super::profile::is_profile(&bytes) {
            self.commands += 1;
            return super::profile::Profile::read(&self.config(), &bytes)
                .map(drop)
                .map_err(|fault| fault.during(path.display()));
        }

        let statements = if depth == 0 { script::statements(&bytes) } else { batch_statements(&name, &bytes)? };
        if statements.is_empty() {
            self.warnings.push(format!("{name} holds no command"));
        }
        if self.purpose != Purpose::CheckWorkOrder {
            self.registry.note_private_files([path.to_owned()]);
        }
        let home = self.registry.home().to_owned();
        let shared_name = std::sync::Arc::<str>::from(&*name);
        for statement in &statements {
            let place = Provenance::File { path: shared_name.clone(), line: statement.line };
            self.commands += 1;
            let taken = language::parse(statement, &home).and_then(|command| {
                if let Some(Err(fault)) = (self.purpose == Purpose::CheckWorkOrder)
                    .then(|| rights::check_work_order(&self.config(), &command))
                {
                    self.warnings.push(format!("{name}:{}: {}", statement.line, fault.text));
                }
                self.take(command, &place, depth).map_err(|fault| statement.blame(fault))
            });
            self.errors.extend(taken.err().map(|mistake| Problem::new(&name, statement, &mistake)));
        }
        Ok(())
    }

    fn take(&mut self, command: Command, place: &Provenance, depth: usize) -> Result<()> {
        let is_reload = self.purpose == Purpose::Reload;
        self.registry.note_private_files(command.secrets().iter().filter_map(Secret::file).map(Path::to_owned));
        if matches!(command, Command::Send(_)) && self.purpose != Purpose::CheckWorkOrder {
            self.apply_edits()?;
        }
        match command {
            Command::AddUser { name, role, password } => {
                super::users::given_password(password.as_ref(), self.purpose == Purpose::CheckWorkOrder)?;
                self.users.push((name, role, password));
            }
            // The running agent already has the key that this made.
            Command::Change(Change::AddKey { .. }) | Command::ExportKey { .. } if is_reload => {}
            Command::Change(Change::ImportKey { files, .. })
                if files
                    .certificate_file
                    .as_ref()
                    .is_some_and(|path| self.exported.iter().any(|other| other.file_name() == path.file_name())) => {}
            Command::Change(change) => {
                let prepared = self.config().prepare(change)?;
                self.registry.apply(prepared, place)?;
            }
            Command::ExportKey { names, usage, certificate, key } => {
                if self.config().key_to_export(&names, usage, key.is_some())?.files.is_empty() && certificate.exists() {
                    refuse!(
                        FileCreate,
                        "{} exists, and exportkey overwrites nothing; load that key with importkey rather than make a new one",
                        certificate.display()
                    );
                }
                self.exported.push(certificate);
            }
            Command::Batch(path) => self.read(&path, depth + 1)?,
            Command::Start(listen) => {
                inbound::check_listen(&self.config(), &listen)?;
                if self.listeners.iter().any(|other| {
                    other.url.host() == listen.url.host()
                        && other.url.port() == listen.url.port()
                        && listen.url.port() != Some(0)
                }) {
                    refuse!(SocketBind, "{} is started twice", listen.url);
                }
                self.listeners.push(listen);
            }
            Command::StartDuty(duty, options) => {
                self.duties.retain(|(other, _)| *other != duty);
                self.duties.push((duty, options));
            }
            Command::StartControl => {
                let listen = super::fleet::default_control(&self.config())?;
                self.take(Command::Start(listen), place, depth)?;
            }
            Command::RemoteServer(name) => drop(self.config().server(&name)?),
            Command::RemoteKey { names, usage, files } if files != Default::default() => {
                self.take(Command::Change(Change::ImportKey { names, usage, files }), place, depth)?
            }
            Command::StopDuty(duty) => self.duties.retain(|(other, _)| *other != duty),
            Command::Connect(_) => self.connect()?,
            Command::Store(change) if !is_reload => {
                let change = self.config().prepare(change)?;
                rows::write(
                    &self.config(),
                    &change,
                    rows::Manner { is_privileged: true, replaces: true, is_pending: false },
                )?;
                self.inserted.push(change);
            }
            Command::Get(table) => self.get(table)?,
            Command::Stop(url) => self.listeners.retain(|listen| listen.url != url),
            Command::Send(order) if is_reload => {
                let order = sending::with_source(&self.config(), order).ok();
                self.repeating.extend(order.filter(|order| order.overrides.has(Key::Repeat)));
            }
            Command::Send(order) => {
                let order = sending::with_source(&self.config(), order)?;
                let options = order.overrides.over_defaults();
                if options.source.waits_for_end && self.purpose == Purpose::CheckConfiguration {
                    return Err(sending::wait_in_configuration());
                }
                outbound::check_send(&self.config(), &order)?;
                if let Some(Err(fault)) =
                    options.source.files.first().map(|path| crate::base::files::open_regular(path))
                {
                    self.warnings.push(format!("{}, so that send fails unless the file is there by then", fault.text));
                }
            }
            Command::Hold(crate::model::Hold { names, .. }) if !self.config().pairs_of(&names).is_empty() => {
                sending::check_holdable(&self.config(), &names)?
            }
            Command::Reload if self.purpose != Purpose::CheckWorkOrder => {
                refuse!(BadParameter, "reload makes no sense during start-up")
            }
            _ => {}
        }
        Ok(())
    }

    fn connect(&mut self) -> Result<()> {
        let server = super::node::database(&self.config(), || Ok("check".to_owned()))?;
        (self.has_connected, self.is_shared) = (true, server.is_some());
        match (&self.ledger, server) {
            (Some(Source::Running(running)), server)
                if running.shown() != server.as_ref().map(|server| &*server.shown) =>
            {
                refuse!(
                    BadParameter,
                    "the agent is running on another ledger; give dbconnect at the console, or restart"
                )
            }
            (Some(Source::Running(running)), Some(server)) => running.renew_login(server),
            (_, None) => {}
            (_, Some(server)) => {
                let readers = Readers::of_server(server);
                let reached = readers.read(crate::store::ledger::Db::has_schema);
                self.warnings.extend(
                    reached
                        .as_ref()
                        .err()
                        .map(|fault| format!("{}; the agent would answer 503 until it can", fault.text)),
                );
                self.ledger = reached.is_ok().then_some(Source::Own(readers));
            }
        }
        Ok(())
    }

    fn get(&mut self, table: Table) -> Result<()> {
        use crate::registry::Prepared;
        let read = |db: &crate::store::ledger::Db| {
            if db.has_schema()? { rows::read(&self.config(), db, table) } else { Ok(Vec::new()) }
        };
        let stored = self.ledger.as_ref().map(|ledger| ledger.readers().read(read)).transpose()?.unwrap_or_default();
        let is_wanted = |change: &&Prepared| {
            matches!(
                (table, change),
                (Table::Keys, Prepared::Key(..))
                    | (Table::Pairs, Prepared::Plain(Change::AddPair(_)))
                    | (Table::Servers, Prepared::Plain(Change::AddServer(_)))
            )
        };
        let inserted: Vec<_> = self.inserted.iter().filter(is_wanted).map(|change| Ok(change.clone())).collect();
        self.registry
            .load_table(table, stored.into_iter().chain(inserted).collect())
            .into_iter()
            .next()
            .map_or(Ok(()), Err)
    }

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
        let unusable = |folder: PathBuf| {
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
        for pair in config.pairs().filter(|pair| pair.direction != crate::model::Direction::In) {
            let route = pair
                .url
                .as_ref()
                .map(|url| crate::net::client::Route::new(url, &config.settings_for(Some(pair), None)));
            let has_files = |route: &crate::net::client::Route| route.tls != Default::default();
            let checked = route.map(|route| {
                route.and_then(|route| if has_files(&route) { route.tls.connector(config).map(drop) } else { Ok(()) })
            });
            problems.extend(checked.and_then(Result::err).map(|fault| format!("pair {}: {fault}", pair.names)));
        }
        problems
    }
}
