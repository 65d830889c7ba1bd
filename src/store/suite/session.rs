//! A connection that knows the tables' columns, and writes the SQL for them.
//!
//! The SQL is what Oracle, SQL Server, Informix, MariaDB and PostgreSQL all take: no limit, no upsert and no sequence,
//! and every value is a parameter. Three of their habits are met here. `CHAR` columns come back padded, Oracle takes
//! an empty text for NULL, and some compare text without its letter case.

pub(super) use super::link::Value;

use super::link::{Column, Error, Link};
use crate::base::fault::Fault;
use std::collections::BTreeMap;

pub(super) struct Table {
    pub name: &'static str,
    pub columns: &'static [&'static str],
}

pub(super) const TABLES: [&Table; 7] = [
    &super::pairs::RELATIONSHIP,
    &super::keys::KEYPAIR,
    &super::keys::CERTKEY,
    &super::servers::SERVER,
    &super::routes::P2PROUTE,
    &super::orders::WORKORDER,
    &super::notices::NOTICE,
];

/// The SQLSTATEs for a table that does not exist.
const NO_SUCH_TABLE: [&str; 3] = ["42S02", "42P01", "S0002"];
const MOST_ROWS: usize = 1_000_000;

/// Our ids begin here, far above those that the site's sequences hand out.
const FIRST_OWN_ID: i64 = 1_000_000_000;

pub(super) enum Setback {
    Said(Error),
    /// The tables cannot take or give what was asked, for this reason.
    Unfit(String),
}

impl From<Error> for Setback {
    fn from(error: Error) -> Setback {
        Setback::Said(error)
    }
}

impl From<Fault> for Setback {
    fn from(fault: Fault) -> Setback {
        Setback::Unfit(fault.text)
    }
}

pub(super) type Outcome<T> = Result<T, Setback>;

/// A column, and a value for it.
#[derive(Clone)]
pub(super) struct Field {
    pub column: &'static str,
    pub value: Value,
}

pub(super) fn text(column: &'static str, text: &str) -> Field {
    Field { column, value: Value::Text(text.to_owned()) }
}

pub(super) fn number(column: &'static str, number: i64) -> Field {
    Field { column, value: Value::Number(number) }
}

pub(super) fn yes_or_no(column: &'static str, is_so: bool) -> Field {
    text(column, if is_so { "Y" } else { "N" })
}

pub(super) struct Row {
    columns: &'static [&'static str],
    values: Vec<String>,
}

impl Row {
    /// Without its padding. NULL is empty.
    pub fn text(&self, column: &str) -> &str {
        let index = self.columns.iter().position(|name| *name == column);
        index.and_then(|index| self.values.get(index)).map_or("", |value| value.trim_end_matches(' '))
    }

    /// A driver may give a whole number as `7.000`. What is no number counts as 0.
    pub fn number(&self, column: &str) -> i64 {
        let text = self.text(column).trim();
        let whole = text.split_once('.').filter(|_| !text.contains(['e', 'E'])).map_or(text, |(whole, _)| whole);
        whole.parse().unwrap_or_else(|_| text.parse::<f64>().unwrap_or(0.0) as i64)
    }

    pub fn is_yes(&self, column: &str) -> bool {
        matches!(self.text(column), "Y" | "y" | "T" | "t" | "1")
    }

    fn has(&self, field: &Field) -> bool {
        match &field.value {
            Value::Text(text) => self.text(field.column) == text,
            Value::Number(number) => self.number(field.column) == *number,
        }
    }
}

/// Which rows a statement is about.
#[derive(Default)]
pub(super) struct Condition {
    terms: Vec<String>,
    values: Vec<Value>,
}

impl Condition {
    /// `term` has a `?` for each of the values.
    pub fn and(mut self, term: impl Into<String>, values: impl IntoIterator<Item = Value>) -> Condition {
        self.terms.push(term.into());
        self.values.extend(values);
        self
    }

    fn clause(&self) -> String {
        if self.terms.is_empty() { String::new() } else { format!(" WHERE {}", self.terms.join(" AND ")) }
    }
}

pub(super) struct Session {
    link: Box<dyn Link>,
    /// Each table's columns, or why they cannot be read.
    layouts: BTreeMap<&'static str, Result<Vec<Column>, Error>>,
}

impl Session {
    pub fn open(link: Box<dyn Link>) -> Result<Session, Error> {
        let mut session = Session { link, layouts: BTreeMap::new() };
        session.read_layouts()?;
        Ok(session)
    }

