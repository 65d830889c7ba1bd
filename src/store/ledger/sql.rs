//! Running statements on either store. Values are null, integer, text or blob, and `?N` stands for one.
//!
//! Most statements are SQL that both stores read alike. The others are written out for each, with [`PerStore`].

use super::{condition::Condition, postgres, sqlite};
use crate::{
    base::fault::{Cause, Fault, Result},
    store::encryption::Encryption,
};
use jiff::Timestamp;
use rusqlite::types::{Assign, ValueRef};
use std::{
    borrow::Cow,
    ffi::OsString,
    os::unix::ffi::{OsStrExt, OsStringExt},
    path::{Path, PathBuf},
    sync::Arc,
};

#[derive(Debug, Clone, PartialEq)]
pub enum Value<'a> {
    Null,
    Integer(i64),
    Text(Cow<'a, str>),
    Blob(Cow<'a, [u8]>),
}

impl Value<'_> {
    pub fn into_owned(self) -> Value<'static> {
        match self {
            Value::Null => Value::Null,
            Value::Integer(number) => Value::Integer(number),
            Value::Text(text) => Value::Text(text.into_owned().into()),
            Value::Blob(bytes) => Value::Blob(bytes.into_owned().into()),
        }
    }
}

pub trait Bind {
    fn value(&self) -> Value<'_>;
}

pub type Values<'a> = &'a [&'a dyn Bind];

macro_rules! params {
    ($($value:expr),* $(,)?) => { &[$(&$value as &dyn $crate::store::ledger::sql::Bind),*] };
}
pub(super) use params;

macro_rules! bind {
    ($($type:ty => |$own:ident| $value:expr;)*) => {
        $(impl Bind for $type {
            fn value(&self) -> Value<'_> {
                let $own = self;
                $value
            }
        })*
    };
}

bind! {
    i64 => |number| Value::Integer(*number);
    u64 => |number| Value::Integer(i64::try_from(*number).unwrap_or(i64::MAX));
    u16 => |number| Value::Integer((*number).into());
    bool => |flag| Value::Integer((*flag).into());
    Timestamp => |time| Value::Integer(time.as_millisecond());
    // PostgreSQL refuses NUL in text, and a partner can put one in a subject or a file name.
    str => |text| Value::Text(if text.contains('\0') { text.replace('\0', "\u{fffd}").into() } else { text.into() });
    String => |text| text.as_str().value();
    [u8] => |bytes| Value::Blob(bytes.into());
    Vec<u8> => |bytes| bytes.as_slice().value();
    Path => |path| path.as_os_str().as_bytes().value();
    PathBuf => |path| path.as_path().value();
    Value<'_> => |value| value.clone();
}

impl<T: Bind + ?Sized> Bind for &T {
    fn value(&self) -> Value<'_> {
        (**self).value()
    }
}

impl<T: Bind> Bind for Option<T> {
    fn value(&self) -> Value<'_> {
        self.as_ref().map_or(Value::Null, Bind::value)
    }
}

pub trait Column: Sized {
    fn from_value(value: Value) -> Option<Self>;
}

macro_rules! column {
    ($($type:ty => $pattern:pat => $value:expr;)*) => {
        $(impl Column for $type {
            fn from_value(value: Value) -> Option<Self> {
                if let $pattern = value { $value } else { None }
            }
        })*
    };
}

column! {
    i64 => Value::Integer(number) => Some(number);
    u64 => Value::Integer(number) => Some(number.max(0) as u64);
    u16 => Value::Integer(number) => number.try_into().ok();
    bool => Value::Integer(number) => Some(number != 0);
    Timestamp => Value::Integer(number) => Some(Timestamp::from_millisecond(number).unwrap_or_default());
    String => Value::Text(text) => Some(text.into_owned());
    Vec<u8> => Value::Blob(bytes) => Some(bytes.into_owned());
    PathBuf => Value::Blob(bytes) => Some(OsString::from_vec(bytes.into_owned()).into());
}

impl<T: Column> Column for Option<T> {
    fn from_value(value: Value) -> Option<Self> {
        if value == Value::Null { Some(None) } else { T::from_value(value).map(Some) }
    }
}

pub enum Row<'a> {
    Sqlite(&'a rusqlite::Row<'a>),
    Postgres(&'a tokio_postgres::Row),
}

