//! One round of judging: the movements in the order of their times, and then the time that has passed since.

use super::{
    Surroundings,
    deadlines::Terms,
    findings::{Change, Findings},
    notices::Finding,
    orders::OrderBook,
};
use crate::{
    base::fault::Result,
    model::{Expectation, Message, Placed, Rule, State, cem, settings::Flow},
    store::ledger::{AwaitedOrder, Filter, Happening, Ledger, Movement, OrderId, Serial, Stage, Watch},
};
use jiff::{SignedDuration, Timestamp};
use std::{collections::HashMap, path::Path};

/// A new watch by the clock looks through this many of its partner's newest messages for the document of the day.
const MOST_LOOKED_BACK: u64 = 2000;

/// An expectation that is in force.
pub struct Active {
    pub serial: Serial,
    pub expectation: Expectation,
    pub added: Timestamp,
}

struct Watched<'a> {
    serial: Serial,
    terms: Terms<'a>,
    stored: Option<Watch>,
    watch: Watch,
}

pub struct Round<'a> {
    ledger: &'a Ledger,
    surroundings: &'a Surroundings,
    active: &'a [Active],
    now: Timestamp,
    /// By partner.
    watched: HashMap<&'a str, Vec<Watched<'a>>>,
    orders: OrderBook<'a>,
    findings: Findings,
}

impl<'a> Round<'a> {
    pub fn begin(
        ledger: &'a Ledger,
        surroundings: &'a Surroundings,
        active: &'a [Active],
        now: Timestamp,
    ) -> Result<Self> {
        let mut round = Round {
            ledger,
            surroundings,
            active,
            now,
            watched: HashMap::new(),
            orders: OrderBook::new(ledger, surroundings, active, now),
            findings: Findings::default(),
        };
        let mut stored = ledger.read(|db| db.expectations().watches())?;

        for Active { serial, expectation, .. } in active.iter().filter(|active| !is_for_orders(&active.expectation)) {
            for partner in surroundings.roster.under(expectation) {
                let terms = surroundings.terms(expectation, partner);
                let stored = stored.remove(&(*serial, partner.to_owned()));
                let mut watch = stored.map_or_else(|| round.new_watch(&terms, partner), Ok)?;

                terms.bring_near(&mut watch, now);
                round.watched.entry(partner).or_default().push(Watched { serial: *serial, terms, stored, watch });
            }
        }

        for (serial, partner) in stored.into_keys() {
            if round
                .expectation(serial)
                .is_some_and(|expectation| surroundings.has_left(&partner, expectation.direction))
            {
                round.findings.changes.push(Change::EndWatch(serial, partner));
            }
        }
        Ok(round)
    }