    fn read_layouts(&mut self) -> Result<(), Error> {
        for table in TABLES {
            let answer = self.link.run(&format!("SELECT * FROM {} WHERE 1 = 0", table.name), &[], 1);
            self.link.roll_back()?;
            self.layouts.insert(table.name, answer.map(|answer| answer.columns));
        }
        Ok(())
    }

    pub fn commit(&mut self) -> Result<(), Error> {
        self.link.commit()
    }

    pub fn roll_back(&mut self) -> Result<(), Error> {
        self.link.roll_back()
    }

    /// A line for each table that cannot be used.
    pub fn examine(&mut self) -> Outcome<Vec<String>> {
        self.read_layouts()?;
        let flaw = |table: &Table| match table.columns.iter().find_map(|name| self.column(table, name).err())? {
            Setback::Said(error) => Some(format!("the table {} cannot be read: {}", table.name, error.text.trim())),
            Setback::Unfit(reason) => Some(reason),
        };
        Ok(TABLES.into_iter().filter_map(flaw).collect())
    }

    /// For a table that a site may do without. It may have been made since this connection was.
    pub fn lacks(&mut self, table: &Table) -> Outcome<bool> {
        if self.is_missing(table) {
            self.read_layouts()?;
        }
        Ok(self.is_missing(table))
    }

    fn is_missing(&self, table: &Table) -> bool {
        self.layouts[table.name].as_ref().is_err_and(|error| NO_SUCH_TABLE.contains(&&*error.state))
    }

    fn column(&self, table: &Table, name: &str) -> Outcome<&Column> {
        if self.is_missing(table) {
            return Err(Setback::Unfit(format!("there is no table {}", table.name)));
        }
        let columns = self.layouts[table.name].as_ref().map_err(Error::clone)?;
        let column = columns.iter().find(|column| column.name.eq_ignore_ascii_case(name));
        column.ok_or_else(|| Setback::Unfit(format!("the table {} has no column {name}", table.name)))
    }

    /// In characters.
    pub fn width(&self, table: &Table, name: &str) -> Outcome<usize> {
        Ok(Some(self.column(table, name)?.width).filter(|width| *width > 0).unwrap_or(usize::MAX))
    }

    /// As the database spells it, and quoted, since `condition` is a keyword in some.
    fn quoted(&self, table: &Table, name: &str) -> Outcome<String> {
        let quote = self.link.identifier_quote();
        Ok(format!("{quote}{}{quote}", self.column(table, name)?.name))
    }

    /// The rows that have these values, as the database compares them.
    pub fn having(&self, table: &Table, key: &[Field]) -> Outcome<Condition> {
        let mut condition = Condition::default();
        for field in key {
            let column = self.quoted(table, field.column)?;
            condition = match &field.value {
                Value::Number(_) => condition.and(format!("{column} = ?"), [field.value.clone()]),
                // Oracle does not pad a parameter to the width of a CHAR column.
                Value::Text(_) => condition.and(format!("RTRIM({column}) = ?"), [field.value.clone()]),
            };
        }
        Ok(condition)
    }

