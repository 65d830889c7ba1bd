//! The threads that make all calls to one token. Each has one session.
//!
//! A library's call cannot be interrupted. So nobody else makes one, and a caller only waits for a while.

use super::{
    failure::{Failure, Outcome},
    module::Module,
    object::{KeyObject, OpenKey, WantedKey},
};
use crate::{base::log::lock, model::TokenUri};
use cryptoki::session::Session;
use std::{
    collections::HashMap,
    sync::{
        Arc, Mutex, Weak,
        mpsc::{self, Receiver, SyncSender},
    },
    time::{Duration, Instant},
};

const SESSIONS: usize = 4;
/// Each call that waits holds a thread of its caller's.
const MOST_WAITING: usize = 128;
/// How long a call may take, with its wait for a session.
pub(super) const PATIENCE: Duration = Duration::from_secs(10);

/// A pool ends with the last of its keys.
static POOLS: Mutex<Vec<Weak<Pool>>> = Mutex::new(Vec::new());

struct Job {
    /// After this nobody waits for it.
    expires: Instant,
    work: Box<dyn FnOnce(&mut Worker) + Send>,
}

pub(super) struct Pool {
    /// It names the token and its PIN, and no key.
    token: TokenUri,
    jobs: Mutex<Option<SyncSender<Job>>>,
}

impl Pool {
    pub fn of(key: &TokenUri) -> Arc<Pool> {
        let token = TokenUri { label: None, id: None, ..key.clone() };

        let mut pools = lock(&POOLS);
        pools.retain(|pool| pool.strong_count() > 0);
        if let Some(known) = pools.iter().filter_map(|pool| pool.upgrade()).find(|pool| pool.token == token) {
            return known;
        }
        let pool = Arc::new(Pool { token, jobs: Mutex::default() });
        pools.push(Arc::downgrade(&pool));
        pool
    }

    /// Does not wait. False if too many calls are waiting, or no thread can be had.
    pub fn submit(&self, work: impl FnOnce(&mut Worker) + Send + 'static) -> bool {
        let mut jobs = lock(&self.jobs);
        if jobs.is_none() {
            *jobs = self.start_threads();
        }
        let job = Job { expires: Instant::now() + PATIENCE, work: Box::new(work) };
        jobs.as_ref().is_some_and(|jobs| jobs.try_send(job).is_ok())
    }

    fn start_threads(&self) -> Option<SyncSender<Job>> {
        let (jobs, queue) = mpsc::sync_channel(MOST_WAITING);
        let queue = Arc::new(Mutex::new(queue));

        let start = |_: &usize| {
            let token = self.token.clone();
            let queue = queue.clone();
            std::thread::Builder::new().name("token".to_owned()).spawn(move || serve(token, &queue)).is_ok()
        };
        ((0..SESSIONS).filter(start).count() > 0).then_some(jobs)
    }
}

fn serve(token: TokenUri, queue: &Mutex<Receiver<Job>>) {
    let mut worker = Worker { module: Module::at(&token.module), token, login: None };
    let next = || lock(queue).recv().ok();

    while let Some(job) = next() {
        if Instant::now() < job.expires {
            (job.work)(&mut worker);
        }
    }
    worker.close_session();
}

pub(super) struct Worker {
    module: Arc<Module>,
    token: TokenUri,
    login: Option<Login>,
}

/// A session, and the keys that have been found in it.
struct Login {
    session: Session,
    generation: u64,
    objects: HashMap<u64, KeyObject>,
}

impl Worker {
    /// Tokens drop sessions that are idle, so a failure in an old one is no news until a new one fails too.
    pub fn with_key<T>(&mut self, wanted: &WantedKey, work: &impl Fn(OpenKey) -> Outcome<T>) -> Outcome<T> {
        let had_session = self.login.is_some();
        match self.attempt(wanted, work) {
            Err(Failure::Away(_)) if had_session => self.attempt(wanted, work),
            outcome => outcome,
        }
    }

    /// Looks for the key afresh, and restarts the library if it is not found.
    pub fn look_for(&mut self, wanted: &WantedKey) -> Outcome<()> {
        if let Some(login) = &mut self.login {
            login.objects.remove(&wanted.number);
        }
        match self.with_key(wanted, &|_| Ok(())) {
            Err(Failure::Away(_)) if self.module.restart() => self.attempt(wanted, &|_| Ok(())),
            outcome => outcome,
        }
    }

    fn attempt<T>(&mut self, wanted: &WantedKey, work: &impl Fn(OpenKey) -> Outcome<T>) -> Outcome<T> {
        let library = self.module.enter().map_err(Failure::before_use)?;
        let mut login = match self.login.take().filter(|login| login.generation == library.generation) {
            Some(login) => login,
            None => {
                let session = self.module.open_session(&library, &self.token).map_err(Failure::before_use)?;
                Login { session, generation: library.generation, objects: HashMap::new() }
            }
        };

        let outcome = login.object(wanted).and_then(|object| work(wanted.open(&login.session, object)));
        if matches!(outcome, Err(Failure::Away(_))) {
            let _ = login.session.close();
        } else {
            self.login = Some(login);
        }
        outcome
    }

    fn close_session(&mut self) {
        if let Some(login) = self.login.take()
            && let Ok(library) = self.module.enter()
            && login.generation == library.generation
        {
            let _ = login.session.close();
        }
    }
}

impl Login {
    fn object(&mut self, wanted: &WantedKey) -> Outcome<KeyObject> {
        if let Some(object) = self.objects.get(&wanted.number) {
            return Ok(*object);
        }
        let object = wanted.find(&self.session).map_err(Failure::before_use)?;
        self.objects.insert(wanted.number, object);
        Ok(object)
    }
}
