//! The one interface to every system that is delivered to, and the places that have one.

use super::{
    amqp::Queue,
    folder::{Bulkheads, Folder},
    hook::{Program, Unkillable, Webhook},
    remote::{RemoteDestination, RemoteFolders},
    smtp::Mailbox,
};
use crate::{
    base::fault::{Cause, Result, refuse},
    model::{Event, Location, address, settings::Hook},
    net::{Trouble, amqp::Broker},
    registry::Config,
    store::{
        encryption::{HOME_KEY_FILE, is_encrypted_text},
        ledger::Facts,
        suite::SuiteSlot,
    },
};
use std::{fmt, io::BufRead, sync::Arc};
use tokio::runtime::Handle;

pub trait Destination: Send {
    /// Returns once the other system has the item, or after a bounded time.
    ///
    /// After a crash or a lost answer the same item comes again, under the same id. A destination that can
    /// tell drops it, and any other hands the id on.
    fn put(&mut self, item: Item) -> Result<(), Trouble>;
}

pub struct Item<'a> {
    pub id: &'a str,
    pub facts: &'a Facts,
    pub size: u64,
    pub body: Box<dyn BufRead + 'a>,
}

impl Item<'_> {
    /// Empty if it has no such fact.
    pub fn fact(&self, name: &str) -> &str {
        self.facts.get(name).map_or("", String::as_str)
    }

    pub fn is(&self, event: Event) -> bool {
        self.fact("event") == event.name()
    }

    /// Its facts with its id among them, for a system that has no other place for that.
    pub fn facts_with_id(&self) -> Facts {
        let mut facts = self.facts.clone();
        facts.insert("delivery_id".to_owned(), self.id.to_owned());
        facts
    }

    /// For a protocol that takes a message only whole. `--max-queued-size` bounds it.
    pub fn into_bytes(mut self) -> Result<Vec<u8>> {
        let mut bytes = Vec::with_capacity(self.size as usize);
        self.body.read_to_end(&mut bytes)?;
        Ok(bytes)
    }
}

/// Where a delivery goes.
#[derive(Debug, Clone, PartialEq)]
pub enum Place {
    Location(Location),
    Hook(Hook),
    /// Commerce Suite's.
    NoticeTable,
}

const NOTICE_TABLE: &str = "table:notice";

impl Place {
    /// Its form for the ledger, which [`Place::parse`] reads. A webhook's has its secrets, and the ledger encrypts it.
    pub fn stored(&self) -> String {
        match self {
            Place::Location(Location::Folder(folder)) => format!("file://{}", folder.display()),
            Place::Location(remote) => remote.to_string(),
            Place::Hook(Hook::Program(program)) => format!("run:{}", program.display()),
            Place::Hook(Hook::Webhook(url)) => url.to_string(),
            Place::NoticeTable => NOTICE_TABLE.to_owned(),
        }
    }

    pub fn parse(stored: &str) -> Result<Place> {
        if stored == NOTICE_TABLE {
            return Ok(Place::NoticeTable);
        }
        if let Some(location) = Location::parse_remote(stored) {
            return Ok(Place::Location(location));
        }
        if let Some(folder) = stored.strip_prefix("file://") {
            return Ok(Place::Location(Location::Folder(folder.into())));
        }
        if let Some(program) = stored.strip_prefix("run:") {
            return Ok(Place::Hook(Hook::Program(program.into())));
        }
        if is_encrypted_text(stored) {
            refuse!(
                StorageKey,
                "its URL is encrypted under a key that this agent lacks. Give all nodes the same --storage-key or \
                 --cluster-secret, or put back the state/{HOME_KEY_FILE} that it was stored with"
            );
        }
        let url = address::url(stored).map_err(|reason| Cause::BadUrl.because(reason))?;
        Ok(Place::Hook(Hook::Webhook(url)))
    }

    /// A stored place as operators know it.
    pub fn show(stored: &str) -> String {
        Place::parse(stored).map_or_else(|_| "an unreadable URL".to_owned(), |place| place.to_string())
    }
}

/// It never shows a password, or a webhook's query.
impl fmt::Display for Place {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Place::Location(_) | Place::NoticeTable => out.write_str(&self.stored()),
            Place::Hook(Hook::Program(program)) => program.display().fmt(out),
            Place::Hook(Hook::Webhook(url)) => {
                let mut url = url.clone();
                url.set_query(None);
                out.write_str(&address::show_url(&url))
            }
        }
    }
}

/// Opens the destination of any place.
pub struct Destinations {
    pub(super) remote: RemoteFolders,
    runtime: Handle,
    broker: Broker,
    bulkheads: Arc<Bulkheads>,
    unkillable: Unkillable,
    suite: SuiteSlot,
}

impl Destinations {
    pub fn new(runtime: Handle, broker: Broker, bulkheads: Arc<Bulkheads>, remote: RemoteFolders) -> Destinations {
        Destinations {
            remote,
            runtime,
            broker,
            bulkheads,
            unkillable: Unkillable::default(),
            suite: SuiteSlot::default(),
        }
    }

    pub fn with_suite(self, suite: SuiteSlot) -> Destinations {
        Destinations { suite, ..self }
    }

    /// The destination keeps these settings, and may keep a connection until it is dropped.
    pub fn open(&self, config: &Arc<Config>, place: &Place) -> Result<Box<dyn Destination>> {
        Ok(match place.clone() {
            Place::NoticeTable => Box::new(self.suite.clone()),
            Place::Location(Location::Folder(path)) => Box::new(Folder::new(&self.bulkheads, path)),
            Place::Location(Location::Queue { manager, queue }) => {
                Box::new(Queue::open(&self.broker, &manager, &queue)?)
            }
            Place::Location(Location::Mail(address)) => Box::new(Mailbox::new(config, address)?),
            Place::Location(Location::Remote(address)) => {
                let folder = self.remote.open(&address, &config.remote_settings(&address, None, None))?;
                Box::new(RemoteDestination { address, folder })
            }
            Place::Hook(Hook::Program(path)) => Box::new(Program::new(config, path, self.unkillable.clone())),
            Place::Hook(Hook::Webhook(url)) => Box::new(Webhook::new(config.clone(), url, self.runtime.clone())),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_stored_form_is_read_back_and_shown_without_secrets() {
        let forms = [
            ("mq://QM1/FROM.RETAIL", "mq://QM1/FROM.RETAIL"),
            ("mq:///a/b", "mq:///a/b"),
            ("s3://edi/in", "s3://edi/in"),
            ("sftp://acme@erp.example/in", "sftp://acme@erp.example/in"),
            ("mailto:edi@acme.example", "mailto:edi@acme.example"),
            ("file:///srv/alerts?1", "file:///srv/alerts?1"),
            ("run:/srv/mailto:hook", "/srv/mailto:hook"),
            ("https://erp.example/as2?token=hidden", "https://erp.example/as2"),
        ];
        for (stored, shown) in forms {
            assert_eq!(Place::parse(stored).unwrap().stored(), stored);
            assert_eq!(Place::show(stored), shown);
        }
        assert!(!Place::show("https://edi:hidden@erp.example/").contains("hidden"));
    }
}
