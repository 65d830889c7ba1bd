//! The shared ledger's connections. Each blocks on a runtime of its own, and connects again by itself.

use super::{
    schema::{self, newer_format},
    sql::{self, Db, Value, Values, params},
};
use crate::base::{
    fault::{Cause, Fault, Result},
    log,
};
use futures_util::{TryStreamExt, future::maybe_done};
use openssl::ssl::SslConnector;
use std::{
    cell::{Cell, RefCell},
    collections::HashMap,
    error::Error,
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};
use tokio::{runtime::Runtime, time::timeout};
use tokio_postgres::{
    Client, Row, Statement,
    error::{Severity, SqlState},
    types::{IsNull, ToSql, Type, to_sql_checked},
};

const CONNECT_PATIENCE: Duration = Duration::from_secs(5);
const ANSWER_PATIENCE: Duration = Duration::from_secs(60);
const RETRY: Duration = Duration::from_millis(200);
const MAX_PREPARED: usize = 256;
/// The database's clock, by which leases are judged.
pub const NOW: &str = "(extract(epoch FROM clock_timestamp()) * 1000)::bigint";

/// Where the database is, and who we are in it.
pub struct Server {
    pub config: tokio_postgres::Config,
    pub tls: SslConnector,
    /// Without the password.
    pub shown: String,
    pub node: String,
    pub name: String,
    pub lease: Duration,
    /// This agent had its ledger there when it last ran.
    pub was_in_use: bool,
}

/// What the connections to one server have in common.
pub struct Shared {
    pub server: Server,
    /// In place of the server's own, since a password may change while the agent runs.
    pub login: Mutex<(tokio_postgres::Config, SslConnector)>,
    pub round_trips: AtomicU64,
    /// The writer has lost its connection, and has not got another yet.
    pub is_down: AtomicBool,
    /// The writer is waiting to learn whether a commit took effect.
    pub is_in_doubt: AtomicBool,
    /// How often the writer has connected. It may have reached another server each time, so a reader's
    /// connection from before that is not used again.
    writer_connections: AtomicU64,
}

impl Shared {
    pub fn new(server: Server) -> Arc<Shared> {
        Arc::new(Shared {
            login: Mutex::new((server.config.clone(), server.tls.clone())),
            server,
            round_trips: 0.into(),
            is_down: false.into(),
            is_in_doubt: false.into(),
            writer_connections: 0.into(),
        })
    }

    /// It connects at its first use.
    pub fn connection(self: &Arc<Self>, writes: bool) -> Result<Db> {
        let connection = sql::Connection::Postgres(Box::new(Connection::new(self, writes)?));
        Ok(Db { connection, writes, node: self.server.node.clone() })
    }

    pub fn fault(&self, reason: impl std::fmt::Display) -> Fault {
        Cause::Database.because(format!("the database {} cannot be used: {reason}", self.server.shown))
    }
}

struct Link {
    client: Client,
    prepared: HashMap<String, Statement>,
    /// What [`Shared::writer_connections`] was when this was made.
    writer_connections: u64,
    _driver: tokio_util::task::AbortOnDropHandle<()>,
}

struct Trouble {
    fault: Fault,
    /// The server said no, and the connection is still good.
    is_refusal: bool,
}

type Call = (String, Vec<Value<'static>>);

pub struct Connection {
    shared: Arc<Shared>,
    migrates: bool,
    link: RefCell<Option<Link>>,
    deferred: RefCell<Vec<Call>>,
    /// The mark of the open transaction.
    mark: Cell<Option<i64>>,
    /// That of the last commit.
    committed: Cell<Option<i64>>,
    /// When another agent with this id was last reported.
    twin_reported: Cell<Option<std::time::Instant>>,
    runtime: Runtime,
}

/// SQLite's SQL as PostgreSQL's.
fn translate(sql: &str) -> String {
    let mut words = sql.split(' ');
    let mut out = Vec::new();
    while let Some(word) = words.next() {
        match word {
            "INDEXED" => drop(words.nth(1)),
            "LIKE" => out.push("ILIKE"),
            "+" => out.push(word),
            // A `+` before a column keeps SQLite off its index.
            _ => out.push(word.trim_start_matches('+')),
        }
    }
    out.join(" ").replace('?', "$")
}

impl ToSql for Value<'_> {
    fn to_sql(&self, _: &Type, out: &mut bytes::BytesMut) -> Result<IsNull, Box<dyn Error + Sync + Send>> {
        match self {
            Value::Null => return Ok(IsNull::Yes),
            Value::Integer(number) => out.extend_from_slice(&number.to_be_bytes()),
            Value::Text(text) => out.extend_from_slice(text.as_bytes()),
            Value::Blob(bytes) => out.extend_from_slice(bytes),
        }
        Ok(IsNull::No)
    }

    fn accepts(kind: &Type) -> bool {
        matches!(*kind, Type::INT8 | Type::TEXT | Type::BYTEA)
    }

    to_sql_checked!();
}

