//! What movements say of orders: which are now awaited, and which are met.
//!
//! A file may have any number of orders, and no commit may be long. So these changes are committed in pages, ahead of
//! the rest of their round. If that round is lost, the next one makes them again, to no effect.

use super::{
    Active, Surroundings,
    findings::{Change, Findings},
    round::is_for_orders,
};
use crate::{
    base::fault::Result,
    model::settings::Flow,
    store::ledger::{Answered, Db, Happening, Ledger, Movement, OrderId, OrderReference},
};
use jiff::Timestamp;
use std::collections::{HashMap, HashSet};

/// They name no order, and are about those of the sets that they answer.
const ACKNOWLEDGEMENTS: [&str; 3] = ["997", "999", "CONTRL"];

pub(super) struct OrderBook<'a> {
    ledger: &'a Ledger,
    surroundings: &'a Surroundings,
    active: Vec<&'a Active>,
    now: Timestamp,
    changes: Vec<Change>,
    seen_answers: HashSet<Answered>,
    /// The messages whose rejected sets have been looked at.
    seen_rejections: HashSet<i64>,
}

impl<'a> OrderBook<'a> {
    pub fn new(ledger: &'a Ledger, surroundings: &'a Surroundings, active: &'a [Active], now: Timestamp) -> Self {
        let active = active.iter().filter(|active| is_for_orders(&active.expectation)).collect();
        OrderBook {
            ledger,
            surroundings,
            active,
            now,
            changes: Vec::new(),
            seen_answers: HashSet::new(),
            seen_rejections: HashSet::new(),
        }
    }

    pub fn see(&mut self, movement: &Movement) -> Result<()> {
        let applies = |active: &&Active| active.expectation.is_for(&movement.partner) && movement.id.at >= active.added;
        let active: Vec<_> = self.active.iter().copied().filter(applies).collect();

        match movement.id.happening {
            Happening::Passed if movement.counts => {
                self.see_sets(&active, movement)?;
                self.see_acknowledgements(&active, movement)
            }
            Happening::Acknowledged => {
                self.see_rejections(&active, movement)?;
                self.see_acknowledgements(&active, movement)
            }
            Happening::Passed | Happening::Failed => Ok(()),
        }
    }

    fn see_sets(&mut self, active: &[&Active], movement: &Movement) -> Result<()> {
        for active in active {
            let expectation = &active.expectation;
            let starts = |kind: &str| expectation.is_started_by(movement.direction, kind);
            let meets = |kind: &str| movement.direction == expectation.direction && expectation.pattern.matches(kind);
            if !movement.sets.iter().any(|sets| starts(&sets.kind) || meets(&sets.kind)) {
                continue;
            }
            let at = movement.id.at;
            let deadline = self.surroundings.terms(expectation, &movement.partner).deadline_after(at);

            self.for_each_page(
                |db, after| db.movement_contents().orders(movement.id.message, after),
                |db, page| {
                    let (starting, others): (Vec<_>, Vec<_>) = page.iter().partition(|set| starts(&set.kind));
                    let answers = others.iter().filter(|set| meets(&set.kind) && !set.is_rejected);
                    let mut changes: Vec<_> =
                        answers.map(|set| Change::Meet(order_id(active, movement, set), at)).collect();

                    // The answer may be older than the expectation.
                    for (id, answered) in first_answers(db, active, movement, &starting)? {
                        changes.extend(
                            answered
                                .filter(|answered| *answered <= at)
                                .map(|answered| Change::Meet(id.clone(), answered)),
                        );
                        changes.extend(deadline.map(|deadline| Change::Await {
                            id,
                            due: deadline.due,
                            look: deadline.first_look(),
                        }));
                    }
                    Ok(changes)
                },
            )?;
        }
        Ok(())
    }

    /// An order is awaited again if the partner has rejected all that met it.
    fn see_rejections(&mut self, active: &[&Active], movement: &Movement) -> Result<()> {
        let has_rejections = movement.direction == Flow::Out && movement.sets.iter().any(|sets| sets.rejected > 0);
        if !has_rejections || !self.seen_rejections.insert(movement.id.message) {
            return Ok(());
        }

        for active in active.iter().filter(|active| active.expectation.direction == Flow::Out) {
            let is_void = |set: &&OrderReference| set.is_rejected && active.expectation.pattern.matches(&set.kind);
            self.for_each_page(
                |db, after| db.movement_contents().orders(movement.id.message, after),
                |db, page| {
                    let orders = first_answers(db, active, movement, &page.iter().filter(is_void).collect::<Vec<_>>())?;
                    Ok(orders
                        .into_iter()
                        .filter(|(_, answered)| answered.is_none())
                        .map(|(id, _)| Change::Reopen(id))
                        .collect())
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
            for active in &active {
                self.for_each_page(
                    |db, after| db.movement_contents().answered_orders(answered, after),
                    |_, page| {
                        let meeting = page.iter().filter(|set| active.expectation.pattern.matches(&set.kind));
                        Ok(meeting.map(|set| Change::Meet(order_id(active, movement, set), at)).collect())
                    },
                )?;
            }
        }
        Ok(())
    }

    fn for_each_page(
        &mut self,
        read_page: impl Fn(&Db, Option<&OrderReference>) -> Result<Vec<OrderReference>>,
        changes_for: impl Fn(&Db, &[OrderReference]) -> Result<Vec<Change>>,
    ) -> Result<()> {
        let mut last = None;
        loop {
            let mut page = self.ledger.read(|db| read_page(db, last.as_ref()))?;
            self.changes.extend(self.ledger.read(|db| changes_for(db, &page))?);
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

fn order_id(active: &Active, movement: &Movement, set: &OrderReference) -> OrderId {
    OrderId {
        expectation: active.serial,
        partner: movement.partner.clone(),
        number: set.order.clone(),
        is_test: set.is_test,
    }
}

/// The order of each set, and when the first document that meets it passed, if the ledger has one.
fn first_answers(
    db: &Db,
    active: &Active,
    movement: &Movement,
    sets: &[&OrderReference],
) -> Result<Vec<(OrderId, Option<Timestamp>)>> {
    if sets.is_empty() {
        return Ok(Vec::new());
    }
    let expectation = &active.expectation;
    let numbers: Vec<_> = sets.iter().map(|set| set.order.as_str()).collect();
    let standing = db.movement_contents().standing_sets(&movement.partner, expectation.direction, &numbers)?;

    let mut first = HashMap::<(&str, bool), Timestamp>::new();
    for set in &standing {
        if expectation.pattern.matches(&set.kind) && !expectation.is_started_by(expectation.direction, &set.kind) {
            let earliest = first.entry((set.order.as_str(), set.is_test)).or_insert(set.passed);
            *earliest = set.passed.min(*earliest);
        }
    }
    Ok(sets
        .iter()
        .map(|set| (order_id(active, movement, set), first.get(&(set.order.as_str(), set.is_test)).copied()))
        .collect())
}

/// The answers that a movement is about, each with when it passed.
fn answers(db: &Db, movement: &Movement) -> Result<Vec<(Answered, Timestamp)>> {
    let contents = db.movement_contents();
    if movement.id.happening == Happening::Acknowledged {
        return contents.answer_to(&movement.id).map(Vec::from_iter);
    }
    Ok(contents.answered_by(movement.id.message)?.into_iter().map(|answered| (answered, movement.id.at)).collect())
}
