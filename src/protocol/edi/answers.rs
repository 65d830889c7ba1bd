//! Reads a TA1, 997, 999 or CONTRL as it streams by, and tells each ruling as soon as it is known.

use super::{
    Parties, Subject,
    acknowledgement::{edifact_key, group_key, interchange_number},
    codes,
    objection::Objection,
    rulings::{Answer, Counts, Draft, Judgement, Outcome, PartAnswer, Ruling, describe, errors_from},
    segments::Segment,
};

pub enum Said {
    Part(PartAnswer),
    Whole(Answer),
}

/// A set or group that is being answered.
#[derive(Default)]
struct Part {
    /// Such as `transaction set 0002`.
    name: String,
    set: Option<String>,
    judgement: Option<Judgement>,
    objection: Objection,
}

#[derive(Default)]
pub struct Answers {
    draft: Option<Draft>,
    part: Part,
    /// How many answers have been begun.
    count: u64,
}

impl Answers {
    pub fn wants(tag: &[u8]) -> bool {
        let is_x12 =
            matches!(tag, b"TA1" | b"AK1" | b"AK2" | b"AK3" | b"AK4" | b"AK5" | b"AK9" | b"IK3" | b"IK4" | b"IK5");
        is_x12 || matches!(tag, b"UCI" | b"UCF" | b"UCM" | b"UCS" | b"UCD")
    }

    pub fn count(&self) -> u64 {
        self.count
    }

    /// `envelope` has the parties of the interchange and group that the segment is in.
    pub fn take(&mut self, segment: &Segment, envelope: &Parties, tell: &mut dyn FnMut(Said)) {
        let element = |index| segment.element(index);

        match segment.tag() {
            "ISA" | "GS" | "ST" | "UNB" | "UNH" => self.close(tell),
            "TA1" => self.take_ta1(segment, envelope, tell),
            "AK1" => {
                self.begin(Subject::Key(group_key(element(1), element(2))), envelope.reversed(), tell);
            }
            "AK2" => self.part = Part { set: Some(element(2).to_owned()), ..Part::default() },
            "AK3" | "IK3" | "UCS" => self.part.objection.note_segment(segment),
            "AK4" | "IK4" | "UCD" => self.part.objection.note_element(segment),
            "AK5" | "IK5" => self.take_set_code(segment, envelope, tell),
            "AK9" => {
                let draft = self.draft(envelope);
                draft.whole = Some(Judgement::x12(segment, errors_from(segment, 5, codes::group_error)));
                draft.counts = Counts::of(segment);
                self.close(tell);
            }
            "UCI" => {
                let parties = Parties::edifact(segment).or(envelope.reversed());
                self.begin(Subject::Key(edifact_key(element(1))), parties, tell).whole =
                    Some(Judgement::edifact(segment, 4));
            }
            "UCF" => {
                self.close_part(tell);
                self.draft(envelope).group = Some(element(1).to_owned());
                self.part.name = format!("group {}", element(1));
                self.part.judgement = Some(Judgement::edifact(segment, 4));
            }
            "UCM" => {
                self.close_part(tell);
                self.draft(envelope);
                self.part.name = format!("{} {}", element(2), element(1));
                self.part.set = Some(element(1).to_owned());
                self.part.judgement = Some(Judgement::edifact(segment, 3));
            }
            _ => {}
        }
    }

    fn take_set_code(&mut self, ak5: &Segment, envelope: &Parties, tell: &mut dyn FnMut(Said)) {
        self.draft(envelope);
        let set = self.part.set.get_or_insert_default();
        self.part.name = format!("transaction set {set}").trim_end().to_owned();
        self.part.judgement = Some(Judgement::x12(ak5, errors_from(ak5, 2, codes::set_error)));
        self.close_part(tell);
    }

    /// A TA1 that accepts speaks only of the ISA and IEA, so the groups still wait for their 997 or 999.
    fn take_ta1(&mut self, ta1: &Segment, envelope: &Parties, tell: &mut dyn FnMut(Said)) {
        let (code, note) = (ta1.element(4), ta1.element(5));
        if Outcome::of_x12(code) != Outcome::Rejected {
            return;
        }

        self.close(tell);
        self.count += 1;
        let error = codes::in_words(note, codes::interchange_error).unwrap_or_else(|| "no reason is given".to_owned());
        tell(Said::Whole(Answer {
            number: self.count,
            subject: Subject::X12Interchange(interchange_number(ta1.element(1))),
            parties: envelope.with_group("", "").reversed(),
            others: Ruling::rejected(format!("a TA1 rejects its whole interchange: {error}")),
            rejects_all: true,
            has_rejection: true,
            gist: format!("{} in a TA1, note {note}", describe(code)),
        }));
    }

    fn begin(&mut self, subject: Subject, parties: Parties, tell: &mut dyn FnMut(Said)) -> &mut Draft {
        self.close(tell);
        self.count += 1;
        self.draft.insert(Draft::new(subject, parties))
    }

    /// Without its AK1 or UCI, a rejection matches no send, but is still reported.
    fn draft(&mut self, envelope: &Parties) -> &mut Draft {
        self.draft.get_or_insert_with(|| {
            self.count += 1;
            Draft::new(Subject::Key("a document that it does not name".to_owned()), envelope.reversed())
        })
    }

    fn close_part(&mut self, tell: &mut dyn FnMut(Said)) {
        let Part { name, set, judgement, objection } = std::mem::take(&mut self.part);
        let (Some(draft), Some(Judgement { code, outcome, mut errors })) = (&mut self.draft, judgement) else { return };

        let objection = objection.describe();
        if outcome == Outcome::Rejected {
            let detail = objection.as_ref().map(|objection| format!(": {objection}")).unwrap_or_default();
            draft.first_rejection.get_or_insert_with(|| format!("{} for {name}{detail}", describe(&code)));
            draft.rejected_parts += 1;
        }
        if let Some(objection) = objection {
            // That its segments have errors then goes without saying.
            errors.retain(|error| Some(error.as_str()) != codes::set_error("5"));
            errors.push(objection);
        }

        let ruling = Ruling::new(outcome, &code, errors);
        draft.has_faulted_part |= ruling.outcome != Outcome::Accepted;
        tell(Said::Part(PartAnswer { answer: self.count, group: draft.group.clone(), set, ruling }));
    }

    /// Ends the answer that is being read.
    pub fn close(&mut self, tell: &mut dyn FnMut(Said)) {
        self.close_part(tell);
        if let Some(answer) = self.draft.take().and_then(|draft| draft.finish(self.count)) {
            tell(Said::Whole(answer));
        }
    }
}
