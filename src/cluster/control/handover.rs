//! What a Transport has taken in goes to an Admin as it came, and is released once the Admin has stored it.
//!
//! A document is pinned to a ledger before it is offered there, since only that ledger could tell a
//! second offer from a first.

use crate::{
    base::{
        fault::{Cause, Fault, Result},
        log, text,
        workers::joined,
    },
    cluster::router::{Member, Router, relay},
    context::Context,
    inbound::handover::{HEADER, Handover, NOT_MINE, Refusal},
    model::Message,
    net::client::{Failure, Outgoing},
    protocol::mime::{self, Headers},
    store::{
        archive::{Archived, Body},
        ledger::{Held, HeldKind},
    },
};
use jiff::Timestamp;
use std::{
    collections::HashMap,
    sync::{Arc, PoisonError},
    time::Duration,
};
use tokio::task::{JoinSet, spawn_blocking};

const AT_ONCE: usize = 16;
const RETRY: Duration = Duration::from_millis(500);
const RETRY_REFUSED: Duration = Duration::from_secs(30);
/// How long a receipt is kept for an Admin that may have sent its message.
const MDN_LIFE: Duration = Duration::from_secs(24 * 3600);

/// Runs for as long as the agent does. Each hello of an Admin rings it.
pub(super) async fn run(context: Arc<Context>, admins: Arc<Router>) {
    let (mut running, mut messages) = (JoinSet::new(), HashMap::new());
    loop {
        let mut ended = tokio::select! {
            () = context.held.notified() => None,
            Some(ended) = running.join_next_with_id() => Some(ended),
            () = context.lifecycle.stopping.cancelled() => return,
        };
        while let Some(result) = ended.take().or_else(|| running.try_join_next_with_id()) {
            messages.remove(&result.map_or_else(|error| error.id(), |(id, ())| id));
        }
        if admins.pool.members().is_empty() || running.len() == AT_ONCE {
            continue;
        }
        let store = context.clone();
        let mut due = joined(spawn_blocking(move || store.store.ledger.read(|db| db.held(2 * AT_ONCE as u64))))
            .await
            .unwrap_or_default();
        due.retain(|held| messages.values().all(|message| *message != held.message));
        for held in due.into_iter().take(AT_ONCE - running.len()) {
            let (context, admins, id) = (context.clone(), admins.clone(), held.message);
            let task = running.spawn(async move {
                if let Err(fault) = hand_over(&context, &admins, held).await {
                    log::error!("CTLS", log::AGENT, "message {id} waits for an Admin: {fault}");
                    tokio::time::sleep(RETRY_REFUSED).await;
                }
            });
            messages.insert(task.id(), id);
        }
    }
}

/// Blocks.
fn pack(context: &Context, held: &Held) -> Result<(Message, Headers, Outgoing, Option<String>)> {
    let (id, store) = (held.message, &context.store);
    let (message, archived, mdn) = store.ledger.read(|db| Ok((db.message(id)?, db.archived(id)?, db.mdn(id)?)))?;
    let message = message.ok_or_else(|| Cause::Database.because("its row is gone"))?;
    let archived = archived.unwrap_or_else(|| Archived::inline(Headers::default(), Vec::new()));
    let Message { names, message_id, error, error_code, .. } = message.clone();
    let handover = Handover {
        kind: held.kind,
        uid: message.uid.clone(),
        address: message.address.clone(),
        millis: message.created.as_millisecond(),
        content_key: archived.content_key.as_deref().map(mime::base64),
        mdn: mdn.map(|wire| mime::base64(&wire.to_bytes())),
        refusal: (held.kind == HeldKind::Refusal).then_some(Refusal {
            from: names.from,
            to: names.to,
            message_id,
            size: message.size,
            error,
            code: error_code,
        }),
    };
    let headers = relay::passed_on(&archived.headers)
        .with(HEADER, mime::base64(&serde_json::to_vec(&handover).unwrap_or_default()));
    Ok(match &archived.body {
        Body::Inline(bytes) => {
            archived.check_inline(bytes)?;
            (message, headers, Outgoing::bytes(bytes.clone()), None)
        }
        Body::File(name) => {
            let file = store.open_body_file(name, &archived)?;
            (message, headers, Outgoing::file(file, archived.size), Some(name.clone()))
        }
    })
}

