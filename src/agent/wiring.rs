//! Builds the operations and the interpreter, and gives them their way back up to the agent.

use super::Agent;
use crate::{
    access::{ChangeRecord, Principal, Tokens, Users},
    agent::foundation::Foundation,
    base::fault::{Cause, Result},
    cluster::control::orders::Orders,
    diagnosis::tls_expiry::TlsCertificates,
    documents::Bookkeeper,
    inbound::Inbound,
    language::plan::Planner,
    operations::*,
    outbound::{Outbound, sources::Sources},
    places::delivery::Deliveries,
    registry::Editor,
    rollover::{Rollover, Rows},
    store::timed::TimedReader,
};
use std::{
    path::Path,
    sync::{Arc, Mutex, Weak, atomic::AtomicBool},
};
use tokio_util::sync::CancellationToken;

/// The services that operations are built on.
pub(super) struct Parts<'a> {
    pub file: &'a Path,
    pub foundation: &'a Arc<Foundation>,
    pub inbound: &'a Arc<Inbound>,
    pub outbound: &'a Arc<Outbound>,
    pub sources: &'a Arc<Sources>,
    pub deliveries: &'a Arc<Deliveries>,
    pub bookkeeper: &'a Arc<Bookkeeper>,
    pub rollover: &'a Arc<Rollover>,
    pub cluster: &'a Arc<crate::cluster::Cluster>,
    pub ports: &'a Arc<crate::net::listeners::Listeners>,
    pub quit: &'a CancellationToken,
    pub has_console: &'a Arc<AtomicBool>,
    pub services: Arc<dyn Services>,
}

