//! Runs statements: one from a console, or a file of them from the configuration, `batch` or a work order.

use super::{
    Command, Reply, Shape, catalog, parse, profile,
    script::{self, Mistake, Statement},
};
use crate::{
    access::{FileUse, Principal, Site},
    base::{
        fault::{Cause, Fault, Result, refuse},
        files,
        lifecycle::Lifecycle,
        log,
    },
    model::Provenance,
    operations::{Caller, Operations, Problem, Request, TakeProfile},
    outbound::OrderStep,
    registry::{NamedFile, Registry},
};
use serde::Serialize;
use serde_json::Value;
use std::{
    path::{Path, PathBuf},
    sync::Arc,
};
use tokio_util::sync::CancellationToken;

const MAX_BATCH_DEPTH: usize = 8;

/// What start-up must know of a database that has not answered yet.
pub trait Joining: Send + Sync {
    /// Whether `dbconnect` has named such a database.
    fn is_joining(&self) -> bool;

    /// Keeps a command, to run it once the database answers.
    fn defer(&self, statement: &Statement, principal: &Principal);

    /// A `dbconnect` of the start-up has failed, so requests must not be taken into the embedded ledger.
    fn note_failed_connect(&self);
}

pub struct Interpreter {
    pub operations: Arc<Operations>,
    pub config: Arc<Registry>,
    pub configuration_file: PathBuf,
    pub lifecycle: Lifecycle,
    pub quit: CancellationToken,
    pub joining: Arc<dyn Joining>,
}

/// Why a statement did not get a reply.
pub enum Failure {
    NotUnderstood(Mistake),
    NotDone(Mistake),
}

impl Failure {
    pub fn mistake(&self) -> &Mistake {
        match self {
            Failure::NotUnderstood(mistake) | Failure::NotDone(mistake) => mistake,
        }
    }
}

/// The reply to a statement or a file.
pub struct Ran {
    pub reply: Reply,
    /// A command failed that guards security, so nothing after it may run.
    pub is_unprotected: bool,
}

impl From<Reply> for Ran {
    fn from(reply: Reply) -> Ran {
        Ran { reply, is_unprotected: false }
    }
}

#[derive(Default, Serialize)]
struct FileReport<'a> {
    ok: bool,
    stopped: bool,
    commands: Vec<CommandReport<'a>>,
}

#[derive(Serialize)]
struct CommandReport<'a> {
    command: &'a str,
    ok: bool,
    result: &'a Value,
}

#[derive(Serialize)]
struct Help<'a> {
    help: &'a str,
}

impl Interpreter {
    /// Runs what was typed at the console or given to `ctl`.
    pub fn run(&self, statement: &Statement, caller: &Caller) -> Reply {
        match self.try_run(statement, caller) {
            Ok(ran) => ran.reply,
            Err(failure) => Reply {
                is_misuse: matches!(failure, Failure::NotUnderstood(_)),
                ..Reply::failed(&failure.mistake().fault, statement.explain(None, failure.mistake()))
            },
        }
    }

    pub fn try_run(&self, statement: &Statement, caller: &Caller) -> Result<Ran, Failure> {
        self.run_nested(statement, caller, 0)
    }

    pub fn run_configuration(&self) -> Result<Ran> {
        let name = self.config.get().show_path(&self.configuration_file);
        self.batch(&self.configuration_file, &Caller::new(Principal::Configuration).named(&name), 0)
    }

    /// Runs the commands on the process's command line.
    pub fn run_arguments(&self, commands: &[String]) -> Result<Ran> {
        let numbered = commands.iter().zip(1..).map(|(command, number)| Statement::from_line(command).on_line(number));
        self.run_all("argument", &numbered.collect::<Vec<_>>(), &Caller::owner(), 0)
    }

    /// `depth` is how many files the statement is inside of.
    fn run_nested(&self, statement: &Statement, caller: &Caller, depth: usize) -> Result<Ran, Failure> {
        let parse = if caller.principal.is_work_order() { parse::parse_ordered } else { parse::parse };
        let command = parse(statement, self.config.home()).map_err(Failure::NotUnderstood)?;

        // The configuration file is its own record, but a change that is made later needs one in the log.
        let is_news = caller.principal != Principal::Configuration && changes_configuration(&command);
        let ran = match command {
            Command::Help(topic) => help(topic.as_deref()).map(Ran::from),
            Command::Batch(path) => self.batch(&path, caller, depth),
            Command::Perform(request) => {
                let caller = Caller { words: Some(statement.show()), ..caller.clone() };
                self.operations.perform(&caller, *request).map(Reply::from).map(Ran::from)
            }
        };
        let ran = ran.map_err(|fault| Failure::NotDone(statement.blame(fault)))?;

        if is_news {
            log::ok!("POPT", log::AGENT, "{}", statement.show());
        } else {
            log::debug!("POPT", log::AGENT, "{}", statement.show());
        }
        Ok(ran)
    }

