//! MDNs that come apart from the answer: posted by the partner, or imported from a mail.

use super::judge::{Case, Judge};
use crate::{
    base::{
        fault::{Cause, Result, refuse},
        log,
    },
    inbound::MdnExchange,
    model::{Message, PartnershipId, State},
    outbound::{
        after_attempt::{Ended, FollowUp},
        outcome::{Conclusion, Occasion, Outcome, Trace},
        profile,
        settle::{conclude, settle, state_after_refusal},
    },
    places::events::Events,
    protocol::as2::{
        headers::id_key,
        mdn::{
            Wire,
            verify::{ParsedMdn, Verdict},
        },
    },
    registry::Registry,
    scheduler::{Key, Scheduler},
    store::{
        Store,
        ledger::{Attempt, Db, JobKind, Lane, Operation},
    },
};
use jiff::Timestamp;
use std::{net::SocketAddr, sync::Arc};

#[derive(Clone)]
pub struct LateMdns {
    pub(in crate::outbound) config: Arc<Registry>,
    pub(in crate::outbound) store: Arc<Store>,
    pub(in crate::outbound) scheduler: Scheduler,
    pub(in crate::outbound) events: Events,
    pub(in crate::outbound) judge: Judge,
    pub(in crate::outbound) follow_up: FollowUp,
}

impl LateMdns {
    /// `names` are the original message's. The MDN is durable when this returns.
    fn record(&self, names: &PartnershipId, mdn: ParsedMdn, wire: Wire, session: u64, address: String) -> Result<()> {
        let original_id = mdn.report.original_message_id.as_deref().unwrap_or_default();
        let Some(message) = self.store.ledger.read(|db| db.messages().outbound(names, original_id))? else {
            refuse!(
                BadReceipt,
                "a receipt came for Message-ID \"{original_id}\", but we have sent no such message as {names}{}",
                mdn.report.refusal_clause()
            );
        };

        let config = self.config.get();
        let overrides = profile::order_of(&config, &message).ok().map(|order| order.overrides);
        let keys = profile::settings_of(&config, &message, overrides.as_ref()).keys;
        if let Ok(Some(signer)) = &mdn.signature {
            self.judge.revocations.prepare_blocking(keys.revocation, signer);
        }
        let case = Case { config, message, wire, expired: keys.expired, revocation: keys.revocation };
        let judged = self.judge.judge(&case, mdn)?;
        let Case { message, wire, .. } = case;

        let now = self.judge.clock.now();
        let mut trace = Trace::begin(Occasion::LateMdn, message.attempts.max(1), now);
        trace.session = session;
        trace.address = Some(address);
        trace.notice.bytes_in = wire.body.len() as u64;
        trace.mdn = Some(wire);
        trace.is_mdn_verified = judged.is_verified;

        let is_authentic = match judged.verdict {
            Verdict::Delivered { .. } => true,
            Verdict::Refused { authentic, .. } | Verdict::Unconfirmed { authentic, .. } => authentic,
        };
        let subscriptions = self.events.of_sends(names, message.terms.scheme);
        let outcome = Outcome { judgement: judged.verdict.into(), trace, subscriptions };

        let record = RecordLateMdn { message: message.id, outcome, is_authentic, now };
        if let Some(ended) = self.store.ledger.commit(record).wait()? {
            self.follow_up.run_blocking(&ended);
            // Under --parallel=1, later sends may have been waiting behind this one's retry.
            if ended.counts {
                self.scheduler.hurry(&Key::Lane(Lane::new(JobKind::Send, names)));
            }
        }
        Ok(())
    }

