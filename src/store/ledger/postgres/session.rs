//! Talking to the server: connecting, migrating, and sending many statements in one round trip.

use super::{Login, OWN_SCHEMA, Shared};
use crate::{
    base::{
        fault::{Fault, Result},
        log::lock,
    },
    store::ledger::{condition::Sighting, schema, sql::Value},
};
use futures_util::{TryStreamExt, future::maybe_done};
use std::{
    collections::HashMap,
    error::Error,
    pin::pin,
    sync::{Arc, atomic::Ordering::Relaxed},
    time::{Duration, Instant},
};
use tokio::{runtime::Runtime, time::timeout};
use tokio_postgres::{
    Client, Row, Statement,
    error::{Severity, SqlState},
};
use tokio_util::task::AbortOnDropHandle;

const CONNECT_PATIENCE: Duration = Duration::from_secs(5);
pub const ANSWER_PATIENCE: Duration = Duration::from_secs(60);
const MIGRATION_PATIENCE: Duration = Duration::from_secs(3600);
/// How often a waiting reader looks whether the writer has found the server silent.
const SILENCE_CHECK_INTERVAL: Duration = Duration::from_millis(250);
const MAX_PREPARED: usize = 256;

#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    Reading,
    /// This connection also migrates the schema.
    Writing,
}

pub enum Call {
    Statement {
        sql: String,
        values: Vec<Value<'static>>,
    },
    /// Commands without values or rows. The server skips those after one that fails.
    Script(&'static str),
}

#[derive(Default)]
pub struct Answer {
    pub rows: Vec<Row>,
    pub changed: u64,
}

pub enum Failure {
    /// The server said no to the call of this index. Those before it have run, and the connection is still good.
    Refused { call: usize, fault: Fault },
    /// The connection is gone, and any of the calls may have run.
    Broken(Fault),
}

impl Failure {
    pub fn into_fault(self) -> Fault {
        match self {
            Failure::Refused { fault, .. } | Failure::Broken(fault) => fault,
        }
    }
}

/// An error from the driver, with the index of the call that it is about.
struct CallError {
    call: usize,
    error: tokio_postgres::Error,
}

impl From<tokio_postgres::Error> for CallError {
    fn from(error: tokio_postgres::Error) -> CallError {
        CallError { call: 0, error }
    }
}

struct Link {
    client: Client,
    prepared: HashMap<String, Statement>,
    /// What [`Shared::writer_connections`] was when this was made.
    writer_connections: u64,
    _driver: AbortOnDropHandle<()>,
}

impl Link {
    fn is_ready_for(&self, call: &Call) -> bool {
        match call {
            Call::Statement { sql, .. } => self.prepared.contains_key(sql),
            Call::Script(_) => true,
        }
    }

    async fn prepare_in_savepoint(&mut self, calls: &[Call]) -> Result<(), tokio_postgres::Error> {
        self.client.batch_execute("SAVEPOINT preparing").await?;
        for call in calls {
            if let Call::Statement { sql, .. } = call
                && !self.is_ready_for(call)
            {
                let Ok(statement) = self.client.prepare(&with_dollar_signs(sql)).await else { break };
                self.prepared.insert(sql.clone(), statement);
            }
        }
        // A prepared statement outlives this.
        self.client.batch_execute("ROLLBACK TO preparing; RELEASE preparing").await
    }

    async fn call(&self, call: &Call) -> Result<Answer, tokio_postgres::Error> {
        match call {
            Call::Script(script) => self.client.batch_execute(script).await.map(|()| Answer::default()),
            Call::Statement { sql, values } => {
                let mut stream = Box::pin(self.client.query_raw(&self.prepared[sql], values).await?);
                let rows = stream.as_mut().try_collect().await?;
                Ok(Answer { rows, changed: stream.rows_affected().unwrap_or(0) })
            }
        }
    }

    /// Sends all the calls before it reads any answer. `first` is the index of the first of them.
    async fn pipeline(&self, calls: &[Call], first: usize) -> Result<Answer, CallError> {
        let mut running: Vec<_> = calls.iter().map(|call| Box::pin(maybe_done(self.call(call)))).collect();
        for call in &mut running {
            // A call is sent at its first poll.
            let _ = futures_util::poll!(call.as_mut());
        }

        let mut last = Ok(Answer::default());
        for (index, mut call) in running.into_iter().enumerate() {
            call.as_mut().await;
            if let (Ok(_), Some(answer)) = (&last, call.as_mut().take_output()) {
                last = answer.map_err(|error| CallError { call: first + index, error });
            }
        }
        last
    }
}

/// Statements are written with SQLite's `?N` for a value, which is `$N` here.
fn with_dollar_signs(sql: &str) -> String {
    sql.replace('?', "$")
}

/// Commerce Suite's tables are known by the column `fromname`. A ledger that was once beside them stays where it is.
fn choice_of_schema() -> String {
    format!(
        "SELECT set_config('search_path', '{OWN_SCHEMA}', false) WHERE EXISTS (SELECT FROM pg_attribute \
        WHERE attname = 'fromname' AND attrelid IN (to_regclass('relationship'), to_regclass('workorder'), to_regclass('notice'))) \
        OR (to_regnamespace('{OWN_SCHEMA}') IS NOT NULL AND to_regclass('format') IS NULL)"
    )
}

pub struct Session {
    shared: Arc<Shared>,
    purpose: Purpose,
    link: Option<Link>,
    runtime: Runtime,
}

impl Session {
    pub fn new(shared: &Arc<Shared>, purpose: Purpose) -> Result<Session> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        Ok(Session { shared: shared.clone(), purpose, link: None, runtime })
    }

