//! What movements say of orders: which are now awaited, and which are met.
//!
//! A file may have any number of orders, and no commit may be long. So these changes are committed in pages, ahead of
//! the rest of their round. If that round is lost, the next one makes them again, to no effect.

use super::{
    Active, Surroundings,
    findings::{Change, Findings},
    round::{is_among, is_answer, is_for_orders},
};
use crate::{
    base::fault::Result,
    model::settings::Flow,
    store::ledger::{Answered, Db, Happening, Ledger, Movement, OrderId, OrderReference},
};
use jiff::Timestamp;
use std::collections::HashSet;

/// They name no order, and are about those of the sets that they answer.
const ACKNOWLEDGEMENTS: [&str; 3] = ["997", "999", "CONTRL"];

pub(super) struct OrderBook<'a> {
    ledger: &'a Ledger,
    surroundings: &'a Surroundings,
    active: Vec<&'a Active>,
    now: Timestamp,
    changes: Vec<Change>,
    seen_answers: HashSet<Answered>,
}

impl<'a> OrderBook<'a> {
    pub fn new(ledger: &'a Ledger, surroundings: &'a Surroundings, active: &'a [Active], now: Timestamp) -> Self {
        let active = active.iter().filter(|active| is_for_orders(&active.expectation)).collect();
        OrderBook { ledger, surroundings, active, now, changes: Vec::new(), seen_answers: HashSet::new() }
    }

    pub fn see(&mut self, movement: &Movement) -> Result<()> {
        let applies = |active: &&Active| active.expectation.is_for(&movement.partner) && movement.id.at >= active.added;
        let active: Vec<_> = self.active.iter().copied().filter(applies).collect();

        match movement.id.happening {
            Happening::Passed if movement.counts => {
                self.see_sets(&active, movement)?;
                self.see_acknowledgements(&active, movement)
            }
            Happening::Acknowledged => self.see_acknowledgements(&active, movement),
            Happening::Passed | Happening::Failed => Ok(()),
        }
    }

    fn see_sets(&mut self, active: &[&Active], movement: &Movement) -> Result<()> {
        for Active { serial, expectation, .. } in active {
            let starts = |kind: &str| expectation.is_started_by(movement.direction, kind);
            if !is_answer(expectation, movement) && !movement.sets.iter().any(|sets| starts(&sets.kind)) {
                continue;
            }
            let at = movement.id.at;
            let deadline = self.surroundings.terms(expectation, &movement.partner).deadline_after(at);
            let has_name = is_among(expectation, std::iter::empty(), movement.filename.as_deref(), &movement.files);
            let meets = |kind: &str| {
                movement.direction == expectation.direction && (has_name || expectation.pattern.matches(kind))
            };

            self.for_each_order(
                |db, after| db.movement_contents().orders(movement.id.message, after),
                |OrderReference { kind, order, .. }| {
                    let id = OrderId { expectation: *serial, partner: movement.partner.clone(), number: order.clone() };
                    if starts(kind) {
                        return deadline.map(|deadline| Change::Await {
                            id,
                            due: deadline.due,
                            look: deadline.first_look(),
                        });
                    }
                    meets(kind).then_some(Change::Meet(id, at))
                },
            )?;
        }
        Ok(())
    }

    /// An acknowledgement counts once it has both passed and been matched to what it answers. Either may come last.
    fn see_acknowledgements(&mut self, active: &[&Active], movement: &Movement) -> Result<()> {
        let is_of_answer = movement.id.happening == Happening::Passed;
        let is_received = is_of_answer == (movement.direction == Flow::In);
        let direction = if is_received { Flow::In } else { Flow::Out };

        let awaits_one = |Active { expectation, .. }: &&&Active| {
            expectation.direction == direction && ACKNOWLEDGEMENTS.iter().any(|kind| expectation.pattern.matches(kind))
        };
        let active: Vec<_> = active.iter().filter(awaits_one).collect();
        if active.is_empty() {
            return Ok(());
        }

        for (answered, at) in self.ledger.read(|db| answers(db, movement))? {
            if !self.seen_answers.insert(answered) {
                continue;
            }
            for Active { serial, expectation, .. } in &active {
                self.for_each_order(
                    |db, after| db.movement_contents().answered_orders(answered, after),
                    |OrderReference { kind, order, .. }| {
                        let id =
                            OrderId { expectation: *serial, partner: movement.partner.clone(), number: order.clone() };
                        expectation.pattern.matches(kind).then_some(Change::Meet(id, at))
                    },
                )?;
            }
        }
        Ok(())
    }

    fn for_each_order(
        &mut self,
        read_page: impl Fn(&Db, Option<&OrderReference>) -> Result<Vec<OrderReference>>,
        change: impl Fn(&OrderReference) -> Option<Change>,
    ) -> Result<()> {
        let mut last = None;
        loop {
            let mut page = self.ledger.read(|db| read_page(db, last.as_ref()))?;
            self.changes.extend(page.iter().filter_map(&change));
            if self.changes.len() >= OrderReference::PAGE {
                self.commit()?;
            }

            if page.len() < OrderReference::PAGE {
                return Ok(());
            }
            last = page.pop();
        }
    }

    pub fn commit(&mut self) -> Result<()> {
        if self.changes.is_empty() {
            return Ok(());
        }
        let findings = Findings::of(std::mem::take(&mut self.changes));
        let now = self.now;
        self.ledger.write(move |db| db.books().hold().and_then(|()| findings.apply(db, now))).wait()
    }
}

/// The answers that a movement is about, each with when it passed.
fn answers(db: &Db, movement: &Movement) -> Result<Vec<(Answered, Timestamp)>> {
    let contents = db.movement_contents();
    if movement.id.happening == Happening::Acknowledged {
        return contents.answer_to(&movement.id).map(Vec::from_iter);
    }
    Ok(contents.answered_by(movement.id.message)?.into_iter().map(|answered| (answered, movement.id.at)).collect())
}