impl Parts<'_> {
    pub fn operations(&self) -> Operations {
        let Foundation { store, config, clock, lifecycle, .. } = &**self.foundation;
        let lookup = Lookup::new(store.clone());
        let record = ChangeRecord::new(store.clone(), clock.clone());
        let credentials = Arc::new(self.credentials());
        let bookkeeper = self.bookkeeper;

        let dependents = Arc::new(Dependents {
            store: store.clone(),
            events: self.foundation.events.clone(),
            rollover: self.rollover.clone(),
            admin: self.cluster.admin.clone(),
        });

        let editor = Editor::new(config.clone(), store.clone());
        let edits = Arc::new(Edits { editor, dependents: dependents.clone(), lifecycle: lifecycle.clone() });
        let listeners = Arc::new(self.listeners());
        let changes = Arc::new(self.changes(&edits));
        let fleet = Arc::new(self.fleet(&changes, &listeners));
        let sends = Arc::new(self.sends());
        let status = Arc::new(self.status(&listeners, &fleet));
        let tls_certificates = TlsCertificates::new(self.ports.clone());
        let keys = || self.keys(&dependents, &listeners, &tls_certificates);
        let partner_removal = Arc::new(PartnerRemoval {
            registry: config.clone(),
            edits: edits.clone(),
            outbound: self.outbound.clone(),
            sources: self.sources.clone(),
            bookkeeper: bookkeeper.clone(),
        });

        Operations {
            config: config.clone(),
            record_reader: RecordReader { record: record.clone() },
            doctor: self.doctor(),
            documents: Documents { store: store.clone(), config: config.clone(), lookup: lookup.clone() },
            expectations: self.expectations(),
            rollovers: Rollovers {
                rollover: self.rollover.clone(),
                registry: config.clone(),
                reader: self.reader(),
                clock: clock.clone(),
            },
            reports: Reports {
                bookkeeper: bookkeeper.clone(),
                registry: config.clone(),
                store: store.clone(),
                clock: clock.clone(),
            },
            keys: keys(),
            storage: Storage { keys: self.foundation.storage_keys(), lifecycle: self.foundation.lifecycle.clone() },
            maintenance: Maintenance { store: store.clone(), clock: clock.clone(), quit: self.quit.clone() },
            messages: self.messages(&lookup),
            transaction_sets: TransactionSets {
                store: self.foundation.store.clone(),
                config: self.foundation.config.clone(),
            },
            metrics: self.metrics(&status, keys()),
            overview: self.overview(),
            pairs: Pairs { config: config.clone(), reader: self.reader(), clock: clock.clone() },
            pending: Pending {
                store: store.clone(),
                config: config.clone(),
                sources: self.sources.clone(),
                clock: clock.clone(),
            },
            invitations: self.invitations(&edits),
            portal: self.portal(&edits, &listeners),
            profile_views: self.profile_views(&listeners),
            profiles: self.profiles(&edits, &partner_removal),
            partner_changes: PartnerChanges { registry: config.clone(), edits: edits.clone(), clock: clock.clone() },
            partner_views: PartnerViews { registry: config.clone(), reader: self.reader(), clock: clock.clone() },
            in_force: ConfigurationInForce {
                bookkeeper: bookkeeper.clone(),
                registry: config.clone(),
                store: store.clone(),
                listeners: listeners.clone(),
            },
            partner_removal,
            queue: self.queue(&lookup),
            reloader: self.reloader(&credentials, &edits, &listeners, &sends, &record),
            status,
            tables: self.tables(&edits),

            changes,
            credentials,
            edits,
            fleet,
            listeners,
            record,
            sends,
        }
    }

    pub fn logins(&self, record: &ChangeRecord) -> crate::access::Logins {
        let Foundation { store, clock, .. } = &**self.foundation;
        let lacks_database = self.inbound.lacks_database.clone();
        crate::access::Logins::new(store.clone(), record.clone(), self.reader(), lacks_database, clock.clone())
    }

    fn reader(&self) -> TimedReader {
        TimedReader::new(self.foundation.store.clone(), self.foundation.runtime.clone())
    }

    fn credentials(&self) -> Credentials {
        let Foundation { store, config, scheduler, lifecycle, clock, .. } = &**self.foundation;
        let tokens = Tokens::new(store.clone(), self.reader(), self.inbound.lacks_database.clone(), clock.clone());
        Credentials {
            users: Users::new(store.clone()),
            tokens: Arc::new(tokens),
            config: config.clone(),
            scheduler: scheduler.clone(),
            lifecycle: lifecycle.clone(),
            clock: clock.clone(),
        }
    }

    fn listeners(&self) -> Listeners {
        Listeners { config: self.foundation.config.clone(), ports: self.ports.clone(), cluster: self.cluster.clone() }
    }

    fn changes(&self, edits: &Arc<Edits>) -> Changes {
        let dependents = &edits.dependents;
        Changes {
            edits: edits.clone(),
            store: self.foundation.store.clone(),
            config: self.foundation.config.clone(),
            dependents: dependents.clone(),
            services: self.services.clone(),
            lifecycle: self.foundation.lifecycle.clone(),
            clock: self.foundation.clock.clone(),
        }
    }

    fn fleet(&self, changes: &Arc<Changes>, listeners: &Arc<Listeners>) -> Fleet {
        Fleet {
            config: self.foundation.config.clone(),
            admin: self.cluster.admin.clone(),
            changes: changes.clone(),
            listeners: listeners.clone(),
            cluster: self.cluster.clone(),
            outbound: self.outbound.clone(),
            obeyed: Mutex::default(),
            clock: self.foundation.clock.clone(),
        }
    }

    fn sends(&self) -> Sends {
        Sends {
            store: self.foundation.store.clone(),
            config: self.foundation.config.clone(),
            outbound: self.outbound.clone(),
            sources: self.sources.clone(),
            services: self.services.clone(),
            clock: self.foundation.clock.clone(),
        }
    }

    fn doctor(&self) -> Doctor {
        Doctor {
            ports: self.ports.clone(),
            s3: self.foundation.s3.clone(),
            revocations: self.foundation.revocations.clone(),
            network: crate::diagnosis::doctor::Network {
                runtime: self.foundation.runtime.clone(),
                exits: self.foundation.exits.clone(),
            },
            store: self.foundation.store.clone(),
            config: self.foundation.config.clone(),
            outbound: self.outbound.clone(),
            lifecycle: self.foundation.lifecycle.clone(),
            clock: self.foundation.clock.clone(),
        }
    }

    fn expectations(&self) -> Expectations {
        Expectations {
            bookkeeper: self.bookkeeper.clone(),
            store: self.foundation.store.clone(),
            registry: self.foundation.config.clone(),
            reader: self.reader(),
            clock: self.foundation.clock.clone(),
        }
    }

    fn keys(&self, dependents: &Arc<Dependents>, listeners: &Arc<Listeners>, tls: &TlsCertificates) -> Keys {
        Keys {
            revocations: self.foundation.revocations.clone(),
            config: self.foundation.config.clone(),
            reader: self.reader(),
            dependents: dependents.clone(),
            listeners: listeners.clone(),
            tls: tls.clone(),
            clock: self.foundation.clock.clone(),
        }
    }

    fn messages(&self, lookup: &Lookup) -> Messages {
        Messages {
            store: self.foundation.store.clone(),
            config: self.foundation.config.clone(),
            lookup: lookup.clone(),
            inbound: self.inbound.clone(),
            clock: self.foundation.clock.clone(),
        }
    }

    fn overview(&self) -> Overview {
        Overview { reader: self.reader(), clock: self.foundation.clock.clone() }
    }

    fn metrics(&self, status: &Arc<StatusReport>, keys: Keys) -> Metrics {
        Metrics {
            counters: self.foundation.counters.clone(),
            status: status.clone(),
            fleet: status.fleet.clone(),
            overview: self.overview(),
            expectations: self.expectations(),
            keys,
            reader: self.reader(),
        }
    }

    fn profiles(&self, edits: &Arc<Edits>, removal: &Arc<PartnerRemoval>) -> Profiles {
        Profiles {
            removal: removal.clone(),
            store: self.foundation.store.clone(),
            config: self.foundation.config.clone(),
            edits: edits.clone(),
            outbound: self.outbound.clone(),
            services: self.services.clone(),
            runtime: self.foundation.runtime.clone(),
            clock: self.foundation.clock.clone(),
        }
    }

    fn profile_views(&self, listeners: &Arc<Listeners>) -> ProfileViews {
        ProfileViews {
            registry: self.foundation.config.clone(),
            listeners: listeners.clone(),
            clock: self.foundation.clock.clone(),
        }
    }

    fn invitations(&self, edits: &Arc<Edits>) -> Invitations {
        Invitations {
            services: self.services.clone(),
            store: self.foundation.store.clone(),
            registry: self.foundation.config.clone(),
            edits: edits.clone(),
            ports: self.ports.clone(),
            clock: self.foundation.clock.clone(),
        }
    }

    fn portal(&self, edits: &Arc<Edits>, listeners: &Arc<Listeners>) -> Portal {
        Portal {
            edits: edits.clone(),
            services: self.services.clone(),
            store: self.foundation.store.clone(),
            registry: self.foundation.config.clone(),
            profiles: self.profile_views(listeners),
            outbound: self.outbound.clone(),
            rollover: self.rollover.clone(),
            events: self.foundation.events.clone(),
            clock: self.foundation.clock.clone(),
        }
    }

    fn queue(&self, lookup: &Lookup) -> Queue {
        Queue {
            store: self.foundation.store.clone(),
            config: self.foundation.config.clone(),
            lookup: lookup.clone(),
            outbound: self.outbound.clone(),
            sources: self.sources.clone(),
            deliveries: self.deliveries.clone(),
        }
    }

    fn reloader(
        &self,
        credentials: &Arc<Credentials>,
        edits: &Arc<Edits>,
        listeners: &Arc<Listeners>,
        sends: &Arc<Sends>,
        record: &ChangeRecord,
    ) -> Reloader {
        let file = self.file.to_owned();
        let store = self.foundation.store.clone();
        Reloader {
            file: file.clone(),
            read_file: Box::new(move || Planner::for_reload(&file, &store)),
            running: Mutex::default(),
            history: FileHistory {
                bookkeeper: self.bookkeeper.clone(),
                record: record.clone(),
                registry: self.foundation.config.clone(),
                store: self.foundation.store.clone(),
                clock: self.foundation.clock.clone(),
            },
            store: self.foundation.store.clone(),
            config: self.foundation.config.clone(),
            credentials: credentials.clone(),
            bookkeeper: self.bookkeeper.clone(),
            clock: self.foundation.clock.clone(),
            edits: edits.clone(),
            listeners: listeners.clone(),
            sends: sends.clone(),
            services: self.services.clone(),
            lifecycle: self.foundation.lifecycle.clone(),
        }
    }

    fn status(&self, listeners: &Arc<Listeners>, fleet: &Arc<Fleet>) -> StatusReport {
        StatusReport {
            store: self.foundation.store.clone(),
            config: self.foundation.config.clone(),
            reader: self.reader(),
            listeners: listeners.clone(),
            fleet: fleet.clone(),
            services: self.services.clone(),
            transfers: self.foundation.transfers.clone(),
            health: self.foundation.health.clone(),
            free_space: Default::default(),
            has_console: self.has_console.clone(),
            started: self.foundation.clock.now(),
            clock: self.foundation.clock.clone(),
        }
    }

    fn tables(&self, edits: &Arc<Edits>) -> Tables {
        Tables {
            store: self.foundation.store.clone(),
            config: self.foundation.config.clone(),
            edits: edits.clone(),
            dependents: edits.dependents.clone(),
            services: self.services.clone(),
            lifecycle: self.foundation.lifecycle.clone(),
            clock: self.foundation.clock.clone(),
        }
    }
}

