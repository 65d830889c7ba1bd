//! `reload`: applying what has changed in the configuration file. One-off sends do not run again.

use super::{
    AddUser, Call, Caller, Credentials, Edits, FileHistory, Listeners, SendFiles, Sends, Sent, Services, StartDuty,
    StopDuty, recording::noting_expectations,
};
use crate::{
    access::{Action, Principal, Resource, trail},
    base::{
        clock::Clock,
        fault::{Cause, Fault, Result, refuse},
        lifecycle::Lifecycle,
        log::{self, lock},
    },
    cluster::storage_keys::StorageKeys,
    documents::{Bookkeeper, expectations::FileLine},
    model::{Duty, Listen, Origin, PartnershipId, SendOrder, settings::Face},
    registry::{Config, Registry},
    rollover::Rows,
    store::{
        Store,
        ledger::{JobKind, Lane, Server},
        suite::Address,
    },
};
use std::{
    path::PathBuf,
    sync::{Arc, Mutex},
};

pub struct Reload;

/// Forgets the saved changes to a pair, and reloads.
pub struct Revert(pub PartnershipId);

pub enum Reloaded {
    Done {
        /// Where saved changes overrule the file or no longer apply, and what waits for a pair that has gone.
        warnings: Vec<String>,
    },
    /// The file has errors, so nothing has changed.
    Refused { problems: Vec<Problem>, fault: Fault },
}

/// A mistake in a file of commands.
pub struct Problem {
    /// For the log.
    pub line: String,
    /// With the command shown and its offending word marked.
    pub explained: String,
}

/// What a configuration file asks for. Making one changes nothing.
pub struct ConfigPlan {
    pub registry: Registry,
    pub listeners: Vec<Listen>,
    pub duties: Vec<StartDuty>,
    pub repeating: Vec<SendOrder>,
    pub users: Vec<AddUser>,
    pub expectations: Vec<FileLine>,
    /// The database that it connects to, with the login that the file now gives.
    pub database: Option<Server>,
    /// The same for Commerce Suite's tables.
    pub suite: Option<Address>,
    /// Where the file does not take effect: lines without tags, and saved changes that overrule it or no longer apply.
    pub conflicts: Vec<String>,
    pub errors: Vec<Problem>,
}

impl ConfigPlan {
    pub fn new(registry: Registry) -> ConfigPlan {
        ConfigPlan {
            registry,
            listeners: Vec::new(),
            duties: Vec::new(),
            repeating: Vec::new(),
            users: Vec::new(),
            expectations: Vec::new(),
            database: None,
            suite: None,
            conflicts: Vec::new(),
            errors: Vec::new(),
        }
    }
}

/// What the file had started when it was last read.
#[derive(Default)]
pub struct Running {
    listeners: Vec<Listen>,
    duties: Vec<Duty>,
    /// Otherwise a key that is in force has come from the process's arguments or the console.
    names_storage_key: bool,
}

pub struct Reloader {
    pub file: PathBuf,
    /// The language is above operations, so its reader is handed in.
    pub read_file: Box<dyn Fn() -> Result<ConfigPlan> + Send + Sync>,
    /// It is held for the whole of a reload.
    pub running: Mutex<Running>,
    pub history: FileHistory,
    pub store: Arc<Store>,
    pub config: Arc<Registry>,
    pub credentials: Arc<Credentials>,
    pub bookkeeper: Arc<Bookkeeper>,
    pub clock: Clock,
    pub edits: Arc<Edits>,
    pub listeners: Arc<Listeners>,
    pub sends: Arc<Sends>,
    pub services: Arc<dyn Services>,
    pub lifecycle: Lifecycle,
}

impl Reloader {
    /// Notes what the file has done at start-up, for a reload to see what has changed since.
    pub fn note_end_of_file(&self) {
        let duties = [Duty::Beacon, Duty::Router].into_iter().filter(|duty| self.listeners.has_duty(*duty));
        *lock(&self.running) = Running {
            listeners: self.listeners.all(),
            duties: duties.collect(),
            names_storage_key: self.config.get().settings().storage.key.is_some(),
        };
        self.config.end_of_file();
        self.bookkeeper.definitions.end_of_file(self.clock.now());
    }

    pub(super) fn revert(&self, call: &Call, Revert(names): Revert) -> Result<Reloaded> {
        // The changes must stay if the reload that ends them would be refused.
        if let Err(refusal) = self.read()? {
            return Ok(refusal);
        }
        self.edits.editor.revert(&names)?;
        log::ok!("POPT", log::AGENT, "the saved changes to {names} are forgotten");
        self.reload(call, Reload)
    }

    fn read(&self) -> Result<Result<ConfigPlan, Reloaded>> {
        if !self.lifecycle.started.is_cancelled() {
            refuse!(BadParameter, "reload makes no sense during start-up");
        }
        let plan = (self.read_file)()?;
        if plan.errors.is_empty() {
            return Ok(Ok(plan));
        }

        for error in &plan.errors {
            log::error!("POPT", log::AGENT, "{}", error.line);
        }
        let fault = Cause::BadParameter
            .because(format!("nothing was reloaded, since the file has {} error(s)", plan.errors.len()));
        trail::note_failure(&fault);
        Ok(Err(Reloaded::Refused { problems: plan.errors, fault }))
    }