    pub fn is_connected(&self) -> bool {
        self.link.is_some()
    }

    /// Runs the calls in order, connecting first if need be, and gives the answer to the last.
    pub fn exchange(&mut self, calls: &[Call], patience: Duration) -> Result<Answer, Failure> {
        let writer_connections = self.shared.writer_connections.load(Relaxed);
        let mut link = match self.link.take().filter(|link| link.writer_connections == writer_connections) {
            Some(link) => link,
            None => self.connect().map_err(|failure| Failure::Broken(failure.into_fault()))?,
        };

        let result = self.exchange_on(&mut link, calls, patience);
        if link.prepared.len() > MAX_PREPARED {
            link.prepared.clear();
        }
        if !matches!(result, Err(Failure::Broken(_))) {
            self.link = Some(link);
        }
        result
    }

    /// Prepares the new statements among `calls` in an open transaction, so that all can go in one round trip.
    /// If the server refuses one, the transaction is left as it was, and the exchange finds out whose it is.
    pub fn prepare_ahead(&mut self, calls: &[Call], patience: Duration) -> Result<(), Fault> {
        let Some(mut link) = self.link.take_if(|link| !calls.iter().all(|call| link.is_ready_for(call))) else {
            return Ok(());
        };
        let result = self.round_trip(patience, link.prepare_in_savepoint(calls));
        if let Err(Failure::Broken(fault)) = result {
            return Err(fault);
        }
        self.link = Some(link);
        Ok(())
    }

    /// A statement that is still new is prepared only after the calls before it have run. If that fails, it is then
    /// a failure within its own savepoint, and not within that of an earlier operation.
    fn exchange_on(&self, link: &mut Link, calls: &[Call], patience: Duration) -> Result<Answer, Failure> {
        let mut answer = Answer::default();
        let mut next = 0;
        while let rest @ [first, ..] = &calls[next..] {
            if let Call::Statement { sql, .. } = first
                && !link.is_ready_for(first)
            {
                let text = with_dollar_signs(sql);
                let preparing =
                    async { link.client.prepare(&text).await.map_err(|error| CallError { call: next, error }) };
                let statement = self.round_trip(patience, preparing)?;
                link.prepared.insert(sql.clone(), statement);
            }

            let ready = rest.iter().take_while(|call| link.is_ready_for(call)).count();
            answer = self.round_trip(patience, link.pipeline(&rest[..ready], next))?;
            next += ready;
        }
        Ok(answer)
    }

    /// The writer's waits are what shows that the server is silent. Readers give up as soon as that is known.
    fn round_trip<T, E: Into<CallError>>(
        &self,
        patience: Duration,
        work: impl Future<Output = Result<T, E>>,
    ) -> Result<T, Failure> {
        let condition = &self.shared.condition;
        let silent = |time: Duration| Failure::Broken(self.shared.fault(format!("no answer in {}s", time.as_secs())));
        self.shared.round_trips.fetch_add(1, Relaxed);
        if self.purpose == Purpose::Writing {
            condition.note_waiting();
        }

        let began = Instant::now();
        let mut work = pin!(work);
        let result = loop {
            if self.purpose == Purpose::Reading
                && let Some(silence) = condition.long_silence()
            {
                return Err(silent(silence));
            }
            match self.runtime.block_on(async { timeout(SILENCE_CHECK_INTERVAL, work.as_mut()).await }) {
                Ok(result) => break result,
                Err(_) if began.elapsed() >= patience => return Err(silent(patience)),
                Err(_) => {}
            }
        };

        if self.purpose == Purpose::Writing {
            condition.note_answer();
        }
        result.map_err(|error| self.failure(error.into()))
    }

