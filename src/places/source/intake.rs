//! Taking the items of a source one at a time: each is made durable, and only then settled.

use super::{Offer, Pause, Source, Trouble};
use crate::{
    base::fault::Result,
    scheduler::{Next, Turn},
};

/// What becomes of the items of a source.
pub trait Taker<S: Source>: Send + 'static {
    type Outcome;

    /// Fails while no item could be stored, so that none is asked for.
    fn check_ready(&self) -> Result<()>;

    /// Makes the item durable. After an error it may be given the same item again, and must not do its work twice.
    fn store(&mut self, item: &S::Item) -> Result<Self::Outcome>;

    /// Tells the source what has become of the item.
    fn settle(&mut self, source: &mut S, item: S::Item, outcome: Self::Outcome) -> Result<()>;
}

pub struct Intake<S, T> {
    pub source: S,
    pub taker: T,
}

impl<S: Source, T: Taker<S>> Intake<S, T> {
    /// Takes the next item, if there is one.
    pub fn step(&mut self) -> Result<Pause> {
        self.taker.check_ready()?;
        self.source.refresh()?;
        let item = match self.source.next()? {
            Offer::Item(item) => item,
            Offer::Nothing(pause) => return Ok(pause),
        };

        match self.taker.store(&item) {
            Ok(outcome) => self.taker.settle(&mut self.source, item, outcome)?,
            Err(fault) => {
                self.source.put_back(item);
                return Err(fault);
            }
        }
        Ok(Pause::NONE)
    }

    /// One step, as a run of the scheduler's. A run that comes while the agent stops closes the source.
    pub fn run(&mut self, turn: &Turn, trouble: &Trouble) -> Next {
        if !turn.should_end() {
            match self.step() {
                _ if turn.should_end() => {}
                Ok(pause) => {
                    trouble.clear();
                    return pause.into();
                }
                Err(fault) => {
                    trouble.note(&fault);
                    return Next::Retry(fault);
                }
            }
        }
        self.source.close();
        Next::Done
    }
}
