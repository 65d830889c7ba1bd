//! `reload`.

use super::{Agent, Caller, Reply, plan::ConfigPlan};
use crate::{
    base::{
        fault::{Cause, Result, refuse},
        log::{self, lock},
    },
    model::Origin,
    store::ledger::Db,
};
use std::sync::Arc;

impl Agent {
    /// Applies what has changed in the file since it was last read. One-off sends do not run again.
    pub fn reload(self: &Arc<Self>) -> Result<Reply> {
        if !self.context.lifecycle.started.is_cancelled() {
            refuse!(BadParameter, "reload makes no sense during start-up");
        }
        let mut loaded = lock(&self.loaded);
        let reading = ConfigPlan::for_reload(&self.file, self.context.store.ledger.backend())?;
        if !reading.errors.is_empty() {
            reading.errors.iter().for_each(|error| log::error!("POPT", log::AGENT, "{}", error.line));
            let explained = reading.errors.iter().map(|error| error.explained.as_str()).collect::<Vec<_>>().join("\n");
            let fault = Cause::BadParameter
                .because(format!("nothing was reloaded, since the file has {} error(s)", reading.errors.len()));
            return Ok(Reply::failed(&fault, format!("{explained}\nerror: {fault}")));
        }
        self.editor.refresh()?;
        self.context.config.reload(&reading.registry);
        self.outbound.client.forget();
        self.inbound.router.client.forget();
        let mut results = vec![self.load_keys(true), self.follow_settings()];
        self.ring_keys();
        for gone in loaded.listeners.iter().filter(|old| {
            reading.listeners.iter().all(|new| (new.url.host(), new.url.port()) != (old.url.host(), old.url.port()))
        }) {
            // The console may have stopped it already.
            let _ = self.stop_listener(&gone.url);
        }
        results.extend(reading.listeners.iter().map(|listen| self.start_listener(listen.clone(), true).map(drop)));
        // Those from the console have TLS files too.
        let secure = self
            .listeners()
            .into_iter()
            .filter(|(_, listen)| listen.url.scheme() == "https" && listen.url.port() != Some(0));
        results.extend(secure.map(|(_, listen)| self.start_listener(listen, true).map(drop)));
        let configuration = Caller::new(Origin::Configuration);
        results.extend(
            reading
                .users
                .iter()
                .map(|(name, role, password)| self.add_user(name, *role, password.as_ref(), &configuration).map(drop)),
        );
        for (gone, _) in loaded.duties.iter().filter(|(old, _)| reading.duties.iter().all(|(new, _)| new != old)) {
            let _ = self.stop_duty(*gone);
        }
        results.extend(reading.duties.iter().map(|(duty, options)| self.start_duty(*duty, options.clone())));
        let repeating: Vec<_> =
            reading.repeating.iter().map(|order| self.send(order.clone(), &configuration)).collect();
        // One that failed to start again has not left the file, so none is ended on a guess.
        if repeating.iter().all(Result::is_ok) {
            let is_given = |id| repeating.iter().flatten().any(|reply| reply.data["id"] == format!("s{id}"));
            let stored = self.context.store.ledger.read(Db::repeating_sends)?;
            results.extend(
                stored
                    .iter()
                    .filter(|send| send.origin == Origin::Configuration && !is_given(send.id))
                    .map(|send| self.sources.repeating.end(send.id).map(drop)),
            );
        }
        results.extend(repeating.into_iter().map(|reply| reply.map(drop)));
        *loaded = super::Loaded { listeners: reading.listeners, duties: reading.duties };
        self.warn_of_risks();
        results.into_iter().collect::<Result<()>>().map_err(|fault| fault.during("the rest was reloaded"))?;
        log::ok!("POPT", log::AGENT, "reloaded {}", self.file.display());
        reading.conflicts.iter().for_each(|conflict| log::warning!("POPT", log::AGENT, "{conflict}"));
        Ok(Reply::note(reading.conflicts.join("\n"), serde_json::json!({ "ok": true })))
    }
}
