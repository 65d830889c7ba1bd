//! Running files of commands: the configuration, `batch`, and work orders.

use super::{Agent, Caller, Reply, Shape, plan::Problem, rights};
use crate::{
    base::{
        fault::{Cause, Result, refuse},
        log::{self, lock},
    },
    language::{
        self,
        script::{self, Statement},
    },
    model::{Origin, Provenance},
    operations::work_orders::{Outcome, Runner},
    outbound::Step,
};
use serde_json::json;
use std::{
    path::Path,
    sync::{Arc, atomic::Ordering::Relaxed},
};

pub const MAX_BATCH_DEPTH: usize = 8;

impl Caller<'_> {
    /// The same caller, at one command of a file.
    fn at(&self, index: usize) -> Self {
        let step =
            self.step.as_ref().map(|step| Step { position: format!("{}/{index}", step.position), ..step.clone() });
        Caller { step, ..self.clone() }
    }
}

impl Agent {
    /// Runs the configuration file if there is one, and then the process's own commands. `show` gets
    /// each reply. An error means that going on would leave the agent less protected than meant.
    pub fn start_up(self: &Arc<Self>, commands: &[String], show: &dyn Fn(&Reply)) -> Result<()> {
        if self.file.symlink_metadata().is_ok() {
            self.batch(&self.file, &Caller::new(Origin::Configuration))
                .inspect(show)
                .and_then(|reply| stop_if_unprotected(&reply))?;
        }
        let control = self.control.urls().into_iter().map(|url| crate::model::Listen {
            url,
            service: crate::model::Service::Control,
            overrides: Default::default(),
        });
        let listeners = self.listeners().into_iter().map(|(_, listen)| listen).chain(control).collect();
        *lock(&self.loaded) = super::Loaded { listeners, duties: self.duties.running() };
        self.context.config.end_of_file();
        if !self.node.is_joining() {
            self.follow_edits(true)?;
            self.rollover.load(true)?;
            for conflict in self.context.config.conflicts() {
                log::warning!("POPT", log::AGENT, "{conflict}");
            }
        }
        let statements: Vec<_> =
            commands.iter().enumerate().map(|(index, line)| Statement::from_line(line).on_line(index + 1)).collect();
        let reply = self.run_all("argument", &statements, &Caller::new(Origin::Operator))?;
        show(&reply);
        stop_if_unprotected(&reply)
    }

    pub(super) fn batch(self: &Arc<Self>, path: &Path, caller: &Caller) -> Result<Reply> {
        if caller.depth >= MAX_BATCH_DEPTH {
            refuse!(
                BadParameter,
                "batch files are nested more than {MAX_BATCH_DEPTH} deep; does {} run itself?",
                path.display()
            );
        }
        let file = crate::base::files::open_regular(path)?;
        match caller.origin {
            Origin::WorkOrder => self.context.config.get().guard_file(&file, path, true)?,
            Origin::Configuration => self.context.config.note_private_files([path.to_owned()]),
            Origin::Operator | Origin::Web => {}
        }
        let bytes = crate::base::files::read_open(&file, path, script::MAX_SCRIPT)?;
        let name = self.context.config.get().show_path(path);

        let is_whole_configuration = caller.origin == Origin::Configuration && path == self.file;
        if super::profile::is_profile(&bytes) && caller.origin != Origin::Configuration {
            return self.batch_profile(&name, &bytes);
        }
        let statements =
            if is_whole_configuration { script::statements(&bytes) } else { batch_statements(&name, &bytes)? };
        if statements.is_empty() && caller.origin != Origin::Configuration {
            let data = json!({ "ok": true, "stopped": false, "commands": [] });
            return Ok(Reply::note(format!("{name} holds no command"), data));
        }
        self.run_all(&name, &statements, &Caller { depth: caller.depth + 1, ..caller.clone() })
    }

    fn batch_profile(&self, name: &str, bytes: &[u8]) -> Result<Reply> {
        if let Some(fault) = self.take_profile(name, bytes)? {
            return Err(fault.during(name));
        }
        let data = json!({ "ok": true, "stopped": false, "commands": [] });
        Ok(Reply::note(format!("the partner profile {name} is in force"), data))
    }

