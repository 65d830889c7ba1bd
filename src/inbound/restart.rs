//! AS2 Restart as the receiver. A large body that has an ETag is kept as it arrives, and opened once it is whole.

use super::{Parts, body::Body, request::InboundRequest};
use crate::{
    base::{
        fault::{Cause, Fault, Result},
        text,
        transfers::Transfers,
        workers::joined,
    },
    model::PartnershipId,
    net::{arriving::Gathered, server::Response},
    protocol::{as2::mdn::Wire, mime::Headers},
    store::{
        Store,
        partial::{Appender, Partial},
        spool::Spool,
    },
};
use bytes::Bytes;
use std::sync::Arc;
use tokio::task::spawn_blocking;

/// What a resumable transfer is known by. Only a partner may have us keep one.
pub(super) fn tag_of(request: &InboundRequest) -> Option<String> {
    let may_resume = request.pair.is_ok() && request.settings.limits.partial_size > 0;
    request.headers.get("ETag").filter(|_| may_resume)
}

pub(super) fn has_range(request: &InboundRequest) -> bool {
    request.headers.raw("Content-Range").is_some()
}

pub(super) fn bad_range(held: u64) -> Response {
    let mut response = Response::text(416, "That range does not continue what we hold; ask with HEAD, or send it all.");
    response.wire.headers.push("Content-Range", format!("bytes */{held}"));
    response
}

/// The part of a transfer that one request brings.
#[derive(Debug, Clone, Copy, PartialEq)]
struct Range {
    first: u64,
    /// The size of the whole. A chunked request without a range does not say it.
    total: Option<u64>,
}

impl Range {
    /// Only a range that runs to the end will do.
    fn parse(value: &str) -> Option<Range> {
        let (range, total) = value.trim_start_matches("bytes").trim_start_matches(['=', ' ']).split_once('/')?;
        let (first, last) = range.split_once('-')?;
        let number = |text: &str| text.trim().parse::<u64>().ok();

        let first = number(first)?;
        let total = number(total)?;
        let runs_to_the_end = number(last)?.checked_add(1) == Some(total) && first < total;
        runs_to_the_end.then_some(Range { first, total: Some(total) })
    }

    /// `None` if the request, whose body has this `length`, does not continue what is held.
    fn of(request: &InboundRequest, length: Option<u64>, held: &Held) -> Option<Range> {
        let Some(value) = request.headers.get("Content-Range") else { return Some(Range { first: 0, total: length }) };
        let range = Range::parse(&value)?;

        let fits_body = length.is_none() || length == range.total.map(|total| total - range.first);
        let fits_whole = range.first == 0 || held.whole.is_none() || held.whole == range.total;
        (range.first <= held.bytes && fits_body && fits_whole).then_some(range)
    }
}

/// What earlier requests have brought.
struct Held {
    bytes: u64,
    /// Its size, if it has all arrived before.
    whole: Option<u64>,
}

pub(super) enum Assembled {
    Whole(Box<Body>),
    WrongRange { held: u64 },
}

pub(super) struct Restarts {
    store: Arc<Store>,
    transfers: Transfers,
}

impl Restarts {
    pub fn new(parts: &Parts) -> Restarts {
        Restarts { store: parts.store.clone(), transfers: parts.transfers.clone() }
    }

    /// The answer to HEAD.
    pub async fn tell_held(&self, names: &PartnershipId, tag: &str) -> Response {
        let partial = self.store.partials.take(names, tag).await;
        let held = spawn_blocking(move || partial.map_or(0, |partial| partial.held())).await.unwrap_or(0);
        let headers = Headers::default().with("Content-Length", held.to_string());
        Response { status: 200, wire: Wire { headers, body: Vec::new() } }
    }

    /// Adds the request's body to what is held. After an error, what has come is kept for the next request.
    pub async fn assemble(
        &self,
        request: &InboundRequest,
        tag: &str,
        gathered: Gathered,
        spool: Spool,
    ) -> Result<Assembled> {
        let partial = Arc::new(self.store.partials.take(&request.names, tag).await?);
        let own = partial.clone();
        let held = joined(spawn_blocking(move || Ok(Held { bytes: own.held(), whole: own.whole() }))).await?;
        let Some(range) = Range::of(request, gathered.expected, &held) else {
            return Ok(Assembled::WrongRange { held: held.bytes });
        };

        let mut upload = self.begin(request, partial, range, &held).await?;
        let label = format!("receiving from {}", request.names.from);
        let _shown = self.transfers.track(&request.names.from, label, gathered.expected, gathered.received.clone());
        let cut = upload.append_all(gathered).await?;

        let spool = joined(spawn_blocking(move || upload.finish(cut, spool))).await?;
        Ok(Assembled::Whole(Box::new(Body::stored(spool))))
    }

