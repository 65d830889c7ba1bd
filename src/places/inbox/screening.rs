//! What `--edi-check` and `--acknowledge` make of a received message.

use crate::{
    base::fault::{Cause, Result},
    model::{
        Message,
        settings::{EdiCheck, EdiSettings},
    },
    protocol::edi::{
        Survey,
        reply::{Fate, ReplyKind, ReplyTerms},
    },
    store::ledger::{Checked, Db, EnvelopeCheck, Ledger},
};
use jiff::Timestamp;

pub struct Screening {
    rule: EdiCheck,
    check: EnvelopeCheck,
    /// `None` if no reply is owed.
    reply: Option<ReplyKind>,
    /// Why the message goes to the error location.
    objection: Option<Checked>,
}

/// What the commit has found.
pub(super) enum Screened {
    Stored {
        reply: Option<ReplyTerms>,
    },
    /// It is staged for its inbox, but another with its control number has been stored meanwhile.
    Overtaken,
}

impl Screening {
    /// A control number from before `since` makes no repeat.
    pub fn new(settings: &EdiSettings, mut survey: Survey, since: Timestamp) -> Screening {
        if settings.check == EdiCheck::Reject || settings.acknowledge.is_some() {
            survey.mind_unreadable_headers();
        }
        let is_due = |kind: &ReplyKind| {
            survey.series.iter().any(|series| series.is_due_reply && kind.answers(series.addressing.standard))
        };
        Screening {
            rule: settings.check,
            reply: settings.acknowledge.filter(is_due),
            check: EnvelopeCheck { survey, expected: settings.expected_of_partner(), since },
            objection: None,
        }
    }

    /// Says whether the message is to be set aside. That must be known before its files are staged.
    pub fn sets_aside(&mut self, ledger: &Ledger, message: &Message) -> Result<bool> {
        if self.rule == EdiCheck::Reject {
            let checked = ledger.read(|db| self.check.run(db, message))?;
            self.objection = Some(checked).filter(|checked| !checked.findings.is_empty());
        }
        Ok(self.objection.is_some())
    }

    /// Under `reject`, no two nodes may let one control number through at once.
    pub(super) fn lock_name(&self, message: &Message) -> Option<String> {
        (self.rule == EdiCheck::Reject).then(|| format!("control numbers {}", message.names))
    }

    /// Gives the message its error or its warning. It must not be stored yet.
    pub(super) fn apply(self, db: &Db, message: &mut Message) -> Result<Screened> {
        let (fate, Checked { findings, repeats }) = match self.objection {
            Some(objection) => (Fate::SetAside, objection),
            None if self.rule == EdiCheck::Off => (Fate::Unchecked, Checked::default()),
            None => (Fate::Delivered, self.check.run(db, message)?),
        };

        if fate == Fate::SetAside {
            let text = format!("it is not delivered (--edi-check=reject): {findings}");
            message.set_error(Some(&Cause::BadEnvelope.because(text)));
        } else if !findings.is_empty() && self.rule == EdiCheck::Reject {
            return Ok(Screened::Overtaken);
        } else if !findings.is_empty() {
            let earlier = message.warning.take().map(|warning| warning + "; ").unwrap_or_default();
            message.warning = Some(format!("{earlier}{findings}"));
        }

        let reply = self.reply.map(|kind| ReplyTerms { kind, fate, expected: self.check.expected, repeats });
        Ok(Screened::Stored { reply })
    }
}
