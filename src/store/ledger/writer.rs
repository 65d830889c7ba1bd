//! The thread that writes. It runs the operations that are waiting in one transaction, so that they share one sync.
//!
//! Each operation is a step of that transaction. A step that fails is undone alone, and the others are committed.
//! Nobody is answered before the commit's result is certain, since files are kept or deleted on that answer.

use super::{
    Db,
    queue::{Answer, Pending, Queue, Work},
    sqlite::{Goal, Shrinking},
};
use crate::base::fault::{Fault, Result};
use std::time::{Duration, Instant};

/// How often the writer looks whether an ailment has come or gone.
const CHECK_UP_INTERVAL: Duration = Duration::from_secs(1);
/// A sound ledger that has nothing to write wakes the machine less often.
const IDLE_CHECK_UP_INTERVAL: Duration = Duration::from_secs(10);

/// A step whose failure showed only after its operation had returned.
pub struct LateFailure {
    pub step: usize,
    pub fault: Fault,
}

/// The one connection that writes a store. After an error from any of its steps, the transaction is rolled back.
pub trait Writer {
    /// The most operations that one transaction takes.
    const MAX_BATCH: usize;

    fn db(&self) -> &Db;

    fn begin(&mut self) -> Result<()>;

    /// Steps are numbered from 0 in each transaction.
    fn begin_step(&mut self, step: usize) -> Result<()>;

    fn keep_step(&mut self, step: usize) -> Result<()>;

    fn undo_step(&mut self, step: usize) -> Result<()>;

    /// An error means that nothing has taken effect, or ever will. While that is in doubt this waits, and turns
    /// away what is in `queue`.
    fn commit(&mut self, queue: &Queue) -> Result<Vec<LateFailure>>;

    fn roll_back(&mut self);

    /// Notices ailments that no write has met yet, and clears those that have passed.
    fn check_up(&mut self);

    /// Gives some unused space back to the file system.
    fn shrink(&mut self, goal: Goal) -> Result<Shrinking>;

    fn close(self);
}

/// Frees those who wait, also if an operation panics.
struct Served<'a>(&'a Queue);

impl Drop for Served<'_> {
    fn drop(&mut self) {
        self.0.abandon();
    }
}

/// Runs until the queue is closed and empty.
pub fn serve(mut writer: impl Writer, queue: &Queue) {
    let _served = Served(queue);
    let mut last_check_up = Instant::now();
    loop {
        let is_ailing = writer.db().condition.ailment().is_some();
        match queue.next(if is_ailing { CHECK_UP_INTERVAL } else { IDLE_CHECK_UP_INTERVAL }) {
            Work::Write(first) => write_batch(&mut writer, first, queue),
            Work::Shrink(goal, reply) => drop(reply.send(writer.shrink(goal))),
            Work::Nothing => {}
            Work::Close => return writer.close(),
        }
        if last_check_up.elapsed() >= CHECK_UP_INTERVAL {
            writer.check_up();
            last_check_up = Instant::now();
        }
    }
}

fn write_batch(writer: &mut impl Writer, first: Box<dyn Pending>, queue: &Queue) {
    if let Err(fault) = writer.begin() {
        writer.roll_back();
        queue.refuse_all(&fault);
        return first.refuse(fault);
    }

    let mut answers = Vec::new();
    let committed = run_steps(writer, first, queue, &mut answers).and_then(|()| writer.commit(queue));
    if committed.is_err() {
        writer.roll_back();
    }

    for (step, answer) in answers.into_iter().enumerate() {
        answer(match &committed {
            Ok(failures) => match failures.iter().find(|failure| failure.step == step) {
                Some(failure) => Err(failure.fault.clone()),
                None => Ok(()),
            },
            Err(fault) => Err(fault.clone()),
        });
    }
}

/// Runs operations until none waits or the batch is full. A failure ends the batch too, since it may have been a
/// long wait for a lock, and the earlier steps should not sit through another.
fn run_steps<W: Writer>(
    writer: &mut W,
    first: Box<dyn Pending>,
    queue: &Queue,
    answers: &mut Vec<Answer>,
) -> Result<()> {
    let writes = std::iter::once(first).chain(std::iter::from_fn(|| queue.next_write()));
    for (step, write) in writes.take(W::MAX_BATCH).enumerate() {
        if let Err(fault) = writer.begin_step(step) {
            write.refuse(fault.clone());
            return Err(fault);
        }

        let (outcome, answer) = write.run(writer.db());
        answers.push(answer);
        if let Err(fault) = outcome {
            // If the store has dropped the whole transaction, the operation's error says why.
            return writer.undo_step(step).map_err(|_| fault);
        }
        writer.keep_step(step)?;
    }
    Ok(())
}