    /// Goes on after a failure, unless that would weaken protection. For a work order, trouble with
    /// the ledger or the disk is an error instead, so that the order is tried again.
    fn run_all(self: &Arc<Self>, name: &str, statements: &[Statement], caller: &Caller) -> Result<Reply> {
        let (mut steps, mut is_unprotected) = (Vec::new(), false);
        let shared_name = Arc::<str>::from(name);
        for (index, statement) in statements.iter().enumerate() {
            let place = Provenance::File { path: shared_name.clone(), line: statement.line };
            let reply = match self.try_run(statement, &Caller { place, ..caller.at(index) }) {
                Ok(reply) => reply,
                Err((mistake, _))
                    if caller.step.is_some()
                        && (mistake.fault.cause == Cause::Database
                            || (matches!(mistake.fault.cause, Cause::FileWrite | Cause::FileCreate)
                                && statement.starts_with("send"))) =>
                {
                    return Err(mistake.fault);
                }
                Err((mistake, false))
                    if self.node.is_joining()
                        && !self.context.lifecycle.started.is_cancelled()
                        && !connects(statement)
                        && (mistake.fault.cause == Cause::Database || statement.starts_with("send")) =>
                {
                    log::warning!("DBCO", log::AGENT, "{name}:{} waits for the database", statement.line);
                    self.node.defer(statement, caller.origin);
                    Reply::done()
                }
                Err((mistake, _)) => {
                    let problem = Problem::new(name, statement, &mistake);
                    log::error!("POPT", log::AGENT, "{}", problem.line);
                    is_unprotected = statement.guards_security()
                        && !matches!(mistake.fault.cause, Cause::SocketBind | Cause::Forbidden);
                    if connects(statement) && !self.context.lifecycle.started.is_cancelled() {
                        self.inbound.lacks_database.store(true, Relaxed);
                        self.node.note_failed_connect();
                    }
                    Reply::failed(&mistake.fault, problem.explained)
                }
            };
            is_unprotected |= reply.data["stopped"] == true;
            let is_quiet = reply.error.is_none()
                && caller.origin == Origin::Configuration
                && matches!(&reply.shape, Shape::Note(note) if note.is_empty());
            steps.extend((!is_quiet).then(|| (statement.show(), reply)));
            if is_unprotected || (self.quit.is_cancelled() && caller.origin != Origin::WorkOrder) {
                break;
            }
        }
        let failed = steps.iter().filter(|(_, reply)| reply.error.is_some()).count();
        let results: Vec<_> = steps
            .iter()
            .map(|(command, reply)| json!({ "command": command, "ok": reply.error.is_none(), "result": reply.data }))
            .collect();
        let data = json!({ "ok": failed == 0, "stopped": is_unprotected, "commands": results });
        let stopped = if is_unprotected { ", and the rest did not run" } else { "" };
        Ok(Reply::new(Shape::Steps(steps), data)
            .unless((failed > 0).then(|| format!("{failed} command(s) of {name} failed{stopped}"))))
    }

    /// Nothing runs unless every command is understood and allowed.
    pub(super) fn run_work_order(self: &Arc<Self>, name: &str, bytes: &[u8], key: &str) -> Result<Result<(), String>> {
        self.check_ready()?;
        if super::profile::is_profile(bytes) {
            let fault = self.take_profile(name, bytes)?;
            return Ok(fault.map_or(Ok(()), |fault| Err(format!("error: {fault}"))));
        }
        let (config, statements) = (self.context.config.get(), script::statements(bytes));
        let check = |statement: &Statement| {
            let checked = language::parse(statement, &config.home).and_then(|command| {
                rights::check_work_order(&config, &command).map_err(|fault| statement.blame(fault))
            });
            checked.err().map(|mistake| Problem::new(name, statement, &mistake))
        };
        let problems: Vec<_> = statements.iter().filter_map(check).take(20).collect();
        drop(config);
        if statements.is_empty() {
            return Ok(Err("error: the work order holds no command".to_owned()));
        }
        if !problems.is_empty() {
            problems.iter().for_each(|problem| log::error!("POPT", log::AGENT, "{}", problem.line));
            return Ok(Err(problems.into_iter().map(|problem| problem.explained + "\n").collect::<String>()
                + "None of its commands ran."));
        }
        let caller = Caller {
            step: Some(Step { work_order: key.to_owned(), position: String::new() }),
            ..Caller::new(Origin::WorkOrder)
        };
        let reply = self.run_all(name, &statements, &caller)?;
        Ok(if reply.error.is_some() { Err(account(&reply)) } else { Ok(()) })
    }
}

impl Runner for Arc<Agent> {
    fn check_ready(&self) -> Result<()> {
        if self.node.is_joining() {
            refuse!(Database, "dbconnect has not succeeded yet");
        }
        Ok(())
    }

    fn run_order(&self, name: &str, content: &[u8], identity: &str) -> Result<Outcome> {
        Ok(match self.run_work_order(name, content, identity)? {
            Ok(()) => Outcome::Done,
            Err(reason) => Outcome::Failed { reason },
        })
    }
}

/// The commands of a file that `batch` has named. It may be empty, but not hold something else.
pub(super) fn batch_statements(name: &str, bytes: &[u8]) -> Result<Vec<Statement>> {
    if super::profile::is_profile(bytes) {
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

fn connects(statement: &Statement) -> bool {
    statement.starts_with("dbconnect") || statement.starts_with("dbmigrate")
}

/// What failed, and what ran and so must not be dropped again.
fn account(reply: &Reply) -> String {
    let Shape::Steps(steps) = &reply.shape else { return reply.error.clone().unwrap_or_default() };
    let line = |(command, reply): &(String, Reply)| {
        if reply.error.is_some() { account(reply) } else { format!("done, do not repeat: {command}") }
    };
    steps.iter().map(line).chain(reply.error.clone()).collect::<Vec<_>>().join("\n")
}

fn stop_if_unprotected(reply: &Reply) -> Result<()> {
    if reply.data["stopped"] == true {
        refuse!(
            BadParameter,
            "start-up stops, since going on without that command would leave the agent less protected"
        );
    }
    Ok(())
}