    /// `importreceipt`. Gives the id of the message that the MDN is for.
    pub fn import(&self, mail: &[u8]) -> Result<i64> {
        let wire = Wire::from_bytes(&as_it_was_signed(mail));
        let config = self.config.get();
        let read = |trusted: &[_]| {
            ParsedMdn::read(&wire, trusted, config.settings().message_limits()).unwrap_or_else(|| {
                Err(Cause::BadReceipt.because("the file holds no receipt; save the whole mail, with its headers"))
            })
        };

        // Only the message says whose certificates count, so the MDN is read twice.
        let report = read(&[])?.report;
        let original_id = report.original_message_id.as_deref().unwrap_or_default();
        let found = self.store.ledger.read(|db| db.messages().named(&format!("<{}>", id_key(original_id)), true))?;
        let Some(Message { id, names, .. }) = found else {
            refuse!(
                BadReceipt,
                "the receipt is for Message-ID \"{original_id}\", but we have sent no such message{}",
                report.refusal_clause()
            );
        };

        let mdn = read(&config.keys.mdn_verifiers(&names.from, &names.to))?;
        self.record(&names, mdn, wire, log::new_session(), "mail".to_owned())?;
        Ok(id)
    }
}

impl MdnExchange for LateMdns {
    fn take(&self, names: &PartnershipId, mdn: ParsedMdn, wire: Wire, session: u64, peer: SocketAddr) -> Result<()> {
        self.record(names, mdn, wire, session, peer.to_string())
    }

    fn post_queued(&self, names: &PartnershipId) {
        self.scheduler.wake(&Key::Lane(Lane::new(JobKind::Mdn, names)));
    }
}

/// A mailbox file has a line before the headers, and LF where the signed mail had CRLF.
fn as_it_was_signed(mail: &[u8]) -> Vec<u8> {
    let mut signed = Vec::with_capacity(mail.len());
    for line in mail.split_inclusive(|byte| *byte == b'\n').skip_while(|line| line.starts_with(b"From ")) {
        match line.strip_suffix(b"\n").filter(|text| !text.ends_with(b"\r")) {
            Some(text) => {
                signed.extend_from_slice(text);
                signed.extend_from_slice(b"\r\n");
            }
            None => signed.extend_from_slice(line),
        }
    }
    signed
}

struct RecordLateMdn {
    message: i64,
    outcome: Outcome,
    /// The MDN is signed as the message asked.
    is_authentic: bool,
    now: Timestamp,
}

impl RecordLateMdn {
    fn counts_for(&self, message: &Message) -> bool {
        match (message.state, self.outcome.judgement.conclusion) {
            // Proof of delivery outranks every other state, and nothing outranks it.
            (State::Delivered, _) => false,
            (_, Conclusion::End(State::Delivered)) => true,
            (State::Cancelled, _) => false,
            _ if !self.is_authentic => false,
            (state, Conclusion::Refused) if state == state_after_refusal(message) => {
                // A refusal explains an unconfirmed send, but the same one again changes nothing.
                let mut refused = message.clone();
                conclude(&mut refused, &self.outcome);
                state == State::Unconfirmed && refused.error != message.error
            }
            (state, conclusion) => conclusion != Conclusion::End(state),
        }
    }
}

impl Operation for RecordLateMdn {
    type Output = Option<Ended>;

    fn apply(self, db: &Db) -> Result<Option<Ended>> {
        let Some(mut message) = db.messages().get(self.message)? else { return Ok(None) };
        let fault = self.outcome.judgement.fault.as_ref();

        let counts = self.counts_for(&message);
        if counts {
            db.jobs().end_all_of(message.id)?;
            settle(db, &mut message, &self.outcome, self.now)?;
        } else if let Some(fault) = fault.filter(|_| message.state.is_under_way()) {
            message.warning = Some(format!("a receipt was ignored: {}", fault.text));
        }
        db.messages().update(&mut message)?;

        let label = if counts { message.state.name() } else { "receipt-ignored" };
        let detail = fault.map_or_else(|| "asynchronous receipt".to_owned(), ToString::to_string);
        db.attempts().add(message.id, &Attempt::ending_now(self.now, label, Some(detail)))?;
        Ended { message, outcome: Arc::new(self.outcome), counts }.with_notice_row(db).map(Some)
    }
}
