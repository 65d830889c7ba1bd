//! An order's thread: its documents with one partner, their acknowledgements, and what has not come yet.

use crate::{
    base::fault::Result,
    model::{Document, Expectation, Scope, settings::DocumentAck},
    protocol::edi::ORDER_TYPES,
    store::ledger::{Db, DocumentFilter},
};

/// Of a standing order's documents, this many of the newest are in its thread.
pub const LONGEST_THREAD: u64 = 1000;

/// A kind of document that most orders get. Any of its types will do, whatever the order's standard.
struct Step {
    /// What it is called in X12 and in EDIFACT.
    names: [&'static str; 2],
    other_types: &'static [&'static str],
}

const ORDER: Step = Step { names: ["850", "ORDERS"], other_types: &ORDER_TYPES };
const ACKNOWLEDGEMENT: [&str; 2] = ["997", "CONTRL"];
/// A change and a payment need not come, so they are never missing.
const OF_A_PURCHASE: [Step; 3] = [
    Step { names: ["855", "ORDRSP"], other_types: &[] },
    Step { names: ["856", "DESADV"], other_types: &[] },
    Step { names: ["810", "INVOIC"], other_types: &["880"] },
];
const OF_A_WAREHOUSE_ORDER: [Step; 1] = [Step { names: ["945", "945"], other_types: &["856"] }];

impl Step {
    fn is_taken_by(&self, document: &Document) -> bool {
        self.names.iter().chain(self.other_types).any(|kind| *kind == document.kind)
    }
}

pub struct Thread {
    /// Oldest first.
    pub documents: Vec<Document>,
    /// It has older documents too.
    pub is_cut: bool,
    /// Those of the partner.
    expectations: Vec<Expectation>,
}

impl Thread {
    pub fn read(db: &Db, partner: &str, order: &str) -> Result<Thread> {
        let filter =
            DocumentFilter { partner: Some(partner.to_owned()), order: Some(order.to_owned()), ..Default::default() };
        let mut documents = db.documents().find(&Scope::All, &filter, LONGEST_THREAD + 1)?;
        let is_cut = documents.len() as u64 > LONGEST_THREAD;
        documents.truncate(LONGEST_THREAD as usize);

        let answers: Vec<_> = documents.iter().filter_map(Document::answer).collect();
        documents.extend(db.documents().by_ids(&Scope::All, &answers)?);
        documents.sort_by_key(|document| document.id);

        let in_force = db.expectations().all()?.into_iter().filter_map(|stored| stored.in_force);
        Ok(Thread { documents, is_cut, expectations: in_force.filter(|one| one.is_for(partner)).collect() })
    }

    /// The types that it lacks. A document that has failed or was rejected does not count, and neither does a test
    /// in a thread that is not one.
    pub fn missing(&self) -> Vec<String> {
        let is_test =
            self.documents.iter().filter(|document| !document.orders.is_empty()).all(|document| document.is_test);
        let counting: Vec<_> =
            self.documents.iter().filter(|document| document.stands() && (is_test || !document.is_test)).collect();
        let lacks = |step: &Step| !counting.iter().any(|document| step.is_taken_by(document));

        let order = self.documents.iter().rfind(|document| ORDER.is_taken_by(document));
        let is_edifact =
            order.or(self.documents.first()).is_some_and(|first| first.kind.starts_with(char::is_alphabetic));
        let name = |names: [&str; 2]| names[usize::from(is_edifact)].to_owned();
        let is_unanswered = |document: &&Document| match document.ack {
            Some(DocumentAck::Awaited) => ORDER.is_taken_by(document),
            ack => ack == Some(DocumentAck::Overdue),
        };
        let is_for_warehouse = order.is_some_and(|order| order.kind == "940");
        let steps: &[Step] = if is_for_warehouse { &OF_A_WAREHOUSE_ORDER } else { &OF_A_PURCHASE };

        let mut missing = Vec::new();
        if lacks(&ORDER) && !self.is_cut {
            missing.push(order.map_or_else(|| name(ORDER.names), |order| order.kind.clone()));
        }
        let has_answered_copy = |document: &&&Document| {
            let is_answered =
                |copy: &&&Document| !matches!(copy.ack, Some(DocumentAck::Awaited | DocumentAck::Overdue));
            counting.iter().filter(is_answered).any(|copy| copy.is_copy_of(document))
        };
        if counting.iter().filter(|document| !has_answered_copy(document)).any(is_unanswered) {
            missing.push(name(ACKNOWLEDGEMENT));
        }
        let usual = || steps.iter().filter(|step| lacks(step)).map(|step| name(step.names)).collect();
        for kind in self.expected_and_missing(&counting).unwrap_or_else(usual) {
            if !missing.contains(&kind) {
                missing.push(kind);
            }
        }
        missing
    }

    /// `None` if these documents have started no expectation. One that awaits a file by its name does not count.
    fn expected_and_missing(&self, counting: &[&Document]) -> Option<Vec<String>> {
        let is_started = |expectation: &&Expectation| {
            counting.iter().any(|document| expectation.is_started_by(document.direction(), &document.kind))
        };
        let is_met = |expectation: &Expectation| {
            let mut that_way = counting.iter().filter(|document| document.direction() == expectation.direction);
            that_way.any(|document| expectation.pattern.matches(&document.kind))
        };

        let for_types = self.expectations.iter().filter(|expectation| !expectation.pattern.as_str().contains('.'));
        let started: Vec<_> = for_types.filter(is_started).collect();
        let unmet = started.iter().filter(|expectation| !is_met(expectation));
        (!started.is_empty()).then(|| unmet.map(|expectation| expectation.pattern.to_string()).collect())
    }
}
