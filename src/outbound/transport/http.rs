//! AS2 over HTTP and HTTPS.

use super::{Attempted, Content, Package, Target, Transport, detours, exits::Poster, restart::Resumption};
use crate::{
    base::fault::{Cause, Result},
    model::settings::Header,
    net::{
        client::{Client, Route},
        via::Exits,
    },
    revocation::Revocations,
};
use futures_util::future::BoxFuture;
use std::sync::Arc;

pub struct HttpTransport {
    client: Arc<Client>,
    exits: Arc<Exits>,
    revocations: Revocations,
}

impl HttpTransport {
    pub fn new(client: Arc<Client>, exits: Arc<Exits>, revocations: Revocations) -> HttpTransport {
        HttpTransport { client, exits, revocations }
    }

    async fn post(&self, to: Target<'_>, mut package: Package) -> Attempted {
        let way = detours::choose(&self.exits, to.endpoint, to.detours);
        let to = Target { endpoint: way.endpoint, ..to };
        let route = match prepare(&to, &mut package) {
            Ok(route) => Route { server_check: self.revocations.for_tls(to.settings.keys.revocation), ..route },
            Err(fault) => return Attempted::NotSent(fault),
        };

        let poster = Poster { client: &self.client, exits: &self.exits, chosen: way.exits, config: to.config };
        let Package { content, headers, body } = package;
        match content {
            Content::Document(Some(resumable)) => Resumption { poster, route, headers, body }.post(&resumable).await,
            Content::Document(None) | Content::Mdn => poster.post(&route, &headers, body).await,
            Content::PlainFile(_) => Attempted::NotSent(Cause::BadUrl.because("a plain file cannot go by AS2")),
        }
    }
}

impl Transport for HttpTransport {
    fn attempt<'a>(&'a self, to: Target<'a>, package: Package) -> BoxFuture<'a, Attempted> {
        Box::pin(self.post(to, package))
    }
}

/// Works out the route, and adds the headers that the settings ask for.
fn prepare(to: &Target, package: &mut Package) -> Result<Route> {
    let mut route = Route::to(to.endpoint, to.settings)?;
    route.takes_cut_answer = true;

    let is_mdn = matches!(package.content, Content::Mdn);
    if is_mdn {
        route.chunked = false;
    }
    if let Content::Document(Some(resumable)) = &package.content {
        package.headers.push("ETag", format!("\"{}\"", resumable.tag));
    }

    // The headers were given with documents in mind, so they replace none of an MDN's own.
    let mut given: Vec<&Header> = to.endpoint.credential().headers.iter().collect();
    given.retain(|header| !is_mdn || package.headers.raw(&header.name).is_none());
    for header in given {
        package.headers.remove(&header.name);
        package.headers.push(&header.name, &header.value);
    }
    Ok(route)
}