    async fn begin(
        &self,
        request: &InboundRequest,
        partial: Arc<Partial>,
        range: Range,
        held: &Held,
    ) -> Result<Upload> {
        let limits = &request.settings.limits;
        let limit = limits.size.min(limits.partial_size);
        if range.total.is_some_and(|total| total > limit) {
            return Err(too_large(limit));
        }

        let room_for_others = limits.partial_size - range.total.unwrap_or(0);
        let is_repeat_of_whole = range.first > 0 && held.whole.is_some();
        let store = self.store.clone();
        let names = request.names.clone();
        joined(spawn_blocking(move || {
            store.partials.make_room(&names, room_for_others);
            let file = if is_repeat_of_whole { None } else { Some(partial.open(range.first)?) };
            Ok(Upload { partial, file, total: range.total, limit, end: range.first })
        }))
        .await
    }
}

fn too_large(limit: u64) -> Fault {
    let limit = text::byte_size(limit);
    Cause::TooLarge.because(format!("the message is larger than {limit} (--max-size, --max-partial)"))
}

/// One request's addition to a partial transfer.
struct Upload {
    partial: Arc<Partial>,
    /// `None` if the transfer is whole already. It must not change then, so the bytes that come are passed over.
    file: Option<Appender>,
    total: Option<u64>,
    limit: u64,
    end: u64,
}

impl Upload {
    /// Gives the reason if the body has broken off.
    async fn append_all(&mut self, gathered: Gathered) -> Result<Option<Fault>> {
        self.append(gathered.start.into()).await?;
        let Some(mut rest) = gathered.rest else { return Ok(gathered.failure) };

        loop {
            match self.partial.superseded.run_until_cancelled(rest.next()).await {
                Some(Ok(Some(block))) => self.append(block).await?,
                Some(Ok(None)) => return Ok(None),
                Some(Err(fault)) => return Ok(Some(fault)),
                None => return Ok(Some(Cause::SocketRead.because("the sender has come back on another connection"))),
            }
        }
    }

    async fn append(&mut self, block: Bytes) -> Result<()> {
        self.end += block.len() as u64;
        if self.end > self.total.unwrap_or(self.limit) {
            return Err(too_large(self.limit));
        }
        let Some(mut file) = self.file.take() else { return Ok(()) };

        // The transfer stays ours until the write has ended, even if the request is dropped meanwhile.
        let partial = self.partial.clone();
        let append = move || {
            let _partial = partial;
            file.append(&block).map(|()| file)
        };
        self.file = Some(joined(spawn_blocking(append)).await?);
        Ok(())
    }

    /// Makes what has come durable. If that is all of it, `spool` takes it as its content.
    fn finish(self, cut: Option<Fault>, spool: Spool) -> Result<Spool> {
        let is_short = self.total.is_some_and(|total| self.end != total);
        if cut.is_none() && !is_short {
            if let Some(file) = self.file {
                self.partial.complete(file)?;
            }
            return self.partial.fill(spool);
        }

        if let Some(file) = self.file {
            self.partial.pause(file)?;
        }
        let why = cut.map_or_else(|| "the body is shorter than its range".to_owned(), |fault| fault.text);
        Err(Cause::SocketRead
            .because(format!("{why}; {} bytes are kept for the sender to resume", self.partial.held())))
    }
}

#[cfg(test)]
mod tests {
    use super::Range;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn only_a_range_that_runs_to_the_end_is_read(
            first in 0..20u64,
            last in prop_oneof![0..20u64, Just(u64::MAX)],
            total in 0..20u64,
        ) {
            let fits = first <= last && u128::from(last) + 1 == u128::from(total);
            let expected = fits.then_some(Range { first, total: Some(total) });
            prop_assert_eq!(Range::parse(&format!("bytes {first}-{last}/{total}")), expected);
        }
    }
}