/// An error is trouble on this machine.
async fn hand_over(context: &Arc<Context>, admins: &Router, held: Held) -> Result<()> {
    let (id, config, ledger) = (held.message, context.config.get(), &context.store.ledger);
    let note = |pin: Option<String>, wait| {
        let due = Timestamp::now().checked_add(wait).unwrap_or_default();
        ledger.write(move |tx| tx.update_held(id, pin.as_deref(), due)).done()
    };
    let may_have = |member: &Arc<Member>| held.ledger.as_ref().is_none_or(|pin| member.ledgers().contains(pin));
    let mut members: Vec<_> = admins.pool.in_turn().into_iter().filter(may_have).collect();
    members.truncate(if held.kind == HeldKind::Mdn { usize::MAX } else { 1 });
    let Some(first) = members.first() else { return note(held.ledger.clone(), RETRY * 4).await.map(drop) };
    let pin =
        held.ledger.clone().or_else(|| first.ledgers().first().filter(|_| held.kind == HeldKind::Document).cloned());
    if pin != held.ledger {
        note(pin.clone(), Duration::ZERO).await?;
    }
    let (own, row) = (context.clone(), held.clone());
    let (message, headers, body, file) = joined(spawn_blocking(move || pack(&own, &row))).await?;
    let mut wait = RETRY_REFUSED;
    for member in &members {
        let (turn, route) = (member.begin(false), Router::route_to(&config, member, &member.url)?);
        let lost = Failure { fault: Cause::SocketRead.because("it has fallen silent"), may_have_arrived: true };
        let result = member
            .silent
            .run_until_cancelled(admins.client.post(&config, &route, &headers, body.clone()))
            .await
            .unwrap_or(Err(lost));
        turn.end(result.as_ref().is_ok_and(|answer| answer.status != 503));
        let is_stale = || message.created.checked_add(MDN_LIFE).is_ok_and(|end| end < Timestamp::now());
        match result {
            Ok(answer) if answer.status == 200 || (answer.status == NOT_MINE && is_stale()) => {
                log::ok!("CTLS", log::AGENT, "message {id} is handed over to {}", member.name());
                let context = context.clone();
                return joined(spawn_blocking(move || release(&context, &message, file))).await;
            }
            Ok(answer) if answer.status == NOT_MINE => {}
            Ok(answer) if answer.status == 503 => wait = RETRY * 4,
            Ok(answer) => log::error!(
                "CTLS",
                log::AGENT,
                "message {id} stays here, since {} refuses it: {}",
                member.name(),
                text::excerpt(&answer.wire.body)
            ),
            Err(Failure { fault, may_have_arrived }) => {
                log::debug!("CTLS", log::AGENT, "message {id} stays here for now: {fault}");
                return note(if may_have_arrived { pin } else { held.ledger.clone() }, RETRY).await.map(drop);
            }
        }
    }
    note(pin, wait).await.map(drop)
}

/// Blocks.
fn release(context: &Context, message: &Message, archive_file: Option<String>) -> Result<(), Fault> {
    let (store, id) = (&context.store, message.id);
    let documents =
        || message.files.iter().filter(|file| file.staged.is_some()).map(|file| std::path::Path::new(&file.path));
    if archive_file.is_some() || !documents().all(|path| path.exists()) {
        // Its commit may be so fresh that its files are not in place yet.
        drop(store.moving.write().unwrap_or_else(PoisonError::into_inner));
    }
    documents().for_each(|path| drop(std::fs::remove_file(path)));
    let _moving = store.moving.read().unwrap_or_else(PoisonError::into_inner);
    let unshelved = archive_file.map(|name| store.unshelve(&name));
    let released = store.ledger.write(move |tx| tx.release_held(id)).wait();
    unshelved.iter().try_for_each(|path| store.settle_unshelved(path)).and(released)
}
