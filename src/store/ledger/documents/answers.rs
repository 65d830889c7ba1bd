//! Books acknowledgements, theirs and ours, on the documents that they answer.
//!
//! The ruling on all the sets that an answer does not name is kept once, with their envelope. Only a set that is
//! ruled otherwise gets a row. So answering a group takes the same time, however many sets it has.

use super::Owner;
use crate::{
    base::fault::Result,
    model::settings::{Choice, DocumentAck},
    protocol::edi::{self, Answer, Outcome, PartAnswer, Parties, PlacedAnswer, SetRuling, Subject},
    store::ledger::{
        Db,
        acknowledgements::{MAX_CANDIDATES, PARTIES, RECENT_SENDS, parties},
        sql::{Row, params},
    },
};

/// One step of booking. The parts of an answer follow it. Each step may be taken again, which changes nothing.
#[derive(Debug, Clone)]
pub enum Booking {
    Whole(PlacedAnswer),
    Part(PartAnswer),
}

/// The states of a message whose acknowledgements never reached the other side.
pub(super) const VOID_STATES: &str = "('failed', 'cancelled', 'rejected')";

fn name_of(outcome: Outcome) -> &'static str {
    let state = match outcome {
        Outcome::Accepted => DocumentAck::Accepted,
        Outcome::AcceptedWithErrors => DocumentAck::AcceptedWithErrors,
        Outcome::Rejected => DocumentAck::Rejected,
    };
    state.choice_name()
}

/// An envelope that an answer may be for.
struct Candidate {
    parties: Parties,
    message: i64,
    interchange: String,
}

impl Candidate {
    fn read(row: &Row) -> Result<Candidate> {
        Ok(Candidate { parties: parties(row)?, message: row.get(4)?, interchange: row.get(5)? })
    }
}

/// Books the acknowledgements in one message.
pub struct SetAnswers<'a> {
    db: &'a Db,
    answer: &'a Owner,
    /// The only message that they can be for, if that is known.
    answers_to: Option<i64>,
    /// They are read when they are first needed.
    parties_in_use: Option<Vec<Parties>>,
}

impl Db {
    pub fn set_answers<'a>(&'a self, answer: &'a Owner, answers_to: Option<i64>) -> SetAnswers<'a> {
        SetAnswers { db: self, answer, answers_to, parties_in_use: None }
    }

    /// Follows the change of a send's row in `acknowledgement`, which has the clock for `--ack-wait`.
    pub(in crate::store::ledger) fn mark_envelope_overdue(&self, message: i64, subject: &str) -> Result<()> {
        let sql = format!(
            "UPDATE {} SET ack = 'overdue' WHERE message = ?1 AND ack = 'awaited' \
            AND partner = (SELECT receiver FROM message WHERE id = ?1) \
            AND quoted = (SELECT quoted FROM acknowledgement WHERE message = ?1 AND subject = ?2)",
            self.indexed("envelope", "envelope_by_quote")
        );
        self.run(&sql, params![message, subject])
    }
}

