//! Runs transactions on the database, and bounds the wait for them.
//!
//! A driver may ignore its time-outs, so each transaction has a thread of its own, which the caller can leave behind.
//! One that was left behind does not commit, unless it had begun to.

use super::{
    Address,
    link::Error,
    session::{Outcome, Session, Setback},
};
use crate::base::{
    fault::{Cause, Fault, Result},
    log::lock,
};
use std::{
    sync::{
        Arc, Mutex, Weak,
        mpsc::{self, RecvTimeoutError},
    },
    thread,
    time::{Duration, Instant},
};

const PATIENCE: Duration = Duration::from_secs(15);
/// How long a database that answers again is given to finish the commits that it had left unanswered.
const WAIT_FOR_DOUBTS: Duration = Duration::from_secs(3);
/// After a failure that took this long, calls fail at once for as long as it took.
const SLOW_FAILURE: Duration = Duration::from_secs(2);
const MOST_IDLE: usize = 3;
const MOST_THREADS: usize = 32;

/// The classes of SQLSTATE that say nothing against the statement: connection, transaction state, deadlock, resources,
/// shutdown, system error and time-out.
const PASSING_STATES: [&str; 8] = ["08", "25", "40", "53", "57", "58", "70100", "HYT"];

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    Working,
    Committing,
    Abandoned,
}

/// It lives as long as its thread or its caller.
struct Call(Mutex<Stage>);

impl Call {
    fn stage(&self) -> Stage {
        *lock(&self.0)
    }

    /// Only the first to move a call on from its work succeeds.
    fn move_to(&self, next: Stage) -> bool {
        let mut stage = lock(&self.0);
        let is_working = *stage == Stage::Working;
        if is_working {
            *stage = next;
        }
        is_working
    }
}

struct Rest {
    until: Instant,
    fault: Fault,
}

#[derive(Default)]
struct State {
    idle: Vec<Session>,
    running: Vec<Weak<Call>>,
    /// Those that were left behind while they were committing.
    in_doubt: Vec<Weak<Call>>,
    rest: Option<Rest>,
}

pub(super) struct Pool {
    address: Mutex<Address>,
    state: Mutex<State>,
}

impl Pool {
    pub fn new(address: Address) -> Arc<Pool> {
        Arc::new(Pool { address: Mutex::new(address), state: Mutex::default() })
    }

    pub fn address(&self) -> Address {
        lock(&self.address).clone()
    }

    pub fn set_address(&self, address: Address) {
        *lock(&self.address) = address;
    }

    /// Runs `work` and commits it. It may run twice, but only the last run can count. After a fault with the cause
    /// `Database`, it is not known whether it did.
    pub fn transact<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl Fn(&mut Session) -> Outcome<T> + Send + 'static,
    ) -> Result<T> {
        let began = Instant::now();
        let call = self.admit()?;
        let (answer, answered) = mpsc::channel();

        let pool = self.clone();
        let own_call = call.clone();
        let spawned = thread::Builder::new().name("tables".to_owned()).spawn(move || {
            let _ = answer.send(pool.run(&own_call, &work));
        });
        spawned.map_err(|error| self.unusable(error.to_string()))?;

        let result = match answered.recv_timeout(PATIENCE) {
            Ok(result) => result,
            Err(RecvTimeoutError::Timeout) => Err(self.abandon(&call)),
            Err(RecvTimeoutError::Disconnected) => Err(Fault::internal("a call on the database has ended abruptly")),
        };
        if let Err(fault) = &result
            && fault.cause == Cause::Database
            && began.elapsed() >= SLOW_FAILURE
        {
            lock(&self.state).rest = Some(Rest { until: Instant::now() + began.elapsed(), fault: fault.clone() });
        }
        result
    }

    fn admit(&self) -> Result<Arc<Call>> {
        let mut state = lock(&self.state);
        if let Some(rest) = state.rest.as_ref().filter(|rest| Instant::now() < rest.until) {
            return Err(rest.fault.clone());
        }
        state.running.retain(|call| call.strong_count() > 0);
        if state.running.len() >= MOST_THREADS {
            return Err(self.unusable(format!("{MOST_THREADS} calls wait for its answer")));
        }

        let call = Arc::new(Call(Mutex::new(Stage::Working)));
        state.running.push(Arc::downgrade(&call));
        Ok(call)
    }

    /// The idle connections would hang too.
    fn abandon(&self, call: &Arc<Call>) -> Fault {
        let mut state = lock(&self.state);
        if !call.move_to(Stage::Abandoned) {
            state.in_doubt.push(Arc::downgrade(call));
        }
        close_apart(std::mem::take(&mut state.idle));
        self.unusable(format!("no answer in {}s", PATIENCE.as_secs()))
    }

    /// A connection that was idle may have been closed, or may know the tables as they once were. So after any failure
    /// on it, a new one decides.
    fn run<T>(&self, call: &Call, work: &dyn Fn(&mut Session) -> Outcome<T>) -> Result<T> {
        let idle = lock(&self.state).idle.pop();
        if let Some(session) = idle {
            let result = self.run_on(session, call, work);
            if result.is_ok() || call.stage() != Stage::Working {
                return result;
            }
        }

        let address = self.address();
        let session = Session::open(address.connect()?).map_err(|error| address.unusable(&error))?;
        self.wait_for_doubts();
        self.run_on(session, call, work)
    }

    fn run_on<T>(&self, mut session: Session, call: &Call, work: &dyn Fn(&mut Session) -> Outcome<T>) -> Result<T> {
        let value = work(&mut session).map_err(|setback| self.judge(setback, &mut session))?;
        if !call.move_to(Stage::Committing) {
            return Err(self.unusable("it has answered too late".to_owned()));
        }
        session.commit().map_err(|error| self.address().unusable(&error))?;

        let mut state = lock(&self.state);
        state.rest = None;
        if state.idle.len() < MOST_IDLE {
            state.idle.push(session);
        }
        Ok(value)
    }

    fn judge(&self, setback: Setback, session: &mut Session) -> Fault {
        let address = self.address();
        let reason = match setback {
            Setback::Unfit(reason) => reason,
            Setback::Said(error) if is_passing(&error) || session.roll_back().is_err() => {
                return address.unusable(&error);
            }
            Setback::Said(error) => address.words_of(&error),
        };
        Cause::BadParameter.because(format!("Commerce Suite's tables: {reason}"))
    }

    /// Whoever asks whether a commit took effect must not overtake it.
    fn wait_for_doubts(&self) {
        let give_up_at = Instant::now() + WAIT_FOR_DOUBTS;
        let in_doubt = lock(&self.state).in_doubt.clone();
        while in_doubt.iter().any(|call| call.strong_count() > 0) && Instant::now() < give_up_at {
            thread::sleep(Duration::from_millis(20));
        }
        lock(&self.state).in_doubt.retain(|call| !in_doubt.iter().any(|waited| waited.ptr_eq(call)));
    }

    fn unusable(&self, text: String) -> Fault {
        self.address().unusable(&Error { state: String::new(), text })
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        close_apart(std::mem::take(&mut lock(&self.state).idle));
    }
}

fn is_passing(error: &Error) -> bool {
    PASSING_STATES.iter().any(|class| error.state.starts_with(class))
}

/// Even closing may hang.
fn close_apart(sessions: Vec<Session>) {
    if !sessions.is_empty() {
        let _ = thread::Builder::new().name("tables".to_owned()).spawn(move || drop(sessions));
    }
}
