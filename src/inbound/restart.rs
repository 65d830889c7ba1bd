//! AS2 Restart as the receiver. A large body that has an ETag is kept as it arrives, and opened once it is whole.

use super::{Inbound, body::Body};
use crate::{
    base::{
        fault::{Cause, OnFile, Result, refuse},
        platform, text,
        workers::joined,
    },
    model::{PartnershipId, settings::Settings},
    net::{arriving::Gathered, server::Response},
    protocol::{as2::mdn::Wire, mime::Headers},
    store::{partial::Partial, spool::Spool},
};
use bytes::Bytes;
use std::{io::Write, sync::Arc};
use tokio::task::spawn_blocking;

const WRITEBACK: u64 = 4 << 20;

/// The first byte, and the size of the whole. Only a range that runs to the end will do.
fn parse_range(value: &str) -> Option<(u64, u64)> {
    let (range, total) = value.trim_start_matches("bytes").trim_start_matches(['=', ' ']).split_once('/')?;
    let (first, last) = range.split_once('-')?;
    let [first, last, total] = [first, last, total].map(|number| number.trim().parse::<u64>().ok());
    Some((first?, total?))
        .filter(|(first, total)| last.and_then(|last| last.checked_add(1)) == Some(*total) && first < total)
}

pub(super) fn bad_range(held: u64) -> Response {
    let mut response = Response::text(416, "That range does not continue what we hold; ask with HEAD, or send it all.");
    response.wire.headers.push("Content-Range", format!("bytes */{held}"));
    response
}

impl Inbound {
    pub(super) async fn tell_held(&self, names: &PartnershipId, tag: &str) -> Response {
        let partial = self.context.store.partials.take(names, tag).await;
        let held = spawn_blocking(move || partial.held()).await.unwrap_or(0);
        Response {
            status: 200,
            wire: Wire { headers: Headers::default().with("Content-Length", held.to_string()), body: Vec::new() },
        }
    }

    /// The whole body, or the answer to a range that does not fit.
    pub(super) async fn assemble(
        &self,
        names: &PartnershipId,
        headers: &Headers,
        gathered: Gathered,
        settings: &Settings,
        spool: Spool,
    ) -> Result<Result<Body, Response>> {
        let Gathered { start: first_block, mut rest, failure, expected, received } = gathered;
        let partial: Arc<Partial> =
            Arc::new(self.context.store.partials.take(names, &headers.get("ETag").unwrap_or_default()).await);
        let own = partial.clone();
        let (held, whole) = joined(spawn_blocking(move || Ok((own.held(), own.whole())))).await?;
        let (start, total) = match headers.get("Content-Range").map(|value| parse_range(&value)) {
            None => (0, expected),
            Some(Some((first, total)))
                if first <= held
                    && expected.is_none_or(|len| len == total - first)
                    && (first == 0 || whole.is_none_or(|len| len == total)) =>
            {
                (first, Some(total))
            }
            Some(_) => return Ok(Err(bad_range(held))),
        };
        let limit = settings.limits.size.min(settings.limits.partial_size);
        let too_large = || {
            Cause::TooLarge
                .because(format!("the message is larger than {} (--max-size, --max-partial)", text::byte_size(limit)))
        };
        if total.is_some_and(|total| total > limit) {
            return Err(too_large());
        }
        let (own, context, pair, room) =
            (partial.clone(), self.context.clone(), names.clone(), settings.limits.partial_size - total.unwrap_or(0));
        // What is whole already must not change; the bytes that come again are passed over.
        let file = joined(spawn_blocking(move || {
            context.store.partials.make_room(&pair, room);
            (start == 0 || whole.is_none()).then(|| own.open(start).map(Arc::new)).transpose()
        }))
        .await?;
        let _shown = self.context.transfers.track(format!("receiving from {}", names.from), expected, received);
        let (mut next, mut at, mut started) = (Ok(Some(Bytes::from(first_block))), start, start);
        while let Ok(Some(block)) = next {
            at += block.len() as u64;
            if at > total.unwrap_or(limit) {
                return Err(too_large());
            }
            let from = (at - started >= WRITEBACK).then(|| std::mem::replace(&mut started, at));
            let (file, own) = (file.clone(), partial.clone());
            let write = move || {
                file.iter().try_for_each(|file| (&**file).write_all(&block)).on(Cause::FileWrite, &own.whole_path())?;
                file.iter().zip(from).for_each(|(file, from)| platform::start_writeback(file, from, at - from));
                Ok(())
            };
            joined(spawn_blocking(write)).await?;
            next = match &mut rest {
                Some(rest) => partial.superseded.run_until_cancelled(rest.next()).await.unwrap_or_else(|| {
                    Err(Cause::SocketRead.because("the sender has come back on another connection"))
                }),
                None => failure.clone().map_or(Ok(None), Err),
            };
        }
        let is_whole = next.is_ok() && total.is_none_or(|total| at == total);
        let finish = move || {
            if !is_whole {
                file.iter().try_for_each(|file| partial.sync(file))?;
                let why =
                    next.err().map_or_else(|| "the body is shorter than its range".to_owned(), |fault| fault.text);
                refuse!(SocketRead, "{why}; {} bytes are kept for the sender to resume", partial.held());
            }
            file.iter().try_for_each(|file| partial.complete(file))?;
            spool.link(&partial.whole_path())
        };
        Ok(Ok(Body::stored(joined(spawn_blocking(finish)).await?)))
    }
}

#[cfg(test)]
mod tests {
    use super::parse_range;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn only_a_range_that_runs_to_the_end_is_read(first in 0..20u64, last in prop_oneof![0..20u64, Just(u64::MAX)], total in 0..20u64) {
            let fits = first <= last && u128::from(last) + 1 == u128::from(total);
            prop_assert_eq!(parse_range(&format!("bytes {first}-{last}/{total}")), fits.then_some((first, total)));
        }
    }
}
