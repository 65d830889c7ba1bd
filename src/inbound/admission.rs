//! A request as its headers show it: whose it is, whether it may come in, and where it goes.

use super::{Inbound, barred::BarredRequest, body::Body, request::InboundRequest};
use crate::{
    base::{
        fault::{Cause, Fault, Result, refuse},
        log,
    },
    cluster::control::handover::Handover,
    model::{Listen, PartnershipId},
    net::{
        access,
        forwarded::Sender,
        server::{Request, Response},
    },
    protocol::as2::headers::Envelope,
    store,
};
use hyper::Method;
use jiff::Timestamp;
use std::{net::SocketAddr, sync::Arc};

impl Inbound {
    /// Without a listener, the request has come from a Transport over a control connection.
    pub async fn answer(self: Arc<Self>, listen: Option<Arc<Listen>>, request: Request) -> Response {
        let Request { method, target, mut headers, body, peer, local, connection } = request;
        let (config, session, began) = (self.context.config.get(), log::new_session(), Timestamp::now());
        let direct =
            Sender { address: peer, is_https: listen.as_ref().is_some_and(|listen| listen.url.scheme() == "https") };
        let (sender, handover) = match listen {
            Some(_) => (self.context.passes.take_sender(&config, &mut headers, peer), None),
            None => (Sender::take_unproven(&mut headers), Handover::take(&mut headers)),
        };
        let handover = match handover.transpose() {
            Ok(handover) => handover,
            Err(fault) => return Response::refusal(&fault),
        };
        let Sender { address, is_https } = sender.unwrap_or(direct);
        let peer = handover.as_ref().and_then(|handover| handover.address.as_ref()?.parse().ok()).unwrap_or(address);
        let (_arriving, envelope) = (self.arriving.clone(), Envelope::read(&headers));
        let names = PartnershipId::new(&envelope.from, &envelope.to);
        let pair = envelope.check_names().and_then(|()| config.receiving_pair(&names, is_https).cloned());
        let settings = &config.settings_for(pair.as_deref().ok(), None);
        let at_door = listen
            .iter()
            .try_for_each(|listen| access::check(&listen.overrides.over_defaults(), direct.address.ip(), &headers));
        // Behind a Router, the rest of a transfer may reach another Transport.
        let tag = headers
            .get("ETag")
            .filter(|_| pair.is_ok() && sender.is_none() && listen.is_some() && settings.limits.partial_size > 0);
        let is_checked = (method == Method::POST || tag.is_some()) && handover.is_none();
        let admitted =
            at_door.and_then(|()| if is_checked { access::check(settings, peer.ip(), &headers) } else { Ok(()) });
        let has_login = headers.raw("Authorization").is_some();
        if has_login {
            self.barred.note_login(&names, peer, &envelope.message_id);
        }
        if let Err(fault) = &admitted
            && method == Method::POST
        {
            let announced = headers.get("Content-Length").and_then(|size| size.parse::<u64>().ok());
            let barred = BarredRequest {
                names: names.clone(),
                message_id: envelope.message_id.clone(),
                peer,
                is_https,
                has_login,
                size: announced.unwrap_or(0).min(settings.limits.size),
                began,
                fault: fault.clone(),
            };
            self.record_barred(&config, barred);
        }
        let uid = match admitted.and_then(|()| self.check_ready()).and_then(|()| store::new_uid(began)) {
            Ok(uid) => uid,
            Err(fault) => return turn_away(session, peer, &names, &fault),
        };
        let has_range = headers.raw("Content-Range").is_some();
        match (&method, &tag) {
            (&Method::HEAD, Some(tag)) => return self.tell_held(&names, tag).await,
            (&Method::POST, None) if has_range => return super::restart::bad_range(0),
            (&Method::POST, _) => {}
            _ => return Response::to_other_method(&method),
        }
        ["Authorization", "Proxy-Authorization", "Cookie", "Transfer-Encoding", "Expect", "P2P-Via"]
            .into_iter()
            .for_each(|name| headers.remove(name));
        let (gathered, spool) =
            (crate::net::arriving::gather(body, settings).await, self.context.store.body_spool(&uid).uncached());
        connection.set_working();
        let (limit, slot) =
            (settings.limits.large_transfers, (gathered.rest.is_some() || has_range).then(|| self.large.clone()));
        if slot.as_ref().is_some_and(|slot| Arc::strong_count(slot) as u64 > limit + 1) {
            return turn_away(
                session,
                peer,
                &names,
                &Cause::Busy.because(format!("{limit} large messages are already arriving (--max-large-transfers)")),
            );
        }
        let body = if tag.is_some() && slot.is_some() {
            match self.assemble(&names, &headers, gathered, settings, spool).await {
                Ok(Ok(body)) => body,
                Ok(Err(response)) => return response,
                Err(fault) => return turn_away(session, peer, &names, &fault),
            }
        } else {
            Body::new(gathered, spool)
        };
        if has_range {
            ["Content-Range", "Content-Length"].into_iter().for_each(|name| headers.remove(name));
        }
        let exchange = Arc::new(InboundRequest {
            inbound: self.clone(),
            settings: settings.clone(),
            config,
            session,
            uid,
            began,
            target,
            headers,
            envelope,
            names,
            pair,
            peer,
            local,
            is_from_fleet: listen.is_none(),
            is_replay: false,
            handover,
        });
        exchange.clone().run(body).await.unwrap_or_else(|fault| turn_away(session, peer, &exchange.names, &fault))
    }

    pub(super) fn check_ready(&self) -> Result<()> {
        if self.lacks_database.load(std::sync::atomic::Ordering::SeqCst) {
            refuse!(Database, "dbconnect has not succeeded yet, so nothing is taken in");
        }
        self.context.store.ledger.check()
    }
}

/// Logs and answers a request whose sender has no access, or should try again.
pub(super) fn turn_away(session: u64, peer: SocketAddr, names: &PartnershipId, fault: &Fault) -> Response {
    let status = fault.cause.status();
    log::error!("HPIS", session, "answered {status} to {peer}, {names}: {fault}");
    Response::refusal(fault)
}