impl SetAnswers<'_> {
    /// Says how many answers were for no document.
    pub fn book(&mut self, bookings: &[Booking]) -> Result<usize> {
        let mut unmatched = 0;
        for booking in bookings {
            match booking {
                Booking::Whole(placed) => match self.find(&placed.answer)? {
                    Some(found) => self.book_whole(placed, &found)?,
                    None => unmatched += 1,
                },
                Booking::Part(part) => self.book_part(part)?,
            }
        }
        Ok(unmatched)
    }

    /// The column and the value by which an answer names its envelopes.
    fn naming(subject: &Subject) -> (&'static str, &str) {
        match subject {
            Subject::Key(key) => ("quoted", key),
            Subject::X12Interchange(number) => ("interchange", number),
        }
    }

    fn envelopes_by(&self, column: &str) -> String {
        self.db.indexed("envelope", if column == "quoted" { "envelope_by_quote" } else { "envelope_by_interchange" })
    }

    /// The condition that an envelope may take this answer. A rejection also overrules an acceptance.
    fn is_open_to(answer: &Answer) -> String {
        let or_accepted = if answer.has_rejection { "OR has_rejection = 0" } else { "" };
        format!(
            "(answer IS NULL {or_accepted} OR EXISTS (SELECT 1 FROM message AS earlier WHERE earlier.id = envelope.answer \
            AND earlier.state IN {VOID_STATES}))"
        )
    }

    /// An answer that we have made rejects a set without naming an error only because its whole file is set aside.
    fn reason<'r>(&self, ruling: &'r SetRuling) -> Option<&'r str> {
        if self.answers_to.is_some() && ruling.is_unexplained && ruling.outcome == Outcome::Rejected {
            return Some("we set its whole file aside (--edi-check=reject)");
        }
        ruling.reason.as_deref()
    }

    /// The sender and the receiver of what is answered.
    fn answered_names(&self) -> [&str; 2] {
        let Owner { our_name, partner, is_inbound, .. } = self.answer;
        if *is_inbound { [our_name, partner] } else { [partner, our_name] }
    }

    /// Control numbers come round again, so it is the newest that fits and is open to the answer.
    fn find(&mut self, answer: &Answer) -> Result<Option<Candidate>> {
        let (column, value) = SetAnswers::naming(&answer.subject);
        let sql = format!(
            "SELECT {PARTIES}, envelope.message, interchange FROM {} CROSS JOIN message \
            WHERE {column} = ?1 AND quoted IS NOT NULL AND partner = ?2 AND envelope.message >= ?3 AND envelope.message <= ?4 \
            AND id = envelope.message AND {} = ?5 AND {} = ?6 AND direction <> ?7 \
            AND state NOT IN ('failed', 'rejected') AND replaced_by IS NULL AND {} \
            AND NOT EXISTS (SELECT 1 FROM envelope AS booked WHERE booked.answer = ?8 AND booked.answer_number = ?9) \
            ORDER BY envelope.message DESC, position LIMIT {MAX_CANDIDATES}",
            self.envelopes_by(column),
            self.db.unindexed("sender"),
            self.db.unindexed("receiver"),
            SetAnswers::is_open_to(answer),
        );
        let Owner { id, partner, .. } = self.answer;
        let [first, last] = self.answers_to.map_or([0, id - 1], |known| [known, known]);
        let [sender, receiver] = self.answered_names();
        let direction = self.answer.direction();
        let values = params![value, partner, first, last, sender, receiver, direction, id, answer.number];
        let mut candidates = self.db.all(&sql, values, Candidate::read)?;

        let all: Vec<_> = candidates.iter().map(|candidate| &candidate.parties).collect();
        let place = edi::fitting(&all, &answer.parties, |test| self.parties_in_use().map(|all| all.iter().any(test)))?;
        Ok(place.map(|place| candidates.swap_remove(place)))
    }

    fn parties_in_use(&mut self) -> Result<&[Parties]> {
        if self.parties_in_use.is_none() {
            let [sender, receiver] = self.answered_names();
            let far_side = if self.answer.is_inbound { "receiver" } else { "sender" };
            let recent = format!(
                "SELECT id FROM {} WHERE sender = ?1 AND receiver = ?2 ORDER BY id DESC LIMIT {RECENT_SENDS}",
                self.db.indexed("message", &format!("message_by_{far_side}"))
            );
            let sql = format!(
                "SELECT DISTINCT {PARTIES} FROM envelope WHERE message IN ({recent}) AND position <= {RECENT_SENDS} \
                AND quoted IS NOT NULL LIMIT {RECENT_SENDS}"
            );
            self.parties_in_use = Some(self.db.all(&sql, params![sender, receiver], parties)?);
        }
        Ok(self.parties_in_use.as_deref().unwrap_or_default())
    }

    /// A TA1 is for every group of its interchange, and so is a CONTRL.
    fn book_whole(&self, PlacedAnswer { set, answer }: &PlacedAnswer, found: &Candidate) -> Result<()> {
        let (column, value) = SetAnswers::naming(&answer.subject);
        let inner_receiver = match answer.subject {
            Subject::Key(_) => found.parties.inner_receiver.as_deref(),
            Subject::X12Interchange(_) => None,
        };
        let envelopes = self.envelopes_by(column);
        let is_meant = format!(
            "{column} = ?1 AND quoted IS NOT NULL AND partner = ?2 AND message = ?3 AND interchange = ?4 \
            AND coalesce(receiver_id = ?5, true) AND coalesce(inner_receiver_id = ?6, true)"
        );
        let sql = format!(
            "UPDATE {envelopes} SET ack = ?7, ack_reason = ?8, has_rejection = ?9, answer = ?10, answer_set = ?11, \
            answer_number = ?12 WHERE {is_meant} AND {}",
            SetAnswers::is_open_to(answer)
        );
        let Owner { id, partner, .. } = self.answer;
        let Candidate { message, interchange, parties } = found;
        let Answer { others, has_rejection, number, .. } = answer;
        let reason = self.reason(others);
        let values = params![
            value,
            partner,
            message,
            interchange,
            parties.receiver,
            inner_receiver,
            name_of(others.outcome),
            reason,
            has_rejection,
            id,
            set,
            number
        ];
        let unanswered = format!("{envelopes} WHERE {is_meant} AND answer IS NULL");
        self.db.movements().note_answer(*id, &unanswered, &values[..6])?;
        self.db.run(&sql, values)?;

        // What an earlier answer said of single sets no longer holds.
        let sql = "DELETE FROM set_answer WHERE message = ?1 \
            AND envelope IN (SELECT position FROM envelope WHERE answer = ?2 AND answer_number = ?3)";
        self.db.run(sql, params![message, id, number])
    }

    /// Where two sets have one control number, a rejection counts for both.
    fn book_part(&self, PartAnswer { answer, group, set, ruling }: &PartAnswer) -> Result<()> {
        let is_answered = "answer = ?1 AND answer_number = ?2 AND coalesce(group_control = ?3, true)";
        let outcome = name_of(ruling.outcome);
        let Some(set) = set else {
            let sql = format!("UPDATE envelope SET ack = ?4, ack_reason = ?5 WHERE {is_answered}");
            return self.db.run(&sql, params![self.answer.id, answer, group, outcome, self.reason(ruling)]);
        };

        let sql = format!(
            "INSERT INTO set_answer (message, envelope, control, ack, reason) \
            SELECT message, position, ltrim(?4, '0'), CAST(?5 AS TEXT), CAST(?6 AS TEXT) FROM envelope WHERE {is_answered} \
            ON CONFLICT (message, envelope, control) DO UPDATE SET ack = excluded.ack, reason = excluded.reason \
            WHERE set_answer.ack <> 'rejected'"
        );
        self.db.run(&sql, params![self.answer.id, answer, group, set, outcome, self.reason(ruling)])
    }
}
