//! The envelope checks of one message, of which the search for repeated control numbers needs the ledger.

use super::{
    Db,
    sql::{PerStore, params, to_json},
};
use crate::{
    base::fault::Result,
    model::Message,
    protocol::edi::{Expected, Findings, Flaw, Series, Standard, Survey, Usage, interchange_number},
};
use jiff::Timestamp;
use std::collections::BTreeSet;

pub struct EnvelopeCheck {
    pub survey: Survey,
    pub expected: Expected,
    /// An older interchange with the same control number makes no repeat.
    pub since: Timestamp,
}

#[derive(Default)]
pub struct Checked {
    pub findings: Findings,
    /// The identities of the interchanges whose control numbers an earlier message has.
    pub repeats: BTreeSet<String>,
}

impl EnvelopeCheck {
    /// All but the repeats.
    pub fn findings_without_ledger(&self) -> Findings {
        self.survey.findings(&self.expected)
    }

    /// `message` must not be stored yet.
    pub fn run(&self, db: &Db, message: &Message) -> Result<Checked> {
        let mut checked = Checked { findings: self.findings_without_ledger(), repeats: BTreeSet::new() };
        for series in &self.survey.series {
            for (control, earlier) in self.repeats_in(db, message, series)? {
                let addressing = &series.addressing;
                let flaw = Flaw::RepeatedSince { message: earlier };
                checked.findings.add_interchange(addressing.standard, &control, &[flaw]);
                checked.repeats.insert(addressing.identity(&control));
            }
        }
        Ok(checked)
    }

    /// Each repeated control number, and the newest message that has it. One that was set aside, or has failed to
    /// leave, has not used its number.
    fn repeats_in(&self, db: &Db, message: &Message, series: &Series) -> Result<Vec<(String, i64)>> {
        let Series { addressing, controls, .. } = series;
        let as_stored = |control: &String| match addressing.standard {
            Standard::X12 => interchange_number(control),
            Standard::Edifact => control.clone(),
        };
        let controls = to_json(&controls.iter().map(as_stored).collect::<Vec<_>>())?;

        let names = &message.names;
        let (partner, counts) = if message.state.is_inbound() {
            (&names.from, "state = 'received' AND error IS NULL")
        } else {
            (&names.to, "state NOT IN ('received', 'rejected', 'failed', 'cancelled')")
        };
        let sql = format!(
            "SELECT wanted.value, ( \
                SELECT id FROM {} CROSS JOIN message WHERE id = envelope.message AND partner = ?2 \
                AND interchange = wanted.value AND coalesce(sender_id, '') = ?3 AND coalesce(receiver_id, '') = ?4 \
                AND test = ?5 AND sender = ?6 AND receiver = ?7 AND created >= ?8 AND {counts} \
                ORDER BY envelope.message DESC LIMIT 1 \
            ) FROM {}",
            db.indexed("envelope", "envelope_by_interchange"),
            db.pick(PerStore {
                sqlite: "json_each(?1) AS wanted",
                postgres: "jsonb_array_elements_text(CAST(?1 AS TEXT)::jsonb) AS wanted (value)",
            })
        );

        let is_test = addressing.usage == Usage::Test;
        let (sender, receiver) = (&addressing.sender.id, &addressing.receiver.id);
        let values = params![controls, partner, sender, receiver, is_test, names.from, names.to, self.since];
        let found = db.all(&sql, values, |row| Ok((row.get(0)?, row.get::<Option<i64>>(1)?)))?;
        Ok(found.into_iter().filter_map(|(control, earlier)| Some((control, earlier?))).collect())
    }
}
