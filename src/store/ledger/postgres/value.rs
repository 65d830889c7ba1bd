//! The ledger's values on PostgreSQL's wire.

use crate::{
    base::fault::{Cause, Result},
    store::ledger::sql::Value,
};
use std::error::Error;
use tokio_postgres::{
    Row,
    types::{FromSql, IsNull, ToSql, Type, to_sql_checked},
};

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

fn get<'a, T: FromSql<'a>>(row: &'a Row, column: usize) -> Result<Option<T>> {
    row.try_get(column).map_err(|error| Cause::Database.because(error.to_string()))
}

pub fn value(row: &Row, column: usize) -> Result<Value<'_>> {
    let value = match *row.columns()[column].type_() {
        Type::TEXT => get::<&str>(row, column)?.map(|text| Value::Text(text.into())),
        Type::BYTEA => get::<&[u8]>(row, column)?.map(|bytes| Value::Blob(bytes.into())),
        Type::BOOL => get::<bool>(row, column)?.map(|flag| Value::Integer(flag.into())),
        _ => get::<i64>(row, column)?.map(Value::Integer),
    };
    Ok(value.unwrap_or(Value::Null))
}
