//! Requests that deliver nothing: refused messages, and receipts for our own.

use super::{admission::turn_away, body::Body, request::InboundRequest};
use crate::{
    base::{
        fault::{Cause, Fault, Result},
        log,
        stream::{self, Source},
        text,
    },
    diagnosis::explaining,
    model::{Message, Placed, State},
    net::server::Response,
    places::records,
    protocol::as2::{
        mdn::{Wire, public_reason, verify::ParsedMdn},
        open::Seen,
    },
    store::{ledger::NewJob, spool::Spool},
};
use std::{io::Write, sync::atomic::Ordering::Relaxed};

impl InboundRequest {
    /// Blocks. An error is a local fault.
    pub fn refuse(&self, fault: &Fault, seen: &Seen, mut body: Body) -> Result<Response> {
        if self.handover.is_some() {
            return Ok(self.leave_with_transport(fault));
        }
        if fault.cause == Cause::TooLarge {
            body.abandon(fault);
        }
        let received = body.received.clone();
        match body.into_spool() {
            Ok(mut spool) => {
                self.reject(&self.explained(fault, seen, &mut spool), seen, spool.size(), Some(&mut spool))
            }
            // What is wrong with half a message is that it is half.
            Err(cut) if cut.cause.is_transport() => self.reject(&cut, seen, received.load(Relaxed), None),
            Err(_) => self.reject(fault, seen, received.load(Relaxed), None),
        }
    }

    /// A failed decryption with one of our keys is not looked into, lest the time taken tell its cause.
    fn explained(&self, fault: &Fault, seen: &Seen, body: &mut Spool) -> Fault {
        let is_wanted = matches!(fault.cause, Cause::Integrity | Cause::Authentication)
            || (fault.cause == Cause::Decrypt && !seen.is_encrypted());
        let (us, partner, size) = (&self.names.to, &self.names.from, body.size());
        let explain = || {
            let (keys, trusted) = (self.config.keys.decrypters(us, partner), self.config.keys.verifiers(us, partner));
            explaining::failure(&self.config, &self.headers, (body, size), &keys, &trusted)
        };
        explaining::with(fault, is_wanted.then(explain).flatten())
    }

    /// Keeps the request in the error folder, as it came but for its login.
    fn keep_request(&self, message: &Message, body: &mut dyn Source) -> Option<std::path::PathBuf> {
        records::keep(&self.config.error_folder()?, &format!("{}.as2", self.uid), message, |file| {
            file.write_all(
                &[format!("POST {} HTTP/1.1\r\n", self.target).as_bytes(), &self.headers.to_bytes()].concat(),
            )?;
            Ok(stream::pump(&mut body.start()?, |block| file.write_all(block)).map(drop)?)
        })
    }

    /// Records the refusal, keeps the body if it is whole, and answers. Blocks.
    pub fn reject(&self, fault: &Fault, seen: &Seen, size: u64, body: Option<&mut dyn Source>) -> Result<Response> {
        if self.is_replay {
            return Err(fault.clone());
        }
        let mut message = Message { size, ..self.message(State::Rejected, seen) };
        message.set_error(Some(fault));
        let kept = body.and_then(|body| self.keep_request(&message, body));
        message
            .files
            .extend(kept.iter().map(|path| Placed { path: path.to_string_lossy().into_owned(), staged: None }));

        // Errors quote what they found, and the sender of a message may not be who encrypted it.
        let quotes_content = matches!(fault.cause, Cause::MalformedMime | Cause::MalformedCms | Cause::Decompress)
            && seen.is_encrypted();
        let public =
            if quotes_content { fault.cause.because("The decrypted content is malformed.") } else { fault.clone() };
        let later = self.mdn_job();
        let has_sender = !matches!(fault.cause, Cause::NoFrom | Cause::NoTo) && !fault.cause.is_transport();
        let mdn = if has_sender && (later.is_none() || self.pair.is_ok()) { self.mdn(Err(&public))? } else { None };
        let (kept_mdn, is_held) = (mdn.clone(), self.config.is_managed);
        let (followers, is_known) = (self.followers(), self.pair.is_ok());
        let recorded = self.inbound.context.store.ledger.write(move |tx| {
            tx.insert_message(&mut message)?;
            followers.ended(tx, &message, is_known)?;
            if is_held {
                tx.hold_for_admin(message.id, crate::store::ledger::HeldKind::Refusal)?;
            }
            kept_mdn.iter().try_for_each(|mdn| tx.put_mdn(message.id, mdn))?;
            if let Some(((job, url), mdn)) = later.zip(kept_mdn) {
                tx.add_job(message.id, &NewJob { mdn: Some((url, mdn)), ..job })?;
            }
            Ok(message)
        });
        let message = recorded.wait()?;
        self.inbound.context.counters.ended(&message, is_known);
        self.inbound.context.counters.failed(&message, fault.cause);
        kept.iter().for_each(|kept| records::write_reason(kept, &records::reason(&message)));
        let tag = match fault.cause {
            Cause::Decrypt => "DECR",
            Cause::Authentication | Cause::Integrity => "VRFY",
            _ => "HPIS",
        };
        let answer =
            if mdn.is_some() { fault.cause.disposition().to_owned() } else { format!("HTTP {}", fault.cause.status()) };
        log::error!(
            tag,
            self.session,
            "message {} from {}, {}, {} is rejected: {fault}; answered {answer}",
            message.id,
            self.peer,
            self.names,
            message.message_id
        );
        self.keep_records(&message, mdn.as_ref(), size);
        Ok(match mdn {
            Some(mdn) => self.respond(Some(mdn)),
            None => Response::text(fault.cause.status(), &public_reason(&public)),
        })
    }

    /// A receipt is never answered with a receipt. Blocks.
    pub fn take_mdn(&self, received: Result<ParsedMdn>, wire: Wire) -> Result<Response> {
        let original = self.names.reversed();
        self.envelope.check_names()?;
        let status = if received.is_ok() { 200 } else { 400 };
        if let Ok(received) = &received
            && let Some(response) = self.pass_mdn_on(received, &wire)?
        {
            return Ok(response);
        }
        match received.and_then(|received| {
            self.inbound.outbound.take_mdn(&original, received, wire.clone(), self.session, self.peer.to_string())
        }) {
            Ok(()) => Ok(Response { status, wire: Wire::default() }),
            Err(fault) if fault.cause.is_local() => Err(fault),
            Err(fault) if self.handover.is_some() => Ok(Response::text(200, &public_reason(&fault))),
            Err(_) if self.config.pairs_of(&original).is_empty() => {
                Ok(turn_away(self.session, self.peer, &self.names, &self.config.unknown_pair(&original)))
            }
            Err(fault) => {
                log::error!(
                    "PMDN",
                    self.session,
                    "a receipt from {}, {}, is of no use: {fault}",
                    self.peer,
                    self.names
                );
                let message = self.message(State::Rejected, &Seen::default());
                if let Some(kept) = self.keep_request(&message, &mut wire.body.as_slice()) {
                    records::write_reason(&kept, &text::printable(&fault.to_string()));
                }
                Ok(Response::text(status, &public_reason(&fault)))
            }
        }
    }
}
