//! Reading a file of commands without acting on it, for `check` and `reload`. Nothing here changes a file, the
//! ledger or the running agent.

use super::{
    Command, OptionWords,
    interpreter::{batch_statements, check_depth, problem},
    orders, parse, profile,
    script::{self, Statement},
    unlocking,
};
use crate::{
    base::{
        fault::{Cause, Result, refuse},
        files,
    },
    cluster::storage_keys::common_secrets,
    documents::expectations,
    model::{Listen, Provenance, SendOrder, Table, settings::Key, template::Review},
    operations::{self, Apply, ConfigPlan, Databases, ExportKey, Operation, Request, SyncKey},
    outbound,
    registry::{Change, Config, Prepared, Registry, tables},
    store::{
        self, Store,
        encryption::{Encryption, Keeper},
        ledger::{Backend, Db, Readers, Server},
        suite::{Address, Suite},
    },
};
use jiff::Timestamp;
use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

#[derive(Clone, Copy, PartialEq)]
enum Purpose {
    Reload,
    CheckConfiguration,
    CheckWorkOrder,
}

/// Where the tables and the saved edits are read.
pub(super) enum Ledger {
    Running(Arc<Backend>),
    Own(Readers),
}

impl Ledger {
    /// A database that no agent has used yet gives the default.
    pub(super) fn read<T: Default>(&self, query: impl Fn(&Db) -> Result<T>) -> Result<T> {
        self.readers().read(|db| if db.nodes().have_made_schema()? { query(db) } else { Ok(T::default()) })
    }

    fn readers(&self) -> &Readers {
        match self {
            Ledger::Running(backend) => &backend.readers,
            Ledger::Own(readers) => readers,
        }
    }
}

/// Where the pairs, keys and servers of `get` commands are read.
enum Tables {
    InLedger,
    Suite(Arc<Suite>),
    /// Commerce Suite's, which do not answer.
    Away,
}

pub struct Planner {
    pub plan: ConfigPlan,
    pub warnings: Vec<String>,
    pub commands: usize,
    purpose: Purpose,
    pub(super) ledger: Option<Ledger>,
    /// At a reload, the ledger that the agent is running on.
    running: Option<Arc<Backend>>,
    tables: Tables,
    /// At a reload, where the agent has Commerce Suite's tables.
    running_suite: Option<String>,
    encryption: Encryption,
    /// For `check`, which has to get the keys itself.
    keeper: Option<Keeper>,
    /// Why the agent would not start with this storage key.
    pub key_problems: Vec<String>,
    pub(super) has_connected: bool,
    pub(super) is_shared: bool,
    /// What `insert` commands would have put into the tables by now.
    inserted: Vec<Prepared>,
    /// The files that `exportkey` would have written by now.
    exported: Vec<PathBuf>,
}

impl Planner {
    pub fn for_reload(file: &Path, store: &Store) -> Result<ConfigPlan> {
        let ledger = Ledger::Running(store.ledger.backend());
        let mut planner = Planner::new(file, Purpose::Reload, Some(ledger), store.encryption.clone());
        if let Some(suite) = store.suite.get() {
            planner.running_suite = Some(suite.shown());
            planner.tables = Tables::Suite(suite);
        }
        Ok(planner.read_configuration(file)?.plan)
    }

    pub fn for_check(file: &Path) -> Result<Planner> {
        // SQLite would take an emptied ledger for a new one, and delete its log.
        let state = file.with_file_name("state");
        let is_sound = store::check_ledger_present(&state).is_ok();
        let embedded = Some(state.join("ledger.db")).filter(|path| is_sound && path.exists());
        let encryption = Encryption::default();
        let ledger = embedded.map(|path| Ledger::Own(Readers::of_file(&path, &encryption)));
        let mut planner = Planner::new(file, Purpose::CheckConfiguration, ledger, encryption.clone());

        // A key that cannot be read is an error of its line.
        if let Ok(unlocking) = unlocking::find(file, &[]) {
            let keeper = Keeper::new(encryption, &state, unlocking.storage_key);
            planner.key_problems.extend(keeper.read_home_key().err().map(|fault| fault.text));
            planner.keeper = Some(keeper);
        }
        if !store::is_superseded(&state) {
            planner.unlock();
        }
        planner.read_configuration(file)
    }