    fn expectation(&self, serial: Serial) -> Option<&'a Expectation> {
        self.active.iter().find(|active| active.serial == serial).map(|active| &active.expectation)
    }

    /// The document that its first deadline awaits may have passed before the watch begins.
    fn new_watch(&self, terms: &Terms, partner: &str) -> Result<Watch> {
        let mut watch = Watch { since: self.now, last_document: None, stage: Stage::Waiting };
        let Some(deadline) = terms.deadline_after(self.now).filter(|deadline| deadline.opens < self.now) else {
            return Ok(watch);
        };

        // A send may have been queued on the day before it got through.
        let since = deadline.opens.checked_sub(SignedDuration::from_hours(24)).ok();
        let mut filter = Filter { since, limit: MOST_LOOKED_BACK, ..Filter::default() };
        let is_inbound = terms.expectation.direction == Flow::In;
        *(if is_inbound { &mut filter.from } else { &mut filter.to }) = Some(partner.to_owned());

        let passed = |message: &Message| match message.state {
            State::Received if is_inbound && message.error.is_none() => Some(message.created),
            State::Sent | State::Delivered if !is_inbound => Some(message.updated),
            _ => None,
        };
        let is_expected = |message: &&Message| {
            let types = message.edi.iter().flat_map(|edi| &edi.types).map(String::as_str);
            !cem::is_exchange(message.content_type.as_deref(), message.subject.as_deref())
                && !crate::model::connection_test::is_test(message)
                && is_among(terms.expectation, types, message.filename.as_deref(), &message.files)
        };
        let messages = self.ledger.read(|db| db.search().find(&filter))?;
        watch.last_document = messages.iter().filter(is_expected).filter_map(passed).max();
        Ok(watch)
    }

    pub fn see(&mut self, movement: &Movement) -> Result<()> {
        self.orders.see(movement)?;
        if movement.id.happening != Happening::Passed || !movement.counts {
            return Ok(());
        }
        let partner = movement.partner.as_str();
        let at = movement.id.at;

        for Watched { serial, terms, watch, .. } in self.watched.get_mut(partner).into_iter().flatten() {
            if !is_answer(terms.expectation, movement) {
                continue;
            }
            let id = OrderId::none(*serial, partner);
            for due in terms.pass_time(watch, at.min(self.now)) {
                self.findings.report(self.surroundings, terms.expectation, &id, due, Finding::Missed);
            }
            if terms.see_document(watch, at) {
                self.findings.changes.push(Change::Clear(id, at));
            }
        }
        Ok(())
    }

    /// Judges what has fallen due. All movements up to now must have been seen.
    pub fn judge(&mut self) -> Result<()> {
        for (partner, watches) in &mut self.watched {
            for Watched { serial, terms, watch, .. } in watches {
                let missed = terms.pass_time(watch, self.now).into_iter().map(|due| (due, Finding::Missed));
                let near = terms.warn(watch, self.now).map(|due| (due, Finding::DueSoon));

                for (due, finding) in missed.chain(near) {
                    let id = OrderId::none(*serial, partner);
                    self.findings.report(self.surroundings, terms.expectation, &id, due, finding);
                }
            }
        }

        self.orders.commit()?;
        for order in self.ledger.read(|db| db.awaited_orders().to_look_at(self.now))? {
            self.judge_order(order);
        }
        Ok(())
    }

    fn judge_order(&mut self, AwaitedOrder { id, due, met }: AwaitedOrder) {
        let is_overdue = due < self.now;
        self.findings.changes.push(Change::SetLook(id.clone(), Some(due).filter(|_| !is_overdue)));

        let Some(expectation) = self.expectation(id.expectation) else { return };
        let has_left = self.surroundings.has_left(&id.partner, expectation.direction);
        if !has_left && met.is_none_or(|met| met > due) {
            let finding = if is_overdue { Finding::Missed } else { Finding::DueSoon };
            self.findings.report(self.surroundings, expectation, &id, due, finding);
        }
    }

    /// Gives the findings, and the time after which a watch next needs a look.
    pub fn end(mut self) -> Result<(Findings, Option<Timestamp>)> {
        self.orders.commit()?;

        let mut looks = Vec::new();
        for (partner, watches) in self.watched {
            for Watched { serial, terms, stored, watch } in watches {
                looks.extend(terms.next_look(&watch));
                if stored != Some(watch) {
                    self.findings.changes.push(Change::PutWatch(serial, partner.to_owned(), watch));
                }
            }
        }
        Ok((self.findings, looks.into_iter().min()))
    }
}

pub(super) fn is_for_orders(expectation: &Expectation) -> bool {
    matches!(expectation.rule, Rule::ForEachOrder { .. })
}

fn is_answer(expectation: &Expectation, movement: &Movement) -> bool {
    let types = movement.sets.iter().map(|sets| sets.kind.as_str());
    movement.direction == expectation.direction
        && is_among(expectation, types, movement.filename.as_deref(), &movement.files)
}

/// Whether a message has what is expected. Its attachments go by the names of their files.
fn is_among<'a>(
    expectation: &Expectation,
    types: impl Iterator<Item = &'a str>,
    name: Option<&'a str>,
    files: &'a [Placed],
) -> bool {
    let file_names = files.iter().filter_map(|file| Path::new(&file.path).file_name()?.to_str());
    types.chain([name.unwrap_or_default()]).chain(file_names).any(|text| expectation.pattern.matches(text))
}