    fn batch(&self, path: &Path, caller: &Caller, depth: usize) -> Result<Ran> {
        check_depth(path, depth)?;
        let is_configuration = caller.principal == Principal::Configuration;
        let NamedFile { file, path } = self.config.get().open_named(path)?;
        let path = path.as_path();
        if is_configuration {
            self.config.note_private_files([path.to_owned()]);
        } else if caller.principal.is_work_order() {
            self.config.get().file_guard().check(&file, path, FileUse::Commands)?;
        }
        let bytes = files::read_open(&file, path, script::MAX_SCRIPT)?;
        let name = self.config.get().show_path(path);
        let without_commands =
            |note: String| Ran::from(Reply::note(note, FileReport { ok: true, ..FileReport::default() }));

        if profile::is_profile(&bytes) && !is_configuration {
            return match self.take_profile(&name, &bytes, caller)? {
                Some(fault) => Err(fault.during(name)),
                None => Ok(without_commands(format!("the partner profile {name} is in force"))),
            };
        }

        let is_whole_configuration = is_configuration && path == self.configuration_file;
        let statements =
            if is_whole_configuration { script::statements(&bytes) } else { batch_statements(&name, &bytes)? };
        if is_configuration {
            for warning in script::untagged_commands(&name, &bytes) {
                log::warning!("POPT", log::AGENT, "{warning}");
            }
        }
        if statements.is_empty() && !is_configuration {
            return Ok(without_commands(format!("{name} holds no command")));
        }
        self.run_all(&name, &statements, caller, depth + 1)
    }

    /// Gives the reason if the profile is refused. An error is trouble on this machine, after which it may be tried again.
    pub(super) fn take_profile(&self, name: &str, bytes: &[u8], caller: &Caller) -> Result<Option<Fault>> {
        let request = TakeProfile { name: name.to_owned(), profile: profile::read(&self.config.get(), bytes) };
        match self.operations.perform(caller, request) {
            Err(fault) if fault.cause == Cause::Forbidden => {
                log::error!("POPT", log::AGENT, "{name}: {fault}");
                Ok(Some(fault))
            }
            outcome => outcome,
        }
    }

    /// Goes on after a failure, unless that would weaken protection.
    pub(super) fn run_all(&self, name: &str, statements: &[Statement], caller: &Caller, depth: usize) -> Result<Ran> {
        let shared_name = Arc::<str>::from(name);
        let mut steps = Vec::new();
        let mut is_unprotected = false;

        for (index, statement) in statements.iter().enumerate() {
            let line = Provenance::File { path: shared_name.clone(), line: statement.line };
            let caller = Caller { line: Some(line), ..at_position(caller, index) };
            let ran = match self.run_nested(statement, &caller, depth) {
                Ok(ran) => ran,
                Err(failure) => self.take_failure(name, statement, &caller, failure)?,
            };
            is_unprotected = ran.is_unprotected;

            let has_nothing_to_say =
                ran.reply.error.is_none() && matches!(&ran.reply.shape, Shape::Note(note) if note.is_empty());
            if !(has_nothing_to_say && caller.principal == Principal::Configuration) {
                steps.push((statement.show(), ran.reply));
            }
            // A work order counts as done when it ends, so it runs to its end even if it shuts the agent down.
            if is_unprotected || (self.quit.is_cancelled() && !caller.principal.is_work_order()) {
                break;
            }
        }
        Ok(report(name, steps, is_unprotected))
    }