    fn new(file: &Path, purpose: Purpose, ledger: Option<Ledger>, encryption: Encryption) -> Planner {
        let registry = Registry::new(file.parent().unwrap_or(file).to_owned(), &OptionWords);
        let running = match &ledger {
            Some(Ledger::Running(backend)) => Some(backend.clone()),
            Some(Ledger::Own(_)) | None => None,
        };
        Planner {
            plan: ConfigPlan::new(registry),
            warnings: Vec::new(),
            commands: 0,
            purpose,
            running,
            tables: Tables::InLedger,
            running_suite: None,
            ledger,
            encryption,
            keeper: None,
            key_problems: Vec::new(),
            has_connected: false,
            is_shared: false,
            inserted: Vec::new(),
            exported: Vec::new(),
        }
    }

    fn read_configuration(mut self, file: &Path) -> Result<Planner> {
        self.read(file, 0)?;
        self.apply_edits()?;

        let plan = &mut self.plan;
        plan.conflicts.extend(plan.registry.conflicts().iter().map(ToString::to_string));
        self.warnings.extend(expectations::risks(&plan.registry.get(), &plan.expectations));
        Ok(self)
    }

    /// Gets the keys of the ledger that is being read. One that cannot be read is reported elsewhere.
    fn unlock(&mut self) {
        let Some(keeper) = &self.keeper else { return };
        let read = |ledger: &Ledger| ledger.read(|db| db.storage().key_table_if_any());
        let Ok(table) = self.ledger.as_ref().map(read).transpose().map(Option::unwrap_or_default) else { return };

        keeper.learn_home_keys(&table, &common_secrets(self.config().settings()));
        let problem = keeper.check(&table, keeper.storage_key().as_ref()).err().map(|fault| fault.text);
        self.key_problems.extend(problem.filter(|problem| !self.key_problems.contains(problem)));
    }

    /// Reads a work order on top of the configuration.
    pub fn add_work_order(&mut self, file: &Path) -> Result<()> {
        self.purpose = Purpose::CheckWorkOrder;
        self.read(file, 0)
    }

    pub fn config(&self) -> Arc<Config> {
        self.plan.registry.get()
    }

    fn read(&mut self, path: &Path, depth: usize) -> Result<()> {
        check_depth(path, depth)?;
        let name: Arc<str> = self.config().show_path(path).into();
        let named = self.config().open_named(path)?;
        let path = named.path.as_path();
        let bytes = files::read_open(&named.file, path, script::MAX_SCRIPT)?;
        if self.purpose != Purpose::CheckWorkOrder {
            self.plan.registry.note_private_files([path.to_owned()]);
        } else if profile::is_profile(&bytes) {
            return self.take_profile(&name, &bytes).map_err(|fault| fault.during(path.display()));
        }

        let statements = if depth == 0 { script::statements(&bytes) } else { batch_statements(&name, &bytes)? };
        self.plan.conflicts.extend(script::untagged_commands(&name, &bytes));
        if statements.is_empty() {
            self.warnings.push(format!("{name} holds no command"));
        }
        for statement in &statements {
            self.commands += 1;
            let taken = parse(statement, self.plan.registry.home()).and_then(|command| {
                self.take_command(&name, statement, command, depth).map_err(|fault| statement.blame(fault))
            });
            if let Err(mistake) = taken {
                self.plan.errors.push(problem(&name, statement, &mistake));
            }
        }
        Ok(())
    }

    fn take_profile(&mut self, name: &str, bytes: &[u8]) -> Result<()> {
        self.commands += 1;
        let config = self.config();
        let request = operations::TakeProfile { name: name.to_owned(), profile: Ok(profile::read(&config, bytes)?) };
        if let Err(fault) = request.demand().judge(&orders::principal(&config), &config) {
            self.warnings.push(format!("{name}: {}", fault.text));
        }
        Ok(())
    }

    fn take_command(&mut self, name: &Arc<str>, statement: &Statement, command: Command, depth: usize) -> Result<()> {
        // An operator may yet run the file with `batch`, so what a work order may not do is no error.
        if self.purpose == Purpose::CheckWorkOrder
            && let Err(fault) = orders::judge(&self.config(), &command)
        {
            self.warnings.push(format!("{name}:{}: {}", statement.line, fault.text));
        }
        match command {
            Command::Help(_) => Ok(()),
            Command::Batch(path) => self.read(&path, depth + 1),
            Command::Perform(request) => {
                self.plan.registry.note_private_files(request.demand().resource.secret_files());
                self.take(*request, &Provenance::File { path: name.clone(), line: statement.line })
            }
        }
    }

