//! What the partner's answer to a document means. Nothing here does I/O.

use super::retry::{self, Retrier};
use crate::{
    base::{
        fault::{Fault, Problem, Result},
        text,
    },
    model::{SealedWith, State},
    net::client::Answer,
    outbound::{
        mdn::Judged,
        outcome::{Conclusion, Judgement, Trace},
    },
    protocol::as2::mdn::verify::Verdict,
};
use jiff::Timestamp;
use std::time::Duration;

/// What an answer is read against.
pub(super) struct AnswerReader<'a> {
    pub terms: &'a SealedWith,
    pub mdn_wait: Duration,
    pub retrier: &'a Retrier<'a>,
    pub now: Timestamp,
}

impl AnswerReader<'_> {
    /// `judged` is `None` if the answer holds no MDN, and an error if it holds one that could not be read.
    pub fn read(&self, answer: Answer, judged: Result<Option<Judged>>, trace: &mut Trace) -> Judgement {
        trace.may_have_arrived |= trace.is_taken;

        let (judged, unreadable) = match judged {
            Ok(judged) => (judged, None),
            Err(fault) if fault.is_local() => {
                // Nothing is known against the MDN. A repeat under the same Message-ID brings it again.
                trace.may_have_arrived = true;
                trace.mdn = Some(answer.wire);
                let fault = fault.during("the partner's receipt could not be checked, for a fault on our side");
                return self.retrier.after(fault);
            }
            Err(fault) => (None, Some(fault)),
        };
        trace.is_mdn_verified = judged.as_ref().is_some_and(|judged| judged.is_verified);

        let expects_mdn_now = trace.is_taken && self.terms.mdn && !self.terms.asynchronous;
        if let Some(fault) = answer.cut.as_ref().filter(|_| expects_mdn_now && !trace.is_mdn_verified) {
            // Nothing shows that the MDN is whole. A repeat under the same Message-ID brings it again.
            return self.retrier.after(fault.clone());
        }

        let has_mdn = judged.is_some();
        let judgement = match judged.map(|judged| judged.verdict) {
            Some(verdict @ Verdict::Refused { .. }) if !matches!(answer.status, 429 | 503) => verdict.into(),
            Some(verdict @ Verdict::Delivered { .. }) if self.terms.mdn => verdict.into(),
            _ if !trace.is_taken => self.read_refusal(&answer, trace),
            _ if !self.terms.mdn => Conclusion::End(State::Sent).without_fault(),
            _ if self.terms.asynchronous => Conclusion::AwaitMdn(self.mdn_wait).without_fault(),
            Some(verdict) => verdict.into(),
            None => Conclusion::End(State::Unconfirmed).because(missing_mdn(&answer, unreadable)),
        };

        if has_mdn || judgement.conclusion == Conclusion::End(State::Unconfirmed) {
            trace.mdn = Some(answer.wire);
        }
        judgement
    }

    fn read_refusal(&self, answer: &Answer, trace: &mut Trace) -> Judgement {
        trace.may_have_arrived |= retry::leaves_doubt(answer.status);
        if retry::can_pass(answer.status) {
            self.retrier.after_refusal(answer, self.now)
        } else {
            Conclusion::GiveUp.because(retry::http_refusal(answer))
        }
    }
}

fn missing_mdn(answer: &Answer, unreadable: Option<Fault>) -> Fault {
    let in_its_place = match (unreadable, &answer.wire.body[..]) {
        (Some(fault), _) => format!("an unreadable one: {}", fault.text),
        (None, []) => "an empty body".to_owned(),
        (None, body) => {
            let content_type = answer.wire.headers.get("Content-Type");
            format!("{}: {}", content_type.as_deref().unwrap_or("no Content-Type"), text::excerpt(body))
        }
    };
    let media_type = answer.wire.headers.media_type().map(|media| text::clip(&media.essence, 200).to_owned());
    Problem::NoMdn { status: answer.status, media_type, found: text::clip(&in_its_place, 400).to_owned() }.into()
}