    /// What becomes of a file's command that has failed. For a work order, trouble with the ledger or the disk is
    /// an error, so that the order is tried again.
    fn take_failure(&self, name: &str, statement: &Statement, caller: &Caller, failure: Failure) -> Result<Ran> {
        let fault = &failure.mistake().fault;
        let is_send = statement.starts_with("send");
        let connects = statement.starts_with("dbconnect") || statement.starts_with("dbmigrate");
        let is_start_up = !self.lifecycle.started.is_cancelled();

        let could_not_store = is_send && matches!(fault.cause, Cause::FileWrite | Cause::FileCreate);
        // An order that waits holds up those behind it, which must not be the lot of a partner with a key in memory.
        let awaits_token = is_send && fault.cause == Cause::KeyUnavailable && self.config.get().keys.has_only_tokens();
        if caller.step.is_some() && (fault.cause == Cause::Database || could_not_store || awaits_token) {
            return Err(fault.clone());
        }

        if is_start_up && connects && fault.cause == Cause::StorageKey {
            return Err(fault.clone());
        }

        let needs_database = matches!(failure, Failure::NotDone(_)) && (fault.cause == Cause::Database || is_send);
        if is_start_up && needs_database && !connects && self.joining.is_joining() {
            log::warning!("DBCO", log::AGENT, "{name}:{} waits for the database", statement.line);
            self.joining.defer(statement, &caller.principal);
            return Ok(Reply::done().into());
        }

        let problem = problem(name, statement, failure.mistake());
        log::error!("POPT", log::AGENT, "{}", problem.line);
        if connects && is_start_up {
            self.joining.note_failed_connect();
        }
        Ok(Ran {
            reply: Reply::failed(fault, problem.explained),
            is_unprotected: statement.guards_security() && !matches!(fault.cause, Cause::SocketBind | Cause::Forbidden),
        })
    }
}

/// The same caller, at one command of a file.
fn at_position<'a>(caller: &Caller<'a>, index: usize) -> Caller<'a> {
    let step =
        caller.step.as_ref().map(|step| OrderStep { position: format!("{}/{index}", step.position), ..step.clone() });
    Caller { step, ..caller.clone() }
}

fn changes_configuration(command: &Command) -> bool {
    let Command::Perform(request) = command else { return false };
    matches!(
        **request,
        Request::Apply(_)
            | Request::AddPartner(_)
            | Request::Insert(_)
            | Request::DeletePair(_)
            | Request::DeleteKey(_)
    )
}

fn help(topic: Option<&str>) -> Result<Reply> {
    let text = match topic {
        Some(name) => catalog::find(name).map_err(|text| Cause::BadParameter.because(text))?.explain(),
        None => catalog::overview(),
    };
    Ok(Reply::new(Shape::Help(text.clone()), Help { help: &text }))
}

fn report(name: &str, steps: Vec<(String, Reply)>, is_unprotected: bool) -> Ran {
    let commands: Vec<_> = steps
        .iter()
        .map(|(command, reply)| CommandReport { command, ok: reply.error.is_none(), result: &reply.data })
        .collect();
    let failed = commands.iter().filter(|command| !command.ok).count();
    let rest = if is_unprotected { ", and the rest did not run" } else { "" };
    let failure = (failed > 0).then(|| format!("{failed} command(s) of {name} failed{rest}"));

    let reply = Reply::note("", FileReport { ok: failed == 0, stopped: is_unprotected, commands }).unless(failure);
    Ran { reply: Reply { shape: Shape::Steps(steps), ..reply }, is_unprotected }
}

pub(super) fn problem(file: &str, statement: &Statement, mistake: &Mistake) -> Problem {
    let command = statement.shown_words().into_iter().next().unwrap_or_default();
    Problem {
        line: format!("{file}:{}: {command}: {}", statement.line_of(mistake), mistake.fault),
        explained: statement.explain(Some(file), mistake),
    }
}

pub(super) fn check_depth(path: &Path, depth: usize) -> Result<()> {
    if depth >= MAX_BATCH_DEPTH {
        refuse!(
            BadParameter,
            "batch files are nested more than {MAX_BATCH_DEPTH} deep; does {} run itself?",
            path.display()
        );
    }
    Ok(())
}

/// The commands of a file that `batch` has named. It may be empty, but not hold something else.
pub(super) fn batch_statements(name: &str, bytes: &[u8]) -> Result<Vec<Statement>> {
    if profile::is_profile(bytes) {
        refuse!(
            BadParameter,
            "{name} is a partner profile, which is stored once. Run it with ctl batch or as a work order"
        );
    }
    let statements = script::statements(bytes);
    if statements.is_empty() && script::has_text(bytes) {
        refuse!(
            BadParameter,
            "{name} holds no command. In a file with XML tags, each goes between <command> and </command>"
        );
    }
    Ok(statements)
}
