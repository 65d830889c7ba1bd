//! A request that is passed on unread: its headers, and a body that can be sent again.

use crate::{
    base::{
        fault::{Cause, Fault, OnFile, Result, refuse},
        workers::joined,
    },
    context::Context,
    model::settings::Settings,
    net::{
        arriving::{self, Arriving, Gathered},
        client::{Growth, Outgoing},
        spelling,
    },
    protocol::mime::Headers,
};
use bytes::Bytes;
use hyper::body::Incoming;
use std::{fs::File, io::Write, path::PathBuf, sync::Arc};
use tokio::{sync::watch, task::spawn_blocking};
use tokio_util::task::AbortOnDropHandle;

/// Fields that concern one connection.
const OWN: [&str; 10] = [
    "connection",
    "content-length",
    "expect",
    "keep-alive",
    "proxy-authorization",
    "proxy-connection",
    "te",
    "trailer",
    "transfer-encoding",
    "upgrade",
];

/// Without those, and without the `P2P-` fields in which agents speak to each other.
pub fn passed_on(headers: &Headers) -> Headers {
    let is_ours = |name: &str| name.get(..4).is_some_and(|start| start.eq_ignore_ascii_case("P2P-"));
    let kept =
        headers.iter().filter(|(name, _)| !is_ours(name) && !OWN.iter().any(|own| own.eq_ignore_ascii_case(name)));
    kept.fold(Headers::default(), |headers, (name, value)| headers.with(&spelling::usual(name), value))
}

pub struct Relayed {
    pub body: Outgoing,
    large: Option<Large>,
}

struct Large {
    growth: watch::Receiver<Growth>,
    _spooling: AbortOnDropHandle<()>,
    _slot: Arc<()>,
    _shown: Arc<crate::base::transfers::Transfer>,
}

impl Relayed {
    /// A small body is read now. A large one goes on into a file with no name, at the partner's pace.
    /// Each large one holds a clone of `slots`; without those, it is one that must not reach the disk.
    pub async fn begin(
        context: &Context,
        incoming: Incoming,
        settings: &Settings,
        slots: Option<&Arc<()>>,
        label: impl FnOnce() -> String,
    ) -> Result<Relayed> {
        let Gathered { start, rest, failure, expected, received } = arriving::gather(incoming, settings).await;
        let Some(rest) = failure.map_or(Ok(rest), Err)? else {
            return Ok(Relayed { body: Outgoing::bytes(start), large: None });
        };
        let Some(slots) = slots else { refuse!(InsufficientSecurity, "the message is not encrypted, which we demand") };
        let (slot, limit) = (slots.clone(), settings.limits.large_transfers);
        if Arc::strong_count(&slot) as u64 > limit + 1 {
            refuse!(Busy, "{limit} large messages are already arriving (--max-large-transfers)");
        }
        let folder = context.store.spool.clone();
        let file = Arc::new(
            joined(spawn_blocking(move || tempfile::tempfile_in(&folder).on(Cause::FileCreate, &folder))).await?,
        );
        let ((tell, growth), folder) = (watch::channel(Growth::default()), context.store.spool.clone());
        let body = Outgoing::growing(file.clone(), expected, growth.clone());
        let spooling = tokio::spawn(async move {
            let end = spool(start.into(), rest, file, folder, &tell).await;
            tell.send_modify(|growth| growth.end = Some(end));
        });
        let shown = context.transfers.track(label(), expected, received);
        Ok(Relayed {
            body,
            large: Some(Large { growth, _spooling: AbortOnDropHandle::new(spooling), _slot: slot, _shown: shown }),
        })
    }

    pub fn is_small(&self) -> bool {
        self.large.is_none()
    }

    /// Why the body will never be whole.
    pub fn failure(&self) -> Option<Fault> {
        self.large.as_ref()?.growth.borrow().end.clone()?.err()
    }
}

async fn spool(
    start: Bytes,
    mut rest: Arriving,
    file: Arc<File>,
    folder: PathBuf,
    tell: &watch::Sender<Growth>,
) -> Result<()> {
    let mut next = Some(start);
    while let Some(block) = next {
        let (file, folder, len) = (file.clone(), folder.clone(), block.len() as u64);
        joined(spawn_blocking(move || (&*file).write_all(&block).on(Cause::FileWrite, &folder))).await?;
        tell.send_modify(|growth| growth.written += len);
        next = rest.next().await?;
    }
    Ok(())
}
