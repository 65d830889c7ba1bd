//! A link to PostgreSQL that needs no ODBC. Values travel as text, so the columns may have any type that suits them.

use super::link::{Answer, Column, Error, LOGIN_PATIENCE, Link, STATEMENT_PATIENCE, Value};
use futures_util::{StreamExt, TryStreamExt};
use openssl::ssl::SslConnector;
use std::{error::Error as StdError, time::Duration};
use tokio::runtime::Runtime;
use tokio_postgres::{
    Client, Config, Row,
    types::{Format, IsNull, ToSql, Type, to_sql_checked},
};

/// The server ends a slow statement first, and so can say why.
const ANSWER_PATIENCE: Duration = STATEMENT_PATIENCE.saturating_add(Duration::from_secs(2));
const CONNECTION_FAILURE: &str = "08006";
/// The type modifier of `CHAR(n)` and `VARCHAR(n)` is `n` and this.
const LENGTH_HEADER: i32 = 4;

impl ToSql for Value {
    fn to_sql(&self, _: &Type, out: &mut bytes::BytesMut) -> Result<IsNull, Box<dyn StdError + Sync + Send>> {
        match self {
            Value::Text(text) => out.extend_from_slice(text.as_bytes()),
            Value::Number(number) => out.extend_from_slice(number.to_string().as_bytes()),
        }
        Ok(IsNull::No)
    }

    fn accepts(_: &Type) -> bool {
        true
    }

    fn encode_format(&self, _: &Type) -> Format {
        Format::Text
    }

    to_sql_checked!();
}

pub(super) struct PostgresLink {
    client: Client,
    runtime: Runtime,
    is_in_transaction: bool,
}

impl PostgresLink {
    pub fn open(config: &Config, tls: &SslConnector) -> Result<Box<dyn Link>, Error> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        let runtime = runtime.map_err(|error| broken(error.to_string()))?;

        let mut config = config.clone();
        config.application_name("p2pagent tables").connect_timeout(LOGIN_PATIENCE);
        let (client, driver) = wait(&runtime, config.connect(postgres_openssl::MakeTlsConnector::new(tls.clone())))?;
        runtime.spawn(driver);

        let limit = STATEMENT_PATIENCE.as_millis();
        let settings = format!(
            "SET statement_timeout = {limit}; SET idle_in_transaction_session_timeout = {limit}; \
             SET default_transaction_isolation = 'read committed'"
        );
        wait(&runtime, client.batch_execute(&settings))?;
        Ok(Box::new(PostgresLink { client, runtime, is_in_transaction: false }))
    }

    fn end_transaction(&mut self, how: &str) -> Result<(), Error> {
        if !std::mem::take(&mut self.is_in_transaction) {
            return Ok(());
        }
        wait(&self.runtime, self.client.batch_execute(how))
    }

    async fn query(&self, sql: &str, values: &[Value], most_rows: usize) -> Result<Answer, tokio_postgres::Error> {
        let statement = self.client.prepare(&with_numbered_parameters(sql)).await?;
        let mut stream = Box::pin(self.client.query_raw(&statement, values).await?);
        let rows: Vec<Row> = stream.as_mut().take(most_rows).try_collect().await?;

        Ok(Answer {
            columns: statement.columns().iter().map(column).collect(),
            rows: rows.iter().map(texts).collect::<Result<_, _>>()?,
            changed: stream.rows_affected().unwrap_or(0),
        })
    }
}

impl Link for PostgresLink {
    fn run(&mut self, sql: &str, values: &[Value], most_rows: usize) -> Result<Answer, Error> {
        if !std::mem::replace(&mut self.is_in_transaction, true) {
            wait(&self.runtime, self.client.batch_execute("BEGIN"))?;
        }
        wait(&self.runtime, self.query(sql, values, most_rows))
    }

    fn commit(&mut self) -> Result<(), Error> {
        self.end_transaction("COMMIT")
    }

    fn roll_back(&mut self) -> Result<(), Error> {
        self.end_transaction("ROLLBACK")
    }

    fn identifier_quote(&self) -> &str {
        "\""
    }

    fn as_text(&self, column: String) -> String {
        format!("CAST({column} AS TEXT)")
    }
}

fn with_numbered_parameters(sql: &str) -> String {
    let mut pieces = sql.split('?');
    let mut numbered = pieces.next().unwrap_or_default().to_owned();
    for (number, piece) in (1..).zip(pieces) {
        numbered += &format!("${number}{piece}");
    }
    numbered
}

fn column(column: &tokio_postgres::Column) -> Column {
    let has_width = matches!(*column.type_(), Type::BPCHAR | Type::VARCHAR);
    let width = if has_width { (column.type_modifier() - LENGTH_HEADER).max(0) } else { 0 };
    Column { name: column.name().to_owned(), width: width as usize }
}

fn texts(row: &Row) -> Result<Vec<String>, tokio_postgres::Error> {
    (0..row.len()).map(|index| Ok(row.try_get::<_, Option<String>>(index)?.unwrap_or_default())).collect()
}

fn broken(text: String) -> Error {
    Error { state: CONNECTION_FAILURE.to_owned(), text }
}

fn wait<T>(runtime: &Runtime, work: impl Future<Output = Result<T, tokio_postgres::Error>>) -> Result<T, Error> {
    let Ok(result) = runtime.block_on(async { tokio::time::timeout(ANSWER_PATIENCE, work).await }) else {
        return Err(broken(format!("no answer in {}s", ANSWER_PATIENCE.as_secs())));
    };
    result.map_err(|error| match (error.as_db_error(), error.source()) {
        (Some(said), _) => Error { state: said.code().code().to_owned(), text: said.message().to_owned() },
        (None, Some(source)) => broken(format!("{error}: {source}")),
        (None, None) => broken(error.to_string()),
    })
}
