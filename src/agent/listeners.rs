//! `start URL` and `stop URL`, whichever service listens.

use super::Agent;
use crate::{
    base::{
        fault::{Cause, Result},
        log,
    },
    model::{Listen, Service},
};
use std::{collections::HashMap, sync::Arc, time::SystemTime};
use url::Url;

impl Agent {
    /// With `replace`, one that is already there stays, and takes the new options.
    pub(super) fn start_listener(self: &Arc<Self>, listen: Listen, replace: bool) -> Result<String> {
        let agent = Arc::downgrade(self);
        let url = match listen.service {
            Service::Control if replace && self.control.urls().contains(&listen.url) => {
                Service::Control.show(&listen.url)
            }
            Service::Control => self.control.start(
                &listen.url,
                Arc::new(move |orders| agent.upgrade().map_or(Ok(()), |agent| agent.obey(orders))),
            )?,
            Service::Web => self
                .web
                .get()
                .ok_or_else(|| Cause::Busy.because("the web console is not ready"))?
                .start(listen, replace)?,
            Service::Transport | Service::Router => self.inbound.start(listen, replace)?,
        };
        self.duties.refresh();
        Ok(url)
    }

    pub(super) fn stop_listener(&self, url: &Url) -> Result<()> {
        if !self.control.stop(url) && !self.web.get().is_some_and(|web| web.stop(url)) {
            self.inbound.stop(url)?;
        }
        self.duties.refresh();
        Ok(())
    }

    /// Those that speak HTTP, each with the URL that it really has.
    pub(super) fn listeners(&self) -> Vec<(String, Listen)> {
        let inbound =
            self.inbound.listeners().into_iter().map(|listener| (listener.url(), (*listener.listen()).clone()));
        inbound.chain(self.web.get().into_iter().flat_map(|web| web.listeners())).collect()
    }

    /// A listener whose TLS files have changed takes the new ones, once they fit together.
    pub(super) fn follow_tls_files(self: &Arc<Self>, known: &mut HashMap<String, Vec<Option<SystemTime>>>) {
        let config = self.context.config.get();
        for (url, listen) in self.listeners() {
            let tls = listen.overrides.over_defaults().tls;
            let paths = [&tls.certificate, &tls.key, &tls.client_ca].into_iter().flatten();
            let times: Vec<_> =
                paths.map(|path| config.key_path(path).metadata().and_then(|file| file.modified()).ok()).collect();
            if known.insert(url.clone(), times.clone()).is_some_and(|earlier| earlier != times) {
                match self.start_listener(listen, true) {
                    Ok(url) => log::ok!("HPIM", log::AGENT, "{url} has taken its changed TLS files"),
                    Err(fault) => log::error!(
                        "HPIM",
                        log::AGENT,
                        "{url} keeps its TLS certificate, since the changed files will not do: {fault}"
                    ),
                }
            }
        }
    }
}
