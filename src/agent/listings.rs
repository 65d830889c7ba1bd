//! `status`, and the lists of pairs, keys and listeners.

use super::{Agent, Reply, Shape, messages::time};
use crate::language::options;
use crate::{
    base::{fault::Result, text::show_time},
    model::{Duty, Service, address::show_url},
};
use serde_json::{Value, json};
use std::{path::PathBuf, sync::atomic::Ordering::Relaxed};

impl Agent {
    pub(super) fn status(&self) -> Result<Reply> {
        let (config, listeners) = (self.context.config.get(), self.inbound.listeners());
        let settings = config.settings();
        let ledger = &self.context.store.ledger;
        let counted = self.context.read_with_timeout(|store| {
            store.ledger.read(|db| {
                Ok((
                    db.count_jobs()?,
                    db.repeating_sends()?.len(),
                    db.pair_holds().all(jiff::Timestamp::now())?,
                    db.nodes()?,
                    db.count_held()?,
                    db.waiting_places()?,
                ))
            })
        });
        let (held, waiting) = counted.as_ref().map(|counted| (counted.4, counted.5.clone())).unzip();
        let (transactions, repeating) = counted.as_ref().map(|counted| (counted.0, counted.1)).unzip();
        let (holds, nodes) = counted.map(|counted| (counted.2, counted.3)).unwrap_or_default();
        let node = |node: &crate::store::ledger::Node| json!({ "id": node.id, "name": node.name, "state": if node.is_alive { "up" } else { "gone" } });
        let listens = |service| listeners.iter().any(|listener| listener.listen().service == service);
        let is_router = settings.agent.is_router || self.duties.has(Duty::Router) || listens(Service::Router);
        let (is_admin, control) = (config.is_admin(), self.control.urls());
        let is_transport =
            settings.agent.is_transport.unwrap_or(listens(Service::Transport) || !(is_router || is_admin));
        let roles = [("transport", is_transport), ("router", is_router), ("admin", is_admin)];
        let (pool, smtp) = (self.transports(), config.smtp().ok());
        let place =
            |folder: Option<PathBuf>| folder.map_or_else(|| "off".to_owned(), |folder| config.show_path(&folder));
        let web: Vec<_> = self.web.get().into_iter().flat_map(|web| web.listeners()).map(|(url, _)| url).collect();
        let switch = |on| if on { "on" } else { "off" };
        let timeouts = [
            ("connect", settings.timeouts.connect),
            ("first_receive", settings.timeouts.first_receive),
            ("next_receive", settings.timeouts.next_receive),
            ("first_send", settings.timeouts.first_send),
            ("next_send", settings.timeouts.next_send),
            ("resend_wait", settings.retry.first_wait),
            ("beacon_wait", settings.beacon.wait),
            ("workorder_interval", settings.work_orders.interval),
            ("stop", settings.agent.stop_timeout),
        ];
        let status = json!({
            "build": format!("p2pagent {} ({})", env!("CARGO_PKG_VERSION"), openssl::version::version()),
            "name": settings.agent.name.as_str(),
            "host": rustix::system::uname().nodename().to_string_lossy(),
            "pid": std::process::id(),
            "started": time(self.began),
            "home": config.home.to_string_lossy(),
            "control_address": control.first().map_or_else(|| format!("{}:{}", settings.agent.control_address.as_str(), settings.agent.control_port), |url| url.authority().to_owned()),
            "data_source": match self.inbound.lacks_database.load(Relaxed) && !ledger.is_shared() {
                true => "none: dbconnect has not succeeded, so requests get 503".to_owned(),
                false if held.is_none() && !ledger.is_down() => format!("{}: it does not answer", ledger.describe()),
                false => ledger.describe(),
            },
            "node": ledger.node(),
            "smtp_host": smtp.as_ref().and_then(|url| url.host_str()).unwrap_or("none"),
            "smtp_user": smtp.as_ref().map(|url| url.username()).filter(|user| !user.is_empty()).unwrap_or("none"),
            "trace_level": settings.log.level,
            "group": settings.agent.group,
            "roles": roles.into_iter().filter(|(_, has)| *has).map(|(role, _)| role).collect::<Vec<_>>(),
            "services": {
                "console": switch(self.has_console.load(Relaxed)),
                "control": switch(!control.is_empty()),
                "inbound": switch(!listeners.is_empty()),
                "outbound": "on",
                "work_orders": switch(config.order_folder().is_some()),
                "beacon": switch(self.duties.has(Duty::Beacon)),
                "router": switch(self.duties.has(Duty::Router)),
                "pki": "on",
                "web": switch(!web.is_empty()),
            },
            "counts": {
                "pairs": config.pairs().count(),
                "keys": config.keys.iter().count(),
                "listeners": listeners.len(),
                "outbound_transactions": transactions,
                "repeating_sends": repeating,
                "transports": pool.len(),
                "servers": config.servers.len(),
                "admins": self.inbound.to_admins.pool.members().len(),
                "held_for_admin": held,
            "waiting_deliveries": waiting.as_ref().map(|waiting| waiting.iter().map(|place| place.count).sum::<u64>()),
                "database_round_trips": ledger.round_trips(),
            },
            "timeouts": timeouts.into_iter().map(|(name, time)| (name.to_owned(), show_time(time).into())).collect::<serde_json::Map<_, Value>>(),
            "locations": {
                "error": place(config.error_folder()),
                "log": place(config.log_folder()),
                "notice": place(config.notice_folder()),
                "work_orders": place(config.order_folder()),
                "pki": place(Some(config.pki_folder())),
                "receipts": place(config.mdn_folder()),
                "recycle": place(config.recycle_folder()),
            },
            "web": web,
            "settings": options::show(&config.overrides, &config.home),
            "held": holds.iter().map(|hold| hold.names.to_string()).collect::<Vec<_>>(),
            "holds": holds.iter().map(super::messages::hold).collect::<Vec<_>>(),
            "max_sends": crate::outbound::max_sends(settings),
            "transfers": self.context.transfers.progress(),
            "deliveries": waiting.iter().flatten().map(|waiting| json!({ "to": crate::places::delivery::show(&waiting.place), "waiting": waiting.count, "error": waiting.error })).collect::<Vec<_>>(),
            "pool": pool,
            "nodes": nodes.iter().map(node).collect::<Vec<_>>(),
        });
        Ok(Reply::new(Shape::Record, status))
    }