pub fn value(row: &Row, column: usize) -> Result<Value<'_>> {
    let value = match *row.columns()[column].type_() {
        Type::TEXT => row.try_get::<_, Option<&str>>(column).map(|text| text.map(|text| Value::Text(text.into()))),
        Type::BYTEA => {
            row.try_get::<_, Option<&[u8]>>(column).map(|bytes| bytes.map(|bytes| Value::Blob(bytes.into())))
        }
        Type::BOOL => row.try_get::<_, Option<bool>>(column).map(|flag| flag.map(|flag| Value::Integer(flag.into()))),
        _ => row.try_get::<_, Option<i64>>(column).map(|number| number.map(Value::Integer)),
    };
    Ok(value.map_err(|error| Cause::Database.because(error.to_string()))?.unwrap_or(Value::Null))
}

impl Connection {
    fn new(shared: &Arc<Shared>, migrates: bool) -> Result<Connection> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let (link, deferred, mark, committed, twin_reported) = Default::default();
        Ok(Connection { shared: shared.clone(), migrates, link, deferred, mark, committed, twin_reported, runtime })
    }

    fn trouble(&self, error: &tokio_postgres::Error) -> Trouble {
        let reason = match (error.as_db_error(), error.source()) {
            (Some(said), _) => said.message().to_owned(),
            (None, Some(source)) => format!("{error}: {source}"),
            (None, None) => error.to_string(),
        };
        // A server that has stopped taking writes is left, since another may have taken its place.
        let is_refusal = error.as_db_error().is_some_and(|said| {
            said.parsed_severity() == Some(Severity::Error) && *said.code() != SqlState::READ_ONLY_SQL_TRANSACTION
        });
        Trouble { fault: self.shared.fault(reason), is_refusal }
    }

    fn within<T>(
        &self,
        patience: Duration,
        work: impl Future<Output = Result<T, tokio_postgres::Error>>,
    ) -> Result<T, Trouble> {
        self.shared.round_trips.fetch_add(1, Relaxed);
        match self.runtime.block_on(async { timeout(patience, work).await }) {
            Ok(result) => result.map_err(|error| self.trouble(&error)),
            Err(_) => {
                Err(Trouble { fault: self.shared.fault(format!("no answer in {patience:?}")), is_refusal: false })
            }
        }
    }

    fn connect(&self) -> Result<Link, Trouble> {
        let server = &self.shared.server;
        let (mut config, tls) = log::lock(&self.shared.login).clone();
        let tls = postgres_openssl::MakeTlsConnector::new(tls);
        config.application_name(format!("p2pagent {}", server.node));
        let writer_connections = self.shared.writer_connections.load(Relaxed) + u64::from(self.migrates);
        let patience = CONNECT_PATIENCE * config.get_hosts().len().max(1) as u32;
        let (client, driver) = self.within(patience, config.connect_timeout(CONNECT_PATIENCE).connect(tls))?;
        let driver = self.runtime.spawn(async { drop(driver.await) });
        // A frozen node's locks must go before others give up waiting for them.
        let session = format!(
            "SET idle_in_transaction_session_timeout = {}; SET lock_timeout = {};
            SET default_transaction_isolation = 'read committed'; SET jit = off;
            SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'",
            server.lease.as_millis() / 2,
            server.lease.as_millis()
        );
        self.within(CONNECT_PATIENCE, client.batch_execute(&session))?;
        if self.migrates {
            self.migrate(&client)?;
            self.shared.writer_connections.store(writer_connections, Relaxed);
        }
        Ok(Link {
            client,
            prepared: HashMap::new(),
            writer_connections,
            _driver: tokio_util::task::AbortOnDropHandle::new(driver),
        })
    }

    /// Of agents that start together, one migrates while the others wait for its lock.
    fn migrate(&self, client: &Client) -> Result<(), Trouble> {
        let begin = "BEGIN; SET LOCAL lock_timeout = 0; SELECT pg_advisory_xact_lock(4130, 1);
            CREATE TABLE IF NOT EXISTS format (version BIGINT NOT NULL)";
        let version = self.within(ANSWER_PATIENCE, async {
            client.batch_execute(begin).await?;
            client.query_one("SELECT coalesce(max(version), 0) FROM format", &[]).await?.try_get::<_, i64>(0)
        })? as usize;
        if version > schema::FORMAT {
            return Err(Trouble { fault: newer_format(&self.shared.server.shown, version), is_refusal: false });
        }
        if version == 0 && (self.shared.server.was_in_use || self.shared.writer_connections.load(Relaxed) > 0) {
            let fault = self.shared.fault(
                "the ledger that this agent had there is gone, and an empty one would deliver partners' repeats again. \
                 Restore the database from a backup. To begin with an empty ledger, stop the agent and delete state/shared",
            );
            return Err(Trouble { fault, is_refusal: false });
        }
        let step = |(index, script): (usize, &&str)| format!("{script}; INSERT INTO format VALUES ({});", index + 1);
        let steps: String = schema::POSTGRES.iter().enumerate().skip(version).map(step).collect();
        self.within(ANSWER_PATIENCE * 60, client.batch_execute(&(steps + "COMMIT")))
    }

    /// Sends all the calls before it reads any answer, and gives the last one's rows and count.
    fn exchange(&self, calls: &[Call]) -> Result<(Vec<Row>, u64), Trouble> {
        let is_current = |link: &Link| link.writer_connections == self.shared.writer_connections.load(Relaxed);
        let mut link = self.link.take().filter(is_current).map_or_else(|| self.connect(), Ok)?;
        if link.prepared.len() > MAX_PREPARED {
            link.prepared.clear();
        }
        let mut exchange = || {
            for (sql, _) in calls {
                if !link.prepared.contains_key(sql) {
                    let statement = self.within(ANSWER_PATIENCE, link.client.prepare(&translate(sql)))?;
                    link.prepared.insert(sql.clone(), statement);
                }
            }
            let call = async |(sql, values): &Call| {
                let mut stream = Box::pin(link.client.query_raw(&link.prepared[sql], values).await?);
                let rows = stream.as_mut().try_collect().await?;
                Ok((rows, stream.rows_affected().unwrap_or(0)))
            };
            self.within(ANSWER_PATIENCE, async {
                let mut running: Vec<_> = calls.iter().map(|each| Box::pin(maybe_done(call(each)))).collect();
                for call in &mut running {
                    // A call is sent at its first poll.
                    let _ = futures_util::poll!(call.as_mut());
                }
                let mut last = Ok((Vec::new(), 0));
                for mut call in running {
                    call.as_mut().await;
                    let answer = call.as_mut().take_output();
                    last = last.and_then(|earlier| answer.unwrap_or(Ok(earlier)));
                }
                last
            })
        };
        let result = exchange();
        if result.as_ref().err().is_none_or(|trouble| trouble.is_refusal) {
            self.link.replace(Some(link));
        }
        result
    }

    pub fn defer(&self, sql: &str, values: Values) -> Result<()> {
        let values = values.iter().map(|value| value.value().into_owned()).collect();
        self.deferred.borrow_mut().push((sql.to_owned(), values));
        Ok(())
    }

    fn flush(&self, sql: &str, values: Values) -> Result<(Vec<Row>, u64), Trouble> {
        let _ = self.defer(sql, values);
        let (calls, was_connected) = (self.deferred.take(), self.link.borrow().is_some());
        if self.mark.get().is_some() && !was_connected {
            return Err(Trouble { fault: self.shared.fault("the connection broke"), is_refusal: true });
        }
        match self.exchange(&calls) {
            // The server may have been restarted since this connection was last used.
            Err(trouble) if was_connected && !trouble.is_refusal && self.mark.get().is_none() => self.exchange(&calls),
            result => result,
        }
    }

    pub fn query(&self, sql: &str, values: Values) -> Result<(Vec<Row>, u64)> {
        self.flush(sql, values).map_err(|trouble| trouble.fault)
    }

    /// Each transaction renews the node's lease, and leaves a mark by which its fate can be learned.
    /// The lock on that row also makes it wait for any earlier one of this node.
    pub fn begin(&self) -> Result<()> {
        let (server, mut random) = (&self.shared.server, [0; 8]);
        openssl::rand::rand_bytes(&mut random)?;
        let mark = i64::from_be_bytes(random);
        self.defer("BEGIN", &[])?;
        let renew = format!(
            "WITH old AS (SELECT mark FROM node WHERE id = ?1) INSERT INTO node VALUES (?1, ?2, {NOW} + ?3, ?4) \
            ON CONFLICT (id) DO UPDATE SET name = excluded.name, expires = excluded.expires, mark = excluded.mark RETURNING (SELECT mark FROM old)"
        );
        let result = self.query(&renew, params![server.node, server.name, server.lease.as_millis() as u64, mark]);
        self.shared.is_down.store(result.is_err(), Relaxed);
        self.mark.set(Some(mark));
        result.map(|(rows, _)| self.look_for_twin(rows.first().and_then(|row| row.try_get(0).ok())))
    }

    /// `found` is the mark that the node's row had. Only this connection should ever have left one.
    fn look_for_twin(&self, found: Option<i64>) {
        let is_foreign = found.zip(self.committed.get()).is_some_and(|(found, own)| found != own);
        if is_foreign && self.twin_reported.get().is_none_or(|at| at.elapsed() > ANSWER_PATIENCE) {
            self.twin_reported.set(Some(std::time::Instant::now()));
            log::error!(
                "DBCO",
                log::AGENT,
                "another agent is writing as node {}, or the database has gone back in time; if this home is a copy, stop the copy and delete its state/node",
                self.shared.server.node
            );
        }
    }

    pub fn roll_back(&self) {
        self.deferred.take();
        if self.link.borrow().is_some() {
            let _ = self.query("ROLLBACK", &[]);
        }
        self.mark.set(None);
    }

    /// Files are kept or deleted on this answer, so it must be the truth. If the connection breaks
    /// during the commit, this waits until the database is back and can tell.
    pub fn commit(&self) -> Result<()> {
        let result = self.flush("COMMIT", &[]);
        let mark = self.mark.take();
        let fault = match result {
            Ok(_) => {
                self.committed.set(mark);
                return Ok(());
            }
            Err(Trouble { fault, is_refusal: true }) => return Err(fault),
            Err(Trouble { fault, .. }) => fault,
        };
        log::warning!("DBCO", log::AGENT, "{fault}; a commit is in doubt until it answers again");
        self.shared.is_in_doubt.store(true, Relaxed);
        self.committed.set(None);
        let rows = loop {
            match self.query("SELECT mark FROM node WHERE id = ?1 FOR UPDATE", params![self.shared.server.node]) {
                Ok((rows, _)) => break rows,
                Err(_) => std::thread::sleep(RETRY),
            }
        };
        self.shared.is_in_doubt.store(false, Relaxed);
        let took_effect = rows.first().and_then(|row| row.try_get(0).ok()) == mark;
        log::ok!("DBCO", log::AGENT, "the commit in doubt {}", if took_effect { "took effect" } else { "was undone" });
        if took_effect { Ok(()) } else { Err(fault) }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn hints_for_sqlite_are_dropped() {
        assert_eq!(
            super::translate("SELECT n + 1 FROM job INDEXED BY job_by_due WHERE +kind = ?1 AND url LIKE ?2"),
            "SELECT n + 1 FROM job WHERE kind = $1 AND url ILIKE $2"
        );
    }
}
