//! Runs a work order, wherever it came from. Nothing runs unless every command is understood and allowed.

use super::{
    Command, Interpreter, Reply, Shape,
    interpreter::problem,
    parse::parse_ordered,
    profile,
    script::{self, Mistake, Statement},
};
use crate::{
    access::Principal,
    base::{
        fault::{Cause, Result, refuse},
        log,
    },
    model::{RecordEntry, settings::EntryKind},
    operations::{
        Caller, Operation,
        work_orders::{OrderOutcome, Outline, Runner},
    },
    outbound::OrderStep,
    registry::Config,
};

const MOST_PROBLEMS: usize = 20;

pub(super) fn principal(config: &Config) -> Principal {
    Principal::WorkOrder(config.settings().work_orders.rights)
}

/// Asks the policy whether a work order could give the command. Those of a `batch` are judged as they run.
pub(super) fn judge(config: &Config, command: &Command) -> Result<()> {
    match command {
        Command::Perform(request) => request.demand().judge(&principal(config), config).map(drop),
        Command::Help(_) | Command::Batch(_) => Ok(()),
    }
}

fn check(config: &Config, statement: &Statement) -> Result<(), Mistake> {
    let command = parse_ordered(statement, &config.home)?;
    judge(config, &command).map_err(|fault| statement.blame(fault))
}

impl Interpreter {
    /// Why none of these commands may run, if that is so.
    fn objection(&self, name: &str, statements: &[Statement], caller: &Caller) -> Option<String> {
        if statements.is_empty() {
            return Some("error: the work order holds no command".to_owned());
        }

        let config = self.config.get();
        let mistakes = statements.iter().filter_map(|statement| Some((statement, check(&config, statement).err()?)));
        let mut explained = String::new();
        for (statement, mistake) in mistakes.take(MOST_PROBLEMS) {
            if mistake.fault.cause == Cause::Forbidden {
                let refusal = RecordEntry::new(EntryKind::Refusal, caller.actor(), statement.show());
                self.operations.record.note(refusal.with_outcome(Some(&mistake.fault)));
            }
            let problem = problem(name, statement, &mistake);
            log::error!("POPT", log::AGENT, "{}", problem.line);
            explained += &format!("{}\n", problem.explained);
        }
        (!explained.is_empty()).then(|| explained + "None of its commands ran.")
    }
}

impl Runner for Interpreter {
    fn check_ready(&self) -> Result<()> {
        if self.joining.is_joining() {
            refuse!(Database, "dbconnect has not succeeded yet");
        }
        Ok(())
    }

    fn outline(&self, content: &[u8]) -> Outline {
        if profile::is_profile(content) {
            return Outline::Profile;
        }
        let statements = script::statements(content);
        Outline::Commands {
            shown: statements.iter().map(Statement::show).collect(),
            are_all_sends: statements.iter().all(|statement| statement.starts_with("send")),
        }
    }

    fn run_order(&self, name: &str, content: &[u8], key: &str) -> Result<OrderOutcome> {
        self.check_ready()?;
        let step = OrderStep { work_order: key.to_owned(), position: String::new() };
        let caller = Caller { step: Some(step), ..Caller::new(principal(&self.config.get())).named(name) };

        let failure = if profile::is_profile(content) {
            self.take_profile(name, content, &caller)?.map(|fault| format!("error: {fault}"))
        } else {
            let statements = script::statements(content);
            match self.objection(name, &statements, &caller) {
                Some(objection) => Some(objection),
                None => {
                    let reply = self.run_all(name, &statements, &caller, 0)?.reply;
                    reply.error.is_some().then(|| account(&reply))
                }
            }
        };
        Ok(failure.map_or(OrderOutcome::Done, |reason| OrderOutcome::Failed { reason }))
    }
}

/// What failed, and what ran and so must not be dropped again.
fn account(reply: &Reply) -> String {
    let Shape::Steps(steps) = &reply.shape else { return reply.error.clone().unwrap_or_default() };
    let line = |(command, reply): &(String, Reply)| match reply.error {
        Some(_) => account(reply),
        None => format!("done, do not repeat: {command}"),
    };
    steps.iter().map(line).chain(reply.error.clone()).collect::<Vec<_>>().join("\n")
}