    fn failure(&self, CallError { call, error }: CallError) -> Failure {
        let Some(said) = error.as_db_error() else {
            return Failure::Broken(match error.source() {
                Some(source) => self.shared.fault(format!("{error}: {source}")),
                None => self.shared.fault(&error),
            });
        };

        let fault = self.shared.fault(said.message());
        let code = said.code();
        if *code == SqlState::DISK_FULL {
            self.shared.condition.update(|symptoms| symptoms.disk_full = Some(Sighting::now(&fault)));
        }
        if [SqlState::DATA_CORRUPTED, SqlState::INDEX_CORRUPTED].contains(code) {
            self.shared.condition.update(|symptoms| symptoms.damage = Some(Sighting::now(&fault)));
        }

        // A server that has stopped taking writes is left, since another may have taken its place.
        if said.parsed_severity() == Some(Severity::Error) && *code != SqlState::READ_ONLY_SQL_TRANSACTION {
            Failure::Refused { call, fault }
        } else {
            Failure::Broken(fault)
        }
    }

    fn connect(&self) -> Result<Link, Failure> {
        let server = &self.shared.server;
        let is_writer = self.purpose == Purpose::Writing;
        let writer_connections = self.shared.writer_connections.load(Relaxed) + u64::from(is_writer);

        let Login { mut config, tls } = lock(&self.shared.login).clone();
        config.application_name(format!("p2pagent {}", server.node)).connect_timeout(CONNECT_PATIENCE);
        let patience = CONNECT_PATIENCE * config.get_hosts().len().max(1) as u32;
        let (client, driver) =
            self.round_trip(patience, config.connect(postgres_openssl::MakeTlsConnector::new(tls)))?;
        let driver = AbortOnDropHandle::new(self.runtime.spawn(async { drop(driver.await) }));

        // A frozen node's locks must go before others give up waiting for them.
        let settings = format!(
            "SET idle_in_transaction_session_timeout = {}; SET lock_timeout = {};
            SET default_transaction_isolation = 'read committed'; SET jit = off;
            SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'",
            server.lease.as_millis() / 2,
            server.lease.as_millis()
        );
        self.round_trip(CONNECT_PATIENCE, client.batch_execute(&settings))?;

        self.round_trip(CONNECT_PATIENCE, client.batch_execute(&choice_of_schema()))?;

        if is_writer {
            self.migrate(&client)?;
            self.shared.writer_connections.store(writer_connections, Relaxed);
        }
        Ok(Link { client, prepared: HashMap::new(), writer_connections, _driver: driver })
    }

    fn make_own_schema(&self, client: &Client) -> Result<(), Failure> {
        let made = self.round_trip(ANSWER_PATIENCE, client.batch_execute(&format!("CREATE SCHEMA {OWN_SCHEMA}")));
        made.map_err(|failure| {
            Failure::Broken(failure.into_fault().and(format_args!(
                "beside Commerce Suite's tables, the ledger needs a schema {OWN_SCHEMA} that this user owns"
            )))
        })
    }

    /// All scripts run in one transaction. Of agents that start together, one migrates while the others wait.
    fn migrate(&self, client: &Client) -> Result<(), Failure> {
        let begin = "BEGIN; SET LOCAL lock_timeout = 0; SELECT pg_advisory_xact_lock(4130, 1)";
        let lacks_schema = format!(
            "SELECT current_setting('search_path') = '{OWN_SCHEMA}' AND to_regnamespace('{OWN_SCHEMA}') IS NULL"
        );
        let lacks_schema = self.round_trip(ANSWER_PATIENCE, async {
            client.batch_execute(begin).await?;
            client.query_one(&lacks_schema, &[]).await?.try_get::<_, bool>(0)
        })?;
        if lacks_schema {
            self.make_own_schema(client)?;
        }
        let version = self.round_trip(ANSWER_PATIENCE, async {
            client.batch_execute("CREATE TABLE IF NOT EXISTS format (version BIGINT NOT NULL)").await?;
            client.query_one("SELECT coalesce(max(version), 0) FROM format", &[]).await?.try_get::<_, i64>(0)
        })? as usize;

        if version > schema::FORMAT {
            return Err(Failure::Broken(schema::newer_format(&self.shared.server.shown, version)));
        }
        let has_been_used = self.shared.server.was_in_use || self.shared.writer_connections.load(Relaxed) > 0;
        if version == 0 && has_been_used {
            return Err(Failure::Broken(self.shared.fault(
                "the ledger that this agent had there is gone, and an empty one would deliver partners' repeats again. \
                 Restore the database from a backup. To begin with an empty ledger, stop the agent and delete state/shared",
            )));
        }

        let mut scripts = String::new();
        for (index, script) in schema::POSTGRES.iter().enumerate().skip(version) {
            scripts += &format!("{script}\n; INSERT INTO format VALUES ({});", index + 1);
        }
        self.round_trip(MIGRATION_PATIENCE, client.batch_execute(&(scripts + "COMMIT")))
    }
}