    pub fn select(&mut self, table: &Table, columns: &'static [&'static str], which: &Condition) -> Outcome<Vec<Row>> {
        let rows = self.select_first(table, columns, which, None, MOST_ROWS + 1)?;
        if rows.len() > MOST_ROWS {
            return Err(Setback::Unfit(format!("the table {} has more than {MOST_ROWS} rows", table.name)));
        }
        Ok(rows)
    }

    pub fn select_first(
        &mut self,
        table: &Table,
        columns: &'static [&'static str],
        which: &Condition,
        ordered_by: Option<&str>,
        most: usize,
    ) -> Outcome<Vec<Row>> {
        let selected = columns.iter().map(|name| Ok(self.link.as_text(self.quoted(table, name)?)));
        let selected = selected.collect::<Outcome<Vec<_>>>()?.join(", ");

        let mut sql = format!("SELECT {selected} FROM {}{}", table.name, which.clause());
        if let Some(column) = ordered_by {
            // With the table's name, it cannot mean the text that was selected.
            sql += &format!(" ORDER BY {}.{}", table.name, self.quoted(table, column)?);
        }
        let answer = self.link.run(&sql, &which.values, most)?;
        Ok(answer.rows.into_iter().map(|values| Row { columns, values }).collect())
    }

    pub fn all(&mut self, table: &Table) -> Outcome<Vec<Row>> {
        self.select(table, table.columns, &Condition::default())
    }

    /// The rows that have exactly these values.
    pub fn find(&mut self, table: &Table, key: &[Field]) -> Outcome<Vec<Row>> {
        let which = self.having(table, key)?;
        let mut rows = self.select(table, table.columns, &which)?;
        rows.retain(|row| key.iter().all(|field| row.has(field)));
        Ok(rows)
    }

    pub fn insert(&mut self, table: &Table, fields: &[Field]) -> Outcome<()> {
        let columns = fields.iter().map(|field| self.quoted(table, field.column)).collect::<Outcome<Vec<_>>>()?;
        let marks = vec!["?"; fields.len()].join(", ");

        let values = self.storable(table, fields)?;
        self.link.run(&format!("INSERT INTO {} ({}) VALUES ({marks})", table.name, columns.join(", ")), &values, 1)?;
        Ok(())
    }

    /// Says how many rows it changed.
    pub fn update(&mut self, table: &Table, fields: &[Field], which: &Condition) -> Outcome<u64> {
        let assignments = fields.iter().map(|field| Ok(format!("{} = ?", self.quoted(table, field.column)?)));
        let assignments = assignments.collect::<Outcome<Vec<_>>>()?.join(", ");

        let values = [self.storable(table, fields)?, which.values.clone()].concat();
        Ok(self.link.run(&format!("UPDATE {} SET {assignments}{}", table.name, which.clause()), &values, 1)?.changed)
    }

    /// Changes the rows that have exactly this key. False if there is none.
    pub fn change(&mut self, table: &Table, key: &[Field], fields: &[Field]) -> Outcome<bool> {
        let meant = self.find(table, key)?.len() as u64;
        if meant > 0 {
            let which = self.having(table, key)?;
            check_no_more(table, self.update(table, fields, &which)?, meant)?;
        }
        Ok(meant > 0)
    }

    /// Deletes the rows that have exactly this key, and says how many they were.
    pub fn remove(&mut self, table: &Table, key: &[Field]) -> Outcome<u64> {
        let meant = self.find(table, key)?.len() as u64;
        if meant > 0 {
            let which = self.having(table, key)?;
            let answer = self.link.run(&format!("DELETE FROM {}{}", table.name, which.clause()), &which.values, 1)?;
            check_no_more(table, answer.changed, meant)?;
        }
        Ok(meant)
    }

    /// An id above all others. The step is random, so that agents which insert at the same moment get different ones.
    pub fn new_id(&mut self, table: &Table, column: &'static str) -> Outcome<i64> {
        const LONGEST_STEP: u16 = 1000;

        let highest = self.link.as_text(format!("MAX({})", self.quoted(table, column)?));
        let answer = self.link.run(&format!("SELECT {highest} FROM {}", table.name), &[], 1)?;
        let row = Row { columns: &["id"], values: answer.rows.into_iter().next().unwrap_or_default() };

        let step = u16::from_be_bytes(super::random()?) % LONGEST_STEP + 1;
        Ok(row.number("id").max(FIRST_OWN_ID).saturating_add(step.into()))
    }

    /// Some databases would cut a long value off without a word. And a name that ends in a blank would come back as
    /// another name.
    fn storable(&self, table: &Table, fields: &[Field]) -> Outcome<Vec<Value>> {
        let storable = |field: &Field| {
            let Value::Text(text) = &field.value else { return Ok(field.value.clone()) };
            if text.ends_with(' ') {
                return Err(Setback::Unfit(format!("{}.{} cannot hold a blank at its end", table.name, field.column)));
            }
            let length = text.chars().count();
            let width = self.width(table, field.column)?;
            if length > width {
                return Err(Setback::Unfit(format!(
                    "{}.{} holds {width} characters, and this value has {length}; shorten it, or widen the column",
                    table.name, field.column
                )));
            }
            Ok(Value::Text(if text.is_empty() { " ".to_owned() } else { text.clone() }))
        };
        fields.iter().map(storable).collect()
    }
}

fn check_no_more(table: &Table, changed: u64, meant: u64) -> Outcome<()> {
    if changed <= meant {
        return Ok(());
    }
    Err(Setback::Unfit(format!(
        "the database cannot tell this row of {} from another that differs only in letter case, so nothing was changed",
        table.name
    )))
}