impl Row<'_> {
    pub fn value(&self, column: usize) -> Result<Value<'_>> {
        Ok(match self {
            Row::Postgres(row) => postgres::value(row, column)?,
            Row::Sqlite(row) => match row.get_ref(column)? {
                ValueRef::Null => Value::Null,
                ValueRef::Integer(number) => Value::Integer(number),
                ValueRef::Real(number) => Value::Integer(number as i64),
                ValueRef::Text(text) => Value::Text(String::from_utf8_lossy(text)),
                ValueRef::Blob(bytes) => Value::Blob(bytes.into()),
            },
        })
    }

    pub fn names(&self) -> Vec<&str> {
        match self {
            Row::Postgres(row) => row.columns().iter().map(|column| column.name()).collect(),
            Row::Sqlite(row) => row.as_ref().column_names().collect(),
        }
    }

    pub fn unreadable(&self, column: usize) -> Fault {
        let name = self.names().get(column).copied().unwrap_or_default();
        Cause::Database.because(format!("the ledger holds a value in the column {name} that this release cannot read"))
    }

    pub fn get<T: Column>(&self, column: usize) -> Result<T> {
        T::from_value(self.value(column)?).ok_or_else(|| self.unreadable(column))
    }

    pub fn json<T: serde::de::DeserializeOwned>(&self, column: usize) -> Result<T> {
        serde_json::from_str(self.get::<Option<String>>(column)?.as_deref().unwrap_or("null"))
            .map_err(|_| self.unreadable(column))
    }
}

pub fn to_json(value: &impl serde::Serialize) -> Result<String> {
    serde_json::to_string(value).map_err(|error| Cause::Database.because(error.to_string()))
}

impl rusqlite::ToSql for Value<'_> {
    fn to_sql(&self, place: Assign) -> rusqlite::Result<()> {
        let value = match self {
            Value::Null => ValueRef::Null,
            Value::Integer(number) => ValueRef::Integer(*number),
            Value::Text(text) => ValueRef::Text(text.as_bytes()),
            Value::Blob(bytes) => ValueRef::Blob(bytes),
        };
        value.to_sql(place)
    }
}

fn bound<'a>(values: Values<'a>) -> impl rusqlite::Params + 'a {
    rusqlite::params_from_iter(values.iter().map(|value| value.value()))
}

pub(super) enum Connection {
    Sqlite(rusqlite::Connection),
    Postgres(Box<postgres::Connection>),
}

/// A statement, or a part of one, that is written out for each store.
pub(super) struct PerStore<T> {
    pub sqlite: T,
    pub postgres: T,
}

/// A connection. Inside `Ledger::write` it is in a transaction.
pub struct Db {
    pub(super) connection: Connection,
    pub(super) writes: bool,
    /// This agent among those that share the ledger; empty for the embedded one.
    pub(super) node: String,
    pub(super) condition: Arc<Condition>,
    pub(super) encryption: Encryption,
}

impl Db {
    pub fn encryption(&self) -> &Encryption {
        &self.encryption
    }

    pub fn is_shared(&self) -> bool {
        matches!(self.connection, Connection::Postgres(_))
    }

    pub(super) fn pick<T>(&self, texts: PerStore<T>) -> T {
        if self.is_shared() { texts.postgres } else { texts.sqlite }
    }

    /// A table to read through one index. SQLite is told so, since it has no statistics; PostgreSQL needs no telling.
    pub(super) fn indexed(&self, table: &str, index: &str) -> String {
        self.pick(PerStore { sqlite: format!("{table} INDEXED BY {index}"), postgres: table.to_owned() })
    }

    /// A column to compare without its index, where SQLite would take that in place of a better one.
    pub(super) fn unindexed(&self, column: &str) -> String {
        self.pick(PerStore { sqlite: format!("+{column}"), postgres: column.to_owned() })
    }