    fn take(&mut self, request: Request, line: &Provenance) -> Result<()> {
        let is_reload = self.purpose == Purpose::Reload;
        match request {
            Request::Apply(Apply(change)) => self.apply(change, line)?,
            Request::SyncKey(SyncKey { names, usage, files: Some(files) }) => {
                self.apply(Change::ImportKey { names, usage, files }, line)?
            }
            Request::AddPartner(add) => {
                let changes = add.spec.resolve(&self.config())?.changes(&self.config());
                for change in changes {
                    self.plan.registry.apply(change, line)?;
                }
            }
            Request::AddExpectation(add) => {
                add.check_holidays(self.plan.registry.home())?;
                add.add_to_file(&mut self.plan.expectations, line);
            }
            Request::RemoveExpectation(remove) if self.purpose != Purpose::CheckWorkOrder => {
                remove.remove_from_file(&mut self.plan.expectations)?
            }
            Request::SyncServer(server) => drop(self.config().server(&server.0)?),
            Request::ExportKey(export) if !is_reload => self.export(export)?,

            Request::Connect(_) => self.connect()?,
            Request::Insert(insert) if !is_reload => self.insert(insert.0)?,
            Request::LoadTable(load) => self.load(load.0)?,

            Request::StartListener(start) => self.listen(start.0)?,
            Request::StartControl(_) => self.listen(operations::default_control(&self.config())?)?,
            Request::StopListener(stop) => self.plan.listeners.retain(|listen| listen.url != stop.url),
            Request::StartDuty(start) => {
                self.plan.duties.retain(|other| other.duty != start.duty);
                self.plan.duties.push(start);
            }
            Request::StopDuty(stop) => self.plan.duties.retain(|other| other.duty != stop.0),

            Request::SendFiles(send) => self.send(send.0)?,
            // The pair may be one that only the running agent has.
            Request::Hold(hold) if !self.config().pairs_of(&hold.names).is_empty() => {
                operations::check_holdable(&self.config(), &hold.names)?
            }
            Request::AddUser(user) => {
                if self.purpose == Purpose::CheckWorkOrder {
                    drop(user.checked_password()?)
                } else {
                    user.check_unattended()?
                }
                self.plan.users.push(user);
            }
            Request::AddToken(_) if self.purpose != Purpose::CheckWorkOrder => {
                return Err(operations::AddToken::refusal_at_start());
            }
            Request::Invite(_) if self.purpose != Purpose::CheckWorkOrder => {
                return Err(operations::Invite::refusal_at_start());
            }
            Request::ResetTotp(_) if self.purpose != Purpose::CheckWorkOrder => {
                return Err(operations::ResetTotp::refusal_at_start());
            }
            Request::Reload(_) if self.purpose != Purpose::CheckWorkOrder => {
                refuse!(BadParameter, "reload makes no sense during start-up")
            }
            Request::Rekey(_) if self.purpose != Purpose::CheckWorkOrder => {
                return Err(operations::Rekey::refusal_in_configuration());
            }
            Request::ChangeRollover(_) if self.purpose != Purpose::CheckWorkOrder => {
                return Err(operations::ChangeRollover::refusal_in_configuration());
            }
            Request::Redeliver(_) if self.purpose != Purpose::CheckWorkOrder => {
                return Err(operations::Redeliver::refusal_in_configuration());
            }
            // The others leave nothing that a later command or a reload depends on.
            _ => {}
        }
        Ok(())
    }

    fn apply(&mut self, change: Change, line: &Provenance) -> Result<()> {
        let is_left_out = match &change {
            // The running agent already has the key that this made.
            Change::AddKey { .. } => self.purpose == Purpose::Reload,
            Change::ImportKey { files, .. } => {
                let is_exported =
                    |path: &PathBuf| self.exported.iter().any(|other| other.file_name() == path.file_name());
                files.certificate_file.as_ref().is_some_and(is_exported)
            }
            _ => false,
        };
        if is_left_out {
            return Ok(());
        }
        let prepared = self.config().prepare(change)?;
        self.plan.registry.apply(prepared, line)
    }

