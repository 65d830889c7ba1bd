//! One connection to the database, of either kind.

pub(super) use crate::base::platform::odbc::{Answer, Column, Error, Value};

use crate::base::platform::odbc::Connection;
use std::time::Duration;

pub(super) const LOGIN_PATIENCE: Duration = Duration::from_secs(5);
pub(super) const STATEMENT_PATIENCE: Duration = Duration::from_secs(10);

/// A transaction begins with its first statement. One that is open when the link is dropped is rolled back.
pub(super) trait Link: Send {
    /// `sql` has a `?` for each value.
    fn run(&mut self, sql: &str, values: &[Value], most_rows: usize) -> Result<Answer, Error>;

    fn commit(&mut self) -> Result<(), Error>;

    fn roll_back(&mut self) -> Result<(), Error>;

    /// What goes before and after the name of a column.
    fn identifier_quote(&self) -> &str;

    /// What to select, so that this column comes as text.
    fn as_text(&self, column: String) -> String;
}

pub(super) struct OdbcLink {
    connection: Connection,
    quote: String,
}

impl OdbcLink {
    pub fn open(string: &str) -> Result<Box<dyn Link>, Error> {
        let connection = Connection::open(string, LOGIN_PATIENCE, STATEMENT_PATIENCE)?;
        Ok(Box::new(OdbcLink { quote: connection.identifier_quote()?, connection }))
    }
}

impl Link for OdbcLink {
    fn run(&mut self, sql: &str, values: &[Value], most_rows: usize) -> Result<Answer, Error> {
        self.connection.run(sql, values, most_rows)
    }

    fn commit(&mut self) -> Result<(), Error> {
        self.connection.commit()
    }

    fn roll_back(&mut self) -> Result<(), Error> {
        self.connection.roll_back()
    }

    fn identifier_quote(&self) -> &str {
        &self.quote
    }

    /// The driver converts it.
    fn as_text(&self, column: String) -> String {
        column
    }
}