    /// The operator that matches a pattern whatever the case of its ASCII letters.
    pub(super) fn like(&self) -> &'static str {
        self.pick(PerStore { sqlite: "LIKE", postgres: "ILIKE" })
    }

    /// The condition that `column` is one of the integers in `list`, which stands for a JSON array.
    pub(super) fn is_among(&self, column: &str, list: &str) -> String {
        self.pick(PerStore {
            sqlite: format!("{column} IN (SELECT value FROM json_each({list}))"),
            postgres: format!(
                "{column} = ANY (ARRAY(SELECT jsonb_array_elements_text(CAST({list} AS TEXT)::jsonb)::bigint))"
            ),
        })
    }

    /// The condition that `text` is one of the strings in `list`, which stands for a JSON array.
    pub(super) fn is_among_texts(&self, text: &str, list: &str) -> String {
        self.pick(PerStore {
            sqlite: format!("{text} IN (SELECT value FROM json_each({list}))"),
            postgres: format!("{text} IN (SELECT jsonb_array_elements_text(CAST({list} AS TEXT)::jsonb))"),
        })
    }

    /// Gives the number of rows changed.
    pub(super) fn change(&self, sql: &str, values: Values) -> Result<u64> {
        match &self.connection {
            Connection::Sqlite(sqlite) => {
                let changed = sqlite.prepare_cached(sql).and_then(|mut statement| statement.execute(bound(values)));
                Ok(changed.map_err(|error| sqlite::noted(&self.condition, error))? as u64)
            }
            Connection::Postgres(postgres) => Ok(postgres.query(sql, values)?.changed),
        }
    }

    /// PostgreSQL gets it with the next statement whose result is needed, which saves a round trip.
    pub(super) fn run(&self, sql: &str, values: Values) -> Result<()> {
        match &self.connection {
            Connection::Sqlite(_) => self.change(sql, values).map(drop),
            Connection::Postgres(postgres) => {
                postgres.defer(sql, values);
                Ok(())
            }
        }
    }

    pub(super) fn all<T>(&self, sql: &str, values: Values, mut read: impl FnMut(&Row) -> Result<T>) -> Result<Vec<T>> {
        match &self.connection {
            Connection::Sqlite(sqlite) => {
                let noted = |error| sqlite::noted(&self.condition, error);
                let mut statement = sqlite.prepare_cached(sql).map_err(noted)?;
                let mut rows = statement.query(bound(values)).map_err(noted)?;

                let mut all = Vec::new();
                while let Some(row) = rows.next().map_err(noted)? {
                    all.push(read(&Row::Sqlite(row))?);
                }
                Ok(all)
            }
            Connection::Postgres(postgres) => {
                postgres.query(sql, values)?.rows.iter().map(|row| read(&Row::Postgres(row))).collect()
            }
        }
    }

    /// For a statement that gives one row at most.
    pub(super) fn one<T>(&self, sql: &str, values: Values, read: impl FnMut(&Row) -> Result<T>) -> Result<Option<T>> {
        Ok(self.all(sql, values, read)?.pop())
    }

    /// The first column of the only row, unless that is missing or null.
    pub(super) fn scalar<T: Column>(&self, sql: &str, values: Values) -> Result<Option<T>> {
        Ok(self.one(sql, values, |row| row.get(0))?.flatten())
    }

    pub(super) fn exists(&self, sql: &str, values: Values) -> Result<bool> {
        Ok(self.one(&format!("{sql} LIMIT 1"), values, |_| Ok(()))?.is_some())
    }

    /// Gives the new row's id.
    pub(super) fn insert(&self, sql: &str, values: Values) -> Result<i64> {
        match &self.connection {
            Connection::Sqlite(sqlite) => self.change(sql, values).map(|_| sqlite.last_insert_rowid()),
            Connection::Postgres(_) => Ok(self.scalar(&format!("{sql} RETURNING id"), values)?.unwrap_or_default()),
        }
    }

    /// What makes a SELECT in a write keep other nodes off its rows until the commit.
    pub(super) fn for_update(&self) -> &'static str {
        if self.writes && self.is_shared() { " FOR UPDATE" } else { "" }
    }

    /// Waits until no other node holds these names, and holds them until the commit. The embedded
    /// ledger has one writer, and needs no locks.
    pub fn lock(&self, names: impl IntoIterator<Item = String>) -> Result<()> {
        if !self.is_shared() {
            return Ok(());
        }
        // In one order everywhere, so that two nodes do not each wait for the other.
        let keys: std::collections::BTreeSet<_> = names.into_iter().map(|name| lock_key(&name)).collect();
        keys.into_iter().try_for_each(|key| self.run("SELECT pg_advisory_xact_lock(?1)", params![key]))
    }

    /// The same, but false rather than wait.
    pub fn try_lock(&self, name: &str) -> Result<bool> {
        Ok(!self.is_shared()
            || self.scalar("SELECT pg_try_advisory_xact_lock(?1)", params![lock_key(name)])? == Some(true))
    }
}

fn lock_key(name: &str) -> i64 {
    twox_hash::XxHash3_128::oneshot(name.as_bytes()) as i64
}