    fn export(&mut self, ExportKey { names, usage, certificate, key }: ExportKey) -> Result<()> {
        let is_made_at_each_start = self.config().key_to_export(&names, usage, key.is_some())?.files.is_empty();
        if is_made_at_each_start && certificate.exists() {
            refuse!(
                FileCreate,
                "{} exists, and exportkey overwrites nothing; load that key with importkey rather than make a new one",
                certificate.display()
            );
        }
        self.exported.push(certificate);
        Ok(())
    }

    fn listen(&mut self, listen: Listen) -> Result<()> {
        crate::net::listeners::check(&self.config(), &listen)?;
        let is_there = |other: &Listen| other.url.host() == listen.url.host() && other.url.port() == listen.url.port();
        if listen.url.port() != Some(0) && self.plan.listeners.iter().any(is_there) {
            refuse!(SocketBind, "{} is started twice", listen.url);
        }
        self.plan.listeners.push(listen);
        Ok(())
    }

    fn send(&mut self, order: SendOrder) -> Result<()> {
        if self.purpose != Purpose::CheckWorkOrder {
            self.apply_edits()?;
        }
        let config = self.config();
        let order = operations::with_source(&config, order, Timestamp::now());
        if self.purpose == Purpose::Reload {
            self.plan.repeating.extend(order.ok().filter(|order| order.overrides.has(Key::Repeat)));
            return Ok(());
        }

        let order = order?;
        if self.purpose == Purpose::CheckConfiguration {
            operations::check_not_awaited(&order)?;
            if order.overrides.has(Key::Repeat) {
                self.plan.repeating.push(order.clone());
            }
        }
        outbound::check_send(&config, &order)?;
        self.warnings.extend(unknown_words(&config, &order));
        let outbox = order.overrides.over_defaults().source.outbox.clone();
        self.warnings
            .extend(outbox.and_then(|outbox| crate::registry::letter_case::warning_for_watched(outbox.as_folder()?)));
        self.warnings.extend(crate::registry::risks::missing_logins_of_send(&config, &order));
        if let Some(Err(fault)) =
            order.overrides.over_defaults().source.files.first().map(|path| config.open_named(path))
        {
            self.warnings.push(format!("{}, so that send fails unless the file is there by then", fault.text));
        }
        Ok(())
    }

    /// Lays the saved edits that are new over what the file has given so far.
    fn apply_edits(&mut self) -> Result<()> {
        if self.is_shared {
            self.unlock();
        }
        let Some(ledger) = &self.ledger else { return Ok(()) };
        match ledger.read(|db| self.plan.registry.load_new_saved(db)) {
            Ok(troubles) => self.plan.conflicts.extend(troubles.iter().flatten().map(ToString::to_string)),
            Err(fault) if self.purpose == Purpose::Reload => return Err(fault),
            Err(fault) => {
                let warning = format!("the web console's changes are not checked: {}", fault.text);
                if !self.warnings.contains(&warning) {
                    self.warnings.push(warning);
                }
            }
        }
        Ok(())
    }

    fn connect(&mut self) -> Result<()> {
        let config = self.config();
        let named = || operations::databases(&config, || Ok("check".to_owned()));
        self.has_connected = true;
        let Databases { ledger, odbc } = named()?;
        let beside = ledger.as_ref().map(Address::beside);
        self.connect_ledger(ledger, || Ok(named()?.ledger))?;

        let is_beside = |ledger: &Ledger| ledger.readers().read(|db| db.nodes().are_beside_suite());
        let is_beside =
            odbc.is_none() && self.ledger.as_ref().filter(|_| self.is_shared).map_or(Ok(false), is_beside)?;
        self.connect_tables(odbc.or(beside.filter(|_| is_beside)))
    }

    /// Without an address, the tables are the ledger's own.
    fn connect_tables(&mut self, address: Option<Address>) -> Result<()> {
        let shown = address.as_ref().map(|address| &address.shown);
        if self.purpose == Purpose::Reload && self.running_suite.as_ref() != shown {
            refuse!(BadParameter, "the agent is running on other tables; give dbconnect at the console, or restart");
        }
        self.plan.suite = address.clone();
        let Some(suite) = address.map(Suite::new) else {
            self.tables = Tables::InLedger;
            return Ok(());
        };

        self.tables = Tables::Away;
        match suite.examine() {
            Ok(flaws) => {
                self.warnings.extend(flaws.iter().map(|flaw| format!("Commerce Suite's tables: {flaw}")));
                self.warnings.extend(tables::keys_in_the_clear(&suite).unwrap_or_default());
                if self.purpose != Purpose::Reload {
                    self.warnings.extend(new_rows_warning(&suite));
                }
                self.tables = Tables::Suite(Arc::new(suite));
            }
            Err(fault) if fault.cause == Cause::Database && self.purpose != Purpose::Reload => {
                self.warnings.push(format!("{}; the agent would answer 503 until it can", fault.text));
            }
            Err(fault) => return Err(fault),
        }
        Ok(())
    }