    pub(super) fn reload(&self, _: &Call, _: Reload) -> Result<Reloaded> {
        trail::note_face(Face::Reload);
        let mut running = lock(&self.running);
        let plan = match self.read()? {
            Ok(plan) => plan,
            Err(refusal) => return Ok(refusal),
        };

        // Whoever asked for the reload, it is the configuration that gives these commands.
        let call = &Call::admit(
            &Caller::new(Principal::Configuration),
            Action::Reload.on(Resource::Agent),
            &self.config.get(),
        )?;
        if let Some(server) = plan.database {
            self.store.ledger.backend().renew_login(server);
        }
        if let Some((suite, address)) = self.store.suite.get().zip(plan.suite) {
            suite.renew_login(address);
        }
        let names_storage_key = self.take_storage_key(&plan.registry.get(), &running)?;
        self.edits.editor.refresh()?;
        self.config.reload(&plan.registry);
        noting_expectations(&self.bookkeeper, &self.config.get(), || {
            self.bookkeeper.definitions.change_file(|lines| *lines = plan.expectations);
            self.bookkeeper.definitions.end_of_file(self.clock.now());
        });

        // A step that fails does not keep the others from being taken.
        let mut steps = vec![self.edits.dependents.rollover.load_and_pass_on(Rows::All), self.services.follow_reload()];
        // A node that has not reached its database yet shares its key when it does.
        if self.store.ledger.check().is_ok() {
            steps.push(StorageKeys { store: self.store.clone(), config: self.config.clone() }.share());
        }
        self.edits.dependents.wake_key_service();
        steps.extend(self.listeners.noting(|| self.follow_listeners(&running.listeners, &plan.listeners)));
        self.history.note_reload(&plan.listeners);
        steps.extend(plan.users.into_iter().map(|user| self.credentials.add_user(call, user).map(drop)));
        steps.extend(self.follow_duties(call, &running.duties, &plan.duties));
        steps.push(self.follow_repeating(call, plan.repeating));
        *running = Running {
            listeners: plan.listeners,
            duties: plan.duties.iter().map(|start| start.duty).collect(),
            names_storage_key,
        };

        self.services.warn_of_risks();
        steps.into_iter().collect::<Result<()>>().map_err(|fault| fault.during("the rest was reloaded"))?;
        log::ok!("POPT", log::AGENT, "reloaded {}", self.file.display());
        let mut warnings = plan.conflicts;
        warnings.extend(self.queues_without_pair()?);
        if self.store.encryption.is_on() && !names_storage_key {
            warnings.push("the ledger is encrypted, but the file names no storage key; the next start needs it".into());
        }
        for warning in &warnings {
            log::warning!("POPT", log::AGENT, "{warning}");
        }
        Ok(Reloaded::Done { warnings })
    }

    /// Fails if the next start would, for its storage key. Says whether the file names one.
    fn take_storage_key(&self, file: &Config, running: &Running) -> Result<bool> {
        let Store { keeper, ledger, .. } = &*self.store;
        let taken = match &file.settings().storage.key {
            Some(key) => keeper.adopt(&ledger.backend(), key).map(|()| true),
            None if running.names_storage_key => keeper.check(&ledger.backend().key_table()?, None).map(|()| false),
            None => Ok(false),
        };
        taken.map_err(|fault| fault.during("nothing was reloaded"))
    }

    /// Taking a partner out of the file cancels nothing, so the operator is told what is left of it.
    fn queues_without_pair(&self) -> Result<Vec<String>> {
        let config = self.config.get();
        let mut lanes = self.store.ledger.read(|db| db.jobs().lanes())?;
        lanes.retain(|lane| lane.kind == JobKind::Send && config.pairs_of(&lane.names).is_empty());

        let describe = |lane: Lane| {
            format!(
                "sends still wait for {}, which is no pair now; put it back, or cancel what listsends shows",
                lane.names
            )
        };
        Ok(lanes.into_iter().map(describe).collect())
    }

    fn follow_listeners(&self, before: &[Listen], after: &[Listen]) -> Vec<Result<()>> {
        let is_same_place =
            |one: &Listen, other: &Listen| one.url.host() == other.url.host() && one.url.port() == other.url.port();
        for gone in before.iter().filter(|old| !after.iter().any(|new| is_same_place(old, new))) {
            // The console may have stopped it already.
            let _ = self.listeners.ports.stop(&gone.url);
        }

        let reopen = |listen: Listen| self.listeners.ports.start_or_update(listen).map(drop);
        let mut steps: Vec<_> = after.iter().cloned().map(reopen).collect();
        // Those that were started at the console have TLS files too.
        steps.extend(self.listeners.ports.reload_tls());
        steps
    }

    fn follow_duties(&self, call: &Call, before: &[Duty], after: &[StartDuty]) -> Vec<Result<()>> {
        for gone in before.iter().filter(|old| after.iter().all(|new| new.duty != **old)) {
            let _ = self.listeners.stop_duty(call, StopDuty(*gone));
        }
        after.iter().map(|start| self.listeners.start_duty(call, start.clone())).collect()
    }

    fn follow_repeating(&self, call: &Call, orders: Vec<SendOrder>) -> Result<()> {
        let started: Vec<_> = orders.into_iter().map(|order| self.sends.send(call, SendFiles(order))).collect();
        // One that failed to start again has not left the file, so none is ended on a guess.
        let started = started.into_iter().collect::<Result<Vec<_>>>()?;

        for send in self.store.ledger.read(|db| db.repeating().all())? {
            let is_in_file = started.iter().any(|sent| matches!(sent, Sent::Repeating(id) if *id == send.id));
            if send.origin == Origin::Configuration && !is_in_file {
                self.sends.sources.repeating.end(send.id)?;
            }
        }
        Ok(())
    }
}