/// The agent, for the layers below it. It is weak, since the agent owns them.
pub(super) struct Root(pub Weak<Agent>);

impl Root {
    pub fn agent(&self) -> Result<Arc<Agent>> {
        self.0.upgrade().ok_or_else(|| Cause::Busy.because("the agent is stopping"))
    }
}

impl Services for Root {
    fn start_traffic(&self) -> Result<()> {
        self.agent()?.start()
    }

    fn load_stored(&self) -> Result<()> {
        let agent = self.agent()?;
        if agent.foundation.lifecycle.started.is_cancelled() || agent.node.is_joining() {
            return Ok(());
        }
        agent.operations.edits.follow()?;
        agent.rollover.load(Rows::Changed).map(drop)
    }

    fn follow_settings(&self) -> Result<()> {
        self.agent()?.follow_settings()
    }

    fn follow_reload(&self) -> Result<()> {
        let agent = self.agent()?;
        agent.outbound.client.forget();
        agent.foundation.revocations.refresh_all();
        agent.cluster.router.client.forget();
        agent.follow_settings()
    }

    fn warn_of_risks(&self) {
        if let Ok(agent) = self.agent() {
            agent.warn_of_risks();
        }
    }

    fn connect(&self, how: Connect) -> Result<Connected> {
        let agent = self.agent()?;
        let store = &agent.foundation.store;
        let named = databases(&agent.config.get(), || store.node());

        let note = agent.node.connect(named, how)?;
        agent.orders.look_at_tables();
        Ok(Connected {
            note,
            data_source: store.ledger.backend().shown().map(str::to_owned),
            tables: store.suite.get().map(|suite| suite.shown()),
        })
    }

    fn check_tables(&self) -> Result<()> {
        self.agent()?.node.check_tables()
    }

    fn expect_servers(&self, giver: &Principal) -> Result<()> {
        self.agent()?.expect_servers(giver);
        Ok(())
    }

    fn lacks_database(&self) -> bool {
        self.agent().is_ok_and(|agent| agent.node.lacks_database())
    }

    fn obey(&self, orders: Orders) -> Result<()> {
        self.agent()?.operations.perform(&Caller::new(Principal::Admin).named("the Admin"), ObeyAdmin(orders))
    }
}