    pub(super) fn list_pairs(&self) -> Result<Reply> {
        let config = self.context.config.get();
        let now = jiff::Timestamp::now();
        let found = self.context.read_with_timeout(move |store| {
            store.traffic.save(&store.ledger)?;
            store.ledger.read(|db| Ok((db.pair_holds().all(now)?, db.partners()?)))
        });
        let (holds, partners) = found.unwrap_or_default();
        let rows = config.pairs().map(|pair| {
            let software = partners.get(&pair.names).or_else(|| partners.get(&pair.names.reversed()));
            let said = |index: usize| software.map(|software| &software[index]).filter(|field| !field.is_empty());
            let hold = holds.iter().find(|hold| hold.names == pair.names);
            let paused_until = config.settings_for(Some(pair), None).schedule.paused_until(now);
            json!({
                "from": pair.names.from,
                "to": pair.names.to,
                "url": pair.url.as_ref().map(show_url),
                "receipt_url": pair.mdn_url.as_ref().map(show_url),
                "notify_name": pair.notify_name,
                "inbox": pair.inbox.as_ref().map(|inbox| config.show_path(inbox)),
                "direction": pair.direction.name(),
                "options": options::show(&pair.overrides, &config.home),
                "held": hold.is_some(),
                "hold": hold.map(super::messages::hold),
                "paused_until": paused_until.filter(|_| pair.url.is_some()).map(super::messages::time),
                "risks": config.pair_risks(pair, jiff::Timestamp::now()),
                "partner_version": said(0),
                "partner_product": said(1),
                "partner_features": said(2),
            })
        });
        Ok(Reply::list(
            "pair",
            "from to url receipt_url notify_name inbox direction options partner_product partner_features",
            rows,
        ))
    }

    pub(super) fn list_inbound(&self) -> Reply {
        let rows = self.inbound.listeners().into_iter().map(|listener| {
            json!({ "url": listener.url(), "address": listener.address.to_string(), "requests": listener.requests.load(Relaxed), "options": options::show(&listener.listen().overrides, &self.context.config.get().home) })
        });
        Reply::list("inbound controller", "url address requests options", rows)
    }
}
