//! A connection that holds back statements whose result is not needed, and sends them with the next whose result is.
//!
//! So a statement can fail after its operation has returned, while a later one runs. Each operation has a savepoint.
//! The server refuses everything after the failure, so the connection goes back to the savepoint, notes whose
//! failure it was, and sends the later operations' statements again. No operation sees a change that is then undone.

use super::{
    Shared,
    session::{ANSWER_PATIENCE, Answer, Call, Failure, Purpose, Session},
};
use crate::{
    base::fault::{Fault, Result},
    store::ledger::{sql::Values, writer::LateFailure},
};
use std::{cell::RefCell, sync::Arc, time::Duration};

const BEGIN_STEP: &str = "SAVEPOINT step";
const KEEP_STEP: &str = "RELEASE step";
const UNDO_STEP: &str = "ROLLBACK TO step; RELEASE step";
/// After a failure, a bare COMMIT would roll back. Here the first command fails, and the transaction stays open.
const COMMIT: &str = "SAVEPOINT sound; COMMIT";

fn statement(sql: &str, values: Values) -> Call {
    let values = values.iter().map(|value| value.value().into_owned()).collect();
    Call::Statement { sql: sql.to_owned(), values }
}

/// Calls that have not been sent, each with the step that it belongs to.
#[derive(Default)]
struct Unsent {
    calls: Vec<Call>,
    steps: Vec<Option<usize>>,
}

impl Unsent {
    fn push(&mut self, call: Call, step: Option<usize>) {
        self.calls.push(call);
        self.steps.push(step);
    }

    /// What is to be sent after the call of this index has failed: the undoing of its step, and the later steps.
    fn after_failure_of(self, call: usize) -> Unsent {
        let failed = self.steps[call];
        let mut rest = Unsent::default();
        rest.push(Call::Script(UNDO_STEP), None);
        for (call, step) in self.calls.into_iter().zip(self.steps).skip(call) {
            if step != failed {
                rest.push(call, step);
            }
        }
        rest
    }
}

#[derive(Default)]
struct Transaction {
    /// The step whose operation is running.
    step: Option<usize>,
    late_failures: Vec<LateFailure>,
    /// Why nothing of it can be committed any more.
    lost: Option<Fault>,
}

struct State {
    session: Session,
    unsent: Unsent,
    transaction: Option<Transaction>,
}

impl State {
    fn push(&mut self, call: Call) {
        let step = self.transaction.as_ref().and_then(|transaction| transaction.step);
        self.unsent.push(call, step);
    }

    fn set_step(&mut self, step: Option<usize>) {
        if let Some(transaction) = &mut self.transaction {
            transaction.step = step;
        }
    }

    fn flush(&mut self, patience: Duration) -> Result<Answer, Failure> {
        let mut unsent = std::mem::take(&mut self.unsent);
        let Some(transaction) = &mut self.transaction else {
            let was_connected = self.session.is_connected();
            let began = std::time::Instant::now();
            return match self.session.exchange(&unsent.calls, patience) {
                // The server may have been restarted since this connection was last used.
                Err(Failure::Broken(_)) if was_connected && began.elapsed() < patience => {
                    self.session.exchange(&unsent.calls, patience)
                }
                result => result,
            };
        };
        if let Some(fault) = &transaction.lost {
            return Err(Failure::Refused { call: 0, fault: fault.clone() });
        }

        if let Err(fault) = self.session.prepare_ahead(&unsent.calls, patience) {
            // Nothing has been sent, so this leaves no doubt.
            transaction.lost = Some(fault.clone());
            return Err(Failure::Refused { call: 0, fault });
        }

        loop {
            let (call, fault) = match self.session.exchange(&unsent.calls, patience) {
                Ok(answer) => return Ok(answer),
                Err(Failure::Refused { call, fault }) => (call, fault),
                Err(Failure::Broken(fault)) => {
                    transaction.lost = Some(fault.clone());
                    return Err(Failure::Broken(fault));
                }
            };
            match unsent.steps[call] {
                Some(step) if Some(step) != transaction.step => {
                    transaction.late_failures.push(LateFailure { step, fault });
                    unsent = unsent.after_failure_of(call);
                }
                Some(_) => return Err(Failure::Refused { call, fault }),
                None => {
                    transaction.lost = Some(fault.clone());
                    return Err(Failure::Refused { call, fault });
                }
            }
        }
    }
}

pub struct Connection(RefCell<State>);

impl Connection {
    pub(super) fn new(shared: &Arc<Shared>, purpose: Purpose) -> Result<Connection> {
        let session = Session::new(shared, purpose)?;
        Ok(Connection(RefCell::new(State { session, unsent: Unsent::default(), transaction: None })))
    }

    pub fn defer(&self, sql: &str, values: Values) {
        self.0.borrow_mut().push(statement(sql, values));
    }

    pub fn query(&self, sql: &str, values: Values) -> Result<Answer> {
        self.defer(sql, values);
        self.0.borrow_mut().flush(ANSWER_PATIENCE).map_err(Failure::into_fault)
    }

    /// Begins a transaction with this statement.
    pub(super) fn begin(&self, sql: &str, values: Values, patience: Duration) -> Result<Answer> {
        let mut state = self.0.borrow_mut();
        state.push(Call::Script("BEGIN"));
        state.push(statement(sql, values));
        let answer = state.flush(patience).map_err(Failure::into_fault)?;
        state.transaction = Some(Transaction::default());
        Ok(answer)
    }

    pub(super) fn begin_step(&self, step: usize) {
        let mut state = self.0.borrow_mut();
        state.set_step(Some(step));
        state.push(Call::Script(BEGIN_STEP));
    }

    pub(super) fn keep_step(&self) {
        let mut state = self.0.borrow_mut();
        state.push(Call::Script(KEEP_STEP));
        state.set_step(None);
    }

    /// The running step's unsent calls are dropped. The server has to undo it only if it has seen its beginning.
    pub(super) fn undo_step(&self, step: usize) {
        let mut state = self.0.borrow_mut();
        state.set_step(None);

        let unsent = &mut state.unsent;
        let first = unsent.steps.iter().position(|own| *own == Some(step)).unwrap_or(unsent.steps.len());
        let has_begun = !matches!(unsent.calls.get(first), Some(Call::Script(BEGIN_STEP)));
        unsent.calls.truncate(first);
        unsent.steps.truncate(first);
        if has_begun {
            unsent.push(Call::Script(UNDO_STEP), None);
        }
    }

    /// Gives the steps that the commit leaves out, and whether it went through. If the connection has broken, that
    /// is not known.
    pub(super) fn commit(&self) -> (Vec<LateFailure>, Result<(), Failure>) {
        let mut state = self.0.borrow_mut();
        state.push(Call::Script(COMMIT));
        let result = state.flush(ANSWER_PATIENCE).map(drop);
        let transaction = state.transaction.take().unwrap_or_default();
        (transaction.late_failures, result)
    }

    pub(super) fn roll_back(&self, patience: Duration) {
        let mut state = self.0.borrow_mut();
        state.unsent = Unsent::default();
        state.transaction = None;
        if state.session.is_connected() {
            // If this fails, the connection is gone, and the transaction with it.
            let _ = state.session.exchange(&[Call::Script("ROLLBACK")], patience);
        }
    }
}