    /// `named_server` gives the same server again.
    fn connect_ledger(
        &mut self,
        server: Option<Server>,
        named_server: impl Fn() -> Result<Option<Server>>,
    ) -> Result<()> {
        self.is_shared = server.is_some();

        if let Some(running) = &self.running {
            if running.shown() != server.as_ref().map(|server| &*server.shown) {
                refuse!(
                    BadParameter,
                    "the agent is running on another ledger; give dbconnect at the console, or restart"
                );
            }
            // The file is read on with its own login. The running agent takes that once all is known to be good.
            if let Some(own) = named_server()? {
                let ledger = Ledger::Own(Readers::of_server(own, &self.encryption));
                ledger.read(|_| Ok(()))?;
                self.ledger = Some(ledger);
            }
            self.plan.database = server;
        } else if let Some(server) = server {
            let ledger = Ledger::Own(Readers::of_server(server, &self.encryption));
            self.ledger = match ledger.read(|_| Ok(())) {
                Ok(()) => Some(ledger),
                Err(fault) => {
                    self.warnings.push(format!("{}; the agent would answer 503 until it can", fault.text));
                    None
                }
            };
        }
        Ok(())
    }

    fn insert(&mut self, change: Change) -> Result<()> {
        let config = self.config();
        let change = config.prepare(change)?;
        // The write is only made ready, to find what would keep it from being made.
        tables::write(&config, &change, tables::Manner { is_privileged: true, replaces: true, is_pending: false })?;
        self.inserted.push(change);
        Ok(())
    }

    fn load(&mut self, table: Table) -> Result<()> {
        let mut rows = match (&self.tables, &self.ledger) {
            (Tables::Suite(suite), _) => tables::read(&self.config(), &**suite, table)?,
            (Tables::InLedger, Some(ledger)) => ledger.read(|db| tables::read(&self.config(), db, table))?,
            (Tables::InLedger, None) | (Tables::Away, _) => Vec::new(),
        };
        let is_of_table = |change: &&Prepared| {
            matches!(
                (table, change),
                (Table::Keys, Prepared::Key(..))
                    | (Table::Pairs, Prepared::Plain(Change::AddPair(_)))
                    | (Table::Servers, Prepared::Plain(Change::AddServer(_)))
            )
        };
        rows.extend(self.inserted.iter().filter(is_of_table).cloned().map(Ok));

        let is_transport = self.config().settings().agent.is_transport == Some(true);
        if table == Table::Servers && is_transport && matches!(self.tables, Tables::Suite(_)) {
            self.plan.registry.keep_transport_role();
        }
        self.plan.registry.load_table(table, rows).into_iter().next().map_or(Ok(()), Err)
    }
}

/// Warnings of the words in braces that would stay in the names of a send's folders and files.
fn unknown_words(config: &Config, order: &SendOrder) -> Vec<String> {
    let settings = order.overrides.over_defaults();
    let mut patterns = settings.document.name_patterns.clone();
    if Review::of_outbox(&settings, &patterns).doubts.is_empty() {
        return Vec::new();
    }

    // A send with a `*` has no pair of its own, and may go by any.
    let is_routed = config.pairs_of(&order.names).is_empty();
    for pair in config.pairs().filter(|pair| is_routed || pair.names == order.names) {
        patterns.extend(pair.overrides.over_defaults().document.name_patterns.iter().cloned());
    }
    Review::of_outbox(&settings, &patterns).doubts
}

/// Nobody knows how Commerce Suite marks a row that it has run, so an old one may pass for new.
fn new_rows_warning(suite: &Suite) -> Option<String> {
    let first = suite.open_orders().ok()?.into_iter().find(|order| order.is_new())?;
    Some(format!(
        "the table workorder has new rows, from {} on, which run once the agent is connected; \
         give the status D to any that Commerce Suite has already run",
        first.id
    ))
}
